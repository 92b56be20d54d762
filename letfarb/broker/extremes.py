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
        return self.gain - sum([held * quote.error for quote, held in self.quotes])


class Extremes:
    """Judging a quote takes the whole day's smile. So only a jump beyond the rest is judged, and only when asked.

    But if the day has its smile already, a jump is judged at once, which spares going back to it.
    """

    def __init__(self) -> None:
        self._low, self._high, self._believed = math.inf, -math.inf, math.nan
        self._jumps: list[_Jump] = []
        self._judged: list[float] = []

    def note(self, gain: float, options: Mapping[Contract, float]) -> None:
        """At a close."""
        if not self._low <= gain <= self._high:
            quotes, worth = [], 0.0
            for contract, size in options.items():
                quotes.append((quote := quote_of(contract), held := size * contract.multiplier))
                worth += abs(held) * quote.mark
            if quotes and abs(gain - self._believed) > _JUMP * worth:
                if quotes[0][0].is_valued:
                    self._judged.append(_Jump(gain, quotes).sound_gain())
                else:
                    self._jumps.append(_Jump(gain, quotes))
                return
            self._low, self._high = min(self._low, gain), max(self._high, gain)
        self._believed = gain

    def worst_and_best(self) -> tuple[float, float]:
        gains = self._judged + [jump.sound_gain() for jump in self._jumps]
        return min([self._low, *gains]), max([self._high, *gains])
