"""The errors and warnings that letfarb raises on purpose, and the limits past which it refuses an input."""

import difflib
import keyword
import math
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

_MOST_OFFERED = 60  # names in a message


class Limit:
    """The limits of size and nesting on what users give. docs/reference/limits.md states each."""

    # Files of data.
    ROWS = 200_000_000
    COLUMNS = 20_000  # more than a spreadsheet has
    LINE = 1 << 20  # characters
    TEXT_BYTES = 64 << 30  # of streamed text, after decompression
    WHOLE_BYTES = 2 << 30  # of JSON, workbooks and archived Parquet, which are held in memory whole
    EXPANSION = 200  # times a file's size. Real chains shrink about tenfold
    FREE_BYTES = 64 << 20  # that a file may unpack to beyond that
    ARCHIVE_DEPTH = 2
    SERIES = 1_000  # in one table
    ACTIONS = 10_000  # of one symbol

    # Settings and parameters.
    SETTINGS_BYTES = 64 << 20  # the paths and hashes of half a million chain files
    DEPTH = 32  # levels of lists and tables in one setting
    VALUES = 10_000_000  # in those lists and tables
    STRATEGIES = 200  # in a portfolio
    LEGS = 100
    RULES = 100
    CONDITIONS = 1_000  # in one list
    CONDITION_LENGTH = 1_000  # characters
    CONDITION_DEPTH = 40  # levels of brackets and operators
    DAYS = 10_000  # of a simulated market, a lag, or a period in a condition
    CONTRACTS = 1_000_000_000
    CASH = 1e12  # floats of this size lie a hundredth of a cent apart

    # Jobs.
    RUNS = 1_000_000  # of a sweep
    DRAWS = 100_000
    JOBS = 1_024


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the cause and the remedy.

    Examples
    --------
    >>> import letfarb
    >>> letfarb.simulate(days=0)
    Traceback (most recent call last):
    letfarb.errors.InputError: Setting 'days' cannot be 0: expected greater than or equal to 1.
    """


class FitError(InputError):
    """A model cannot be estimated from the data it was given."""

    def __init__(self, cause: str = "", remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = str(cause)
        self.remedy = remedy


class DataWarning(UserWarning):
    """The run goes on, but something in its data or settings weakens the result.

    Examples
    --------
    >>> import warnings, letfarb
    >>> with warnings.catch_warnings(record=True, action="always", category=letfarb.DataWarning) as found:
    ...     _ = letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy="short-put", window=60)
    >>> print(found[0].message)
    short-put does not use window, so that had no effect.
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the closest of the ``known`` names, or listing them if none is close."""
    names = sorted(set(known))
    close = difflib.get_close_matches(name, names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    if len(names) > _MOST_OFFERED:
        names = [*names[:_MOST_OFFERED], "..."]
    return f"Choose from: {', '.join(names)}."


def check_format(name: object, found: object, known: int) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if found not in range(1, known + 1):
        raise InputError(f"{name} is in format {found}, and this letfarb reads up to {known}. Upgrade letfarb.")


def check_number(
    name: str,
    value: object,
    expected: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    whole: bool = False,
    zero: bool = True,
) -> None:
    """Refuse a parameter that is neither None nor a finite number from ``low`` to ``high``.

    It may have to be ``whole``, and may be 0 only if ``zero``. ``expected`` tells the user so in words.
    """
    if value is None:
        return
    is_beyond_floats = isinstance(value, int) and abs(value) > sys.float_info.max
    if isinstance(value, Real) and not isinstance(value, bool) and not is_beyond_floats:
        number = float(value)
        in_range = math.isfinite(number) and low <= number <= high
        if in_range and (zero or number != 0) and (not whole or number.is_integer()):
            return
    raise InputError(f"'{name}' cannot be {value!r}: expected {expected}.")


def check_count(what: str, count: float, limit: int, remedy: str = "Give fewer.") -> None:
    """Refuse a count that is past its `Limit`. ``what`` begins the message, as "'draws' asks for too many" does."""
    if count > limit:
        raise InputError(f"{what}: the limit is {limit:,}. {remedy}")


def _contents(container: Mapping[Any, Any] | Iterable[Any]) -> Iterable[Any]:
    return container.values() if isinstance(container, Mapping) else container


def _level_below(level: list[tuple[Any, int]]) -> list[tuple[Any, int]]:
    """The lists and tables inside those of a level. In both, each comes once, with the times that it occurs."""
    found = {}
    times: Counter[int] = Counter()
    for container, repeats in level:
        for item in _contents(container):
            if isinstance(item, Mapping | list | tuple):
                found[id(item)] = item
                times[id(item)] += repeats
    return [(item, times[key]) for key, item in found.items()]


def check_depth(values: Mapping[str, Any]) -> None:
    """Refuse a setting or parameter that is nested so deeply, or is so large, that even printing it could fail."""
    for name, value in values.items():
        level = _level_below([([value], 1)])
        count = 0
        for _ in range(Limit.DEPTH):
            if not level:
                break
            count += sum(len(container) * repeats for container, repeats in level)
            level = _level_below(level)
        if level:
            raise InputError(f"'{name}' is nested too deeply: over {Limit.DEPTH} levels of lists or tables.")
        check_count(f"'{name}' holds too many values", count, Limit.VALUES)


def check_name(name: object, of_what: str) -> str:
    """The name, unless a condition could not spell it."""
    if not (isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)):
        raise InputError(f"{of_what} cannot be named {name!r}: use letters, digits and _, and begin with a letter.")
    return name


def flag(name: str) -> str:
    """A setting's name as it is typed on the command line."""
    return "--" + name.replace("_", "-")
