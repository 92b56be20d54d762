"""Which of the given files a store has already, and reading the others into pieces by symbol and month."""

import itertools
import pickle
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.models.compiled import run_starts
from letfarb.output import explained
from letfarb.readers.chains.chain import each_table
from letfarb.readers.chains.merging import joined, sorted_without_repeats
from letfarb.readers.chains.records import Records
from letfarb.readers.formats.table import Table
from letfarb.readers.ownership import is_store
from letfarb.readers.request import ReadLog, Wanted
from letfarb.readers.sources import digest
from letfarb.readers.store.manifest import FRAME, Origin, short_hash
from letfarb.readers.store.parts import Columns
from letfarb.readers.store.shelf import code_hash
from letfarb.settings import ReadSettings

Key = tuple[str, str]  # a symbol, and a month such as 2024-01
STRUCK = "rows of days that were replaced or dropped"
_OF_QUOTES = [name for name in ReadSettings.model_fields if name != "rate_unit"]


class Pieces:
    """Rows that wait in a temporary file in ``folder`` until their part is put together."""

    def __init__(self, file: IO[bytes], folder: Path) -> None:
        self._file = file
        self._folder = folder
        self.places: dict[Key, list[int]] = defaultdict(list)

    def add(self, key: Key, columns: Columns) -> None:
        with explained(self._folder):  # or the file that is being read would get the blame
            self.places[key].append(self._file.seek(0, 2))
            pickle.dump(columns, self._file, pickle.HIGHEST_PROTOCOL)

    def of(self, key: Key) -> Iterator[Columns]:
        for place in self.places.get(key, ()):
            self._file.seek(place)
            yield pickle.load(self._file)


def content_hash(source: Path | pd.DataFrame) -> str:
    """A hash of a file's bytes, or of a DataFrame's cells and headers."""
    if isinstance(source, pd.DataFrame):
        return short_hash((digest(source), list(source.columns)))
    return digest(source)


def described(source: Path | pd.DataFrame, settings: ReadSettings) -> Origin:
    """What is known of a source before it is read."""
    recipe = short_hash((code_hash(), [getattr(settings, name) for name in _OF_QUOTES]))
    if isinstance(source, pd.DataFrame):
        return Origin(FRAME, content_hash(source), recipe)
    try:
        path = str(source.resolve())
        if is_store(source.parent.parent):
            # Another store's part is known by its symbol and month, without the hash that ends its name.
            path = path.rpartition("-")[0]
        return Origin(path, digest(source), recipe)
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}). Check its permissions.") from None


def _by_month(columns: Columns) -> Iterator[tuple[Key, Columns]]:
    """Split sorted rows by symbol and month."""
    symbols = columns["symbol"]
    months = columns["date"].astype("datetime64[D]").astype("datetime64[M]")
    starts = run_starts(symbols.codes.astype(np.int64) << 32 | months.view(np.int64)).tolist()
    for start, end in itertools.pairwise(starts):
        yield (symbols[start], str(months[start])), {name: values[start:end] for name, values in columns.items()}


def read_into(pieces: Pieces, source: Path | pd.DataFrame, number: int, origin: Origin, settings: ReadSettings) -> None:
    """Read a source into pieces. Its rows get that ``number``, and ``origin`` gets the account of its reading."""
    log = ReadLog()

    def use(table: Table) -> None:
        for chunk in filter(None, Records(table, settings, Wanted(), log).in_chunks()):
            chunk["file"] = np.full(len(chunk["row"]), number, dtype=np.int32)
            for key, piece in _by_month(sorted_without_repeats(joined([chunk]), {number: table.name}, log)):
                first = int(piece["date"][0])
                last = int(piece["date"][-1])
                span = origin.spans.setdefault(key[0], [first, last])
                span[:] = min(span[0], first), max(span[1], last)
                struck = np.isin(piece["date"], origin.barred.get(key[0], []))
                if struck.any():
                    origin.strike(key[0], np.unique(piece["date"][struck]).tolist())
                    log.counts[STRUCK] += int(struck.sum())
                    piece = {name: values[~struck] for name, values in piece.items()}
                if len(piece["row"]):
                    pieces.add(key, piece)

    each_table(source, settings, use)
    origin.layouts = log.layouts
    origin.counts = dict(+log.counts)
    origin.inferred = {what: list(dict.fromkeys(found)) for what, found in log.inferred.items()}
