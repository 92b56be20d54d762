"""Checking dividends that may have been divided by later splits against what the forwards expected."""

import statistics

from letfarb.market.carry.dividends import steps_seen
from letfarb.market.dates import to_date
from letfarb.market.facts.actions import Action
from letfarb.market.history import History

_CHECKED = 4  # dividends. The earliest are taken, since every later split bears on those
_FACTOR, _NOISE = 1.4, 0.0007  # a listed one is wrong if it misses by both this factor and this share of the spot
_REMEDY = (
    "yfinance divides dividends by all later splits, and this table lists none. Give one that does, such as "
    "Ticker.actions, or list the amounts that were paid under the header 'date,symbol,action,value'."
)


def _listed_and_expected(history: History, dividend: Action) -> tuple[float, float] | None:
    """A dividend as listed and as the forwards before it showed it, as shares of the spot. None without forwards."""
    eve = history.indices(last=dividend.day - 1)[-1]
    steps = steps_seen(history, eve, dividend.day)
    if not steps:
        return None
    return dividend.value / history.spots.item(eve), statistics.median(step.size for step in steps)


def doubtful_dividends(history: History) -> str | None:
    """Why the dividends that came without their splits cannot be used, or None if the forwards bear them out."""
    during = history.underlying.actions_between(history.days.item(0), history.days.item(-1), "dividend")
    adjusted = [dividend for dividend in during if dividend.is_adjusted][:_CHECKED]
    if not adjusted:
        return None
    which = f"{history.symbol}'s dividends from {to_date(adjusted[0].day)} on"
    pairs = [pair for dividend in adjusted if (pair := _listed_and_expected(history, dividend))]
    if not pairs:
        return f"{which} cannot be checked, as the quotes imply no forwards. {_REMEDY}"
    listed = statistics.mean(pair[0] for pair in pairs)
    expected = statistics.mean(pair[1] for pair in pairs)
    if abs(expected - listed) < _NOISE or 1 / _FACTOR < expected / listed < _FACTOR:
        return None
    return f"{which} are listed at {listed:.2%} of the price, and the forwards show {expected:.2%}. {_REMEDY}"
