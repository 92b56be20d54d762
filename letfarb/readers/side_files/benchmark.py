"""What one share, bought and held, was worth on each day."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.carry.dividends import unlisted_dividend
from letfarb.market.dates import to_dates
from letfarb.market.history import History
from letfarb.readers.formats.table import Table
from letfarb.readers.side_files.columns import (
    ADJUSTED_CLOSE,
    CLOSE,
    DATE,
    SYMBOL,
    closes_of,
    column_name,
    dated,
    dated_rows,
    holds_numbers,
    is_unnamed,
    knows,
    once,
    other_columns,
    owners,
    read_side,
)
from letfarb.readers.sources import Source
from letfarb.readers.vendors import find_roles
from letfarb.settings import ReadSettings
from letfarb.words import listing

_HEADERS = {"date": DATE, "symbol": SYMBOL, "close": [*ADJUSTED_CLOSE, *CLOSE, "price"]}


def held_from(history: History, estimate_dividends: bool = True) -> pd.Series:
    """A share's worth through its splits, with its dividends reinvested: the listed ones, and perhaps others."""
    closes = history.closes
    growth = np.ones(len(history.days))
    growth[1:] = closes[1:] / closes[:-1]
    for action in history.underlying.actions:
        index = history.days.searchsorted(action.day)
        if 0 < index < len(growth):
            if action.kind == "split":
                growth[index] *= action.value
            elif action.is_payment:
                growth[index] *= 1 + action.value / closes[index]
    if estimate_dividends:
        growth += [unlisted_dividend(history, index) for index in history.indices()]
    return pd.Series(growth.cumprod(), to_dates(history.days), name=history.symbol)


def _with_its_closes_named(table: Table) -> Table:
    """Cboe and FRED head a series by its own name. So with no header for closes, the one column of numbers has them."""
    roles = find_roles(table, _HEADERS)
    if "close" in roles or "date" not in roles:
        return table
    numbers = [position for position in other_columns(table, roles) if holds_numbers(table, position)]
    if len(numbers) > 1:
        columns = listing(column_name(table, position) for position in numbers)
        raise InputError(f"{table.name}: {columns} could each be the benchmark. Head the one to use 'close'.")
    if not numbers:
        return table
    header = list(table.header)
    name = header[numbers[0]].strip()
    header[numbers[0]] = "close"
    is_a_symbol = name.isupper() and not is_unnamed(name)
    return replace(table, header=header, tickers=[name] if is_a_symbol else table.tickers)


def _rows(table: Table, options: ReadSettings) -> pd.DataFrame:
    table = _with_its_closes_named(dated(table))
    cells, close = closes_of(table, _HEADERS, options, "date,close")
    return dated_rows(cells, symbol=owners(table, cells), close=close).dropna(subset="close")


def read_benchmark(source: Source, options: ReadSettings) -> pd.Series:
    """A file's closes, taken as adjusted for splits and dividends."""
    rows = read_side(source, knows(_HEADERS), options, partial(_rows, options=options))
    symbols = rows["symbol"].unique()
    if len(symbols) != 1:
        held = listing(symbols) if len(symbols) else "nothing"
        raise InputError(f"The benchmark {source} holds the closes of {held}. Give a file of one symbol.")
    rows = once(rows, ["day"])
    return pd.Series(rows["close"].to_numpy(), to_dates(rows["day"].to_numpy()), name=symbols[0] or "The benchmark")
