"""What each trade was: the columns of trades.csv beside its dates and its gain."""

import math

import pandas as pd

from letfarb.broker.journal import FORCED, TRANSFER, Fill, Journal, Trade
from letfarb.market.dates import to_date
from letfarb.market.facts.funds import tells_more
from letfarb.reports.records import table_of

_COLUMNS = ["symbol", "legs", "premium", "exit_reason", "max_gain", "max_loss", "rolls", "adjustments"]


def _leg(fill: Fill, named: bool) -> str:
    """One leg in words. It has its symbol if ``named``, and an option has its root wherever that matters."""
    words = ["long" if fill.quantity > 0 else "short", f"{abs(fill.quantity):g}"]
    if fill.expiry is None:
        return " ".join([*words, *[fill.symbol] * named, "shares"])
    if named or tells_more(fill.root, fill.symbol):
        words.append(fill.root)
    return " ".join([*words, f"{to_date(fill.expiry)} {fill.strike:g} {fill.right}"])


def opening_of(trip: Trade) -> list[Fill]:
    """The fills that built it, up to the day of its first options."""
    first, last_day = trip.fills[0], trip.opened if trip.struck is None else trip.struck
    early = (fill for fill in trip.fills if fill.date <= last_day)
    return [
        fill
        for fill in early
        if fill is first or (fill.quantity > 0 if fill.reason == TRANSFER else fill.reason in ("open", first.reason))
    ]


def _exit_reason(trip: Trade) -> str:
    """Unless the strategy gave one, that of the last options to go: an assignment says more than an expiry."""
    if trip.exit_reason or trip.closed is None:
        return trip.exit_reason
    options = [fill for fill in trip.fills if fill.right] or trip.fills
    last = {fill.reason for fill in options if fill.date == options[-1].date}
    return min(last & set(FORCED), default=options[-1].reason)


def _row(trip: Trade) -> tuple[str, str, float, str, float, float, int, int]:
    opening, (low, high) = opening_of(trip), trip.outcomes
    symbols = dict.fromkeys(fill.symbol for fill in trip.fills)
    return (
        " ".join(symbols),
        "; ".join(_leg(fill, named=len(symbols) > 1) for fill in opening),
        -sum(fill.quantity * fill.price * fill.multiplier for fill in opening if fill.right),
        _exit_reason(trip),
        round(high, 6) if math.isfinite(high) else math.nan,
        round(-low, 6) if math.isfinite(low) else math.nan,
        trip.rolls,
        trip.adjustments,
    )


def describe_trades(journal: Journal) -> pd.DataFrame:
    return table_of(list(map(_row, journal.trades)), _COLUMNS).astype({"rolls": int, "adjustments": int})
