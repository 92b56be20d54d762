"""American prices, and implied volatility net of the early-exercise premium.

The premium is the quadratic approximation with the correction of Ju and Zhong (1999), which is nearly
as accurate as a fine tree at the cost of a few Black-Scholes evaluations. It is worked out at strike 1, for a
block of options at a time, in loops that compile to vector instructions.
"""

import math

import numpy as np

from letfarb.models.compiled import Floats, Ints, inlined, kernel, part
from letfarb.models.elementary import bell, exp, log, normal
from letfarb.models.implied import european_vols
from letfarb.models.pricing import european

_NEGLIGIBLE = 1e-7  # a premium below this share of the strike is not worth solving for
_BLOCK = 32
_DENSITY = 1 / math.sqrt(2 * math.pi)


@inlined
def _exercise_pays(years: float, rate: float, carry: float, sign: float) -> bool:
    """A call gains from early exercise only through the yield, a put only through interest."""
    return (carry if sign > 0 else rate) * years > _NEGLIGIBLE


@inlined
def _out_of_reach(spot: float, years: float, rate: float, carry: float, vol: float, sign: float) -> bool:
    """A call's boundary lies above rate / carry, often so far that the premium is negligible."""
    width = vol * math.sqrt(years)
    reach = (log(spot * carry / rate) + rate * years) / width + width
    return (sign > 0) & (rate > carry) & (spot * carry * years * normal(reach, bell(reach)) < _NEGLIGIBLE)


@inlined
def _black(asset: float, cash: float, width: float, sign: float) -> tuple[float, float, float]:
    """N(±d1), N(±d2) and the density at d1, from the present values of share and strike."""
    ratio = asset / cash
    d1 = log(ratio) / width + 0.5 * width
    height = bell(d1)
    return normal(sign * d1, height), normal(sign * (d1 - width), height * ratio), _DENSITY * height


@part
def _american(
    rows: Ints, vols: Floats, spot: float, strikes: Floats, years: Floats, rates: Floats, carries: Floats,
    signs: Floats, edges: Floats,
) -> Floats:  # fmt: skip
    """The prices and European vegas of those rows. ``edges`` holds each exercise boundary, or 0, and is updated."""
    out, block = np.empty((2, len(rows))), np.empty((15, _BLOCK))
    s, tau, r, q, vol, sign, edge, kept, discount, h, root, power, excess, theta, value = block
    for start in range(0, len(rows), _BLOCK):
        count = min(_BLOCK, len(rows) - start)
        for n in range(count):
            i = rows[start + n]
            s[n], tau[n], r[n], q[n] = spot / strikes[i], years[i], rates[i], carries[i]
            vol[n], sign[n], edge[n] = vols[i], signs[i], edges[i]
            if n and tau[n] == tau[n - 1] and rates[i] == rates[rows[start + n - 1]] and q[n] == q[n - 1]:
                r[n], kept[n], discount[n], h[n] = r[n - 1], kept[n - 1], discount[n - 1], h[n - 1]
            else:
                kept[n], discount[n] = math.exp(-q[n] * tau[n]), math.exp(-r[n] * tau[n])
                r[n] = r[n] if abs(r[n]) > 1e-6 else 1e-6
                h[n] = -math.expm1(-r[n] * tau[n])
            if not edge[n] > 0:
                at_expiry = r[n] / q[n] if sign[n] * (r[n] - q[n]) > 0 else 1.0
                edge[n] = at_expiry * math.exp(sign[n] * vol[n] * math.sqrt(tau[n]))

        for n in range(count):
            alpha, beta = 2 * r[n] / vol[n] ** 2, 2 * (r[n] - q[n]) / vol[n] ** 2
            root[n] = math.sqrt((beta - 1) ** 2 + 4 * alpha / h[n])
            power[n] = 0.5 * (1 - beta + sign[n] * root[n])

        for _ in range(60):  # Newton's steps towards the boundary
            moving = 0
            for n in range(count):
                at, side, width = edge[n], sign[n], vol[n] * math.sqrt(tau[n])
                asset, cash = at * kept[n], 1 - h[n]
                n1, n2, density = _black(asset, cash, width, side)
                gain, rest = side * (at - 1 - asset * n1 + cash * n2), side * (1 - kept[n] * n1)
                decay = side * (q[n] * asset * n1 - r[n] * cash * n2) - 0.5 * asset * density * width / tau[n]
                step = (rest * at - power[n] * gain) / (rest * (1 - power[n]) - kept[n] * density / width)
                moves = abs(step) > 1e-7 * at
                excess[n], theta[n], edge[n] = gain, decay, min(max(at - step, 0.5 * at), 2 * at) if moves else at
                moving += moves
            if not moving:
                break

        for n in range(count):
            alpha, signed_root, away = 2 * r[n] / vol[n] ** 2, sign[n] * root[n], log(s[n] / edge[n])
            power_slope, scale = -alpha / (h[n] * h[n] * signed_root), (1 - h[n]) * alpha / signed_root
            linear = -scale * (-theta[n] / (r[n] * (1 - h[n]) * excess[n]) + 1 / h[n] + power_slope / signed_root)
            correction = min(0.5 * scale * power_slope * away * away + linear * away, 0.9)
            premium = excess[n] * exp(min(max(power[n] * away, -700.0), 700.0)) / (1 - correction)
            value[n] = premium if excess[n] > 0 else 0.0
        for n in range(count):
            asset, side = s[n] * kept[n], sign[n]
            n1, n2, density = _black(asset, discount[n], vol[n] * math.sqrt(tau[n]), side)
            held = value[n] + side * (asset * n1 - discount[n] * n2)
            value[n] = side * (s[n] - 1) if side * (s[n] - edge[n]) >= 0 else held
            theta[n] = asset * density * math.sqrt(tau[n])  # now vega
        for n in range(count):
            out[0, start + n], out[1, start + n], edges[rows[start + n]] = value[n], theta[n], edge[n]
    return out


@kernel
def _net_of_premium(
    vol: Floats, price: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats
) -> None:
    """Turn European volatilities into American ones, by secant steps down from them."""
    rows, count = np.empty(len(vol), dtype=np.int64), 0
    for i in range(len(vol)):
        vol[i] = vol[i] if price[i] / strike[i] > sign[i] * (spot / strike[i] - 1) + 1e-12 else np.nan
    for i in range(len(vol)):
        pays = (vol[i] > 0) & _exercise_pays(years[i], rate[i], carry[i], sign[i])
        rows[i] = pays & ~_out_of_reach(spot / strike[i], years[i], rate[i], carry[i], vol[i], sign[i])
    low, high, edge, last_vol, last_error = np.zeros((5, len(vol)))
    for i in range(len(vol)):
        if rows[i]:
            rows[count], high[i], count = i, vol[i], count + 1

    for attempt in range(60):
        if not count:
            break
        found, unsolved = _american(rows[:count], vol, spot, strike, years, rate, carry, sign, edge), 0
        for n in range(count):
            i = rows[n]
            error, tried = found[0, n] - price[i] / strike[i], vol[i]
            low[i], high[i] = (low[i], tried) if error > 0 else (tried, high[i])
            slope = (error - last_error[i]) / (tried - last_vol[i]) if attempt else found[1, n]
            last_vol[i], last_error[i], better = tried, error, tried - error / slope
            if abs(better - tried) < 1e-5 or high[i] - low[i] < 1e-6:
                vol[i] = min(max(better, low[i]), high[i]) if better > 1e-4 else np.nan
            else:
                vol[i] = better if low[i] < better < high[i] else 0.5 * (low[i] + high[i])
                rows[unsolved], unsolved = i, unsolved + 1
        count = unsolved
    for i in rows[:count]:
        vol[i] = np.nan


def chain_vols(
    price: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats, early: bool
) -> Floats:
    """The implied volatilities of options on one underlying, American if ``early``. NaN where there is none."""
    vol = european_vols(price, np.full(len(price), spot), strike, years, rate, carry, sign)
    if early:
        _net_of_premium(vol, price, spot, strike, years, rate, carry, sign)
    return vol


@kernel
def chain_prices(
    vol: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats, early: bool
) -> Floats:
    """The inverse of `chain_vols`."""
    out, rows, count = np.empty(len(vol)), np.empty(len(vol), dtype=np.int64), 0
    for i in range(len(vol)):
        if early and vol[i] > 0 and _exercise_pays(years[i], rate[i], carry[i], sign[i]):
            rows[count], count = i, count + 1
        else:
            plain = european(spot, strike[i], years[i], rate[i], carry[i], vol[i], sign[i])[0]
            out[i] = max(plain, sign[i] * (spot - strike[i])) if early else plain
    found = _american(rows[:count], vol, spot, strike, years, rate, carry, sign, np.zeros(len(vol)))
    for n in range(count):
        out[rows[n]] = strike[rows[n]] * found[0, n]
    return out
