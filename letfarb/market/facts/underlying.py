"""What is known of an underlying apart from its quotes, and how those are to be valued."""

import bisect
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from letfarb.lazy import lazy
from letfarb.market.dates import YEAR
from letfarb.market.facts.actions import Action
from letfarb.market.facts.funds import Era, Fund, follows_its_spot
from letfarb.market.facts.rates import Rates
from letfarb.models.compiled import Floats
from letfarb.models.pricing.dividends import NO_DIVIDENDS

ANNOUNCED = 30  # days before its date from which a listed dividend counts as known


@dataclass(frozen=True)
class Underlying:
    """Facts and choices that hold for all of an underlying's days.

    Attributes
    ----------
    eras
        The fund's facts, each from its first day, in order.
    clean
        Keep flagged quotes out of use.
    vendor_iv
        Take volatilities from the files.
    implied_forwards
        Take forwards from the quotes on days that allow it.
    american_greeks
        Allow for early exercise in the greeks of options that have it.
    unknown
        Its facts are neither built in nor given, so it is taken for a plain stock.
    """

    symbol: str
    eras: Sequence[Era] = (Era(0, Fund()),)
    actions: Sequence[Action] = ()
    rates: Rates = field(default_factory=Rates.none)
    clean: bool = True
    vendor_iv: bool = False
    implied_forwards: bool = True
    unknown: bool = False
    american_greeks: bool = True

    def fund_on(self, day: int) -> Fund:
        """The fund's facts as they stood on a day number."""
        return next(era.fund for era in reversed(self.eras) if era.first_day <= day)

    @property
    def fund(self) -> Fund:
        """The latest facts."""
        return self.eras[-1].fund

    @lazy
    def american(self) -> bool:
        """Whether its options can be exercised early."""
        return self.fund.american or not self.fund.index

    @lazy
    def on_futures(self) -> bool:
        """Whether it cannot be held, so that each expiry's options follow a future that owes little to the spot."""
        return not follows_its_spot(self.symbol)

    def actions_between(self, after: int, until: int, kind: str | None = None) -> list[Action]:
        """The actions after one day number and up to another, in order, and of one ``kind`` if that is given."""
        days, actions = self._in_order
        found = actions[bisect.bisect(days, after) : bisect.bisect(days, until)]
        if kind and found:
            return [action for action in found if action.kind == kind]
        return found

    def payments_between(self, after: int, until: int) -> list[Action]:
        """The dividends and special distributions after one day number and up to another."""
        return [action for action in self.actions_between(after, until) if action.is_payment]

    @lazy
    def _in_order(self) -> tuple[list[int], list[Action]]:
        actions = sorted(self.actions, key=lambda action: action.day)
        return [action.day for action in actions], actions

    def split_ratio(self, after: int, until: int) -> float:
        """New shares per old share over a span of day numbers."""
        return math.prod(split.value for split in self.actions_between(after, until, "split"))

    def strike_cut(self, after: int, until: int) -> float:
        """What special distributions take off strikes over a span of day numbers."""
        actions = self.actions_between(after, until)
        return sum(action.value for action in actions if action.cuts_strikes) if actions else 0

    def announced_dividends(self, day: int) -> Floats:
        """A row for each listed payment that is known on this day: the years to it, and its cash for a share of today.

        One that cuts strikes is left out, since the cut makes up for it.
        """
        coming = self.actions_between(day, day + ANNOUNCED)
        rows = [
            ((action.day - day) / YEAR, action.value * self.split_ratio(day, action.day))
            for action in coming
            if action.is_payment and not action.cuts_strikes
        ]
        return np.array(rows) if rows and not self.fund.index else NO_DIVIDENDS

    def carry(self, day: int, spot: float) -> float:
        """The fee plus the yield. That comes from the last year's dividends, since most later ones are unknown."""
        year_ago = day - int(YEAR)
        fund = self.fund_on(day)
        paid = self.actions_between(year_ago, day, "dividend")
        if not paid:
            return fund.fee + fund.dividend_yield
        mean = sum(action.value / self.split_ratio(action.day, day) for action in paid) / len(paid)
        if len(paid) > 1:
            usual_gap = statistics.median(later.day - action.day for action, later in itertools.pairwise(paid))
            a_year = min(round(YEAR / max(usual_gap, 7)), max(2 * len(paid), 4))  # a few close together set no pace
        else:
            # A lone dividend is yearly if there were others before that year. If it is the first, it is quarterly.
            a_year = 1 if self.actions_between(-1, year_ago, "dividend") else 4
        return fund.fee + mean * a_year / spot
