"""One pass of a strategy through stock backtrader."""

import copy
import datetime as dt
from collections.abc import Callable, Collection, Mapping, MutableMapping, MutableSequence, MutableSet, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.broker.broker import OptionBroker, finished_account
from letfarb.broker.running.trading_days import TradingDays
from letfarb.errors import InputError
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed, give_dates
from letfarb.market.dates import to_date, to_day
from letfarb.market.history import History
from letfarb.progress import Progress, quiet
from letfarb.reports.ledger import Ledger
from letfarb.run.warmup import Cold, WarmUp, remove_warm_up
from letfarb.settings import AccountSettings
from letfarb.strategies.driver import Launch, Wiring
from letfarb.strategies.findings import findings_of


class _ProgressReport(bt.Analyzer):
    """Tells a `Progress` of each bar."""

    params = (("progress", None),)

    def next(self) -> None:
        self.p.progress("Trading", len(self.data), self.data.buflen())


class Added(NamedTuple):
    """A strategy's class and arguments, as a Cerebro keeps them. A function that makes one may stand for the class."""

    strategy: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


def own_copy(value: Any) -> Any:
    """A copy that a strategy may change. What cannot be copied, such as a connection, stays as it is."""
    try:
        return copy.deepcopy(value)
    except Exception:  # a user's object may raise anything
        return value


def _mutable_defaults(strategy: type[bt.Strategy]) -> dict[str, Any]:
    """The lists, dicts and sets among a class's own ``params``, which all of its instances would share."""
    defaults = strategy.params._getitems()
    return {name: value for name, value in defaults if isinstance(value, MutableSequence | MutableMapping | MutableSet)}


@dataclass(frozen=True)
class Setup:
    """All that a pass needs. Without ``first`` or ``last`` it runs to that end of the data.

    Indicators are warmed on the days before ``first``. If those are too few, trading begins later, or if
    ``punctual`` the pass raises `NotReady`. The feeds begin by day number ``since`` in any case.

    Each pass gets its own copy of the parameters that ``copied`` names, so that none sees what another did to them.
    """

    histories: Sequence[History]
    account: AccountSettings
    strategy: type
    params: dict[str, Any]
    first: dt.date | None = None
    last: dt.date | None = None
    punctual: bool = False
    since: int | None = None
    wiring: Wiring | None = None
    unwatched: Wiring | None = None
    analyzers: Sequence[tuple[type, dict[str, Any]]] = ()
    copied: Collection[str] = ()

    @classmethod
    def of(cls, launch: Launch, account: AccountSettings, strategy: type, params: Mapping[str, Any]) -> "Setup":
        """The setup of a driver's launch, with the user's ``params`` laid over the launch's own."""
        defaults = {name: value for name, value in _mutable_defaults(strategy).items() if name not in launch.params}
        own = defaults | dict(params)
        return cls(
            launch.histories,
            account,
            strategy,
            launch.params | own,
            launch.first,
            launch.last,
            since=launch.since,
            unwatched=launch.unwatched,
            copied=set(own),
        )

    @property
    def days(self) -> TradingDays:
        """The day numbers of ``first`` and ``last``."""
        first = to_day(self.first) if self.first else 0
        return TradingDays(first, to_day(self.last)) if self.last else TradingDays(first)

    def without_a_report(self) -> "Setup":
        """The setup for a pass of which only the summary and the daily gains are wanted, which may be quicker."""
        return replace(self, wiring=self.unwatched or self.wiring)

    def own_params(self) -> dict[str, Any]:
        """The strategy's parameters for one pass."""
        return self.params | {name: own_copy(value) for name, value in self.params.items() if name in self.copied}

    def run(self, progress: Progress = quiet, /, **changes: Any) -> bt.Strategy:
        """Make the pass, and return the finished strategy. ``changes`` replace some of its parameters."""
        cerebro = (self.wiring or wired)(self.histories, self.account)
        for analyzer, params in self.analyzers:
            cerebro.addanalyzer(analyzer, **params)
        if progress is not quiet:
            cerebro.addanalyzer(_ProgressReport, progress=progress)
        cerebro.addstrategy(self.strategy)
        cerebro.runstrategies = lambda _: run_warm(cerebro, cerebro.datas, self, lambda: self._added(changes))
        try:
            return cerebro.run(stdstats=False)[-1]
        except SystemExit as stop:  # or the job would end with no result, and perhaps with status 0
            raise InputError(
                f"{self.strategy.__name__} called sys.exit({stop.code!r}), which leaves no result. "
                "To end a run early, call self.env.runstop()."
            ) from stop
        finally:
            del cerebro.runstrategies

    def _added(self, changes: Mapping[str, Any]) -> list[Added]:
        """The strategy, after any others that it runs beside, as a portfolio does."""
        params = {**self.own_params(), **changes}
        others = getattr(self.strategy, "_letfarb_others", None)
        return [*(others(params) if others else ()), Added(self.strategy, (), params)]


def wired(
    histories: Sequence[History], account: AccountSettings, broker: type[OptionBroker] = OptionBroker
) -> bt.Cerebro:
    """A stock Cerebro with a feed for each history, and the option broker."""
    # With oldtrades it adds the observer Trades in place of DataTrades, which would hang a parallel optstrategy.
    cerebro = bt.Cerebro(oldtrades=True)
    cerebro.broker = broker(**account.part(AccountSettings))
    for history in histories:
        cerebro.adddata(ChainFeed(history))
    return cerebro


def run_warm(
    cerebro: bt.Cerebro, feeds: Sequence[ChainFeed], setup: Setup, strategies: Callable[[], Sequence[Added]]
) -> list[Any]:
    """Run the strategies over the setup's days, with the ``feeds`` beginning as early as their indicators need."""
    days = setup.days
    since = days.first if setup.since is None else setup.since
    # Only a strategy that has been made knows how many earlier bars it needs, so it may be made twice.
    while True:
        for feed in feeds:
            give_dates(feed, to_date(since) if since else None, setup.last)
        cerebro.addanalyzer(WarmUp, days=days, since=since, punctual=setup.punctual)
        try:
            results = bt.Cerebro.runstrategies(cerebro, strategies())
        except Cold as cold:
            since = cold.since
            continue
        finally:
            cerebro.analyzers.pop()
        for result in results:
            remove_warm_up(result.analyzers)
        return results


def histories_of(strategy: bt.Strategy) -> list[History]:
    """The histories behind a strategy's feeds of chains, as they were when it ran."""
    ran_on = finished_account(strategy).histories
    return ran_on or [cursor_of(feed).history for feed in strategy.datas if isinstance(feed, ChainFeed)]


def ledger_of(strategy: bt.Strategy) -> Ledger:
    """The ledger of a finished strategy. It begins with the first decision, if the strategy says when that was."""
    account = finished_account(strategy)
    if not account.books.journal.closes:
        held = "; ".join(f"{history.symbol} has {history.span()}" for history in histories_of(strategy)[:3])
        read = f" Apart from any days after 'end', {held}." if held else ""
        raise InputError(f"The run had no days.{read} Check 'start' and 'end', or the feeds' dates.")
    findings = findings_of(strategy)
    journal = account.books.journal
    leverages = {name: findings.of_strategy(name).leverages() for name in journal.strategies}
    return Ledger(journal, account.starting_cash, findings.first_day, leverages)
