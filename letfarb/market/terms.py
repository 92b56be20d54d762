"""A contract's terms, and the one integer that stands for them in arrays.

From the top, a key holds the root's code, the expiry, the right and the strike in thousandths. So sorted keys
run through each smile in rising strike, calls first. No other module knows the bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from letfarb.errors import InputError
from letfarb.lazy import lazy
from letfarb.market.calendar import last_trading_day
from letfarb.market.dates import YEAR, to_date
from letfarb.market.facts.mornings import settles_at_the_open
from letfarb.models.compiled import Bools, Floats, Ints, kernel

# The bit at which each field begins.
_RIGHT = 34
_EXPIRY = 35
_ROOT = 51
_STRIKE_BITS = (1 << _RIGHT) - 1
_MAX_ROOTS = 1 << (63 - _ROOT)
LAST_DAY = (1 << (_ROOT - _EXPIRY)) - 1  # in 2149
MAX_STRIKE = 1e7
NO_KEY = -1
_SESSION = 6.5 / 24  # from the open to the close, in days


def years_left(symbol: str, root: str, expiry: int, today: int) -> float:
    """From today's close until an option settles, which some do at the open. It is 0 on the last day."""
    days = last_trading_day(expiry) - today
    if days > 0 and settles_at_the_open(symbol, root, expiry):
        return (days - _SESSION) / YEAR
    return days / YEAR


@dataclass(frozen=True)
class Terms:
    """What tells one listed option from another. ``expiry`` is a day number."""

    root: str
    expiry: int
    strike: float
    right: str

    def __str__(self) -> str:
        return f"{self.root} {to_date(self.expiry)} {self.strike:g} {self.right}"

    @lazy
    def sign(self) -> float:
        """1 for a call, -1 for a put."""
        return 1.0 if self.right == "C" else -1.0

    @lazy
    def bits(self) -> int:
        """Its key, but for the root."""
        return self.expiry << _EXPIRY | (self.right == "P") << _RIGHT | round(self.strike * 1000)

    @lazy
    def last_day(self) -> int:
        return last_trading_day(self.expiry)


class Roots:
    """The roots that one underlying's options are listed under. A root's code is its place in ``names``."""

    def __init__(self, symbol: str, names: Sequence[str]) -> None:
        if len(names) > _MAX_ROOTS:
            raise InputError(
                f"{symbol} has {len(names):,} roots. The root column must not hold whole contract symbols."
            )
        self.symbol = symbol
        self.names = list(names)
        self._codes = {name: code << _ROOT for code, name in enumerate(names)}
        self._adjusted = np.array([self.is_adjusted(name) for name in names])
        self._any_adjusted = bool(self._adjusted.any())

    def is_adjusted(self, root: str) -> bool:
        """Whether a corporate action has changed its deliverable, which a closing digit shows."""
        return root != self.symbol and root[-1].isdigit()

    @cached_property
    def standard(self) -> list[str]:
        """The roots of standard contracts, the symbol's own first."""
        return sorted((name for name in self.names if not self.is_adjusted(name)), key=lambda n: n != self.symbol)

    def key(self, terms: Terms) -> int:
        """The key of a contract, or `NO_KEY` if the data never lists its root."""
        return self._codes[terms.root] | terms.bits if terms.root in self._codes else NO_KEY

    def terms(self, key: int, strike: float) -> Terms:
        return Terms(self.name(key), key >> _EXPIRY & LAST_DAY, strike, "CP"[key >> _RIGHT & 1])

    def name(self, key: int) -> str:
        return self.names[key >> _ROOT]

    def years_left(self, key: int, today: int) -> float:
        return years_left(self.symbol, self.name(key), key >> _EXPIRY & LAST_DAY, today)

    def names_of(self, keys: Ints) -> np.ndarray:
        return np.array(self.names)[keys >> _ROOT]

    def adjusted(self, keys: Ints) -> Bools:
        return self._adjusted[keys >> _ROOT] if self._any_adjusted else np.zeros(len(keys), dtype=bool)


def pack(expiry: np.ndarray, is_put: np.ndarray, strike: Floats, root: np.ndarray | None = None) -> Ints:
    """Make the keys of these contracts. It works in place where it can, as it may be given a whole history."""
    smile = np.left_shift(expiry, _EXPIRY - _RIGHT, dtype=np.int32, casting="unsafe")
    smile |= is_put
    if root is not None:
        smile |= root.astype(np.int32) << _ROOT - _RIGHT
    keys = np.left_shift(smile, _RIGHT, dtype=np.int64)
    thousandths = strike * 1000
    return np.add(keys, np.rint(thousandths, out=thousandths), out=keys, dtype=np.int64, casting="unsafe")


def expiries(keys: Ints) -> Ints:
    return (keys >> _EXPIRY) & LAST_DAY


def calls(keys: Ints) -> Bools:
    return (keys >> _RIGHT & 1) == 0


def smiles(keys: Ints) -> Ints:
    """A label that contracts share if they differ in strike alone."""
    return keys >> _RIGHT


def smile_of(key: int) -> tuple[int, bool, int, int]:
    """Describe a key's smile: its expiry, whether it is of calls, and the lowest and highest key it could have."""
    return key >> _EXPIRY & LAST_DAY, not key >> _RIGHT & 1, key & ~_STRIKE_BITS, key | _STRIKE_BITS


@kernel
def layout(keys: Ints) -> tuple[Ints, Floats, Ints]:
    """For sorted keys, return where each smile begins (and the end), each row's sign, and each call's put or -1."""
    starts = np.empty(len(keys) + 1, dtype=np.int64)
    signs = np.empty(len(keys))
    puts = np.empty(len(keys), dtype=np.int64)
    smiles = 0
    put = 0  # the calls' puts come in the same order as they do, so this only moves on
    for row in range(len(keys)):
        if not row or keys[row] >> _RIGHT != keys[row - 1] >> _RIGHT:
            starts[smiles] = row
            smiles += 1
        signs[row] = -1.0
        puts[row] = -1
        as_put = keys[row] | 1 << _RIGHT
        if keys[row] != as_put:
            signs[row] = 1.0
            while put < len(keys) - 1 and keys[put] < as_put:
                put += 1
            if keys[put] == as_put:
                puts[row] = put
    starts[smiles] = len(keys)
    return starts[: smiles + 1], signs, puts


def locate(keys: Ints, among: Ints, scale: float = 1.0, shift: float = 0.0) -> Ints:
    """Each key's place in the sorted ``among``, or -1, once its strike is times ``scale`` plus ``shift``.

    Adjusted strikes are rounded to the cent, so a changed strike need only be that near.
    """
    slack = 0
    if scale != 1 or shift:
        slack = round(5 * max(scale, 1 / scale)) + 1
        strikes = np.rint((keys & _STRIKE_BITS) * scale + 1000 * shift)
        keys = (keys & ~_STRIKE_BITS) | strikes.clip(0).astype(np.int64)
    places = np.minimum(among.searchsorted(keys - slack), len(among) - 1)
    return np.where(abs(among[places] - keys) <= slack, places, -1)
