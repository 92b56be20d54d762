"""When a recipe opens a trade."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from letfarb.broker.broker import account_of
from letfarb.errors import DataWarning, InputError, check_number
from letfarb.feeds.cursor import Standpoint, cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.market.calendar import is_open, sessions_after
from letfarb.market.dates import to_date
from letfarb.market.history import History
from letfarb.market.level import RANK_DAYS, Levels, rank_of
from letfarb.readers.side_files.entries import read_entries, unread_notes
from letfarb.readers.sources import listed
from letfarb.reasons.obstacles import Obstacle, Why
from letfarb.reasons.plan_log import PlanLog
from letfarb.strategies.conditions.asking import lacked_by, note_in_force, note_what_is_lacking
from letfarb.strategies.conditions.expression import Expression, read_conditions
from letfarb.strategies.conditions.facts import Facts
from letfarb.strategies.conditions.vocabulary import Vocabulary
from letfarb.words import listing

_TREND_DAYS = 50
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_LONG_WEEKEND = 4  # days for which an entry waits for a bar
YEARS_AHEAD = 2  # in which the next opening is looked for


def _weekdays(given: Any) -> set[int]:
    """The weekdays, from 0 for Monday. Each may be given as that number, or as three letters or more of its name."""
    words = given.split(",") if isinstance(given, str) else listed(given)
    found = set()
    for one in words:
        word = str(one).strip().lower()
        named = [n for n, name in enumerate(_WEEKDAYS) if word == str(n) or (len(word) > 2 and name.startswith(word))]
        if not named:
            raise InputError(f"'weekdays' cannot be {given!r}: expected days from mon to fri, such as mon,thu.")
        found.update(named)
    return found


def _log_of(feed: ChainFeed) -> PlanLog:
    """The log of the account that trades that feed."""
    return account_of(feed.getenvironment().broker, "A condition").books.journal.plan


def _session_before(feed: ChainFeed, day: int, first: int) -> int:
    """The number of the feed's last session before ``day``, and at the earliest that of the eve of the ``first`` day.

    A turn or an entry that has fallen since then counts on that day, so that a gap in the data loses none.
    """
    sessions = cursor_of(feed).history.sessions
    earlier = sessions[: sessions.searchsorted(day)]
    return int(earlier[-1:].max(initial=first - 1))


@dataclass
class When:
    """The conditions for opening a trade. All that are given must hold.

    Without ``every``, ``weekdays`` or ``entries``, any day will do, and by default one trade is open at a time.

    Parameters
    ----------
    every
        Trading days from one opening to the next, counted from the first day.
    weekdays
        Such as "mon,thu".
    entries
        Dates: a list, a file, or a Series of dates or of booleans by date. One without a bar counts on the next.
    max_open
        The most trades that may be open in one underlying.
    min_iv_rank, max_iv_rank, iv_rank_days
        Limits from 0 to 1 on `IVRank`, and its period, by default 252.
    trend, trend_days
        "up" if the price must be above its mean of so many days, by default 50, and "down" if below.
    enter, values
        A condition such as "iv_rank > 0.3 and vix < limit", or a list of which all must hold, and the numbers that
        they name. docs/plans.md has the language.

    Attributes
    ----------
    refusals
        How often each condition has been the first to fail.
    is_scheduled
        Whether ``every``, ``weekdays`` or ``entries`` is given.

    Examples
    --------
    >>> import letfarb
    >>> class Mondays(letfarb.OptionStrategy):
    ...     def start(self):
    ...         self.when = letfarb.strategies.When(weekdays="mon", max_open=2)
    ...     def next(self):
    ...         if self.when.allows(self.data, len(self.spreads)):
    ...             self.open_spread({self.data.select("P", days=45, delta=0.3): -1})
    >>> len(letfarb.backtest(letfarb.simulate(days=20), base="SIMULATED", strategy=Mondays).trades)
    2
    """

    every: int | None = None
    weekdays: Any = None
    entries: Any = None
    max_open: int | None = None
    min_iv_rank: float | None = None
    max_iv_rank: float | None = None
    iv_rank_days: int | None = None
    trend: str | None = None
    trend_days: int | None = None
    enter: str | Sequence[str] | None = None
    values: Mapping[str, float] | None = None

    def _check(self) -> None:
        """Raise `InputError` for a condition that makes no sense, and warn of one that does nothing."""
        for name, least in (("every", 1), ("max_open", 1), ("iv_rank_days", 2), ("trend_days", 2)):
            check_number(name, getattr(self, name), f"a whole number, {least} or more", low=least, whole=True)
        for name in ("min_iv_rank", "max_iv_rank"):
            check_number(name, getattr(self, name), "a fraction, such as 0.5 for a rank of 50", low=0, high=1)
        if (self.min_iv_rank or 0) > (1 if self.max_iv_rank is None else self.max_iv_rank):
            raise InputError("'min_iv_rank' is above 'max_iv_rank', so no day could pass. Swap them.")
        if self.trend not in (None, "up", "down"):
            raise InputError(f"'trend' cannot be {self.trend!r}: expected up or down. Its period is 'trend_days'.")
        if self.trend_days is not None and self.trend is None:
            warnings.warn("'trend_days' has no effect without 'trend'. Add trend=up or trend=down.", DataWarning, 4)

    def __post_init__(self) -> None:
        self._check()
        self._weekdays = None if self.weekdays is None else _weekdays(self.weekdays)
        self._entries = None
        self.entries_notes = []
        if self.entries is not None:
            self._entries = read_entries(self.entries)
            self.entries_notes = unread_notes(self._entries)
        self.missed_weekdays: set[int] = set()  # the day numbers of those that had no quotes
        self._used: set[int] = set()
        self._conditions: tuple[Expression, ...] | None = None
        self.is_scheduled = any(one is not None for one in (self.every, self.weekdays, self.entries))
        self.most_open = self.max_open or (math.inf if self.is_scheduled else 1)
        self.first_day: int | None = None
        self.refusals: Counter[str] = Counter()
        self.latest: dict[str, tuple[int, str]] = {}  # by symbol: the day last asked about, and any refusal

    @property
    def _rank_days(self) -> int:
        return int(self.iv_rank_days or RANK_DAYS)

    @property
    def unused_entries(self) -> int:
        """How many of the ``entries`` have had no day of their own."""
        if self._entries is None or self.every is not None or self._weekdays is not None:
            return 0
        return len(self._entries) - len(self._used)

    def allows(self, feed: ChainFeed, open_trades: int = 0) -> bool:
        """Whether a trade may be opened today, beside so many that are open in that underlying."""
        today = cursor_of(feed).day.number
        if self.first_day is None:
            self.first_day = today
        self._note_missed_weekdays(feed, today)
        refusal = self._off_schedule(feed, today, self.first_day) or self._filtered(feed, today)
        conditions = self.conditions_on(feed)
        if not refusal and open_trades >= self.most_open:
            refusal = Why.MAX_OPEN.of(most=self.most_open)
        if conditions and not refusal:
            refusal = self._against(conditions, feed)
        self.latest[feed.symbol] = today, str(refusal or "")
        if refusal:
            self.refusals[str(refusal)] += 1
        return refusal is None

    def conditions_on(self, feed: ChainFeed) -> tuple[Expression, ...]:
        """The conditions of ``enter``. They are read when they are first needed, since the feed has the series."""
        if self._conditions is None:
            vocabulary = Vocabulary.of(self.values, cursor_of(feed).history.series)
            self._conditions = read_conditions("enter", self.enter, vocabulary)
            if self._conditions:
                note_in_force(_log_of(feed), self._conditions)
        return self._conditions

    def _against(self, conditions: Sequence[Expression], feed: ChainFeed) -> Obstacle | None:
        facts = Facts(cursor_of(feed), self._rank_days)
        for condition in conditions:
            if condition.holds(facts):
                continue
            note_what_is_lacking(_log_of(feed), [condition], facts)
            lacked = lacked_by(condition, facts) if facts.lacking else []
            if lacked:
                return Why.UNDECIDED.of(condition=condition, names=listing(lacked))
            return Why.NOT_MET.of(condition=condition)
        return None

    def _note_missed_weekdays(self, feed: ChainFeed, today: int) -> None:
        """Keep those of the ``weekdays`` that have gone by without a bar since the last day that was asked about."""
        if self._weekdays is None or feed.symbol not in self.latest:
            return
        last_asked, _ = self.latest[feed.symbol]
        for day in range(last_asked + 1, today):
            if to_date(day).weekday() in self._weekdays and day not in cursor_of(feed).bars:
                self.missed_weekdays.add(day)

    def _off_schedule(self, feed: ChainFeed, today: int, first: int) -> Obstacle | None:
        """Why the ``weekdays``, ``every`` or the ``entries`` allow no trade today, if they do not."""
        if not self.is_scheduled:
            return None
        last_session = _session_before(feed, today, first)
        obstacle = self._not_its_turn(today, last_session, first)
        if obstacle or self._entries is None:
            return obstacle
        entry = self._entry_due(feed, today, last_session)
        if entry is None:
            return Why.NO_ENTRY.of()
        self._used.add(entry)
        return None

    def _not_its_turn(self, day: int, last_session: int, first: int) -> Obstacle | None:
        """Why the ``weekdays`` or ``every`` allow no trade on that day number, if they do not."""
        if self._weekdays is not None and to_date(day).weekday() not in self._weekdays:
            return Why.OTHER_WEEKDAY.of()
        if self.every and last_session >= first:
            last_turn = sessions_after(first, last_session) // self.every
            if sessions_after(first, day) // self.every == last_turn:
                return Why.BETWEEN_OPENINGS.of(every=self.every)
        return None

    def _entry_due(self, feed: ChainFeed, day: int, last_session: int) -> int | None:
        """The place among the ``entries`` of the first that counts on that day number, if any does."""
        assert self._entries is not None
        earliest = max(last_session + 1, day - _LONG_WEEKEND)
        due = self._entries["day"].between(earliest, day) & self._entries["symbol"].isin(["", feed.symbol])
        return int(due.argmax()) if due.any() else None

    def next_opening(self, feed: ChainFeed, today: int) -> int | None:
        """The number of the first trading day after ``today`` that the schedule allows, if it has one.

        It goes by the exchange's calendar, and leaves out the conditions that depend on the market.
        """
        first = today if self.first_day is None else self.first_day
        last_session = _session_before(feed, today + 1, first)
        days = today + 1 + np.arange(YEARS_AHEAD * 366)
        for day in days[is_open(days)].tolist():
            is_its_turn = self._not_its_turn(day, last_session, first) is None
            if is_its_turn and (self._entries is None or self._entry_due(feed, day, last_session) is not None):
                return day
            last_session = day
        return None

    def _filtered(self, feed: ChainFeed, today: int) -> Obstacle | None:
        """Why the market allows no trade today, if it does not."""
        levels = cursor_of(feed).levels
        return self._against_the_rank(levels, today) or self._against_the_trend(levels, today)

    def _lacks_days(self, levels: Levels, today: int) -> bool:
        """Whether the data is still too short for the rank or the trend."""
        obstacles = self._against_the_rank(levels, today), self._against_the_trend(levels, today)
        return any(one and one.why in (Why.RANK_LACKS_DAYS, Why.TREND_LACKS_DAYS) for one in obstacles)

    def _against_the_rank(self, levels: Levels, today: int) -> Obstacle | None:
        if self.min_iv_rank is None and self.max_iv_rank is None:
            return None
        period = self._rank_days
        volatilities = levels.volatilities(today, period)
        if len(volatilities) < period:
            return Why.RANK_LACKS_DAYS.of(days=period)
        rank = rank_of(volatilities)
        if math.isnan(rank):
            return Why.RANK_LACKS_QUOTES.of()
        if rank < (self.min_iv_rank or 0):
            return Why.RANK_TOO_LOW.of(limit=self.min_iv_rank)
        if self.max_iv_rank is not None and rank > self.max_iv_rank:
            return Why.RANK_TOO_HIGH.of(limit=self.max_iv_rank)
        return None

    def _against_the_trend(self, levels: Levels, today: int) -> Obstacle | None:
        if not self.trend:
            return None
        period = int(self.trend_days or _TREND_DAYS)
        above = levels.above_average(today, period)
        if math.isnan(above):
            return Why.TREND_LACKS_DAYS.of(days=period)
        direction = 1 if self.trend == "up" else -1
        return None if direction * above > 0 else Why.OTHER_TREND.of(trend=self.trend)


CONDITIONS = tuple(field.name for field in fields(When))

_ON_THE_MARKET = ("min_iv_rank", "max_iv_rank", "iv_rank_days", "trend", "trend_days", "enter", "values")


def conditions_on_the_market(params: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a strategy's parameters that make a `When` ask the market, if any are given."""
    return {name: params[name] for name in _ON_THE_MARKET if params.get(name) is not None}


def first_day_with_data(conditions: Mapping[str, Any], history: History, first: int) -> int | None:
    """The day number from which these conditions no longer wait for the data to begin. It is ``first`` or later.

    It is None if they wait to the end.
    """
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the runs have warned already
        when = When(**conditions)
    asked = read_conditions("enter", when.enter, Vocabulary.of(when.values, history.series))
    standpoint = Standpoint(history)
    facts = Facts(standpoint, when._rank_days)
    facts.asks_everything = True
    days = history.sessions[history.sessions >= first].tolist()
    waited = 0  # how many of the days there are up to the last undecided one
    for place, day in enumerate(days):
        standpoint.day = history.on(day)
        facts.lacking.clear()
        values = [condition.value(facts) for condition in asked]
        # One side may decide a condition on a day when the other still lacks its data. Then the search goes on.
        if when._lacks_days(standpoint.levels, day) or any(map(math.isnan, values)):
            waited = place + 1
        elif not facts.lacking:
            return days[waited]
    return days[0] if days and not waited else None
