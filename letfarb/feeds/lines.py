"""A chain feed's lines, which show no later bar, and whose earlier bars follow splits."""

import copy
import math
from collections import deque
from collections.abc import Iterator
from numbers import Integral, Number
from typing import Any

import backtrader as bt
import numpy as np
from backtrader.lineiterator import MultiCoupler, SingleCoupler

from letfarb.errors import InputError
from letfarb.market.dates import EPOCH, to_date
from letfarb.market.facts.actions import Action

_PRICES = ("open", "high", "low", "close")
_FIRST_STATE = "_first_state"
_BACKTRADERS = {"_lineiterators", "_minperiod", "ddatas", "dnames"}  # attributes that every indicator has


def _looking_ahead(ago: int) -> InputError:
    return InputError(
        f"The bar {ago:+} from today lies in the future, and a backtest must not look ahead. "
        "On a feed's lines, [0] is today and [-1] is the day before."
    )


def check_delay(ago: Any) -> None:
    """Refuse a line such as ``close(1)``. Only Ichimoku may make one, since it just draws its lagging span with it."""
    if isinstance(ago, Integral) and int(ago) > 0 and bt.metabase.findowner(None, bt.indicators.Ichimoku) is None:
        raise _looking_ahead(int(ago))


class PastLine(bt.LineBuffer):
    """A line that refuses to be read ahead. backtrader loads every bar before a run, and would show any of them."""

    def __getitem__(self, ago: int) -> float:
        if ago > 0:
            raise _looking_ahead(ago)
        place = self._idx + ago
        return self.array[place] if place >= 0 else self._before_the_first()

    def _before_the_first(self) -> float:
        """The value before the first bar, where backtrader would wrap around to the last bars of the run."""
        return math.nan

    def get(self, ago: int = 0, size: int = 1) -> Any:
        if ago > 0:
            raise _looking_ahead(ago)
        return super().get(ago, size) if self._idx + ago + 1 >= size else super().get(ago, 0)

    def getzeroval(self, idx: int = 0) -> float:
        return self[idx % len(self.array) - self._idx]

    def getzero(self, idx: int = 0, size: int = 1) -> Any:
        if idx + size > len(self):
            raise _looking_ahead(idx + size - len(self))
        return super().getzero(idx, size)

    def __call__(self, ago: Any = None) -> Any:
        check_delay(ago)
        return super().__call__(ago)


def _dated(name: str) -> Any:
    """One of backtrader's readers of dates, which go straight to the buffer."""
    read = getattr(bt.LineBuffer, name)

    def checked(line: "PastDates", ago: int = 0, *args: Any, **kwargs: Any) -> Any:
        if ago > 0:
            raise _looking_ahead(ago)
        return read(line, max(ago, -line._idx), *args, **kwargs)

    return checked


class PastDates(PastLine):
    """The line of dates. Before its first bar, it gives that bar's."""

    datetime = _dated("datetime")
    date = _dated("date")
    time = _dated("time")
    dt = _dated("dt")

    def _before_the_first(self) -> float:
        return self.array[0]


def hide_later_bars(feed: bt.AbstractDataBase) -> None:
    """Make each of the feed's lines refuse to be read ahead."""
    for line in feed.lines:
        line.__class__ = PastDates if line is feed.lines.datetime else PastLine


def _with_parts(indicators: list[Any]) -> Iterator[Any]:
    """These indicators, and all those that they are built from."""
    for indicator in indicators:
        yield indicator
        if isinstance(indicator, bt.LineIterator):
            yield from _with_parts(indicator._lineiterators[bt.LineIterator.IndType])


def _indicators_of(cerebro: bt.Cerebro) -> list[Any]:
    return [one for strategy in cerebro.runningstrats for one in strategy.getindicators()]


def _is_plain(value: Any) -> bool:
    """Whether it is data that an indicator may gather from bar to bar, and no line or feed."""
    if isinstance(value, dict):
        return all(map(_is_plain, value.values()))
    if isinstance(value, list | tuple | set | deque):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, Number | str | np.ndarray)


def _state_of(indicator: Any) -> dict[str, Any]:
    """What an indicator of the user's own keeps in attributes. backtrader's keep theirs in lines."""
    if type(indicator).__module__.startswith("backtrader."):
        return {}
    own = vars(indicator).items()
    return {name: value for name, value in own if name not in _BACKTRADERS and _is_plain(value)}


def prepare_indicators(cerebro: bt.Cerebro) -> None:
    """Before the first bar, check that each indicator can go bar by bar, and note the state that it starts from."""
    for part in _with_parts(_indicators_of(cerebro)):
        if _FIRST_STATE in vars(part):
            continue
        kind = type(part)
        if isinstance(part, bt.Indicator) and kind.next is bt.Indicator.next and kind.once is not bt.Indicator.once:
            raise InputError(f"{kind.__name__} has once() alone, which could read later bars. Give it a next().")
        vars(part)[_FIRST_STATE] = copy.deepcopy(_state_of(part))


def _go_to(feed: bt.AbstractDataBase, length: int) -> None:
    """Move to the bar at which the feed has that length. A clone's own ``advance`` would skip bars of its source."""
    steps = length - len(feed)
    if feed._clone:
        feed.lines.advance(steps)
    else:
        feed.advance(steps, ticks=False)


def _work_out_again(indicators: list[Any], feeds: list[bt.AbstractDataBase], until: float) -> None:
    """Take the indicators through the feeds' bars before the stamp ``until``, as Cerebro did."""
    for part in _with_parts(indicators):
        part.reset()
        vars(part).update(copy.deepcopy(vars(part).get(_FIRST_STATE, {})))
        if isinstance(part, SingleCoupler | MultiCoupler):
            part.dlen = 0
    lengths = [len(feed) for feed in feeds]
    stamps = [set(feed.lines.datetime.array[: len(feed)]) for feed in feeds]
    for feed in feeds:
        _go_to(feed, 0)
    for stamp in sorted(stamp for stamp in set().union(*stamps) if stamp < until):
        for feed, own in zip(feeds, stamps, strict=True):
            if stamp in own:
                _go_to(feed, len(feed) + 1)
        for indicator in indicators:
            indicator._next()
    for feed, length in zip(feeds, lengths, strict=True):
        _go_to(feed, length)


def restate(feed: bt.AbstractDataBase, split: Action, cerebro: bt.Cerebro) -> None:
    """Put the bars before a split into new shares, and the strategies' indicators with them.

    This is done on the day of the split, so nothing earlier depends on it.
    """
    for own in [feed, *(other for other in cerebro.datas if other._clone and other.data is feed)]:
        earlier = sum(stamp < EPOCH + split.day for stamp in own.lines.datetime.array)
        for prices in (getattr(own.lines, name).array for name in _PRICES):
            for place in range(earlier):
                prices[place] /= split.value
    indicators = _indicators_of(cerebro)
    if indicators and feed.lines.close.mode == bt.LineBuffer.QBuffer:
        raise InputError(
            f"{feed.symbol} splits on {to_date(split.day)}, and with exactbars the indicators cannot be worked out "
            "again in new shares. Make the Cerebro without exactbars."
        )
    if indicators:
        _work_out_again(indicators, cerebro.datas, feed.lines.datetime[0])
