"""Which index options settle on the opening prices of their last day, and so stop trading the evening before."""

from functools import cache

from letfarb.market.calendar import is_monthly, last_trading_day, sessions_after
from letfarb.market.dates import to_date, to_day
from letfarb.market.facts.funds import INDEX_ROOTS, SELECT_SECTORS, index_name, underlying_of

_MONTHLY_AT_THE_OPEN = SELECT_SECTORS | {
    "SPX", "SPESG", "SPEQX", "NDX", "MNX", "RUT", "RUI", "RLG", "RLV", "DJX", "CBTX", "MBTX", "MGTN",
}  # fmt: skip
_ROOTS_AT_THE_CLOSE = {*INDEX_ROOTS, "DJXW", "MGTNW"}
_LAST_MORNING_WEEKLY = to_day("2010-12-03")  # of SPX


def _is_an_early_weekly(last_day: int) -> bool:
    """Whether it is a weekly expiry of SPX from the years when those settled at the open. Quarterly ones never did."""
    date = to_date(last_day)
    next_month = to_day(date.replace(day=1)) + 31
    month_end = to_day(to_date(next_month).replace(day=1)) - 1
    ends_a_quarter = date.month % 3 == 0 and not sessions_after(last_day, month_end)
    return last_day <= _LAST_MORNING_WEEKLY and not ends_a_quarter


@cache
def settles_at_the_open(symbol: str, root: str, expiry: int) -> bool:
    """Whether the options of this underlying, root and expiry settle at the open.

    A file without roots lists an index's weekly options under its symbol too, so the monthly ones are told by date.
    """
    underlying = underlying_of(symbol)
    if underlying == "VIX":
        return True
    if underlying not in _MONTHLY_AT_THE_OPEN or (index_name(root) or root) in _ROOTS_AT_THE_CLOSE:
        return False
    return is_monthly(expiry) or (underlying == "SPX" and _is_an_early_weekly(last_trading_day(expiry)))
