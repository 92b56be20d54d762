"""Pickling that can carry a strategy defined in a script or notebook to another process.

Results hold no pickles. Those of earlier releases did, and are read here when the user names one.

backtrader's metaclasses generate helper classes for parameters and lines, and register them in its own
modules. Pickled by name they would be missing in a worker, or worse, be there with no defaults.
"""

import importlib
import io
import opcode
import pickle
import re
import sys
import types
from pathlib import Path
from typing import Any

import cloudpickle
from backtrader.lineseries import Lines
from backtrader.metabase import AutoInfoClass

from letfarb.errors import InputError


def _info(name: str, pairs: dict[str, Any]) -> type:
    return AutoInfoClass._derive(name, pairs, [])


def _lines(name: str, aliases: tuple[str, ...], extra: int) -> type:
    return Lines._derive(name, aliases, extra, [])


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        ancestors = obj.__mro__ if issubclass(type(obj), type) else ()
        if AutoInfoClass in ancestors:
            return _info, ("Portable", obj._getpairs())
        if Lines in ancestors:
            return _lines, ("Portable", obj._getlines(), obj._getlinesextra())
        return super().reducer_override(obj)


def dumps(value: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def _module(name: str) -> types.ModuleType | None:
    """For cloudpickle, which also lists the modules whose names a function merely happens to use."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        if name.startswith("letfarb."):
            return None
        raise


def _new_home(module: str, name: str) -> str:
    """The module that now defines a class or function, for choice one of the same name as before."""
    package, definition = Path(__file__).parent, re.compile(rf"^(class|def) {re.escape(name)}\b", re.MULTILINE)
    files = sorted(path for path in package.rglob("*.py") if definition.search(path.read_text(encoding="utf-8")))
    files.sort(key=lambda path: path.stem != module.rpartition(".")[2])
    return ".".join(files[0].relative_to(package.parent).with_suffix("").parts) if files else module


def _checked_code(*fields: Any) -> types.CodeType:
    """Another Python's bytecode crashes this one. It shows in the blanks that follow each instruction, which differ."""
    blanks = opcode._inline_cache_entries  # type: ignore[attr-defined]
    steps = re.findall(rb"([^\0])(\0*)", next(field for field in fields if isinstance(field, bytes))[::2])
    needed = [blanks.get(opcode.opname[op[0]], 0) if isinstance(blanks, dict) else blanks[op[0]] for op, _ in steps]
    if needed != [len(gap) for _, gap in steps] or not any(op[0] == opcode.opmap["RESUME"] for op, _ in steps):
        raise InputError(
            f"it was stored by another version of Python than this one, {sys.version_info[0]}.{sys.version_info[1]}. "
            "Use that version, or put the class in a file and name it as FILE.py:Class."
        )
    return types.CodeType(*fields)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda kind: _checked_code if kind == "CodeType" else getattr(types, kind)
        if module.startswith("cloudpickle") and name == "subimport":
            return _module
        if module.startswith("letfarb.") and not hasattr(_module(module), name.partition(".")[0]):
            module = _new_home(module, name.partition(".")[0])
        return super().find_class(module, name)


def loads(data: bytes) -> Any:
    """Also of what an earlier release stored, in which a name may have lain in another module."""
    return _Unpickler(io.BytesIO(data)).load()


class _DataUnpickler(pickle.Unpickler):
    """A pickle can call only what this gives it."""

    def find_class(self, module: str, name: str) -> Any:
        if module != "datetime" or name not in ("date", "datetime", "time", "timedelta"):
            raise pickle.UnpicklingError(f"{module}.{name} is code")
        return super().find_class(module, name)


def loads_data(data: bytes) -> Any:
    """Numbers, text, dates and containers of them. A pickle that holds anything else is refused, and not run."""
    return _DataUnpickler(io.BytesIO(data)).load()
