"""A sweep's stored runs, gathered into the tables that it is judged from."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.sweep.folder import SweepFolder
from letfarb.jobs.sweep.plan import NO_COMMON_DAYS, Plan
from letfarb.jobs.sweep.selection import not_ranked
from letfarb.output import plain_data
from letfarb.privacy import shown


@dataclass(frozen=True)
class Rows:
    """What the runs of a sweep gave. Each list and table goes by the run's number.

    Attributes
    ----------
    points
        Each run's values of the grid, as results show them.
    results
        The table of results.csv.
    gains
        The daily gains that measure skill, on the days common to all, with a column for each run that finished.
    ruin
        The date on which each of those lost all of its equity, or NaT.
    has_interest
        Whether any account's own gain differs from the sum of its ``gains``.
    """

    points: list[dict[str, Any]]
    results: pd.DataFrame
    gains: pd.DataFrame
    ruin: pd.Series
    has_interest: bool


def _shown_values(values: list[Any], name: str) -> list[Any]:
    """One key's value in each run. Values that would look alike, as files of one name do, get a number."""
    labels: dict[str, Any] = {}
    uses: Counter[str] = Counter()
    for value in values:
        if repr(value) in labels:
            continue
        label = plain_data(shown(value, name))
        uses[repr(label)] += 1
        count = uses[repr(label)]
        if count > 1 and isinstance(label, str):
            label = f"{label} ({count})"
        labels[repr(value)] = label
    return [labels[repr(value)] for value in values]


def _on_common_days(gains: dict[int, pd.Series]) -> pd.DataFrame:
    """The gains on the days that all runs have. A day in between, which only some have, counts with the next."""
    table = pd.concat(gains, axis=1).sort_index()
    common = table.dropna().index
    if common.empty:
        raise InputError(NO_COMMON_DAYS)
    table = table.loc[common[0] : common[-1]]
    if len(table) == len(common):
        return table
    return table.groupby(common[common.searchsorted(table.index)]).sum()


def collect(folder: SweepFolder, plan: Plan, names: list[str]) -> Rows:
    """Gather every run's record. ``names`` are the keys of the grid that had an effect."""
    values = {name: _shown_values([point[name] for point in plan.points], name) for name in names}
    points = [{name: values[name][run] for name in names} for run in range(len(plan.points))]
    rows = []
    errors = []
    gains: dict[int, pd.Series] = {}
    ruin: dict[int, str | None] = {}
    calendars: dict[tuple[str, ...], pd.DatetimeIndex] = {}  # most runs have the same dates, which are slow to parse
    has_interest = False
    for run, point in enumerate(points):
        record = folder.load(run) or {"error": "Its file in the sweep's folder is missing."}
        summary = record.get("summary", {})
        rows.append({"run": run} | point | {name: value for name, value in summary.items() if name not in point})
        errors.append(record.get("error", ""))
        if not summary:
            continue
        dates = tuple(record["dates"])
        if dates not in calendars:
            calendars[dates] = pd.DatetimeIndex(dates)
        gains[run] = pd.Series(record["gains"], calendars[dates], dtype=float)
        ruin[run] = summary["wiped_out"]
        has_interest |= round(summary["pnl"] - sum(record["gains"]), 2) != 0
    if not gains:
        raise InputError(f"Every run failed. The first: {errors[0]}")

    table = _on_common_days(gains)
    # A run that was ruined after the common days cannot win either.
    ruin_dates = pd.to_datetime(pd.Series(ruin)).clip(upper=table.index[-1])
    reasons = not_ranked(table, ruin_dates).reindex(range(len(rows)), fill_value="")
    results = pd.DataFrame(rows).assign(not_ranked=reasons, error=errors)
    return Rows(points, results, table, ruin_dates, has_interest)
