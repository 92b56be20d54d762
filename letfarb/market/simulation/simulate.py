"""A simulated market whose truth is known: a Heston ETF and a leveraged fund priced consistently with it."""

import math
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from letfarb.keywords import SimulationKeywords
from letfarb.market.calendar import is_open
from letfarb.market.dates import YEAR, to_date, to_dates, to_day
from letfarb.market.facts.funds import SIMULATED_BASE, simulated_symbol
from letfarb.market.simulation.rough import Roughness
from letfarb.market.simulation.shocks import Shocks
from letfarb.market.simulation.squeeze import Squeeze
from letfarb.models.compiled import Floats, Ints
from letfarb.models.heston.model import Heston
from letfarb.models.pricing.american import chain_prices
from letfarb.models.pricing.european import greeks
from letfarb.models.pricing.implied import implied_vol
from letfarb.settings import SimulationSettings

MODEL = Heston(kappa=2.5, theta=0.04, sigma=0.4, v0=0.035, rho=-0.7)
_FIRST_DAY = to_day("2021-01-04")
_STRIKE_STEPS = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel()
_GAP_HALF_LIFE = 5  # trading days


def simulate(**settings: Unpack[SimulationKeywords]) -> pd.DataFrame:
    """The chain table of a simulated market, with symbols such as SIMULATED and SIMULATED2X.

    Fees are zero, and no risk is rewarded, so no strategy has an edge unless ``mispricing`` or ``squeeze``
    plants one.

    A ``rough`` market has bad quotes, gaps, jumps, dividends and splits. Its table has a ``root`` column, and
    carries the rows of its actions table in ``attrs["actions"]``. Jobs and feeds use those unless given others.

    Parameters
    ----------
    **settings
        ``days``, ``seed``, ``leverage``, ``noise``, ``mispricing``, ``spread``, ``rate``, ``borrow``,
        ``squeeze``, ``stale`` and ``rough``, as in ``letfarb simulate``.

    Returns
    -------
    pandas.DataFrame
        The chain table.

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=5, leverage=-3)
    >>> chain["date"].nunique(), sorted(chain["symbol"].unique())
    (5, ['SIMULATED', 'SIMULATED-3X'])
    """
    chosen = SimulationSettings.of(settings)
    path_rng, gap_rng, noise_rng, stale_rng, jump_rng, fault_rng = np.random.default_rng(chosen.seed).spawn(6)
    calendar = np.arange(_FIRST_DAY, _FIRST_DAY + 2 * chosen.days + 600)
    sessions = calendar[is_open(calendar)]
    days = sessions[: chosen.days]
    path = _path(np.diff(days) / YEAR, path_rng)
    gaps = _gaps(chosen, gap_rng)
    shocks = Shocks.draw(days, sessions, jump_rng) if chosen.rough else Shocks.none(days)
    squeeze = Squeeze.in_the_middle(chosen.squeeze, chosen.leverage, days, sessions)
    base = _Fund(SIMULATED_BASE, 1.0, 400, 0.0, chosen, shocks, squeeze, noise_rng, stale_rng)
    letf = replace(
        base, symbol=simulated_symbol(chosen.leverage), leverage=chosen.leverage, first_spot=100, borrow=chosen.borrow
    )
    base_rows = base.chain(sessions, path, 0 * gaps)
    letf_rows = letf.chain(sessions, path, gaps)
    if not chosen.rough:
        chain = _table(base_rows, letf_rows)
        if chosen.squeeze:  # a split of 1 says that a large move was real
            real_move = {"date": str(to_date(squeeze.first)), "action": "split", "value": 1.0}
            chain.attrs["actions"] = [real_move | {"symbol": fund.symbol} for fund in (base, letf)]
        return chain
    roughness = Roughness(shocks, fault_rng)
    base_rows, base_actions = roughness.apply(base_rows, base.leverage)
    letf_rows, letf_actions = roughness.apply(letf_rows, letf.leverage)
    chain = _table(base_rows, letf_rows)
    chain.attrs["actions"] = base_actions + letf_actions
    return chain


def _table(*parts: pd.DataFrame) -> pd.DataFrame:
    """Join the funds' rows into one chain table."""
    chain = pd.concat(parts)
    root = ["root"] if "root" in chain else []
    chain = chain.assign(date=to_dates(chain["date"]), expiry=to_dates(chain["expiry"]))
    chain = chain.astype(dict.fromkeys(["symbol", "right", *root], "category"))
    chain = chain.sort_values(["symbol", "date", *root, "expiry", "right", "strike"], ignore_index=True)
    return chain[["date", "symbol", "expiry", "strike", "right", "bid", "ask", "spot", *root]]


def _gaps(settings: SimulationSettings, rng: np.random.Generator) -> Floats:
    """Each day's mispricing of the fund's smile, in level and in slope."""
    keep = 0.5 ** (1 / _GAP_HALF_LIFE)
    gaps = rng.normal(0, settings.mispricing, (settings.days, 2))
    for t in range(1, settings.days):
        gaps[t] = keep * gaps[t - 1] + math.sqrt(1 - keep**2) * gaps[t]
    return gaps


def _path(steps: Floats, rng: np.random.Generator, substeps: int = 8) -> tuple[Floats, Floats, Floats]:
    """Each day's log return and integrated variance, and the variance at each close."""
    returns = np.zeros(len(steps))
    integrals = np.zeros(len(steps))
    closes = [MODEL.v0]
    v = MODEL.v0
    for t, step in enumerate(steps / substeps):
        for shared, own in rng.standard_normal((substeps, 2)):
            live = max(v, 0.0) * step
            returns[t] += math.sqrt(live) * (MODEL.rho * shared + math.sqrt(1 - MODEL.rho**2) * own) - live / 2
            integrals[t] += live
            v += MODEL.kappa * (MODEL.theta * step - live) + MODEL.sigma * math.sqrt(live) * shared
        closes.append(max(v, 1e-4))
    return returns, integrals, np.array(closes)


def _expiries(day: int, sessions: Ints) -> list[int]:
    """The next three monthly expiries, and the quarterly ones within 15 months."""
    months = np.datetime64(int(day), "D").astype("datetime64[M]") + np.arange(16)
    fridays = np.busday_offset(months.astype("datetime64[D]"), 2, "forward", weekmask="Fri").astype(np.int64)
    expiries = sessions[sessions.searchsorted(fridays, "right") - 1]
    ahead = expiries >= day
    return expiries[ahead & ((np.cumsum(ahead) <= 3) | (months.astype(np.int64) % 3 == 2))].tolist()


def _strikes(listed: Floats | None, spot: float, years: float, leverage: float) -> np.ndarray:
    """Round strikes some two deviations either side of the spot, added to those listed before."""
    width = abs(leverage) * 0.2 * math.sqrt(max(years, 0.1))
    step = _STRIKE_STEPS[abs(np.log(_STRIKE_STEPS / (0.025 * spot * abs(leverage)))).argmin()]
    low = math.ceil(spot * math.exp(-2 * width) / step)
    high = math.floor(spot * math.exp(1.5 * width) / step)
    wanted = (np.arange(max(low, 1), max(high, low) + 1) * step).round(2)
    return wanted if listed is None else np.union1d(listed, wanted[(wanted < listed[0]) | (wanted > listed[-1])])


@dataclass(frozen=True)
class _Fund:
    """One simulated underlying. Its price drifts at the rate less ``borrow`` and dividends, as its forwards say."""

    symbol: str
    leverage: float
    first_spot: float
    borrow: float
    settings: SimulationSettings
    shocks: Shocks
    squeeze: Squeeze
    noise_rng: np.random.Generator
    stale_rng: np.random.Generator

    def _spots(self, days: Ints, returns: Floats, integrals: Floats) -> Floats:
        """Its price on each day. Over one, its log return is k times the base's, less k(k - 1) / 2 of the variance."""
        k = self.leverage
        growth = np.concatenate([[0], np.cumsum(k * returns - k * (k - 1) / 2 * integrals)])
        growth += (self.settings.rate - self.borrow) * (days - days[0]) / YEAR + self.shocks.growth(k)
        growth += self.squeeze.growth(days, k)
        if self._is_hard_to_borrow:
            growth -= self.squeeze.fees(days[0], days)
        return np.maximum((self.first_spot * np.exp(growth)).round(2), 0.01)

    @property
    def _is_hard_to_borrow(self) -> bool:
        """Whether a squeeze raises its cost of borrowing. It leaves the base's alone."""
        return self.symbol != SIMULATED_BASE

    def chain(self, sessions: Ints, path: tuple[Floats, Floats, Floats], gaps: Floats) -> pd.DataFrame:
        """Its rows on each day of the base's `_path`, with day numbers for dates."""
        returns, integrals, variances = path
        days = sessions[: len(gaps)]
        spots = self._spots(days, returns, integrals)
        listed: dict[int, Floats] = {}  # the strikes, by expiry
        parts = []
        for day, spot, variance, gap in zip(days, spots, variances, gaps, strict=True):
            listed = {
                expiry: _strikes(listed.get(expiry), spot, (expiry - day) / YEAR, self.leverage)
                for expiry in _expiries(day, sessions)
            }
            parts.append(self._day(day, spot, variance, gap, listed))
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return pd.DataFrame(columns).assign(symbol=self.symbol)

    def _day(
        self, day: int, spot: float, variance: float, gap: Floats, listed: dict[int, Floats]
    ) -> dict[str, np.ndarray]:
        """One day's columns: a call for each listed strike, and then a put for each."""
        sizes = [len(strikes) for strikes in listed.values()]
        expiry = np.repeat(list(listed), sizes)
        strike = np.concatenate(list(listed.values()))
        years = (expiry - day) / YEAR
        carry = self.borrow + self.shocks.dividend_yield(day, expiry)
        if self._is_hard_to_borrow:
            carry += self.squeeze.expected_carry(day, expiry)

        model = replace(MODEL, v0=variance).leveraged(self.leverage)
        true_iv = self._true_iv(model, spot, strike, years, carry, gap)
        noise = self.noise_rng.normal(0, self.settings.noise, 2 * len(true_iv))
        iv = np.maximum(np.tile(true_iv, 2) + noise, 0.01)
        if self.settings.stale:
            iv *= np.concatenate([self._staleness(size) for size in 2 * sizes])

        terms: dict[str, ArrayLike] = {"date": day, "expiry": expiry, "strike": strike, "spot": spot}
        rows = {name: np.resize(value, len(iv)) for name, value in terms.items()}
        eve = self.shocks.years_to_exercise(day, rows["expiry"])
        return rows | self._quotes(iv, spot, rows["strike"], np.tile(years, 2), np.tile(carry, 2), eve)

    def _true_iv(self, model: Heston, spot: float, strike: Floats, years: Floats, carry: Floats, gap: Floats) -> Floats:
        """The model's volatility at each strike, plus the day's planted gap in level and in slope."""
        terms = (spot, strike, np.maximum(years, 1e-3), self.settings.rate, carry, strike >= spot)
        fair = self.shocks.price(model, self.leverage, *terms)
        iv = implied_vol(np.where(fair > 1e-7 * spot, fair, np.nan), *terms)
        iv = np.nan_to_num(iv, nan=math.sqrt(model.v0) / 2)
        return iv + gap[0] + gap[1] * np.tanh(np.log(strike / spot) / math.sqrt(model.theta))

    def _staleness(self, size: int) -> Floats:
        """What one smile's volatilities are multiplied by: 1, but for a block of neighbouring strikes."""
        count = round(self.settings.stale * size)
        factors = np.ones(size)
        first = self.stale_rng.integers(size - count + 1)
        factors[first : first + count] = self.stale_rng.uniform(2, 5)
        return factors

    def _quotes(
        self, iv: Floats, spot: float, strike: Floats, years: Floats, carry: Floats, eve: Floats
    ) -> dict[str, np.ndarray]:
        """Bids and asks of American calls, then of puts. On the expiry day a quote is the intrinsic value.

        A call is worth at least one that expires in ``eve`` years, just before a dividend (Black's approximation).
        """
        call = np.repeat([True, False], len(iv) // 2)
        rate = np.full(len(iv), self.settings.rate)
        sign = np.where(call, 1.0, -1.0)
        terms = (iv, spot, strike, years, rate, carry)
        mid = chain_prices(*terms, sign, True)
        if eve.any():
            early = chain_prices(iv, spot, strike, eve, rate, np.full(len(iv), self.borrow), sign, True)
            mid = np.where(call, np.maximum(mid, early), mid)
        half = self.settings.spread * greeks(*terms, call).vega
        bid = np.floor((mid - half) * 100 + 1e-6) / 100
        ask = np.ceil((mid + half) * 100 - 1e-6) / 100
        return {"right": np.where(call, "C", "P"), "bid": np.maximum(bid, 0.0), "ask": np.maximum(ask, 0.01)}
