"""What our own recipes share: checks of their parameters, and legs that are placed beside others."""

from typing import Any

import numpy as np

from letfarb.errors import InputError, check_number
from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.selection import Wish
from letfarb.market.dates import to_day
from letfarb.strategies.study import SpreadStrategy


class Recipe(SpreadStrategy):
    follows_splits = True

    @property
    def _shape(self) -> tuple[bool, float]:
        return "gap" not in self.p._getkeys(), 0

    def _later(self, near: Contract | None, **how: Any) -> Contract | None:
        """Of the same right, about ``gap`` days after it."""
        if near is None:
            return None
        days = near.days + 1, near.days + self.p.gap, near.days + 3 * self.p.gap
        return self.data.select(near.right, days=days, expiries=self.p.expiries, **how)

    def _at_the_money(self) -> tuple[Contract | None, Contract | None]:
        call = self.option("C")
        return call, None if call is None else self.option("P", call, strike=(call.strike, call.strike))

    def _check_legs(self) -> None:
        for name in ("side", "gap", "ratio"):
            if getattr(self.p, name, 0) is None:
                raise InputError(f"'{name}' cannot be None. Give a number, or leave it out.")
        if "side" in self.p._getkeys():
            check_number("side", self.p.side, "-1 to sell or 1 to buy", whole=True, zero=False)
        if "width" in self.p._getkeys() and not isinstance(self.p.width, list | tuple):
            check_number("width", self.p.width, "the dollars between the strikes, such as 5", zero=False)
        if "gap" in self.p._getkeys():
            check_number("gap", self.p.gap, "the days between the expiries, such as 30", low=1)
        for name in {"delta", "put_delta", "long_delta"} & set(self.p._getkeys()):
            if getattr(self.p, name) is not None:
                Wish.of("delta", getattr(self.p, name))

    def _even_wings(self, below: Contract | None, above: Contract | None) -> list[Contract | None]:
        """As far below the one as above the other: about ``width`` dollars, or else as far as half the delta."""
        if below is None or above is None:
            return [None, None]
        width = self._todays_width(self.p.width) if self.p.width is not None else None
        if width is None and (wing := self.wing(above)) is not None:
            width = abs(wing.strike - above.strike)
        if width is None:
            return [None, None]
        wish, day = Wish.of("width", width), cursor_of(self.data).day
        expiry = next(one for one in day.expiries if one.day == to_day(below.expiry))
        down, up = (
            (sign * (day.offered(expiry, leg.right == "C").strike - leg.strike)).round(3)
            for sign, leg in ((-1, below), (1, above))
        )
        widths = np.intersect1d(down[down > 0], up)
        ranked = (wish if wish.high < np.inf else Wish.of("width", (width / 2, width, 1.5 * width))).ranked(widths)
        if not len(ranked):
            return [None, None]
        apart = float(widths[ranked[0]])
        wings = [self.option(leg.right, leg, strike=leg.strike + by) for leg, by in ((below, -apart), (above, apart))]
        self._hold_against(wings[above.right == "C"], above, self.p.width)
        return wings
