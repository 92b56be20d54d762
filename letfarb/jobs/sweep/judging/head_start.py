"""Whether some settings could trade sooner than others, whose conditions still lacked data.

The sweep does not wait for the slowest by itself, since a row would then differ from its own backtest.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator

from letfarb.errors import InputError
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.rows import Rows
from letfarb.market.calendar import sessions_after
from letfarb.market.dates import to_date, to_day
from letfarb.reasons.caveats import Caveat, Concern
from letfarb.strategies.driver import Entry
from letfarb.strategies.parts.when import first_day_with_data


def _rival_entries(plan: Plan, runs: list[int]) -> list[list[Entry]]:
    """The distinct conditions of these runs, for each strategy and symbol on which they differ."""
    rivals: dict[tuple[str, str], dict[str, Entry]] = defaultdict(dict)
    for run, params in zip(runs, plan.all_params(runs), strict=True):
        settings = plan.settings(run)
        for entry in plan.driver.entry_conditions(params, plan.market(settings), settings):
            rivals[entry.strategy, entry.history.symbol][repr(entry.conditions)] = entry
    return [list(entries.values()) for entries in rivals.values() if len(entries) > 1]


def _first_days(entries: list[Entry], first: int, last: int) -> set[int]:
    """The day numbers from which each has its data. One that never has counts from the day after ``last``."""
    days = set()
    for entry in entries:
        # A subclass may complete its parameters as it starts. Its conditions are then unknown here.
        with contextlib.suppress(InputError):
            days.add(first_day_with_data(entry.conditions, entry.history, first) or last + 1)
    return days


def head_start_caveats(plan: Plan, rows: Rows) -> Iterator[Caveat]:
    """The longest head start, with the first day on which no setting has one."""
    first, last = map(to_day, rows.gains.index[[0, -1]])
    first_days = [_first_days(entries, first, last) for entries in _rival_entries(plan, rows.gains.columns.tolist())]
    unequal = [days for days in first_days if len(days) > 1]
    if any(max(days) > last for days in unequal):
        yield Concern.CONDITIONS_NEVER_READY.of()
    elif unequal:
        longest = max(sessions_after(min(days), max(days)) for days in unequal)
        yield Concern.HEAD_START.of(days=longest, date=to_date(max(map(max, unequal))))
