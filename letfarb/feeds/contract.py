"""A light option contract, which backtrader takes for a data feed although it is never registered."""

import datetime as dt
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.errors import InputError
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.quote import Quote
from letfarb.feeds.trail import Trail
from letfarb.lazy import lazy
from letfarb.market.dates import YEAR, to_date
from letfarb.market.terms import Terms


class Listing(NamedTuple):
    """The columns that say what was traded or held. Shares have a symbol only."""

    symbol: str
    expiry: int | None = None
    strike: float | None = None
    right: str = ""
    root: str = ""


class _MarkLine:
    """Stands in for a price line. It has today's value only."""

    def __init__(self, contract: "Contract") -> None:
        self._contract = contract

    def __getitem__(self, ago: int) -> float:
        if ago != 0:
            raise InputError("A contract has today's price only. Use the feed's history() for earlier quotes.")
        return self._contract._quote.mark


class Contract:
    """One listed option. Get it from `ChainFeed.contract` or `ChainFeed.select`, and trade it like a feed.

    One contract is always the same object, and it follows splits, so a reference stays good.
    Prices and greeks are per share and are today's. Vega is per volatility point, theta per day.
    The greeks of an American option allow for early exercise. Those of a VIX option are against its future.
    Where its quote is doubtful, they come from the day's other quotes.

    Attributes
    ----------
    feed
        The underlying's feed.
    root, expiry, strike, right
        The terms as listed today.
    multiplier
        Dollars per unit of price or strike.
    shares
        Shares delivered, which differs from the multiplier after a reverse or odd split.

    Examples
    --------
    >>> import letfarb
    >>> class Mine(letfarb.OptionStrategy):
    ...     def nextstart(self):
    ...         put = self.data.select("P", expiry="2021-02-19", strike=400)
    ...         print(put, put.days, put.delta < 0)
    >>> result = letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy=Mine)
    SIMULATED 2021-02-19 400 P 46 True
    """

    _compensate = None

    def __init__(
        self, feed: bt.AbstractDataBase, root: str, expiry: int, strike: float, right: str, multiplier: float
    ) -> None:
        self.feed = feed
        self.expiry = to_date(expiry)
        self.right = right
        self.multiplier = self.shares = multiplier
        self.open = self.high = self.low = self.close = _MarkLine(self)
        self._cursor = cursor_of(feed)
        self._dates = feed.datetime
        self._latest: Quote | None = None
        self._trail = Trail(self._cursor.history, self._cursor.recall)
        self._list(Terms(root, expiry, strike, right))

    def _list(self, terms: Terms) -> None:
        """Take on a root and strike: at first, and again after a corporate action."""
        self._terms = terms
        self.root = terms.root
        self.strike = terms.strike
        self._listing = Listing(self.feed.symbol, terms.expiry, terms.strike, terms.right, terms.root)
        self._trail.relist(self._cursor.day.number, terms, self.shares / self.multiplier)
        self.__dict__.pop("_quote", None)

    def __repr__(self) -> str:
        return str(self._terms)

    # What backtrader's orders and trades read from a feed.
    _name = property(__repr__)
    datetime = property(attrgetter("_dates"))
    p = property(attrgetter("feed.p"))
    _tz = property(attrgetter("feed._tz"))

    def __len__(self) -> int:
        return self._dates.lencount

    def date2num(self, moment: dt.datetime) -> float:
        return self.feed.date2num(moment)

    def num2date(self, *args: Any, **kwargs: Any) -> dt.datetime:
        return self.feed.num2date(*args, **kwargs)

    @lazy
    def _quote(self) -> Quote:
        """Today's quote. The cursor drops it when the feed moves."""
        day = self._cursor.day
        latest = self._latest
        if latest is None or latest.index != day.index or latest.terms is not self._terms:
            latest = self._latest = self._trail.today(day)
        self._cursor.quoted.append(self)
        return latest

    @property
    def symbol(self) -> str:
        """The underlying's symbol, as in the results' tables: SPX for an SPXW option."""
        return self.feed.symbol

    @property
    def quoted(self) -> bool:
        """Whether the data has a price for it today."""
        return self._quote.quoted

    @property
    def bid(self) -> float:
        """Today's bid, or NaN."""
        return self._quote.bid

    @property
    def ask(self) -> float:
        """Today's ask, or NaN."""
        return self._quote.ask

    @property
    def flag(self) -> str:
        """The cleaning rule that today's quote breaks, or an empty string."""
        return self._quote.flag if self._quote.underlying.clean else ""

    @property
    def days(self) -> int:
        """The calendar days to its last trading day."""
        return self._terms.last_day - self._quote.number

    @property
    def intrinsic(self) -> float:
        """How far it is in the money, or 0."""
        return self._quote.intrinsic

    @property
    def iv(self) -> float:
        """Today's implied volatility: its own, else the smile's, else the last of an earlier day, else NaN."""
        return self._quote.iv

    @property
    def mark(self) -> float:
        """The mid or closing mark. Without a market, or with an impossible one, its value at `iv`."""
        return self._quote.mark

    @property
    def delta(self) -> float:
        """What its price gains for each dollar of the underlying."""
        return self._quote.greeks.delta

    @property
    def gamma(self) -> float:
        """What its delta gains for each dollar of the underlying."""
        return self._quote.greeks.gamma

    @property
    def vega(self) -> float:
        """What its price gains for each point of volatility."""
        return self._quote.greeks.vega / 100

    @property
    def theta(self) -> float:
        """What its price gains in a calendar day."""
        return self._quote.greeks.theta / YEAR


terms_of: Callable[[Contract], Terms] = attrgetter("_terms")
quote_of: Callable[[Contract], Quote] = attrgetter("_quote")  # today's
listing_of: Callable[[Contract], Listing] = attrgetter("_listing")  # as in the journal


def price_of(instrument: Contract | bt.AbstractDataBase) -> float:
    """Today's mark of a contract, or close of a feed."""
    return quote_of(instrument).mark if isinstance(instrument, Contract) else instrument.close[0]


def feed_of(instrument: Contract | bt.AbstractDataBase) -> bt.AbstractDataBase:
    """The feed under a contract. Any other feed is its own."""
    return instrument.feed if isinstance(instrument, Contract) else instrument
