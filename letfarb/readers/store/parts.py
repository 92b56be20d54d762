"""The Parquet files of quotes. All have the same columns, so that pandas or DuckDB can read them as one."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from letfarb.errors import InputError
from letfarb.readers.ownership import MANIFEST
from letfarb.readers.request import Wanted
from letfarb.readers.store.manifest import QUOTES, RETIRED, Part
from letfarb.readers.vendors import COLUMNS

HASH_DIGITS = 20  # of its SHA-256, with which a part's name ends
Columns = dict[str, Any]  # as `Records` gives them
_WORDS = ("symbol", "root", "right")
_DATES = ("date", "expiry")
_NUMBERS = (*(name for name in COLUMNS if name not in (*_WORDS, *_DATES)), "moment")
_NAMES = (*COLUMNS, "moment", "file")


def _array(name: str, columns: Columns) -> pa.Array:
    """One column as a part stores it. Rows without a root have their symbol, and any other missing column is null."""
    values = columns.get(name)
    if values is None and name == "root":
        values = columns["symbol"]
    if values is None:
        return pa.nulls(len(columns["date"]), pa.float64())
    if name == "right":
        return pa.array(["C", "P"], pa.string()).take(pa.array(values))
    if name in _WORDS:
        return pa.array(list(values.categories), pa.string()).take(pa.array(values.codes))
    if name in _NUMBERS:
        return pa.array(np.asarray(values, dtype=float), from_pandas=True)
    return pa.array(np.asarray(values, dtype=np.int32), pa.date32() if name in _DATES else pa.int32())


def write_part(columns: Columns, path: Path) -> None:
    with path.open("wb") as file:  # Arrow itself opens no path that is not UTF-8
        pq.write_table(pa.table({name: _array(name, columns) for name in _NAMES}), file)


def _damaged(path: Path, why: object) -> InputError:
    return InputError(
        f"{path}: cannot be read ({why}). If the store was being changed, run again. A Dask worker needs it under this "
        "same path. If it is damaged, ingest its files again."
    )


def locate(folder: Path, name: str, below: str = QUOTES) -> Path:
    """The path of a part. One that a later ingest has replaced is still found, for a week."""
    for place in (below, RETIRED):
        path = folder / place / name
        if path.is_file():
            return path
    raise _damaged(folder / below / name, "it is missing")


def checked_bytes(path: Path) -> bytes:
    """The content of a part, which must have the hash that is in its name."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise _damaged(path, error.strerror) from None
    if not path.stem.endswith(hashlib.sha256(data).hexdigest()[:HASH_DIGITS]):
        raise _damaged(path, "it has been changed")
    return data


def check_if_touched(folder: Path, name: str) -> None:
    """Check a part that a run need not read, since all that it wants of it has been kept.

    What was kept came from checked bytes, so the run is right in any case, and this only tells the user early. Each
    ingest checks every part, so a part is hashed only if the system says that it was touched after the last one.
    """
    path = locate(folder, name)
    times = path.stat()
    if max(times.st_mtime_ns, times.st_ctime_ns) >= (folder / MANIFEST).stat().st_mtime_ns:
        checked_bytes(path)


class PartFile:
    """A part's file that is open, and has been checked against its hash."""

    def __init__(self, folder: Path, name: str, below: str = QUOTES) -> None:
        self._path = locate(folder, name, below)
        data = pa.BufferReader(checked_bytes(self._path))
        with self._reading():
            self._file = pq.ParquetFile(data, read_dictionary=_WORDS, pre_buffer=False)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowException) as error:
            raise _damaged(self._path, str(error)[:100]) from None

    def column(self, name: str) -> Any:
        with self._reading():
            array = self._file.read([name], use_threads=False).column(0)
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        if name in _DATES:
            array = array.view(pa.int32())
        if name not in _WORDS:
            return array.to_numpy(zero_copy_only=False)
        codes = array.indices.to_numpy()
        words = array.dictionary.to_pylist()
        if name == "right":
            return np.array([word == "P" for word in words], dtype=np.int8).take(codes)
        return pd.Categorical.from_codes(codes, pd.Index(words, dtype="str")).set_categories(sorted(words))

    def columns(self, rows: Any = slice(None)) -> Columns:
        """The columns that hold anything in these rows. No row number is known, so each is 0."""
        found = {name: self.column(name)[rows] for name in _NAMES}
        found = {name: values for name, values in found.items() if name not in _NUMBERS or not np.isnan(values).all()}
        if (found["root"] == found["symbol"].categories[0]).all():
            del found["root"]
        return found | {"row": np.zeros(len(found["date"]), dtype=np.int32)}


def wanted_rows(part: Part, wanted: Wanted) -> slice:
    places = part.within(wanted)
    return slice(sum(part.rows[: places.start]), sum(part.rows[: places.stop]))
