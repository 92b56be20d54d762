"""A hedge in another symbol: its price at the moment of its options' prices, and closing it when they settle."""

import math
from typing import NamedTuple

from letfarb.broker.books import Books, order_for
from letfarb.broker.carry import BORROW_FEE
from letfarb.broker.journal import AtExpiry, Trade
from letfarb.broker.orders.pricer import Pricer
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, shares_in
from letfarb.market.checks.doubts import is_a_slip
from letfarb.market.dates import to_date
from letfarb.market.day import Day
from letfarb.market.history import leverage_over
from letfarb.reasons.events import Kind


class Moment(NamedTuple):
    """When options on a feed settled or were last priced: the day number, and the underlying's price then.

    ``at`` is "open" or "close", or is empty if the data lacks the price and another stood in.
    """

    feed: ChainFeed
    day: int
    at: str
    spot: float


def foreign_hedge(trade: Trade) -> dict[Instrument, float]:
    """The shares that a hedged trade holds of any other symbol than those of its options."""
    if not (trade.hedged and trade.options):
        return {}
    underlyings = {contract.feed for contract in trade.options}
    return {feed: size for feed, size in shares_in(trade.sizes).items() if feed not in underlyings}


def _price_at(books: Books, trade: Trade, fund: ChainFeed, moment: Moment, known_until: int) -> float:
    """The fund's last close up to the day number ``known_until``, moved as the underlying moved until that moment."""
    cursor = cursor_of(fund)
    underlying = cursor_of(moment.feed).history
    eve = int(cursor.bars[cursor.bars <= known_until].max(initial=trade.opened))
    then = underlying.at_the_close_of(eve)
    move = moment.spot * underlying.underlying.split_ratio(then.number, moment.day) / then.spot - 1
    growth = max(1 + move * leverage_over(underlying, cursor.history, eve), 0.0)
    last_close = cursor.history.at_the_close_of(eve).spot
    last_close /= cursor.history.underlying.split_ratio(eve, cursor.day.number)
    # A dividend that the trade has been paid since then has left the price.
    own = (flow for flow in books.journal.flows if flow.trip == trade.number and flow.date > eve)
    paid = sum(flow.amount for flow in own if flow.symbol == fund.symbol and flow.kind != BORROW_FEE)
    return last_close * growth - paid / trade.lots[fund].size


def _day_of_its_options(trade: Trade) -> tuple[ChainFeed, Day]:
    """The feed of a trade's options, and the day by which they are marked."""
    feed = next(iter(trade.options)).feed
    return feed, cursor_of(feed).day


def hedges_out_of_step(trade: Trade) -> list[ChainFeed]:
    """Those of a trade's hedges that are marked by another day than its options, since one of the two lacks a price."""
    funds = [fund for fund in foreign_hedge(trade) if isinstance(fund, ChainFeed)]
    return [fund for fund in funds if cursor_of(fund).day.number != _day_of_its_options(trade)[1].number]


def unmarked_gain(books: Books, trade: Trade) -> float:
    """What a trade would gain if its hedge were marked by the same day as its options."""
    gain = 0.0
    for fund in hedges_out_of_step(trade):
        feed, day = _day_of_its_options(trade)
        price = _price_at(books, trade, fund, Moment(feed, day.number, "close", day.spot), known_until=day.number)
        gain += trade.lots[fund].size * (price - fund.close[0])
    return gain


def close_shares(books: Books, pricer: Pricer, trade: Trade, feed: ChainFeed, spot: float) -> None:
    """Trade away a trade's shares of that feed, at that price and the usual costs."""
    size = -trade.lots[feed].size
    price = pricer.slipped(spot, math.copysign(1, size))
    order = order_for(trade, feed, size, "close", whole=True)
    books.book(order, size, price, pricer.fees(feed, size, price), mark=spot)
    books.end_flat_trades()


class ExpiredHedges:
    """The hedges that expiries have left bare. They wait until every feed's dividends and splits are booked."""

    def __init__(self, books: Books, pricer: Pricer) -> None:
        self._books = books
        self._pricer = pricer
        self._due: list[tuple[Trade, Moment]] = []

    def note(self, trade: Trade, moment: Moment) -> None:
        """Note a trade some of whose options have settled, in case they were its last and its hedge is left."""
        if trade.hedged and trade.at_expiry is AtExpiry.SELL and not trade.options:
            self._due.append((trade, moment))

    def close(self) -> None:
        """Close those that are noted."""
        for trade, moment in self._due:
            for fund in [one for one in trade.lots if isinstance(one, ChainFeed) and one is not moment.feed]:
                price = self._stated_price(trade, fund, moment) or self._estimate(trade, fund, moment)
                close_shares(self._books, self._pricer, trade, fund, price)
        self._due = []

    def _stated_price(self, trade: Trade, fund: ChainFeed, moment: Moment) -> float | None:
        """The fund's price at that moment, if that is today and the data has it."""
        if not (moment.at and moment.day == self._books.today == cursor_of(fund).day.number):
            return None
        if moment.at == "close":
            return fund.close[0]
        opening = cursor_of(fund).history.prices.opens.get(moment.day)
        if opening is not None:
            self._check_open(trade, fund, moment, opening)
        return opening

    def _check_open(self, trade: Trade, fund: ChainFeed, moment: Moment, opening: float) -> None:
        """Stop the run if the fund's given open is far from what both its last close and today's make likely."""
        expected = _price_at(self._books, trade, fund, moment, known_until=moment.day - 1)
        close = fund.close[0]
        if not is_a_slip(opening, expected, close):
            return
        self._books.cannot_settle(
            trade,
            f"{fund.symbol}'s open of {to_date(moment.day)} is given as {opening:g}, but its last close and "
            f"{moment.feed.symbol}'s move put it near {expected:.2f} and it closed at {close:.2f}. A hedge is closed "
            "at that price. Correct it in the prices file, or leave it empty to have it estimated.",
        )

    def _estimate(self, trade: Trade, fund: ChainFeed, moment: Moment) -> float:
        """The fund's price at that moment by its close of the day before. The books note that it is an estimate."""
        price = _price_at(self._books, trade, fund, moment, known_until=moment.day - 1)
        self._books.note(Kind.HEDGE_ESTIMATED, f"{trade.lots[fund].size:+g} {fund.symbol}: at {price:.2f}")
        return price
