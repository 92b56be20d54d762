"""The side files that a store holds: copies, so that it needs nothing outside it."""

import itertools
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from letfarb.errors import InputError, flag
from letfarb.jobs.ingest.origins import content_hash
from letfarb.market.dates import to_dates
from letfarb.output import staged_file
from letfarb.readers.inputs import SIDE_FILES, Sources
from letfarb.readers.side_files.actions import read_actions
from letfarb.readers.side_files.closes import read_prices
from letfarb.readers.side_files.rates import is_a_rate, read_rates
from letfarb.readers.sources import digest, expand, listed
from letfarb.readers.store.manifest import FRAME, SIDE, Side, Store
from letfarb.reports.csv import write_csv
from letfarb.run.results_folder import flat
from letfarb.settings import ReadSettings

_PRICES = ["restored", "open", "settlement"]  # the columns of closes as they are read
_READING = ("date_order", "decimal", "rate_unit", "encoding")
_DIGITS = 20  # of a hash


def _stored(store: Store, side: Side, write: Callable[[Path], object]) -> Side:
    """The side with the digest of its copy, which ``write`` makes unless the store has it intact."""
    for held in store.sides:
        if held.name == side.name and held.digest and store.is_intact(held):
            return replace(side, digest=held.digest)
    target = store.folder / SIDE / str(side.name)
    with staged_file(target, durable=True) as path:
        write(path)
    return replace(side, digest=digest(target)[:_DIGITS])


def _copied(store: Store, kind: str, source: Path | pd.DataFrame, reading: dict[str, str]) -> Side:
    """Copy a side file into the store. The copy keeps its name, which may tell whose it is."""
    folder = content_hash(source)[:_DIGITS]
    if isinstance(source, Path):
        side = Side(kind, str(source.resolve()), f"{folder}/{source.name}", reading)
        return _stored(store, side, partial(shutil.copyfile, source))
    return _stored(store, Side(kind, FRAME, f"{folder}/{kind}.csv", reading), partial(write_csv, flat(source)))


def _given(store: Store, kind: str, given: Any, settings: ReadSettings) -> Iterator[Side]:
    if kind == "rates" and is_a_rate(given):
        yield Side(kind, "", read_rates(given, settings).curves.item(), {"rate_unit": "fraction"})
        return
    reading = {name: getattr(settings, name) for name in _READING if getattr(settings, name)}
    for source in expand(given):
        yield _copied(store, kind, source, reading)


def _read(store: Store, sides: list[Side], read: Callable[..., Any]) -> Any:
    """What ``read`` makes of the copies. An error names the user's own files."""
    copies = [store.folder / SIDE / str(side.name) for side in sides]
    options = ReadSettings.of({name: value for side in sides for name, value in side.reading.items()})
    with store.naming_originals(sides):
        return read(copies, options=options)


def _closes(store: Store, sides: list[Side]) -> pd.DataFrame:
    """The rows of these files of closes, by symbol and day."""
    symbols = sorted({part.symbol for part in store.parts})
    by_symbol = _read(store, sides, partial(read_prices, symbols=symbols))
    return pd.concat(by_symbol) if by_symbol else pd.DataFrame()


def _closes_left(store: Store, earlier: list[Side], new: list[Side]) -> Iterator[Side]:
    """What stays of closes that ``new`` ones take the place of: the prices that those lack, in a file for each path."""
    for path in dict.fromkeys(side.path for side in earlier):
        versions = [side for side in earlier if side.path == path]
        rows = _closes(store, versions)
        given = _closes(store, new).reindex(index=rows.index, columns=_PRICES).notna()
        left = rows.assign(**rows[_PRICES].mask(given)).dropna(subset=_PRICES, how="all") if len(rows) else rows
        if len(versions) == 1 and not given.any(axis=None) and versions[0].reading in ({}, new[0].reading):
            yield versions[0]
        elif len(left):
            table = left[["symbol", *_PRICES]].rename(columns={"restored": "close"})
            table = table.assign(date=to_dates(left.index.get_level_values("day").to_numpy())).reset_index(drop=True)
            data = table.to_parquet()
            side = Side("prices", path, f"{content_hash(table)[:_DIGITS]}/prices.parquet")
            yield _stored(store, side, partial(Path.write_bytes, data=data))


def _staying(store: Store, kind: str, new: list[Side], replacing: bool) -> list[Side]:
    """What stays of the store's side files of a kind, when ``new`` ones come."""
    earlier = [side for side in store.sides if side.kind == kind]
    if not new:
        return earlier
    if kind in ("rates", "funds") or (kind == "actions" and replacing):
        return []
    names = {side.name for side in new}
    paths = {side.path for side in new} - {FRAME}
    earlier = [side for side in earlier if side.name not in names]
    others = [side for side in earlier if side.path not in paths and not replacing]
    displaced = [side for side in earlier if side not in others]
    damaged = [side for side in displaced if not store.is_intact(side)]
    if damaged and not replacing:
        return earlier  # the ingest then stops, and names it
    displaced = [side for side in displaced if side not in damaged]
    if kind == "prices":
        return [*others, *_closes_left(store, displaced, new)]
    # An action that has left a list was corrected, and would count twice. A list of other symbols corrects nothing.
    symbols = _read(store, new, read_actions).keys() if displaced else set()
    return others + [side for side in displaced if symbols and symbols.isdisjoint(_read(store, [side], read_actions))]


def with_sides(store: Store, sources: Sources, settings: ReadSettings, replacing: bool) -> list[Side]:
    """Rates and funds take the place of the store's. Actions and closes join those that came from other paths."""
    sides = []
    for kind in SIDE_FILES:
        given = getattr(sources, kind)
        its_own = list(map(str, listed(given))) == list(map(str, store.side_files(kind)))
        new = [] if its_own or not listed(given) else list(_given(store, kind, given, sources.reading(kind, settings)))
        earlier = _staying(store, kind, new, replacing)
        for side, name in itertools.product(earlier if new else (), _READING):
            if len({side.reading.get(name), new[0].reading.get(name)} - {None}) > 1:
                raise InputError(
                    f"The store reads its {kind} with {flag(name)} {side.reading[name]}, as {side.path} needs. "
                    f"Write {new[0].path} in the same way, or add --replace."
                )
        sides += earlier + new
    return sides
