"""The account's margin on one bar, without pairing all its legs again for each order."""

from collections.abc import Mapping, Sequence
from typing import Any

from letfarb.broker.books import Books
from letfarb.broker.margin import account_margin, most_margin


class Gauge:
    """At one bar's prices."""

    def __init__(self, books: Books) -> None:
        self._books, self._ceiling = books, 0.0
        self._each: dict[Any, float] = {}
        self._measured: Mapping[Any, float] = {}  # the latest sizes
        self._margin = 0.0

    def margin(self, sizes: Mapping[Any, float]) -> float:
        """What a day's last order leaves is what its close asks about."""
        if sizes != self._measured:
            self._measured, self._margin = sizes, account_margin(sizes)
        return self._margin

    def _at_most(self) -> float:
        """No less than the margin of what is held."""
        books = self._books
        for data in books.traded if self._each else books.holdings():
            most = most_margin(data, books.held(data))
            self._ceiling, self._each[data] = self._ceiling + most - self._each.get(data, 0.0), most
        books.traded.clear()
        return self._ceiling

    def beyond(self, equity: float, changes: Sequence[tuple[Any, float]], *, opens: bool = False) -> float:
        """The margin after these changes, if they raise it and it passes ``equity``. Else 0.

        A quick bound mostly settles that. But if nothing has been measured yet, an order that ``opens`` is: it is
        likely the day's last, and the close then has its margin for nothing.
        """
        measure = opens and not self._measured
        if not measure and self._at_most() + sum([most_margin(data, size) for data, size in changes]) < equity:
            return 0.0
        after = self._books.holdings()
        for data, size in changes:
            after[data] = after.get(data, 0.0) + size
        needed = self.margin({data: size for data, size in after.items() if size})
        return needed if needed > equity + 1e-6 and needed > self.margin(self._books.holdings()) + 1e-6 else 0.0
