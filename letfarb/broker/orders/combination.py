"""Pricing several options as one thing.

The legs' bids and asks add up to a far wider market than a spread has, and may add up to a price that no one would
pay: over $5 for a spread that is $5 wide.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from letfarb.broker.payoff import price_range
from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.instruments import Instrument, Options, Prices, Sizes, options_in
from letfarb.reasons.obstacles import Obstacle, Why
from letfarb.words import money

_TICK = 0.05  # a share: a whole market that is outside the bounds by no more than this is only rounded
ROUNDING = 1e-6  # dollars: what is this near a level has reached it


class Pricing(NamedTuple):
    """The price of each leg that has one, and what stands in the way of trading all of them, if anything."""

    prices: Prices
    obstacle: Obstacle | None = None


def _groups(sizes: Sizes) -> Iterator[dict[Contract, float]]:
    """The sets of options that must each stay within bounds: an underlying's calls, its puts, and last all of them."""
    options = options_in(sizes)
    for feed in dict.fromkeys(contract.feed for contract in options):
        whole = {contract: size for contract, size in options.items() if contract.feed is feed}
        calls = {contract: size for contract, size in whole.items() if contract.right == "C"}
        puts = {contract: size for contract, size in whole.items() if contract.right == "P"}
        if calls and puts:
            yield from (side for side in (calls, puts) if len(side) > 1)
        yield whole


def _cost(options: Options, prices: Mapping[Instrument, float]) -> float:
    """The dollars paid for these options at those prices. A credit is negative."""
    return sum(size * contract.multiplier * prices[contract] for contract, size in options.items())


def taken_as_they_stand(options: Options, prices: Prices) -> bool:
    """Whether these are marks that are traded however impossible they are, because cleaning is off."""
    for contract in options:
        quote = quote_of(contract)
        if quote.underlying.clean or not abs(prices[contract] - quote.price) < 1e-9:
            return False
    return True


def _worded(cost: float) -> str:
    kind = "credit" if cost < 0 else "debit"
    return f"a {kind} of {money(abs(cost), 2)}"


def to_open(sizes: Sizes, prices: Prices) -> Pricing:
    """The prices as they are. No one opens a combination for more than it can be worth, or gets one for less."""
    for options in _groups(sizes):
        if len(options) == 1 or taken_as_they_stand(options, prices):
            continue
        cost = _cost(options, prices)
        bounds = price_range(options)
        if cost > bounds.high + ROUNDING:
            return Pricing(prices, Why.CANNOT_GAIN.of(cost=_worded(cost)))
        if cost < bounds.low - ROUNDING:
            return Pricing(prices, Why.CANNOT_LOSE.of(cost=_worded(cost)))
    return Pricing(prices)


def _far_side(contract: Contract, price: float, direction: float) -> float:
    """How far a leg's price can move: up to its ask for a positive ``direction``, and otherwise down to its bid."""
    if not contract.ask > 0:
        return price
    if direction > 0:
        is_given_up = not price
        return price if is_given_up else max(price, contract.ask)
    bid = contract.bid if contract.bid > 0 else 0.0
    return min(price, max(bid, contract.intrinsic))


def _moved(options: Options, prices: Prices, wanted: float) -> Prices | None:
    """Prices at which the options cost ``wanted``, or None if their markets are far from that.

    Each leg gives up the same fraction of its own market.
    """
    change = wanted - _cost(options, prices)
    farthest = {contract: _far_side(contract, prices[contract], size * change) for contract, size in options.items()}
    room = _cost(options, farthest) - _cost(options, prices)
    fraction = min(change / room, 1.0) if room else 0.0
    moved = {contract: prices[contract] + fraction * (farthest[contract] - prices[contract]) for contract in options}

    lacking = wanted - _cost(options, moved)
    if abs(lacking) > ROUNDING:
        # The markets do not reach the bound. The legs that are bought take the rest, if it is only a tick, or if the
        # spread is so deep in the money that exercising would settle it at the bound.
        bought = {contract: size for contract, size in options.items() if size > 0}
        tick = _TICK * max(abs(size) * contract.multiplier for contract, size in options.items())
        by_exercise = _cost(options, {contract: contract.intrinsic for contract in options})
        is_in_the_money = change < 0 < wanted <= by_exercise + ROUNDING
        paid = _cost(bought, moved)
        if paid <= max(-lacking, 0) or not (abs(lacking) <= tick + ROUNDING or is_in_the_money):
            return None
        for contract in bought:
            moved[contract] *= 1 + lacking / paid
    return {contract: round(price, 12) for contract, price in moved.items()}


def to_close(sizes: Sizes, prices: Prices) -> Pricing:
    """The prices, moved within the legs' markets as far as it takes to keep the whole within its bounds."""
    prices = dict(prices)
    for options in _groups(sizes):
        cost = _cost(options, prices)
        low, high = price_range(options)
        if low - ROUNDING <= cost <= high + ROUNDING or taken_as_they_stand(options, prices):
            continue
        moved = _moved(options, prices, min(max(cost, low), high))
        if moved is None:
            return Pricing(prices, Why.OUT_OF_BOUNDS.of(cost=_worded(cost)))
        prices |= moved
    return Pricing(prices)


def can_end_either_way(sizes: Sizes, prices: Prices) -> bool:
    """Whether options opened at these prices could both gain and lose. A credit spread for nothing could not."""
    options = options_in(sizes)
    low, high = price_range(options)
    return taken_as_they_stand(options, prices) or low + ROUNDING < _cost(options, prices) < high - ROUNDING
