"""Checking dividends that may have been divided by later splits against what the forwards expected."""

import math
import statistics

from letfarb.market.carry.dividends import overnight_drop, steps_seen
from letfarb.market.carry.ladder import SMALLEST_STEP
from letfarb.market.dates import to_date
from letfarb.market.facts.actions import Action
from letfarb.market.history import History

_CHECKED = 4  # dividends. The earliest are taken, since every later split bears on those
_FACTOR = 1.6  # by which the forwards must miss the listed amounts. A split changes them by two or more, as a rule
_REMEDY = (
    "yfinance divides dividends by all later splits, even those after its table ends. Give Ticker.actions, which "
    "lists them all, or list the amounts that were paid under the header 'date,symbol,action,value'."
)


def _readings(history: History, dividend: Action) -> list[tuple[float, float]]:
    """A dividend as listed, beside each of the two ways in which forwards can show it. All are shares of the spot."""
    eve = history.indices(last=dividend.day - 1)[-1]
    steps = steps_seen(history, eve, dividend.day)
    between_expiries = statistics.median(step.size for step in steps) if steps else math.nan
    shown = (between_expiries, overnight_drop(history, eve + 1))
    return [(dividend.value / history.spots.item(eve), share) for share in shown if not math.isnan(share)]


def doubtful_dividends(history: History) -> str | None:
    """Why dividends that may be adjusted for splits cannot be used, or None if nothing speaks against them."""
    during = history.underlying.actions_between(history.days.item(0), history.days.item(-1), "dividend")
    adjusted = [dividend for dividend in during if dividend.is_adjusted][:_CHECKED]
    if not adjusted:
        return None
    which = f"{history.symbol}'s dividends from {to_date(adjusted[0].day)} on"
    lack_splits = adjusted[0].lacks_splits
    readings = [reading for dividend in adjusted for reading in _readings(history, dividend)]
    if not readings:
        return f"{which} cannot be checked, as the quotes imply no forwards. {_REMEDY}" if lack_splits else None
    too_small = [shown > max(_FACTOR * listed, listed + SMALLEST_STEP) for listed, shown in readings]
    too_large = [shown < min(listed / _FACTOR, listed - SMALLEST_STEP) for listed, shown in readings]
    listed, shown = map(statistics.median, zip(*readings, strict=True))
    # Forwards that show nothing may just be too rough, so alone they convict only a table without splits.
    can_convict = lack_splits or shown > SMALLEST_STEP
    if not can_convict or 4 * max(sum(too_small), sum(too_large)) < 3 * len(readings):
        return None
    return f"{which} are listed at {listed:.2%} of the price, and the forwards show {shown:.2%}. {_REMEDY}"
