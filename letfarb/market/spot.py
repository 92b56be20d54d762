"""The underlying's price on a day, as put-call parity implies it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from letfarb.errors import InputError
from letfarb.market.dates import YEAR
from letfarb.market.facts.underlying import ANNOUNCED, Underlying
from letfarb.market.quotes import Quotes
from letfarb.market.terms import MAX_STRIKE, Terms, locate
from letfarb.models.compiled import Ints, median

_MOSTLY = 0.8  # of a day's quotes
_PAIRS = 5
_FEWEST_PAIRS = 4
_SPOT_ERROR = 0.005  # a share of the spot, which may be from a few minutes before the quotes
_CARRY_ERROR = 0.15  # a share of the spot for each year to the expiry


def _parity(quotes: Quotes, rate: Callable[[float], Any]) -> tuple[float, float]:
    """The discounted forward by the pairs nearest the money in the first expiry that has any, and its years."""
    priced = (quotes.years >= 0) & ~quotes.adjusted & np.isfinite(quotes.mark)
    calls = np.flatnonzero((quotes.put_of >= 0) & priced & priced[quotes.put_of])
    if not len(calls):
        return math.nan, math.nan
    calls = calls[quotes.expiry[calls] == quotes.expiry[calls].min()]
    years = quotes.years[calls[0]]
    gap = quotes.mark[calls] - quotes.mark[quotes.put_of[calls]]
    nearest = np.argsort(abs(gap))[:_PAIRS]
    discounted_strikes = quotes.strike[calls[nearest]] * np.exp(-rate(years) * years)
    return float(np.median(gap[nearest] + discounted_strikes)), years


def rough_spot(quotes: Quotes) -> tuple[float, float]:
    """Estimate the spot without carry, and return it with the years to the expiry that it rests on.

    It comes from parity, or else from calls so deep that they move like shares. It is NaN if neither shows it.
    """
    spot, years = _parity(quotes, lambda _: 0.0)
    calls = np.flatnonzero(quotes.is_call & (quotes.years >= 0) & ~quotes.adjusted & quotes.two_sided)
    if math.isnan(spot) and len(calls):
        calls = calls[quotes.expiry[calls] == quotes.expiry[calls].min()][:_PAIRS]
        spots = quotes.mark[calls] + quotes.strike[calls]
        if np.ptp(spots) < 0.03 * np.ptp(quotes.strike[calls]):
            spot = float(np.median(spots))
            years = quotes.years[calls[0]]
    return spot if spot > 0 else math.nan, years


def parity_spot(quotes: Quotes, underlying: Underlying) -> float:
    """Infer the spot of a day that states none from its calls and puts, or refuse the day."""
    asset, years = _parity(quotes, partial(underlying.rates.at, quotes.number))
    if math.isnan(asset):
        raise InputError(
            f"{underlying.symbol} has no spot on {quotes.date}, and no call and put of one strike to infer it from. "
            "Pass the underlying's closes with --prices FILE, or name the column with --column spot=HEADER."
        )
    if not asset > 0:
        raise InputError(
            f"{underlying.symbol}'s quotes of {quotes.date} imply no spot. Pass the closes with --prices FILE."
        )
    return asset * math.exp(underlying.carry(quotes.number, asset) * years)


class _Reading(NamedTuple):
    """What one expiry's pairs nearest the money say of the spot.

    Attributes
    ----------
    spot, noise
        The discounted forward, and how far the pairs' spreads and scatter blur it.
    payments
        The announced cash for a share until the expiry. It lowers the forward, unless it will be cut from the strikes.
    """

    years: float
    spot: float
    noise: float
    payments: float


def _soonest_pairs(quotes: Quotes, after: float) -> Ints | None:
    """The calls with a sound put beside them, in the first expiry beyond ``after`` years that has enough."""
    starts = quotes.smile_starts
    for smile in quotes.smile_years.argsort(kind="stable").tolist():
        first = starts[smile]
        end = starts[smile + 1]
        if quotes.smile_years[smile] > after and quotes.sign[first] > 0 and not quotes.adjusted[first]:
            puts = quotes.put_of[first:end]
            sound = (puts >= 0) & quotes.two_sided[first:end] & quotes.two_sided[puts]
            calls = first + sound.nonzero()[0]
            if len(calls) >= _FEWEST_PAIRS:
                return calls
    return None


def _reading(quotes: Quotes, after: float, underlying: Underlying | None) -> _Reading | None:
    """Read the spot from the `_soonest_pairs`, at the underlying's given rate."""
    calls = _soonest_pairs(quotes, after)
    if calls is None:
        return None
    years = quotes.years.item(calls[0])
    differences = quotes.mark[calls] - quotes.mark[quotes.put_of[calls]]
    nearest = abs(differences).argsort()[:_PAIRS]
    calls = calls[nearest]
    discount = 1.0
    payments = 0.0
    if underlying:
        discount = math.exp(-years * float(underlying.rates.at(quotes.number, years)))
        until = quotes.number + min(round(years * YEAR), ANNOUNCED)
        payments = sum(action.value for action in underlying.payments_between(quotes.number, until))
    spots = differences[nearest] + discount * quotes.strike[calls]
    spot = median(spots)
    spreads = median(quotes.uncertainty[calls] + quotes.uncertainty[quotes.put_of[calls]])
    return _Reading(years, spot, max(spreads, 3 * median(abs(spots - spot))), payments)


def _may_be_carry(quotes: Quotes, reading: _Reading) -> bool:
    """Whether an unlisted payment, or a cost of borrowing, could be what puts the reading below the stated spot.

    Deep calls can be exercised at once, so they then stay worth the stated spot less their strike. With a wrong spot
    they do not.
    """
    calls = quotes.is_call & quotes.two_sided & ~quotes.adjusted & (quotes.years == reading.years)
    in_the_money = calls & (quotes.strike < reading.spot)
    if not in_the_money.any():
        return True
    with_strikes = (quotes.mark + quotes.strike)[in_the_money]
    deep = np.quantile(with_strikes, 1 / 3)  # not the lowest, as some will be stale
    return bool(deep > (reading.spot + quotes.spot) / 2)


def _one_pair_agrees(quotes: Quotes) -> bool:
    """Whether the next expiry's call and put at the money bear out the stated spot, as on most days. It is quick."""
    first = quotes.terms_at(int((quotes.expiry > quotes.number).argmax()))
    at_the_money = quotes.roots.key(Terms(first.root, first.expiry, min(quotes.spot, MAX_STRIKE), "C"))
    call = quotes.terms_at(min(int(quotes.key.searchsorted(at_the_money)), len(quotes) - 1))
    *_, call_price = quotes.market_in(call)
    *_, put_price = quotes.market_in(Terms(call.root, call.expiry, call.strike, "P"))
    is_standard_call = call.right == "C" and not quotes.roots.is_adjusted(call.root)
    return is_standard_call and abs(call_price - put_price + call.strike - quotes.spot) < _SPOT_ERROR * quotes.spot


def contradicting_spot(quotes: Quotes, underlying: Underlying | None = None) -> float | None:
    """The spot that the day's calls and puts imply, if no carry explains its distance from the stated one. Else None.

    A wrong spot shifts every expiry alike, where a cost of borrowing grows with time and stale quotes hit one expiry.
    """
    stated = quotes.spot
    if _one_pair_agrees(quotes):
        return None
    first = _reading(quotes, 0.0, underlying)
    if first is None:
        return None
    gap = first.spot - stated
    unexplained = gap if gap > 0 else -gap - first.payments
    if unexplained <= first.noise + stated * (_SPOT_ERROR + _CARRY_ERROR * first.years):
        return None
    is_index = underlying is not None and underlying.fund.index
    if gap < 0 and not is_index and _may_be_carry(quotes, first):
        return None
    spot = first.spot + first.payments
    later = _reading(quotes, 2 * first.years, underlying)
    if later is None:
        return spot if spot > 0 else None
    drift = later.spot + later.payments - spot
    years = later.years - first.years
    if abs(drift) > first.noise + later.noise + spot * (_SPOT_ERROR + _CARRY_ERROR * years):
        return None
    spot -= drift * first.years / years  # back to no time at all, which takes out the carry
    return spot if spot > 0 else None


def _are_old(today: Quotes, before: Quotes) -> bool:
    """Whether most of today's prices are those of the day before."""
    rows = locate(today.key, before.key)
    unchanged = (rows >= 0) & (today.mark == before.mark[rows])
    return bool(unchanged[today.two_sided].mean() > _MOSTLY)


def believed_spot(quotes: Quotes, before: Quotes | None, close: float, underlying: Underlying) -> float:
    """The stated spot. Where the quotes contradict that, it is the ``close`` if they bear it out, and else theirs.

    ``before`` is the day before, if the spot has moved since. Quotes that only repeat its own are older than the spot.
    """
    implied = contradicting_spot(quotes, underlying)
    if implied is None or (before is not None and _are_old(quotes, before)):
        return quotes.spot
    is_borne_out = abs(close - implied) < abs(quotes.spot - implied) / 2
    return close if is_borne_out else round(implied, 4)


def expiry_bears_out(quotes: Quotes, stated: float) -> bool:
    """Whether the options that expire on this day put its close nearer the ``stated`` spot than the one in use."""
    close, years = _parity(quotes, lambda _: 0.0)
    return years == 0 and abs(close - stated) < abs(close - quotes.spot)
