"""How a settings file writes a path, and finds it again."""

import os
import re
from pathlib import Path
from typing import Any

from letfarb.readers.side_files.rates import is_a_rate
from letfarb.readers.sources import listed


def is_path(name: str, value: Any) -> bool:
    if name == "benchmark" and isinstance(value, str):  # a symbol has no folder, and no suffix longer than BRK.B's
        return bool(re.search(r"[/\\]|\.\w\w", value))
    return isinstance(value, str | os.PathLike) and not (name == "rates" and is_a_rate(value))


def located(name: str, value: Any, folder: Path) -> Any:
    """``value`` with its paths absolute, a relative one being taken from ``folder``."""
    if name in ("files", "prices"):
        return [located("", one, folder) for one in listed(value)]
    return str((folder / Path(value).expanduser()).resolve()) if is_path(name, value) else value


def seen_from(name: str, value: Any, folder: Path) -> Any:
    """``value`` with its paths as a settings file in ``folder`` has them. `located` undoes it."""
    if name in ("files", "prices"):
        return [seen_from("", one, folder) for one in listed(value)]
    if not is_path(name, value):
        return value
    return _route(folder.resolve(), Path(value).expanduser().resolve())


def _route(folder: Path, path: Path) -> str:
    """The way from a folder to a path.

    It is relative if some folder holds both, since that may be a project that gets copied whole. The home folder and
    the root are no project, so a way that would lead through one of those starts there.
    """
    home = Path.home().resolve()
    shared = next((one for one in (folder, *folder.parents) if path.is_relative_to(one)), None)
    if shared == folder:
        return f"./{path.relative_to(folder).as_posix()}"  # a bare name is of a file that letfarb stored there
    if home.name and path.is_relative_to(home) and (shared is None or home.is_relative_to(shared)):
        return f"~/{path.relative_to(home).as_posix()}"
    if shared is None or not shared.name:
        return str(path)
    steps_up = len(folder.relative_to(shared).parts)
    return "../" * steps_up + path.relative_to(shared).as_posix()
