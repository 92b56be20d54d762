"""Running a sweep's plan. A run that fails leaves a record, and the others go on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.sweep.plan import Plan
from letfarb.market.dates import to_dates, to_day
from letfarb.output import plain_data
from letfarb.privacy import without_folders, without_secrets
from letfarb.reports.caveats import account_caveats
from letfarb.reports.ledger import yearly_sharpe
from letfarb.reports.stakes import ranked
from letfarb.run.engine import Setup
from letfarb.run.finished import Run
from letfarb.run.warmup import NotReady, ready_day
from letfarb.run.workers.pool import Map, WorkerLost

Record = dict[str, Any]
_GROUPS_AT_ONCE = 16  # whose shared work is in memory together
_RUNS_A_TASK = 4


def failure(plan: Plan, error: BaseException) -> Record:
    if isinstance(error, WorkerLost):
        return {"error": "Its worker died each time, most likely for lack of memory."}
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"error": without_secrets(without_folders(text), plan.secrets)}


def stands(plan: Plan, record: Record) -> bool:
    """Whether a stored record is a finished run, on the sweep's days."""
    return "summary" in record and record.get("ready") == plan.ready


def _daily_gains(run: Run, setup: Setup) -> pd.Series:
    """The gains that measure skill, by date. A run that stopped itself early is flat on the days that it had left."""
    gains = run.ledger.trading.set_index("date")["pnl"]
    sessions = np.unique(np.concatenate([history.sessions for history in setup.histories]))
    left = sessions[sessions > to_day(gains.index[-1])]
    if setup.last:
        left = left[left <= to_day(setup.last)]
    return gains.reindex(gains.index.append(pd.DatetimeIndex(to_dates(left))), fill_value=0.0)


def _share(plan: Plan, runs: list[int]) -> Record:
    try:
        settings = list(map(plan.settings, runs))
        return {"work": plan.driver.shared_work(plan.market(settings[0]), settings, plan.span)}
    except (Exception, SystemExit) as error:  # a user's model may raise anything, or call sys.exit
        return failure(plan, error)


def _run(plan: Plan, number: int, shared: Any) -> Record:
    """A run whose indicators are not ready in time only says when they are."""
    setup = plan.setup(number, shared)
    try:
        run = Run(setup.run())
    except NotReady as late:
        return {"waits_until": late.args[0]}
    run.findings.check()
    gains = _daily_gains(run, setup)
    summary = run.ledger.summary | {"skipped_days": len(run.findings.skips())}
    if len(gains) > summary["days"]:
        summary["sharpe"] = yearly_sharpe(gains, gains.index)
    record = {
        "summary": summary,
        "ready": plan.ready,
        "waits_until": ready_day(run.strategy, to_day(summary["start"])) or 0,
        "dates": gains.index,
        "gains": gains,
        "caveats": ranked(account_caveats(run.ledger, plan.settings(number), run.histories)),
    }
    return plain_data(record)


def _run_some(plan: Plan, task: tuple[list[int], Any]) -> list[Record]:
    runs, shared = task
    records = []
    for run in runs:
        try:
            records.append(_run(plan, run, shared))
        except (Exception, SystemExit) as error:  # so may a user's strategy
            records.append(failure(plan, error))
    return records


def _shared_work(plan: Plan, groups: list[list[int]], mapper: Map) -> Iterator[tuple[list[int], Record]]:
    if not plan.driver.shares_work:
        yield from ((runs, {"work": None}) for runs in groups)
        return
    for index, record in mapper(_share, groups):
        yield groups[index], failure(plan, record) if isinstance(record, WorkerLost) else record


def execute(plan: Plan, groups: list[list[int]], mapper: Map) -> Iterator[tuple[int, Record]]:
    """Each run's record as it finishes."""
    size = _RUNS_A_TASK if plan.driver.shares_work else 1  # shared work is sent with each task
    for start in range(0, len(groups), _GROUPS_AT_ONCE):
        tasks = []
        for runs, shared in _shared_work(plan, groups[start : start + _GROUPS_AT_ONCE], mapper):
            if "error" in shared:
                yield from ((run, shared) for run in runs)
            else:
                tasks += [(runs[n : n + size], shared["work"]) for n in range(0, len(runs), size)]
        for index, records in mapper(_run_some, tasks):
            runs = tasks[index][0]
            if isinstance(records, WorkerLost):
                records = [failure(plan, records)] * len(runs)
            yield from zip(runs, records, strict=True)
