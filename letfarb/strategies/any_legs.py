"""The recipe for a position whose legs are given as a list."""

import functools
from typing import Any

from letfarb.strategies.parts.legs import LegRule, leg_rules, paired_rights
from letfarb.strategies.recipe import Recipe
from letfarb.strategies.trades.exits import Legs


class AnyLegs(Recipe):
    """Any position. Each of ``legs`` is a dict with a ``quantity``, a ``right``, and what `ChainFeed.select` takes.

    Options without ``days`` or an ``expiry`` share one. A ``width`` is measured from the option whose place in the
    list is ``leg``, by default the last of the same right. With a ``leg`` and no width, the strike is that option's.
    A right of "shares" is the underlying.

    Parameters
    ----------
    legs
        The list of dicts.
    **params
        Those of every `SpreadStrategy`.

    Examples
    --------
    >>> import letfarb
    >>> asked = {"strategy": "legs", "params": {"legs": [{"quantity": 2, "right": "C", "delta": 0.4}]}}
    >>> fills = letfarb.backtest(letfarb.simulate(days=2), base="SIMULATED", **asked).fills
    >>> list(zip(fills["right"], fills["quantity"]))
    [('C', 2.0)]
    """

    params = (("legs", None),)

    @functools.cached_property
    def _rules(self) -> list[LegRule]:
        return leg_rules(self.p.legs)

    @property
    def _shape(self) -> tuple[bool, float]:
        shares = sum(rule.quantity for rule in self._rules if not rule.right)
        options = sum(abs(rule.quantity) for rule in self._rules if rule.right)
        return not any(rule.term for rule in self._rules), shares / options

    def _check_legs(self) -> None:
        self._paired_rights = paired_rights(self._rules)

    def _chosen(self, rule: LegRule, earlier: list[Any]) -> Any:
        if not rule.right:
            return self.data
        place, term = dict(rule.place), rule.term and rule.term | {"expiries": self.p.expiries}
        if rule.beside is not None:
            other = earlier[rule.beside]
            if "width" in place:
                place = {"leg": other, "width": self._todays_width(place["width"])}
            place = place or {"strike": (other.strike, other.strike)}
            return self.data.select(rule.right, **(term or {"expiry": other.expiry}), **place)
        if term:
            return self.data.select(rule.right, **term, **place)
        shared = (leg for leg, own in zip(earlier, self._rules, strict=False) if own.right and not own.term)
        return self.option(rule.right, next(shared, None), **place)

    def legs(self) -> Legs:
        found: list[Any] = []
        for rule in self._rules:
            if (leg := self._chosen(rule, found)) is None:
                return None
            found.append(leg)
        return [(leg, rule.quantity) for leg, rule in zip(found, self._rules, strict=True)]
