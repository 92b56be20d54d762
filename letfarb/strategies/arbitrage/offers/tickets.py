"""An offer as a trader would enter it, and what such a ticket has made since."""

import math
from typing import Any, NamedTuple

import numpy as np

from letfarb.broker.costs import half_spread_paid
from letfarb.broker.margin.model import OptionPosition, Underlier
from letfarb.broker.margin.strategy_based import StrategyBased
from letfarb.market.dates import to_date
from letfarb.market.day import Day
from letfarb.market.history import History
from letfarb.settings import AccountSettings
from letfarb.strategies.arbitrage.offers.fitness import quoted_day
from letfarb.strategies.arbitrage.offers.hedges import lot
from letfarb.strategies.arbitrage.offers.pair import Gaps, Pair
from letfarb.strategies.arbitrage.offers.valuation import multipliers


class _Order(NamedTuple):
    """For options in one row of a day."""

    day: Day
    row: int
    size: int

    @property
    def multiplier(self) -> float:
        return float(multipliers(self.day)[self.row])

    def price(self, account: AccountSettings) -> float:
        mark = self.day.mark.item(self.row)
        paid = half_spread_paid(account, mark, self.day.cell("ask", self.row))
        return max(mark + math.copysign(paid, self.size), 0.0)

    def cash(self, account: AccountSettings) -> float:
        fees = max(abs(self.size) * account.commission, account.min_commission)
        return -self.size * self.multiplier * self.price(account) - fees

    def margin(self, shares: float) -> float:
        day, terms, each = self.day, self.day.terms_at(self.row), self.multiplier
        leg = OptionPosition(
            self.size, terms.sign, terms.last_day, terms.strike * each, day.mark[self.row] * each, each
        )
        return StrategyBased().on_one(Underlier(day.spot, day.fund, day.number), shares, [leg])

    def described(self, account: AccountSettings) -> dict[str, Any]:
        terms = self.day.terms_at(self.row)
        return {
            "side": "buy" if self.size > 0 else "sell",
            "contracts": abs(self.size),
            "root": terms.root,
            "expiry": to_date(terms.expiry),
            "strike": terms.strike,
            "right": terms.right,
            "limit": self.price(account),
        }

    def undone(self, history: History, number: int) -> "_Order | None":
        """The order that closes it on a later day. None without a sound quote, or after a split."""
        later = history.on(number)
        row = later.find(self.day.terms_at(self.row))
        if row < 0 or later.number != number or history.underlying.split_ratio(self.day.number, number) != 1:
            return None
        sound = later.tradable[row] or later.column("ask")[row] <= 0.25
        return _Order(later, row, -self.size) if sound and later.mark[row] > 0 and not later.blown_out(row) else None


class Ticket:
    """The smallest lot of one of the fund's rows that whole contracts of the base hedge, with the shares for both."""

    def __init__(self, pair: Pair, gaps: Gaps, row: int, account: AccountSettings) -> None:
        today, side, self._ratio = pair.valuation(gaps.day), int(gaps.side[row]), float(gaps.hedges.ratio[row])
        ours, theirs = lot(self._ratio)
        self._pair, self._account = pair, account
        self._option = _Order(today.fund, row, side * ours)
        self._hedge = _Order(today.base, int(gaps.hedges.row[row]), -side * theirs)
        own, others = (
            order.size * order.multiplier * float(order.day.greeks(np.array([order.row])).delta[0])
            for order in (self._option, self._hedge)
        )
        self._shares = -round(own + float(today.shares_for(others)))

    def described(self) -> dict[str, Any]:
        option, hedge = self._option, self._hedge
        return {
            "date": option.day.date,
            "symbol": option.day.underlying.symbol,
            **option.described(self._account),
            "base": hedge.day.underlying.symbol,
            **{f"hedge_{name}": value for name, value in hedge.described(self._account).items()},
            "hedge_ratio": self._ratio,
            "shares": self._shares,
            "margin": option.margin(self._shares) + hedge.margin(0),
        }

    def made(self, number: int) -> float:
        """Dollars for each of the fund's contracts, if closed on a later day with no trade between. Or NaN."""
        pair, account, then = self._pair, self._account, self._option.day.number
        exits = self._option.undone(pair.fund, number), self._hedge.undone(pair.base, number)
        if exits[0] is None or exits[1] is None:
            return math.nan
        before, after = self._option.day.spot, quoted_day(pair.fund, number).spot
        paid = sum(action.value for action in pair.fund.underlying.actions_between(then, number, "dividend"))
        fees = max(abs(self._shares) * account.share_commission, account.min_commission) if self._shares else 0.0
        costs = 2 * fees + abs(self._shares) * account.slippage * (before + after)
        options = sum(order.cash(account) for order in (self._option, self._hedge, exits[0], exits[1]))
        return (options + self._shares * (after - before + paid) - costs) / abs(self._option.size)
