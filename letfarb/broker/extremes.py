"""A trade's worst and best gain on the way, which no bad quote should set."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.quote import Quote

_JUMP = 0.2  # of what its options are worth


class _Jump(NamedTuple):
    """A gain at the marks, and the quotes that it rests on, each with the shares' worth that is held."""

    gain: float
    quotes: list[tuple[Quote, float]]

    def sound_gain(self) -> float:
        errors = (held * (quote.mark - quote.fair) for quote, held in self.quotes if not quote.stays_worthless)
        return self.gain - sum(errors)


class Extremes:
    """Judging a quote takes the whole day's smile. So only a jump beyond the rest is judged, and only when asked."""

    def __init__(self) -> None:
        self._low, self._high, self._believed = math.inf, -math.inf, math.nan
        self._jumps: list[_Jump] = []

    def note(self, gain: float, options: Mapping[Contract, float]) -> None:
        """At a close."""
        if not self._low <= gain <= self._high:
            quotes = [(quote_of(contract), size * contract.multiplier) for contract, size in options.items()]
            if quotes and abs(gain - self._believed) > _JUMP * sum([abs(held) * quote.mark for quote, held in quotes]):
                self._jumps.append(_Jump(gain, quotes))
                return
            self._low, self._high = min(self._low, gain), max(self._high, gain)
        self._believed = gain

    def worst_and_best(self) -> tuple[float, float]:
        gains = [jump.sound_gain() for jump in self._jumps]
        return min([self._low, *gains]), max([self._high, *gains])
