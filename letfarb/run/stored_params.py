"""A strategy's parameters as data in a settings file. What is no plain data, or is a secret, is only named."""

import ast
import os
import tomllib
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from letfarb.errors import InputError
from letfarb.pickling import loads, loads_data
from letfarb.privacy import secrets_in
from letfarb.run.places import located, seen_from
from letfarb.run.strategy_choice import Choice
from letfarb.strategies.loading import PICKLE

KEYS = ("params", "python_params", "path_params", "withheld_params")
_NO_LITERAL = (ValueError, SyntaxError, TypeError, RecursionError, MemoryError)


class StoredParams(NamedTuple):
    """What a settings file has of the parameters.

    Attributes
    ----------
    withheld
        The names of those that it does not hold, which the user must give again.
    pickle
        The file that holds them all, in a folder of an earlier release. It has not been read.
    """

    values: Mapping[str, Any] = {}
    withheld: tuple[str, ...] = ()
    pickle: Path | None = None

    def read(self) -> dict[str, Any]:
        """The values. A pickle is taken only if it is plain data, so that nothing in it is run."""
        if self.pickle is None:
            return dict(self.values)
        try:
            return dict(loads_data(self.pickle.read_bytes()))
        except Exception:  # a damaged pickle may raise anything
            raise InputError(
                f"{self.pickle} is more than plain data, and loading it would run code. If you trust it, name it: "
                f"--param {self.pickle}, or in Python as params."
            ) from None


def pickled_params(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The parameters in an earlier release's params.pickle that the user has named. This may run code."""
    if Path(path).suffix != PICKLE:
        raise InputError(f"params cannot be {path!r}: expected a dict, such as {{'days': 45}}.")
    try:
        return dict(loads(Path(path).expanduser().read_bytes()))
    except Exception as error:  # so may the code in it
        raise InputError(f"{path} cannot be loaded: {error}") from error


def params_in(document: Mapping[str, Any], folder: Path) -> StoredParams:
    """The parameters of a settings file that lies in ``folder``."""
    plain = document.get("params", {})
    if plain == "params" + PICKLE:
        return StoredParams(pickle=(folder / plain).resolve())
    if not isinstance(plain, dict):
        raise InputError("params must be a table, such as [params] with days = 45 below it.")
    try:
        literals = {name: ast.literal_eval(text) for name, text in document.get("python_params", {}).items()}
        paths = {name: Path(located("", text, folder)) for name, text in document.get("path_params", {}).items()}
        withheld = tuple(map(str, document.get("withheld_params", ())))
    except (*_NO_LITERAL, AttributeError):
        raise InputError(
            "python_params and path_params must be tables of text, such as days = '(20, 50)', and withheld_params "
            "a list of names."
        ) from None
    return StoredParams(literals | paths | plain, withheld)


def _in_python_types(value: Any, sequence: type | None = None) -> Any:
    """The value with Python's numbers for NumPy's, and if a type of ``sequence`` is given, with that for any other."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    if type(value) is dict:
        return {key: _in_python_types(item, sequence) for key, item in value.items()}
    if type(value) in (list, tuple):
        return (sequence or type(value))(_in_python_types(item, sequence) for item in value)
    return value


def _fits_toml(value: Any) -> bool:
    try:
        return bool(tomllib.loads(tomli_w.dumps({"value": value}))["value"] == value)
    except (TypeError, ValueError):
        return False


def _is_literal(value: Any) -> bool:
    try:
        return bool(ast.literal_eval(repr(value)) == value)
    except _NO_LITERAL:
        return False


def _entry(value: Any) -> tuple[str, Any] | None:
    """The table that can hold a value, and the value as it stands there. None if there is no such table."""
    value = _in_python_types(value)
    if _fits_toml(value):
        return "params", value
    if _is_literal(value):
        return "python_params", repr(value)
    listed = _in_python_types(value, list)  # a tuple of dates is no literal
    if _fits_toml(listed):
        return "params", listed
    return None


def param_keys(choice: Choice, folder: Path) -> dict[str, Any]:
    """The keys that state the parameters in a settings file in ``folder``. Simple defaults are stated too."""
    defaults = choice.defaults
    simple = {name: value for name, value in defaults.items() if type(value) in (int, float, str, bool)}
    changed = {name: value for name, value in choice.params.items() if value is not defaults[name]}
    files = set(map(str, choice.driver.files(choice.params)))
    tables: dict[str, dict[str, Any]] = defaultdict(dict)
    withheld = []
    for name, value in (simple | changed).items():
        entry = None if secrets_in(value, name) else _entry(value)
        if isinstance(value, os.PathLike):
            tables["path_params"][name] = seen_from("", value, folder)
        elif isinstance(value, str) and value in files:
            tables["params"][name] = seen_from("", value, folder)
        elif name not in changed and isinstance(value, str) and Path(value).is_absolute():
            continue  # the class knows it, and in a copy of the project may know another
        elif entry:
            table, stored = entry
            tables[table][name] = stored
        elif name in changed:
            withheld.append(name)
    return {**tables, "withheld_params": withheld} if withheld else dict(tables)
