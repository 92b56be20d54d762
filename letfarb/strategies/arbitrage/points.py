"""A day's options as points of a volatility surface, moved from one fund's scale to another's."""

from typing import NamedTuple

import numpy as np

from letfarb.market.day import Day
from letfarb.models.compiled import Floats, Ints, run_starts
from letfarb.models.heston import Heston
from letfarb.models.pricing import black_scholes
from letfarb.models.scaling import scale_moneyness
from letfarb.settings import ModelSettings

_CALIBRATION_QUOTES = 300
_PATHS = 20_000


class Points(NamedTuple):
    """A day's base options on the leveraged fund's scale: their rows, log-moneyness, years and volatility."""

    rows: Ints
    moneyness: Floats
    years: Floats
    iv: Floats


def base_rows(day: Day, settings: ModelSettings) -> Ints:
    """The rows that the model is fitted to."""
    ratio = day.strike / day.spot
    wanted = day.usable & (day.years > 0) & (day.years >= settings.min_maturity) & (day.years <= settings.max_maturity)
    wanted &= (ratio >= settings.min_moneyness) & (ratio <= settings.max_moneyness)
    if settings.fit_on in ("calls", "puts"):
        wanted &= day.is_call == (settings.fit_on == "calls")
    return day.out_of_the_money(np.flatnonzero(wanted)) if settings.fit_on == "otm" else np.flatnonzero(wanted)


def calibrate(day: Day, rows: Ints) -> Heston:
    """Heston's model for these rows alone, from the European prices that their volatilities imply."""
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _CALIBRATION_QUOTES)).round().astype(int)]
    terms = (
        day.spot,
        day.strike[rows],
        day.years[rows],
        day.pricer.rate[rows],
        day.pricer.carry[rows],
        day.is_call[rows],
    )
    return Heston.calibrate(black_scholes(day.iv[rows], *terms), *terms)


def expected_variance(day: Day, rows: Ints, scaling: str, seed: int, model: Heston | None = None) -> Floats:
    """For each row, the fund's expected variance to expiry given that it ends at the strike."""
    variance, expiry = np.empty(len(rows)), day.expiry[rows]
    if scaling != "average" and model is None:
        model = calibrate(day, rows)
    for same in (expiry == one for one in set(expiry[run_starts(expiry)[:-1]].tolist())):
        part = rows[same]
        years = day.years[part[0]]
        if model is None or scaling == "average":
            variance[same] = day.iv[part].mean() ** 2 * years
        else:
            method = "fourier" if scaling == "heston" else "monte-carlo"
            x, carry = np.log(day.strike[part] / day.spot), day.pricer.rate[part[0]] - day.pricer.carry[part[0]]
            variance[same] = model.conditional_variance(x, years, method, carry=carry, paths=_PATHS, seed=seed)
    return variance


def scaled(day: Day, rows: Ints, variance: Floats, onto: Day, leverage: float | None = None) -> Points:
    """Those rows as points of the smile of ``onto``, another fund on the same index.

    ``leverage`` replaces the multiple that the other fund had on that day.
    """
    years, rate, leverage = day.years[rows], day.pricer.rate[rows], leverage or onto.fund.leverage
    moneyness = scale_moneyness(
        np.log(day.strike[rows] / day.spot),
        years,
        variance,
        leverage=leverage,
        base_leverage=day.fund.leverage,
        rate=rate,
        carry=rate - onto.curve.growth(years) / years if onto.curve.implied else onto.curve.carry(years),
        base_carry=day.pricer.carry[rows],
    )
    known, level = np.isfinite(moneyness), abs(leverage / day.fund.leverage)
    return Points(rows[known], moneyness[known], years[known], level * day.iv[rows][known])
