"""Returns as text, with digits enough for a small position."""

import math

from letfarb.words import percent

_NOTHING = 1e-10  # a smaller return is rounding error
_LEAST_IN_TWO_DECIMALS = 5e-5


def fine_percent(value: float) -> str:
    """The return with two significant digits at least, since a few contracts move a large account by little."""
    if abs(value) < _NOTHING:
        return "flat"
    decimals = -1 - math.floor(math.log10(abs(value)))
    return percent(value, max(2, decimals))


def readable_percent(value: float) -> str:
    """The return with two decimals, unless those would show a small one as none."""
    if _NOTHING <= abs(value) < _LEAST_IN_TWO_DECIMALS:
        return fine_percent(value)
    return percent(value, 2)
