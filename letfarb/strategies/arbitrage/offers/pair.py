"""A fund beside its base, day by day: each quote's range, its hedge, and what is left of its gap after costs."""

from dataclasses import dataclass

import numpy as np

from letfarb.broker.costs import half_spread_paid
from letfarb.errors import FitError
from letfarb.market.day import Day
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Bools, Floats
from letfarb.settings import AccountSettings
from letfarb.strategies.arbitrage.offers.fitness import frozen, quoted_day
from letfarb.strategies.arbitrage.offers.hedges import LEAST_RATIO, Hedges, hedges
from letfarb.strategies.arbitrage.offers.ranges import MEMORY, Profile, Range, fair_range, profile
from letfarb.strategies.arbitrage.offers.valuation import Valuation, multipliers
from letfarb.strategies.findings import Skip

DEEP = 0.6  # beyond this delta, a gap is more likely a price from another moment than a view on volatility
SHORTEST = 7 / 365  # years: a nearer option would expire before its gap could close
_MANY_STALE = 0.05


def in_a_stale_expiry(fund: Day) -> Bools:
    """By its quotes that are not deep in the money. Deep ones are often stale beside a live market."""
    _, expiry = np.unique(fund.expiry, return_inverse=True)
    judged = fund.two_sided & (abs(fund.pricer.greeks(fund.smile.iv).delta) <= DEEP)
    stale = np.bincount(expiry, fund.smile.stale & judged)
    return (stale > _MANY_STALE * np.bincount(expiry, judged))[expiry]


def best_rows(net: Floats, most: int) -> list[int]:
    """The offers, best first."""
    rows = np.flatnonzero(net > 0)
    return rows[np.argsort(-net[rows], kind="stable")[:most]].tolist()


def _one_way(account: AccountSettings, day: Day) -> Floats:
    """What it costs to trade one contract of each row."""
    spread = half_spread_paid(account, day.mark, day.column("ask")) * multipliers(day)
    return spread + max(account.commission, account.min_commission)


@dataclass(frozen=True)
class Gaps:
    """One day's arrays over the fund's rows, which no setting of the account changes.

    Attributes
    ----------
    side
        1 if the quote is cheap beside its usual volatility, else -1.
    beyond
        Dollars a contract by which it lies outside its range, negative within. NaN if it could be no offer.
    """

    day: int
    iv: Floats
    range: Range
    hedges: Hedges
    side: Floats
    beyond: Floats

    @classmethod
    def of(cls, today: Valuation, ordinary: Range, base_live: Bools, fund_live: Bools) -> "Gaps":
        """A quote counts only as far as its neighbours share its gap, which the fund's own smile shows."""
        fund, hedged = today.fund, hedges(today)
        side = np.where(fund.iv < ordinary.usual, 1.0, -1.0)
        shared = side * np.maximum(side * fund.iv, side * fund.smile.iv)
        edge = np.where(side > 0, ordinary.low, ordinary.high)
        beyond = side * (today.price(edge) - today.price(shared)) * multipliers(fund)
        fit = fund.usable & (fund.mark > 0) & (hedged.ratio >= LEAST_RATIO) & (fund.years >= SHORTEST - 1e-9)
        fit &= (abs(fund.greeks().delta) <= DEEP) & ~in_a_stale_expiry(fund) & fund_live & base_live[hedged.row]
        return cls(fund.number, fund.iv, ordinary, hedged, side, np.where(fit, beyond, np.nan))


class Pair:
    """``known`` holds the gaps worked out so far, by day number. None rests on a later day."""

    def __init__(self, base: History, fund: History) -> None:
        fund.share_rate(base)
        self.base, self.fund, self.days = base, fund, shared_days(base, fund)
        self.known: dict[int, Gaps | Skip] = {}
        self._profiles: dict[int, Profile | None] = {}
        self._latest: Valuation | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": None}

    def valuation(self, number: int) -> Valuation:
        """Raises `FitError` for a day that cannot be valued."""
        if self._latest is None or self._latest.fund.number != number:
            self._latest = Valuation(quoted_day(self.base, number), quoted_day(self.fund, number))
        return self._latest

    def _profile(self, number: int) -> Profile | None:
        if number not in self._profiles:
            try:
                self._profiles[number] = profile(self.valuation(number))
            except FitError:
                self._profiles[number] = None
        return self._profiles[number]

    def gaps(self, number: int) -> Gaps | Skip:
        if number not in self.known:
            earlier = list(filter(None, map(self._profile, self.days[self.days < number][-MEMORY:].tolist())))
            try:
                today = self.valuation(number)
                live = (~frozen(history, number) for history in (self.base, self.fund))
                self.known[number] = Gaps.of(today, fair_range(today, earlier), *live)
            except FitError as error:
                self.known[number] = Skip(number, str(error))
        return self.known[number]

    def net(self, gaps: Gaps, account: AccountSettings) -> Floats:
        """What is left of each gap beyond its range, after getting into and out of the option and its hedges."""
        base, fund, hedged = self.base.on(gaps.day), self.fund.on(gaps.day), gaps.hedges
        fees = np.maximum(abs(hedged.shares) * account.share_commission, account.min_commission)
        shares = fees + abs(hedged.shares) * account.slippage * fund.spot
        return gaps.beyond - 2 * (_one_way(account, fund) + hedged.ratio * _one_way(account, base)[hedged.row] + shares)
