"""Keeping secrets, and the folders of the user's machine, out of results, which get sent around.

A secret is known by the name that it goes under, such as ``api_key``, or by looking like a generated key.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

WITHHELD = "(withheld)"

_SECRET_NAME = re.compile(
    r"secret|token|passw|passphrase|credential|webhook|cookie|bearer|authoriz|keys?(_id)?$"
    r"|(^|_)(auth|pass|pwd?|dsn|login)($|_)"
)
_KEY_OF_A_TABLE = re.compile(r"(sort|rank|group|order|column|cache|lookup|index)_?keys?$")
# Each of these has the secret as its group "value".
_IN_QUOTES = re.compile(r"""(?=\b(?P<name>[\w-]+)["']?\s*(?:: *str *=|[=:,])\s*[bf]?(["'])(?P<value>[^"'\n]+)\2)""")
_IN_A_QUERY = re.compile(r"""(?=\b(?P<name>[\w-]+)=(?P<value>[\w.~%+/-]+))""")
_IN_A_LOGIN = re.compile(r"""(?:://[^\s/:@]*:(?=[^\s/@]+@)|\bBearer )(?P<value>[^\s@"'{}]+)""")
_WORD = re.compile(r"[A-Za-z0-9][\w+=-]{7,}")
_LABELLED = re.compile(r"(sk|pk|rk|ghp|xox.)[-_]|(?=.*[\d-])(?i:.*(secret|password|api_?key))[^=]*$")
_OPTION_SYMBOL = re.compile(r"[A-Z]*\d{6}[CP]\d{8}")
_FOLDERS = re.compile(r"""(?<![^\s"'(\[=])(?:[A-Za-z]:|~|\.\.?)?[/\\](?:[^\s/\\"']+[/\\]+)+(?=[^\s/\\])""")
_ADDRESS_IN_MEMORY = re.compile(r" at 0x[0-9a-fA-F]+")


def is_secret_name(name: object) -> bool:
    """Whether text that goes under this name is taken for a secret."""
    words = str(name).lower().replace("-", "_")
    return bool(_SECRET_NAME.search(words)) and not _KEY_OF_A_TABLE.search(words)


def _name_within(name: object, key: object) -> object:
    """The name that an item of a table goes under. All that is in a table with a secret's name is secret."""
    return name if is_secret_name(name) else key


def _is_secret(name: object, text: str) -> bool:
    """Whether this text is a secret by its name. A short word that is called just ``key`` names a column or such."""
    is_a_label = str(name).lower() in ("key", "keys") and len(text) < 12 and text.replace("_", "").isalpha()
    return is_secret_name(name) and not is_a_label


def _looks_generated(word: str) -> bool:
    """Whether a word is labelled as a key, or mixes letters and digits as no one would by hand."""
    if _LABELLED.match(word):
        return True
    for piece in re.findall(r"[A-Za-z0-9]{8,}", _OPTION_SYMBOL.sub("", word)):
        stretches = len(re.findall(r"\d+|\D+", piece))
        if stretches >= 5 or (stretches >= 2 and len(piece) >= 16):
            return True
    return False


def _secrets_in_text(text: str) -> Iterator[str]:
    """The secrets that show themselves in text: by the name before them, by their place in a login, or by looks."""
    for pattern in (_IN_QUOTES, _IN_A_QUERY):
        for found in pattern.finditer(text):
            if _is_secret(found["name"], found["value"]):
                yield found["value"]
    for found in _IN_A_LOGIN.finditer(text):
        yield found["value"]
    yield from filter(_looks_generated, _WORD.findall(text))


def secrets_in(value: object, name: object = "") -> set[str]:
    """The secrets in a value that goes under ``name``. Lists and dicts are searched through."""
    if isinstance(value, Mapping):
        return {secret for key, item in value.items() for secret in secrets_in(item, _name_within(name, key))}
    if isinstance(value, list | tuple | set | frozenset):
        return {secret for item in value for secret in secrets_in(item, name)}
    if isinstance(value, bytes):
        value = value.decode("latin-1")
    if not isinstance(value, str) or not value:
        return set()
    if _is_secret(name, value):
        return {value}
    if os.path.lexists(value):  # a file's name may look as random as a key
        return set()
    return set(_secrets_in_text(without_folders(value)))


def without_secrets(text: str, known: Iterable[str] = ()) -> str:
    """The text with the ``known`` secrets withheld, and any others that show themselves."""
    for secret in sorted({*known, *_secrets_in_text(text)}, key=len, reverse=True):
        # A short one is taken only as a whole word, or it would eat into others.
        pattern = re.escape(secret) if len(secret) >= 8 else rf"(?<!\w){re.escape(secret)}(?!\w)"
        text = re.sub(pattern, WITHHELD, text)
    return text


def without_folders(text: str) -> str:
    """The text with each path in it cut down to the file's name."""
    home = Path.home()
    if home.name:  # its name may have a space, at which the pattern would stop
        text = text.replace(f"{home}{os.sep}", f"{os.sep}home{os.sep}")
    return _FOLDERS.sub("", text)


def shown(value: Any, name: object = "") -> Any:
    """A setting or parameter as a result may show it: with no secret, and with a file's name for its path."""
    if isinstance(value, Mapping):
        return {key: shown(item, _name_within(name, key)) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(shown(item, name) for item in value)
    if value is None or isinstance(value, int | float):
        return value
    text = _ADDRESS_IN_MEMORY.sub("", str(value))
    if text and _is_secret(name, text):
        return WITHHELD
    if Path(text).is_absolute() or text.startswith(("../", "./", "~/")):
        text = Path(text).name
    safe = without_secrets(without_folders(text))
    if safe == str(value):  # nothing had to go, so it keeps its type
        return value
    return safe
