"""Many runs over a grid of settings, resumable, and judged for overfitting."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import DataWarning, InputError
from letfarb.jobs.sweep.grid import points
from letfarb.jobs.sweep.identity import identity, own_code
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.runs import execute, failure, stands
from letfarb.jobs.sweep.selection import judge, scenarios, walk_forward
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
from letfarb.reports.ledger import returns_of, trading_gains, yearly_sharpe
from letfarb.reports.notebook import Brief, Shown, draw_gains
from letfarb.reports.pages.sweep import figures, headline, sweep_page
from letfarb.reports.tearsheet import write_tearsheet
from letfarb.run.benchmark import named_benchmark, over
from letfarb.run.finished import market_warnings
from letfarb.run.prepare import completed, unused_notes
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.run.workers.pool import workers
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.models import model_named
from letfarb.words import counted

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
        Those of the best run.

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


def _collect(store: Store, plan: Plan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each run, and the finished runs' daily gains without interest, on the days common to all."""
    rows, gains, calendars = [], {}, {}  # type: ignore[var-annotated]
    for run, point in enumerate(plan.points):
        record = store.load(run) or {"error": "Its file in the sweep's folder is missing."}
        summary = record.get("summary", {})
        if "error" not in record:
            dates = calendars.setdefault(tuple(record["dates"]), pd.DatetimeIndex(record["dates"]))
            gains[run] = trading_gains(pd.Series(record["pnl"], dates), pd.Series(record.get("interest", 0.0), dates))
            summary["sharpe"] = yearly_sharpe(gains[run], dates)  # records of formats 1 and 2 count rows as days
            summary.setdefault("interest", 0.0)
        measures = {name: value for name, value in summary.items() if name not in point}
        rows.append({"run": run} | plain_data(point) | measures | {"error": record.get("error", "")})
    results = pd.DataFrame(rows)
    if not gains:
        raise InputError(f"Every run failed. The first: {results['error'].iloc[0]}")
    return results[[*results.columns.drop("error"), "error"]], pd.concat(gains, axis=1, join="inner")


def _run_what_is_left(plan: Plan, store: Store, jobs: int, scheduler: str | None, progress: Progress) -> None:
    """And once more if indicators keep runs waiting: from the day when the slowest is ready, unless all wait alike."""
    for run, error in plan.failed.items():
        store.save(run, failure(error))
    plan.ready = max((store.load(run) or {}).get("ready", 0) for run in range(len(plan.points)))
    while True:
        unfinished = ([run for run in runs if not stands(plan, run, store.load(run))] for runs in plan.groups)
        left = list(filter(None, unfinished))
        done = len(plan.points) - sum(map(len, left))
        progress("Runs", done, len(plan.points))
        with workers(plan, jobs if left else 1, scheduler if left else None) as mapper:
            for run, record in execute(plan, left, mapper):
                store.save(run, record)
                if "summary" in record or "error" in record:
                    done += 1
                    progress("Runs", done, len(plan.points))
        records = [record for run in range(len(plan.points)) if "error" not in (record := store.load(run) or {})]
        waits = {record.get("waits_until", 0) for record in records}
        if all("summary" in record for record in records) and len(waits) <= 1:
            return
        plan.punctual = len(waits) > 1 or bool(plan.ready)
        plan.ready = max(plan.ready, *waits) if plan.punctual else 0


def _scenario(chosen: pd.DataFrame, gains: pd.DataFrame, train: int, test: int) -> dict[str, Any]:
    judged, walk = judge(gains), walk_forward(gains, train, test)
    best = {name: chosen.loc[judged["best_run"], name] for name in chosen}
    return {"best": best, **judged, "walk_forward_pnl": walk["pnl"].sum() if len(walk) else None}


def _caveats(
    spec: Specification, plan: Plan, store: Store, best: int, results: pd.DataFrame, dates: pd.Index
) -> list[str]:
    histories = plan.market(plan.settings(best)).histories
    gaps = gap_caveats(histories, to_day(dates[0]), to_day(dates[-1]))
    caveats = [*data_caveats(histories), *gaps, *market_warnings(histories, spec)]
    if earlier := sum("ready" not in (store.load(run) or {}) for run in results.index[results["error"] == ""]):
        caveats.insert(
            0,
            f"{counted(earlier, 'setting')} ran under an earlier release, some of whose results have been corrected "
            "(docs/upgrading.md). To run all again, choose another --out.",
        )
    if spec.settings.interest or any(point.get("interest") for point in plan.points):
        caveats.append("Interest is no skill, so the sweep leaves it out. The pnl in results.csv includes it.")
    if plan.ready:
        caveats.append(f"No setting trades before {to_date(plan.ready)}, when the slowest indicator is first ready.")
    caveats.append("The sweep's checks allow for the search, but quote noise passes them all. Audit the winner.")
    if failed := (results["error"] != "").sum():
        caveats.append(f"{counted(failed, 'setting')} failed; results.csv says why.")
    if refused := (results["rejected_orders"] > 0).sum():
        caveats.append(
            f"{counted(refused, 'setting')} had orders rejected, as for want of margin; results.csv counts them."
        )
    return caveats + [f"Best setting: {note}" for note in (store.load(best) or {})["caveats"]]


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
    """Run many settings on the same days. Called again with the same ``out``, it resumes.

    Parameters
    ----------
    grid
        The values to try for each setting or strategy parameter: ``{"window": [60, 100]}``.
    samples
        Run this many random points of the grid, drawn by ``seed``. A range such as ``"0.3..0.9"`` may then
        stand for a list of values.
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
    spec = Specification.of(files, config, {**settings, "strategy": strategy, "params": params})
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
    if "letf" not in grid:
        spec = completed(spec, reader)
    found = points(grid, [*Settings.model_fields, *spec.choice.sweepable], samples, spec.settings.seed)
    found = [driver.stored(point, Path()) for point in found]
    driver = spec.choice.driver_for(found)
    plan = Plan(spec, _with_models_loaded(found) if "model" in driver.setting_params else found, driver)
    store = Store(out, identity(spec, plan.points), own_code(spec, plan.points))
    benchmark = named_benchmark(spec, reader)
    plan.prepare(reader)
    if not plan.groups:
        raise InputError(f"No setting can run. The first: {plan.failed[0]}")
    idle = plan.idle()
    notes = unused_notes(spec, idle & {*grid, *spec.unused()})
    histories = plan.market(plan.settings(plan.groups[0][0])).histories
    for note in notes + market_warnings(histories, spec):
        warnings.warn(note, DataWarning, stacklevel=2)
    if benchmark is None:
        benchmark = held_from(histories[0])
    store.begin(spec.paths())
    _run_what_is_left(plan, store, *machines, progress)

    results, gains = _collect(store, plan)
    results = results.drop(columns=list(idle & grid.keys()))
    train, test = train_days or max(len(gains) // 2, 2), test_days or max(len(gains) // 10, 1)
    chosen = results.loc[gains.columns, [name for name in grid if name not in idle]]
    levels = scenarios(chosen.drop(columns=spec.choice.sweepable, errors="ignore"))
    walk, judged = walk_forward(gains[levels[0]], train, test), judge(gains[levels[0]])
    best, failed = judged["best_run"], int((results["error"] != "").sum())
    summary = plain_data(
        {
            "format": FORMAT,
            "runs": len(results),
            "failed": failed,
            "days": len(gains),
            "start": gains.index[0],
            "end": gains.index[-1],
            "best": {name: value for name, value in plan.points[best].items() if name not in idle},
            **judged,
            "scenarios": [_scenario(chosen, gains[runs], train, test) for runs in levels] if len(levels) > 1 else [],
            "train_days": train,
            "test_days": test,
            "walk_forward_pnl": walk["pnl"].sum() if len(walk) else None,
            "caveats": notes + _caveats(spec, plan, store, best, results, gains.index),
        }
    )

    daily = pd.DataFrame({"date": gains.index, "pnl": gains[best].to_numpy()})
    daily["equity"] = plan.settings(best).cash + np.cumsum(daily["pnl"])
    title = f"{driver.strategy.__name__} on {plan.market(plan.settings(best)).title}"
    with spec.folder(out) as folder:
        write_csv(results, folder / "results.csv")
        write_csv(walk, folder / "walk_forward.csv")
        write_json(summary, folder / "summary.json")
        sweep_page(title, summary, results.assign(pnl=gains.sum()), walk, daily, spec.used).write(
            folder / "report.html"
        )
        write_tearsheet(
            daily,
            f"{title}, best of a sweep",
            folder / "tearsheet.html",
            [_HINDSIGHT, *summary["caveats"]],
            over(benchmark, daily["date"]),
        )
    return Sweep(results, walk, summary, returns_of(daily), gains[best])
