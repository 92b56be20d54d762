"""What is asked of two histories at once, such as a fund and its base."""

import numpy as np

from letfarb.market import cleaning
from letfarb.market.facts.funds import plain_fund
from letfarb.market.history import History
from letfarb.models.compiled import Ints


def leverage_over(base: History, fund: History, number: int) -> float:
    """The fund's leverage over its base's, on that day."""
    return fund.underlying.fund_on(number).leverage / base.underlying.fund_on(number).leverage


def follow_one_index(one: History, other: History) -> bool:
    """Whether the two are known to follow the same index, or the same stock."""
    return plain_fund(one.symbol, one.underlying.fund) == plain_fund(other.symbol, other.underlying.fund)


def _sound_days(history: History) -> Ints:
    if history.underlying.clean:
        return history.days[history.day_flags == cleaning.CLEAN]
    return history.days


def shared_days(*histories: History) -> Ints:
    """Day numbers with quotes of every fund, less holidays and repeated days if cleaning is on."""
    days = [_sound_days(history) for history in histories]
    is_in_all = np.all([np.isin(days[0], other) for other in days], axis=0)
    return days[0][is_in_all]
