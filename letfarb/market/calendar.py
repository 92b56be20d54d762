"""The New York Stock Exchange's trading days, as day numbers."""

import datetime as dt
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from letfarb.market.dates import to_date, to_day
from letfarb.models.compiled import Bools, Ints

if TYPE_CHECKING:
    from exchange_calendars import ExchangeCalendar

TRADING_DAYS = 252  # a year
_MARGIN = 1500  # days beyond those asked for, which cover a chain's expiries: each pass of the rules is slow
_WEEK = 7
Holidays = Callable[[int, int], list[int]]


def _exchange(first: int, last: int) -> "ExchangeCalendar":
    """The exchange's calendar from one day number to another. Its library is slow to import."""
    from exchange_calendars.exchange_calendar_xnys import XNYSExchangeCalendar

    return XNYSExchangeCalendar(start=str(to_date(first)), end=str(to_date(last)))


@cache
def _rules() -> "ExchangeCalendar":
    """A calendar to ask for the exchange's rules. Any week's has them all, and each takes a while to build."""
    monday = to_day(dt.date(2021, 1, 4))
    return _exchange(monday, monday + _WEEK)


def holidays_between(first: int, last: int) -> list[int]:
    """The regular holidays from one day number to another, and the special closures of any year."""
    rules = _rules()
    regular = rules.regular_holidays.holidays(pd.Timestamp(to_date(first)), pd.Timestamp(to_date(last)))
    return [to_day(day) for day in (*regular, *rules.adhoc_holidays)]


class _Sessions(NamedTuple):
    """A table with a row for each calendar day, from day number ``first`` on.

    Attributes
    ----------
    latest
        The last trading day that is no later than the row's day.
    so_far
        The number of trading days up to the row's day.
    """

    first: int
    latest: Ints
    so_far: Ints

    @classmethod
    def between(cls, first: int, end: int, holidays: Holidays) -> "_Sessions":
        days = np.arange(first, end)
        closed = np.array(holidays(first - _WEEK, end - 1), "datetime64[D]")
        dates = np.busday_offset(days.astype("datetime64[D]"), 0, "backward", holidays=closed)
        latest = dates.astype(np.int64)
        return cls(first, latest, (latest == days).cumsum())


_known = _Sessions(0, np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))


def _covering(low: int, high: int, holidays: Holidays | None = None) -> _Sessions:
    """The table of sessions, which first grows if it does not reach from ``low`` to ``high``."""
    global _known
    known = _known
    end = known.first + len(known.latest)
    if known.first <= low <= high < end:
        return known
    if len(known.latest):
        low = min(low, known.first)
        high = max(high, end)
    known = _Sessions.between(int(low) - _MARGIN, int(high) + _MARGIN, holidays or holidays_between)
    _known = known
    return known


def learn_days(low: int, high: int, holidays: Holidays) -> None:
    """Work out the trading days of a span now, from a function that gives `holidays_between` sooner."""
    _covering(low, high, holidays)


def last_trading_days(expiries: np.ndarray) -> Ints:
    """Each day if the exchange is open on it, or else the trading day before.

    Monthly options expired on a Saturday until 2015.
    """
    sessions = _covering(int(expiries.min()), int(expiries.max()))
    return sessions.latest[expiries - sessions.first]


@cache
def last_trading_day(expiry: int) -> int:
    return int(last_trading_days(np.array([expiry]))[0])


@cache
def is_monthly(expiry: int, of_vix: bool = False) -> bool:
    """Whether an expiry stops trading on its month's third Friday, or for VIX 30 days before the next month's.

    Either day moves back over a holiday.
    """
    month = np.datetime64(expiry, "D").astype("datetime64[M]")
    if of_vix:
        month += 1
    third_friday = np.busday_offset(month, 2, "forward", weekmask="Fri").astype(np.int64).item()
    monthly = last_trading_day(third_friday)
    if of_vix:
        monthly = last_trading_day(monthly - 30)
    return last_trading_day(expiry) == monthly


def closing_times(sessions: Ints) -> Ints:
    """When the exchange closes on these trading days, in seconds since midnight in New York. Half days end at 13:00."""
    exchange = _exchange(sessions.min() - _WEEK, sessions.max() + _WEEK)
    dates = [str(to_date(session)) for session in sessions]
    closes = exchange.closes[dates].dt.tz_convert(exchange.tz)
    return np.asarray(closes.dt.hour * 3600 + closes.dt.minute * 60)


@cache
def closing_time(session: int) -> int:
    return int(closing_times(np.array([session]))[0])


def is_open(days: np.ndarray) -> Bools:
    return last_trading_days(days) == days


def sessions_after(first: int, last: int) -> int:
    """The number of trading days after one day number, up to another."""
    first = min(first, last)
    start, _, so_far = _covering(first, last)
    return so_far.item(last - start) - so_far.item(first - start)


def sessions_spanned(first: dt.date | str, last: dt.date | str) -> int:
    """The number of trading days from one date to another, both included."""
    return sessions_after(to_day(first) - 1, to_day(last))


def periods_a_year(dates: pd.Series | pd.Index | np.ndarray) -> float:
    """How many rows a year holds at the pace of these dates: 252 if no trading day is missing, about 52 if weekly."""
    steps = sessions_spanned(*dates[:1], *dates[-1:]) - 1
    if steps <= 0:
        return TRADING_DAYS
    return TRADING_DAYS * (len(dates) - 1) / steps
