"""Unlisted splits, strikes on the wrong scale, a wrong leverage, and missing days."""

import math
from typing import NamedTuple

import numpy as np

from letfarb.market.calendar import is_open
from letfarb.market.dates import to_date
from letfarb.market.history import History, leverage_over, shared_days
from letfarb.market.quotes import Quotes
from letfarb.models.compiled import median
from letfarb.words import counted

_WHOLE = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_RATIOS = np.concatenate([_WHOLE, 1 / _WHOLE, [1.5]])
_JUMP = 0.3  # in the log of the spot
_LOW_SCALE, _HIGH_SCALE = 0.6, 1.4
_CLEAR_MOVE, _FEWEST_MOVES, _LEVERAGE_ERROR = 0.005, 3, 0.25


class Suspect(NamedTuple):
    """A jump in the spot that the listed actions do not explain. ``certain`` if the strikes bear it out."""

    date: str
    ratio: float
    certain: bool
    message: str


def _middle_strike(day: Quotes) -> float:
    return median(day.strike[~day.adjusted] if not day.adjusted.all() else day.strike)


def _suspect(history: History, index: int, moved: float, listed: float) -> Suspect | None:
    """``moved`` is the spot before over the spot after, net of the ``listed`` split."""
    before, after = history.quotes(index - 1), history.quotes(index)
    date, symbol = str(after.date), history.symbol
    ratio = float(_RATIOS[abs(np.log(_RATIOS / moved)).argmin()])
    what = f"{symbol}'s spot goes from {before.spot:g} to {after.spot:g} on {date}"
    if listed != 1:
        remedy = "Check that split's date and value (new shares per old), and that prices are as traded, not adjusted."
        return Suspect(date, ratio, True, f"{what}, which does not fit its split of {listed:g}. {remedy}")
    ladder = _middle_strike(before) / _middle_strike(after)
    certain = bool(np.log(ladder) / np.log(ratio) > 0.5)
    if abs(np.log(ratio / moved)) >= 0.2 or (ratio == 1.5 and not certain):
        return None
    remedy = (
        f"Add the line '{date},{symbol},split,{ratio:.10g}' to an actions file headed "
        "'date,symbol,action,value' and pass it with --actions. If the move was real, give the value 1."
    )
    return Suspect(date, ratio, certain, f"{what}, as in a split, but none is listed. {remedy}")


def suspected_splits(history: History) -> list[Suspect]:
    """Days on which the spot, after the listed splits, moves by about a split ratio."""
    days, spots, found = history.days, history.spots, []
    with_actions = days.searchsorted([action.day for action in history.underlying.actions])
    jumps = 1 + np.flatnonzero(abs(np.diff(np.log(spots))) > _JUMP / 2)
    for index in sorted({*with_actions.tolist(), *jumps.tolist()} - {0, len(days)}):
        splits = history.underlying.actions_between(days[index - 1], days[index], "split")
        listed = math.prod(split.value for split in splits)
        actions = history.underlying.actions_between(days[index - 1], days[index])
        paid = sum(action.value for action in actions if action.kind in ("special", "dividend"))
        moved = spots[index - 1] / (spots[index] + paid) / listed
        excused = any(split.value == 1 for split in splits) or days[index] - days[index - 1] > 10
        if abs(math.log(moved)) > _JUMP and not excused:
            found.append(_suspect(history, index, moved, listed))
    return list(filter(None, found))


def _strike_scale(day: Quotes) -> float:
    """What the strikes would have to be multiplied by for deep calls to be worth spot less strike."""
    calls = (day.is_call & ~day.adjusted & (day.mark > 0.15 * day.spot)).nonzero()[0]
    scales = (day.spot - day.mark[calls]) / day.strike[calls]
    if ((scales >= _LOW_SCALE) & (scales <= _HIGH_SCALE)).all() or not (alive := day.years[calls] > 0).any():
        return 1.0
    years, strikes = day.years[calls], day.strike[calls]
    soonest = alive & (years < years[alive].min() + 0.25)
    deepest = soonest & (strikes <= median(strikes[soonest]))  # many, as some will be stale
    scale = median(scales[deepest])
    time_value_explains = scale > 0 and median(day.mark[calls[deepest]]) < 0.3 * day.spot
    return scale if scale > _HIGH_SCALE or (scale < _LOW_SCALE and not time_value_explains) else 1.0


def misscaled_strikes(history: History) -> str | None:
    """A message if strikes and spot seem to be on different scales, as when only one was split-adjusted."""
    spots = history.spots
    scales = np.array(history.by_day("scales", lambda n: _strike_scale(history.quotes(n)), lambda n: spots[n].tolist()))
    off = history.days[scales != 1]
    if len(off) < min(3, len(scales)):
        return None
    return (
        f"On {counted(len(off), 'day')} from {to_date(off[0])} to {to_date(off[-1])}, {history.symbol}'s deep calls "
        f"are priced as if the strikes were {np.median(scales[scales != 1]):.2g} times those given. The strikes or the "
        "spot were probably adjusted for a split: restore both to the values traded that day."
    )


def doubtful_leverage(base: History, fund: History) -> str | None:
    """If on days when the base clearly moved, the fund did not typically move by its stated multiple of that."""
    days = shared_days(base, fund)
    spots = (history.spots[history.days.searchsorted(days)] for history in (base, fund))
    theirs, ours = (spot[1:] / spot[:-1] - 1 for spot in spots)
    clear = abs(theirs) > _CLEAR_MOVE
    if clear.sum() < _FEWEST_MOVES:
        return None
    seen = ours[clear] / theirs[clear]
    stated = np.array([leverage_over(base, fund, number) for number in days[1:][clear]])
    if abs(median(seen / stated) - 1) <= _LEVERAGE_ERROR:
        return None
    return (
        f"{fund.symbol} moves about {median(seen):.1f} times as far as {base.symbol} each day, but is taken to move "
        f"{stated[-1]:g} times as far. Check its leverage, its base and the closes."
    )


def missing_days(history: History, first: float = -math.inf, last: float = math.inf) -> list[str]:
    """Trading days without quotes, inside the history and from day number ``first`` to ``last``."""
    every = np.arange(history.days[0], history.days[-1] + 1)
    missing = np.setdiff1d(every[is_open(every)], history.days)
    return [str(to_date(day)) for day in missing if first <= day <= last]
