"""The tearsheet: an account's returns, risk, exposure and trades, as far as its sample can support them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from letfarb.market.calendar import TRADING_DAYS, periods_a_year
from letfarb.output import plain_data
from letfarb.privacy import shown
from letfarb.reports.pages.page import Tile, readable_notes, render
from letfarb.reports.percents import readable_percent
from letfarb.reports.portfolio.pages import for_a_tearsheet
from letfarb.reports.sheet import positions
from letfarb.reports.sheet.cells import as_fine_ratio, as_percent, as_ratio
from letfarb.reports.sheet.returns import Performance, returns_in
from letfarb.reports.sheet.sample import Need, Sample
from letfarb.reports.sheet.statistics import Statistics, measure
from letfarb.settings import AccountSettings, Settings, StrategySettings
from letfarb.strategies.param_paths import own_settings_of
from letfarb.words import counted, money, percent

NAME = "tearsheet.html"
_LONGEST_SETTING = 200  # characters
_MOST_REPEATED = 0.25  # of a benchmark's closes: with more, they are too sparse to be set beside each day's return


class Lead(NamedTuple):
    """What a tearsheet says before any figure, such as an audit's verdict. Its ``tone`` is "good", "bad" or empty."""

    heading: str
    text: str
    tone: str = ""


def _in_words(chosen: Mapping[str, Any]) -> str:
    """Settings as "days=45, delta=0.2", without any secrets."""
    return ", ".join(f"{name}={value}"[:_LONGEST_SETTING] for name, value in plain_data(shown(chosen)).items())


def _strategy_in_words(entry: Mapping[str, Any]) -> str:
    """A sentence on one of a portfolio's strategies. Its allocation is left to the table."""
    own = own_settings_of(entry)
    details = _in_words(own | entry.get("params", {}))
    what = f"'{entry['name']}' is {str(entry['strategy']).rpartition(':')[2]}"
    return f"{what} ({details})." if details else f"{what}."


def what_was_tested(settings: Mapping[str, Any]) -> str:
    """A sentence with a result's parameters, and its unusual model, trading and account settings."""
    if not settings:
        return ""
    preset = settings.get("preset", "default")
    usual = dict(Settings.of({"preset": preset}))
    names = [*StrategySettings.model_fields, *AccountSettings.model_fields]
    chosen = {} if preset == "default" else {"preset": preset}
    if isinstance(settings.get("params"), Mapping):
        chosen |= settings["params"]
    chosen |= {name: settings[name] for name in names if settings.get(name, usual[name]) != usual[name]}
    each = list(map(_strategy_in_words, settings.get("strategies", ())))
    if chosen:
        return " ".join([*each, f"With {_in_words(chosen)}, and otherwise the defaults."])
    if each:
        return " ".join([*each, "All else has its default."])
    return "All parameters and settings have their defaults."


def _bought_and_held(benchmark: pd.Series, daily: pd.DataFrame, on_a_dollar: np.ndarray | float) -> pd.DataFrame:
    """The daily figures of an account that put the same starting equity into the benchmark."""
    first_equity = (daily["equity"] - daily["pnl"]).iloc[0]
    worth = pd.Series(first_equity * benchmark.to_numpy(), daily.index)
    financing = worth.shift(fill_value=0.0) * on_a_dollar
    return daily[["date"]].assign(equity=worth, pnl=worth.diff().fillna(0), financing=financing)


@dataclass(frozen=True)
class Tearsheet:
    """All that a tearsheet is made from.

    Attributes
    ----------
    daily
        A table with ``date``, ``equity`` and ``pnl``, and whatever other columns of daily.csv are known. Flat days
        count, or yearly figures would be inflated.
    benchmark
        The growth of a dollar over the same days.
    on_a_dollar
        What a dollar would have earned in the night before each day, by which the benchmark is financed too.
    summary, trades
        As much of summary.json as is known, and the table of trades if it is.
    kind
        What the page is a tearsheet of.
    tested
        A sentence on the run's parameters and settings, if they are known.
    is_beyond_cash
        Whether the gains in ``daily`` are already without interest and after financing.
    strategy_days
        The table of that name, which a portfolio's charts are drawn from.
    """

    title: str
    daily: pd.DataFrame
    benchmark: pd.Series | None = None
    on_a_dollar: np.ndarray | float = 0.0
    summary: Mapping[str, Any] = field(default_factory=dict)
    trades: pd.DataFrame | None = None
    kind: str = "a backtest"
    lead: Lead | None = None
    is_beyond_cash: bool = False
    tested: str = ""
    strategy_days: pd.DataFrame | None = None

    @property
    def _accounts(self) -> dict[str, pd.DataFrame]:
        """The strategy's account by its name on the page, and then the benchmark's if it can be compared."""
        accounts = {"Portfolio" if "by_strategy" in self.summary else "Strategy": self.daily}
        benchmark = self.benchmark
        if benchmark is not None and (benchmark.diff() == 0).mean() <= _MOST_REPEATED:
            accounts[f"{benchmark.name}, held"] = _bought_and_held(benchmark, self.daily, self.on_a_dollar)
        return accounts

    @property
    def measure(self) -> Callable[[], Statistics]:
        """The part that needs quantstats, which is slow to import. Another process can call it."""
        dates = self.daily["date"]
        a_year = periods_a_year(dates)
        window = None
        if Sample(dates).has(Need.A_YEAR_OF_RETURNS):
            window = max(round(a_year / 2), 2)
        return partial(measure, list(map(returns_in, self._accounts.values())), a_year, window)

    def _return_tiles(self, performance: Performance, sample: Sample) -> list[Tile]:
        found = performance.figures[0]
        growth = f"{readable_percent(found['growth'])} in all"
        if sample.has(Need.A_YEAR) and "cagr" in found:
            growth += f"\n{as_percent(found['cagr'])} a year"
        tiles = [("Net gain", money(found["gain"]), growth)]
        if sample.has(Need.SOME_RETURNS) and "sharpe" in found:
            tiles.append(("Sharpe ratio", as_ratio(found["sharpe"]), f"95% interval\n{performance.sharpe_range()}"))
        deepest = f"largest in dollars\n{money(found['dollar_drawdown'])}"
        tiles.append(("Max drawdown", as_percent(found["drawdown"]), deepest))
        tail = f"of {counted(len(self.daily), 'day')} with data"
        if sample.has(Need.A_TAIL):
            tail = f"mean of worst 5%\n{as_percent(found['mean_of_the_tail'])}"
        tiles.append(("Worst day", as_percent(found["worst_day"]), tail))
        if sample.has(Need.MORE_RETURNS) and "beta" in found:
            tiles.append(("Beta", as_fine_ratio(found["beta"]), f"correlation\n{as_ratio(found['correlation'])}"))
        return tiles

    def _ledger_tiles(self) -> list[Tile]:
        summary = self.summary
        tiles = []
        if summary.get("peak_margin"):
            earned = f"return on it\n{percent(summary.get('return_on_margin'), 2)}"
            tiles.append(("Peak margin", money(summary["peak_margin"]), earned))
        return tiles

    def _note_missing_benchmark(self, sample: Sample) -> None:
        reason = "no closes for these days"
        if self.benchmark is not None:
            growth = readable_percent(self.benchmark.iloc[-1] - 1)
            reason = f"{self.benchmark.name} returned {growth}, but has no new close on too many days"
        sample.leave_out("the benchmark, beta, alpha and correlation", reason)

    def _of_returns(self, statistics: Statistics, sample: Sample) -> dict[str, Any]:
        """The template's values that come from the returns."""
        accounts = self._accounts
        performance = Performance(list(accounts), list(accounts.values()), statistics, sample)
        has_benchmark = len(accounts) > 1
        if not has_benchmark:
            self._note_missing_benchmark(sample)
        plain_sharpe = performance.figures[0].get("plain_sharpe")
        return {
            "tiles": self._return_tiles(performance, sample) + self._ledger_tiles(),
            "growth": performance.growth(),
            "underwater": performance.underwater(),
            "return_and_risk": performance.return_and_risk(),
            "relation": performance.relation() if has_benchmark else None,
            "drawdowns": performance.drawdowns(),
            "distribution": performance.distribution(),
            "rolling": performance.rolling(),
            "months": performance.months(),
            "plain_sharpe": None if plain_sharpe is None else as_ratio(plain_sharpe),
            "ruined": performance.figures[0]["worst_day"] <= -1,
        }

    def _of_positions(self, sample: Sample) -> dict[str, Any]:
        """The template's values that come from the ledger."""
        if self.summary.get("fills") == 0:
            sample.leave_out("margin, greeks, stress and trades", "nothing was traded")
            return {"exposures": [], "stress": [], "trade_tables": []}
        closed = None if self.trades is None else positions.closed_among(self.trades)
        return {
            "exposures": positions.exposures(self.daily, sample),
            "sources": positions.sources(self.daily, self.summary, sample),
            "stress": positions.stress(self.summary, sample),
            "trade_tables": positions.trade_tables(self.summary, closed),
            "trade_distribution": positions.trade_distribution(closed, sample),
        }

    def write(self, path: Path, caveats: Sequence[str] = (), statistics: Statistics | None = None) -> None:
        """Write the page. ``statistics`` is what `measure` returned, if it has been called elsewhere."""
        daily = self.daily
        dates = daily["date"]
        sample = Sample(dates)
        parts = self._of_returns(statistics or self.measure(), sample) | self._of_positions(sample)
        parts |= for_a_tearsheet(self.summary, self.strategy_days, daily)
        a_year = periods_a_year(dates)
        render(
            NAME,
            path,
            title=self.title,
            kind=self.kind,
            tested=self.tested,
            lead=self.lead,
            caveats=readable_notes(caveats),
            period=f"{dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}, {counted(sample.sessions, 'trading day')}",
            cash=money(daily["equity"].iloc[0] - daily["pnl"].iloc[0]),
            a_year=f"{a_year:.4g}",
            has_gaps=a_year != TRADING_DAYS,
            interest="interest" in daily and daily["interest"].any(),
            is_beyond_cash=self.is_beyond_cash,
            has_sharpe=sample.has(Need.SOME_RETURNS),
            has_tail=sample.has(Need.A_TAIL),
            has_year=sample.has(Need.A_YEAR),
            left_out=sample.left_out,
            **parts,
        )
