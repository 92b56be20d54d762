"""The order desk: which orders fill, which wait, and which are refused."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.broker.books import DUST, Books
from letfarb.broker.exercise import has_expired
from letfarb.broker.gauge import Gauge
from letfarb.broker.orders.admission import AT_THE_CLOSE, check_order
from letfarb.broker.orders.pricing import Pricing
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract, feed_of
from letfarb.feeds.feed import ChainFeed
from letfarb.market.dates import EPOCH
from letfarb.settings import AccountSettings

_SHUT = "the account has lost its equity, and is closed"


@dataclass(eq=False)
class Combo:
    """Orders that fill together or not at all. ``limit`` caps their net debit, in dollars before fees."""

    limit: float | None = None
    orders: list[bt.Order] = field(default_factory=list)


class Deal(NamedTuple):
    """A fill that is about to be made."""

    order: bt.Order
    size: float
    price: float


def _at_the_close(order: bt.Order) -> bool:
    """The other orders follow backtrader's own rules."""
    return isinstance(feed_of(order.data), ChainFeed) and order.exectype in AT_THE_CLOSE


def _buys_back(order: bt.Order) -> bool:
    return bool(order.info.get("closing")) and order.isbuy() and isinstance(order.data, Contract)


def _trimmed(deal: Deal) -> Deal:
    return deal._replace(size=min(deal.size, deal.order.executed.remsize, key=abs))


def _as_one(deals: list[Deal], pricing: Pricing) -> tuple[list[Deal], str]:
    """A combo's deals at the prices of the whole, or what is wrong with those. What it closes is priced apart."""
    for closing in (True, False):
        own = [deal for deal in deals if deal.order.info["closing"] == closing]
        if own and len(sizes := {deal.order.data: deal.size for deal in own}) == len(own):
            apart = {deal.order.data: deal.price for deal in own}
            prices, obstacle = pricing.as_one(sizes, apart, closing)
            if obstacle:
                return [], obstacle
            if prices != apart:
                moved = {deal.order.ref: prices[deal.order.data] for deal in own}
                deals = [deal._replace(price=moved.get(deal.order.ref, deal.price)) for deal in deals]
    return deals, ""


def _describe(orders: Iterable[bt.Order]) -> str:
    return ", ".join(f"{order.executed.remsize:+g} {order.data._name}" for order in orders)


class Desk:
    """Works the orders that are pending at the books' broker.

    An order is ``closing`` if it came from ``close``, or would only reduce a position when first tried. From then
    on it shrinks with the position, and waits where another would be rejected. A strategy that passes
    ``nets=False`` keeps the order to the lots of its own ``tradeid``.
    """

    def __init__(self, books: Books, settings: AccountSettings) -> None:
        self._books, self._broker, self._settings = books, books.broker, settings
        self.pricing = Pricing(books, settings)
        self._delisted: set[ChainFeed] = set()
        self._in_a_close = False
        self.is_shut = False
        self.gauge = Gauge(books)

    @contextlib.contextmanager
    def closing(self) -> Iterator[None]:
        """The orders that are placed meanwhile come from ``close``."""
        before, self._in_a_close = self._in_a_close, True
        try:
            yield
        finally:
            self._in_a_close = before

    def admit(self, order: bt.Order) -> None:
        check_order(order, self._broker.getcommissioninfo(order.data))
        order.info["placed"] = self._books.today
        if self._in_a_close:
            order.addinfo(closing=True, nets=True, from_close=True)
        if combo := order.info.get("combo"):
            combo.orders.append(order)
        if isinstance(order.data, Contract) and (amiss := catalogue_of(order.data.feed).complaints(order.data)):
            self._books.note("far choice", f"{order.data}: {', and '.join(amiss)}")

    def shut(self) -> None:
        """Cancel every working order, and fill none from now on."""
        self.is_shut = True
        self.refuse(list(self._broker.pending), "cancel", _SHUT)

    def open_day(self) -> None:
        self.pricing.open_day()
        while self._broker._toactivate:
            self._broker._toactivate.popleft().activate()

    def work(self) -> None:
        """On each new bar: the orders left from earlier ones."""
        self.gauge = Gauge(self._books)
        for order in [] if self.is_shut else list(self._broker.pending):
            if order.alive() and order.expire():
                self._books.note("never filled", f"{_describe([order])}: its time ran out")
                self._finish(order)
            elif order.alive() and order.active() and not _at_the_close(order):
                has_a_later_bar = int(order.data.datetime[0]) - EPOCH > order.info["placed"]
                if self._still_needed(order) and has_a_later_bar:
                    self._broker._try_exec(order)  # backtrader's own rules, which end in `fill_at`
        self.fill_orders()

    def fill_at(self, order: bt.Order, price: float) -> None:
        """At a price that backtrader found. Its own slippage cannot leave a bar's range, and a chain's has none."""
        side = math.copysign(1, order.size)
        if isinstance(order.data, ChainFeed) and (obstacle := self.pricing.offer(order.data, side, False).obstacle):
            self.refuse([order], "reject", obstacle)
            return
        if order.exectype != bt.Order.Limit:
            on_a_chain = isinstance(order.data, ChainFeed)
            slipped = self.pricing.slipped(order.data.close[0], side)
            price = slipped if on_a_chain else price * (1 + side * self._settings.slippage)
        if order.exectype in (bt.Order.StopLimit, bt.Order.StopTrailLimit):
            price = side * min(side * price, side * order.created.pricelimit)
        self._commit_or_refuse([Deal(order, order.executed.remsize, price)])

    def fill_orders(self) -> None:
        """Try each working order once a day, oldest first."""
        if not self._broker.pending:
            return
        if self.is_shut:
            for order in list(self._broker.pending):
                self._end(order, "reject", _SHUT)
            return
        today, short_of_margin = self._books.today, []
        for order in list(self._broker.pending):
            if order.info.get("tried") == today or not (order.alive() and order.active() and _at_the_close(order)):
                continue
            combo = order.info.get("combo")
            for leg in combo.orders if combo else [order]:
                leg.info["tried"] = today
            deals = self._deals(order, combo)
            if not all(deal.order.info["closing"] for deal in deals):
                self._commit_or_refuse(deals)
            elif self._margin_shortfall(deals):
                short_of_margin.append(deals)
            else:
                self._commit(deals)
        if short_of_margin:
            self._close_together(short_of_margin)

    def _close_together(self, closes: list[list[Deal]]) -> None:
        """Closes that alone would break the margin, as a spread's long leg does when it comes before the short."""
        closes = [[deal for deal in deals if self._still_needed(deal.order)] for deals in closes]
        together = [deal for deals in closes for deal in deals]
        if len({deal.order.data for deal in together}) == len(together) and not self._margin_shortfall(together):
            closes = [together]
        for deals in closes:
            deals = [_trimmed(deal) for deal in deals if self._still_needed(deal.order)]
            feeds = {feed_of(deal.order.data) for deal in deals}
            waiting = [order for order in self._broker.pending if _buys_back(order) and order.info.get("waited")]
            if any(order.data.feed in feeds for order in waiting) and self._margin_shortfall(deals):
                self._wait([deal.order for deal in deals], "it covers a short leg that cannot be bought back yet")
            else:
                self._commit_or_refuse(deals)

    def _room_to_close(self, order: bt.Order) -> float:
        """How much of a position the order can close, in the account or under its own tradeid."""
        side = -1 if order.isbuy() else 1
        whole_account = order.info.get("from_close")  # close() speaks of the account's position
        own = 0.0 if whole_account else self._books.held_by(order)
        net = 0.0 if order.info.get("nets") is False else self._books.held(order.data)
        return max(0.0, side * net, side * own)

    def _still_needed(self, order: bt.Order) -> bool:
        """Shrink a closing order to what is left to close, so that it never overshoots."""
        if not order.alive() or not order.info.get("closing"):
            return order.alive()
        room = self._room_to_close(order)
        if room < abs(order.executed.remsize) - DUST:
            order.executed.remsize = math.copysign(room, order.size)
        if room <= DUST:
            self._end(order, "cancel", f"{order.data._name} is already closed")
        return order.alive()

    def _working_legs(self, order: bt.Order, combo: Combo | None) -> list[bt.Order]:
        """What is left to fill of an order or its combo, once the orders that cannot go on are ended."""
        legs = list(combo.orders) if combo else [order]
        if not all(leg.alive() for leg in legs):
            self.refuse(legs, "cancel", "another of its legs is no longer working")
            return []
        for leg in legs:
            if "closing" not in leg.info:
                leg.info["closing"] = abs(leg.executed.remsize) <= self._room_to_close(leg) + DUST
        if only_closes := all(leg.info["closing"] for leg in legs):
            legs = list(filter(self._still_needed, legs))
            for leg in (leg for leg in legs if isinstance(leg.data, Contract)):
                leg.info.setdefault("nets", True)
        for leg in legs:
            expired = isinstance(leg.data, Contract) and has_expired(leg.data, self._books.today)
            if expired or feed_of(leg.data) in self._delisted:
                how = "cancel" if leg.info["placed"] < self._books.today else "reject"
                self.refuse(legs, how, f"{leg.data._name} has {'expired' if expired else 'been delisted'}")
                return []
            if not (leg.alive() if only_closes else self._still_needed(leg)):
                self.refuse(legs, "cancel", "another of its legs is no longer working")
                return []
        if combo:
            combo.orders = legs
        return legs

    def _deals(self, order: bt.Order, combo: Combo | None) -> list[Deal]:
        """What to fill today. The rest waits, or is refused."""
        legs, deals, obstacle = self._working_legs(order, combo), [], ""
        for leg in legs:
            side, size = math.copysign(1, leg.size), abs(leg.executed.remsize)
            offer = self.pricing.offer(leg.data, side, leg.info["closing"], leg.info.get("give_up", False))
            if offer.obstacle:
                obstacle = offer.obstacle
            elif leg.exectype == bt.Order.Limit and (offer.price - leg.p.price) * side > 1e-9:
                obstacle = f"the price is {offer.price:g}, beyond its limit"
            else:
                deals.append(Deal(leg, side * min(size, offer.most), offer.price))
                if offer.most < size:
                    obstacle = f"{leg.data} is over its cap by volume or open interest"
        apart = deals
        if combo and not obstacle:
            deals, obstacle = _as_one(deals, self.pricing)
        if combo and combo.limit is not None and not obstacle:
            debit = sum(self._books.value(deal.order.data, deal.size, deal.price) for deal in deals)
            obstacle = f"it would cost {debit:,.2f}, beyond its limit" if debit > combo.limit + 1e-6 else ""
        if not obstacle and deals is not apart:
            self._books.note("bounded", _describe(legs))
        return self._despite(obstacle, legs, deals, combo) if obstacle else deals

    def _despite(self, obstacle: str, legs: list[bt.Order], deals: list[Deal], combo: Combo | None) -> list[Deal]:
        """The deals that go ahead although not everything can."""
        closing = all(leg.info["closing"] for leg in legs)
        has_limit = any(leg.exectype == bt.Order.Limit for leg in legs) or (combo and combo.limit is not None)
        if combo and closing and not has_limit:  # short legs get out first, and the others never leave them bare
            whole = {deal.order.ref for deal in deals if deal.size == deal.order.executed.remsize}
            if not all(leg.ref in whole for leg in legs if _buys_back(leg)):
                deals = [deal for deal in deals if _buys_back(deal.order)]
        elif combo:
            deals = []
        if closing or has_limit or deals or legs[0].executed.size:
            self._wait(legs, obstacle)
        else:
            self.refuse(legs, "reject", obstacle)
        return deals

    def _wait(self, orders: list[bt.Order], why: str) -> None:
        if not any(order.info.get("waited") for order in orders):
            self._books.note("waited", f"{_describe(orders)}: {why}")
        for order in orders:
            order.info["waited"] = why
            if order.info["closing"] and order.exectype != bt.Order.Limit:
                for lot in self._books.lots_in(order.data):
                    lot.trip.spent = True

    def shortfall(self, changes: Sequence[tuple[Any, float]], cost: float, *, opens: bool = False) -> str:
        """Why the account cannot carry these changes of position at that cost to equity, or an empty string."""
        if self.is_shut:
            return _SHUT
        if not self._settings.margin:
            return ""
        equity = self._broker.getvalue() + sum(self._broker._cash_addition) - cost
        needed = self.gauge.beyond(equity, changes, opens=opens)
        return f"it needs a margin of {needed:,.2f}, and equity would be {equity:,.2f}" if needed else ""

    def _margin_shortfall(self, deals: list[Deal]) -> str:
        if not deals:
            return ""
        cost = sum([self.pricing.cost(order.data, size, price) for order, size, price in deals])
        changes = [(order.data, size) for order, size, _ in deals]
        return self.shortfall(changes, cost, opens=not deals[0].order.info.get("closing"))

    def _commit_or_refuse(self, deals: list[Deal]) -> None:
        if why := self._margin_shortfall(deals):
            self.refuse([deal.order for deal in deals], "margin", why)
        else:
            self._commit(deals)

    def _commit(self, deals: list[Deal]) -> None:
        for order, size, price in deals:
            self.book(order, size, price)
            if not order.alive():
                self._finish(order)
                if combo := order.info.get("combo"):
                    combo.orders = [leg for leg in combo.orders if leg is not order]
        self._books.end_flat_trips()

    def book(self, order: bt.Order, size: float, price: float) -> None:
        self._books.book(order, size, price, self.pricing.fees(order.data, size, price))
        if isinstance(order.data, Contract):
            self.pricing.count(order.data, size)
            if not price and size < 0:
                self._books.note("given up", f"{-size:g} {order.data}: worthless, and with no bid")

    def refuse(self, orders: list[bt.Order], how: str, why: str) -> None:
        """End the orders by their method ``how``: cancel, reject or margin."""
        if orders := [order for order in orders if order.alive()]:
            self._books.note("never filled" if how == "cancel" else "rejected", f"{_describe(orders)}: {why}")
        for order in orders:
            self._end(order, how, why)

    def delist(self, feed: ChainFeed) -> None:
        self._delisted.add(feed)
        working = [order for order in self._broker.pending if feed_of(order.data) is feed]
        self.refuse(working, "cancel", f"{feed.symbol} has been delisted")

    def stop(self) -> None:
        for order in self._broker.pending:
            why = order.info.get("waited") or "it was still working"
            self._books.note("never filled", f"{_describe([order])}: {why} when the run ended")

    def _end(self, order: bt.Order, how: str, why: str) -> None:
        if order.alive():  # one that it was paired with may just have ended it
            order.addinfo(why=why)
            getattr(order, how)()
            self._finish(order)

    def _finish(self, order: bt.Order) -> None:
        broker, filled = self._broker, order.status == bt.Order.Completed
        broker.pending.remove(order)
        if not filled:
            broker.notify(order)
        broker._ococheck(order)
        broker._bracketize(order, cancel=not filled)
        if not broker._pchildren.get(order.ref, True):  # backtrader would keep an empty queue for every order
            del broker._pchildren[order.ref]
