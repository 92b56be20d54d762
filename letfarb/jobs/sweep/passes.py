"""Giving many of a sweep's rows one pass through backtrader, and saying why the others need a whole run."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from letfarb.garbage import collected_at_the_end
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.record import Record
from letfarb.progress import Progress, quiet
from letfarb.reasons.whole_runs import Whole
from letfarb.reports.summary import summaries
from letfarb.run.one_pass.accounts import Found
from letfarb.run.one_pass.host import run_together
from letfarb.run.one_pass.openings import schedule_key, shape_key

CHECKED_ROWS = 3  # drawn at random, which get a whole run as well, as the winner does
# These bound one pass. The first holds its memory to about 800 MB, and the second what a kill can lose.
_MOST_SETTING_DAYS = 26_000_000
_MOST_SHAPE_DAYS = 25_000

Outcome = Record | Whole  # of a row that was given to a pass


def _why_not_shared(plan: Plan, runs: list[int]) -> Whole | None:
    """Why these runs, which are all that have the same settings, cannot share a pass."""
    if not plan.driver.has_one_pass:
        return Whole.NO_RECIPE
    settings = plan.settings(runs[0])
    if settings.volume_cap or settings.open_interest_cap:
        return Whole.CAPS
    if len(runs) == 1 or len(plan.points) <= CHECKED_ROWS + 1:
        return Whole.TOO_FEW
    return None


def _in_passes(plan: Plan, runs: list[int], workers: int) -> list[list[int]]:
    """Cut runs into passes. Those with the same legs stay together, since they share the most."""
    keys = {
        run: (shape_key(params), schedule_key(params)) for run, params in zip(runs, plan.all_params(runs), strict=True)
    }
    shapes = len({shape for shape, _ in keys.values()})
    days = max(len(history.days) for history in plan.market(plan.settings(runs[0])).histories)
    count = max(len(runs) * days / _MOST_SETTING_DAYS, shapes * days / _MOST_SHAPE_DAYS, min(workers, shapes))
    parts = np.array_split(sorted(runs, key=keys.__getitem__), min(math.ceil(count), len(runs)))
    return [part.tolist() for part in parts]


def plan_passes(plan: Plan, to_do: Collection[int], workers: int) -> tuple[list[list[int]], dict[int, Whole]]:
    """The passes for these runs, and the runs that need a whole one instead."""
    alike = defaultdict(list)
    for run in plan.runs:
        alike[id(plan.settings(run))].append(run)
    passes = []
    whole: dict[int, Whole] = {}
    for group in alike.values():
        runs = [run for run in group if run in to_do]
        reason = _why_not_shared(plan, group)
        if reason:
            whole |= dict.fromkeys(runs, reason)
        elif runs:
            passes += _in_passes(plan, runs, workers)
    return passes, whole


def _records(found: Found, ready: int, waits_until: int) -> Iterator[Record]:
    """The records of some of a pass's settings."""
    _, balances, outcomes, closed, fingerprints = found
    returns = balances.returns
    margin = balances.margin.astype(np.float32)
    for row, summary in enumerate(summaries(balances, outcomes)):
        yield Record(
            summary=summary | {"skipped_days": 0},
            days=balances.days,
            gains=balances.trading_gains[row],
            returns=returns[row],
            closed=closed[row],
            margin=margin[row],
            trades=f"{fingerprints[row]:x}",
            lacking=[],
            ready=ready,
            waits_until=waits_until,
            whole="",
        )


@collected_at_the_end()
def make_pass(plan: Plan, runs: list[int], progress: Progress = quiet) -> dict[int, Outcome]:
    """Make one pass for these runs. If it fails, their whole runs will say which of them are at fault, and why."""
    try:
        host = run_together(plan.setup(runs[0]), plan.all_params(runs), progress)
    except Exception:  # a parameter may be anything, and a whole run is right in any case
        return dict.fromkeys(runs, Whole.ERROR)
    outcomes: dict[int, Outcome] = {runs[place]: reason for place, reason in host.accounts.whole.items()}
    for found in host.accounts.found():
        own = [runs[place] for place in found.places]
        outcomes.update(zip(own, _records(found, plan.ready, host.waits_until), strict=True))
    return outcomes
