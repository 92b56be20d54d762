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
from letfarb.market.table import NUMERIC, HeldTable, Table
from letfarb.models.compiled import Floats, Ints
from letfarb.readers.request import ReadLog, Wanted
from letfarb.readers.side_files.closes import FILLED, checked, own_spots, with_closes
from letfarb.readers.store.manifest import Part, short_hash
from letfarb.readers.store.parts import PartFile, wanted_rows
from letfarb.readers.store.shelf import Page, shelf_of

_Value = TypeVar("_Value")
_ROWS_AT_HAND = 300_000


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
    """Those ``rows`` of a part, or with a ``root``, those of them that have it."""

    folder: Path
    part: Part
    rows: slice
    root: str = ""

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.part.name, self.rows, self.root

    def open(self) -> tuple[PartFile, Any]:
        """The file, and what picks the month's rows from its columns."""
        file = PartFile(self.folder, self.part.name, self.part.size)
        if not self.root:
            return file, self.rows
        return file, self.rows.start + np.flatnonzero(file.column("root")[self.rows] == self.root)

    def frame(self) -> pd.DataFrame:
        file, rows = self.open()
        columns = file.columns(rows)
        columns |= {name: to_dates(columns[name]) for name in ("date", "expiry")}
        return pd.DataFrame(columns | {"right": pd.Categorical.from_codes(columns["right"], ["C", "P"])}, copy=False)

    def page(self, kind: str, depends: object, work: Callable[[], Iterable[dict[str, Any]]]) -> Page:
        return Page(shelf_of(self.folder, self.part.name), kind, (self.identity, depends), work)


def _outline(month: Month, closes: pd.Series | None) -> Record:
    """What a `Table` needs to know of the month without reading it."""

    def work() -> Iterable[dict[str, Any]]:
        rows, log = month.frame(), ReadLog()
        if closes is not None:
            rows = with_closes(rows, {month.part.symbol: closes}, log)
        table = HeldTable(rows, month.part.symbol)
        lists = {name: getattr(table, name).tolist() for name in ("days", "spots", "closes")}
        sizes = {"sizes": np.diff(table.starts).tolist(), "filled": log.counts[FILLED]}
        yield lists | sizes | {"columns": list(table.columns), "roots": table.roots.names}

    return month.page("outline", None if closes is None else closes.reindex(month.part.days).tolist(), work).record()


def _holidays(month: Month, first: int, last: int) -> list[int]:
    return month.page("holidays", (first, last), lambda: [{"days": holidays_between(first, last)}]).record()["days"]


def _own_spots(month: Month) -> list[Any]:
    page = month.page("own-spots", None, lambda: [{"days": own_spots(month.frame(), month.part.symbol)}])
    return page.record()["days"]


class StoredTable(Table):
    """The ``wanted`` days of one underlying's parts, under the spelling ``symbol``, as `as_asked` has it.

    Attributes
    ----------
    months, firsts, stamps
        Its months; the index of the first day of each, and the end; and what changes whenever a day of each does.
    """

    def __init__(
        self, folder: Path, parts: list[Part], symbol: str, wanted: Wanted, closes: pd.DataFrame | None, log: ReadLog
    ) -> None:
        months, own = [Month(folder, part, wanted_rows(part, wanted)) for part in parts], parts[0].symbol
        learn_days(parts[0].days[0], parts[-1].days[-1], partial(_holidays, months[-1]))
        series = None
        if closes is not None:
            series = checked([day for month in months for day in _own_spots(month)], own, closes, log)
        outlines = [_outline(month, series) for month in months]
        log.counts[FILLED] += sum(outline["filled"] for outline in outlines)
        rooted = [month for month, outline in zip(months, outlines, strict=True) if symbol in outline["roots"]]
        if symbol != own and symbol in INDEX_ROOTS and rooted:
            months = [Month(folder, month.part, month.rows, symbol) for month in rooted]
            outlines = [_outline(month, series) for month in months]

        def joined(name: str) -> list[Any]:
            return [value for outline in outlines for value in outline[name]]

        self.days, self.spots, self.closes = (np.array(joined(name)) for name in ("days", "spots", "closes"))
        self.starts, roots, columns = np.cumsum([0, *joined("sizes")]), sorted({*joined("roots")}), {*joined("columns")}
        self.columns = tuple(name for name in NUMERIC if name in columns)
        self.roots = terms.Roots(symbol, [symbol] if roots == [own] else roots)
        self.months, self.firsts = months, np.cumsum([0, *(len(outline["days"]) for outline in outlines)]).tolist()
        pairs = zip([months[0], *months], months, strict=False)
        self.stamps = [short_hash((eve.identity, month.identity, symbol, self.columns)) for eve, month in pairs]
        self.months_at_hand = 2 + _ROWS_AT_HAND * len(months) // int(self.starts[-1])
        self.let_go()

    def let_go(self) -> None:
        self._read = Recent(self.months_at_hand)
        self._latest: tuple[int, Any, Any] = -1, None, None  # a day's index, its month and its rows there

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": (-1, None, None)}

    def month_of(self, index: int) -> int:
        return bisect.bisect(self.firsts, index) - 1

    def indices_of(self, month: int) -> range:
        return range(self.firsts[month], self.firsts[month + 1])

    def column(self, name: str, index: int) -> Floats:
        if index != self._latest[0]:
            month = self.month_of(index)
            first, read = self.starts.item(self.firsts[month]), partial(_ReadMonth, self.months[month], self.roots)
            rows = slice(self.starts.item(index) - first, self.starts.item(index + 1) - first)
            self._latest = index, self._read.get(month, read), rows
        return self._latest[1][name][self._latest[2]]

    def keys(self, index: int) -> Ints:
        return cast(Ints, self.column("key", index))


class _ReadMonth(dict[str, np.ndarray]):
    """Its numeric columns and its ``key``, each read when first asked for."""

    def __init__(self, month: Month, roots: terms.Roots) -> None:
        (self._file, self._rows), self._roots = month.open(), roots.names

    def _column(self, name: str) -> Any:
        return self._file.column(name)[self._rows]

    def __missing__(self, name: str) -> np.ndarray:
        if name == "key":
            codes = self._column("root").set_categories(self._roots).codes if len(self._roots) > 1 else None
            self[name] = terms.pack(self._column("expiry"), self._column("right"), self["strike"], codes)
        else:
            self[name] = self._column(name)
        return self[name]
