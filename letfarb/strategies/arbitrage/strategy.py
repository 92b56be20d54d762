"""The smile arbitrage of Nasekin and Härdle, as a backtrader strategy."""

import itertools
import warnings
from typing import Any

from letfarb.broker.broker import account_of
from letfarb.errors import DataWarning, InputError
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.settings import MarketSettings, StrategySettings
from letfarb.strategies.arbitrage.arbitrage_findings import ArbitrageFindings, SeveralFunds
from letfarb.strategies.arbitrage.book import Book, View
from letfarb.strategies.arbitrage.driver import PARAMS, ArbitrageDriver, signals_for
from letfarb.strategies.arbitrage.forecast import decision_limits
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.base import OptionStrategy
from letfarb.strategies.findings import Skip


class SmileArbitrage(OptionStrategy):
    """Trade a leveraged fund's smile against the forecast from its base's options.

    Each day it refits the DSFM on the window, forecasts the target expiry's smile, buys the most underpriced
    and sells the most overpriced contract, and hedges with the fund's shares. The legs opened on one day form
    a portfolio with its own ``tradeid`` and hedge, which by default is unwound at the next close.

    Parameters
    ----------
    base, letf
        The symbols of the two `ChainFeed`. By default the first feed and the second. ``letf`` may be a list: each fund
        then trades as it would alone, against ``base`` or else against its own base.
    preset, **settings
        A preset, and any model or trading setting. A preset's data and account settings are for the feeds and
        the broker to be given.

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=40, mispricing=0.02)
    >>> result = letfarb.backtest(chain, strategy=letfarb.strategies.SmileArbitrage, window=30, factors=2)
    >>> len(result.daily), set(result.fills["symbol"])
    (11, {'SIMULATED2X'})
    """

    params = tuple((name, None) for name in PARAMS)
    _letfarb_driver = ArbitrageDriver

    def __init__(self, **unknown: Any) -> None:
        given = {name: getattr(self.p, name) for name in ("preset", *StrategySettings.model_fields)}
        self.settings = StrategySettings.of(given | unknown)
        named = MarketSettings.of({"base": self.p.base, "letf": self.p.letf})
        funds = [self._feed(symbol, 1) for symbol in named.letfs or [None]]
        own = [cursor_of(fund).history.underlying.fund.base if len(funds) > 1 else None for fund in funds]
        self._pairs = [(self._feed(named.base or base, 0), fund) for base, fund in zip(own, funds, strict=True)]
        self.base, self.letf = self._pairs[0]

    def _feed(self, symbol: str | None, position: int) -> ChainFeed:
        feeds = [feed for feed in self.datas if isinstance(feed, ChainFeed)]
        found = [feed for feed in feeds if feed.symbol.lstrip("^") == symbol] if symbol else feeds[position:]
        if not found:
            raise InputError(
                f"SmileArbitrage needs a ChainFeed for {symbol or 'the base and then one for the leveraged fund'}."
            )
        return found[0]

    def _own_signals(self) -> list[Signals]:
        pairs = [(cursor_of(base).history, cursor_of(letf).history) for base, letf in self._pairs]
        for base, letf in pairs:
            if letf.underlying.fund.leverage == base.underlying.fund.leverage == 1:
                raise InputError(
                    f"{letf.symbol}'s leverage is unknown. Give its feed fund=Fund(leverage=...), and add the base "
                    "feed first."
                )
        signals = signals_for(pairs, self.settings, self._account.settings)
        for message in signals[0].forecaster.model.caveats():
            warnings.warn(message, DataWarning, stacklevel=3)
        return signals

    def start(self) -> None:
        self._account, self._tradeids = account_of(self.broker), itertools.count(1)
        sources = zip(self._pairs, self.p._signals or self._own_signals(), strict=True)
        self._books: dict[Book, ArbitrageFindings] = {}
        for (base, letf), signals in sources:
            book = Book(self, base, letf, signals, self._tradeids)
            book.first, book.last = self._span(book)
            self._books[book] = ArbitrageFindings(type(self).__name__, self.settings, signals, book.first)
        first, *others = parts = list(self._books.values())
        self.findings = SeveralFunds(parts) if others else first
        self.signals, self.decisions = first.signals, first.decisions

    def _span(self, book: Book) -> tuple[int, int]:
        """The first decision day, and the day on which everything is unwound."""
        base, letf = cursor_of(book.base), cursor_of(book.letf)
        first, last = decision_limits(self.settings)
        first, last = max(base.first_day, letf.first_day, first), min(base.last_day, letf.last_day, last)
        return book.signals.forecaster.span(first, last)

    def prenext(self) -> None:
        """One fund does not wait for another's data to begin."""
        if len(self._books) > 1 and self._minperiod == 1:
            self._trade()

    def next(self) -> None:
        self._trade()

    def _trade(self) -> None:
        today = self._account.books.today
        for book in self._books:
            if book.is_due(today):
                book.act(today, self._look(book, today) if today < book.last else View({}, {}))

    def _look(self, book: Book, today: int) -> View:
        signal = book.signals.on(today)
        self._books[book].add(signal)
        if isinstance(signal, Skip):
            return View({}, {})
        at, (rows, gaps) = catalogue_of(book.letf).at, book.signals.watched(signal)
        watched = dict(zip(map(at, rows), gaps, strict=True)) if self.settings.hold > 1 else {}
        return View({at(row): side for row, side in signal.picks}, watched)


class Replay(SmileArbitrage):
    """Trades given picks by day number, so that a resampled trade is priced by the broker like any other."""

    params = (("picks", None),)

    def _span(self, book: Book) -> tuple[int, int]:
        return cursor_of(book.letf).first_day, cursor_of(book.letf).last_day

    def _look(self, book: Book, today: int) -> View:
        return View({catalogue_of(book.letf).at(row): side for row, side in self.p.picks.get(today, ())}, {})
