"""Fourier kernels of the Heston model. ``model`` is (kappa, theta, sigma, v0, rho) and carry is zero.

All integrals use the trapezoid rule, whose only error here is aliasing: step h adds in the function's
values 2π/h away. The step is therefore set from how fast the tails fall.
"""

import cmath
import math

import numpy as np

from letfarb.models.compiled import Floats, Ints, kernel, simd_kernel
from letfarb.models.pricing.european import european

Model = tuple[float, float, float, float, float]
_MAX_NODES = 8192
_CONTOURS = 24


@kernel
def _exponent(model: Model, years: float, u: complex, s: float) -> complex:
    """Return log E[exp(iuX - sI)], for the log return X and the integrated variance I.

    It is κθ ∫B + v0 B, where B solves Riccati's equation B' = σ²B² / 2 - bB - a / 2 from B(0) = 0. The form of the
    solution stays exact as σ goes to zero.
    """
    kappa, theta, sigma, v0, rho = model
    a = u * u + 1j * u + 2 * s
    b = kappa - 1j * rho * sigma * u
    d = cmath.sqrt(b * b + sigma * sigma * a)
    limit = -a / (b + d)  # of B, at long maturities
    g = sigma * sigma * limit / (b + d)
    decay = cmath.exp(-d * years)

    # The integral needs log(1 + σ²w) / σ², which is taken from its series where σ²w is tiny.
    w = limit / (b + d) * (1 - decay) / (1 - g)
    small = sigma * sigma * w
    is_tiny = abs(small.real) + abs(small.imag) < 1e-4
    log_term = w * (1 - small * (0.5 - small / 3)) if is_tiny else cmath.log(1 + small) / (sigma * sigma)
    return kappa * theta * (limit * years - 2 * log_term) + v0 * limit * (1 - decay) / (1 - g * decay)


@kernel
def mean_variance(model: Model, years: float) -> float:
    """Return E[I], the expected variance up to expiry: θT + (v0 - θ)(1 - exp(-κT)) / κ."""
    kappa, theta, _, v0, _ = model
    return theta * years - (v0 - theta) * math.expm1(-kappa * years) / kappa


@kernel
def _moment_bound(model: Model, years: float, side: float) -> float:
    """How far p can go from 1/2, up or down by ``side``, before E[exp(pX)] is infinite.

    The distance is bisected on a log scale, by whether the solution of Riccati's equation explodes before expiry.
    """
    kappa, _, sigma, _, rho = model
    low = 0.5
    high = 1e5
    for _ in range(16):
        distance = math.sqrt(low * high)
        p = 0.5 + side * distance
        b = kappa - rho * sigma * p
        square = b * b - sigma * sigma * p * (p - 1)
        root = math.sqrt(abs(square))
        if square < 0:
            explodes = 2 * math.atan2(root, -b) / root < years
        else:
            explodes = b < 0 and math.log((b - root) / (b + root)) / root < years
        if explodes:
            high = distance
        else:
            low = distance
    return low


@simd_kernel
def _invert(terms: np.ndarray, count: int, step: float, x: Floats) -> Floats:
    """The real part of the sum of terms[n] exp(-i n step x) for each x, by Horner's rule."""
    real = np.zeros(len(x))
    imag = np.zeros(len(x))
    cos = np.empty(len(x))
    sin = np.empty(len(x))
    for i in range(len(x)):
        cos[i] = math.cos(step * x[i])
        sin[i] = -math.sin(step * x[i])
    for n in range(count - 1, -1, -1):
        a = terms[n].real
        b = terms[n].imag
        for i in range(len(x)):
            next_real = real[i] * cos[i] - imag[i] * sin[i] + a
            imag[i] = real[i] * sin[i] + imag[i] * cos[i] + b
            real[i] = next_real
    return real


@kernel
def time_values(model: Model, x: Floats, years: Floats, starts: Ints, digits: float) -> Floats:
    """Return out-of-the-money prices per unit of forward at the log strikes ``x``, which are in runs of one maturity.

    It is Lewis's formula for the difference from Black-Scholes, which has no poles and so allows long steps:
    exp(x / 2) / π × Re ∫ exp(-iux) (φ_BS - φ_Heston)(u - i/2) / (u² + 1/4) du, over u > 0.
    """
    out = np.empty(len(x))
    terms = np.empty(_MAX_NODES, dtype=np.complex128)
    depth = digits * math.log(10.0)
    floor = 10.0**-digits
    for run in range(len(starts) - 1):
        strikes = x[starts[run] : starts[run + 1]]
        tau = years[starts[run]]
        variance = mean_variance(model, tau)

        # Choose a step whose aliases lie beyond the strikes, the bulk of the returns and their exponential tails.
        tail = min(_moment_bound(model, tau, 1.0), _moment_bound(model, tau, -1.0))
        widest = 0.0
        for k in strikes:
            widest = max(widest, abs(k))
        step = 2 * math.pi / (widest + math.sqrt(2 * depth * variance) + (depth - 3) / tail)

        # Sample the integrand until it is negligible.
        count = 0
        while count < _MAX_NODES:
            u = count * step
            weight = u * u + 0.25
            heston = cmath.exp(_exponent(model, tau, u - 0.5j, 0.0))
            normal = math.exp(-0.5 * variance * weight)
            width = step if count else 0.5 * step
            terms[count] = (normal - heston) / weight * width / math.pi
            count += 1
            if abs(heston.real) + abs(heston.imag) + normal < 10 * floor * u:
                break

        sums = _invert(terms, count, step, strikes)
        for i in range(len(strikes)):
            k = strikes[i]
            control = european(1.0, math.exp(k), 1.0, 0.0, 0.0, math.sqrt(variance), math.copysign(1.0, k))[0]
            out[starts[run] + i] = max(control + math.exp(0.5 * k) * sums[i], 0.0)
    return out


@kernel
def conditional_variance(model: Model, x: Floats, years: float) -> Floats:
    """Return E[I | X = x]: the inverse transform of minus the s-derivative, over the density of X.

    Far from the centre both vanish, so the contour is shifted: under the measure tilted by exp(pX), x is
    no longer in a tail and the ratio is unchanged. Each x takes the mildest shift that is good enough.
    The result is NaN where even the tilted density is lost in the rule's error, dozens of deviations out.
    """
    variance = mean_variance(model, years)
    widest = 0.0
    for value in x:
        widest = max(widest, abs(value))

    # Lay out the shifts p, alternately above and below 1/2 and moving outwards, with log E[exp(pX)] of each.
    up = _moment_bound(model, years, 1.0)
    down = _moment_bound(model, years, -1.0)
    shifts = np.empty(_CONTOURS)
    log_moments = np.empty(_CONTOURS)
    for c in range(_CONTOURS):
        reach = min(0.8 * (down if c % 2 else up), widest / variance + 1)
        shifts[c] = 0.5 + (-1) ** c * reach * (c // 2 + 0.01) / (_CONTOURS // 2 - 1)
        log_moments[c] = _exponent(model, years, -1j * shifts[c], 0.0).real

    # The best shift for x has the least log E[exp(pX)] - px. Take the first that is within 3 of that.
    choice = np.zeros(len(x), dtype=np.int64)
    wanted = np.zeros(_CONTOURS, dtype=np.bool_)
    for i in range(len(x)):
        best = np.inf
        for c in range(_CONTOURS):
            best = min(best, log_moments[c] - shifts[c] * x[i])
        while log_moments[choice[i]] - shifts[choice[i]] * x[i] > best + 3:
            choice[i] += 1
        wanted[choice[i]] = True

    # Invert both transforms along each contour that was chosen. The derivative in s is a finite difference.
    out = np.empty(len(x))
    ds = 1e-6 / variance
    density = np.empty(_MAX_NODES, dtype=np.complex128)
    weighted = np.empty(_MAX_NODES, dtype=np.complex128)
    for c in range(_CONTOURS):
        if not wanted[c]:
            continue
        p = shifts[c]
        count = 0
        room = min(0.5 + up - p, p - 0.5 + down)
        step = 2 * math.pi / (widest + 12 * math.sqrt(variance) + 20 / room)
        while count < _MAX_NODES:
            u = count * step - 1j * p
            exponent = _exponent(model, years, u, 0.0)
            density[count] = cmath.exp(exponent - log_moments[c]) * (1.0 if count else 0.5)
            weighted[count] = density[count] * (exponent - _exponent(model, years, u, ds)) / ds
            count += 1
            if exponent.real - log_moments[c] < -18:
                break
        if count == _MAX_NODES:  # the transform falls too slowly: taper it, or the cut would ring
            for n in range(count):
                taper = math.exp(-18 * (n / count) ** 4)
                density[n] = density[n] * taper
                weighted[n] = weighted[n] * taper
        top = _invert(weighted, count, step, x)
        bottom = _invert(density, count, step, x)
        for i in range(len(x)):
            if choice[i] == c:
                is_reliable = top[i] > 0 and bottom[i] > 1e-4
                out[i] = top[i] / bottom[i] if is_reliable else np.nan
    return out
