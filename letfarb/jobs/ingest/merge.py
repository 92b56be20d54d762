"""Which of a month's stored rows give way to new ones. No other code takes a quote out of a store."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from letfarb.models.compiled import Bools
from letfarb.readers.store.parts import Columns

_CONTRACT_AND_DAY = ("date", "root", "expiry", "strike", "right")
_SOURCE = ("file", "row")


class Verdict(NamedTuple):
    """A flag for each stored row. One that is ``renewed`` was read again, and one that is ``removed`` is lost."""

    renewed: Bools
    removed: Bools


def _has_match(rows: Columns, names: Iterable[str], stored: int, among: Bools) -> Bools:
    """For each of the first ``stored`` rows, whether one of the rows flagged by ``among`` has its values."""
    table = pd.DataFrame({name: rows[name] for name in names if name in rows}, copy=False)
    groups = table.groupby(list(table), dropna=False, sort=False, observed=True).ngroup().to_numpy()
    return np.isin(groups[:stored], groups[among])


@dataclass
class Merge:
    """What one ingest was told to do. Files are known by the numbers of their origins.

    Attributes
    ----------
    replacing
        Whether new quotes displace the stored ones of their symbol and day.
    versions
        For each file that was read, the numbers of its earlier versions.
    reread
        For each file that was read although its bytes are the same, its earlier number.
    unchanged
        The files that were given, and did not need reading.
    """

    replacing: bool
    versions: dict[int, list[int]] = field(default_factory=dict)
    reread: dict[int, int] = field(default_factory=dict)
    unchanged: set[int] = field(default_factory=set)

    def judge(self, rows: Columns, stored: int, dropped: Collection[int]) -> Verdict:
        """``rows`` are one symbol's: the first ``stored`` are the store's, and the rest are new."""
        is_new = np.arange(len(rows["date"])) >= stored
        days = rows["date"][:stored]
        files = rows["file"][:stored]
        quote = [name for name in rows if name not in _SOURCE]
        renewed = self._renewed(rows, stored, quote, self.versions)
        readings = {number: [earlier] for number, earlier in self.reread.items()}
        renewed |= self._renewed(rows, stored, (*_CONTRACT_AND_DAY, "moment"), readings)

        displaced = np.isin(days, rows["date"][is_new]) & self.replacing
        given_too = displaced & np.isin(files, list(self.unchanged))
        if given_too.any():
            # With the calls in one file and the puts in another, correcting one must not cost the other.
            quoted_anew = _has_match(rows, _CONTRACT_AND_DAY, stored, is_new)
            contradicted = quoted_anew & ~_has_match(rows, quote, stored, is_new)
            displaced &= ~given_too | contradicted
        removed = displaced | np.isin(days, list(dropped))
        return Verdict(renewed, removed & ~renewed)

    @staticmethod
    def _renewed(rows: Columns, stored: int, names: Collection[str], earlier: Mapping[int, list[int]]) -> Bools:
        """The stored rows of files' ``earlier`` numbers that the same file now gives again, as far as ``names`` go."""
        renewed = np.zeros(stored, dtype=bool)
        is_new = np.arange(len(rows["date"])) >= stored
        numbers = [number for number in np.unique(rows["file"][is_new]).tolist() if earlier.get(number)]
        if not numbers:
            return renewed
        # Every version of a file gets the number of its latest, so that one comparison serves all files.
        lineage = rows["file"].copy()
        for number in numbers:
            lineage[np.isin(rows["file"], earlier[number])] = number
        among = is_new & np.isin(lineage, numbers)
        return _has_match(rows | {"lineage": lineage}, [*names, "lineage"], stored, among)
