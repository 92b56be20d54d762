"""Prices, implied volatilities and greeks of the options on one underlying, which may be American.

Greeks come from the `lattice`. So do prices, except where the quicker `quadratic` approximation is as good: without
cash dividends, at moderate volatilities, and at ordinary rates. ``carry`` includes any ``dividends``.
"""

import math

import numpy as np

from letfarb.models.compiled import Floats, Ints, inlined, kernel, part
from letfarb.models.elementary import bell, exp, log, normal
from letfarb.models.pricing import lattice
from letfarb.models.pricing.dividends import NO_DIVIDENDS, escrow
from letfarb.models.pricing.european import european
from letfarb.models.pricing.implied import european_vols
from letfarb.models.pricing.quadratic import black, quadratic_prices

_NEGLIGIBLE = 1e-7  # a premium below this share of the strike is not worth solving for
_ROUNDING = 1e-6  # of the lattice's values, as a share of the strike
_TENTH_OF_A_CENT = 1e-5  # on a strike of 100
_REACH = 3.5  # the deviations within which the share's price is taken to stay
# The approximation errs by up to a hundredth of the volatility. The lattice takes over between these two.
_MODERATE_VOL = 0.48
_HIGH_VOL = 0.52
_BUMP = 0.002  # the share by which volatility is raised, to find vega
_PRICE, _DELTA, _GAMMA, _VEGA, _THETA, _PREMIUM = range(6)  # the rows of `_smile_values`


@inlined
def _is_ordinary(years: float, rate: float, carry: float, sign: float) -> bool:
    """Whether exercise earns something: the yield for a call, or interest for a put."""
    return (carry if sign > 0 else rate) * years > _NEGLIGIBLE


@inlined
def _exercise_pays(years: float, rate: float, carry: float, sign: float) -> bool:
    """Whether early exercise can pay, dividends aside. If it earns nothing, it may still save a negative rate."""
    return _is_ordinary(years, rate, carry, sign) | (sign * (carry - rate) * years > _ROUNDING)


@inlined
def _out_of_reach(spot: float, years: float, rate: float, carry: float, vol: float, sign: float) -> bool:
    """Whether this is a call with a negligible premium. Its boundary lies above rate / carry, which is often far."""
    width = vol * math.sqrt(years)
    reach = (log(spot * carry / rate) + rate * years) / width + width
    return (sign > 0) & (rate > carry) & (spot * carry * years * normal(reach, bell(reach)) < _NEGLIGIBLE)


@inlined
def _first_ex_date(dividends: Floats) -> float:
    return dividends[0, 0] if len(dividends) else np.inf


@inlined
def _lattice_share(
    vol: float, years: float, rate: float, carry: float, sign: float, ex_date: float, rough: bool
) -> float:
    """The fraction of a price that comes from the lattice.

    A ``rough`` price uses the lattice only where the approximation has no answer.
    """
    if ex_date <= years or not _is_ordinary(years, rate, carry, sign):
        return 1.0
    if rough:
        return 0.0
    if lattice.is_steep(years, rate, carry):
        return 1.0
    return min(max((vol - _MODERATE_VOL) / (_HIGH_VOL - _MODERATE_VOL), 0.0), 1.0)


@part
def _worth_a_lattice(
    vols: Floats, strikes: Floats, years: float, rate: float, carry: float, sign: float, dividends: Floats
) -> Ints:
    """Return the places of the options that might be exercised early. The arguments are in the lattice's terms.

    Exercise must beat a forward contract, at some price in the money that the share can reach. It does best today or
    at an ex-date, and either at the strike or at the farthest price.
    """
    # A row for today and for each ex-date. Exercise then beats the forward by its first column times the share's
    # price, plus its second times the strike, plus its third.
    chances = np.empty((len(dividends) + 1, 3))
    owed = 0.0
    for n in range(len(dividends), -1, -1):
        time = 0.0
        with_it = owed
        if n:
            time = dividends[n - 1, 0]
            with_it += dividends[n - 1, 1] * math.exp((carry - rate) * time)
        kept = math.exp(-carry * time)
        chances[n, 0] = sign * (kept - math.exp(-carry * years))
        chances[n, 1] = sign * (math.exp(-rate * years) - math.exp(-rate * time))
        chances[n, 2] = kept * with_it if sign > 0 else -kept * owed
        owed = with_it

    growth = math.exp(sign * max(sign * (rate - carry) * years, 0.0))
    found = np.empty(len(vols), dtype=np.int64)
    count = 0
    for i in range(len(vols)):
        width = min(vols[i] * math.sqrt(years), 10.0)
        farthest = growth * exp(sign * width * (_REACH + 0.5 * width))
        best = 0.0
        for n in range(len(chances)):
            on_shares = max(chances[n, 0] * farthest, chances[n, 0] * strikes[i])
            best = max(best, on_shares + chances[n, 1] * strikes[i] + chances[n, 2])
        # Every place is written, and only those that qualify are counted, which needs no branch.
        found[count] = i
        count += best > _ROUNDING * strikes[i] and sign * (farthest + owed - strikes[i]) > 0 and width > 0
    return found[:count]


@part
def _smile_values(
    vols: Floats, spot: float, strikes: Floats, years: float, rate: float, carry: float, sign: float,
    dividends: Floats, for_greeks: bool,
) -> Floats:  # fmt: skip
    """Value the American options of one expiry and right: each is its European value plus the lattice's premium.

    The result has a column for each, and the rows `_PRICE` to `_PREMIUM`. Its vega is the European one.
    """
    # The lattice works in units of the rest of the spot, once its dividends are set aside.
    owed, steady = escrow(spot, years, rate, carry, dividends)
    rest = spot - owed
    due = 0
    while due < len(dividends) and dividends[due, 0] <= years:
        due += 1
    scaled = np.empty((due, 2))
    for n in range(due):
        scaled[n, 0] = dividends[n, 0]
        scaled[n, 1] = dividends[n, 1] / rest

    out = np.zeros((6, len(vols)))
    own_vols = np.empty(len(vols))
    own_strikes = np.empty(len(vols))
    kept = math.exp(-steady * years)
    discount = math.exp(-rate * years)
    root = math.sqrt(years)
    asset = rest * kept
    for i in range(len(vols)):
        # As `european`, in a form that compiles to vector instructions.
        cash = strikes[i] * discount
        n1, n2, density = black(asset, cash, vols[i] * root, sign)
        out[_PRICE, i] = sign * (asset * n1 - cash * n2)
        out[_DELTA, i] = sign * kept * n1
        out[_GAMMA, i] = kept * density / (rest * vols[i] * root)
        out[_VEGA, i] = asset * density * root
        out[_THETA, i] = sign * (steady * asset * n1 - rate * cash * n2) - 0.5 * asset * density * vols[i] / root
        own_strikes[i] = strikes[i] / rest
    for i in range(len(vols)):
        # That form divides by the total volatility.
        if not vols[i] * root > 0:
            plain = european(rest, strikes[i], years, rate, steady, vols[i], sign)
            for row in range(len(plain)):
                out[row, i] = plain[row]

    # Add the premium of those that might be exercised early.
    chosen = _worth_a_lattice(vols, own_strikes, years, rate, steady, sign, scaled)
    for n in range(len(chosen)):
        own_vols[n] = vols[chosen[n]]
        own_strikes[n] = own_strikes[chosen[n]]

    if len(chosen):
        found = lattice.roll_back(own_vols[: len(chosen)], own_strikes, years, rate, steady, sign, scaled, for_greeks)
        for n in range(len(chosen)):
            i = chosen[n]
            premium = rest * max(found[lattice.PREMIUM, n], 0.0)
            surplus = rest * found[lattice.SURPLUS, n]
            if surplus < _NEGLIGIBLE * strikes[i]:
                # It is exercised today.
                premium = sign * (spot - strikes[i]) - out[_PRICE, i]
            else:
                # Near exercise the lattice's whole value is exact, and far from it the European price is.
                put = out[_PRICE, i] - (asset - strikes[i] * discount if sign > 0 else 0.0)
                premium -= (put - rest * found[lattice.PUT, n]) * premium / (premium + surplus)
            out[_PREMIUM, i] = max(premium, 0.0)
            delta = found[lattice.DELTA, n]
            gamma = max(found[lattice.GAMMA, n] / rest, -out[_GAMMA, i])
            out[_PRICE, i] += out[_PREMIUM, i]
            out[_DELTA, i] = sign * max(sign * (out[_DELTA, i] + delta), 0.0)
            out[_GAMMA, i] += gamma
            # While it is held, the premium obeys the Black-Scholes equation.
            expected_gain = (rate - steady) * rest * delta + 0.5 * (vols[i] * rest) ** 2 * gamma
            out[_THETA, i] += rate * out[_PREMIUM, i] - expected_gain

    for i in range(len(vols)):
        # At a steady spot, the dividends' present value grows at the expense of the rest.
        out[_THETA, i] -= (rate - steady) * owed * out[_DELTA, i]
        intrinsic = sign * (spot - strikes[i])
        if intrinsic > 0 and out[_PRICE, i] <= intrinsic * (1 + 1e-12):
            out[_PRICE, i] = intrinsic
            out[_DELTA, i] = sign
            out[_GAMMA, i] = 0.0
            out[_THETA, i] = 0.0
    return out


@inlined
def _same_smile(i: int, j: int, years: Floats, rate: Floats, carry: Floats, sign: Floats) -> bool:
    """Whether two rows are of one expiry and right, so that they can share a lattice."""
    return years[i] == years[j] and rate[i] == rate[j] and carry[i] == carry[j] and sign[i] == sign[j]


@part
def _american(
    rows: Ints, vol: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats,
    dividends: Floats, rough: bool, edges: Floats,
) -> Floats:  # fmt: skip
    """Return the prices and European vegas of those rows, at strike 1. ``edges`` is as for `quadratic_prices`."""
    # Sort them into the quick, for the approximation, and the slow, for the lattice. A blend of the two is in both.
    shares = np.empty(len(rows))
    quick = np.empty(len(rows), dtype=np.int64)
    quick_count = 0
    slow = np.empty(len(rows), dtype=np.int64)
    slow_count = 0
    for n in range(len(rows)):
        i = rows[n]
        shares[n] = _lattice_share(vol[i], years[i], rate[i], carry[i], sign[i], _first_ex_date(dividends), rough)
        quick[quick_count] = i
        quick_count += shares[n] < 1
        slow[slow_count] = n
        slow_count += shares[n] > 0
    approximate = quadratic_prices(quick[:quick_count], vol, spot, strike, years, rate, carry, sign, edges)
    if not slow_count:
        return approximate

    out = np.zeros((2, len(rows)))
    place = 0
    for n in range(len(rows)):
        if shares[n] < 1:
            out[0, n] = (1 - shares[n]) * approximate[0, place]
            out[1, n] = approximate[1, place]
            place += 1

    # Add the lattice's part, a smile at a time.
    vols = np.empty(slow_count)
    strikes = np.empty(slow_count)
    end = 0
    while end < slow_count:
        first = end
        i = rows[slow[first]]
        while end < slow_count and _same_smile(i, rows[slow[end]], years, rate, carry, sign):
            vols[end] = vol[rows[slow[end]]]
            strikes[end] = strike[rows[slow[end]]]
            end += 1
        found = _smile_values(
            vols[first:end], spot, strikes[first:end], years[i], rate[i], carry[i], sign[i], dividends, False
        )
        for place in range(first, end):
            n = slow[place]
            out[0, n] += shares[n] * found[_PRICE, place - first] / strikes[place]
            out[1, n] = found[_VEGA, place - first] / strikes[place]
    return out


@part
def _floors(
    spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats, dividends: Floats
) -> Floats:
    """What each option is worth with no volatility, at strike 1: the best of exercise today and at each ex-date."""
    floors = np.empty(len(strike))
    for i in range(len(strike)):
        floors[i] = max(sign[i] * (spot / strike[i] - 1), 0.0)
    end = 0
    while end < len(strike) and len(dividends):
        first = end
        end += 1
        while end < len(strike) and _same_smile(first, end, years, rate, carry, sign):
            end += 1
        steady = escrow(spot, years[first], rate[first], carry[first], dividends)[1]
        left = spot
        for n in range(len(dividends)):
            time = dividends[n, 0]
            if time > years[first]:
                break
            before = left
            left -= dividends[n, 1] * math.exp((steady - rate[first]) * time)
            # A call is exercised just before a dividend, and a put just after.
            share = (before if sign[first] > 0 else left) * math.exp(-steady * time)
            discount = math.exp(-rate[first] * time)
            for i in range(first, end):
                floors[i] = max(floors[i], sign[i] * (share / strike[i] - discount))
    return floors


@inlined
def _good_enough(attempt: int, step: float, last_step: float, price_error: float) -> bool:
    """Whether a search on the lattice, which is slow, may end with this step in volatility."""
    if attempt == 0:
        return step < 6e-4
    # A secant step leaves an error near its product with the step before.
    return (step < 3e-3 and step * last_step < 2e-5) or (step < 0.01 and abs(price_error) < _TENTH_OF_A_CENT)


@kernel
def _net_of_premium(
    vol: Floats, price: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats,
    dividends: Floats,
) -> None:  # fmt: skip
    """Turn European volatilities into American ones, in place, by secant steps down from them.

    It solves √(value(vol) - floor) = √(price - floor). That root is nearly straight where the value flattens out.
    """
    ex_date = _first_ex_date(dividends)
    floors = _floors(spot, strike, years, rate, carry, sign, dividends)
    targets = np.empty(len(vol))
    for i in range(len(vol)):
        above = price[i] / strike[i] - floors[i]
        # A price at its floor says nothing of volatility.
        vol[i] = vol[i] if above > _ROUNDING or floors[i] == 0 else np.nan
        targets[i] = math.sqrt(max(above, 0.0))

    # Mark the options that have a premium, in a loop that vectorises. Then list them, in the same array.
    rows = np.empty(len(vol), dtype=np.int64)
    for i in range(len(vol)):
        pays = _exercise_pays(years[i], rate[i], carry[i], sign[i])
        too_far = _out_of_reach(spot / strike[i], years[i], rate[i], carry[i], vol[i], sign[i])
        rows[i] = (vol[i] > 0) & ((pays & (not too_far)) | (ex_date <= years[i]))
    low, high, last_vol, last_error = np.zeros((4, len(vol)))
    edge = np.zeros(len(vol))
    count = 0
    for i in range(len(vol)):
        if rows[i]:
            rows[count] = i
            high[i] = vol[i]
            count += 1

    # Each attempt values all that are still unsolved, which it keeps at the front of the list.
    for attempt in range(60):
        if not count:
            break
        found = _american(rows[:count], vol, spot, strike, years, rate, carry, sign, dividends, False, edge)
        unsolved = 0
        for n in range(count):
            i = rows[n]
            tried = vol[i]
            root = math.sqrt(max(found[0, n] - floors[i], 0.0))
            error = root - targets[i]
            if error > 0:
                high[i] = tried
            else:
                low[i] = tried
            # The first step has no secant, and goes by the European vega.
            slope = (error - last_error[i]) / (tried - last_vol[i]) if attempt else found[1, n] / (2 * root)
            better = tried - error / slope
            step = abs(better - tried)
            done = step < 1e-5 or high[i] - low[i] < 1e-6
            if _lattice_share(tried, years[i], rate[i], carry[i], sign[i], ex_date, False) == 1:
                done |= _good_enough(attempt, step, abs(tried - last_vol[i]), error * (root + targets[i]))
                too_cheap = attempt > 3 and low[i] == 0 and not better > 0
                done = done or too_cheap or high[i] - low[i] < 5e-4
            last_vol[i] = tried
            last_error[i] = error
            if done:
                # A search that ends where the price is flat has a bracket, but no slope.
                within = min(max(better, low[i]), high[i]) if step < 1 else low[i]
                vol[i] = within if within > 1e-4 else np.nan
            else:
                vol[i] = better if low[i] < better < high[i] else 0.5 * (low[i] + high[i])
                rows[unsolved] = i
                unsolved += 1
        count = unsolved
    for i in rows[:count]:
        vol[i] = np.nan


def chain_vols(
    price: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats, early: bool,
    dividends: Floats = NO_DIVIDENDS,
) -> Floats:  # fmt: skip
    """The implied volatilities of options on one underlying, American if ``early``. NaN where there is none."""
    vol = european_vols(price, np.full(len(price), spot), strike, years, rate, carry, sign)
    if early:
        _net_of_premium(vol, price, spot, strike, years, rate, carry, sign, dividends)
    return vol


@kernel
def prices_kernel(
    vol: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats, early: bool,
    dividends: Floats, rough: bool,
) -> Floats:  # fmt: skip
    """This is `chain_prices`, for other kernels. ``rough`` prices are quicker, and nearly as good near the money."""
    out = np.empty(len(vol))
    rows = np.empty(len(vol), dtype=np.int64)
    count = 0
    for i in range(len(vol)):
        pays = _exercise_pays(years[i], rate[i], carry[i], sign[i]) or _first_ex_date(dividends) <= years[i]
        if early and vol[i] > 0 and years[i] > 0 and pays:
            rows[count] = i
            count += 1
        else:
            plain = european(spot, strike[i], years[i], rate[i], carry[i], vol[i], sign[i])[0]
            out[i] = max(plain, sign[i] * (spot - strike[i])) if early else plain
    found = _american(rows[:count], vol, spot, strike, years, rate, carry, sign, dividends, rough, np.zeros(len(vol)))
    for n in range(count):
        out[rows[n]] = strike[rows[n]] * found[0, n]
    return out


def chain_prices(
    vol: Floats, spot: float, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats, early: bool,
    dividends: Floats = NO_DIVIDENDS,
) -> Floats:  # fmt: skip
    """The prices of options on one underlying, American if ``early``. It is the inverse of `chain_vols`."""
    return prices_kernel(vol, spot, strike, years, rate, carry, sign, early, dividends, False)


@kernel
def american_greeks(
    vol: Floats, spot: Floats, strike: Floats, years: Floats, rate: Floats, carry: Floats, sign: Floats,
    dividends: Floats,
) -> Floats:  # fmt: skip
    """Return rows of delta, gamma, vega and theta. It is quickest if the options of each smile are together."""
    out = np.empty((4, len(vol)))
    # Each option is valued twice, side by side. The second has a little more volatility, for the premium's vega.
    vols = np.empty(2 * len(vol))
    strikes = np.empty(2 * len(vol))
    for i in range(len(vol)):
        vols[2 * i] = vol[i]
        vols[2 * i + 1] = vol[i] * (1 + _BUMP)
        strikes[2 * i] = strikes[2 * i + 1] = strike[i]
    end = 0
    while end < len(vol):
        first = end
        end += 1
        while end < len(vol) and spot[end] == spot[first] and _same_smile(first, end, years, rate, carry, sign):
            end += 1
        found = _smile_values(
            vols[2 * first : 2 * end], spot[first], strikes[2 * first : 2 * end], max(years[first], 0.0), rate[first],
            carry[first], sign[first], dividends, True,
        )  # fmt: skip
        for i in range(first, end):
            n = 2 * (i - first)
            vega = found[_VEGA, n]
            is_exercised_today = found[_PRICE, n] == sign[i] * (spot[i] - strike[i])
            if is_exercised_today:
                vega = 0.0
            elif found[_PREMIUM, n] > 0:
                vega = max(vega + (found[_PREMIUM, n + 1] - found[_PREMIUM, n]) / (_BUMP * vol[i]), 0.0)
            out[0, i] = found[_DELTA, n]
            out[1, i] = found[_GAMMA, n]
            out[2, i] = vega
            out[3, i] = found[_THETA, n]
    return out
