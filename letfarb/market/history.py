"""All that is known of one underlying, day by day."""

import bisect
import copy
import hashlib
import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from letfarb.market import cleaning, terms
from letfarb.market.calendar import is_open
from letfarb.market.dates import to_date
from letfarb.market.day import Day
from letfarb.market.facts.actions import Action, whole_split
from letfarb.market.facts.funds import plain_fund
from letfarb.market.facts.series import Series
from letfarb.market.facts.underlying import ANNOUNCED, Underlying
from letfarb.market.forwards import Curve, assumed_curve, implied_curve
from letfarb.market.known import Depends, Known, SharedKnown
from letfarb.market.quotes import Quotes
from letfarb.market.spot import believed_spot, expiry_bears_out, parity_spot
from letfarb.market.table import HeldTable, Table, UnquotedTable, rows_of
from letfarb.memo import Memo
from letfarb.models.compiled import Bools, Floats, Ints
from letfarb.words import counted

_Value = TypeVar("_Value")
_CACHED_ROWS = 150_000


def _hash_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Implied(NamedTuple):
    """What a day's quotes imply: whether its forwards come from them, and the rate if that does."""

    forwards: bool
    rate: float | None


class History:
    """One symbol's part of a chain table from `read_chain`, or of a store.

    Attributes
    ----------
    days, spots
        The day numbers that have quotes, and the underlying's price on each.
    stated_spots
        The spots as the files give them. With cleaning on, one that its own calls and puts contradict is not used.
    inferred_spots, spots_by_quotes
        Which days' spots come from their calls and puts: for want of a stated one, and in place of it.
    closes
        The prices that options settle at: the spots, unless those are from before the close.
    prices
        What the prices files say, also of days without quotes.
    rows
        The number of quotes. It is zero for a hedge that has only closes.
    only_hedges
        Whether it was read for its shares alone, which hedge another symbol's options.
    warnings, notes
        For the report: doubts about the history as a whole, and what reading inferred.
    series
        The user's own, by name, as far as they bear on this symbol.
    memo
        Where it shares its valuation with other runs on the same data, if it does.
    """

    def __init__(self, chain: pd.DataFrame | Table, underlying: Underlying) -> None:
        self.underlying = underlying
        self.symbol = underlying.symbol
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.series: Mapping[str, Series] = {}
        table = chain if isinstance(chain, Table) else HeldTable(rows_of(chain, self.symbol), self.symbol)
        self._table = table
        self.columns = table.columns
        self.days = table.days
        self._numbers: list[int] = self.days.tolist()  # in which one day is quicker to find
        self.spots = table.spots
        self.roots = table.roots
        self.prices = table.prices
        self.rows = int(table.starts[-1])
        underlying.rates.at(self.days[0], 1.0)  # fails if the rates begin too late

        self.only_hedges = False
        self.leader: History | None = None
        self.memo: Memo | None = None
        self._own_stamps: list[str] = []
        self._cached_days = 4 + _CACHED_ROWS * len(self.days) // max(self.rows, 1)
        self._forget()

        # Settle the spots. Until that is done, a close is NaN unless the chain or a prices file states it.
        self.stated_spots = self.spots.copy()
        self.inferred_spots = np.isnan(self.spots)
        given = np.array([self.prices.closes.get(day, np.nan) for day in self.days.tolist()])
        self.closes = np.where(np.isnan(table.closes), given, table.closes)
        if self.inferred_spots.any() or self._doubts_spots:
            self.spots[:] = self.by_day("spots", self._spot, self._behind_spots)
        self.spots_by_quotes = ~self.inferred_spots & (self.spots != self.stated_spots) & (self.spots != self.closes)

        # Settle the other closes.
        for index in np.flatnonzero(self.spots_by_quotes & np.isnan(self.closes)).tolist():
            # Later expiries may go on trading after the close, so only those that end with it can overrule it.
            if expiry_bears_out(self.quotes(index), self.stated_spots.item(index)):
                self.closes[index] = self.stated_spots[index]
        self.closes = np.where(np.isnan(self.closes), self.spots, self.closes)

    @property
    def _doubts_spots(self) -> bool:
        return self.rows > 0 and self.underlying.clean and not self.underlying.on_futures

    def _behind_spots(self, indices: range) -> Any:
        """All that the spots of these days depend on, besides their quotes."""
        return self.stated_spots[indices].tolist(), self.closes[indices].tolist(), self.facts(indices)

    def _spot(self, index: int) -> float:
        """A day's spot: the stated one, unless that is missing or cannot be believed."""
        quotes = self.quotes(index)
        if math.isnan(quotes.spot):
            return parity_spot(quotes, self.underlying)
        if not self._doubts_spots:
            return quotes.spot
        has_moved = index > 0 and self.stated_spots[index] != self.stated_spots[index - 1]
        before = self.quotes(index - 1) if has_moved else None
        return believed_spot(quotes, before, self.closes.item(index), self.underlying)

    def _forget(self) -> None:
        """Start afresh, since something that the days' valuations rest on has changed."""
        self._cache: dict[int, Day] = {}
        self.__dict__.pop("_unquoted", None)
        self.known = SharedKnown(self.memo, self._stamps) if self.memo else self._table.known(self)

    def make_lasting(self, source: str, *, detach: bool) -> None:
        """Make a history in memory fit to outlast its run, so that others may take it `for_a_run`.

        ``source`` names the data and how it was read, rates included. ``detach`` copies the rows out of that data.
        """
        assert isinstance(self._table, HeldTable)
        if detach:
            self._table.detach()
        facts = [getattr(self.underlying, field.name) for field in fields(Underlying) if field.name != "rates"]
        common = _hash_of(repr((source, facts, self.columns, self.roots.names)))
        # What reading infers, such as a unit, may depend on the dates that are read. The checksums would show that.
        days = zip(
            self.days.tolist(), self.spots.tolist(), self.day_flags.tolist(), self._table.checksums(), strict=True
        )
        self._own_stamps = [_hash_of(f"{common}{day}") for day in days]
        self.let_go()
        self._forget()

    def for_a_run(self, memo: Memo) -> "History":
        """A copy of a lasting history that one run may change. It shares the rows and their valuation."""
        other = copy.copy(self)
        other.warnings = list(self.warnings)
        other.notes = list(self.notes)
        other.memo = memo if self.rows else None
        other._forget()
        return other

    def _stamps(self) -> list[str]:
        """For each day, a hash of what its valuation rests on: its own data, the leader's, and the day before's."""
        led = {}
        if self.leader:
            led = dict(zip(self.leader.days.tolist(), self.leader.known.stamp(self.leader.indices()), strict=True))
        alone = [own + led.get(day, "") for day, own in zip(self.days.tolist(), self._own_stamps, strict=True)]
        return [_hash_of(f"{before} {today}") for before, today in itertools.pairwise(["", *alone])]

    def let_go(self, *, of_rows: bool = True) -> None:
        """Free all that is worked out. It refers back to the history, and would wait for garbage collection."""
        for day in self._cache.values():
            day.shed()
        self._cache = {}
        self.known.clear()
        if of_rows:
            self._table.let_go()

    def serve_as_a_hedge(self, hedged: Sequence["History"]) -> None:
        """Keep its bars to those of the ``hedged``, so that it adds no day to a run and is never marked by itself."""
        days = np.concatenate([history.sessions for history in hedged])
        self.only_hedges = True
        self.sessions = np.intersect1d(self.sessions, days)

    def restate(self, actions: Sequence[Action]) -> None:
        """Replace the underlying's actions."""
        self.underlying = replace(self.underlying, actions=actions)
        self._forget()

    def by_day(self, kind: str, work: Callable[[int], Any], depends: Depends) -> list[Any]:
        """A plain value for each day's index. A store keeps them until the quotes or ``depends`` change."""
        records = self.known.records(kind, self.indices(), lambda days: ({"value": work(n)} for n in days), depends)
        return [record["value"] for record in records.values()]

    def facts(self, indices: range) -> Any:
        """All that is known of the underlying and could bear on these days, and on the one before them."""
        first = self.days[max(indices.start - 1, 0)]
        last = self.days[indices[-1]]
        known = {field.name: getattr(self.underlying, field.name) for field in fields(Underlying)}
        rates = self.underlying.rates.in_force(first, last)
        return known | {"actions": self.underlying.actions_between(-1, last + ANNOUNCED), "rates": rates}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}}

    def indices(self, first: float = -math.inf, last: float = math.inf) -> range:
        """The indices of the days between two day numbers, both included."""
        return range(bisect.bisect_left(self._numbers, first), bisect.bisect_right(self._numbers, last))

    def quotes(self, index: int) -> Quotes:
        """The ``index``-th day, not valued."""
        return Quotes(self._table, index)

    def day(self, index: int) -> Day:
        """The ``index``-th day. The most recent ones are kept, with what they have worked out."""
        if index not in self._cache:
            if index >= len(self._table.days):
                return self._unquoted.day(index)
            if len(self._cache) > self._cached_days:
                self._cache.pop(next(iter(self._cache))).shed()
            self._cache[index] = Day(self._table, index, self)
        return self._cache[index]

    def apart(self) -> "History":
        """A copy that works everything out anew, and keeps it in memory alone."""
        other = copy.copy(self)
        other._cache = {}
        other.memo = None
        other.known = Known()
        return other

    def on(self, number: int) -> Day:
        """The day with this day number, or else the last before it."""
        return self.day(bisect.bisect_right(self._numbers, number) - 1)

    def at_the_close_of(self, number: int) -> Day:
        """As `on`, but a day that has only a given close is a day without rows."""
        day = self.on(number)
        if day.number == number or number not in self.prices.closes:
            return day
        places = np.flatnonzero(self._unquoted.days == number)
        return self._unquoted.day(places.item())

    @cached_property
    def _unquoted(self) -> "History":
        return _Unquoted(self)

    def spot_on(self, number: int) -> float:
        """The spot of a day with quotes, or else that day's given close."""
        index = self._index_of(number)
        return self.prices.closes[number] if index is None else self.spots.item(index)

    def close_on(self, number: int) -> float | None:
        """The price at which that day's options settle, from the chain or the prices files. None if neither has it."""
        index = self._index_of(number)
        return self.prices.closes.get(number) if index is None else self.closes.item(index)

    def _index_of(self, number: int) -> int | None:
        index = bisect.bisect_left(self._numbers, number)
        return index if index < len(self._numbers) and self._numbers[index] == number else None

    def share_rate(self, leader: "History") -> None:
        """Take the implied rate from a more liquid chain, on the days that it has. A thin one barely shows it."""
        if leader not in (self, self.leader) and leader.leader is not self:
            self.leader = leader
            if leader.memo is None:  # then nothing vouches for its rates
                self.memo = None
            self._forget()

    def _implied_on(self, index: int) -> Implied:
        """What a day's quotes imply. A store knows this without opening the curve."""

        def work() -> Implied:
            curve = self.market_curve(index)
            return Implied(curve.implied, curve.implied_rate)

        return Implied(*self.known.value("implied", index, work))

    def _implied_rate(self, number: int) -> float | None:
        index = self._index_of(number)
        return None if index is None else self._implied_on(index).rate

    def led_rate(self, index: int) -> float | None:
        """The rate that the leader implies on that day, if any."""
        return self.leader._implied_rate(self.days.item(index)) if self.leader else None

    def market_curve(self, index: int) -> Curve:
        """A day's rates and forwards: from its quotes as far as they allow, else assumed."""

        def work() -> Curve:
            given = self.day(index), self.underlying, self.led_rate(index)
            return implied_curve(*given) or assumed_curve(*given)

        return self.known.value("curve", index, work)

    def implied(self, last: float = math.inf) -> list[Implied]:
        """For each day up to day number ``last``, what of the curve in use comes from the quotes."""
        indices = self.indices(last=last)
        if not self.underlying.implied_forwards:
            return [Implied(False, None)] * len(indices)
        return list(map(self._implied_on, indices))

    def next_session(self, number: int) -> int | None:
        """The number of the first bar after that day, if the data has one."""
        place = self.sessions.searchsorted(number, "right")
        return int(self.sessions[place]) if place < len(self.sessions) else None

    def match(self, index: int, other: int) -> Ints:
        """For each row of one day, the row of the same contract on another, or -1. Follows whole splits and cuts."""
        keys = self.quotes(index).key
        others = self.quotes(other).key
        span = sorted((self.days[index], self.days[other]))
        ratio = self.underlying.split_ratio(*span)
        cut = self.underlying.strike_cut(*span)
        if not whole_split(ratio):
            return np.full(len(keys), -1)
        if other < index:
            return terms.locate(keys, others, ratio, cut * ratio)
        return terms.locate(keys, others, 1 / ratio, -cut)

    def iv_before(self, index: int) -> Floats:
        """For each row of a day, the same contract's volatility on the day before."""
        if not index:
            return np.full(len(self.quotes(index)), np.nan)
        rows = self.match(index, index - 1)
        return np.where(rows < 0, np.nan, self.day(index - 1).iv[rows])

    @cached_property
    def _same_close(self) -> Bools:
        """For each day, whether its spot is exactly that of the day before."""
        spots = np.where(self.inferred_spots, self.spots, self.stated_spots)
        return np.concatenate([[False], spots[1:] == spots[:-1]])

    @cached_property
    def day_flags(self) -> np.ndarray:
        """The flag that applies to a whole day, if any."""
        flags = np.where(is_open(self.days), cleaning.CLEAN, cleaning.HOLIDAY)
        for index in np.flatnonzero(self._same_close & (flags == cleaning.CLEAN)).tolist():
            if self.quotes(index).repeats(self.quotes(index - 1)):
                flags[index] = cleaning.REPEATED
        return flags

    @cached_property
    def sessions(self) -> Ints:
        """The day numbers that become bars. Cleaning leaves out holidays that repeat the close before."""
        if not self.underlying.clean:
            return self.days
        return self.days[~(self._same_close & (self.day_flags == cleaning.HOLIDAY))]

    def flag_counts(self, last: float = math.inf) -> dict[str, int]:
        """Count the quotes by the rule that they break, up to day number ``last``."""
        if self.only_hedges:  # none of its quotes is traded
            return {}
        counts = np.zeros(len(cleaning.REASONS), dtype=int)
        for index in reversed(self.indices(last=last)):  # another process may be valuing them from the first on
            counts += self.day(index).flag_counts
        return {reason: int(n) for reason, n in zip(cleaning.REASONS, counts, strict=True) if reason and n}

    def span(self) -> str:
        """Say in words which days it covers."""
        return f"{counted(len(self.days), 'day')} from {to_date(self.days[0])} to {to_date(self.days[-1])}"


class _Unquoted(History):
    """The days of a history's `UnquotedTable`, on which what is held is valued at the close by model."""

    def __init__(self, quoted: History) -> None:
        vars(self).update(vars(quoted.apart()))
        self._quoted = quoted
        self._table = UnquotedTable(quoted._table)
        self.days = self._table.days
        self._numbers = self.days.tolist()
        self.spots = self.closes = self._table.spots
        self.day_flags = np.full(len(self.days), cleaning.CLEAN)

    def led_rate(self, index: int) -> float | None:
        return self._quoted.on(self.days.item(index)).curve.implied_rate

    def iv_before(self, index: int) -> Floats:
        return np.empty(0)


def portions(histories: Sequence[History], first: int, last: int) -> list[History]:
    """Copies that hold only the rows between two day numbers, to send to another process. Indices stay the same."""
    parts = {history: copy.copy(history) for history in histories}
    for history, part in parts.items():
        part._table = history._table.only(history.indices(first, last))
        part.day_flags = history.day_flags
        part.leader = history.leader and parts[history.leader]
        part._forget()
    return list(parts.values())


def recalled(what: Hashable, histories: Sequence[History], first: int, last: int, work: Callable[[], _Value]) -> _Value:
    """What ``work`` gives, or gave in another run on the same data. The caller must not change it.

    It may rest on nothing but ``what``, and the valuation of these histories between two day numbers.
    """
    memo = histories[0].memo
    if memo is None or any(history.memo is None for history in histories):
        return work()
    stamps = ["".join(history.known.stamp(history.indices(first, last))) for history in histories]
    return memo.recall((what, _hash_of(" ".join(stamps))), work)


def leverage_over(base: History, fund: History, number: int) -> float:
    """The fund's leverage over its base's, on that day."""
    return fund.underlying.fund_on(number).leverage / base.underlying.fund_on(number).leverage


def follow_one_index(one: History, other: History) -> bool:
    """Whether the two are known to follow the same index, or the same stock."""
    return plain_fund(one.symbol, one.underlying.fund) == plain_fund(other.symbol, other.underlying.fund)


def _sound_days(history: History) -> Ints:
    if history.underlying.clean:
        return history.days[history.day_flags == cleaning.CLEAN]
    return history.days


def shared_days(*histories: History) -> Ints:
    """Day numbers with quotes of every fund, less holidays and repeated days if cleaning is on."""
    days = [_sound_days(history) for history in histories]
    is_in_all = np.all([np.isin(days[0], other) for other in days], axis=0)
    return days[0][is_in_all]
