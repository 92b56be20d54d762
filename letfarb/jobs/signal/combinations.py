"""Sorting one night's fills into orders that an exchange would take, with one for each trade as far as that goes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from letfarb.broker.journal import FORCED, HEDGE, TRANSFER, Fill, Journal
from letfarb.feeds.contract import Listing
from letfarb.feeds.quote import Quote

NOT_ORDERED = (*FORCED, TRANSFER, "held")  # the reasons of fills that need no order
USUAL_RATIO = 3  # of the largest leg to the smallest: the most that every exchange takes
_MOST_LEGS = 16  # that Cboe takes in one order


def _listing_of(fill: Fill) -> Listing:
    return Listing(fill.symbol, fill.expiry, fill.strike, fill.right, fill.root)


@dataclass
class Leg:
    """The fills in one instrument that go into one order.

    An option has a ``quote``, and a ``source`` that says which others belong with it. That is the strategy's own
    combo if it placed one, the `Step` if a rule did, and otherwise the number of its trade.
    """

    fills: list[Fill]
    quote: Quote | None = None
    source: object = None

    @property
    def listing(self) -> Listing:
        """What is traded."""
        return _listing_of(self.fills[0])

    @property
    def multiplier(self) -> float:
        """The dollars that one of it costs for each dollar of its price."""
        return self.fills[0].multiplier

    @property
    def quantity(self) -> float:
        """The net contracts or shares, negative if sold."""
        return round(sum(fill.quantity for fill in self.fills), 9)

    @property
    def price(self) -> float:
        """The average price of the backtest's fills on the side that is left after netting."""
        fills = [fill for fill in self.fills if fill.quantity * self.quantity > 0]
        return sum(fill.quantity * fill.price for fill in fills) / sum(fill.quantity for fill in fills)

    @property
    def mid(self) -> float:
        """The middle of its bid and ask. Without an ask, it is the data's closing price, the bid, or else nothing."""
        if self.quote is None:
            return self.fills[0].mark
        return next((price for price in (self.quote.price, self.quote.bid) if price > 0), 0.0)


class _Class(NamedTuple):
    """What the options of one order have in common. Standard roots, such as SPX and SPXW, may be mixed."""

    source: object
    symbol: str
    multiplier: float
    adjusted_root: str


def is_beyond_the_usual_ratio(legs: Sequence[Leg]) -> bool:
    """Whether the options' sizes are too far apart for some exchanges to take them as one order."""
    sizes = [abs(leg.quantity) for leg in legs if leg.quote]
    return bool(sizes) and max(sizes) > USUAL_RATIO * min(sizes)


def spreads_in(legs: Sequence[Leg]) -> float:
    """How many times an order trades its legs in their lowest terms. For shares alone, it is their number."""
    contracts = [round(leg.quantity) for leg in legs if leg.quote]
    if contracts:
        return math.gcd(*contracts)
    return abs(legs[0].quantity)


def held_before(journal: Journal, day: int) -> dict[Listing, float]:
    """The account's net position in each instrument that is ordered on that day number, before its first order."""
    at_the_close = {holding.listing: holding.quantity for holding in journal.held_on(day)}
    held: dict[Listing, float] = {}
    for fill in journal.fills:
        if fill.date != day:
            continue
        listing = _listing_of(fill)
        if fill.reason not in NOT_ORDERED:
            held.setdefault(listing, at_the_close.get(listing, 0.0))
        if listing in held:
            held[listing] -= fill.quantity
    return held


def _not_flat(legs: Iterable[Leg]) -> list[Leg]:
    return [leg for leg in legs if leg.quantity]


def _take_cover(kind: _Class, options: Sequence[Leg], shares: dict[object, list[Fill]]) -> list[Leg]:
    """Take out the shares that go with these options, if they match one of them share for share, as in a buy-write.

    ``shares`` has the night's fills in the underlying, by their source. If those go both ways, they are better netted.
    """
    sides = {fill.quantity > 0 for fills in shares.values() for fill in fills}
    if len(sides) > 1 or kind.adjusted_root or len(options) >= _MOST_LEGS:
        return []
    own = Leg(shares.get(kind.source, []))
    for option in options:
        assert option.quote
        if own.quantity == -option.quote.terms.sign * option.quantity * option.multiplier:
            del shares[kind.source]
            return [own]
    return []


def combinations(journal: Journal, day: int, strategy: str) -> list[list[Leg]]:
    """The legs of each of that strategy's orders on that day number, in the order of the backtest.

    The net shares of a symbol come last.
    """
    options: dict[_Class, dict[Listing, Leg]] = defaultdict(dict)
    shares: dict[str, dict[object, list[Fill]]] = defaultdict(dict)
    steps = {place: step for step in journal.plan.steps if step.date == day for place in step.fills}
    for place, fill in enumerate(journal.fills):
        if fill.date != day or fill.reason in NOT_ORDERED or journal.trades[fill.trip - 1].strategy != strategy:
            continue
        source = steps.get(place) or journal.combos.get(place, fill.trip)
        quote = journal.quotes[place]
        if quote:
            kind = _Class(source, fill.symbol, fill.multiplier, fill.root if quote.adjusted else "")
            leg = options[kind].setdefault(_listing_of(fill), Leg([], quote, source))
            leg.fills.append(fill)
        elif fill.reason == HEDGE:
            shares[fill.symbol].setdefault(HEDGE, []).append(fill)
        else:
            shares[fill.symbol].setdefault(source, []).append(fill)

    orders = []
    for kind, by_listing in options.items():
        legs = _not_flat(by_listing.values())
        legs += _take_cover(kind, legs, shares[kind.symbol])
        orders += [legs[first : first + _MOST_LEGS] for first in range(0, len(legs), _MOST_LEGS)]
    netted = [Leg([fill for fills in own.values() for fill in fills]) for own in shares.values()]
    return orders + [[leg] for leg in _not_flat(netted)]
