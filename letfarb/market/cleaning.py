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

# A spread is wide if it is above both this fraction of the mid and this amount.
WIDE_SHARE = 0.5
WIDE_DOLLARS = 0.10
EXPIRY_SLACK = 0.002  # of the spot, which moves on while options trade past the close
# A jump exceeds both this much volatility and this fraction of it.
JUMP_POINTS = 0.05
JUMP_SHARE = 0.2
PLACEHOLDER_IV = 0.001
LARGEST_IV = 10.0


def fillers(vendor_iv: Floats, keys: Ints) -> np.ndarray:
    """Mark a vendor's placeholders: volatilities near zero, or unchanged on three or more strikes in a row."""
    smile = smiles(keys)
    same = (vendor_iv[1:] == vendor_iv[:-1]) & (smile[1:] == smile[:-1])
    run = np.concatenate([[0], np.cumsum(~same)])
    return (np.bincount(run)[run] >= 3) | (vendor_iv < PLACEHOLDER_IV)


def flag_singly(pricer: Pricer, iv: Floats, from_vendor: Bools) -> np.ndarray:
    """Each row's first flag among the rules that need no neighbours."""
    quotes = pricer.quotes
    filler = from_vendor
    if from_vendor.any():
        filler = from_vendor & fillers(quotes.column("iv"), quotes.key)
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
        # An option is worth at least a forward contract, or its exercise, and less than what it delivers.
        least = max(sign[i] * (forward[i] - strike[i]) * discount[i], 0.0)
        if early:
            least = max(least, sign[i] * (spot - strike[i]))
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
        elif filler[i] and not expiring:
            flags[i] = FILLER
        else:
            flags[i] = CLEAN
    return flags


def without_a_forward(flags: np.ndarray) -> np.ndarray:
    """The flags of `flag_singly`, less those that rest on the forward."""
    return np.where((flags == BOUNDS) | (flags == NO_IV), np.int8(CLEAN), flags)


def _flag_shapes(flags: np.ndarray, quotes: Quotes, iv: Floats, iv_before: Callable[[], Floats]) -> np.ndarray:
    """Add the flags for jumps, order and convexity. A break counts only if it is there between the bids and asks."""
    flags = flags.copy()
    starts = quotes.smile_starts
    rows, limits = _spikes(flags, starts, quotes.years, iv)
    if len(rows):
        # A spike that was there the day before is taken to be real.
        has_jumped = abs(iv[rows] - iv_before()[rows]) > limits
        flags[rows[has_jumped]] = JUMP
    _flag_smiles(flags, starts, quotes.years, quotes.strike, quotes.sign, *quotes.low_and_high, iv, quotes.spot)
    return flags


def flag_together(
    flags: np.ndarray, quotes: Quotes, iv: Floats, iv_before: Callable[[], Floats], stale: Bools
) -> np.ndarray:
    """Add to ``flags`` the rules that set a quote beside others. The day before is valued only if one stands out.

    A stale block would outvote its live neighbours, so those are judged without it.
    """
    shaped = _flag_shapes(flags, quotes, iv, iv_before)
    stale = stale & (flags == CLEAN)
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
    """The clean rows of one smile, by rising strike if ``direction`` is positive, and else by falling strike."""
    rows = np.empty(end - first, dtype=np.int64)
    count = 0
    for n in range(end - first):
        rows[count] = first + n if direction > 0 else end - 1 - n
        count += flags[rows[count]] == CLEAN
    return rows[:count]


@kernel
def _spikes(flags: np.ndarray, starts: Ints, years: Floats, iv: Floats) -> tuple[Ints, Floats]:
    """The rows whose volatility is a jump away from both neighbours', and the size of a jump for each."""
    found = np.empty(len(iv), dtype=np.int64)
    limits = np.empty(len(iv))
    count = 0
    for smile in range(len(starts) - 1):
        before = -1
        row = -1
        for after in range(starts[smile], starts[smile + 1]):
            if flags[after] != CLEAN or not years[after] > 0:
                continue
            if before >= 0:
                least = min(iv[before], iv[after])
                most = max(iv[before], iv[after])
                found[count] = row
                limits[count] = max(JUMP_POINTS, JUMP_SHARE * least)
                count += max(iv[row] - most, least - iv[row]) > limits[count]
            before = row
            row = after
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

    # The money's volatility is the median of the three quotes nearest the spot.
    centre = 0
    for n in range(len(rows)):
        if abs(strike[rows[n]] - spot) < abs(strike[rows[centre]] - spot):
            centre = n
    a = iv[rows[max(centre - 1, 0)]]
    b = iv[rows[centre]]
    c = iv[rows[min(centre + 1, len(rows) - 1)]]
    level = max(min(a, b), min(max(a, b), c))

    # For each quote, find the weightiest run that ends with it: its total, and the quote before it in that run.
    totals = np.zeros(len(rows))
    before = np.empty(len(rows), dtype=np.int64)
    best = -1
    for n in range(len(rows)):
        before[n] = -1
        for m in range(n - 1, -1, -1):
            if totals[m] > totals[n] and low[rows[n]] <= high[rows[m]] + 1e-9:
                totals[n] = totals[m]
                before[n] = m
                if m == best:
                    break
        totals[n] += 0.85 ** abs(n - centre) / (1 + (10 * (iv[rows[n]] / level - 1)) ** 2) + 0.001
        if best < 0 or totals[n] > totals[best]:
            best = n
        flags[rows[n]] = ORDER

    # All are flagged by now. Go back along the best run, and clear it.
    while best >= 0:
        flags[rows[best]] = CLEAN
        best = before[best]


@part
def _flag_concavity(flags: np.ndarray, rows: Ints, strike: Floats, low: Floats, high: Floats, iv: Floats) -> None:
    """Of three quotes that break convexity, blame the one whose volatility is most out of line."""
    count = len(rows)
    n = 1
    while n < count - 1:
        if low[rows[n]] <= _between(strike, high, rows[n - 1], rows[n], rows[n + 1]) + 1e-9:
            n += 1
            continue
        culprit = n
        worst = -1.0
        for m in range(max(n - 1, 1), min(n + 2, count - 1)):
            miss = abs(iv[rows[m]] - _between(strike, iv, rows[m - 1], rows[m], rows[m + 1]))
            if miss > worst:
                culprit = m
                worst = miss
        flags[rows[culprit]] = CONVEXITY
        # Drop it from the rows, and go back to judge its neighbours without it.
        count -= 1
        n = max(n - 2, 1)
        for m in range(culprit, count):
            rows[m] = rows[m + 1]


@kernel
def _flag_smiles(
    flags: np.ndarray, starts: Ints, years: Floats, strike: Floats, sign: Floats, low: Floats, high: Floats,
    iv: Floats, spot: float,
) -> None:  # fmt: skip
    """Flag, in place, the breaks of order and then of convexity in each smile that has time to run."""
    for smile in range(len(starts) - 1):
        first = starts[smile]
        end = starts[smile + 1]
        if years[first] > 0:
            _flag_disorder(flags, _unflagged(flags, first, end, sign[first]), strike, low, high, iv, spot)
            _flag_concavity(flags, _unflagged(flags, first, end, 1.0), strike, low, high, iv)
