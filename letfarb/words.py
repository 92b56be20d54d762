"""Numbers and lists as they are written in sentences."""

from collections.abc import Iterable

import pandas as pd


def money(value: float | None, decimals: int = 0) -> str:
    """An amount such as "-$1,250", or "n/a"."""
    if value is None or pd.isna(value):
        return "n/a"
    sign = "-" if round(value, decimals) < 0 else ""
    return f"{sign}${abs(value):,.{decimals}f}"


def percent(value: float | None, decimals: int = 1) -> str:
    """A fraction written as "12.5%", or "n/a"."""
    if value is None or pd.isna(value):
        return "n/a"
    return f"{value:.{decimals}%}"


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 day" or "1,200 days"."""
    if number == 1:
        return f"{number:,} {noun}"
    return f"{number:,} {noun}s"


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names written as "A, B and C". If there are over ``most``, the last of them are only counted."""
    items = list(names)
    if len(items) > most:
        named = items[: most - 1]
        items = [*named, f"{len(items) - len(named)} others"]
    *others, last = items
    if not others:
        return last
    return f"{', '.join(others)} and {last}"
