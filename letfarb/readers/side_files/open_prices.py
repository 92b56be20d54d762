"""The price a share at which holdings were opened, from a cost that may be for a share, a contract or a position."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from letfarb.market.dates import YEAR
from letfarb.market.history import History
from letfarb.market.level import volatility_at
from letfarb.market.terms import Terms

# The units that a header may turn out to mean, after the one that it usually does.
_OTHER_UNITS = {"share": ["contract"], "contract": [], "position": ["share", "contract"]}
_IN_WORDS = {"share": "a share", "contract": "a contract", "position": "the whole position"}
_FAR = 10  # a price this many times another is nearer to 100 times it than to itself
_NEAR = 3
_PENNIES = 0.1
_USUAL_AGE = 0.25  # years for which an option may have been held
_USUAL_VOLATILITY = 0.3  # for a day with too few quotes to show one
_DAYS_SEARCHED = 130


class Cost(NamedTuple):
    """What a row says was paid or received. ``terms`` are None for shares, and ``opened`` None if it is not given."""

    figure: float
    terms: Terms | None
    quantity: float
    opened: int | None
    history: History

    def a_share(self, unit: str, today: int) -> float:
        """The price, if the figure is for that unit."""
        multiplier = self.history.on(today).fund.multiplier if self.terms else 1
        shares = {"share": 1, "contract": multiplier, "position": multiplier * abs(self.quantity)}
        return self.figure / shares[unit]


class _Limits(NamedTuple):
    """The prices that are likely, and the wider range of those that are possible."""

    likely: tuple[float, float]
    possible: tuple[float, float]


def _price_on(history: History, terms: Terms, day: int) -> float:
    """The contract's mid on that day, or NaN."""
    return history.on(day).market_in(terms)[3] if day in history.sessions else math.nan


def _limits(cost: Cost, today: int) -> _Limits:
    history, terms = cost.history, cost.terms
    day = history.on(today)
    if terms is None:
        return _Limits((day.spot / _FAR, day.spot * _FAR), (0, math.inf))
    then = math.nan if cost.opened is None else _price_on(history, terms, cost.opened)
    if then > 0:
        likely = then / _NEAR - _PENNIES, then * _NEAR + _PENNIES
        return _Limits(likely, (then / _FAR - _PENNIES, (then + _PENNIES) * _FAR))

    # Nothing shows its price that day. It may have been at the money, or anywhere that the data has seen it.
    intrinsic = max(terms.sign * (day.spot - terms.strike), 0)
    now = _price_on(history, terms, day.number)
    now = now if now > 0 else intrinsic
    volatility = volatility_at(day)
    years = max(terms.expiry - today, 0) / YEAR + _USUAL_AGE
    at_the_money = 0.4 * day.spot * (volatility if volatility > 0 else _USUAL_VOLATILITY) * math.sqrt(years)
    most = terms.strike if terms.right == "P" else _NEAR * day.spot
    low = now / _FAR
    high = max(_FAR * (now - intrinsic), at_the_money) + _NEAR * intrinsic
    if not low <= cost.figure <= high:
        seen = [_price_on(history, terms, int(earlier)) for earlier in history.sessions[-_DAYS_SEARCHED:]]
        low = min([low, *(price / 2 for price in seen if price > 0)])
        high = max([high, *(price * 2 for price in seen if price > 0)])
    return _Limits((max(low, 0.01), min(high, most)), (0.01, most))


def open_prices(costs: Sequence[Cost], unit: str, where: str, today: int) -> tuple[list[float], str]:
    """The prices a share for costs from one column, whose header usually means that ``unit``, and any remark.

    A column has one unit. It is another than the usual only if the quotes rule that out and bear the other out.
    If they merely cast doubt on it, the prices are NaN and the remark is a question.
    """
    limits = [_limits(cost, today) for cost in costs]

    def prices_in(one: str) -> list[float]:
        return [cost.a_share(one, today) for cost in costs]

    def are_within(prices: list[float], ranges: list[tuple[float, float]]) -> bool:
        return all(low <= price <= high for price, (low, high) in zip(prices, ranges, strict=True))

    likely = [limit.likely for limit in limits]
    usual = prices_in(unit)
    if are_within(usual, likely):
        return usual, ""
    is_possible = are_within(usual, [limit.possible for limit in limits])
    rivals = [other for other in _OTHER_UNITS[unit] if are_within(prices_in(other), likely)]
    if is_possible and not rivals:
        return usual, ""
    if not is_possible and rivals and prices_in(rivals[0]) == prices_in(rivals[-1]):
        return prices_in(rivals[0]), f"{where} is read as the price of {_IN_WORDS[rivals[0]]}, as the quotes show."
    largest = max(costs, key=lambda cost: cost.figure)
    question = (
        f"{where} has {largest.figure:g} for {largest.terms or largest.history.symbol}, which is far from its quotes. "
        "Is that for a share, a contract or the whole position? Give the price in a column price_per_share or "
        "price_per_contract."
    )
    return [math.nan] * len(costs), question
