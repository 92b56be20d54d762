"""Smiles as quadratic B-splines in squeezed moneyness, fitted by Tukey's weights with a shrinking cut-off."""

import math

import numpy as np

from letfarb.models.cholesky import factorise, substitute
from letfarb.models.compiled import Floats, Ints, inlined, kernel

_FIRST = -4.5
_SPACING = 0.5
_COUNT = 18
KNOTS = _FIRST + _SPACING * np.arange(_COUNT)  # the splines' centres
AT_THE_MONEY = np.interp(KNOTS / _SPACING, [-2, -1, 0, 1, 2], [0, 0.125, 0.75, 0.125, 0])  # their values at zero


@inlined
def _splines(u: float) -> tuple[int, float, float, float]:
    """Return the index of the first of the three splines that reach ``u``, and their values there."""
    place = min(max((u - _FIRST) / _SPACING, 0.5), _COUNT - 1.5001)
    middle = int(place + 0.5)
    t = place - middle
    return middle - 1, (t - 0.5) * (t - 0.5) / 2, 0.75 - t * t, (t + 0.5) * (t + 0.5) / 2


@inlined
def smile_at(coefficients: Floats, expiry: int, u: float) -> float:
    """The value of one expiry's smile at the squeezed moneyness ``u``."""
    k, a, b, c = _splines(u)
    return a * coefficients[expiry, k] + b * coefficients[expiry, k + 1] + c * coefficients[expiry, k + 2]


@kernel
def robust_fit(
    starts: Ints, u: Floats, y: Floats, level: Floats, error: Floats, least_error: float, weight: Floats,
    terms: Floats, together: int, penalty: Floats, cutoffs: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Fit each expiry's ``y`` less its ``level``. Return the coefficients, and each point's Tukey weight and miss.

    Each round solves (B'WB + penalty) c = B'Wy for the splines B. A point's part of W is its ``weight`` over its
    variance, times Tukey's weight of its last miss, which is (1 - (miss / (cutoff + its error))²)², or zero.

    An expiry's points begin at ``starts``. ``together`` expiries at a time share their unknowns: a set of splines
    for each column of ``terms``, which says how much of it each expiry takes. Ordering the unknowns by spline
    keeps the system banded.
    """
    sets = terms.shape[1]
    first = np.empty(len(y), dtype=np.int64)
    left, middle, right, slack, precision, kept, miss = np.empty((7, len(y)))
    for i in range(len(y)):
        first[i], left[i], middle[i], right[i] = _splines(u[i])
        variance = error[i] * error[i] + least_error * least_error
        slack[i] = min(math.sqrt(variance), 0.15)
        precision[i] = weight[i] / variance

    coefficients = np.zeros((len(terms), _COUNT))
    matrix = np.empty((_COUNT * sets, _COUNT * sets))
    solution = np.empty(_COUNT * sets)
    sums = np.empty((_COUNT, 4))  # by spline: its products with itself, with the two before it, and with y

    for head in range(0, len(terms), together):
        for cutoff in cutoffs:
            # The system starts as the penalty alone. Its right side is summed in ``solution``.
            for i in range(len(solution)):
                solution[i] = 0.0
                for j in range(max(i - 3 * sets, 0), i + 1):
                    matrix[i, j] = penalty[i, j]
            for expiry in range(head, head + together):
                # Weigh this expiry's points by their misses of the last round, and sum their products.
                sums.fill(0.0)
                n = np.uint64(starts[expiry])  # unsigned indices are quicker
                end = np.uint64(starts[expiry + 1])
                while n < end:  # neighbouring points share their splines, and are summed before they are stored
                    k = first[n]
                    c0 = coefficients[expiry, k]
                    c1 = coefficients[expiry, k + 1]
                    c2 = coefficients[expiry, k + 2]
                    aa = ab = ac = bb = bc = cc = ay = by = cy = 0.0
                    while n < end and first[n] == k:
                        a = left[n]
                        b = middle[n]
                        c = right[n]
                        target = y[n] - level[expiry]
                        away = (target - a * c0 - b * c1 - c * c2) / (cutoff + slack[n])
                        kept[n] = max(1 - away * away, 0.0) ** 2
                        wa = kept[n] * precision[n] * a
                        wb = kept[n] * precision[n] * b
                        wc = kept[n] * precision[n] * c
                        aa += wa * a
                        ab += wa * b
                        ac += wa * c
                        bb += wb * b
                        bc += wb * c
                        cc += wc * c
                        ay += wa * target
                        by += wb * target
                        cy += wc * target
                        n += np.uint64(1)
                    found = aa, 0.0, 0.0, ay, bb, ab, 0.0, by, cc, bc, ac, cy
                    for i in range(12):
                        sums[k + i // 4, i % 4] += found[i]

                # Add those sums to each set of splines that the expiry takes a share of.
                for one in range(sets):
                    share = terms[expiry, one]
                    if not share:
                        continue
                    for k in range(_COUNT):
                        i = k * sets + one
                        solution[i] += share * sums[k, 3]
                        for back in range(min(k, 2) + 1):
                            for other in range(sets):
                                matrix[i, (k - back) * sets + other] += share * terms[expiry, other] * sums[k, back]

            # Solve, and mix the sets into each expiry's own coefficients.
            factorise(matrix, 3 * sets)
            substitute(matrix, solution, 3 * sets)
            for expiry in range(head, head + together):
                for k in range(_COUNT):
                    coefficients[expiry, k] = 0.0
                    for one in range(sets):
                        coefficients[expiry, k] += terms[expiry, one] * solution[k * sets + one]

    for expiry in range(len(terms)):
        for i in range(starts[expiry], starts[expiry + 1]):
            miss[i] = y[i] - level[expiry] - smile_at(coefficients, expiry, u[i])
    return coefficients, kept, miss
