"""The paper's robustness check: the strategy rerun, refits included, on block resamples of whole days."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.keywords import Keywords
from letfarb.market.dates import to_days
from letfarb.models.compiled import Ints
from letfarb.models.inference.significance import block_sample
from letfarb.output import Target, plain_data, write_json
from letfarb.progress import Progress, quiet
from letfarb.reports.csv import write_csv
from letfarb.reports.pages.page import Page
from letfarb.reports.pages.paper import STABILITY_ONLY, add_fan
from letfarb.run.engine import Setup, ledger_of
from letfarb.run.prepare import prepare_forecasts
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files
from letfarb.run.workers.pool import Map, Task, WorkerLost, workers
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.driver import forecaster_of, launch_on
from letfarb.strategies.arbitrage.forecast import Forecaster, decision_limits
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.arbitrage.strategy import Replay, SmileArbitrage
from letfarb.strategies.findings import Skip
from letfarb.words import money, percent

FORMAT = 1
_DRAWS_A_TASK = 5
Picks = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Bootstrap:
    """What `bootstrap` found.

    Attributes
    ----------
    summary
        The content of bootstrap.json.
    fan
        Percentiles of the cumulative gain, by period.
    gains
        A row for each draw, and a column for each period.

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=40, mispricing=0.02)
    >>> found = letfarb.bootstrap(chain, draws=3, window=30, factors=2)
    >>> len(found.gains)
    3
    """

    summary: dict[str, Any]
    fan: pd.DataFrame
    gains: np.ndarray


@dataclass(frozen=True)
class _Sample:
    forecaster: Forecaster
    settings: Settings
    days: Ints  # those that can be drawn: each has the real days after it that a trade needs
    last: int
    block: int


def _decide(sample: _Sample, draws: range) -> list[list[tuple[int, Picks | None]]]:
    """For each draw and period, the real day traded and its picks, or None without a forecast."""
    settings, fitted, out = sample.settings, sample.forecaster.model.days_fitted, []
    signals = Signals(sample.forecaster, settings, settings)
    for draw in draws:
        rng = np.random.default_rng([settings.seed, draw])
        order = sample.days[block_sample(len(sample.days), sample.block, rng)].tolist()
        curves: list[Any] = []
        decisions = []
        for end in range(fitted, len(order) + 1):
            smile = sample.forecaster.forecast(order[end - fitted : end])
            signal = signals.choose(smile, curves[-settings.bias_days :])
            curves += [signals.gap_curve(smile)] if settings.bias_days else []
            decisions.append((smile.day, None if isinstance(signal, Skip) else signal.picks))
        out.append(decisions)
    return out


def _gains_by_signal_day(strategy: SmileArbitrage) -> dict[int, float]:
    trips, sessions = ledger_of(strategy).trade_gains, strategy.signals.forecaster.letf.sessions
    days = sessions[sessions.searchsorted(to_days(trips["opened"])) - strategy.settings.lag]
    return trips["pnl"].groupby(days).sum().to_dict()


def _price(sample: _Sample, picks: dict[int, Picks]) -> dict[tuple[int, Picks], float]:
    """The gain of each day's picks, opened and unwound on the real days that follow it."""
    launch = launch_on(
        [Signals(sample.forecaster, sample.settings, sample.settings)], sample.settings, (min(picks), sample.last)
    )
    strategy = Setup.of(launch, sample.settings, Replay, {"picks": picks}).run()
    gains = _gains_by_signal_day(strategy)
    return {(day, legs): gains.get(day, 0.0) for day, legs in picks.items()}


def _in_order(run: Map, function: Task, tasks: list[Any], name: str, progress: Progress) -> list[Any]:
    results = {}
    for index, result in run(function, tasks):
        if isinstance(result, WorkerLost):
            raise InputError("Workers keep dying, most likely for lack of memory. Use fewer --jobs.")
        results[index] = result
        progress(name, len(results), len(tasks))
    return [results[index] for index in range(len(tasks))]


def resample(
    strategy: SmileArbitrage,
    settings: Settings,
    draws: int,
    block: int,
    jobs: int,
    scheduler: str | None,
    progress: Progress,
) -> Bootstrap:
    """Around a finished backtest. Many draws make the same trade, and each distinct one is priced once."""
    forecaster = strategy.signals.forecaster
    first, last = forecaster.span(*decision_limits(settings))
    used = forecaster.shared[(forecaster.shared >= forecaster.window(first)[0]) & (forecaster.shared <= last)]
    days = used[: -1 - settings.lag]
    if not (draws >= 1 and 1 <= block <= len(days) and len(days) >= forecaster.model.days_fitted):
        raise InputError(
            f"A bootstrap needs 1 or more --draws, a --block of 1 to {len(days)} days, and days left after --window and"
            " --lag."
        )
    sample = _Sample(forecaster, settings, days, last, block)
    with workers(sample, jobs, scheduler) as run:
        tasks = [range(n, min(n + _DRAWS_A_TASK, draws)) for n in range(0, draws, _DRAWS_A_TASK)]
        decisions = [draw for part in _in_order(run, _decide, tasks, "Refitting", progress) for draw in part]
        layers: dict[int, dict[int, Picks]] = defaultdict(dict)
        depth: dict[int, int] = defaultdict(int)
        for day, picks in sorted({(day, picks) for draw in decisions for day, picks in draw if picks}):
            layers[depth[day]][day] = picks
            depth[day] += 1
        priced = {
            k: v for part in _in_order(run, _price, list(layers.values()), "Trading", progress) for k, v in part.items()
        }
    gains = np.array([[priced.get(decision, 0.0) for decision in draw] for draw in decisions])
    low, median, high = np.quantile(gains.cumsum(axis=1), [0.025, 0.5, 0.975], axis=0)
    real = _gains_by_signal_day(strategy)
    actual = np.cumsum([real.get(day, 0.0) for day in days[forecaster.model.days_fitted - 1 :].tolist()])
    fan = pd.DataFrame(
        {"period": np.arange(len(actual)) + 1, "low": low, "median": median, "high": high, "actual": actual}
    )
    summary = {
        "format": FORMAT,
        "draws": draws,
        "block": block,
        "periods": len(actual),
        "pnl": actual[-1],
        "pnl_low": low[-1],
        "pnl_median": median[-1],
        "pnl_high": high[-1],
        "share_positive": (gains.sum(axis=1) > 0).mean(),
        "share_skipped": np.mean([picks is None for draw in decisions for _, picks in draw]),
    }
    return Bootstrap(plain_data(summary), fan, gains)


def bootstrap(
    files: Files = None,
    *,
    out: Target | None = None,
    config: Config = None,
    draws: int = 500,
    block: int = 5,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> Bootstrap:
    """Run the arbitrage again on histories that are drawn from its own days, as the paper does.

    Parameters
    ----------
    files, out, config, progress, **settings
        As for `backtest`.
    draws, block
        The number of histories, and the days in each overlapping block that they are drawn in.
    jobs, scheduler
        As for `sweep`. They do not change the result.

    Returns
    -------
    Bootstrap

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=40, mispricing=0.02)
    >>> found = letfarb.bootstrap(chain, draws=3, window=30, factors=2)
    >>> found.summary["draws"]
    3
    """
    prepared = prepare_forecasts("bootstrap", files, out, config, settings)
    spec, market = prepared.spec, prepared.market
    forecaster_of(market, spec.settings, "bootstrap")
    if spec.settings.hold > 1 or spec.settings.keep:
        raise InputError(
            "The bootstrap unwinds every position on the real next day. Pass --hold 1 --no-keep, or use letfarb audit."
        )
    run = prepared.run()
    result = resample(run.strategy, spec.settings, draws, block, jobs, scheduler, progress)
    summary = result.summary
    summary["caveats"] = [STABILITY_ONLY, *run.caveats]
    if out is not None:
        page = Page(
            f"Bootstrap · {market.title}",
            f"{percent(summary['share_positive'], 0)} of {draws:,} resampled histories gain, "
            "but all repeat any noise in the quotes",
            f"95% of them end between {money(summary['pnl_low'])} and {money(summary['pnl_high'])}. Each draws whole "
            "days of both chains, refits the model, and unwinds every position on the real next day. Quote noise "
            "gains in all of them, though no one could trade it. Only an audit can tell whether there is an edge.",
            links={name: name for name in ("bootstrap.json", "fan.csv", "draws.csv")},
        )
        page.notes("Before you trust this", summary["caveats"])
        add_fan(page, summary, result.fan)
        page.settings(spec.used)
        with spec.folder(out) as folder:
            write_json(summary, folder / "bootstrap.json")
            write_csv(result.fan, folder / "fan.csv")
            write_csv(pd.DataFrame({"draw": range(draws), "pnl": result.gains.sum(axis=1)}), folder / "draws.csv")
            page.write(folder / "report.html")
    return result
