"""Saying what is in chain files, and what is wrong with it."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.convert import chain_of
from letfarb.keywords import Keywords
from letfarb.market.checks.cuts import follow_strike_cuts
from letfarb.market.checks.doubts import lasting_offset, misscaled_strikes, missing_days
from letfarb.market.checks.listings import changes_of
from letfarb.market.checks.splits import suspected_splits
from letfarb.market.cleaning import REASONS, fillers
from letfarb.market.dates import to_date
from letfarb.market.history import History
from letfarb.output import plain_data
from letfarb.readers.market import MarketReader
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification

FORMAT = 1


def _cut_problems(history: History) -> list[str]:
    """What goes wrong in following the contracts whose strikes were cut, and the history's other warnings."""
    try:
        follow_strike_cuts(history, changes_of(history))
    except InputError as error:
        return [str(error)]
    return history.warnings


def _filler_count(history: History) -> int | None:
    """How many of the vendor's volatilities are only fillers, or None if the vendor gives none."""
    if "iv" not in history.columns:
        return None
    count = 0
    for quotes in map(history.quotes, history.indices()):
        iv = quotes.column("iv")
        count += int((fillers(iv, quotes.key) & (iv > 0)).sum())
    return count


def _spot_source(history: History) -> str:
    days = np.count_nonzero(history.inferred_spots | history.spots_by_quotes)
    return f"inferred by put-call parity on {days} days" if days else "given"


def _faults(history: History) -> dict[str, Any]:
    """What is wrong with one symbol's data."""
    problems = _cut_problems(history)
    suspects = suspected_splits(history)
    days = zip(history.days, history.day_flags, strict=True)
    return {
        "spot": _spot_source(history),
        "missing_days": missing_days(history),
        "flagged_days": {str(to_date(day)): REASONS[flag] for day, flag in days if flag},
        "flags": history.flag_counts(),
        "vendor_iv_fillers": _filler_count(history),
        "suspected_splits": [{"date": suspect.date, "ratio": suspect.ratio} for suspect in suspects],
        "problems": [
            *problems,
            *(suspect.message for suspect in suspects),
            *filter(None, [lasting_offset(history), misscaled_strikes(history)]),
        ],
    }


def _median_half_spread(rows: pd.DataFrame) -> tuple[float | None, float | None]:
    """The median half-spread of the two-sided quotes, in dollars and as a fraction of the mid."""
    if not {"bid", "ask"} <= set(rows):
        return None, None
    two_sided = rows.loc[(rows["bid"] > 0) & (rows["ask"] >= rows["bid"]), ["bid", "ask"]]
    spread = two_sided["ask"] - two_sided["bid"]
    return (spread / 2).median(), (spread / two_sided.sum(axis=1)).median()


def _contents(rows: pd.DataFrame) -> dict[str, Any]:
    """What one symbol's rows hold."""
    in_dollars, of_mid = _median_half_spread(rows)
    return {
        "rows": len(rows),
        "calls": (rows["right"] == "C").sum(),
        "puts": (rows["right"] == "P").sum(),
        "days": rows["date"].nunique(),
        "first_date": rows["date"].iloc[0],
        "last_date": rows["date"].iloc[-1],
        "expiries": rows["expiry"].nunique(),
        "expiries_a_day": rows.groupby("date")["expiry"].nunique().median(),
        "days_to_expiry": (rows["expiry"] - rows["date"]).dt.days.agg(["min", "max"]).tolist(),
        "roots": sorted(rows["root"].unique()) if "root" in rows else [],
        "median_half_spread": in_dollars,
        "median_half_spread_of_mid": of_mid,
    }


def inspect(files: Files = None, *, config: Config = None, **settings: Unpack[Keywords]) -> dict[str, Any]:
    """What is in chain files, and what is wrong with it. A fault in the data is a finding here, not an error.

    Parameters
    ----------
    files, config, **settings
        As for `backtest`.

    Returns
    -------
    dict
        The layouts, columns and dropped rows, and for each of the ``symbols`` its days, flags and ``problems``.

    Examples
    --------
    >>> import letfarb
    >>> facts = letfarb.inspect(letfarb.simulate(days=5))["symbols"]["SIMULATED"]
    >>> facts["days"], facts["problems"]
    (5, [])
    """
    spec = Specification.of(files, config, settings).for_job("inspect")
    reader = MarketReader()
    sources = spec.sources
    chain, log = chain_of(spec, reader)
    symbols = {}
    for symbol, rows in chain.groupby("symbol", observed=True):
        underlying = reader.underlying(str(symbol), sources, spec.settings)
        try:
            faults = _faults(History(chain, underlying))
        except InputError as error:
            faults = {"problems": [str(error)]}
        symbols[symbol] = _contents(rows) | faults
    return plain_data(
        {
            "format": FORMAT,
            "layouts": log.layouts,
            "columns": list(chain.columns),
            "reading": log.counts,
            "inferred": log.notes,
            "symbols": symbols,
        }
    )
