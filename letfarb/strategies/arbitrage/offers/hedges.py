"""The base's options that offset the vega of a fund's.

When the base's volatility rises a point, that of a fund of leverage k rises |k| points. So a hedge needs |k| times
the vega.
"""

import math
from typing import NamedTuple

import numpy as np

from letfarb.market.day import Day
from letfarb.models.compiled import Floats, Ints
from letfarb.strategies.arbitrage.offers.valuation import Valuation, multipliers

_FARTHEST = math.log(2)  # between the two options' times to expiry
_MISMATCH = 0.15  # the share of the vega that whole contracts may miss by
_LARGEST_LOT = 100
LEAST_RATIO = 1 / (1 + _MISMATCH) / _LARGEST_LOT  # below it, one of the base's is too much for any lot
_DEEPEST = 0.6  # the delta of a hedge


class Hedges(NamedTuple):
    """For each of the fund's rows: the base's row, or -1; how many for one; and the shares that hedge both.

    The shares are the fund's, for one of its options bought and the base's sold.
    """

    row: Ints
    ratio: Floats
    shares: Floats


def _candidates(base: Day) -> Ints:
    rows = base.out_of_the_money(np.flatnonzero(base.usable & (base.mark > 0) & (base.iv > 0)))
    return rows[np.argsort(base.strike[rows], kind="stable")]


def _vegas(day: Day, rows: Ints) -> Floats:
    return day.greeks(rows).vega * multipliers(day)[rows]


def _facing(today: Valuation, ours: Ints, theirs: Ints) -> Ints:
    """Near the money, of each strike's call and put the one whose delta offsets our option's. That saves shares."""
    base, twin = today.base, today.base.put_of.copy()
    calls = np.flatnonzero(twin >= 0)
    twin[twin[calls]] = calls
    other = np.where(twin[theirs] >= 0, twin[theirs], theirs)
    sound = base.usable[other] & (base.iv[other] > 0) & (abs(base.greeks(other).delta) <= _DEEPEST)
    return np.where(sound & (base.sign[theirs] * today.fund.sign[ours] * today.leverage < 0), other, theirs)


def hedges(today: Valuation) -> Hedges:
    """Each is of the nearest expiry, and at the point of the base's smile that values the option."""
    base, fund, candidates = today.base, today.fund, _candidates(today.base)
    found, maturities = np.full(len(fund), -1), np.unique(base.years[candidates])
    wanted = np.flatnonzero(np.isfinite(today.on_base) & (fund.iv > 0))
    for years in np.unique(fund.years[wanted]) if len(maturities) else ():
        nearest = maturities[abs(np.log(maturities / years)).argmin()]
        if abs(math.log(nearest / years)) <= _FARTHEST:
            ours, theirs = wanted[fund.years[wanted] == years], candidates[base.years[candidates] == nearest]
            place = np.interp(today.on_base[ours], base.pricer.moneyness[theirs], range(len(theirs)))
            found[ours] = theirs[np.rint(place).astype(int)]
    ours, (ratio, shares) = np.flatnonzero(found >= 0), np.full((2, len(fund)), np.nan)
    theirs = found[ours] = _facing(today, ours, found[ours])
    ratio[ours] = abs(today.leverage) * _vegas(fund, ours) / _vegas(base, theirs)
    sold = ratio[ours] * base.greeks(theirs).delta * multipliers(base)[theirs]
    shares[ours] = today.shares_for(sold) - fund.greeks(ours).delta * multipliers(fund)[ours]
    return Hedges(found, ratio, shares)


def _miss(needed: np.ndarray) -> Floats:
    """The share by which the nearest whole number of contracts, and at least one, misses."""
    return abs(np.maximum(np.rint(needed), 1) / needed - 1)


def lot(ratio: float) -> tuple[int, int]:
    """The fewest of the fund's contracts that whole ones of the base hedge well, and how many of those."""
    misses = _miss(ratio * np.arange(1, _LARGEST_LOT + 1))
    count = 1 + int(np.maximum(misses, _MISMATCH).argmin())
    return count, max(round(count * ratio), 1)


def whole_hedge(today: Valuation, row: int, contracts: int, ideal: int) -> tuple[int, int] | None:
    """For a given size: the base's row nearest the ``ideal`` one of which whole contracts fit, and how many.

    One contract of a dear base may have far too much vega, and one farther out of the money has less.
    """
    base, rows = today.base, _candidates(today.base)
    rows = rows[base.years[rows] == base.years[ideal]]
    rows = _facing(today, np.array([row]), rows[np.argsort(abs(base.strike[rows] - base.strike[ideal]), kind="stable")])
    needed = contracts * abs(today.leverage) * _vegas(today.fund, np.array([row])) / _vegas(base, rows)
    best = int(np.maximum(_miss(needed), _MISMATCH).argmin())
    return (int(rows[best]), max(round(needed[best]), 1)) if _miss(needed)[best] < 1 else None
