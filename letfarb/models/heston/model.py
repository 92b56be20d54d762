"""The Heston model: prices, calibration, and expected variance given the terminal price."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from letfarb.errors import FitError, InputError, suggest
from letfarb.models.compiled import Floats, Ints, broadcast
from letfarb.models.heston import fourier, montecarlo
from letfarb.models.pricing.implied import implied_vol

# The bounds of a calibration, on kappa, theta, sigma, v0 and rho.
_LOWER = (0.05, 1e-4, 0.01, 1e-4, -0.98)
_UPPER = (20.0, 4.0, 5.0, 4.0, 0.98)


class _Quotes:
    """Options sorted into runs of one maturity, in the units of the Fourier kernel."""

    def __init__(self, spot: Floats, strike: Floats, years: Floats, rate: Floats, carry: Floats, call: Floats) -> None:
        if not ((spot > 0) & (strike > 0) & (years > 0) & np.isfinite(rate + carry)).all():
            raise InputError("Heston prices need a positive spot, strike and time to expiry, and finite rates.")
        self._order = np.argsort(years, kind="stable")
        self._asset = spot * np.exp(-carry * years)
        cash = strike * np.exp(-rate * years)
        sign = 2 * call - 1
        self._intrinsic = np.maximum(sign * (self._asset - cash), 0)
        self._x = np.log(cash / self._asset)[self._order]
        self._years = years[self._order]
        self._starts: Ints = np.append(np.unique(self._years, return_index=True)[1], len(years))

    def prices(self, model: fourier.Model, digits: float) -> Floats:
        """Price them under that model, in their original order, to about so many digits."""
        values = np.empty(len(self._x))
        values[self._order] = fourier.time_values(model, self._x, self._years, self._starts, digits)
        return self._intrinsic + self._asset * values


@dataclass(frozen=True)
class Heston:
    r"""Heston's stochastic volatility model under the risk-neutral measure.

    .. math::

        dS = (r - c) S dt + \sqrt{V} S dW_S, \quad
        dV = \kappa (\theta - V) dt + \sigma \sqrt{V} dW_V, \quad dW_S dW_V = \rho dt

    Feller's condition need not hold.

    Parameters
    ----------
    kappa, theta
        The speed at which the variance returns to its long-run level, and that level.
    sigma, v0
        The volatility of the variance, and today's variance.
    rho
        The correlation of the two shocks.

    Examples
    --------
    >>> from letfarb import models
    >>> model = models.Heston(kappa=2, theta=0.04, sigma=0.01, v0=0.04, rho=0)  # all but Black and Scholes at 20%
    >>> float(model.price(100, 100, 1, 0.05, 0, True).round(2))
    10.45
    """

    kappa: float
    theta: float
    sigma: float
    v0: float
    rho: float

    def __post_init__(self) -> None:
        if not (self.kappa > 0 and self.theta > 0 and self.sigma >= 0 and self.v0 >= 0 and abs(self.rho) <= 1):
            raise InputError(f"Expected kappa, theta > 0, sigma, v0 >= 0 and rho from -1 to 1; got {self}.")

    @property
    def _model(self) -> fourier.Model:
        return float(self.kappa), float(self.theta), float(self.sigma), float(self.v0), float(self.rho)

    def leveraged(self, leverage: float) -> "Heston":
        """The model of a continuously rebalanced fund on this asset, which is Heston's again."""
        square = leverage**2
        sign = 1 if leverage > 0 else -1
        return Heston(self.kappa, square * self.theta, abs(leverage) * self.sigma, square * self.v0, sign * self.rho)

    def price(
        self,
        spot: ArrayLike,
        strike: ArrayLike,
        years: ArrayLike,
        rate: ArrayLike = 0.0,
        dividend_yield: ArrayLike = 0.0,
        is_call: ArrayLike = True,
    ) -> Floats:
        """European option prices, by the characteristic function."""
        shape, arrays = broadcast(spot, strike, years, rate, dividend_yield, is_call)
        return _Quotes(*arrays).prices(self._model, 11.0).reshape(shape)

    def conditional_variance(
        self,
        log_moneyness: ArrayLike,
        years: float,
        method: str = "fourier",
        *,
        carry: float = 0.0,
        paths: int = 200_000,
        seed: int = 0,
    ) -> Floats:
        r""":math:`E[\int_0^\tau V dt \mid \log(S_\tau / S_0) = x]`, not annualised.

        Parameters
        ----------
        method
            "fourier" for one integral, or "monte-carlo" for the paper's binned simulation with
            polynomial smoothing, which is held flat beyond the central 99.8% of its ``paths``.
        carry
            The drift :math:`r - c`.
        """
        shape, (x,) = broadcast(np.asarray(log_moneyness) - carry * years)
        if not (years > 0 and np.isfinite(x).all()):
            raise InputError("The conditional variance needs a positive time to expiry and finite moneyness.")
        if method == "monte-carlo":
            return montecarlo.conditional_variance(self._model, x, float(years), paths, seed).reshape(shape)
        if method != "fourier":
            raise InputError(f"Unknown method '{method}'. {suggest(method, ['fourier', 'monte-carlo'])}")
        values = fourier.conditional_variance(self._model, x, float(years))
        lost = np.isnan(values)
        if lost.any() and not lost.all():  # the density underflowed there: hold the curve
            order = np.argsort(x[~lost])
            values[lost] = np.interp(x[lost], x[~lost][order], values[~lost][order])
        return values.reshape(shape)

    @classmethod
    def calibrate(
        cls,
        price: ArrayLike,
        spot: ArrayLike,
        strike: ArrayLike,
        years: ArrayLike,
        rate: ArrayLike = 0.0,
        dividend_yield: ArrayLike = 0.0,
        is_call: ArrayLike = True,
    ) -> "Heston":
        """The parameters that minimise the squared errors of one day's European prices.

        The search starts from a point that depends on these quotes alone.
        """
        from scipy.optimize import least_squares

        _, (observed, *terms) = broadcast(price, spot, strike, years, rate, dividend_yield, is_call)
        spots, strikes = terms[:2]
        vols = implied_vol(observed, *terms)
        if np.isfinite(vols).sum() < 5 or not np.isfinite(observed).all():
            raise FitError("Heston calibration needs finite prices, five or more of them within arbitrage bounds.")
        quotes = _Quotes(*terms)

        # Start from the volatility of the five quotes nearest the money.
        distance = np.where(np.isnan(vols), np.inf, abs(np.log(strikes / spots)))
        central = np.argsort(distance)[:5]
        level = float(np.median(vols[central]))
        start = np.clip([2.0, level**2, 2.5 * level, level**2, -0.5], _LOWER, _UPPER)

        def errors(parameters: Floats) -> Floats:
            kappa, theta, sigma, v0, rho = parameters
            prices = quotes.prices((kappa, theta, sigma, v0, rho), digits=8.0)
            return (prices - observed) * (100 / spots)

        fit = least_squares(
            errors, start, bounds=(_LOWER, _UPPER), x_scale=abs(start), diff_step=1e-5, ftol=1e-6, max_nfev=60
        )
        return cls(*map(float, fit.x))


def parameters_of(model: Heston) -> fourier.Model:
    """Return a model's parameters as the kernels take them."""
    return model._model
