"""The dividends that no file lists, estimated from the forwards. Nothing here reads a later day's quotes."""

import statistics

from letfarb.market.carry.ladder import SMEAR, Ladder, Step
from letfarb.market.facts.underlying import ANNOUNCED
from letfarb.market.history import History

_WITNESSES, _FEWEST_WITNESSES = 5, 3  # days whose forwards are asked about a dividend
_LOOKBACK = 30  # days of data among which they are sought
_STEADY = 0.75  # a step that only the spot shows must on each day be this share of its largest
_QUARTER = 91  # days


def ladder_on(history: History, index: int) -> Ladder | None:
    """The ladder of the ``index``-th day, or None if its quotes imply no forwards."""

    def work() -> Ladder | None:
        curve = history.market_curve(index)
        return Ladder(history.days.item(index), curve) if curve.implied else None

    return history.known.in_memory("ladder", index, work)


def _witnesses(history: History, index: int, day: int) -> list[Ladder]:
    """The latest ladders, up to the ``index``-th, that are best placed to show a dividend on day number ``day``.

    Those have an expiry before it. Only if there is none must a step be measured from the spot.
    """
    with_an_expiry: list[Ladder] = []
    from_the_spot: list[Ladder] = []
    for earlier in range(index, max(index - _LOOKBACK, -1), -1):
        ladder = ladder_on(history, earlier)
        if ladder is None or ladder.days[-1] < day:
            continue
        if ladder.days[1] >= day:
            from_the_spot.append(ladder)
            continue
        with_an_expiry.append(ladder)
        if len(with_an_expiry) == _WITNESSES:
            break
    if with_an_expiry or len(from_the_spot) < _FEWEST_WITNESSES:
        return with_an_expiry
    return from_the_spot[:_WITNESSES]


def steps_seen(history: History, index: int, day: int) -> list[Step]:
    """What each of the witnesses shows around day number ``day``, the latest first."""
    steps = (ladder.step_around(day) for ladder in _witnesses(history, index, day))
    return [step for step in steps if step is not None]


def expected_step(history: History, index: int, day: int) -> Step | None:
    """The dividend that the forwards, up to the ``index``-th day, expect around day number ``day``.

    Three in four of the witnesses must show it, so that a few bad quotes make none. If it is measured from the spot,
    they must also agree on its size: a spot from another moment wanders, and the cost of borrowing melts away.
    """
    steps = steps_seen(history, index, day)
    clear = [step for step in steps if step.is_clear]
    if not clear or 4 * len(clear) < 3 * len(steps):
        return None
    sizes = [step.size for step in steps]
    if clear[0].from_the_spot and min(sizes) < _STEADY * max(sizes):
        return None
    jump = statistics.median(step.jump for step in clear)
    size = statistics.median(step.size for step in clear)
    return clear[0]._replace(jump=jump, size=size)


def _step_gone(history: History, index: int) -> Step | None:
    """The dividend that was expected around the ``index``-th day, if that day's forwards no longer hold it."""

    def work() -> Step | None:
        today = history.days.item(index)
        yesterday = history.days.item(index - 1)
        step = expected_step(history, index - 1, yesterday + 1)
        if step is None and today > yesterday + 1:
            step = expected_step(history, index - 1, today)
        if step is None:
            return None
        if today >= step.by:
            return step
        ladder = ladder_on(history, index)
        return step if ladder is not None and ladder.excess_until(step.by) < step.jump / 2 else None

    return history.known.in_memory("step gone", index, work) if index else None


def is_listed(history: History, after: int, until: int) -> bool:
    """Whether a payment is listed between two day numbers."""
    actions = history.underlying.actions_between(after, until)
    return any(action.kind in ("dividend", "special") for action in actions)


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

    The forwards give its size, and the two expiries between which it falls. Its day is the one on which it leaves
    them. Where the quotes imply no forwards, the fund's yield stands in.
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


def unlisted_dividend_ahead(history: History, index: int) -> Step | None:
    """The dividend that no file lists, if the ``index``-th day's forwards expect one by their first expiry."""
    tomorrow = history.days.item(index) + 1
    step = expected_step(history, index, tomorrow)
    return None if step is None or _is_accounted_for(history, tomorrow, step) else step
