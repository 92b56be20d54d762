"""Several legs as one position, with the exits that were declared for it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from letfarb.broker.broker import account_of
from letfarb.broker.journal import FORCED, Fill, Trip
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract
from letfarb.strategies.book import BookGreeks, book_greeks

Legs: TypeAlias = Mapping[Any, float] | Iterable[tuple[Any, float]] | None
_FIRST_TRADEID = 1_000_000  # clear of those that users give
_ROUNDING = 1e-6  # dollars: what is this near a level has reached it


@dataclass(frozen=True)
class Exits:
    """See `OptionStrategy.open_spread`."""

    target: float | None
    stop: float | None
    exit_days: int | None
    roll: Callable[[], Legs] | None
    keep_shares: bool

    def __post_init__(self) -> None:
        for name, value in (("target", self.target), ("stop", self.stop)):
            if value is not None and not (isinstance(value, Real) and float(value) > 0):
                raise InputError(f"'{name}' cannot be {value!r}: expected a multiple of the premium, such as 0.5 or 2.")
        if self.exit_days is not None and not (isinstance(self.exit_days, Real) and self.exit_days >= 0):
            raise InputError(f"'exit_days' cannot be {self.exit_days!r}: expected the days left to expiry, such as 21.")


def _cash(fills: Iterable[Fill]) -> float:
    return -sum(fill.quantity * fill.price * fill.multiplier for fill in fills)


class Spread:
    """An open or closed set of legs. It comes from `OptionStrategy.open_spread`, and is one row of trades.csv.

    Attributes
    ----------
    premium
        The dollars received for its options at the opening, before commission. Negative if paid.
    """

    def __init__(self, book: "SpreadBook", trip: Trip, first_fill: int, size: int, exits: Exits) -> None:
        self._book, self._trip, self._size, self._exits = book, trip, size, exits
        self._fills: list[Fill] = []
        self._read = first_fill
        self._orders: list[Any] = []
        self.premium = _cash(fill for fill in self._own_fills() if fill.right)

    def __repr__(self) -> str:
        legs = ", ".join(f"{size:+g} {data._name}" for data, size in self.legs.items())
        return f"<Spread: {legs or self.exit_reason}>"

    def _own_fills(self) -> list[Fill]:
        fills = self._book.books.journal.fills
        self._fills += [fill for fill in fills[self._read :] if fill.trip == self._trip.number]
        self._read = len(fills)
        return self._fills

    @property
    def legs(self) -> dict[Any, float]:
        """What is held now: signed sizes by contract or feed."""
        return {data: position.size for data, position in self._trip.lots.items()}

    @property
    def _options(self) -> dict[Contract, float]:
        return {data: size for data, size in self.legs.items() if isinstance(data, Contract)}

    @property
    def gain(self) -> float:
        """In dollars, from the prices paid to today's marks, before commission."""
        held = sum(self._book.books.value(data, size, data.close[0]) for data, size in self.legs.items())
        return _cash(self._own_fills()) + held

    @property
    def greeks(self) -> BookGreeks:
        return book_greeks(self.legs)

    @property
    def days(self) -> int:
        """Calendar days left to its nearest expiry."""
        return min((contract.days for contract in self._options), default=0)

    @property
    def exit_reason(self) -> str:
        """Empty until it has begun to close."""
        return self._trip.exit_reason

    def close(self, reason: str = "close") -> None:
        """Close it now. Legs without a price follow as soon as they have one."""
        self._trip.exit_reason = self.exit_reason or reason
        legs = self._options if self._exits.keep_shares else self.legs
        if legs and not any(order.alive() for order in self._orders):
            self._orders = self._book.trade({data: -n for data, n in legs.items()}, 1, self._trip.tradeid, reason)
        if not (self._options if self._exits.keep_shares else self.legs) and self in self._book.open:
            self._trip.loose = True
            self._book.open.remove(self)
            if self.exit_reason == "roll" and self._exits.roll:
                self._book.add(self._exits.roll(), self._size, self._exits)

    def _due(self) -> str:
        """The reason to close today, or an empty string."""
        exits, forced = self._exits, {fill.reason for fill in self._own_fills()} & set(FORCED)
        if self.exit_reason:
            return self.exit_reason
        if forced or not self._options:
            return min(forced, default=self._fills[-1].reason)  # an assignment says more than an expiry
        gain, premium = self.gain, abs(self.premium)
        if exits.stop is not None and -gain >= exits.stop * premium - _ROUNDING:
            return "stop"
        if exits.target is not None and gain >= exits.target * premium - _ROUNDING:
            return "target"
        if exits.roll and self.days <= (exits.exit_days or 0):
            return "roll"
        return "exit_days" if exits.exit_days is not None and self.days <= exits.exit_days else ""


class SpreadBook:
    """One strategy's spreads, each under a ``tradeid`` of its own."""

    def __init__(self, strategy: Any) -> None:
        account = account_of(strategy.broker)
        self._strategy, self._desk, self.books = strategy, account.desk, account.books
        self.open: list[Spread] = []
        self._tradeid, self._reviewed = _FIRST_TRADEID, self.books.today

    def trade(self, legs: Legs, size: int, tradeid: int, reason: str | None = None) -> list[Any]:
        orders = self._strategy.combo(legs, size=size, tradeid=tradeid, nets=False, reason=reason)
        self._desk.fill_orders()
        return orders

    def add(self, legs: Legs, size: int, exits: Exits) -> Spread | None:
        pairs = list(legs.items() if isinstance(legs, Mapping) else legs or ())
        distinct = {id(data) for data, _ in pairs if data is not None}
        if not pairs or len(distinct) < len(pairs):
            self.books.note("no legs", "the chain had no sound contract for every leg")
            return None
        if not any(isinstance(data, Contract) for data, _ in pairs):
            raise InputError("A spread needs at least one option. Trade shares alone with buy and sell.")
        if not (isinstance(size, Real) and size >= 1):
            raise InputError(f"A spread's size cannot be {size!r}: expected a whole number of contracts, 1 or more.")
        self._tradeid += 1
        first_fill = len(self.books.journal.fills)
        self.trade(pairs, size, self._tradeid)
        for trip in self.books.open_trips:
            if trip.owner is self._strategy and trip.tradeid == self._tradeid:
                self.open.append(Spread(self, trip, first_fill, size, exits))
                return self.open[-1]
        return None

    def review(self) -> None:
        """Act on each spread's exits, once a day."""
        if self._reviewed != self.books.today:
            self._reviewed = self.books.today
            for spread in list(self.open):
                if reason := spread._due():
                    spread.close(reason)
