"""The tensor basis of quadratic B-splines on the unit square, with equally spaced breaks.

Function (i, j) has index ``i * columns + j``. It overlaps only those within two steps in each
direction, so a Gram matrix is stored packed: one number for each overlapping pair.
"""

from functools import cache, cached_property

import numpy as np

from letfarb.models.compiled import Floats, Ints, floats, inlined, kernel, simd_kernel
from letfarb.models.forecasts.marginal import Marginal, transformed


@inlined
def _span(u: float, count: int) -> int:
    """The index of the first of the three functions, of ``count``, that are not zero at ``u``."""
    return min(int(u * (count - 2)), count - 3)


@inlined
def _pieces(u: float, first: int, count: int) -> tuple[float, float, float]:
    """The values at ``u`` of the three functions from ``first``. They sum to one, and are steeper at the two ends."""
    t = u * (count - 2) - first
    left = (1 - t) * (1 - t) * (1.0 if first == 0 else 0.5)
    right = t * t * (1.0 if first == count - 3 else 0.5)
    return left, 1 - left - right, right


@simd_kernel
def _moments(
    x: Floats, low: float, per_unit: float, cdf: Floats, y: Floats, level: float, runs: Ints, v: Floats,
    day_runs: Ints, rows: int, columns: int, slot: Ints, pairs: int,
) -> tuple[Floats, Floats, float]:  # fmt: skip
    """Sum each day's Φ'Φ and Φ'y, and y'y, as `TensorBasis.moments` describes them.

    A run's quotes share their maturity splines, so they are summed in the moneyness direction alone, a span at a
    time, and spread over the tensor product once.
    """
    days = len(day_runs) - 1
    squares = 0.0
    gram = np.zeros((days, pairs))
    moment = np.zeros((days, rows * columns))
    sums = np.empty((rows, 4))  # by function of moneyness: its products with itself, the next two, and y
    for day in range(days):
        for run in range(day_runs[day], day_runs[day + 1]):
            sums.fill(0.0)
            n = np.uint64(runs[run])  # unsigned indices are quicker
            end = np.uint64(runs[run + 1])
            u = transformed(x[n], low, per_unit, cdf)
            while n < end:
                # Neighbouring quotes share their three functions, so their products are summed before they are stored.
                top = _span(u, rows)
                s00 = s01 = s02 = s11 = s12 = s22 = y0 = y1 = y2 = 0.0
                while n < end and _span(u, rows) == top:
                    a0, a1, a2 = _pieces(u, top, rows)
                    value = y[n] - level
                    s00 += a0 * a0
                    s01 += a0 * a1
                    s02 += a0 * a2
                    s11 += a1 * a1
                    s12 += a1 * a2
                    s22 += a2 * a2
                    y0 += a0 * value
                    y1 += a1 * value
                    y2 += a2 * value
                    squares += value * value
                    n += np.uint64(1)
                    if n < end:
                        u = transformed(x[n], low, per_unit, cdf)
                found = s00, s01, s02, y0, s11, s12, 0.0, y1, s22, 0.0, 0.0, y2
                for i in range(12):
                    sums[top + i // 4, i % 4] += found[i]

            # Spread the run's sums over its three functions of maturity.
            left = _span(v[run], columns)
            b = _pieces(v[run], left, columns)
            for i in range(rows):
                for j in range(3 if sums[i, 0] else 0):  # a function that no quote reaches adds nothing
                    one = i * columns + left + j
                    moment[day, one] += sums[i, 3] * b[j]
                    for k in range(min(rows - i, 3)):
                        for m in range(0 if k else j, 3):  # only the upper triangle is kept
                            gram[day, slot[one, (i + k) * columns + left + m]] += sums[i, k] * b[j] * b[m]
    return gram, moment, squares


@kernel
def _design(u: Floats, v: Floats, rows: int, columns: int) -> Floats:
    """Return Φ, with a row for each point. A function's value is the product of its two splines'."""
    out = np.zeros((len(u), rows * columns))
    for n in range(len(u)):
        if not (0 <= u[n] <= 1 and 0 <= v[n] <= 1):
            out[n, 0] = np.nan
            continue
        top = _span(u[n], rows)
        left = _span(v[n], columns)
        a = _pieces(u[n], top, rows)
        b = _pieces(v[n], left, columns)
        for i in range(3):
            for j in range(3):
                out[n, (top + i) * columns + left + j] = a[i] * b[j]
    return out


class TensorBasis:
    """The basis of ``rows`` functions of moneyness times ``columns`` functions of maturity.

    ``one`` and ``other`` are the two functions of each packed entry.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.rows = rows
        self.columns = columns
        self.size = rows * columns
        i, j = np.divmod(np.arange(self.size), columns)
        overlap = (abs(i[:, None] - i) <= 2) & (abs(j[:, None] - j) <= 2)
        self.one, self.other = (np.ascontiguousarray(index) for index in np.nonzero(np.triu(overlap)))
        self._slot = np.zeros((self.size, self.size), dtype=np.int64)
        self._slot[self.one, self.other] = np.arange(len(self.one))
        self.packing = self.one, self.other, int((self.other - self.one).max())  # the last is the bandwidth

    def design(self, u: Floats, v: Floats) -> Floats:
        """The basis at each point, a row each. A point outside the square has a NaN in its row."""
        return _design(u, v, self.rows, self.columns)

    def moments(
        self, across: Marginal, x: Floats, y: Floats, level: float, runs: Ints, v: Floats, day_runs: Ints
    ) -> tuple[Floats, Floats, float]:
        """Packed Φ'Φ and Φ'y, a column a day, and y'y, with ``level`` taken off y.

        Points of one day and maturity begin at ``runs``, and lie at ``across(x)`` and their run's ``v``. Each day's
        runs begin at ``day_runs``.
        """
        low, per_unit, cdf = across.table
        gram, moment, squares = _moments(
            x, low, per_unit, cdf, y, level, runs, v, day_runs, self.rows, self.columns, self._slot, len(self.one)
        )
        return gram.T.copy(), moment.T.copy(), squares

    @cached_property
    def roughness(self) -> Floats:
        """The matrix P for which c'Pc sums the squared second differences of the coefficients, both ways."""
        return self._differences(2)

    @cached_property
    def steepness(self) -> Floats:
        """The same as `roughness`, but of the first differences."""
        return self._differences(1)

    def _differences(self, order: int) -> Floats:
        down, across = (np.diff(np.eye(n), order, axis=0) for n in (self.rows, self.columns))
        return np.kron(down.T @ down, np.eye(self.columns)) + np.kron(np.eye(self.rows), across.T @ across)

    @cached_property
    def metric(self) -> tuple[np.ndarray, np.ndarray]:
        """R and its inverse, where RR' holds the integrals of products of basis functions (Gauss-Legendre)."""
        nodes, weights = np.polynomial.legendre.leggauss(3)
        u, v = ((np.arange(n - 2)[:, None] + (nodes + 1) / 2) / (n - 2) for n in (self.rows, self.columns))
        area = np.outer(np.tile(weights, len(u)), np.tile(weights, len(v))).ravel() / (4 * len(u) * len(v))
        design = self.design(floats(np.repeat(u, v.size)), floats(np.tile(v.ravel(), u.size)))
        root = np.linalg.cholesky(design.T @ (area[:, None] * design))
        return root, np.linalg.inv(root)


tensor_basis = cache(TensorBasis)
