"""What each trade met: the conditions on the day that it opened, and its worst and best on the way."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from letfarb.broker.journal import Fill, Journal, Trip
from letfarb.broker.margin import Leg, margin_used
from letfarb.feeds.quote import Quote
from letfarb.market.history import History
from letfarb.market.level import Levels, rank_of
from letfarb.models.pricing.european import european
from letfarb.reports.trades.log import opening_of

FEWEST_DAYS = 20  # for an IV rank, where the data is shorter than its period
COLUMNS = ["entry_iv", "entry_iv_rank", "entry_delta", "entry_days", "entry_margin"]


def _delta(fill: Fill, quote: Quote) -> float:
    iv, rate, carry, _ = quote.valuation()
    inputs = quote.spot, quote.terms.strike, quote.years, rate, carry, iv if iv > 0 else 0.0, quote.terms.sign
    return fill.quantity * fill.multiplier * european(*inputs)[1]


def _leg(fill: Fill, quote: Quote) -> Leg:
    terms, each = quote.terms, fill.multiplier
    return Leg(fill.quantity, terms.sign, terms.last_day, terms.strike * each, fill.price * each, each)


def _margin(options: Sequence[tuple[Fill, Quote]], shares: Sequence[Fill]) -> float:
    """What it would take, at the prices paid, if the account held nothing else."""
    total = 0.0
    for symbol, quote in {fill.symbol: quote for fill, quote in options}.items():
        held = sum(fill.quantity for fill in shares if fill.symbol == symbol)
        legs = [_leg(*option) for option in options if option[0].symbol == symbol]
        total += margin_used(held, quote.share_price, legs, quote.underlying.fund_on(quote.number))
    return total


def _row(trip: Trip, quotes: Mapping[int, Quote | None], levels: Mapping[str, Levels], period: int) -> list[float]:
    opening = opening_of(trip)
    options = [(fill, quote) for fill in opening if (quote := quotes[id(fill)])]
    if not options:
        return [math.nan] * len(COLUMNS)
    (first, quote), shares = options[0], [fill for fill in opening if not fill.right]
    hedge = [fill for fill in trip.fills if fill.reason == "hedge" and fill.date == first.date]
    vols = levels[first.symbol].volatilities(quote.number, period)
    delta = sum(_delta(*option) for option in options if option[0].symbol == first.symbol)
    return [
        vols[-1],
        rank_of(vols) if len(vols) >= min(period, FEWEST_DAYS) else math.nan,
        delta + sum(fill.quantity for fill in shares if fill.symbol == first.symbol),
        min(own.terms.last_day - own.number for _, own in options),
        _margin(options, shares + hedge),
    ]


def conditions(journal: Journal, gains: pd.Series, histories: Sequence[History], rank_days: int) -> pd.DataFrame:
    """A row for each trade, whose final gain is in ``gains``."""
    quotes = dict(zip(map(id, journal.fills), journal.quotes, strict=True))
    levels = {history.symbol: Levels(history) for history in histories}
    table = pd.DataFrame(
        [_row(trip, quotes, levels, rank_days) for trip in journal.trips], columns=COLUMNS, dtype=float
    )
    extremes = [trip.extremes.worst_and_best() for trip in journal.trips]
    return table.assign(
        worst_gain=gains.clip(upper=[worst for worst, _ in extremes]),
        best_gain=gains.clip(lower=[best for _, best in extremes]),
    )
