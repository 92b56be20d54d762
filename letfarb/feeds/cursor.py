"""Where a feed stands in its history."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from letfarb.errors import InputError
from letfarb.lazy import lazy
from letfarb.market.dates import EPOCH
from letfarb.market.day import Day
from letfarb.market.history import History
from letfarb.market.level import Levels


class Cursor:
    """A feed's history and current day. Users never get one, since it would show them later days.

    ``quoted`` holds the contracts that keep a quote of this bar.
    """

    def __init__(self, feed: Any, history: History) -> None:
        self.history, self._feed, self._dates = history, feed, feed.lines.datetime
        self.quoted: list[Any] = []

    @lazy
    def levels(self) -> Levels:
        return Levels(self.history)

    def moved(self) -> None:
        self.__dict__.pop("day", None)
        for contract in self.quoted:
            contract.__dict__.pop("_quote", None)
        self.quoted.clear()

    @lazy
    def day(self) -> Day:
        """Told by the bar's own date, which is right in every one of Cerebro's modes."""
        if not self._dates.lencount:
            raise InputError(
                f"{self.history.symbol} has no quotes before its first bar. Choose contracts in next(), not in "
                "__init__; for that reason indicators work on the underlying only."
            )
        return self.history.on(int(self._dates[0]) - EPOCH)

    @property
    def first_day(self) -> int:
        """No bar comes before this day number."""
        return math.ceil(max(self._feed.fromdate - EPOCH, self.history.days[0]))

    @property
    def last_day(self) -> int:
        """No bar comes after this day number."""
        return math.floor(min(self._feed.todate - EPOCH, self.history.days.item(-1)))


cursor_of: Callable[[Any], Cursor] = attrgetter("_cursor")  # of a ChainFeed, or of one of its contracts
