"""The day's rate on money, and the day's fee for borrowing shares."""

import itertools
import math
from collections.abc import Sequence

from letfarb.market.carry.dividends import ANNOUNCED, expected_step, is_listed, ladder_on
from letfarb.market.carry.ladder import Ladder
from letfarb.market.dates import YEAR
from letfarb.market.history import History

_STANDS_FOR = 10  # days of data for which a figure stands in, while the quotes are too thin to give another
_SQUEEZE = 0.0025  # of the spot: the least carry before the first expiry that is taken for a squeeze
_NOISE_DAYS = 20  # over which the spot's own error is measured


def _recent(history: History, day: int) -> range:
    """The indices of the last few days up to a day number, the latest first."""
    return history.indices(last=day)[: -_STANDS_FOR - 1 : -1]


def rate_on(histories: Sequence[History], day: int) -> float:
    """The yearly rate for the night after a day number: the given one, else what the first chain that can tell implies.

    It is zero if none can.
    """
    for history in histories:
        if history.underlying.rates.given and day >= history.days[0]:
            return float(history.underlying.rates.at(day, 1 / YEAR))
    for history in histories:
        for index in _recent(history, day):
            rate = history.market_curve(index).implied_rate
            if rate is not None:
                return rate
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


def _spot_noise(history: History, index: int) -> float:
    """How far the carry to the first expiry has lately jumped up overnight. A squeeze's one jump is left out."""
    ladders = [ladder_on(history, earlier) for earlier in range(max(index - _NOISE_DAYS, 0), index)]
    known = [ladder for ladder in ladders if ladder is not None]
    excesses = [ladder.excess_until(ladder.days[1]) for ladder in known]
    rises = sorted(later - earlier for earlier, later in itertools.pairwise(excesses))
    return rises[-2] if len(rises) > 1 else math.inf


def squeeze_fee(history: History, index: int) -> float:
    """What borrowing cost beyond `borrow_on` in the night before the ``index``-th day, as a share of the spot.

    A squeeze that is expected to be over by the first expiry adds as much to every forward's carry, so no slope shows
    it. It shows as carry that melts from night to night, where an error in the spot is gone in one.
    """
    eve = ladder_on(history, index - 1) if index else None
    today = ladder_on(history, index)
    if eve is None or today is None:
        return 0.0
    expiry = today.days[1]
    before = eve.excess_until(expiry)
    left = today.excess_until(expiry)
    if before < _SQUEEZE or not before / 3 < left < before or before < 2 * _spot_noise(history, index):
        return 0.0
    announced_by = min(expiry, today.days[0] + ANNOUNCED)
    if is_listed(history, eve.days[0], announced_by) or expected_step(history, index - 1, today.days[0]):
        return 0.0
    return before - left
