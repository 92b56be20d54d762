"""What a dollar of each symbol's delta is worth in dollars of one symbol, the reference, on each date."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from letfarb.market.calendar import TRADING_DAYS
from letfarb.market.dates import to_dates, to_days
from letfarb.market.facts.funds import follows_its_spot
from letfarb.market.history import History, follow_one_index, leverage_over
from letfarb.readers.side_files.benchmark import held_from
from letfarb.reports.sheet.sample import Need

FEWEST_RETURNS = Need.MORE_RETURNS.returns  # for a beta, as in a tearsheet
MOST_RETURNS = TRADING_DAYS


class Method(StrEnum):
    """How a symbol's weight is found. The value is what summary.json shows."""

    LEVERAGE = "leverage"
    BETA = "beta"
    NONE = "none"


class Weight(NamedTuple):
    """A symbol's weight on each date. It is NaN where it is not known."""

    method: Method
    values: pd.Series


def _as_of(values: pd.Series, dates: pd.Series) -> pd.Series:
    """For each date, the latest of the values that was known by its close."""
    return values.reindex(pd.DatetimeIndex(dates), method="ffill")


def betas(worth: pd.Series, reference: pd.Series) -> pd.Series:
    """On each date that both have, the slope of one's daily returns on the reference's, up to that close."""
    both = pd.concat([worth, reference], axis="columns", join="inner", keys=["own", "reference"])
    returns = both / both.shift() - 1
    recent = returns["reference"].rolling(MOST_RETURNS, min_periods=FEWEST_RETURNS)
    variance = recent.var()
    return recent.cov(returns["own"]) / variance.where(variance > 0)


def _weight(history: History, reference: History, dates: pd.Series) -> Weight:
    index = pd.DatetimeIndex(dates)
    if follow_one_index(history, reference):
        leverages = [leverage_over(reference, history, day) for day in to_days(dates).tolist()]
        return Weight(Method.LEVERAGE, pd.Series(leverages, index))
    if not (follows_its_spot(history.symbol) and follows_its_spot(reference.symbol)):
        # Such options follow a future, which moves less than the spot whose returns are at hand.
        return Weight(Method.NONE, pd.Series(np.nan, index))
    worths = [held_from(one, estimate_dividends=False) for one in (history, reference)]
    return Weight(Method.BETA, _as_of(betas(*worths), dates))


def weights_of(histories: Sequence[History], reference: History, dates: pd.Series) -> dict[str, Weight]:
    """The weights by symbol: the leverage over the reference's where both follow one index, or else the beta."""
    return {history.symbol: _weight(history, reference, dates) for history in histories}


def prices_of(history: History, dates: pd.Series) -> pd.Series:
    """The symbol's latest price at each of these closes."""
    return _as_of(pd.Series(history.spots, to_dates(history.days)), dates)
