"""One trade: options, with the shares, hedge, dividends and fees that go with them."""

import math
from collections.abc import Mapping
from typing import Any

from letfarb.broker.broker import account_of
from letfarb.broker.journal import Trip
from letfarb.broker.orders.combination import Prices, Sizes, can_end_either_way
from letfarb.broker.orders.desk import Combo
from letfarb.feeds.contract import Contract, price_of, quote_of
from letfarb.feeds.quote import PENNIES
from letfarb.market.calendar import sessions_after
from letfarb.strategies.positions import BookGreeks, book_greeks, place

PATIENCE = 2  # closes for which an exit that is due waits for a sound quote
_USUAL_SPREADS = 3  # of the neighbours' half-spreads, within which a doubtful quote is still a fair price


def reversed_legs(legs: Sizes) -> dict[Any, float]:
    return {data: -size for data, size in legs.items()}


def described(legs: Sizes) -> str:
    return ", ".join(f"{size:+g} {data._name}" for data, size in legs.items())


def unfair(order: Sizes, prices: Prices, allowed: float = 0.0) -> str:
    """Why these prices should not be taken, or an empty string.

    A doubtful quote matters only if its price is far from the option's value by the other quotes: by more than the
    spreads usual beside it, and by more than ``allowed`` dollars.
    """
    doubts, excess, usual = [], 0.0, 0.0
    for data, price in prices.items():
        if isinstance(data, Contract) and (quote := quote_of(data)).doubt and quote.by_others >= 0:
            doubts.append(f"{data} is at {price:.2f} ({quote.doubt}), and worth about {quote.by_others:.2f}")
            excess += order[data] * data.multiplier * (price - quote.by_others)
            usual += abs(order[data]) * data.multiplier * max(PENNIES, _USUAL_SPREADS * quote.usual_half_spread)
    return "; ".join(doubts) if abs(excess) > max(usual, allowed) else ""


class Trade:
    """All that a strategy holds under one ``tradeid``. It is one row of trades.csv."""

    def __init__(self, strategy: Any, tradeid: int, trip: Trip | None = None) -> None:
        account = account_of(strategy.broker)
        self._strategy, self._tradeid, self._books, self._desk = strategy, tradeid, account.books, account.desk
        self._own = trip

    @property
    def _trip(self) -> Trip:
        """Its record in the books, which is empty until its first fill."""
        if self._own is None:
            own = (t for t in self._books.open_trips if t.owner is self._strategy and t.tradeid == self._tradeid)
            self._own = next(own, None)
        return self._own or Trip(0, self._books.today, self._strategy, self._tradeid)

    @property
    def legs(self) -> dict[Any, float]:
        """What is held now: signed sizes by contract or feed."""
        return self._trip.sizes

    @property
    def gain(self) -> float:
        """In dollars, from the prices paid to today's marks, with its dividends and before commission."""
        trip = self._trip
        return trip.cash + trip.income + self._books.worth(trip.lots.items())

    def _gain_at(self, prices: Mapping[Any, float]) -> float:
        """With the other legs at their marks."""
        trip, value = self._trip, self._books.value
        held = [value(d, lot.size, prices[d] if d in prices else price_of(d)) for d, lot in trip.lots.items()]
        return trip.cash + trip.income + sum(held)

    @property
    def greeks(self) -> BookGreeks:
        return book_greeks(self.legs)

    @property
    def days(self) -> int:
        """Calendar days left to its nearest expiry."""
        return min([contract.days for contract in self._trip.options], default=0)

    @property
    def days_held(self) -> int:
        """Trading days since its first options were opened."""
        return sessions_after(self._trip.struck or self._trip.opened, self._books.today)

    @property
    def max_gain(self) -> float:
        """The most that it could gain when it was opened, before commission. NaN if there is no bound."""
        return self._trip.outcomes.high if math.isfinite(self._trip.outcomes.high) else math.nan

    @property
    def max_loss(self) -> float:
        """As `max_gain`, and positive."""
        return -self._trip.outcomes.low if math.isfinite(self._trip.outcomes.low) else math.nan

    def _send(self, order: Sizes, **info: Any) -> list[Any]:
        orders = self._strategy.combo(order, tradeid=self._tradeid, nets=False, trip=self._own, **info)
        self._desk.fill_orders()
        return orders

    def _open(self, order: Sizes, hedge: Sizes | None = None) -> bool:
        """Whole or not at all, with the shares of its ``hedge``."""
        fills = len(self._trip.fills)
        if not self._fit_to_open(order):
            return False
        if hedge is None:
            self._send(order)
        else:
            combo = Combo()
            for legs, reason in ((order, None), (hedge, "hedge")):
                for data, size in legs.items():
                    self._place(data, size, combo=combo, reason=reason)
            self._desk.fill_orders()
        return len(self._trip.fills) > fills

    def _place(self, data: Any, size: float, **info: Any) -> None:
        place(self._strategy, data, size, tradeid=self._tradeid, nets=False, trip=self._own, **info)

    def _fit_to_open(self, order: Sizes) -> bool:
        """Whether the prices are ones that a trader would open at. A leg with none is for the broker to refuse."""
        self._desk.fill_orders()
        prices, why = self._desk.pricing.ticket(order, closing=False)
        if len(prices) < len(order):
            return True
        why = why or unfair(order, prices)
        if not (why or can_end_either_way(order, prices)):
            why = "at those prices it could never gain, or never lose, so a quote is too wide or wrong"
        if why:
            self._books.note("not opened", f"{described(order)}: {why}")
        return not why


class Portfolio(Trade):
    """A trade whose strategy decides on each leg, and sets its hedge."""

    def __init__(self, strategy: Any, tradeid: int) -> None:
        super().__init__(strategy, tradeid)
        self._waited = 0

    @property
    def options(self) -> dict[Contract, float]:
        return self._trip.options

    def open(self, options: Sizes, shares: Sizes) -> bool:
        """Whole or not at all."""
        return self._open(options, shares)

    def reduce(self, order: Sizes, *, at_once: bool = False, together: bool = False) -> bool:
        """Close some options. False if a doubtful quote holds that back for today, which it does not ``at_once``.

        They go as one if all have a price. If not, each gets out as soon as it can, though with ``together`` a
        missing price holds the others back as a doubtful one does.
        """
        prices, obstacle = self._desk.pricing.ticket(order, closing=True)
        why = obstacle if obstacle and (together or len(prices) == len(order)) else unfair(order, prices)
        if why and not at_once and self._waited < PATIENCE:
            if not self._waited:
                self._books.note("held back", f"the exit from {described(reversed_legs(order))}: {why}")
            self._waited += 1
            return False
        self._waited, combo = 0, Combo() if len(prices) == len(order) else None
        for data, size in order.items():
            self._place(data, size, combo=combo)
        return True

    def name_exit(self, reason: str) -> None:
        """For trades.csv. The first that is given stands."""
        self._trip.exit_reason = self._trip.exit_reason or reason

    def hold_shares(self, feed: Any, shares: float) -> None:
        self._place(feed, shares - self.legs.get(feed, 0.0), reason="hedge")
