"""Where a feed stands in its history."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import backtrader as bt
import numpy as np

from letfarb.errors import InputError
from letfarb.feeds.trail import Recall
from letfarb.lazy import lazy
from letfarb.market.dates import EPOCH, to_day
from letfarb.market.day import Day
from letfarb.market.history import History
from letfarb.market.level import Levels


class Standpoint:
    """A history, and the ``day`` from which it is looked back on."""

    day: Day

    def __init__(self, history: History) -> None:
        self.history = history

    @lazy
    def levels(self) -> Levels:
        """The history's level of volatility and trend, day by day."""
        return Levels(self.history)


class Cursor(Standpoint):
    """A feed's history and current day. Users never get one, since it would show them later days.

    ``quoted`` holds the contracts that keep a quote of this bar, and ``bars`` the day numbers that become bars.
    """

    def __init__(self, feed: bt.AbstractDataBase, history: History) -> None:
        super().__init__(history)
        self._feed = feed
        self._dates = feed.lines.datetime
        self.quoted: list[Any] = []
        self.bars = history.sessions
        self.recall: Recall | None = None  # where its contracts share their quotes with other runs, if they do

    def keep_up_with(self, cursors: list["Cursor"]) -> None:
        """Add a bar wherever the chain lacks a day that another feed has, and a close is given.

        What is held then goes on following the underlying, even after its chain has ended.
        """
        history = self.history
        if not history.prices.closes:
            return
        others = [day for cursor in cursors if cursor is not self for day in cursor._sessions_in_use()]
        closes = np.intersect1d(others, list(history.prices.closes)).astype(np.int64)
        unquoted = np.setdiff1d(closes[closes > history.days[0]], history.days)
        self.bars = np.union1d(history.sessions, unquoted)
        self.__dict__.pop("last_known_day", None)

    def _sessions_in_use(self) -> list[int]:
        """The day numbers of the chain's sessions, up to the feed's ``todate``."""
        sessions = self.history.sessions
        if self._feed.p.todate is not None:
            sessions = sessions[sessions <= to_day(self._feed.p.todate)]
        return sessions.tolist()

    def bar_after(self, number: int) -> int | None:
        """The day number of the next bar, if there is one."""
        place = self.bars.searchsorted(number, "right")
        return self.bars.item(place) if place < len(self.bars) else None

    def moved(self) -> None:
        """Forget the day and the quotes of the bar that the feed has left."""
        self.__dict__.pop("day", None)
        for contract in self.quoted:
            contract.__dict__.pop("_quote", None)
        self.quoted.clear()

    @lazy
    def day(self) -> Day:  # type: ignore[override]
        """The feed's current day. It is told by the bar's own date, which is right in all of Cerebro's modes."""
        if not self._dates.lencount:
            raise InputError(
                f"{self.history.symbol} has no quotes before its first bar. Choose contracts in next(), not in "
                "__init__; for that reason indicators work on the underlying only."
            )
        return self.history.at_the_close_of(int(self._dates[0]) - EPOCH)

    @property
    def first_day(self) -> int:
        """No bar comes before this day number."""
        return math.ceil(max(self._feed.fromdate - EPOCH, self.history.days[0]))

    @lazy
    def last_known_day(self) -> int:
        """The day number on which its data ends, even if the feed is told to end sooner."""
        return max(self.history.days.item(-1), self.bars.item(-1))

    @property
    def told_to_end(self) -> float:
        """The day number after which the feed is to give no bars. It is infinite if none was given."""
        return self._feed.todate - EPOCH

    @property
    def last_day(self) -> int:
        """No bar comes after this day number."""
        return math.floor(min(self.told_to_end, self.last_known_day))


cursor_of: Callable[[Any], Cursor] = attrgetter("_cursor")  # of a ChainFeed, or of one of its contracts
