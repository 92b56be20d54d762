"""The simplest forecast of a volatility surface: that tomorrow's will be today's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from letfarb.errors import FitError
from letfarb.models.compiled import Floats, floats
from letfarb.models.smile.surface import Quotes, Surface, fit_surface

_ERROR = 0.01  # of each quote's log volatility


@dataclass(frozen=True)
class UnchangedResult:
    surface: Surface

    def forecast(self, moneyness: ArrayLike, years: ArrayLike) -> Floats:
        """Return today's volatilities at these points. They are NaN beyond the quotes."""
        x, tau = np.broadcast_arrays(moneyness, years)
        iv, inside = self.surface(floats(x), floats(tau))
        return np.where(inside, iv, np.nan).reshape(x.shape)


class Unchanged:
    """A smooth smile through each expiry of the last day, with total variance linear between expiries."""

    def fit(self, day: ArrayLike, moneyness: ArrayLike, years: ArrayLike, iv: ArrayLike) -> UnchangedResult:
        """Fit the last day of these quotes. It takes the arguments of `DSFM.fit`."""
        labels = np.asarray(day).ravel()
        x = floats(moneyness)
        tau = floats(years)
        y = floats(iv)
        rows = np.flatnonzero(labels == labels.max())
        rows = rows[np.lexsort((x[rows], tau[rows]))]
        alike = np.ones(len(rows), dtype=bool)
        surface = fit_surface(Quotes(x[rows], tau[rows], y[rows], np.full(len(rows), _ERROR), alike, alike))
        if surface is None:
            raise FitError("too few of the base's quotes agree on a smile")
        return UnchangedResult(surface)
