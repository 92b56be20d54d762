"""Indicators of a chain's implied volatility. Each bar's value comes from that day's quotes and earlier ones."""

from typing import Any

import backtrader as bt
import numpy as np

from letfarb.errors import InputError
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.market.level import rank_of, volatility_at


def days_needed(strategy: bt.Strategy) -> list[tuple[Any, int]]:
    """Each feed of a started strategy whose indicators need more than one bar, and how many."""
    return [(feed, needed) for feed, needed in zip(strategy.datas, strategy._minperiods, strict=True) if needed > 1]


def _check(name: str, needed: int, feed: Any) -> None:
    if feed.buflen() < needed:
        raise InputError(
            f"{name} needs {needed} days of {feed._name or 'its feed'}, and the data has {feed.buflen()}. "
            "Give more days, or a shorter period."
        )


def is_preloaded(cerebro: bt.Cerebro) -> bool:
    """Whether it runs in its default mode, in which the length of each feed is known from the start."""
    return cerebro._dopreload and cerebro.p.runonce and not cerebro.p.exactbars


def check_days(strategy: bt.Strategy) -> None:
    """Refuse a preloaded feed that is too short for the indicators, with which the strategy would never begin."""
    for feed, needed in days_needed(strategy):
        _check("The strategy's slowest indicator", needed, feed)


class ImpliedVolatility(bt.Indicator):
    """The volatility at the forward, at a constant maturity of ``days``. NaN on a day with too few quotes.

    It is read from the day's smile: total variance is linear between expiries, and volatility flat beyond them.

    Parameters
    ----------
    days
        Calendar days to the maturity that is read. By default 30.

    Attributes
    ----------
    iv
        The line: a fraction a year.

    Examples
    --------
    >>> import letfarb
    >>> class Mine(letfarb.OptionStrategy):
    ...     def __init__(self):
    ...         self.iv = letfarb.ImpliedVolatility(days=30)
    ...     def nextstart(self):
    ...         print(round(self.iv[0], 1))
    >>> result = letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy=Mine)
    0.2
    """

    lines: Any = ("iv",)
    params = (("days", 30),)

    def __init__(self) -> None:
        if not (isinstance(self.data, ChainFeed) and self.p.days > 0):
            raise InputError("An indicator of implied volatility takes a ChainFeed, and days above 0.")

    def next(self) -> None:
        self.lines[0][0] = volatility_at(cursor_of(self.data).day, self.p.days)


class IVRank(bt.Indicator):
    """Where `ImpliedVolatility` stands between its low and high of the last ``period`` bars, from 0 to 1.

    Parameters
    ----------
    period
        The bars that it looks back over, today's included. By default 252.
    days
        As for `ImpliedVolatility`.

    Attributes
    ----------
    rank
        The line.

    Examples
    --------
    >>> import letfarb
    >>> class Mine(letfarb.OptionStrategy):
    ...     def __init__(self):
    ...         self.rank = letfarb.IVRank(period=5)
    ...     def nextstart(self):
    ...         print(len(self), 0 <= self.rank[0] <= 1)
    >>> result = letfarb.backtest(letfarb.simulate(days=8), base="SIMULATED", strategy=Mine)
    5 True
    """

    lines: Any = ("rank",)
    params = (("period", 252), ("days", 30))

    def __init__(self) -> None:
        self._iv = ImpliedVolatility(self.data, days=self.p.days)  # type: ignore[call-arg]
        self.addminperiod(self.p.period)

    def _next(self) -> None:
        if not len(self) and is_preloaded(self.data._env):
            _check("IVRank", self._minperiod, self.data)
        super()._next()

    def next(self) -> None:
        self.lines[0][0] = rank_of(np.array(self._iv.get(size=self.p.period)))
