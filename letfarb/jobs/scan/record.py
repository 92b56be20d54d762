"""The scan's own record: how often its ranges held, and what its earlier offers promised and made."""

import math
from typing import Any

import numpy as np
import pandas as pd

from letfarb.jobs.scan.table import typical_rows
from letfarb.market.checks.splits import suspected_splits
from letfarb.market.dates import to_day
from letfarb.models.compiled import Bools
from letfarb.settings import AccountSettings
from letfarb.strategies.arbitrage.offers.pair import Gaps, Pair, best_rows
from letfarb.strategies.arbitrage.offers.tickets import Ticket

RECORD_DAYS = 60
HORIZONS = (1, 5)  # the trading days after which an earlier offer is closed
SETTLED = 5  # earlier days, from which a range counts in the record
BEST_A_DAY = 20
COLUMNS = ["date", "symbol", "side", "contracts", "expiry", "strike", "right", "limit", "net", "made_1", "made_5"]


def _later_days(pair: Pair, day: int, splits: list[int]) -> dict[int, int]:
    """The day that lies each horizon ahead, unless the data ends first or an unlisted split seems to come between."""
    later = pair.days[pair.days > day].tolist()
    days = {ahead: later[ahead - 1] for ahead in HORIZONS if ahead <= len(later)}
    return {ahead: last for ahead, last in days.items() if not any(day < split <= last for split in splits)}


def _offers_of(pair: Pair, gaps: Gaps, splits: list[int], account: AccountSettings) -> list[dict[str, Any]]:
    """The best offers of one earlier day, each with what it promised and what it had made at each horizon."""
    net = pair.net(gaps, account)
    later = _later_days(pair, gaps.day, splits)
    offers = []
    for row in best_rows(net, BEST_A_DAY):
        ticket = Ticket(pair, gaps, row, account)
        offer = ticket.described() | {"net": net[row], "days_since": (pair.days > gaps.day).sum()}
        for ahead in HORIZONS:
            offer[f"made_{ahead}"] = ticket.made(later[ahead]) if ahead in later else math.nan
        offers.append(offer)
    return offers


def _within_range(pair: Pair, gaps: Gaps) -> Bools:
    """Whether each of a day's typical quotes lay within its range."""
    within = (gaps.range.low <= gaps.iv) & (gaps.iv <= gaps.range.high)
    return within[typical_rows(pair.valuation(gaps.day))]


def record_of(pair: Pair, today: int, account: AccountSettings) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Return a row for each earlier offer, and how often typical quotes lay within their range, today's included."""
    splits = [to_day(suspect.date) for history in (pair.base, pair.fund) for suspect in suspected_splits(history)]
    offers = []
    within_by_day = []
    for day in pair.days[pair.days <= today][-RECORD_DAYS:].tolist():
        gaps = pair.gaps(day)
        if not isinstance(gaps, Gaps):
            continue
        if gaps.range.days >= SETTLED:
            within_by_day.append(_within_range(pair, gaps))
        if day < today:
            offers += _offers_of(pair, gaps, splits, account)
    range_held = None
    if any(len(within) for within in within_by_day):
        range_held = np.concatenate(within_by_day).mean()
    return offers, {"range_held": range_held, "range_days": len(within_by_day)}


def in_all(record: pd.DataFrame) -> list[dict[str, Any]]:
    """Sum up the record at each horizon: the offers that are old enough, and those that could be closed then.

    Amounts are mean dollars a contract.
    """
    lines = []
    for ahead in HORIZONS:
        closed = record.dropna(subset=f"made_{ahead}")
        made = closed[f"made_{ahead}"].astype(float)
        lines.append(
            {
                "days_later": ahead,
                "offers": (record["days_since"] >= ahead).sum(),
                "closed": len(closed),
                "promised": closed["net"].astype(float).mean(),
                "made": made.mean(),
                "share_gaining": (made > 0).mean() if len(made) else None,
            }
        )
    return lines
