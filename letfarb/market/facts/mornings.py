"""Which index options settle on the opening prices of their last day, and so stop trading the evening before."""

from functools import cache

from letfarb.market.calendar import is_monthly
from letfarb.market.facts.funds import index_name, underlying_of

_MONTHLY_AT_THE_OPEN = {"SPX", "NDX", "RUT", "DJX"}
_ROOTS_AT_THE_CLOSE = {"SPXW", "SPXPM", "NDXP", "RUTW", "DJXW"}


@cache
def settles_at_the_open(symbol: str, root: str, expiry: int) -> bool:
    """Whether the options of this underlying, root and expiry settle at the open.

    A file without roots lists an index's weekly options under its symbol too, so the monthly ones are told by date.
    """
    underlying = underlying_of(symbol)
    if underlying == "VIX":
        return True
    if underlying not in _MONTHLY_AT_THE_OPEN:
        return False
    return is_monthly(expiry) and (index_name(root) or root) not in _ROOTS_AT_THE_CLOSE
