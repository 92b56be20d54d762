"""The figures of summary.json that an account alone decides, for one account or for thousands at once.

An array of days has them along its last axis, so one account's has a single row.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from letfarb.broker.journal import FORCED, Trade
from letfarb.market.calendar import periods_a_year
from letfarb.market.carry.costs import rate_on
from letfarb.market.dates import YEAR, to_date, to_dates
from letfarb.market.history import History
from letfarb.models.compiled import Floats, Ints
from letfarb.models.inference.significance import sharpe
from letfarb.reasons.events import Kind

_DUST = 1e-6  # dollars: the rounding error in a difference of equities
_HALF_A_CENT = 0.005


def drawdowns(gains: Floats) -> Floats:
    """The dollars by which each day is below the highest equity so far, the starting cash included."""
    total = gains.cumsum(axis=-1)
    return total - np.maximum.accumulate(total, axis=-1).clip(min=0)


def gains_less(gains: Floats, interest: Floats) -> Floats:
    """Daily gains less their interest. A day that had only interest is left with zero, and no rounding error."""
    rest = gains - interest
    return np.where((interest != 0) & (abs(rest) < _DUST), 0.0, rest)


def yearly_sharpes(gains: Floats, dates: pd.Series | pd.Index | np.ndarray) -> Floats:
    """The Sharpe ratios of these gains, scaled to a year by how far apart their dates are."""
    return sharpe(gains.T) * periods_a_year(dates) ** 0.5


def _as_returns(gains: Floats, equity: Floats) -> Floats:
    """The gains as returns on that equity, and zero where there is none."""
    return np.divide(gains, equity, out=np.zeros(equity.shape), where=equity > _DUST)


def daily_returns(gains: Floats, equity: Floats, costs: Floats | float = 0.0) -> Floats:
    """Each day's gain over the equity before it. It is zero once the equity is gone.

    Money comes and goes at the close. So on a day with a deposit or a withdrawal, the market's move counts on the
    equity before it, and the ``costs`` of the day's trades on the larger of the equity before and after.
    """
    after_deposits = equity - gains
    before_deposits = np.concatenate([after_deposits[..., :1], equity[..., :-1]], axis=-1)
    returns = _as_returns(gains, after_deposits)
    money_moved = abs(after_deposits - before_deposits) > _HALF_A_CENT
    if not money_moved.any():
        return returns
    by_the_market = _as_returns(gains - costs, before_deposits)
    by_trading = _as_returns(costs + np.zeros(gains.shape), np.maximum(before_deposits, after_deposits) + gains - costs)
    return np.where(money_moved, (1 + by_the_market) * (1 + by_trading) - 1, returns)


def growth(gains: Floats, equity: Floats, costs: Floats | float = 0.0) -> Floats:
    """The return from the start to each day: the daily returns compounded, which no deposit changes.

    An account that had none may lose more than everything, and the figure then goes on below -100%.
    """
    first_equity = equity[..., :1] - gains[..., :1]
    so_far = gains.cumsum(axis=-1)
    had_deposits = abs(equity - so_far - first_equity).max() > _HALF_A_CENT
    if had_deposits or first_equity.min() <= _DUST:
        return (1 + daily_returns(gains, equity, costs)).cumprod(axis=-1) - 1
    return so_far / first_equity


@dataclass(frozen=True)
class Balances:
    """Accounts at each close, in dollars. They began with the same cash, and trade in the same ``histories``.

    Attributes
    ----------
    days
        The day numbers.
    interest, costs
        What each day's gain has in it of interest, and of spreads and commission.
    deposited
        What has been paid in so far. The ``costs`` matter only where that changes.
    """

    days: Ints
    histories: Sequence[History]
    starting_cash: float
    equity: Floats
    cash: Floats
    margin: Floats
    interest: Floats
    costs: Floats | float = 0.0
    deposited: Floats | float = 0.0

    @cached_property
    def gains(self) -> Floats:
        """Each day's own gain."""
        return np.diff(self.equity - self.deposited, prepend=self.starting_cash)

    def overnight(self, dollars: Floats, rate: float | None = None) -> Floats:
        """For each day, what the dollars of the close before earn until then: at ``rate``, or else at the day's."""
        held = np.where(abs(dollars[..., :-1]) > _DUST, dollars[..., :-1], 0.0)
        rates = np.zeros(len(self.days) - 1)
        # Finding a day's rate may take all of its quotes, so only the nights that matter are asked about.
        for night in np.flatnonzero(np.atleast_2d(held).any(axis=0)).tolist():
            rates[night] = rate_on(self.histories, self.days.item(night)) if rate is None else rate
        earned = np.zeros(dollars.shape)
        earned[..., 1:] += held * rates * np.diff(self.days) / YEAR
        return earned

    @cached_property
    def financing(self) -> Floats:
        """The day's rate on the money that the positions held. No one is paid it."""
        return self.overnight(self.equity - self.cash)

    @cached_property
    def trading_gains(self) -> Floats:
        """The gains that measure skill: without interest, and after financing."""
        return gains_less(self.gains, self.interest + self.financing)

    @property
    def returns(self) -> Floats:
        """The account's own daily returns."""
        return daily_returns(self.gains, self.equity, self.costs)


class Tally(NamedTuple):
    """What trades add up to. Each field is one trade's share, or an array of the totals of several accounts.

    Attributes
    ----------
    closed, still_open
        The trades that have ended, without any that only held shares between two others, and those that have not.
    wins, won, losses, lost
        How many of the closed ones gained and lost, and the dollars.
    shares_traded, option_spread_cost
        The shares' worth of the options that were traded in the market, and the dollars paid beyond their marks.
    quoted, quoted_half_spreads
        The contracts among those that had a bid and an ask, and the sum of their half-spreads.
    """

    closed: Any = 0
    still_open: Any = 0
    wins: Any = 0
    won: Any = 0.0
    losses: Any = 0
    lost: Any = 0.0
    fills: Any = 0
    fees: Any = 0.0
    spread_cost: Any = 0.0
    shares_traded: Any = 0.0
    option_spread_cost: Any = 0.0
    quoted: Any = 0.0
    quoted_half_spreads: Any = 0.0

    @classmethod
    def of(cls, trade: Trade) -> "Tally":
        """One trade's share."""
        fees = spread_cost = shares_traded = option_spread_cost = quoted = half_spreads = 0.0
        for fill in trade.fills:
            fees += fill.fees
            spread_cost += fill.spread_cost
            if not fill.right or fill.reason in FORCED:
                continue
            contracts = abs(fill.quantity)
            shares_traded += contracts * fill.multiplier
            option_spread_cost += fill.spread_cost
            if not math.isnan(fill.quoted_half_spread):
                quoted += contracts
                half_spreads += contracts * fill.quoted_half_spread
        is_closed = trade.closed is not None and not trade.is_idle
        gain = trade.gain if is_closed else 0.0
        return cls(
            closed=is_closed,
            still_open=trade.closed is None,
            wins=gain > 0,
            won=max(gain, 0.0),
            losses=gain < 0,
            lost=min(gain, 0.0),
            fills=len(trade.fills),
            fees=fees,
            spread_cost=spread_cost,
            shares_traded=shares_traded,
            option_spread_cost=option_spread_cost,
            quoted=quoted,
            quoted_half_spreads=half_spreads,
        )


class Outcomes(NamedTuple):
    """All that a summary needs beside the balances. Each value has an item for each account.

    Attributes
    ----------
    worst_trade
        The least gain of any trade, open ones included, or NaN.
    events
        How many there were of each kind. A kind that is left out had none.
    gain_by_model, final_value_by_model
        What the holdings gained on the days on which a model marked them, and the gross value of the last that it did.
    """

    tally: Tally
    worst_trade: Floats
    events: Mapping[Kind, Ints]
    gain_by_model: Floats
    final_value_by_model: Floats


def _over(amounts: Floats, divisors: Floats, otherwise: float | None = None) -> list[float | None]:
    """Each amount over its divisor, or ``otherwise`` where that is zero."""
    pairs = zip(amounts.tolist(), divisors.tolist(), strict=True)
    return [amount / divisor if divisor else otherwise for amount, divisor in pairs]


def summaries(balances: Balances, outcomes: Outcomes, ruined_on: int | None = None) -> list[dict[str, Any]]:
    """Each account's summary. ``ruined_on`` is the day number on which they lost all of their equity, if they did."""
    count = len(balances.equity)
    tally = outcomes.tally
    gains = balances.gains
    without_interest = gains_less(gains, balances.interest).sum(axis=-1)
    gain_at_mid = without_interest + tally.option_spread_cost
    peak_margin = balances.margin.max(axis=-1)

    def events(*kinds: Kind) -> Ints:
        counts = [outcomes.events[kind] for kind in kinds if kind in outcomes.events]
        return sum(counts, np.zeros(count, int))

    columns = {
        "periods": tally.closed.astype(int),
        "pnl": gains.sum(axis=-1),
        "interest": balances.interest.sum(axis=-1),
        "financing": balances.financing.sum(axis=-1),
        "start": [to_date(balances.days.item(0))] * count,
        "end": [to_date(balances.days.item(-1))] * count,
        "days": [len(balances.days)] * count,
        "cash": [balances.starting_cash] * count,
        "return_on_cash": growth(gains, balances.equity, balances.costs)[:, -1],
        "peak_margin": peak_margin,
        "mean_margin": balances.margin.mean(axis=-1),
        "return_on_margin": _over(without_interest, peak_margin),
        "sharpe": yearly_sharpes(balances.trading_gains, to_dates(balances.days)),
        "max_drawdown": abs(drawdowns(gains).min(axis=-1)),
        "win_rate": _over(tally.wins, tally.closed),
        "average_win": _over(tally.won, tally.wins, math.nan),
        "average_loss": _over(tally.lost, tally.losses, math.nan),
        "worst_trade": outcomes.worst_trade,
        "fees": tally.fees,
        "spread_cost": tally.spread_cost,
        # The half-spread that would take all of the gain, on the same fills.
        "break_even_half_spread": _over(gain_at_mid.clip(min=0), tally.shares_traded),
        "quoted_half_spread": _over(tally.quoted_half_spreads, tally.quoted),
        "fills": tally.fills.astype(int),
        "rejected_orders": events(Kind.REJECTED),
        "open_at_end": tally.still_open.astype(int),
        "orders_waited": events(Kind.WAITED),
        "orders_never_filled": events(Kind.NEVER_FILLED),
        "held_back": events(Kind.HELD_BACK),
        "not_opened": events(Kind.NOT_OPENED, Kind.NO_ROOM),
        "pnl_by_model": outcomes.gain_by_model,
        "final_value_by_model": outcomes.final_value_by_model,
        "wiped_out": [None if ruined_on is None else to_date(ruined_on)] * count,
    }
    cells = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
