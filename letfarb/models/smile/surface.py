"""One day's volatility surface, fitted so that blocks of stale quotes do not move it.

It works in the log of volatility, against a moneyness that counts deviations from the forward and squeezes the
wings. There are two steps, both by Tukey's weights with a shrinking cut-off:

1. A stiff surface through all expiries, which stale quotes cannot bend.
2. For each expiry a flexible smile, drawn towards that surface. It starts from the level that most of its quotes
   share, so earnings may lift a whole expiry, while a block at another level is left out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from letfarb.models.compiled import Bools, Floats, Ints, floats, inlined, kernel, median, part, run_starts
from letfarb.models.elementary import exp, log
from letfarb.models.smile.robust import AT_THE_MONEY, KNOTS, robust_fit, smile_at

FEWEST_QUOTES = 6
_TERMS = np.log([0.01, 0.06, 0.35, 2.0])  # the stiff surface is linear in log maturity between these
# What each step cannot fit, in log volatility.
_STIFF_ERROR = 0.05
_SMILE_ERROR = 0.005
_STIFF_CUTOFFS = np.array([0.7, 0.5, 0.4, 0.3, 0.3])
_SMILE_CUTOFFS = np.array([0.3, 0.25, 0.2, 0.15, 0.12, 0.1])
_SAME_LEVEL = 0.2  # quotes this near each other in log volatility vote for one level
_ROUNDING = 1e-9  # or the outermost quotes would lie within their smile's reach only by luck


class Quotes(NamedTuple):
    """A day's quotes, in order of ``years``.

    ``error`` is that of a quote's log volatility, and ``confirmed`` marks calls and puts that agree.
    """

    moneyness: Floats  # log of strike over forward
    years: Floats
    iv: Floats
    error: Floats
    is_call: Bools
    confirmed: Bools


def _differences(size: int, order: int) -> Floats:
    """The matrix P for which c'Pc sums the squared differences of that order of the coefficients c."""
    steps = np.diff(np.eye(size), order, axis=0)
    return steps.T @ steps


# Each penalty is a sum of squared differences of the coefficients, over the square of their usual size.
_BEND, _SLOPE, _SIZE = (_differences(len(KNOTS), order) for order in (2, 1, 0))
_SMILE_PENALTY = _BEND / 0.03**2 + _SLOPE / 0.1**2 + _SIZE / 0.5**2
_STIFF_PENALTY = (
    np.kron(_differences(len(KNOTS), 3) / 0.02**2 + _BEND / 0.08**2 + _SLOPE / 0.5**2, np.eye(len(_TERMS)))
    + np.kron(_SLOPE / 0.025**2 + _SIZE / 0.6**2, _differences(len(_TERMS), 1))
    + np.eye(len(_TERMS) * len(KNOTS)) / 10**2
)
_STEP = 0.05
_LEVELS = np.arange(-4.0, 2.0, _STEP)  # the log volatilities that a day may have
_SHIFTS = np.arange(-1.5, 1.51, _STEP)  # how far an expiry may lie from the stiff surface


@inlined
def _squeezed(moneyness: float, years: float, scale: float) -> float:
    """Return asinh(moneyness / (scale √years)), which is the number of deviations near the money, and less far out."""
    away = moneyness / (scale * math.sqrt(years))
    return math.copysign(log(abs(away) + math.sqrt(1 + away * away)), away)


@kernel
def _interpolate(
    moneyness: Floats, years: Floats, known: Floats, scale: float, coefficients: Floats, reach: Floats
) -> tuple[Floats, Bools]:
    """Read the surface at these points, as `Surface.__call__` describes. ``known`` are the years of the smiles."""
    u = np.empty(len(years))
    iv = np.empty(len(years))
    inside = np.empty(len(years), dtype=np.bool_)
    later = 0
    for n in range(len(u)):
        u[n] = _squeezed(moneyness[n], years[n], scale)
    for n in range(len(u)):
        # Find the first smile that is no shorter, or else the last.
        if not n or years[n] != years[n - 1]:
            later = 0
            while later < len(known) - 1 and known[later] < years[n]:
                later += 1
        if not (years[n] > 0 and math.isfinite(moneyness[n])):
            iv[n] = np.nan
            inside[n] = False
            continue
        iv[n] = math.exp(smile_at(coefficients, later, u[n]))
        inside[n] = reach[later, 0] <= u[n] <= reach[later, 1] and known[0] <= years[n] <= known[-1]
        if later and years[n] < known[later]:
            # It lies between two smiles, so their total variances σ²T are mixed.
            first = known[later - 1]
            last = known[later]
            before = math.exp(smile_at(coefficients, later - 1, u[n]))
            share = (years[n] - first) / (last - first)
            iv[n] = math.sqrt(((1 - share) * before * before * first + share * iv[n] * iv[n] * last) / years[n])
            inside[n] &= reach[later - 1, 0] <= u[n] <= reach[later - 1, 1]
    return iv, inside


@dataclass(frozen=True)
class Surface:
    """A smile for each of ``years``.

    Attributes
    ----------
    scale
        The day's typical volatility, which sets the unit of moneyness.
    coefficients
        Of log volatility, a row an expiry.
    reach
        The lowest and highest squeezed moneyness of the quotes that each smile rests on.
    scatter
        The typical relative miss of those quotes.
    """

    years: Floats
    scale: float
    coefficients: Floats
    reach: Floats
    scatter: float

    def __call__(self, moneyness: Floats, years: Floats) -> tuple[Floats, Bools]:
        """Volatilities, and which of them lie among the quotes rather than beyond them.

        Between expiries, total variance is linear in time at a fixed number of deviations from the forward.
        """
        return _interpolate(floats(moneyness), floats(years), self.years, self.scale, self.coefficients, self.reach)


@part
def _add_support(support: Floats, centres: Floats, width: float, value: float, weight: float) -> None:
    """Add a value's weight to the evenly spaced centres near it, by the kernel 1 - (distance / width)²."""
    first = int((value - width - centres[0]) * (1 / _STEP))
    end = min(first + int(2 * width / _STEP) + 3, len(centres))
    for i in range(np.uint64(max(first, 0)), np.uint64(max(end, 0))):
        away = (value - centres[i]) * (1 / width)
        support[i] += weight * max(1 - away * away, 0.0)


@kernel
def _scaled(starts: Ints, quotes: Quotes) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Find the day's typical volatility, which is the level that most quotes near the money share.

    It returns that, and for each quote its squeezed moneyness, its log volatility less that level, its trust, and its
    weight in the stiff surface, where one expiry must not outvote the others.
    """
    moneyness, years, iv, error, _, confirmed = quotes
    u, y, trust, weight = np.empty((4, len(iv)))
    support = np.zeros(len(_LEVELS))
    for n in range(len(iv)):
        y[n] = log(iv[n])
        trust[n] = 1.0 if confirmed[n] else 0.4

    # Each quote votes for the levels near its own, and counts for less if it is wide or far from the money.
    for expiry in range(len(starts) - 1):
        for n in range(starts[expiry], starts[expiry + 1]):
            weight[n] = trust[n] * min(20 / (starts[expiry + 1] - starts[expiry]), 1.0)
            doubt = math.sqrt(error[n] ** 2 + _STIFF_ERROR**2) * (1 + moneyness[n] ** 2 / (0.09 * years[n]))
            _add_support(support, _LEVELS, 0.35, y[n], weight[n] / doubt)

    # Of two levels with like support the lower wins, since what a split leaves behind reads high.
    level = _LEVELS[0]
    best = 0.0
    for i in range(len(_LEVELS)):
        score = support[i] * exp(-0.3 * _LEVELS[i])
        if score > best:
            level = _LEVELS[i]
            best = score
    scale = math.exp(level)
    for n in range(len(iv)):
        u[n] = _squeezed(moneyness[n], years[n], scale)
        y[n] = y[n] - level
    return scale, u, y, trust, weight


@kernel
def _levels(starts: Ints, u: Floats, miss: Floats, error: Floats, trust: Floats, is_call: Bools) -> Floats:
    """How far each expiry lies from the stiff surface. A long way counts only if its calls and puts both say so."""
    levels = np.zeros(len(starts) - 1)
    count = 0
    for call in is_call:
        count += call
    has_both_rights = 0.1 < count / len(u) < 0.9
    for expiry in range(len(levels)):
        calls = np.zeros(len(_SHIFTS))
        puts = np.zeros(len(_SHIFTS))
        best = 0.0
        for n in range(starts[expiry], starts[expiry + 1]):
            vote = trust[n] / (math.sqrt(error[n] ** 2 + _STIFF_ERROR**2) * (1 + u[n] ** 2))
            _add_support(calls if is_call[n] else puts, _SHIFTS, _SAME_LEVEL, miss[n], vote)
        for i in range(len(_SHIFTS)):
            one_sided = has_both_rights and min(calls[i], puts[i]) < 0.2 * (calls[i] + puts[i])
            score = (calls[i] + puts[i]) / (1 + (_SHIFTS[i] / 0.3) ** 2)
            if score > best and not (one_sided and abs(_SHIFTS[i]) > _SAME_LEVEL):
                levels[expiry] = _SHIFTS[i]
                best = score
    return levels


def _unbelievable(years: Floats, levels: Floats, stiff: Floats) -> Bools:
    """Mark the distant expiries that lie far from the stiff surface as a whole, where no event would explain it.

    An event adds variance to every later expiry too, and is soon diluted.
    """
    ordinary = abs(levels) < 2 * _SAME_LEVEL
    if ordinary.all():
        return ~ordinary
    variance = np.exp(2 * (stiff @ AT_THE_MONEY + levels)) * years
    later = np.minimum.accumulate(np.where(ordinary, variance, np.inf)[::-1])[::-1]
    earlier = np.maximum.accumulate(np.where(ordinary, variance, 0.0))
    inconsistent = (variance > 1.3 * later) | (variance < earlier / 1.3)
    return ~ordinary & ((years > 0.5) | ((years > 0.06) & inconsistent))


@kernel
def _resting(starts: Ints, u: Floats, kept: Floats, miss: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Return each expiry's reach, and the misses beyond their errors, of the quotes that the smiles rest on."""
    reach = np.empty((len(starts) - 1, 2))
    left = np.empty(len(u))
    count = 0
    for expiry in range(len(reach)):
        low = np.inf
        high = -np.inf
        for n in range(starts[expiry], starts[expiry + 1]):
            if kept[n] > 0:
                low = min(low, u[n])
                high = max(high, u[n])
                left[count] = max(abs(miss[n]) - error[n], 0.0)
                count += 1
        reach[expiry, 0] = low - _ROUNDING
        reach[expiry, 1] = high + _ROUNDING
    return reach, left[:count]


def fit_surface(quotes: Quotes) -> Surface | None:
    """Fit one day's surface. The result is None if too few quotes agree."""
    if len(quotes.iv) < FEWEST_QUOTES:
        return None
    starts = run_starts(quotes.years)
    years = quotes.years[starts[:-1]]
    error = quotes.error
    scale, u, y, trust, weight = _scaled(starts, quotes)

    # Fit the stiff surface. Each expiry is a mix of the smiles of its two nearest terms.
    sets = np.arange(len(_TERMS))
    place = np.interp(np.log(years), _TERMS, sets)
    terms = np.maximum(1 - abs(place[:, None] - sets), 0)
    stiff, _, miss = robust_fit(
        starts, u, y, np.zeros(len(years)), error, _STIFF_ERROR, weight, terms, len(years), _STIFF_PENALTY,
        _STIFF_CUTOFFS,
    )  # fmt: skip

    # Fit each expiry's own smile to what that has missed, from the level that its quotes share.
    level = _levels(starts, u, miss, error, trust, quotes.is_call)
    level[_unbelievable(years, level, stiff)] = 0.0
    change, kept, miss = robust_fit(
        starts, u, miss, level, error, _SMILE_ERROR, trust, np.ones((len(years), 1)), 1, _SMILE_PENALTY, _SMILE_CUTOFFS
    )

    reach, misses = _resting(starts, u, kept, miss, error)
    if len(misses) < FEWEST_QUOTES:
        return None
    coefficients = stiff + change + (level[:, None] + math.log(scale))
    quoted = np.isfinite(reach[:, 0])
    return Surface(years[quoted], scale, coefficients[quoted], reach[quoted], median(misses))
