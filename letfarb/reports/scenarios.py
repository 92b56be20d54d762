"""What a book would gain if its underlyings and their volatility moved at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from letfarb.broker.journal import Holding, Journal
from letfarb.market.dates import to_date, to_day
from letfarb.market.history import History
from letfarb.models.compiled import Floats
from letfarb.models.pricing.american import chain_prices
from letfarb.models.pricing.dividends import drops

MOVES = np.array([-0.2, -0.1, -0.05, -0.02, 0.0, 0.02, 0.05, 0.1, 0.2])
POINTS = np.array([-5, 0, 5, 10, 20])
_LEAST_VOLATILITY, _LEAST_PRICE = 0.01, 0.001


def _gains(holding: Holding, times: float) -> Floats:
    """A row for each move, and a column for each shift. ``times`` is the leverage that both are multiplied by."""
    growth = np.maximum(1 + times * MOVES, _LEAST_PRICE)
    if (quote := holding.quote) is None:
        return np.outer(holding.value * (growth - 1), np.ones(len(POINTS)))
    iv, rate, carry, _, dividends, _ = quote.valuation()
    terms = quote.terms
    vols = np.maximum((iv if iv > 0 else 0.0) + abs(times) * POINTS / 100, _LEAST_VOLATILITY)
    strike, years, rates, carries, signs = [
        np.full(len(vols), value) for value in (terms.strike, quote.years, rate, carry, terms.sign)
    ]
    prices = np.empty((len(MOVES), len(POINTS)))
    for move, spot in enumerate((quote.spot * growth).tolist()):
        if quote.years > 0:
            # A cash dividend is a larger share of a lower spot.
            paid = [drops(price, years[:1], dividends).item() for price in (spot, quote.spot)]
            moved = carries + (paid[0] - paid[1]) / quote.years
            prices[move] = chain_prices(
                vols, spot, strike, years, rates, moved, signs, quote.underlying.american, dividends
            )
        else:
            prices[move] = max(terms.sign * (spot - terms.strike), 0.0)
    return holding.exercise / terms.strike * (prices - prices[MOVES == 0, POINTS == 0])


def scenarios(journal: Journal, histories: Sequence[History], day: int) -> dict[str, Any] | None:
    """Of the positions at that close, if any. ``gains`` has a row for each ``move`` and each shift in ``points``.

    The moves are those of the symbol ``of``, the least leveraged that is held. Any other moves by its leverage.
    There are none for options on a future that the quotes do not show.
    """
    held = [(holding.instrument.symbol, holding) for holding in journal.held_on(day)]
    if not held or any(holding.quote and holding.quote.valuation().lacks_forward for _, holding in held):
        return None
    known = {history.symbol: history.underlying.fund_on(day).leverage for history in histories}
    leverages = {symbol: known.get(symbol, 1.0) for symbol, _ in held}
    lead = min(leverages, key=lambda symbol: (abs(leverages[symbol]), leverages[symbol] < 0))
    gains = np.sum([_gains(holding, leverages[symbol] / leverages[lead]) for symbol, holding in held], axis=0)
    table = {
        "move": MOVES.repeat(len(POINTS)),
        "points": np.tile(POINTS, len(MOVES)),
        "gain": gains.ravel().round(2) + 0,
    }
    return {"date": to_date(day), "of": lead, "others": sorted(leverages.keys() - {lead}), "gains": pd.DataFrame(table)}


def of_a_run(journal: Journal, histories: Sequence[History], gains: pd.Series) -> dict[str, dict[str, Any]]:
    """For the ``last`` book, and for the one that was carried into the ``worst`` of the daily ``gains``."""
    found = {"last": scenarios(journal, histories, journal.holdings[-1].date)} if journal.holdings else {}
    if len(later := gains[1:]) and later.min() < 0:
        eve, day = gains.index[later.argmin()], later.idxmin()
        worst = scenarios(journal, histories, to_day(eve))
        found["worst"] = worst and worst | {"next_date": day.date(), "next_gain": later.min()}
    return {name: one for name, one in found.items() if one}


def as_grid(found: Mapping[str, Any]) -> pd.DataFrame:
    """To show: a row for each move, and a column for each shift of volatility."""
    grid = pd.DataFrame(found["gains"]).pivot(index="move", columns="points", values="gain")
    grid = grid.rename(index="{:+.0%}".format, columns="vol {:+d}".format).rename_axis(found["of"], columns=None)
    return grid.reset_index()
