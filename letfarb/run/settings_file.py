"""The TOML file that stores a run's chain files and settings."""

import ast
import contextlib
import os
import pickle
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from letfarb.errors import DataWarning, InputError, check_format
from letfarb.pickling import dumps, loads
from letfarb.readers.formats.delimited import text_encoding
from letfarb.readers.inputs import SIDE_FILES
from letfarb.readers.side_files.rates import is_a_rate
from letfarb.readers.sources import listed
from letfarb.run.strategy_choice import Choice
from letfarb.settings import FORMAT_1, Settings, setting_name
from letfarb.strategies.loading import PICKLE, Reference
from letfarb.version import __version__

FORMAT = 2
Config: TypeAlias = str | os.PathLike[str] | None


def literal(text: str) -> Any:
    """A number, boolean, date, list or None if the text spells one."""
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError):  # tables in JSON, or as Python's
        if re.match(r"\[?\s*\{", text):
            return ast.literal_eval(text)
    return float(text) if re.fullmatch(r"-?\.\d+", text) else None if text == "None" else text


def is_path(name: str, value: Any) -> bool:
    if name == "benchmark" and isinstance(value, str):  # a symbol has no folder, and no suffix longer than BRK.B's
        return bool(re.search(r"[/\\]|\.\w\w", value))
    return isinstance(value, str | os.PathLike) and not (name == "rates" and is_a_rate(value))


def located(name: str, value: Any, folder: Path) -> Any:
    """``value`` with its paths absolute, a relative one being taken from ``folder``."""
    if name in ("files", "prices"):
        return [located("", one, folder) for one in listed(value)]
    return str((folder / Path(value).expanduser()).resolve()) if is_path(name, value) else value


def _located_code(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Where the strategy and the model are, without loading them yet, and the parameters."""
    found: dict[str, Any] = {"params": values.get("params", {})}
    for what in ("strategy", "model"):
        place, _, name = str(values.get(what, "")).rpartition(":")
        if place.endswith((".py", PICKLE)):
            found[what] = f"{located('', place, folder)}:{name}"
    if found["params"] == "params" + PICKLE and (folder / found["params"]).is_file():
        found["params"] = loads((folder / found["params"]).read_bytes())
    if not isinstance(found["params"], dict):
        raise InputError("params must be a table, such as [params] with days = 45 below it.")
    return found


def _fits_toml(values: dict[str, Any]) -> bool:
    try:
        return bool(tomllib.loads(tomli_w.dumps(values)) == values)
    except (TypeError, ValueError):
        return False


def store_code(folder: Path, choice: Choice, others: Mapping[str, Reference]) -> dict[str, Any]:
    """The keys that name the strategy, its parameters and its ``others``. What no text can name is pickled."""

    def pickled(what: str, value: Any) -> str:
        try:
            data = dumps(value)
        except (TypeError, pickle.PicklingError) as error:
            warnings.warn(f"settings.toml will not rerun: its {what} cannot be stored ({error}).", DataWarning, 2)
        else:
            (folder / (what + PICKLE)).write_bytes(data)
        return what + PICKLE

    code = {"strategy": choice.strategy} | dict(others)
    values: dict[str, Any] = {
        what: str(one) if one.findable else f"{pickled(what, one.target)}:{one}" for what, one in code.items()
    }
    simple = {name: value for name, value in choice.defaults.items() if type(value) in (int, float, str, bool)}
    changed = {name: value for name, value in choice.params.items() if value is not choice.defaults[name]}
    if params := simple | changed:
        values["params"] = params if _fits_toml(params) else pickled("params", params)
    return values


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A settings file's keys. Its relative paths start from its own folder."""
    try:
        data = Path(path).read_bytes()
        text = data.decode(text_encoding(data[:4096], None))
        values = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply to be settings. Check the path.") from None
    except tomllib.TOMLDecodeError as error:
        hint = "Text goes in straight quotes, a Windows path in single ones, and numbers take a decimal point."
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
    values = {setting_name(name): value for name, value in values.items()}
    stamp = values.pop("format", FORMAT)
    check_format(path, stamp, FORMAT)
    if stamp == 1:
        values = FORMAT_1 | values
    values.pop("version", None)
    folder, hashes = Path(path).parent, values.pop("sha256", {})
    values |= {
        name: located(name, values[name], folder) for name in ("files", "benchmark", *SIDE_FILES) if name in values
    }
    if not isinstance(hashes, dict):
        raise InputError(f"{path}: sha256 must be a table of file hashes. Remove it.")
    try:
        values |= _located_code(values, folder)
        Settings.of({name: value for name, value in values.items() if name not in ("files", "strategy", "params")})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return values | {"sha256": {located("", name, folder): digest for name, digest in hashes.items()}}


def write_config(path: Path, files: list[str], values: Mapping[str, Any], hashes: Mapping[str, str]) -> None:
    document = {"format": FORMAT, "version": __version__, "files": files} | dict(sorted(values.items()))
    path.write_text(tomli_w.dumps(document | {"sha256": dict(hashes)}), encoding="utf-8")
