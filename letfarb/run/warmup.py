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
    """The run must be made again, with feeds that begin on day number ``args[0]``."""


class NotReady(Exception):
    """The indicators have no value before day number ``args[0]``, however early the feeds begin."""


class _TooEarly(BaseException):
    """Ends a callback at its first order. It is no `Exception`, which the strategy might catch."""


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise _TooEarly


def ready_day(strategy: bt.Strategy, first: int) -> int | None:
    """The day on which the indicators are first ready, if that keeps it waiting after day number ``first``."""
    days = []
    for feed, needed in days_needed(strategy):
        if isinstance(feed, ChainFeed) and not feed.resampling:
            cursor = cursor_of(feed)
            bars = cursor.bars[cursor.bars >= cursor.first_day]
            if len(bars) >= needed and bars[needed - 2] >= first:
                days.append(int(bars[needed - 1]))
    return max(days, default=None)


class WarmUp(bt.Analyzer):
    """Acts just before the strategy's ``start``, which is the first moment at which its indicators' needs are known.

    Parameters
    ----------
    first, since
        The day numbers on which trading and the feeds begin.
    punctual
        Raise `NotReady` rather than begin to trade after ``first``.
    """

    params = (("first", 0), ("since", 0), ("punctual", False))

    def start(self) -> None:
        strategy, first, since = self.strategy, self.p.first, self.p.since
        for feed, needed in days_needed(strategy):
            bars = cursor_of(feed).bars
            since = min([since, *bars[bars < first][1 - needed :].tolist()])
        if since < self.p.since:
            raise Cold(since)
        check_days(strategy)
        if self.p.punctual and (ready := ready_day(strategy, first)):
            raise NotReady(ready)
        if since < first:
            self._hold_back()

    def _hold_back(self) -> None:
        """The account and ``next`` wait for the first day. Earlier callbacks may watch, but not order."""
        strategy = self.strategy
        account_of(strategy.broker).opens_on = self.p.first
        for n, feed in enumerate(strategy.datas):
            begin, end = cursor_of(feed).bars.searchsorted([self.p.since, self.p.first]).tolist()
            strategy._minperiods[n] = max(strategy._minperiods[n], end - begin + 1)
        strategy.prenext, strategy.notify_timer = map(self._watching, (strategy.prenext, strategy.notify_timer))

    def _watching(self, callback: Callable[..., None]) -> Callable[..., None]:
        def guarded(*args: Any, **kwargs: Any) -> None:
            if max(feed.datetime[0] for feed in self.datas if len(feed)) >= EPOCH + self.p.first:
                callback(*args, **kwargs)
                return
            broker = self.strategy.broker
            broker.submit = _refuse
            with contextlib.suppress(_TooEarly):
                callback(*args, **kwargs)
            del broker.submit

        return guarded
