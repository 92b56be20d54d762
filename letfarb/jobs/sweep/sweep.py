"""Many runs over a grid of settings, resumable, and judged for overfitting."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from letfarb.errors import DataWarning, InputError, check_depth
from letfarb.jobs.sweep.caveats import forgotten_tries, grid_notes, result_caveats
from letfarb.jobs.sweep.grid import Point, as_list, converted, points, settings_in, takes_fractions
from letfarb.jobs.sweep.judging.choice import choose_among
from letfarb.jobs.sweep.judging.rule import Rule
from letfarb.jobs.sweep.judging.summary import summary_of
from letfarb.jobs.sweep.judging.winner import Winner, whole_run
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.ranking import scenarios
from letfarb.jobs.sweep.record import FORMAT
from letfarb.jobs.sweep.result import Sweep, sweep_of
from letfarb.jobs.sweep.rounds import Rounds
from letfarb.jobs.sweep.rows import collect, shown_points
from letfarb.jobs.sweep.runs import CommonWork, record_of
from letfarb.jobs.sweep.storage.folder import SweepFolder
from letfarb.jobs.sweep.storage.manifest import earlier_defaults
from letfarb.jobs.sweep.storage.recheck import recheck
from letfarb.jobs.sweep.storage.records import Records
from letfarb.jobs.sweep.writing import write_results
from letfarb.keywords import Keywords
from letfarb.output import Target
from letfarb.progress import Progress, quiet
from letfarb.readers.market import MarketReader
from letfarb.readers.side_files.benchmark import held_from
from letfarb.reasons.weights import Noted, routine, weigh
from letfarb.reports.folder import alone_in
from letfarb.run.benchmark import named_benchmark
from letfarb.run.finished import market_warnings
from letfarb.run.prepare import completed
from letfarb.run.results_folder import check_results_folder, results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.run.strategy_choice import known_name
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.forecasting.params import PREFIX, params_of
from letfarb.strategies.arbitrage.models import model_named


class _Request(NamedTuple):
    """The arguments of `sweep` that a single backtest does not have."""

    grid: Mapping[str, Any]
    samples: int | None
    jobs: int
    scheduler: str | None
    train_days: int | None
    test_days: int | None
    progress: Progress
    rule: Rule


def sweep(
    files: Files = None,
    *,
    grid: Mapping[str, Any],
    out: Target | None = None,
    config: Config = None,
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
    strategies: Sequence[Mapping[str, Any]] | None = None,
    samples: int | None = None,
    objective: str = "sharpe",
    min_trades: int = 0,
    choose: str = "best",
    jobs: int = 1,
    scheduler: str | None = None,
    train_days: int | None = None,
    test_days: int | None = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> Sweep:
    """Run many settings on the same days. Called again with the same ``out``, it runs only the rows that are new.

    Parameters
    ----------
    grid
        The values to try for each setting or strategy parameter: ``{"window": [60, 100]}``. A parameter of your
        own model is named as ``"model.decay"``.
    samples
        Run this many random points of the grid, drawn by ``seed``. A range such as ``"0.3..0.9"`` may then
        stand for a list of values. It gives whole numbers only where the setting takes no others.
    objective
        What is best: "sharpe", "pnl", "calmar" or "return_on_margin".
    min_trades
        The fewest closed trades of a winner.
    choose
        "best" takes the highest objective, and "plateau" prefers a setting whose neighbours do well too. These three
        change no row, so a finished folder can be judged again with others.
    jobs, scheduler
        Processes on this machine (-1 for every core), or the address of a Dask scheduler.
    train_days, test_days
        For the walk-forward: the days before the first choice, and between choices. By default a half
        and a tenth of all days.
    out
        The folder for the results. Without it nothing is written, so a sweep that is stopped cannot resume.
    files, config, strategy, params, strategies, progress, **settings
        As for `backtest`.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=20)
    >>> found = letfarb.sweep(chain, base="SIMULATED", strategy="short-put", grid={"delta": [0.2, 0.4]})
    >>> found.results["delta"].tolist()
    [0.2, 0.4]
    """
    if (train_days is not None and train_days < 2) or (test_days is not None and test_days < 1):
        raise InputError("The walk-forward needs --train-days of 2 or more and --test-days of 1 or more.")
    rule = Rule.of(objective, min_trades, choose)
    if not isinstance(grid, Mapping):
        raise InputError("The grid must give the values by name, as in grid={'window': [60, 100]}.")
    check_depth({"grid": grid})
    arguments = {**settings, "strategy": strategy, "params": params, "strategies": strategies}
    spec = Specification.with_code(files, config, arguments)
    spec = replace(spec, choice=spec.choice.varying(grid))
    request = _Request(grid, samples, jobs, scheduler, train_days, test_days, progress, rule)
    if out is None:
        return _sweep(spec, request, None)
    check_results_folder(spec, out, "sweep")
    with alone_in(out):
        return _sweep(_with_earlier_defaults(spec, out), request, out)


def _sweep(spec: Specification, request: _Request, out: Target | None) -> Sweep:
    """Plan the runs, do those that the folder lacks, and judge them all."""
    reader = MarketReader()
    swept_settings = settings_in(request.grid, spec.choice.sweepable)
    if "benchmark" in swept_settings:
        raise InputError("The grid cannot vary the benchmark, which changes no run. Give one with --benchmark.")
    if "letf" not in swept_settings:
        spec = completed(spec, reader)

    # Whatever can be refused is refused before the folder changes.
    plan = _plan(spec, request)
    folder = None
    if out is not None:
        folder = SweepFolder(out, spec, plan)
    benchmark = named_benchmark(spec, reader)
    plan.prepare(reader)
    if not plan.groups:
        raise InputError(f"No setting can run. The first: {plan.failed[0]}")

    idle_settings = plan.idle()
    idle_keys = [name for name in swept_settings if name in idle_settings]
    spec = _with_grid_as_given(spec, request, idle_keys).for_job("sweep", idle_settings)
    notes = grid_notes(spec, request.grid, plan, request.samples)
    histories = plan.market(plan.settings(plan.runs[0])).histories
    for note in notes + market_warnings(histories, spec):
        warnings.warn(note, DataWarning, stacklevel=2)
    if benchmark is None:
        benchmark = held_from(histories[0], spec.settings.estimate_dividends)

    shown = shown_points(plan.points, [name for name in request.grid if name not in idle_keys])
    rounds = _rounds(plan, shown, folder, request)
    while True:
        rounds.finish()
        rows = collect(shown, rounds.records.endings(plan.ready))
        varied = [name for name in rows.names if name in swept_settings]
        levels = scenarios(rows.results.loc[rows.gains.columns, varied])
        chosen = choose_among(rows, levels, request.rule, request.train_days, request.test_days)
        winner = None
        if chosen.winner is None:
            break
        subject = whole_run(spec, plan, chosen.winner, benchmark, rounds.common.kept(chosen.winner))
        if rounds.agrees(chosen.winner, record_of(subject.run, subject.setup, plan.ready)):
            winner = Winner.of(subject)
            break

    summary = {"format": FORMAT} | summary_of(rows, chosen, winner.alone if winner else None)
    warned_of: list[Noted] = list(map(routine, spec.unused_notes() + notes))
    warned_of += forgotten_tries(rounds.records.others())
    summary |= weigh([*warned_of, *result_caveats(spec, plan, rows, chosen, winner, summary)]).stored()
    found = sweep_of(rows, chosen.walk, summary, reused=rounds.records.reused(plan.ready))
    if folder is not None:
        shown_run = levels[0][0] if summary["best_run"] is None else summary["best_run"]
        title = f"{known_name(plan.driver.strategy)} on {plan.market(plan.settings(shown_run)).title}"
        with folder.ending(plan.ready), results_folder(spec, folder.path) as stage:
            write_results(found, rows, winner.run if winner else None, title, spec, benchmark, stage, folder.path)
    return found


def _with_earlier_defaults(spec: Specification, out: Target) -> Specification:
    """A sweep that an earlier release began keeps that release's defaults, for each setting that is not given."""
    for name, value in earlier_defaults(out).items():
        if name not in spec.settings.given and value != getattr(spec.settings, name):
            spec = spec.but(**{name: value})
    return spec


def _with_grid_as_given(spec: Specification, request: _Request, idle_keys: list[str]) -> Specification:
    """Count the grid's idle keys as given settings, so that they are named as unused."""
    given = spec.given
    if request.samples:
        # The seed has drawn the samples, so it is not unused, even if no run reads it.
        given = given.without("seed")
    return replace(spec, given=replace(given, typed=given.typed.union(idle_keys)))


def _model_params(spec: Specification, grid: Mapping[str, Any]) -> dict[str, Any]:
    """The usual value of each parameter of the sweep's models, by its name in a grid, such as model.decay."""
    if "model" not in spec.choice.driver.setting_params:
        return {}
    usual: dict[str, Any] = {}
    for model in map(model_named, as_list(grid.get("model", [spec.settings.model]))):
        if not model.shipped:
            usual |= {PREFIX + name: value for name, value in params_of(model.target).items()}
    return usual


def _plan(spec: Specification, request: _Request) -> Plan:
    """The plan of the grid's runs, with no data loaded yet."""
    known = [*Settings.model_fields, *spec.choice.sweepable]
    fractional = [name for name in known if takes_fractions(name, spec.choice)]
    of_models = _model_params(spec, request.grid)
    known += of_models
    fractional += [name for name, usual in of_models.items() if isinstance(usual, float)]
    values = spec.choice.params.get("values")
    if isinstance(values, Mapping):  # so that a mistaken name can be answered with one of these
        known += [f"values.{name}" for name in values]
    found = points(request.grid, known, request.samples, spec.settings.seed, fractional)
    driver = spec.choice.driver

    def as_run(name: str, value: Any) -> Any:
        if name == "model" and name in driver.setting_params:
            return model_named(value)  # it is loaded here, since a worker may not have its file
        return driver.stored({name: value}, Path(), spec.settings)[name]

    return Plan.of(spec, converted(found, as_run))


def _rounds(plan: Plan, shown: list[Point], folder: SweepFolder | None, request: _Request) -> Rounds:
    """What will do the runs. Any that the folder has are checked, and the folder is then made this sweep's."""
    if folder is None:
        records = Records(list(map(str, range(len(shown)))))
        common = CommonWork()
    else:
        records = folder.records()
        common = recheck(plan, records, folder.path, request.jobs, request.scheduler)
        folder.begin(records, shown)
    return Rounds(plan, records, common, request.jobs, request.scheduler, request.progress)
