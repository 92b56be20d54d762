"""What every source of downloads offers, and the ways in which a request to one can fail."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeVar

import pandas as pd

from letfarb.errors import InputError
from letfarb.market.dates import to_date, to_days
from letfarb.market.facts.funds import underlying_of
from letfarb.readers.chains.chain import read_chain
from letfarb.readers.formats.stamps import CLOSE, unix_time

# The seconds before each new try.
FAULT_WAITS = (1, 4, 15)
LIMIT_WAITS = (15, 60, 180)
Kind = Literal["closes", "dividends", "splits"]
_Reply = TypeVar("_Reply")


class Passing(InputError):
    """A fault that a new try may not meet."""


class Limited(Passing):
    """Too many requests just now."""


class Refused(InputError):
    """The service will not give this symbol, or not so far back."""


class Stopped(InputError):
    """No further request can succeed for now, as when an allowance is spent."""


@dataclass(frozen=True)
class Snapshot:
    """One symbol's chain of one session.

    Attributes
    ----------
    moments
        How recent it is, in seconds since 1970. The first is that of the spot, and the others break a tie.
    lacks
        What is missing from it, if anything.
    """

    chain: pd.DataFrame
    day: int
    moments: tuple[int, ...]
    closed: bool = True
    lacks: str = ""


@dataclass(frozen=True)
class Part:
    """A symbol's closes, dividends or splits over a span of day numbers."""

    symbol: str
    kind: Kind
    first: int
    last: int


class Service(ABC):
    """A source of downloads. ``notes`` collects what it could not give."""

    name: ClassVar[str]
    has_history: ClassVar[bool] = True

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._limit_waits = list(LIMIT_WAITS)

    @abstractmethod
    def chain(self, symbol: str, day: int) -> Snapshot | None:
        """Fetch a day's chain, or None if there are no quotes. A service without history gives its latest."""

    @abstractmethod
    def rows(self, part: Part) -> pd.DataFrame:
        """Fetch a table of ``date``, a day number, and ``value``, as traded or paid at the time."""

    def parts(self, symbol: str, first: int, last: int) -> list[Part]:
        """What to ask `rows` for, each being one request."""
        return [Part(symbol, kind, first, last) for kind in ("closes", "splits", "dividends")]

    def seconds_for(self, requests: int) -> float:
        """The least time in which its rate allows so many requests."""
        return 0.0

    def hide(self, text: str) -> str:
        """The text without the user's key."""
        return text

    def persist(self, request: Callable[[], _Reply]) -> _Reply:
        """Try again after a pause. The long pauses for a rate limit are not begun anew until a request succeeds."""
        fault_waits = list(FAULT_WAITS)
        while True:
            try:
                reply = request()
            except Passing as error:
                waits = self._limit_waits if isinstance(error, Limited) else fault_waits
                if not waits:
                    raise
                time.sleep(waits.pop(0))
            else:
                self._limit_waits = list(LIMIT_WAITS)
                return reply

    def _end_of_day(self, table: pd.DataFrame, symbol: str, day: int) -> Snapshot | None:
        """The snapshot in a reply in one of the known layouts, which may be of another day than the one asked for."""
        if table.empty:
            return None
        try:
            chain = read_chain(table, symbols=[underlying_of(symbol)], iv_unit="fraction")
        except InputError as error:
            reason = str(error).replace("the DataFrame", "the reply")
            raise InputError(f"{self.name}'s quotes of {to_date(day)} cannot be read: {reason}") from None
        chain = chain[to_days(chain["date"]) == day]
        return Snapshot(chain, day, (unix_time(day, CLOSE),)) if len(chain) else None


def dated_values(dates: Any, values: Any) -> pd.DataFrame:
    """`Service.rows` from text. A row without a date, or without a value above zero, tells nothing."""
    days = pd.to_datetime(pd.Series(list(dates), dtype=object).astype(str).str[:10], errors="coerce", format="ISO8601")
    numbers = pd.to_numeric(pd.Series(list(values), dtype=object), errors="coerce").astype(float)
    good = (days >= "1970") & (numbers > 0)
    return pd.DataFrame({"date": to_days(days[good]), "value": numbers[good].to_numpy()})


def two_sided(chain: pd.DataFrame) -> pd.Series:
    return (chain["bid"] > 0) & (chain["ask"] >= chain["bid"])
