"""The books of the account: who holds what, the cash, and the journal that explains both."""

import bisect
import functools
import math
from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.broker.costs import require_supported
from letfarb.broker.journal import FORCED, TRANSFER, Event, Fill, Flow, Journal, Listing, Trip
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
_MOST_LEGS = 24  # a trip with more is a book, whose bounds are slow to find and of no use
_NUMBER = attrgetter("number")
_moment = functools.lru_cache(maxsize=16)(bt.num2date)  # without a time zone, which may not be hashable


class Lot(NamedTuple):
    """One trade's position in one instrument."""

    trip: Trip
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


def _belongs(trip: Trip, owner: Any, tradeid: Any) -> bool:
    return trip.owner is owner and trip.tradeid == tradeid


def order_for(trip: Trip, data: Any, size: float, reason: str, *, whole: bool = False) -> bt.Order:
    """An order of the broker's own, in a trip's name, so that backtrader's trades close and notify as usual.

    With ``whole``, it takes nothing from the lots of another trip.
    """
    order = market_order(Buy if size > 0 else Sell, trip.owner, data, abs(size), trip.tradeid)
    order.info["reason"] = reason
    order.info[STATE] = OrderState(trip if whole else None)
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
        self.open_trips: list[Trip] = []
        self._holders: dict[Any, list[Trip]] = {}  # by contract or feed, oldest first
        self._added_to: set[Trip] = set()  # by the latest order
        self._reduced: set[Trip] = set()  # by the latest order, which was no exit of their own
        self.deposited = 0.0
        self._in_trips: list[Any] | None = None
        self._by_feed: dict[ChainFeed, list[Contract]] = {}
        self.traded: dict[Any, None] = {}  # since the desk last looked

    def holdings(self, owner: bt.Strategy | None = None, tradeid: Any = 0) -> dict[Any, float]:
        """Sizes by contract or feed: of the whole account, or of one strategy's ``tradeid``."""
        if owner is None:
            return {data: position.size for data, position in self.broker.positions.items() if position.size}
        sizes: dict[Any, float] = {}
        for trip in (trip for trip in self.open_trips if _belongs(trip, owner, tradeid)):
            for data, position in trip.lots.items():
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
        return sum([trip.lots[data].size for trip in self._holders.get(data, ()) if trip.owner is owner])

    def all_owned(self, owner: bt.Strategy) -> dict[Any, float]:
        """One strategy's net positions: signed sizes by contract or feed."""
        sizes = {data: self.owned(owner, data) for data in self.holdings() | dict.fromkeys(self.in_trips())}
        return {data: size for data, size in sizes.items() if abs(size) > DUST}

    def position_of(self, owner: bt.Strategy, data: Any) -> bt.Position:
        """One strategy's net position with its average price. It is the account's, unless another holds some too."""
        lots = self.lots_in(data)
        if all(lot.trip.owner is owner for lot in lots):
            return self.broker.getposition(data)
        position = bt.Position()
        for lot in lots:
            if lot.trip.owner is owner:
                position.update(lot.size, lot.position.price)
        return position

    def owners_of(self, contracts: Iterable[Contract]) -> list[bt.Strategy]:
        """The strategies that hold any of these."""
        owners = {id(trip.owner): trip.owner for one in contracts for trip in self._holders.get(one, ())}
        return list(owners.values())

    def lots(self) -> list[Lot]:
        """Everything held, oldest trip first."""
        return [Lot(trip, data, position) for trip in self.open_trips for data, position in trip.lots.items()]

    def in_trips(self) -> list[Any]:
        """Each contract or feed that any trip holds, though others may offset it. Oldest trip first."""
        if self._in_trips is None:
            self._in_trips = list({data: None for trip in self.open_trips for data in trip.lots})
        return self._in_trips

    def contracts_on(self, feed: ChainFeed) -> list[Contract]:
        """Those of `in_trips`."""
        if feed not in self._by_feed:
            self._by_feed[feed] = [data for data in self.in_trips() if isinstance(data, Contract) and data.feed is feed]
        return self._by_feed[feed]

    def held_since(self, data: Any) -> int:
        """The first day of the oldest trip that holds it."""
        return self._holders[data][0].opened if data in self._holders else self.today

    def lots_in(self, data: Any, owner: bt.Strategy | None = None) -> list[Lot]:
        """The lots of a contract or feed, oldest first: the whole account's, or one strategy's."""
        trips = self._holders.get(data, ())
        return [Lot(trip, data, trip.lots[data]) for trip in trips if owner is None or trip.owner is owner]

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

    def pay(self, kind: str, symbol: str, amount: float, trip: Trip | None = None) -> None:
        if amount:
            self.broker.cash += amount
            if trip:
                trip.income += amount
            self.journal.flows.append(Flow(self.today, kind, symbol, amount, trip.number if trip else None))

    def note_deposit(self, amount: float) -> None:
        self.deposited += amount
        self.journal.flows.append(Flow(self.today, "deposit", "", amount, None))

    def _trip_to_open_in(self, order: bt.Order) -> Trip:
        """New options begin a new trip once the last one's are gone, and a covered call takes its shares along."""
        owner, tradeid = order.owner, order.tradeid
        own = (trip for trip in reversed(self.open_trips) if trip.tradeid == tradeid and trip.owner is owner)
        if (last := next(own, None)) is None:
            return self.begin(order.owner, order.tradeid)
        if not isinstance(data := order.data, Contract):
            return last
        over = last.struck is not None and not last.options
        covers = over and order.issell() and data.right == "C" and last.sizes.get(data.feed, 0.0) > 0
        if not (last.spent or covers or (over and last.hedged)):
            return last
        trip = self.begin(order.owner, order.tradeid)
        if covers:
            self.transfer(last, trip, data.feed, last.sizes[data.feed], data.feed.close[0])
        return trip

    def begin(self, owner: bt.Strategy, tradeid: Any) -> Trip:
        trip = Trip(len(self.journal.trips) + 1, self.today, owner, tradeid)
        self.open_trips.append(trip)
        self.journal.trips.append(trip)
        return trip

    def _allocate(self, order: bt.Order, size: float, home: Trip | None) -> dict[Trip, float]:
        """A fill's size by trip. It reduces its own lots first, then its strategy's others, and opens the rest.

        It never touches those of another strategy.

        Portfolios with a ``tradeid`` of their own may hold opposite lots, so theirs take from another's only
        if the desk has marked the order with ``nets``. An order that names its ``trip`` goes there whole,
        and options bring back one that has gone flat, as in a roll.
        """
        state = state_of(order)
        named = state.trade
        comes_with_options = isinstance(order.data, Contract) or state.combo is not None
        if named and named.closed is not None and comes_with_options and not state.closing:
            bisect.insort(self.open_trips, named, key=_NUMBER)
            named.closed = None
        if named and named.closed is None:
            return {named: size}
        side, left, shares = math.copysign(1, size), abs(size), {}
        against = [lot for lot in self.lots_in(order.data, order.owner) if lot.size * size < 0]
        if not against:
            return {home or self._trip_to_open_in(order): size}
        against.sort(key=lambda lot: (lot.trip is not home, not _belongs(lot.trip, order.owner, order.tradeid)))
        net = -side * self.owned(order.owner, order.data)
        for lot in against:
            taken = min(left, abs(lot.size))
            if not _belongs(lot.trip, order.owner, order.tradeid):
                may_take = (
                    state.netting is Netting.ANY_TRADE
                    or not order.tradeid
                    or (home and (lot.trip.loose or not lot.trip.tradeid))
                )
                taken = min(taken, net) if may_take else 0.0
            if taken > DUST:
                shares[lot.trip], left, net = side * taken, left - taken, net - taken
        if left > DUST or not shares:
            trip = home or self._trip_to_open_in(order)
            shares[trip] = shares.get(trip, 0.0) + side * left
        return {next(iter(shares)): size} if len(shares) == 1 else shares

    def book(
        self,
        order: bt.Order,
        size: float,
        price: float,
        fees: float,
        home: Trip | None = None,
        mark: float | None = None,
    ) -> None:
        """Enter one fill. It is made in the market, unless it is forced on the trip ``home``."""
        shares, finishes = self._allocate(order, size, home), abs(order.executed.remsize - size) < DUST
        if mark is None:
            mark = price if home else price_of(order.data)
        for place, (trip, share) in enumerate(shares.items(), 1):
            if order.data not in trip.lots:
                trip.lots[order.data] = bt.Position()
                bisect.insort(self._holders.setdefault(order.data, []), trip, key=_NUMBER)
            part = _snapped(share, trip.lots[order.data].size)
            if finishes and place == len(shares):
                order.executed.remsize = part
            self._enter(order, trip, part, price, fees * share / size, mark)
        order.addcomminfo(self.broker.getcommissioninfo(order.data))
        self.broker.notify(order)

    def _enter(self, order: bt.Order, trip: Trip, size: float, price: float, fees: float, mark: float) -> None:
        broker, data, lot = self.broker, order.data, trip.lots[order.data]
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
        if not _belongs(trip, order.owner, order.tradeid):
            self._close_anothers_trade(trip, data, execution)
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
            trip=trip.number,
        )
        self.journal.add(fill, lot.size, quote)
        self.traded[data] = self._in_trips = None
        self._by_feed.clear()
        trip.fills.append(fill)
        trip.cash, trip.fees = trip.cash - cost, trip.fees + fees
        if not lot.size:
            self._drop_lot(trip, data)
        trip.lots_changed()
        trip.hedged |= reason == "hedge"
        if reason == "hedge" or (opened and reason not in FORCED):
            self._added_to.add(trip)
            trip.struck = self.today if trip.struck is None and right else trip.struck
        elif reason not in (*FORCED, TRANSFER) and state_of(order).trade is not trip:
            self._reduced.add(trip)

    def _drop_lot(self, trip: Trip, data: Any) -> None:
        del trip.lots[data]
        self._holders[data].remove(trip)
        if not self._holders[data]:
            del self._holders[data]

    def _state_outcomes(self, trip: Trip) -> None:
        trip.outcomes = Range()
        if trip.struck == self.today and not trip.hedged and len(trip.lots) <= _MOST_LEGS:
            trip.outcomes = Range(*(trip.cash + worth for worth in outcome_range(trip.sizes)))

    def _close_anothers_trade(self, trip: Trip, data: Any, execution: dict[str, Any]) -> None:
        stand_in = order_for(trip, data, execution["size"], "close")
        stand_in.p.simulated = True  # backtrader then updates the trade, and tells no one of the order
        stand_in.execute(**execution)
        stand_in.addcomminfo(self.broker.getcommissioninfo(data))
        self.broker.notify(stand_in)

    def force(self, trip: Trip, data: Any, size: float, price: float, reason: str) -> None:
        """A fill that no one ordered, and that costs nothing."""
        require_supported(data, self.broker.getcommissioninfo(data))
        self.book(order_for(trip, data, size, reason), size, price, 0.0, trip)

    def transfer(self, source: Trip, target: Trip, feed: Instrument, shares: float, price: float) -> None:
        """Move shares between trips, so that each has the gain of the days on which it held them."""
        for trip, size in ((source, -shares), (target, shares)):
            self.book(order_for(trip, feed, size, TRANSFER, whole=True), size, price, 0.0, trip)

    def set_aside(self, trip: Trip, feed: ChainFeed, price: float, shares: float | None = None) -> None:
        """Move a trip's shares, by default all, to a new and loose one, for later options to take over."""
        kept = self.begin(trip.owner, trip.tradeid)
        kept.loose, kept.hedged = True, trip.hedged
        self.transfer(trip, kept, feed, trip.lots[feed].size if shares is None else shares, price)
        self.end_flat_trips()

    def take_over(self, owner: bt.Strategy, tradeid: Any, data: Any, size: float, trip: Trip | None = None) -> None:
        """Enter a position that was opened before the run, at its mark and at no cost. It may name its ``trip``."""
        order = order_for(trip or Trip(0, self.today, owner, tradeid), data, size, "held", whole=trip is not None)
        self.book(order, size, price_of(data), 0.0)
        self.end_flat_trips()

    def end_flat_trips(self) -> None:
        """After each order, whose legs may have changed what the other trips can gain and lose."""
        while self._added_to:
            self._state_outcomes(self._added_to.pop())
        while self._reduced:
            if (trip := self._reduced.pop()).options:
                trip.outcomes = Range()
        if flat := [trip for trip in self.open_trips if not trip.lots]:
            for trip in flat:
                trip.closed, trip.open_value = self.today, 0.0
            self.open_trips = [trip for trip in self.open_trips if trip.lots]
