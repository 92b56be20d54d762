"""Handing a strategy positions that were opened before its run, so that it manages them as its own."""

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.broker.journal import Trade
from letfarb.broker.lots import DUST
from letfarb.broker.payoff import Range, outcome_range
from letfarb.errors import InputError
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, described, shares_in
from letfarb.readers.side_files.positions import Held
from letfarb.strategies.base import OptionStrategy, chain_feeds, manager_of
from letfarb.strategies.parts.delivered import ask_about_shares, close_delivered_shares
from letfarb.strategies.parts.grouping import (
    Group,
    group_holdings,
    has_one_of_each_kind,
    may_be_one_trade,
    may_be_pieces,
    options_of,
    shares_of,
    symbol_of,
)
from letfarb.strategies.parts.recall import Recall
from letfarb.strategies.parts.unchecked import check_what_is_known, for_a_piece
from letfarb.strategies.parts.when import CONDITIONS, When
from letfarb.strategies.spread_strategy import SpreadStrategy, Traits, management_of, traded_feeds
from letfarb.strategies.trades.adjusting.rule import Adjustment
from letfarb.strategies.trades.hedging import hedge_of
from letfarb.strategies.trades.management import Management
from letfarb.strategies.trades.shares import Need

_RECENT_SESSIONS = 5  # enough to show that an exit has waited for as long as it will


class StatedEquity(bt.Analyzer):
    """Brings a strategy's equity back to its starting cash on the day number ``tonight``, before any order.

    What positions that were taken over have gained by then is already in the equity that the user gives. In a
    portfolio, each strategy has one for its sleeve, and the last is the whole account's.
    """

    params: Any = (("tonight", 0),)

    def start(self) -> None:
        self._account = account_of(self.strategy.broker)
        self._account.on_opening.append(self._on_opening)

    def _on_opening(self) -> None:
        today = self._account.books.today
        if today < self.p.tonight:
            return
        self._account.on_opening.remove(self._on_opening)
        broker = self.strategy.broker
        if self._account.opens_on < today:
            broker._get_value()
            broker.add_cash(broker.startingcash - broker.getvalue())


class TakeOver(bt.Analyzer):
    """Enters the positions ``held`` on the day number ``entered``, and has them managed on ``tonight``.

    Holdings do not show what a trade's hedge has made, or how long its exit has waited for a sound quote. Such a
    trade can be *replayed*: it enters on an earlier day, and is managed by its rules from then on.

    Parameters
    ----------
    first
        The day number from which the strategy counts its days.
    trades, replays
        Those of an earlier pass over the same positions, if some trades are to be replayed.

    Attributes
    ----------
    trades
        The positions, grouped into trades.
    notes
        What could not be known of them.
    """

    params: Any = (("held", ()), ("first", 0), ("entered", 0), ("tonight", 0), ("trades", None), ("replays", {}))

    def start(self) -> None:
        self.notes: list[str] = []
        self.trades: list[Group] | None = self.p.trades
        self._records: dict[int, Trade] = {}  # by the trade's place among the trades
        self._recalls: dict[int, Recall] = {}
        self._account = account_of(self.strategy.broker)
        self._begins_on = min([self.p.entered, *self.p.replays.values()])
        self._account.open_by(self._begins_on)
        self._account.counts_from[id(self.strategy)] = self.p.first
        self._account.trades_from = self.p.tonight
        self._account.on_opening.append(self._on_opening)

    def _management(self, feed: ChainFeed) -> Management:
        """How a trade in that underlying is managed. Only a recipe says so before it opens one."""
        if isinstance(self.strategy, SpreadStrategy):
            return management_of(self.strategy, feed)
        return Management()

    @property
    def _traits(self) -> Traits:
        if not isinstance(self.strategy, SpreadStrategy):
            return Traits()
        self.strategy.check_leg_params()  # which is where a list of legs gets its traits
        return self.strategy.recipe_traits

    def _feed(self, held: Held) -> ChainFeed:
        return chain_feeds(self.strategy)[held.symbol]

    def _underlying(self, group: Group) -> ChainFeed:
        return chain_feeds(self.strategy)[symbol_of(group)]

    def _feed_of_its_shares(self, group: Group) -> ChainFeed:
        """The feed whose shares go with a trade's options: that of ``hedge_with``, or else their underlying."""
        fund = self._management(self.data).shares.fund
        return self._underlying(group) if fund is None else fund

    def _instrument(self, held: Held) -> Instrument:
        feed = self._feed(held)
        return catalogue_of(feed).held(held.terms) if held.terms else feed

    def _is_managed(self, feed: ChainFeed) -> bool:
        """Whether the strategy trades that underlying."""
        strategy = self.strategy
        traded = traded_feeds(strategy) if isinstance(strategy, SpreadStrategy) else self.datas
        return isinstance(strategy, OptionStrategy) and any(feed is one for one in traded)

    def _shares_wanted(self, group: Group) -> float:
        """The shares that a trade lacks: of its hedge, or of those that the recipe holds beside such options."""
        policy = self._management(self.data).shares
        has = shares_of(group, self._feed_of_its_shares(group).symbol)
        options = {self._instrument(held): held.quantity for held in group if held.terms}
        if policy.need is Need.NONE:
            return round(self._traits.shares_among_legs * sum(map(abs, options.values()))) - has
        spreads = math.gcd(*(int(abs(size)) for size in options.values()))
        lacking = sum(policy.wanted(options, spreads).values()) - has
        return lacking if policy.hedges else max(lacking, 0)

    @property
    def _rules_that_open(self) -> list[Adjustment]:
        return [rule for rule in self._management(self.data).adjustments if rule.opens_legs]

    @property
    def _has_one_expiry(self) -> bool:
        """Whether the options of a trade all share their expiry, even after it has been adjusted."""
        # The traits come first, since the rules may name the legs that those read.
        traits = self._traits
        return not any(rule.names_an_expiry for rule in self._rules_that_open) and traits.one_expiry

    @cached_property
    def _holds_one_at_a_time(self) -> bool:
        """Whether the recipe never has two trades open in one underlying. Finding out may read its file of entries."""
        when = When(**{name: getattr(self.strategy.p, name) for name in CONDITIONS})
        return when.most_open == 1

    def _grouped(self) -> list[Group]:
        """The holdings by trade. Rules that open legs may leave a trade with several expiries and days of opening."""
        one_expiry = self._has_one_expiry
        rules = self._rules_that_open

        def may_span_days(options: Group) -> bool:
            if not (rules and may_be_one_trade(options)):
                return False
            return self._holds_one_at_a_time or (one_expiry and has_one_of_each_kind(options))

        policy = self._management(self.data).shares
        fund = None if policy.fund is None else policy.fund.symbol
        return group_holdings(
            self.p.held, one_expiry, self._shares_wanted, policy.hedges, may_span_days=may_span_days, hedge_with=fund
        )

    @cached_property
    def _pieces(self) -> set[int]:
        """The places of the trades that may be only pieces of the user's own."""
        one_expiry = self._has_one_expiry
        return may_be_pieces(self.trades or [], one_expiry) if self._rules_that_open else set()

    def _note_pieces(self, trades: list[Group]) -> None:
        options = [held for place in sorted(self._pieces) for held in options_of(trades[place])]
        if options:
            named = ", ".join(f"{held.quantity:+g} {held.terms}" for held in options)
            self.notes.insert(
                0,
                "The list does not show which of these options belong to one trade, so no target, stop, rule or "
                f"other exit that needs the whole trade was checked for them: {named}. Give the legs of each trade "
                "one label in a column trade.",
            )

    def _note_tonights_openings(self) -> None:
        for trade in self._records.values():
            if isinstance(self.strategy, SpreadStrategy) and trade.options and trade.opened == self.p.tonight:
                self.notes.append(f"{described(trade.options)} was opened today, so no other trade opens beside it.")

    def _on_opening(self) -> None:
        """Enter the trades whose day has come, and tonight hand the rest to the strategy. It is called each day."""
        today = self._account.books.today
        if today < self._begins_on:  # the account has opened for another strategy
            return
        if self.trades is None:
            self.trades = self._grouped()
        for place, group in enumerate(self.trades):
            if place not in self._records and today >= self.p.replays.get(place, self.p.entered):
                self._enter(place, group)
                if place in self.p.replays:
                    self._manage(place, group)
        if today < self.p.tonight:
            return
        self._account.on_opening.remove(self._on_opening)
        for place, group in enumerate(self.trades):
            if place not in self.p.replays:
                self._manage(place, group)
            self._deal_with_spare_shares(place, group)
        self._note_pieces(self.trades)
        self._note_tonights_openings()
        self._note_unknown_bases()
        if self.p.replays and self._management(self.data).shares.hedges:
            self._hold_the_listed_shares(self.trades)

    def _basis(self, symbol: str) -> float:
        """What the listed shares cost on average. It is NaN if some have no price, and zero if none are held."""
        lots = [held for held in self.p.held if held.symbol == symbol and not held.terms and held.quantity > 0]
        if not lots:
            return 0.0
        return sum(held.quantity * held.price for held in lots) / sum(held.quantity for held in lots)

    def _note_unknown_bases(self) -> None:
        floor = getattr(self.strategy.p, "min_strike", None)
        if not (isinstance(floor, str) and "basis" in self._account.books.journal.plan.named):
            return
        for symbol in dict.fromkeys(held.symbol for held in self.p.held):
            if math.isnan(self._basis(symbol)):
                self.notes.append(
                    f"The cost of the {symbol} shares is unknown, so min_strike ({floor}) could not be checked against "
                    "it, and takes their market price. Give what each share cost in a column open_price."
                )

    def _opening_price(self, held: Held, group: Group, management: Management) -> float:
        """A position's opening price. Shares that outlast their options count from the close at which those opened."""
        options = options_of(group)
        if held.terms or not (management.shares.stay and options and options[0].is_dated):
            return held.price
        began = options[0].opened
        history = cursor_of(self._feed(held)).history
        if began in history.sessions:
            today = self._account.books.today
            return history.on(began).spot / history.on(today).underlying.split_ratio(began, today)
        return math.nan if held.is_dated and held.opened < began else held.price

    def _legs(self, place: int, group: Group, management: Management) -> list[tuple[Instrument, float, float]]:
        """Each leg's instrument, quantity and opening price. A replayed hedge begins as it would have that day."""
        if not (management.shares.hedges and place in self.p.replays):
            return [
                (self._instrument(held), held.quantity, self._opening_price(held, group, management)) for held in group
            ]
        options = [(self._instrument(held), held.quantity, held.price) for held in group if held.terms]
        hedge = hedge_of({contract: quantity for contract, quantity, _ in options}, management.shares.fund)
        return options + [(feed, shares, feed.close[0]) for feed, shares in hedge.items() if shares]

    def _enter(self, place: int, group: Group) -> None:
        """Book a trade at today's marks, and then give it the dates and prices of its own opening."""
        books = self._account.books
        strategy = self.strategy
        management = self._management(self._underlying(group))
        tradeid = manager_of(strategy).new_tradeid() if isinstance(strategy, SpreadStrategy) else 0
        trade = self._records[place] = books.begin(strategy, tradeid)
        share_cost = 0.0
        for instrument, quantity, price in self._legs(place, group, management):
            books.take_over(strategy, tradeid, instrument, quantity, trade)
            if not isinstance(instrument, Contract):
                share_cost += books.value(instrument, quantity, price)
            books.state_open_price(trade, instrument, price)
        trade.opened = trade.struck = min([held.opened for held in group if held.terms] or [group[0].opened])
        feed = self._underlying(group)
        basis = self._basis(feed.symbol)
        if basis > 0 and shares_of(group, feed.symbol) and not management.shares.hedges:
            # The trade's gain counts from when it took the shares, but the account's price is what they cost.
            books.state_net_price(trade, feed, basis)
        options = [(self._instrument(held), held) for held in options_of(group)]
        recall = self._recalls[place] = Recall(options, group, share_cost, management, knows_basis=basis >= 0)
        recall.restore(trade)
        trade.hedged |= management.shares.fund is not None
        trade.outcomes = Range() if management.shares.hedges else outcome_range(trade.sizes).plus(trade.cash)
        if isinstance(strategy, SpreadStrategy) and trade.options:
            # If it expires before it is first managed, there is nothing left to roll.
            trade.at_expiry = management.shares.at_expiry(rolls=False)

    def _manage(self, place: int, group: Group) -> None:
        """Hand a trade to the strategy's rules."""
        trade = self._records[place]
        feed = self._underlying(group)
        if not (trade.lots and self._is_managed(feed)):
            return
        management = self._management(feed)
        if not trade.options:
            trade.loose = management.shares.stay
            return
        recall = self._recalls[place]
        if place in self._pieces:
            management = for_a_piece(management)
        management, notes = check_what_is_known(recall, management)
        self.notes += notes
        recall.resume(manager_of(self.strategy).adopt(trade, management, recall.paid))
        if management.rules.target or management.rules.stop:
            self._note_its_price(place, group, management)

    def _deal_with_spare_shares(self, place: int, group: Group) -> None:
        """Close the shares that a delivery has left, and name others that the recipe has no use for."""
        trade = self._records[place]
        policy = self._management(self.data).shares
        feed = self._underlying(group)
        is_the_recipes = isinstance(self.strategy, SpreadStrategy) and (self._is_managed(feed) or feed is policy.fund)
        if not (shares_in(trade.sizes) and is_the_recipes) or policy.stay:
            return
        mark = self._recalls[place].past.pending_exit
        if not trade.options:
            self.notes += close_delivered_shares(self.strategy, trade, feed, mark, is_hedged=policy.hedges)
        elif policy.need is Need.NONE and self._shares_wanted(group):
            self.notes += ask_about_shares(trade, mark)

    def _note_its_price(self, place: int, group: Group, management: Management) -> None:
        """Say what a trade's target and stop leave out, or raise `InputError` if its price is in an unknown unit."""
        legs = described(self._records[place].options)
        question = next((held.question for held in group if held.question), "")
        recall = self._recalls[place]
        if recall.paid is not None and recall.is_stated:
            return
        if question:
            raise InputError(f"{question} The target and stop depend on it.")
        if recall.paid is None and recall.knows_gain:
            self.notes.append(
                f"The trade in {legs} has been adjusted, so its target and stop were not checked. Give the dollars "
                "that it opened for in a column trade_premium."
            )
        elif recall.paid is None:
            self.notes.append(
                f"The opening price of {described(self._records[place].sizes)} is unknown, so its target and stop were "
                "not checked. Give each leg's price a share in a column open_price."
            )
        elif management.rules.rolls:
            self.notes.append(f"The target and stop of {legs} leave out what any earlier legs of the trade have made.")
        elif management.shares.hedges and place in self.p.replays:
            self.notes.append(f"The target and stop of {legs} count what its hedge has made if it followed the rules.")
        elif management.shares.hedges:
            self.notes.append(f"The target and stop of {legs} leave out what earlier hedges have made.")

    def _hold_the_listed_shares(self, trades: list[Group]) -> None:
        """Bring each trade to the shares that are listed for it, if the replayed hedges do not add up to them."""
        lacking: dict[ChainFeed, dict[Trade, float]] = defaultdict(dict)
        for place in self.p.replays:
            trade = self._records[place]
            group = trades[place]
            feed = self._feed_of_its_shares(group)
            listed = shares_of(group, feed.symbol)
            hedged = sum(fill.quantity for fill in trade.fills if not fill.right and fill.date < self.p.tonight)
            lacking[feed][trade] = listed - hedged
        for feed, by_trade in lacking.items():
            if abs(sum(by_trade.values())) < DUST:
                continue
            for trade, shares in by_trade.items():
                if shares and trade.options:
                    self._account.books.take_over(self.strategy, trade.tradeid, feed, shares, trade)

    def _replay_from(self, place: int, group: Group) -> int | None:
        """The day number from which a replay would show what the trade's rules remember, if one would."""
        if not self._recalls[place].may_be_replayed:
            return None
        options = options_of(group)
        feed = self._underlying(group)
        management = self._management(feed)
        if not (
            options
            and all(held.is_dated for held in options)
            and (management.rules.has_exits or management.shares.hedges)
        ):
            return None
        history = cursor_of(feed).history
        earlier = history.sessions[history.sessions < self.p.tonight].tolist()
        opened = max(held.opened for held in options)
        if not earlier or opened > earlier[-1] or not self._is_managed(feed):
            return None
        # A hedge is followed from the opening. After a roll, that was the opening of other legs.
        if management.shares.hedges and (
            management.rules.rolls or opened not in earlier or opened != options[0].opened
        ):
            return None
        first = (
            opened if management.shares.hedges else next(day for day in earlier[-_RECENT_SESSIONS:] if day >= opened)
        )
        underlying = history.on(self.p.tonight).underlying
        was_restated = underlying.split_ratio(first, self.p.tonight) != 1 or underlying.strike_cut(
            first, self.p.tonight
        )
        is_listed = all(history.on(first).find(held.terms) >= 0 for held in options if held.terms)
        hedge = cursor_of(self._feed_of_its_shares(group)).history
        can_be_hedged = first in hedge.sessions and hedge.underlying.split_ratio(first, self.p.tonight) == 1
        return first if is_listed and can_be_hedged and not was_restated else None

    def next_replays(self) -> dict[int, int]:
        """After the run, the trades that the next pass should replay, by place, with the first day of each.

        A replay in which the rules ended or changed the trade is given up, since the user still holds it.
        """
        if self.p.trades is None:
            days = {place: self._replay_from(place, group) for place, group in enumerate(self.trades or [])}
            return {place: day for place, day in days.items() if day is not None}

        def is_intact(trade: Trade) -> bool:
            return all(fill.reason in ("held", "hedge") for fill in trade.fills if fill.date < self.p.tonight)

        return {place: day for place, day in self.p.replays.items() if is_intact(self._records[place])}
