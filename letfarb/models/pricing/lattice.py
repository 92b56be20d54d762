"""The early-exercise premium by a trinomial lattice, which takes cash dividends and rates of either sign.

The lattice carries a European put and the premium over the European price, so most of its error cancels. The last
quarter of the way back to today is run on a lattice twice as fine, and the last quarter of that again, as in Figlewski
and Gao (1999). Those are its levels. Amounts are present values, in units of the spot less its dividends.

Options that differ only in strike and volatility share their steps. They are run side by side, a lane for each, in
single precision, so that the loops compile to vector instructions.
"""

import math
from typing import Any

import numpy as np

from letfarb.models.compiled import Floats, inlined, part
from letfarb.models.elementary import exp

# Steps over the time that a level spans, and nodes on each side of the centre, which reach nearly four deviations.
_COARSE = (8, 6)
_MEDIUM = (16, 9)
_FINE = (32, 13)
# The more that interest or carry comes to by expiry, the larger the premium, and the finer the lattice that it needs.
_SLIGHT = 0.04
_STEEP = 0.12
_ODDS = 0.18  # of a move up in a whole step, and of one down
_MOST_LEVELS = 7
# The most interest or carry in the first step, and the fewest steps until a call's first ex-date.
_FOR_PRICES = (1e-3, 3)
_FOR_GREEKS = (1.5e-5, 16)
_WIDEST = 6.0  # the total volatility beyond which single precision would overflow
# A holder may also exercise between steps. Dating each exercise this share of a step early makes up for that.
_HEAD_START = 0.25
_LANES = 32  # the most options that are run side by side
_VECTOR = 8  # single-precision numbers in a vector instruction

# The columns of a schedule. What exercise gains on the European put is linear in the share's price and the strike.
_LEVEL, _CHANCE, _PER_SHARE, _PER_STRIKE, _CASH, _IS_EX_DATE = range(6)
# The rows of a grid, which each hold all lanes of one node after another. Steps alternate between two of each value.
_PREMIUM = 0  # and 1
_PUT = 2  # and 3
_SHARE, _SPACING, _STRIKE, _GAP = range(4, 8)
# The rows of the result.
PREMIUM, DELTA, GAMMA, PUT, SURPLUS = range(5)

_single: Any = np.float32
_index: Any = np.uint64  # which spares a loop the test for a negative index


@inlined
def is_steep(years: float, rate: float, carry: float) -> bool:
    """Whether interest or carry comes to so much by expiry that only the finest lattice will do."""
    return max(abs(rate), abs(carry)) * years > _STEEP


@inlined
def _size(years: float, rate: float, carry: float, last_kink: float) -> tuple[int, int]:
    """The steps and side of a lattice. ``last_kink`` is the time of a call's last ex-date, or else 0."""
    # A kink so near the payoff's own is hard to tell from it.
    kinks_overlap = 0 < years - last_kink < years / 30
    if is_steep(years, rate, carry) or kinks_overlap:
        return _FINE
    if last_kink > 0 or max(abs(rate), abs(carry)) * years > _SLIGHT:
        return _MEDIUM
    return _COARSE


@inlined
def _levels(years: float, steps: int, longest: float) -> int:
    """How many levels it takes for the first step to be no longer than ``longest``."""
    levels = 1
    step = years / steps
    while step > longest and levels < _MOST_LEVELS:
        levels += 1
        step /= 4
    return levels


@inlined
def _set_exercise(
    schedule: Floats, row: int, time: float, years: float, rate: float, carry: float, sign: float, owed: float
) -> None:
    """Fill in what exercise gains at that time, with dividends worth ``owed`` still to come."""
    kept = exp(-carry * time)
    schedule[row, _PER_SHARE] = sign * kept
    schedule[row, _PER_STRIKE] = -sign * exp(-rate * time)
    schedule[row, _CASH] = sign * kept * owed
    if sign > 0:
        # The European call is the put and a forward contract.
        schedule[row, _PER_SHARE] -= exp(-carry * years)
        schedule[row, _PER_STRIKE] += exp(-rate * years)


@part
def _schedule(
    years: float, rate: float, carry: float, sign: float, dividends: Floats, steps: int, levels: int
) -> Floats:
    """Return a row for each step back from expiry.

    A step stops at an ex-date, where a call has one more row, for its last chance to take the dividend.
    """
    schedule = np.zeros((levels * steps + 2 * len(dividends), 6))
    rows = 0
    now = years
    owed = 0.0
    dividend = len(dividends) - 1
    for level in range(levels):
        whole_step = years / 4**level / steps
        # Each level but the finest leaves its last quarter to the next.
        last = steps // 4 if level < levels - 1 else 0
        for place in range(steps - 1, last - 1, -1):
            while now > place * whole_step:
                at_ex_date = dividend >= 0 and dividends[dividend, 0] >= place * whole_step
                then = dividends[dividend, 0] if at_ex_date else place * whole_step
                if then < now:
                    schedule[rows, _LEVEL] = level
                    schedule[rows, _CHANCE] = _ODDS * (now - then) / whole_step
                    earliest = dividends[dividend, 0] if dividend >= 0 else 0.0
                    dated = max(then - _HEAD_START * (now - then), earliest)
                    _set_exercise(schedule, rows, dated, years, rate, carry, sign, owed)
                    rows += 1
                if at_ex_date:
                    owed += dividends[dividend, 1] * math.exp((carry - rate) * then)
                    dividend -= 1
                if at_ex_date and sign > 0 and then < years:
                    schedule[rows, _LEVEL] = level
                    schedule[rows, _IS_EX_DATE] = 1
                    _set_exercise(schedule, rows, then, years, rate, carry, sign, owed)
                    rows += 1
                now = then
    return schedule[:rows]


@inlined
def _ramp(gap: float, slope: float) -> float:
    """The greater of ``gap`` and zero, where the gap changes by ``slope`` from node to node.

    The two nodes beside the kink are corrected by the Euler-Maclaurin term. Otherwise a price would wobble as the kink
    moves between them.
    """
    away = abs(gap) / slope
    correction = _single(0.5) * slope * (_single(1) - away) * (away * away - away + _single(1 / 6))
    return max(gap, _single(0)) + (correction if away < 1 else _single(0))


@inlined
def _lay_out(grid: np.ndarray, nodes: int, lanes: int, widths: Floats, steps: int, level: int, work: Floats) -> None:
    """Set the share's price at each node as a level begins. ``widths`` are the total volatilities until expiry."""
    scale = 0.5**level
    # The rows of ``work`` are each lane's lowest price, the ratio of one node's price to the one below, and its log.
    for lane in range(lanes):
        width = widths[lane] * scale
        spacing = width / math.sqrt(2 * _ODDS * steps)
        work[0, lane] = exp(-0.5 * width * width - (nodes // 2) * spacing)
        work[1, lane] = exp(spacing)
        work[2, lane] = spacing
    for node in range(nodes):
        first = _index(node * lanes)
        for lane in range(lanes):
            grid[_SHARE, first + _index(lane)] = work[0, lane]
            grid[_SPACING, first + _index(lane)] = work[2, lane]
            work[0, lane] *= work[1, lane]


@inlined
def _expire(grid: np.ndarray, nodes: int, lanes: int, kept: float, discount: float, dividend: float) -> None:
    """Set the values at expiry. A call is worth more than the European one if a ``dividend`` falls on that day."""
    for n in range(nodes * lanes):
        share = _single(kept) * grid[_SHARE, n]
        gap = _single(discount) * grid[_STRIKE, n] - share
        slope = share * grid[_SPACING, n]
        put = _ramp(gap, slope)
        premium = _ramp(gap - _single(dividend), slope) + _single(dividend) - put
        grid[_PUT, n] = grid[_PUT + 1, n] = put
        grid[_PREMIUM, n] = grid[_PREMIUM + 1, n] = premium


@inlined
def _refine(grid: np.ndarray, nodes: int, lanes: int, source: int, target: int) -> None:
    """Spread the middle half of one row over all of both rows, with cubics between the nodes."""
    stride = _index(lanes)
    for node in range(nodes):
        first = _index(node * lanes)
        start = _index(((node + nodes // 2) // 2 - 1) * lanes)
        # A node between two old ones weighs four by (-1, 9, 9, -1) / 16. Any other is an old one.
        between = (node + nodes // 2) % 2
        outer = _single(-between / 16)
        upper = _single(9 * between / 16)
        lower = _single(1) - upper - outer - outer
        for lane in range(lanes):
            n = start + _index(lane)
            ends = grid[source, n] + grid[source, n + stride + stride + stride]
            inner = lower * grid[source, n + stride] + upper * grid[source, n + stride + stride]
            grid[target, first + _index(lane)] = inner + outer * ends
    for n in range(nodes * lanes):
        grid[source, n] = grid[target, n]


@inlined
def _gain(grid: np.ndarray, n: int, put: float, per_share: float, per_strike: float, cash: float) -> float:
    """What exercise at a node gains over the European option, by a row of the schedule."""
    return per_share * grid[_SHARE, n] + per_strike * grid[_STRIKE, n] + cash - put


@inlined
def _step_back(
    grid: np.ndarray, nodes: int, lanes: int, old: int, chance: float, per_share: float, per_strike: float, cash: float
) -> None:
    """Take one step back in time, from the ``old`` one of each value's two rows to the other.

    A held value is (1 - 2p) × its own + p × (the one below + the one above), where p is the ``chance``. The premium is
    the greater of that and the gain from exercise. The outermost nodes stay as they are.
    """
    new = 1 - old
    stride = _index(lanes)
    stay = _single(1) - chance - chance
    for place in range((nodes - 2) * lanes):
        below = _index(place)
        n = below + stride
        above = n + stride
        # The nodes drift, so that the share's expected price stays the same.
        drift = chance * grid[_SPACING, n] * grid[_SPACING, n]
        grid[_SHARE, n] += grid[_SHARE, n] * drift * (_single(1) + _single(0.5) * drift)
        put = stay * grid[_PUT + old, n] + chance * (grid[_PUT + old, below] + grid[_PUT + old, above])
        held = stay * grid[_PREMIUM + old, n] + chance * (grid[_PREMIUM + old, below] + grid[_PREMIUM + old, above])
        gain = _gain(grid, n, put, per_share, per_strike, cash)
        grid[_PUT + new, n] = put
        grid[_PREMIUM + new, n] = held if held > gain else gain


@inlined
def _take_dividend(
    grid: np.ndarray, nodes: int, lanes: int, now: int, per_share: float, per_strike: float, cash: float
) -> None:
    """Exercise the calls that gain by it, just before an ex-date."""
    stride = _index(lanes)
    for n in range(nodes * lanes):
        grid[_GAP, n] = _gain(grid, n, grid[_PUT + now, n], per_share, per_strike, cash) - grid[_PREMIUM + now, n]
    for place in range((nodes - 2) * lanes):
        below = _index(place)
        n = below + stride
        slope = _single(0.5) * abs(grid[_GAP, n + stride] - grid[_GAP, below])
        grid[_PREMIUM + now, n] += _ramp(grid[_GAP, n], slope)


@part
def roll_back(
    vols: Floats, strikes: Floats, years: float, rate: float, carry: float, sign: float, dividends: Floats,
    for_greeks: bool,
) -> Floats:  # fmt: skip
    """Value options on a share of price 1 that has the steady ``carry``, and these dividends besides.

    The result has a column for each. Its rows are the `PREMIUM` with its `DELTA` and `GAMMA`, the lattice's own
    European `PUT`, and the `SURPLUS` of the option's value over what exercise gives today.
    """
    # A call's value has a kink just before each ex-date, which a few steps must smooth out by today.
    has_kinks = sign > 0 and len(dividends) > 0
    grain, until_a_kink = _FOR_GREEKS if for_greeks else _FOR_PRICES
    longest = grain / max(abs(rate), abs(carry), 1e-9)
    if has_kinks:
        longest = min(longest, dividends[0, 0] / until_a_kink)
    steps, side = _size(years, rate, carry, dividends[-1, 0] if has_kinks else 0.0)
    nodes = 2 * side + 1
    levels = _levels(years, steps, longest)
    schedule = _schedule(years, rate, carry, sign, dividends, steps, levels)
    kept = math.exp(-carry * years)
    discount = math.exp(-rate * years)
    last_dividend = 0.0
    if sign > 0 and len(dividends) and dividends[-1, 0] == years:
        last_dividend = dividends[-1, 1] * discount

    out = np.empty((5, len(vols)))
    grid = np.empty((8, nodes * _LANES), dtype=np.float32)
    widths = np.empty(_LANES)
    work = np.empty((3, _LANES))
    for start in range(0, len(vols), _LANES):
        count = min(_LANES, len(vols) - start)
        lanes = -(-count // _VECTOR) * _VECTOR  # the last option is repeated to fill a vector
        for lane in range(lanes):
            option = start + min(lane, count - 1)
            widths[lane] = min(vols[option] * math.sqrt(years), _WIDEST)
            work[0, lane] = strikes[option]
        for node in range(nodes):
            for lane in range(lanes):
                grid[_STRIKE, _index(node * lanes + lane)] = work[0, lane]

        # Go back from expiry to today. ``now`` says which of each value's two rows is the current one.
        now = 0
        level = -1
        per_share = per_strike = cash = _single(0)
        for row in range(len(schedule)):
            if schedule[row, _LEVEL] != level:
                level += 1
                _lay_out(grid, nodes, lanes, widths, steps, level, work)
                if level:
                    _refine(grid, nodes, lanes, _PREMIUM + now, _PREMIUM + 1 - now)
                    _refine(grid, nodes, lanes, _PUT + now, _PUT + 1 - now)
                else:
                    _expire(grid, nodes, lanes, kept, discount, last_dividend)
            per_share = _single(schedule[row, _PER_SHARE])
            per_strike = _single(schedule[row, _PER_STRIKE])
            cash = _single(schedule[row, _CASH])
            if schedule[row, _IS_EX_DATE]:
                _take_dividend(grid, nodes, lanes, now, per_share, per_strike, cash)
            else:
                _step_back(grid, nodes, lanes, now, _single(schedule[row, _CHANCE]), per_share, per_strike, cash)
                now = 1 - now

        # Read off the centre node. Delta and gamma are those of the parabola through it and its two neighbours.
        first = _index(side * lanes)
        stride = _index(lanes)
        for lane in range(count):
            n = first + _index(lane)
            option = _index(start + lane)
            premium = grid[_PREMIUM + now, n]
            put = grid[_PUT + now, n]
            up = work[1, lane]
            per_move = 1 / (up * up - 1)
            rise = grid[_PREMIUM + now, n + stride] - premium
            fall = premium - grid[_PREMIUM + now, n - stride]
            out[PREMIUM, option] = premium
            out[DELTA, option] = (rise + up * up * fall) * per_move
            out[GAMMA, option] = 2 * up * (up + 1) * (rise - up * fall) * per_move * per_move
            out[PUT, option] = put
            out[SURPLUS, option] = premium - _gain(grid, n, put, per_share, per_strike, cash)
    return out
