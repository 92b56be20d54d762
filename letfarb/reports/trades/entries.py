"""What each trade met: the conditions on the day that it opened, and its worst and best on the way."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from letfarb.broker.journal import Fill, Journal, Trade
from letfarb.broker.margin.model import OptionPosition, Underlier
from letfarb.broker.margin.strategy_based import StrategyBased
from letfarb.feeds.exposures import exposures
from letfarb.feeds.quote import Quote
from letfarb.market.history import History
from letfarb.market.level import Levels, rank_of
from letfarb.reports.trades.log import opening_of

FEWEST_DAYS = 20  # for an IV rank, where the data is shorter than its period
_COLUMNS = ["entry_iv", "entry_iv_rank", "entry_days", "entry_margin"]


def _deltas(openings: Sequence[Sequence[Fill]], quotes: Mapping[int, Quote | None]) -> list[float]:
    """For each opening, its delta in shares of its first option's underlying. NaN if it has no option."""
    legs = []
    for place, opening in enumerate(openings):
        symbol = next((fill.symbol for fill in opening if quotes[id(fill)]), None)
        own = [fill for fill in opening if fill.symbol == symbol]
        legs += [(place, fill, quotes[id(fill)]) for fill in own if quotes[id(fill)] or not fill.right]
    each = exposures([quote for _, _, quote in legs]).delta.tolist()
    totals: dict[int, float] = defaultdict(float)
    for (place, fill, quote), delta in zip(legs, each, strict=True):
        shares = fill.multiplier * quote.spot / quote.share_price if quote else 1.0
        totals[place] += fill.quantity * shares * delta
    return [totals.get(place, math.nan) for place in range(len(openings))]


def _leg(fill: Fill, quote: Quote) -> OptionPosition:
    terms, each = quote.terms, fill.multiplier
    return OptionPosition(fill.quantity, terms.sign, terms.last_day, terms.strike * each, fill.price * each, each)


def _margin(options: Sequence[tuple[Fill, Quote]], shares: Sequence[Fill]) -> float:
    """What it would take, at the prices paid, if the account held nothing else."""
    total = 0.0
    for symbol, quote in {fill.symbol: quote for fill, quote in options}.items():
        held = sum(fill.quantity for fill in shares if fill.symbol == symbol)
        legs = [_leg(*option) for option in options if option[0].symbol == symbol]
        underlier = Underlier(quote.share_price, quote.underlying.fund_on(quote.number), quote.number)
        total += StrategyBased().on_one(underlier, held, legs)
    return total


def _row(
    trip: Trade, opening: Sequence[Fill], quotes: Mapping[int, Quote | None], levels: Mapping[str, Levels], period: int
) -> list[float]:
    """The figures of `_COLUMNS`."""
    options = [(fill, quote) for fill in opening if (quote := quotes[id(fill)])]
    if not options:
        return [math.nan] * len(_COLUMNS)
    for _, own in options:
        own.keep_valuation()  # while its day is at hand, for the deltas
    (first, quote), shares = options[0], [fill for fill in opening if not fill.right]
    hedge = [fill for fill in trip.fills if fill.reason == "hedge" and fill.date == first.date]
    vols = levels[first.symbol].volatilities(quote.number, period)
    return [
        vols[-1],
        rank_of(vols) if len(vols) >= min(period, FEWEST_DAYS) else math.nan,
        min(own.terms.last_day - own.number for _, own in options),
        _margin(options, shares + hedge),
    ]


def conditions(journal: Journal, gains: pd.Series, histories: Sequence[History], rank_days: int) -> pd.DataFrame:
    """A row for each trade, whose final gain is in ``gains``."""
    quotes = dict(zip(map(id, journal.fills), journal.quotes, strict=True))
    levels = {history.symbol: Levels(history) for history in histories}
    openings = list(map(opening_of, journal.trades))
    rows = [_row(trip, own, quotes, levels, rank_days) for trip, own in zip(journal.trades, openings, strict=True)]
    table = pd.DataFrame(rows, columns=_COLUMNS, dtype=float)
    table.insert(2, "entry_delta", np.array(_deltas(openings, quotes), dtype=float))
    extremes = [trip.extremes.worst_and_best() for trip in journal.trades]
    return table.assign(
        worst_gain=gains.clip(upper=[worst for worst, _ in extremes]),
        best_gain=gains.clip(lower=[best for _, best in extremes]),
    )
