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
    """A download of chains and tables for some symbols over a span of days.

    One chain comes first, since a key that gets none should be stopped at once. Then come the tables, and then
    the other days, newest first, so that what has come so far can be backtested. Days that failed in an earlier job
    come last, so that they cannot hold up the others for good.
    """

    def __init__(self, service: Service, folder: Folder, symbols: list[str], days: list[int]) -> None:
        self._service = service
        self._folder = folder
        self._symbols = symbols
        self._days = days
        self._today, _ = now()
        self._failures_in_a_row = 0
        self._refused: dict[Part, str] = {}  # with the service's reason

        # The rest go by symbol.
        self._had = {symbol: {day for day in days if folder.has_chain(symbol, day)} for symbol in symbols}
        self._first_fault: dict[str, str] = {}
        self._disputes: dict[str, list[str]] = {symbol: [] for symbol in symbols}
        self._new_chains: Counter[str] = Counter()
        self._refusals: Counter[str] = Counter()  # since its last chain came

    def _days_left(self, symbol: str) -> list[int]:
        """The days whose chains are yet to be fetched."""
        return sorted(set(self._days) - self._had[symbol] - self._folder.days(symbol, "no_data"))

    def _parts_left(self, symbol: str) -> list[Part]:
        """The parts of tables that are yet to be fetched."""
        parts = self._service.parts(symbol, self._days[0], self._days[-1])
        return [part for part in parts if not self._folder.has_part(part)]

    def _requests(self) -> list[Callable[[], None]]:
        """Every request that is left, in the order in which to make them."""
        failed_before = {symbol: self._folder.days(symbol, "failed") for symbol in self._symbols}

        def turn(chain: tuple[str, int]) -> tuple[bool, int]:
            symbol, day = chain
            return day in failed_before[symbol], -day

        wanted = [(symbol, day) for symbol in self._symbols for day in self._days_left(symbol)]
        chains = [partial(self._fetch_chain, symbol, day) for symbol, day in sorted(wanted, key=turn)]
        tables = [partial(self._fetch_part, part) for symbol in self._symbols for part in self._parts_left(symbol)]
        return [*chains[:1], *tables, *chains[1:]]

    def _fail(self, symbol: str, what: str, error: Exception) -> None:
        """Note a symbol's first fault. One that no other request can escape is raised again."""
        if isinstance(error, Stopped | Limited):
            raise error
        reason = error if isinstance(error, InputError) else f"The reply has an unknown form ({error!r})."
        self._first_fault.setdefault(symbol, f"Its {what} did not come. {reason}")

    def _fetch_part(self, part: Part) -> None:
        try:
            rows = self._service.rows(part)
        except Refused as error:
            self._refused[part] = str(error)
            return
        except _FAULTS as error:
            self._fail(part.symbol, part.kind, error)
            return
        if part.kind == "closes":
            rows = rows[rows["date"].between(part.first, part.last)]
            # A recent close that did not come may yet be published, so its day is not noted as fetched.
            published = max([self._today - LATE - 1, *rows["date"]])
            fetched = replace(part, last=min(published, part.last))
        else:
            rows = rows[rows["date"] <= self._today]
            fetched = part
        dispute = self._folder.add_rows(part, rows)
        if dispute:
            self._disputes[part.symbol].append(dispute)
        self._folder.note_part(fetched, len(rows))

    def _fetch_chain(self, symbol: str, day: int) -> None:
        if self._refusals[symbol] >= _PATIENCE:
            return
        try:
            snapshot = self._service.chain(symbol, day)
        except _FAULTS as error:
            self._fail(symbol, f"chain of {to_date(day)}", error)
            self._folder.note_days(symbol, "failed", [day])
            if isinstance(error, Refused):
                self._refusals[symbol] += 1
            else:
                self._failures_in_a_row += 1
            if self._failures_in_a_row == _PATIENCE:
                raise Stopped(f"Stopped after {_PATIENCE} failures in a row.") from None
            return
        self._failures_in_a_row = 0
        if snapshot:
            self._folder.add_chain(symbol, snapshot)
            self._had[symbol].add(day)
            self._new_chains[symbol] += 1
            self._refusals[symbol] = 0
        elif day < self._today - LATE:
            self._folder.note_days(symbol, "no_data", [day])
            # A symbol of which nothing at all has come may be mistyped, and should not use up the allowance.
            if not (self._had[symbol] or self._folder.has_closes(symbol)):
                self._refusals[symbol] += 1

    def _fetch_closes_within_the_plan(self) -> None:
        """Ask again for closes that were refused, over fewer days.

        A request that reaches too far back is refused whole, and the user's plan for closes may not be that for chains.
        """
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

    def _make_requests(self, progress: Progress) -> None:
        requests = self._requests()
        task = f"{counted(len(requests), 'request')} to {self._service.name}"
        minutes = round(self._service.seconds_for(len(requests)) / 60)
        if minutes:
            task += f", which its rate spreads over {counted(minutes, 'minute')}"
        for number, request in enumerate(requests):
            progress(task, number, len(requests))
            request()
        self._fetch_closes_within_the_plan()
        progress(task, len(requests), len(requests))

    def run(self, progress: Progress) -> Download:
        """Fetch all that the service will give, and say what is left."""
        stop = None
        try:
            self._make_requests(progress)
        except (Stopped, Limited) as error:
            stop = str(error)
        result = Download(notes=self._refusal_notes())
        for symbol in self._symbols:
            result.done[symbol] = self._holdings(symbol)
            left = self._days_left(symbol)
            if left:
                result.left[symbol] = [to_date(day) for day in left]
            shortfall = self._shortfall(symbol, stop)
            if shortfall:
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
        """Say what the folder now holds of a symbol."""
        had = self._had[symbol]
        said = [f"{len(had):,} of {counted(len(self._days), 'trading day')}, {self._new_chains[symbol]:,} of them new"]
        empty = sorted(self._folder.days(symbol, "no_data") & (set(self._days) - had))
        if empty:
            said.append(f"{self._service.name} has no quotes of {listing([str(to_date(day)) for day in empty])}")
        return ". ".join([*said, *self._disputes[symbol]])

    def _seems_mistyped(self, symbol: str) -> bool:
        """Whether every day that was answered had no quotes, and there are no closes or too many such days."""
        answered = len(self._days) - len(self._days_left(symbol))
        if self._had[symbol] or not answered:
            return False
        return answered >= _PATIENCE or not self._folder.has_closes(symbol)

    def _shortfall(self, symbol: str, stop: str | None) -> str | None:
        """Say what is left to fetch of a symbol, and why. ``stop`` is what ended the job early, if anything did."""
        reason = " ".join(filter(None, [self._first_fault.get(symbol), stop]))
        if not reason and self._seems_mistyped(symbol):
            return f"{self._service.name} has no quotes of it on the days asked for so far. Check the symbol."
        lacking: list[str] = []
        days = self._days_left(symbol)
        if days:
            lacking.append(f"{counted(len(days), 'day')} from {to_date(days[0])} to {to_date(days[-1])}")
        lacking += dict.fromkeys(part.kind for part in self._parts_left(symbol) if part not in self._refused)
        if not lacking:
            return None
        reason = reason or "The latest are not published yet."
        return f"{reason} Left to fetch: {', '.join(lacking)}. The same command asks only for those."
