"""One change to a store's quotes. Until its manifest is saved, the store is as it was."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.ingest.merge import Merge
from letfarb.jobs.ingest.origins import Key, Pieces, described, read_into
from letfarb.market.dates import to_date
from letfarb.output import staged_file
from letfarb.progress import Progress
from letfarb.readers.chains.merging import joined, sorted_without_repeats
from letfarb.readers.ownership import file_digest
from letfarb.readers.request import ReadLog
from letfarb.readers.store.manifest import FRAME, QUOTES, SPARE, STAGED, Origin, Part, Store
from letfarb.readers.store.parts import HASH_DIGITS, Columns, PartFile, write_part
from letfarb.settings import ReadSettings
from letfarb.words import counted, listing


def _some(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _files_of(part: Part) -> list[tuple[str, str]]:
    """The name and folder of a part's file of quotes, and of its file of repeats if it has one."""
    files = [(part.name, QUOTES)]
    if part.spare:
        files.append((part.spare, SPARE))
    return files


def _spans_all_of(now: Origin, before: Origin) -> bool:
    """Whether a file reaches over all the symbols and days of its last version, as one that has grown does."""
    return all(
        symbol in now.spans and now.spans[symbol][0] <= first and last <= now.spans[symbol][1]
        for symbol, (first, last) in before.spans.items()
    )


def _described_spans(origin: Origin) -> str:
    spans = origin.spans.items()
    return listing([f"{symbol} from {to_date(first)} to {to_date(last)}" for symbol, (first, last) in spans])


def _dates(days: Iterable[int]) -> str:
    return listing([str(to_date(day)) for day in sorted(days)])


class Revision:
    """A change that turns ``store`` into what the store will be. New files wait in a hidden folder.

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
        self.store = store
        self._settings = settings
        self._dropped = dropped
        self._pieces = Pieces(spill, store.folder)
        self._merge = Merge(replacing)
        self.read = self.unchanged = 0
        self.notes: list[str] = []
        self._replaced: dict[str, Counter[int]] = defaultdict(Counter)  # rows, by symbol and day
        self._fresh: set[int] = set()
        self._outlived: set[int] = set()  # the fresh origins of which the store has more than their files now do
        self._numbers = itertools.count(max(store.origins, default=0) + 1)
        self._renumbered: dict[int, int] = {}
        self._lost = [part for part in store.parts if self._damaged_file(part)]
        self._by_path = {origin.path: number for number, origin in sorted(store.origins.items())}
        self._by_digest = {(Path(origin.path).name, origin.digest): n for n, origin in sorted(store.origins.items())}

    def _damaged_file(self, part: Part) -> Path | None:
        for name, below in _files_of(part):
            path = self.store.folder / below / name
            if not (path.is_file() and path.stem.endswith(file_digest(path)[:HASH_DIGITS])):
                return path
        return None

    def _earlier(self, origin: Origin) -> int | None:
        """The number that the store knows it by: under its path, or under another that it has been moved from."""
        if origin.path != FRAME and origin.path in self._by_path:
            return self._by_path[origin.path]
        number = self._by_digest.get((Path(origin.path).name, origin.digest))
        if number is None or (origin.path != FRAME and Path(self.store.origins[number].path).exists()):
            return None
        return number

    def _take(self, source: Path | pd.DataFrame, now: Origin, again: bool, alone: bool) -> None:
        """Read one source, unless the store has it as it is and need not read it ``again``.

        ``alone`` is whether it is the only source given.
        """
        origins = self.store.origins
        known = self._earlier(now)
        number = next(self._numbers)
        if known is not None and origins[known].path != now.path:
            self._follow(Path(origins[known].path).parent, Path(now.path).parent)
        if known is not None and self._stands(known, now) and (known in self._fresh or not again):
            origins[known].path = now.path
            self.unchanged += 1
            if known not in self._fresh:
                self._merge.unchanged.add(known)
            if alone and origins[known].struck:
                self._note_struck(origins[known])
            return
        if known is not None:
            now.bar({symbol: self._days_dropped(symbol) for symbol in origins[known].spans})
            if not (self._merge.replacing and alone):
                now.bar(origins[known].struck, origins[known].barred)
        read_into(self._pieces, source, number, now, self._settings)
        if not now.spans:
            self.notes.append(f"{now.path} holds no quotes. Check the export.")
        if now.struck:
            self._note_struck(now)
        if known is not None:
            number = self._succeed(known, number, now)
        origins[number] = now
        self.read += 1
        self._fresh.add(number)
        self._by_path[now.path] = self._by_digest[Path(now.path).name, now.digest] = number

    def _succeed(self, known: int, number: int, now: Origin) -> int:
        """Note that a file was read before, as the origin ``known``. Returns the number that its rows get."""
        before = self.store.origins[known]
        if _spans_all_of(now, before):
            # With the same number, the months that have not changed keep their parts and all that was kept of them.
            self._renumbered[number] = known
            number = known
        elif before.digest != now.digest:
            other = "now holds other days or symbols" if now.spans else "held some before"
            self.notes.append(f"{now.path} {other}. What has left it stays in the store.")
        else:
            self.notes.append(
                f"{now.path} now reads as other days or symbols. What it gave before stays in the store: "
                f"{_described_spans(before)}. If that was misread, --drop those days, or ingest into a new folder."
            )
        same_path = [n for n, origin in self.store.origins.items() if origin.path == now.path != FRAME]
        self._merge.versions[number] = [known, *same_path]
        if before.digest == now.digest:
            self._merge.reread[number] = known
        return number

    def _note_struck(self, origin: Origin) -> None:
        symbols = defaultdict(list)
        for symbol, days in sorted(origin.struck.items()):
            symbols[_dates(days)].append(symbol)
        which = "; ".join(f"{listing(own)} on {dates}" for dates, own in symbols.items())
        self.notes.append(
            f"{origin.path}: left out, as replaced or dropped: {which}. To undo that, ingest it alone with --replace."
        )

    def _follow(self, old: Path, new: Path) -> None:
        """The side files of a folder whose chains have moved have moved with them."""
        for side in self.store.sides:
            path = Path(side.path)
            if path.is_absolute() and not path.exists():
                pairs = zip([old, *old.parents], [new, *new.parents], strict=False)
                side.path = next((str(to / path.name) for at, to in pairs if at == path.parent), side.path)

    def _stands(self, number: int | None, now: Origin) -> bool:
        """Whether reading it again would change nothing. Its place may have told its symbol or date."""
        if number is None or number in self._fresh:
            return number is not None and self.store.origins[number].digest == now.digest
        before = self.store.origins[number]
        lost = any(number in part.origins for part in self._lost)
        same = (before.digest, before.recipe) == (now.digest, now.recipe)
        return same and not lost and (before.path == now.path or not before.inferred)

    def _remaining(self, symbol: str, stored: list[Columns], fresh: list[Columns]) -> Columns:
        """A month's stored rows that still count, repeats included, and then its new ones."""
        count = sum(len(columns["row"]) for columns in stored)
        rows = joined([*stored, *fresh])
        dropped = self._days_dropped(symbol)
        if not count:
            return rows
        renewed, removed = self._merge.judge(rows, count, dropped)
        files = rows["file"][:count][removed]
        days = rows["date"][:count][removed]
        self._replaced[symbol].update(days[~np.isin(days, dropped)].tolist())
        for number in set(files.tolist()) - self._fresh:  # so that the day stays out when that file grows
            self.store.origins[number].strike(symbol, np.unique(days[files == number]).tolist())
        stays = np.ones(len(rows["row"]), dtype=bool)
        stays[:count] = ~(renewed | removed)
        self._outlived.update(set(rows["file"][:count][stays[:count]].tolist()) & self._fresh)
        return _some(rows, stays)

    def _written(self, below: str, key: Key, columns: Columns) -> Path:
        """Write a staged part, under a name that its content decides."""
        staged = self.store.folder / STAGED / below
        with staged_file(staged / "part", durable=True) as path:
            write_part(columns, path)
        symbol, month = key
        label = re.sub(r"[^A-Za-z0-9]", "_", symbol)[:20]
        name = f"{month}-{label}-{file_digest(staged / 'part')[:HASH_DIGITS]}.parquet"
        return (staged / "part").replace(staged / name)

    def _merged(self, every: Columns, log: ReadLog) -> Columns:
        names = {number: self.store.origins[number].path for number in np.unique(every["file"]).tolist()}
        is_stored = every["row"] == 0  # a store keeps no row numbers
        # A file's stored rows and its new ones may share a number, so the stored ones go by its negative meanwhile.
        names |= {-number: f"the store's {name}" for number, name in names.items()}
        marked = {"file": np.where(is_stored, -every["file"], every["file"]), "place": np.arange(len(is_stored))}
        try:
            kept = sorted_without_repeats(every | marked, names, log)
        except InputError as error:
            remedy = " To have the new quotes take the place of the store's for their days, add --replace."
            raise InputError(f"{error}{remedy * bool(is_stored.any())}") from None
        return kept | {"file": np.abs(kept["file"])}

    def _built(self, key: Key, before: Part | None) -> Part | None:
        """Make the part of one symbol and month from its stored and new rows. It is None if no row is left."""
        fresh = list(self._pieces.of(key))
        for piece in fresh:
            piece["file"] = np.full_like(piece["file"], self._renumbered.get(piece["file"][0], piece["file"][0]))
        files = _files_of(before) if before else []
        stored = [PartFile(self.store.folder, name, below).columns() for name, below in files]
        every = self._remaining(key[0], stored, fresh)
        log = ReadLog()
        if not len(every["row"]):
            return None
        kept = self._merged(every, log)
        repeats = np.delete(np.arange(len(every["row"])), kept["place"])
        path = self._written(QUOTES, key, kept)
        spare = self._written(SPARE, key, _some(every, repeats)).name if len(repeats) else ""
        days, rows = (found.tolist() for found in np.unique(kept["date"], return_counts=True))
        origins = np.unique(every["file"]).tolist()
        return Part(*key, path.name, path.stat().st_size, days, rows, origins, spare, dict(+log.counts))

    def make(self, sources: Sequence[Path | pd.DataFrame], progress: Progress) -> None:
        """Read the sources that are new or changed, and stage each part that they or the dropped days touch."""
        given = [described(source, self._settings) for source in sources]
        again = self._merge.replacing and all(self._stands(self._earlier(now), now) for now in given)
        for done, (source, now) in enumerate(zip(sources, given, strict=True), 1):
            self._take(source, now, again, alone=len(sources) == 1)
            progress("Reading", done, len(sources))
        origins = self.store.origins
        parts = {(part.symbol, part.month): part for part in self.store.parts if part not in self._lost}
        touched = {key for key, part in parts.items() if set(part.days) & set(self._days_dropped(part.symbol))}
        keys = sorted(touched | self._pieces.places.keys())
        for done, key in enumerate(keys, 1):
            built = self._built(key, parts.pop(key, None))
            if built:
                parts[key] = built
            progress("Writing", done, len(keys))
        for part in self._lost:
            self._check_made_again(part, parts.get((part.symbol, part.month)))
        self._note_merges()
        self.store.parts = [parts[key] for key in sorted(parts)]
        used = {number for part in self.store.parts for number in part.origins} | {*self._by_path.values()}
        self.store.origins = {number: origin for number, origin in origins.items() if number in used}

    def _note_merges(self) -> None:
        for symbol, rows in self._replaced.items():
            if rows:
                self.notes.append(f"{counted(rows.total(), 'stored quote')} of {symbol} replaced, on {_dates(rows)}.")
        for number in sorted(self._outlived):
            self.notes.append(
                f"{self.store.origins[number].path} lacks quotes that it gave before. What has left it stays in the "
                "store, until its day is given with --replace or named by --drop."
            )

    def _days_dropped(self, symbol: str) -> list[int]:
        return [day for owner, day in self._dropped if owner in ("", symbol)]

    def _check_made_again(self, lost: Part, built: Part | None) -> None:
        """Refuse to go on without any quote of a damaged part, unless its day is replaced or dropped."""
        rows_now = dict(zip(built.days, built.rows, strict=True)) if built else {}
        given_up = set(self._days_dropped(lost.symbol))
        if self._merge.replacing:
            given_up.update(rows_now)
        short = {day for day, rows in zip(lost.days, lost.rows, strict=True) if rows_now.get(day, 0) < rows}
        short |= self._days_of_files_not_given(lost)
        if short - given_up:
            paths = sorted({self.store.origins[number].path for number in lost.origins})
            raise InputError(
                f"{self._damaged_file(lost)} is missing or changed. To make it again, give the files that it came "
                f"from, as they were: {listing(paths)}. Or --drop what cannot be had again: {lost.symbol} on "
                f"{_dates(short - given_up)}."
            )

    def _days_of_files_not_given(self, lost: Part) -> set[int]:
        """The damaged part's days that came from a file which was not read again, under its path or as a copy.

        As many rows from another file would not be the same quotes.
        """
        fresh = [self.store.origins[number] for number in self._fresh]
        days: set[int] = set()
        for number in lost.origins:
            origin = self.store.origins[number]
            if not any(one.path == origin.path or one.digest == origin.digest for one in fresh):
                first, last = origin.spans.get(lost.symbol, (lost.days[0], lost.days[-1]))
                days.update(day for day in lost.days if first <= day <= last)
        return days
