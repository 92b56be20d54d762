"""The journal's records as a table."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from letfarb.broker.journal import Holding, Instrument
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
    table = table.join(_repeating(map(attrgetter("listing"), holdings), Instrument._fields))
    marked_by = _repeating(zip(map(attrgetter("marked_by"), holdings)), ["marked_by"])["marked_by"]
    return table.assign(marked_by=marked_by, by_model=marked_by != BY_QUOTE, next_by_model=table["next_by_model"] > 0)


def table_of_exposures(holdings: Sequence[Holding]) -> pd.DataFrame:
    """What their greeks need. ``forward_shift`` is in the log of an implied forward, by a new rate or carry."""
    places: dict[Quote | None, int] = defaultdict(itertools.count().__next__)
    both = itertools.chain.from_iterable(map(attrgetter("quote", "next_quote"), holdings))
    today, later = np.fromiter(map(places.__getitem__, both), dtype=np.intp).reshape(-1, 2).T
    valued = [(math.nan,) * 5 if quote is None else (*quote.valuation(), quote.years) for quote in places]
    iv, rate, carry, implied, years = np.array(valued, dtype=float).reshape(-1, 5).T
    shift = np.where(implied[later] > 0, (rate[later] - carry[later] - rate[today] + carry[today]) * years[later], 0.0)
    columns = {"iv": iv[today], "next_iv": iv[later], "years": years[today], "rate": rate[today], "carry": carry[today]}
    return pd.DataFrame(columns | {"forward_shift": shift})
