"""The usual option strategies. Each only names its legs, so copy the nearest and change it."""

from typing import Any

from letfarb.errors import check_number
from letfarb.strategies.any_legs import AnyLegs
from letfarb.strategies.recipe import Recipe
from letfarb.strategies.trades.exits import Legs


class ShortPut(Recipe):
    """Sells a put of ``delta``.

    Parameters
    ----------
    delta
        Of the option, by default 0.3.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.ShortPut}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('P', -1.0)]
    """

    params = (("delta", 0.3),)

    def legs(self) -> Legs:
        return [(self.option("P", delta=self.p.delta), -1)]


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
    keep_shares = _buys_cover = True

    def legs(self) -> Legs:
        return [(self.option("C", delta=self.p.delta), -1)]


class Vertical(Recipe):
    """Sells an option of ``delta`` and buys its wing. A ``side`` of 1 does the reverse, for a debit.

    Parameters
    ----------
    delta
        Of the nearer option, by default 0.3.
    right
        "C" or "P", by default "P".
    width
        The dollars between the strikes. By default the wing is at half the delta.
    side
        -1 to sell and 1 to buy. By default -1.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Vertical, "params": {"width": 10}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('P', -1.0), ('P', 1.0)]
    """

    params = (("delta", 0.3), ("right", "P"), ("width", None), ("side", -1))

    def legs(self) -> Legs:
        near = self.option(self.p.right, delta=self.p.delta)
        return [(near, self.p.side), (self.wing(near, self.p.width), -self.p.side)]


class Straddle(Recipe):
    """Sells a call and a put at the money. A ``side`` of 1 buys them.

    Parameters
    ----------
    side
        -1 to sell and 1 to buy. By default -1.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Straddle, "params": {"side": 1}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', 1.0), ('P', 1.0)]
    """

    params = (("side", -1),)

    def legs(self) -> Legs:
        call, put = self._at_the_money()
        return [(call, self.p.side), (put, self.p.side)]


class Strangle(Recipe):
    """Sells a call and a put of ``delta``. A ``side`` of 1 buys them.

    Parameters
    ----------
    delta
        Of the two options, by default 0.16.
    side
        -1 to sell and 1 to buy. By default -1.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Strangle}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('P', -1.0), ('C', -1.0)]
    """

    params = (("delta", 0.16), ("side", -1))
    _paired_rights = "CP"

    def legs(self) -> Legs:
        put = self.option("P", delta=self.p.delta)
        return [(put, self.p.side), (self.option("C", put, delta=self.p.delta), self.p.side)]


class IronCondor(Recipe):
    """Sells a call and a put of ``delta``, and buys their wings.

    Parameters
    ----------
    delta
        Of the short options, by default 0.16.
    width
        The dollars between the strikes. By default the wing is at half the delta.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.IronCondor, "params": {"width": 10}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('P', -1.0), ('C', -1.0), ('P', 1.0), ('C', 1.0)]
    """

    params = (("delta", 0.16), ("width", None))
    _paired_rights = "CP"

    def legs(self) -> Legs:
        put = self.option("P", delta=self.p.delta)
        call = self.option("C", put, delta=self.p.delta)
        return [(put, -1), (call, -1), (self.wing(put, self.p.width), 1), (self.wing(call, self.p.width), 1)]


class Calendar(Recipe):
    """Sells an option at the money, and buys that strike ``gap`` days later.

    Parameters
    ----------
    gap
        The days between the expiries, by default 30. ``days`` is then 30 too, and ``exit_days`` 1.
    right
        "C" or "P", by default "C".
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Calendar, "params": {"days": 45}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', -1.0), ('C', 1.0)]
    """

    params = (("days", 30), ("gap", 30), ("right", "C"), ("exit_days", 1))

    def legs(self) -> Legs:
        if (near := self.option(self.p.right)) is None:
            return None
        return [(near, -1), (self._later(near, strike=(near.strike, near.strike)), 1)]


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
    def _free_shares(self) -> float:
        """Those that no open trade holds, as when its calls overlap."""
        return self.getposition(self.data).size - sum(spread.legs.get(self.data, 0) for spread in self.spreads)

    @property
    def _round_lots(self) -> int:
        return int(max(self._free_shares, 0) + 1e-9) // 100

    def _spread_size(self) -> int | None:
        return self._round_lots or super()._spread_size()

    @property
    def _shares_of_equity(self) -> dict[str, Any]:
        """Its calls cover the shares that it has, however many."""
        return {} if len(self.data) and self._round_lots else super()._shares_of_equity

    def legs(self) -> Legs:
        return [(self.option("C" if self._round_lots else "P", delta=self.p.delta), -1)]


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
    keep_shares = _buys_cover = True
    _paired_rights = "CP"

    def legs(self) -> Legs:
        call = self.option("C", delta=self.p.delta)
        put = self.option("P", call, delta=self.p.put_delta or self.p.delta)
        return None if put is None or call is None or put.strike >= call.strike else [(call, -1), (put, 1)]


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
    keep_shares, _shares_held = True, 100

    def legs(self) -> Legs:
        return [(self.option("P", delta=self.p.delta), 1)]


class Butterfly(Recipe):
    """Sells two options at the money, and buys one ``width`` below and one above. A ``side`` of -1 is the reverse.

    Parameters
    ----------
    right
        "C" or "P", by default "C".
    width
        The dollars between the strikes. By default the wing is at half the delta.
    side
        -1 to sell and 1 to buy. By default 1.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Butterfly, "params": {"width": 10}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', -2.0), ('C', 1.0), ('C', 1.0)]
    """

    params = (("right", "C"), ("width", None), ("side", 1))

    def legs(self) -> Legs:
        body = self.option(self.p.right)
        return [(body, -2 * self.p.side), *((wing, self.p.side) for wing in self._even_wings(body, body))]


class IronButterfly(Recipe):
    """Sells a call and a put at the money, and buys wings ``width`` away. A ``side`` of 1 is the reverse.

    Parameters
    ----------
    width
        The dollars between the strikes. By default the wing is at half the delta.
    side
        -1 to sell and 1 to buy. By default -1.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.IronButterfly, "params": {"width": 20}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', -1.0), ('P', -1.0), ('P', 1.0), ('C', 1.0)]
    """

    params = (("width", None), ("side", -1))

    def legs(self) -> Legs:
        call, put = self._at_the_money()
        return [(call, self.p.side), (put, self.p.side), *((w, -self.p.side) for w in self._even_wings(put, call))]


class Ratio(Recipe):
    """Buys an option of ``delta`` and sells ``ratio`` of its wing. A ``side`` of 1 is the reverse, a backspread.

    Parameters
    ----------
    delta
        Of the nearer option, by default 0.3.
    right
        "C" or "P", by default "P".
    width
        The dollars between the strikes. By default the wing is at half the delta.
    ratio
        The wings for each nearer option, by default 2.
    side
        -1 to sell and 1 to buy. By default -1.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Ratio, "params": {"ratio": 3}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('P', 1.0), ('P', -3.0)]
    """

    params = (("delta", 0.3), ("right", "P"), ("width", None), ("ratio", 2), ("side", -1))

    def _check_legs(self) -> None:
        super()._check_legs()
        check_number("ratio", self.p.ratio, "the wings for each option, such as 2", low=1, whole=True)

    def legs(self) -> Legs:
        near = self.option(self.p.right, delta=self.p.delta)
        return [(near, -self.p.side), (self.wing(near, self.p.width), self.p.side * self.p.ratio)]


class Diagonal(Recipe):
    """Sells an option of ``delta``, and buys one of ``long_delta`` that expires ``gap`` days later.

    Parameters
    ----------
    delta, long_delta
        Of the short option, by default 0.3, and of the long one, by default 0.5.
    gap
        The days between the expiries, by default 30. ``days`` is then 30 too, and ``exit_days`` 1.
    right
        "C" or "P", by default "C".
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": letfarb.strategies.Diagonal, "params": {"days": 45}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', -1.0), ('C', 1.0)]
    """

    params = (("days", 30), ("gap", 30), ("right", "C"), ("delta", 0.3), ("long_delta", 0.5), ("exit_days", 1))

    def legs(self) -> Legs:
        near = self.option(self.p.right, delta=self.p.delta)
        return [(near, -1), (self._later(near, delta=self.p.long_delta), 1)]


RECIPES = {
    "short-put": ShortPut,
    "covered-call": CoveredCall,
    "vertical": Vertical,
    "straddle": Straddle,
    "strangle": Strangle,
    "iron-condor": IronCondor,
    "calendar": Calendar,
    "wheel": Wheel,
    "collar": Collar,
    "protective-put": ProtectivePut,
    "butterfly": Butterfly,
    "iron-butterfly": IronButterfly,
    "ratio": Ratio,
    "diagonal": Diagonal,
    "legs": AnyLegs,
}
