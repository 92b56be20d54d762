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
_WANDER_OF_SHARES = 0.015
_WANDER_OF_AN_INDEX = 0.1
_WANDER_OF_FUTURES = 1.0
_LONG_AFTER = 5  # times as far off as the last ex-date
# The rate is read from so many of the longest expiries, so many pairs of each, and none shorter than so many years.
_RATE_EXPIRIES = 4
_RATE_PAIRS = 12
_RATE_YEARS = 0.1
_YEARS, _STRIKE, _CALL, _PUT, _SPREAD = range(5)  # the columns of ``pairs``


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
    """Tukey's weight for a distance d in tolerances: (1 - (d / cutoff)²)², and zero beyond the cut-off."""
    if abs(distance) < _CUTOFF:
        return (1 - (distance / _CUTOFF) ** 2) ** 2
    return 0.0


@part
def _consensus(growth: Floats, tolerance: Floats, plausible: float) -> tuple[float, float, float, float]:
    """Return the growth that an expiry's pairs agree on, its standard error, how many agree, and their misfit."""
    # Start from the pair that most others agree with. A growth far beyond ``plausible`` needs more votes to win.
    centre = 0.0
    best = 0.0
    for i in range(len(growth)):
        votes = 0.0
        for j in range(len(growth)):
            votes += _agreement((growth[j] - growth[i]) / math.sqrt(tolerance[i] ** 2 + tolerance[j] ** 2))
        votes /= 1 + (growth[i] / plausible) ** 2
        if votes > best:
            centre = growth[i]
            best = votes

    # Move to the weighted mean of those near it. The misfit is Tukey's loss.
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
        if agreeing:
            centre += pull / precision
    return centre, _MID_ERROR / math.sqrt(precision), agreeing, misfit / _MID_ERROR**2


@kernel
def _vote(pairs: Floats, maturities: Floats, rates: Floats, spot: float, early: bool, dividends: Floats) -> Floats:
    """Return a column for each of the ``maturities``, with a row for each figure of `_consensus`.

    The early-exercise premiums depend on the forward, so the two are found in turns.
    """
    votes = np.zeros((4, len(maturities)))
    end = 0
    for expiry in range(len(maturities)):
        years = maturities[expiry]
        rate = rates[expiry]
        first = end
        while end < len(pairs) and pairs[end, _YEARS] == years:
            end += 1
        count = end - first
        if not count:
            continue
        discount = math.exp(-rate * years)
        plausible = 0.05 + 0.2 * years if early else 1.0
        implied = np.empty(count)
        tolerance = np.empty(count)
        # These hold the calls, and then the puts.
        premiums = np.zeros(2 * count)
        terms = np.empty((6, 2 * count))
        vols, strikes, taus, rs, carries, signs = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5]

        growth = 0.0
        for turn in range(8):
            before = growth
            if turn:
                # Find the premiums at the last turn's forward. A pair takes the volatility of its cheaper option.
                carry = rate - growth / years
                for n in range(count):
                    strike = pairs[first + n, _STRIKE]
                    call = pairs[first + n, _CALL]
                    put = pairs[first + n, _PUT]
                    if call < put:
                        sign = 1.0
                        price = call - premiums[n]
                    else:
                        sign = -1.0
                        price = put - premiums[count + n]
                    vol = european_vol(price, spot, strike, years, rate, carry, sign)
                    for m in range(n, 2 * count, count):
                        vols[m] = vol
                        strikes[m] = strike
                        taus[m] = years
                        rs[m] = rate
                        carries[m] = carry
                        signs[m] = 1.0 if m < count else -1.0
                american = prices_kernel(vols, spot, strikes, taus, rs, carries, signs, early, dividends, True)
                for m in range(2 * count):
                    plain = european(spot, strikes[m], years, rate, carry, vols[m], signs[m])[0]
                    premiums[m] = american[m] - plain if vols[m] > 0 else 0.0

            # Find each pair's forward by parity, and the one that they agree on.
            for n in range(count):
                call = pairs[first + n, _CALL]
                put = pairs[first + n, _PUT]
                forward = pairs[first + n, _STRIKE] + (call - premiums[n] - put + premiums[count + n]) / discount
                implied[n] = math.log(forward / spot) if forward > 0 else np.nan
                tolerance[n] = (pairs[first + n, _SPREAD] + _VOL_NOISE * min(call, put)) / (spot * discount)
            growth, error, agreeing, misfit = _consensus(implied, tolerance, plausible)
            votes[0, expiry] = growth
            votes[1, expiry] = error
            votes[2, expiry] = agreeing
            votes[3, expiry] = misfit
            has_settled = turn > 0 and abs(growth - before) < 0.1 * error
            if has_settled or not early:
                break
    return votes


def vote(pairs: Floats, years: Floats, rates: Floats, asset: Asset) -> Votes:
    """What the pairs of each of these maturities say of its forward."""
    return Votes(*_vote(pairs, years, rates, asset.spot, asset.early, asset.dividends))


@kernel
def near_the_money(pairs: Floats, spot: float, futures: bool) -> Ints:
    """Return the rows that vote on each expiry's forward, nearest first, by an insertion sort that keeps the best."""
    rows = np.empty(len(pairs), dtype=np.int64)
    distances = np.empty(len(pairs))
    first = 0  # where this expiry's rows begin
    end = 0
    for row in range(len(pairs)):
        if row and pairs[row, _YEARS] != pairs[row - 1, _YEARS]:
            first = end
        if futures:
            # A future may be far from the spot. It lies where call and put cost the same.
            distance = abs(pairs[row, _CALL] - pairs[row, _PUT])
        else:
            distance = max(pairs[row, _STRIKE] / spot, spot / pairs[row, _STRIKE])
        place = end
        while place > first and distances[place - 1] > distance:
            rows[place] = rows[place - 1]
            distances[place] = distances[place - 1]
            place -= 1
        rows[place] = row
        distances[place] = distance
        end = min(end + 1, first + _NEAREST)
    return rows[:end]


def _across_strikes(pairs: Floats) -> Floats:
    """Choose the pairs that show the rate: some that are spread over the strikes of a few of the longest expiries."""
    expiries = [pairs[first:end] for first, end in pairwise(run_starts(pairs[:, _YEARS]))]
    long_ones = [own for own in expiries if own[0, _YEARS] >= _RATE_YEARS and len(own) >= FEWEST_PAIRS]
    chosen = [pairs[:0]]
    for own in long_ones[-_RATE_EXPIRIES:]:
        cheaper = np.minimum(own[:, _CALL], own[:, _PUT])
        dearer = np.maximum(own[:, _CALL], own[:, _PUT])
        not_deep = own[cheaper > 0.02 * dearer]
        evenly_spaced = np.linspace(0, len(not_deep) - 1, min(len(not_deep), _RATE_PAIRS))
        chosen.append(not_deep[evenly_spaced.astype(np.int64)])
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
    years = pairs[run_starts(pairs[:, _YEARS])[:-1], _YEARS]
    if len(asset.dividends) and _LONG_AFTER * asset.dividends[-1, 0] < years[0]:
        # Options this long are seldom exercised before the dividends, and are far quicker to price without them.
        asset = asset._replace(spot=asset.spot - asset.dividends[:, 1].sum(), dividends=NO_DIVIDENDS)
    paid = drops(asset.spot, years, asset.dividends)

    def cost(rate: float) -> float:
        growth, _, _, misfit = vote(pairs, years, np.full(len(years), rate), asset)
        carry = rate - median((growth + paid) / years)
        usual_carry = 0.015 if carry > 0 else 0.003
        surprise = math.log1p((carry / usual_carry) ** 2) if asset.early else 0.0
        return float(misfit.sum()) + 3 * surprise

    # Try a coarse grid, and then halve the step three times about the best.
    costs = {rate: cost(rate) for rate in _RATES}
    if min(costs, key=costs.__getitem__) == _RATES[0]:
        costs[0.0] = cost(0.0)  # the slowest to try, since puts then need the lattice
    best = min(costs, key=costs.__getitem__)
    step = _RATES[0]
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
    """The prior covariance of growth at two maturities.

    Its terms are for a spot that was quoted at another moment, a steady carry, and irregular payments.
    """
    return 0.004**2 + 0.1**2 * years * other + wander**2 * min(years, other)


@kernel
def _join(years: Floats, growth: Floats, error: Floats, agreeing: Floats, wander: float) -> tuple[Floats, int]:
    """Return the Gaussian process's mean at each expiry, and the worst expiry that is beyond belief, or -1.

    With K the prior covariance and E that of the errors, the mean is K w, where w = (K + E)⁻¹ growth. An expiry on
    which no pairs agree is left out, by a row and column of zeros.
    """
    size = len(years)
    factor = np.zeros((size, size))
    weights = np.zeros(size)
    for i in range(size):
        if not agreeing[i]:
            continue
        for j in range(i + 1):
            if agreeing[j]:
                factor[i, j] = _covariance(years[i], years[j], wander)
        lone = 0.005 if agreeing[i] < 3 else 0.0  # one or two pairs may well be stale together
        factor[i, i] += error[i] * error[i] + lone * lone
        weights[i] = growth[i]
    factorise(factor, size)
    substitute(factor, weights, size)

    joined = np.zeros(size)
    column = np.empty(size)
    outlier = -1
    worst = 1.0
    for i in range(size):
        for j in range(size):
            joined[i] += _covariance(years[i], years[j], wander) * weights[j]
            column[j] = i == j
        substitute(factor, column, size)
        # With p the diagonal of (K + E)⁻¹, the others' forecast of this expiry misses by w / p, and has variance 1 / p.
        miss = abs(weights[i]) / column[i]
        allowed = 3 / math.sqrt(column[i]) + 0.001 * agreeing[i] * math.sqrt(agreeing[i])
        excess = miss / allowed
        if excess > worst:
            outlier = i
            worst = excess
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
