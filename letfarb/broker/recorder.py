"""The record of each close: every position at its mark, equity and margin."""

import backtrader as bt

from letfarb.broker.books import Books, listing_for
from letfarb.broker.journal import Close, Holding, OpenTrade, SleeveClose, Standing, Trade
from letfarb.broker.orders.desk import Desk
from letfarb.broker.orders.hedges import hedges_out_of_step
from letfarb.broker.sleeves.sleeve import Sleeve
from letfarb.feeds.contract import Contract, listing_of, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument
from letfarb.feeds.quote import BY_EARLIER_VOL, BY_QUOTE, Quote


def is_marked_by_model(quote: Quote, today: int) -> bool:
    """Whether a position's value on that day number is a model's, for want of a sound quote of that day."""
    return quote.marked_by != BY_QUOTE or quote.number != today


def _standing(trade: Trade) -> Standing | None:
    if trade.memory is None:
        return None
    return Standing(
        trade.memory,
        tuple(trade.lots),
        trade.cash + trade.income,
        len(trade.fills),
        trade.adjustments,
        trade.rolls,
        trade.exit_reason,
        trade.waited,
    )


class Recorder:
    """Writes each close into the journal.

    Attributes
    ----------
    overnight
        The record of each instrument that was held at the last close.
    """

    def __init__(self, books: Books, desk: Desk) -> None:
        self._books = books
        self._desk = desk
        self.overnight: dict[Instrument, Holding] = {}
        # For an instrument in which trades offset each other, the first one's record and lot.
        self._offsetting: dict[Instrument, tuple[Holding, bt.Position]] = {}

    def revalue(self) -> None:
        """Value last night's positions at today's prices, so that a report can say where the day's gain came from."""
        sizes = self._books.holdings()
        for instrument, holding in self.overnight.items():
            self._revalue(instrument, sizes.get(instrument, 0.0), holding)
        for instrument, (holding, lot) in self._offsetting.items():
            self._revalue(instrument, lot.size, holding)
        self.overnight = {}
        self._offsetting = {}

    def _revalue(self, instrument: Instrument, size: float, holding: Holding) -> None:
        if holding.quote is None:
            self._revalue_shares(instrument, size, holding)
        elif size:
            self._revalue_option(instrument, size, holding, holding.quote)

    def _revalue_shares(self, feed: Instrument, size: float, holding: Holding) -> None:
        if isinstance(feed, ChainFeed) and size:
            # Today's size will not do, since an expiry in a gap of the data may have delivered more.
            day = cursor_of(feed).day
            size = holding.quantity * day.underlying.split_ratio(holding.date, day.number)
        if size:
            holding.next_value = holding.next_underlying = self._books.value(feed, size, feed.close[0])

    def _revalue_option(self, contract: Contract, size: float, holding: Holding, last_night: Quote) -> None:
        quote = quote_of(contract).recorded()
        cut = 0.0
        if quote.terms is not last_night.terms:
            # A strike that is cut falls with the spot, so that fall is no move of the underlying.
            cut = quote.underlying.strike_cut(holding.date, quote.number)
        holding.next_quote = quote
        holding.next_value = size * quote.mark * contract.multiplier
        holding.next_underlying = size * contract.shares * (quote.share_price + cut)
        holding.next_by_model = is_marked_by_model(quote, self._books.today)

    def _holding(self, instrument: Instrument, position: bt.Position, opened: int) -> Holding:
        """The record of a position that has been held since the day number ``opened``."""
        today = self._books.today
        size = position.size
        if not isinstance(instrument, Contract):
            price = instrument.close[0]
            value = self._books.value(instrument, size, price)
            return Holding(today, listing_for(instrument), size, price, BY_QUOTE, value, value, opened, position.price)
        quote = quote_of(instrument).recorded()
        each = size * instrument.multiplier
        marked_by = quote.marked_by if quote.number == today else BY_EARLIER_VOL
        value = each * quote.mark
        underlying = size * instrument.shares * quote.share_price
        exercise = each * instrument.strike
        listing = listing_of(instrument)
        return Holding(
            today, listing, size, quote.mark, marked_by, value, underlying, opened, position.price, exercise, quote
        )

    def _offsetting_holding(self, instrument: Instrument, trade: Trade) -> Holding:
        """The record of an instrument that a trade holds and the account does not. It gives that trade its greeks."""
        if instrument not in self._offsetting:
            lot = trade.lots[instrument]
            holding = self._holding(instrument, lot, trade.opened)
            self._offsetting[instrument] = holding, lot
            self._books.journal.offsetting.append(holding)
        return self._offsetting[instrument][0]

    def _open_trade(self, trade: Trade) -> OpenTrade:
        overnight = self.overnight
        holdings = [overnight.get(one) or self._offsetting_holding(one, trade) for one in trade.lots]
        lots = trade.lots_as_they_stand
        return OpenTrade(self._books.today, trade.number, trade.open_value, holdings, lots, _standing(trade))

    def _note_for_its_story(self, trade: Trade) -> None:
        """Write down how an open trade stands tonight, for the reports that follow each trade day by day."""
        if not (trade.hedged and hedges_out_of_step(trade)):
            trade.extremes.note(trade.cash + trade.income - trade.fees + trade.open_value, trade.options)
        self._books.journal.open_trades.append(self._open_trade(trade))

    def record(self) -> None:
        """Write down today's close. Feeds that tick at different times close a day twice, and the later stands."""
        books = self._books
        journal = books.journal
        journal.forget_close(books.today)
        self.overnight = {}
        self._offsetting = {}
        for instrument, position in list(books.broker.positions.items()):
            if position.size:
                opened = books.held_since(instrument) or books.today
                self.overnight[instrument] = self._holding(instrument, position, opened)
            elif isinstance(instrument, Contract):
                del books.broker.positions[instrument]  # or each day would go through every contract ever held
        journal.holdings += self.overnight.values()

        for trade in books.open_trades:
            trade.open_value = books.worth(trade.lots.items())
            self._note_for_its_story(trade)

        equity = books.broker._get_value()
        margin = self._desk.gauge.margin(books.holdings())
        journal.closes.append(Close(books.today, equity, books.broker.cash, margin, books.deposited))
        journal.sleeve_closes += map(self._close_of, journal.sleeves)

    def _close_of(self, sleeve: Sleeve) -> SleeveClose:
        """The record of one strategy's part of the account."""
        sizes = sleeve.sizes
        for instrument in sleeve.positions.keys() - sizes.keys():
            if isinstance(instrument, Contract):
                del sleeve.positions[instrument]  # as the account's are, for speed
        return SleeveClose(self._books.today, sleeve.name, self._desk.margin.required(sizes))
