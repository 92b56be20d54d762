"""How high an underlying's implied volatility and price stand, on one day and against the days before it."""

import math

import numpy as np

from letfarb.market.dates import YEAR
from letfarb.market.day import Day
from letfarb.market.history import History
from letfarb.models.compiled import Floats, Ints

DAYS = 30  # the constant maturity of an IV rank
RANK_DAYS = 252  # its usual period


def volatility_at(day: Day, days: float = DAYS) -> float:
    """The volatility at the forward, that many days ahead. It is NaN on a day with too few quotes."""
    if day.surface is None:
        return math.nan
    vols, _ = day.surface(np.zeros(1), np.array([days / YEAR]))
    return float(vols[0])


def rank_of(values: Floats) -> float:
    """Where the last stands between their low and their high, from 0 to 1."""
    low = np.fmin.reduce(values)
    high = np.fmax.reduce(values)
    return float((values[-1] - low) / (high - low)) if high > low else math.nan


class Levels:
    """One history's levels. Each looks back from a day number over a ``period`` of bars, that day's included."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._bars = history.days.searchsorted(history.sessions)
        self._vols = np.full(len(history.days), np.inf)  # until worked out

    def _window(self, number: int, period: int) -> Ints:
        end = int(self._history.sessions.searchsorted(number, "right"))
        return self._bars[max(end - period, 0) : end]

    def volatilities(self, number: int, period: int) -> Floats:
        """The `volatility_at` each of those bars. They are fewer than ``period`` if the data begins later."""
        history = self._history
        window = self._window(number, period)
        for index in window[np.isinf(self._vols[window])].tolist():
            if np.isinf(self._vols[index]):  # a store may have just given it, with the rest of its month
                found = history.known.records(
                    "level",
                    range(index, index + 1),
                    lambda days: ({"iv": volatility_at(history.day(n))} for n in days),
                    history.known.stamp,
                )
                self._vols[list(found)] = [record["iv"] for record in found.values()]
        return self._vols[window]

    def above_average(self, number: int, period: int) -> float:
        """The price less its mean, with earlier ones adjusted for splits. NaN with too few days."""
        history = self._history
        window = self._window(number, period)
        if len(window) < period:
            return math.nan
        days = history.days[window]
        prices = history.spots[window]
        for split in history.underlying.actions_between(days[0], number, "split"):
            prices[days < split.day] /= split.value
        return float(round(prices[-1] - prices.mean(), 9))
