"""The scan's own record: how often its ranges held, and what its earlier offers promised and made."""

import math
from typing import Any

import numpy as np
import pandas as pd

from letfarb.jobs.scan.table import typical_rows
from letfarb.market.checks.splits import suspected_splits
from letfarb.market.dates import to_day
from letfarb.settings import AccountSettings
from letfarb.strategies.arbitrage.offers.pair import Gaps, Pair, best_rows
from letfarb.strategies.arbitrage.offers.tickets import Ticket

RECORD_DAYS, HORIZONS = 60, (1, 5)
SETTLED = 5  # earlier days, from which a range counts in the record
BEST_A_DAY = 20
COLUMNS = ["date", "symbol", "side", "contracts", "expiry", "strike", "right", "limit", "net", "made_1", "made_5"]


def _later_days(pair: Pair, day: int, splits: list[int]) -> dict[int, int]:
    """By horizon, unless the data ends first or a split that is not listed seems to come between."""
    later = pair.days[pair.days > day].tolist()
    days = {ahead: later[ahead - 1] for ahead in HORIZONS if ahead <= len(later)}
    return {ahead: last for ahead, last in days.items() if not any(day < split <= last for split in splits)}


def record_of(pair: Pair, today: int, account: AccountSettings) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A row for each earlier offer; and the share of typical quotes within their range, today's included."""
    splits = [to_day(suspect.date) for history in (pair.base, pair.fund) for suspect in suspected_splits(history)]
    rows, held = [], []
    for day in pair.days[pair.days <= today][-RECORD_DAYS:].tolist():
        if not isinstance(gaps := pair.gaps(day), Gaps):
            continue
        if gaps.range.days >= SETTLED:
            held.append(((gaps.range.low <= gaps.iv) & (gaps.iv <= gaps.range.high))[typical_rows(pair.valuation(day))])
        net, later = pair.net(gaps, account), _later_days(pair, day, splits)
        for row in best_rows(net, BEST_A_DAY) if day < today else ():
            ticket = Ticket(pair, gaps, row, account)
            made = {f"made_{n}": ticket.made(later[n]) if n in later else math.nan for n in HORIZONS}
            rows.append(ticket.described() | {"net": net[row], "days_since": (pair.days > day).sum()} | made)
    inside = np.concatenate(held) if held else np.empty(0)
    return rows, {"range_held": inside.mean() if len(inside) else None, "range_days": len(held)}


def in_all(record: pd.DataFrame) -> list[dict[str, Any]]:
    """For each horizon, the offers that are old enough, and those that could be closed then.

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
