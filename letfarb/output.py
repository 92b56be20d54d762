"""Writing results: whole or not at all, and as plain JSON."""

import contextlib
import datetime as dt
import errno
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from letfarb.errors import InputError

Target = str | os.PathLike[str]


def place_of(out: Target) -> Path:
    """The path that the user means by ``out``. A shell leaves the tilde of --out=~/run as it is."""
    try:
        return Path(out).expanduser()
    except RuntimeError:
        raise InputError(f"{out}: there is no such home folder. Write the path in full.") from None


def temporary_in(folder: Path) -> Path:
    """A new hidden name in a folder, for something that is not yet whole."""
    return folder / f".letfarb-{uuid.uuid4().hex}"


def remove_temporaries(folder: Path) -> None:
    """Remove the files that a killed job was writing. The caller must hold the folder's lock."""
    for path in folder.glob(".letfarb-" + "[0-9a-f]" * 32):
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write ``path`` in this block into a message with a remedy."""
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space, or choose another place." if is_full else "Choose another place."
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). {remedy}") from error


def spare(target: Path, inputs: Iterable[object]) -> None:
    """Refuse to write over one of a run's inputs. Those that are no paths, such as DataFrames, are passed over."""
    if not target.exists():
        return
    for source in inputs:
        if isinstance(source, str | Path) and Path(source).exists() and target.samefile(source):
            raise InputError(f"{target} is an input of this run and would be overwritten. Choose another --out.")


@contextlib.contextmanager
def staged_file(out: Target, inputs: Iterable[object] = (), *, durable: bool = False) -> Iterator[Path]:
    """A path to write to, which takes the place of ``out`` if nothing goes wrong.

    If ``durable``, the content is on the disk before that, so that not even a power cut leaves half a file.
    """
    target = place_of(out)
    stage = temporary_in(target.parent)
    spare(target, inputs)
    try:
        with explained(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield stage
            if durable:
                with stage.open("r+b") as file:
                    os.fsync(file.fileno())
            stage.replace(target)
    finally:
        with contextlib.suppress(OSError):
            stage.unlink()


def _plain_cells(array: np.ndarray) -> Any:
    """An array of floats or dates in JSON's types, converted all at once since it may be long."""
    if array.dtype.kind == "M":
        cells = array.astype("datetime64[D]").astype(str).astype(object)
    else:
        cells = array.astype(object)
    cells[~np.isfinite(array)] = None
    return cells.tolist()


def plain_data(value: Any) -> Any:
    """A value in JSON's types, with null for NaN. What has no such type becomes text."""
    # Most values are of these types, so they come first.
    if type(value) in (str, int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None

    if isinstance(value, pd.DataFrame):
        return plain_data(value.to_dict("records"))
    if isinstance(value, pd.Series | pd.Index | np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind in "fM":
            return _plain_cells(array)
    if isinstance(value, pd.Series | pd.Index | np.ndarray | np.generic):
        value = value.tolist()

    if isinstance(value, dict):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, float):
        return plain_data(value)
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, str | int):
        return value
    return str(value)


def to_json(value: Any) -> str:
    return json.dumps(plain_data(value), indent=2, allow_nan=False) + "\n"


def write_json(value: Any, path: Path) -> None:
    path.write_text(to_json(value), encoding="utf-8")
