"""The smile arbitrage on the last day alone, starting from what the user holds."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.readers.side_files.positions import Held
from letfarb.strategies.arbitrage.book import Book, Leg
from letfarb.strategies.arbitrage.strategy import SmileArbitrage
from letfarb.strategies.basket import Basket

_UNLIKE = 1e6


def _distance(book: Book, leg: Held, other: Held) -> float:
    """How unlike that leg's vega hedge another option is: by expiry first, then the day of opening, then the strike."""
    assert leg.terms and other.terms
    if other.symbol != book.base.symbol or other.quantity * leg.quantity > 0 or other.trade != leg.trade:
        return _UNLIKE
    ours, theirs = leg.terms.strike / book.letf.close[0], other.terms.strike / book.base.close[0]
    strikes = abs(math.log(ours) / book.leverage - math.log(theirs))
    return 100 * (abs(leg.terms.expiry - other.terms.expiry) // 7) + 10 * (leg.opened != other.opened) + strikes


def _vega_hedges(books: Mapping[str, Book], held: Sequence[Held]) -> dict[Held, dict[Held, float]]:
    """For each position in a base, the legs that it hedges and the part of it that each takes.

    They are matched one to one as far as they go. A leg that is left over shares the one most like its hedge.
    """
    legs, others = ([one for one in held if one.terms and (one.symbol in books) == own] for own in (True, False))
    takers: dict[Held, list[Held]] = defaultdict(list)
    if legs and others:
        far = np.array([[_distance(books[leg.symbol], leg, other) for other in others] for leg in legs])
        matched = {
            row: place for row, place in zip(*linear_sum_assignment(far), strict=True) if far[row, place] < _UNLIKE
        }
        for row in np.flatnonzero(far.min(axis=1) < _UNLIKE):
            takers[others[matched.get(row, far[row].argmin())]].append(legs[row])
    return {
        hedge: {leg: (hedge.quantity + place) // len(own) for place, leg in enumerate(own)}
        for hedge, own in takers.items()
    }


class Evening(SmileArbitrage):
    """Opens on the last day too, where a backtest only unwinds.

    The positions ``held`` enter on the feeds' first day, so that a split or expiry since then acts on them.

    Attributes
    ----------
    left_alone
        Those in a base that hedge no leg.
    bare
        The legs for which no vega hedge was found.
    """

    params: Any = (("held", ()),)
    left_alone: list[Held] | None = None
    bare: Sequence[Held] = ()

    def _span(self, book: Book) -> tuple[int, int]:
        last = max(cursor_of(feed).last_day for feed in self.datas)
        return last, last + 1

    def prenext(self) -> None:
        self.next()

    def next(self) -> None:
        if self.left_alone is None and all(map(len, self.datas)):
            self._take_over_all()
        if self.left_alone is not None:
            super().next()

    def _take_over_all(self) -> None:
        books, held = {book.letf.symbol: book for book in self._books}, self.p.held
        parts = _vega_hedges(books, held)
        hedges = {leg: [hedge._replace(quantity=n)] for hedge, own in parts.items() for leg, n in own.items() if n}
        legs = [one for one in held if one.terms and one.symbol in books]
        self.bare = [leg for leg in legs if self.settings.vega_hedge and leg not in hedges]
        self.left_alone, of_trade = [], {leg.trade: leg for leg in legs if leg.trade}
        for one in (one for one in held if one.symbol not in books and one not in parts):
            owner = of_trade.get(one.trade)  # as of the shares that an assignment has left
            (hedges.setdefault(owner, []) if owner else self.left_alone).append(one)
        for book in self._books:
            self._take_over(book, hedges)

    def _take_over(self, book: Book, hedges: dict[Held, list[Held]]) -> None:
        """Legs go into portfolios as they would have been opened. The shares go to the oldest: hedges are set anew."""
        own = sorted((one for one in self.p.held if one.symbol == book.letf.symbol), key=lambda one: one.opened)
        groups: dict[Any, list[Held]] = defaultdict(list)
        for one in (one for one in own if one.terms):
            groups[one if self.settings.vega_hedge else one.opened].append(one)
        if shares := [one for one in own if not one.terms]:
            groups[next(iter(groups), None)] += shares
        sessions = cursor_of(book.letf).history.sessions
        for group in groups.values():
            book.portfolios.append(portfolio := Basket(self, tradeid := next(self._tradeids)))
            for one in (*group, *(hedge for leg in group for hedge in hedges.get(leg, ()))):
                feed = book.letf if one.symbol == book.letf.symbol else book.base
                data: Any = catalogue_of(feed).held(one.terms) if one.terms else feed
                self._account.books.take_over(self, tradeid, data, one.quantity)
                if isinstance(data, Contract) and feed is book.letf:  # one that is kept starts a new holding period
                    days = int(((sessions > one.opened) & (sessions < book.first)).sum())
                    age = days % self.settings.hold if self.settings.keep else days
                    if one.opened >= book.first:  # tonight's review is about to add a day
                        age = -1
                    book.legs[data] = Leg(portfolio, 1 if one.quantity > 0 else -1, age)
