"""The side files that a store holds: copies, so that it needs nothing outside it."""

import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from letfarb.errors import InputError, flag
from letfarb.jobs.ingest.origins import FRAME, content_hash
from letfarb.output import staged_file
from letfarb.readers.inputs import SIDE_FILES, Sources
from letfarb.readers.side_files.rates import is_a_rate, read_rates
from letfarb.readers.sources import digest, expand, listed
from letfarb.readers.store.manifest import SIDE, Side, Store
from letfarb.reports.csv import write_csv
from letfarb.run.specification import flat
from letfarb.settings import ReadSettings

_READING = ("date_order", "decimal", "rate_unit", "encoding")
_OF_SEVERAL_FILES = ("actions", "prices")


def _copied(store: Store, kind: str, source: Path | pd.DataFrame) -> str:
    """Under its own name, which may tell whose it is."""
    name = f"{content_hash(source)[:20]}/{source.name if isinstance(source, Path) else f'{kind}.csv'}"
    target = store.folder / SIDE / name
    if not target.is_file() or (isinstance(source, Path) and digest(target) != digest(source)):
        with staged_file(target, durable=True) as path:
            if isinstance(source, Path):
                shutil.copyfile(source, path)
            else:
                write_csv(flat(source), path)
    return name


def _given(store: Store, kind: str, given: Any, settings: ReadSettings) -> Iterator[Side]:
    if kind == "rates" and is_a_rate(given):
        yield Side(kind, "", read_rates(given, settings).curves.item(), {"rate_unit": "fraction"})
        return
    reading = {name: getattr(settings, name) for name in _READING if getattr(settings, name)}
    for source in expand(given):
        path = str(source.resolve()) if isinstance(source, Path) else FRAME
        yield Side(kind, path, _copied(store, kind, source), reading)


def with_sides(store: Store, sources: Sources, settings: ReadSettings, replacing: bool) -> list[Side]:
    """Rates and funds take the place of the store's. Actions and closes join those that came from other paths."""
    sides = []
    for kind in SIDE_FILES:
        earlier = [side for side in store.sides if side.kind == kind]
        given = getattr(sources, kind)
        its_own = list(map(str, listed(given))) == list(map(str, store.side_files(kind)))
        new = [] if its_own or not listed(given) else list(_given(store, kind, given, sources.reading(kind, settings)))
        if new and (replacing or kind not in _OF_SEVERAL_FILES):
            earlier = []
        names, paths = {side.name for side in new}, {side.path for side in new} - {FRAME}
        earlier = [side for side in earlier if side.name not in names and side.path not in paths]
        for side, name in itertools.product(earlier if new else (), _READING):
            if len({side.reading.get(name), new[0].reading.get(name)} - {None}) > 1:
                raise InputError(
                    f"The store reads its {kind} with {flag(name)} {side.reading[name]}, as {side.path} needs. "
                    f"Write {new[0].path} in the same way, or add --replace to drop the earlier ones."
                )
        sides += earlier + new
    return sides
