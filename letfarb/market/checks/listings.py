"""What became of one day's contracts by the next day of the data."""

from functools import partial
from typing import NamedTuple

import numpy as np

from letfarb.market import terms
from letfarb.market.history import History
from letfarb.market.quotes import Quotes
from letfarb.models.compiled import Ints

# Fractions of the contracts that are followed.
MOST = 0.8
FEW = 0.2
_SAMPLE = 60  # contracts followed from one day to the next


class Change(NamedTuple):
    """The share of the day before's contracts that are still listed, and an adjusted root that is new, if any."""

    kept: float
    new_root: str

    @property
    def is_large(self) -> bool:
        return bool(self.new_root) or self.kept < MOST


def found(keys: Ints, after: Quotes, cut: float = 0.0, ratio: float = 1.0) -> float:
    """The share of these contracts that a day lists, once their strikes are divided by ``ratio`` and cut."""
    return float((terms.locate(keys, after.key, 1 / ratio, -cut) >= 0).mean())


def followed(before: Quotes, after: Quotes) -> Ints:
    """A sample of the earlier day's rows that should be there on the later."""
    rows = np.flatnonzero(before.expiry >= after.number)
    return rows[:: 1 + len(rows) // _SAMPLE]


def _adjusted_roots(day: Quotes) -> set[str]:
    if len(day.roots.standard) == len(day.roots.names):
        return set()
    return set(day.roots.names_of(day.key[day.smile_starts[:-1]]).tolist()) - set(day.roots.standard)


def _change(history: History, index: int) -> Change:
    before = history.quotes(max(index - 1, 0))
    after = history.quotes(index)
    rows = followed(before, after)
    kept = found(before.key[rows], after) if len(rows) else 1.0
    return Change(kept, min(_adjusted_roots(after) - _adjusted_roots(before), default=""))


def changes_of(history: History) -> list[Change]:
    """The change that each day of a history brought, by its index."""
    by_day = history.by_day("listings", partial(_change, history), lambda _: None)
    return [Change(*change) for change in by_day]
