"""A run's trades in groups, with how much each group's count is worth."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

_RANKS = {"0 to 25": 0.25, "25 to 50": 0.5, "50 to 75": 0.75, "75 to 100": 1.0}


def separate(trades: pd.DataFrame) -> int:
    """The most of these trades that can be picked so that no two are open over the same night."""
    count, free = 0, pd.Timestamp.min
    for closed, opened in sorted(
        zip(trades["closed"].astype("M8[s]").fillna(pd.Timestamp("2200-01-01")), trades["opened"], strict=True)
    ):
        if opened >= free:
            count, free = count + 1, closed
    return count


def _row(trades: pd.DataFrame) -> dict[str, Any]:
    """One group's figures. Shares that were held between two trades count in its gain alone."""
    total = trades["pnl"].sum()
    trades = trades[~trades["idle"]]
    gains = trades["pnl"]
    figures = {"win_rate": (gains > 0).mean(), "pnl": total, "average": gains.mean(), "worst": gains.min()}
    return {"trades": len(trades), "separate": separate(trades)} | figures


def breakdowns(trades: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By the year of opening, the exit's reason, the first symbol, and the IV rank at entry.

    Open trades count at their marks. Without them a target would flatter, since it closes the winners first.
    """
    ranks = pd.cut(trades["entry_iv_rank"], [-1, *_RANKS.values()], labels=list(_RANKS))
    keys = {
        "year": trades["opened"].dt.year.astype(str),
        "exit_reason": trades["exit_reason"].where(trades["closed"].notna(), "still open"),
        "symbol": trades["symbol"].map(lambda names: names.partition(" ")[0]),
        "iv_rank": ranks.cat.add_categories("not known").fillna("not known"),
    }
    return {
        name: pd.DataFrame([{name: group} | _row(own) for group, own in trades.groupby(key, observed=True)])
        for name, key in keys.items()
    }


def overlap_caveats(trades: pd.DataFrame) -> Iterator[str]:
    closed = trades[trades["closed"].notna() & (trades["premium"] != 0)]
    if (apart := separate(closed)) < 0.9 * len(closed):
        yield (
            f"The trades overlap, so one move of the market decides several. At most {apart:,} of the {len(closed):,} "
            "closed ones are separate in time, and the win rate rests on about that many."
        )
