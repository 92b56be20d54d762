"""The books of the account: each fill and payment, entered in the cash, in a trade and in the journal."""

import datetime as dt
import functools
import math
from collections.abc import Iterable
from typing import Any

import backtrader as bt

from letfarb.broker.costs import require_supported
from letfarb.broker.journal import FORCED, HEDGE, TRANSFER, Event, Fill, Flow, Journal, Trade
from letfarb.broker.lots import DUST, Holders, Lot
from letfarb.broker.order_state import STATE, Netting, OrderState, state_of
from letfarb.broker.payoff import Range, outcome_range
from letfarb.broker.quick_orders import Buy, Sell, market_order
from letfarb.broker.sleeves.sleeve import Sleeve
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract, Listing, listing_of, price_of, quote_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, name_of
from letfarb.feeds.quote import Quote
from letfarb.reasons.events import Kind
from letfarb.reasons.obstacles import Obstacle

_MOST_LEGS = 24  # a trade with more has bounds that are slow to find, and of no use
_listing_of_shares = functools.lru_cache(maxsize=4096)(Listing)
_naive_moment = functools.lru_cache(maxsize=4096)(bt.num2date)  # without a time zone, which may not be hashable


def listing_for(instrument: Instrument) -> Listing:
    """The columns by which the journal names an instrument."""
    if isinstance(instrument, Contract):
        return listing_of(instrument)
    return _listing_of_shares(instrument.symbol if isinstance(instrument, ChainFeed) else name_of(instrument))


def order_for(trade: Trade, instrument: Instrument, size: float, reason: str, *, whole: bool = False) -> bt.Order:
    """An order of the broker's own, in a trade's name, so that backtrader's trades close and notify as usual.

    With ``whole``, all of it goes to that trade, and it takes nothing from the lots of another.
    """
    order = market_order(Buy if size > 0 else Sell, trade.owner, instrument, abs(size), trade.tradeid)
    order.info["reason"] = reason
    order.info[STATE] = OrderState(trade if whole else None)
    return order


def _snapped(size: float, held: float) -> float:
    """A fill's size, made exact if it would leave only dust of what is held."""
    return -held if abs(held + size) < DUST else size


def _quoted_half_spread(quote: Quote) -> float:
    """Half the quote's spread, or NaN if the data shows no market. With no bid, the spread runs from zero."""
    if math.isnan(quote.ask):
        return math.nan if math.isnan(quote.bid) else 0.0  # a bid alone is the price
    if math.isnan(quote.bid):
        return abs(quote.ask) / 2
    return abs(quote.ask - quote.bid) / 2


def _may_net(order: bt.Order, other: Trade, is_forced: bool) -> bool:
    """Whether a fill may close a lot of its strategy's other trade, which has another ``tradeid``.

    Trades with a ``tradeid`` of their own may hold opposite lots, so their orders leave the others' alone.
    """
    if state_of(order).netting is Netting.ANY_TRADE or not order.tradeid:
        return True
    # An assignment delivers shares that no trade needs before it sells any short.
    return is_forced and (other.loose or not other.tradeid)


class Books(Holders):
    """Enters fills, whoever decides on them. Cash may go negative, as in any margin account.

    Attributes
    ----------
    today
        The day number of the latest bar, or -1 before the first.
    deposited
        The dollars paid in so far, less those taken out.
    traded
        The instruments with a fill since the margin's gauge last looked, in order.
    turn
        In a portfolio, the sleeve of the strategy that is acting, if one is.
    """

    def __init__(self, broker: bt.brokers.BackBroker) -> None:
        super().__init__(broker)
        self.journal = Journal()
        self.today = -1
        self.deposited = 0.0
        self.traded: dict[Instrument, None] = {}
        self.turn: Sleeve | None = None
        # The trades whose bounds the latest order has changed: by adding to them, or by legging them out from outside.
        self._added_to: set[Trade] = set()
        self._legged_out: set[Trade] = set()

    def add_sleeve(self, owner: bt.Strategy, sleeve: Sleeve) -> None:
        """Enter that strategy's fills and payments in the sleeve too, from now on."""
        self._sleeves[id(owner)] = sleeve
        self.journal.sleeves.append(sleeve)

    def value(self, instrument: Instrument, size: float, price: float) -> float:
        """The dollars that a position is worth at that price."""
        if isinstance(instrument, Contract):
            return size * price * instrument.multiplier
        return size * price

    def worth(self, positions: Iterable[tuple[Instrument, bt.Position]]) -> float:
        """The dollars that these positions are worth at today's marks."""
        total = 0.0
        for instrument, position in positions:
            if not position.size:
                continue
            if isinstance(instrument, Contract):
                total += position.size * quote_of(instrument).mark * instrument.multiplier
            else:
                total += position.size * instrument.close[0]
        return total

    def note(self, kind: Kind, detail: str) -> None:
        """Write down something that happened today."""
        self.journal.events.append(Event(self.today, kind, detail, None, self._whose(None)))

    def note_obstacle(self, kind: Kind, subject: str, obstacle: Obstacle, owner: bt.Strategy | None = None) -> None:
        """Write down what stood in the way of the ``subject`` today, which may be left empty.

        The ``owner`` is needed only if this may happen outside that strategy's own turn.
        """
        detail = f"{subject}: {obstacle}" if subject else str(obstacle)
        self.journal.events.append(Event(self.today, kind, detail, obstacle.why, self._whose(owner)))

    def _whose(self, owner: bt.Strategy | None) -> str:
        """The name that a portfolio has for that strategy, or else for the one that is acting."""
        sleeve = self.sleeve_of(owner) or self.turn
        return sleeve.name if sleeve else ""

    def pay(self, kind: str, symbol: str, amount: float, trade: Trade | None = None) -> None:
        """Add cash that comes from no fill, such as a dividend. It counts in the gain of the ``trade``, if any."""
        if not amount:
            return
        self.broker.cash += amount
        if trade:
            trade.income += amount
        if trade and trade.sleeve:
            trade.sleeve.cash += amount
        self.journal.flows.append(Flow(self.today, kind, symbol, amount, trade.number if trade else None))

    def note_deposit(self, amount: float) -> None:
        """Write down a deposit, or if negative a withdrawal, which the broker adds to the cash."""
        self.deposited += amount
        self.journal.flows.append(Flow(self.today, "deposit", "", amount, None))

    def begin(self, owner: bt.Strategy, tradeid: int) -> Trade:
        """Start the record of a new trade."""
        trade = Trade(len(self.journal.trades) + 1, self.today, owner, tradeid, sleeve=self.sleeve_of(owner))
        self.open_trades.append(trade)
        self.journal.trades.append(trade)
        return trade

    def _trade_to_open_in(self, order: bt.Order) -> Trade:
        """The trade that a plain order's new position joins: the last under its ``tradeid``, or a new one."""
        own = (trade for trade in reversed(self.open_trades) if trade.is_under(order.owner, order.tradeid))
        last = next(own, None)
        if last is None:
            return self.begin(order.owner, order.tradeid)
        contract = order.data
        if not isinstance(contract, Contract):
            return last

        options_are_gone = last.struck is not None and not last.options
        shares = last.sizes.get(contract.feed, 0.0) if options_are_gone else 0.0
        if shares > 0 and order.issell() and contract.right == "C":
            # The next covered call is a trade of its own, and takes the shares along.
            trade = self.begin(order.owner, order.tradeid)
            self.transfer(last, trade, contract.feed, shares, contract.feed.close[0])
            return trade
        if last.spent or (options_are_gone and last.hedged):
            return self.begin(order.owner, order.tradeid)
        return last

    def _named_trade(self, order: bt.Order) -> Trade | None:
        """The open trade that the order names, if any. New options bring back one that has gone flat, as in a roll."""
        state = state_of(order)
        trade = state.trade
        if trade is None or trade.closed is None:
            return trade
        comes_with_options = isinstance(order.data, Contract) or state.combo is not None
        if state.closing or not comes_with_options:
            return None
        self.reopen(trade)
        return trade

    def _allocate(self, order: bt.Order, size: float, home: Trade | None) -> dict[Trade, float]:
        """Divide a fill among trades. ``home`` is the trade on which it is forced, if it is.

        It closes its own opposite lots first, then those of its strategy's other trades, and opens the rest. It never
        touches another strategy's.
        """
        named = self._named_trade(order)
        if named:
            return {named: size}
        if home and order.data in home.lots and home.lots[order.data].size == -size:
            # An expiry ends each lot in turn, and going through all the others for each would be slow.
            return {home: size}
        opposite = [lot for lot in self.lots_in(order.data, order.owner) if lot.size * size < 0]
        if not opposite:
            return {home or self._trade_to_open_in(order): size}

        def is_its_own(lot: Lot) -> bool:
            return lot.trade.is_under(order.owner, order.tradeid)

        opposite.sort(key=lambda lot: (lot.trade is not home, not is_its_own(lot)))
        side = math.copysign(1, size)
        left = abs(size)
        closable = -side * self.owned(order.owner, order.data)  # other trades give up no more than the net position
        parts: dict[Trade, float] = {}
        for lot in opposite:
            taken = min(left, abs(lot.size))
            if not is_its_own(lot):
                taken = min(taken, closable) if _may_net(order, lot.trade, home is not None) else 0.0
            if taken > DUST:
                parts[lot.trade] = side * taken
                left -= taken
                closable -= taken
        if left > DUST or not parts:
            trade = home or self._trade_to_open_in(order)
            parts[trade] = parts.get(trade, 0.0) + side * left
        if len(parts) == 1:  # the size is then exact, whatever the sums above have rounded
            return dict.fromkeys(parts, size)
        return parts

    def book(
        self,
        order: bt.Order,
        size: float,
        price: float,
        fees: float,
        home: Trade | None = None,
        mark: float | None = None,
    ) -> None:
        """Enter one fill. It is made in the market, unless it is forced on the trade ``home``.

        The ``mark`` is what its spread is measured from: by default today's, or for a forced fill its own price.
        """
        parts = self._allocate(order, size, home)
        finishes_the_order = abs(order.executed.remsize - size) < DUST
        if mark is None:
            mark = price if home else price_of(order.data)
        for place, (trade, part) in enumerate(parts.items(), 1):
            exact = _snapped(part, self.open_lot(trade, order.data).size)
            if finishes_the_order and place == len(parts):
                order.executed.remsize = exact  # or dust would leave it working
            self._enter(order, trade, exact, price, fees if part == size else fees * part / size, mark)
        order.addcomminfo(self.broker.getcommissioninfo(order.data))
        self.broker.notify(order)

    def write(
        self, trade: Trade, instrument: Instrument, size: float, price: float, fees: float, mark: float, reason: str
    ) -> Fill:
        """Write a fill into its trade, which has a lot for it, and into the journal."""
        is_an_option = isinstance(instrument, Contract)
        multiplier = instrument.multiplier if is_an_option else 1.0
        lot = trade.lots[instrument]
        _, _, opened, _ = lot.update(size, price)
        trade.cash -= size * price * multiplier
        trade.fees += fees

        is_in_the_market = is_an_option and reason not in FORCED
        quote = self.quote_to_keep(instrument, opens=bool(opened)) if is_in_the_market else None
        symbol, expiry, strike, right, root = listing_for(instrument)
        reason = reason or ("open" if opened else "close")
        spread_cost = size * (price - mark) * multiplier
        half_spread = _quoted_half_spread(quote) if quote else math.nan
        # By position, the fields take half the time that they would by name.
        fill = Fill(
            self.today, symbol, expiry, strike, right, size, price, fees, reason, root,
            multiplier, mark, spread_cost, half_spread, trade.number,
        )  # fmt: skip
        self.journal.add(fill, lot.size, quote)
        trade.fills.append(fill)
        self.lot_changed(trade, instrument)
        return fill

    def book_without_an_order(
        self, trade: Trade, instrument: Instrument, size: float, price: float, fees: float, reason: str
    ) -> None:
        """Enter a fill that a trade makes in the market for itself, in a run where no one is told of orders."""
        lot = self.open_lot(trade, instrument)
        fill = self.write(trade, instrument, _snapped(size, lot.size), price, fees, price_of(instrument), reason)
        self._carry_into_the_account(trade, instrument, fill)
        self._note_what_changed(trade, fill, opens=bool(lot.upopened), is_its_own=True)

    def _carry_into_the_account(self, trade: Trade, instrument: Instrument, fill: Fill) -> None:
        """Bring the net position, the cash and the value up to date with a fill that has been written."""
        self._carry_into(self.broker, instrument, fill)
        if trade.sleeve:
            self._carry_into(trade.sleeve, instrument, fill)
        self.broker._value -= fill.spread_cost + fill.fees  # backtrader's own figure is refreshed at the close
        self.traded[instrument] = None

    def _carry_into(self, holder: bt.brokers.BackBroker | Sleeve, instrument: Instrument, fill: Fill) -> None:
        """Pay for a fill, and add it to the net position."""
        holder.cash -= fill.quantity * fill.price * fill.multiplier + fill.fees
        if fill.reason != TRANSFER:  # a transfer leaves the net shares, and what they cost, as they were
            net = holder.positions[instrument]
            net.update(_snapped(fill.quantity, net.size), fill.price, self._moment_of(instrument))

    def _moment_of(self, instrument: Instrument) -> dt.datetime | None:
        """The time of the instrument's bar, which backtrader keeps with a position."""
        dates = instrument.datetime
        return _naive_moment(dates[0]) if instrument._tz is None else dates.datetime()

    def _enter(self, order: bt.Order, trade: Trade, size: float, price: float, fees: float, mark: float) -> None:
        """Enter the part of a fill that belongs to one trade: there, in the account, and on its order."""
        instrument = order.data
        scheme = self.broker.getcommissioninfo(instrument)
        lot = trade.lots[instrument]
        basis = lot.price
        state = state_of(order)
        if state.combo and state.netting is not Netting.OWN_TRADE:
            self.journal.combos[len(self.journal.fills)] = state.combo
        fill = self.write(trade, instrument, size, price, fees, mark, order.info.get("reason"))
        opened = lot.upopened
        closed = lot.upclosed
        self._carry_into_the_account(trade, instrument, fill)

        net = self.broker.positions[instrument]
        execution = {
            "dt": instrument.datetime[0],
            "size": size,
            "price": price,
            "closed": closed,
            "closedvalue": scheme.getvaluesize(-closed, basis),
            "closedcomm": fees * closed / size,
            "opened": opened,
            "openedvalue": scheme.getvaluesize(opened, price),
            "openedcomm": fees * opened / size,
            "margin": scheme.margin,
            "pnl": scheme.profitandloss(-closed, basis, price),
            "psize": net.size,
            "pprice": net.price,
        }
        self._tell_backtrader(order, trade, execution)
        self._note_what_changed(trade, fill, opens=bool(opened), is_its_own=state.trade is trade)

    def _tell_backtrader(self, order: bt.Order, trade: Trade, execution: dict[str, Any]) -> None:
        """Record a fill on its order, from which backtrader keeps its own trades by ``tradeid``."""
        if not trade.is_under(order.owner, order.tradeid):
            # The lot is under another tradeid, whose backtrader trade only an order of its own can close. A simulated
            # order does that, and is not shown to the strategy.
            stand_in = order_for(trade, order.data, execution["size"], "close")
            stand_in.p.simulated = True
            stand_in.execute(**execution)
            stand_in.addcomminfo(self.broker.getcommissioninfo(order.data))
            self.broker.notify(stand_in)
            execution["closed"] = 0  # or the order's own tradeid would count a trade too
        order.execute(**execution)

    def quote_to_keep(self, contract: Contract, opens: bool) -> Quote:
        """The quote of an option that is traded in the market, ready for the journal."""
        quote = quote_of(contract).recorded()
        if opens and quote.is_valued:
            quote.keep_valuation()
        return quote

    def _note_what_changed(self, trade: Trade, fill: Fill, opens: bool, is_its_own: bool) -> None:
        """Keep what a fill means for the trade's bounds, which are stated once all the legs of its order are in."""
        if fill.reason in FORCED:
            return
        if fill.reason == HEDGE:
            trade.hedged = True
        if opens or fill.reason == HEDGE:
            self._added_to.add(trade)
            if fill.right and trade.struck is None:
                trade.struck = self.today
        elif fill.reason != TRANSFER and not is_its_own:
            self._legged_out.add(trade)

    def cannot_settle(self, trade: Trade, message: str) -> None:
        """Stop the run, since the data does not say how this trade ended."""
        raise InputError(message)

    def force(self, trade: Trade, instrument: Instrument, size: float, price: float, reason: str) -> None:
        """Enter a fill that no one ordered, and that costs nothing."""
        require_supported(instrument, self.broker.getcommissioninfo(instrument))
        self.book(order_for(trade, instrument, size, reason), size, price, 0.0, trade)

    def transfer(self, source: Trade, target: Trade, feed: Instrument, shares: float, price: float) -> None:
        """Move shares between trades, so that each has the gain of the days on which it held them."""
        for trade, size in ((source, -shares), (target, shares)):
            self.book(order_for(trade, feed, size, TRANSFER, whole=True), size, price, 0.0, trade)

    def set_aside(self, trade: Trade, feed: Instrument, price: float, shares: float | None = None) -> None:
        """Move a trade's shares, by default all, to a new and loose one, for later options to take over."""
        idle = self.begin(trade.owner, trade.tradeid)
        idle.loose = True
        idle.hedged = trade.hedged
        self.transfer(trade, idle, feed, trade.lots[feed].size if shares is None else shares, price)
        self.end_flat_trades()

    def take_over(
        self, owner: bt.Strategy, tradeid: int, instrument: Instrument, size: float, trade: Trade | None = None
    ) -> None:
        """Enter a position that was opened before the run, at its mark and at no cost. It may name its ``trade``."""
        in_the_name_of = trade or Trade(0, self.today, owner, tradeid)
        order = order_for(in_the_name_of, instrument, size, "held", whole=trade is not None)
        self.book(order, size, price_of(instrument), 0.0)
        self.end_flat_trades()

    def state_open_price(self, trade: Trade, instrument: Instrument, price: float) -> None:
        """Give a position that was taken over the price that it was opened at, unless that is unknown and so NaN."""
        if not math.isnan(price) and instrument in trade.lots:
            trade.lots[instrument].price = price
            trade.lots_changed()
            self.state_net_price(trade, instrument, price)

    def state_net_price(self, trade: Trade, instrument: Instrument, price: float) -> None:
        """Give the net position that a trade's lot is part of its average price, as it was before the run."""
        self.broker.positions[instrument].price = price
        if trade.sleeve:
            trade.sleeve.positions[instrument].price = price

    def end_flat_trades(self) -> None:
        """Finish an order: state what the trades that it changed can gain and lose, and close those that are flat."""
        while self._added_to:
            trade = self._added_to.pop()
            trade.outcomes = Range()
            if trade.struck == self.today and not trade.hedged and len(trade.lots) <= _MOST_LEGS:
                trade.outcomes = outcome_range(trade.sizes).plus(trade.cash)
        while self._legged_out:
            trade = self._legged_out.pop()
            if trade.options:
                trade.outcomes = Range()
        flat = [trade for trade in self.open_trades if not trade.lots]
        for trade in flat:
            trade.closed = self.today
            trade.open_value = 0.0
        if flat:
            self.open_trades = [trade for trade in self.open_trades if trade.lots]
