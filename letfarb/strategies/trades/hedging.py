"""Keeping each trade's delta hedge in that trade."""

from collections.abc import Mapping
from typing import Any

from letfarb.broker.books import DUST, Books
from letfarb.broker.journal import Trip
from letfarb.broker.payoff import Range
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract, feed_of, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed


def _options_on(trip: Trip, feed: ChainFeed) -> dict[Contract, float]:
    return {contract: size for contract, size in trip.options.items() if contract.feed is feed}


def delta_on(feed: ChainFeed, legs: Mapping[Any, float]) -> float:
    """In shares, of the legs on that underlying. A doubtful quote's is by the day's other quotes, if they can say."""
    shares = 0.0
    for data, size in legs.items():
        if feed_of(data) is feed:
            shares += size * data.multiplier * quote_of(data).hedge_delta if isinstance(data, Contract) else size
    return shares


def hedge_of(legs: Mapping[Any, float]) -> dict[ChainFeed, float]:
    """For each underlying of these legs, the whole shares that would bring their delta to zero."""
    feeds = dict.fromkeys(map(feed_of, legs))
    if indices := [feed.symbol for feed in feeds if cursor_of(feed).day.fund.index]:
        raise InputError(f"'hedge' needs shares, and {indices[0]} is an index. Trade an ETF on it, or do not hedge.")
    return {feed: -round(delta_on(feed, legs)) for feed in feeds}


def newest_trip(books: Books, strategy: Any, feed: ChainFeed) -> Trip | None:
    """Of the strategy's that hold options on that feed. It takes the hedge order."""
    own = (trip for trip in reversed(books.open_trips) if trip.owner is strategy)
    return next((trip for trip in own if _options_on(trip, feed)), None)


def share_out(books: Books, newest: Trip, feed: ChainFeed, whole: bool) -> None:
    """Once the account is hedged, give each older trip the shares that hedge its options. The newest keeps the rest.

    Shares that were bought for their own sake, in a trip that never had options, stay where they are.
    """
    for trip in books.open_trips:
        if trip.owner is newest.owner and trip is not newest and (trip.struck is not None or trip.hedged):
            wanted = -delta_on(feed, trip.options)
            extra = trip.sizes.get(feed, 0.0) - (round(wanted) if whole else wanted)
            if abs(extra) > DUST:
                for one in (trip, newest):
                    one.hedged, one.outcomes = True, Range()
                books.transfer(trip, newest, feed, extra, feed.close[0])
    books.end_flat_trips()
