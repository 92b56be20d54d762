"""Cash dividends that no file lists, as far as one day's calls and puts show them.

A call in the money is exercised before a dividend, and a put keeps it. So under a steady carry, the pairs of an expiry
just after one imply forwards that fall with the strike. The cost of borrowing, or a spot from another moment, lowers
them all alike. Where the pairs do agree, a steady carry prices them as well as a dividend would, and none is sought.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from letfarb.models.compiled import Floats
from letfarb.models.pricing.dividends import drops
from letfarb.models.pricing.parity import FEWEST_PAIRS, Asset, Votes, vote

_DAY = 1 / 365
_HORIZON = 0.2  # years. Beyond it, a dividend is small beside an option's time value
_SHORTFALL = 0.001  # in the log of a forward, below which none is sought
_DISAGREEMENT = 15.0  # the misfit of an expiry's pairs that calls for an explanation
_EXPLAINED = 0.25  # the share of that misfit which a dividend may leave
_TURNS = 4


class _Trial(NamedTuple):
    """An asset with one more dividend, and the misfit of an expiry's pairs on that footing."""

    misfit: float
    asset: Asset


def _with_dividend(asset: Asset, time: float, cash: float) -> Asset:
    dividends = np.vstack([asset.dividends, [time, cash]])
    return asset._replace(dividends=dividends[dividends[:, 0].argsort()])


def _best_dividend(
    pairs: Floats, rate: float, asset: Asset, days: int, expected: float, shortfall: float, misfit: float
) -> Asset | None:
    """The asset with the dividend, in the last ``days`` of one expiry, that reconciles its pairs. None if none does.

    ``expected`` is the expiry's growth without any dividend, and ``shortfall`` how far the pairs seemed to miss it.
    """
    years = pairs[:1, 0].copy()
    rates = np.array([rate])

    @cache
    def trial(days_before: int) -> _Trial:
        # The calls hide a part of the dividend, so its size is found in turns.
        cash = 1.5 * shortfall * asset.spot
        for _ in range(_TURNS):
            tried = _with_dividend(asset, years.item() - days_before * _DAY, cash)
            votes = vote(pairs, years, rates, tried)
            cash += (expected - votes.growth.item() - drops(asset.spot, years, tried.dividends).item()) * asset.spot
            if not 0 < cash < 0.5 * asset.spot:
                return _Trial(np.inf, asset)
        return _Trial(votes.misfit.item(), tried)

    def best_of(*places: int) -> int:
        return min((place for place in places if 0 <= place < days), key=lambda place: trial(place).misfit)

    # Try three dates, and unless none helps, halve the step about the best.
    step = max(days // 3, 1)
    best = best_of(0, step, 2 * step)
    if trial(best).misfit > 0.8 * misfit:
        return None
    while step > 1:
        step = (step + 1) // 2
        best = best_of(best, best - step, best + step)
    found = trial(best)
    return found.asset if found.misfit < _EXPLAINED * misfit else None


def with_shown_dividends(pairs: Floats, years: Floats, rates: Floats, asset: Asset) -> tuple[Asset, Votes]:
    """The asset with any dividends that the pairs show besides its own, and their votes on that footing."""
    votes = vote(pairs, years, rates, asset)
    if not asset.early:
        return asset, votes
    # The growth of the last sound expiry, without its dividends. At first it is the spot's.
    last_years = 0.0
    last_growth = 0.0
    paid = drops(asset.spot, years, asset.dividends)
    for n in range(years.searchsorted(_HORIZON)):
        expected = last_growth + rates[n] * (years[n] - last_years)
        shortfall = expected - votes.growth[n] - paid[n]
        if shortfall > _SHORTFALL and votes.misfit[n] > _DISAGREEMENT:
            own = pairs[pairs[:, 0] == years[n]]
            days = max(round((years[n] - last_years) / _DAY), 1)
            found = None
            if len(own) >= FEWEST_PAIRS:
                found = _best_dividend(own, rates[n], asset, days, expected, shortfall, votes.misfit[n])
            if found is not None:
                asset = found
                votes = vote(pairs, years, rates, asset)
                paid = drops(asset.spot, years, asset.dividends)
        if votes.agreeing[n] >= FEWEST_PAIRS:
            last_years = years[n]
            last_growth = votes.growth[n] + paid[n]
    return asset, votes
