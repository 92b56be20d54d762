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
        """The gain with each doubtful quote replaced by what the day's other quotes say."""
        return self.gain - sum([held * quote.error for quote, held in self.quotes])


class Extremes:
    """Follows one trade's gain from close to close, to find its worst and its best.

    Judging a quote takes the whole day's smile. So a new extreme is believed unless it is a jump, and a jump is judged
    only when a report asks. If the day has its smile already it is judged at once, which spares going back to it.
    """

    def __init__(self) -> None:
        self._low = math.inf
        self._high = -math.inf
        self._last_believed = math.nan
        self._jumps: list[_Jump] = []
        self._judged: list[float] = []

    def note(self, gain: float, options: Mapping[Contract, float]) -> None:
        """Take in the trade's gain at a close, at which it holds these options."""
        if self._low <= gain <= self._high:
            self._last_believed = gain
            return
        quotes = [(quote_of(contract), size * contract.multiplier) for contract, size in options.items()]
        worth = sum([abs(held) * quote.mark for quote, held in quotes])
        is_a_jump = quotes and abs(gain - self._last_believed) > _JUMP * worth
        if not is_a_jump:
            self._low = min(self._low, gain)
            self._high = max(self._high, gain)
            self._last_believed = gain
        elif quotes[0][0].is_valued:
            self._judged.append(_Jump(gain, quotes).sound_gain())
        else:
            self._jumps.append(_Jump(gain, quotes))

    def worst_and_best(self) -> tuple[float, float]:
        """The least and the greatest gain so far."""
        gains = self._judged + [jump.sound_gain() for jump in self._jumps]
        return min([self._low, *gains]), max([self._high, *gains])
