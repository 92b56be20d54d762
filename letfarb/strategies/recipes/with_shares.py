"""The recipes that hold shares, which stay from one trade to the next."""

from typing import Any

from letfarb.broker.lots import DUST
from letfarb.strategies.recipes.base import Recipe
from letfarb.strategies.spread_strategy import Traits
from letfarb.strategies.trades.plan import Legs

_ROUND_LOT = 100  # the shares that one standard contract delivers


class CoveredCall(Recipe):
    """Holds the shares and sells a call of ``delta`` on them. Shares that are called away are bought back.

    Parameters
    ----------
    delta
        Of the call, by default 0.3.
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
    recipe_traits = Traits(one_expiry=True, covered=True)

    def legs(self) -> Legs:
        return [(self.option("C", delta=self.p.delta), -1)]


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
    recipe_traits = Traits(one_expiry=True, shares=_ROUND_LOT)

    def legs(self) -> Legs:
        return [(self.option("P", delta=self.p.delta), 1)]


class Collar(Recipe):
    """Holds the shares, sells a call of ``delta`` and buys a lower put of ``put_delta``, by default the same.

    Parameters
    ----------
    delta, put_delta
        Of the call, by default 0.25, and of the put.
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
    recipe_traits = Traits(one_expiry=True, covered=True, paired_rights="CP")

    def legs(self) -> Legs:
        call = self.option("C", delta=self.p.delta)
        put = self.option("P", call, delta=self.p.put_delta or self.p.delta)
        if put is not None and call is not None and put.strike >= call.strike:
            put = None  # that would be no collar
        return [(call, -1), (put, 1)]


class Wheel(Recipe):
    """Sells puts of ``delta`` until assigned, then calls until the shares are called away.

    Parameters
    ----------
    delta
        Of the option, by default 0.3.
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
        return [(self.option("C" if self._round_lots else "P", delta=self.p.delta), -1)]
