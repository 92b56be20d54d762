"""Fetching a span of days, so that a job which is stopped at any moment can be taken up again."""

import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from letfarb.errors import InputError
from letfarb.jobs.download.folder import Folder
from letfarb.jobs.download.result import Download
from letfarb.market.dates import to_date
from letfarb.progress import Progress
from letfarb.readers.formats.stamps import now
from letfarb.readers.services.service import Limited, Part, Refused, Service, Stopped
from letfarb.words import counted, listing

LATE = 5  # calendar days, within which a day's data may yet be published
_PATIENCE = 3  # chains in a row that fail, or days without data of a symbol that has nothing else

_FAULTS = (ValueError, KeyError, TypeError, AttributeError)  # an `InputError`, or a reply of an unknown form


class Backfill:
    """One chain comes first, since a key that gets none should be stopped at once. Then come the tables, and then
    the other days, newest first, so that what has come so far can be backtested.

    Days that failed in an earlier job come last, so that they cannot hold up the others for good.
    """

    def __init__(self, service: Service, folder: Folder, symbols: list[str], days: list[int]) -> None:
        self._service, self._folder, self._symbols, self._days = service, folder, symbols, days
        self._today = now()[0]
        self._failed: dict[str, str] = {}
        self._disputes: dict[str, list[str]] = {symbol: [] for symbol in symbols}
        self._refused: dict[Part, str] = {}
        self._fetched: Counter[str] = Counter()
        self._refusals: Counter[str] = Counter()
        self._failures = 0
        self._had = {symbol: {day for day in days if folder.has_chain(symbol, day)} for symbol in symbols}

    def _left(self, symbol: str) -> list[int]:
        return sorted(set(self._days) - self._had[symbol] - self._folder.days(symbol, "no_data"))

    def _parts(self, symbol: str, first: int) -> list[Part]:
        return [part for part in self._service.parts(symbol, first, self._days[-1]) if not self._folder.has_part(part)]

    def _requests(self) -> list[Callable[[], None]]:
        parts = [part for symbol in self._symbols for part in self._parts(symbol, self._days[0])]
        failed = {symbol: self._folder.days(symbol, "failed") for symbol in self._symbols}
        days = [(symbol, day) for symbol in self._symbols for day in self._left(symbol)]
        days.sort(key=lambda one: (one[1] in failed[one[0]], -one[1]))
        chains = [partial(self._fetch_chain, symbol, day) for symbol, day in days]
        tables = [partial(self._fetch_part, part) for part in parts]
        return [*chains[:1], *tables, *chains[1:]]

    def _fail(self, symbol: str, what: str, error: Exception) -> None:
        if isinstance(error, Stopped | Limited):
            raise error
        why = error if isinstance(error, InputError) else f"The reply has an unknown form ({error!r})."
        self._failed.setdefault(symbol, f"Its {what} did not come. {why}")

    def _fetch_part(self, part: Part) -> None:
        closes = part.kind == "closes"
        try:
            rows = self._service.rows(part)
        except Refused as error:
            self._refused[part] = str(error)
            return
        except _FAULTS as error:
            self._fail(part.symbol, part.kind, error)
            return
        rows = rows[rows["date"].between(part.first, part.last) if closes else rows["date"] <= self._today]
        if dispute := self._folder.add_rows(part, rows):
            self._disputes[part.symbol].append(dispute)
        known = max([self._today - LATE - 1, *rows["date"]]) if closes else part.last
        self._folder.note_part(replace(part, last=min(known, part.last)), len(rows))

    def _fetch_chain(self, symbol: str, day: int) -> None:
        if self._refusals[symbol] >= _PATIENCE:
            return
        try:
            snapshot = self._service.chain(symbol, day)
        except _FAULTS as error:
            self._fail(symbol, f"chain of {to_date(day)}", error)
            self._folder.note_days(symbol, "failed", [day])
            self._refusals[symbol] += isinstance(error, Refused)
            self._failures += not isinstance(error, Refused)
            if self._failures == _PATIENCE:
                raise Stopped(f"Stopped after {_PATIENCE} failures in a row.") from None
            return
        self._failures = 0
        if snapshot:
            self._folder.add_chain(symbol, snapshot)
            self._had[symbol].add(day)
            self._fetched[symbol] += 1
            self._refusals[symbol] = 0
        elif day < self._today - LATE:
            self._folder.note_days(symbol, "no_data", [day])
            self._refusals[symbol] += not (self._had[symbol] or self._folder.has_closes(symbol))

    def _fetch_closes_within_the_plan(self) -> None:
        """A request that reaches too far back is refused whole, and the plan for closes may not be that for chains."""
        for symbol in self._symbols:
            refused = [part for part in self._refused if (part.symbol, part.kind) == (symbol, "closes")]
            if refused and self._had[symbol]:
                self._fetch_shortened(max(refused, key=lambda part: part.last))

    def _fetch_shortened(self, part: Part) -> None:
        """Find the earliest day of the chains that a refused request may start on, by halving. Each try is kept."""
        starts = sorted(day for day in self._had[part.symbol] if part.first < day <= part.last)

        def is_allowed(first: int) -> bool:
            shorter = replace(part, first=first)
            if not self._folder.has_part(shorter):
                self._fetch_part(shorter)
            return self._refused.pop(shorter, None) is None

        # The ends first: the plans often reach equally far, and an index may have no plan at all.
        if starts and not is_allowed(starts[0]) and is_allowed(starts[-1]):
            bisect.bisect_left(starts, True, 1, len(starts) - 1, key=is_allowed)

    def run(self, progress: Progress) -> Download:
        requests, stop = self._requests(), ""
        minutes = round(self._service.seconds_for(len(requests)) / 60)
        task = f"{counted(len(requests), 'request')} to {self._service.name}"
        task += f", which its rate spreads over {counted(minutes, 'minute')}" * bool(minutes)
        try:
            for number, request in enumerate(requests):
                progress(task, number, len(requests))
                request()
            self._fetch_closes_within_the_plan()
            progress(task, len(requests), len(requests))
        except (Stopped, Limited) as error:
            stop = str(error)
        result = Download(notes=self._refusal_notes())
        for symbol in self._symbols:
            result.done[symbol] = self._holdings(symbol)
            if left := self._left(symbol):
                result.left[symbol] = [to_date(day) for day in left]
            if shortfall := self._shortfall(symbol, stop):
                result.failed[symbol] = self._service.hide(shortfall)
        return result

    def _refusal_notes(self) -> list[str]:
        """A sentence for each table that was refused for days with chains. Asking again would not help."""
        notes: dict[tuple[str, str], str] = {}
        for part, reason in self._refused.items():
            days = [day for day in self._had[part.symbol] if day <= part.last]
            lacking = [day for day in days if not self._folder.has_part(replace(part, first=day, last=day))]
            if lacking:
                span = f" up to {to_date(max(lacking))}" if part.kind == "closes" else ""
                lack = f"{self._service.name} gives no {part.kind} of {part.symbol}{span}"
                notes.setdefault((part.symbol, part.kind), f"{lack}, so add your own to the folder. {reason}")
        return list(notes.values())

    def _holdings(self, symbol: str) -> str:
        had = self._had[symbol]
        said = [f"{len(had):,} of {counted(len(self._days), 'trading day')}, {self._fetched[symbol]:,} of them new"]
        if empty := sorted(self._folder.days(symbol, "no_data") & set(self._days) - had):
            said.append(f"{self._service.name} has no quotes of {listing([str(to_date(day)) for day in empty])}")
        return ". ".join([*said, *self._disputes[symbol]])

    def _shortfall(self, symbol: str, stop: str) -> str:
        why, left = " ".join(filter(None, [self._failed.get(symbol), stop])), self._left(symbol)
        unknown = not self._folder.has_closes(symbol) or len(self._days) - len(left) >= _PATIENCE
        if not (why or self._had[symbol]) and unknown and len(left) < len(self._days):
            return f"{self._service.name} has no quotes of it on the days asked for so far. Check the symbol."
        tables = dict.fromkeys(part.kind for part in self._parts(symbol, self._days[0]) if part not in self._refused)
        span = [f"{counted(len(left), 'day')} from {to_date(left[0])} to {to_date(left[-1])}"] if left else []
        if not (span or tables):
            return ""
        why = why or "The latest are not published yet."
        return f"{why} Left to fetch: {', '.join([*span, *tables])}. The same command asks only for those."
