"""The books of the account: who holds what, the cash, and the journal that explains both."""

import bisect
import functools
import math
from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.broker.costs import require_supported
from letfarb.broker.journal import FORCED, TRANSFER, Event, Fill, Flow, Journal, Listing, Trade
from letfarb.broker.order_state import STATE, Netting, OrderState, state_of
from letfarb.broker.payoff import Range, outcome_range
from letfarb.broker.quick_orders import Buy, Sell, market_order
from letfarb.feeds.contract import Contract, listing_of, price_of, quote_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument
from letfarb.feeds.quote import Quote
from letfarb.reasons.events import Kind
from letfarb.reasons.obstacles import Obstacle

DUST = 1e-9  # a position smaller than this is rounding error
_MOST_LEGS = 24  # a trade with more is a book, whose bounds are slow to find and of no use
_NUMBER = attrgetter("number")
_moment = functools.lru_cache(maxsize=16)(bt.num2date)  # without a time zone, which may not be hashable


class Lot(NamedTuple):
    """One trade's position in one instrument."""

    trade: Trade
    data: Any
    position: bt.Position

    @property
    def size(self) -> float:
        return self.position.size


def instrument_of(data: Any) -> Listing:
    if isinstance(data, Contract):
        return Listing(*listing_of(data))
    return Listing(data.symbol if isinstance(data, ChainFeed) else data._name)


def _snapped(size: float, held: float) -> float:
    """``size``, made exact if it would leave only dust."""
    return -held if abs(held + size) < DUST else size


def _belongs(trade: Trade, owner: Any, tradeid: Any) -> bool:
    return trade.owner is owner and trade.tradeid == tradeid


def order_for(trade: Trade, data: Any, size: float, reason: str, *, whole: bool = False) -> bt.Order:
    """An order of the broker's own, in a trade's name, so that backtrader's trades close and notify as usual.

    With ``whole``, it takes nothing from the lots of another trade.
    """
    order = market_order(Buy if size > 0 else Sell, trade.owner, data, abs(size), trade.tradeid)
    order.info["reason"] = reason
    order.info[STATE] = OrderState(trade if whole else None)
    return order


def _half_spread(quote: Quote) -> float:
    """NaN if the data shows no market. With no bid it runs from zero, and a bid alone is the price."""
    bid, ask = quote.bid, quote.ask
    if math.isnan(ask):
        return 0 * bid
    return abs(ask - (0.0 if math.isnan(bid) else bid)) / 2


class Books:
    """Enters fills, whoever decides on them. Cash may go negative, as in any margin account.

    Cash and net positions live in ``broker``, which may be any BackBroker, where backtrader looks for them.
    """

    def __init__(self, broker: bt.brokers.BackBroker) -> None:
        self.broker, self.journal, self.today = broker, Journal(), -1
        self.open_trades: list[Trade] = []
        self._holders: dict[Any, list[Trade]] = {}  # by contract or feed, oldest first
        self._added_to: set[Trade] = set()  # by the latest order
        self._reduced: set[Trade] = set()  # by the latest order, which was no exit of their own
        self.deposited = 0.0
        self._in_trades: list[Any] | None = None
        self._by_feed: dict[ChainFeed, list[Contract]] = {}
        self.traded: dict[Any, None] = {}  # since the desk last looked

    def holdings(self, owner: bt.Strategy | None = None, tradeid: Any = 0) -> dict[Any, float]:
        """Sizes by contract or feed: of the whole account, or of one strategy's ``tradeid``."""
        if owner is None:
            return {data: position.size for data, position in self.broker.positions.items() if position.size}
        sizes: dict[Any, float] = {}
        for trade in (trade for trade in self.open_trades if _belongs(trade, owner, tradeid)):
            for data, position in trade.lots.items():
                sizes[data] = sizes.get(data, 0) + position.size
        return sizes

    def held_by(self, order: bt.Order) -> float:
        """The position of the order's strategy and ``tradeid`` in what it trades."""
        data, owner, tradeid = order.data, order.owner, order.tradeid
        return sum([t.lots[data].size for t in self._holders.get(data, ()) if _belongs(t, owner, tradeid)])

    def held(self, data: Any) -> float:
        """The account's net position."""
        position = self.broker.positions.get(data)
        return 0.0 if position is None else position.size or 0.0

    def owned(self, owner: bt.Strategy, data: Any) -> float:
        """One strategy's net position, over all of its trades."""
        return sum([trade.lots[data].size for trade in self._holders.get(data, ()) if trade.owner is owner])

    def all_owned(self, owner: bt.Strategy) -> dict[Any, float]:
        """One strategy's net positions: signed sizes by contract or feed."""
        sizes = {data: self.owned(owner, data) for data in self.holdings() | dict.fromkeys(self.in_trades())}
        return {data: size for data, size in sizes.items() if abs(size) > DUST}

    def position_of(self, owner: bt.Strategy, data: Any) -> bt.Position:
        """One strategy's net position with its average price. It is the account's, unless another holds some too."""
        lots = self.lots_in(data)
        if all(lot.trade.owner is owner for lot in lots):
            return self.broker.getposition(data)
        position = bt.Position()
        for lot in lots:
            if lot.trade.owner is owner:
                position.update(lot.size, lot.position.price)
        return position

    def owners_of(self, contracts: Iterable[Contract]) -> list[bt.Strategy]:
        """The strategies that hold any of these."""
        owners = {id(trade.owner): trade.owner for one in contracts for trade in self._holders.get(one, ())}
        return list(owners.values())

    def lots(self) -> list[Lot]:
        """Everything held, oldest trade first."""
        return [Lot(trade, data, position) for trade in self.open_trades for data, position in trade.lots.items()]

    def in_trades(self) -> list[Any]:
        """Each contract or feed that any trade holds, though others may offset it. Oldest trade first."""
        if self._in_trades is None:
            self._in_trades = list({data: None for trade in self.open_trades for data in trade.lots})
        return self._in_trades

    def contracts_on(self, feed: ChainFeed) -> list[Contract]:
        """Those of `in_trades`."""
        if feed not in self._by_feed:
            self._by_feed[feed] = [
                data for data in self.in_trades() if isinstance(data, Contract) and data.feed is feed
            ]
        return self._by_feed[feed]

    def held_since(self, data: Any) -> int:
        """The first day of the oldest trade that holds it."""
        return self._holders[data][0].opened if data in self._holders else self.today

    def lots_in(self, data: Any, owner: bt.Strategy | None = None) -> list[Lot]:
        """The lots of a contract or feed, oldest first: the whole account's, or one strategy's."""
        trades = self._holders.get(data, ())
        return [Lot(trade, data, trade.lots[data]) for trade in trades if owner is None or trade.owner is owner]

    def value(self, data: Any, size: float, price: float) -> float:
        if isinstance(data, Contract):
            return size * price * data.multiplier
        return self.broker.getcommissioninfo(data).getvaluesize(size, price)

    def worth(self, positions: Iterable[tuple[Any, bt.Position]]) -> float:
        """Of contracts and feeds at today's prices."""
        total = 0.0
        for data, position in positions:
            if not position.size:
                continue
            if isinstance(data, Contract):
                total += position.size * quote_of(data).mark * data.multiplier
            else:
                total += self.value(data, position.size, data.close[0])
        return total

    def note(self, kind: Kind, detail: str) -> None:
        """Write down something that happened today."""
        self.journal.events.append(Event(self.today, kind, detail))

    def note_obstacle(self, kind: Kind, subject: str, obstacle: Obstacle) -> None:
        """Write down what stood in the way of the ``subject`` today, which may be left empty."""
        detail = f"{subject}: {obstacle}" if subject else str(obstacle)
        self.journal.events.append(Event(self.today, kind, detail, obstacle.why))

    def pay(self, kind: str, symbol: str, amount: float, trade: Trade | None = None) -> None:
        if amount:
            self.broker.cash += amount
            if trade:
                trade.income += amount
            self.journal.flows.append(Flow(self.today, kind, symbol, amount, trade.number if trade else None))

    def note_deposit(self, amount: float) -> None:
        self.deposited += amount
        self.journal.flows.append(Flow(self.today, "deposit", "", amount, None))

    def _trade_to_open_in(self, order: bt.Order) -> Trade:
        """New options begin a new trade once the last one's are gone, and a covered call takes its shares along."""
        owner, tradeid = order.owner, order.tradeid
        own = (trade for trade in reversed(self.open_trades) if trade.tradeid == tradeid and trade.owner is owner)
        if (last := next(own, None)) is None:
            return self.begin(order.owner, order.tradeid)
        if not isinstance(data := order.data, Contract):
            return last
        over = last.struck is not None and not last.options
        covers = over and order.issell() and data.right == "C" and last.sizes.get(data.feed, 0.0) > 0
        if not (last.spent or covers or (over and last.hedged)):
            return last
        trade = self.begin(order.owner, order.tradeid)
        if covers:
            self.transfer(last, trade, data.feed, last.sizes[data.feed], data.feed.close[0])
        return trade

    def begin(self, owner: bt.Strategy, tradeid: Any) -> Trade:
        trade = Trade(len(self.journal.trades) + 1, self.today, owner, tradeid)
        self.open_trades.append(trade)
        self.journal.trades.append(trade)
        return trade

    def _allocate(self, order: bt.Order, size: float, home: Trade | None) -> dict[Trade, float]:
        """A fill's size by trade. It reduces its own lots first, then its strategy's others, and opens the rest.

        It never touches those of another strategy.

        Portfolios with a ``tradeid`` of their own may hold opposite lots, so theirs take from another's only
        if the desk has marked the order with ``nets``. An order that names its ``trade`` goes there whole,
        and options bring back one that has gone flat, as in a roll.
        """
        state = state_of(order)
        named = state.trade
        comes_with_options = isinstance(order.data, Contract) or state.combo is not None
        if named and named.closed is not None and comes_with_options and not state.closing:
            bisect.insort(self.open_trades, named, key=_NUMBER)
            named.closed = None
        if named and named.closed is None:
            return {named: size}
        side, left, shares = math.copysign(1, size), abs(size), {}
        against = [lot for lot in self.lots_in(order.data, order.owner) if lot.size * size < 0]
        if not against:
            return {home or self._trade_to_open_in(order): size}
        against.sort(key=lambda lot: (lot.trade is not home, not _belongs(lot.trade, order.owner, order.tradeid)))
        net = -side * self.owned(order.owner, order.data)
        for lot in against:
            taken = min(left, abs(lot.size))
            if not _belongs(lot.trade, order.owner, order.tradeid):
                may_take = (
                    state.netting is Netting.ANY_TRADE
                    or not order.tradeid
                    or (home and (lot.trade.loose or not lot.trade.tradeid))
                )
                taken = min(taken, net) if may_take else 0.0
            if taken > DUST:
                shares[lot.trade], left, net = side * taken, left - taken, net - taken
        if left > DUST or not shares:
            trade = home or self._trade_to_open_in(order)
            shares[trade] = shares.get(trade, 0.0) + side * left
        return {next(iter(shares)): size} if len(shares) == 1 else shares

    def book(
        self,
        order: bt.Order,
        size: float,
        price: float,
        fees: float,
        home: Trade | None = None,
        mark: float | None = None,
    ) -> None:
        """Enter one fill. It is made in the market, unless it is forced on the trade ``home``."""
        shares, finishes = self._allocate(order, size, home), abs(order.executed.remsize - size) < DUST
        if mark is None:
            mark = price if home else price_of(order.data)
        for place, (trade, share) in enumerate(shares.items(), 1):
            if order.data not in trade.lots:
                trade.lots[order.data] = bt.Position()
                bisect.insort(self._holders.setdefault(order.data, []), trade, key=_NUMBER)
            part = _snapped(share, trade.lots[order.data].size)
            if finishes and place == len(shares):
                order.executed.remsize = part
            self._enter(order, trade, part, price, fees * share / size, mark)
        order.addcomminfo(self.broker.getcommissioninfo(order.data))
        self.broker.notify(order)

    def _enter(self, order: bt.Order, trade: Trade, size: float, price: float, fees: float, mark: float) -> None:
        broker, data, lot = self.broker, order.data, trade.lots[order.data]
        scheme, net, basis = broker.getcommissioninfo(data), broker.positions[data], lot.price
        _, _, opened, closed = lot.update(size, price)
        stamp = data.datetime[0]
        reason = order.info.get("reason") or ("open" if opened else "close")
        if reason != TRANSFER:  # which leaves the account's shares, and what they cost, as they were
            moment = _moment(stamp) if data._tz is None else data.datetime.datetime()
            net.update(_snapped(size, net.size), price, moment)
        cost, spread_cost = scheme.getvaluesize(size, price), scheme.getvaluesize(size, price - mark)
        broker.cash -= cost + fees
        broker._value -= spread_cost + fees  # backtrader's own figure is refreshed at the close
        execution = {
            "dt": stamp,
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
        if not _belongs(trade, order.owner, order.tradeid):
            self._close_anothers_trade(trade, data, execution)
            execution["closed"] = 0  # or the order's own strategy would count a trade too
        order.execute(**execution)
        quote = quote_of(data).recorded() if isinstance(data, Contract) and reason not in FORCED else None
        if quote and opened and quote.is_valued:
            quote.keep_valuation()
        symbol, expiry, strike, right, root = instrument_of(data)
        fill = Fill(
            date=self.today,
            symbol=symbol,
            expiry=expiry,
            strike=strike,
            right=right,
            root=root,
            quantity=size,
            price=price,
            fees=fees,
            reason=reason,
            multiplier=scheme.p.mult,
            mark=mark,
            spread_cost=spread_cost,
            quoted_half_spread=_half_spread(quote) if quote else math.nan,
            trip=trade.number,
        )
        self.journal.add(fill, lot.size, quote)
        self.traded[data] = self._in_trades = None
        self._by_feed.clear()
        trade.fills.append(fill)
        trade.cash, trade.fees = trade.cash - cost, trade.fees + fees
        if not lot.size:
            self._drop_lot(trade, data)
        trade.lots_changed()
        trade.hedged |= reason == "hedge"
        if reason == "hedge" or (opened and reason not in FORCED):
            self._added_to.add(trade)
            trade.struck = self.today if trade.struck is None and right else trade.struck
        elif reason not in (*FORCED, TRANSFER) and state_of(order).trade is not trade:
            self._reduced.add(trade)

    def _drop_lot(self, trade: Trade, data: Any) -> None:
        del trade.lots[data]
        self._holders[data].remove(trade)
        if not self._holders[data]:
            del self._holders[data]

    def _state_outcomes(self, trade: Trade) -> None:
        trade.outcomes = Range()
        if trade.struck == self.today and not trade.hedged and len(trade.lots) <= _MOST_LEGS:
            trade.outcomes = Range(*(trade.cash + worth for worth in outcome_range(trade.sizes)))

    def _close_anothers_trade(self, trade: Trade, data: Any, execution: dict[str, Any]) -> None:
        stand_in = order_for(trade, data, execution["size"], "close")
        stand_in.p.simulated = True  # backtrader then updates the trade, and tells no one of the order
        stand_in.execute(**execution)
        stand_in.addcomminfo(self.broker.getcommissioninfo(data))
        self.broker.notify(stand_in)

    def force(self, trade: Trade, data: Any, size: float, price: float, reason: str) -> None:
        """A fill that no one ordered, and that costs nothing."""
        require_supported(data, self.broker.getcommissioninfo(data))
        self.book(order_for(trade, data, size, reason), size, price, 0.0, trade)

    def transfer(self, source: Trade, target: Trade, feed: Instrument, shares: float, price: float) -> None:
        """Move shares between trades, so that each has the gain of the days on which it held them."""
        for trade, size in ((source, -shares), (target, shares)):
            self.book(order_for(trade, feed, size, TRANSFER, whole=True), size, price, 0.0, trade)

    def set_aside(self, trade: Trade, feed: ChainFeed, price: float, shares: float | None = None) -> None:
        """Move a trade's shares, by default all, to a new and loose one, for later options to take over."""
        kept = self.begin(trade.owner, trade.tradeid)
        kept.loose, kept.hedged = True, trade.hedged
        self.transfer(trade, kept, feed, trade.lots[feed].size if shares is None else shares, price)
        self.end_flat_trades()

    def take_over(self, owner: bt.Strategy, tradeid: Any, data: Any, size: float, trade: Trade | None = None) -> None:
        """Enter a position that was opened before the run, at its mark and at no cost. It may name its ``trade``."""
        order = order_for(trade or Trade(0, self.today, owner, tradeid), data, size, "held", whole=trade is not None)
        self.book(order, size, price_of(data), 0.0)
        self.end_flat_trades()

    def end_flat_trades(self) -> None:
        """After each order, whose legs may have changed what the other trades can gain and lose."""
        while self._added_to:
            self._state_outcomes(self._added_to.pop())
        while self._reduced:
            if (trade := self._reduced.pop()).options:
                trade.outcomes = Range()
        if flat := [trade for trade in self.open_trades if not trade.lots]:
            for trade in flat:
                trade.closed, trade.open_value = self.today, 0.0
            self.open_trades = [trade for trade in self.open_trades if trade.lots]
