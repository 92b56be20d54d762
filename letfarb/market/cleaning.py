"""The rules that flag a quote. They see one day and the day before it, never a later one."""

import math
from collections.abc import Callable

import numpy as np

from letfarb.market.forwards import Pricer
from letfarb.market.quotes import Quotes
from letfarb.market.terms import smiles
from letfarb.models.compiled import Bools, Floats, Ints, kernel, part

REASONS = (
    "",
    "holiday",
    "repeated day",
    "expired",
    "adjusted contract",
    "no bid",
    "crossed market",
    "wide market",
    "outside arbitrage bounds",
    "no implied volatility",
    "filler volatility",
    "volatility jump",
    "wrong order in strike",
    "not convex in strike",
    "stale",
)
(
    CLEAN, HOLIDAY, REPEATED, EXPIRED, ADJUSTED, NO_BID, CROSSED, WIDE, BOUNDS, NO_IV, FILLER, JUMP, ORDER, CONVEXITY,
    STALE,
) = range(len(REASONS))  # fmt: skip

WIDE_SHARE, WIDE_DOLLARS = 0.5, 0.10  # a spread is wide above both: this share of the mid, and this amount
EXPIRY_SLACK = 0.002  # of the spot, which moves on while options trade past the close
JUMP_POINTS, JUMP_SHARE = 0.05, 0.2  # a jump exceeds both: these volatility points, and this share
PLACEHOLDER_IV, LARGEST_IV = 0.001, 10.0


def fillers(vendor_iv: Floats, keys: Ints) -> np.ndarray:
    """Placeholders near zero, and values that stand unchanged on three or more strikes in a row."""
    smile = smiles(keys)
    same = (vendor_iv[1:] == vendor_iv[:-1]) & (smile[1:] == smile[:-1])
    run = np.concatenate([[0], np.cumsum(~same)])
    return (np.bincount(run)[run] >= 3) | (vendor_iv < PLACEHOLDER_IV)


def flag_singly(pricer: Pricer, iv: Floats, from_vendor: Bools) -> np.ndarray:
    """Each row's first flag among the rules that need no neighbours."""
    quotes = pricer.quotes
    filler = from_vendor & fillers(quotes.column("iv"), quotes.key) if from_vendor.any() else from_vendor
    return _flag_singly(
        quotes.spot, quotes.strike, quotes.years, quotes.sign, quotes.adjusted, quotes.column("bid"),
        quotes.column("ask"), quotes.mark, quotes.uncertainty, pricer.forward, pricer.discount,
        pricer.early, iv, from_vendor, filler,
    )  # fmt: skip


@kernel
def _flag_singly(
    spot: float, strike: Floats, years: Floats, sign: Floats, adjusted: Bools, bid: Floats, ask: Floats, mark: Floats,
    uncertainty: Floats, forward: Floats, discount: Floats, early: bool, iv: Floats, from_vendor: Bools, filler: Bools,
) -> np.ndarray:  # fmt: skip
    flags = np.empty(len(strike), dtype=np.int8)
    for i in range(len(strike)):
        least = max(sign[i] * (forward[i] - strike[i]) * discount[i], 0.0)
        least = max(least, sign[i] * (spot - strike[i])) if early else least
        most = max(spot, forward[i] * discount[i]) if sign[i] > 0 else strike[i]
        expiring = years[i] == 0  # these have no volatility, and trade about their intrinsic value
        too_cheap = mark[i] + uncertainty[i] + EXPIRY_SLACK * spot < least if expiring else mark[i] < least - 1e-9
        if years[i] < 0:
            flags[i] = EXPIRED
        elif adjusted[i]:
            flags[i] = ADJUSTED
        elif (math.isnan(mark[i]) and not from_vendor[i]) or bid[i] == 0 or math.isnan(bid[i]) != math.isnan(ask[i]):
            flags[i] = NO_BID
        elif bid[i] > ask[i]:
            flags[i] = CROSSED
        elif ask[i] - bid[i] > max(WIDE_SHARE * mark[i], WIDE_DOLLARS) + 1e-9:
            flags[i] = WIDE
        elif too_cheap or mark[i] >= most:
            flags[i] = BOUNDS
        elif not (iv[i] < LARGEST_IV or expiring):
            flags[i] = NO_IV
        else:
            flags[i] = FILLER if filler[i] and not expiring else CLEAN
    return flags


def without_a_forward(flags: np.ndarray) -> np.ndarray:
    """The flags of `flag_singly`, less those that rest on the forward."""
    return np.where((flags == BOUNDS) | (flags == NO_IV), np.int8(CLEAN), flags)


def _flag_shapes(flags: np.ndarray, quotes: Quotes, iv: Floats, iv_before: Callable[[], Floats]) -> np.ndarray:
    """A break of order or convexity counts only if it is there between the bids and asks."""
    flags, starts = flags.copy(), quotes.smile_starts
    rows, limits = _spikes(flags, starts, quotes.years, iv)
    if len(rows):
        flags[rows[abs(iv[rows] - iv_before()[rows]) > limits]] = JUMP
    _flag_smiles(flags, starts, quotes.years, quotes.strike, quotes.sign, *quotes.low_and_high, iv, quotes.spot)
    return flags


def flag_together(
    flags: np.ndarray, quotes: Quotes, iv: Floats, iv_before: Callable[[], Floats], stale: Bools
) -> np.ndarray:
    """``flags`` with the rules that set a quote beside others. The day before is valued only if a quote stands out.

    A stale block would outvote its live neighbours, so those are judged without it.
    """
    shaped, stale = _flag_shapes(flags, quotes, iv, iv_before), stale & (flags == CLEAN)
    if not stale.any():
        return shaped
    without = _flag_shapes(np.where(stale, np.int8(STALE), flags), quotes, iv, iv_before)
    return np.where(stale & (shaped != CLEAN), shaped, without)


@part
def _between(strike: Floats, values: Floats, a: int, b: int, c: int) -> float:
    """The straight line through rows a and c, at row b."""
    return values[a] + (values[c] - values[a]) * (strike[b] - strike[a]) / (strike[c] - strike[a])


@part
def _unflagged(flags: np.ndarray, first: int, end: int, direction: float) -> Ints:
    rows, count = np.empty(end - first, dtype=np.int64), 0
    for n in range(end - first):
        rows[count] = first + n if direction > 0 else end - 1 - n
        count += flags[rows[count]] == CLEAN
    return rows[:count]


@kernel
def _spikes(flags: np.ndarray, starts: Ints, years: Floats, iv: Floats) -> tuple[Ints, Floats]:
    """The rows whose volatility is a jump away from both neighbours', and the size of a jump for each."""
    found, limits, count = np.empty(len(iv), dtype=np.int64), np.empty(len(iv)), 0
    for smile in range(len(starts) - 1):
        before, row = -1, -1
        for after in range(starts[smile], starts[smile + 1]):
            if flags[after] != CLEAN or not years[after] > 0:
                continue
            if before >= 0:
                least, most = min(iv[before], iv[after]), max(iv[before], iv[after])
                found[count], limits[count] = row, max(JUMP_POINTS, JUMP_SHARE * least)
                count += max(iv[row] - most, least - iv[row]) > limits[count]
            before, row = row, after
    return found[:count], limits[:count]


@part
def _flag_disorder(
    flags: np.ndarray, rows: Ints, strike: Floats, low: Floats, high: Floats, iv: Floats, spot: float
) -> None:
    """Keep the weightiest run of quotes whose price does not rise along ``rows``, and flag the others.

    A quote weighs less the further its strike and volatility are from the money's. So one bad quote is
    outvoted by its neighbours, and a whole bad wing is not kept for being long.
    """
    breaks = 0
    for n in range(1, len(rows)):
        breaks += low[rows[n]] > high[rows[n - 1]] + 1e-9
    if not breaks:
        return
    centre = 0
    for n in range(len(rows)):
        if abs(strike[rows[n]] - spot) < abs(strike[rows[centre]] - spot):
            centre = n
    a, b, c = iv[rows[max(centre - 1, 0)]], iv[rows[centre]], iv[rows[min(centre + 1, len(rows) - 1)]]
    level = max(min(a, b), min(max(a, b), c))
    totals, before, best = np.zeros(len(rows)), np.empty(len(rows), dtype=np.int64), -1
    for n in range(len(rows)):
        before[n] = -1
        for m in range(n - 1, -1, -1):
            if totals[m] > totals[n] and low[rows[n]] <= high[rows[m]] + 1e-9:
                totals[n], before[n] = totals[m], m
                if m == best:
                    break
        totals[n] += 0.85 ** abs(n - centre) / (1 + (10 * (iv[rows[n]] / level - 1)) ** 2) + 0.001
        best = n if best < 0 or totals[n] > totals[best] else best
        flags[rows[n]] = ORDER
    while best >= 0:
        flags[rows[best]], best = CLEAN, before[best]


@part
def _flag_concavity(flags: np.ndarray, rows: Ints, strike: Floats, low: Floats, high: Floats, iv: Floats) -> None:
    """Of three quotes that break convexity, blame the one whose volatility is most out of line."""
    count, n = len(rows), 1
    while n < count - 1:
        if low[rows[n]] <= _between(strike, high, rows[n - 1], rows[n], rows[n + 1]) + 1e-9:
            n += 1
            continue
        culprit, worst = n, -1.0
        for m in range(max(n - 1, 1), min(n + 2, count - 1)):
            miss = abs(iv[rows[m]] - _between(strike, iv, rows[m - 1], rows[m], rows[m + 1]))
            if miss > worst:
                culprit, worst = m, miss
        flags[rows[culprit]] = CONVEXITY
        count, n = count - 1, max(n - 2, 1)
        for m in range(culprit, count):
            rows[m] = rows[m + 1]


@kernel
def _flag_smiles(
    flags: np.ndarray, starts: Ints, years: Floats, strike: Floats, sign: Floats, low: Floats, high: Floats,
    iv: Floats, spot: float,
) -> None:  # fmt: skip
    for smile in range(len(starts) - 1):
        first, end = starts[smile], starts[smile + 1]
        if years[first] > 0:
            _flag_disorder(flags, _unflagged(flags, first, end, sign[first]), strike, low, high, iv, spot)
            _flag_concavity(flags, _unflagged(flags, first, end, 1.0), strike, low, high, iv)
