"""The marginal transform, which spreads one coordinate of a window evenly over [0, 1]."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from letfarb.models.compiled import Floats, floats, kernel, simd_kernel

BINS = 256


@simd_kernel
def _smoothed_cdf(sample: Floats, low: float, high: float) -> Floats:
    """Gaussian-kernel CDF on an even grid, from linearly binned counts, with Silverman's bandwidth."""
    counts = np.zeros(BINS + 1)
    per_unit = (BINS - 1) / (high - low)
    total = squares = repeats = 0.0
    for i in range(len(sample)):
        repeats += 1
        if i + 1 < len(sample) and sample[i + 1] == sample[i]:  # maturities come in long runs
            continue
        place = (sample[i] - low) * per_unit
        cell = np.uint32(place)
        counts[cell] += repeats * (cell + 1.0 - place)
        counts[cell + np.uint32(1)] += repeats * (place - cell)
        total, squares, repeats = total + repeats * place, squares + repeats * place * place, 0.0
    n = len(sample)
    bandwidth = 1.06 * math.sqrt(max(squares / n - (total / n) ** 2, 1e-12)) * n**-0.2
    weights = np.empty(2 * BINS)
    for j in range(2 * BINS):
        weights[j] = math.erfc((j - BINS) / (bandwidth * math.sqrt(2.0)))
    cdf = np.empty(BINS)
    for i in range(BINS):
        shifted, mass = weights[BINS - i :], 0.0
        for j in range(BINS):
            mass += counts[j] * shifted[j]
        cdf[i] = mass
    first, span = cdf[0], cdf[-1] - cdf[0]
    for i in range(BINS):
        cdf[i] = (cdf[i] - first) / span
    return cdf


@kernel
def _look_up(values: Floats, low: float, high: float, cdf: Floats) -> Floats:
    out, last, found = np.empty(len(values)), np.nan, np.nan
    per_unit = (BINS - 1) / (high - low) if high > low else 0.0
    for i in range(len(values)):
        if values[i] != last:
            last, found = values[i], np.nan
            if low <= last <= high:
                place = (last - low) * per_unit
                cell = np.uint32(min(place, BINS - 2.0))  # unsigned indices are quicker
                found = cdf[cell] + (place - cell) * (cdf[cell + np.uint32(1)] - cdf[cell])
        out[i] = found
    return out


@dataclass(frozen=True)
class Marginal:
    """A sample's kernel-smoothed distribution function, stretched to run from 0 to 1 over its range."""

    low: float
    high: float
    cdf: Floats

    @classmethod
    def of(cls, sample: Floats) -> "Marginal":
        """Estimate from a finite sample. A constant one maps to the middle of the interval."""
        low, high = float(sample.min()), float(sample.max())
        return cls(low, high, _smoothed_cdf(sample, low, high) if high > low else np.full(BINS, 0.5))

    def __call__(self, values: ArrayLike) -> Floats:
        """Transformed values, flat; NaN outside the sample's range, where nothing is known."""
        return _look_up(floats(values), self.low, self.high, self.cdf)
