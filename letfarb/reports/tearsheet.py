"""The tearsheet: those of quantstats' figures and charts that the sample can support, under the run's caveats."""

import contextlib
import io
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from letfarb.reports.ledger import TRADING_DAYS, drawdown, returns_of, yearly_sharpe
from letfarb.reports.pages.page import render
from letfarb.words import counted, money, percent

_QUARTER, _HALF_YEAR = TRADING_DAYS // 4, TRADING_DAYS // 2


@contextlib.contextmanager
def _quantstats() -> Iterator[Any]:
    """Quiet, and without restyling the user's matplotlib as importing it does."""
    import matplotlib

    fonts = logging.getLogger("matplotlib.font_manager")
    level = fonts.level
    fonts.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), matplotlib.rc_context():
            warnings.simplefilter("ignore")
            import quantstats

            yield quantstats
    finally:
        fonts.setLevel(level)


def load_libraries() -> None:
    """They take longer to import than a tearsheet does to draw."""
    with _quantstats():
        pass


def _from_the_eve(returns: pd.Series) -> pd.Series:
    """Or quantstats would miss a drawdown that starts on the first day, and take large returns for prices."""
    eve = pd.Series([-1e-12], [returns.index[0] - pd.offsets.BDay()], name=returns.name)
    return pd.concat([eve, returns.clip(lower=-1)])


def _metrics(stats: Any, daily: pd.DataFrame) -> dict[str, str]:
    """The gain, Sharpe ratio and drawdown in dollars are the ledger's, so that they are the report's."""
    gains, returns = daily["pnl"], returns_of(daily)
    whole = _from_the_eve(returns)
    found = {
        "Net Gain": money(gains.sum()),
        "Cumulative Return": percent(gains.sum() / (daily["equity"] - gains).iloc[0], 2),
        "Sharpe": f"{yearly_sharpe(gains):z.2f}",
        "Max Drawdown": percent(round(stats.max_drawdown(whole), 9) + 0.0, 2),
        "Largest Drawdown in Dollars": money(-drawdown(gains).min()),
        "Best Day": percent(returns.max(), 2),
        "Worst Day": percent(returns.min(), 2),
    }
    if len(daily) >= _QUARTER and returns.any():
        months = whole.resample("ME").apply(stats.comp)
        found["Volatility (ann.)"] = percent(stats.volatility(returns, prepare_returns=False), 2)
        found |= {"Best Month": percent(months.max(), 2), "Worst Month": percent(months.min(), 2)}
    if len(daily) >= TRADING_DAYS and returns.any() and returns.min() > -1:
        found["Return a Year"] = percent((1 + stats.comp(returns)) ** (TRADING_DAYS / len(daily)) - 1, 2)
        found["Sortino"] = f"{stats.sortino(returns):z.2f}" if returns.min() < 0 else "n/a"
        found["Worst 5% of Days, Mean"] = percent(returns.nsmallest(len(daily) // 20).mean(), 2)
    return found


def _svg(plot: Callable[..., Any], returns: pd.Series, *, dated: bool = True, **options: Any) -> str:
    """With labels that differ: quantstats rounds to whole percents and months."""
    from matplotlib import dates, pyplot, ticker

    figure, text = plot(returns, show=False, **{"figsize": (6, 3.4)} | options), io.StringIO()
    if dated:
        axes, locator = figure.axes[0], dates.AutoDateLocator(minticks=2, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{round(100 * value, 6) + 0:,.5g}%"))
        pyplot.setp(axes.get_xticklabels(), rotation=0, ha="center")
    figure.savefig(
        text, format="svg", bbox_inches="tight", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
    )
    pyplot.close(figure)
    return "<svg" + text.getvalue().partition("<svg")[2]


def _charts(plots: Any, returns: pd.Series, benchmark: pd.Series | None) -> list[str]:
    if not returns.any():
        return []
    whole = _from_the_eve(returns)
    plain: dict[str, Any] = {"subtitle": False, "ylabel": ""}
    charts = [_svg(plots.returns, whole, **plain), _svg(plots.drawdown, whole, **plain)]
    if benchmark is not None:
        charts.append(_svg(plots.returns, whole, benchmark=_from_the_eve(benchmark).rename("Benchmark"), **plain))
    if len(returns) >= _HALF_YEAR:
        size = 7, 1.8 + 0.35 * whole.index.year.nunique()
        charts.append(_svg(plots.monthly_heatmap, whole, dated=False, figsize=size, ylabel=""))
    if len(returns) >= TRADING_DAYS:
        charts.append(_svg(plots.rolling_volatility, whole, **plain))
    return charts


def write_tearsheet(
    daily: pd.DataFrame, title: str, path: Path, caveats: Sequence[str] = (), benchmark: pd.Series | None = None
) -> None:
    """From a table with ``date``, ``equity`` and ``pnl``. Flat days count, or yearly figures would be inflated.

    ``benchmark`` is the growth of a dollar over the same days.
    """
    accounts = {"Strategy": daily}
    if benchmark is not None:
        cash = (daily["equity"] - daily["pnl"]).iloc[0]
        worth = pd.Series(cash * benchmark.to_numpy(), daily.index)
        accounts[f"{benchmark.name}, held"] = daily[["date"]].assign(equity=worth, pnl=worth.diff().fillna(0.0))
    returns, *others = map(returns_of, accounts.values())
    with _quantstats() as quantstats:
        columns = {name: _metrics(quantstats.stats, account) for name, account in accounts.items()}
        charts = _charts(quantstats.plots, returns, others[0] if others else None)
    rows = {name: [column.get(name, "") for column in columns.values()] for name in columns["Strategy"]}
    period = f"{returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}, {counted(len(daily), 'trading day')}"
    short = len(daily) < TRADING_DAYS
    render(
        "tearsheet.html",
        path,
        title=title,
        period=period,
        short=short,
        ruined=returns.min() <= -1,
        caveats=caveats,
        columns=columns,
        rows=rows,
        charts=charts,
    )
