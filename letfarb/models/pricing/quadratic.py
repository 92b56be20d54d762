"""American prices by the quadratic approximation, with the correction of Ju and Zhong (1999).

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
    """N(±d1), N(±d2) and the density at d1, from the present values of share and strike."""
    ratio = asset / cash
    d1 = log(ratio) / width + 0.5 * width
    height = bell(d1)
    return normal(sign * d1, height), normal(sign * (d1 - width), height * ratio), _DENSITY * height


@inlined
def _towards_boundary(
    edge: float, years: float, rate: float, carry: float, vol: float, sign: float, kept: float, h: float, power: float
) -> tuple[float, float, float]:
    """Newton's step from ``edge``, and there the gain from exercise and the European theta."""
    asset, cash, width = edge * kept, 1 - h, vol * math.sqrt(years)
    n1, n2, density = black(asset, cash, width, sign)
    excess, rest = sign * (edge - 1 - asset * n1 + cash * n2), sign * (1 - kept * n1)
    theta = sign * (carry * asset * n1 - rate * cash * n2) - 0.5 * asset * density * width / years
    return (rest * edge - power * excess) / (rest * (1 - power) - kept * density / width), excess, theta


@inlined
def _premium(
    away: float, rate: float, vol: float, h: float, root: float, power: float, excess: float, theta: float
) -> float:
    """At the log distance ``away`` from the boundary. ``root`` has the option's sign."""
    alpha = 2 * rate / (vol * vol)
    power_slope, scale = -alpha / (h * h * root), (1 - h) * alpha / root
    linear = -scale * (-theta / (rate * (1 - h) * excess) + 1 / h + power_slope / root)
    correction = min(0.5 * scale * power_slope * away * away + linear * away, 0.9)
    return excess * exp(min(max(power * away, -700.0), 700.0)) / (1 - correction) if excess > 0 else 0.0


@part
def quadratic_prices(
    rows: Ints, vols: Floats, spot: float, strikes: Floats, years: Floats, rates: Floats, carries: Floats,
    signs: Floats, edges: Floats,
) -> Floats:  # fmt: skip
    """The prices and European vegas of those rows. ``edges`` holds each exercise boundary, or 0, and is updated."""
    out, block = np.empty((2, len(rows))), np.empty((16, _BLOCK))
    s, tau, r, q, vol, sign, edge, kept, discount, h, root, power, excess, theta, value, vega = block
    for start in range(0, len(rows), _BLOCK):
        count = min(_BLOCK, len(rows) - start)
        lanes = (count + 7) // 8 * 8  # the last option is repeated to fill a vector
        for n in range(lanes):
            i, before = rows[start + min(n, count - 1)], rows[start + min(max(n - 1, 0), count - 1)]
            s[n], tau[n], q[n], vol[n], sign[n] = spot / strikes[i], years[i], carries[i], vols[i], signs[i]
            r[n] = rates[i] if abs(rates[i]) > 1e-6 else 1e-6
            if n and years[i] == years[before] and rates[i] == rates[before] and carries[i] == carries[before]:
                kept[n], discount[n], h[n] = kept[n - 1], discount[n - 1], h[n - 1]
            else:
                kept[n], discount[n] = math.exp(-q[n] * tau[n]), math.exp(-rates[i] * tau[n])
                h[n] = -math.expm1(-r[n] * tau[n])
            at_expiry = r[n] / q[n] if sign[n] * (r[n] - q[n]) > 0 else 1.0
            edge[n] = edges[i] if edges[i] > 0 else at_expiry * math.exp(sign[n] * vol[n] * math.sqrt(tau[n]))

        for n in range(lanes):
            alpha, beta = 2 * r[n] / (vol[n] * vol[n]), 2 * (r[n] - q[n]) / (vol[n] * vol[n])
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
                edge[n], moving = min(max(at - step, 0.5 * at), 2 * at) if moves else at, moving + moves
            if not moving:
                break

        for n in range(lanes):
            value[n] = _premium(log(s[n] / edge[n]), r[n], vol[n], h[n], root[n], power[n], excess[n], theta[n])
        for n in range(lanes):
            asset, side = s[n] * kept[n], sign[n]
            n1, n2, density = black(asset, discount[n], vol[n] * math.sqrt(tau[n]), side)
            held = value[n] + side * (asset * n1 - discount[n] * n2)
            value[n] = side * (s[n] - 1) if side * (s[n] - edge[n]) >= 0 else held
            vega[n] = asset * density * math.sqrt(tau[n])
        for n in range(count):
            out[0, start + n], out[1, start + n], edges[rows[start + n]] = value[n], vega[n], edge[n]
    return out
