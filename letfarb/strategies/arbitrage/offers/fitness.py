"""Whether a day's quotes are fit to value from."""

import numpy as np

from letfarb.errors import FitError
from letfarb.market.day import Day
from letfarb.market.history import History
from letfarb.models.compiled import Bools

_NEAR = 0.1  # this fraction of the quotes, those nearest the spot, shows whether a market is live
_FEWEST_NEAR = 20
_LIVE = 0.5  # the fraction of those that must have both a bid and an ask
_STILL = 0.001  # a move of the spot that a live quote may ignore


def quoted_day(history: History, number: int) -> Day:
    """Return the day with that number, or raise `FitError` if it has no quotes."""
    if number not in history.days:
        raise FitError(f"the files have no quotes of {history.symbol} on that day")
    return history.on(number)


def frozen(history: History, number: int) -> Bools:
    """Which rows have the bid and ask of the day before, although the spot has moved."""
    day = history.on(number)
    yesterday = day.index - 1
    if yesterday < 0 or abs(day.spot / history.spots[yesterday] - 1) < _STILL:
        return np.zeros(len(day), dtype=bool)
    before = history.quotes(yesterday)
    rows = history.match(day.index, yesterday)
    return (rows >= 0) & (day.mark == before.mark[rows]) & (day.half_spread == before.half_spread[rows])


def require_market(base: Day) -> None:
    """Raise `FitError` unless the base has a live market and a smile.

    Some vendors zero the bids overnight. What is left then is too little, and too stale, to value from.
    """
    rows = np.flatnonzero(~base.adjusted & (base.years > 0))
    count = max(round(_NEAR * len(rows)), _FEWEST_NEAR)
    near = rows[np.argsort(abs(base.strike[rows] - base.spot))[:count]]
    if base.has_prices and len(near):
        live = base.two_sided[near].mean()
        if live < _LIVE:
            raise FitError(
                f"{base.underlying.symbol} has no live market: {1 - live:.0%} of its quotes near the money have no "
                "bid, as when a chain is saved overnight. Save it again in trading hours, or soon after the close"
            )
    if base.smile.surface is None:
        raise FitError(f"{base.underlying.symbol} has too few sound quotes for a smile")


def require_forwards(day: Day) -> None:
    """Raise `FitError` if the day should have implied forwards, and has none.

    Assumed ones would pass a borrow cost or a dividend off as a gap.
    """
    has_both_rights = day.is_call.any() and not day.is_call.all()
    if has_both_rights and day.underlying.implied_forwards and not day.curve.implied:
        raise FitError("too few of its calls and puts agree on a forward (--forward assumed values it all the same)")
