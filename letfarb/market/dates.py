"""Day numbers, which count from 1970-01-01 and stand for dates everywhere inside the package."""

import datetime as dt
from typing import Any, SupportsInt

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.models.compiled import Ints

EPOCH = dt.date(1970, 1, 1).toordinal()
YEAR = 365.0


def to_date(day: SupportsInt) -> dt.date:
    return dt.date.fromordinal(EPOCH + int(day))


def to_day(date: Any) -> int:
    """The day number of a date, timestamp or ISO text."""
    try:
        if isinstance(date, dt.date):
            return date.toordinal() - EPOCH
        return dt.date.fromisoformat(str(date)[:10]).toordinal() - EPOCH
    except ValueError:
        raise InputError(f"{date!r} is not a date. Write it as 2015-06-30.") from None


def to_dates(days: Any) -> np.ndarray:
    """Day numbers as a column of dates."""
    return np.multiply(np.asarray(days), 86_400, dtype=np.int64, casting="unsafe").view("datetime64[s]")


def as_written(dates: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Moments on their own clock, without its zone."""
    index = pd.DatetimeIndex(dates, copy=False)
    return (index if index.tz is None else index.tz_localize(None)).to_numpy()


def to_days(dates: pd.Series) -> Ints:
    """The day numbers of a column of dates or moments."""
    moments = as_written(dates)
    return moments.view(np.int64) // ticks_a_day(moments)


def ticks_a_day(moments: np.ndarray) -> int:
    """How many of these moments' units make a day. Dividing by it is far quicker than NumPy's change of unit."""
    return int(np.ones(1, "datetime64[D]").astype(moments.dtype).view(np.int64)[0])
