"""The range of volatilities that is ordinary for each quote, from how the pair's gaps lay on earlier days.

A gap is the log of a quote's volatility over its fair one. Much of it is the same every day, being the scaling's error
or a lasting premium. So the range is centred on the usual gap, and is as wide as the gap has varied.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from letfarb.models.compiled import Floats
from letfarb.strategies.arbitrage.offers.valuation import Valuation

MEMORY = 40  # earlier days
WIDTH = 2.0  # standard deviations on each side
_UNKNOWN = 0.05  # a gap's standard deviation when there is no earlier day
_LEAST = 0.015  # the least that it is ever taken to be
_MAD_TO_DEVIATION = 1.4826  # a normal variable's standard deviation over its median absolute deviation

# Gaps are kept on a grid of these two axes, and smoothed onto it by a Gaussian kernel.
_DEVIATIONS = np.linspace(-4, 4, 33)
_LOG_YEARS = np.linspace(-5.4, 1.2, 23)
_DEVIATIONS_BANDWIDTH = 0.3
_LOG_YEARS_BANDWIDTH = 0.4
_ENOUGH = 0.5  # the kernel's weight, in quotes, from which a day speaks for a point of the grid


class Profile(NamedTuple):
    """One day's gaps about each point of the grid. NaN where it had no quotes."""

    mean: Floats
    variance: Floats


class Range(NamedTuple):
    """Volatilities for each of the fund's rows, and how many earlier days they rest on."""

    low: Floats
    usual: Floats
    high: Floats
    days: int


def _kernel(values: Floats, axis: Floats, bandwidth: float) -> Floats:
    """The weight of each value (a column) at each point of an axis (a row)."""
    return np.exp(-0.5 * ((values - axis[:, None]) / bandwidth) ** 2)


def profile(today: Valuation) -> Profile:
    """Smooth the gaps of the day's sound quotes out of the money onto the grid."""
    fund = today.fund
    rows = fund.out_of_the_money(np.flatnonzero(fund.usable & (today.fair_iv > 0) & (fund.iv > 0)))
    gap = np.log(fund.iv[rows] / today.fair_iv[rows])
    across = _kernel(today.deviations[rows], _DEVIATIONS, _DEVIATIONS_BANDWIDTH)
    along = _kernel(np.log(fund.years[rows]), _LOG_YEARS, _LOG_YEARS_BANDWIDTH)
    weight, total, squares = (across * gap**power @ along.T for power in range(3))
    weight = np.where(weight >= _ENOUGH, weight, np.nan)
    mean = total / weight
    return Profile(mean, np.maximum(squares / weight - mean**2, 0))


def _median(days: Floats) -> Floats:
    """The median over the days at each point of the grid, leaving out NaN. It is zero where all are NaN."""
    ordered = np.sort(days, axis=0)  # which puts NaN last
    count = np.isfinite(days).sum(axis=0)[None]
    lower = np.take_along_axis(ordered, np.maximum((count - 1) // 2, 0), 0)[0]
    upper = np.take_along_axis(ordered, count // 2, 0)[0]
    return np.nan_to_num((lower + upper) / 2)


def _usual_gaps(earlier: Sequence[Profile]) -> tuple[Floats, Floats]:
    """The usual gap at each point of the grid, and its standard deviation.

    Medians over the days keep a gap that came and went from widening the range.
    """
    means = np.array([day.mean for day in earlier])
    usual = _median(means)
    within_a_day = _median(np.array([day.variance for day in earlier]))
    between_days = (_MAD_TO_DEVIATION * _median(abs(means - usual))) ** 2
    for_lack_of_days = _UNKNOWN**2 / (1 + np.isfinite(means).sum(axis=0)) ** 1.5
    return usual, (within_a_day + between_days + for_lack_of_days) ** 0.5


def _at_each_row(today: Valuation, *grids: Floats) -> list[Floats]:
    """Read these grids at each of the fund's rows, by linear interpolation."""
    from scipy.ndimage import map_coordinates

    log_years = np.log(np.maximum(today.fund.years, 1e-9))
    across = np.interp(np.nan_to_num(today.deviations), _DEVIATIONS, range(len(_DEVIATIONS)))
    along = np.interp(log_years, _LOG_YEARS, range(len(_LOG_YEARS)))
    return [map_coordinates(grid, [across, along], order=1, mode="nearest") for grid in grids]


def fair_range(today: Valuation, earlier: Sequence[Profile]) -> Range:
    """The range of each of today's quotes, given the profiles of earlier days."""
    if earlier:
        usual, deviation = _at_each_row(today, *_usual_gaps(earlier))
    else:
        usual = np.zeros(len(today.fund))
        deviation = np.full(len(today.fund), _UNKNOWN)
    reach = WIDTH * np.maximum(deviation, _LEAST)
    return Range(
        low=today.fair_iv * np.exp(usual - reach),
        usual=today.fair_iv * np.exp(usual),
        high=today.fair_iv * np.exp(usual + reach),
        days=len(earlier),
    )
