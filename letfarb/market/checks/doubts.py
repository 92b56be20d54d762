"""A spot that stays off its quotes, strikes on the wrong scale, a wrong leverage, and missing days."""

import bisect
import math

import numpy as np

from letfarb.market import terms
from letfarb.market.calendar import is_open
from letfarb.market.dates import to_date
from letfarb.market.history import History, leverage_over, shared_days
from letfarb.market.quotes import Quotes
from letfarb.models.compiled import Bools, Floats, Ints, median
from letfarb.words import counted

_LASTING = 5  # days in a row with one offset of the spot
_FEWEST_DAYS = 3  # which will do if they are all there is, or if the offset is large
_OTHER_SCALE = 0.2  # an offset, in logs, that no difference of timing explains
_LOW_SCALE = 0.6
_HIGH_SCALE = 1.4
# No price moves by this factor and back again within so many days.
_SWING = 1.5
_LONGEST_GAP = 10
# A leverage is judged by moves of the base above this size, if there are so many, and may be out by this fraction.
_CLEAR_MOVE = 0.005
_FEWEST_MOVES = 3
_LEVERAGE_ERROR = 0.25


def _runs(marked: Bools) -> list[Ints]:
    """The indices of the marked days, in groups of days in a row. With none marked, the one group is empty."""
    indices = np.flatnonzero(marked)
    return np.split(indices, 1 + np.flatnonzero(np.diff(indices) > 1))


def _is_lasting(offsets: Floats, days: int) -> bool:
    """Whether these offsets, of days in a row, are one and the same for too long to be a matter of timing."""
    typical = median(offsets)
    needed = min(_FEWEST_DAYS, days) if abs(typical) > _OTHER_SCALE else min(_LASTING, max(days, _FEWEST_DAYS))
    return int(np.count_nonzero(abs(offsets - typical) < abs(typical) / 3)) >= needed


def lasting_offset(history: History) -> str | None:
    """A message if the calls and puts contradict the stated spot in the same way day after day."""
    for run in _runs(history.spots_by_quotes):
        stated = history.stated_spots[run]
        implied = history.spots[run]
        if len(run) and _is_lasting(np.log(stated / implied), len(history.days)):
            return (
                f"On {counted(len(run), 'day')} from {to_date(history.days[run[0]])}, {history.symbol}'s spot "
                f"disagrees with its own calls and puts: it is {stated[0]:g} where they imply {implied[0]:.2f}. The "
                "spot or the strikes were probably adjusted for a split or for dividends. Restore them to the values "
                "traded that day, or pass the closes as traded with --prices FILE. If a payment is about to be made, "
                "list it with --actions FILE."
            )
    return None


def _strike_scale(day: Quotes, spot: float) -> float:
    """What the strikes would have to be multiplied by for deep calls to be worth spot less strike."""
    calls = (terms.calls(day.key) & ~day.adjusted & (day.mark > 0.15 * spot)).nonzero()[0]
    scales = (spot - day.mark[calls]) / day.strike[calls]
    if ((scales >= _LOW_SCALE) & (scales <= _HIGH_SCALE)).all():
        return 1.0
    years = day.years[calls]
    strikes = day.strike[calls]
    alive = years > 0
    if not alive.any():
        return 1.0
    soonest = alive & (years < years[alive].min() + 0.25)
    deepest = soonest & (strikes <= median(strikes[soonest]))  # many, as some will be stale
    scale = median(scales[deepest])
    time_value_explains = scale > 0 and median(day.mark[calls[deepest]]) < 0.3 * spot
    is_off = scale > _HIGH_SCALE or (scale < _LOW_SCALE and not time_value_explains)
    return scale if is_off else 1.0


def misscaled_strikes(history: History) -> str | None:
    """A message if strikes and spot seem to be on different scales, as when only one was split-adjusted."""
    if history.underlying.on_futures:
        return None
    spots = np.where(history.spots_by_quotes, history.stated_spots, history.spots)

    def scale(index: int) -> float:
        return _strike_scale(history.quotes(index), spots.item(index))

    scales = np.array(history.by_day("scales", scale, lambda indices: spots[indices].tolist()))
    if max(map(len, _runs(scales != 1))) < min(_FEWEST_DAYS, len(scales)):
        return None
    off = history.days[scales != 1]
    return (
        f"On {counted(len(off), 'day')} from {to_date(off[0])} to {to_date(off[-1])}, {history.symbol}'s deep calls "
        f"are priced as if the strikes were {np.median(scales[scales != 1]):.2g} times those given. The strikes or the "
        "spot were probably adjusted for a split: restore both to the values traded that day."
    )


def is_a_slip(price: float, earlier: float, later: float) -> bool:
    """Whether a price is so far from those before and after it that it must have been mistyped."""
    return not min(earlier, later) / _SWING < price < max(earlier, later) * _SWING


def unlikely_price(history: History) -> str | None:
    """A message if a given close, open or settlement value is far from the chain's spots both before and after it."""
    if history.underlying.on_futures:
        return None
    given = {"close": history.prices.closes, "open": history.prices.opens, "settlement": history.prices.settlements}
    days = history.days.tolist()
    split_ratio = history.underlying.split_ratio
    for what, prices in given.items():
        for day, price in prices.items():
            after = bisect.bisect_left(days, day)
            if not 0 < after < len(days) or days[after] - days[after - 1] > _LONGEST_GAP:
                continue
            earlier = history.spots.item(after - 1) / split_ratio(days[after - 1], day)
            later = history.spots.item(after) * split_ratio(day, days[after])
            is_used = what == "close" or history.underlying.fund.index
            if is_used and is_a_slip(price, earlier, later):
                return (
                    f"{history.symbol}'s {what} of {to_date(day)} is given as {price:g}, between spots of {earlier:g} "
                    f"and {later:g}. Correct it in the prices file."
                )
    return None


def _is_off(ratios: Floats) -> bool:
    """Whether a fund's moves, as fractions of those that its leverage implies, are typically far from one."""
    return abs(median(ratios) - 1) > _LEVERAGE_ERROR


def doubtful_leverage(base: History, fund: History) -> str | None:
    """A message if, on days when the base clearly moved, the fund did not move by about its stated multiple."""
    days = shared_days(base, fund)
    spots = (history.spots[history.days.searchsorted(days)] for history in (base, fund))
    base_moves, fund_moves = (spot[1:] / spot[:-1] - 1 for spot in spots)
    clear = abs(base_moves) > _CLEAR_MOVE
    if clear.sum() < _FEWEST_MOVES:
        return None
    seen = fund_moves[clear] / base_moves[clear]
    stated = np.array([leverage_over(base, fund, number) for number in days[1:][clear]])
    if not _is_off(seen / stated):
        return None
    # A leverage may change, so the message sets a multiple beside the moves of its own days alone.
    periods = [stated == multiple for multiple in np.unique(stated)]
    worst = max(periods, key=lambda period: (_is_off(seen[period] / stated[period]), period.sum()))
    when = ""
    if len(periods) > 1:
        dates = days[1:][clear][worst]
        when = f" from {to_date(dates[0])} to {to_date(dates[-1])}"
    return (
        f"{fund.symbol} moves about {median(seen[worst]):.1f} times as far as {base.symbol} each day{when}, but is "
        f"taken to move {stated[worst][0]:g} times as far. Check its leverage, its base and the closes."
    )


def missing_days(history: History, first: float = -math.inf, last: float = math.inf) -> list[str]:
    """Trading days without quotes, inside the history and from day number ``first`` to ``last``."""
    every = np.arange(history.days[0], history.days[-1] + 1)
    missing = np.setdiff1d(every[is_open(every)], history.days)
    return [str(to_date(day)) for day in missing if first <= day <= last]
