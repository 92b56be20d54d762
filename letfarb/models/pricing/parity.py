"""Forwards and the interest rate, from calls and puts of one strike.

Less their early-exercise premiums, a call and a put satisfy C - P = (F - K) exp(-rT). So each pair implies a
forward, and the pairs of an expiry vote on it. Stale pairs are outvoted, and so are whole expiries.

``growth`` is the log of forward over spot throughout. ``pairs`` has a row for each, in order of expiry: its years,
strike, call price, put price, and the sum of the two half-spreads.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from letfarb.models.cholesky import factorise, substitute
from letfarb.models.compiled import Floats, Ints, kernel, median, part, run_starts
from letfarb.models.pricing.american import prices_kernel
from letfarb.models.pricing.dividends import NO_DIVIDENDS, drops
from letfarb.models.pricing.european import european
from letfarb.models.pricing.implied import european_vol

FEWEST_PAIRS = 5  # that must agree, over all of a day's expiries
_NEAREST = 10  # the pairs of an expiry that vote on its forward
_VOL_NOISE = 0.04  # a pair's tolerance is its spread, plus this share of its time value
_CUTOFF = 2.5  # tolerances beyond which a pair does not count
_MID_ERROR = 0.4  # of a sound pair's mids, in tolerances
_RATES = (0.02, 0.04, 0.06, 0.08)  # the search begins on these, and ends within an eighth of a point
# How far growth may stray from a steady carry in a year.
_WANDER_OF_SHARES, _WANDER_OF_AN_INDEX, _WANDER_OF_FUTURES = 0.015, 0.1, 1.0
_LONG_AFTER = 5  # times as far off as the last ex-date
_RATE_EXPIRIES, _RATE_PAIRS, _RATE_YEARS = 4, 12, 0.1


class Asset(NamedTuple):
    """What the options are on. They may be exercised ``early``, or follow ``futures`` that owe little to the spot."""

    spot: float
    early: bool
    futures: bool
    dividends: Floats


class Votes(NamedTuple):
    """For each expiry: its growth, the standard error of that, the pairs that agree on it, and their misfit."""

    growth: Floats
    error: Floats
    agreeing: Floats
    misfit: Floats


@part
def _agreement(distance: float) -> float:
    """Tukey's weight, for a distance in tolerances."""
    return (1 - (distance / _CUTOFF) ** 2) ** 2 if abs(distance) < _CUTOFF else 0.0


@part
def _consensus(growth: Floats, tolerance: Floats, plausible: float) -> tuple[float, float, float, float]:
    """The growth, its standard error, the pairs that agree, and their misfit. A growth far beyond ``plausible`` needs
    more votes to win.
    """
    centre, best = 0.0, 0.0
    for i in range(len(growth)):
        votes = 0.0
        for j in range(len(growth)):
            votes += _agreement((growth[j] - growth[i]) / math.sqrt(tolerance[i] ** 2 + tolerance[j] ** 2))
        votes /= 1 + (growth[i] / plausible) ** 2
        if votes > best:
            centre, best = growth[i], votes
    precision = agreeing = misfit = 0.0
    for _ in range(3):
        precision = agreeing = misfit = pull = 0.0
        for i in range(len(growth)):
            weight = _agreement((growth[i] - centre) / tolerance[i])
            misfit += (1 - weight * math.sqrt(weight)) * _CUTOFF**2 / 3
            if weight > 0:
                agreeing += 1
                precision += weight / tolerance[i] ** 2
                pull += weight / tolerance[i] ** 2 * (growth[i] - centre)
        centre += pull / precision if agreeing else 0.0
    return centre, _MID_ERROR / math.sqrt(precision), agreeing, misfit / _MID_ERROR**2


@kernel
def _vote(pairs: Floats, maturities: Floats, rates: Floats, spot: float, early: bool, dividends: Floats) -> Floats:
    """A column for each of the ``maturities``, and a row for each figure of `_consensus`.

    The premiums depend on the forward, so the two are found in turns.
    """
    votes, end = np.zeros((4, len(maturities))), 0
    for expiry in range(len(maturities)):
        first, years, rate = end, maturities[expiry], rates[expiry]
        while end < len(pairs) and pairs[end, 0] == years:
            end += 1
        count, discount, growth = end - first, math.exp(-rate * years), 0.0
        implied, tolerance = np.empty(count), np.empty(count)
        premiums, terms = np.zeros(2 * count), np.empty((6, 2 * count))  # the calls, then the puts
        vols, strikes, taus, rs, carries, signs = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]
        for turn in range(8 if count else 0):
            carry, before = rate - growth / years, growth
            if turn:
                for n in range(count):
                    strike, call, put = pairs[first + n, 1], pairs[first + n, 2], pairs[first + n, 3]
                    side, price = (1.0, call - premiums[n]) if call < put else (-1.0, put - premiums[count + n])
                    vol = european_vol(price, spot, strike, years, rate, carry, side)
                    for m in range(n, 2 * count, count):
                        vols[m], strikes[m], taus[m], rs[m], carries[m] = vol, strike, years, rate, carry
                        signs[m] = 1.0 if m < count else -1.0
                american = prices_kernel(vols, spot, strikes, taus, rs, carries, signs, early, dividends, True)
                for m in range(2 * count):
                    plain = european(spot, strikes[m], years, rate, carry, vols[m], signs[m])[0]
                    premiums[m] = american[m] - plain if vols[m] > 0 else 0.0
            for n in range(count):
                strike, call, put = pairs[first + n, 1], pairs[first + n, 2], pairs[first + n, 3]
                forward = strike + (call - premiums[n] - put + premiums[count + n]) / discount
                implied[n] = math.log(forward / spot) if forward > 0 else np.nan
                tolerance[n] = (pairs[first + n, 4] + _VOL_NOISE * min(call, put)) / (spot * discount)
            growth, error, agreeing, misfit = _consensus(implied, tolerance, 0.05 + 0.2 * years if early else 1.0)
            votes[0, expiry], votes[1, expiry], votes[2, expiry], votes[3, expiry] = growth, error, agreeing, misfit
            if not early or (turn and abs(growth - before) < 0.1 * error):
                break
    return votes


def vote(pairs: Floats, years: Floats, rates: Floats, asset: Asset) -> Votes:
    """What the pairs of each of these maturities say of its forward."""
    return Votes(*_vote(pairs, years, rates, asset.spot, asset.early, asset.dividends))


@kernel
def near_the_money(pairs: Floats, spot: float, futures: bool) -> Ints:
    """The rows that vote on each expiry's forward, nearest first. A future is where call and put cost the same."""
    rows, distances, first, end = np.empty(len(pairs), dtype=np.int64), np.empty(len(pairs)), 0, 0
    for row in range(len(pairs)):
        if row and pairs[row, 0] != pairs[row - 1, 0]:
            first = end
        place, distance = end, max(pairs[row, 1] / spot, spot / pairs[row, 1])
        if futures:
            distance = abs(pairs[row, 2] - pairs[row, 3])
        while place > first and distances[place - 1] > distance:
            rows[place], distances[place], place = rows[place - 1], distances[place - 1], place - 1
        rows[place], distances[place], end = row, distance, min(end + 1, first + _NEAREST)
    return rows[:end]


def _across_strikes(pairs: Floats) -> Floats:
    """For the rate: pairs spread over the strikes of a few of the longest expiries."""
    runs = [pairs[first:end] for first, end in pairwise(run_starts(pairs[:, 0]))]
    chosen = [pairs[:0]]
    for run in [run for run in runs if run[0, 0] >= _RATE_YEARS and len(run) >= FEWEST_PAIRS][-_RATE_EXPIRIES:]:
        call, put = run[:, 2], run[:, 3]
        run = run[np.minimum(call, put) > 0.02 * np.maximum(call, put)]
        chosen.append(run[np.linspace(0, len(run) - 1, min(len(run), _RATE_PAIRS)).astype(np.int64)])
    return np.concatenate(chosen)


def _nearest_cost(costs: dict[float, float], rate: float) -> float:
    """The cost of the rate nearest this one, among those that were tried."""
    return costs[min(costs, key=lambda tried: abs(tried - rate))]


def implied_rate(pairs: Floats, asset: Asset) -> float | None:
    """The one rate at which the pairs agree best across strikes. None without an expiry long enough to show it.

    Where spreads are too wide to tell, it leans on the forwards: a fund's seldom grow faster than the rate, nor
    very much slower.
    """
    pairs = _across_strikes(pairs)
    if len(pairs) < FEWEST_PAIRS:
        return None
    years = pairs[run_starts(pairs[:, 0])[:-1], 0]
    if len(asset.dividends) and _LONG_AFTER * asset.dividends[-1, 0] < years[0]:
        # Options this long are seldom exercised before the dividends, and are far quicker to price without them.
        asset = asset._replace(spot=asset.spot - asset.dividends[:, 1].sum(), dividends=NO_DIVIDENDS)
    paid = drops(asset.spot, years, asset.dividends)

    def cost(rate: float) -> float:
        growth, _, _, misfit = vote(pairs, years, np.full(len(years), rate), asset)
        carry = rate - median((growth + paid) / years)
        surprise = math.log1p((carry / (0.015 if carry > 0 else 0.003)) ** 2) if asset.early else 0.0
        return float(misfit.sum()) + 3 * surprise

    costs = {rate: cost(rate) for rate in _RATES}
    if min(costs, key=costs.__getitem__) == _RATES[0]:
        costs[0.0] = cost(0.0)  # the slowest to try, since puts then need the lattice
    best, step = min(costs, key=costs.__getitem__), _RATES[0]
    for _ in range(3):
        step /= 2
        # The likelier side comes first. If it is better, the other need not be tried.
        sides = sorted((-step, step), key=lambda side: _nearest_cost(costs, best + 2 * side))
        for rate in (best + side for side in sides if best + side > 0):
            costs[rate] = cost(rate)
            if costs[rate] < costs[best]:
                break
        best = min(costs, key=costs.__getitem__)
    return best


@part
def _covariance(years: float, other: float, wander: float) -> float:
    """Of growth at two maturities: a spot quoted at another moment, a steady carry, and irregular payments."""
    return 0.004**2 + 0.1**2 * years * other + wander**2 * min(years, other)


@kernel
def _join(years: Floats, growth: Floats, error: Floats, agreeing: Floats, wander: float) -> tuple[Floats, int]:
    """The Gaussian process's mean, and the expiry that the others contradict most if it is beyond belief, or -1.

    An expiry on which no pairs agree is left out, by a row and column of zeros.
    """
    size = len(years)
    factor, weights, column, joined = np.zeros((size, size)), np.empty(size), np.empty(size), np.zeros(size)
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = _covariance(years[i], years[j], wander) if agreeing[i] and agreeing[j] else 0.0
        lone = 0.005 if agreeing[i] < 3 else 0.0  # one or two pairs may well be stale together
        factor[i, i] += error[i] * error[i] + lone * lone if agreeing[i] else 0.0
        weights[i] = growth[i] if agreeing[i] else 0.0
    factorise(factor, size)
    substitute(factor, weights, size)
    outlier, worst = -1, 1.0
    for i in range(size):
        for j in range(size):
            joined[i] += _covariance(years[i], years[j], wander) * weights[j]
            column[j] = i == j
        substitute(factor, column, size)
        miss = abs(weights[i]) / column[i]  # against the forecast from the others
        excess = miss / (3 / math.sqrt(column[i]) + 0.001 * agreeing[i] * math.sqrt(agreeing[i]))
        if excess > worst:
            outlier, worst = i, excess
    return joined, outlier


def implied_growth(votes: Votes, years: Floats, asset: Asset) -> Floats | None:
    """The growth at the ``years`` that were voted on, or None if too few pairs agree.

    Expiries are joined by a Gaussian process, each weighing by its precision. So a liquid one keeps its own
    forward, and a thin one takes its neighbours'.
    """
    growth, error, agreeing, _ = votes
    paid = drops(asset.spot, years, asset.dividends)
    wander = _WANDER_OF_SHARES if asset.early else _WANDER_OF_AN_INDEX
    if asset.futures:
        wander = _WANDER_OF_FUTURES
    while agreeing.sum() >= FEWEST_PAIRS:
        joined, outlier = _join(years, growth + paid, error, agreeing, wander)
        if outlier < 0 or not asset.early:
            return joined - paid
        agreeing[outlier] = 0
    return None
