"""Tables as CSV files: numbers to 15 digits, dates without a time, and users' text kept as text."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

_MANY_CELLS = 10_000


def _as_text(value: Any) -> Any:
    """A lone carriage return would go unquoted, and a spreadsheet would start a new row at it."""
    if not isinstance(value, str):
        return value
    guard = "'" * value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return guard + re.sub(r"\r(?!\n)", "\n", value)


def _to_15_digits(values: np.ndarray) -> np.ndarray:
    """Those for which the power of ten is exact. Arrow would write 0.1 + 0.2 with all 17."""
    with np.errstate(all="ignore"):
        places = 14 - np.floor(np.log10(abs(values)))
        return np.where((places >= 0) & (places <= 22), np.rint(values * 10**places) / 10**places, values)


def _arrow_column(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "f":
        return pa.array(_to_15_digits(column.to_numpy(float, na_value=np.nan)), from_pandas=True)
    if column.dtype.kind == "M":
        return pa.array(column.to_numpy("datetime64[D]"), from_pandas=True)
    codes, distinct = column.factorize()
    if column.dtype == object and not all(isinstance(value, str) for value in distinct):
        raise TypeError("True and 1 would be taken for one value")
    return pa.array([str(_as_text(value)) for value in distinct], pa.string()).take(pa.array(codes, mask=codes < 0))


def _write_by_arrow(table: pd.DataFrame, path: Path, compression: str | None) -> None:
    """Ten times as quick as pandas. It quotes all text or none, so it fails on text that needs quotes."""
    cells = pa.table([_arrow_column(column) for _, column in table.items()], list(map(str, table.columns)))
    with pa.output_stream(str(path), compression) as stream:
        stream.write(table.head(0).to_csv(index=False, lineterminator="\n").encode())
        arrow_csv.write_csv(cells, stream, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))


def write_csv(table: pd.DataFrame, path: Path, compression: str | None = None) -> None:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    table = table.rename(columns=_as_text)
    if table.size >= _MANY_CELLS:
        with contextlib.suppress(pa.ArrowInvalid, TypeError):
            _write_by_arrow(table, path, compression)
            return
    text = [name for name, kind in table.dtypes.items() if kind.kind not in "fiubM"]
    table.assign(**{name: table[name].map(_as_text) for name in text}).to_csv(
        path, index=False, float_format="%.15g", date_format="%Y-%m-%d", lineterminator="\n", compression=compression
    )
