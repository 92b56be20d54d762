"""The work that a backtest hands to its `Background`: compiling, and valuing later days."""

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
from letfarb.strategies.driver import WorkAhead

# Data of less than this does not repay another process.
_MANY_ROWS = 1_000_000
_MANY_BYTES = 20_000_000
_PORTION = 250_000  # rows

Table = dict[Any, Any]
DailyWork = Callable[[list[History]], Table]


def _compile_the_models() -> None:
    """Fit each forecasting model to ten days of made-up points."""
    rng = np.random.default_rng(0)
    days = np.arange(200) // 20
    moneyness = rng.normal(0, 0.1, 200)
    years = rng.choice([0.2, 0.5], 200)
    vols = rng.normal(0.2, 0.001, 200)
    for model in (DSFM(1), Unchanged()):
        model.fit(days, moneyness, years, vols).forecast(0.0, 0.3)


def _compile_a_days_valuation() -> None:
    """Value and flag one day of made-up calls."""
    strikes = np.arange(90.0, 111.0)
    prices = black_scholes(0.2, 100, strikes, 74 / YEAR, 0, 0, True)
    terms = {"date": "2021-01-04", "symbol": "A", "expiry": "2021-03-19", "right": "C", "spot": 100.0}
    chain = read_chain(pd.DataFrame(terms | {"strike": strikes, "price": prices}))
    history = History(chain, Underlying("A"))
    history.day(0).pricer.greeks(np.full(len(strikes), 0.2))
    history.flag_counts()


def _compile_from_the_end(models: bool = True) -> None:
    """Compile first the kernels that a run meets last, so that it finds them on disk."""
    if models:
        _compile_the_models()
    _compile_a_days_valuation()


def compile_ahead(worker: Background, *, models: bool = True) -> None:
    """On a first run, have the worker compile what values days, and if asked, what fits the forecasting ``models``."""
    telltale = minimise if models else layout
    if awaits_compiling(telltale):
        worker.submit(_compile_from_the_end, models)


def load_kernels_ahead(worker: Background, sources: Sources) -> None:
    """While large files are read, have a worker that has started load the kernels that it will value them with."""
    files = [source for source in sources.chains if isinstance(source, Path) and source.is_file()]
    if worker.has_started and sum(file.stat().st_size for file in files) > _MANY_BYTES:
        worker.submit(_compile_from_the_end, False)


def _value(parts: list[History], first: int, last: int, work: DailyWork | None) -> list[Table]:
    """In the worker, value a portion of each history. Returns what is known of each, and then what ``work`` gives."""
    for part in parts:
        # Flags look at the day before, so a portion's first day is left to the run.
        for index in part.indices(first, last)[1:]:
            day = part.day(index)
            _ = day.flag_counts  # this needs all of the day's valuation
            day.shed()
    found: list[Table] = [part.known.values for part in parts]
    found.append(work(parts) if work else {})
    for part in parts:
        part.let_go()
    return found


def _adopt(tables: list[Table], future: Future[list[Table]]) -> None:
    """Add what `_value` found to the run's own tables. If it failed, the run works that out itself."""
    with contextlib.suppress(Exception):
        for table, found in zip(tables, future.result(), strict=True):
            table.update(found)


def value_ahead(worker: Background, histories: Sequence[History], ahead: WorkAhead | None = None) -> None:
    """Have long histories in memory valued from their first day on, and then the strategy's work ``ahead`` done.

    Nothing waits: the run works out whatever it needs sooner.
    """
    rows = sum(history.rows for history in histories)
    if rows < _MANY_ROWS:
        return
    if any(history.known.streams or not history.underlying.clean for history in histories):
        return
    days = np.unique(np.concatenate([history.days for history in histories]))
    known: list[Table] = [history.known.values for history in histories]

    def submit(first: int, last: int, work: DailyWork | None, results: Table) -> None:
        future = worker.submit(_value, portions(histories, first, last), first, last, work)
        future.add_done_callback(partial(_adopt, [*known, results]))

    spans = np.array_split(days, min(rows // _PORTION, len(days)))
    for span in spans[1:]:  # the run is on the first already
        if ahead is None or span[0] < ahead.first_day:
            submit(span[0], span[-1], None, {})
    if ahead is not None:
        submit(ahead.first_day, days[-1], ahead.work, ahead.results)
