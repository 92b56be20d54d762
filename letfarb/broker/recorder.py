"""The record of each close: every position at its mark, equity and margin."""

from typing import Any

import backtrader as bt

from letfarb.broker.books import Books, instrument_of
from letfarb.broker.journal import Close, Holding
from letfarb.broker.orders.desk import Desk
from letfarb.feeds.contract import Contract, listing_of, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.quote import BY_EARLIER_VOL, BY_QUOTE


class Recorder:
    """``overnight`` holds the record of each instrument held at the last close."""

    def __init__(self, books: Books, desk: Desk) -> None:
        self._books, self._desk = books, desk
        self.overnight: dict[Any, Holding] = {}

    def _shares_value(self, data: Any, size: float) -> float:
        return self._books.value(data, size, data.close[0])

    def revalue(self) -> None:
        """Value last night's positions at today's prices, for the attribution."""
        today, sizes = self._books.today, self._books.holdings()
        for data, holding in self.overnight.items():
            size = sizes.get(data, 0.0)
            if holding.quote is None:
                if isinstance(data, ChainFeed):  # an expiry in a gap of the data may have delivered more
                    day = cursor_of(data).day
                    size = holding.quantity * day.underlying.split_ratio(holding.date, day.number)
                if size:
                    holding.next_value = holding.next_underlying = self._shares_value(data, size)
            elif size:
                holding.next_quote = quote = quote_of(data).recorded()
                moved = quote.terms is not holding.quote.terms  # a strike that is cut falls with the spot
                cut = quote.underlying.strike_cut(holding.date, quote.number) if moved else 0.0
                holding.next_value = size * quote.mark * data.multiplier
                holding.next_underlying = size * data.shares * (quote.share_price + cut)
                holding.next_by_model = quote.marked_by != BY_QUOTE or quote.number != today
        self.overnight = {}

    def _holding(self, data: Any, held: bt.Position, opened: int) -> Holding:
        today, size = self._books.today, held.size
        if not isinstance(data, Contract):
            value, position = self._shares_value(data, size), (today, instrument_of(data), size)
            return Holding(*position, data.close[0], BY_QUOTE, value, value, opened, held.price)
        quote, each = quote_of(data).recorded(), size * data.multiplier
        mark, by = quote.mark, quote.marked_by if quote.number == today else BY_EARLIER_VOL
        underlying, exercise = size * data.shares * quote.share_price, each * data.strike
        return Holding(
            today, listing_of(data), size, mark, by, each * mark, underlying, opened, held.price, exercise, quote
        )

    def _itemise(self) -> None:
        rows = self._books.journal.by_trade
        while rows and rows[-1][1].date == self._books.today:
            rows.pop()
        for trade in self._books.open_trades:
            rows += [(trade.number, self._holding(data, lot, trade.opened)) for data, lot in trade.lots.items()]

    def record(self) -> None:
        """Feeds that tick at different times close a day twice, and the later record stands."""
        books, broker, journal = self._books, self._books.broker, self._books.journal
        for records in (journal.closes, journal.holdings):
            while records and records[-1].date == books.today:
                records.pop()
        self.overnight, sizes = {}, {}
        for data, held in list(broker.positions.items()):
            if held.size:
                sizes[data], self.overnight[data] = held.size, self._holding(data, held, books.held_since(data))
            elif isinstance(data, Contract):
                del broker.positions[data]  # or each day would go through every contract ever held
        journal.holdings += self.overnight.values()
        for trade in books.open_trades:
            trade.open_value = books.worth(trade.lots.items())
            trade.extremes.note(trade.cash + trade.income - trade.fees + trade.open_value, trade.options)
        if journal.itemises:
            self._itemise()
        equity, margin = broker._get_value(), self._desk.gauge.margin(sizes)
        journal.closes.append(Close(books.today, equity, broker.cash, margin, books.deposited))
