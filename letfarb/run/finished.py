"""A finished run as jobs see it: its ledger, caveats and summary, and the folder that it is saved as."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import backtrader as bt
import pandas as pd

from letfarb.background import Background
from letfarb.broker.broker import finished_account
from letfarb.broker.journal import Listing
from letfarb.market.dates import to_date, to_dates, to_day
from letfarb.market.history import History
from letfarb.output import Target, place_of, plain_data, write_json
from letfarb.privacy import without_folders
from letfarb.readers.market import Market, title_of
from letfarb.readers.side_files.benchmark import held_from
from letfarb.reports.caveats import account_caveats
from letfarb.reports.csv import write_csv
from letfarb.reports.data_caveats import data_caveats, forward_used, gap_caveats
from letfarb.reports.folder import staged_folder
from letfarb.reports.pages.backtest import add_breakdowns, add_records, add_scenarios, result_page
from letfarb.reports.pages.page import Page
from letfarb.reports.scenarios import of_a_run
from letfarb.reports.stakes import EVERYTHING, a_day, luck, ranked, worth
from letfarb.reports.tearsheet import Tearsheet
from letfarb.reports.trades.breakdown import breakdowns, overlap_caveats
from letfarb.reports.trades.entries import conditions
from letfarb.run.benchmark import over
from letfarb.run.engine import histories_of, ledger_of
from letfarb.run.specification import Specification
from letfarb.run.warmup import ready_day
from letfarb.strategies.findings import RowCount, findings_of
from letfarb.words import counted

FORMAT = 1
_POSITIONS = ["date", *Listing._fields, "quantity", "mark", "by_model", "value", "marked_by", "opened", "open_price"]


def market_warnings(histories: Sequence[History], spec: Specification | None) -> list[str]:
    notes = [without_folders(note) for history in histories for note in history.warnings]
    return [*(spec.changed_files() if spec else []), *notes]


class Run:
    """``spec`` and ``market`` are None for a Cerebro that the user wired."""

    def __init__(self, strategy: bt.Strategy, spec: Specification | None = None, market: Market | None = None) -> None:
        self.strategy, self.spec, self.market = strategy, spec, market
        self.ledger, self.findings = ledger_of(strategy), findings_of(strategy)
        self.account = finished_account(strategy)
        self.histories = histories_of(strategy)

    @property
    def title(self) -> str:
        return f"{self.findings.name} on {title_of(self.histories)}"

    @property
    def positions(self) -> pd.DataFrame:
        return self.ledger.positions(_POSITIONS)

    @cached_property
    def fills(self) -> pd.DataFrame:
        """With ``flag``: the cleaning rule that the quote broke, whether or not cleaning was on."""
        flags = [quote.flag if quote else "" for quote in self.account.books.journal.quotes]
        return self.ledger.fills.assign(flag=pd.Series(flags, dtype=str))

    @cached_property
    def trades(self) -> pd.DataFrame:
        journal, trades = self.account.books.journal, self.ledger.trades
        return trades.join(conditions(journal, trades["pnl"], self.histories, self.findings.rank_days))

    @cached_property
    def _breakdowns(self) -> dict[str, pd.DataFrame]:
        return breakdowns(self.trades)

    @cached_property
    def _assumptions(self) -> list[str]:
        ledger, last = self.ledger, self.account.books.today
        first, skipped = to_day(ledger.summary["start"]), len(self.findings.skips())
        idle = [] if len(ledger.fills) else [self.findings.why_idle()]
        notes = [
            *(worth(EVERYTHING, note) for note in [*filter(None, idle), *market_warnings(self.histories, self.spec)]),
            *data_caveats(self.histories, last, a_day(ledger)),
            *gap_caveats(self.histories, first, last, a_day(ledger)),
            *account_caveats(ledger, self.account.settings, self.histories),
            *(worth(luck(ledger), note) for note in overlap_caveats(ledger.trades)),
            *(worth(a_day(ledger) * skipped**0.5, note) for note in self.findings.caveats()),
        ]
        if ready := ready_day(self.strategy, first):
            notes.append(
                f"Trading could begin only on {to_date(ready)}: the indicators need the days before it, and the data "
                "has too few before the run. Those idle days count in the figures."
            )
        if len(flagged := self.fills[self.fills["flag"] != ""]):
            fills, gains = counted(len(ledger.option_trades), "option fill"), ledger.trips.set_index("trip")["pnl"]
            note = f"{len(flagged):,} of {fills} were on quotes that look faulty. A backtest's fills.csv flags each."
            notes.append(worth(gains[flagged["trip"].unique()].abs().sum(), note))
        if self._held is not None and self.benchmark is None:
            notes.append(
                f"The benchmark is left out: the closes of {self._held.name} do not cover the run's first and last day."
            )
        return notes

    @property
    def assumptions(self) -> list[str]:
        """The caveats that an audit repeats."""
        return ranked(self._assumptions)

    @property
    def caveats(self) -> list[str]:
        """Those that could move the most dollars come first."""
        gain = self.ledger.trips["pnl"].abs().sum()
        return ranked([*self._assumptions, *(worth(gain, note) for note in self.findings.unaudited_caveats())])

    @cached_property
    def _held(self) -> pd.Series | None:
        """The benchmark that was named, or else the first feed."""
        named = self.market.benchmark if self.market else None
        if named is None and self.histories:
            return held_from(self.histories[0], self.account.settings.estimate_dividends)
        return named

    @cached_property
    def benchmark(self) -> pd.Series | None:
        return over(self._held, self.ledger.equity["date"])

    @property
    def benchmark_figures(self) -> dict[str, Any]:
        if self.benchmark is None:
            return {"benchmark": None, "benchmark_return": None}
        return {"benchmark": self.benchmark.name, "benchmark_return": self.benchmark.iloc[-1] - 1}

    def _spots(self) -> dict[str, pd.Series]:
        """Of what was traded, or else of the first feed."""
        traded, dates = set(self.ledger.fills["symbol"]), self.ledger.equity["date"]
        shown = [history for history in self.histories if history.symbol in traded] or self.histories[:1]
        return {h.symbol: pd.Series(h.spots, to_dates(h.days)).loc[dates.iloc[0] : dates.iloc[-1]] for h in shown}

    @cached_property
    def _flagged(self) -> dict[str, dict[str, int]]:
        """Counting these values every day, which a worker may be sharing. So a report does it first."""
        return {h.symbol: h.flag_counts(self.account.books.today) for h in self.histories if h.underlying.clean}

    @cached_property
    def summary(self) -> dict[str, Any]:
        flagged, skips, last = self._flagged, self.findings.skips(), self.account.books.today
        extras = {
            "forward": {history.symbol: forward_used(history, last) for history in self.histories},
            **self.benchmark_figures,
            "by_symbol": self.ledger.by_symbol,
            "breakdown": self._breakdowns,
            "scenarios": of_a_run(
                self.account.books.journal, self.histories, self.ledger.trading.set_index("date")["pnl"]
            ),
            "skipped_days": len(skips),
            "skipped": [{"date": to_date(skip.day), "reason": skip.reason} for skip in skips],
            "flagged_quotes": flagged,
            "reading": dict(self.market.log.counts) if self.market else {},
            "caveats": self.caveats,
        }
        return plain_data({"format": FORMAT} | self.ledger.summary | extras)

    def _row_counts(self) -> pd.DataFrame:
        counts = [RowCount("", what, rows) for what, rows in self.summary["reading"].items()]
        for history in self.histories:
            counts.append(RowCount(history.symbol, f"quotes read, {history.span()}", history.rows))
            flagged = self.summary["flagged_quotes"].get(history.symbol, {})
            counts += [RowCount(history.symbol, f"flagged: {reason}", rows) for reason, rows in flagged.items()]
        return pd.DataFrame(counts + self.findings.row_counts())

    def _funds(self) -> pd.DataFrame:
        rows = []
        for underlying in (history.underlying for history in self.histories):
            fund, forward = underlying.fund_on(self.account.books.today), self.summary["forward"][underlying.symbol]
            assumed = {"fee": fund.fee, "yield without listed dividends": fund.dividend_yield}
            rows.append(
                {"symbol": underlying.symbol, "leverage": fund.leverage, "forwards": forward}
                | (assumed if forward == "assumed" else {})
                | {"actions": len(underlying.actions), "rates": underlying.rates.name}
            )
        return pd.DataFrame(rows)

    def _page(self) -> Page:
        page = result_page(self.title, self.ledger, self.caveats, self.benchmark, self._spots())
        add_breakdowns(page, self._breakdowns, self.findings.rank_days)
        add_scenarios(page, self.summary["scenarios"])
        self.findings.draw(page)
        if len(signals := self.findings.tables()["signals"]):
            page.section(
                "Smile explorer",
                "Step through the days. A pick far from its own neighbours is more likely a bad quote than a bargain.",
            )
            page.explorer(signals)
        tables = {
            "The data": self._row_counts(),
            "Days without a forecast": pd.DataFrame(self.summary["skipped"]),
            "Funds": self._funds(),
        }
        settings = self.spec.used if self.spec else self.findings.settings | dict(self.account.settings)
        add_records(page, self.ledger, tables, settings)
        return page

    def _tables(self) -> dict[str, pd.DataFrame]:
        return self.findings.tables() | {
            "daily": self.ledger.daily,
            "fills": self.fills,
            "trades": self.trades,
            "positions": self.positions,
            "cash_flows": self.ledger.flows,
            "events": self.ledger.events,
        }

    def save(self, out: Target, helper: Background | None = None, opening: Page | None = None) -> Path:
        """A ``helper`` that has started draws the tearsheet meanwhile. The report may follow an ``opening``."""
        with self.spec.folder(out) if self.spec else staged_folder(out) as folder:
            _ = self._flagged
            daily = self.ledger.financed
            on_a_dollar = self.ledger.overnight(pd.Series(1.0, daily.index))
            tearsheet = Tearsheet(daily.assign(on_a_dollar=on_a_dollar), self.benchmark)
            drawn = helper.next_up(tearsheet.draw) if helper else tearsheet.draw
            for name, table in self._tables().items():
                write_csv(table, folder / f"{name}.csv")
            write_json(self.summary, folder / "summary.json")
            page = self._page()
            if opening:
                opening.append(page)
            (opening or page).write(folder / "report.html")
            tearsheet.write(drawn(), self.title, folder / "tearsheet.html", self.summary["caveats"])
        return place_of(out) / "report.html"
