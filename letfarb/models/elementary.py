"""Functions as plain arithmetic, so that loops which call them compile to vector instructions.

Each is good to about 1e-15 on ordinary arguments, and checks for nothing.
"""

import math
from typing import Any

import numpy as np

from letfarb.models.compiled import inlined

# The sum of these two is log 2, with digits to spare.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))  # its bits
_EXP = tuple(1 / math.factorial(n) for n in range(14))  # Taylor's series
_ATANH = tuple(2 / (2 * n + 1) for n in range(10))  # that of 2 atanh(t) / t, in t²
_PIVOT = 3.75


def _slow_erfcx(z: float) -> float:
    """Return erfcx(z), far out by Laplace's continued fraction. SciPy's takes a tenth of a second to import."""
    if z < 2:
        return math.exp(z * z) * math.erfc(z)
    below = z
    for n in range(200, 0, -1):
        below = z + n / 2 / below
    return 1 / (below * math.sqrt(math.pi))


def _erfcx_polynomial() -> tuple[float, ...]:
    """Fit a polynomial to (1 + 2z) erfcx(z), which is smooth in t = (z - pivot) / (z + pivot) for all z ≥ 0."""

    def bounded(t: Any) -> Any:
        z = _PIVOT * (1 + t) / (1 - t)
        return (1 + 2 * z) * np.array(list(map(_slow_erfcx, z.tolist())))

    series = np.polynomial.chebyshev.chebinterpolate(bounded, 21)
    return tuple(np.polynomial.chebyshev.cheb2poly(series).tolist())


_ERFCX = _erfcx_polynomial()


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate an even number of coefficients, lowest first, by Horner's rule on two independent halves."""
    even = odd = 0.0
    for n in range(len(coefficients) - 2, -1, -2):
        even = even * (x * x) + coefficients[n]
        odd = odd * (x * x) + coefficients[n + 1]
    return even + odd * x


@inlined
def exp(x: float) -> float:
    """Return exp(x) as 2ⁿ exp(x - n log 2), for x between -700 and 700. The power of two is made from its bits."""
    twos = np.floor(x * (1 / math.log(2)) + 0.5)
    power = np.int64(np.int64(twos) + 1023 << 52).view(np.float64)
    return _polynomial(_EXP, x - twos * _LOG2_HIGH - twos * _LOG2_LOW) * power


@inlined
def log(x: float) -> float:
    """Return log(x) for positive x. With x = 2ⁿ m and m near 1, it is n log 2 + 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    twos = bits - _ROOT_HALF >> 52
    rest = np.int64(bits - (twos << 52)).view(np.float64)
    t = (rest - 1) / (rest + 1)
    return twos * math.log(2) + t * _polynomial(_ATANH, t * t)


@inlined
def erfcx(z: float) -> float:
    """Return exp(z²) erfc(z), for z of 0 or more."""
    inverse = 1 / ((z + _PIVOT) * (1 + 2 * z))  # one division serves for both denominators
    t = (z - _PIVOT) * (1 + 2 * z) * inverse
    return _polynomial(_ERFCX, t) * (z + _PIVOT) * inverse


@inlined
def bell(x: float) -> float:
    """Return exp(-x² / 2)."""
    return exp(max(-0.5 * x * x, -700.0))


@inlined
def normal(x: float, its_bell: float) -> float:
    """Return the standard normal distribution function at x, given `bell` of x."""
    tail = 0.5 * erfcx(abs(x) * math.sqrt(0.5)) * its_bell
    return tail if x < 0 else 1 - tail
