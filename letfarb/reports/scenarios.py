"""What the positions would gain if its underlyings and their volatility moved at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from letfarb.broker.journal import Holding, Journal
from letfarb.feeds.quote import Quote
from letfarb.market.dates import to_date, to_day
from letfarb.market.history import History
from letfarb.models.compiled import Floats
from letfarb.models.pricing.moved import moved_prices

MOVES = np.array([-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2])  # of the price
POINTS = np.array([-5, 0, 5, 10, 20])  # of volatility
_LEAST_VOLATILITY = 0.01
_LEAST_GROWTH = 0.001  # a leveraged fund's price stays above zero


def _option_prices(quote: Quote, moves: Floats, shifts: Floats) -> Floats:
    """The option's price, with a row for each move of the spot and a column for each shift of its volatility."""
    iv, rate, carry, _, dividends, _ = quote.valuation()
    if not iv > 0:
        iv = 0.0
    terms = quote.terms
    inputs = quote.spot, float(terms.strike), quote.years, rate, carry, terms.sign, quote.underlying.american, dividends
    vols = np.maximum(iv + shifts, _LEAST_VOLATILITY)
    return np.column_stack([moved_prices(moves, vol, *inputs) for vol in vols.tolist()])


def _gains(holding: Holding, leverage: float) -> Floats:
    """The holding's gain, with a row for each move and a column for each shift, both multiplied by ``leverage``."""
    growth = np.maximum(1 + leverage * MOVES, _LEAST_GROWTH)
    quote = holding.quote
    if quote is None:
        return np.outer(holding.value * (growth - 1), np.ones(len(POINTS)))
    prices = _option_prices(quote, growth - 1, abs(leverage) * POINTS / 100)
    shares = holding.exercise / quote.terms.strike
    return shares * (prices - prices[MOVES == 0, POINTS == 0])


def scenarios(journal: Journal, histories: Sequence[History], day: int) -> dict[str, Any] | None:
    """The scenarios for the positions at that close, if there are any.

    The table ``gains`` has a row for each ``move`` and each shift in ``points``.
    The moves are those of the symbol ``of``, the least leveraged that is held. Any other moves by its leverage.
    There are none for options on a future that the quotes do not show.
    """
    held = [(holding.listing.symbol, holding) for holding in journal.held_on(day)]
    if not held or any(holding.quote and holding.quote.valuation().lacks_forward for _, holding in held):
        return None
    known = {history.symbol: history.underlying.fund_on(day).leverage for history in histories}
    leverages = {symbol: known.get(symbol, 1.0) for symbol, _ in held}
    # Between a fund and its inverse, the fund leads.
    lead = min(leverages, key=lambda symbol: (abs(leverages[symbol]), leverages[symbol] < 0))
    gains = np.sum([_gains(holding, leverages[symbol] / leverages[lead]) for symbol, holding in held], axis=0)
    table = {
        "move": MOVES.repeat(len(POINTS)),
        "points": np.tile(POINTS, len(MOVES)),
        "gain": gains.ravel().round(2) + 0,  # adding zero turns -0 into 0
    }
    return {"date": to_date(day), "of": lead, "others": sorted(leverages.keys() - {lead}), "gains": pd.DataFrame(table)}


def _before_the_worst_day(journal: Journal, histories: Sequence[History], gains: pd.Series) -> dict[str, Any] | None:
    """The scenarios for the positions that were carried into the largest daily loss, if there was one."""
    after_the_first = gains[1:]
    if not after_the_first.min() < 0:
        return None
    eve = gains.index[after_the_first.argmin()]
    found = scenarios(journal, histories, to_day(eve))
    if found is None:
        return None
    return found | {"next_date": after_the_first.idxmin().date(), "next_gain": after_the_first.min()}


def of_a_run(journal: Journal, histories: Sequence[History], gains: pd.Series) -> dict[str, dict[str, Any]]:
    """The scenarios for the ``last`` positions, and for those carried into the ``worst`` of the daily ``gains``."""
    if not journal.holdings:
        return {}
    found = {
        "last": scenarios(journal, histories, journal.holdings[-1].date),
        "worst": _before_the_worst_day(journal, histories, gains),
    }
    return {name: one for name, one in found.items() if one}


def as_grid(found: Mapping[str, Any]) -> pd.DataFrame:
    """The scenarios as they are shown, with a row for each move and a column for each shift of volatility."""
    grid = pd.DataFrame(found["gains"]).pivot(index="move", columns="points", values="gain")
    grid = grid.rename(index="{:+.0%}".format, columns="vol {:+d}".format).rename_axis(found["of"], columns=None)
    return grid.reset_index()
