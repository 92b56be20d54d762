"""What a night's money and shares cost to hold."""

from collections.abc import Mapping
from typing import Any

from letfarb.broker.books import Books
from letfarb.broker.journal import Holding
from letfarb.market.dates import YEAR
from letfarb.settings import AccountSettings


def accrue(books: Books, settings: AccountSettings, days: int, overnight: Mapping[Any, Holding]) -> None:
    """Book interest and borrow fees on the last close's balances, for the calendar days since."""
    books.pay("interest", "", books.broker.cash * settings.interest * days / YEAR)
    for data, holding in overnight.items() if settings.borrow_fee else ():
        if holding.quote is None and holding.quantity < 0:
            symbol, fee = holding.instrument.symbol, holding.value * settings.borrow_fee * days / YEAR
            shorts = [lot for lot in books.lots_in(data) if lot.size < 0]
            for lot in shorts:
                books.pay("borrow fee", symbol, fee * lot.size / sum(s.size for s in shorts), lot.trip)
