"""The price at which an order would fill today, and how much of it."""

import math
from collections import Counter
from typing import NamedTuple

from letfarb.broker.books import Books
from letfarb.broker.costs import half_spread_paid
from letfarb.broker.lots import DUST
from letfarb.broker.orders.combination import Pricing, to_close, to_open
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract, feed_of, price_of, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.instruments import Instrument, Prices, Sizes
from letfarb.feeds.quote import PENNIES, Quote
from letfarb.reasons.obstacles import Obstacle, Why
from letfarb.settings import AccountSettings

_WORTHLESS_UNQUOTED = 0.05
_CENT = 0.01
_CAPPED_COLUMNS = ("volume", "open_interest")


class LegPrice(NamedTuple):
    """A price and the most that can be had at it, or else what stands in the way. A price of 0 gives an option up."""

    price: float = math.nan
    obstacle: Obstacle | None = None
    most: float = math.inf


def _is_worthless(quote: Quote) -> bool:
    """Whether a trader who wants out would let it go for nothing, rather than wait for a bid."""
    limit = PENNIES if quote.quoted else _WORTHLESS_UNQUOTED
    return not quote.intrinsic and quote.mark <= limit


def _is_a_bargain(quote: Quote, side: float, price: float, closing: bool) -> bool:
    """Whether the quote is doubtful, and its price better for the trader than the day's other quotes bear out.

    Whoever must get out takes the market as it is, unless it is blown out or lies wholly off the smile.
    """
    if not quote.doubt:
        return False
    if closing and not (quote.blown_out or quote.day.smile.stale[quote.row]):
        return False
    return side * (quote.by_others - price) > _CENT


def _key_of(sizes: Sizes) -> list[tuple[int, int, float]]:
    """The legs as the key of a cache. A feed goes by its identity, since two feeds are equal if their prices are."""
    return [(id(instrument), cursor_of(instrument).day.number, size) for instrument, size in sizes.items()]


class Pricer:
    """Prices one account's orders. In every method, a ``side`` is 1 to buy and -1 to sell."""

    def __init__(self, books: Books, settings: AccountSettings) -> None:
        self._books = books
        self._settings = settings
        self._traded_today: Counter[Contract] = Counter()
        caps = {column: getattr(settings, f"{column}_cap") for column in _CAPPED_COLUMNS}
        self._caps = {column: cap for column, cap in caps.items() if cap}
        # A strategy and the desk ask for the same prices several times in a bar.
        self._legs: dict[tuple[object, ...], LegPrice] = {}
        self._orders: dict[tuple[object, ...], Pricing] = {}
        self._wholes: dict[tuple[object, ...], Pricing] = {}

    def open_bar(self) -> None:
        """Forget the prices so far.

        They are kept by their day too, since under cheat-on-open a feed moves on before the broker does.
        """
        self._legs.clear()
        self._orders.clear()
        self._wholes.clear()

    def open_day(self) -> None:
        """Start the day's count against the caps by volume and open interest."""
        self._traded_today.clear()

    def count(self, contract: Contract, size: float) -> None:
        """Count a fill against the caps by volume and open interest."""
        if self._caps:
            self._traded_today[contract] += int(abs(size))
            self.open_bar()

    def slipped(self, price: float, side: float) -> float:
        """A price of shares, made worse by the slippage."""
        params = self._books.broker.p
        return price * (1 + side * (self._settings.slippage + params.slip_perc)) + side * params.slip_fixed

    def leg(self, instrument: Instrument, side: float, closing: bool, give_up: bool = False) -> LegPrice:
        """The price of a chain's shares, or of one of its contracts.

        With ``give_up``, an option that has no bid goes for what exercising it gives, even if it is worth more.
        """
        day = cursor_of(feed_of(instrument)).day
        if day.number != self._books.today:
            return LegPrice(obstacle=Why.NO_BAR.of(symbol=day.underlying.symbol))
        if isinstance(instrument, Contract):
            give_up = give_up and side < 0
            key = (quote_of(instrument), side, closing, give_up)
            if key not in self._legs:
                self._legs[key] = self._option(instrument, side, closing, give_up)
            return self._legs[key]
        if day.fund.index:
            return LegPrice(obstacle=Why.INDEX.of(symbol=instrument.symbol))
        return LegPrice(self.slipped(instrument.close[0], side))

    def _option(self, contract: Contract, side: float, closing: bool, give_up: bool) -> LegPrice:
        """The market's price for an option, with what a seller could get by exercising it or letting it go."""
        quote = quote_of(contract)
        price, obstacle, _ = self._in_the_market(contract, side, closing)
        has_no_bid = obstacle is not None and obstacle.why is Why.NO_BID
        if has_no_bid and give_up and closing and (quote.underlying.american or not quote.intrinsic):
            price = 0.0
            obstacle = None
        if side < 0 and not obstacle:
            by_exercise = self._by_exercise(contract, price)
            if price < by_exercise - DUST:
                price = by_exercise
                obstacle = None if closing else Why.BELOW_EXERCISE.of(contract=contract)
        if obstacle and closing and side < 0 and _is_worthless(quote):
            return LegPrice(0.0)
        if obstacle:
            return LegPrice(obstacle=obstacle)
        most = self._within_caps(contract, quote)
        if most < 1:
            return LegPrice(obstacle=Why.CAPPED.of(what=contract))
        return LegPrice(price, most=most)

    def _in_the_market(self, contract: Contract, side: float, closing: bool) -> LegPrice:
        """The price that the option's quote gives, if it is one that a trader could deal at."""
        quote = quote_of(contract)
        if not quote.quoted:
            if closing and side < 0 and quote.bid > 0:
                return LegPrice(quote.bid)
            return LegPrice(obstacle=Why.NO_QUOTE.of(contract=contract))
        price = round(quote.price + side * half_spread_paid(self._settings, quote.price, quote.ask), 10)
        if quote.impossible:
            return LegPrice(obstacle=Why.IMPOSSIBLE_QUOTE.of(contract=contract))
        if side < 0 and (price <= 0 or (quote.ask > 0 and not quote.bid > 0)):
            return LegPrice(obstacle=Why.NO_BID.of(contract=contract))
        if not closing and quote.adjusted:
            return LegPrice(obstacle=Why.ADJUSTED.of(contract=contract))
        if not closing and quote.bid > quote.ask and quote.underlying.clean:
            return LegPrice(obstacle=Why.CROSSED_QUOTE.of(contract=contract))
        if not _is_a_bargain(quote, side, price, closing):
            return LegPrice(price)
        if closing:
            return LegPrice(round(quote.by_others, 2))
        return LegPrice(obstacle=Why.DOUBTFUL_BARGAIN.of(contract=contract, doubt=quote.doubt, worth=quote.by_others))

    def _by_exercise(self, contract: Contract, price: float) -> float:
        """What exercising gives once the shares are traded away. With cleaning off, a mark is taken as it stands."""
        quote = quote_of(contract)
        if not (quote.intrinsic and quote.underlying.american):
            return 0.0
        if not quote.underlying.clean and price >= quote.price - DUST:
            return 0.0
        if quote.day.fund.index:
            return quote.intrinsic
        side = -quote.terms.sign  # a call delivers shares, which are then sold
        share_price = self.slipped(contract.feed.close[0], side)
        cost = self.cost(contract.feed, side * contract.shares, share_price)
        return round(quote.intrinsic - cost / contract.multiplier, 10)

    def _within_caps(self, contract: Contract, quote: Quote) -> float:
        """The contracts that the caps still allow today. A missing figure counts as zero."""
        allowed = math.inf
        for column, cap in self._caps.items():
            if column not in quote.day.columns:
                symbol = contract.feed.symbol
                raise InputError(f"{symbol}'s chain has no {column} column. Drop the setting '{column}_cap'.")
            figure = quote.day.cell(column, quote.row)
            left = math.floor(cap * figure + DUST) - self._traded_today[contract] if figure > 0 else 0
            allowed = min(allowed, left)
        return allowed

    def order(self, sizes: Sizes, closing: bool, give_up: bool = False) -> Pricing:
        """The prices of legs that are traded as one. The caps are left to the desk."""
        key = (closing, give_up, *_key_of(sizes))
        if key not in self._orders:
            self._orders[key] = self._order(sizes, closing, give_up)
        return self._orders[key]

    def _order(self, sizes: Sizes, closing: bool, give_up: bool) -> Pricing:
        prices: Prices = {}
        first_obstacle = None
        for instrument, size in sizes.items():
            leg = self.leg(instrument, math.copysign(1, size), closing, give_up)
            if leg.obstacle:
                first_obstacle = first_obstacle or leg.obstacle
            else:
                prices[instrument] = leg.price
        if first_obstacle:
            return Pricing(prices, first_obstacle)
        return self.as_one(sizes, prices, closing)

    def as_one(self, sizes: Sizes, prices: Prices, closing: bool) -> Pricing:
        """The prices of the whole, for legs that would trade at these prices apart."""
        key = (closing, *_key_of(sizes), *prices.values())
        if key not in self._wholes:
            self._wholes[key] = to_close(sizes, prices) if closing else to_open(sizes, prices)
        return self._wholes[key]

    def fees(self, instrument: Instrument, size: float, price: float) -> float:
        """The commission on a fill. An option that is given up for nothing pays none."""
        if not price:
            return 0.0
        return self._books.broker.getcommissioninfo(instrument).getcommission(size, price)

    def cost(self, instrument: Instrument, size: float, price: float) -> float:
        """What a fill takes from equity: the distance of its price from the mark, and its commission."""
        beyond_the_mark = self._books.value(instrument, size, price - price_of(instrument))
        return beyond_the_mark + self.fees(instrument, size, price)
