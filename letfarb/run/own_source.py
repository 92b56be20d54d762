"""The source of a class that was made in a script or notebook, as a record of what ran. Nothing loads it."""

import ast
import contextlib
import inspect
import re
import textwrap
import types
from collections.abc import Iterator
from typing import Any

from letfarb.privacy import is_secret_name, secrets_in, without_folders, without_secrets
from letfarb.strategies.loading import Reference, is_importable

_TEXT_OR_COMMENT = re.compile(r"""(\"{3}|'{3}|["'])(?:\\.|[^\\])*?\1|#[^\n]*""", re.DOTALL)
_LETTERS_AND_DIGITS = re.compile(r"(?=[\w-]*\d)(?=[\w-]*[A-Za-z])[\w-]{8,}|[A-Za-z]{20,}")


def class_of(code: Reference) -> type:
    """The class itself, or that of a model which was given as an object."""
    return code.target if isinstance(code.target, type) else type(code.target)


def _methods(cls: type) -> list[types.FunctionType]:
    return [inspect.unwrap(member) for member in vars(cls).values() if isinstance(member, types.FunctionType)]


def _source_of(cls: type) -> str:
    """The class statement, or nothing if it cannot be found. In a notebook only a method knows where it is."""
    for method in _methods(cls):
        with contextlib.suppress(OSError, TypeError, SyntaxError):
            lines, start = inspect.findsource(method)
            for node in ast.walk(ast.parse("".join(lines))):
                if not (isinstance(node, ast.ClassDef) and node.name == cls.__name__ and node.end_lineno):
                    continue
                if node.lineno <= start + 1 <= node.end_lineno:
                    return textwrap.dedent("".join(lines[node.lineno - 1 : node.end_lineno]))
    with contextlib.suppress(OSError, TypeError, SyntaxError):
        return textwrap.dedent(inspect.getsource(cls))
    return ""


def script_source(code: Reference) -> str:
    """The source of the class and of its bases, as far as no import leads to them. It may hold secrets."""
    classes = [cls for cls in reversed(class_of(code).__mro__) if not is_importable(cls)]
    return "\n\n".join(filter(None, map(_source_of, classes)))


def secrets_of(code: Reference) -> set[str]:
    """The secrets among a class's attributes and parameters, and among the globals that its methods read."""
    cls = class_of(code)
    values: list[tuple[str, Any]] = []
    if code.target is not cls:
        values += getattr(code.target, "__dict__", {}).items()
    if hasattr(getattr(cls, "params", None), "_getitems"):
        values += cls.params._getitems()  # type: ignore[attr-defined]
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] in ("letfarb", "backtrader", "builtins"):
            continue
        values += [(name, value) for name, value in vars(base).items() if not name.startswith("__")]
        for method in filter(inspect.isfunction, _methods(base)):
            values += [(name, method.__globals__.get(name)) for name in method.__code__.co_names]
    return {secret for name, value in values if isinstance(value, str) for secret in secrets_in(value, name)}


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
