"""The day's rate on money, and the day's fee for borrowing shares."""

import itertools
import math
import statistics
from collections.abc import Sequence

from letfarb.market.carry.dividends import expected_step, is_listed, ladder_on, unlisted_dividend
from letfarb.market.carry.ladder import Ladder
from letfarb.market.dates import YEAR
from letfarb.market.facts.underlying import ANNOUNCED
from letfarb.market.history import History

_RECENT = 10  # days of data that may speak for today
_SQUEEZE, _MELT = 0.0025, 0.0005  # of the spot: the least carry that is taken for a squeeze, and its least fall a night
_SQUEEZE_DAYS = 21  # within which such a squeeze is expected to end
_NOISE_DAYS = 20  # over which the spot's own error is measured


def _recent(history: History, day: int) -> range:
    """The indices of the last few days up to a day number, the latest first."""
    return history.indices(last=day)[: -_RECENT - 1 : -1]


def rate_on(histories: Sequence[History], day: int) -> float:
    """The yearly rate for the night after a day number: the given one, else what the first chain that can tell implies.

    One day's implied rate is rough, so it is the median of the last few. It is zero if no chain can tell.
    """
    for history in histories:
        if history.underlying.rates.given and day >= history.days[0]:
            return float(history.underlying.rates.at(day, 1 / YEAR))
    for history in histories:
        implied = (history.market_curve(index).implied_rate for index in _recent(history, day))
        if rates := [rate for rate in implied if rate is not None]:
            return statistics.median_low(rates)
    return 0.0


def _dividends_between(history: History, index: int, ladder: Ladder, after: int, by: int) -> float:
    """The share of the spot that dividends take between two neighbouring rungs: announced, or plain in the forwards."""
    today = ladder.days[0]
    underlying = history.underlying
    announced = underlying.actions_between(after, min(by, today + ANNOUNCED), "dividend")
    if announced:
        cash = sum(action.value * underlying.split_ratio(today, action.day) for action in announced)
        return cash / history.spots.item(index)
    seen_today = ladder.step_around(by)
    # From the spot alone, a step cannot be told from the cost of borrowing.
    if seen_today is None or seen_today.from_the_spot or not seen_today.is_clear:
        return 0.0
    return seen_today.jump if expected_step(history, index, by) else 0.0


def _implied_borrow(history: History, index: int, ladder: Ladder) -> float:
    """All of the ladder's carry that is no dividend."""
    first = ladder.first_sure_rung
    stretches = itertools.pairwise(ladder.days[first:])
    dividends = sum(_dividends_between(history, index, ladder, after, by) for after, by in stretches if after < by)
    carry = ladder.carries[-1] - ladder.carries[first] - dividends
    return max(carry * YEAR / (ladder.days[-1] - ladder.days[first]), 0.0)


def borrow_on(history: History, day: int) -> float | None:
    """The yearly fee that the forwards imply for the night after a day number, or None if there are no forwards."""
    for index in _recent(history, day):
        ladder = ladder_on(history, index)
        if ladder is not None:
            return _implied_borrow(history, index, ladder)
    return None


def _excess_until(history: History, index: int, day: int) -> float:
    """The carry beyond the steady one that the ``index``-th day's forwards show up to a day number, or NaN."""
    ladder = ladder_on(history, index) if index >= 0 else None
    return math.nan if ladder is None else ladder.excess_until(day)


def _spot_noise(history: History, index: int, day: int) -> float:
    """How far that carry has lately jumped up overnight. The largest jump is left out, as a squeeze begins with one."""
    excesses = [_excess_until(history, earlier, day) for earlier in range(index - _NOISE_DAYS, index)]
    rises = sorted(later - earlier for earlier, later in itertools.pairwise(excesses) if later > earlier)
    return rises[-2] if len(rises) > 1 else 0.0


def squeeze_fee(history: History, index: int) -> float:
    """What borrowing cost beyond `borrow_on` in the night before the ``index``-th day, as a share of the spot.

    A squeeze that is expected to end soon adds as much to every forward's carry, so no slope shows it. It shows as
    carry that melts from night to night, where a dividend or an error in the spot is gone in one.
    """
    eve = ladder_on(history, index - 1) if index else None
    if eve is None or not eve.first_sure_rung:  # a fee that is measured from the spot has all of it already
        return 0.0
    horizon = history.days.item(index) + _SQUEEZE_DAYS
    earlier, before, left = (_excess_until(history, index - back, horizon) for back in (2, 1, 0))
    melted = before - left
    if not (before > _SQUEEZE and melted > _MELT):
        return 0.0
    is_gradual = left > _SQUEEZE or earlier - before > _MELT
    if not is_gradual or before < 2 * _spot_noise(history, index, horizon):
        return 0.0
    is_a_dividend = is_listed(history, history.days.item(index - 1), history.days.item(index))
    return 0.0 if is_a_dividend or unlisted_dividend(history, index) else melted
