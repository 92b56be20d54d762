"""The paper's robustness check: the strategy rerun, refits included, on block resamples of whole days."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import InputError, Limit, check_count
from letfarb.keywords import Keywords
from letfarb.market.dates import to_days
from letfarb.models.compiled import Ints
from letfarb.models.inference.significance import block_sample
from letfarb.output import Target, plain_data, write_json
from letfarb.progress import Progress, quiet
from letfarb.reasons.weights import caveats_in, weigh
from letfarb.reports.csv import write_csv
from letfarb.reports.pages.page import Page
from letfarb.reports.pages.paper import STABILITY_ONLY, add_fan
from letfarb.run.engine import Setup, ledger_of
from letfarb.run.prepare import prepare_forecasts
from letfarb.run.results_folder import results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files
from letfarb.run.strategy_choice import Choice
from letfarb.run.workers.pool import Map, Task, WorkerLost, workers
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.driver import forecaster_of, launch_on
from letfarb.strategies.arbitrage.forecast import Forecaster, decision_limits
from letfarb.strategies.arbitrage.signal import GapCurve, Pick, Signal, Signals
from letfarb.strategies.arbitrage.strategy import SmileArbitrage
from letfarb.strategies.arbitrage.trading.routine import Rehearsal, Replay
from letfarb.strategies.findings import Skip
from letfarb.words import money, percent

FORMAT = 1
_DRAWS_A_TASK = 5
Picks = tuple[Pick, ...]
OfADay = TypeVar("OfADay")


class _Decision(NamedTuple):
    """The number of the real day that a period of a draw trades, and its picks. They are None without a forecast."""

    day: int
    picks: Picks | None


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
    """What every worker needs to make a draw. ``last`` is the number of the day on which all is closed."""

    forecaster: Forecaster
    settings: Settings
    choice: Choice
    days: Ints  # those that can be drawn: each has the real days after it that a trade needs
    last: int
    block: int


def _packed(by_day: Iterable[tuple[int, OfADay]]) -> list[dict[int, OfADay]]:
    """Pack things that each belong to a day number into the fewest runs. A run takes one on each real day."""
    runs: dict[int, dict[int, OfADay]] = defaultdict(dict)
    packed: dict[int, int] = defaultdict(int)  # by day
    for day, thing in by_day:
        runs[packed[day]][day] = thing
        packed[day] += 1
    return list(runs.values())


def _run_from(sample: _Sample, first: int, routine: partial[Any]) -> SmileArbitrage:
    """Take the strategy through the real days from that day number, by another routine than a backtest's."""
    settings = sample.settings
    strategy = sample.choice.strategy
    signals = Signals(sample.forecaster, settings, settings)
    launch = launch_on([signals], settings, (first, sample.last), is_shipped=strategy.shipped)
    return Setup.of(launch, settings, strategy.target, sample.choice.params).run(_routine=routine)


def _picks_by_day(finished: SmileArbitrage) -> dict[int, Picks]:
    return {signal.smile.day: signal.picks for signal in finished.decisions if isinstance(signal, Signal)}


def _own_picks(sample: _Sample, signals: list[Signal]) -> dict[int, Picks]:
    """What a subclass or a condition picks from each of these signals, by the signal's place in the list.

    It is asked on the real day that the signal is of, so that its feeds and indicators are that day's.
    """
    picks: dict[int, Picks] = {}
    for places in _packed((signal.smile.day, place) for place, signal in enumerate(signals)):
        given = {day: signals[place] for day, place in places.items()}
        strategy = _run_from(sample, min(given), partial(Rehearsal, given=given))
        picks |= {places[day]: own for day, own in _picks_by_day(strategy).items()}
    return picks


def _check_own_steps(sample: _Sample, finished: SmileArbitrage, first: int) -> None:
    """Refuse a subclass whose backtest, begun on that day number, did what no draw could."""
    name = sample.choice.strategy.name
    if False in finished.findings.exits.values():
        raise InputError(
            f"The bootstrap unwinds every position on the real next day, but {name}.should_close holds some longer. "
            "Leave that step out, or use letfarb audit."
        )
    made = _picks_by_day(finished)
    before_picking = {day: finished.signals.on(day) for day in made}
    given = {day: signal for day, signal in before_picking.items() if isinstance(signal, Signal)}
    if made != _picks_by_day(_run_from(sample, first, partial(Rehearsal, given=given))):
        raise InputError(
            f"A draw asks for picks with nothing held, and so asked, {name} picks otherwise than in its backtest. "
            "Have pick and next read no positions or equity, and seed whatever is random; or use letfarb audit."
        )


def _decide(sample: _Sample, draws: range) -> list[list[_Decision]]:
    """Make these draws, and return each one's decisions."""
    drawn = [_signals_of(sample, draw) for draw in draws]
    signals = [signal for draw in drawn for signal in draw if isinstance(signal, Signal)]
    if sample.choice.strategy.shipped and sample.choice.params.get("enter") is None:
        picks = iter([signal.picks for signal in signals])
    else:
        own = _own_picks(sample, signals)
        picks = iter([own.get(place, ()) for place in range(len(signals))])

    def decision(signal: Signal | Skip) -> _Decision:
        if isinstance(signal, Skip):
            return _Decision(signal.day, None)
        return _Decision(signal.smile.day, next(picks))

    return [list(map(decision, draw)) for draw in drawn]


def _signals_of(sample: _Sample, draw: int) -> list[Signal | Skip]:
    """Draw a history of days in blocks, and refit the model along it."""
    settings = sample.settings
    signals = Signals(sample.forecaster, settings, settings)
    rng = np.random.default_rng([settings.seed, draw])
    order = sample.days[block_sample(len(sample.days), sample.block, rng)].tolist()
    window = sample.forecaster.model.days_fitted
    curves: list[GapCurve | None] = []
    made = []
    for end in range(window, len(order) + 1):
        smile = sample.forecaster.forecast(order[end - window : end])
        made.append(signals.choose(smile, curves[-settings.bias_days :]))
        if settings.bias_days:
            curves.append(signals.gap_curve(smile))
    return made


def _gains_by_signal_day(strategy: SmileArbitrage) -> dict[int, float]:
    """The gains of a finished run's trades, by the number of the day whose signal opened them."""
    trades = ledger_of(strategy).trade_gains
    sessions = strategy.signals.forecaster.letf.sessions
    days = sessions[sessions.searchsorted(to_days(trades["opened"])) - strategy.settings.lag]
    return trades["pnl"].groupby(days).sum().to_dict()


def _price(sample: _Sample, picks: dict[int, Picks]) -> dict[_Decision, float]:
    """The gain of each day's picks, opened and closed on the real days that follow it."""
    gains = _gains_by_signal_day(_run_from(sample, min(picks), partial(Replay, picks=picks)))
    return {_Decision(day, own): gains.get(day, 0.0) for day, own in picks.items()}


def _replays(draws: list[list[_Decision]]) -> list[dict[int, Picks]]:
    """The distinct trades of all draws, packed into runs."""
    return _packed(sorted({(day, picks) for draw in draws for day, picks in draw if picks}))


def in_order(run: Map, function: Task, tasks: list[Any], name: str, progress: Progress) -> list[Any]:
    """Run the tasks on the workers, and return their results in the order of the tasks."""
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
    choice: Choice,
    draws: int,
    block: int,
    jobs: int,
    scheduler: str | None,
    progress: Progress,
) -> Bootstrap:
    """Bootstrap a finished backtest. Many draws make the same trade, and each distinct one is priced once."""
    forecaster = strategy.signals.forecaster
    first, last = forecaster.span(*decision_limits(settings))
    used = forecaster.shared[(forecaster.shared >= forecaster.window(first)[0]) & (forecaster.shared <= last)]
    days = used[: -1 - settings.lag]
    if not (draws >= 1 and 1 <= block <= len(days) and len(days) >= forecaster.model.days_fitted):
        raise InputError(
            f"A bootstrap needs 1 or more --draws, a --block of 1 to {len(days)} days, and days left after --window and"
            " --lag."
        )
    sample = _Sample(forecaster, settings, choice, days, last, block)
    if not choice.strategy.shipped:
        _check_own_steps(sample, strategy, first)
    with workers(sample, jobs, scheduler) as run:
        tasks = [range(start, min(start + _DRAWS_A_TASK, draws)) for start in range(0, draws, _DRAWS_A_TASK)]
        decisions = [draw for part in in_order(run, _decide, tasks, "Refitting", progress) for draw in part]
        priced: dict[_Decision, float] = {}
        for part in in_order(run, _price, _replays(decisions), "Trading", progress):
            priced |= part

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
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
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
    strategy, params
        A subclass of `SmileArbitrage`, and its own parameters.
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
    check_count("Setting 'draws' is too large", draws, Limit.DRAWS)
    prepared = prepare_forecasts("bootstrap", files, out, config, {**settings, "strategy": strategy, "params": params})
    spec = prepared.spec
    market = prepared.market
    forecaster_of(market, spec.settings, "bootstrap")  # which refuses several funds, and offers
    if spec.settings.hold > 1 or spec.settings.keep:
        raise InputError(
            "The bootstrap unwinds every position on the real next day. Pass --hold 1 --no-keep, or use letfarb audit."
        )
    run = prepared.run()
    result = resample(run.strategy, spec.settings, spec.choice, draws, block, jobs, scheduler, progress)
    summary = result.summary
    summary |= weigh([STABILITY_ONLY, run.notes]).stored()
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
        page.notes("Before you trust this", caveats_in(summary))
        add_fan(page, summary, result.fan)
        page.settings(spec.used)
        with results_folder(spec, out) as folder:
            write_json(summary, folder / "bootstrap.json")
            write_csv(result.fan, folder / "fan.csv")
            write_csv(pd.DataFrame({"draw": range(draws), "pnl": result.gains.sum(axis=1)}), folder / "draws.csv")
            page.write(folder / "report.html")
    return result
