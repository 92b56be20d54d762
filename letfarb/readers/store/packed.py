"""Plain values and arrays as bytes that are quick to open: an Arrow stream, and its checksum.

Parquet would be a fifth of the size, but decoding it would be most of a simple study's time.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

NEVER_ALIKE = ("iv", "forecast", "fitted")  # looking for repeated values in these would only cost time


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(4)


def _coded(name: str, values: np.ndarray) -> pa.Array:
    """An array with each value listed once and numbered, since a month has few contracts and few prices."""
    if name in NEVER_ALIKE or values.itemsize < 8:
        return pa.array(values)
    coded = pa.array(values).dictionary_encode()
    codes = coded.indices.cast(pa.uint16()) if len(coded.dictionary) <= 1 << 16 else coded.indices
    return pa.DictionaryArray.from_arrays(codes, coded.dictionary)


def pack(plain: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bytes:
    """Pack ``plain`` values of JSON's types, and ``arrays`` of numbers that are all of one length."""
    texts = {name: json.dumps(value) for name, value in plain.items()}
    batch = pa.record_batch([_coded(*item) for item in arrays.items()], names=list(arrays), metadata=texts)
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as stream:
        stream.write_batch(batch)
    data = sink.getvalue().to_pybytes()
    return data + _checksum(data)


class Packed:
    """What `pack` gave. Each value is decoded when first asked for. Raises ValueError if the bytes are damaged."""

    def __init__(self, data: bytes) -> None:
        body = memoryview(data)[:-4]
        if not body or _checksum(body) != data[-4:]:
            raise ValueError("the checksum differs")
        self._batch = pa.ipc.open_stream(pa.py_buffer(body)).read_next_batch()
        self._texts = self._batch.schema.metadata
        self.arrays = self._batch.schema.names
        self._decoded: dict[str, Any] = {}

    def plain(self, name: str) -> Any:
        if name not in self._decoded:
            self._decoded[name] = json.loads(self._texts[name.encode()])
        return self._decoded[name]

    def parts(self, name: str) -> list[np.ndarray]:
        """An array alone or, if it is coded, its codes and the values that they stand for."""
        if name not in self._decoded:
            column = self._batch.column(name)
            parts = (column.indices, column.dictionary) if isinstance(column, pa.DictionaryArray) else (column,)
            self._decoded[name] = [part.to_numpy(zero_copy_only=False) for part in parts]
        return self._decoded[name]

    def rows(self, name: str, rows: slice) -> np.ndarray:
        """A copy of some rows of an array."""
        cells, *listed = self.parts(name)
        return listed[0].take(cells[rows]) if listed else cells[rows].copy()
