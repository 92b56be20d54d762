"""A finished run as jobs see it: its ledger, caveats and summary, and the folder that it is saved as."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from letfarb.background import Background
from letfarb.broker.broker import finished_account
from letfarb.feeds.contract import Listing
from letfarb.market.dates import to_date, to_day
from letfarb.market.history import History
from letfarb.output import Target, place_of, plain_data
from letfarb.privacy import shown, without_folders
from letfarb.readers.market import Market, title_of
from letfarb.readers.side_files.benchmark import held_from
from letfarb.reasons.caveats import Caveat, Concern
from letfarb.reasons.weights import Notes, weigh
from letfarb.reports.caveats import account_caveats, flag_caveats
from letfarb.reports.data_caveats import data_caveats, forward_used, gap_caveats
from letfarb.reports.ledger import returns_of
from letfarb.reports.notebook import Brief
from letfarb.reports.pages.page import Page
from letfarb.reports.pages.trade_log import trade_log_json
from letfarb.reports.portfolio.days import StrategyDays, no_strategy_days
from letfarb.reports.portfolio.figures import PortfolioFigures
from letfarb.reports.records import table_of
from letfarb.reports.scenarios import of_a_run
from letfarb.reports.stakes import gain_of, luck
from letfarb.reports.tearsheet import Tearsheet, what_was_tested
from letfarb.reports.trades.adjustments import adjustments_table, plan_caveats, rule_totals
from letfarb.reports.trades.breakdown import breakdowns, overlap_caveats
from letfarb.reports.trades.entries import conditions
from letfarb.reports.trades.stories import Stories
from letfarb.run.benchmark import benchmark_caveats, over
from letfarb.run.engine import histories_of, ledger_of
from letfarb.run.results_folder import results_folder
from letfarb.run.saved.inputs import GivenInputs
from letfarb.run.saved.report import Report
from letfarb.run.saved.run import FORMAT, SavedRun, brief_of, write_data
from letfarb.run.saved.stated import as_data, settings_of, settings_of_cerebro
from letfarb.run.specification import Specification
from letfarb.run.strategy_choice import known_name
from letfarb.run.warmup import ready_day
from letfarb.strategies.findings import findings_of, own_findings
from letfarb.strategies.fits import Fit
from letfarb.words import listing

_MANY_TRADE_DAYS = 20_000  # for fewer, a helper would take longer to import the log's code than to run it
_POSITIONS = ["date", *Listing._fields, "quantity", "mark", "by_model", "value", "marked_by", "opened", "open_price"]
# The tables of every run, by the names of their files. Its findings add others.
_TABLES = {
    "daily": attrgetter("ledger.daily"),
    "fills": attrgetter("fills"),
    "trades": attrgetter("trades"),
    "trade_days": attrgetter("ledger.trade_days"),
    "adjustments": attrgetter("adjustments"),
    "positions": attrgetter("positions"),
    "cash_flows": attrgetter("ledger.flows"),
    "events": attrgetter("ledger.events"),
}


def market_warnings(histories: Sequence[History], spec: Specification | None) -> list[str]:
    """What the readers warned of, after any files that have changed since the settings were stored."""
    warnings = [without_folders(warning) for history in histories for warning in history.warnings]
    if spec is None:
        return warnings
    return [*spec.changed_files(), *warnings]


def _name_of(strategy: bt.Strategy) -> str:
    """What its findings call the strategy, with "iron-condor" for the class IronCondor."""
    cls = type(strategy)
    return own_findings(strategy).name.replace(cls.__name__, known_name(cls), 1)


class Run:
    """A strategy that has finished. ``spec`` and ``market`` are None for a Cerebro that the user wired."""

    def __init__(self, strategy: bt.Strategy, spec: Specification | None = None, market: Market | None = None) -> None:
        self.named_benchmark = market.benchmark if market else None
        self.strategy = strategy
        self.spec = spec.as_it_stands() if spec else None
        self.market = market
        self.ledger = ledger_of(strategy)
        self.findings = findings_of(strategy)
        self.account = finished_account(strategy)
        self.histories = histories_of(strategy)
        self._journal = self.account.books.journal
        self._last_day = self.account.books.today

    @property
    def title(self) -> str:
        if self._journal.sleeves and self.market:
            return f"{self.findings.name}, on {self.market.title}"
        strategies = self.account.strategies or [self.strategy]
        names = dict.fromkeys(map(_name_of, strategies))
        return f"{listing(names)} on {title_of(self.histories)}"

    @property
    def pnl(self) -> float:
        return float(self.ledger.equity["pnl"].sum())

    @property
    def periods(self) -> int:
        return len(self.ledger.closed_trades)

    @property
    def returns(self) -> pd.Series:
        return returns_of(self.ledger.equity)

    @property
    def gains(self) -> pd.Series:
        """The gains by date, without interest and after financing."""
        return self.ledger.trading.set_index("date")["pnl"]

    @property
    def brief(self) -> Brief:
        return brief_of(self.ledger.summary | self._by_strategy, self.notes)

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments with which `backtest` would make this run."""
        if self.spec is None:
            return settings_of_cerebro(self.strategy, self.findings, self.histories)
        return settings_of(self.spec)

    @property
    def _settings_to_store(self) -> dict[str, Any]:
        """The settings for its folder. Those of a user's Cerebro cannot run it again, so a path is cut to its name."""
        if self.spec or "params" not in self.settings:
            return self.settings
        params = self.settings["params"].items()
        texts = {name: shown(value, name) for name, value in params if isinstance(value, str | Path | list | dict)}
        return self.settings | {"params": self.settings["params"] | texts}

    @cached_property
    def hashes(self) -> dict[str, str]:
        """The hashes of the files that it read, by path."""
        return self.spec.hashes() if self.spec else {}

    @property
    def inputs(self) -> GivenInputs | None:
        """What it was made from, unless that was a Cerebro of the user's."""
        return GivenInputs.of(self.spec, self.hashes) if self.spec else None

    def fit(self, day: int, symbol: str | None, strategy: str | None) -> Fit | None:
        """The fit behind that fund's signal on that day number, or None if no model made the signal."""
        return self.findings.of_strategy(strategy).fit(day, symbol)

    @property
    def positions(self) -> pd.DataFrame:
        return self.ledger.positions(_POSITIONS)

    @cached_property
    def fills(self) -> pd.DataFrame:
        """The ledger's fills, with ``flag``: the cleaning rule that the quote broke, even if cleaning was off."""
        flags = [quote.flag if quote else "" for quote in self._journal.quotes]
        return self.ledger.fills.assign(flag=pd.Series(flags, dtype=str))

    @cached_property
    def flagged_fills(self) -> pd.DataFrame:
        """The fills whose quotes broke a cleaning rule."""
        return self.fills[self.fills["flag"] != ""]

    @cached_property
    def trades(self) -> pd.DataFrame:
        """The ledger's trades, with the conditions that each met."""
        trades = self.ledger.trades
        met = conditions(self._journal, trades["pnl"], self.histories, self.findings.rank_days, self.account.margin)
        signal_days = table_of([(trade.signal_day,) for trade in self._journal.trades], ["signal_date"])
        return trades.join(met).join(signal_days)

    @cached_property
    def adjustments(self) -> pd.DataFrame:
        """A row for each day on which a rule was due for a trade."""
        return adjustments_table(self._journal.plan.steps, self._journal.fills)

    @cached_property
    def stories(self) -> Stories:
        return Stories.of_tables(self.table)

    @cached_property
    def _breakdowns(self) -> dict[str, pd.DataFrame]:
        return breakdowns(self.table("trades"))

    def _grave_caveats(self) -> Iterator[Caveat]:
        """Why nothing was traded, and what the readers warned of. These come before all others."""
        why_idle = self.findings.why_idle() if self.ledger.fills.empty else None
        if why_idle:
            yield why_idle
        for warning in market_warnings(self.histories, self.spec):
            yield Concern.DATA_WARNING.of(data_warning=warning)

    @cached_property
    def assumptions(self) -> list[Caveat]:
        """The caveats that an audit does not answer. Those of equal weight are shown in this order."""
        ledger = self.ledger
        first_day = to_day(ledger.summary["start"])
        caveats = [
            *self._grave_caveats(),
            *data_caveats(self.histories, self._last_day),
            *gap_caveats(self.histories, first_day, self._last_day),
            *account_caveats(ledger, self.account.settings, self.histories),
            *(caveat.worth(luck(ledger)) for caveat in overlap_caveats(ledger.trades)),
            *self.findings.caveats(),
            *plan_caveats(self._journal.plan, self.histories, len(ledger.equity)),
        ]
        ready = ready_day(self.strategy, first_day)
        if ready:
            is_idle = ledger.equity["date"] < pd.Timestamp(to_date(ready))
            caveats.append(Concern.LATE_START.of(date=to_date(ready)).touching(is_idle.mean()))
        caveats += flag_caveats(self.flagged_fills, self._journal.quotes, ledger)
        caveats += benchmark_caveats(self._whole_benchmark, self.benchmark, is_named=self.named_benchmark is not None)
        return caveats

    @cached_property
    def notes(self) -> Notes:
        """All the caveats, weighed against the gain."""
        return weigh([*self.assumptions, *self.findings.unaudited_caveats()], gain_of(self.ledger))

    @property
    def caveats(self) -> list[str]:
        """All the caveats in words, with the weightiest first."""
        return list(self.notes)

    @cached_property
    def _whole_benchmark(self) -> pd.Series | None:
        """The worth by date of the benchmark that was named, or else of the first feed's shares."""
        if self.named_benchmark is not None:
            return self.named_benchmark
        if self.histories:
            return held_from(self.histories[0], self.account.settings.estimate_dividends)
        return None

    @cached_property
    def benchmark(self) -> pd.Series | None:
        """The growth of a dollar in the benchmark over the run's days, if it covers them."""
        return over(self._whole_benchmark, self.ledger.equity["date"])

    @property
    def benchmark_figures(self) -> dict[str, Any]:
        """The benchmark's name and return, as a summary has them."""
        if self.benchmark is None:
            return {"benchmark": None, "benchmark_return": None}
        return {"benchmark": self.benchmark.name, "benchmark_return": self.benchmark.iloc[-1] - 1}

    @cached_property
    def _flag_counts(self) -> dict[str, dict[str, int]]:
        """For each cleaned symbol, how many quotes broke each rule.

        Counting them values every day, which a worker may be sharing. So a report asks for this first.
        """
        cleaned = [history for history in self.histories if history.underlying.clean]
        return {history.symbol: history.flag_counts(self._last_day) for history in cleaned}

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        flag_counts = self._flag_counts
        skips = self.findings.skips()
        extras = {
            "forward": {history.symbol: forward_used(history, self._last_day) for history in self.histories},
            **self.benchmark_figures,
            "by_symbol": self.ledger.by_symbol,
            **self._by_strategy,
            "breakdown": self._breakdowns,
            "rules": rule_totals(self._journal),
            "scenarios": self._scenarios,
            "skipped_days": len(skips),
            "skipped": [{"date": to_date(skip.day), "reason": skip.reason} for skip in skips],
            "flagged_quotes": flag_counts,
            "reading": dict(self.market.log.counts) if self.market else {},
            **self.notes.stored(),
        }
        return plain_data({"format": FORMAT} | self.ledger.summary | extras)

    @cached_property
    def _strategy_days(self) -> StrategyDays | None:
        return StrategyDays(self.ledger, self._journal, self.histories) if self._journal.sleeves else None

    @property
    def strategy_days(self) -> pd.DataFrame:
        """A row for each strategy of a portfolio and each day. Any other run has none."""
        return self._strategy_days.table if self._strategy_days else no_strategy_days()

    @cached_property
    def _by_strategy(self) -> dict[str, Any]:
        """The keys that a portfolio adds to a summary."""
        if self._strategy_days is None:
            return {}
        return PortfolioFigures(self._strategy_days, self.ledger, self._journal).summary()

    def _report(self) -> Report:
        """What the run's report.html is made from, apart from its log of trades."""
        return Report(
            title=self.title,
            ledger=self.ledger,
            findings=self.findings,
            histories=self.histories,
            summary=self.summary,
            notes=self.notes,
            breakdowns=self._breakdowns,
            benchmark=self.benchmark,
            settings=self.spec.used if self.spec else self.findings.settings | dict(self.account.settings),
            last_day=self._last_day,
            strategy_days=self.strategy_days,
        )

    def table(self, name: str) -> pd.DataFrame:
        """The table that is saved under that name. It is worked out only when it is asked for."""
        if name not in _TABLES:
            return self.findings.tables()[name]
        table = _TABLES[name](self)
        trips = table.columns.intersection(["trip", "round_trip"])
        return self.ledger.with_strategy(table, trips[0]) if len(trips) else table

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables that are saved, by the names of their files."""
        tables = self.findings.tables() | {name: self.table(name) for name in _TABLES}
        if self._strategy_days:
            tables["strategy_days"] = self.strategy_days
        return tables

    @cached_property
    def _scenarios(self) -> dict[str, dict[str, Any]]:
        return of_a_run(self._journal, self.histories, self.gains)

    @property
    def _on_a_dollar(self) -> np.ndarray:
        """What a dollar would have earned in the night before each day."""
        return self.ledger.overnight(pd.Series(1.0, self.ledger.equity.index))

    @property
    def tearsheet(self) -> Tearsheet:
        daily = self.ledger.daily
        summary = self.ledger.summary | {"scenarios": self._scenarios} | self._by_strategy
        tested = what_was_tested(as_data(self.settings))
        return Tearsheet(
            self.title,
            daily,
            self.benchmark,
            self._on_a_dollar,
            summary,
            self.ledger.trades,
            tested=tested,
            strategy_days=self.strategy_days,
        )

    def as_saved(self) -> SavedRun:
        """All that it found, without the Cerebro, the market or any of the user's code."""
        return SavedRun(
            summary=self.summary,
            tables=self._tables(),
            benchmark=self.benchmark,
            settings=as_data(self._settings_to_store),
            inputs=self.inputs,
            title=self.title,
            page=self._report().page(trade_log_json(self.stories)),
            on_a_dollar=self._on_a_dollar,
        )

    def save(self, out: Target, helper: Background | None = None, opening: Page | None = None) -> Path:
        """Write the run's folder, and return the path of its report, which may follow an ``opening``.

        A ``helper`` that has started works out the tearsheet's statistics and a long log meanwhile.
        """
        with results_folder(self.spec, out) as folder:
            _ = self._flag_counts  # before the helper turns from valuing days to drawing
            tearsheet = self.tearsheet
            measured = helper.next_up(tearsheet.measure) if helper else tearsheet.measure
            log: Callable[[], dict[str, str]] = partial(trade_log_json, self.stories)
            if helper and len(self.stories.days) > _MANY_TRADE_DAYS:
                log = helper.later(log)
            write_data(folder, place_of(out), self.summary, self._tables(), tearsheet, self._settings_to_store)
            tearsheet.write(folder / "tearsheet.html", self.notes, measured())
            page = self._report().page(log())
            if opening:
                opening.append(page)
                page = opening
            page.write(folder / "report.html")
        return place_of(out) / "report.html"
