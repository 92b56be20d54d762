"""The shares that hedge a position, and keeping each trade's hedge in that trade."""

import backtrader as bt

from letfarb.broker.books import Books
from letfarb.broker.journal import Trade
from letfarb.broker.lots import DUST
from letfarb.broker.payoff import Range
from letfarb.errors import InputError
from letfarb.feeds.contract import feed_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, Sizes
from letfarb.strategies.positions import delta_of


def delta_on(feed: ChainFeed, legs: Sizes) -> float:
    """The delta, in shares, of those of the legs that are on that underlying."""
    return sum([delta_of(instrument, size) for instrument, size in legs.items() if feed_of(instrument) is feed], 0.0)


def hedge_of(legs: Sizes) -> dict[Instrument, float]:
    """For each underlying of these legs, the whole shares that would bring their delta to zero."""
    hedge: dict[Instrument, float] = {}
    for feed in dict.fromkeys(map(feed_of, legs)):
        if cursor_of(feed).day.fund.index:
            raise InputError(
                f"'hedge' needs shares, and {feed.symbol} is an index. Trade an ETF on it, or do not hedge."
            )
        hedge[feed] = -round(delta_on(feed, legs))
    return hedge


def newest_trade(books: Books, strategy: bt.Strategy, feed: ChainFeed) -> Trade | None:
    """The strategy's newest trade with options on that feed. It takes the order when the strategy hedges."""
    for trade in reversed(books.open_trades):
        if trade.owner is strategy and any(contract.feed is feed for contract in trade.options):
            return trade
    return None


def share_out(books: Books, newest: Trade, feed: ChainFeed, whole: bool) -> None:
    """Once a strategy is hedged, give each older trade the shares that hedge its options. The newest keeps the rest.

    Shares that were bought for their own sake, in a trade that never had options, stay where they are.
    """
    for trade in books.open_trades:
        has_had_options = trade.struck is not None or trade.hedged
        if trade.owner is not newest.owner or trade is newest or not has_had_options:
            continue
        wanted = -delta_on(feed, trade.options)
        if whole:
            wanted = round(wanted)
        extra = trade.sizes.get(feed, 0.0) - wanted
        if abs(extra) > DUST:
            for changed in (trade, newest):
                changed.hedged = True
                changed.outcomes = Range()
            books.transfer(trade, newest, feed, extra, feed.close[0])
    books.end_flat_trades()
