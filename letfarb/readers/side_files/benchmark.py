"""What one share, bought and held, was worth on each day."""

from functools import partial

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.carry.dividends import unlisted_dividend
from letfarb.market.dates import to_dates
from letfarb.market.history import History
from letfarb.readers.formats.table import Table
from letfarb.readers.side_files.columns import (
    DATE,
    SYMBOL,
    closes_of,
    dated_rows,
    knows,
    once,
    owners,
    read_side,
)
from letfarb.readers.sources import Source
from letfarb.settings import ReadSettings
from letfarb.words import listing

_HEADERS = {"date": DATE, "symbol": SYMBOL, "close": ["adjclose", "adjustedclose", "close", "closelast", "price"]}


def held_from(history: History, estimate_dividends: bool = True) -> pd.Series:
    """A share's worth through its splits, with its dividends reinvested: the listed ones, and perhaps others."""
    closes, growth = history.closes, np.ones(len(history.days))
    growth[1:] = closes[1:] / closes[:-1]
    for action in history.underlying.actions:
        if 0 < (index := history.days.searchsorted(action.day)) < len(growth):
            if action.kind == "split":
                growth[index] *= action.value
            elif action.kind in ("dividend", "special"):
                growth[index] *= 1 + action.value / closes[index]
    if estimate_dividends:
        growth += [unlisted_dividend(history, index) for index in history.indices()]
    return pd.Series(growth.cumprod(), to_dates(history.days), name=history.symbol)


def _rows(table: Table, options: ReadSettings) -> pd.DataFrame:
    cells, close = closes_of(table, _HEADERS, options, "date,close")
    return dated_rows(cells, symbol=owners(table, cells), close=close).dropna(subset="close")


def read_benchmark(source: Source, options: ReadSettings) -> pd.Series:
    """A file's closes, taken as adjusted for splits and dividends."""
    rows = read_side(source, knows(_HEADERS), options, partial(_rows, options=options))
    if len(symbols := rows["symbol"].unique()) != 1:
        held = listing(symbols) if len(symbols) else "nothing"
        raise InputError(f"The benchmark {source} holds the closes of {held}. Give a file of one symbol.")
    rows = once(rows, ["day"])
    return pd.Series(rows["close"].to_numpy(), to_dates(rows["day"].to_numpy()), name=symbols[0] or "The benchmark")
