"""The journal's records as a table."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from letfarb.broker.journal import Holding, Listing
from letfarb.feeds.exposures import exposures
from letfarb.feeds.quote import BY_QUOTE, Quote
from letfarb.market.dates import to_dates

_DATES = {"date", "expiry", "opened", "closed"}
_TEXT = {"symbol", "right", "root", "reason", "kind", "detail", "marked_by", "legs", "exit_reason"}
_HELD = [field.name for field in fields(Holding) if field.type in (int, float, bool)]


def _column(name: str, cells: Any) -> Any:
    if name in _TEXT:
        return pd.Series(cells, dtype=str)
    numbers = np.array(cells, dtype=float)
    if name in _DATES:
        return np.where(np.isnan(numbers), np.datetime64("NaT", "s"), to_dates(np.nan_to_num(numbers)))
    return pd.array(numbers, dtype="Int64") if name == "trip" else numbers


def table_of(records: Sequence[Any], columns: Sequence[str]) -> pd.DataFrame:
    """With the same column types whether or not there are any records."""
    cells = zip(*records, strict=True) if records else [()] * len(columns)
    return pd.DataFrame({name: _column(name, own) for name, own in zip(columns, cells, strict=True)})


def _repeating(records: Iterable[tuple[Any, ...]], columns: Sequence[str]) -> pd.DataFrame:
    """As `table_of`, for records of which few differ."""
    places: dict[tuple[Any, ...], int] = defaultdict(itertools.count().__next__)
    rows = np.fromiter(map(places.__getitem__, records), dtype=np.intp)
    return table_of(list(places), columns).take(rows).reset_index(drop=True)


def table_of_holdings(holdings: Sequence[Holding]) -> pd.DataFrame:
    """All their fields but the quotes."""
    numbers = {name: np.fromiter(map(attrgetter(name), holdings), float, len(holdings)) for name in _HELD}
    table = pd.DataFrame({name: _column(name, cells) for name, cells in numbers.items()})
    table = table.join(_repeating(map(attrgetter("listing"), holdings), Listing._fields))
    marked_by = _repeating(zip(map(attrgetter("marked_by"), holdings)), ["marked_by"])["marked_by"]
    return table.assign(marked_by=marked_by, by_model=marked_by != BY_QUOTE, next_by_model=table["next_by_model"] > 0)


def table_of_exposures(holdings: Sequence[Holding]) -> pd.DataFrame:
    """For each holding, its greeks and what moved it until the next close.

    The greeks are for a dollar of the underlying, and are those of shares for any but an option. ``basis`` is the price
    that they are against, over the spot. ``forward_shift`` is in the log of the forward: what a new rate, carry or
    dividend did to it, and the return of a dividend that has left the spot.
    """
    places: dict[Quote | None, int] = defaultdict(itertools.count().__next__)
    both = itertools.chain.from_iterable(map(attrgetter("quote", "next_quote"), holdings))
    today, later = np.fromiter(map(places.__getitem__, both), dtype=np.intp).reshape(-1, 2).T
    found = exposures(list(places))
    drift = (found.drift[later] - found.drift[today]) * found.years[later]
    shift = drift + found.owed[today] - found.owed[later]
    # An assumed carry only steps with the list of dividends, which is no news of the market's.
    counts = (found.implied[later] > 0) | (found.owed[today] + found.owed[later] > 0)
    columns = {name: getattr(found, name)[today] for name in ("iv", "delta", "gamma", "vega", "theta", "basis")}
    moves = {"next_iv": found.iv[later], "next_basis": found.basis[later], "forward_shift": np.where(counts, shift, 0)}
    return pd.DataFrame(columns | moves)
