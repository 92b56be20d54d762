"""The paper's Monte Carlo estimate of Heston's integrated variance given the terminal price."""

import math

import numpy as np

from letfarb.models.compiled import Floats, simd_kernel
from letfarb.models.heston.fourier import Model

_POOL = 50_000
_BINS = 100
_DEGREE = 10


@simd_kernel
def _step(model: Model, dt: float, normals: Floats, v: Floats, integral: Floats, shared: Floats) -> None:
    """Take one Euler step on every path: V += κ(θ - V⁺) dt + σ √(V⁺ dt) Z, where V⁺ is V or else zero.

    ``integral`` sums V⁺ dt, and ``shared`` sums the shocks √(V⁺ dt) Z, of which the return takes the part ρ.
    """
    kappa, theta, sigma, _, _ = model
    for path in range(len(v)):
        live = v[path] * dt if v[path] > 0 else 0.0
        shock = math.sqrt(live) * normals[path]
        v[path] += kappa * (theta * dt - live) + sigma * shock
        integral[path] += live
        shared[path] += shock


def _paths(model: Model, years: float, paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Simulate the paths, and return their log returns and integrated variances.

    Drawing normals would take most of the time, so each step reads one standardised pool of them from a
    random place. Given the variance path, the return's own noise is a single normal.
    """
    _, theta, sigma, v0, rho = model
    pace = min(max(40 * sigma * sigma / theta, 250.0), 1000.0)  # steps a year: more if V often nears zero
    steps = max(int(years * pace), 25)
    pool = rng.standard_normal(max(paths, _POOL))
    ring = np.tile((pool - pool.mean()) / pool.std(), 2)
    v = np.full(paths, v0)
    integral = np.zeros(paths)
    shared = np.zeros(paths)
    for start in rng.choice(len(pool), steps, replace=steps > len(pool)):
        _step(model, years / steps, ring[start:], v, integral, shared)
    own = np.sqrt((1 - rho * rho) * integral) * rng.standard_normal(paths)
    return -0.5 * integral + rho * shared + own, integral


def binned_variance(model: Model, years: float, paths: int, seed: int) -> tuple[Floats, Floats, Floats]:
    """Return the mean log return, mean integrated variance and count of paths, in even bins over 99.8% of them."""
    returns, integrals = _paths(model, years, paths, np.random.default_rng(seed))
    low, high = np.quantile(returns, [0.001, 0.999])
    # One more bin at each end takes the outliers, and is dropped.
    place = (1 + _BINS * (returns - low) / (high - low)).clip(0, _BINS + 1).astype(int)
    counts, x, variance = (np.bincount(place, w, _BINS + 2)[1:-1] for w in (None, returns, integrals))
    filled = counts > 0
    return x[filled] / counts[filled], variance[filled] / counts[filled], counts[filled].astype(float)


def conditional_variance(model: Model, x: Floats, years: float, paths: int, seed: int) -> Floats:
    """Estimate E[I | X = x] by a polynomial through the logs of the bin means, held flat beyond the last bins.

    The curve turns sharply near the most likely return, so the axis is stretched there.
    """
    centres, means, counts = binned_variance(model, years, paths, seed)
    mode = counts.argmax()

    def stretched(values: Floats) -> Floats:
        return np.arcsinh((values - centres[mode]) / math.sqrt(means[mode]))

    degree = min(_DEGREE, len(centres) - 1)
    curve = np.polynomial.Chebyshev.fit(stretched(centres), np.log(means), degree, w=np.sqrt(counts))
    return np.exp(curve(stretched(np.clip(x, centres[0], centres[-1]))))
