"""Any finished run's trades, made again one day later."""

from collections import defaultdict
from typing import Any

from letfarb.broker.broker import account_of
from letfarb.broker.journal import FORCED, TRANSFER, Fill, Journal
from letfarb.broker.lots import DUST
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.market.terms import Terms
from letfarb.reasons.events import Kind
from letfarb.strategies.base import OptionStrategy
from letfarb.strategies.basket import Basket


class Late(OptionStrategy):
    """Brings each trade of ``journal`` to where it stood after the trades of the day before.

    Aiming at positions, not repeating sizes, keeps it right when an order is refused or an assignment falls on
    another day. What the run closed on its last day is closed then too. An option that would have expired a day
    later cannot be opened late, so the orders that open one are placed on time.
    """

    params = (("journal", None),)

    def start(self) -> None:
        journal: Journal = self.p.journal
        self._account, self._feeds = account_of(self.broker), {feed.symbol: feed for feed in self.datas}
        self._trips, self._last = journal.trades, journal.closes[-1].date
        self._fills: dict[int, list[tuple[Fill, float]]] = defaultdict(list)
        for fill, left in zip(journal.fills, journal.left_after, strict=True):
            if fill.reason not in FORCED:
                self._fills[fill.date].append((fill, left))
        self._due: dict[int, dict[Any, tuple[float, float]]] = {}  # by trip, then instrument: a size and its unit
        self._portfolios: dict[int, Basket] = {}
        self._missed: set[int] = set()
        self._transfers: list[tuple[int, int, Any, float]] = []  # from and to which trip, and the shares left behind

    def prenext(self) -> None:
        self.next()

    def next(self) -> None:
        today = self._account.books.today
        due, self._due = self._due, {}
        self._hand_over(set(due))
        for number, wanted in due.items():
            self._reach(number, {data: size * self._unit(data) / unit for data, (size, unit) in wanted.items()})
        fills = self._fills.pop(today, [])
        moves = [one for one in fills if one[0].reason == TRANSFER]
        for (out, left), (into, _) in zip(moves[::2], moves[1::2], strict=True):
            feed = self._feeds[out.symbol]
            self._transfers.append((out.trip, into.trip, feed, left / self._unit(feed)))
        if today == self._last:
            self._hand_over({move[1] for move in self._transfers})
        for trip in list(self._account.books.open_trades):
            original = self._trips[trip.tradeid - 1]
            trip.loose = original.loose
            over = original.closed is not None and original.closed < today + (today == self._last)
            if over and trip.tradeid not in self._due:
                self._reach(trip.tradeid, dict.fromkeys(trip.lots, 0.0))
        fleeting = set()
        for fill, left in fills:
            data = self._instrument(fill)
            self._due.setdefault(fill.trip, {})[data] = left, self._unit(data)
            if left * fill.quantity > 0 and isinstance(data, Contract) and self._gone_by_tomorrow(data):
                fleeting.add(fill.trip)
        self._hand_over(fleeting)
        for number in sorted(fleeting):
            self._reach(number, {data: size for data, (size, _) in self._due.pop(number).items()})
            self._account.books.note(Kind.ON_TIME, f"trade {number}")

    def _hand_over(self, takers: set[int]) -> None:
        """The shares that the run moved to these trips at no cost."""
        books = self._account.books
        for giver, taker, feed, kept in [move for move in self._transfers if move[1] in takers]:
            trips = {trip.tradeid: trip for trip in reversed(books.open_trades)}
            if giver in trips and abs(shares := trips[giver].sizes.get(feed, 0.0) - kept * self._unit(feed)) > DUST:
                books.transfer(trips[giver], trips.get(taker) or books.begin(self, taker), feed, shares, feed.close[0])
                books.end_flat_trades()
        self._transfers = [move for move in self._transfers if move[1] not in takers]

    def _gone_by_tomorrow(self, contract: Contract) -> bool:
        today = self._account.books.today
        return today + contract.days <= (cursor_of(contract.feed).history.next_session(today) or 0)

    def _instrument(self, fill: Fill) -> Any:
        feed = self._feeds[fill.symbol]
        if fill.expiry is None or fill.strike is None:
            return feed
        return catalogue_of(feed).held(Terms(fill.root, fill.expiry, fill.strike, fill.right))

    @staticmethod
    def _unit(data: Any) -> float:
        """A number that a split multiplies as it does a position."""
        day = cursor_of(data.feed if isinstance(data, Contract) else data).day
        return day.underlying.split_ratio(0, day.number) / (data.shares if isinstance(data, Contract) else 1)

    def _reach(self, number: int, sizes: dict[Any, float]) -> None:
        for order in [order for order in self.broker.pending if order.tradeid == number and order.data in sizes]:
            self.cancel(order)
        trade = self._portfolios.get(number)
        if trade is None or not trade.legs:
            trade = self._portfolios[number] = Basket(self, number)
        held = trade.legs
        changes = {data: size - held.get(data, 0) for data, size in sizes.items()}
        options = {data: round(n) for data, n in changes.items() if isinstance(data, Contract) and data.days >= 0}
        closing = {data: n for data, n in options.items() if n * held.get(data, 0) < 0}
        opening = {data: n for data, n in options.items() if n and data not in closing}
        shares = {data: n for data, n in changes.items() if not isinstance(data, Contract)}
        if closing and not trade.reduce(closing, at_once=self._account.books.today == self._last):
            self._due[number] = {data: (size, self._unit(data)) for data, size in sizes.items()}
            return
        self._account.desk.fill_orders()
        if opening:  # with the shares, so that no hedge is left without its options
            if not trade.legs:
                trade = self._portfolios[number] = Basket(self, number)
            (self._missed.discard if trade.open(opening, shares) else self._missed.add)(number)
        elif held or number not in self._missed:
            for feed, size in shares.items():
                trade.hold_shares(feed, held.get(feed, 0.0) + size)
            self._account.desk.fill_orders()
        for trip in (trip for trip in self._account.books.open_trades if trip.tradeid == number):
            trip.at_expiry = "sell" if self._trips[number - 1].at_expiry == "sell" else "leave"
