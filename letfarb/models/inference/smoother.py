"""The local linear M-smoother with Huber's loss and a quartic kernel. ``x`` is sorted throughout."""

import math

import numpy as np

from letfarb.models.compiled import Floats, Ints, kernel, simd_kernel


@simd_kernel
def _local_line(dx: Floats, y: Floats, weight: Floats, huber: float) -> tuple[float, float]:
    """Return the level and slope at dx = 0 of the line with the least weighted Huber loss.

    It is iteratively reweighted least squares: a point that misses by more than ``huber`` counts huber / its miss.
    """
    level = slope = 0.0
    limit = 1e300  # so that the first round is the ordinary fit
    for _ in range(50):
        # These are the weighted sums of 1, dx, dx², y and dx y.
        s0 = s1 = s2 = t0 = t1 = 0.0
        for i in range(len(dx)):
            size = abs(y[i] - level - slope * dx[i])
            w = weight[i] * (limit / size if size > limit else 1.0)
            s0 += w
            s1 += w * dx[i]
            s2 += w * dx[i] * dx[i]
            t0 += w * y[i]
            t1 += w * dx[i] * y[i]
        spread = s0 * s2 - s1 * s1
        slope = (s0 * t1 - s1 * t0) / spread if spread > 1e-10 * s0 * s2 else 0.0
        previous = level
        level = (t0 - slope * s1) / s0
        if limit == huber and not abs(level - previous) > 1e-4 * huber:
            break
        limit = huber
    return level, slope


@kernel
def quartic(u: float) -> float:
    """The kernel (1 - u²)², which is zero beyond ±1."""
    return max(1 - u * u, 0.0) ** 2


@simd_kernel
def smooth(
    x: Floats, samples: Floats, at: Floats, first: Ints, last: Ints, widths: Floats, huber: float
) -> tuple[Floats, Floats]:
    """The estimate at each point of ``at`` for each row of ``samples``, and its standard error.

    Points first[g] to last[g] lie within widths[g] of at[g]. The error is the sandwich
    sqrt(E ψ²) / E ψ' times the norm of the local linear weights.
    """
    levels = np.empty((len(samples), len(at)))
    errors = np.empty((len(samples), len(at)))
    for g in range(len(at)):
        n = last[g] - first[g]
        dx = np.empty(n)
        weight = np.empty(n)
        s0 = s1 = s2 = norm = 0.0
        for i in range(n):
            dx[i] = x[first[g] + i] - at[g]
            weight[i] = quartic(dx[i] / widths[g])
            s0 += weight[i]
            s1 += weight[i] * dx[i]
            s2 += weight[i] * dx[i] ** 2
        for i in range(n):
            norm += (weight[i] * (s2 - s1 * dx[i]) / (s0 * s2 - s1 * s1)) ** 2
        for b in range(len(samples)):
            y = samples[b][first[g] : last[g]]
            level, slope = _local_line(dx, y, weight, huber)
            squares = inside = 0.0
            for i in range(n):
                size = abs(y[i] - level - slope * dx[i])
                squares += weight[i] * (size * size if size < huber else huber * huber)
                inside += weight[i] if size < huber else 0.0
            levels[b, g] = level
            errors[b, g] = math.sqrt(norm * squares / s0) / max(inside / s0, 0.1)
    return levels, errors


@kernel
def resample_neighbours(
    x: Floats, residuals: Floats, first: Ints, last: Ints, widths: Floats, huber: float, uniform: Floats
) -> Floats:
    """For each point, residuals drawn from its neighbours by kernel weight, less their Huber centre."""
    out = np.empty_like(uniform)
    for i in range(len(x)):
        near = residuals[first[i] : last[i]]
        weight = np.empty(len(near))
        running = np.empty(len(near))
        total = 0.0
        for j in range(len(near)):
            weight[j] = quartic((x[first[i] + j] - x[i]) / widths[i])
            total += weight[j]
            running[j] = total
        centre = _local_line(np.zeros(len(near)), near, weight, huber)[0]
        for b in range(uniform.shape[1]):
            # Find by bisection the neighbour in whose part of the total weight this draw falls.
            low = 0
            high = len(near) - 1
            while low < high:
                middle = (low + high) // 2
                if running[middle] < uniform[i, b] * total:
                    low = middle + 1
                else:
                    high = middle
            out[i, b] = near[low] - centre
    return out
