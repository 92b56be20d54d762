"""The smile arbitrage of Nasekin and Härdle, as a backtrader strategy, and its two variants that jobs run."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

from letfarb.broker.broker import account_of
from letfarb.errors import DataWarning, InputError
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.readers.side_files.positions import Held
from letfarb.settings import MarketSettings, StrategySettings
from letfarb.strategies.arbitrage.arbitrage_findings import ArbitrageFindings, SeveralFunds
from letfarb.strategies.arbitrage.driver import PARAMS, ArbitrageDriver, signals_for
from letfarb.strategies.arbitrage.forecast import decision_limits
from letfarb.strategies.arbitrage.held import take_over
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.arbitrage.trader import NO_VIEW, FundTrader, View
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

    params: Any = tuple((name, None) for name in PARAMS)
    _letfarb_driver = ArbitrageDriver

    def __init__(self, **unknown: Any) -> None:
        given = {name: getattr(self.p, name) for name in ("preset", *StrategySettings.model_fields)}
        self.settings = StrategySettings.of(given | unknown)
        named = MarketSettings.of({"base": self.p.base, "letf": self.p.letf})
        funds = [self._feed(symbol, 1) for symbol in named.letfs or [None]]
        self._pairs: list[tuple[ChainFeed, ChainFeed]] = []
        for fund in funds:
            base = named.base
            if not base and len(funds) > 1:
                base = cursor_of(fund).history.underlying.fund.base
            self._pairs.append((self._feed(base, 0), fund))
        self.base, self.letf = self._pairs[0]

    def _feed(self, symbol: str | None, position: int) -> ChainFeed:
        """The chain feed of that symbol or, if none is named, the one in that position."""
        feeds = [feed for feed in self.datas if isinstance(feed, ChainFeed)]
        found = feeds[position:]
        if symbol:
            found = [feed for feed in feeds if feed.symbol.lstrip("^") == symbol]
        if not found:
            raise InputError(
                f"SmileArbitrage needs a ChainFeed for {symbol or 'the base and then one for the leveraged fund'}."
            )
        return found[0]

    def _own_signals(self) -> list[Signals]:
        """Make each fund's signals from its feeds. A job hands them over instead, but a user's own Cerebro does not."""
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
        self._account = account_of(self.broker)
        self._traders: dict[FundTrader, ArbitrageFindings] = {}
        tradeids = itertools.count(1)
        for (base, letf), signals in zip(self._pairs, self.p._signals or self._own_signals(), strict=True):
            trader = FundTrader(self, base, letf, signals, tradeids)
            trader.first, trader.last = self._span(trader)
            self._traders[trader] = ArbitrageFindings(type(self).__name__, self.settings, signals, trader.first)
        findings = list(self._traders.values())
        self.findings = SeveralFunds(findings) if len(findings) > 1 else findings[0]
        self.signals = findings[0].signals
        self.decisions = findings[0].decisions

    def _span(self, trader: FundTrader) -> tuple[int, int]:
        """The numbers of the first day on which a fund is traded, and of the day on which everything is closed."""
        base = cursor_of(trader.base)
        letf = cursor_of(trader.letf)
        start, end = decision_limits(self.settings)
        first = max(base.first_day, letf.first_day, start)
        last = min(base.last_day, letf.last_day, end)
        return trader.signals.forecaster.span(first, last)

    def prenext(self) -> None:
        """One fund does not wait for another's data to begin."""
        if len(self._traders) > 1 and self._minperiod == 1:
            self._trade()

    def next(self) -> None:
        self._trade()

    def _trade(self) -> None:
        today = self._account.books.today
        for trader in self._traders:
            if trader.is_due(today):
                view = self._look(trader, today) if today < trader.last else NO_VIEW
                trader.act(today, view)

    def _look(self, trader: FundTrader, today: int) -> View:
        """Take today's signal, record it for the report, and turn its rows into contracts."""
        signal = trader.signals.on(today)
        self._traders[trader].add(signal)
        if isinstance(signal, Skip):
            return NO_VIEW
        contract_at = catalogue_of(trader.letf).at
        gaps = {}
        if self.settings.hold > 1:  # otherwise every pick closes tomorrow, whatever its gap
            rows, values = trader.signals.watched(signal)
            gaps = dict(zip(map(contract_at, rows), values, strict=True))
        return View({contract_at(row): side for row, side in signal.picks}, gaps)


class Replay(SmileArbitrage):
    """It trades given ``picks``, by day number, so that the broker prices a resampled trade like any other."""

    params = (("picks", None),)

    def _span(self, trader: FundTrader) -> tuple[int, int]:
        cursor = cursor_of(trader.letf)
        return cursor.first_day, cursor.last_day

    def _look(self, trader: FundTrader, today: int) -> View:
        contract_at = catalogue_of(trader.letf).at
        picks = {contract_at(row): side for row, side in self.p.picks.get(today, ())}
        return View(picks, {})


class Evening(SmileArbitrage):
    """It trades on the last day alone, from what the user holds. It opens then too, where a backtest only closes.

    The positions ``held`` enter on the feeds' first day, so that a split or expiry since then acts on them.

    Attributes
    ----------
    left_alone
        The positions in a base that hedge no pick.
    bare
        The picks for which no vega hedge was found.
    """

    params = (("held", ()),)
    left_alone: Sequence[Held] = ()
    bare: Sequence[Held] = ()
    _has_taken_over = False

    def _span(self, trader: FundTrader) -> tuple[int, int]:
        last = max(cursor_of(feed).last_day for feed in self.datas)
        return last, last + 1

    def prenext(self) -> None:
        self.next()

    def next(self) -> None:
        if not self._has_taken_over:
            if not all(len(feed) for feed in self.datas):  # one has yet to begin
                return
            self.left_alone, self.bare = take_over(list(self._traders), self.p.held)
            self._has_taken_over = True
        super().next()
