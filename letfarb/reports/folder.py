"""The one rule for a folder of results: a job replaces only what letfarb wrote, never an input, and works alone."""

import contextlib
import itertools
import json
import os
import re
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from letfarb.errors import DataWarning, InputError
from letfarb.output import Target, explained, place_of, spare, staged_file, temporary_in
from letfarb.readers import ownership
from letfarb.readers.ownership import FILES, RECORD, hashes_of, unchanged, written

_TRIES, _PAUSE = 10, 0.1  # long enough for another job to put finished files in place
_OF_SEVERAL_JOBS = {"summary.json", "tearsheet.html"}
_RELATIVE_PATH = re.compile(r"""(?<=["'])\.\.?/[^"':\n]*""")
_held: set[tuple[int, Path]] = set()


def _lock(folder: Path) -> int:
    """A descriptor that the system lets go of however the process ends, and that leaves no file."""
    if sys.platform == "win32":
        return os.open(folder / ".letfarb-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise
    except OSError:
        pass  # some network drives have no locks
    return descriptor


@contextlib.contextmanager
def alone_in(out: Target) -> Iterator[Path]:
    """The folder, which no other job may write to meanwhile. If it is made here and stays empty, it goes again."""
    folder = place_of(out)
    if (key := (threading.get_ident(), folder.resolve())) in _held:
        yield folder
        return
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for _ in range(_TRIES):
            with contextlib.suppress(BlockingIOError, FileExistsError):
                descriptor = _lock(folder)
                break
            time.sleep(_PAUSE)
        else:
            raise InputError(f"Another job is writing to {folder}. Wait for it to end, or choose another --out.")
    _held.add(key)
    try:
        yield folder
    finally:
        _held.remove(key)
        os.close(descriptor)
        with contextlib.suppress(OSError):
            for path in made:
                path.rmdir()


def names_of(job: str) -> list[str]:
    """The files that a kind of job writes, whatever its data and code."""
    return [*FILES[job], "report.html", *(ownership.STUDY_DATA if job == "study" else ["settings.toml"])]


def check_folder(
    out: Target, names: Iterable[str] = (), inputs: Collection[Path] = (), config: Path | None = None
) -> None:
    """Fail before the work rather than after it, if these ``names`` could not be written.

    A settings.toml that was edited may be replaced by the job that it is the ``config`` of, which keeps the edits.
    """
    folder = place_of(out)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{out}: cannot be written, as {nearest} is not a writable folder. Choose another --out.")
    if not folder.exists():
        return
    with alone_in(folder), explained(folder):
        ours = written(folder)
        for path in (folder / name for name in names if os.path.lexists(folder / name)):
            spare(path, inputs)
            if path.name not in ours or not (path.resolve() == config or unchanged(path, ours[path.name])):
                why = "has been changed since letfarb wrote it" if path.name in ours else "was not written by letfarb"
                raise InputError(f"{path} {why}, and would be overwritten. Move it, or choose another --out.")


def _record(folder: Path, files: Mapping[str, list[str]]) -> None:
    with staged_file(folder / RECORD) as path:
        path.write_text(json.dumps({"format": ownership.FORMAT, "files": files}, indent=2), encoding="utf-8")


def _new_place(folder: Path, title: str) -> Path:
    """Make earlier/TITLE in the folder, with a number if that is taken."""
    places = (folder / "earlier" / (title if n == 1 else f"{title}-{n}") for n in itertools.count(1))
    place = next(path for path in places if not path.exists())
    place.mkdir(parents=True)
    return place


def _mend_paths(settings: Path, old_folder: Path) -> None:
    """Have a settings file that has moved two folders down still name the files that stayed behind."""

    def mended(found: re.Match[str]) -> str:
        came_along = found[0].startswith("./") and (settings.parent / found[0]).is_file()
        if came_along or not (old_folder / found[0]).exists():
            return found[0]
        return "../../" + found[0].removeprefix("./")

    text = settings.read_bytes().decode(errors="surrogateescape")
    with staged_file(settings) as stage:
        stage.write_bytes(_RELATIVE_PATH.sub(mended, text).encode(errors="surrogateescape"))


def _ours_in(folder: Path) -> dict[str, list[str]]:
    return {name: hashes for name, hashes in written(folder).items() if (folder / name).exists()}


def set_aside(folder: Path, title: str, inputs: Collection[Path]) -> Path:
    """Move the results in a folder to earlier/TITLE, and return that. The new job's ``inputs`` are copied."""
    with explained(folder):
        ours, place = _ours_in(folder), _new_place(folder, title)
        stays = set(ownership.STUDY_DATA) - ownership.stored_inputs(folder).keys()  # other jobs name them by path
        moved = {name: hashes for name, hashes in ours.items() if name not in stays}
        _record(place, moved)
        for path in (folder / name for name in moved):
            if path.resolve() in inputs:
                shutil.copy2(path, place)
            else:
                path.rename(place / path.name)
                del ours[path.name]
        _record(folder, ours)
        settings = place / "settings.toml"
        if settings.name in moved:
            was_unchanged = unchanged(settings, moved[settings.name])
            _mend_paths(settings, folder)
            if was_unchanged:
                _record(place, moved | {settings.name: hashes_of(settings)})
    return place


def _keep_edited_pages(folder: Path, coming: Collection[str]) -> None:
    """Move the pages that are about to be replaced into earlier/pages, unless they are as letfarb wrote them."""
    pages = [folder / name for name in coming if name.endswith(".html")]
    edited = [page for page in pages if page.is_file() and not ownership.is_sealed(page)]
    if not edited:
        return
    place = _new_place(folder, "pages")
    for page in edited:
        page.rename(place / page.name)
    warnings.warn(f"Pages that may have been edited are kept in {place}.", DataWarning, stacklevel=2)


def _remove_outdated_code(folder: Path, inputs: Collection[Path]) -> None:
    """Remove the pickles and source records that go with the settings being replaced. A pickle may hold secrets."""
    ours = _ours_in(folder)
    for name in ours.keys() & {*ownership.PICKLES, *ownership.SOURCE_RECORDS}:
        path = folder / name
        if path.resolve() not in inputs and unchanged(path, ours[name]):
            path.unlink()


def claim(folder: Path, coming: Mapping[str, list[str]], inputs: Collection[Path] = ()) -> None:
    """Make room for files with these hashes. The record goes first, and knows the old ones too, in case of a crash."""
    with explained(folder):
        ours, telling = _ours_in(folder), set(coming) - _OF_SEVERAL_JOBS
        if others := [job for job, own in FILES.items() if own[0] in ours and telling.isdisjoint(own)]:
            set_aside(folder, "-".join(others), inputs)
        _keep_edited_pages(folder, coming)
        if "settings.toml" in coming:
            _remove_outdated_code(folder, inputs)
        ours = _ours_in(folder)
        both = {name: new and list(dict.fromkeys([*ours.get(name, [])[-1:], *new])) for name, new in coming.items()}
        _record(folder, ours | both)


@contextlib.contextmanager
def staged_folder(out: Target, inputs: Collection[Path] = (), config: Path | None = None) -> Iterator[Path]:
    """A folder to write into, whose files go to ``out`` only once all are complete."""
    target = place_of(out)
    check_folder(target)
    stage = temporary_in(target if target.exists() else target.parent)
    try:
        with explained(target):
            stage.mkdir(parents=True)
            yield stage
            for page in stage.glob("*.html"):
                ownership.seal(page)
            hashes = {file.name: hashes_of(file) for file in sorted(stage.iterdir())}
            with alone_in(target):
                check_folder(target, hashes, inputs, config)
                claim(target, hashes, inputs)
                for name in hashes:
                    (stage / name).replace(target / name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
