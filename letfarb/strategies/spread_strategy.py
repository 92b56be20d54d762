"""The strategy that joins a recipe's parts: when, which legs, how many, and how they are managed."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.broker.journal import Trade
from letfarb.errors import DataWarning, InputError, Limit, check_count, check_number, suggest
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.selection import check_kind
from letfarb.market.level import RANK_DAYS
from letfarb.reasons.caveats import Concern
from letfarb.strategies.base import OptionStrategy, chain_feeds, manager_of
from letfarb.strategies.findings import Findings
from letfarb.strategies.parts.finder import LegFinder
from letfarb.strategies.parts.recipe_driver import RecipeDriver, symbols_traded
from letfarb.strategies.parts.recipe_findings import RecipeFindings
from letfarb.strategies.parts.when import CONDITIONS, When
from letfarb.strategies.sizers import after_splits
from letfarb.strategies.trades.budget import CAPS, Budget
from letfarb.strategies.trades.facts.leg_names import USUAL_NAMES
from letfarb.strategies.trades.hedging import has_a_bar, hedge_named
from letfarb.strategies.trades.management import DECLARED, Context, Management
from letfarb.strategies.trades.opening import note_any_resizing
from letfarb.strategies.trades.plan import Legs
from letfarb.strategies.trades.rules import LEVELS

# Whether each value of ``hedge`` asks for one. The words are those of the arbitrage's setting of the same name.
_HEDGES: dict[Any, bool] = {False: False, True: True, "none": False, "whole": True, "fractional": True}
_OTHER_PARAMS = ("expiries", "root", "symbols", "hedge", "hedge_band", "hedge_with", "roll", "exit", "rules")


class Traits(NamedTuple):
    """What is known of a recipe's position before its legs are found.

    Attributes
    ----------
    one_expiry
        Whether its options all share an expiry, so that holdings of two expiries are two trades.
    paired_rights
        "CP" if it takes both a call and a put at its delta, so that an expiry must reach that on both sides.
    covered, shares
        As for `OptionStrategy.open_spread`.
    shares_among_legs
        The shares that its legs themselves include, for each option.
    legs
        The names that its legs may get by their shape.
    """

    one_expiry: bool = False
    paired_rights: str = ""
    covered: bool = False
    shares: float = 0
    shares_among_legs: float = 0
    legs: tuple[str, ...] = USUAL_NAMES


class SpreadStrategy(OptionStrategy):
    """Opens spreads and manages them. A subclass gives its `legs`. By default one is open at a time.

    Parameters
    ----------
    every, weekdays, entries, max_open, min_iv_rank, max_iv_rank, iv_rank_days, trend, trend_days, enter, values
        As for `When`.
    days, expiries
        To expiry: the nearest from half to twice this, or within limits as `ChainFeed.select` takes them. With
        "monthly", among the standard monthly expiries.
    root
        The root to trade, such as "SPXW". By default, where several list an expiry, it is the symbol's own.
    symbols
        The underlyings to trade, each by itself, or "all". By default the first feed.
    contracts
        The spread's size, unless a sizer other than a fixed one is set.
    margin_share, risk_share, max_margin, target, stop, exit_days, exit_after, exit_delta
        As for `OptionStrategy.open_spread`. With no exit, it is held to expiry.
    hedge, hedge_band, hedge_with
        Likewise. The data of the symbol to hedge with is read from the same files, or from ``prices``.
    exit, rules
        Likewise: conditions on which to leave, and rules that adjust a trade.
    roll
        True to roll into new `legs` at ``exit_days`` or expiry, or the most times that a trade may.

    Attributes
    ----------
    follows_splits
        Whether a split multiplies ``contracts`` and divides the width of a `wing`, as it does in our own recipes.
    keep_shares
        As for `OptionStrategy.open_spread`.
    leg_names
        The ``names`` of `OptionStrategy.open_spread`: one for each of its `legs`.
    recipe_traits
        What else is known of the position before its legs are found.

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
        *((name, None) for name in (*LEVELS, *CONDITIONS, *CAPS, *_OTHER_PARAMS)),
    )
    keep_shares = False
    follows_splits = False
    leg_names: Sequence[str | None] | None = None
    recipe_traits = Traits()
    _letfarb_driver = RecipeDriver

    def legs(self) -> Legs:
        """Pairs of a contract and its signed quantity. With None for any contract, nothing is opened today.

        Return None to pass a day over. ``self.data`` is the underlying that the legs are wanted for.
        """
        raise NotImplementedError

    def option(self, right: str, like: Contract | None = None, **how: Any) -> Contract | None:
        """`ChainFeed.select` at ``days``, or with the expiry and root of the contract ``like``.

        An expiry whose strikes stop short of the ``delta`` is passed over, if another within the limits has it.
        """
        if like is not None:
            return self._leg_finder.in_expiry_of(like, right, **how)
        return self._leg_finder.first_option(right, self.recipe_traits.paired_rights, **how)

    def wing(self, short: Contract | None, width: Any = None) -> Contract | None:
        """An option farther out of the money than ``short``: by ``width`` dollars, or else at half its delta."""
        return None if short is None else self._leg_finder.wing(short, width)

    def check_leg_params(self) -> None:
        """On the first day, a subclass may raise `InputError` here for a parameter that only `legs` uses."""

    def size_keywords(self) -> dict[str, Any]:
        """The keywords of `open_spread` that size today's trade: a ``size``, if any, and the caps."""
        caps = self._cap_keywords
        if Budget(**caps).sets_the_size:
            return caps
        contracts = self._contracts_at_first()
        if contracts is not None and self.follows_splits:
            contracts = after_splits(contracts, self.data, self._leg_finder.first_day)
        return caps | {"size": contracts}

    def prenext(self) -> None:
        """Trade the underlyings that have bars, since one does not wait for another's data to begin."""
        if self.p.symbols is not None and self._minperiod == 1 and account_of(self.broker).may_trade:
            self.next()

    def next(self) -> None:
        """Settle what expires today, and then open a trade in each underlying whose conditions allow one."""
        manager = manager_of(self)
        manager.settle_expiries()
        today = account_of(self.broker).books.today
        when = self._when
        has_several = self.p.symbols is not None
        for feed in self._traded_feeds:
            if has_several and not has_a_bar(feed, today):
                continue
            open_trades = [managed for managed in manager.open if not has_several or managed.feed is feed]
            # Holdings that were taken over may have today's trade among them already.
            trades = (managed.trade for managed in open_trades)
            has_opened = any(trade.opened == today and trade.fills[0].reason == "held" for trade in trades)
            if when.allows(feed, len(open_trades)) and not has_opened:
                with self._on(feed):
                    self._open_one()

    @functools.cached_property
    def findings(self) -> Findings:
        """What the run adds to its report."""
        when = vars(self).get("_when")  # a subclass whose ``next`` is its own never asks for it
        sleeve = account_of(self.broker).books.sleeve_of(self)
        return RecipeFindings(type(self).__name__, self.p._getkwargs(), when, self.broker.journal, sleeve)

    def _open_one(self) -> None:
        size = self.size_keywords()
        spread = self.open_spread(self.legs(), **size, **self._management_keywords(self.data))
        if spread is None:
            return
        managed = manager_of(self).open[-1]
        # The caps bind its rolls even if they did not size this opening, as when a wheel's calls roll into puts.
        caps = self._cap_keywords | {name: size[name] for name in CAPS if name in size}
        managed.management = replace(managed.management, budget=Budget(**caps))
        if self.follows_splits and size.get("size"):
            self._note_any_resizing(managed.trade, size["size"])

    def _note_any_resizing(self, trade: Trade, size: int) -> None:
        """Note a new trade, if its size stands for ``contracts`` and a split has left no exact match."""
        contracts = self._contracts_at_first()
        first_day = self._leg_finder.first_day
        if contracts and size == after_splits(contracts, self.data, first_day):
            note_any_resizing(account_of(self.broker).books, trade, contracts, first_day)

    @functools.cached_property
    def _leg_finder(self) -> LegFinder:
        return LegFinder(self)

    @functools.cached_property
    def _when(self) -> When:
        """The entry conditions."""
        when = When(**{name: getattr(self.p, name) for name in CONDITIONS})
        check_params(self)  # now, since a condition may put the first trade off for good
        self._check_declared(when)
        when.first_day = self._leg_finder.first_day
        account_of(self.broker).books.journal.itemises |= when.most_open > 1
        return when

    def _check_declared(self, when: When) -> None:
        """Read every condition, note the rules for the report, and warn of values that nothing names."""
        management = management_of(self, self.data)
        manager_of(self).note_in_force(management)
        when.conditions_on(self.data)
        named = account_of(self.broker).books.journal.plan.named
        unused = [name for name in self.p.values or () if name not in named]
        if unused:
            warnings.warn(str(Concern.VALUES_UNUSED.of(names=unused)), DataWarning, 2)

    def _letfarb_context(self) -> Context:
        return Context(
            cursor_of(self.data).history.series,
            legs=self._usual_leg_names(),
            among={"expiries": self.p.expiries, "root": self.p.root},
            rank_days=int(self.p.iv_rank_days or RANK_DAYS),
            widths_of=self._leg_finder.first_day if self.follows_splits and self.p.rules else None,
            feeds=chain_feeds(self),
        )

    def _usual_leg_names(self) -> list[str]:
        """The names that its legs may get by their shape. A recipe with a ``right`` has none of the other right."""
        other = {"C": "put", "P": "call"}.get(str(getattr(self.p, "right", ""))[:1].upper(), " ")
        return [name for name in self.recipe_traits.legs if not name.startswith(other)]

    @property
    def _cap_keywords(self) -> dict[str, Any]:
        return {name: getattr(self.p, name) for name in CAPS}

    def _contracts_at_first(self) -> Any:
        """The size of a trade before any split, or None if the strategy's sizer is to give it."""
        sizer = self.getsizer()
        if type(sizer) is not bt.sizers.FixedSize:
            return None
        if not isinstance(self.p.contracts, Real):  # `open_spread` says what is wrong with it
            return self.p.contracts
        return self.p.contracts * sizer.getsizing(self.data, True)

    @contextlib.contextmanager
    def _on(self, feed: ChainFeed) -> Iterator[None]:
        """Make that feed ``self.data`` for a while, so that `legs` need not know of the others."""
        first = self.data
        self.data = feed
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
        feeds = chain_feeds(self)
        symbols = symbols_traded(self.p.symbols, [cursor_of(feed).history for feed in feeds.values()])
        for symbol in symbols:
            if symbol not in feeds:
                raise InputError(f"'symbols' names {symbol}, which has no feed. {suggest(symbol, feeds)}")
        return [feeds[symbol] for symbol in symbols]

    def _management_keywords(self, feed: ChainFeed) -> dict[str, Any]:
        """The keywords of `open_spread` that say how a trade in that underlying is managed."""
        levels = {name: getattr(self.p, name) for name in (*LEVELS, *DECLARED)}
        return levels | {"names": self.leg_names} | self._roll_keywords(feed) | self._share_keywords()

    def _roll_keywords(self, feed: ChainFeed) -> dict[str, Any]:
        roll = self.p.roll
        if not isinstance(roll, bool):
            check_number("roll", roll, "true, or the most times that a trade may roll", low=0, whole=True)
        if not roll:
            return {}
        return {"roll": functools.partial(self._legs_on, feed), "max_rolls": None if roll is True else roll}

    def _share_keywords(self) -> dict[str, Any]:
        """A hedge takes the place of any shares that the recipe would hold."""
        hedge = self.p.hedge
        if hedge is None:
            hedge = hedge_named(self.p.hedge_with) is not None
        if not (isinstance(hedge, str | int) and hedge in _HEDGES):
            raise InputError(f"'hedge' cannot be {hedge!r}: expected true or false. See also 'hedge_band'.")
        hedging = {"hedge": _HEDGES[hedge], "hedge_band": self.p.hedge_band, "hedge_with": self.p.hedge_with}
        if _HEDGES[hedge]:
            return hedging
        traits = self.recipe_traits
        return hedging | {"keep_shares": self.keep_shares, "covered": traits.covered, "shares": traits.shares}


def finder_of(strategy: SpreadStrategy) -> LegFinder:
    """What finds the strategy's legs."""
    return strategy._leg_finder


def check_params(strategy: SpreadStrategy) -> None:
    """Raise `InputError` for any parameter, other than the entry conditions, that is out of its range."""
    strategy.check_leg_params()
    check_kind(strategy.p.expiries)
    if isinstance(strategy.p.contracts, int | float):  # `open_spread` says what is wrong with anything else
        check_count("'contracts' is too large", strategy.p.contracts, Limit.CONTRACTS)
    if management_of(strategy, strategy.data).budget.sets_the_size and strategy.p.contracts != 1:
        raise InputError("Give the size as 'contracts', or as 'margin_share' or 'risk_share', but not as both.")


def traded_feeds(strategy: SpreadStrategy) -> list[ChainFeed]:
    """The underlyings in which the strategy opens trades."""
    return strategy._traded_feeds


def management_of(strategy: SpreadStrategy, feed: ChainFeed) -> Management:
    """How the strategy's parameters have a trade in that underlying managed."""
    return Management.of(strategy._letfarb_context(), **strategy._management_keywords(feed), **strategy._cap_keywords)
