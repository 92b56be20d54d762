"""A run's folder, read as data: no code that it names is loaded."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from letfarb.errors import InputError, check_format
from letfarb.output import Target, place_of
from letfarb.privacy import shown, without_folders
from letfarb.readers.settings_text import read_toml
from letfarb.reports.ledger import excess_over_cash
from letfarb.run.finished import FORMAT
from letfarb.settings import FORMAT_1, RETIRED


@dataclass(frozen=True)
class Saved:
    """What a comparison needs of a run. ``gains`` are by date, without interest and after financing."""

    folder: Path
    summary: dict[str, Any]
    gains: pd.Series
    settings: dict[str, Any]


def _interest_among_flows(folder: Path, dates: pd.Index) -> pd.Series:
    """The interest on each of these dates, for releases up to 0.2, which have it among the cash flows only."""
    flows = pd.read_csv(folder / "cash_flows.csv", parse_dates=["date"]).query("kind == 'interest'")
    places = dates.searchsorted(pd.DatetimeIndex(flows["date"])).clip(max=len(dates) - 1)
    return flows["amount"].astype(float).groupby(dates[places]).sum().reindex(dates, fill_value=0.0)


def _gains(folder: Path) -> pd.Series:
    """The run's gains beyond cash, by date."""
    daily = pd.read_csv(folder / "daily.csv", parse_dates=["date"], index_col="date")
    if "interest" not in daily:
        daily["interest"] = _interest_among_flows(folder, daily.index)
    daily = daily.assign(pnl=daily["pnl"].astype(float), equity=0.0)  # only the gains are compared
    gains = excess_over_cash(daily.reset_index())["pnl"]
    return gains.set_axis(pd.DatetimeIndex(daily.index))


def _settings(path: Path) -> dict[str, Any]:
    """The run's settings and parameters in one mapping, with its files' hashes as ``data``.

    It is empty for a user's own Cerebro, which stores none.
    """
    if not path.is_file():
        return {}
    values = read_toml(path)
    hashes = values.pop("sha256", {})
    params = values.pop("params", {})
    values = {"strategy": "smile-arbitrage"} | values
    if values.pop("format", None) == 1:
        values = FORMAT_1 | values
    values = RETIRED | values  # so that a run from before a setting was retired does not differ in it
    if isinstance(params, dict):
        values |= params
    else:
        values["params"] = params  # an earlier release stored them in a pickle, and this is its name
    for table in ("python_params", "path_params"):
        values |= values.pop(table, {})
    values = shown(values)
    values["data"] = sorted(map(str, hashes.values()))
    return {name: value for name, value in values.items() if value not in ([], {})}


def read_saved(place: Target) -> Saved:
    """Read the folder that a backtest wrote, in this release or an earlier one."""
    folder = place_of(place)
    if not (folder / "summary.json").is_file() or not (folder / "daily.csv").is_file():
        raise InputError(
            f"{place} is no run's folder: it lacks summary.json or daily.csv. Give the --out of a backtest."
        )
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        check_format(folder / "summary.json", summary["format"], FORMAT)
        lacking = {"pnl", "periods", "start", "end"} - summary.keys()
        if lacking:
            raise KeyError(min(lacking))
        summary["caveats"] = list(map(without_folders, summary.get("caveats", [])))  # earlier releases gave paths
        return Saved(folder, summary, _gains(folder), _settings(folder / "settings.toml"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{place}: cannot be read ({error}). If it was edited, run its backtest again.") from None
