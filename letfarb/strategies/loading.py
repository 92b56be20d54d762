"""Finding the strategy or model that a user names, and naming one so that it can be found again."""

import importlib
import inspect
import multiprocessing  # noqa: F401 - registers the module __mp_main__
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from letfarb.errors import InputError, suggest
from letfarb.pickling import loads
from letfarb.privacy import shown

PICKLE = ".pickle"
SCRIPT = "<script>"  # stands for the place of a class that no file or module is known to hold


class Reference(str):
    """The text that names a class, with the class itself, so that it reaches a worker that lacks the file.

    Attributes
    ----------
    file
        The file that it was loaded from, if any.
    shipped
        Whether it is one of ours, under its short name.
    findable
        Whether the text alone leads to it. It does not for a class made in a script, notebook or function.
    """

    target: Any
    file: Path | None = None
    findable, shipped = True, False

    @classmethod
    def of(cls, text: str, target: Any, **facts: Any) -> "Reference":
        reference = cls(text)
        vars(reference).update(facts, target=target)
        return reference

    @property
    def name(self) -> str:
        return self.rpartition(":")[2]


def _classes_in(place: str, path: Path) -> dict[str, Any]:
    if path.is_file():  # backtrader looks up a class's module, and this one exists in every worker
        return runpy.run_path(str(path), run_name="__mp_main__")
    return vars(importlib.import_module(place))


def _load(what: str, text: str, known: Mapping[str, Any], folder: Path) -> Reference:
    place, _, name = text.rpartition(":")
    path = (folder / Path(place).expanduser()).resolve()
    if not place:
        raise InputError(f"There is no {what} '{text}'. {suggest(text, known)} Name your own as my_file.py:MyClass.")
    if not path.is_file() and (path.suffix in (".py", PICKLE) or not place.replace(".", "_").isidentifier()):
        raise InputError(f"--{what} {text}: expected an existing file and a class, as my_{what}.py:MyClass.")
    try:
        if path.suffix == PICKLE:
            return Reference.of(f"{path}:{name}", loads(path.read_bytes()), file=path)
        names = _classes_in(place, path)
    except Exception as error:  # a user's file may raise anything
        why = f": {error}" if path.suffix == PICKLE else f". Mend this: {type(error).__name__}: {error}"
        raise InputError(f"{place} cannot be loaded{why}") from error
    classes = {key: value for key, value in names.items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f"{place} has no {what} named '{name}'. {suggest(name, classes)}")
    if path.is_file():
        return Reference.of(f"{path}:{name}", classes[name], file=path)
    return Reference.of(text, classes[name])


def is_importable(cls: type) -> bool:
    """Whether importing its module leads to the class. It does not for one made in a script, notebook or function."""
    if cls.__module__ in ("__main__", "__mp_main__"):
        return False
    return getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls


def _name(target: Any) -> Reference:
    if not isinstance(target, type):
        attributes = shown(getattr(target, "__dict__", {}))
        settings = ", ".join(f"{key}={value!r}" for key, value in attributes.items())
        return Reference.of(f"{type(target).__name__}({settings.replace(':', '=')})", target, findable=False)
    name = target.__name__
    if not is_importable(target):
        return Reference.of(name, target, findable=False)
    module = sys.modules[target.__module__]
    if module.__package__:
        return Reference.of(f"{module.__name__}:{name}", target)
    file = Path(inspect.getfile(module)).resolve()
    return Reference.of(f"{file}:{name}", target, file=file)


def refer(what: str, given: Any, known: Mapping[str, Any], folder: Path = Path()) -> Reference:
    """From one of the ``known`` names, FILE.py:Class with the file's path starting at ``folder``, or an object."""
    if isinstance(given, Reference):
        return given
    spelt = given.strip().lower().replace("_", "-") if isinstance(given, str) else None
    for name, target in known.items():
        if name == spelt or target is given:
            return Reference.of(name, target, shipped=True)
    return _load(what, given, known, folder) if isinstance(given, str) else _name(given)
