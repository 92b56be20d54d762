"""The smile arbitrage of Nasekin and Härdle, as a backtrader strategy whose steps a subclass can replace."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from letfarb.broker.broker import account_of
from letfarb.errors import DataWarning, InputError
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.indicators import days_needed
from letfarb.settings import MarketSettings, StrategySettings
from letfarb.strategies.arbitrage.arbitrage_findings import SeveralFunds
from letfarb.strategies.arbitrage.declared import DECLARED, refuse_rules
from letfarb.strategies.arbitrage.driver import PARAMS, ArbitrageDriver, signals_for
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.arbitrage.trading.routine import Routine, TradedFund
from letfarb.strategies.arbitrage.trading.steps import OpenLeg, Steps, shipped
from letfarb.strategies.arbitrage.trading.trader import has_converged, in_tradable_shares, leverage_today
from letfarb.strategies.base import OptionStrategy
from letfarb.strategies.positions import delta_of
from letfarb.strategies.presets import check_preset


class _SetUpFirst(type(OptionStrategy)):  # type: ignore[misc]
    """It sets the strategy up before any ``__init__``, since one in backtrader seldom calls that of its parent."""

    def dopreinit(cls, strategy: "SmileArbitrage", *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        strategy, args, kwargs = super().dopreinit(strategy, *args, **kwargs)
        strategy._filled_in = {}
        strategy._set_up()
        return strategy, args, kwargs


class SmileArbitrage(OptionStrategy, metaclass=_SetUpFirst):
    """Trade a leveraged fund's smile against the forecast from its base's options.

    Each day it takes the paper's eight steps. A subclass may replace any of the last three methods, and needs no call
    of ``super().__init__()``.

    - Steps 1 to 5 scale a window of the base's options, fit the ``model``, and forecast the fund's smile.
    - Step 6, `pick`, chooses the contracts to buy and to sell. The Cerebro's sizer says how many of each.
    - Step 7, `hedge_shares`, hedges them with the fund's shares. They form one trade with its own ``tradeid``.
    - Step 8, `should_close`, unwinds each leg, by default at the next close.

    On a day when a subclass's ``next`` does not call ``super().next()``, nothing is picked. Legs are still closed
    and hedged.

    Parameters
    ----------
    base, letf
        The symbols of the two `ChainFeed`. By default the first feed and the second. ``letf`` may be a list: each fund
        then trades as it would alone, against ``base`` or else against its own base.
    preset, **settings
        A preset, and any model or trading setting. A preset also sets up the feeds and the broker, so give it to
        `letfarb.cerebro`.
    enter, exit, values
        A condition without which nothing is picked, such as "vix < 25", conditions on which a whole trade closes
        early, and the numbers that they name. The market's facts are the fund's. docs/plans.md has the language.

    Attributes
    ----------
    base, letf
        The two feeds. With several funds, a step sees those of the fund that it is asked about.
    p
        The parameters, with each model and trading setting at the value that is in force.

    Examples
    --------
    >>> import letfarb
    >>> class PutsOnly(letfarb.strategies.SmileArbitrage):
    ...     def pick(self, forecast):
    ...         return super().pick(forecast[forecast["right"] == "P"])
    >>> chain = letfarb.simulate(days=40, mispricing=0.02)
    >>> result = letfarb.backtest(chain, strategy=PutsOnly, window=30, factors=2)
    >>> len(result.daily), sorted(set(result.fills["right"]))
    (11, ['', 'P'])
    """

    params: Any = (
        *((name, None) for name in (*PARAMS, *DECLARED)),
        # A job may hand over each fund's signals, another routine, or the exits of an earlier run.
        ("_signals", None),
        ("_routine", None),
        ("_exits", None),
    )
    _letfarb_driver = ArbitrageDriver
    _filled_in: dict[str, Any]  # the parameters that were not given, with the values that they took

    def __init__(self, **unknown: Any) -> None:
        refuse_rules(unknown)
        StrategySettings.of(unknown)  # which names a misspelt setting
        self._set_up()

    @shipped
    def pick(self, forecast: pd.DataFrame) -> pd.DataFrame:
        """Choose today's contracts: on each side, the ``best`` that lie farthest from their forecast.

        Parameters
        ----------
        forecast
            Today's rows of signals.csv, for one fund. Their ``side`` is what this method would choose. A subclass may
            hand it fewer rows, or other values of ``gap``.

        Returns
        -------
        DataFrame
            The rows to trade, the most wanted first, with a ``side`` of 1 to buy or -1 to sell. The settings ``sides``
            and ``min_gap`` hold for any pick.
        """
        return self._steps.best_of(forecast)

    @shipped
    def hedge_shares(self, options: Mapping[Contract, float]) -> float:
        """Return the fund's shares to hold against one trade's options: those that offset their delta.

        It is asked when the trade opens, and on each later day. The setting ``hedge`` holds for any answer.

        Parameters
        ----------
        options
            The number of each contract, negative if it is short. With ``vega_hedge``, one is the base's.
        """
        shares = 0.0
        for contract, size in options.items():
            delta = delta_of(contract, size)
            if contract.feed is not self.letf:
                leverage = leverage_today(self.base, self.letf)
                delta *= self.base.close[0] / (leverage * self.letf.close[0])
            shares -= delta
        return in_tradable_shares(shares, self.settings)

    @shipped
    def should_close(self, leg: OpenLeg) -> bool:
        """Say whether an open leg closes today: once its gap has closed, or after ``hold`` days.

        Whatever the answer, every leg closes on the run's last day, and one with a vega hedge before its expiry.

        Parameters
        ----------
        leg
            An `OpenLeg`, with ``contract``, ``side``, ``days_held`` and ``gap``.
        """
        return has_converged(leg) or leg.days_held >= self.settings.hold

    def next(self) -> None:
        self._routine.trade(may_pick=True)

    def prenext(self) -> None:
        """One fund does not wait for another's data to begin."""
        indicators_are_ready = all(len(feed) >= needed for feed, needed in self._days_needed)
        if len(self._pairs) > 1 and indicators_are_ready and self._account.is_open:
            self.next()

    def _next_analyzers(self, minperstatus: int, once: bool = False) -> None:
        """Finish a day on which a subclass's ``next`` did not call ours. backtrader calls this just after ``next``."""
        if self._account.is_open:
            self._routine.trade(may_pick=False)
        super()._next_analyzers(minperstatus, once)

    def _set_up(self) -> None:
        """Work out the settings, and find the feeds. It is done again after ``__init__``, which may set parameters."""
        given = {name: getattr(self.p, name) for name in ("preset", *StrategySettings.model_fields)}
        for name, value in self._filled_in.items():
            if given[name] is value:  # no one chose it
                given[name] = None
        self.settings = StrategySettings.of(given)
        self._filled_in = {name: value for name, value in self.settings if given[name] is None}
        for name, value in self.settings:
            setattr(self.p, name, value)
        self._steps = Steps(self, self.p._exits or {})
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
        check_preset(self.p.preset, itertools.chain(*pairs), self._account.settings)
        signals = signals_for(pairs, self.settings, self._account.settings)
        for message in signals[0].forecaster.model.caveats():
            warnings.warn(message, DataWarning, stacklevel=3)
        return signals

    def _start(self) -> None:
        """Make the routine. It is done here, since a subclass's ``start`` need not call ours."""
        self._account = account_of(self.broker, "An OptionStrategy")
        self._set_up()
        self._periodset()  # which backtrader does only later
        self._days_needed = days_needed(self)
        for base, letf in self._pairs:
            cursor_of(letf).history.share_rate(cursor_of(base).history)
        signals = self.p._signals or self._own_signals()
        funds = [TradedFund(*pair, own) for pair, own in zip(self._pairs, signals, strict=True)]
        make_routine = self.p._routine or Routine
        self._routine: Routine = make_routine(self, self._steps, funds)
        self._letfarb_days = self._routine.days
        findings = list(self._routine.findings.values())
        self.findings = SeveralFunds(findings) if len(findings) > 1 else findings[0]
        self.signals = findings[0].signals
        self.decisions = findings[0].decisions
        super()._start()


def routine_of(strategy: SmileArbitrage) -> Routine:
    """What took the strategy through its days."""
    return strategy._routine
