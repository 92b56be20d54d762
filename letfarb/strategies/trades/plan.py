"""What it takes to reach a position: the orders, the shares that are already at hand, and what could come of it."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.broker.journal import Trade
from letfarb.broker.lots import DUST
from letfarb.broker.orders.combination import ROUNDING, taken_as_they_stand
from letfarb.broker.payoff import Range, least_worth, outcome_range
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract, terms_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, Sizes, added, options_in, scaled, shares_in
from letfarb.lazy import lazy
from letfarb.reasons.obstacles import Obstacle, Why
from letfarb.strategies.trades.shares import Need, SharePolicy

# Legs as a strategy gives them. A contract is None where `select` found none.
Legs: TypeAlias = Mapping[Instrument | None, float] | Iterable[tuple[Instrument | None, float]] | None


class Handover(NamedTuple):
    """Shares that a trade takes over from another of its strategy's."""

    source: Trade
    feed: Instrument
    shares: float


def read_legs(given: Legs, *, needs_an_option: bool = True) -> dict[Instrument, float] | Obstacle:
    """The legs by instrument, or why there are none to trade. A mistake in the strategy raises `InputError`."""
    pairs = list(given.items() if isinstance(given, Mapping) else given or ())
    if not pairs:
        return Why.DECLINED.of()
    found = {id(instrument) for instrument, _ in pairs if instrument is not None}
    if len(found) < len(pairs):  # a leg is None, or two searches have ended at one contract
        return Why.NO_SOUND_QUOTE.of()
    if not all(isinstance(instrument, Contract | ChainFeed) for instrument, _ in pairs):
        raise InputError("Each leg of a spread is a contract or a ChainFeed.")
    legs = {instrument: quantity for instrument, quantity in pairs if quantity}
    if needs_an_option and not options_in(legs):
        raise InputError("A spread needs at least one option. Trade shares alone with buy and sell.")
    return legs


def mixed_classes(legs: Sizes) -> Obstacle | None:
    """An obstacle if options of one underlying and expiry differ in root or multiplier.

    They would settle at different times or deliver different things, so one would not cover the other.
    """
    first_of: dict[tuple[int, int], Contract] = {}
    for contract in options_in(legs):
        first = first_of.setdefault((id(contract.feed), terms_of(contract).last_day), contract)
        if (first.root, first.multiplier) != (contract.root, contract.multiplier):
            return Why.MIXED_CLASSES.of(roots=f"{first.root} and {contract.root}")
    return None


class Prospects(NamedTuple):
    """What a position would bring in if it were opened today, and what it could then gain. All are NaN if unpriced."""

    premium: float = math.nan
    cost: float = math.nan
    outcomes: Range = Range(math.nan, math.nan)


class Plan:
    """How a trade that now holds ``held`` comes to hold so many ``spreads`` of these ``legs``.

    Nothing is traded by making a plan. A new trade holds nothing, and one that rolls holds what it has carried over.

    Attributes
    ----------
    position
        All that the legs and the policy on shares call for, apart from a hedge.
    handovers
        The shares that it takes over from the strategy's other trades.
    """

    def __init__(self, strategy: bt.Strategy, legs: Sizes, spreads: int, policy: SharePolicy, held: Sizes) -> None:
        self._strategy = strategy
        self._account = account_of(strategy.broker)
        self._policy = policy
        self._held = held
        self.spreads = spreads
        self.handovers: list[Handover] = []
        self.position = scaled(options_in(legs) if policy.hedges else legs, spreads)
        self._at_hand: dict[Instrument, float] = {}  # those of its shares that it need not buy
        if not policy.hedges:
            self._count_shares()

    def _count_shares(self) -> None:
        """Add the shares that the policy wants: first those that are held, then idle ones, and last bought ones."""
        wanted = self._policy.wanted(options_in(self.position), self.spreads)
        for feed, shares in wanted.items():
            listed = self.position.get(feed, 0.0)
            lacking = shares - listed
            if lacking <= DUST:
                continue
            found = min(lacking, max(self._held.get(feed, 0.0) - listed, 0.0))
            found += self._take_over(feed, lacking - found)
            self._at_hand[feed] = found
            self.position[feed] = listed + (lacking if self._policy.buys else found)
        self.position = {instrument: size for instrument, size in self.position.items() if size}

    def _take_over(self, feed: Instrument, lacking: float) -> float:
        """Plan to take up to so many shares from other trades, oldest first, and return how many that gives."""
        taken = 0.0
        for lot in self._account.books.lots_in(feed, self._strategy):
            shares = min(lot.size, lacking - taken)
            if shares > DUST and self._policy.may_take_from(lot.trade):
                self.handovers.append(Handover(lot.trade, feed, shares))
                taken += shares
        return taken

    @lazy
    def order(self) -> dict[Instrument, float]:
        """What to trade, apart from a hedge. Whatever the trade already holds is neither sold nor bought again."""
        held = options_in(self._held) if self._policy.hedges else self._held
        order = added(self.position, scaled(held, -1))
        for handover in self.handovers:
            order = added(order, {handover.feed: -handover.shares})
        if self._policy.stay:
            # Shares that stay are not sold just because the next legs need fewer.
            for feed, size in shares_in(order).items():
                if size * held.get(feed, 0.0) < 0 <= self.position.get(feed, 0.0) * held[feed]:
                    del order[feed]
        return {instrument: size for instrument, size in order.items() if abs(size) > DUST}

    @lazy
    def _whole_hedge(self) -> Sizes:
        if not self._policy.hedges:
            return {}
        return self._policy.wanted(options_in(self.position), self.spreads)

    @property
    def hedge_order(self) -> Sizes:
        """The shares to trade so that the position is hedged, if it is to be."""
        if not self._policy.hedges:
            return {}
        return added(self._whole_hedge, scaled(shares_in(self._held), -1))

    @property
    def hedged_position(self) -> Sizes:
        """The position with its hedge."""
        return {**self.position, **self._whole_hedge}

    @lazy
    def as_new(self) -> Sizes:
        """The order that would open the position if the trade held none of its options yet."""
        order = added(self.position, scaled(self._at_hand, -1))
        return {instrument: size for instrument, size in order.items() if abs(size) > DUST}

    @lazy
    def prospects(self) -> Prospects:
        """What the position would bring in, cost and be able to gain, were it opened as new at today's prices."""
        books = self._account.books
        prices, obstacle = self._account.desk.pricer.order(self.as_new, closing=False)
        if obstacle:
            return Prospects()
        costs = {leg: books.value(leg, size, prices[leg]) for leg, size in self.as_new.items()}
        premium = -sum(options_in(costs).values())
        cost = sum(costs.values()) + sum(shares * feed.close[0] for feed, shares in self._at_hand.items())
        return Prospects(premium, cost, outcome_range(self.position).plus(-cost))

    @property
    def only_covers_idle_shares(self) -> bool:
        """Whether it only sells calls on shares that the strategy has anyway, as a wheel does. That adds no risk."""
        if self._policy.need is not Need.COVER_IF_IDLE:
            return False
        options = options_in(self.position)
        if any(size > 0 or contract.right == "P" for contract, size in options.items()):
            return False
        wanted = self._policy.wanted(options, self.spreads)
        return all(self._at_hand.get(feed, 0.0) >= shares - DUST for feed, shares in wanted.items())

    @property
    def most_to_lose(self) -> float:
        """The most that the position could lose from today's prices. A hedge takes away any bound."""
        if self._policy.hedges:
            return math.inf
        return self.prospects.cost - least_worth(self.position)

    @property
    def cannot_gain(self) -> bool:
        """Whether it would lose at any price of the underlying.

        Shares whose options fix their worth, as in a conversion, are held for their dividends and interest instead.
        """
        if self._policy.hedges:  # the hedge may gain what the options cannot
            return False
        low, high = self.prospects.outcomes
        is_carry = bool(shares_in(self.position)) and high - low <= ROUNDING
        if is_carry or not high <= ROUNDING:
            return False
        prices = self._account.desk.pricer.order(self.as_new, closing=False).prices
        return not taken_as_they_stand(options_in(self.as_new), prices)
