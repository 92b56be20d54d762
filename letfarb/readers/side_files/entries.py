"""The days on which an outside signal says to open a trade."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.calendar import closing_times, is_open
from letfarb.readers.formats.cells import Cells
from letfarb.readers.formats.stamps import CLOSE
from letfarb.readers.formats.table import Table
from letfarb.readers.side_files.columns import DATE, SYMBOL, knows, needed_roles, owners, read_side
from letfarb.settings import ReadSettings

_HEADERS = {"date": [*DATE, "entry", "entrydate", "entries"], "symbol": SYMBOL}
_YES, _NO = ("1", "1.0", "true", "yes", "y"), ("0", "0.0", "false", "no", "n", "")
_A_DATE = r"\d{4}-\d\d-\d\d([ T]\d\d:[\d:]+)?"
_EARLIEST_CLOSE = 12 * 3600
_EXAMPLE = "date; or date,signal with true or 1 on the days to enter"


def _too_late(days: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """For that day's close, which is early on a half day."""
    late = seconds > CLOSE
    if (unsure := ~late & (seconds > _EARLIEST_CLOSE) & is_open(days)).any():
        late[unsure] = seconds[unsure] > closing_times(days[unsure])
    return late


def _rows(table: Table) -> pd.DataFrame:
    unnamed = table.header[:1] == [""] and len(table.header) == 2  # as pandas saves a Series
    roles = {"date": 0} if unnamed else needed_roles(table, _HEADERS, ["date"], _EXAMPLE)
    others = [place for place, name in enumerate(table.header) if name.strip() and place not in roles.values()]
    if len(others) > 1:
        raise InputError(f"{table.name}: which column is the signal? For 'entries', keep only {_EXAMPLE}.")
    cells = Cells(
        table, roles | dict(zip(["signal"], others, strict=False)), ReadSettings(), numbers=[], dates=["date"]
    )
    days, seconds = cells.stamps("date")
    rows = pd.DataFrame({"day": days if seconds is None else days + _too_late(days, seconds)})
    rows["symbol"] = owners(table, cells) if "symbol" in roles else ""
    if not others:
        return rows
    signal = cells.texts("signal")
    cells.check(
        "signal",
        ~np.isin(signal, _YES + _NO),
        "is neither true nor false. For 'entries', write 1 or 0, or drop that column",
    )
    return rows[np.isin(signal, _YES)]


def names_a_file(given: Any) -> TypeGuard[str | PathLike[str]]:
    return isinstance(given, PathLike) or (isinstance(given, str) and not re.fullmatch(_A_DATE, given))


def _as_source(given: Any) -> Any:
    if isinstance(given, Mapping):  # columns by name, or signals by date
        given = pd.DataFrame(dict(given)) if any(map(np.ndim, given.values())) else pd.Series(dict(given))
    if isinstance(given, pd.Series):
        if given.dtype.kind in "bif" or given.dropna().map(type).eq(bool).all():
            return pd.DataFrame({"date": given.index, "signal": given.to_numpy()})
        return pd.DataFrame({"date": given.to_numpy()})
    if names_a_file(given) or isinstance(given, pd.DataFrame):
        return given
    if not isinstance(given, dt.date | Iterable):
        raise InputError(f"'entries' cannot be {given!r}: expected a file, a Series or a list of dates.")
    rows = [given] if isinstance(given, dt.date | str) else list(given)
    return pd.DataFrame(rows if rows and all(isinstance(row, Mapping) for row in rows) else {"date": rows})


def read_entries(given: Any) -> pd.DataFrame:
    """The ``day`` number and the ``symbol``, empty for any, of a file, table, Series or list of dates."""
    try:
        return read_side(_as_source(given), knows(_HEADERS), ReadSettings(), _rows)
    except InputError as error:
        raise InputError(str(error) if "'entries'" in str(error) else f"'entries': {error}") from None
