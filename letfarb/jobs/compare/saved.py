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
from letfarb.reports.ledger import without_interest
from letfarb.run.finished import FORMAT
from letfarb.settings import FORMAT_1


@dataclass(frozen=True)
class Saved:
    """``gains`` are by date, and without interest."""

    folder: Path
    summary: dict[str, Any]
    gains: pd.Series
    settings: dict[str, Any]


def _gains(folder: Path) -> pd.Series:
    """Releases up to 0.2 have interest among the cash flows only."""
    daily = pd.read_csv(folder / "daily.csv", parse_dates=["date"], index_col="date")
    if "interest" not in daily:
        flows = pd.read_csv(folder / "cash_flows.csv", parse_dates=["date"]).query("kind == 'interest'")
        days = daily.index[daily.index.searchsorted(pd.DatetimeIndex(flows["date"])).clip(max=len(daily) - 1)]
        daily["interest"] = flows["amount"].astype(float).groupby(days).sum().reindex(daily.index, fill_value=0.0)
    daily = daily.assign(pnl=daily["pnl"].astype(float), equity=0.0)  # only the gains are compared
    gains = without_interest(daily.reset_index())["pnl"]
    return gains.set_axis(pd.DatetimeIndex(daily.index))


def _settings(path: Path) -> dict[str, Any]:
    """With the strategy's parameters among them. Files are known by their content. Empty for a user's own Cerebro."""
    if not path.is_file():
        return {}
    values = read_toml(path)
    hashes, params = values.pop("sha256", {}), values.pop("params", {})
    values = (FORMAT_1 if values.pop("format", None) == 1 else {}) | {"strategy": "smile-arbitrage"} | values
    values |= params if isinstance(params, dict) else {"params": params}
    for table in ("python_params", "path_params"):
        values |= values.pop(table, {})
    values = shown(values)
    values["data"] = sorted(map(str, hashes.values()))
    return {name: value for name, value in values.items() if value not in ([], {})}


def read_saved(place: Target) -> Saved:
    folder = place_of(place)
    if not (folder / "summary.json").is_file() or not (folder / "daily.csv").is_file():
        raise InputError(
            f"{place} is no run's folder: it lacks summary.json or daily.csv. Give the --out of a backtest."
        )
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        check_format(folder / "summary.json", summary["format"], FORMAT)
        if lacking := {"pnl", "periods", "start", "end"} - summary.keys():
            raise KeyError(min(lacking))
        summary["caveats"] = list(map(without_folders, summary.get("caveats", [])))  # earlier releases gave paths
        return Saved(folder, summary, _gains(folder), _settings(folder / "settings.toml"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{place}: cannot be read ({error}). If it was edited, run its backtest again.") from None
