"""Carrying a user's comments from a settings file into the one that replaces it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

# A string is matched whole, so that a # or a line break inside it counts for nothing.
_STRING = r'"""(?:\\.|[^\\])*?"{3,5}' r"|'''.*?'{3,5}" r'|"(?:\\.|[^"\\\n])*"' r"|'[^'\n]*'"
_LINE = re.compile(rf"((?:{_STRING}|[^#\n])*)(#[^\n]*)?\n", re.DOTALL)
_KEY = re.compile(rf"\s*((?:{_STRING}|[\w. -])+?)\s*=")
_HEADER = re.compile(r"\[+[^,]*\]$")


class _Line(NamedTuple):
    """A line of TOML, split at its comment. ``place`` is the table and the key that it belongs to."""

    place: tuple[str, str]
    code: str
    comment: str


def _lines(text: str) -> Iterator[_Line]:
    table = ""
    key = ""
    for code, comment in _LINE.findall(text.removesuffix("\n") + "\n"):
        code = code.rstrip()
        assignment = _KEY.match(code)
        if _HEADER.match(code):
            table = code
            key = ""
        elif assignment:
            key = assignment[1]
        yield _Line((table, key), code, comment)


def with_comments_of(old: str, new: str) -> str:
    """The ``new`` TOML text, with each comment of the ``old`` by the key that it was by.

    Those that ended the file, or whose key is gone, come last.
    """
    above: dict[tuple[str, str], list[str]] = defaultdict(list)
    beside: dict[tuple[str, str], list[str]] = defaultdict(list)
    waiting: list[str] = []  # comments on lines of their own, whose key is still to come
    for line in _lines(old):
        if line.code:
            above[line.place] += waiting
            waiting = []
            if line.comment:
                beside[line.place].append(line.comment)
        elif line.comment:
            waiting.append(line.comment)

    written = []
    for line in _lines(new):
        written += above.pop(line.place, [])
        written.append("  ".join([line.code, *beside.pop(line.place, [])]))
    for comments in (*above.values(), *beside.values(), waiting):
        written += comments
    return "\n".join(written) + "\n"
