"""Strategy-based margin, after Cboe's Margin Manual and FINRA Regulatory Notice 09-53.

Legs are paired greedily: with shares, then into spreads, then into straddles. The result can be above the
cheapest pairing that the rules allow, never below it.
"""

import functools
import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.market.dates import to_day
from letfarb.market.facts.funds import Fund

# Margin has grown with a fund's leverage since these days, by FINRA Regulatory Notices 09-53 and 09-65.
_SHARES_LEVERAGED_FROM = to_day("2009-12-01")
_OPTIONS_LEVERAGED_FROM = to_day("2010-04-30")


@dataclass(slots=True)
class Leg:
    """An option position, with amounts in dollars a contract. ``sign`` is 1 for a call, -1 for a put.

    `margin_used` sets the last two: what one short contract needs uncovered, and how many are not yet paired.
    """

    quantity: float
    sign: float
    expiry: int
    exercise: float
    premium: float
    shares: float = 100.0
    alone: float = 0.0
    free: float = 0.0

    def moneyness(self, spot: float) -> float:
        """The amount in the money, negative if out of it."""
        return self.sign * (spot * self.shares - self.exercise)


class Rates(NamedTuple):
    """The margin on one underlying, as fractions of its value.

    An uncovered option needs the ``basic`` rate less what it is out of the money, and never under the ``least``.
    """

    basic: float
    least: float
    long_shares: float
    short_shares: float


@functools.lru_cache(maxsize=1024)
def rates_on(fund: Fund, day: int) -> Rates:
    """The rates that were in force for that fund on that day number."""
    leverage = max(abs(fund.leverage), 1.0)
    on_options = leverage if day >= _OPTIONS_LEVERAGED_FROM else 1.0
    on_shares = leverage if day >= _SHARES_LEVERAGED_FROM else 1.0
    basic = 0.15 if fund.broad else 0.20
    return Rates(basic * on_options, 0.10 * on_options, 0.25 * on_shares, 0.30 * on_shares)


def _uncovered(leg: Leg, spot: float, rates: Rates) -> float:
    value, moneyness = spot * leg.shares, leg.moneyness(spot)
    usual = rates.basic * value + min(moneyness, 0.0)
    floor = rates.least * (value if leg.sign > 0 else leg.exercise)
    return leg.premium + (usual if usual > floor else floor)


def _worst_loss(spreads: list[tuple[Leg, Leg, float]]) -> float:
    """Of shorts that expire together, their longs, and how many. It falls on a strike, as the payoff is flat beyond."""
    payoff = 0.0  # at a spot of zero
    kinks: list[tuple[float, float]] = []  # each strike, and the change of slope there
    for short, long, count in spreads:
        if short.sign < 0:
            payoff += count * (long.exercise - short.exercise)
        shares = short.shares
        kinks += (short.exercise / shares, -count * shares), (long.exercise / shares, count * shares)
    least = spot = slope = 0.0
    for strike, shares in sorted(kinks):
        payoff, spot, slope = payoff + slope * (strike - spot), strike, slope + shares
        if payoff < least:
            least = payoff
    return round(-least, 8)


def _spread_loss(shorts: list[Leg], longs: list[Leg]) -> float:
    """Pairs each short with the longs that cover it best, among those that last as long. Latest shorts come first."""
    waiting = sorted(longs, key=attrgetter("expiry"))
    covers: dict[float, list[tuple[float, int, int, Leg]]] = defaultdict(list)  # heaps, by the shares delivered
    spreads: dict[int, list[tuple[Leg, Leg, float]]] = defaultdict(list)
    for short in shorts:
        while waiting and waiting[-1].expiry >= short.expiry:
            long = waiting.pop()
            heapq.heappush(
                covers[long.sign * long.shares], (long.sign * long.exercise, long.expiry, len(waiting), long)
            )
        heap = covers[short.sign * short.shares]
        while short.free and heap and heap[0][0] - short.sign * short.exercise < short.alone:
            long = heap[0][3]
            count = short.free if short.free < long.free else long.free
            short.free, long.free = short.free - count, long.free - count
            spreads[short.expiry].append((short, long, count))
            if not long.free:
                heapq.heappop(heap)
    return sum(map(_worst_loss, spreads.values()))


def _straddles(shorts: list[Leg]) -> float:
    """Pairs calls with puts. The greater side counts, and the other's premium."""
    total, puts = 0.0, defaultdict(list)
    for put in reversed(shorts):
        if put.sign < 0:
            puts[put.shares].append(put)
    for call in shorts if puts else ():
        left = puts[call.shares] if call.sign > 0 else []
        while call.free and left:
            count = min(call.free, (put := left[-1]).free)
            call.free, put.free = call.free - count, put.free - count
            total += count * (call.alone + put.premium if call.alone >= put.alone else put.alone + call.premium)
            if not put.free:
                left.pop()
    return total


def _share_rate(shares: float, spot: float, rates: Rates, initial: bool) -> float:
    """Margin as a share of the shares' value. FINRA 4210(c) sets floors on short ones of $2.50 and $5 a share."""
    rate = min(max(rates.long_shares if shares > 0 else rates.short_shares, 0.5 * initial), 1.0)
    if shares >= 0:
        return rate
    return max(1.0, 2.5 / spot) if spot < 5 else max(rate, 5 / spot)


def margin_used(shares: float, spot: float, legs: Iterable[Leg], rates: Rates, *, initial: bool = True) -> float:
    """The equity that these positions tie up: the requirement, less what the short options brought in.

    Long options are paid for in full. ``initial`` adds Regulation T's 50% floor on shares.
    """
    rate = _share_rate(shares, spot, rates, initial)
    total = rate * abs(shares) * spot
    shorts, longs = [], []
    for leg in legs:
        total += leg.quantity * leg.premium
        if leg.quantity < 0:
            leg.free, leg.alone = -leg.quantity, _uncovered(leg, spot, rates)
            shorts.append(leg)
        elif leg.quantity:
            leg.free = leg.quantity
            longs.append(leg)
    if not shorts:
        return total
    shorts.sort(key=attrgetter("expiry", "alone"), reverse=True)
    for short in shorts if shares else ():
        count = min(short.free, max(short.sign * shares + 1e-9, 0.0) // short.shares)
        shares, short.free = shares - short.sign * count * short.shares, short.free - count
        total += count * max(short.moneyness(spot), 0.0) * (1 - rate if short.sign > 0 else 1)
    if longs:
        total += _spread_loss(shorts, longs)
    if len(shorts := [short for short in shorts if short.free]) > 1:
        total += _straddles(shorts)
    return max(total + sum([short.free * short.alone for short in shorts]), 0.0)


def _leg(contract: Contract, size: float) -> Leg:
    quote, multiplier = quote_of(contract), contract.multiplier
    terms = quote.terms
    return Leg(size, terms.sign, terms.last_day, terms.strike * multiplier, quote.mark * multiplier, contract.shares)


def _rates(feed: Any) -> Rates:
    if not isinstance(feed, ChainFeed):
        return rates_on(Fund(), 0)
    day = cursor_of(feed).day
    return rates_on(day.fund, day.number)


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
        total += margin_used(sizes.get(feed, 0.0), feed.close[0], options, _rates(feed), initial=initial)
    return total


def most_margin(data: Any, size: float) -> float:
    """No less than what a position adds to `account_margin`, whatever it is paired with."""
    if not isinstance(data, Contract):
        return _share_rate(size, data.close[0], _rates(data), True) * abs(size) * data.close[0]
    if size >= 0:
        return size * data.multiplier * quote_of(data).mark
    leg, spot = _leg(data, size), data.feed.close[0]
    return -size * max(_uncovered(leg, spot, _rates(data.feed)), leg.moneyness(spot))
