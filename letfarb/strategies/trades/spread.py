"""A trade that ends by the exits that were declared for it."""

import math
from operator import attrgetter
from typing import Any

from letfarb.broker.books import Lot
from letfarb.broker.exercise import deliver, has_expired
from letfarb.broker.journal import FORCED, Trip
from letfarb.broker.orders.combination import ROUNDING, Ticket
from letfarb.broker.payoff import Range, outcome_range, price_range
from letfarb.feeds.contract import Contract, quote_of, terms_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.quote import PENNIES
from letfarb.strategies.trades.exits import Exits, Legs
from letfarb.strategies.trades.hedging import hedge_of
from letfarb.strategies.trades.trade import PATIENCE, Trade, described, reversed_legs, unfair

_DEAREST_STOP = 0.5  # of the loss: what doubtful quotes, or wings that are given up, may add to it
_MOST_LEFT = 0.25  # of the loss: what the legs that a stop leaves for later may be worth
_days_left = attrgetter("days")


class Spread(Trade):
    """An open or closed set of legs. It comes from `OptionStrategy.open_spread`, and is one row of trades.csv.

    Attributes
    ----------
    premium
        The dollars received for its options at the opening, before commission. Negative if paid.

    Examples
    --------
    >>> import letfarb
    >>> class Mine(letfarb.OptionStrategy):
    ...     def nextstart(self):
    ...         short = self.data.select("P", days=45, delta=0.3)
    ...         spread = self.open_spread({short: -1, self.data.select("P", leg=short, width=10): 1})
    ...         print(round(spread.max_gain + spread.max_loss), spread.premium > 0)
    >>> result = letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy=Mine)
    1000 True
    """

    def __init__(self, book: Any, trip: Trip, first_fill: int, size: int, exits: Exits) -> None:
        super().__init__(trip.owner, trip.tradeid, trip)
        self._book, self._size, self._exits = book, size, exits
        self._orders: list[Any] = []
        self._feed = next(iter(trip.options)).feed
        self.premium = -sum(fill.quantity * fill.price * fill.multiplier for fill in trip.fills if fill.right)
        self._begin(first_fill)

    _adopted: int | None = None  # the day on which it was taken over, if it was opened before the run

    def _begin(self, first_fill: int) -> None:
        """With its first legs or those of a roll, whose fills begin at that place among the trip's."""
        trip = self._trip
        trip.at_expiry = ("leave" if self._exits.roll else "keep") if self._exits.keep_shares else "sell"
        trip.loose, trip.exit_reason = False, ""
        self._first_fill = first_fill
        self._note_first_expiry()
        self._waited, self._decided, self._fills_seen = 0, False, 0

    def _note_first_expiry(self) -> None:
        """Keep its day number, and that of the last close at which all the legs can still be traded."""
        self._first_expiry = self._last_chance = self._books.today + self.days
        if any(has_expired(contract, self._first_expiry) for contract in self._trip.options):
            self._last_chance -= 1

    def __repr__(self) -> str:
        return f"<Spread: {described(self.legs) or self.exit_reason}>"

    @property
    def exit_reason(self) -> str:
        """Empty until it has begun to close."""
        return self._trip.exit_reason

    def close(self, reason: str = "close") -> None:
        """Close it now. Legs without a price follow as soon as they have one."""
        if self in self._book.open:
            self._trip.exit_reason, self._decided = self.exit_reason or reason, True
            self._leave()

    def adjust(self, changes: Legs) -> bool:
        """Trade more legs in this same trade, now: ``{old: 1, new: -1}`` rolls one short option.

        The quantities are contracts or shares, whatever the spread's size. They fill whole or not at all, and the
        result says which. Targets and stops go on counting from the first premium.
        """
        order, trip = self._book.checked(changes, options=False), self._trip
        if order is None or self not in self._book.open or self.exit_reason:
            return False
        closing = {data: n for data, n in order.items() if -self.legs.get(data, 0) / n >= 1}
        opening = {data: n for data, n in order.items() if data not in closing}
        if why := self._in_the_way(closing) or self._unfair_to_close(closing):
            self._books.note("not adjusted", f"{described(order)}: {why}")
            return False
        fills = len(trip.fills)
        if not any(isinstance(data, Contract) for data in opening) or self._fit_to_open(opening):
            for waiting in filter(lambda sent: sent.alive(), self._send(order, reason="adjust")):
                self._strategy.cancel(waiting)
        if len(trip.fills) == fills:
            return False
        trip.adjustments, trip.outcomes = trip.adjustments + 1, Range()
        self._note_first_expiry()
        if trip.options:
            self._rehedge()
        else:
            self.close()
        return True

    def _in_the_way(self, order: dict[Any, float]) -> str:
        """Of closing all of these today."""
        pricing = self._desk.pricing
        if any(pricing.offer(data, -1 if n < 0 else 1, closing=True).most < abs(n) for data, n in order.items()):
            return "it is over its cap by volume or open interest"
        return pricing.ticket(order, closing=True).obstacle

    def _unfair_to_close(self, order: dict[Any, float]) -> str:
        prices = self._desk.pricing.ticket(order, closing=True).prices
        return unfair(order, prices) or self._out_of_bounds(prices)

    def _out_of_bounds(self, prices: dict[Any, float]) -> str:
        """The desk keeps options within their bounds, but does not see the shares that a long option protects."""
        trip = self._trip
        if len(trip.lots) == len(trip.options) or all(size < 0 for size in trip.options.values()):
            return ""
        (low, high), gain = trip.outcomes, self._gain_at(prices) - trip.income
        return "" if low - ROUNDING <= gain <= high + ROUNDING else "with its shares, it cannot be worth its quotes"

    def _rehedge(self) -> None:
        """To a delta of zero, once it has left its band. Not on the day of an expiry, which settles at this close."""
        if self._exits.hedge and self.days:
            spreads = min(abs(size) * contract.shares for contract, size in self._trip.options.items())
            for feed, shares in hedge_of(self.legs).items():
                if (
                    abs(shares) > (self._exits.hedge_band or 0) * spreads
                    and cursor_of(feed).day.number == self._books.today
                ):
                    self._place(feed, shares, reason="hedge")
            self._desk.fill_orders()

    def _review(self) -> None:
        """Act on its exits."""
        trip, exits = self._trip, self._exits
        if not trip.exit_reason and len(trip.fills) > self._fills_seen:
            trip.exit_reason, self._fills_seen = self._ended_by(), len(trip.fills)
        if not trip.exit_reason and exits.has_rules:
            settles = not (exits.keep_shares or any(map(_days_left, trip.options)))
            level = "" if settles else self._level_reached()  # what expires tonight costs nothing to leave
            trip.exit_reason, self._decided = level or exits.due(self), bool(level)
        if trip.exit_reason:
            self._leave()
        elif exits.hedge:
            self._rehedge()

    def _ended_by(self) -> str:
        """The reason, if a leg has expired or been assigned, or the last has been closed from outside."""
        reasons = [fill.reason for fill in self._trip.fills[self._first_fill :] if fill.right]
        if not (forced := set(reasons).intersection(FORCED)):
            return "" if self._trip.options else reasons[-1]
        had_no_chance = self._books.today > self._last_chance
        return (
            "roll" if had_no_chance and self._exits.rolls(self) else min(forced)
        )  # an assignment says more than an expiry

    @property
    def _exit_order(self) -> dict[Any, float]:
        return reversed_legs(self._trip.options if self._exits.keep_shares else self.legs)

    def _fair_gain(self) -> float:
        """With doubtful quotes replaced by the others' word, and so all of them if together they are impossible."""
        options = self._trip.options
        (low, high), without = price_range(options), self._gain_at(dict.fromkeys(options, 0.0))
        gain = self._gain_at({contract: quote_of(contract).fair for contract in options})
        if not low - ROUNDING <= gain - without <= high + ROUNDING:
            gain = self._gain_at({c: quote_of(c).by_others for c in options if quote_of(c).by_others >= 0})
        return without + min(max(gain - without, low), high)

    def _level_reached(self) -> str:
        """The stop or the target, if it is due and can be had today. One that only a bad quote shows is counted."""
        wanted, borne = self._exits.gain_wanted(self.premium), self._exits.loss_borne(self.premium)
        gains = (0.0,) if wanted == borne == math.inf else self._gains()
        if min(gains) <= -borne:
            reason, why = "stop", self._against_a_stop(borne)
        elif max(gains) >= wanted and (not self._falls_short(wanted) or self._fair_gain() < wanted):
            reason, why = "target", self._against_a_target(wanted)
        else:
            self._waited = self._waited if self._exits.due(self) else 0
            return ""
        if why and not self._exits.due(self):
            self._hold_back(reason, why)
        return "" if why else reason

    def _gains(self) -> tuple[float, ...]:
        """At the marks, and at the mids if those differ."""
        mids = {
            c: quote.price for c in self._trip.options if (quote := quote_of(c)).quoted and quote.price != quote.mark
        }
        return (self.gain, self._gain_at(mids)) if mids else (self.gain,)

    def _doubts(self) -> str:
        doubts = (f"{contract}: {doubt}" for contract in self._trip.options if (doubt := quote_of(contract).doubt))
        return "; ".join(doubts) or "its quotes come to what it cannot be worth"

    def _against_a_stop(self, borne: float) -> str:
        if (loss := -self._fair_gain()) < borne:
            return self._doubts()
        order, (prices, obstacle) = self._way_out(loss)
        if (obstacle := obstacle or self._out_of_bounds(prices)) or self._gain_at(prices) >= 0:
            return obstacle or self._doubts()
        return unfair(order, prices, _DEAREST_STOP * loss) if self._waited < PATIENCE else ""

    def _falls_short(self, wanted: float) -> bool:
        """Whether the prices that it would fill at give less than that, or no more than its commission."""
        order, pricing = self._exit_order, self._desk.pricing
        prices, obstacle = pricing.ticket(order, closing=True)
        fees = self._trip.fees + sum(pricing.fees(data, order[data], price) for data, price in prices.items())
        return not obstacle and self._gain_at(prices) < max(wanted, fees + ROUNDING)

    def _against_a_target(self, wanted: float) -> str:
        if why := self._in_the_way(self._exit_order):
            return why
        return self._doubts() if self._fair_gain() < wanted else self._unfair_to_close(self._exit_order)

    def _hold_back(self, reason: str, why: str) -> None:
        if not self._waited:
            self._books.note("held back", f"the {reason} exit from {described(self.legs)}: {why}")
        self._waited += 1

    def _way_out(self, loss: float | None) -> tuple[dict[Any, float], Ticket]:
        """What to close today: all of it, or else a part. A stop on that ``loss`` may give up a wing with no bid."""
        whole, price = self._exit_order, self._desk.pricing.ticket
        if not (ticket := price(whole, closing=True)).obstacle:
            return whole, ticket
        part: dict[Any, float] = {}
        for right in "CP":
            side = {data: size for data, size in whole.items() if isinstance(data, Contract) and data.right == right}
            prices, obstacle = price(side, closing=True)
            part |= {data: side[data] for data in prices if not obstacle or side[data] > 0}
        left = sum(abs(n) * c.multiplier * quote_of(c).fair for c, n in self._trip.options.items() if c not in part)
        if part and (loss is None or left <= _MOST_LEFT * loss) and self._within_its_loss(price(part, closing=True)):
            return part, price(part, closing=True)
        unbid = {c: n for c, n in self._trip.options.items() if n > 0 and c not in ticket.prices}
        forgone = sum(n * c.multiplier * (quote_of(c).fair - c.intrinsic) for c, n in unbid.items())
        return whole, price(whole, closing=True, give_up=loss is not None and forgone <= _DEAREST_STOP * loss)

    def _within_its_loss(self, part: Ticket) -> bool:
        """Whether it cannot pass its maximum loss after closing that part. Options worth pennies count as pennies."""
        rest = {data: size for data, size in self.legs.items() if data not in part.prices}
        least = outcome_range(rest).low
        if all(isinstance(data, Contract) and quote_of(data).fair <= PENNIES for data in rest):
            least = max(least, sum(min(size, 0) * data.multiplier * PENNIES for data, size in rest.items()))
        at_worst = self._gain_at(part.prices | dict.fromkeys(rest, 0.0)) + least
        return not part.obstacle and at_worst >= self._trip.outcomes.low + self._trip.income - ROUNDING

    def _exercise_against_shares(self) -> None:
        """A long option that would be sold for no more than exercising gives, beside the shares that it delivers."""
        for contract, size in self._trip.options.items():
            shares = terms_of(contract).sign * size * contract.shares
            if size > 0 and -self.legs.get(contract.feed, 0.0) / shares >= 1 and contract.intrinsic:
                offer = self._desk.pricing.offer(contract, -1, closing=True)
                if offer.price <= contract.intrinsic + ROUNDING:
                    deliver(self._books, Lot(self._trip, contract, self._trip.lots[contract]), size)
        self._books.end_flat_trips()

    def _leave(self) -> None:
        """Close what can be closed. Unless that was just decided, it waits a little for sound quotes."""
        reason = self.exit_reason
        if not self._exits.keep_shares:
            self._exercise_against_shares()
        if self._exit_order and not any(order.alive() for order in self._orders):
            order, (prices, why) = self._way_out(-self._fair_gain() if reason == "stop" else None)
            if not (why or self._decided or not self.days or self._waited >= PATIENCE):
                why = unfair(order, prices)
            if not (why or self._decided or reason in FORCED):
                why = self._out_of_bounds(prices)
            if not why:
                self._orders = self._send(order, reason="close" if reason in FORCED else reason, give_up=True)
            if self._exit_order:
                self._hold_back(reason, why or "not every leg could be closed")
        self._decided = False
        if not self._exit_order:
            self._book.finish(self)
