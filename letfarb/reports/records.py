"""The journal's records as a table."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from letfarb.market.dates import to_dates

_DATES = {"date", "expiry", "opened", "closed"}
_TEXT = {"symbol", "right", "root", "reason", "kind", "detail", "marked_by", "legs", "exit_reason"}


def _column(name: str, cells: Sequence[Any]) -> Any:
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


def table_of_fields(records: Sequence[Any], names: Sequence[str]) -> pd.DataFrame:
    """As `table_of`, from the attributes with these names."""
    return pd.DataFrame({name: _column(name, list(map(attrgetter(name), records))) for name in names})
