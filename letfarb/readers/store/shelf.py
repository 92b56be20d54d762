"""kept/: what has been worked out from each part, under a hash of all that it rests on, the code included.

It is only ever a saving. What is missing or damaged is worked out again, and what cannot be written is not kept.
"""

import contextlib
import hashlib
import json
import os
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from letfarb.errors import InputError
from letfarb.market.known import Record
from letfarb.output import staged_file
from letfarb.readers.store.manifest import KEPT, short_hash
from letfarb.readers.store.packed import NEVER_ALIKE, Packed, pack

_LIBRARIES = ("exchange_calendars", "numba", "numpy", "scipy")
_STARTS = "each day's first row"
_CHECKSUMS = "the checksums of the arrays set aside"
_DAMAGE = (OSError, ValueError, KeyError, TypeError, pa.ArrowException)


@cache
def code_hash() -> str:
    """A hash of letfarb's own files, and of the versions of the libraries that it values with."""
    package = Path(__file__).parents[2]
    digest = hashlib.sha256(repr(list(map(version, _LIBRARIES))).encode())
    for folder, below, names in os.walk(package):
        below[:] = sorted(set(below) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith((".py", ".csv"))):
            digest.update(Path(folder, name).read_bytes())
    return digest.hexdigest()[:12]


def shelf_of(folder: Path, part: str) -> str:
    return f"{folder}/{KEPT}/{code_hash()}/{part.removesuffix('.parquet')}"


def _checksum(array: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(array).view(np.uint8).data)


def _end_to_end(records: list[dict[str, Any]]) -> tuple[dict[str, np.ndarray], list[int]]:
    """Join the records' arrays by name. Also return the row at which each record starts, and the end."""
    pieces = defaultdict(list)
    starts = [0]
    for record in records:
        rows = 0
        for name, value in record.items():
            if isinstance(value, np.ndarray):
                pieces[name].append(value)
                rows = len(value)
        starts.append(starts[-1] + rows)
    return {name: np.concatenate(arrays) for name, arrays in pieces.items()}, starts


class Export(NamedTuple):
    """A Parquet file of all a page's arrays, for any program to read. Those set ``aside`` are nowhere else."""

    aside: Collection[str] = ()
    attrs: Any = None  # which pandas gives the table


class Page:
    """Records of a few days, `Packed` in one file, with their arrays end to end."""

    def __init__(
        self, shelf: str, kind: str, key: object, work: Callable[[], Iterable[dict[str, Any]]], export: Export
    ) -> None:
        self._stem = f"{shelf}/{kind}-{short_hash(key)}"
        self._work = work
        self._aside = export.aside
        self._attrs = export.attrs
        self._arrays: dict[str, np.ndarray] = {}  # those set aside
        self.on_disk = True
        try:
            with pa.OSFile(os.fsencode(f"{self._stem}.arrow")) as file:
                self._packed = Packed(file.read())
        except _DAMAGE:
            self._make()

    def _make(self) -> None:
        """Work the records out, pack them, and keep them if the disk allows."""
        records = list(self._work())
        arrays, starts = _end_to_end(records)
        plain_names = {name for record in records for name in record} - arrays.keys()
        plain = {name: [record.get(name) for record in records] for name in plain_names}
        index = {_STARTS: starts, _CHECKSUMS: {name: _checksum(arrays[name]) for name in self._aside}}
        data = pack(plain | index, {name: array for name, array in arrays.items() if name not in self._aside})
        self._packed = Packed(data)
        self._arrays = {name: arrays[name] for name in self._aside}
        # The packed file appears last, so that a page which has it is whole.
        with contextlib.suppress(InputError), staged_file(f"{self._stem}.arrow") as packed_path:
            if self._aside:
                self._export(arrays)
            packed_path.write_bytes(data)
        self.on_disk = Path(f"{self._stem}.arrow").is_file()

    def _export(self, arrays: dict[str, np.ndarray]) -> None:
        repetitive = [name for name in arrays if name not in NEVER_ALIKE]
        snappy = dict.fromkeys(repetitive, "snappy")
        table = pa.table(arrays, metadata={"PANDAS_ATTRS": json.dumps(self._attrs)})
        with staged_file(f"{self._stem}.parquet") as path, path.open("wb") as file:
            pq.write_table(table, file, use_dictionary=repetitive, compression=snappy)

    def _read_aside(self, name: str) -> np.ndarray:
        with pa.OSFile(os.fsencode(f"{self._stem}.parquet")) as file:
            array = pq.ParquetFile(file, pre_buffer=False).read([name], use_threads=False).column(name).to_numpy()
        if _checksum(array) != self._packed.plain(_CHECKSUMS)[name]:
            raise ValueError("the checksum differs")
        return array

    def _set_aside(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            try:
                self._arrays[name] = self._read_aside(name)
            except _DAMAGE:
                self._make()
        return self._arrays[name]

    def value(self, place: int, name: str) -> Any:
        """One value of the record at that place among the page's days."""
        packed = self._packed
        if name not in packed.arrays and name not in self._aside:
            return packed.plain(name)[place]
        rows = slice(*packed.plain(_STARTS)[place : place + 2])
        return self._set_aside(name)[rows].copy() if name in self._aside else packed.rows(name, rows)

    def coded(self, name: str) -> list[np.ndarray]:
        """Each row's code in all the page's days, and the values that the codes stand for."""
        return self._packed.parts(name)

    def record(self, place: int = 0) -> Record:
        return _Record(self, place)


@dataclass(frozen=True)
class _Record:
    """One day's record on a page. Its arrays are read only when asked for."""

    page: Page
    place: int

    def __getitem__(self, name: str) -> Any:
        return self.page.value(self.place, name)
