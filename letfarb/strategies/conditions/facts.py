"""What a condition can ask about the market and the user's series. NaN stands for a value that is lacking."""

import math
from collections.abc import Callable
from typing import NamedTuple

from letfarb.feeds.cursor import Standpoint
from letfarb.market.dates import to_date
from letfarb.market.facts.series import Dates, Numbers
from letfarb.market.level import DAYS, RANK_DAYS, figure_at, rank_of, volatility_at
from letfarb.models.smile.quantiles import Distribution


class Facts:
    """One underlying today. A subclass adds the facts of a trade.

    Attributes
    ----------
    lacking
        The names that have had no value, in the order in which they were asked for.
    asks_everything
        Whether each side of an ``and`` or an ``or`` is asked, even if an earlier one has decided it.
    """

    asks_everything = False

    def __init__(self, cursor: Standpoint, rank_days: int = RANK_DAYS) -> None:
        self.cursor = cursor
        self.rank_days = rank_days
        self.lacking: dict[str, None] = {}

    def day(self, back: int) -> int | None:
        """The day number so many bars before today, or None if the data begins later."""
        today = self.cursor.day.number
        if not back:
            return today
        sessions = self.cursor.history.sessions
        place = int(sessions.searchsorted(today)) - back
        return sessions.item(place) if place >= 0 else None

    def series(self, name: str, day: int) -> float:
        """The value of one of the user's series at that close."""
        series = self.cursor.history.series[name]
        assert isinstance(series, Numbers)
        return series.on(day)

    def dates(self, name: str) -> Dates:
        """One of the user's lists of events."""
        series = self.cursor.history.series[name]
        assert isinstance(series, Dates)
        return series

    def of_the_trade(self, name: str) -> float:
        """One of `TRADE_NAMES`."""
        raise NotImplementedError

    def of_a_leg(self, leg: str, name: str) -> float:
        """One of `LEG_NAMES`, of the leg that is so called."""
        raise NotImplementedError


def _in_todays_shares(facts: Facts, price: float, day: int) -> float:
    today = facts.cursor.day
    return price / today.underlying.split_ratio(day, today.number)


def _spot(facts: Facts, day: int, _: int) -> float:
    return _in_todays_shares(facts, facts.cursor.history.spot_on(day), day)


def _iv(facts: Facts, day: int, days: int) -> float:
    if days == DAYS:  # which the levels keep
        return float(facts.cursor.levels.volatilities(day, 1)[-1])
    return volatility_at(facts.cursor.history.on(day), days)


def _iv_rank(facts: Facts, day: int, period: int) -> float:
    period = period or facts.rank_days
    volatilities = facts.cursor.levels.volatilities(day, period)
    return rank_of(volatilities) if len(volatilities) == period else math.nan


class Measure(NamedTuple):
    """A name of the market, which may take a whole number of days.

    ``usual`` stands in where none is given, and is None if one is needed. ``least`` is None if it takes none.
    """

    on: Callable[[Facts, int, int], float]  # takes the day number, and that whole number
    usual: int | None = 0
    least: int | None = None


def _of_the_surface(measure: Callable[[Distribution], float]) -> Measure:
    """The name for a figure of the day's surface. Each is worked out once, since a surface takes a while."""

    def on(facts: Facts, day: int, days: int) -> float:
        history = facts.cursor.history
        valued = history.on(day)
        kind = f"{measure.__name__} at {days} days"
        return history.known.in_memory(kind, valued.index, lambda: figure_at(valued, measure, days))

    return Measure(on, DAYS, 1)


# Users' own series often have such names, as Cboe's SKEW does. Written without brackets, theirs is then meant.
OF_THE_SURFACE = {
    "atm_iv": _of_the_surface(Distribution.at_the_money),
    "skew": _of_the_surface(Distribution.skew),
    "variance_swap": _of_the_surface(Distribution.variance_swap),
}
MARKET = {
    "spot": Measure(_spot),
    "iv": Measure(_iv, DAYS, 1),
    "iv_rank": Measure(_iv_rank, 0, 2),
    **OF_THE_SURFACE,
    "weekday": Measure(lambda _, day, __: to_date(day).weekday()),
    "day": Measure(lambda _, day, __: to_date(day).day),
    "month": Measure(lambda _, day, __: to_date(day).month),
    "sma": Measure(lambda facts, day, n: _in_todays_shares(facts, facts.cursor.levels.average(day, n), day), None, 1),
    "rsi": Measure(lambda facts, day, n: facts.cursor.levels.relative_strength(day, n), None, 1),
    "hv": Measure(lambda facts, day, n: facts.cursor.levels.realised_volatility(day, n), None, 2),
    "change": Measure(lambda facts, day, n: facts.cursor.levels.change(day, n), None, 1),
}
OF_DATES = {
    "days_to": Dates.days_to,
    "days_since": Dates.days_since,
    "sessions_to": Dates.sessions_to,
    "sessions_since": Dates.sessions_since,
}
READ_AHEAD = ("days_to", "sessions_to")
WEEKDAYS = {"mon": 0, "tue": 1, "wed": 2, "thu": 3, "fri": 4}
TRADE_NAMES = (
    *("gain", "best_gain", "worst_gain", "premium", "credit", "basis"),
    *("dte", "days_held", "adjustments", "delta", "gamma", "theta", "vega"),
)
BY_DELTA = ("tested", "untested")  # the short options with the largest and the smallest delta, whatever their names
LEG_NAMES = ("delta", "dte", "strike", "moneyness", "quantity", "price", "iv", "gain", "premium")
