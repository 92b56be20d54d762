"""The strategy that joins a study's parts: when, which legs, how many, and how managed."""

import contextlib
import datetime as dt
import functools
from collections.abc import Iterator
from numbers import Real
from typing import Any

import backtrader as bt
import numpy as np

from letfarb.broker.broker import account_of
from letfarb.errors import InputError, check_number, suggest
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.selection import FAR_DELTA, Wish, check_kind, expiries_of
from letfarb.market.dates import to_day
from letfarb.strategies.base import OptionStrategy
from letfarb.strategies.findings import Findings
from letfarb.strategies.parts.driver import StudyDriver, symbols_named
from letfarb.strategies.parts.findings import StudyFindings
from letfarb.strategies.parts.when import CONDITIONS, When
from letfarb.strategies.sizers import after_splits, split_since
from letfarb.strategies.trades.budget import SHARES, Budget
from letfarb.strategies.trades.exits import RULES, Exits, Legs

_FAR_WING = 0.25  # of the width asked
_HEDGES: dict[Any, bool] = {None: False, False: False, True: True, "none": False, "whole": True, "fractional": True}


class SpreadStrategy(OptionStrategy):
    """Opens spreads and manages them. A subclass gives its `legs`. By default one is open at a time.

    Parameters
    ----------
    every, weekdays, entries, max_open, min_iv_rank, max_iv_rank, iv_rank_days, trend, trend_days
        As for `When`.
    days, expiries
        To expiry: the nearest from half to twice this, or within limits as `ChainFeed.select` takes them. With
        "monthly", among the standard monthly expiries.
    symbols
        The underlyings to trade, each by itself, or "all". By default the first feed.
    contracts
        The spread's size, unless a sizer other than a fixed one is set.
    margin_share, risk_share, max_margin, target, stop, exit_days, exit_after, exit_delta, hedge, hedge_band
        As for `OptionStrategy.open_spread`. With no exit, it is held to expiry.
    roll
        True to roll into new `legs` at ``exit_days`` or expiry, or the most times that a trade may.

    Attributes
    ----------
    follows_splits
        Whether a split multiplies ``contracts`` and divides the width of a `wing`, as it does in our own recipes.

    Examples
    --------
    >>> import letfarb
    >>> class RiskReversal(letfarb.strategies.SpreadStrategy):
    ...     def legs(self):
    ...         put = self.option("P", delta=0.25)
    ...         return [(put, -1), (self.option("C", put, delta=0.25), 1)]
    >>> chain = letfarb.simulate(days=10)
    >>> len(letfarb.backtest(chain, base="SIMULATED", strategy=RiskReversal, params={"every": 5}).trades)
    2
    """

    params: Any = (
        ("days", 45),
        ("contracts", 1),
        *((name, None) for name in (*RULES, *CONDITIONS, *SHARES, "expiries", "symbols", "hedge", "roll")),
    )
    keep_shares = follows_splits = False
    _letfarb_driver = StudyDriver
    _buys_cover = False
    _shares_held = 0  # for each of its size
    _paired_rights = ""  # those that it takes at its delta from one expiry, if both

    def legs(self) -> Legs:
        """Pairs of a contract and its signed quantity. With None for any contract, nothing is opened today.

        ``self.data`` is the underlying that they are wanted for.
        """
        raise NotImplementedError

    def option(self, right: str, like: Contract | None = None, **how: Any) -> Contract | None:
        """`ChainFeed.select` at ``days``, or in the expiry of the contract ``like``.

        An expiry whose strikes stop short of the ``delta`` is passed over, if another within the limits has it.
        """
        if like is not None:
            return self.data.select(right, expiry=like.expiry, **how)
        days, delta = self._day_limits(), how.get("delta")
        nearest = self.data.select(right, days=days, **{"expiries": self.p.expiries} | how)
        if nearest is None and days is not None:
            self._note_if_no_expiry(days)
        if nearest is None or days is None or not isinstance(delta, Real):
            return nearest
        reaches = functools.partial(self._expiry_reaches, self._paired_rights or nearest.right, abs(float(delta)))
        if reaches(nearest.expiry):
            return nearest
        expiries = self.data.expiries
        left = [(expiry - nearest.expiry).days + nearest.days for expiry in expiries]
        expiry = next(filter(reaches, (expiries[n] for n in Wish.of("days", days).ranked(left))), nearest.expiry)
        return nearest if expiry == nearest.expiry else self.data.select(right, expiry=expiry, **how)

    def _note_if_no_expiry(self, days: tuple[float, float, float]) -> None:
        (low, _, high), day = days, cursor_of(self.data).day
        if not (low <= (left := day.expiry - day.number))[left <= high].any():
            self._spread_book.lacking = day.number, f"no expiry was from {low:g} to {high:g} days away"

    def _expiry_reaches(self, rights: str, delta: float, expiry: dt.date) -> bool:
        """A newly listed expiry may have no strike so far out of the money."""
        day, number = cursor_of(self.data).day, to_day(expiry)
        listed = [one for one in expiries_of(day, self.p.expiries) if one.day == number and one.left > 0]
        sides = (day.offered_deltas(one, right == "C") for one in listed for right in rights)
        return bool(listed) and all(np.count_nonzero(deltas <= delta + FAR_DELTA) for deltas in sides)

    def _day_limits(self) -> Any:
        """Limits that leave out the expiries already within ``exit_days``, and today's unless 0 is asked for."""
        days, last = self.p.days, self.p.exit_days
        if days is None:
            return None
        _, low, best, high = Wish.of("days", days)
        single = high == float("inf") and low < 0
        low, high = (max(best // 2, min(best, 1)), 2 * best) if single else (low, high)
        if not isinstance(last, Real) or low > last:
            return low, best, high
        low = int(float(last)) + 1
        if low > (best if single else high):
            raise InputError(f"'exit_days' is {last}, so 'days' must be more than that, not {days}.")
        return low, best if best >= low else (low + high) / 2, high

    def wing(self, short: Contract | None, width: Any = None) -> Contract | None:
        """Farther out of the money than ``short``: by ``width`` dollars, or else at half its delta."""
        if short is None:
            return None
        if width == 0:
            raise InputError("'width' cannot be 0: expected the dollars between the strikes, such as 5.")
        if width is not None:
            wing = self.data.select(short.right, leg=short, width=self._todays_width(width))
        else:
            wing = self.option(short.right, short, delta=(0, short.delta / 2, short.delta * 0.99))
        self._hold_against(wing, short, width)
        return wing

    def _hold_against(self, wing: Contract | None, short: Contract, width: Any) -> None:
        """Have the report say if a wing is far from where it was asked for, since that changes the risk."""
        if wing is None:
            return
        if width is None:
            catalogue_of(self.data).complain(wing, Wish.of("delta", short.delta / 2).complaint(abs(wing.delta)))
        elif isinstance(width, Real):
            asked, found = abs(self._todays_width(width)), abs(wing.strike - short.strike)
            if abs(found / asked - 1) > _FAR_WING:
                catalogue_of(self.data).complain(wing, [f"width {found:g} where {asked:g} was asked"])

    def _todays_width(self, width: Any) -> Any:
        ratio = split_since(self.data, self._recipe_began) if self.follows_splits else 1
        return width if ratio == 1 else (np.array(width) / ratio).tolist()

    @functools.cached_property
    def _when(self) -> When:
        """The other parameters are checked too, since a filter may put the first trade off for good."""
        when, account = When(**{name: getattr(self.p, name) for name in CONDITIONS}), account_of(self.broker)
        Exits(**self._management(self.data))
        if Budget(**self._shares_of_equity).decides and self.p.contracts != 1:
            raise InputError("Give the size as 'contracts', or as 'margin_share' or 'risk_share', but not as both.")
        check_kind(self.p.expiries)
        self._check_legs()
        when.first_day = self._recipe_began
        account.books.journal.itemises |= when.most_open > 1
        return when

    @property
    def _shape(self) -> tuple[bool, float]:
        """Whether its legs are known to share one expiry, and the shares among them for each option."""
        return False, 0

    def _check_legs(self) -> None:
        """Raise `InputError` for a parameter that only `legs` uses."""

    @property
    def _shares_of_equity(self) -> dict[str, Any]:
        return {name: getattr(self.p, name) for name in SHARES}

    @functools.cached_property
    def _recipe_began(self) -> int:
        return account_of(self.broker).counts_from or account_of(self.broker).books.today

    @functools.cached_property
    def findings(self) -> Findings:
        return StudyFindings(type(self).__name__, self.p._getkwargs(), vars(self).get("_when"), self.broker.journal)

    def _spread_size(self) -> int | None:
        sizer = self.getsizer()
        if type(sizer) is not bt.sizers.FixedSize:
            return None
        contracts = self.p.contracts
        if isinstance(contracts, Real):
            contracts *= sizer.getsizing(self.data, True)
        return after_splits(contracts, self.data, self._recipe_began) if self.follows_splits else contracts

    @contextlib.contextmanager
    def _on(self, feed: ChainFeed) -> Iterator[None]:
        first, self.data = self.data, feed
        try:
            yield
        finally:
            self.data = first

    def _legs_on(self, feed: ChainFeed) -> Legs:
        with self._on(feed):
            return self.legs()

    @functools.cached_property
    def _traded_feeds(self) -> list[ChainFeed]:
        if self.p.symbols is None:
            return [self.data]
        feeds = {feed.symbol: feed for feed in self.datas if isinstance(feed, ChainFeed)}
        if lacking := [symbol for symbol in symbols_named(self.p.symbols) if symbol not in feeds]:
            raise InputError(f"'symbols' names {lacking[0]}, which has no feed. {suggest(lacking[0], feeds)}")
        return [feeds[symbol] for symbol in symbols_named(self.p.symbols) or feeds]

    def _management(self, feed: ChainFeed) -> dict[str, Any]:
        """As `open_spread` takes it. A hedge takes the place of any shares that it would keep."""
        roll, hedge = self.p.roll, _HEDGES.get(self.p.hedge) if isinstance(self.p.hedge, str | int | None) else None
        if hedge is None:
            raise InputError(f"'hedge' cannot be {self.p.hedge!r}: expected true or false. See also 'hedge_band'.")
        if not isinstance(roll, bool):
            check_number("roll", roll, "true, or the most times that a trade may roll", low=0, whole=True)
        rolls = {"roll": functools.partial(self._legs_on, feed), "max_rolls": None if roll is True else roll}
        shares = {"keep_shares": self.keep_shares, "covered": self._buys_cover, "shares": self._shares_held}
        rules = {name: getattr(self.p, name) for name in RULES}
        return rules | (rolls if roll else {}) | ({"hedge": True} if hedge else shares)

    def prenext(self) -> None:
        """One underlying does not wait for another's data to begin."""
        if self.p.symbols is not None and self._minperiod == 1 and account_of(self.broker).may_trade:
            self.next()

    def next(self) -> None:
        self._spread_book.settle_expiries()
        when, today, several = self._when, account_of(self.broker).books.today, self.p.symbols is not None
        for feed in self._traded_feeds:
            if several and not (len(feed) and cursor_of(feed).day.number == today):
                continue
            if when.allows(feed, sum(not several or spread._feed is feed for spread in self.spreads)):
                with self._on(feed):
                    self._open_one()

    def _open_one(self) -> None:
        shares = self._shares_of_equity
        size = None if Budget(**shares).decides else self._spread_size()
        self.open_spread(self.legs(), size=size, **shares, **self._management(self.data))
