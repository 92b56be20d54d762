"""A column as runs of equal cells. Most of a chain's columns repeat a value for hundreds of rows on end."""

import datetime as dt
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from letfarb.models.compiled import Ints, run_starts

_Array: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray
_SHORTEST = 4  # rows. Runs that are shorter on average save nothing


def _starts(cells: _Array) -> Ints:
    """`run_starts` for one of pandas' own arrays too, which NumPy would first turn into objects."""
    if isinstance(cells, np.ndarray):
        return run_starts(cells)
    differs = np.asarray(cells[1:] != cells[:-1], dtype=bool)
    return np.flatnonzero(np.concatenate([[True], differs, [True]]))


class Runs(NamedTuple):
    """The value of each run, and its length. If runs are too short to save work, each row is one, without lengths."""

    values: _Array
    lengths: Ints | None

    @classmethod
    def of(cls, cells: _Array) -> "Runs":
        """Find the runs of an array in which cells that compare equal are the same."""
        starts = _starts(cells)
        if len(starts) * _SHORTEST > len(cells):
            return cls(cells, None)
        return cls(cells[starts[:-1]], np.diff(starts))

    def by_row(self, by_run: np.ndarray) -> np.ndarray:
        """Repeat a value for each run over its rows."""
        return by_run if self.lengths is None else by_run.repeat(self.lengths)


def is_of_one_kind(column: pd.Series, *, skipna: bool) -> bool:
    """Whether a column of objects holds only texts or only dates. Other cells, such as 1 and True, may be equal."""
    return pd.api.types.infer_dtype(column, skipna=skipna) in ("string", "date")


def runs_of_text(column: pd.Series) -> Runs | None:
    """The runs of a column that has a text in every row, or a date object in every row. Any other gives None.

    Comparing such a cell with its neighbour is several times as quick as hashing it.
    """
    if isinstance(column.dtype, pd.StringDtype) and not column.hasnans:
        return Runs.of(column.array)
    if column.dtype == object and is_of_one_kind(column, skipna=False):
        runs = Runs.of(column.to_numpy())
        # pandas counts moments among dates as dates. Those of two zones may be equal, and yet fall on different days.
        has_moments = any(issubclass(kind, dt.datetime) for kind in set(map(type, runs.values)))
        return None if has_moments else runs
    return None


def in_use(codes: np.ndarray) -> list[int]:
    """The codes that some row has, in order. A filtered DataFrame keeps the categories that it no longer has."""
    return np.unique(codes[run_starts(codes)[:-1]]).tolist()
