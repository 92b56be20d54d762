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
    """A shell leaves the tilde of --out=~/run as it is."""
    try:
        return Path(out).expanduser()
    except RuntimeError:
        raise InputError(f"{out}: there is no such home folder. Write the path in full.") from None


def temporary_in(folder: Path) -> Path:
    return folder / f".letfarb-{uuid.uuid4().hex}"


def remove_temporaries(folder: Path) -> None:
    """The files that a killed job was writing. Only for one that holds the folder's lock."""
    for path in folder.glob(".letfarb-" + "[0-9a-f]" * 32):
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space, or choose another place." if is_full else "Choose another place."
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). {remedy}") from error


def spare(target: Path, inputs: Iterable[Any]) -> None:
    if target.exists() and any(isinstance(p, str | Path) and Path(p).exists() and target.samefile(p) for p in inputs):
        raise InputError(f"{target} is an input of this run and would be overwritten. Choose another --out.")


@contextlib.contextmanager
def staged_file(out: Target, inputs: Iterable[Any] = (), *, durable: bool = False) -> Iterator[Path]:
    """A path to write to, which takes the place of ``out`` if nothing goes wrong. If ``durable``, even a power cut."""
    target, stage = place_of(out), temporary_in(place_of(out).parent)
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


def plain_data(value: Any) -> Any:
    """``value`` in JSON's types, with null for NaN."""
    if type(value) in (str, int):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else None
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, pd.Series | pd.Index | np.ndarray) and (array := np.asarray(value)).dtype.kind in "fM":
        dated = array.dtype.kind == "M"  # long columns, all at once
        cells = (array.astype("datetime64[D]").astype(str) if dated else array).astype(object)
        cells[~np.isfinite(array)] = None
        return cells.tolist()
    if isinstance(value, pd.Series | pd.Index | np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    return value if value is None or isinstance(value, str | int | float) else str(value)


def to_json(value: Any) -> str:
    return json.dumps(plain_data(value), indent=2, allow_nan=False) + "\n"


def write_json(value: Any, path: Path) -> None:
    path.write_text(to_json(value), encoding="utf-8")
