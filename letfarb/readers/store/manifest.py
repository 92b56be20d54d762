"""The manifest, which says what a store holds. A file that it does not list is no part of the store."""

import bisect
import contextlib
import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from letfarb.errors import InputError, check_format
from letfarb.output import staged_file
from letfarb.readers.ownership import MANIFEST, file_digest
from letfarb.readers.request import NOT_READ, ReadLog, Wanted

FORMAT = 2
FRAME = "a DataFrame"  # stands for the path of what came as one
QUOTES, SPARE, SIDE, KEPT, STAGED, RETIRED = "quotes", "repeats", "side", "kept", ".staged", ".retired"


def short_hash(value: object) -> str:
    """Of something whose ``repr`` shows all of it, as that of a long array does not."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


@dataclass
class Origin:
    """A file or DataFrame that quotes came from, and what reading it did.

    Attributes
    ----------
    digest, recipe
        Hashes of its content, and of the settings and code that read it.
    spans
        The first and last day number of each symbol in it.
    struck
        By symbol, its days that were replaced or dropped.
    barred
        Those of its earlier versions, which it may no longer have. They stay out when it is read.
    """

    path: str
    digest: str
    recipe: str
    spans: dict[str, list[int]] = field(default_factory=dict)
    layouts: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    inferred: dict[str, list[str]] = field(default_factory=dict)
    struck: dict[str, list[int]] = field(default_factory=dict)
    barred: dict[str, list[int]] = field(default_factory=dict)

    def strike(self, symbol: str, days: Iterable[int]) -> None:
        self.struck[symbol] = sorted({*self.struck.get(symbol, []), *days})

    def bar(self, *by_symbol: Mapping[str, list[int]]) -> None:
        for symbol, days in (item for one in by_symbol for item in one.items() if item[1]):
            self.barred[symbol] = sorted({*self.barred.get(symbol, []), *days})


@dataclass
class Part:
    """One symbol's quotes of one month: the file ``name`` in quotes/, which is named after its content.

    Attributes
    ----------
    days, rows
        The day numbers, and the quotes on each.
    origins
        The numbers of those that have rows in it, or among its repeats.
    spare
        The file in repeats/ with the rows that others displaced, which count again if those go. Or empty.
    counts
        Those rows, by reason.
    """

    symbol: str
    month: str
    name: str
    size: int
    days: list[int]
    rows: list[int]
    origins: list[int]
    spare: str = ""
    counts: dict[str, int] = field(default_factory=dict)

    def within(self, wanted: Wanted) -> range:
        """The places of the wanted days."""
        return range(bisect.bisect_left(self.days, wanted.first), bisect.bisect(self.days, wanted.last))


@dataclass
class Side:
    """A side file: the ``name`` of its copy below side/, or for rates perhaps a number; and how it is read.

    ``digest`` begins the SHA-256 of the copy. It is empty for a number, and for a DataFrame that format 1 stored.
    """

    kind: str
    path: str
    name: str | float
    reading: dict[str, str] = field(default_factory=dict)
    digest: str = ""


def _checksum(manifest: dict[str, Any]) -> str:
    """A hash of all in a manifest that bears on a run's results."""
    sides = [side | {"path": ""} for side in manifest["sides"]]
    return short_hash(json.dumps([manifest["parts"], sides]))


def _from_format_1(manifest: dict[str, Any]) -> None:
    """Add the hashes that format 1 lacks. It named the copy of a side file, though not of a DataFrame, by its own."""
    for side in manifest["sides"]:
        if side["path"] not in ("", FRAME):
            side["digest"] = side["name"].partition("/")[0]
    manifest["checksum"] = _checksum(manifest)


@dataclass
class Store:
    """A store as it stood when it was opened. ``origins`` are by number, and ``parts`` by symbol and month."""

    folder: Path
    origins: dict[int, Origin] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)
    sides: list[Side] = field(default_factory=list)

    @classmethod
    def open(cls, folder: Path) -> "Store":
        path = folder / MANIFEST
        try:
            found = json.loads(path.read_bytes())
            check_format(path, found["format"], FORMAT)
            if found["format"] == 1:
                _from_format_1(found)
            if found["checksum"] != _checksum(found):
                raise ValueError("it has been changed")
            origins = {int(number): Origin(**origin) for number, origin in found["origins"].items()}
            parts, sides = [Part(**part) for part in found["parts"]], [Side(**side) for side in found["sides"]]
            if any(Path(name).name != name for part in parts for name in (part.name, part.spare)):
                raise ValueError("a part lies outside the store")
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"{path}: cannot be read ({error}). Restore it, or ingest into a new folder.") from None
        return cls(folder.resolve(), origins, parts, sides)

    def save(self) -> None:
        whole = {"format": FORMAT} | asdict(self)
        del whole["folder"]
        whole["checksum"] = _checksum(whole)
        with staged_file(self.folder / MANIFEST, durable=True) as path:
            path.write_text(json.dumps(whole), encoding="utf-8")

    @property
    def digest(self) -> str:
        """Of what it holds, wherever that came from."""
        return short_hash(([part.name for part in self.parts], [(s.kind, s.name, s.reading) for s in self.sides]))

    def side_files(self, kind: str) -> list[Any]:
        names = [side.name for side in self.sides if side.kind == kind]
        return [self.folder / SIDE / name if isinstance(name, str) else name for name in names]

    def is_intact(self, side: Side) -> bool:
        if not isinstance(side.name, str):
            return True
        copy = self.folder / SIDE / side.name
        return copy.is_file() and file_digest(copy).startswith(side.digest)

    def check_sides(self, kind: str) -> None:
        """Refuse to go on if the copy of a side file of that kind is not as it was stored."""
        for side in self.sides:
            if side.kind == kind and not self.is_intact(side):
                raise InputError(
                    f"{self.folder / SIDE / str(side.name)} is missing or has been changed. Ingest {side.path} "
                    f"again, or other {kind} with --replace."
                )

    @contextlib.contextmanager
    def naming_originals(self, sides: Iterable[Side]) -> Iterator[None]:
        """An `InputError` in this block names the files that the user gave, in place of their copies."""
        try:
            yield
        except InputError as error:
            message = str(error)
            for side in sides:
                if side.path:
                    message = message.replace(str(self.folder / SIDE / str(side.name)), side.path)
            raise InputError(message) from None

    def reading(self, kind: str) -> dict[str, str]:
        """The settings that its side files of that kind were ingested with."""
        return {name: value for side in self.sides if side.kind == kind for name, value in side.reading.items()}

    def parts_for(self, wanted: Wanted) -> list[Part]:
        symbols = set(wanted.underlyings)
        return [part for part in self.parts if (not wanted.symbols or part.symbol in symbols) and part.within(wanted)]

    def tell(self, log: ReadLog, rows_read: int) -> None:
        """Add to a log what reading its files did, and how many of its quotes are left unread."""
        for origin in self.origins.values():
            log.layouts |= origin.layouts
            log.counts.update(origin.counts)
            for what, instances in origin.inferred.items():
                log.inferred.setdefault(what, []).extend(instances)
        log.counts.update(sum((Counter(part.counts) for part in self.parts if part.counts), Counter()))
        log.counts[NOT_READ] += sum(sum(part.rows) for part in self.parts) - rows_read
        log.symbols.update(part.symbol for part in self.parts)
