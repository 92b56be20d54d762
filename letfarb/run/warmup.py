"""Warming a strategy's indicators on the days before its first, on which it cannot trade."""

import contextlib
from collections.abc import Callable
from typing import Any, NoReturn

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.indicators import check_days, days_needed
from letfarb.market.dates import EPOCH


class Cold(Exception):
    """The run must be made again, with feeds that begin on day number ``since``."""

    def __init__(self, since: int) -> None:
        super().__init__(since)
        self.since = since


class NotReady(Exception):
    """The indicators have no value before day number ``ready``, however early the feeds begin."""

    def __init__(self, ready: int) -> None:
        super().__init__(ready)
        self.ready = ready


class _TooEarly(BaseException):
    """Ends a callback at its first order. It is no `Exception`, which the strategy might catch."""


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise _TooEarly


def ready_day(strategy: bt.Strategy, first: int) -> int | None:
    """The day number on which the indicators are first ready, or None if that is no later than day number ``first``."""
    days = []
    for feed, needed in days_needed(strategy):
        if not isinstance(feed, ChainFeed) or feed.resampling:
            continue
        cursor = cursor_of(feed)
        bars = cursor.bars[cursor.bars >= cursor.first_day]
        # The strategy is kept waiting if the last bar without a value is one on which it should have traded.
        if len(bars) >= needed and bars[needed - 2] >= first:
            days.append(int(bars[needed - 1]))
    return max(days, default=None)


class WarmUp(bt.Analyzer):
    """Sees that a strategy's indicators are ready on its first day, and that it does not trade before.

    It is an analyzer so as to act just before the strategy's ``start``, when the indicators' needs are first known.

    Parameters
    ----------
    first, since
        The day numbers on which trading and the feeds begin.
    punctual
        Raise `NotReady` rather than begin to trade after ``first``.
    """

    params = (("first", 0), ("since", 0), ("punctual", False))

    def start(self) -> None:
        since = self._day_to_begin_on()
        if since < self.p.since:
            raise Cold(since)
        check_days(self.strategy)
        if self.p.punctual:
            ready = ready_day(self.strategy, self.p.first)
            if ready:
                raise NotReady(ready)
        if since < self.p.first:
            self._hold_back()

    def _day_to_begin_on(self) -> int:
        """The day number on which the feeds must begin, for the indicators to have all the bars that they need."""
        since = self.p.since
        for feed, needed in days_needed(self.strategy):
            bars = cursor_of(feed).bars
            earlier = bars[bars < self.p.first]
            wanted = earlier[1 - needed :]  # the first day's own bar is the last that is needed
            since = min([since, *wanted.tolist()])
        return since

    def _hold_back(self) -> None:
        """Make the account and ``next`` wait for the first day. Earlier callbacks may watch, but not order."""
        strategy = self.strategy
        account_of(strategy.broker).opens_on = self.p.first
        for place, feed in enumerate(strategy.datas):
            begin, end = cursor_of(feed).bars.searchsorted([self.p.since, self.p.first]).tolist()
            # backtrader calls prenext in place of next until the feed has had this many bars.
            strategy._minperiods[place] = max(strategy._minperiods[place], end - begin + 1)
        strategy.prenext = self._only_watching(strategy.prenext)
        strategy.notify_timer = self._only_watching(strategy.notify_timer)

    def _has_begun(self) -> bool:
        latest = max(feed.datetime[0] for feed in self.datas if len(feed))
        return latest >= EPOCH + self.p.first

    def _only_watching(self, callback: Callable[..., None]) -> Callable[..., None]:
        """The callback, changed so that before the first day it ends where it would place an order."""

        def guarded(*args: Any, **kwargs: Any) -> None:
            if self._has_begun():
                callback(*args, **kwargs)
                return
            broker = self.strategy.broker
            broker.submit = _refuse
            with contextlib.suppress(_TooEarly):
                callback(*args, **kwargs)
            del broker.submit

        return guarded
