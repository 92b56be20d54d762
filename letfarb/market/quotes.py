"""One underlying's quotes on one day, as the files give them. No model is involved."""

import bisect
import datetime as dt
import math
from typing import Any, NamedTuple

import numpy as np

from letfarb.lazy import forget, is_known, lazy
from letfarb.market import terms
from letfarb.market.calendar import last_trading_day
from letfarb.market.dates import to_date
from letfarb.market.table import Cells, Table
from letfarb.market.terms import Terms
from letfarb.models.compiled import Bools, Floats, Ints, floats, kernel, median

_NEIGHBOURS = 4  # strikes on each side
# A closing mark without a bid or ask may be out by the greater of this amount and this fraction of it.
_LONE_DOLLARS = 0.025
_LONE_SHARE = 0.005
_HALF_A_CENT = 0.005


class Expiry(NamedTuple):
    """A listed expiry: its day number, the days left to trade it, and the rows of its puts and of its calls."""

    day: int
    left: int
    rows: tuple[list[slice], list[slice]]  # a slice for each root


class Markets(NamedTuple):
    """What the bids, asks and closing marks of some rows say. `Quotes` describes each as a property."""

    mark: Floats
    half_spread: Floats
    uncertainty: Floats
    low: Floats
    high: Floats
    two_sided: Bools


@kernel
def _markets(bid: Floats, ask: Floats, price: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats, Bools]:
    """Work out the fields of `Markets`."""
    mark, half_spread, uncertainty, low, high = np.empty((5, len(bid)))
    two_sided = np.empty(len(bid), dtype=np.bool_)
    for i in range(len(bid)):
        if math.isnan(ask[i]):
            # With no market at all, a closing mark stands for one.
            is_lone_mark = math.isnan(bid[i]) and price[i] > 0
            two_sided[i] = is_lone_mark
            mark[i] = price[i] if is_lone_mark else np.nan
            slack = max(_LONE_DOLLARS, _LONE_SHARE * price[i]) if is_lone_mark else np.nan
            half_spread[i] = 0.0
            uncertainty[i] = slack
        else:
            two_sided[i] = 0 < bid[i] <= ask[i]
            bid_or_zero = bid[i] if bid[i] > 0 else 0.0
            mark[i] = (bid_or_zero + ask[i]) / 2 if ask[i] > 0 else np.nan
            slack = abs(ask[i] - mark[i]) if ask[i] > 0 else 0.0
            half_spread[i] = slack
            uncertainty[i] = max(slack, _HALF_A_CENT)
        if mark[i] > 0:
            low[i] = max(mark[i] - slack, 0.0)
            high[i] = mark[i] + slack
        else:
            low[i] = 0.0
            high[i] = 1e12
    return mark, half_spread, uncertainty, low, high, two_sided


class Quotes:
    """Arrays over the rows of a table's ``index``-th day, sorted by root, expiry, right and strike.

    They are fetched when first asked for.
    """

    def __init__(self, table: Table, index: int) -> None:
        self.number = table.days.item(index)
        self.spot = table.spots.item(index)
        self._table = table
        self.index = index
        self.columns = table.columns
        self.roots = table.roots
        self._floats: dict[str, Floats] = {}

    def __len__(self) -> int:
        return self._table.starts.item(self.index + 1) - self._table.starts.item(self.index)

    @property
    def date(self) -> dt.date:
        return to_date(self.number)

    @lazy
    def key(self) -> Ints:
        return self._table.keys(self.index)

    @property
    def has_prices(self) -> bool:
        """Whether the files give prices. Some hold volatilities only."""
        return "ask" in self.columns or "price" in self.columns

    def column(self, name: str) -> Floats:
        """A numeric column of the chain table, NaN if the data lacks it."""
        if name not in self._floats:
            if name in self.columns:
                self._floats[name] = floats(self._table.column(name, self.index))
            else:
                self._floats[name] = np.full(len(self), np.nan)
        return self._floats[name]

    def shed(self) -> None:
        """Let go of the arrays worked out so far. Some refer back to the day, and would wait for garbage collection."""
        self._floats = {}
        forget(self)

    def part(self, name: str, rows: slice) -> Floats:
        """Those rows of a `column`, without fetching the others."""
        if name in self._floats:
            return self._floats[name][rows]
        if name in self.columns:
            return floats(self._table.column(name, self.index, rows))
        return np.full(rows.stop - rows.start, np.nan)

    def cell(self, name: str, row: int) -> float:
        """One row's value in a `column`."""
        return self.part(name, slice(row, row + 1)).item() if name in self.columns else math.nan

    def key_at(self, row: int) -> int:
        rows, keys = self._cells[0]
        return keys[rows[row]]

    def find(self, contract: Terms) -> int:
        """The contract's row, or -1."""
        return self.market_in(contract)[0]

    def market_in(self, contract: Terms) -> tuple[int, float, float, float]:
        """The contract's row, bid, ask and mark, or -1 and NaN."""
        (rows, keys), (bid_of, bids), (ask_of, asks) = self._cells
        key = self.roots.key(contract)
        row = bisect.bisect_right(rows, key, key=keys.__getitem__) - 1
        if row < 0 or keys[rows[row]] != key:
            return -1, math.nan, math.nan, math.nan
        bid = bids[bid_of[row]]
        ask = asks[ask_of[row]]
        if 0 <= bid < ask:  # as most are, which spares working out the whole day's marks
            return row, bid, ask, (bid + ask) / 2
        return row, bid, ask, self.mark.item(row)

    @lazy
    def _cells(self) -> list[Cells]:
        """The keys, bids and asks, in the form that is quickest for single rows. They cannot be pickled."""
        cells = [self._table.cells("key", self.index)]
        for name in ("bid", "ask"):
            if name in self.columns:
                cells.append(self._table.cells(name, self.index))
            else:
                cells.append((range(len(self)), self.column(name).data))
        return cells

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_cells"}

    def terms_at(self, row: int) -> Terms:
        return self.roots.terms(self.key_at(row), self.cell("strike", row))

    @lazy
    def strike(self) -> Floats:
        return self.column("strike")

    @lazy
    def expiry(self) -> Ints:
        return terms.expiries(self.key)

    @lazy
    def _layout(self) -> tuple[Ints, Floats, Ints]:
        return terms.layout(self.key)

    @property
    def smile_starts(self) -> Ints:
        """Where each smile's rows begin, and the end. A smile is the rows of one root, expiry and right."""
        return self._layout[0]

    @property
    def sign(self) -> Floats:
        """Each row's sign: 1 for a call, and -1 for a put."""
        return self._layout[1]

    @property
    def put_of(self) -> Ints:
        """For each call, the row of the put with its strike and expiry. Otherwise -1."""
        return self._layout[2]

    @lazy
    def is_call(self) -> Bools:
        return self.sign > 0

    @lazy
    def smile_years(self) -> Floats:
        """Each smile's time to expiry."""
        keys = self.key[self.smile_starts[:-1]].tolist()
        return np.array([self.roots.years_left(key, self.number) for key in keys])

    @lazy
    def expiries(self) -> list[Expiry]:
        """The listed expiries, in order."""
        found: dict[int, Expiry] = {}
        rows, keys = self._cells[0]
        start = 0
        while start < len(rows):
            day, is_call, _, highest = terms.smile_of(keys[rows[start]])
            end = bisect.bisect_right(rows, highest, start, key=keys.__getitem__)
            if day not in found:
                found[day] = Expiry(day, last_trading_day(day) - self.number, ([], []))
            found[day].rows[is_call].append(slice(start, end))
            start = end
        return sorted(found.values())

    def years_of(self, smile: slice) -> float:
        """The time to expiry of one smile's rows, without working out the others'."""
        return self.roots.years_left(self.key_at(smile.start), self.number)

    def by_row(self, by_smile: Floats) -> Floats:
        """Values for each smile, along the last axis, repeated for its rows."""
        return by_smile.repeat(self.smile_starts[1:] - self.smile_starts[:-1], axis=-1)

    @lazy
    def years(self) -> Floats:
        return self.by_row(self.smile_years)

    @lazy
    def by_maturity(self) -> Ints:
        """The rows in order of expiry, which several roots may list."""
        return self.years.argsort(kind="stable")

    @lazy
    def adjusted(self) -> Bools:
        """Which rows are of contracts whose deliverable a corporate action has changed."""
        return self.roots.adjusted(self.key)

    @lazy
    def _markets(self) -> Markets:
        return Markets(*_markets(self.column("bid"), self.column("ask"), self.column("price")))

    @property
    def mark(self) -> Floats:
        """The mid where there is an ask, else a positive closing mark where there is no market at all."""
        return self._markets.mark

    @property
    def half_spread(self) -> Floats:
        """The distance from the mark to the ask. It is zero for a lone closing mark."""
        return self._markets.half_spread

    @property
    def uncertainty(self) -> Floats:
        """How far from the mark the true price may be: half the spread, or an allowance for a lone closing mark."""
        return self._markets.uncertainty

    @property
    def low_and_high(self) -> tuple[Floats, Floats]:
        """The bid and ask, or the allowance about a lone closing mark. Without a mark, any price."""
        return self._markets.low, self._markets.high

    @property
    def two_sided(self) -> Bools:
        """Which rows have a bid above zero and an ask no lower, or a lone closing mark."""
        return self._markets.two_sided

    def markets_of(self, rows: slice) -> Markets:
        """The markets of a smile or two alone. A strategy looks at few, and a wide chain has hundreds."""
        if is_known(self, "_markets"):
            return Markets._make([values[rows] for values in self._markets])
        asked = (rows.start, rows.stop)
        if asked not in self._some_markets:
            prices = self.part("bid", rows), self.part("ask", rows), self.part("price", rows)
            self._some_markets[asked] = Markets._make(_markets(*prices))
        return self._some_markets[asked]

    @lazy
    def _some_markets(self) -> dict[tuple[int, int], Markets]:
        return {}

    def usual_half_spread(self, row: int) -> float:
        """The median half-spread of the nearest two-sided quotes in that row's smile, or NaN if there is no other."""
        rows, keys = self._cells[0]
        _, _, lowest, highest = terms.smile_of(self.key_at(row))
        first, end = (bisect.bisect_right(rows, key, key=keys.__getitem__) for key in (lowest - 1, highest))
        markets = self.markets_of(slice(first, end))
        others = markets.two_sided.nonzero()[0].tolist()
        own = row - first
        below = bisect.bisect_left(others, own)
        above = bisect.bisect_right(others, own)
        near = others[max(below - _NEIGHBOURS, 0) : below] + others[above : above + _NEIGHBOURS]
        return median(markets.half_spread[near]) if near else math.nan

    def repeats(self, other: "Quotes") -> bool:
        """Whether every contract and price is the same."""
        prices = ("bid", "ask", "price", "iv")
        same = (np.array_equal(self.column(name), other.column(name), equal_nan=True) for name in prices)
        return np.array_equal(self.key, other.key) and all(same)
