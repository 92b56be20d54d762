"""A day's forwards, smile and flags in plain NumPy and SciPy, which the compiled ones are tested and timed against.

It takes a first day of American options with bids and asks, under one root, at a given rate and without dividends.
"""

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline
from scipy.special import ndtr

KNOTS, TERMS = np.arange(-4.5, 4.1, 0.5), np.log([0.01, 0.06, 0.35, 2.0])


def black(vol, spot, years, rate, carry, sign):
    """Price, delta, gamma, vega and theta at strike 1."""
    asset, cash, width = spot * np.exp(-carry * years), np.exp(-rate * years), vol * np.sqrt(years)
    d1 = np.log(asset / cash) / width + width / 2
    n1, n2, bell = ndtr(sign * d1), ndtr(sign * (d1 - width)), asset * np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)
    theta = sign * (carry * asset * n1 - rate * cash * n2) - bell * width / (2 * years)
    return sign * (asset * n1 - cash * n2), sign * asset / spot * n1, bell / spot**2 / width, bell * years**0.5, theta


def quadratic(vol, *terms):
    """Ju and Zhong's price at strike 1."""
    spot, years, rate, carry, sign = terms
    price = np.maximum(black(vol, *terms)[0], sign * (spot - 1))
    rows = np.flatnonzero((np.where(sign > 0, carry, rate) * years > 1e-7) & (vol > 0))
    vol, spot, years, r, q, sign = (values[rows] for values in (vol, *terms))
    alpha, beta, h = 2 * r / vol**2, 2 * (r - q) / vol**2, -np.expm1(-r * years)
    root = sign * np.sqrt((beta - 1) ** 2 + 4 * alpha / h)
    power, edge = (1 - beta + root) / 2, np.where(sign * (r - q) > 0, r / q, 1) * np.exp(sign * vol * years**0.5)
    for _ in range(60):
        value, delta, gamma, _, theta = black(vol, edge, years, r, q, sign)
        excess = sign * (edge - 1) - value
        step = ((sign - delta) * edge - power * excess) / ((sign - delta) * (1 - power) - gamma * edge)
        if not (abs(step) > 1e-7 * edge).any():
            break
        edge = np.clip(edge - step, edge / 2, 2 * edge)
    slope, scale, away = -alpha / (h * h * root), (1 - h) * alpha / root, np.log(spot / edge)
    bend = scale * (slope * away / 2 + theta / (r * (1 - h) * excess) - 1 / h - slope / root) * away
    premium = np.where(excess > 0, excess * np.exp(power * away) / (1 - np.minimum(bend, 0.9)), 0)
    held = black(vol, spot, years, r, q, sign)[0] + premium
    price[rows] = np.where(sign * (spot - edge) >= 0, sign * (spot - 1), held)
    return price


def lattice(vol, spot, years, rate, carry, sign):
    """The trinomial lattice's price at strike 1, for one expiry and right. A row for each option, a column a node."""
    flow = max(abs(rate), abs(carry))
    steps, side = (32, 13) if flow * years > 0.12 else (16, 9) if flow * years > 0.04 else (8, 6)
    levels = next(n for n in range(1, 8) if flow * years / steps / 4 ** (n - 1) <= 1e-3 or n == 7)
    nodes, width = np.arange(-side, side + 1), np.minimum(vol * years**0.5, 6)[:, None]
    kept, discount = np.exp(-carry * years), np.exp(-rate * years)
    values = np.empty(0)
    for level in range(levels):
        spacing, step = width / 2**level / np.sqrt(0.36 * steps), years / 4**level / steps
        share = spot[:, None] * np.exp(nodes * spacing - (width / 2**level) ** 2 / 2)
        if level:
            below = (nodes + 2 * side) // 2
            cubic = (9 * (values[..., below] + values[..., below + 1]) - values[..., below - 1]) / 16
            values = np.where(nodes % 2, cubic - values[..., below + 2] / 16, values[..., below])
        else:
            gap, slope = discount - kept * share, kept * share * spacing
            away = np.minimum(abs(gap) / slope, 1)
            values = np.array([0 * gap, np.maximum(gap, 0) + slope * (1 - away) * (away**2 - away + 1 / 6) / 2])
        for place in range(steps - 1, (steps // 4 if level < levels - 1 else 0) - 1, -1):
            time, drift = max(place - 0.25, 0) * step, 0.18 * spacing**2
            share = share * (1 + drift + drift**2 / 2)
            values[..., 1:-1] += 0.18 * np.diff(values, 2)
            gain = sign * (share * np.exp(-carry * time) - np.exp(-rate * time)) - values[1]
            gain -= (sign > 0) * (share * kept - discount)
            values[0, :, 1:-1] = np.maximum(values[0], gain)[:, 1:-1]
    premium, put = values[..., side]
    surplus, terms = premium - gain[:, side], (vol, spot, years, rate, carry)
    premium = premium - (black(*terms, -1)[0] - put) * premium / (premium + surplus)
    held = black(*terms, sign)[0] + np.maximum(premium, 0)
    return np.where(surplus < 1e-7, sign * (spot - 1), np.maximum(held, sign * (spot - 1)))


def american(vol, *terms, rough=False):
    """The quadratic price, or the lattice's where that is poor. If ``rough``, only where it has none."""
    spot, years, rate, carry, sign = terms
    steep = np.maximum(abs(rate), abs(carry)) * years > 0.12
    share = 0 * vol if rough else np.where(steep, 1, np.clip((vol - 0.48) / 0.04, 0, 1))
    share = np.where(np.where(sign > 0, carry, rate) * years > 1e-7, share, sign * (carry - rate) * years > 1e-6)
    price, wanted = quadratic(vol, *terms), (share > 0) & (vol > 0)
    for smile in np.unique((years * sign)[wanted]):
        rows = np.flatnonzero(wanted & (years * sign == smile))
        exact = lattice(vol[rows], spot[rows], *(values[rows[0]] for values in terms[1:]))
        price[rows] += share[rows] * (exact - price[rows])
    return price


def solve(pricer, price, terms, vol, high):
    """Secant steps within a shrinking bracket, on the rows that are not yet solved."""
    vol, low, rows = vol.copy(), np.zeros(len(vol)), np.flatnonzero(vol > 0)
    last_vol, last_error = np.full((2, len(vol)), np.nan)
    for attempt in range(80):
        now, own = vol[rows], [values[rows] for values in terms]
        error = pricer(now, *own) - price[rows]
        slope = (error - last_error[rows]) / (now - last_vol[rows]) if attempt else black(now, *own)[3]
        low[rows], high[rows] = np.where(error > 0, low[rows], now), np.where(error > 0, now, high[rows])
        last_vol[rows], last_error[rows], better = now, error, now - error / slope
        inside = (low[rows] <= better) & (better <= high[rows])
        vol[rows] = np.where(inside, better, (low[rows] + high[rows]) / 2)
        if not len(rows := rows[abs(vol[rows] - now) > 1e-7]):
            break
    return np.where(vol > 1e-4, vol, np.nan)


def european_vol(price, *terms):
    spot, years, rate, carry, sign = terms
    asset, cash = spot * np.exp(-carry * years), np.exp(-rate * years)
    possible = (price > np.maximum(sign * (asset - cash), 0)) & (price < np.where(sign > 0, asset, cash)) & (years > 0)
    start = np.where(possible, np.maximum(np.sqrt(2 * abs(np.log(asset / cash)) / years), 0.2), np.nan)
    return solve(lambda *given: black(*given)[0], price, terms, start, np.full(len(price), 50.0))


def tukey(distance):
    return np.nan_to_num(np.maximum(1 - distance**2, 0) ** 2)


def consensus(growth, tolerance, plausible):
    """A row an expiry, and a column a pair."""
    apart = (growth[:, None] - growth[:, :, None]) / np.hypot(tolerance[:, None], tolerance[:, :, None])
    votes = np.nan_to_num(tukey(apart / 2.5).sum(2) / (1 + (growth / plausible) ** 2))
    centre = np.take_along_axis(growth, votes.argmax(1)[:, None], 1)
    for _ in range(3):
        weight = np.nan_to_num(tukey((growth - centre) / tolerance / 2.5) / tolerance**2)
        centre = centre + (np.nansum(weight * (growth - centre), 1) / weight.sum(1))[:, None]
    return centre[:, 0], 0.4 / np.sqrt(weight.sum(1)), (weight > 0).sum(1)


def growths(years, strike, sign, mid, half, spot, rate):
    """The log of forward over spot at each maturity. ``mid`` is NaN without a two-sided market."""
    maturities = np.unique(years[years > 0])
    k, call, put, spread = pairs = np.full((4, len(maturities), 10), np.nan)
    for n, tau in enumerate(maturities):
        calls, puts = (np.flatnonzero((years == tau) & (sign == side) & (mid > 0)) for side in (1, -1))
        both, c, p = np.intersect1d(strike[calls], strike[puts], return_indices=True)
        near = np.argsort(abs(np.log(both / spot)), kind="stable")[:10]
        c, p = calls[c[near]], puts[p[near]]
        pairs[:, n, : len(near)] = strike[c], mid[c], mid[p], half[c] + half[p]
    tau, premiums = maturities[:, None] + 0 * k, np.zeros((2, *k.shape))
    tolerance = (spread + 0.04 * np.minimum(call, put)) * np.exp(rate * tau) / spot
    found, moving = np.zeros((3, len(k))), np.ones(len(k), dtype=bool)
    for turn in range(8):
        if turn:
            terms = [x.ravel() for x in (spot / k, tau, rate + 0 * k, rate - found[0][:, None] / tau)]
            otm = np.where(call < put, call - premiums[0], put - premiums[1]) / k
            vol = european_vol(otm.ravel(), *terms, np.where(call < put, 1.0, -1.0).ravel())
            for n, side in enumerate(np.outer([1, -1], np.ones(k.size))):
                extra = american(vol, *terms, side, rough=True) - black(vol, *terms, side)[0]
                premiums[n] = k * np.nan_to_num(extra).reshape(k.shape)
        forward = k + (call - premiums[0] - put + premiums[1]) * np.exp(rate * tau)
        new = np.array(consensus(np.log(forward / spot), tolerance, 0.05 + 0.2 * maturities[:, None]))
        settled = (turn > 0) & (abs(new[0] - found[0]) < 0.1 * new[1])
        found[:, moving], moving = new[:, moving], moving & ~settled
        if not moving.any():
            break

    (growth, error, agreeing), kept = found, np.flatnonzero(found[2])
    prior = 0.004**2 + 0.01 * np.outer(maturities, maturities) + 0.015**2 * np.minimum.outer(maturities, maturities)
    while True:
        inverse = np.linalg.inv((prior + np.diag(error**2 + 0.005**2 * (agreeing < 3)))[np.ix_(kept, kept)])
        weights, precision = inverse @ growth[kept], np.diag(inverse)
        excess = abs(weights / precision) / (3 / np.sqrt(precision) + 0.001 * agreeing[kept] ** 1.5)
        if excess.max() <= 1:
            return np.interp(years, maturities, prior[:, kept] @ weights)
        kept = np.delete(kept, excess.argmax())


def splines(u):
    return BSpline.design_matrix(np.clip(u, -4.25, 3.74995), np.arange(-5.25, 4.8, 0.5), 2).toarray()


def roughness(size, order):
    steps = np.diff(np.eye(size), order, axis=0)
    return steps.T @ steps


def robust_fit(design, y, error, weight, penalty, cutoffs):
    coefficients = np.zeros(len(penalty))
    for cutoff in cutoffs:
        kept = tukey((y - design @ coefficients) / (cutoff + np.minimum(error, 0.15)))
        weighted = design.T * (kept * weight / error**2)
        coefficients = linalg.cho_solve(linalg.cho_factor(weighted @ design + penalty), weighted @ y)
    return coefficients, kept


def support(values, weight, centres, width):
    return np.maximum(1 - ((values - centres[:, None]) / width) ** 2, 0) @ weight


def smile(x, years, iv, error, sign, trust, rows):
    """Fitted to ``rows``. At every row: the volatility, whether it lies among the quotes, and the day's scatter."""
    maturities, expiry, sizes = np.unique(years[rows], return_inverse=True, return_counts=True)
    stiff_error, weight = np.hypot(error[rows], 0.05), trust[rows] * np.minimum(20 / sizes, 1)[expiry]
    levels, near = np.arange(-4, 2, 0.05), weight / stiff_error / (1 + x[rows] ** 2 / (0.09 * years[rows]))
    scale = np.exp(levels[np.argmax(support(np.log(iv[rows]), near, levels, 0.35) * np.exp(-0.3 * levels))])
    u, y = np.arcsinh(x / (scale * np.sqrt(years))), np.log(iv / scale)

    size, slope, bend, twist = (roughness(len(KNOTS), order) for order in range(4))
    penalty = np.kron(np.eye(4), twist / 0.02**2 + bend / 0.08**2 + slope / 0.5**2) + np.eye(4 * len(KNOTS)) / 100
    penalty += np.kron(roughness(4, 1), slope / 0.025**2 + size / 0.6**2)
    terms, basis = np.array([np.interp(np.log(maturities), TERMS, unit) for unit in np.eye(4)]).T, splines(u[rows])
    design = (terms[expiry, :, None] * basis[:, None]).reshape(len(rows), -1)
    stiff = robust_fit(design, y[rows], stiff_error, weight, penalty, [0.7, 0.5, 0.4, 0.3, 0.3])[0]
    miss, stiff = y[rows] - design @ stiff, terms @ stiff.reshape(4, -1)

    shifts, votes, level = np.arange(-1.5, 1.51, 0.05), trust[rows] / stiff_error / (1 + u[rows] ** 2), []
    for own in (expiry == n for n in range(len(maturities))):
        calls, puts = (support(miss[own], (votes * (sign[rows] == side))[own], shifts, 0.2) for side in (1, -1))
        one_sided = (abs(shifts) > 0.2) & (np.minimum(calls, puts) < 0.2 * (calls + puts))
        score = ~one_sided * (calls + puts) / (1 + (shifts / 0.3) ** 2)
        level.append(shifts[score.argmax()] if score.any() else 0.0)
    variance, ordinary = np.exp(2 * (stiff @ splines([0.0])[0] + level)) * maturities, np.abs(level) < 0.4
    later = np.minimum.accumulate(np.where(ordinary, variance, np.inf)[::-1])[::-1]
    odd = (variance > 1.3 * later) | (variance < np.maximum.accumulate(ordinary * variance) / 1.3)
    level = np.where(~ordinary & ((maturities > 0.5) | ((maturities > 0.06) & odd)), 0, level)

    fitted, inside, left = np.full(len(x), np.nan), np.zeros(len(x), dtype=bool), []
    penalty, cutoffs = bend / 0.03**2 + slope / 0.1**2 + size / 0.5**2, [0.3, 0.25, 0.2, 0.15, 0.12, 0.1]
    for n, tau in enumerate(maturities):
        own, every = expiry == n, years == tau
        used, target = rows[own], miss[own] - level[n]
        change, kept = robust_fit(basis[own], target, np.hypot(error[used], 0.005), trust[used], penalty, cutoffs)
        fitted[every] = scale * np.exp(splines(u[every]) @ (stiff[n] + change) + level[n])
        inside[every] = (u[used][kept > 0].min() <= u[every]) & (u[every] <= u[used][kept > 0].max())
        left.append(np.maximum(abs(target - basis[own] @ change) - error[used], 0)[kept > 0])
    return fitted, inside, np.median(np.concatenate(left))


def disorder(rows, strike, bid, ask, iv, spot):
    """Those of ``rows`` outside the weightiest run whose price does not rise."""
    if not (bid[rows[1:]] > ask[rows[:-1]] + 1e-9).any():
        return rows[:0]
    centre = abs(strike[rows] - spot).argmin()
    level = np.median(iv[rows[np.clip([centre - 1, centre, centre + 1], 0, len(rows) - 1)]])
    totals = 0.85 ** abs(np.arange(len(rows)) - centre) / (1 + (10 * (iv[rows] / level - 1)) ** 2) + 0.001
    before = np.full(len(rows), -1)
    for n in range(1, len(rows)):
        if (earlier := totals[:n] * (bid[rows[n]] <= ask[rows[:n]] + 1e-9)).any():
            before[n] = earlier.argmax()
            totals[n] += earlier.max()
    kept = [totals.argmax()]
    while before[kept[-1]] >= 0:
        kept.append(before[kept[-1]])
    return np.delete(rows, kept)


def concavity(rows, strike, bid, ask, iv):
    """Those of ``rows`` that are blamed, one at a time, for breaking convexity."""

    def between(values):
        a, b, c = rows[:-2], rows[1:-1], rows[2:]
        return values[a] + (values[c] - values[a]) * (strike[b] - strike[a]) / (strike[c] - strike[a])

    blamed = []
    while (breaks := bid[rows[1:-1]] > between(ask) + 1e-9).any():
        first = max(breaks.argmax() - 1, 0)
        place = 1 + first + abs(iv[rows[1:-1]] - between(iv))[first : breaks.argmax() + 2].argmax()
        blamed.append(rows[place])
        rows = np.delete(rows, place)
    return blamed


def shapes(flags, years, strike, sign, bid, ask, iv, spot):
    flags = flags.copy()
    for tau in np.unique(years[years > 0]):
        for side in (1, -1):
            own = np.flatnonzero((years == tau) & (sign == side))
            flags[disorder(own[flags[own] == ""][::side], strike, bid, ask, iv, spot)] = "wrong order in strike"
            flags[concavity(own[flags[own] == ""], strike, bid, ask, iv)] = "not convex in strike"
    return flags


@np.errstate(all="ignore")
def value(years, strike, sign, bid, ask, spot, rate):
    """Each row's forward, volatility, fitted volatility and flag. Rows are sorted by expiry, right and strike."""
    mid, half = (bid + ask) / 2, np.maximum((ask - bid) / 2, 0.005)
    growth = growths(years, strike, sign, np.where((bid > 0) & (ask >= bid), mid, np.nan), half, spot, rate)
    forward, terms = spot * np.exp(growth), (spot / strike, years, np.full(len(mid), rate), rate - growth / years, sign)
    iv = np.where(mid > sign * (spot - strike) + 1e-6 * strike, european_vol(mid / strike, *terms), np.nan)
    iv = solve(american, mid / strike, terms, iv, iv.copy())

    x, (_, delta, _, vega, _) = np.log(strike / forward), black(iv, *terms)
    sound = (bid > 0) & (ask >= bid) & (iv > 0.01) & (iv < 10)
    error, trust = (half / 2 + 0.0002 * spot * abs(delta)) / (strike * vega * iv), np.full(len(iv), 0.4)
    contract, calls, puts = years + 1j * strike, np.flatnonzero(sound & (sign > 0)), np.flatnonzero(sound & (sign < 0))
    _, c, p = np.intersect1d(contract[calls], contract[puts], return_indices=True)
    c, p = calls[c], puts[p]
    agree = abs(np.log(iv[c] / iv[p])) < 0.06 + np.minimum(2 * (error[c] + error[p]), 0.2)
    trust[c[agree]] = trust[p[agree]] = 1
    telling = sound & (error < 1) & (-sign * x < np.median(iv[c[agree]]) * np.sqrt(years))
    fitted, inside, scatter = smile(x, years, iv, error, sign, trust, np.flatnonzero(telling))

    allowed, stale = np.maximum(np.where(inside, 0.06, 0.25), 8 * scatter), np.zeros(len(iv), dtype=bool)
    far = np.flatnonzero(abs(np.log(iv / fitted)) > allowed)
    limit, own = (fitted * np.exp(np.sign(iv - fitted) * allowed))[far], [values[far] for values in terms]
    slack = half[far] + 0.02 + 0.002 * spot * abs(black(limit, *own)[1])
    stale[far] = strike[far] * abs(american(iv[far], *own) - american(limit, *own)) > slack

    held = np.where(years > 0, forward * np.exp(-rate * years), spot)
    least = np.maximum(np.maximum(sign * (held - strike * np.exp(-rate * years)), sign * (spot - strike)), 0)
    cheap = np.where(years > 0, mid < least - 1e-9, mid + half + 0.002 * spot < least)
    rules = {
        "no bid": bid == 0,
        "crossed market": bid > ask,
        "wide market": ask - bid > np.maximum(mid / 2, 0.1) + 1e-9,
        "outside arbitrage bounds": cheap | (mid >= np.where(sign > 0, np.maximum(spot, held), strike)),
        "no implied volatility": ~(iv < 10) & (years > 0),
    }
    flags = np.select(list(rules.values()), list(rules), "")
    market, stale = (years, strike, sign, bid, ask, iv, spot), stale & (flags == "")
    shaped = shapes(flags, *market)
    if stale.any():  # a stale block would outvote its neighbours
        shaped = np.where(stale & (shaped != ""), shaped, shapes(np.where(stale, "stale", flags), *market))
    return forward, iv, fitted, shaped
