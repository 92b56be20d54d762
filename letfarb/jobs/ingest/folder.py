"""A store's folder: beginning one, putting a revision in place, and clearing away what no longer belongs."""

import contextlib
import filecmp
import re
import shutil
import time
from collections.abc import Collection, Iterable
from pathlib import Path

from letfarb.errors import InputError
from letfarb.output import explained, remove_temporaries
from letfarb.readers.ownership import MANIFEST, is_store
from letfarb.readers.store.manifest import KEPT, QUOTES, RETIRED, SIDE, SPARE, STAGED, Store
from letfarb.readers.store.shelf import code_hash

_PART = re.compile(r"\d{4}-\d\d-\w*-[0-9a-f]{20}(\.parquet)?")
_A_WEEK = 7 * 86_400
_HASH = re.compile(r"[0-9a-f]{12}|[0-9a-f]{20}")


def opened(folder: Path) -> Store:
    """The folder's store. A new one is saved at once, so that it is known for one whenever the job is stopped."""
    if is_store(folder):
        return Store.open(folder)
    if any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files, and is no store. Give --out a new or empty folder.")
    store = Store(folder.resolve())
    store.save()
    return store


def _files(store: Store) -> dict[str, set[str]]:
    return {QUOTES: {part.name for part in store.parts}, SPARE: {part.spare for part in store.parts} - {""}}


def commit(store: Store, before: Store) -> None:
    """Saving the manifest is the one step that changes the store. A run that has begun may still need the old parts."""
    folder = store.folder
    with explained(folder):
        for below, names in _files(store).items():
            for staged, target in ((folder / STAGED / below / name, folder / below / name) for name in names):
                if staged.exists() and not (target.exists() and filecmp.cmp(staged, target, shallow=False)):
                    target.parent.mkdir(exist_ok=True)
                    staged.replace(target)
    if store != before:
        store.save()
    for name in _files(before)[QUOTES] - _files(store)[QUOTES]:
        with contextlib.suppress(OSError):
            (folder / RETIRED).mkdir(exist_ok=True)
            (folder / QUOTES / name).replace(folder / RETIRED / name).touch()


def _strays(folder: Path, pattern: re.Pattern[str], listed: Collection[str]) -> list[Path]:
    return [path for path in folder.glob("*") if pattern.fullmatch(path.name) and path.name not in listed]


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def tidy(folder: Path) -> None:
    """Remove what the manifest does not list, and what other code worked out. Only names of our own making go."""
    store = Store.open(folder)
    shelves = folder / KEPT / code_hash()
    _remove([folder / STAGED, *_strays(folder / KEPT, _HASH, [code_hash()])])
    _remove(path for path in _strays(folder / RETIRED, _PART, ()) if time.time() - path.stat().st_mtime > _A_WEEK)
    for below, names in _files(store).items():
        _remove(_strays(folder / below, _PART, names))
    _remove(_strays(folder / SIDE, _HASH, {str(side.name).partition("/")[0] for side in store.sides}))
    _remove(_strays(shelves, _PART, {part.name.removesuffix(".parquet") for part in store.parts}))
    for place in (folder, *shelves.glob("*"), *(folder / SIDE).glob("*")):
        remove_temporaries(place)
    if not (store.parts or store.sides):  # a first ingest that failed leaves nothing behind
        _remove([folder / MANIFEST])
        for below in (QUOTES, SPARE, SIDE):
            with contextlib.suppress(OSError):
                (folder / below).rmdir()
