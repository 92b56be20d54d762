"""The dividends that no file lists, estimated from the forwards. Nothing here reads a later day's quotes."""

import itertools
import math
import statistics

from letfarb.market.carry.ladder import SMALLEST_STEP, SMEAR, Ladder, Step
from letfarb.market.facts.underlying import ANNOUNCED
from letfarb.market.history import History

_WITNESSES = 5  # days whose forwards are asked about a dividend
_LOOKBACK = 30  # days of data among which they are sought
_HELD_DAYS = 3  # a drop must have been in the forwards for so many days
_HELD_SHARE = 0.5  # and so much of it
_NOISE_DAYS = 20
_TIMES_THE_NOISE = 3
_MONTH = 36  # the most days between two monthly payments
_QUARTER = 91


def ladder_on(history: History, index: int) -> Ladder | None:
    """The ladder of the ``index``-th day, or None if its quotes imply no forwards."""

    def work() -> Ladder | None:
        curve = history.market_curve(index)
        return Ladder(history.days.item(index), curve) if curve.implied else None

    return history.known.in_memory("ladder", index, work)


def excess_on(history: History, index: int, day: int) -> float:
    """The carry beyond the steady one that the ``index``-th day's forwards show up to a day number, or NaN."""
    ladder = ladder_on(history, index) if index >= 0 else None
    return math.nan if ladder is None else ladder.excess_until(day)


def overnight_changes(history: History, index: int, day: int) -> list[float]:
    """How that carry changed from night to night, in the weeks before the ``index``-th day."""
    excesses = [excess_on(history, earlier, day) for earlier in range(index - _NOISE_DAYS, index)]
    changes = (later - earlier for earlier, later in itertools.pairwise(excesses))
    return [change for change in changes if not math.isnan(change)]


def steps_seen(history: History, index: int, day: int) -> list[Step]:
    """The step around day number ``day``, on each of the last days up to the ``index``-th with an expiry before it."""
    steps = []
    for earlier in range(index, max(index - _LOOKBACK, -1), -1):
        ladder = ladder_on(history, earlier)
        step = ladder.step_around(day) if ladder else None
        if step is not None:
            steps.append(step)
        if len(steps) == _WITNESSES:
            break
    return steps


def expected_step(history: History, index: int, day: int) -> Step | None:
    """The dividend that the forwards, up to the ``index``-th day, expect around day number ``day``.

    Three in four of the days that could show it must do so, so that a few bad quotes make none.
    """
    steps = steps_seen(history, index, day)
    clear = [step for step in steps if step.is_clear]
    if not clear or 4 * len(clear) < 3 * len(steps):
        return None
    jump = statistics.median(step.jump for step in clear)
    size = statistics.median(step.size for step in clear)
    return clear[0]._replace(jump=jump, size=size)


def overnight_drop(history: History, index: int) -> float:
    """How far the carry to the next expiry fell in the night before the ``index``-th day, or NaN."""
    tomorrow = history.days.item(index) + 1
    return excess_on(history, index - 1, tomorrow) - excess_on(history, index, tomorrow)


def _sudden_drop(history: History, index: int) -> Step | None:
    """The dividend that left the forwards in the night before the ``index``-th day, if the spot is steady enough."""
    drop = overnight_drop(history, index)
    if not drop > 2 * SMALLEST_STEP:
        return None
    today = history.days.item(index)
    held = (excess_on(history, index - back, today + 1) for back in range(1, _HELD_DAYS + 1))
    is_mostly_gone = excess_on(history, index, today + 1) < drop
    if not (is_mostly_gone and all(excess > _HELD_SHARE * drop for excess in held)):
        return None
    # The largest change is left out, as it may be the dividend before.
    changes = sorted(map(abs, overnight_changes(history, index, today + 1)))
    if drop < _TIMES_THE_NOISE * changes[-2]:
        return None
    # Early exercise hides a part of it in the next expiry, and tends to add to it in a later one.
    later = today + SMEAR
    whole = excess_on(history, index - 1, later) - excess_on(history, index, later)
    size = (drop + min(max(whole, drop), 2 * drop)) / 2
    return Step(history.days.item(index - 1), today, drop, size, is_clear=True)


def _expected_and_gone(history: History, index: int) -> Step | None:
    """The dividend that was expected around the ``index``-th day, if that day's forwards no longer hold it."""
    today = history.days.item(index)
    yesterday = history.days.item(index - 1)
    step = expected_step(history, index - 1, yesterday + 1)
    if step is None and today > yesterday + 1:
        step = expected_step(history, index - 1, today)
    if step is None:
        return None
    return step if today >= step.by or excess_on(history, index, step.by) < step.jump / 2 else None


def _step_gone(history: History, index: int) -> Step | None:
    """A dividend that seems to have gone ex by the ``index``-th day. The same one may seem so on several days."""

    def work() -> Step | None:
        return _sudden_drop(history, index) or _expected_and_gone(history, index)

    return history.known.in_memory("step gone", index, work) if index else None


def is_listed(history: History, after: int, until: int) -> bool:
    """Whether a payment is listed between two day numbers."""
    return bool(history.underlying.payments_between(after, until))


def _is_accounted_for(history: History, today: int, step: Step) -> bool:
    """Whether a listed payment explains the step, or it was taken as paid before day number ``today``."""
    if is_listed(history, step.after - SMEAR, min(step.by + SMEAR, today + ANNOUNCED)):
        return True
    return any(_step_gone(history, earlier) for earlier in history.indices(today - SMEAR, today - 1))


def _by_yield(history: History, index: int) -> float:
    """A quarter of the fund's yield, each time that a quarter has passed without a listed dividend."""
    today = history.days.item(index)
    underlying = history.underlying
    a_year = underlying.fund_on(today).dividend_yield
    if not a_year or is_listed(history, today, today + ANNOUNCED):
        return 0.0
    listed = [action.day for action in underlying.actions_between(-1, today, "dividend")]
    since = max([history.days.item(0), *listed])
    quarters_by_yesterday = max(history.days.item(index - 1) - since, 0) // _QUARTER
    quarters_by_today = (today - since) // _QUARTER
    return (quarters_by_today - quarters_by_yesterday) * a_year / 4


def unlisted_dividend(history: History, index: int) -> float:
    """The dividend that went ex since the close before the ``index``-th day, as a share of that close.

    Its day is the one on which it leaves the forwards. If the spot is too unsteady to show that plainly, the step
    between two expiries gives its size, and when it is due. Where the quotes imply no forwards, the fund's yield
    stands in.
    """
    if not index or history.underlying.fund.index:
        return 0.0
    step = _step_gone(history, index)
    if step is not None:
        return 0.0 if _is_accounted_for(history, history.days.item(index), step) else step.size
    by_yield = _by_yield(history, index)
    if by_yield and any(ladder_on(history, earlier) for earlier in range(max(index - _LOOKBACK, 0), index)):
        return 0.0
    return by_yield


def monthly_dividends(history: History, index: int) -> float:
    """What a day adds to the dividends of an underlying that pays monthly, as a share of the spot. Zero for others.

    Monthly expiries then have a dividend between each two, so no step sets those apart from the cost of borrowing.
    """
    today = history.days.item(index)
    since = today - 2 * _MONTH
    spot = history.spots.item(index)
    listed = history.underlying.actions_between(since, today + ANNOUNCED, "dividend")
    shares = {action.day: action.value / spot for action in listed}
    for earlier in history.indices(since, today):
        if estimate := unlisted_dividend(history, earlier):
            shares[history.days.item(earlier)] = estimate
    if len(shares) < 2:
        return 0.0
    gap = (max(shares) - min(shares)) / (len(shares) - 1)
    return statistics.median(shares.values()) / max(gap, 7) if gap <= _MONTH else 0.0
