"""Getting every row of a sweep done: in a shared pass where it can be, and checked against the whole engine."""

import math
import random
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import joblib
import numpy as np

from letfarb.errors import DataWarning
from letfarb.jobs.sweep.passes import CHECKED_ROWS, make_pass, plan_passes
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.record import Ending, Finished, Record, Waiting
from letfarb.jobs.sweep.runs import CommonWork, execute, failure
from letfarb.jobs.sweep.storage.records import Records
from letfarb.output import plain_data
from letfarb.progress import Progress
from letfarb.reasons.whole_runs import Whole
from letfarb.run.workers.pool import Map, WorkerLost, workers

_SAME = 1e-4  # for dollars and ratios alike. Sums in another order differ by far less
_SAME_SHARE = 1e-7  # of a figure, for one that is very large


def _are_alike(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_SAME_SHARE, abs_tol=_SAME)
    return one == other


def difference(shared: Record, whole: Ending) -> str | None:
    """How a stored row differs from its whole run, or None."""
    if not isinstance(whole, Record):
        return "a result, where its whole run has none"
    ours = plain_data(shared.summary)
    for name, right in plain_data(whole.summary).items():
        if not _are_alike(ours[name], right):
            return f"{name} of {ours[name]}, where its whole run has {right}"
    if shared.trades != whole.trades:
        return "other fills than its whole run"
    if not np.allclose(shared.gains, whole.gains, rtol=_SAME_SHARE, atol=_SAME):
        return "other daily gains than its whole run"
    return None


def _with_reason(ending: Ending, reason: Whole) -> Ending:
    return replace(ending, whole=str(reason)) if isinstance(ending, Record) else ending


@dataclass
class Rounds:
    """Does the runs of a plan that its ``records`` lack, and saves what comes of them."""

    plan: Plan
    records: Records
    common: CommonWork
    jobs: int
    scheduler: str | None
    progress: Progress
    _done: int = 0

    def finish(self) -> None:
        """Finish every run, so that all start to trade on the same day however long their indicators take.

        A resumed sweep goes through the same rounds as a new one, with the stored endings in place of runs. So it
        finds the same first day, whichever other grids the folder has seen.
        """
        plan = self.plan
        while True:
            self._run_unsettled()
            endings = [ending for ending in self._endings() if isinstance(ending, Finished | Waiting)]
            waits = {ending.waits_until for ending in endings}
            wait_alike = len(waits) <= 1
            if wait_alike and all(isinstance(ending, Finished) for ending in endings):
                return
            if wait_alike and not plan.ready:
                # All are ready on the same day, so each may wait for it as a single backtest would.
                plan.punctual = False
            else:
                # All start again from the day when the slowest is ready.
                plan.punctual = True
                plan.ready = max(plan.ready, *waits)

    def agrees(self, run: int, whole: Ending) -> bool:
        """Whether a row is as its whole run has it. If not, `finish` will give every row a whole run."""
        plan = self.plan
        stored = self._endings()[run]
        # A user's own code may draw random numbers, and then a difference is no fault of ours.
        if not (plan.is_ours(run) and isinstance(stored, Finished)) or stored.whole == Whole.FAULT:
            return True
        found = difference(stored.read(), whole)
        if found is None:
            return True
        self.plan.is_at_fault = True
        self.records.save({run: _with_reason(whole, Whole.FAULT)})
        note = f"The sweep's run {run} has {found}. That is a fault in letfarb, so every row gets a whole run."
        warnings.warn(note, DataWarning, stacklevel=2)
        return False

    def _endings(self) -> list[Ending | None]:
        return self.records.endings(self.plan.ready)

    def _is_settled(self, ending: Ending | None) -> bool:
        """Whether a run need not be done again as the plan now stands. One that failed is always tried again."""
        if isinstance(ending, Finished):
            return ending.whole == Whole.FAULT or not self.plan.is_at_fault
        return isinstance(ending, Waiting) and self.plan.punctual

    def _unsettled(self) -> set[int]:
        """The runs that are still to do. This starts the count of those that are done."""
        stored = self._endings()
        # A sweep that was stopped after it had found a fault goes on in the same way.
        self.plan.is_at_fault |= any(isinstance(one, Finished) and one.whole == Whole.FAULT for one in stored)
        runs = self.plan.runs
        unsettled = {run for run in runs if not self._is_settled(stored[run])}
        waiting = {run for run in runs if isinstance(stored[run], Waiting)}
        self._done = len(stored) - len(unsettled | waiting)
        self.progress("Runs", self._done, len(stored))
        return unsettled

    def _save(self, endings: Mapping[int, Ending]) -> None:
        self.records.save(endings)
        self._done += sum(not isinstance(ending, Waiting) for ending in endings.values())
        self.progress("Runs", self._done, len(self.plan.points))

    def _run_unsettled(self) -> None:
        plan = self.plan
        self.records.save({run: failure(plan, error) for run, error in plan.failed.items()})
        unsettled = self._unsettled()
        if not unsettled:
            return
        with workers(plan, self.jobs, self.scheduler) as mapper:
            reasons: dict[int, Whole] = {}
            if not self.plan.is_at_fault:
                reasons = self._make_passes(unsettled, mapper)
                self._check_a_few(sorted(unsettled - reasons.keys()), mapper)
            if self.plan.is_at_fault:
                reasons = dict.fromkeys(self._unsettled(), Whole.FAULT) | reasons
            for run, ending in execute(plan, plan.groups_of(reasons), mapper, self.common):
                self._save({run: _with_reason(ending, reasons[run])})

    def _make_passes(self, runs: set[int], mapper: Map) -> dict[int, Whole]:
        """Do those of the runs that can share a pass, and return the others with their reasons."""
        processes = joblib.effective_n_jobs(self.jobs)
        passes, reasons = plan_passes(self.plan, runs, processes)
        is_here = processes == 1 and not self.scheduler
        task = partial(make_pass, progress=self.progress) if is_here else make_pass
        for index, outcomes in mapper(task, passes) if passes else ():
            if isinstance(outcomes, WorkerLost):
                outcomes = dict.fromkeys(passes[index], Whole.ERROR)
            reasons |= {run: outcome for run, outcome in outcomes.items() if isinstance(outcome, Whole)}
            self._save({run: outcome for run, outcome in outcomes.items() if isinstance(outcome, Record)})
            outcomes.clear()  # or the next pass would be made with this one's days still in memory
        return reasons

    def _check_a_few(self, shared: list[int], mapper: Map) -> None:
        """Give a few of the rows that have just shared a pass a whole run as well."""
        drawn = random.Random(self.plan.spec.settings.seed).sample(shared, min(CHECKED_ROWS, len(shared)))
        for run, ending in list(execute(self.plan, self.plan.groups_of(drawn), mapper, self.common)):
            self.agrees(run, ending)
