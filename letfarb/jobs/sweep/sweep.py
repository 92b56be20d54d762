"""Many runs over a grid of settings, resumable, and judged for overfitting."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import DataWarning, InputError, check_depth
from letfarb.jobs.sweep.grid import points, settings_in, takes_fractions
from letfarb.jobs.sweep.identity import identity
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.recheck import recheck
from letfarb.jobs.sweep.rows import Rows, collect
from letfarb.jobs.sweep.runs import execute, failure, stands
from letfarb.jobs.sweep.selection import IDLE, WIPED_OUT, judge, scenarios, walk_forward
from letfarb.jobs.sweep.store import FORMAT, Store, earlier_defaults
from letfarb.keywords import Keywords
from letfarb.market.dates import to_date, to_day
from letfarb.output import Target, plain_data, write_json
from letfarb.progress import Progress, quiet
from letfarb.readers.market import MarketReader
from letfarb.readers.side_files.benchmark import held_from
from letfarb.reports.csv import write_csv
from letfarb.reports.data_caveats import data_caveats, gap_caveats
from letfarb.reports.folder import alone_in
from letfarb.reports.ledger import returns_of
from letfarb.reports.notebook import Brief, Shown, draw_gains
from letfarb.reports.pages.sweep import figures, headline, sweep_page
from letfarb.reports.tearsheet import write_tearsheet
from letfarb.run.benchmark import named_benchmark, over
from letfarb.run.finished import market_warnings
from letfarb.run.prepare import completed
from letfarb.run.scope import unused_notes, unused_preset
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.run.workers.pool import workers
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.models import model_named
from letfarb.words import counted, listing

_HINDSIGHT = "This is the best of many settings, chosen with hindsight. Expect it to do worse on other days."


@dataclass(frozen=True, repr=False)
class Sweep(Shown):
    """What `sweep` found.

    Attributes
    ----------
    results, walk_forward
        The tables of results.csv and walk_forward.csv.
    summary
        The content of summary.json.
    returns
        Those of the best run. If every run was wiped out or never traded, none is best, and they are zero.

    Examples
    --------
    >>> import tempfile, letfarb
    >>> chain = letfarb.simulate(days=20)
    >>> asked = {"base": "SIMULATED", "strategy": "short-put"}
    >>> found = letfarb.sweep(chain, **asked, grid={"delta": [0.2, 0.4]}, out=tempfile.mkdtemp())
    >>> list(found.summary["best"])
    ['delta']
    """

    results: pd.DataFrame
    walk_forward: pd.DataFrame
    summary: dict[str, Any]
    returns: pd.Series
    _gains: pd.Series

    def _brief(self) -> Brief:
        return Brief(headline(self.summary), figures(self.summary), self.summary["caveats"])

    def _draw(self, axes: Any) -> None:
        walked = self.walk_forward.set_index("date")["pnl"]
        draw_gains(axes, {"Best with hindsight": self._gains, "Chosen on the past": walked})


def _with_models_loaded(grid_points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Here and once, since a worker may not have their files."""
    given = {repr(point["model"]): point["model"] for point in grid_points if "model" in point}
    models = {key: model_named(model) for key, model in given.items()}
    return [point | {"model": models[repr(point["model"])]} if "model" in point else point for point in grid_points]


def _grid_notes(spec: Specification, grid: Mapping[str, Any], presets: list[str]) -> list[str]:
    """Sentences that name the grid's presets that do nothing, and the values given beside it that it displaces."""
    notes = [note for preset in presets for note in unused_notes(unused_preset(preset, spec.idle))]
    own = spec.choice.sweepable
    twice = [name for name in grid if (f"params.{name}" if name in own else name) in spec.given.typed]
    displaced = [name for name in twice if name in own or name not in spec.idle]
    if displaced:
        notes.append(f"The grid sets {listing(displaced)}, so what was given beside it had no effect.")
    return notes


def _run_what_is_left(plan: Plan, store: Store, jobs: int, scheduler: str | None, progress: Progress) -> None:
    """And once more if indicators keep runs waiting: from the day when the slowest is ready, unless all wait alike."""
    for run, error in plan.failed.items():
        store.save(run, failure(plan, error))
    while True:
        unfinished = ([run for run in runs if not stands(plan, store.load(run))] for runs in plan.groups)
        left = list(filter(None, unfinished))
        done = len(plan.points) - sum(map(len, left))
        progress("Runs", done, len(plan.points))
        with workers(plan, jobs if left else 1, scheduler if left else None) as mapper:
            for run, record in execute(plan, left, mapper):
                store.save(run, record)
                if "summary" in record or "error" in record:
                    done += 1
                    progress("Runs", done, len(plan.points))
        records = [record for run in range(len(plan.points)) if "error" not in (record := store.load(run))]
        waits = {record.get("waits_until", 0) for record in records}
        if all("summary" in record for record in records) and len(waits) <= 1:
            return
        plan.punctual = len(waits) > 1 or bool(plan.ready)
        plan.ready = max(plan.ready, *waits) if plan.punctual else 0


def _scenario(rows: Rows, runs: pd.Index, train: int, test: int) -> dict[str, Any]:
    """The best of these runs, which share their costs, and what it is worth."""
    judged = judge(rows.gains[runs], rows.ruin)
    walk = walk_forward(rows.gains[runs], rows.ruin, train, test)
    best = None if judged["best_run"] is None else rows.points[judged["best_run"]]
    return {"best": best, **judged, "walk_forward_pnl": walk["pnl"].sum() if len(walk) else None}


def _caveats(spec: Specification, plan: Plan, store: Store, best: int | None, rows: Rows) -> list[str]:
    results, dates = rows.results, rows.gains.index
    histories = plan.market(plan.settings(rows.gains.columns[0] if best is None else best)).histories
    gaps = gap_caveats(histories, to_day(dates[0]), to_day(dates[-1]))
    caveats = [*data_caveats(histories), *gaps, *market_warnings(histories, spec)]
    if wiped_out := (results["not_ranked"] == WIPED_OUT).sum():
        caveats.insert(0, f"Not ranked: {counted(wiped_out, 'setting')} whose account lost all of its equity.")
    if idle := (results["not_ranked"] == IDLE).sum():
        caveats.append(f"Not ranked: {counted(idle, 'setting')} that never traded.")
    if rows.has_interest:
        caveats.append(
            "Interest is no skill, so the sweep leaves it out, and charges the day's rate on the money that positions "
            "hold. The pnl in results.csv is the account's own."
        )
    if plan.ready:
        caveats.append(f"No setting trades before {to_date(plan.ready)}, when the slowest indicator is first ready.")
    caveats.append("The sweep's checks allow for the search, but quote noise passes them all. Audit the winner.")
    if failed := (results["error"] != "").sum():
        caveats.append(f"{counted(failed, 'setting')} failed; results.csv says why.")
    if refused := (results["rejected_orders"] > 0).sum():
        caveats.append(
            f"{counted(refused, 'setting')} had orders rejected, as for want of margin; results.csv counts them."
        )
    if best is not None:
        caveats += [f"Best setting: {note}" for note in store.load(best)["caveats"]]
    return caveats


def sweep(
    files: Files = None,
    *,
    grid: Mapping[str, Any],
    out: Target,
    config: Config = None,
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
    samples: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    train_days: int | None = None,
    test_days: int | None = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> Sweep:
    """Run many settings on the same days. Called again with the same ``out``, it checks a few rows and resumes.

    Parameters
    ----------
    grid
        The values to try for each setting or strategy parameter: ``{"window": [60, 100]}``.
    samples
        Run this many random points of the grid, drawn by ``seed``. A range such as ``"0.3..0.9"`` may then
        stand for a list of values. It gives whole numbers only where the setting takes no others.
    jobs, scheduler
        Processes on this machine (-1 for every core), or the address of a Dask scheduler.
    train_days, test_days
        For the walk-forward: the days before the first choice, and between choices. By default a half
        and a tenth of all days.
    files, out, config, strategy, params, progress, **settings
        As for `backtest`.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import tempfile, letfarb
    >>> chain = letfarb.simulate(days=20)
    >>> asked = {"base": "SIMULATED", "strategy": "short-put"}
    >>> found = letfarb.sweep(chain, **asked, grid={"delta": [0.2, 0.4]}, out=tempfile.mkdtemp())
    >>> found.results["delta"].tolist()
    [0.2, 0.4]
    """
    if any(days is not None and days < least for days, least in ((train_days, 2), (test_days, 1))):
        raise InputError("The walk-forward needs --train-days of 2 or more and --test-days of 1 or more.")
    check_depth({"grid": grid})
    spec = Specification.with_code(files, config, {**settings, "strategy": strategy, "params": params})
    spec.check_folder(out, "sweep")
    with alone_in(out):
        return _sweep(spec, grid, out, samples, (jobs, scheduler), (train_days, test_days), progress)


def _sweep(
    spec: Specification,
    grid: Mapping[str, Any],
    out: Target,
    samples: int | None,
    machines: tuple[int, str | None],
    walk_days: tuple[int | None, int | None],
    progress: Progress,
) -> Sweep:
    driver, reader, (train_days, test_days) = spec.choice.driver, MarketReader(), walk_days
    for name, value in earlier_defaults(out).items():
        if name not in spec.settings.given and value != getattr(spec.settings, name):
            spec = spec.but(**{name: value})
    swept_settings = settings_in(grid, spec.choice.sweepable)
    if "benchmark" in swept_settings:
        raise InputError("The grid cannot vary the benchmark, which changes no run. Give one with --benchmark.")
    if "letf" not in swept_settings:
        spec = completed(spec, reader)
    known = [*Settings.model_fields, *spec.choice.sweepable]
    fractional = [name for name in known if takes_fractions(name, spec.choice)]
    found = points(grid, known, samples, spec.settings.seed, fractional)
    found = [driver.stored(point, Path(), spec.settings) for point in found]
    driver = spec.choice.driver_for(found)
    plan = Plan(spec, _with_models_loaded(found) if "model" in driver.setting_params else found, driver)
    store = Store(out, identity(spec, plan.points), spec.choice.defaults)
    benchmark = named_benchmark(spec, reader)
    plan.prepare(reader)
    if not plan.groups:
        raise InputError(f"No setting can run. The first: {plan.failed[0]}")
    if samples:  # the seed has drawn them
        spec = replace(spec, given=spec.given.without("seed"))
    idle_settings = plan.idle()
    idle = [name for name in swept_settings if name in idle_settings]
    given = replace(spec.given, typed=spec.given.typed.union(idle))
    spec = replace(spec, given=given).for_job("sweep", idle_settings)
    presets = sorted({plan.settings(run).preset for runs in plan.groups for run in runs if "preset" in swept_settings})
    notes = _grid_notes(spec, grid, presets)
    if samples and len(found) < samples:
        notes.append(f"The grid has only {counted(len(found), 'point')}, of the {samples:,} samples asked for.")
    histories = plan.market(plan.settings(plan.groups[0][0])).histories
    for note in notes + market_warnings(histories, spec):
        warnings.warn(note, DataWarning, stacklevel=2)
    if benchmark is None:
        benchmark = held_from(histories[0], spec.settings.estimate_dividends)
    plan.ready = max(store.load(run).get("ready", 0) for run in range(len(plan.points)))
    recheck(plan, store, *machines)
    store.begin(spec.inputs(), spec.config)
    _run_what_is_left(plan, store, *machines, progress)

    names = [name for name in grid if name not in idle]
    rows = collect(store, plan, names)
    results, gains = rows.results, rows.gains
    train, test = train_days or max(len(gains) // 2, 2), test_days or max(len(gains) // 10, 1)
    levels = scenarios(results.loc[gains.columns, [name for name in names if name in swept_settings]])
    judged = [_scenario(rows, runs, train, test) for runs in levels]
    walk = walk_forward(gains[levels[0]], rows.ruin, train, test)
    best = judged[0]["best_run"]
    summary = plain_data(
        {
            "format": FORMAT,
            "runs": len(results),
            "failed": (results["error"] != "").sum(),
            "days": len(gains),
            "start": gains.index[0],
            "end": gains.index[-1],
            **judged[0],
            "scenarios": judged if len(levels) > 1 else [],
            "train_days": train,
            "test_days": test,
            "caveats": spec.unused_notes() + notes + _caveats(spec, plan, store, best, rows),
        }
    )

    # With no winner there is nothing to trade, so the account that is shown stays flat.
    best_gains = pd.Series(0.0, gains.index) if best is None else gains[best]
    settings = plan.settings(levels[0][0] if best is None else best)
    daily = pd.DataFrame({"date": gains.index, "pnl": best_gains.to_numpy()})
    daily["equity"] = settings.cash + np.cumsum(daily["pnl"])
    title = f"{driver.strategy.__name__} on {plan.market(settings).title}"
    with spec.folder(out) as folder:
        write_csv(results, folder / "results.csv")
        write_csv(walk, folder / "walk_forward.csv")
        write_json(summary, folder / "summary.json")
        page = sweep_page(title, summary, names, results.assign(pnl=gains.sum()), walk, daily, spec.used)
        page.write(folder / "report.html")
        write_tearsheet(
            daily,
            f"{title}, best of a sweep",
            folder / "tearsheet.html",
            [headline(summary) + "." if best is None else _HINDSIGHT, *summary["caveats"]],
            over(benchmark, daily["date"]),
        )
    return Sweep(results, walk, summary, returns_of(daily), best_gains)
