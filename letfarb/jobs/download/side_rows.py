"""Adding downloaded closes and actions to a folder's tables, which the user may have corrected."""

import contextlib
import itertools
import json
import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.calendar import is_open
from letfarb.market.dates import to_date
from letfarb.output import staged_file
from letfarb.readers.formats.cells import Cells, tidy_symbol
from letfarb.readers.formats.table import Request, Table, plain
from letfarb.readers.side_files.columns import read_side
from letfarb.reports.csv import write_csv
from letfarb.settings import ReadSettings

_NEAR = 4  # days, within which an action of the same kind is the same one on a corrected date
_SAME = 0.001  # of a value


def _read_days(table: Table, roles: dict[str, int], order: str | None) -> tuple[Cells, np.ndarray]:
    cells = Cells(table, roles, ReadSettings.of({"date_order": order}), numbers=[], dates=["date"])
    return cells, cells.days("date")


def _days(table: Table, roles: dict[str, int]) -> tuple[Cells, np.ndarray]:
    """The table's cells, and their day numbers.

    If the day or the month could come first, the right order gives only trading days, and far closer together.
    """
    with contextlib.suppress(InputError):
        return _read_days(table, roles, None)
    readings = []
    for order in ("mdy", "dmy"):
        with contextlib.suppress(InputError):
            cells, days = _read_days(table, roles, order)
            if is_open(days).all():
                readings.append((cells, days))
    if len(readings) == 1:
        return readings[0]
    for (cells, days), (_, other_days) in itertools.permutations(readings, 2):
        if 10 * np.ptp(days) < np.ptp(other_days):
            return cells, days
    raise InputError(f"{table.name}: some of its dates cannot be read for certain. Write them as 2024-01-31.")


def _stored(table: Table, names: list[str]) -> pd.DataFrame:
    """A table's rows however a spreadsheet has saved them: the dates as day numbers, and the other cells as text.

    The user's own columns follow, each under its position and header.
    """
    header = list(map(plain, table.header))
    if not set(names) <= set(header):
        raise InputError(f"{table.name}: rows cannot be added to it. Give it the header {','.join(names)}.")
    roles = {name: header.index(name) for name in names}
    cells, days = _days(table, roles)
    texts = {name: pd.Series(cells.texts(name), dtype=object) for name in names[1:]}
    texts["symbol"] = texts["symbol"].map(tidy_symbol)
    if table.decimal != "point":
        value = names[-1]
        texts[value] = texts[value].str.replace(r"^(-?\d+),(\d+)$", r"\1.\2", regex=True)
    others = table.load(Request(list(range(len(header))))).drop(columns=list(roles.values())).astype(object)
    users_own = {
        f"{position}:{table.header[position].strip()}": others.loc[cells.rows, position].tolist()
        for position in others
        if others[position].any()
    }
    return pd.DataFrame({"date": days} | texts | users_own)


def stored_rows(path: Path, names: list[str]) -> pd.DataFrame:
    """Read a folder's table, whose columns have these ``names``: the date first, and the value last."""
    return read_side(path, names.__contains__, ReadSettings(), partial(_stored, names=names))


def _remarks(path: Path) -> str:
    """The lines that are no rows, such as one that the user has struck out with a #."""
    data = path.read_bytes() if path.exists() else b""
    lines = data.decode(json.detect_encoding(data), "replace").splitlines()
    kept = [line for line in lines if line.lstrip().startswith("#") or re.fullmatch(r"[^,;\t|]*\w[^,;\t|]*", line)]
    return "".join(f"# {line.lstrip('# ')}\n" for line in kept)


def _matches(new: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """Each new row beside the stored one that tells of the same thing, whose columns end in ``_stored``."""
    keys = list(new)[1:-1]

    def comparable(rows: pd.DataFrame) -> pd.DataFrame:
        # The user may have marked a downloaded dividend as special.
        rows = rows.replace("special", "dividend")
        return rows.astype({"date": int} | dict.fromkeys(keys, object)).sort_values("date")

    both = pd.merge_asof(
        comparable(new.assign(row=new.index)),
        comparable(stored.assign(date_stored=stored["date"])),
        on="date",
        by=keys,
        tolerance=_NEAR if "action" in keys else 0,
        direction="nearest",
        suffixes=("", "_stored"),
    )
    both = both.dropna(subset="date_stored")
    # A stored row stands for one new row only, the nearest.
    days_apart = abs(both["date"] - both["date_stored"]).to_numpy()
    nearest_first = both.iloc[np.argsort(days_apart, kind="stable")]
    return nearest_first.drop_duplicates([*keys, "date_stored"]).set_index("row")


def _unguarded(text: str) -> str | float:
    """A negative number as a float. As text, a leverage of -2 would be guarded as a spreadsheet's formula."""
    return float(text) if re.fullmatch(r"-[\d.]+", text) else text


def _write(path: Path, stored: pd.DataFrame, new: pd.DataFrame) -> None:
    """Write the stored and the new rows in order, and below them the remarks that the file had."""
    whole = pd.concat([stored.astype(object), new.astype(object)], ignore_index=True)
    whole = whole.assign(date=[str(to_date(day)) for day in whole["date"]]).where(whole.notna(), "").astype(str)
    whole = whole.sort_values(["symbol", "date"], kind="stable").map(_unguarded)
    with staged_file(path) as stage:
        write_csv(whole.rename(columns=lambda name: re.sub(r"^\d+:", "", name)), stage)
        with stage.open("a", encoding="utf-8") as file:
            file.write(_remarks(path))


def add_rows(path: Path, rows: pd.DataFrame, offered: Collection[int] = ()) -> list[str]:
    """Add new rows to a table, whose own keep their values. Return the dates on which the two disagree.

    A row whose day was ``offered`` before, and is gone, has been moved or removed by the user, and is not added again.
    """
    if not len(rows):
        return []
    if not path.exists():
        _write(path, rows.iloc[:0], rows)
        return []
    names = list(rows)
    value = names[-1]
    stored = stored_rows(path, names)
    both = _matches(rows, stored[names])
    has_other_value = abs(pd.to_numeric(both[f"{value}_stored"], errors="coerce") / both[value] - 1) > _SAME
    has_other_date = both["date"] != both["date_stored"]
    unmatched = rows.drop(both.index)
    is_gone = unmatched["date"].isin(offered)
    if not is_gone.all():
        _write(path, stored, unmatched[~is_gone])
    disputed = [*both.loc[has_other_value | has_other_date, "date_stored"], *unmatched["date"][is_gone]]
    return [str(to_date(int(day))) for day in sorted(disputed)]
