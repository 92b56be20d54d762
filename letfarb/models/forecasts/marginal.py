"""The marginal transform, which spreads one coordinate of a window evenly over [0, 1]."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from letfarb.models.compiled import Floats, floats, inlined, kernel, simd_kernel

BINS = 256


@simd_kernel
def _smoothed_cdf(sample: Floats, repeats: Floats, low: float, high: float) -> Floats:
    """Return F(x) = Σ Φ((x - sample) / h) on an even grid from ``low`` to ``high``, stretched to run from 0 to 1.

    The bandwidth is Silverman's, h = 1.06 σ n^(-1/5). Each value counts ``repeats`` times, if any are given.
    """
    # Share each value between its two nearest points of the grid, and sum the moments, in units of the grid.
    counts = np.zeros(BINS + 1)
    per_unit = (BINS - 1) / (high - low)
    n = total = squares = 0.0
    for i in range(len(sample)):
        place = (sample[i] - low) * per_unit
        times = repeats[i] if len(repeats) else 1.0
        cell = np.uint32(place)  # unsigned indices are quicker
        counts[cell] += times * (cell + 1.0 - place)
        counts[cell + np.uint32(1)] += times * (place - cell)
        n += times
        total += times * place
        squares += times * place * place

    # Smooth the counts. The kernel depends only on the distance in bins, so one table serves for all.
    bandwidth = 1.06 * math.sqrt(max(squares / n - (total / n) ** 2, 1e-12)) * n**-0.2
    weights = np.empty(2 * BINS)
    for j in range(2 * BINS):
        weights[j] = math.erfc((j - BINS) / (bandwidth * math.sqrt(2.0)))
    cdf = np.empty(BINS)
    for i in range(BINS):
        shifted = weights[BINS - i :]
        mass = 0.0
        for j in range(BINS):
            mass += counts[j] * shifted[j]
        cdf[i] = mass

    first = cdf[0]
    span = cdf[-1] - cdf[0]
    for i in range(BINS):
        cdf[i] = (cdf[i] - first) / span
    return cdf


@inlined
def transformed(value: float, low: float, per_unit: float, cdf: Floats) -> float:
    """Transform a value within a `Marginal`'s range, by linear interpolation in its `Marginal.table`."""
    place = (value - low) * per_unit
    cell = np.uint32(min(place, BINS - 2.0))
    return cdf[cell] + (place - cell) * (cdf[cell + np.uint32(1)] - cdf[cell])


@kernel
def _look_up(values: Floats, high: float, low: float, per_unit: float, cdf: Floats) -> Floats:
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = transformed(values[i], low, per_unit, cdf) if low <= values[i] <= high else np.nan
    return out


@dataclass(frozen=True)
class Marginal:
    """A sample's kernel-smoothed distribution function, stretched to run from 0 to 1 over its range."""

    low: float
    high: float
    cdf: Floats

    @classmethod
    def of(cls, sample: Floats, repeats: ArrayLike = ()) -> "Marginal":
        """Fit it to a finite sample, each of whose values may stand for several. A constant one maps to the middle."""
        low = float(sample.min())
        high = float(sample.max())
        if high > low:
            return cls(low, high, _smoothed_cdf(sample, floats(repeats), low, high))
        return cls(low, high, np.full(BINS, 0.5))

    @property
    def table(self) -> tuple[float, float, Floats]:
        """What `transformed` needs: the grid's start, its bins to a unit, and the function's values."""
        per_unit = (BINS - 1) / (self.high - self.low) if self.high > self.low else 0.0
        return self.low, per_unit, self.cdf

    def __call__(self, values: ArrayLike) -> Floats:
        """Return the transformed values, flat. They are NaN outside the sample's range, where nothing is known."""
        return _look_up(floats(values), self.high, *self.table)
