"""Which caveats lead, and which are folded away.

There is one rule: a caveat leads if half of the result or more may rest on it. The result is the gain, or the loss.
What rests on a caveat is its dollars as a fraction of that, or else the fraction of the trades or days that it touches.
A caveat with neither is an assumption or a routine count.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from letfarb.reasons.caveats import Caveat, Concern
from letfarb.words import counted, money

_LEADS_FROM = 0.5  # of the result
# Beside a gain of next to nothing every amount is large, so the places are limited.
_PLACES = 4
_PLACES_AFTER_DECISIVE = 2  # that are left for others, however many caveats always lead
_LEADING_IF_UNKNOWN = 3  # earlier releases stored no weights, but put the costliest caveats first

# With any of these the result is not what it seems, whatever its size.
_DECISIVE = {
    Concern.SIMULATED,
    Concern.DATA_WARNING,
    Concern.NOTHING_TRADED,
    Concern.NEVER_OPENED,
    Concern.NO_TRADE_TONIGHT,
    Concern.EXIT_IS_NO_SOONER,
    Concern.RUINED_AND_CLOSED,
    Concern.RUINED_AND_WENT_ON,
    Concern.PASS_AT_FAULT,
    Concern.NONE_GAINED,
    Concern.FORGOTTEN_TRIES,
    Concern.HEAD_START,
    Concern.CONDITIONS_NEVER_READY,
    Concern.OUT_OF_RANGE,
    Concern.NO_EFFECT,
    Concern.SAME_AS_BEST,
    Concern.RUNS_DIFFER_IN_DAYS,
    Concern.RUNS_DIFFER_IN_DATA,
    Concern.RUNS_DIFFER_IN_SIZE,
}
# These make a result look better than it is, so they cannot overturn a loss.
_FLATTERING = {Concern.NO_SPREAD, Concern.LEFT_OUT, Concern.FILLED_AT_THE_SIGNAL}


@dataclass(frozen=True)
class Note:
    """A caveat as a reader gets it. ``dollars`` is None unless they were measured, and ``basis`` says what they are."""

    text: str
    leads: bool = True
    dollars: float | None = None
    basis: str = ""

    @property
    def stake(self) -> str:
        """A sentence on the dollars at stake, which is empty if they are not known."""
        if self.dollars is None:
            return ""
        return f"At stake: {money(self.dollars)}, {self.basis}."


def routine(text: str) -> Note:
    """A sentence that is to be folded away."""
    return Note(text, leads=False)


@dataclass(frozen=True)
class Notes(Sequence[str]):
    """Caveats that have been weighed. As a sequence it gives all of them in words, with the leading ones first."""

    leading: tuple[Note, ...]
    folded: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.leading) + len(self.folded)

    def __iter__(self) -> Iterator[str]:
        for note in self.leading:
            yield note.text
        yield from self.folded

    def __getitem__(self, place: Any) -> Any:
        return list(self)[place]

    @property
    def folded_title(self) -> str:
        """What stands in place of the folded ones, such as "5 lesser caveats"."""
        return counted(len(self.folded), "lesser caveat")

    def reworded(self, change: Callable[[str], str]) -> "Notes":
        """The same notes, with that change made to the text of each."""
        leading = tuple(replace(note, text=change(note.text)) for note in self.leading)
        return Notes(leading, tuple(map(change, self.folded)))

    def stored(self) -> dict[str, Any]:
        """The keys of a summary, from which `caveats_in` reads these notes again."""
        return {
            "caveats": list(self),
            "leading_caveats": {note.text: note.dollars for note in self.leading},
            "what_is_at_stake": {note.text: note.basis for note in self.leading if note.basis},
        }


Noted = Caveat | Note | Notes | str


def _weight(caveat: Caveat, gain: float | None) -> float:
    """The fraction of the result that may rest on the caveat. It is infinite for one that always leads."""
    if caveat.concern in _DECISIVE or math.isinf(caveat.dollars):
        return math.inf
    if gain is None:
        return caveat.share
    if gain <= 0 and caveat.concern in _FLATTERING:
        return 0.0
    if caveat.dollars > abs(gain):
        return 1.0
    if caveat.dollars:
        return max(caveat.share, caveat.dollars / abs(gain))
    return caveat.share


def _with_weights(items: Iterable[Noted], gain: float | None) -> Iterator[tuple[Note, float]]:
    """Each item as a note, with its weight. What comes already in words leads or not as its author chose."""
    for item in items:
        if isinstance(item, Notes):
            yield from _with_weights([*item.leading, *map(routine, item.folded)], gain)
        elif isinstance(item, str):
            yield Note(item), math.inf
        elif isinstance(item, Note):
            yield item, (math.inf if item.leads else 0.0)
        elif item.basis:
            yield Note(str(item), dollars=round(item.dollars, 2), basis=item.basis.value), _weight(item, gain)
        else:
            yield Note(str(item)), _weight(item, gain)


def weigh(items: Iterable[Noted], gain: float | None = None) -> Notes:
    """Put caveats in order of weight, and fold away those that could not change the conclusion.

    ``gain`` is the result that they are set against, if the job has one. A plain sentence leads, unless it is
    made `routine`. Of equal caveats the most measured dollars come first, and otherwise the order is kept.
    """
    if isinstance(items, Notes):
        return items

    def heaviest_first(pair: tuple[Note, float]) -> tuple[float, float]:
        note, weight = pair
        if note.dollars and 0 < weight < math.inf:
            return -weight, -note.dollars
        return -weight, 0.0

    pairs = sorted(_with_weights(items, gain), key=heaviest_first)
    decisive = sum(math.isinf(weight) for _, weight in pairs)
    heavy = sum(weight >= _LEADS_FROM for _, weight in pairs)
    count = min(heavy, max(_PLACES, decisive + _PLACES_AFTER_DECISIVE))
    notes = [note for note, _ in pairs]
    return Notes(tuple(notes[:count]), tuple(note.text for note in notes[count:]))


def caveats_in(summary: Mapping[str, Any]) -> Notes:
    """The caveats of a job's summary, of this release or an earlier one."""
    texts = summary.get("caveats", [])
    dollars = summary.get("leading_caveats", dict.fromkeys(texts[:_LEADING_IF_UNKNOWN]))
    bases = summary.get("what_is_at_stake", {})
    leading = [Note(text, dollars=dollars[text], basis=bases.get(text, "")) for text in texts if text in dollars]
    folded = [text for text in texts if text not in dollars]
    return Notes(tuple(leading), tuple(folded))
