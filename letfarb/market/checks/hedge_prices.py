"""Whether a price that is given for a hedge can be believed. It may have no options to check it against."""

from collections.abc import Sequence

from letfarb.market.dates import to_date
from letfarb.market.history import History, leverage_over, shared_days

# How far a plain fund's close may lie beyond all that make it likely.
_ASTRAY = 0.05


def _is_astray(fund: History, day: int, price: float, likely: Sequence[float]) -> bool:
    """Whether the fund's price of that day number is too far outside the range of the ``likely`` ones to be true."""
    reach = 1 + _ASTRAY * max(abs(fund.underlying.fund_on(day).leverage), 1)
    return not min(likely) / reach <= price <= max(likely) * reach


def stray_close(base: History, fund: History) -> str | None:
    """A message if a close of the fund is far from those on both sides, and its base's moves do not explain that."""
    if base.underlying.on_futures:
        return None
    days = shared_days(base, fund).tolist()
    for before, day, after in zip(days, days[1:], days[2:], strict=False):
        close = fund.spot_on(day)
        earlier = fund.spot_on(before) / fund.underlying.split_ratio(before, day)
        later = fund.spot_on(after) * fund.underlying.split_ratio(day, after)
        if not _is_astray(fund, day, close, [earlier, later]):
            continue
        # The base's spots may be from after the close, so its move is taken from its closes.
        base_before, base_close = base.closes[base.days.searchsorted([before, day])]
        move = base_close * base.underlying.split_ratio(before, day) / base_before - 1
        expected = earlier * (1 + move * leverage_over(base, fund, before))
        if _is_astray(fund, day, close, [earlier, later, expected]):
            return (
                f"{fund.symbol}'s close of {to_date(day)} is given as {close:g}, between closes of {earlier:g} and "
                f"{later:g}, and {base.symbol}'s move puts it near {expected:.2f}. Correct it in the prices file."
            )
    return None
