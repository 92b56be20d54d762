"""The journal's records as a table."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from letfarb.broker.journal import Holding
from letfarb.feeds.contract import Listing
from letfarb.feeds.exposures import exposures
from letfarb.feeds.quote import BY_QUOTE
from letfarb.market.dates import to_dates

_DATES = {"date", "expiry", "opened", "closed", "signal_date"}
_TEXT = {
    *("symbol", "right", "root", "reason", "kind", "detail", "marked_by", "legs", "exit_reason", "flag"),
    *("when", "action", "leg", "rules_acted", "pending_exit", "strategy"),
}
_COUNTS = {"side", "rolls", "adjustments", "marked_by_model", "round_trip", "rule"}
_FLAGS = {"by_model", "idle", "acted"}
_HELD = [field.name for field in fields(Holding) if field.type in (int, float, bool)]
_Item = TypeVar("_Item", bound=Hashable)


def _column(name: str, cells: ArrayLike) -> ArrayLike:
    """The cells in the type that a column of this name has: text, dates, trades' numbers or floats."""
    if name in _TEXT:
        return pd.Series(cells, dtype=str)
    numbers = np.array(cells, dtype=float)
    if name in _DATES:
        return np.where(np.isnan(numbers), np.datetime64("NaT", "s"), to_dates(np.nan_to_num(numbers)))
    if name == "trip":
        return pd.array(numbers, dtype="Int64")
    return numbers


def table_of(records: Sequence[tuple[Any, ...]], columns: Sequence[str]) -> pd.DataFrame:
    """A table with a row for each record. Its columns have the same types even if there are none."""
    cells = zip(*records, strict=True) if records else [()] * len(columns)
    return pd.DataFrame({name: _column(name, own) for name, own in zip(columns, cells, strict=True)})


def _typed_column(name: str, texts: pd.Series) -> pd.Series:
    """A column of text in the type that a run's column of this name has."""
    if name in _TEXT:
        return texts
    if name in _DATES:
        return pd.to_datetime(texts, format="%Y-%m-%d").astype("datetime64[s]")
    if name in _FLAGS:
        return texts.str.lower() == "true"  # a spreadsheet saves it in capitals
    numbers = pd.Series([float(text or "nan") for text in texts], dtype=float)
    if name == "trip":
        return numbers.astype("Int64")
    if name in _COUNTS:
        return numbers.astype(np.int64)
    return numbers


def typed(texts: pd.DataFrame) -> pd.DataFrame:
    """One of a run's tables, from the text of its cells."""
    return pd.DataFrame({name: _typed_column(str(name), cells) for name, cells in texts.items()})


def _factorize(items: Iterable[_Item]) -> tuple[np.ndarray, list[_Item]]:
    """Each item's place among the distinct ones, and those."""
    places: dict[_Item, int] = defaultdict(itertools.count().__next__)  # a new item gets the next number
    return np.fromiter(map(places.__getitem__, items), dtype=np.intp), list(places)


def _table_of_repeats(records: Iterable[tuple[Any, ...]], columns: Sequence[str]) -> pd.DataFrame:
    """The same as `table_of`, but quicker for records of which few differ."""
    rows, distinct = _factorize(records)
    return table_of(distinct, columns).take(rows).reset_index(drop=True)


def table_of_holdings(holdings: Sequence[Holding]) -> pd.DataFrame:
    """A row for each holding, with all of its fields but the quotes."""
    numbers = {name: np.fromiter(map(attrgetter(name), holdings), float, len(holdings)) for name in _HELD}
    table = pd.DataFrame({name: _column(name, cells) for name, cells in numbers.items()})
    table = table.join(_table_of_repeats(map(attrgetter("listing"), holdings), Listing._fields))
    marked_by = _table_of_repeats(zip(map(attrgetter("marked_by"), holdings)), ["marked_by"])["marked_by"]
    return table.assign(marked_by=marked_by, by_model=marked_by != BY_QUOTE, next_by_model=table["next_by_model"] > 0)


def table_of_exposures(holdings: Sequence[Holding]) -> pd.DataFrame:
    """For each holding, its greeks and what moved it until the next close.

    The greeks are for a dollar of the underlying, and are those of shares for any but an option. ``basis`` is the price
    that they are against, over the spot. ``forward_shift`` is in the log of the forward: what a new rate, carry or
    dividend did to it, and the return of a dividend that has left the spot.
    """
    # One day's next quote is the next day's own, so each is worked out once.
    quotes = itertools.chain.from_iterable(map(attrgetter("quote", "next_quote"), holdings))
    places, distinct = _factorize(quotes)
    today, later = places.reshape(-1, 2).T
    found = exposures(distinct)
    drift = (found.drift[later] - found.drift[today]) * found.years[later]
    shift = drift + found.owed[today] - found.owed[later]
    # An assumed carry only steps with the list of dividends, which is no news of the market's.
    counts = (found.implied[later] > 0) | (found.owed[today] + found.owed[later] > 0)
    columns = {name: getattr(found, name)[today] for name in ("iv", "delta", "gamma", "vega", "theta", "basis")}
    moves = {"next_iv": found.iv[later], "next_basis": found.basis[later], "forward_shift": np.where(counts, shift, 0)}
    return pd.DataFrame(columns | moves)
