"""A fund's sheet, day by day: the leverage that its options imply and its closes show, and the cost of borrowing it."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from letfarb.errors import FitError
from letfarb.market.dates import YEAR, to_dates
from letfarb.market.day import Day
from letfarb.market.forwards import assumed_curve
from letfarb.market.history import History, leverage_over
from letfarb.models.compiled import Floats, Ints
from letfarb.models.pricing.dividends import drops
from letfarb.strategies.arbitrage.offers.fitness import require_market
from letfarb.strategies.arbitrage.offers.pair import Pair

RELATIVE_COLUMNS = [
    *("date", "symbol", "implied_leverage", "realised_leverage"),
    *("leverage", "base", "days", "iv", "base_iv"),
]
BORROW_COLUMNS = ["date", "symbol", "expiry", "days", "forward", "rate", "carry", "borrow"]
MOVES = 21  # the daily moves that a realised leverage rests on
_FEWEST_MOVES = 3
_MATURITY = 30 / YEAR
_JUMP = 0.2  # a fund that misses its multiple of the base's move by this much has had a split that is not listed


def _term_structure(day: Day) -> tuple[Floats, Floats]:
    """The years to each expiry whose quotes reach the forward, and its total variance there.

    It raises `FitError` if there is none, or the market is not live.
    """
    require_market(day)
    assert day.surface is not None
    years = day.surface.years
    iv, is_reached = day.surface(np.zeros(len(years)), years)
    if not is_reached.any():
        raise FitError(f"{day.underlying.symbol} has no sound quotes at the money")
    return years[is_reached], (iv**2 * years)[is_reached]


def _at_the_money(base: Day, fund: Day) -> dict[str, float]:
    """Both volatilities at the forward, 30 days out or as near to that as the expiries of both reach.

    The result is empty if they share no maturity.
    """
    try:
        base_years, base_variances = _term_structure(base)
        fund_years, fund_variances = _term_structure(fund)
    except FitError:
        return {}
    shortest = max(base_years[0], fund_years[0])
    longest = min(base_years[-1], fund_years[-1])
    if shortest > longest + 1 / YEAR:  # an index's options may end some hours before its fund's
        return {}
    years = min(max(_MATURITY, shortest), longest)
    base_iv = _vol_at(years, base_years, base_variances)
    iv = _vol_at(years, fund_years, fund_variances)
    return {"implied_leverage": iv / base_iv, "days": round(years * YEAR), "iv": iv, "base_iv": base_iv}


def _vol_at(years: float, expiries: Floats, variances: Floats) -> float:
    """The volatility at a maturity, with total variance linear between expiries."""
    within = np.clip(years, expiries[0], expiries[-1])
    return math.sqrt(np.interp(within, expiries, variances) / within)


def _returns(history: History, days: Ints) -> Floats:
    """The return from each of these days to the next, with listed splits and payments put back."""
    underlying = history.underlying
    closes = history.closes[history.days.searchsorted(days)]
    worth = closes[1:].copy()
    for place, (before, day) in enumerate(itertools.pairwise(days.tolist())):
        worth[place] *= underlying.split_ratio(before, day)
        for payment in underlying.payments_between(before, day):
            worth[place] += payment.value * underlying.split_ratio(before, payment.day)
    return worth / closes[:-1] - 1


def _realised_leverages(pair: Pair, stated: Floats) -> Iterator[float]:
    """Yield for each of the pair's days the slope of the fund's latest returns on the base's, or NaN."""
    base_moves = _returns(pair.base, pair.days)
    fund_moves = _returns(pair.fund, pair.days)
    is_sound = abs(fund_moves - stated[1:] * base_moves) < _JUMP
    for end in range(len(pair.days)):
        latest = np.flatnonzero(is_sound[:end])
        latest = latest[latest >= end - MOVES]
        squares = base_moves[latest] @ base_moves[latest]
        if len(latest) >= _FEWEST_MOVES and squares > 0:
            yield float(base_moves[latest] @ fund_moves[latest] / squares)
        else:
            yield math.nan


def relative_table(pair: Pair, since: int) -> pd.DataFrame:
    """The fund's rows of relative.csv, from the day with that number on. Each rests on no later day."""
    days = pair.days.tolist()
    stated = np.array([leverage_over(pair.base, pair.fund, day) for day in days])
    rows = []
    for day, leverage, realised in zip(days, stated, _realised_leverages(pair, stated), strict=True):
        if day >= since:
            identity = {"date": to_dates([day])[0], "symbol": pair.fund.symbol, "base": pair.base.symbol}
            implied = _at_the_money(pair.base.on(day), pair.fund.on(day))
            rows.append(identity | implied | {"leverage": leverage, "realised_leverage": realised})
    return pd.DataFrame(rows, columns=RELATIVE_COLUMNS)


def _borrow_on(day: Day) -> dict[str, Any]:
    """A day's columns of borrow.csv. Borrow is the carry that nothing else explains."""
    expiries, rows = np.unique(day.expiry, return_index=True)
    has_time = day.years[rows] > 0
    expiries = expiries[has_time]
    rows = rows[has_time]
    years = day.years[rows]

    # The fee and dividends explain what is assumed without quotes, or more if the quotes show a dividend.
    assumed = assumed_curve(day, day.underlying).carry(years)
    shown = day.fund.fee + drops(day.spot, years, day.curve.dividends) / years
    carry = day.curve.carry(years)
    return {
        "date": to_dates(np.full(len(rows), day.number)),
        "symbol": np.full(len(rows), day.underlying.symbol),
        "expiry": to_dates(expiries),
        "days": expiries - day.number,
        "forward": day.spot * np.exp(day.curve.growth(years)),
        "rate": day.curve.rate(years),
        "carry": carry,
        "borrow": carry - np.maximum(assumed, shown),
    }


def borrow_table(pair: Pair, since: int) -> pd.DataFrame:
    """The fund's rows of borrow.csv, from the day with that number on. A day whose forwards are assumed has none."""
    days = map(pair.fund.on, pair.days[pair.days >= since].tolist())
    by_day = [_borrow_on(day) for day in days if day.curve.implied]
    if not by_day:
        return pd.DataFrame(columns=BORROW_COLUMNS)
    return pd.DataFrame({name: np.concatenate([day[name] for day in by_day]) for name in BORROW_COLUMNS})
