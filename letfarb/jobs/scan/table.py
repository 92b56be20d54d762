"""One fund's rows of scan.csv, and its line of the summary."""

from typing import Any

import numpy as np
import pandas as pd

from letfarb.broker.costs import half_spread_paid
from letfarb.market.dates import YEAR, to_date, to_dates
from letfarb.market.day import Day
from letfarb.models.compiled import Floats, Ints
from letfarb.settings import AccountSettings
from letfarb.strategies.arbitrage.offers.pair import DEEP, Gaps, in_a_stale_expiry
from letfarb.strategies.arbitrage.offers.valuation import Valuation, multipliers

COLUMNS = [
    *("date", "symbol", "base", "expiry", "strike", "right", "bid", "ask"),
    *("iv", "fair_iv", "fair_price", "edge", "flag", "side", "doubt", "delta", "forward"),
    *("fair_low", "fair_high", "net", "hedge_expiry", "hedge_strike", "hedge_right", "hedge_ratio"),
]
_TYPICAL_DAYS, _TYPICAL_WIDTH = (30, 400), 0.8  # the second in log of strike over spot, for one year


def _doubts(table: pd.DataFrame, fund: Day) -> np.ndarray:
    """For each edge, the first reason to think it a bad quote rather than a bargain."""
    shared = (table["smile_iv"] - table["fair_iv"]) / (table["iv"] - table["fair_iv"])
    doubts = {
        "deep in the money": table["delta"].abs() > DEEP,
        "its expiry has many stale quotes": in_a_stale_expiry(fund),
        "its neighbours do not share the gap": shared < 0.5,
    }
    return np.where((table["edge"] > 0) & ~(table["net"] > 0), np.select(list(doubts.values()), list(doubts), ""), "")


def quotes_table(today: Valuation, gaps: Gaps, net: Floats, account: AccountSettings) -> pd.DataFrame:
    """A row for each of the fund's quotes. A flagged one has no ``edge``, since no one could trade at it."""
    base, fund, fair, rows = today.base, today.fund, today.price(today.fair_iv), gaps.hedges.row
    gain = (abs(fair - fund.mark) - half_spread_paid(account, fund.mark, fund.column("ask"))) * multipliers(fund)
    side, hedged = np.where(net > 0, gaps.side, fair - fund.mark), (rows >= 0) & (today.fair_iv > 0)
    columns = {
        "base": base.underlying.symbol,
        "bid": fund.column("bid"),
        "ask": fund.column("ask"),
        "fair_iv": today.fair_iv,
        "fair_price": fair,
        "edge": np.where(fund.tradable, gain - max(account.commission, account.min_commission), np.nan),
        "side": np.select([side > 0, side < 0], ["buy", "sell"], ""),
        "fair_low": gaps.range.low,
        "fair_high": gaps.range.high,
        "net": net,
        "hedge_expiry": np.where(hedged, to_dates(base.expiry[rows]), np.datetime64("NaT", "s")),
        "hedge_strike": np.where(hedged, base.strike[rows], np.nan),
        "hedge_right": np.where(hedged, np.where(base.is_call[rows], "C", "P"), ""),
        "hedge_ratio": np.where(hedged, gaps.hedges.ratio, np.nan),
        "bid_iv": fund.pricer.vols(fund.mark - fund.half_spread),
        "ask_iv": fund.pricer.vols(fund.mark + fund.half_spread),
        "out_of_the_money": np.isin(np.arange(len(fund)), fund.out_of_the_money(np.flatnonzero(~fund.adjusted))),
    }
    table = fund.frame().assign(**columns)
    return table.assign(doubt=_doubts(table, fund))


def edges(table: pd.DataFrame) -> pd.DataFrame:
    """The rows with an edge, best first, and those in doubt after the others."""
    found = table[table["edge"] > 0]
    return found.iloc[np.lexsort((-found["edge"], found["doubt"] != ""))]


def valued_rows(today: Valuation) -> Ints:
    return np.flatnonzero(today.fund.usable & (today.fair_iv > 0))


def typical_rows(today: Valuation) -> Ints:
    """The quotes by which a fund is judged, if it has any: out of the money, neither very near nor very far."""
    fund, valued = today.fund, valued_rows(today)
    rows = np.intersect1d(valued, fund.out_of_the_money(np.flatnonzero(~fund.adjusted)))
    days = np.rint(fund.years[rows] * YEAR)
    near = abs(np.log(fund.strike[rows] / fund.spot)) <= _TYPICAL_WIDTH * np.sqrt(fund.years[rows])
    chosen = rows[near & (_TYPICAL_DAYS[0] <= days) & (days <= _TYPICAL_DAYS[1])]
    return chosen if len(chosen) else valued


def describe(table: pd.DataFrame, today: Valuation, gaps: Gaps) -> dict[str, Any]:
    """Gaps and spreads are in volatility, and medians over the fund's typical quotes."""
    fund, good, judged = today.fund, table.iloc[valued_rows(today)], table.iloc[typical_rows(today)]
    years = min(0.5, fund.curve.years[-1])
    return {
        "symbol": fund.underlying.symbol,
        "base": today.base.underlying.symbol,
        "leverage": fund.fund.leverage,
        "spot": fund.spot,
        "quotes": len(table),
        "flagged": (table["flag"] != "").sum(),
        "valued": len(good),
        "bias": (judged["iv"] - judged["fair_iv"]).median(),
        "gap": (judged["iv"] - judged["fair_iv"]).abs().median(),
        "half_spread": ((judged["ask_iv"] - judged["bid_iv"]) / 2).median(),
        "forward": "implied" if fund.curve.implied else "assumed",
        "rate": float(fund.curve.rate(years)),
        "carry": float(fund.curve.carry(years)),
        "edges": len(edges(table)),
        "offers": (table["net"] > 0).sum(),
        "earlier_days": gaps.range.days,
        "range_width": np.log(judged["fair_high"] / judged["fair_low"]).median() / 2,
        "stale_expiries": list(map(to_date, np.unique(fund.expiry[in_a_stale_expiry(fund)]))),
        "expiries_not_valued": sorted(set(table.loc[table["days"] > 0, "expiry"]) - set(good["expiry"])),
    }
