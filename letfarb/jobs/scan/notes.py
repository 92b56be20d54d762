"""What a trader should know before trusting the offers."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from letfarb.jobs.scan.record import SETTLED
from letfarb.jobs.scan.table import typical_rows
from letfarb.market.checks.doubts import doubtful_leverage
from letfarb.market.dates import to_date
from letfarb.market.facts.funds import known_fund
from letfarb.market.history import History
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.offers.pair import Pair
from letfarb.strategies.arbitrage.offers.valuation import Valuation
from letfarb.words import listing

_LEVEL_ERROR = 0.25  # how far a fund's volatility may lie from its fair one, as a fraction, before it is noted


def fund_notes(pair: Pair, today: Valuation) -> Iterator[str]:
    """Yield a note for whatever belies the fund's leverage."""
    symbol = pair.fund.symbol
    given = pair.fund.underlying.fund.leverage
    known = known_fund(symbol)
    if known and known.leverage != given:
        yield f"{symbol}'s leverage is given as {given:g}, where the built-in list has {known.leverage:g}."
    doubt = doubtful_leverage(pair.base, pair.fund)
    if doubt:
        yield doubt
    rows = typical_rows(today)
    if not len(rows):
        return
    level = np.median(today.fund.iv[rows] / today.fair_iv[rows])
    if abs(level - 1) > _LEVEL_ERROR:
        leverage = today.fund.fund.leverage
        yield (
            f"{symbol}'s options are priced as if its leverage were {level * leverage:.1f}, not {leverage:g}. "
            "Check that before taking any of them for an offer."
        )


def common_notes(funds: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """Yield the notes that name several funds at once, from their lines of the summary."""
    new = [fund["symbol"] for fund in funds if fund["earlier_days"] < SETTLED]
    if new:
        yield f"With under {SETTLED} earlier days, the ranges of {listing(new)} are wide, and mostly a guess."
    stale = [f"{fund['symbol']} {expiry}" for fund in funds for expiry in fund["stale_expiries"]]
    if stale:
        yield f"Too many quotes are stale for any to be an offer in {listing(stale)}. scan.json lists those expiries."


def date_note(used: Sequence[History], settings: Settings) -> str | None:
    """A note for a user who gave ``date`` to choose a day, and has had another one scanned."""
    date = settings.date
    scanned = [to_date(history.days[-1]) for history in used]
    if not date or all(one == date for one in scanned):
        return None
    remedy = f"To scan {date}, give --end {date}."
    if all(one < date for one in scanned) and (settings.end or date) >= date:
        remedy = f"No fund and its base both have quotes on {date}, so an earlier day was scanned."
    return f"--date only dates files that state no date. {remedy}"


def spread_note(priced: Sequence[History], settings: Settings) -> str | None:
    """A note on the chains that have prices but no bid or ask, unless the user has given a spread."""
    unquoted = [history.symbol for history in priced if "ask" not in history.columns]
    if not unquoted or settings.half_spread:
        return None
    spread = "the usual spread is assumed" if settings.half_spread is None else "no spread is counted"
    return (
        f"The files give no bid or ask for {listing(unquoted)}, so {spread}, and an offer may be none. "
        "Give your own with --half-spread."
    )
