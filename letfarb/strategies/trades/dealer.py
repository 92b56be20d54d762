"""Placing the orders of one trade, so that every fill lands in that trade and in no other."""

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.broker.journal import HEDGE, Trade
from letfarb.broker.order_state import Combo, Netting, OrderState
from letfarb.broker.orders.combination import can_end_either_way
from letfarb.feeds.instruments import Instrument, Sizes, described
from letfarb.reasons.events import Kind
from letfarb.reasons.obstacles import Why
from letfarb.strategies.positions import check_whole, place
from letfarb.strategies.trades.patience import unfair


class Dealer:
    """Deals for all that a strategy holds under one ``tradeid``, which is one row of trades.csv."""

    def __init__(self, strategy: bt.Strategy, tradeid: int, trade: Trade | None = None) -> None:
        self.strategy = strategy
        self.account = account_of(strategy.broker)
        self._tradeid = tradeid
        self._trade = trade

    @property
    def trade(self) -> Trade:
        """The trade's record in the books, which is empty until its first fill."""
        if self._trade is not None:
            return self._trade
        books = self.account.books
        own = (one for one in books.open_trades if one.is_under(self.strategy, self._tradeid))
        self._trade = next(own, None)
        return self._trade or Trade(0, books.today, self.strategy, self._tradeid)

    def place(
        self,
        instrument: Instrument,
        size: float,
        reason: str | None = None,
        combo: Combo | None = None,
        gives_up: bool = False,
    ) -> None:
        """Place one order, which the desk will try when it is next asked to fill orders."""
        state = OrderState(self._trade, combo, Netting.OWN_TRADE, gives_up)
        place(self.strategy, instrument, size, state, tradeid=self._tradeid, reason=reason)

    def send(
        self, order: Sizes, reason: str | None = None, *, hedge: Sizes | None = None, gives_up: bool = False
    ) -> list[bt.Order]:
        """Have the desk try an order and its ``hedge`` now, as one combination. It returns backtrader's orders."""
        check_whole(order.items())
        combo = Combo()
        for instrument, size in order.items():
            self.place(instrument, size, reason, combo, gives_up)
        for feed, shares in (hedge or {}).items():
            self.place(feed, shares, HEDGE, combo)
        orders = list(combo.orders)
        self.account.desk.fill_orders()
        return orders

    def fill_or_cancel(self, order: Sizes, reason: str | None = None, *, hedge: Sizes | None = None) -> bool:
        """Send an order that is wanted today or not at all, and return whether it filled."""
        fills = len(self.trade.fills)
        orders = self.send(order, reason, hedge=hedge)
        for waiting in orders:
            if waiting.alive():
                self.strategy.cancel(waiting)
        return not orders or len(self.trade.fills) > fills

    def is_fit_to_open(self, order: Sizes) -> bool:
        """Whether today's prices are ones that a trader would open these legs at. If not, the books note why."""
        self.account.desk.fill_orders()
        prices, obstacle = self.account.desk.pricer.order(order, closing=False)
        if len(prices) < len(order):  # a leg without a price is for the desk to refuse
            return True
        obstacle = obstacle or unfair(order, prices)
        if not obstacle and not can_end_either_way(order, prices):
            obstacle = Why.ONE_WAY.of()
        if obstacle:
            self.account.books.note_obstacle(Kind.NOT_OPENED, described(order), obstacle)
        return obstacle is None
