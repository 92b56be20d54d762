"""Strategy-based margin, after Cboe's Margin Manual and FINRA Regulatory Notice 09-53.

Legs are paired greedily: with shares, then into spreads, then into straddles. The result can be above the
cheapest pairing that the rules allow, never below it.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.market.facts.funds import Fund


class Leg(NamedTuple):
    """An option position, with amounts in dollars a contract. ``sign`` is 1 for a call, -1 for a put."""

    quantity: float
    sign: float
    expiry: int
    exercise: float
    premium: float
    shares: float = 100.0

    def moneyness(self, spot: float) -> float:
        """The amount in the money, negative if out of it."""
        return self.sign * (spot * self.shares - self.exercise)


@dataclass(slots=True)
class _Short:
    """``alone`` is what one contract needs uncovered, and ``free`` how many are not yet paired."""

    leg: Leg
    alone: float
    free: float


def _rates(fund: Fund) -> tuple[float, float]:
    """For an uncovered option: the share of the underlying's value that it needs, and the least."""
    leverage = max(abs(fund.leverage), 1.0)
    return (0.15 if fund.broad else 0.20) * leverage, 0.10 * leverage


def _uncovered(leg: Leg, spot: float, basic: float, least: float) -> float:
    value = spot * leg.shares
    usual = basic * value + min(leg.moneyness(spot), 0.0)
    return leg.premium + max(usual, least * (value if leg.sign > 0 else leg.exercise))


def _worst_loss(legs: list[tuple[Leg, float]]) -> float:
    """Of spreads that expire together. It falls on a strike, since the payoff is flat beyond them."""
    payoff = sum([n * leg.exercise for leg, n in legs if leg.sign < 0])  # at a spot of zero
    least = spot = slope = 0.0
    for strike, shares in sorted([(leg.exercise / leg.shares, n * leg.shares) for leg, n in legs]):
        payoff, spot, slope = payoff + slope * (strike - spot), strike, slope + shares
        least = min(least, payoff)
    return round(-least, 8)


def _spread_loss(shorts: list[_Short], longs: list[Leg]) -> float:
    """Pairs each short with the longs that cover it best, among those that last as long. Latest shorts come first."""
    waiting = sorted(longs, key=attrgetter("expiry"))
    covers: dict[tuple[float, float], list[list[Any]]] = defaultdict(list)  # heaps, by right and deliverable
    spreads: dict[int, list[tuple[Leg, float]]] = defaultdict(list)
    for short in shorts:
        leg = short.leg
        while waiting and waiting[-1].expiry >= leg.expiry:
            long = waiting.pop()
            entry = [long.sign * long.exercise, long.expiry, long, long.quantity]
            heapq.heappush(covers[long.sign, long.shares], entry)
        heap = covers[leg.sign, leg.shares]
        while short.free and heap and (best := heap[0])[0] - leg.sign * leg.exercise < short.alone:
            count = min(short.free, best[3])
            short.free, best[3] = short.free - count, best[3] - count
            spreads[leg.expiry] += [(leg, -count), (best[2], count)]
            if not best[3]:
                heapq.heappop(heap)
    return sum(map(_worst_loss, spreads.values()))


def _straddles(shorts: list[_Short]) -> float:
    """Pairs calls with puts. The greater side counts, and the other's premium."""
    total, puts = 0.0, defaultdict(list)
    for put in reversed(shorts):
        if put.free and put.leg.sign < 0:
            puts[put.leg.shares].append(put)
    for call in shorts if puts else ():
        left = puts[call.leg.shares] if call.leg.sign > 0 else []
        while call.free and left:
            count = min(call.free, (put := left[-1]).free)
            call.free, put.free = call.free - count, put.free - count
            total += count * (call.alone + put.leg.premium if call.alone >= put.alone else put.alone + call.leg.premium)
            if not put.free:
                left.pop()
    return total


def _share_rate(shares: float, spot: float, fund: Fund, initial: bool) -> float:
    """Margin as a share of the shares' value. FINRA 4210(c) sets floors on short ones of $2.50 and $5 a share."""
    rate = min(max((0.25 if shares > 0 else 0.30) * max(abs(fund.leverage), 1.0), 0.5 * initial), 1.0)
    if shares >= 0:
        return rate
    return max(1.0, 2.5 / spot) if spot < 5 else max(rate, 5 / spot)


def margin_used(shares: float, spot: float, legs: Iterable[Leg], fund: Fund, *, initial: bool = True) -> float:
    """The equity that these positions tie up: the requirement, less what the short options brought in.

    Long options are paid for in full. ``initial`` adds Regulation T's 50% floor on shares.
    """
    rate = _share_rate(shares, spot, fund, initial)
    legs, (basic, least) = list(legs), _rates(fund)
    total = rate * abs(shares) * spot + sum([leg.quantity * leg.premium for leg in legs])
    shorts = [_Short(leg, _uncovered(leg, spot, basic, least), -leg.quantity) for leg in legs if leg.quantity < 0]
    if not shorts:
        return total
    shorts.sort(key=lambda short: (-short.leg.expiry, -short.alone))
    for short in shorts if shares else ():
        leg = short.leg
        count = min(short.free, max(leg.sign * shares + 1e-9, 0.0) // leg.shares)
        shares, short.free = shares - leg.sign * count * leg.shares, short.free - count
        total += count * max(leg.moneyness(spot), 0.0) * (1 - rate if leg.sign > 0 else 1)
    if len(legs) > 1:
        total += _spread_loss(shorts, [leg for leg in legs if leg.quantity > 0]) + _straddles(shorts)
    return max(total + sum([short.free * short.alone for short in shorts]), 0.0)


def _leg(contract: Contract, size: float) -> Leg:
    quote, multiplier = quote_of(contract), contract.multiplier
    terms = quote.terms
    return Leg(size, terms.sign, terms.last_day, terms.strike * multiplier, quote.mark * multiplier, contract.shares)


def _fund(feed: Any) -> Fund:
    return cursor_of(feed).day.fund if isinstance(feed, ChainFeed) else Fund()


def account_margin(sizes: Mapping[Any, float], *, initial: bool = True) -> float:
    """`margin_used` at today's prices, for sizes by contract or feed. Each underlying stands alone."""
    legs: dict[Any, list[Leg]] = defaultdict(list)
    for data, size in sizes.items():
        if isinstance(data, Contract):
            legs[data.feed].append(_leg(data, size))
        else:
            legs.setdefault(data, [])
    total = 0.0
    for feed, options in legs.items():
        total += margin_used(sizes.get(feed, 0.0), feed.close[0], options, _fund(feed), initial=initial)
    return total


def most_margin(data: Any, size: float) -> float:
    """No less than what a position adds to `account_margin`, whatever it is paired with."""
    if not isinstance(data, Contract):
        return _share_rate(size, data.close[0], _fund(data), True) * abs(size) * data.close[0]
    if size >= 0:
        return size * data.multiplier * quote_of(data).mark
    leg, spot = _leg(data, size), data.feed.close[0]
    return -size * max(_uncovered(leg, spot, *_rates(_fund(data.feed))), leg.moneyness(spot))
