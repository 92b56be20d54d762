"""Bootstrap uniform confidence bands for a smile (Härdle, Ritov and Wang, 2015)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from letfarb.errors import FitError
from letfarb.models.compiled import Floats, Ints, floats
from letfarb.models.inference.smoother import resample_neighbours, smooth

MIN_POINTS = 30
_NEIGHBOURS = 12
_HUBER = 1.345  # robust standard deviations: 95% efficient on normal errors
_FOLDS = 5


@dataclass(frozen=True)
class Band:
    """A curve estimate on ``grid``, and bounds meant to hold at all of its points at once."""

    grid: Floats
    fit: Floats
    lower: Floats
    upper: Floats
    bandwidth: float


def _windows(x: Floats, at: Floats, bandwidth: float) -> tuple[Ints, Ints, Floats]:
    """Return the first index, the end and the half-width of the window about each point of ``at``.

    Where data is sparse a window widens, to hold a dozen distinct values of x.
    """
    distinct = np.unique(x)
    count = min(_NEIGHBOURS, len(distinct))
    start = np.clip(np.searchsorted(distinct, at) - count // 2, 0, len(distinct) - count)
    reach = np.maximum(at - distinct[start], distinct[start + count - 1] - at)
    widths = np.maximum(bandwidth, 1.01 * reach)
    return np.searchsorted(x, at - widths), np.searchsorted(x, at + widths), widths


def _curve(x: Floats, y: Floats, at: Floats, bandwidth: float, huber: float) -> Floats:
    """The M-smoother at ``at``, interpolated from a grid much finer than the bandwidth."""
    grid = np.linspace(x[0], x[-1], int(np.clip(12 * (x[-1] - x[0]) / bandwidth, 50, 400)))
    (levels,), _ = smooth(x, y[None], grid, *_windows(x, grid, bandwidth), huber)
    return np.interp(at, grid, levels)


def _cross_validate(x: Floats, y: Floats, fold: Ints, huber: float) -> float:
    """The bandwidth with the least Huber loss on held-out folds."""

    def loss(bandwidth: float) -> float:
        total = 0.0
        for out in (fold == k for k in np.unique(fold)):
            error = abs(y[out] - _curve(x[~out], y[~out], x[out], bandwidth, huber))
            total += np.where(error < huber, error**2 / 2, huber * (error - huber / 2)).sum()
        return total

    return min(map(float, (x[-1] - x[0]) * np.geomspace(0.03, 0.4, 14)), key=loss)


def uniform_band(
    x: ArrayLike,
    y: ArrayLike,
    *,
    grid: ArrayLike | None = None,
    day: ArrayLike | None = None,
    level: float = 0.95,
    draws: int = 1000,
    bandwidth: float | None = None,
    seed: int = 0,
) -> Band:
    r"""A confidence band for the whole of the curve :math:`m` in :math:`y = m(x) + \varepsilon`.

    Each draw adds resampled residuals to an oversmoothed pilot :math:`\hat m_g`, refits, and records
    :math:`\sup_x |\hat m^*(x) - \hat m_g(x)| / \hat s^*(x)`. The band is :math:`\hat m_h \pm d \hat s`,
    with :math:`d` the ``level`` quantile of those suprema.

    Parameters
    ----------
    x, y
        The points.
    level, draws, seed
        The confidence, the number of bootstrap draws, and their seed.
    grid
        Where to estimate. By default 60 points over the central 96% of ``x``.
    day
        A label for each point. If given, whole days are resampled, each day's residuals changing sign
        together, because one day's errors are not independent.
    bandwidth
        Half the kernel's width, :math:`h`. By default chosen by cross-validation.

    Returns
    -------
    Band
        With ``grid``, ``fit``, ``lower``, ``upper`` and ``bandwidth``.

    Examples
    --------
    >>> import numpy as np
    >>> from letfarb import models
    >>> x, noise = np.random.default_rng(0).random((2, 200))
    >>> band = models.uniform_band(x, x + noise - 0.5, draws=200)
    >>> bool(((band.lower < band.grid) & (band.grid < band.upper)).all())
    True
    """
    xs = floats(x)
    ys = floats(y)
    if len(xs) != len(ys) or not np.isfinite(xs + ys).all() or len(np.unique(xs)) < MIN_POINTS:
        raise FitError(f"A band needs finite x and y of one length, with {MIN_POINTS} or more distinct x.")
    if not (0 < level < 1 and draws >= 1):
        raise FitError("A band needs a level between 0 and 1, and at least one draw.")
    order = np.argsort(xs, kind="stable")
    xs = xs[order]
    ys = ys[order]
    group = np.arange(len(xs)) if day is None else np.unique(np.asarray(day)[order], return_inverse=True)[1]
    if group.max() + 1 < 2 * _FOLDS:
        raise FitError(f"Resampling by day needs {2 * _FOLDS} or more days. Add days, or resample single quotes.")
    at = np.linspace(np.quantile(xs, 0.02), np.quantile(xs, 0.98), 60) if grid is None else floats(grid)

    # Huber's limit comes from the residuals of a first, rough fit.
    rough = ys - _curve(xs, ys, xs, 0.05 * (xs[-1] - xs[0]), float(ys.std()) or 1.0)
    huber = max(_HUBER * 1.4826 * float(np.median(abs(rough - np.median(rough)))), 1e-12)
    h = bandwidth or _cross_validate(xs, ys, group % _FOLDS, huber)
    residuals = ys - _curve(xs, ys, xs, h, huber)

    # The pilot is oversmoothed, so that the draws have the bias of the fit.
    g = h * len(xs) ** (1 / 5 - 1 / 9)
    pilot = _curve(xs, ys, xs, g, huber)
    pilot_on_grid = _curve(xs, ys, at, g, huber)

    rng = np.random.default_rng(seed)
    windows = _windows(xs, at, h)
    suprema = []
    # The draws are made in batches, which bounds the memory.
    for batch in np.array_split(np.arange(draws), 1 + draws * len(xs) // 2_000_000):
        if day is None:
            uniform = rng.random((len(xs), len(batch)))
            noise = resample_neighbours(xs, residuals, *_windows(xs, xs, h), huber, uniform).T
        else:
            signs_by_day = rng.choice([-1.0, 1.0], (len(batch), group.max() + 1))
            noise = residuals * signs_by_day[:, group]
        fits, errors = smooth(xs, np.ascontiguousarray(pilot + noise), at, *windows, huber)
        suprema.append((abs(fits - pilot_on_grid) / np.maximum(errors, 1e-15)).max(axis=1))
    (fit,), (error,) = smooth(xs, ys[None], at, *windows, huber)
    half = np.quantile(np.concatenate(suprema), level) * error
    return Band(at, fit, fit - half, fit + half, h)
