"""The recipes that hold shares, which stay from one trade to the next."""

import functools
import math
from dataclasses import replace
from typing import Any

from letfarb.broker.broker import account_of
from letfarb.broker.lots import DUST
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.market.level import RANK_DAYS
from letfarb.reasons.obstacles import Why
from letfarb.strategies.base import manager_of
from letfarb.strategies.conditions.asking import note_in_force
from letfarb.strategies.conditions.expression import Expression, read_number
from letfarb.strategies.conditions.facts import Facts
from letfarb.strategies.conditions.vocabulary import Vocabulary
from letfarb.strategies.recipes.base import Recipe
from letfarb.strategies.spread_strategy import Traits
from letfarb.strategies.trades.facts.trade_facts import basis_of
from letfarb.strategies.trades.management import Context
from letfarb.strategies.trades.plan import Legs

_ROUND_LOT = 100  # the shares that one standard contract delivers


class _SellsCalls(Recipe):
    """A recipe that sells calls on its shares, and may keep their strike at or above ``min_strike``."""

    params: Any = (("min_strike", None),)

    @functools.cached_property
    def _least_call_strike(self) -> Expression | None:
        if self.p.min_strike is None:
            return None
        vocabulary = Vocabulary.of(self.p.values, cursor_of(self.data).history.series)
        floor = read_number("min_strike", self.p.min_strike, replace(vocabulary, has_shares=True))
        note_in_force(account_of(self.broker).books.journal.plan, [floor])
        return floor

    def _letfarb_context(self) -> Context:
        context = super()._letfarb_context()
        return replace(context, among={**context.among, "min_strike": self.p.min_strike})

    def check_leg_params(self) -> None:
        """Raise `InputError` for a parameter of the legs that is out of its range."""
        super().check_leg_params()
        _ = self._least_call_strike

    def _call_to_sell(self) -> Contract | None:
        """The call of ``delta``, or if that is below the floor, the nearest to it that is not."""
        if self._least_call_strike is None:
            return self.option("C", delta=self.p.delta)
        least = self._least_call_strike.value(_ShareFacts(self))
        if math.isnan(least):
            manager_of(self).explain_missing_leg(
                Why.LIMIT_LACKS_A_VALUE.of(limit=f"min_strike ({self._least_call_strike})")
            )
            return None
        return self.option("C", delta=self.p.delta, min_strike=least)


class _ShareFacts(Facts):
    """The market, and what a recipe's shares cost. Any that it has yet to buy cost today's price."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(cursor_of(recipe.data), int(recipe.p.iv_rank_days or RANK_DAYS))
        self._basis = basis_of(account_of(recipe.broker).books, recipe, recipe.data)

    def of_the_trade(self, name: str) -> float:
        return self.cursor.day.spot if math.isnan(self._basis) else self._basis


class CoveredCall(_SellsCalls):
    """Holds the shares and sells a call of ``delta`` on them. Shares that are called away are bought back.

    Parameters
    ----------
    delta
        Of the call, by default 0.3.
    min_strike
        The least strike of a call: a number, or "basis" for what the shares cost.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.CoveredCall}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', -1.0), ('', 100.0)]
    """

    params = (("delta", 0.3),)
    keep_shares = True
    recipe_traits = Traits(one_expiry=True, covered=True, legs=("call",))

    def legs(self) -> Legs:
        return [(self._call_to_sell(), -1)]


class ProtectivePut(Recipe):
    """Holds the shares and buys a put of ``delta`` on them. Shares that it delivers are bought back.

    Parameters
    ----------
    delta
        Of the put, by default 0.25.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.ProtectivePut}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('P', 1.0), ('', 100.0)]
    """

    params = (("delta", 0.25),)
    keep_shares = True
    recipe_traits = Traits(one_expiry=True, shares=_ROUND_LOT, legs=("put",))

    def legs(self) -> Legs:
        return [(self.option("P", delta=self.p.delta), 1)]


class Collar(_SellsCalls):
    """Holds the shares, sells a call of ``delta`` and buys a lower put of ``put_delta``, by default the same.

    Parameters
    ----------
    delta, put_delta
        Of the call, by default 0.25, and of the put.
    min_strike
        The least strike of a call: a number, or "basis" for what the shares cost.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Collar}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', -1.0), ('P', 1.0), ('', 100.0)]
    """

    params = (("delta", 0.25), ("put_delta", None))
    keep_shares = True
    recipe_traits = Traits(one_expiry=True, covered=True, paired_rights="CP", legs=("put", "call"))

    def legs(self) -> Legs:
        call = self._call_to_sell()
        put = self.option("P", call, delta=self.p.put_delta or self.p.delta)
        if put is not None and call is not None and put.strike >= call.strike:
            put = None  # that would be no collar
        return [(call, -1), (put, 1)]


class Wheel(_SellsCalls):
    """Sells puts of ``delta`` until assigned, then calls until the shares are called away.

    Parameters
    ----------
    delta
        Of the option, by default 0.3.
    min_strike
        The least strike of a call: a number, or "basis" for what the shares cost.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Wheel}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('P', -1.0)]
    """

    params = (("delta", 0.3),)
    keep_shares = True
    recipe_traits = Traits(one_expiry=True, legs=("put", "call"))

    @property
    def _round_lots(self) -> int:
        """The calls that it could sell on those of its shares that no open trade holds."""
        in_trades = sum(spread.legs.get(self.data, 0) for spread in self.spreads)
        idle = self.getposition(self.data).size - in_trades
        return int(max(idle, 0) + DUST) // _ROUND_LOT

    def size_keywords(self) -> dict[str, Any]:
        """Its calls cover the shares that it has, however many. Its puts are sized as any recipe's."""
        return {"size": self._round_lots} if self._round_lots else super().size_keywords()

    def legs(self) -> Legs:
        return [(self._call_to_sell() if self._round_lots else self.option("P", delta=self.p.delta), -1)]
