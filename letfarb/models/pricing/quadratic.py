"""American prices by the quadratic approximation, with the correction of Ju and Zhong (1999).

While an option is held, its premium over the European price is excess × (S / S*)^λ / (1 - χ). Here S* is the exercise
boundary (``edge``), ``excess`` is what exercise gains over the European price there, and χ is the correction, a
quadratic in log(S / S*). With h = 1 - exp(-rT), α = 2r / σ² and β = 2(r - q) / σ², the ``power`` is
λ = (1 - β ± √((β - 1)² + 4α / h)) / 2, and + is for a call.

It costs a few Black-Scholes evaluations. It is worked out at strike 1, for a block of options at a time, in loops that
compile to vector instructions.
"""

import math

import numpy as np

from letfarb.models.compiled import Floats, Ints, inlined, part
from letfarb.models.elementary import bell, exp, log, normal

_BLOCK = 32
_DENSITY = 1 / math.sqrt(2 * math.pi)


@inlined
def black(asset: float, cash: float, width: float, sign: float) -> tuple[float, float, float]:
    """Return N(±d1), N(±d2) and the density at d1, from the present values of share and strike."""
    ratio = asset / cash
    d1 = log(ratio) / width + 0.5 * width
    height = bell(d1)
    n1 = normal(sign * d1, height)
    n2 = normal(sign * (d1 - width), height * ratio)  # that product is the bell at d2
    return n1, n2, _DENSITY * height


@inlined
def _towards_boundary(
    edge: float, years: float, rate: float, carry: float, vol: float, sign: float, kept: float, h: float, power: float
) -> tuple[float, float, float]:
    """Return Newton's step from ``edge`` towards the boundary, and the excess and the European theta at ``edge``.

    At the boundary, holding and exercise have the same delta: edge × d(excess)/d(edge) = power × excess.
    """
    asset = edge * kept
    cash = 1 - h
    width = vol * math.sqrt(years)
    n1, n2, density = black(asset, cash, width, sign)
    excess = sign * (edge - 1 - asset * n1 + cash * n2)
    excess_slope = sign * (1 - kept * n1)
    theta = sign * (carry * asset * n1 - rate * cash * n2) - 0.5 * asset * density * width / years
    mismatch = excess_slope * edge - power * excess
    mismatch_slope = excess_slope * (1 - power) - kept * density / width
    return mismatch / mismatch_slope, excess, theta


@inlined
def _premium(
    away: float, rate: float, vol: float, h: float, root: float, power: float, excess: float, theta: float
) -> float:
    """The premium at the log distance ``away`` from the boundary. ``root`` is the signed square root in λ."""
    alpha = 2 * rate / (vol * vol)
    power_slope = -alpha / (h * h * root)  # dλ / dh
    scale = (1 - h) * alpha / root
    linear = -scale * (-theta / (rate * (1 - h) * excess) + 1 / h + power_slope / root)
    correction = min(0.5 * scale * power_slope * away * away + linear * away, 0.9)
    return excess * exp(min(max(power * away, -700.0), 700.0)) / (1 - correction) if excess > 0 else 0.0


@part
def quadratic_prices(
    rows: Ints, vols: Floats, spot: float, strikes: Floats, years: Floats, rates: Floats, carries: Floats,
    signs: Floats, edges: Floats,
) -> Floats:  # fmt: skip
    """Return the prices and European vegas of those rows, at strike 1.

    ``edges`` holds each one's exercise boundary from an earlier call, or 0. The search starts there, and updates it.
    """
    out = np.empty((2, len(rows)))
    block = np.empty((16, _BLOCK))
    s, tau, r, q, vol, sign, edge, kept, discount, h, root, power, excess, theta, value, vega = block
    for start in range(0, len(rows), _BLOCK):
        count = min(_BLOCK, len(rows) - start)
        lanes = (count + 7) // 8 * 8  # the last option is repeated to fill a vector

        # Gather the terms, and a first guess at the boundary.
        for n in range(lanes):
            i = rows[start + min(n, count - 1)]
            before = rows[start + min(max(n - 1, 0), count - 1)]
            s[n] = spot / strikes[i]
            tau[n] = years[i]
            q[n] = carries[i]
            vol[n] = vols[i]
            sign[n] = signs[i]
            r[n] = rates[i] if abs(rates[i]) > 1e-6 else 1e-6  # h divides, so it must not be zero
            if n and years[i] == years[before] and rates[i] == rates[before] and carries[i] == carries[before]:
                kept[n] = kept[n - 1]
                discount[n] = discount[n - 1]
                h[n] = h[n - 1]
            else:
                kept[n] = math.exp(-q[n] * tau[n])
                discount[n] = math.exp(-rates[i] * tau[n])
                h[n] = -math.expm1(-r[n] * tau[n])
            at_expiry = r[n] / q[n] if sign[n] * (r[n] - q[n]) > 0 else 1.0
            edge[n] = edges[i] if edges[i] > 0 else at_expiry * math.exp(sign[n] * vol[n] * math.sqrt(tau[n]))

        # Find the power, and then the boundary, with no step more than halving or doubling it.
        for n in range(lanes):
            alpha = 2 * r[n] / (vol[n] * vol[n])
            beta = 2 * (r[n] - q[n]) / (vol[n] * vol[n])
            root[n] = sign[n] * math.sqrt((beta - 1) * (beta - 1) + 4 * alpha / h[n])
            power[n] = 0.5 * (1 - beta + root[n])
        for _ in range(60):
            moving = 0
            for n in range(lanes):
                at = edge[n]
                step, excess[n], theta[n] = _towards_boundary(
                    at, tau[n], r[n], q[n], vol[n], sign[n], kept[n], h[n], power[n]
                )
                moves = abs(step) > 1e-7 * at
                edge[n] = min(max(at - step, 0.5 * at), 2 * at) if moves else at
                moving += moves
            if not moving:
                break

        # Add the premium to the European price. Beyond the boundary, the option is worth its exercise.
        for n in range(lanes):
            value[n] = _premium(log(s[n] / edge[n]), r[n], vol[n], h[n], root[n], power[n], excess[n], theta[n])
        for n in range(lanes):
            asset = s[n] * kept[n]
            side = sign[n]
            n1, n2, density = black(asset, discount[n], vol[n] * math.sqrt(tau[n]), side)
            held = value[n] + side * (asset * n1 - discount[n] * n2)
            value[n] = side * (s[n] - 1) if side * (s[n] - edge[n]) >= 0 else held
            vega[n] = asset * density * math.sqrt(tau[n])
        for n in range(count):
            out[0, start + n] = value[n]
            out[1, start + n] = vega[n]
            edges[rows[start + n]] = edge[n]
    return out
