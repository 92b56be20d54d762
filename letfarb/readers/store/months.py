"""One symbol's table, read from a store a month at a time."""

import bisect
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from letfarb.market import terms
from letfarb.market.calendar import holidays_between, learn_days
from letfarb.market.dates import to_dates
from letfarb.market.facts.funds import INDEX_ROOTS
from letfarb.market.known import Record
from letfarb.market.table import ALL, NUMERIC, Cells, HeldTable, Table
from letfarb.models.compiled import Floats, Ints
from letfarb.readers.request import ReadLog, Wanted
from letfarb.readers.side_files.closes import FILLED, checked, own_spots, prices_of, with_closes
from letfarb.readers.store.manifest import Part, short_hash
from letfarb.readers.store.parts import PartFile, check_if_touched, wanted_rows
from letfarb.readers.store.shelf import Export, Page, shelf_of

_Value = TypeVar("_Value")
_ROWS_AT_HAND = 300_000
_DAILY = ("key", "strike", "bid", "ask", "price")  # what a run reads on most days


class Recent:
    """The values last asked for. It is pickled empty."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._values: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Recent, (self._most,)

    def get(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        value = self._values.pop(key) if key in self._values else make()
        self._values[key] = value
        if len(self._values) > self._most:
            del self._values[next(iter(self._values))]
        return value


@dataclass(frozen=True)
class Month:
    """Some ``rows`` of a part. If a ``root`` is given, only those of them that have it."""

    folder: Path
    part: Part
    rows: slice
    root: str = ""

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.part.name, self.rows, self.root

    def open(self) -> tuple[PartFile, Any]:
        """The file, and what picks the month's rows from its columns."""
        file = PartFile(self.folder, self.part.name)
        if not self.root:
            return file, self.rows
        return file, self.rows.start + np.flatnonzero(file.column("root")[self.rows] == self.root)

    def frame(self) -> pd.DataFrame:
        file, rows = self.open()
        columns = file.columns(rows)
        columns |= {name: to_dates(columns[name]) for name in ("date", "expiry")}
        return pd.DataFrame(columns | {"right": pd.Categorical.from_codes(columns["right"], ["C", "P"])}, copy=False)

    def page(
        self, kind: str, depends: object, work: Callable[[], Iterable[dict[str, Any]]], export: Export | None = None
    ) -> Page:
        """The kept result of some ``work`` on this month, which is done again if what it ``depends`` on changes."""
        return Page(shelf_of(self.folder, self.part.name), kind, (self.identity, depends), work, export or Export())


def _outline(month: Month, closes: pd.Series | None) -> Record:
    """What a `Table` needs to know of the month without reading it."""

    def work() -> Iterable[dict[str, Any]]:
        rows = month.frame()
        log = ReadLog()
        if closes is not None:
            rows = with_closes(rows, {month.part.symbol: closes}, log)
        table = HeldTable(rows, month.part.symbol)
        lists = {name: getattr(table, name).tolist() for name in ("days", "spots", "closes")}
        sizes = {"sizes": np.diff(table.starts).tolist(), "filled": log.counts[FILLED]}
        yield lists | sizes | {"columns": list(table.columns), "roots": table.roots.names}

    own_closes = None if closes is None else closes.reindex(month.part.days).tolist()
    return month.page("outline", own_closes, work).record()


def _holidays(month: Month, first: int, last: int) -> list[int]:
    return month.page("holidays", (first, last), lambda: [{"days": holidays_between(first, last)}]).record()["days"]


def _own_spots(month: Month) -> list[Any]:
    page = month.page("own-spots", None, lambda: [{"days": own_spots(month.frame(), month.part.symbol)}])
    return page.record()["days"]


class StoredTable(Table):
    """The ``wanted`` days of one underlying's parts, under the spelling ``symbol``, as `as_asked` has it.

    Attributes
    ----------
    firsts
        The index of the first day of each of its ``months``, and the end.
    stamps
        For each month, a hash that changes whenever one of its days does.
    """

    def __init__(
        self, folder: Path, parts: list[Part], symbol: str, wanted: Wanted, closes: pd.DataFrame | None, log: ReadLog
    ) -> None:
        underlying = parts[0].symbol
        months = [Month(folder, part, wanted_rows(part, wanted)) for part in parts]
        for part in parts:
            check_if_touched(folder, part.name)
        learn_days(parts[0].days[0], parts[-1].days[-1], partial(_holidays, months[-1]))

        series = None
        if closes is not None:
            closes = checked([day for month in months for day in _own_spots(month)], underlying, closes, log)
            series = closes["close"]
        self.prices = prices_of(closes)
        outlines = [_outline(month, series) for month in months]
        log.counts[FILLED] += sum(outline["filled"] for outline in outlines)

        # A symbol such as SPXW asks for the contracts of that root alone.
        rooted = [month for month, outline in zip(months, outlines, strict=True) if symbol in outline["roots"]]
        if symbol != underlying and symbol in INDEX_ROOTS and rooted:
            months = [Month(folder, month.part, month.rows, symbol) for month in rooted]
            outlines = [_outline(month, series) for month in months]

        def joined(name: str) -> list[Any]:
            return [value for outline in outlines for value in outline[name]]

        self.days = np.array(joined("days"))
        self.spots = np.array(joined("spots"))
        self.closes = np.array(joined("closes"))
        self.starts = np.cumsum([0, *joined("sizes")])
        columns = set(joined("columns"))
        self.columns = tuple(name for name in NUMERIC if name in columns)
        roots = sorted(set(joined("roots")))
        self.roots = terms.Roots(symbol, [symbol] if roots == [underlying] else roots)
        self.months = months
        self.firsts = np.cumsum([0, *(len(outline["days"]) for outline in outlines)]).tolist()
        # A day is valued from the day before it too, so a month's stamp covers the month before.
        pairs = zip([months[0], *months], months, strict=False)
        self.stamps = [short_hash((eve.identity, month.identity, symbol, self.columns)) for eve, month in pairs]
        self.months_at_hand = 2 + _ROWS_AT_HAND * len(months) // int(self.starts[-1])
        self.let_go()

    def let_go(self) -> None:
        self._read = Recent(self.months_at_hand)
        self._latest: tuple[range, Any] = range(0), None  # a month's indices, and the month

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": (range(0), None)}

    def month_of(self, index: int) -> int:
        return bisect.bisect(self.firsts, index) - 1

    def indices_of(self, month: int) -> range:
        return range(self.firsts[month], self.firsts[month + 1])

    def _month_with(self, index: int) -> "_ReadMonth":
        if index not in self._latest[0]:
            month = self.month_of(index)
            self._latest = self.indices_of(month), self._read.get(month, partial(_ReadMonth, self, month))
        return self._latest[1]

    def column(self, name: str, index: int, rows: slice = ALL) -> Floats:
        return self._month_with(index).column(name, index, rows)

    def keys(self, index: int) -> Ints:
        return cast(Ints, self.column("key", index))

    def cells(self, name: str, index: int) -> Cells:
        return self._month_with(index).cells(name, index)


class _ReadMonth:
    """The columns of a table's month. Those in daily use are kept packed, and the rest are read when asked for."""

    def __init__(self, table: StoredTable, number: int) -> None:
        month = table.months[number]
        indices = table.indices_of(number)
        starts = (table.starts[indices.start : indices.stop + 1] - table.starts[indices.start]).tolist()
        self._month = month
        self._first = indices.start
        self._days = list(map(slice, starts, starts[1:]))
        self._others: dict[str, np.ndarray] = {}
        names = [name for name in _DAILY if name in table.columns]
        work = partial(_daily_columns, month, self._days, names, table.roots.names)
        page = month.page("quotes", (names, table.roots.names), work)
        self._coded = {name: page.coded(name) for name in ("key", *names)}
        self._views = {name: (codes.data, values.data) for name, (codes, values) in self._coded.items()}

    def column(self, name: str, index: int, rows: slice) -> Any:
        day = self._days[index - self._first]
        if name in _DAILY:
            codes, values = self._coded[name]
            return values.take(codes[day][rows])
        if name not in self._others:
            file, own = self._month.open()
            self._others[name] = file.column(name)[own]
        return self._others[name][day][rows]

    def cells(self, name: str, index: int) -> Cells:
        codes, values = self._views[name]
        return codes[self._days[index - self._first]], values


def _daily_columns(month: Month, days: list[slice], names: list[str], roots: list[str]) -> Iterable[dict[str, Any]]:
    file, rows = month.open()
    columns = {name: file.column(name)[rows] for name in names}
    codes = file.column("root")[rows].set_categories(roots).codes if len(roots) > 1 else None
    columns["key"] = terms.pack(file.column("expiry")[rows], file.column("right")[rows], columns["strike"], codes)
    return ({name: values[day] for name, values in columns.items()} for day in days)
