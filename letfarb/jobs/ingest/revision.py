"""One change to a store's quotes. Until its manifest is saved, the store is as it was."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.ingest.origins import FRAME, Key, Pieces, described, outdated_from, read_into
from letfarb.market.dates import to_date
from letfarb.output import staged_file
from letfarb.progress import Progress
from letfarb.readers.chains.merging import joined, sorted_without_repeats
from letfarb.readers.ownership import file_digest
from letfarb.readers.request import ReadLog
from letfarb.readers.store.manifest import QUOTES, SPARE, STAGED, Origin, Part, Store
from letfarb.readers.store.parts import Columns, PartFile, write_part
from letfarb.settings import ReadSettings
from letfarb.words import listing

_HASH = 20  # digits


def _some(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _files_of(part: Part) -> list[tuple[str, str]]:
    return [(part.name, QUOTES), *[(part.spare, SPARE)] * bool(part.spare)]


class Revision:
    """``store`` is what the store will be. New files wait in a hidden folder.

    With ``replacing``, new quotes displace all that the store has of their symbol and day. ``dropped`` are the
    days to take out of it, each after its symbol or an empty one for all.
    """

    def __init__(
        self,
        store: Store,
        settings: ReadSettings,
        spill: IO[bytes],
        replacing: bool,
        dropped: Sequence[tuple[str, int]],
    ) -> None:
        self.store, self._settings, self._pieces, self._replacing = store, settings, Pieces(spill), replacing
        self._dropped = dropped
        self.read = self.unchanged = 0
        self.notes: list[str] = []
        self._outdated: dict[str, dict[int, float]] = defaultdict(dict)  # by symbol and origin: see `outdated_from`
        self._fresh: set[int] = set()
        self._numbers, self._renumbered = itertools.count(max(store.origins, default=0) + 1), dict[int, int]()
        self.lost = [part for part in store.parts if not self._whole(part)]
        self._by_path = {origin.path: number for number, origin in sorted(store.origins.items())}
        self._by_digest = {(Path(origin.path).name, origin.digest): n for n, origin in sorted(store.origins.items())}

    def _whole(self, part: Part) -> bool:
        paths = (self.store.folder / below / name for name, below in _files_of(part))
        return all(path.is_file() and path.stem.endswith(file_digest(path)[:_HASH]) for path in paths)

    def _earlier(self, origin: Origin) -> int | None:
        """The number that the store knows it by: under its path, or under another that it has been moved from."""
        if origin.path != FRAME and origin.path in self._by_path:
            return self._by_path[origin.path]
        number = self._by_digest.get((Path(origin.path).name, origin.digest))
        if number is None or (origin.path != FRAME and Path(self.store.origins[number].path).exists()):
            return None
        return number

    def _take(self, source: Path | pd.DataFrame, now: Origin, again: bool, alone: bool) -> None:
        origins, known, number = self.store.origins, self._earlier(now), next(self._numbers)
        if known is not None and origins[known].path != now.path:
            self._follow(Path(origins[known].path).parent, Path(now.path).parent)
        if known is not None and self._stands(known, now) and (known in self._fresh or not again):
            origins[known].path, self.unchanged = now.path, self.unchanged + 1
            if alone and origins[known].struck:
                self._note_struck(origins[known])
            return
        if known is not None:
            now.bar({symbol: self._days_dropped(symbol) for symbol in origins[known].spans})
            if not (self._replacing and alone):
                now.bar(origins[known].struck, origins[known].barred)
        read_into(self._pieces, source, number, now, self._settings)
        if not now.spans:
            self.notes.append(f"{now.path} holds no quotes. Check the export.")
        if now.struck:
            self._note_struck(now)
        if known is not None:
            for symbol, day in (outdated := outdated_from(origins[known], now)).items():
                self._outdated[symbol][known] = day
            if max(outdated.values(), default=-math.inf) > -math.inf:
                other = "now holds other days or symbols" if now.spans else "held some before"
                self.notes.append(f"{now.path} {other}. What has left it stays in the store.")
            else:  # it keeps its number, and so the months that have not changed keep their parts
                self._renumbered[number], number = known, known
        origins[number], self.read = now, self.read + 1
        self._fresh.add(number)
        self._by_path[now.path] = self._by_digest[Path(now.path).name, now.digest] = number

    def _note_struck(self, origin: Origin) -> None:
        symbols = defaultdict(list)
        for symbol, days in sorted(origin.struck.items()):
            symbols[listing(str(to_date(day)) for day in days)].append(symbol)
        which = "; ".join(f"{listing(own)} on {dates}" for dates, own in symbols.items())
        self.notes.append(
            f"{origin.path}: left out, as replaced or dropped: {which}. To undo that, ingest it alone with --replace."
        )

    def _follow(self, old: Path, new: Path) -> None:
        """The side files of a folder whose chains have moved have moved with them."""
        for side in self.store.sides:
            if (path := Path(side.path)).is_absolute() and not path.exists():
                pairs = zip([old, *old.parents], [new, *new.parents], strict=False)
                side.path = next((str(to / path.name) for at, to in pairs if at == path.parent), side.path)

    def _stands(self, number: int | None, now: Origin) -> bool:
        """Whether reading it again would change nothing. Its place may have told its symbol or date."""
        if number is None or number in self._fresh:
            return number is not None and self.store.origins[number].digest == now.digest
        before, lost = self.store.origins[number], any(number in part.origins for part in self.lost)
        same = (before.digest, before.recipe) == (now.digest, now.recipe)
        return same and not lost and (before.path == now.path or not before.inferred)

    def _stored(self, part: Part, displaced: Sequence[int]) -> Iterator[Columns]:
        """Its rows that still count, repeats included. The days that are ``displaced`` are struck from their files."""
        origins = self.store.origins
        for name, below in _files_of(part):
            columns = PartFile(self.store.folder, name, below=below).columns()
            ends = pd.Series(columns["file"]).map(dict(self._outdated[part.symbol])).fillna(math.inf).to_numpy()
            current, gone = columns["date"] < ends, np.isin(columns["date"], displaced)
            for number in np.unique(columns["file"][current & gone]).tolist():
                days = columns["date"][current & gone & (columns["file"] == number)]
                origins[number].strike(part.symbol, np.unique(days).tolist())
            yield _some(columns, current & ~gone)

    def _written(self, below: str, key: Key, columns: Columns) -> Path:
        """Under a name that its content decides."""
        staged = self.store.folder / STAGED / below
        with staged_file(staged / "part", durable=True) as path:
            write_part(columns, path)
        name = f"{key[1]}-{re.sub(r'[^A-Za-z0-9]', '_', key[0])[:20]}-{file_digest(staged / 'part')[:_HASH]}.parquet"
        return (staged / "part").replace(staged / name)

    def _merged(self, every: Columns, log: ReadLog, with_stored: bool) -> Columns:
        names = {number: self.store.origins[number].path for number in np.unique(every["file"]).tolist()}
        names |= {number: f"the store's {name}" for number, name in names.items() if number not in self._fresh}
        try:
            return sorted_without_repeats(every | {"place": np.arange(len(every["row"]))}, names, log)
        except InputError as error:
            remedy = " To have the new quotes take the place of the store's for their days, add --replace."
            raise InputError(f"{error}{remedy * with_stored}") from None

    def _built(self, key: Key, before: Part | None) -> Part | None:
        fresh = list(self._pieces.of(key))
        for piece in fresh:
            piece["file"] = np.full_like(piece["file"], self._renumbered.get(piece["file"][0], piece["file"][0]))
        displaced = [day for piece in fresh for day in np.unique(piece["date"]).tolist()] if self._replacing else []
        displaced += self._days_dropped(key[0])
        stored = [columns for columns in (self._stored(before, displaced) if before else ()) if len(columns["row"])]
        if not (stored or fresh):
            return None
        every, log = joined([*stored, *fresh]), ReadLog()
        kept = self._merged(every, log, bool(stored))
        repeats = np.delete(np.arange(len(every["row"])), kept["place"])
        path = self._written(QUOTES, key, kept)
        spare = self._written(SPARE, key, _some(every, repeats)).name if len(repeats) else ""
        days, rows = (found.tolist() for found in np.unique(kept["date"], return_counts=True))
        origins = np.unique(every["file"]).tolist()
        return Part(*key, path.name, path.stat().st_size, days, rows, origins, spare, dict(+log.counts))

    def make(self, sources: Sequence[Path | pd.DataFrame], progress: Progress) -> None:
        given = [described(source, self._settings) for source in sources]
        again = self._replacing and all(self._stands(self._earlier(now), now) for now in given)
        for done, (source, now) in enumerate(zip(sources, given, strict=True), 1):
            self._take(source, now, again, alone=len(sources) == 1)
            progress("Reading", done, len(sources))
        parts, origins = {(part.symbol, part.month): part for part in self.store.parts}, self.store.origins
        for part in self.lost:
            read_anew = {number for number, day in self._outdated[part.symbol].items() if day == -math.inf}
            if lacking := sorted({origins[number].path for number in {*part.origins} - read_anew}):
                raise InputError(
                    f"{self.store.folder / QUOTES / part.name} is missing or changed. To make it again, give the "
                    f"files that it came from, as they were: {listing(lacking)}. Or ingest into a new folder."
                )
            del parts[part.symbol, part.month]
        touched = {key for key, part in parts.items() if self._touches(part)}
        for done, key in enumerate(keys := sorted(touched | self._pieces.places.keys()), 1):
            if built := self._built(key, parts.pop(key, None)):
                parts[key] = built
            progress("Writing", done, len(keys))
        self.store.parts = [parts[key] for key in sorted(parts)]
        used = {number for part in self.store.parts for number in part.origins} | {*self._by_path.values()}
        self.store.origins = {number: origin for number, origin in origins.items() if number in used}

    def _days_dropped(self, symbol: str) -> list[int]:
        return [day for owner, day in self._dropped if owner in ("", symbol)]

    def _touches(self, part: Part) -> bool:
        return not {*part.days}.isdisjoint(self._days_dropped(part.symbol)) or any(
            self._outdated[part.symbol].get(number, math.inf) <= part.days[-1] for number in part.origins
        )
