"""Counting a hedge in another symbol's shares beside the options that it hedges."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

from letfarb.broker.journal import HEDGE, Fill, Journal
from letfarb.market.history import History, leverage_over


def hedges_by_underlying(journal: Journal, strategy: str) -> dict[str, str]:
    """For each underlying whose options the strategy of that name hedged with another symbol's shares, that symbol."""
    found: dict[str, str] = {}
    if len(journal.histories) < 2:
        return found
    for trade in [trade for trade in journal.trades if trade.strategy == strategy]:
        underlyings = dict.fromkeys(fill.symbol for fill in trade.fills if fill.right)
        foreign = [fill.symbol for fill in trade.fills if fill.reason == HEDGE and fill.symbol not in underlyings]
        if foreign:
            found |= dict.fromkeys(underlyings, foreign[0])
    return found


def leverages_of_hedges(journal: Journal, strategy: str) -> dict[str, Callable[[int], float]]:
    """For each such underlying and hedge, its leverage over the first underlying's, so that their exposures add up."""
    histories = {history.symbol: history for history in journal.histories}
    pairs = [pair for pair in hedges_by_underlying(journal, strategy).items() if histories.keys() >= set(pair)]
    symbols = [symbol for pair in pairs for symbol in pair]
    return {symbol: partial(leverage_over, histories[symbols[0]], histories[symbol]) for symbol in symbols}


def in_shares_of(underlying: str, hedge: Iterable[Fill], histories: Mapping[str, History]) -> float:
    """The shares of the underlying that these fills in other symbols stood for on their day."""
    own = histories[underlying]
    shares = 0.0
    for fill in hedge:
        dollars = fill.quantity * fill.mark * leverage_over(own, histories[fill.symbol], fill.date)
        shares += dollars / own.on(fill.date).spot
    return shares
