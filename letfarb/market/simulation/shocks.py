"""Jumps and dividends of a simulated market: what they do to a fund's price, and to its options'."""

import math
from dataclasses import dataclass

import numpy as np

from letfarb.market.dates import YEAR
from letfarb.models.compiled import Bools, Floats, Ints, floats
from letfarb.models.heston.model import Heston

JUMP = -0.05  # the base's return in a jump. A fund's is its multiple of that
JUMPS_A_YEAR = 3.0
PAYOUT = 0.003  # a dividend, as a share of the close before its ex-date
_COUNTS = np.arange(25)  # of jumps before an expiry
_FACTORIALS = np.array([float(math.factorial(count)) for count in _COUNTS])


@dataclass(frozen=True)
class Shocks:
    """What the base and its fund have in common, besides Heston's path.

    Attributes
    ----------
    days, jumps
        The market's day numbers, and the number of jumps since the day before each.
    intensity
        The jumps expected in a year.
    ex_days
        Every ex-dividend date up to the last expiry.
    """

    days: Ints
    jumps: Ints
    intensity: float
    ex_days: Ints

    @classmethod
    def none(cls, days: Ints) -> "Shocks":
        return cls(days, np.zeros_like(days), 0.0, days[:0])

    @classmethod
    def draw(cls, days: Ints, sessions: Ints, rng: np.random.Generator) -> "Shocks":
        """Draw the jumps. The ex-dates are the first sessions from the 24th of February, May, August and November."""
        months = np.unique(sessions.astype("datetime64[D]").astype("datetime64[M]"))[:-1]
        due = months[months.astype(np.int64) % 3 == 1].astype("datetime64[D]").astype(np.int64) + 23
        jumps = rng.poisson(JUMPS_A_YEAR * np.diff(days, prepend=days[0]) / YEAR)
        return cls(days, jumps, JUMPS_A_YEAR, sessions[sessions.searchsorted(due)])

    def _jumped(self, count: Ints, years: Floats, leverage: float) -> Floats:
        """The log return of so many jumps, with the drift between them that makes up for their mean."""
        return count * math.log1p(leverage * JUMP) - self.intensity * leverage * JUMP * years

    def _paid(self, after: int, until: Ints) -> Floats:
        """What the dividends between two days take off the log of a price."""
        count = self.ex_days.searchsorted(until, "right") - self.ex_days.searchsorted(after, "right")
        return -math.log1p(-PAYOUT) * count

    def growth(self, leverage: float) -> Floats:
        """What is added to a fund's log return from the first day to each."""
        years = (self.days - self.days[0]) / YEAR
        return self._jumped(self.jumps.cumsum(), years, leverage) - self._paid(self.days[0], self.days)

    def dividends(self, closes: Floats) -> dict[int, float]:
        """The cash that a share is paid, by ex-date."""
        places = np.flatnonzero(np.isin(self.days, self.ex_days))
        return {int(self.days[place]): PAYOUT * float(closes[place - 1]) for place in places}

    def dividend_yield(self, day: int, expiry: Ints) -> Floats:
        """The continuous yield that gives each expiry its forward."""
        return self._paid(day, expiry) * YEAR / np.maximum(expiry - day, 1)

    def years_to_exercise(self, day: int, expiry: Ints) -> Floats:
        """The years to the eve of the next ex-date, when a call may be exercised for it, or 0 if it expires first."""
        ahead = self.ex_days[self.ex_days > day]
        if not len(ahead):
            return np.zeros(len(expiry))
        return np.where(expiry >= ahead[0], (ahead[0] - 1 - day) / YEAR, 0.0)

    def price(
        self, model: Heston, leverage: float, spot: float, strike: Floats, years: Floats, rate: float, carry: Floats,
        call: Bools,
    ) -> Floats:  # fmt: skip
        """European prices: the mean of Heston's over the number of jumps, which is Poisson's."""
        if not self.intensity:
            return model.price(spot, strike, years, rate, carry, call)
        expected = self.intensity * years[:, None]
        chance = np.exp(-expected) * expected**_COUNTS / _FACTORIALS
        row, count = np.nonzero(chance > 1e-7)
        spots = spot * np.exp(self._jumped(count, years[row], leverage))
        prices = model.price(spots, strike[row], years[row], rate, carry[row], call[row])
        return floats(np.bincount(row, chance[row, count] * prices, len(strike)))
