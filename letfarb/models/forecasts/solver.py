"""The DSFM's least-squares problem, solved on packed Gram matrices.

Day t has spline coefficients c = Az with z = (1, loadings). With G the day's penalised Gram matrix and
b = Φ'y, the objective is y'y plus the sum over days of c'Gc - 2b'c. Given A the best loadings have a closed
form, so the search is over A alone: L-BFGS, whose first guess at the curvature is the matrix that
alternating least squares would invert. Its first step is therefore an alternating one.

Arrays have days along their last axis. ``one`` and ``other`` are the two splines of each packed entry.
"""

import numpy as np

from letfarb.models.cholesky import factorise, solve_many, substitute
from letfarb.models.compiled import Floats, Ints, simd_kernel

_MEMORY = 20  # past steps that shape the next
_REFRESH = 6  # rounds between factorisations, after the first two


@simd_kernel
def ridge_fits(gram: Floats, moment: Floats, one: Ints, other: Ints, band: int, centre: Floats, ridge: float) -> Floats:
    """Return each day's own coefficients less ``centre``, shrunk towards it: (G + ridge I)⁻¹ (b - G centre)."""
    size, days = moment.shape
    out = moment.copy()
    matrices = np.zeros((size, size, days))
    for p in range(len(one)):
        i = one[p]
        j = other[p]
        for t in range(days):
            matrices[j, i, t] = gram[p, t] + (ridge if i == j else 0.0)
            out[i, t] -= gram[p, t] * centre[j]
        if i != j:  # the entry stands for its mirror image too
            for t in range(days):
                out[j, t] -= gram[p, t] * centre[i]
    solve_many(matrices, out, band)
    return out


@simd_kernel
def _best_loadings(gram: Floats, moment: Floats, one: Ints, other: Ints, a: Floats, z: Floats) -> float:
    """Fill ``z`` with the best loadings for the functions ``a``, and return the objective there, less y'y.

    With m the mean's column of A and F the factors' columns, a day's loadings solve F'GF z = F'(b - Gm).
    """
    terms, days = z.shape
    # A'GA is linear in G, so one product gives its lower triangle for all days. ``c`` counts along that triangle.
    weights = np.empty((len(one), terms * (terms + 1) // 2))
    for p in range(len(one)):
        i = one[p]
        j = other[p]
        c = 0
        for k in range(terms):
            for m in range(k + 1):
                weights[p, c] = (a[i, k] * a[j, m] + a[j, k] * a[i, m]) * (0.5 if i == j else 1.0)
                c += 1
    forms = np.dot(weights.T, gram)  # A'GA
    pull = np.dot(a.T, moment)  # A'b

    # Set up each day's system, and solve them all.
    matrices = np.empty((terms - 1, terms - 1, days))
    for k in range(1, terms):
        c = k * (k + 1) // 2
        for t in range(days):
            pull[k, t] -= forms[c, t]
            z[k, t] = pull[k, t]
        for m in range(k):
            for t in range(days):
                matrices[k - 1, m, t] = forms[c + m + 1, t]
    solve_many(matrices, z[1:], terms)

    # At that solution, a day's objective is m'Gm - 2m'b - z'F'(b - Gm).
    objective = 0.0
    for t in range(days):
        objective += forms[0, t] - 2 * pull[0, t]
    for k in range(1, terms):
        for t in range(days):
            objective -= pull[k, t] * z[k, t]
    return objective


@simd_kernel
def _descent(
    gram: Floats, moment: Floats, one: Ints, other: Ints, a: Floats, z: Floats, normal: Floats, refresh: bool
) -> Floats:
    """Return minus half the gradient in A, which is Σ (b - GAz) z' over the days.

    With ``refresh``, ``normal`` becomes half the Hessian at fixed loadings, which is Σ G ⊗ zz'.
    """
    terms, days = z.shape
    products = np.empty((terms * (terms + 1) // 2, days))
    c = 0
    for k in range(terms):
        for m in range(k + 1):
            for t in range(days):
                products[c, t] = z[k, t] * z[m, t]
            c += 1
    sums = np.dot(gram, products.T)
    out = np.dot(moment, z.T)
    if refresh:
        normal.fill(0.0)
    for p in range(len(one)):
        i = one[p]
        j = other[p]
        c = 0
        for k in range(terms):
            for m in range(k + 1):
                # It is applied in all four of its mirror images, so one on a diagonal is halved.
                entry = sums[p, c] * (0.5 if i == j else 1.0) * (0.5 if k == m else 1.0)
                out[i, k] -= entry * a[j, m]
                out[j, m] -= entry * a[i, k]
                out[i, m] -= entry * a[j, k]
                out[j, k] -= entry * a[i, m]
                if refresh:  # ordering the unknowns by spline keeps the matrix banded
                    normal[j * terms + k, i * terms + m] = normal[j * terms + m, i * terms + k] = sums[p, c]
                c += 1
    return out.reshape(-1)


@simd_kernel
def _project(rows: Floats, row: int, vector: Floats) -> float:
    """The dot product of one of the rows with a vector."""
    total = 0.0
    for n in range(len(vector)):
        total += rows[row, n] * vector[n]
    return total


@simd_kernel
def _step(
    descent: Floats, factor: Floats, band: int, moves: Floats, changes: Floats, curves: Floats, count: int
) -> Floats:
    """Return the next step, by the two-loop recursion of L-BFGS.

    ``moves`` and ``changes`` are rings of the latest of ``count`` steps and of the changes in gradient that they made,
    and ``curves`` has their dot products. ``factor`` is that of the first guess at the Hessian.
    """
    step = descent.copy()
    shares = np.empty(_MEMORY)
    oldest = max(count - _MEMORY, 0)
    for past in range(count - 1, oldest - 1, -1):
        h = past % _MEMORY
        share = _project(moves, h, step) / curves[h]
        shares[h] = share
        for n in range(len(step)):
            step[n] -= share * changes[h, n]
    substitute(factor, step, band)
    for past in range(oldest, count):
        h = past % _MEMORY
        share = shares[h] - _project(changes, h, step) / curves[h]
        for n in range(len(step)):
            step[n] += share * moves[h, n]
    return step


@simd_kernel
def minimise(
    gram: Floats,
    moment: Floats,
    one: Ints,
    other: Ints,
    band: int,
    a: Floats,
    squares: float,
    tolerance: float,
    limit: int,
) -> tuple[Floats, float, int]:
    """Improve the functions ``a`` in place, and return the loadings, the objective and the rounds taken.

    ``squares`` is y'y. The search ends after two calm rounds in a row, in which the objective all but stays.
    """
    flat = a.reshape(-1)
    terms = a.shape[1]
    z = np.ones((terms, gram.shape[1]))
    factor = np.empty((a.size, a.size))
    wide = (band + 1) * terms - 1  # the band of the Hessian
    moves = np.zeros((_MEMORY, a.size))
    changes = np.empty((_MEMORY, a.size))
    curves = np.empty(_MEMORY)
    objective = squares + _best_loadings(gram, moment, one, other, a, z)
    step = np.zeros(a.size)
    descent = np.zeros(a.size)
    count = 0
    calm = 0
    rounds = 0
    while rounds < limit and calm < 2:
        refresh = count < 2 or rounds % _REFRESH == 0
        before = descent
        descent = _descent(gram, moment, one, other, a, z, factor, refresh)
        if refresh:
            factorise(factor, wide)

        # Remember the last step, if the objective curved upwards along it.
        curve = 0.0
        for n in range(a.size):
            curve += step[n] * (before[n] - descent[n])
        if curve > 0:
            h = count % _MEMORY
            for n in range(a.size):
                moves[h, n] = step[n]
                changes[h, n] = before[n] - descent[n]
            curves[h] = curve
            count += 1

        # Take the next. While it does not lower the objective, go back three quarters of it.
        step = _step(descent, factor, wide, moves, changes, curves, count)
        reached = np.inf
        for attempt in range(4):
            for n in range(a.size):
                flat[n] += -0.75 * step[n] if attempt else step[n]
                step[n] *= 0.25 if attempt else 1.0
            reached = squares + _best_loadings(gram, moment, one, other, a, z)
            if reached <= objective + 1e-14 * squares:
                break
        else:
            # The remembered steps mislead, so they are forgotten.
            count = 0
            step.fill(0.0)

        has_moved = abs(objective - reached) > tolerance * reached + 1e-14 * squares
        calm = 0 if has_moved else calm + 1
        objective = reached
        rounds += 1
    return z, objective, rounds
