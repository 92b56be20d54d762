"""What happens to positions without an order: corporate actions, expiry and assignment."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt

from letfarb.broker.books import Books
from letfarb.broker.exercise import exercise_early, has_expired, worth
from letfarb.broker.orders.desk import Desk, Ending
from letfarb.broker.orders.expiry import Settlement
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract, feed_of, quote_of, terms_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.market.day import Day
from letfarb.market.facts.actions import Action
from letfarb.reasons.events import Kind
from letfarb.reasons.obstacles import Why
from letfarb.settings import AccountSettings

_PAYOUT_DAYS = 30


class Lifecycle:
    """The account's overnight and end-of-day events."""

    def __init__(self, books: Books, desk: Desk, settings: AccountSettings) -> None:
        self._books, self._desk, self._settings = books, desk, settings
        self._settlement = Settlement(books, desk.pricer)
        self._last_seen: dict[ChainFeed, Day] = {}
        self._acted_until: dict[ChainFeed, int] = {}
        self._lost: set[Any] = set()  # feeds and contracts whose loss of quotes has been noted

    def open_day(self, feed: ChainFeed) -> None:
        """In order, the actions and expiries since the feed's bar before, this morning's included."""
        cursor, today = cursor_of(feed), self._books.today
        day, before = cursor.day, self._last_seen.get(feed)
        self._last_seen[feed] = day
        if before is None:
            self._acted_until[feed] = day.number
            return
        ended = today > cursor.last_known_day
        self._act(feed, today if ended else day.number, before, ended=ended)
        self._settlement.settle(feed, [c for c in self._books.contracts_on(feed) if has_expired(c, today)], before)
        self._note_lost_quotes(feed, day, today > day.number and today > cursor.last_day)

    def _act(self, feed: ChainFeed, until: int, before: Day, *, ended: bool) -> None:
        """Once the data has ``ended``, only a delisting counts: no later price would show the others."""
        actions = before.underlying.actions_between(self._acted_until[feed], until, "delist" if ended else None)
        self._acted_until[feed] = until
        for action in actions:
            self.expire(feed, action.day - 1, before)
            if action.kind in ("dividend", "special"):
                self._distribute(feed, action, before)
            elif action.kind == "split" and action.value != 1:
                self._split(feed, action.value, before)
            elif action.kind == "delist":
                self._delist(feed, action.value)

    def expire(self, feed: ChainFeed, until: int, before: Day) -> None:
        """Settle the contracts whose last day is no later than the day number ``until``."""
        due = [contract for contract in self._books.contracts_on(feed) if terms_of(contract).last_day <= until]
        self._settlement.settle(feed, due, before)

    def expire_early(self, owner: bt.Strategy, contracts: Sequence[Contract]) -> None:
        """Settle a strategy's positions in those of the contracts that expire today, ahead of the day's close."""
        for feed in dict.fromkeys(contract.feed for contract in contracts):
            day = cursor_of(feed).day
            if day.number == self._books.today:
                due = [contract for contract in contracts if contract.feed is feed and contract.days <= 0]
                self._settlement.settle(feed, due, day, owner)

    def close_day(self) -> None:
        today = self._books.today
        for feed, day in self._last_seen.items():
            if day.number == today:
                self.expire(feed, today, day)
                if self._settings.early_assignment and day.underlying.american:
                    exercise_early(self._books, feed)
                if day.fund.index:
                    self._settlement.note_last_quotes(feed)
        if all(cursor_of(feed).last_known_day <= today for feed in self._last_seen):
            for feed, day in self._last_seen.items():
                # A fund that closes may pay out after its last quotes, but not after the run was told to end.
                until = int(min(today + _PAYOUT_DAYS, cursor_of(feed).told_to_end))
                self._act(feed, max(until, today), day, ended=True)

    def _note_lost_quotes(self, feed: ChainFeed, day: Day, ended: bool) -> None:
        books, contracts = self._books, self._books.contracts_on(feed)
        if ended and feed not in self._lost and (contracts or books.held(feed)):
            self._lost.add(feed)
            books.note(
                Kind.DATA_ENDED,
                f"{feed.symbol} has no quotes after {day.date}, and what is held keeps that day's prices and margin. "
                "Pass its closes with --prices, or list a delist or rename in the actions file",
            )
        for contract in [c for c in contracts if quote_of(c).row < 0 and c not in self._lost]:
            moved = day.adjusted & (day.strike == contract.strike) & (day.years == quote_of(contract).years)
            if moved.any() and not day.roots.is_adjusted(contract.root):
                self._lost.add(contract)
                root = day.roots.name(int(day.key[moved][0]))
                books.note(
                    Kind.UNLISTED_ACTION, f"{contract} is gone and {root} lists its terms, so its deliverable changed"
                )

    def _distribute(self, feed: ChainFeed, action: Action, before: Day) -> None:
        for lot in self._books.lots_in(feed):
            self._books.pay("dividend", feed.symbol, lot.size * action.value, lot.trade)
        if action.cuts_strikes:
            catalogue_of(feed).cut(action.value, before)
            self._books.note(
                Kind.SPECIAL, f"{feed.symbol}: {action.value:g} a share is paid, and taken off every strike"
            )

    def _delist(self, feed: ChainFeed, cash: float) -> None:
        books = self._books
        for lot in (lot for lot in books.lots() if feed_of(lot.data) is feed):
            price = max(worth(lot.data, cash), 0.0) if isinstance(lot.data, Contract) else cash
            books.force(lot.trade, lot.data, -lot.size, price, "delist")
        books.end_flat_trades()
        self._desk.delist(feed)
        books.note(Kind.DELIST, f"{feed.symbol}: {cash:g} is paid for each share")

    def _split(self, feed: ChainFeed, ratio: float, before: Day) -> None:
        """Restate positions, open trades and working orders. No value changes, so nothing is a fill."""
        broker = self._books.broker
        old_multipliers = {contract: contract.multiplier for contract in self._books.contracts_on(feed)}
        multiplied: set[Any] = {feed, *catalogue_of(feed).split(ratio, before)}
        records = list(broker.positions.items())
        lots = self._books.lots()
        stock_trades = {
            one: lot.data for lot in lots for one in lot.trade.owner._trades[lot.data][lot.trade.tradeid][-1:]
        }
        records += [(lot.data, lot.position) for lot in lots]
        records += [(data, one) for one, data in stock_trades.items() if one.isopen]
        for data, record in records:
            count = ratio if data in multiplied else 1
            record.size *= count
            record.price /= count * (data.multiplier / old_multipliers[data] if data in old_multipliers else 1)
        for trade in self._books.open_trades:
            trade.lots_changed()
        for order in [order for order in broker.pending if feed_of(order.data) is feed]:
            if order.exectype not in (bt.Order.Market, bt.Order.Close):
                self._desk.refuse([order], Ending.CANCEL, Why.PRICE_BEFORE_SPLIT.of())
            elif order.data in multiplied:
                order.executed.remsize *= ratio
        self._books.note(Kind.SPLIT, f"{feed.symbol}: {ratio:g} new shares for each old one")
