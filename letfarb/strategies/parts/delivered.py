"""The shares that an assignment or exercise has left among a user's holdings.

A price and a date cannot tell delivered shares from bought ones. So only those are closed that the list marks, or that
have been delivered since its date.
"""

from collections.abc import Iterator

import backtrader as bt

from letfarb.broker.journal import Trade
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Sizes, added, described, scaled, shares_in
from letfarb.readers.side_files.positions import DELIVERIES
from letfarb.strategies.trades.dealer import Dealer


def _delivered(trade: Trade, feed: ChainFeed, mark: str, is_hedged: bool) -> tuple[str, Sizes]:
    """The kind of delivery that has ended a trade, and the shares that go with it. Its hedge is among those."""
    shares = shares_in(trade.sizes)
    if mark in DELIVERIES:
        return mark, shares
    reason = min((fill.reason for fill in trade.fills if fill.reason in DELIVERIES), default="")
    if not reason:
        return "", {}
    if is_hedged:
        return reason, shares
    since_the_list = sum(fill.quantity for fill in trade.fills if not fill.right and fill.reason != "held")
    return reason, {feed: since_the_list}


def close_delivered_shares(
    strategy: bt.Strategy, trade: Trade, feed: ChainFeed, mark: str, *, is_hedged: bool
) -> list[str]:
    """Order those of a trade without options closed, and return a note on any others. ``mark`` is its pending exit."""
    reason, delivered = _delivered(trade, feed, mark, is_hedged)
    order = scaled(delivered, -1)
    others = added(shares_in(trade.sizes), order)
    trade.exit_reason = reason or trade.exit_reason
    dealer = Dealer(strategy, trade.tradeid, trade)
    for instrument, size in order.items():
        dealer.place(instrument, size, "close")
    if not others:
        return []
    return [
        f"Left alone, as shares that go with no option: {described(others)}. If an assignment or exercise left them, "
        "a backtest would close them with the rest of their trade. To do so, write 'assignment' or 'exercise' in a "
        "column pending_exit, in their row and in any other of that trade."
    ]


def ask_about_shares(trade: Trade, mark: str) -> Iterator[str]:
    """Yield a note on a trade that has options, and shares that its recipe lacks, unless it is ending anyway."""
    has_a_delivery = mark in DELIVERIES or any(fill.reason in DELIVERIES for fill in trade.fills)
    if not (has_a_delivery or trade.exit_reason):
        yield (
            f"The trade in {described(trade.sizes)} has shares that are not among the recipe's legs. If an "
            "assignment or exercise left them, write which in a column pending_exit, and the trade is closed."
        )
