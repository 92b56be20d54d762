"""A folder of downloads: a chain for each symbol and day, two tables beside them, and a record of what was asked."""

import datetime as dt
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from letfarb.errors import InputError, check_format
from letfarb.jobs.download.side_rows import add_rows, stored_rows
from letfarb.market.dates import to_date, to_day
from letfarb.market.facts.funds import underlying_of
from letfarb.output import remove_temporaries, staged_file, write_json
from letfarb.readers.chains.chain import write_parquet
from letfarb.readers.formats.cells import tidy_symbol
from letfarb.readers.services.service import Kind, Part, Snapshot, two_sided
from letfarb.words import listing

RECORD = ".downloads.json"
FORMAT = 1
# The keys, in a Parquet file's metadata, of the first of a `Snapshot`'s moments and of the others.
_MOMENT = b"letfarb.moment"
_TIES = b"letfarb.later_moments"
_NEARLY = 0.9  # of the quotes of an earlier snapshot, which a later one needs to take its place
_HEADERS = {"closes.csv": ["date", "symbol", "close"], "actions.csv": ["date", "symbol", "action", "value"]}
# What the record says of one symbol: the "parts" that have been fetched, and lists of days under other topics.
_Notes = dict[str, list[Any]]


def _file_of(kind: str) -> str:
    return "closes.csv" if kind == "closes" else "actions.csv"


def _moments(path: Path) -> tuple[int, ...]:
    """The moments of a stored snapshot. A file without any is someone else's."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        facts = pq.read_schema(path).metadata or {}
        return tuple(map(int, [facts[_MOMENT], *facts.get(_TIES, b"").split()]))
    except (OSError, KeyError, pa.ArrowInvalid):
        raise InputError(f"{path} is damaged or is no download, and is kept. Move it, and download again.") from None


def _improves(snapshot: Snapshot, path: Path) -> bool:
    """Whether a snapshot should take the place of the one in a file. It must be no older, and about as full."""
    stored_moments = _moments(path)
    # One may have more moments than the other, and only those that both have are compared.
    new_time = snapshot.moments[: len(stored_moments)]
    old_time = stored_moments[: len(snapshot.moments)]
    new_quotes = two_sided(snapshot.chain).sum()
    old_quotes = two_sided(pd.read_parquet(path, columns=["bid", "ask"])).sum()
    if new_time > old_time and not snapshot.lacks:
        return bool(new_quotes >= _NEARLY * old_quotes)
    return bool(new_time >= old_time and new_quotes >= old_quotes)


def _forget(notes: _Notes, kinds: set[str]) -> None:
    """Drop the notes of what went into the tables of these kinds, so that it is asked for again."""

    def is_lost(part: dict[str, Any]) -> bool:
        # A span that had no dividends or splits has put nothing into a table, so it has lost nothing.
        return part["kind"] in kinds and (part["rows"] or part["kind"] == "closes")

    notes["parts"] = [part for part in notes["parts"] if not is_lost(part)]
    for kind in kinds & notes.keys():
        notes[kind] = []


def _check_dates(notes: _Notes) -> None:
    """Spell each noted day as 2024-01-31. Raises ValueError or TypeError if one is no date."""
    for topic in notes.keys() - {"parts"}:
        notes[topic] = [str(dt.date.fromisoformat(date)) for date in notes[topic]]


class Folder:
    """A folder that one service's download adds to. The job that opens it must hold its lock."""

    def __init__(self, path: Path, service: str, symbols: list[str]) -> None:
        self.path = path
        self._service = service
        # A table that cannot be added to is refused now, before any request is spent.
        for name, header in _HEADERS.items():
            if (path / name).exists():
                stored_rows(path / name, header)
        for place in (path, *(path / tidy_symbol(symbol) for symbol in symbols)):
            if place.exists() and not place.is_dir():
                raise InputError(f"{place} is a file, where a folder of chains would go. Choose another --out.")
            remove_temporaries(place)
        self._record = self._read_record()

    def _read_record(self) -> dict[str, dict[str, _Notes]]:
        """The notes by service and symbol, without those of any table that has since been deleted."""
        path = self.path / RECORD
        if not path.exists():
            return {}
        deleted = {kind for kind in get_args(Kind) if not (self.path / _file_of(kind)).exists()}
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            check_format(path, stored["format"], FORMAT)
            for symbols in stored["services"].values():
                for notes in symbols.values():
                    _forget(notes, deleted)
                    _check_dates(notes)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path} is damaged. Delete it, and download again: the chains are kept.") from None
        return stored["services"]

    def _notes(self, symbol: str) -> _Notes:
        return self._record.setdefault(self._service, {}).setdefault(symbol, {"parts": []})

    def _note(self, symbol: str, topic: str, *entries: Any) -> None:
        """Add entries to the record, and save it at once."""
        self._notes(symbol).setdefault(topic, []).extend(entries)
        with staged_file(self.path / RECORD) as stage:
            write_json({"format": FORMAT, "services": self._record}, stage)

    def _chain_path(self, symbol: str, day: int) -> Path:
        return self.path / tidy_symbol(symbol) / f"{to_date(day)}.parquet"

    def has_chain(self, symbol: str, day: int) -> bool:
        path = self._chain_path(symbol, day)
        return path.exists() and bool(_moments(path))

    def add_chain(self, symbol: str, snapshot: Snapshot) -> bool:
        """Store a snapshot unless a better one is there, and return whether it was stored."""
        path = self._chain_path(symbol, snapshot.day)
        if path.exists() and not _improves(snapshot, path):
            return False
        moment, *ties = map(str, snapshot.moments)
        with staged_file(path) as stage:
            write_parquet(snapshot.chain, stage, {_MOMENT: moment, _TIES: " ".join(ties)})
        return True

    def days(self, symbol: str, topic: str) -> set[int]:
        """The days noted as ``no_data`` or ``failed``, or on which ``dividends`` or ``splits`` were offered."""
        return set(map(to_day, self._notes(symbol).get(topic, [])))

    def note_days(self, symbol: str, topic: str, days: Iterable[int]) -> None:
        new = sorted(set(days) - self.days(symbol, topic))
        if new:
            self._note(symbol, topic, *(str(to_date(day)) for day in new))

    def has_part(self, part: Part) -> bool:
        """Whether the spans that have been fetched cover all the days of this part."""
        fetched = [one for one in self._notes(part.symbol)["parts"] if one["kind"] == part.kind]
        reached = part.first - 1
        for first, last in sorted((to_day(one["first"]), to_day(one["last"])) for one in fetched):
            if first <= reached + 1:
                reached = max(reached, last)
        return reached >= part.last

    def has_closes(self, symbol: str) -> bool:
        return any(one["kind"] == "closes" and one["rows"] for one in self._notes(symbol)["parts"])

    def note_part(self, part: Part, rows: int) -> None:
        """Note that a part has been fetched, and how many rows it had."""
        span = {"first": str(to_date(part.first)), "last": str(to_date(part.last))}
        self._note(part.symbol, "parts", {"kind": part.kind, **span, "rows": rows})

    def add_rows(self, part: Part, rows: pd.DataFrame) -> str | None:
        """Add a part's rows to its table. If any disagree with those already there, return a sentence that says so."""
        file = _file_of(part.kind)
        by_day = rows.drop_duplicates().groupby("date", as_index=False)["value"]
        rows = by_day.sum() if part.kind == "dividends" else by_day.last()
        symbol = underlying_of(tidy_symbol(part.symbol))
        rows = rows.assign(symbol=symbol, action=part.kind.removesuffix("s"), close=rows["value"])
        disputed = add_rows(self.path / file, rows[_HEADERS[file]], self.days(part.symbol, part.kind))
        if part.kind != "closes":
            self.note_days(part.symbol, part.kind, rows["date"])
        if not disputed:
            return None
        return f"{self._service} disagrees with {file} about {listing(disputed)}, and yours stands"
