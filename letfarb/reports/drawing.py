"""quantstats' part of a tearsheet. A worker may do it, and so this imports nothing else of letfarb."""

import contextlib
import io
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import pandas as pd


class Returns(NamedTuple):
    """An account's daily returns: the ``whole`` of them, and those ``earned`` beyond what cash would have."""

    whole: pd.Series
    earned: pd.Series


class Drawn(NamedTuple):
    """Figures for each of the accounts, and charts as SVG."""

    figures: list[dict[str, float]]
    charts: list[str]


@contextlib.contextmanager
def _quantstats() -> Iterator[ModuleType]:
    """Import quantstats, and keep it from warning and from restyling the user's matplotlib."""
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
    """Import quantstats ahead of need, which takes longer than drawing a tearsheet does."""
    with _quantstats():
        pass


def _from_the_eve(returns: pd.Series) -> pd.Series:
    """The returns, after a tiny loss on the day before and with none below -100%.

    Otherwise quantstats would miss a drawdown that starts on the first day, and take large returns for prices.
    """
    eve = pd.Series([-1e-12], [returns.index[0] - pd.offsets.BDay()], name=returns.name)
    return pd.concat([eve, returns.clip(lower=-1)])


def _figures(stats: ModuleType, returns: Returns, a_year: float) -> dict[str, float]:
    """Those of quantstats' figures that these returns are enough for."""
    whole, earned = returns
    found = {"drawdown": stats.max_drawdown(_from_the_eve(whole)), "growth": stats.comp(whole)}
    if len(whole) > 1 and whole.any():
        found["volatility"] = stats.volatility(whole, periods=a_year, prepare_returns=False)
    if len(earned) > 1 and -1 < earned.min() < 0:
        found["sortino"] = stats.sortino(earned, periods=a_year)
    return found


def _svg(plot: Callable[..., Any], returns: pd.Series, **options: Any) -> str:
    """One of quantstats' charts as SVG. Its labels are redone, as it rounds to whole percents and months."""
    from matplotlib import dates, pyplot, ticker

    figure = plot(returns, show=False, figsize=(6, 3.4), subtitle=False, ylabel="", **options)
    axes = figure.axes[0]
    locator = dates.AutoDateLocator(minticks=2, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{round(100 * value, 6) + 0:,.5g}%"))
    pyplot.setp(axes.get_xticklabels(), rotation=0, ha="center")
    # The margins are fixed and fit any labels, since measuring those means drawing it all twice.
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.13, right=0.97, bottom=0.13, top=0.86)
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    pyplot.close(figure)
    return "<svg" + text.getvalue().partition("<svg")[2]


def _charts(plots: ModuleType, accounts: Sequence[Returns], a_year: float, rolling: bool) -> list[str]:
    """The tearsheet's charts. An account that never moved has none."""
    if not accounts[0].whole.any():
        return []
    whole, *benchmark = (_from_the_eve(returns.whole) for returns in accounts)
    charts = [_svg(plots.returns, whole), _svg(plots.drawdown, whole)]
    charts += [_svg(plots.returns, whole, benchmark=held.rename("Benchmark")) for held in benchmark]
    if rolling:
        charts.append(_svg(plots.rolling_volatility, whole, period=round(a_year / 2), periods_per_year=a_year))
    return charts


def draw(accounts: Sequence[Returns], a_year: float, rolling: bool) -> Drawn:
    """The figures and charts of the strategy, and of a benchmark if one follows. ``a_year`` is the rows in a year."""
    with _quantstats() as quantstats:
        figures = [_figures(quantstats.stats, returns, a_year) for returns in accounts]
        return Drawn(figures, _charts(quantstats.plots, accounts, a_year, rolling))
