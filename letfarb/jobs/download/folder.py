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

RECORD, FORMAT = ".downloads.json", 1
_MOMENT, _TIES = b"letfarb.moment", b"letfarb.later_moments"
_NEARLY = 0.9  # of the quotes of an earlier snapshot, which a later one needs to take its place
_HEADERS = {"closes.csv": ["date", "symbol", "close"], "actions.csv": ["date", "symbol", "action", "value"]}


def _file_of(kind: str) -> str:
    return "closes.csv" if kind == "closes" else "actions.csv"


def _moments(path: Path) -> tuple[int, ...]:
    """Those of a stored snapshot. A file without any is someone else's."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        facts = pq.read_schema(path).metadata or {}
        return tuple(map(int, [facts[_MOMENT], *facts.get(_TIES, b"").split()]))
    except (OSError, KeyError, pa.ArrowInvalid):
        raise InputError(f"{path} is damaged or is no download, and is kept. Move it, and download again.") from None


def _improves(snapshot: Snapshot, path: Path) -> bool:
    moments = _moments(path)
    new, old = two_sided(snapshot.chain).sum(), two_sided(pd.read_parquet(path, columns=["bid", "ask"])).sum()
    ours, theirs = snapshot.moments[: len(moments)], moments[: len(snapshot.moments)]
    return bool(ours >= theirs and new >= (_NEARLY if ours > theirs and not snapshot.lacks else 1) * old)


class Folder:
    """For one service's download, by a job that holds the folder's lock."""

    def __init__(self, path: Path, service: str, symbols: list[str]) -> None:
        self.path, self._service = path, service
        for name, header in _HEADERS.items():  # fail before the work
            if (path / name).exists():
                stored_rows(path / name, header)
        for place in (path, *(path / tidy_symbol(symbol) for symbol in symbols)):
            if place.exists() and not place.is_dir():
                raise InputError(f"{place} is a file, where a folder of chains would go. Choose another --out.")
            remove_temporaries(place)
        self._record = self._read_record()

    def _read_record(self) -> dict[str, Any]:
        """What went into a table that has since been deleted is forgotten, and so is asked for again."""
        if not (path := self.path / RECORD).exists():
            return {}
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            check_format(path, stored["format"], FORMAT)
            for own in (own for symbols in stored["services"].values() for own in symbols.values()):
                lost = {kind for kind in get_args(Kind) if not (self.path / _file_of(kind)).exists()}
                own["parts"] = [
                    p for p in own["parts"] if p["kind"] not in lost or not (p["rows"] or p["kind"] == "closes")
                ]
                own |= {name: [] for name in lost & own.keys()}
                for name in own.keys() - {"parts"}:
                    own[name] = [str(dt.date.fromisoformat(date)) for date in own[name]]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path} is damaged. Delete it, and download again: the chains are kept.") from None
        return stored["services"]

    def _noted(self, symbol: str) -> dict[str, list[Any]]:
        return self._record.setdefault(self._service, {}).setdefault(symbol, {"parts": []})

    def _note(self, symbol: str, what: str, *entries: Any) -> None:
        self._noted(symbol).setdefault(what, []).extend(entries)
        with staged_file(self.path / RECORD) as stage:
            write_json({"format": FORMAT, "services": self._record}, stage)

    def _chain_path(self, symbol: str, day: int) -> Path:
        return self.path / tidy_symbol(symbol) / f"{to_date(day)}.parquet"

    def has_chain(self, symbol: str, day: int) -> bool:
        return (path := self._chain_path(symbol, day)).exists() and bool(_moments(path))

    def add_chain(self, symbol: str, snapshot: Snapshot) -> bool:
        """Unless a better one is there."""
        path = self._chain_path(symbol, snapshot.day)
        if path.exists() and not _improves(snapshot, path):
            return False
        moment, *ties = map(str, snapshot.moments)
        with staged_file(path) as stage:
            write_parquet(snapshot.chain, stage, {_MOMENT: moment, _TIES: " ".join(ties)})
        return True

    def days(self, symbol: str, what: str) -> set[int]:
        """Those noted as ``no_data`` or ``failed``, or on which ``dividends`` or ``splits`` were offered."""
        return set(map(to_day, self._noted(symbol).get(what, [])))

    def note_days(self, symbol: str, what: str, days: Iterable[int]) -> None:
        if new := sorted(set(days) - self.days(symbol, what)):
            self._note(symbol, what, *(str(to_date(day)) for day in new))

    def has_part(self, part: Part) -> bool:
        reached = part.first - 1
        own = [one for one in self._noted(part.symbol)["parts"] if one["kind"] == part.kind]
        for first, last in sorted((to_day(one["first"]), to_day(one["last"])) for one in own):
            reached = max(reached, last) if first <= reached + 1 else reached
        return reached >= part.last

    def has_closes(self, symbol: str) -> bool:
        return any(one["kind"] == "closes" and one["rows"] for one in self._noted(symbol)["parts"])

    def note_part(self, part: Part, rows: int) -> None:
        span = {"first": str(to_date(part.first)), "last": str(to_date(part.last))}
        self._note(part.symbol, "parts", {"kind": part.kind, **span, "rows": rows})

    def add_rows(self, part: Part, rows: pd.DataFrame) -> str:
        """A sentence, if they disagree with those already there."""
        file = _file_of(part.kind)
        rows = rows.drop_duplicates().groupby("date", as_index=False)["value"]
        rows = rows.sum() if part.kind == "dividends" else rows.last()
        rows = rows.assign(symbol=underlying_of(tidy_symbol(part.symbol)), action=part.kind[:-1], close=rows["value"])
        disputed = add_rows(self.path / file, rows[_HEADERS[file]], self.days(part.symbol, part.kind))
        if part.kind != "closes":
            self.note_days(part.symbol, part.kind, rows["date"])
        return f"{self._service} disagrees with {file} about {listing(disputed)}, and yours stands" if disputed else ""
