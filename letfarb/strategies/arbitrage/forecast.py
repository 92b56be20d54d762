"""Tomorrow's smile of the leveraged fund, forecast from a window of the base fund's options.

A forecast is a pure function of its window and the model settings, so it is computed once and kept.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from letfarb.errors import FitError, InputError
from letfarb.market.dates import to_date
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Floats, Ints, median
from letfarb.models.dsfm import DSFM, DSFMResult
from letfarb.models.unchanged import Unchanged
from letfarb.models.var import days_needed, var_forecast
from letfarb.settings import ModelSettings
from letfarb.strategies.arbitrage.points import Points, base_rows, expected_variance, scaled
from letfarb.strategies.arbitrage.window import SlidingWindow
from letfarb.strategies.findings import Skip
from letfarb.strategies.loading import Reference, refer

MODELS = {"dsfm": DSFM, "surface": Unchanged}
FARTHEST = 0.25  # a share of today's volatility
FARTHEST_UNCLEANED = 0.75  # at any one strike, since wild quotes shake the wings


@dataclass(frozen=True)
class Smile:
    """The target expiry on one day. ``rows`` index the leveraged fund's day, and all have a forecast."""

    day: int
    rows: Ints
    iv: Floats
    forecast: Floats
    fitted: Floats | None  # of the DSFM: today's surface, without the VAR step
    outside: int  # quotes beyond the window's range, which get no forecast


class Target(NamedTuple):
    """The leveraged fund's usable quotes of the expiry that is traded."""

    rows: Ints
    moneyness: Floats
    iv: Floats
    years: float


def _require_maturity(target: Target, shortest: float, longest: float) -> None:
    if not shortest <= target.years <= longest:
        raise FitError(
            "the target expiry lies outside the fitted maturities; change --maturity, --min-maturity or --max-maturity"
        )


def model_named(given: Any, folder: Path = Path()) -> Reference:
    model = refer("model", given, MODELS, folder)
    if not callable(getattr(model.target, "fit", None)):
        raise InputError(f"The model {model.name} needs a method fit(day, moneyness, years, iv).")
    return model


class Forecaster:
    """Forecasts for one pair of funds and one model. ``smiles`` holds those made so far, by day number."""

    def __init__(self, base: History, letf: History, settings: ModelSettings) -> None:
        self.model = model_named(settings.model)
        self.base, self.letf, self.settings = base, letf, settings.model_copy(update={"model": self.model})
        self._days_fitted = self.settings.days_fitted
        letf.share_rate(base)
        self.shared = shared_days(base, letf)
        self.days = self.shared[self._days_fitted - 1 :]  # those with a full window
        self.smiles: dict[int, Smile | Skip] = {}
        self._points: dict[tuple[int, float], Points] = {}
        self._targets: dict[int, Target] = {}
        self._window = SlidingWindow()
        needed = days_needed(settings.factors, settings.var_order if isinstance(settings.var_order, int) else 1)
        if self.model == "dsfm" and settings.window < needed:
            raise InputError(
                f"A window of {settings.window} days is too short for {settings.factors} factors: "
                f"use --window {needed} or more, or fewer --factors."
            )
        if settings.min_maturity >= settings.max_maturity or settings.min_moneyness >= settings.max_moneyness:
            raise InputError("min_maturity and min_moneyness must be below max_maturity and max_moneyness.")
        if not len(self.days):
            raise InputError(
                f"{base.symbol} ({base.span()}) and {letf.symbol} ({letf.span()}) share {len(self.shared)} usable "
                f"days, fewer than the window of {self._days_fitted}. Add data, shorten --window, or try "
                "--model surface."
            )

    def points(self, number: int, leverage: float | None = None) -> Points:
        """Scaled with that day's data alone, by default to the fund's leverage then. Empty without a calibration."""
        leverage = leverage or self.letf.underlying.fund_on(number).leverage
        if (number, leverage) not in self._points:
            day, settings = self.base.on(number), self.settings
            rows = base_rows(day, settings)
            try:
                variance = expected_variance(day, rows, settings.scaling, settings.seed)
            except FitError:
                variance = np.full(len(rows), np.nan)
            self._points[number, leverage] = scaled(day, rows, variance, self.letf.on(number), leverage)
        return self._points[number, leverage]

    def _points_of(self, window: Sequence[int]) -> list[Points]:
        leverage = self.letf.underlying.fund_on(window[-1]).leverage
        return [self.points(number, leverage) for number in window]

    @property
    def quotes_used(self) -> int:
        """In the windows of the forecasts so far, wherever those were made."""
        ends = self.shared.searchsorted(np.intersect1d(self.days, list(self.smiles)))
        used = np.unique(ends[:, None] - np.arange(self._days_fitted))
        return sum(len(self.points(number).iv) for number in self.shared[used].tolist())

    def window(self, number: int) -> list[int]:
        end = int(self.shared.searchsorted(number, "right"))
        return self.shared[end - self._days_fitted : end].tolist()

    def _new_model(self) -> Any:
        """One for each fit, so that none can remember a later day."""
        settings, target = self.settings, self.model.target
        if self.model == "dsfm":
            splines = settings.moneyness_splines, settings.maturity_splines
            return DSFM(settings.factors, splines=splines, penalty=settings.penalty)
        return target() if isinstance(target, type) else copy.deepcopy(target)

    def fit(self, window: Sequence[int]) -> Any:
        """The model of these days, taken in the order given."""
        if not len(self.points(window[-1]).iv):
            raise FitError(
                f"{self.base.symbol} has too few usable quotes within the fitted range; "
                "see letfarb inspect, or widen --min-maturity, --max-maturity and the moneyness limits"
            )
        if self.model == "dsfm":
            leverage = self.letf.underlying.fund_on(window[-1]).leverage
            return self._new_model().fit(*self._window.over(window, leverage, self.points))
        _, moneyness, years, iv = zip(*self._points_of(window), strict=True)  # copies, which it may keep or change
        order = np.arange(len(window)).repeat(list(map(len, iv)))
        return self._new_model().fit(order, np.concatenate(moneyness), np.concatenate(years), np.concatenate(iv))

    def target(self, number: int) -> Target:
        """The expiry nearest the wanted maturity."""
        if number not in self._targets:
            day = self.letf.on(number)
            rows = np.flatnonzero(day.usable & (day.mark > 0))
            if not len(rows):
                raise FitError(f"{self.letf.symbol} has no usable quote; see letfarb inspect")
            nearest = rows[abs(day.years[rows] - self.settings.maturity).argmin()]
            rows = rows[day.expiry[rows] == day.expiry[nearest]]
            self._targets[number] = Target(rows, np.log(day.strike[rows] / day.spot), day.iv[rows], day.years[nearest])
        return self._targets[number]

    def forecast(self, window: Sequence[int]) -> Smile | Skip:
        """For the last day of ``window``."""
        number = window[-1]
        try:
            target, fit = self.target(number), self.fit(window)
            if self.model == "dsfm":
                return self._by_dsfm(number, target, fit)
            return self._smile(number, target, self._by_any_model(window, target, fit))
        except (FitError, np.linalg.LinAlgError) as error:
            return Skip(number, str(error).rstrip("."))

    def _by_dsfm(self, number: int, target: Target, fit: DSFMResult) -> Smile:
        tomorrow = var_forecast(fit.loadings, self.settings.var_order)
        if not fit.converged:
            raise FitError("the fit did not converge; raise --penalty or use fewer --factors")
        _require_maturity(target, *fit.domain[1])
        functions = fit.functions(target.moneyness, target.years)
        forecast, fitted = (functions[:, 0] + functions[:, 1:] @ z for z in (tomorrow, fit.loadings[-1]))
        smile = self._smile(number, target, forecast, fitted)
        self._require_near(number, fit, forecast, fitted)
        return smile

    def _by_any_model(self, window: Sequence[int], target: Target, fit: Any) -> Floats:
        """NaN beyond the window's quotes, where any model would be guessing."""
        points = self._points_of(window)
        years, moneyness = np.concatenate([p.years for p in points]), np.concatenate([p.moneyness for p in points])
        _require_maturity(target, years.min(), years.max())
        if not callable(getattr(fit, "forecast", None)):
            raise InputError(f"{self.model.name}.fit must return an object with forecast(moneyness, years).")
        forecast = np.asarray(fit.forecast(target.moneyness.copy(), np.full(len(target.rows), target.years)), float)
        if forecast.shape not in ((), target.moneyness.shape):
            raise InputError(f"{self.model.name}'s forecast must give one volatility for each moneyness.")
        inside = (moneyness.min() <= target.moneyness) & (target.moneyness <= moneyness.max())
        return np.where(inside & np.isfinite(forecast), forecast, np.nan)

    @staticmethod
    def _smile(number: int, target: Target, forecast: Floats, fitted: Floats | None = None) -> Smile:
        known = forecast > 0
        if not known.any():
            raise FitError(
                "no strike lies inside the fitted range; check --leverage, or widen --min-moneyness and --max-moneyness"
            )
        return Smile(
            day=number,
            rows=target.rows[known],
            iv=target.iv[known],
            forecast=forecast[known],
            fitted=None if fitted is None else fitted[known],
            outside=int((~known).sum()),
        )

    def _require_near(self, number: int, fit: DSFMResult, forecast: Floats, fitted: Floats) -> None:
        """Volatility does not move so far overnight that a model could foresee it. Such a forecast is a fault."""
        today = self.points(number)
        misfit = median(abs(fit.surface(today.moneyness, today.years) / today.iv - 1))
        moves = abs(forecast / fitted - 1)[np.isfinite(forecast)]
        farthest = FARTHEST if self.base.underlying.clean else FARTHEST_UNCLEANED
        if misfit > FARTHEST or median(moves) > FARTHEST or moves.max() > farthest:
            raise FitError("the forecast is far from today's surface; lengthen --window or use fewer --factors")

    def smile(self, number: int) -> Smile | Skip:
        """The forecast made on a day from its own window."""
        if number not in self.smiles:
            if number in self.days:
                self.smiles[number] = self.forecast(self.window(number))
            else:
                self.smiles[number] = Skip(
                    number, f"not a usable day of both {self.base.symbol} and {self.letf.symbol}"
                )
        return self.smiles[number]

    def span(self, start: int, end: int) -> tuple[int, int]:
        """The first day from ``start`` with a full window, and the last shared day, on which all is unwound."""
        last = int(self.shared[self.shared <= end].max(initial=0)) or end
        days = self.days[(self.days >= start) & (self.days < last)]
        if not len(days):
            raise InputError(
                f"No day is left to trade on: the first full window ends on {to_date(self.days[0])}, and the run "
                f"ends on {to_date(last)}. Add data, shorten --window, or widen --start and --end."
            )
        return int(days[0]), last
