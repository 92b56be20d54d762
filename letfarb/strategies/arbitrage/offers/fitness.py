"""Whether a day's quotes are fit to value from."""

import numpy as np

from letfarb.errors import FitError
from letfarb.market.day import Day
from letfarb.market.history import History
from letfarb.models.compiled import Bools

_NEAR, _FEWEST_NEAR, _LIVE = 0.1, 20, 0.5  # of the quotes, those nearest the spot; and the share of them with a market
_STILL = 0.001  # a move of the spot that a live quote may ignore


def quoted_day(history: History, number: int) -> Day:
    """The day with that day number, which must have quotes."""
    if number not in history.days:
        raise FitError(f"the files have no quotes of {history.symbol} on that day")
    return history.on(number)


def frozen(history: History, number: int) -> Bools:
    """The rows whose bid and ask are those of the day before, although the spot has moved."""
    day = history.on(number)
    if not day.index or abs(day.spot / history.spots[day.index - 1] - 1) < _STILL:
        return np.zeros(len(day), dtype=bool)
    before, rows = history.quotes(day.index - 1), history.match(day.index, day.index - 1)
    return (rows >= 0) & (day.mark == before.mark[rows]) & (day.half_spread == before.half_spread[rows])


def require_market(base: Day) -> None:
    """Some vendors zero the bids overnight. What is left then is too little, and too stale, to value from."""
    rows = np.flatnonzero(~base.adjusted & (base.years > 0))
    near = rows[np.argsort(abs(base.strike[rows] - base.spot))[: max(round(_NEAR * len(rows)), _FEWEST_NEAR)]]
    if base.has_prices and len(near) and (live := base.two_sided[near].mean()) < _LIVE:
        raise FitError(
            f"{base.underlying.symbol} has no live market: {1 - live:.0%} of its quotes near the money have no bid, "
            "as when a chain is saved overnight. Save it again in trading hours, or soon after the close"
        )
    if base.smile.surface is None:
        raise FitError(f"{base.underlying.symbol} has too few sound quotes for a smile")


def require_forwards(day: Day) -> None:
    """Where calls and puts are listed, assumed forwards would pass a borrow cost or a dividend off as a gap."""
    if day.is_call.any() and not day.is_call.all() and day.underlying.implied_forwards and not day.curve.implied:
        raise FitError("too few of its calls and puts agree on a forward (--forward assumed values it all the same)")
