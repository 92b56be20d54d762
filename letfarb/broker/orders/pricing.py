"""The price at which an order would fill today, and how much of it."""

import math
from collections import Counter
from typing import Any, NamedTuple

from letfarb.broker.books import DUST, Books
from letfarb.broker.costs import half_spread_paid
from letfarb.broker.orders.combination import Prices, Sizes, Ticket, to_close, to_open
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract, feed_of, price_of, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.quote import PENNIES, Quote
from letfarb.settings import AccountSettings

_WORTHLESS_UNQUOTED = 0.05
_CENT = 0.01
_NO_BID = "has no bid"
_CAPPED = ("volume", "open_interest")


class Offer(NamedTuple):
    """A price and the most that can be had at it, or else what stands in the way. A price of 0 gives an option up."""

    price: float = math.nan
    obstacle: str = ""
    most: float = math.inf


def _worthless(quote: Quote) -> bool:
    """Whether a trader who wants out would let it go for nothing, rather than wait for a bid."""
    return not quote.intrinsic and quote.mark <= (PENNIES if quote.quoted else _WORTHLESS_UNQUOTED)


def _is_a_bargain(quote: Quote, side: float, price: float, closing: bool) -> bool:
    """Whether the quote is doubtful, and its price better for the trader than the day's other quotes bear out.

    Whoever must get out takes the market as it is, unless it is blown out or lies wholly off the smile.
    """
    if not quote.doubt:
        return False
    if closing and not (quote.blown_out or quote.day.smile.stale[quote.row]):
        return False
    return side * (quote.by_others - price) > _CENT


def _named(sizes: Sizes) -> list[tuple[int, int, float]]:
    """As a key. Feeds are equal if their prices are."""
    return [(id(data), cursor_of(data).day.number, size) for data, size in sizes.items()]


class Pricing:
    """For one account."""

    def __init__(self, books: Books, settings: AccountSettings) -> None:
        self._books, self._settings = books, settings
        self._traded_today: Counter[Contract] = Counter()
        self._caps = {column: cap for column in _CAPPED if (cap := getattr(settings, f"{column}_cap"))}
        self._offers: dict[Any, Offer] = {}
        self._tickets: dict[Any, Ticket] = {}
        self._wholes: dict[Any, Ticket] = {}

    def open_bar(self) -> None:
        """Forget the prices so far. A strategy and the desk ask for the same ones several times.

        They are kept by their day too, as under cheat-on-open a feed moves on before the broker does.
        """
        self._offers.clear()
        self._tickets.clear()
        self._wholes.clear()

    def open_day(self) -> None:
        self._traded_today.clear()

    def count(self, contract: Contract, size: float) -> None:
        """A fill, against the caps by volume and open interest."""
        if self._caps:
            self._traded_today[contract] += int(abs(size))
            self.open_bar()

    def slipped(self, price: float, side: float) -> float:
        """A price of shares, made worse by the slippage."""
        params = self._books.broker.p
        return price * (1 + side * (self._settings.slippage + params.slip_perc)) + side * params.slip_fixed

    def offer(self, data: Any, side: float, closing: bool, give_up: bool = False) -> Offer:
        """For a chain's shares or one of its contracts. ``side`` is 1 to buy and -1 to sell.

        With ``give_up``, an option that has no bid goes for what exercising it gives, even if it is worth more.
        """
        if not isinstance(data, Contract):
            return self._offer(data, side, closing, give_up)
        give_up = give_up and side < 0
        if (asked := (quote_of(data), side, closing, give_up)) not in self._offers:
            self._offers[asked] = self._offer(data, side, closing, give_up)
        return self._offers[asked]

    def _offer(self, data: Any, side: float, closing: bool, give_up: bool) -> Offer:
        day = cursor_of(feed_of(data)).day
        if day.number != self._books.today:
            return Offer(obstacle=f"{day.underlying.symbol} has no bar today")
        if not isinstance(data, Contract):
            if day.fund.index:
                return Offer(obstacle=f"{data.symbol} is an index, which has no shares")
            return Offer(self.slipped(data.close[0], side))
        quote = quote_of(data)
        price, obstacle = self._option_price(quote, side, closing)
        if give_up and closing and obstacle == _NO_BID and (quote.underlying.american or not quote.intrinsic):
            price, obstacle = 0.0, ""
        if not obstacle and side < 0 and price < (parity := self._by_exercise(data, price)) - DUST:
            price, obstacle = parity, "" if closing else "is bid less than exercising it gives"
        if obstacle:
            return Offer(0.0) if closing and side < 0 and _worthless(quote) else Offer(obstacle=f"{data} {obstacle}")
        if (most := self._within_caps(data, quote)) < 1:
            return Offer(obstacle=f"{data} is over its cap by volume or open interest")
        return Offer(price, most=most)

    def ticket(self, sizes: Sizes, closing: bool, give_up: bool = False) -> Ticket:
        """For legs that are traded as one. The caps are left to the desk."""
        if (asked := (closing, give_up, *_named(sizes))) not in self._tickets:
            self._tickets[asked] = self._ticket(sizes, closing, give_up)
        return self._tickets[asked]

    def _ticket(self, sizes: Sizes, closing: bool, give_up: bool) -> Ticket:
        offers = {data: self.offer(data, math.copysign(1, size), closing, give_up) for data, size in sizes.items()}
        prices = {data: offer.price for data, offer in offers.items() if not offer.obstacle}
        if len(prices) < len(offers):
            return Ticket(prices, next(offer.obstacle for offer in offers.values() if offer.obstacle))
        return self.as_one(sizes, prices, closing)

    def as_one(self, sizes: Sizes, prices: Prices, closing: bool) -> Ticket:
        """The ticket for legs that would trade at these prices apart."""
        if (asked := (closing, *_named(sizes), *prices.values())) not in self._wholes:
            self._wholes[asked] = (to_close if closing else to_open)(sizes, prices)
        return self._wholes[asked]

    def _by_exercise(self, contract: Contract, price: float) -> float:
        """What exercising gives once the shares are traded away. With cleaning off, a mark is taken as it stands."""
        quote = quote_of(contract)
        underlying = quote.underlying
        if not (quote.intrinsic and underlying.american) or (not underlying.clean and price >= quote.price - DUST):
            return 0.0
        if quote.day.fund.index:
            return quote.intrinsic
        feed, shares = contract.feed, -quote.terms.sign * contract.shares
        cost = self.cost(feed, shares, self.slipped(feed.close[0], -quote.terms.sign))
        return round(quote.intrinsic - cost / contract.multiplier, 10)

    def _option_price(self, quote: Quote, side: float, closing: bool) -> tuple[float, str]:
        if not quote.quoted:
            bid_alone = closing and side < 0 and quote.bid > 0
            return (quote.bid, "") if bid_alone else (math.nan, "has no quote today")
        price = round(quote.price + side * half_spread_paid(self._settings, quote.price, quote.ask), 10)
        if quote.impossible:
            return price, "has an impossible quote"
        if side < 0 and (price <= 0 or (quote.ask > 0 and not quote.bid > 0)):
            return price, _NO_BID
        if not closing and quote.adjusted:
            return price, "is an adjusted contract, which can only be closed"
        if quote.bid > quote.ask and quote.underlying.clean and not closing:
            return price, "has a bid above its ask"
        if not _is_a_bargain(quote, side, price, closing):
            return price, ""
        if not closing:
            return price, f"has a doubtful quote ({quote.doubt}), and is worth about {quote.by_others:.2f}"
        return round(quote.by_others, 2), ""

    def _within_caps(self, contract: Contract, quote: Quote) -> float:
        """Contracts that the caps still allow today. A missing figure counts as zero."""
        allowed = math.inf
        for column, cap in self._caps.items():
            if column not in quote.day.columns:
                symbol = contract.feed.symbol
                raise InputError(f"{symbol}'s chain has no {column} column. Drop the setting '{column}_cap'.")
            figure = quote.day.cell(column, quote.row)
            allowed = min(allowed, math.floor(cap * figure + DUST) - self._traded_today[contract] if figure > 0 else 0)
        return allowed

    def fees(self, data: Any, size: float, price: float) -> float:
        return self._books.broker.getcommissioninfo(data).getcommission(size, price) if price else 0.0

    def cost(self, data: Any, size: float, price: float) -> float:
        """What a fill takes from equity."""
        return self._books.value(data, size, price - price_of(data)) + self.fees(data, size, price)
