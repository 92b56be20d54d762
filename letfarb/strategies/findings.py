"""What a strategy adds to the report and the audit of its run. Jobs know a strategy through this alone."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import backtrader as bt
import numpy as np
import pandas as pd

from letfarb.broker.broker import finished_account
from letfarb.market.level import RANK_DAYS
from letfarb.words import listing

Params = dict[str, Any]
SIGNAL_COLUMNS = ("date", "expiry", "strike", "right", "iv", "forecast_iv", "gap", "side", "mark", "spot", "symbol")


class Skip(NamedTuple):
    """A day without a forecast, and why."""

    day: int
    reason: str


class RowCount(NamedTuple):
    symbol: str
    what: str
    rows: int


class Canvas(Protocol):
    """The part of a page that a strategy draws on."""

    def section(self, title: str, text: str = "") -> None: ...

    def curves(self, title: str, x: Any, curves: Mapping[str, Any], *, half: bool = False) -> None: ...

    def surface(self, title: str, x: Any, y: Any, z: Any, *, across: str, along: str) -> None: ...


class Placebos(Protocol):
    """Changes to a strategy's parameters that should take its skill away, if it has any."""

    def late(self) -> Params:
        """The same decisions, acted on a day later."""

    def naive(self) -> Params:
        """The same trading, without the model."""

    def simplest(self) -> Params | None:
        """The same trading, on the simplest model. None if that is the one in use."""

    def random(self, seed: int, draw: int) -> Params:
        """The same trading, on random picks."""

    def forecast_tests(self) -> dict[str, Any]:
        """How its forecasts fared against naive ones."""


class Findings:
    """Adds nothing. A strategy with more to say keeps an instance of a subclass in its attribute ``findings``.

    Attributes
    ----------
    first_day
        The day number from which results count.
    rank_days
        The period of the IV rank that each trade is reported with.
    """

    rank_days = RANK_DAYS

    def __init__(self, name: str, settings: Mapping[str, Any], first_day: int = 0) -> None:
        self.name, self.settings, self.first_day = name, dict(settings), first_day

    def check(self) -> None:
        """Raise `InputError` if the run shows a mistake in the input rather than a result."""

    def skips(self) -> list[Skip]:
        return []

    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name. Every run has ``signals``."""
        return {"signals": pd.DataFrame({name: np.empty(0) for name in SIGNAL_COLUMNS})}

    def row_counts(self) -> list[RowCount]:
        return []

    def caveats(self) -> list[str]:
        return []

    def tonight(self, day: int) -> list[str]:
        """Why it opened nothing on its last day, which has that number, if it can tell."""
        return []

    def why_idle(self) -> str:
        """For a run that never traded, a sentence that says what stopped it, if it can tell."""
        return ""

    def unaudited_caveats(self) -> list[str]:
        """Those that an audit answers, and so leaves out."""
        return []

    def draw(self, page: Canvas) -> None:
        """Add sections to the report."""

    def placebos(self) -> Placebos | None:
        return None

    def leverages(self) -> dict[str, Callable[[int], float]]:
        """By symbol, what its exposure on a day number is multiplied by, to add up with that of the others."""
        return {}


class Together(Findings):
    """Of several strategies on one account."""

    def __init__(self, parts: Sequence[Findings]) -> None:
        settings = {f"{n}: {key}": value for n, part in enumerate(parts, 1) for key, value in part.settings.items()}
        names = listing(dict.fromkeys(part.name for part in parts))
        super().__init__(names, settings, min(part.first_day for part in parts))
        self._parts = parts

    def skips(self) -> list[Skip]:
        return sorted(skip for part in self._parts for skip in part.skips())

    def tables(self) -> dict[str, pd.DataFrame]:
        filled = [(name, table) for part in self._parts for name, table in part.tables().items() if len(table)]
        joined = {name: pd.concat([t for n, t in filled if n == name], ignore_index=True) for name, _ in filled}
        return super().tables() | joined

    def row_counts(self) -> list[RowCount]:
        return [count for part in self._parts for count in part.row_counts()]

    def caveats(self) -> list[str]:
        return list(dict.fromkeys(note for part in self._parts for note in part.caveats()))

    def unaudited_caveats(self) -> list[str]:
        return list(dict.fromkeys(note for part in self._parts for note in part.unaudited_caveats()))

    def draw(self, page: Canvas) -> None:
        for part in self._parts:
            part.draw(page)

    def leverages(self) -> dict[str, Callable[[int], float]]:
        return {symbol: times for part in self._parts for symbol, times in part.leverages().items()}


def _own_findings(strategy: bt.Strategy) -> Findings:
    offered = getattr(strategy, "findings", None)
    return offered if isinstance(offered, Findings) else Findings(type(strategy).__name__, strategy.p._getkwargs())


def findings_of(strategy: bt.Strategy) -> Findings:
    """Of a finished strategy, and of any others that shared its account."""
    first, *others = parts = list(map(_own_findings, finished_account(strategy).strategies or [strategy]))
    return Together(parts) if others else first
