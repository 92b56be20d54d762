"""Dates and times as files spell them, and the trading session that a moment belongs to."""

import contextlib
import datetime as dt
import re
import time
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from letfarb.market.calendar import last_trading_days
from letfarb.market.dates import EPOCH, as_written, ticks_a_day, to_date
from letfarb.market.terms import LAST_DAY

NO_DAY = NO_TIME = -1
DAY, OPEN, CLOSE = 86_400, 9 * 3600 + 1800, 16 * 3600  # in seconds, in New York
NEW_YORK = ZoneInfo("America/New_York")
_EXCEL_EPOCH = 25_569
_TIME = r"(?:[ t,].*)?"
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _TIME + r"|((?:19|2[01])\d\d)(\d\d)(\d\d)(?:\.0)?" + _TIME
)
YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)" + _TIME)
_NAMED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(\d\d?)[-. ]*([a-z]{3,9})[-., ]*|([a-z]{3,9})[-. ]*(\d\d?)[-, ]+)(\d{4}|\d\d)" + _TIME
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_UNIX = re.compile(r"(1\d{9}|2[0-5]\d{8})(?:\d{3}){0,3}(?:\.\d+)?")  # seconds, down to nanoseconds
_CLOCK = re.compile(
    r"[ t,](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m)? ?"
    r"(?:(?P<us>[ecmp])[sd]?t|(?P<utc>z|utc|gmt)?(?P<hours>[-+]\d\d?)?(?::?(?P<minutes>\d\d))?)\b"
)
_MIDNIGHTS = (0, 4 * 3600, 5 * 3600)  # without a zone, the last two are New York's midnight written in UTC


def parse_day(text: str, order: str | None) -> int | None:
    """The day number of one lower-case spelling as written, or None if it is no date or needs an ``order``."""
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = (part for part in found.groups() if part)
    elif order and (found := YEAR_LAST.fullmatch(text)):
        day, month, year = found.group(1, 2, 3) if order == "dmy" else found.group(2, 1, 3)
    elif (found := _NAMED.fullmatch(text)) and (name := (found[2] or found[3])[:3]) in _MONTHS:
        day, month, year = found[1] or found[4], str(_MONTHS.index(name) + 1), found[5]
    elif re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return int(text[:5]) - _EXCEL_EPOCH if 0 <= int(text[:5]) - _EXCEL_EPOCH <= LAST_DAY else None
    elif found := _UNIX.fullmatch(text):
        return int(found[1]) // DAY
    else:
        return None
    century = 0 if len(year) == 4 else (1900 if int(year) >= 70 else 2000)
    with contextlib.suppress(ValueError):
        number = dt.date(century + int(year), int(month), int(day)).toordinal() - EPOCH
        return number if 0 <= number <= LAST_DAY else None
    return None


def spells_a_date(cell: object) -> bool:
    """Whether a cell is a date on its face. A spreadsheet's serial number or a Unix time could be any number."""
    text = str(cell).strip().lower()
    if re.fullmatch(r"(\d{5}|\d{10,})([.,]\d+)?", text):
        return False
    return any(parse_day(text, order) is not None for order in ("dmy", "mdy"))


def _in_new_york(unix: int) -> tuple[int, int]:
    moment = dt.datetime.fromtimestamp(unix, NEW_YORK)
    return moment.toordinal() - EPOCH, (moment.hour * 3600 + moment.minute * 60 + moment.second) or NO_TIME


def now() -> tuple[int, int]:
    """The day number in New York, and the seconds since midnight."""
    return _in_new_york(int(time.time()))


def unix_time(day: int, seconds: int) -> int:
    """Of a time of day in New York."""
    return int((dt.datetime.combine(to_date(day), dt.time(), NEW_YORK) + dt.timedelta(seconds=seconds)).timestamp())


def parse_stamp(text: str, order: str | None) -> tuple[int, int] | None:
    """The day number in New York and the seconds since midnight. A bare date, or a midnight, has `NO_TIME`."""
    if (day := parse_day(text, order)) is None:
        return None
    if found := _UNIX.fullmatch(text):
        return _in_new_york(int(found[1])) if int(found[1]) % DAY else (day, NO_TIME)
    if not (clock := _CLOCK.search(text)):
        return day, NO_TIME
    hour = int(clock["hour"]) % 12 + 12 * (clock["half"] == "pm") if clock["half"] else int(clock["hour"])
    seconds = hour * 3600 + int(clock["minute"]) * 60 + int(clock["second"] or 0)
    if seconds and (clock["utc"] or clock["hours"]):
        minutes = int(clock["minutes"] or 0) * (-1 if "-" in (clock["hours"] or "") else 1)
        return _in_new_york(day * DAY + seconds - int(clock["hours"] or 0) * 3600 - minutes * 60)
    if seconds in _MIDNIGHTS:
        return day, NO_TIME
    return divmod(day * DAY + seconds + 3600 * "ecmp".index(clock["us"] or "e"), DAY)


def stamps_of(moments: pd.DatetimeIndex, days: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """`parse_stamp` for a column that is typed already, and whose dates as written are ``days``."""
    written = as_written(moments)
    timed = written.view(np.int64) != days * np.int64(ticks_a_day(written))
    if not timed.any():
        return days, None
    local = written if moments.tz is None else moments.tz_convert(NEW_YORK.key).tz_localize(None).to_numpy()
    local_days, seconds = np.divmod(local.astype("datetime64[s]").astype(np.int64), DAY)
    timed &= ~np.isin(seconds, _MIDNIGHTS if moments.tz is None else 0)
    return np.where(timed, local_days, days).astype(np.int32), np.where(timed, seconds, NO_TIME)


def sessions(days: np.ndarray, seconds: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The last session that had begun at each moment, and the seconds from that session's midnight.

    A bare date stands for its close.
    """
    clock = np.full(len(days), CLOSE) if seconds is None else np.where(seconds == NO_TIME, CLOSE, seconds)
    session = last_trading_days(np.maximum(days - (clock < OPEN), 7)).astype(np.int32)
    return session, ((days - session) * DAY + clock).astype(float)


def describe(day: int, seconds: int) -> str:
    return f"{to_date(day)}" + ("" if seconds == NO_TIME else f" {seconds // 3600:02d}:{seconds // 60 % 60:02d}")
