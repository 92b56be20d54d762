"""The New York Stock Exchange's trading days, as day numbers."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from letfarb.market.dates import to_date, to_day
from letfarb.models.compiled import Bools, Ints

TRADING_DAYS = 252  # a year
_MARGIN = 1500  # days beyond those asked for, which cover a chain's expiries: each pass of the rules is slow
Holidays = Callable[[int, int], list[int]]


class _Sessions:
    """A day number, and for each day from then on: the last trading day that is no later, and their count so far.

    It grows as needed.
    """

    known: tuple[int, Ints, Ints] = 0, np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)

    @classmethod
    def covering(cls, low: int, high: int, holidays: Holidays | None = None) -> tuple[int, Ints, Ints]:
        first, latest, _ = cls.known
        if not first <= low <= high < first + len(latest):
            low, high = (min(low, first), max(high, first + len(latest))) if len(latest) else (low, high)
            days = np.arange(low - _MARGIN, high + _MARGIN)
            closed = np.array((holidays or holidays_between)(days.item(0) - 7, days.item(-1)), "datetime64[D]")
            dates = np.busday_offset(days.astype("datetime64[D]"), 0, "backward", holidays=closed)
            latest = dates.astype(np.int64)
            cls.known = days.item(0), latest, (latest == days).cumsum()
        return cls.known


def holidays_between(first: int, last: int) -> list[int]:
    """By the exchange's rules. Special closures outside those days are there too."""
    from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

    rules = XNYSExchangeCalendar.__new__(XNYSExchangeCalendar)  # the rules alone: a whole calendar is slow to build
    regular = rules.regular_holidays.holidays(pd.Timestamp(to_date(first)), pd.Timestamp(to_date(last)))
    return [to_day(day) for day in (*regular, *rules.adhoc_holidays)]


def learn_days(low: int, high: int, holidays: Holidays) -> None:
    """From something that gives `holidays_between` sooner."""
    _Sessions.covering(low, high, holidays)


def last_trading_days(expiries: np.ndarray) -> Ints:
    """Each day itself if the exchange is open. Monthly options expired on a Saturday until 2015."""
    first, latest, _ = _Sessions.covering(int(expiries.min()), int(expiries.max()))
    return latest[expiries - first]


@cache
def last_trading_day(expiry: int) -> int:
    return int(last_trading_days(np.array([expiry]))[0])


@cache
def is_monthly(expiry: int, of_vix: bool = False) -> bool:
    """Whether it stops trading on its month's third Friday, or for VIX 30 days before the next month's.

    Either moves back over a holiday.
    """
    month = np.datetime64(expiry, "D").astype("datetime64[M]") + of_vix
    friday = np.busday_offset(month, 2, "forward", weekmask="Fri").astype(np.int64).item()
    return last_trading_day(expiry) == last_trading_day(last_trading_day(friday) - 30 * of_vix)


def closing_times(sessions: Ints) -> Ints:
    """In seconds since midnight in New York: 13:00 on a half day."""
    from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

    around = XNYSExchangeCalendar(start=str(to_date(sessions.min() - 7)), end=str(to_date(sessions.max() + 7)))
    closes = around.closes[[str(to_date(session)) for session in sessions]].dt.tz_convert(around.tz).dt
    return np.asarray(closes.hour * 3600 + closes.minute * 60)


@cache
def closing_time(session: int) -> int:
    return int(closing_times(np.array([session]))[0])


def is_open(days: np.ndarray) -> Bools:
    return last_trading_days(days) == days


def sessions_after(first: int, last: int) -> int:
    """The trading days after one day number, up to another."""
    start, _, count = _Sessions.covering(first := min(first, last), last)
    return count.item(last - start) - count.item(first - start)


def sessions_spanned(first: Any, last: Any) -> int:
    """The trading days from one date to another, both included."""
    return sessions_after(to_day(first) - 1, to_day(last))


def periods_a_year(dates: pd.Series | pd.Index) -> float:
    """How many rows a year holds at the pace of these dates: 252 if no trading day is missing, about 52 if weekly."""
    days = pd.DatetimeIndex(dates)
    steps = sessions_spanned(days[0], days[-1]) - 1
    return TRADING_DAYS * (len(days) - 1) / steps if steps > 0 else TRADING_DAYS
