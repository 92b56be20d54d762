"""One day's forwards, read as what the underlying is expected to pay or cost before each expiry.

An expiry's *carry* is how far its forward falls short of the spot grown at the rate, as a share of the spot. The cost
of borrowing adds to it steadily, and a dividend adds a step. A spot from another moment shifts every expiry's carry
alike, so a difference between two expiries is far surer than the carry of one.
"""

import bisect
from typing import NamedTuple

import numpy as np

from letfarb.market.dates import YEAR
from letfarb.market.forwards import Curve

SMEAR = 14  # days. Calls are exercised before a dividend, so the expiries just after it show only a part of it
# The expiries that are read are those within so many days, and at least so many.
_HORIZON = 100
_FEWEST_EXPIRIES = 3
# Two expiries show the steady carry if they are so many days apart.
_SHORTEST_SPAN = 7
_LONGEST_SPAN = 36
SMALLEST_STEP = 0.0007  # of the spot: about three times the scatter of a liquid chain's forwards
_FIRST_PART = 0.25  # of a step, which the first expiry after it must show


class Step(NamedTuple):
    """The carry beyond the steady one, between the expiries on the day numbers ``after`` and ``by``.

    Attributes
    ----------
    jump, size
        As shares of the spot: what the expiry ``by`` shows of it, and all of it.
    is_clear
        Whether it stands out as a dividend would.
    """

    after: int
    by: int
    jump: float
    size: float
    is_clear: bool


def _steady_carry(days: np.ndarray, carries: np.ndarray) -> float:
    """The carry of a day without a dividend. Most stretches of up to a month have none, so a low slope is taken."""
    spans = days[:, None] - days
    rises = carries[:, None] - carries
    telling = (spans >= _SHORTEST_SPAN) & (spans <= _LONGEST_SPAN)
    if not telling.any():
        telling = spans >= _SHORTEST_SPAN
    if not telling.any():
        return 0.0
    slopes = np.sort(rises[telling] / spans[telling])
    return slopes.item(len(slopes) // 3)


class Ladder:
    """The carry at each of a day's nearer expiries. The first rung is the day itself, with none.

    Attributes
    ----------
    days, carries
        The rungs' day numbers, and the carry up to each.
    rate
        The yearly rate that the carries are measured from.
    steady
        The carry of one day, apart from dividends.
    """

    def __init__(self, today: int, curve: Curve) -> None:
        ahead = np.rint(curve.years * YEAR)
        count = max(int(ahead.searchsorted(_HORIZON, "right")), _FEWEST_EXPIRIES)
        carries = (curve.carries * curve.years)[:count]
        self.rate = curve.rates.item(0)
        self.steady = _steady_carry(ahead[:count], carries)
        self.days: list[int] = [today, *(today + max(int(days), 1) for days in ahead[:count])]
        self.carries: list[float] = [0.0, *carries.tolist()]

    def _excess(self, first: int, last: int) -> float:
        """The carry from one rung to another, less the steady one."""
        return self.carries[last] - self.carries[first] - self.steady * (self.days[last] - self.days[first])

    def excess_until(self, day: int) -> float:
        """The carry beyond the steady one, from the spot to the first expiry on or after that day number."""
        return self._excess(0, min(bisect.bisect_left(self.days, day), len(self.days) - 1))

    def step_around(self, day: int) -> Step | None:
        """The step between the expiries on either side of a day number, or None if there is none on one side."""
        above = bisect.bisect_left(self.days, day)
        if not 1 < above < len(self.days):
            return None
        below = above - 1
        settled = bisect.bisect_right(self.days, self.days[above] + SMEAR) - 1
        jump = self._excess(below, above)
        size = self._excess(below, settled)
        # Shares that are hard to borrow may well cost twice as much in one month as in the next.
        borrowing = max(self.steady, 0.0) * (self.days[settled] - self.days[below])
        is_clear = size > SMALLEST_STEP + borrowing and jump > _FIRST_PART * size
        return Step(self.days[below], self.days[above], jump, size, is_clear)

    @property
    def first_sure_rung(self) -> int:
        """The rung from which slopes are measured: the first expiry, or the spot if the expiries are too close."""
        return 1 if self.days[-1] - self.days[1] >= _SHORTEST_SPAN else 0

    @property
    def growth(self) -> float:
        """How fast the forwards grow in a year, apart from dividends. The true rate is no lower than that."""
        a_day = self.steady if self.first_sure_rung else self.carries[-1] / (self.days[-1] - self.days[0])
        return self.rate - a_day * YEAR
