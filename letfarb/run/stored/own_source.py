"""The source of a class that was made in a script or notebook, as a record of what ran. Nothing loads it."""

import ast
import contextlib
import inspect
import re
import textwrap
import types
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from letfarb.privacy import is_secret_name, secrets_in, without_folders, without_secrets
from letfarb.strategies.loading import Reference, is_importable

_NO_SOURCE = (OSError, TypeError, SyntaxError)
_TEXT_OR_COMMENT = re.compile(r"""(\"{3}|'{3}|["'])(?:\\.|[^\\])*?\1|#[^\n]*""", re.DOTALL)
_LETTERS_AND_DIGITS = re.compile(r"(?=[\w-]*\d)(?=[\w-]*[A-Za-z])[\w-]{8,}|[A-Za-z]{20,}")


def class_of(code: Reference) -> type:
    """The class itself, or that of a model which was given as an object."""
    return code.target if isinstance(code.target, type) else type(code.target)


def _methods(cls: type) -> list[types.FunctionType]:
    return [inspect.unwrap(member) for member in vars(cls).values() if isinstance(member, types.FunctionType)]


def _class_statement_around(method: types.FunctionType, name: str) -> str:
    """The statement of the class of that name which holds the method, or nothing if there is none."""
    lines, index = inspect.findsource(method)
    for node in ast.walk(ast.parse("".join(lines))):
        if not isinstance(node, ast.ClassDef) or node.name != name:
            continue
        first = node.lineno - 1  # ast counts lines from 1
        end = node.end_lineno or 0
        if first <= index < end:
            return textwrap.dedent("".join(lines[first:end]))
    return ""


def _source_of(cls: type) -> str:
    """The class statement, or nothing if it cannot be found. In a notebook only a method knows where it is."""
    for method in _methods(cls):
        with contextlib.suppress(*_NO_SOURCE):
            source = _class_statement_around(method, cls.__name__)
            if source:
                return source
    with contextlib.suppress(*_NO_SOURCE):
        return textwrap.dedent(inspect.getsource(cls))
    return ""


def script_source(code: Reference) -> str:
    """The source of the class and of its bases, as far as no import leads to them. It may hold secrets."""
    classes = [cls for cls in reversed(class_of(code).__mro__) if not is_importable(cls)]
    return "\n\n".join(filter(None, map(_source_of, classes)))


def _named_values(code: Reference) -> Iterator[tuple[str, object]]:
    """A class's attributes and parameters, and the globals that its methods read, each with its name."""
    cls: Any = class_of(code)
    if code.target is not cls:
        yield from getattr(code.target, "__dict__", {}).items()
    has_backtraders_params = hasattr(getattr(cls, "params", None), "_getitems")
    if has_backtraders_params:
        yield from cls.params._getitems()
    for base in cls.__mro__:
        package = base.__module__.partition(".")[0]
        if package in ("letfarb", "backtrader", "builtins"):
            continue
        for name, value in vars(base).items():
            if not name.startswith("__"):
                yield name, value
        for method in filter(inspect.isfunction, _methods(base)):
            for name in method.__code__.co_names:
                yield name, method.__globals__.get(name)


def secrets_of(code: Reference) -> set[str]:
    """The secrets among a class's attributes and parameters, and among the globals that its methods read."""
    secrets = set()
    for name, value in _named_values(code):
        if isinstance(value, str):
            secrets |= secrets_in(value, name)
    return secrets


def _under_secret_names(source: str) -> Iterator[str]:
    """Every string in an assignment or a keyword argument that names a secret."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Assign):
            names = [name for target in node.targets for name in re.findall(r"\w+", ast.unparse(target))]
        elif isinstance(node, ast.keyword):
            names = [node.arg or ""]
        else:
            continue
        if any(map(is_secret_name, names)):
            constants = (part.value for part in ast.walk(node.value) if isinstance(part, ast.Constant))
            yield from (text for text in constants if isinstance(text, str) and text.strip())


def source_record(code: Reference) -> str:
    """The `script_source` without secrets. It is empty if no source is found.

    No one runs the record, so any word in a string or comment that could be a key is withheld as well.
    """
    source = without_folders(script_source(code))
    texts = (found[0] for found in _TEXT_OR_COMMENT.finditer(source))
    doubtful = {word for text in texts for word in _LETTERS_AND_DIGITS.findall(text)}
    try:
        doubtful.update(_under_secret_names(source))
    except SyntaxError:  # what cannot be searched for secrets is not recorded
        return ""
    return without_secrets(source, doubtful | secrets_of(code))


def source_records(code: Iterable[tuple[str, Reference]]) -> dict[str, str]:
    """The records of those classes that have no file, by the name of the file that keeps them.

    Each class comes with what it is: "strategy" or "model".
    """
    sources: dict[str, dict[str, None]] = defaultdict(dict)
    for what, reference in code:
        source = "" if reference.findable else source_record(reference)
        if source:
            sources[f"{what}-source.py"][source] = None
    return {name: "\n\n".join(texts) for name, texts in sources.items()}
