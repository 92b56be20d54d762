"""What a backtest has done in the `Background`: compiling, and valuing later days."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from letfarb.background import Background
from letfarb.market.dates import YEAR
from letfarb.market.facts.underlying import Underlying
from letfarb.market.history import History, portions
from letfarb.market.terms import layout
from letfarb.models import DSFM, black_scholes
from letfarb.models.forecasts.solver import minimise
from letfarb.models.forecasts.unchanged import Unchanged
from letfarb.models.machine_code import awaits_compiling
from letfarb.readers.chains.chain import read_chain
from letfarb.readers.inputs import Sources
from letfarb.strategies.driver import Share

_MANY_ROWS = 1_000_000  # what repays another process
_MANY_BYTES = 20_000_000
_PORTION = 250_000  # rows

Table = dict[Any, Any]
DailyWork = Callable[[list[History]], Table]


def _compile_from_the_end(models: bool = True) -> None:
    """The kernels that a run meets last, on made-up quotes, so that it finds them on disk."""
    rng = np.random.default_rng(0)
    points = np.arange(200) // 20, rng.normal(0, 0.1, 200), rng.choice([0.2, 0.5], 200), rng.normal(0.2, 0.001, 200)
    for model in (DSFM(1), Unchanged()) if models else ():
        model.fit(*points).forecast(0.0, 0.3)
    calls = {"date": "2021-01-04", "symbol": "A", "expiry": "2021-03-19", "right": "C", "spot": 100.0}
    strikes = np.arange(90.0, 111.0)
    prices = black_scholes(0.2, 100, strikes, 74 / YEAR, 0, 0, True)
    history = History(read_chain(pd.DataFrame(calls | {"strike": strikes, "price": prices})), Underlying("A"))
    history.day(0).pricer.greeks(np.full(len(strikes), 0.2))
    history.flag_counts()


def compile_ahead(helper: Background, *, models: bool = True) -> None:
    """For a first run, which values days and may fit the forecasting ``models``."""
    if awaits_compiling(minimise if models else layout):
        helper.submit(_compile_from_the_end, models)


def warm_up(helper: Background, sources: Sources) -> None:
    """While large files are read, have a helper that has started load what it will value them with."""
    files = [one for one in sources.chains if isinstance(one, Path) and one.is_file()]
    if helper.has_started and sum(file.stat().st_size for file in files) > _MANY_BYTES:
        helper.submit(_compile_from_the_end, False)


def _value(parts: list[History], first: int, last: int, work: DailyWork | None) -> list[Table]:
    """Flags look at the day before, so a portion's first day is left to the run."""
    for part in parts:
        for day in map(part.day, part.indices(first, last)[1:]):
            _ = day.flag_counts
            day.shed()
    found = [*(part.known.values for part in parts), work(parts) if work else {}]
    for part in parts:
        part.let_go()
    return found


def _adopt(tables: list[Table], future: Future[list[Table]]) -> None:
    with contextlib.suppress(Exception):  # the run then works them out itself
        for table, found in zip(tables, future.result(), strict=True):
            table.update(found)


def value_ahead(helper: Background, histories: Sequence[History], share: Share | None = None) -> None:
    """Have long histories in memory valued from their first day on, and then a ``share`` of the strategy's work done.

    Nothing waits: the run works out whatever it needs sooner.
    """
    rows = sum(history.rows for history in histories)
    if rows < _MANY_ROWS or not all(one.underlying.clean and not one.known.streams for one in histories):
        return
    days = np.unique(np.concatenate([history.days for history in histories]))
    known: list[Table] = [history.known.values for history in histories]

    def submit(first: int, last: int, work: DailyWork | None, results: Table) -> None:
        future = helper.submit(_value, portions(histories, first, last), first, last, work)
        future.add_done_callback(partial(_adopt, [*known, results]))

    for span in np.array_split(days, min(rows // _PORTION, len(days)))[1:]:  # the run is on the first already
        if not share or span[0] < share.first_day:
            submit(span[0], span[-1], None, {})
    if share:
        submit(share.first_day, days[-1], share.work, share.results)
