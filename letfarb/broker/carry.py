"""What the account's money and shares cost to hold from one close to the next.

A figure that the settings give is obeyed. Any other comes from the market: see `letfarb.market.carry`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from letfarb.broker.books import Books
from letfarb.broker.exercise import exercise_for_dividend
from letfarb.broker.journal import Holding
from letfarb.broker.lots import DUST, Lot
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument
from letfarb.market.carry.costs import borrow_on, rate_on, squeeze_fee
from letfarb.market.carry.dividends import unlisted_dividend
from letfarb.market.dates import YEAR
from letfarb.market.history import History
from letfarb.settings import AccountSettings

# The kinds of cash flow.
INTEREST = "interest"
BORROW_FEE = "borrow fee"
ESTIMATED_DIVIDEND = "estimated dividend"


def interest_on(cash: Any, settings: AccountSettings, histories: Sequence[History], last_close: int, today: int) -> Any:
    """The night's interest on the cash of one account, or on an array of several.

    Unless a rate is given, a debit pays the day's rate and idle cash earns nothing.
    """
    rate = settings.interest
    if rate is None:
        cash = cash * (cash < 0)
        rate = rate_on(histories, last_close) if np.count_nonzero(cash) else 0.0
    return cash * rate * (today - last_close) / YEAR


def _borrow_fee(settings: AccountSettings, feed: Instrument, last_close: int, today: int) -> float:
    """The fee for borrowing shares between two day numbers, as a fraction of their value."""
    years = (today - last_close) / YEAR
    if settings.borrow_fee is not None or not isinstance(feed, ChainFeed):
        return (settings.borrow_fee or 0.0) * years
    history = cursor_of(feed).history
    squeezes = sum(squeeze_fee(history, index) for index in history.indices(last_close + 1, today))
    return (borrow_on(history, last_close) or 0.0) * years + squeezes


def _divide_fee(books: Books, fee: float, symbol: str, lots: Sequence[Lot]) -> None:
    """Charge a fee for borrowing to those of the lots that are short, each by its size."""
    shorts = [lot for lot in lots if lot.size < 0]
    shares = sum(lot.size for lot in shorts)
    for lot in shorts:
        books.pay(BORROW_FEE, symbol, fee * lot.size / shares, lot.trade)


def _pay_borrow_fees(books: Books, settings: AccountSettings, overnight: Mapping[Instrument, Holding]) -> None:
    """Charge each of the account's net short positions in shares."""
    for feed, held in overnight.items():
        if held.quote is None and held.quantity < 0:
            fee = held.value * _borrow_fee(settings, feed, held.date, books.today)
            _divide_fee(books, fee, held.listing.symbol, books.lots_in(feed))


def _pay_borrow_fees_by_sleeve(books: Books, settings: AccountSettings, last_close: int) -> None:
    """Charge each strategy of a portfolio for its own net short shares, so that its gain is what it would be alone.

    The account need not borrow the shares that another of its strategies holds. That saving is booked as interest.
    """
    for feed in books.in_trades():
        if not isinstance(feed, ChainFeed):
            continue
        short = {sleeve: size for sleeve in books.journal.sleeves if (size := sleeve.position_in(feed).size) < 0}
        if not short:
            continue
        spot = cursor_of(feed).history.at_the_close_of(last_close).spot
        a_share = spot * _borrow_fee(settings, feed, last_close, books.today)
        for sleeve, size in short.items():
            lots = [lot for lot in books.lots_in(feed) if lot.trade.sleeve is sleeve]
            _divide_fee(books, size * a_share, feed.symbol, lots)
        not_borrowed = min(books.held(feed), 0.0) - sum(short.values())
        if not_borrowed > DUST:
            books.pay(INTEREST, feed.symbol, not_borrowed * a_share)


def _accrue_sleeves(books: Books, settings: AccountSettings, last_close: int) -> None:
    """Give each sleeve the interest that it would have had alone. It only sizes trades, and no one is paid it."""
    for sleeve in books.journal.sleeves:
        if last_close >= sleeve.days.first:
            sleeve.cash += interest_on(sleeve.cash, settings, sleeve.histories, last_close, books.today)


def _pay_unlisted_dividends(
    books: Books, settings: AccountSettings, feed: ChainFeed, last_close: int, overnight: Mapping[Instrument, Holding]
) -> None:
    """Pay the dividends that only the quotes show, once any calls have been exercised for them."""
    history = cursor_of(feed).history
    for index in history.indices(last_close + 1, books.today):
        a_share = unlisted_dividend(history, index) * history.spots.item(index - 1)
        if a_share and settings.early_assignment:
            exercise_for_dividend(books, feed, a_share, overnight)
        for lot in books.lots_in(feed):
            books.pay(ESTIMATED_DIVIDEND, feed.symbol, lot.size * a_share, lot.trade)


def accrue(books: Books, settings: AccountSettings, last_close: int, overnight: Mapping[Instrument, Holding]) -> None:
    """Book what was owed or earned on the balances of the day number ``last_close``, before any split restates them."""
    books.pay(INTEREST, "", interest_on(books.broker.cash, settings, books.journal.histories, last_close, books.today))
    if books.journal.sleeves:
        _accrue_sleeves(books, settings, last_close)
        _pay_borrow_fees_by_sleeve(books, settings, last_close)
    else:
        _pay_borrow_fees(books, settings, overnight)
    if settings.estimate_dividends:
        shares = [instrument for instrument in books.in_trades() if isinstance(instrument, ChainFeed)]
        in_the_money = [instrument for instrument, held in overnight.items() if held.quote and held.quote.intrinsic]
        for feed in dict.fromkeys([*shares, *(option.feed for option in in_the_money if option.right == "C")]):
            _pay_unlisted_dividends(books, settings, feed, last_close, overnight)
