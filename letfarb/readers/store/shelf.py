"""kept/: what has been worked out from each part, under a hash of all that it rests on, the code included.

It is only ever a saving. What is missing or damaged is worked out again, and what cannot be written is not kept.
"""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from letfarb.errors import InputError
from letfarb.market.known import Record
from letfarb.output import staged_file
from letfarb.readers.store.manifest import KEPT, short_hash

_LIBRARIES = ("exchange_calendars", "numba", "numpy", "scipy")
_NEVER_ALIKE = ("iv", "forecast", "fitted")  # packing them would only cost time
_DAMAGE = (OSError, ValueError, KeyError, TypeError, pa.ArrowException)


@cache
def code_hash() -> str:
    """Of letfarb's own files, and the versions of the libraries that it values with."""
    package, digest = Path(__file__).parents[2], hashlib.sha256(repr(list(map(version, _LIBRARIES))).encode())
    for path in sorted(path for pattern in ("*.py", "*.csv") for path in package.rglob(pattern)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def shelf_of(folder: Path, part: str) -> Path:
    return folder.joinpath(KEPT, code_hash(), part.removesuffix(".parquet"))


class Page:
    """Records of a few days: their plain values in a JSON file, and their arrays end to end in a Parquet file."""

    def __init__(self, shelf: Path, kind: str, key: object, work: Callable[[], Iterable[dict[str, Any]]]) -> None:
        self._stem, self._work = f"{shelf / kind}-{short_hash(key)}", work
        self._arrays: dict[str, np.ndarray] = {}
        self.on_disk = True
        try:
            found = json.loads(Path(f"{self._stem}.json").read_bytes())
            self._plain, self._starts = found["records"], found["starts"]
        except _DAMAGE:
            self._make()

    def _make(self) -> None:
        records = list(self._work())
        arrays = [{name: v for name, v in record.items() if isinstance(v, np.ndarray)} for record in records]
        self._plain = [{name: r[name] for name in r if name not in own} for r, own in zip(records, arrays, strict=True)]
        self._starts = np.cumsum([0, *(len(next(iter(own.values()), ())) for own in arrays)]).tolist()
        filled = list(filter(None, arrays))
        self._arrays = {name: np.concatenate([own[name] for own in filled]) for name in next(iter(filled), ())}
        with contextlib.suppress(InputError), staged_file(f"{self._stem}.json") as last:
            if self._arrays:
                with staged_file(f"{self._stem}.parquet") as path:
                    repetitive = [name for name in self._arrays if name not in _NEVER_ALIKE]
                    pq.write_table(
                        pa.table(self._arrays),
                        path,
                        use_dictionary=repetitive,
                        compression=dict.fromkeys(repetitive, "snappy"),
                    )
            last.write_text(json.dumps({"records": self._plain, "starts": self._starts}), encoding="utf-8")
        self.on_disk = Path(f"{self._stem}.json").is_file()

    def value(self, place: int, name: str) -> Any:
        if name in self._plain[place]:
            return self._plain[place][name]
        if name not in self._arrays:
            try:
                with pq.ParquetFile(f"{self._stem}.parquet", pre_buffer=False) as file:
                    self._arrays[name] = file.read([name], use_threads=False).column(name).to_numpy()
            except _DAMAGE:
                self._make()
        return self._arrays[name][self._starts[place] : self._starts[place + 1]].copy()

    def record(self, place: int = 0) -> Record:
        return _Record(self, place)


@dataclass(frozen=True)
class _Record:
    """Its arrays are read only when asked for."""

    page: Page
    place: int

    def __getitem__(self, name: str) -> Any:
        return self.page.value(self.place, name)
