"""What a trader should know before trusting the offers."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from letfarb.jobs.scan.record import SETTLED
from letfarb.jobs.scan.table import typical_rows
from letfarb.market.checks.doubts import doubtful_leverage
from letfarb.market.facts.funds import known_fund
from letfarb.strategies.arbitrage.offers.pair import Pair
from letfarb.strategies.arbitrage.offers.valuation import Valuation
from letfarb.words import listing

_LEVEL_ERROR = 0.25


def fund_notes(pair: Pair, today: Valuation) -> Iterator[str]:
    """Whatever belies the fund's leverage."""
    symbol, given, rows = pair.fund.symbol, pair.fund.underlying.fund.leverage, typical_rows(today)
    if (known := known_fund(symbol)) and known.leverage != given:
        yield f"{symbol}'s leverage is given as {given:g}, where the built-in list has {known.leverage:g}."
    if doubt := doubtful_leverage(pair.base, pair.fund):
        yield doubt
    if len(rows) and abs((level := np.median(today.fund.iv[rows] / today.fair_iv[rows])) - 1) > _LEVEL_ERROR:
        yield (
            f"{symbol}'s options are priced as if its leverage were {level * today.fund.fund.leverage:.1f}, not "
            f"{today.fund.fund.leverage:g}. Check that before taking any of them for an offer."
        )


def common_notes(funds: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """From the funds' lines of the summary."""
    if new := [fund["symbol"] for fund in funds if fund["earlier_days"] < SETTLED]:
        yield f"With under {SETTLED} earlier days, the ranges of {listing(new)} are wide, and mostly a guess."
    if stale := [f"{fund['symbol']} {expiry}" for fund in funds for expiry in fund["stale_expiries"]]:
        yield f"Too many quotes are stale for any to be an offer in {listing(stale)}. scan.json lists those expiries."
