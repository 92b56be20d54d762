"""Handing a strategy positions that were opened before its run, so that it manages them as its own."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.broker.journal import Trip
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract, feed_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import described
from letfarb.readers.side_files.positions import Held
from letfarb.strategies.base import OptionStrategy, manager_of
from letfarb.strategies.spread_strategy import SpreadStrategy, Traits, management_of, traded_feeds
from letfarb.strategies.trades.management import Management
from letfarb.strategies.trades.shares import Need

_PER_CONTRACT = 20  # times its mark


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
            groups[one.symbol, one.trade or (one.opened, expiry)].append(one)
    spreads = [trade for trade in groups.values() if any(one.terms for one in trade)]
    for shares in (one for one in held if not (one.terms or one.trade)):
        left = shares.quantity
        for trade in sorted(spreads, key=lambda trade: trade[0].opened != shares.opened):
            if trade[0].symbol == shares.symbol and (part := _part(wants(trade), left)):
                trade.append(shares._replace(quantity=part))
                left -= part
        own = [trade for trade in spreads if trade[0].symbol == shares.symbol] if all_hedge else []
        if left:
            (own[-1] if own else groups[shares.symbol, "shares"]).append(shares._replace(quantity=left))
    return sorted(groups.values(), key=lambda group: group[0].opened)


class TakeOver(bt.Analyzer):
    """The positions ``held`` enter at their marks on day number ``entered``, and are managed on ``tonight``.

    A strategy's days are counted from ``first``.

    Attributes
    ----------
    notes
        What could not be known of them.
    """

    params = (("held", ()), ("first", 0), ("entered", 0), ("tonight", 0))

    def start(self) -> None:
        self._account, self.notes = account_of(self.strategy.broker), list[str]()
        self._account.opens_on, self._account.counts_from = self.p.entered, self.p.first
        self._account.trades_from, self._account.on_opening = self.p.tonight, self._on_opening
        self._paid: dict[Trip, float | None] | None = None

    def _exits(self, feed: ChainFeed) -> Management:
        """Any other strategy declares a spread's exits only as it opens it."""
        return management_of(self.strategy, feed) if isinstance(self.strategy, SpreadStrategy) else Management()

    @property
    def _shape(self) -> Traits:
        return self.strategy.recipe_traits if isinstance(self.strategy, SpreadStrategy) else Traits()

    def _data(self, one: Held) -> Any:
        feed = next(feed for feed in self.datas if isinstance(feed, ChainFeed) and feed.symbol == one.symbol)
        return catalogue_of(feed).held(one.terms) if one.terms else feed

    def _shares_wanted(self, trade: list[Held]) -> float:
        """Beyond those that it has: its hedge, or what the recipe holds beside such options."""
        exits, has = self._exits(self.data), sum(one.quantity for one in trade if not one.terms)
        options = {self._data(one): one.quantity for one in trade if one.terms}
        if exits.shares.need is not Need.NONE:
            spreads = math.gcd(*(int(abs(size)) for size in options.values()))
            return sum(exits.shares.wanted(options, spreads).values()) - has
        return round(self._shape.shares_among_legs * sum(map(abs, options.values()))) - has

    def _on_opening(self) -> None:
        if self._paid is None:
            self._paid = {}
            if isinstance(self.strategy, SpreadStrategy):
                self.strategy.check_leg_params()
            for trade in _trades(
                self.p.held, self._shape.one_expiry, self._shares_wanted, self._exits(self.data).shares.hedges
            ):
                self._enter(trade)
        if self._account.books.today >= self.p.tonight:
            self._account.on_opening = None
            self._manage(self._paid)

    def _enter(self, trade: list[Held]) -> None:
        books, strategy = self._account.books, self.strategy
        tradeid = manager_of(strategy).new_tradeid() if isinstance(strategy, SpreadStrategy) else 0
        trip, costs = books.begin(strategy, tradeid), dict[Any, float]()
        for one in trade:
            data = self._data(one)
            books.take_over(strategy, tradeid, data, one.quantity, trip)
            costs[data] = costs.get(data, 0.0) + books.value(data, one.quantity, one.price)
            if one.terms and one.price > max(_PER_CONTRACT * data.mark, data.intrinsic + data.feed.close[0] / 4):
                self.notes.append(
                    f"The open_price of {data} is {one.price:g}, which looks like the price of a contract. "
                    "Give it for a share, or targets and stops will be wrong."
                )
            if not math.isnan(one.price):
                trip.lots[data].price = books.broker.positions[data].price = one.price
        trip.opened = trip.struck = min(one.opened for one in trade)
        known = not math.isnan(total := sum(costs.values()))
        trip.cash = -total if known else trip.cash
        assert self._paid is not None
        self._paid[trip] = sum(n for data, n in costs.items() if isinstance(data, Contract)) if known else None

    def _manage(self, paid: dict[Trip, float | None]) -> None:
        strategy = self.strategy
        traded = traded_feeds(strategy) if isinstance(strategy, SpreadStrategy) else self.datas
        for trip in (trip for trip in paid if trip.lots and isinstance(strategy, OptionStrategy)):
            if not any(feed is feed_of(next(iter(trip.lots))) for feed in traded):
                continue
            if not trip.options:
                trip.loose = self._exits(next(iter(trip.lots))).shares.stay
                continue
            exits = self._exits(next(iter(trip.options)).feed)
            manager_of(strategy).adopt(trip, exits, paid[trip])
            if exits.rules.target or exits.rules.stop:
                self._note_its_price(trip, exits, paid[trip])

    def _note_its_price(self, trip: Trip, exits: Management, paid: float | None) -> None:
        if paid is None:
            self.notes.append(
                f"The opening price of {described(trip.sizes)} is unknown, so its target and stop were not checked. "
                "Give each leg's price a share in a column open_price."
            )
        elif exits.shares.hedges or exits.rules.rolls:
            self.notes.append(
                f"The target and stop of {described(trip.sizes)} leave out what earlier hedges and rolls have made."
            )
