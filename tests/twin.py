"""The DSFM refit in plain NumPy and SciPy, which the compiled one is tested and timed against."""

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline
from scipy.special import ndtr


def marginal(sample, bins=256):
    grid = np.linspace(sample.min(), sample.max(), bins)
    place = (sample - grid[0]) / (grid[1] - grid[0])
    cell = np.minimum(place.astype(int), bins - 2)
    counts = np.bincount(cell, cell + 1 - place, bins) + np.bincount(cell + 1, place - cell, bins)
    cdf = ndtr((grid[:, None] - grid) / (1.06 * sample.std() * len(sample) ** -0.2)) @ counts
    return lambda values: np.interp(values, grid, (cdf - cdf[0]) / (cdf[-1] - cdf[0]))


def design(u, v, splines=(6, 4)):
    across, along = (
        BSpline.design_matrix(w, np.r_[0, 0, np.linspace(0, 1, n - 1), 1, 1], 2).toarray()
        for w, n in zip((u, v), splines, strict=True)
    )
    return (across[:, :, None] * along[:, None, :]).reshape(len(u), -1)


def refit(day, x, years, y, at_x, at_years, factors=3, penalty=0.01, tolerance=1e-10):
    """The objective and the next day's forecast, for quotes sorted by day."""
    to_u, to_v = marginal(x), marginal(years)
    phi = design(to_u(x), to_v(years))
    cuts = np.flatnonzero(np.diff(day)) + 1
    down, across = np.diff(np.eye(6), 2, axis=0), np.diff(np.eye(4), 2, axis=0)
    rough = np.kron(down.T @ down, np.eye(4)) + np.kron(np.eye(6), across.T @ across)
    gram = np.array([block.T @ block for block in np.split(phi, cuts)]) + penalty * rough
    down, across = np.diff(np.eye(6), axis=0), np.diff(np.eye(4), axis=0)
    blind = [np.ptp(a) == 0 or np.ptp(b) == 0 for a, b in zip(np.split(x, cuts), np.split(years, cuts), strict=True)]
    gram[blind] += 0.001 * (np.kron(down.T @ down, np.eye(4)) + np.kron(np.eye(6), across.T @ across))
    moment = np.add.reduceat(phi * y[:, None], np.r_[0, cuts])
    days, terms = len(gram), factors + 1

    pooled = np.linalg.solve(gram.sum(0), moment.sum(0))
    departures = np.linalg.solve(gram + 0.1 * np.eye(24), (moment - gram @ pooled)[..., None])[..., 0]
    scores = departures @ np.linalg.cholesky(gram.sum(0))
    a = np.vstack([pooled, np.linalg.svd(scores, full_matrices=False)[0][:, :factors].T @ departures])
    previous = np.inf
    for _ in range(5000):
        forms = a @ gram @ a.T
        pull = moment @ a[1:].T - forms[:, 1:, 0]
        z = np.c_[np.ones(days), np.linalg.solve(forms[:, 1:, 1:], pull[..., None])[..., 0]]
        objective = y @ y + np.einsum("tk,tkm,tm", z, forms, z) - 2 * np.sum(z @ a * moment)
        if previous - objective < tolerance * objective:
            break
        previous = objective
        normal = (z[:, :, None] * z[:, None, :]).reshape(days, -1).T @ gram.reshape(days, -1)
        normal = normal.reshape(terms, terms, 24, 24).transpose(0, 2, 1, 3).reshape(terms * 24, -1)
        a = linalg.cho_solve(linalg.cho_factor(normal), (z.T @ moment).ravel()).reshape(terms, 24)
    tomorrow = z[-1] @ np.linalg.lstsq(z[:-1], z[1:], rcond=None)[0]
    return objective, design(to_u(at_x), to_v(at_years)) @ (tomorrow @ a)
