"""The TOML file that stores a run's chain files and settings."""

import ast
import contextlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from letfarb.errors import DEEPEST, InputError, check_format
from letfarb.readers.inputs import SIDE_FILES
from letfarb.readers.settings_text import bytes_of, parse_toml, with_bytes_marked, with_bytes_restored
from letfarb.run import stored_params
from letfarb.run.comments import with_comments_of
from letfarb.run.places import located, seen_from
from letfarb.settings import FORMAT_1, Settings, setting_name
from letfarb.strategies.loading import PICKLE, SCRIPT, Reference
from letfarb.version import __version__

FORMAT = 3
Config: TypeAlias = str | os.PathLike[str] | None


def literal(text: str) -> Any:
    """A number, boolean, date, list or None if the text spells one."""
    text = text.strip()
    try:
        return parse_toml(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    except InputError:
        raise InputError(f"The value {text[:30]}... is nested too deeply: over {DEEPEST} levels.") from None
    except ValueError:
        pass
    # Tables may also be written in JSON, or as Python's. Its parser raises MemoryError for text that is too complex.
    with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        if re.match(r"\[?\s*\{", text):
            return ast.literal_eval(text)
    return float(text) if re.fullmatch(r"-?\.\d+", text) else None if text == "None" else text


def _located_code(values: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Where the strategy and the model are, if they are in files."""
    found = {}
    for what in ("strategy", "model"):
        place, _, name = str(values.get(what, "")).rpartition(":")
        is_module = place.replace(".", "_").isidentifier() and not place.endswith((".py", PICKLE))
        if place not in ("", SCRIPT) and (not is_module or Path(place).is_file()):
            found[what] = f"{located('', place, folder)}:{name}"
    return found


def check_stored_code(what: str, text: Any) -> None:
    """Refuse a settings file's strategy or model if only the user may name it: a script's class, or a pickle."""
    place, _, name = str(text).rpartition(":")
    if place == SCRIPT:
        raise InputError(
            f"These settings ran the {what} {name}, which was made in a script or notebook. Results hold no code, so "
            f"name it again: --{what} FILE.py:Class, or in Python {what}={name}."
        )
    if place.endswith(PICKLE):
        raise InputError(
            f"These settings name a pickle, and loading it would run the code in it. If you trust it, give "
            f"--{what} {text}. Or name the class itself, as FILE.py:Class."
        )


def code_key(code: Reference, folder: Path) -> str:
    """How a settings file in ``folder`` names a strategy or a model."""
    if not code.findable:
        return f"{SCRIPT}:{code}"
    if code.file:
        return f"{seen_from('', code.file, folder)}:{code.name}"
    return str(code)


def _text_of(path: Path) -> str:
    data = bytes_of(path)
    text = data.decode(json.detect_encoding(data))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """A settings file's keys, with no code loaded. Its relative paths start from its own folder."""
    try:
        values = parse_toml(with_bytes_restored(_text_of(Path(path))))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    except InputError as error:
        raise InputError(f"{path}: {error} Check the path.") from None
    except ValueError as error:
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
        params = stored_params.params_in(values, folder)
        values = {name: value for name, value in values.items() if name not in stored_params.KEYS}
        values |= _located_code(values, folder)
        Settings.of({name: value for name, value in values.items() if name not in ("files", "strategy")})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return values | {"params": params, "sha256": {located("", name, folder): digest for name, digest in hashes.items()}}


def write_config(
    path: Path, files: list[str], values: Mapping[str, Any], hashes: Mapping[str, str], replaced: Path
) -> None:
    """Write a settings file, with the comments of the one that it will replace, if that exists."""
    document = {"format": FORMAT, "version": __version__, "files": files} | dict(sorted(values.items()))
    text = with_bytes_marked(tomli_w.dumps(document | {"sha256": dict(hashes)}))
    with contextlib.suppress(OSError, ValueError):  # a file that is no settings file is not replaced
        text = with_comments_of(_text_of(replaced), text)
    path.write_text(text, encoding="utf-8")
