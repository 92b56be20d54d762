"""A fund beside its base, day by day: each quote's range, its hedge, and what is left of its gap after costs."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from letfarb.broker.costs import commission_on_contracts, commission_on_shares, half_spread_paid
from letfarb.errors import FitError
from letfarb.market.day import Day
from letfarb.market.history import History, recalled, shared_days
from letfarb.models.compiled import Bools, Floats
from letfarb.models.pricing.european import Greeks
from letfarb.settings import AccountSettings
from letfarb.strategies.arbitrage.offers.fitness import frozen, quoted_day
from letfarb.strategies.arbitrage.offers.hedges import LEAST_RATIO, Hedges, hedges
from letfarb.strategies.arbitrage.offers.ranges import MEMORY, Profile, Range, fair_range, profile
from letfarb.strategies.arbitrage.offers.valuation import Valuation, multipliers
from letfarb.strategies.findings import Skip

DEEP = 0.6  # beyond this delta, a gap is more likely a price from another moment than a view on volatility
SHORTEST = 7 / 365  # years: a nearer option would expire before its gap could close
_MANY_STALE = 0.05  # of an expiry's quotes


def in_a_stale_expiry(fund: Day) -> Bools:
    """Which rows are of an expiry with many stale quotes. Deep ones do not count, as a live market often has those."""
    _, expiry = np.unique(fund.expiry, return_inverse=True)
    judged = fund.two_sided & (abs(fund.pricer.greeks(fund.smile.iv).delta) <= DEEP)
    stale = np.bincount(expiry, fund.smile.stale & judged)
    return (stale > _MANY_STALE * np.bincount(expiry, judged))[expiry]


def best_rows(net: Floats, most: int) -> list[int]:
    """The rows that are offers, best first, and at most so many."""
    rows = np.flatnonzero(net > 0)
    return rows[np.argsort(-net[rows], kind="stable")[:most]].tolist()


def spread_paid(account: AccountSettings, day: Day, shift: Floats | float = 0.0) -> Floats:
    """How far from its mark each row fills, a share, with its bid and ask moved by ``shift`` dollars."""
    ask = day.column("ask")
    return half_spread_paid(account, day.mark + shift, np.where(ask > 0, ask + shift, ask))


def _one_way(account: AccountSettings, day: Day, shift: Floats | float = 0.0) -> Floats:
    """What it costs to trade one contract of each row."""
    return spread_paid(account, day, shift) * multipliers(day) + commission_on_contracts(account, 1)


def shared_iv(side: Floats, iv: Floats, smile_iv: Floats) -> Floats:
    """The volatility at which a quote counts: only as far as its neighbours share its gap, which its smile shows."""
    return side * np.maximum(side * iv, side * smile_iv)


def beyond_range(today: Valuation, ordinary: Range, side: Floats, iv: Floats, own: Greeks, hedged: Hedges) -> Floats:
    """Dollars a contract by which a `shared_iv` lies outside the range, on the side where one would buy (1) or sell.

    It is NaN if a quote with the greeks ``own`` would be no trade on volatility, or too small to hedge.
    """
    nearer_limit = np.where(side > 0, ordinary.low, ordinary.high)
    is_fit = (abs(own.delta) <= DEEP) & (hedged.ratio >= LEAST_RATIO)
    at_the_limit = today.price(np.where(is_fit, nearer_limit, np.nan))
    return side * (at_the_limit - today.price(iv)) * multipliers(today.fund)


@dataclass(frozen=True)
class Gaps:
    """One day's arrays over the fund's rows, which no setting of the account changes.

    Attributes
    ----------
    day
        The day's number.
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
        """Measure each quote against its range. The masks say which of each day's quotes are not frozen."""
        fund = today.fund
        hedged = hedges(today)
        side = np.where(fund.iv < ordinary.usual, 1.0, -1.0)
        beyond = beyond_range(today, ordinary, side, shared_iv(side, fund.iv, fund.smile.iv), today.greeks, hedged)

        is_sound = fund.usable & (fund.mark > 0) & fund_live & ~in_a_stale_expiry(fund)
        has_time = fund.years >= SHORTEST - 1e-9
        beyond = np.where(is_sound & base_live[hedged.row] & has_time, beyond, np.nan)
        return cls(fund.number, fund.iv, ordinary, hedged, side, beyond)


class Pair:
    """A fund and its base. ``known`` holds the gaps worked out so far, by day number. None rests on a later day."""

    def __init__(self, base: History, fund: History) -> None:
        fund.share_rate(base)
        self.base = base
        self.fund = fund
        self.days = shared_days(base, fund)
        self.known: dict[int, Gaps | Skip] = {}
        self._profiles: dict[int, Profile | None] = {}
        self._latest: Valuation | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": None}

    def valuation(self, number: int) -> Valuation:
        """Value the fund's options on the day with that number, or raise `FitError` if that cannot be done."""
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

    def _earlier_profiles(self, number: int) -> list[Profile]:
        """The profiles of the latest days before that one, less those that could not be valued."""
        return [one for one in map(self._profile, self._days_before(number)) if one is not None]

    def _days_before(self, number: int) -> list[int]:
        return self.days[self.days < number][-MEMORY:].tolist()

    def gaps(self, number: int) -> Gaps | Skip:
        """The gaps of the day with that number, or why it has none."""
        if number not in self.known:
            first = min(self._days_before(number), default=number)
            work = partial(self._measure, number)
            self.known[number] = recalled(("gaps", number), [self.base, self.fund], first, number, work)
        return self.known[number]

    def _measure(self, number: int) -> Gaps | Skip:
        earlier = self._earlier_profiles(number)
        try:
            today = self.valuation(number)
            ordinary = fair_range(today, earlier)
            return Gaps.of(today, ordinary, ~frozen(self.base, number), ~frozen(self.fund, number))
        except FitError as error:
            return Skip.of(number, error)

    def costs(self, number: int, hedged: Hedges, account: AccountSettings, shift: Floats | float = 0.0) -> Floats:
        """Dollars a contract to get into and out of each of a day's options, with its hedges.

        ``shift`` moves the fund's bids and asks by so many dollars.
        """
        base = self.base.on(number)
        fund = self.fund.on(number)
        on_the_option = _one_way(account, fund, shift)
        on_its_hedge = hedged.ratio * _one_way(account, base)[hedged.row]
        on_shares = commission_on_shares(account, hedged.shares) + abs(hedged.shares) * account.slippage * fund.spot
        return 2 * (on_the_option + on_its_hedge + on_shares)

    def net(self, gaps: Gaps, account: AccountSettings) -> Floats:
        """What is left of each gap beyond its range, after its `costs`."""
        return gaps.beyond - self.costs(gaps.day, gaps.hedges, account)
