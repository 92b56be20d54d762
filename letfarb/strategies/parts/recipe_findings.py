"""What a recipe adds to its report: which conditions kept it from trading."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from letfarb.broker.journal import Event, Journal
from letfarb.market.dates import to_date
from letfarb.reasons.events import Kind
from letfarb.reasons.obstacles import Why
from letfarb.strategies.findings import Findings
from letfarb.strategies.parts.when import CONDITIONS, When
from letfarb.words import counted

_FAILURES = {
    Kind.NO_LEGS: "no sound quote was found for some leg",
    Kind.DECLINED: "the strategy declined",
    Kind.NOT_OPENED: "the trade was not fit to open",
    Kind.NO_ROOM: "not even one fitted in its share of the account",
    Kind.REJECTED: "the broker rejected the order",
}


class RecipeFindings(Findings):
    """``when`` is None if the strategy's own ``next`` does without."""

    def __init__(self, name: str, params: Mapping[str, Any], when: When | None, journal: Journal) -> None:
        super().__init__(name, params)
        self._when, self._journal = when, journal
        self.rank_days = int(when.iv_rank_days or self.rank_days) if when else self.rank_days

    def _reasons(self) -> str:
        """Why no trade was opened, with the number of days for each reason, the most frequent first."""
        reasons = Counter(self._when.refusals if self._when else ())
        if not self._journal.fills:
            firsts: dict[Kind, Event] = {}
            for event in self._journal.events:
                if event.kind in _FAILURES:
                    reasons[self._failure(firsts.setdefault(event.kind, event))] += 1
        return "; ".join(f"on {count:,}, {why}" for why, count in reasons.most_common())

    def _failure(self, first: Event) -> str:
        """One kind of failure in words, with the first case of it wherever that says more."""
        words = _FAILURES[first.kind]
        asked = self._asked() if first.kind is Kind.NO_LEGS else ""
        if first.why is Why.DECLINED or (asked and first.why is Why.NO_SOUND_QUOTE):
            return words + asked
        return f"{words}{asked} (first: {first.detail})"

    def _asked(self) -> str:
        names = ("days", "expiries", "delta", "width")
        return f" ({', '.join(f'{name}={self.settings[name]}' for name in names if self.settings.get(name))})"

    def tonight(self, day: int) -> list[str]:
        latest = self._when.latest if self._when else {}
        return [f"No new trade in {symbol}: {why}." for symbol, (asked, why) in latest.items() if why and asked == day]

    def why_idle(self) -> str:
        return f"No trade was opened on any day: {reasons}." if (reasons := self._reasons()) else ""

    def caveats(self) -> list[str]:
        filtered = any(self.settings.get(name) is not None for name in CONDITIONS)
        notes = list(self._when.entries_notes) if self._when else []
        if filtered and self._journal.fills and (why := self._reasons()):
            notes.append(f"Days without a new trade: {why}.")
        if self._when and (unused := self._when.unused_entries):
            notes.append(f"Of the entries, {unused:,} fell outside the days traded, or on the same day as another.")
        if self._when and self._when.missed_weekdays:
            missed = sorted(self._when.missed_weekdays)
            notes.append(
                f"On {counted(len(missed), 'day')} among the weekdays there were no quotes, as on a holiday, and so no "
                f"new trade. The first was {to_date(missed[0])}."
            )
        return notes
