"""A short squeeze: a jump that no option foresaw, and a spell in which the fund is very dear to borrow."""

from dataclasses import dataclass

import numpy as np

from letfarb.errors import InputError
from letfarb.market.dates import YEAR
from letfarb.models.compiled import Floats, Ints

SPELL = 10  # trading days
FEE = 1.0  # a year, on top of the usual cost of borrowing


@dataclass(frozen=True)
class Squeeze:
    """The base rises by ``size`` on day number ``first``, and is back by day number ``last``."""

    size: float
    first: int
    last: int

    @classmethod
    def in_the_middle(cls, size: float, leverage: float, days: Ints, sessions: Ints) -> "Squeeze":
        """The squeeze of a market of these ``days``, which are the first of the ``sessions``."""
        if leverage * size <= -1:
            raise InputError(f"A squeeze of {size:g} would wipe out a fund of leverage {leverage:g}. Make it smaller.")
        middle = max(len(days) // 2, 1)
        return cls(size, sessions.item(middle), sessions.item(middle + SPELL))

    def growth(self, days: Ints, leverage: float) -> Floats:
        """What it adds to a fund's log return from the first day to each."""
        left = np.interp(days, [self.first, self.last], [self.size, 0.0], left=0.0)
        base_returns = np.expm1(np.diff(np.log1p(left), prepend=0.0))
        return np.log1p(leverage * base_returns).cumsum()

    def fees(self, after: int, until: Ints) -> Floats:
        """What borrowing the fund costs between day numbers, beyond the usual, as a share of its price."""
        nights = np.clip(until, self.first, self.last) - np.clip(after, self.first, self.last)
        return FEE * nights / YEAR if self.size else np.zeros(len(until))

    def expected_carry(self, day: int, expiry: Ints) -> Floats:
        """The yearly carry that it adds to each expiry's forward. Before it begins, no one expects any."""
        if day < self.first:
            return np.zeros(len(expiry))
        return self.fees(day, expiry) * YEAR / np.maximum(expiry - day, 1)
