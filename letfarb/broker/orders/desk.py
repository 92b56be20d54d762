"""The order desk: which orders fill, which wait, and which are refused."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum
from typing import NamedTuple

import backtrader as bt

from letfarb.broker.books import Books
from letfarb.broker.exercise import has_expired
from letfarb.broker.lots import DUST
from letfarb.broker.margin.gauge import Gauge, is_beyond
from letfarb.broker.margin.model import MarginModel
from letfarb.broker.order_state import Combo, Netting, state_of
from letfarb.broker.orders.admission import AT_THE_CLOSE, check_order
from letfarb.broker.orders.combination import ROUNDING
from letfarb.broker.orders.pricer import Pricer
from letfarb.errors import InputError
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract, feed_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, added, name_of
from letfarb.market.dates import EPOCH, to_date
from letfarb.reasons.events import Kind
from letfarb.reasons.obstacles import Obstacle, Why
from letfarb.settings import AccountSettings


class Ending(Enum):
    """How an order ends without a fill. Its value is the name of the order's own method for that."""

    CANCEL = "cancel"
    REJECT = "reject"
    MARGIN = "margin"


class Deal(NamedTuple):
    """A fill that is about to be made."""

    order: bt.Order
    size: float
    price: float


def _fills_at_the_close(order: bt.Order) -> bool:
    """Whether the desk prices the order. The others follow backtrader's own rules."""
    return isinstance(feed_of(order.data), ChainFeed) and order.exectype in AT_THE_CLOSE


def _closes(order: bt.Order) -> bool:
    return bool(state_of(order).closing)


def _buys_back(order: bt.Order) -> bool:
    """Whether the order closes a short option."""
    return _closes(order) and order.isbuy() and isinstance(order.data, Contract)


def _trimmed(deal: Deal) -> Deal:
    """The deal, for no more than is left of its order."""
    return deal._replace(size=min(deal.size, deal.order.executed.remsize, key=abs))


def describe(orders: Iterable[bt.Order]) -> str:
    """What is left of these orders, in words."""
    return ", ".join(f"{order.executed.remsize:+g} {name_of(order.data)}" for order in orders)


class Desk:
    """Works the orders that are pending at the books' broker.

    An order is *closing* if it came from ``close``, or would only reduce a position when first tried. From then on
    it shrinks with the position, and waits where another would be rejected.
    """

    def __init__(self, books: Books, settings: AccountSettings, margin: MarginModel) -> None:
        self._books = books
        self._broker = books.broker
        self._settings = settings
        self.pricer = Pricer(books, settings)
        self.margin = margin
        self.gauge = Gauge(books, margin)
        self.is_shut = False
        self._delisted: set[ChainFeed] = set()
        self._in_a_close = False

    @contextlib.contextmanager
    def closing(self) -> Iterator[None]:
        """Mark the orders that are placed meanwhile as coming from ``close``."""
        before = self._in_a_close
        self._in_a_close = True
        try:
            yield
        finally:
            self._in_a_close = before

    def admit(self, order: bt.Order) -> None:
        """Take on a new order, or raise `InputError` if it is of a kind that the account cannot simulate."""
        check_order(order, self._broker.getcommissioninfo(order.data))
        state = state_of(order)
        state.placed = self._books.today
        if order.info.get("nets") is False:  # a user's way to keep an order to the lots of its own tradeid
            state.netting = Netting.OWN_TRADE
        if self._in_a_close:
            state.closing = True
            state.from_close = True
            state.netting = Netting.ANY_TRADE
        if state.combo:
            state.combo.orders.append(order)
        if isinstance(order.data, Contract):
            misses = catalogue_of(order.data.feed).complaints(order.data)
            if misses:
                self._books.note(Kind.FAR_CHOICE, f"{order.data}: {', and '.join(misses)}")

    def shut(self) -> None:
        """Cancel every working order, and fill none from now on."""
        self.is_shut = True
        self.refuse(list(self._broker.pending), Ending.CANCEL, Why.SHUT.of())

    def open_day(self) -> None:
        """Start a new day. The other orders of a bracket begin to work on the day after the first has filled."""
        self.pricer.open_day()
        while self._broker._toactivate:
            self._broker._toactivate.popleft().activate()

    def work(self) -> None:
        """On each new bar, try the orders that are left from earlier ones."""
        self.gauge = Gauge(self._books, self.margin)
        if not self.is_shut:
            for order in list(self._broker.pending):
                self._work(order)
        self.fill_orders()

    def _work(self, order: bt.Order) -> None:
        """End an order whose time is up, and leave one that does not fill at the close to backtrader's rules."""
        if not order.alive():
            return
        if order.expire():
            self._books.note_obstacle(Kind.NEVER_FILLED, describe([order]), Why.TIME_RAN_OUT.of(), order.owner)
            self._finish(order)
        elif order.active() and not _fills_at_the_close(order):
            has_a_later_bar = int(order.data.datetime[0]) - EPOCH > state_of(order).placed
            if self._is_still_needed(order) and has_a_later_bar:
                self._broker._try_exec(order)  # this ends in `fill_at`

    def fill_at(self, order: bt.Order, price: float) -> None:
        """Fill an order at a price that backtrader found.

        The slippage is added here, since backtrader's own cannot leave a bar's range, and a chain's bar has none.
        """
        if math.isnan(price):
            raise InputError(
                f"An order in {name_of(order.data) or 'a feed'} has no price on {to_date(self._books.today)}, since "
                "that bar has no open. Give the feed an open, a high and a low, or order with exectype=bt.Order.Close."
            )
        side = math.copysign(1, order.size)
        is_on_a_chain = isinstance(order.data, ChainFeed)
        obstacle = self.pricer.leg(order.data, side, closing=False).obstacle if is_on_a_chain else None
        if obstacle:
            self.refuse([order], Ending.REJECT, obstacle)
            return
        if order.exectype != bt.Order.Limit:
            if is_on_a_chain:
                price = self.pricer.slipped(order.data.close[0], side)
            else:
                price *= 1 + side * self._settings.slippage
        if order.exectype in (bt.Order.StopLimit, bt.Order.StopTrailLimit):
            price = side * min(side * price, side * order.created.pricelimit)
        self._commit_or_refuse([Deal(order, order.executed.remsize, price)])

    def fill_orders(self) -> None:
        """Try each working order once a day, oldest first."""
        if not self._broker.pending:
            return
        if self.is_shut:
            for order in list(self._broker.pending):
                self._end(order, Ending.REJECT, Why.SHUT.of())
            return
        today = self._books.today
        short_of_margin = []
        for order in list(self._broker.pending):
            state = state_of(order)
            if state.tried == today or not (order.alive() and order.active() and _fills_at_the_close(order)):
                continue
            legs = list(state.combo.orders) if state.combo else [order]
            for leg in legs:
                state_of(leg).tried = today
            deals = self._deals(self._working_legs(legs, state.combo), state.combo)
            if not all(_closes(deal.order) for deal in deals):
                self._commit_or_refuse(deals)
            elif self._margin_shortfall(deals):
                short_of_margin.append(deals)
            else:
                self._commit(deals)
        if short_of_margin:
            self._close_together(short_of_margin)

    def _close_together(self, closes: list[list[Deal]]) -> None:
        """Fill closes that alone would break the margin, as a spread's long leg does when it comes before the short."""
        closes = [[deal for deal in deals if self._is_still_needed(deal.order)] for deals in closes]
        together = [deal for deals in closes for deal in deals]
        are_distinct = len({deal.order.data for deal in together}) == len(together)
        if are_distinct and not self._margin_shortfall(together):
            closes = [together]
        for deals in closes:
            deals = [_trimmed(deal) for deal in deals if self._is_still_needed(deal.order)]
            feeds = {feed_of(deal.order.data) for deal in deals}
            waiting = [order for order in self._broker.pending if _buys_back(order) and state_of(order).waits_for]
            if any(order.data.feed in feeds for order in waiting) and self._margin_shortfall(deals):
                self._wait([deal.order for deal in deals], Why.COVERS_A_SHORT.of())
            else:
                self._commit_or_refuse(deals)

    def _room_to_close(self, order: bt.Order) -> float:
        """How much of a position the order can close: its strategy's, or that under its own tradeid."""
        state = state_of(order)
        side = -1 if order.isbuy() else 1
        room = 0.0
        if not state.from_close:
            room = max(room, side * self._books.held_by(order))
        if state.netting is not Netting.OWN_TRADE:
            room = max(room, side * self._books.owned(order.owner, order.data))
        return room

    def _is_still_needed(self, order: bt.Order) -> bool:
        """Whether the order is working, once a closing one has shrunk to what is left to close."""
        if not order.alive() or not _closes(order):
            return order.alive()
        room = self._room_to_close(order)
        if room < abs(order.executed.remsize) - DUST:
            order.executed.remsize = math.copysign(room, order.size)
        if room <= DUST:
            self._end(order, Ending.CANCEL, Why.ALREADY_CLOSED.of(name=name_of(order.data)))
        return order.alive()

    def why_gone(self, instrument: Instrument) -> Obstacle | None:
        """Why the instrument can never be traded again, if it cannot."""
        if isinstance(instrument, Contract) and has_expired(instrument, self._books.today):
            return Why.EXPIRED.of(name=name_of(instrument))
        if feed_of(instrument) in self._delisted:
            return Why.DELISTED.of(name=name_of(instrument))
        return None

    def _working_legs(self, legs: list[bt.Order], combo: Combo | None) -> list[bt.Order]:
        """What is left to fill of one order or of a combo's, once the orders that cannot go on are ended."""
        if not all(leg.alive() for leg in legs):
            self.refuse(legs, Ending.CANCEL, Why.LEG_ENDED.of())
            return []
        for leg in legs:
            state = state_of(leg)
            if state.closing is None:
                state.closing = abs(leg.executed.remsize) <= self._room_to_close(leg) + DUST
        only_closes = all(map(_closes, legs))
        if only_closes:
            legs = list(filter(self._is_still_needed, legs))
        for leg in legs:
            state = state_of(leg)
            if only_closes and isinstance(leg.data, Contract) and state.netting is Netting.USUAL:
                state.netting = Netting.ANY_TRADE
            gone = self.why_gone(leg.data)
            if gone:
                self.refuse(legs, Ending.CANCEL if state.placed < self._books.today else Ending.REJECT, gone)
                return []
            goes_on = leg.alive() if only_closes else self._is_still_needed(leg)
            if not goes_on:
                self.refuse(legs, Ending.CANCEL, Why.LEG_ENDED.of())
                return []
        if combo:
            combo.orders = legs
        return legs

    def _deals(self, legs: list[bt.Order], combo: Combo | None) -> list[Deal]:
        """What to fill of these orders today. The rest waits, or is refused."""
        apart, obstacle = self._priced_apart(legs)
        deals = apart
        if combo and not obstacle:
            deals, obstacle = self._priced_as_one(apart)
        if combo and combo.limit is not None and not obstacle:
            debit = sum(self._books.value(order.data, size, price) for order, size, price in deals)
            if debit > combo.limit + ROUNDING:
                obstacle = Why.COST_BEYOND_LIMIT.of(debit=debit)
        if obstacle:
            return self._despite(obstacle, legs, deals, combo)
        if deals is not apart:
            self._books.note(Kind.BOUNDED, describe(legs))
        return deals

    def _priced_apart(self, legs: list[bt.Order]) -> tuple[list[Deal], Obstacle | None]:
        """The deal that each order could make by itself, and what keeps any of them from filling in full."""
        deals = []
        obstacle = None
        for leg in legs:
            side = math.copysign(1, leg.size)
            size = abs(leg.executed.remsize)
            priced = self.pricer.leg(leg.data, side, _closes(leg), state_of(leg).gives_up)
            if priced.obstacle:
                obstacle = priced.obstacle
            elif leg.exectype == bt.Order.Limit and (priced.price - leg.p.price) * side > 1e-9:
                obstacle = Why.PRICE_BEYOND_LIMIT.of(price=priced.price)
            else:
                deals.append(Deal(leg, side * min(size, priced.most), priced.price))
                if priced.most < size:
                    obstacle = Why.CAPPED.of(what=leg.data)
        return deals, obstacle

    def _priced_as_one(self, deals: list[Deal]) -> tuple[list[Deal], Obstacle | None]:
        """A combo's deals at the prices of the whole, or what is wrong with those. What it closes is priced apart."""
        for closing in (True, False):
            part = [deal for deal in deals if _closes(deal.order) == closing]
            sizes = {deal.order.data: deal.size for deal in part}
            if not part or len(sizes) < len(part):  # a combo that names one contract twice has no bounds to keep
                continue
            apart = {deal.order.data: deal.price for deal in part}
            prices, obstacle = self.pricer.as_one(sizes, apart, closing)
            if obstacle:
                return [], obstacle
            if prices != apart:
                moved = {deal.order.ref: prices[deal.order.data] for deal in part}
                deals = [deal._replace(price=moved.get(deal.order.ref, deal.price)) for deal in deals]
        return deals, None

    def _despite(self, obstacle: Obstacle, legs: list[bt.Order], deals: list[Deal], combo: Combo | None) -> list[Deal]:
        """The deals that go ahead although not everything can."""
        only_closes = all(map(_closes, legs))
        has_limit = any(leg.exectype == bt.Order.Limit for leg in legs) or bool(combo and combo.limit is not None)
        if combo and only_closes and not has_limit:
            # Short legs get out first, and the others never leave them bare.
            filled_in_full = {deal.order.ref for deal in deals if deal.size == deal.order.executed.remsize}
            if not all(leg.ref in filled_in_full for leg in legs if _buys_back(leg)):
                deals = [deal for deal in deals if _buys_back(deal.order)]
        elif combo:
            deals = []
        has_begun = bool(deals or legs[0].executed.size)
        if only_closes or has_limit or has_begun:
            self._wait(legs, obstacle)
        else:
            self.refuse(legs, Ending.REJECT, obstacle)
        return deals

    def _wait(self, orders: list[bt.Order], obstacle: Obstacle) -> None:
        """Leave the orders working. A trade whose exit has to wait takes on no new options."""
        if not any(state_of(order).waits_for for order in orders):
            self._books.note_obstacle(Kind.WAITED, describe(orders), obstacle, orders[0].owner)
        for order in orders:
            state_of(order).waits_for = obstacle
            if _closes(order) and order.exectype != bt.Order.Limit:
                for lot in self._books.lots_in(order.data, order.owner):
                    lot.trade.spent = True

    def shortfall(
        self, changes: Sequence[tuple[Instrument, float]], cost: float, *, opens: bool = False
    ) -> Obstacle | None:
        """Why the account cannot carry these changes of position at that cost to equity, if it cannot."""
        if self.is_shut:
            return Why.SHUT.of()
        if not self._settings.margin:
            return None
        before = self._broker.getvalue() + sum(self._broker._cash_addition)
        equity = before - cost
        if needed := self.gauge.beyond(equity, changes, opens=opens):
            return Why.MARGIN.of(needed=needed, equity=equity)
        least = self.margin.least_equity
        if before < least and (needed := self.gauge.beyond_ordinary(equity, changes)):
            return Why.TOO_SMALL.of(least=least, needed=needed, equity=equity)
        return None

    def _margin_shortfall(self, deals: list[Deal]) -> Obstacle | None:
        if not deals:
            return None
        cost = sum([self.pricer.cost(order.data, size, price) for order, size, price in deals])
        changes = [(order.data, size) for order, size, _ in deals]
        obstacle = self.shortfall(changes, cost, opens=not _closes(deals[0].order))
        if obstacle and obstacle.why is Why.MARGIN and all(_buys_back(deal.order) for deal in deals):
            # Buying back a covered call raises the margin on its shares. Those are held already, so they need only
            # the margin to keep them.
            after = added(self._books.holdings(), dict(changes))
            if not is_beyond(self.margin.required(after, initial=False), self._broker.getvalue() - cost):
                return None
        return obstacle

    def _commit_or_refuse(self, deals: list[Deal]) -> None:
        obstacle = self._margin_shortfall(deals)
        if obstacle:
            self.refuse([deal.order for deal in deals], Ending.MARGIN, obstacle)
        else:
            self._commit(deals)

    def _commit(self, deals: list[Deal]) -> None:
        for order, size, price in deals:
            self.book(order, size, price)
            if order.alive():
                continue
            self._finish(order)
            combo = state_of(order).combo
            if combo:
                combo.orders = [leg for leg in combo.orders if leg is not order]
        self._books.end_flat_trades()

    def book(self, order: bt.Order, size: float, price: float) -> None:
        """Enter a fill in the books, with its commission."""
        self._books.book(order, size, price, self.pricer.fees(order.data, size, price))
        self.note_fill(order.data, size, price)

    def note_fill(self, instrument: Instrument, size: float, price: float) -> None:
        """Count a fill of options against the caps, and note one that was given up."""
        if isinstance(instrument, Contract):
            self.pricer.count(instrument, size)
            if not price and size < 0:
                self._books.note(Kind.GIVEN_UP, f"{-size:g} {instrument}: worthless, and with no bid")

    def refuse(self, orders: list[bt.Order], ending: Ending, obstacle: Obstacle) -> None:
        """End those of the orders that are still working, and note why."""
        orders = [order for order in orders if order.alive()]
        if orders:
            kind = Kind.NEVER_FILLED if ending is Ending.CANCEL else Kind.REJECTED
            self._books.note_obstacle(kind, describe(orders), obstacle, orders[0].owner)
        for order in orders:
            self._end(order, ending, obstacle)

    def delist(self, feed: ChainFeed) -> None:
        """Cancel the orders in that feed's shares and options, and take no more."""
        self._delisted.add(feed)
        working = [order for order in self._broker.pending if feed_of(order.data) is feed]
        self.refuse(working, Ending.CANCEL, Why.DELISTED.of(name=feed.symbol))

    def stop(self) -> None:
        """Note the orders that are still working at the end of the run."""
        for order in self._broker.pending:
            obstacle = state_of(order).waits_for or Why.STILL_WORKING.of()
            ended = Why.RUN_ENDED.of(obstacle=obstacle)
            self._books.note_obstacle(Kind.NEVER_FILLED, describe([order]), ended, order.owner)

    def _end(self, order: bt.Order, ending: Ending, obstacle: Obstacle) -> None:
        if order.alive():  # one that it was paired with may just have ended it
            order.addinfo(why=str(obstacle))
            getattr(order, ending.value)()
            self._finish(order)

    def _finish(self, order: bt.Order) -> None:
        """Take an order that has filled or ended off the list, and let backtrader see to those tied to it."""
        broker = self._broker
        has_filled = order.status == bt.Order.Completed
        broker.pending.remove(order)
        if not has_filled:
            broker.notify(order)
        broker._ococheck(order)
        broker._bracketize(order, cancel=not has_filled)
        if not broker._pchildren.get(order.ref, True):  # backtrader would keep an empty queue for every order
            del broker._pchildren[order.ref]
