"""Handing a strategy positions that were opened before its run, so that it manages them as its own."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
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
from letfarb.feeds.instruments import described
from letfarb.readers.side_files.positions import Held
from letfarb.strategies.base import OptionStrategy, manager_of
from letfarb.strategies.spread_strategy import SpreadStrategy, Traits, management_of, traded_feeds
from letfarb.strategies.trades.hedging import hedge_of
from letfarb.strategies.trades.management import Management
from letfarb.strategies.trades.shares import Need

_RECENT_SESSIONS = 5  # enough to show that an exit has waited for as long as it will


def _part(wanted: float, left: float) -> float:
    """Of the shares that are left, if they have the sign that is wanted."""
    return math.copysign(min(abs(wanted), abs(left)), left) if wanted * left > 0 else 0.0


def _trades(
    held: Sequence[Held], one_expiry: bool, wants: Callable[[list[Held]], float], all_hedge: bool
) -> list[list[Held]]:
    """As the file labels them, or else by symbol and the day of opening, and by expiry if a trade has only one.

    Shares without a label go to the trades that want them. The rest stand alone, or as a hedge join the newest.
    """
    groups: dict[Any, list[Held]] = defaultdict(list)
    for one in sorted(held, key=lambda one: one.opened):
        if one.terms or one.trade:
            expiry = one.terms.expiry if one.terms and one_expiry else 0
            groups[one.symbol, one.account, one.trade or (one.opened, expiry)].append(one)
    spreads = [trade for trade in groups.values() if any(one.terms for one in trade)]
    for shares in (one for one in held if not (one.terms or one.trade)):
        left = shares.quantity
        for trade in sorted(spreads, key=lambda trade: trade[0].opened != shares.opened):
            is_its_own = (trade[0].symbol, trade[0].account) == (shares.symbol, shares.account)
            if is_its_own and (part := _part(wants(trade), left)):
                trade.append(shares._replace(quantity=part))
                left -= part
        own = [trade for trade in spreads if trade[0].symbol == shares.symbol] if all_hedge else []
        if left:
            (own[-1] if own else groups[shares.symbol, "shares"]).append(shares._replace(quantity=left))
    return sorted(groups.values(), key=lambda group: group[0].opened)


class TakeOver(bt.Analyzer):
    """The positions ``held`` enter on day number ``entered``, and are managed on ``tonight``.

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
        self.trades: list[list[Held]] | None = self.p.trades
        self._trips: dict[int, Trade] = {}  # by the trade's place among the trades
        self._paid: dict[int, float | None] = {}  # for its options
        self._account = account_of(self.strategy.broker)
        self._account.opens_on = min([self.p.entered, *self.p.replays.values()])
        self._account.counts_from = self.p.first
        self._account.trades_from = self.p.tonight
        self._account.on_opening = self._on_opening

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

    def _feed(self, one: Held) -> ChainFeed:
        return next(feed for feed in self.datas if isinstance(feed, ChainFeed) and feed.symbol == one.symbol)

    def _data(self, one: Held) -> Any:
        feed = self._feed(one)
        return catalogue_of(feed).held(one.terms) if one.terms else feed

    def _is_managed(self, feed: ChainFeed) -> bool:
        """Whether the strategy trades that underlying."""
        strategy = self.strategy
        traded = traded_feeds(strategy) if isinstance(strategy, SpreadStrategy) else self.datas
        return isinstance(strategy, OptionStrategy) and any(feed is one for one in traded)

    def _shares_wanted(self, trade: list[Held]) -> float:
        """The shares that a trade lacks: of its hedge, or of those that the recipe holds beside such options."""
        policy = self._management(self.data).shares
        has = sum(one.quantity for one in trade if not one.terms)
        options = {self._data(one): one.quantity for one in trade if one.terms}
        if policy.need is Need.NONE:
            return round(self._traits.shares_among_legs * sum(map(abs, options.values()))) - has
        spreads = math.gcd(*(int(abs(size)) for size in options.values()))
        lacking = sum(policy.wanted(options, spreads).values()) - has
        return lacking if policy.hedges else max(lacking, 0)

    def _on_opening(self) -> None:
        today = self._account.books.today
        if self.trades is None:
            self.trades = _trades(
                self.p.held, self._traits.one_expiry, self._shares_wanted, self._management(self.data).shares.hedges
            )
        for place, trade in enumerate(self.trades):
            if place not in self._trips and today >= self.p.replays.get(place, self.p.entered):
                self._enter(place, trade)
                if place in self.p.replays:
                    self._manage(place, trade)
        if today < self.p.tonight:
            return
        self._account.on_opening = None
        for place, trade in enumerate(self.trades):
            if place not in self.p.replays:
                self._manage(place, trade)
        if self.p.replays and self._management(self.data).shares.hedges:
            self._hold_the_listed_shares(self.trades)
        # What the positions gained on the days before tonight is in the equity that the user gives.
        broker = self.strategy.broker
        if self._account.opens_on < today:
            broker.add_cash(self._account.starting_cash - broker._get_value())

    def _opening_price(self, one: Held, trade: list[Held], management: Management) -> float:
        """Shares that outlast their options count in a trade from the close at which it began, whatever they cost."""
        options = [other for other in trade if other.terms]
        if one.terms or not (management.shares.stay and options and options[0].is_dated):
            return one.price
        began = options[0].opened
        history = cursor_of(self._feed(one)).history
        if began in history.sessions:
            today = self._account.books.today
            return history.on(began).spot / history.on(today).underlying.split_ratio(began, today)
        return math.nan if one.is_dated and one.opened < began else one.price

    def _legs(self, place: int, trade: list[Held], management: Management) -> list[tuple[Any, float, float]]:
        """Each leg's instrument, quantity and opening price. A replayed hedge begins as it would have that day."""
        if not (management.shares.hedges and place in self.p.replays):
            return [(self._data(one), one.quantity, self._opening_price(one, trade, management)) for one in trade]
        options = [(self._data(one), one.quantity, one.price) for one in trade if one.terms]
        hedge = hedge_of({contract: quantity for contract, quantity, _ in options})
        return options + [(feed, shares, feed.close[0]) for feed, shares in hedge.items() if shares]

    def _enter(self, place: int, trade: list[Held]) -> None:
        """Book a trade at today's marks, and then give it the dates and prices of its own opening."""
        books, strategy = self._account.books, self.strategy
        management = self._management(self._feed(trade[0]))
        tradeid = manager_of(strategy).new_tradeid() if isinstance(strategy, SpreadStrategy) else 0
        trip = self._trips[place] = books.begin(strategy, tradeid)
        cost = options_cost = 0.0
        for data, quantity, price in self._legs(place, trade, management):
            books.take_over(strategy, tradeid, data, quantity, trip)
            value = books.value(data, quantity, price)
            cost += value
            options_cost += value if isinstance(data, Contract) else 0.0
            if not math.isnan(price) and data in trip.lots:
                trip.lots[data].price = books.broker.positions[data].price = price
        trip.opened = trip.struck = min([one.opened for one in trade if one.terms] or [trade[0].opened])
        self._paid[place] = None if math.isnan(cost) else options_cost
        if not math.isnan(cost):
            trip.cash = -cost
        trip.outcomes = (
            Range() if management.shares.hedges else Range(*(trip.cash + worth for worth in outcome_range(trip.sizes)))
        )
        if isinstance(strategy, SpreadStrategy) and trip.options:
            # It may expire before it is first managed.
            trip.at_expiry = "keep" if management.shares.stay else "sell"

    def _manage(self, place: int, trade: list[Held]) -> None:
        """Hand a trade to the strategy's rules."""
        trip = self._trips[place]
        feed = self._feed(trade[0])
        if not (trip.lots and self._is_managed(feed)):
            return
        management = self._management(feed)
        if not trip.options:
            trip.loose = management.shares.stay
            return
        manager_of(self.strategy).adopt(trip, management, self._paid[place])
        if management.rules.target or management.rules.stop:
            self._note_its_price(place, trade, management)

    def _note_its_price(self, place: int, trade: list[Held], management: Management) -> None:
        legs = described(self._trips[place].options)
        if question := next((one.question for one in trade if one.question), ""):
            raise InputError(f"{question} The target and stop depend on it.")
        if self._paid[place] is None:
            self.notes.append(
                f"The opening price of {described(self._trips[place].sizes)} is unknown, so its target and stop were "
                "not checked. Give each leg's price a share in a column open_price."
            )
        elif management.rules.rolls:
            self.notes.append(f"The target and stop of {legs} leave out what any earlier legs of the trade have made.")
        elif management.shares.hedges and place in self.p.replays:
            self.notes.append(f"The target and stop of {legs} count what its hedge has made if it followed the rules.")
        elif management.shares.hedges:
            self.notes.append(f"The target and stop of {legs} leave out what earlier hedges have made.")

    def _hold_the_listed_shares(self, trades: list[list[Held]]) -> None:
        """Where the replayed hedges do not come to the shares that are held, each trade takes its part of those."""
        lacking: dict[str, dict[Trade, float]] = defaultdict(dict)
        for place in self.p.replays:
            trip, trade = self._trips[place], trades[place]
            listed = sum(one.quantity for one in trade if not one.terms)
            hedged = sum(fill.quantity for fill in trip.fills if not fill.right and fill.date < self.p.tonight)
            lacking[trade[0].symbol][trip] = listed - hedged
        for by_trip in lacking.values():
            if abs(sum(by_trip.values())) < DUST:
                continue
            for trip, shares in by_trip.items():
                if shares and trip.options:
                    feed = next(iter(trip.options)).feed
                    self._account.books.take_over(self.strategy, trip.tradeid, feed, shares, trip)

    def _replay_from(self, trade: list[Held]) -> int | None:
        """The day number from which a replay would show what the trade's rules remember, if one would."""
        options = [one for one in trade if one.terms]
        feed = self._feed(trade[0])
        management = self._management(feed)
        if not (
            options
            and all(one.is_dated for one in options)
            and (management.rules.has_exits or management.shares.hedges)
        ):
            return None
        history = cursor_of(feed).history
        earlier = history.sessions[history.sessions < self.p.tonight].tolist()
        opened = max(one.opened for one in options)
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
        is_listed = all(history.on(first).find(one.terms) >= 0 for one in options if one.terms)
        return first if is_listed and not was_restated else None

    def next_replays(self) -> dict[int, int]:
        """After the run, the trades that the next pass should replay, by place, with the first day of each.

        A replay in which the rules ended or changed the trade is given up, since the user still holds it.
        """
        if self.p.trades is None:
            days = {place: self._replay_from(trade) for place, trade in enumerate(self.trades or [])}
            return {place: day for place, day in days.items() if day is not None}

        def is_intact(trip: Trade) -> bool:
            return all(fill.reason in ("held", "hedge") for fill in trip.fills if fill.date < self.p.tonight)

        return {place: day for place, day in self.p.replays.items() if is_intact(self._trips[place])}
