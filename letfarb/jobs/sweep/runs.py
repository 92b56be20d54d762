"""Giving a sweep's rows whole runs. A run that fails leaves its error, and the others go on."""

import contextlib
from collections import deque
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.garbage import collected_at_the_end
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.record import Ending, Failure, Record, Waiting
from letfarb.market.dates import to_dates, to_day
from letfarb.models.compiled import Ints
from letfarb.privacy import without_folders, without_secrets
from letfarb.reasons.caveats import Concern
from letfarb.reasons.whole_runs import Whole
from letfarb.reports.ledger import yearly_sharpe
from letfarb.reports.trades.fingerprint import fingerprint
from letfarb.run.engine import Setup
from letfarb.run.finished import Run
from letfarb.run.warmup import NotReady, ready_day
from letfarb.run.workers.parcel import Parcel
from letfarb.run.workers.pool import Map, Task, WorkerLost

_GROUPS_AT_ONCE = 16  # whose common work is in memory together


class _Task(NamedTuple):
    """What a worker is given at a time: a run, and the work that it has in common with the rest of its group."""

    run: int
    common_work: Parcel | None


def failure(plan: Plan, error: BaseException) -> Failure:
    """What is kept of a run that failed. It names no secret and no folder."""
    if isinstance(error, WorkerLost):
        return Failure("Its worker died each time, most likely for lack of memory.", plan.ready)
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Failure(without_secrets(without_folders(text), plan.secrets), plan.ready)


def _days_left(setup: Setup, last_day: int) -> Ints:
    """The days on which a run was still to trade after ``last_day``. There are some only if it stopped itself."""
    left = np.unique(np.concatenate([history.sessions[history.sessions > last_day] for history in setup.histories]))
    if setup.last:
        return left[left <= to_day(setup.last)]
    return left


def record_of(run: Run, setup: Setup, ready: int) -> Record:
    """The record of a whole run that has ended. One that stopped itself early is flat on the days that it had left."""
    ledger = run.ledger
    balances = ledger.balances
    journal = run.account.books.journal
    left = _days_left(setup, balances.days.item(-1))
    days = np.concatenate([balances.days, left])
    flat = np.zeros(len(left))
    gains = np.concatenate([balances.trading_gains[0], flat])
    closing_days = sorted(trade.closed for trade in journal.trades if trade.closed is not None and not trade.is_idle)

    summary = ledger.summary | {"skipped_days": len(run.findings.skips())}
    if len(left):
        summary["sharpe"] = yearly_sharpe(pd.Series(gains), pd.Index(to_dates(days)))
    return Record(
        summary=summary,
        days=days,
        gains=gains,
        returns=np.concatenate([balances.returns[0], flat]),
        closed=np.searchsorted(closing_days, days, side="right").astype(np.int32),
        margin=np.concatenate([balances.margin[0], flat], dtype=np.float32),
        trades=f"{fingerprint(journal.fills):x}",
        lacking=[str(caveat) for caveat in run.findings.caveats() if caveat.concern is Concern.MATURITY_LACKING],
        ready=ready,
        waits_until=ready_day(run.strategy, to_day(summary["start"])) or 0,
        whole=Whole.NO_RECIPE,
    )


def _run(plan: Plan, number: int, common_work: Any) -> Record | Waiting:
    """Do one run. If its indicators are not ready in time, only say when they are."""
    setup = plan.setup(number, common_work)
    try:
        run = Run(setup.without_a_report().run())
    except NotReady as late:
        return Waiting(int(late.ready), plan.ready)
    run.findings.check()
    return record_of(run, setup, plan.ready)


def _do_task(plan: Plan, task: _Task) -> Ending:
    common_work = task.common_work.content if task.common_work else None
    try:
        with collected_at_the_end() if plan.is_ours(task.run) else contextlib.nullcontext():
            return _run(plan, task.run, common_work)
    except (Exception, SystemExit) as error:  # a user's strategy may raise anything, or call sys.exit
        return failure(plan, error)


def _common_work(plan: Plan, runs: list[int]) -> Parcel | Failure:
    """Do the work that a group of runs has in common, such as fitting a model."""
    try:
        settings = list(map(plan.settings, runs))
        return Parcel(plan.driver.shared_work(plan.market(settings[0]), settings, plan.span))
    except (Exception, SystemExit) as error:  # a user's model may raise anything, or call sys.exit
        return failure(plan, error)


def _mapped(plan: Plan, mapper: Map, function: Task, tasks: list[Any]) -> Iterator[tuple[int, Any]]:
    """Yield each task's place and result as it finishes. One that kept killing its worker has a `Failure`."""
    for index, result in mapper(function, tasks):
        if isinstance(result, WorkerLost):
            result = failure(plan, result)
        yield index, result


def _with_later(plan: Plan, runs: list[int], later: Collection[int]) -> list[int]:
    """Some runs of one group, and those of the ``later`` runs that are in it too."""
    if not later:
        return runs
    group = next(group for group in plan.groups if runs[0] in group)
    return sorted(set(group).intersection(later).union(runs))


class CommonWork:
    """The work that each group of runs has in common. The latest is kept, for the next time that they need it."""

    def __init__(self) -> None:
        self._kept: deque[tuple[set[int], Parcel]] = deque(maxlen=_GROUPS_AT_ONCE)

    def _kept_for(self, runs: list[int]) -> Parcel | None:
        return next((work for served, work in self._kept if served.issuperset(runs)), None)

    def kept(self, run: int) -> Any:
        """The common work of that run's group, or None if it is not at hand."""
        work = self._kept_for([run])
        return work.content if work else None

    def of(
        self, plan: Plan, groups: list[list[int]], mapper: Map, later: Collection[int]
    ) -> list[Parcel | Failure | None]:
        """The common work of each of these groups, or None if the driver has no such work.

        What is worked out now is made to serve those of the ``later`` runs that are in the same group too.
        """
        if not plan.driver.shares_work:
            return [None] * len(groups)
        found: list[Parcel | Failure | None] = list(map(self._kept_for, groups))
        lacking = [place for place, work in enumerate(found) if work is None]
        tasks = [_with_later(plan, groups[place], later) for place in lacking]
        for index, work in _mapped(plan, mapper, _common_work, tasks):
            found[lacking[index]] = work
            if isinstance(work, Parcel):
                self._kept.append((set(tasks[index]), work))
        return found


def execute(
    plan: Plan, groups: list[list[int]], mapper: Map, common: CommonWork, later: Collection[int] = ()
) -> Iterator[tuple[int, Ending]]:
    """Give each run of these groups a whole run, and yield its number and what came of it as soon as it ends.

    ``later`` are the runs that a later call will be given, with the same ``common`` work.
    """
    for start in range(0, len(groups), _GROUPS_AT_ONCE):
        some = groups[start : start + _GROUPS_AT_ONCE]
        tasks = []
        for runs, work in zip(some, common.of(plan, some, mapper, later), strict=True):
            if isinstance(work, Failure):
                yield from ((run, work) for run in runs)
            else:
                tasks += [_Task(run, work) for run in runs]
        for index, ending in _mapped(plan, mapper, _do_task, tasks):
            yield tasks[index].run, ending
