"""A user's own list of leveraged funds, and of indices."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.facts.funds import Fund, known_fund, underlying_of
from letfarb.readers.formats.cells import Cells, tidy_symbol
from letfarb.readers.formats.table import Table
from letfarb.readers.side_files.columns import SYMBOL, knows, needed_roles, owners, read_side, require_rows
from letfarb.readers.sources import Source
from letfarb.settings import ReadSettings

_HEADERS = {
    "symbol": [*SYMBOL, "fund"],
    "leverage": ["leverage"],
    "base": ["base", "underlying"],
    "fee": ["fee"],
    "index": ["index"],
    "multiplier": ["multiplier"],
}
_NUMBERS = ("leverage", "fee", "multiplier")
_YES = ["yes", "y", "true", "1", "1.0"]
_NO = ["", "no", "n", "false", "0", "0.0"]


def _words(cells: Cells, role: str) -> np.ndarray:
    """Each row's text, which is empty if the table lacks the column."""
    if role not in cells.roles:
        return np.full(len(cells.rows), "")
    codes, spellings = cells.words(role)
    return np.array(spellings)[codes]


def _indices(cells: Cells) -> np.ndarray:
    """Which rows declare an index."""
    answers = _words(cells, "index")
    cells.check("index", ~np.isin(answers, _YES + _NO), "does not say whether it is an index. Write yes or no")
    return np.isin(answers, _YES)


def _rows(table: Table, options: ReadSettings) -> pd.DataFrame:
    roles = needed_roles(table, _HEADERS, ["symbol"], "symbol,leverage,base,fee")
    cells = Cells(table, roles, options, numbers=_NUMBERS, dates=[])
    require_rows(cells)
    blank = np.full(len(cells.rows), np.nan)
    leverage, fee, multiplier = (cells.amounts(role) if role in roles else blank for role in _NUMBERS)
    bases = np.array([underlying_of(tidy_symbol(text)) for text in _words(cells, "base").tolist()], dtype=object)
    is_index = _indices(cells)
    if not is_index.all():
        needed_roles(table, _HEADERS, ["leverage", "base"], "symbol,leverage,base,fee")
    leverage = np.where(is_index & np.isnan(leverage), 1.0, leverage)
    cells.check("leverage", ~(abs(leverage) <= 10) | (leverage == 0), "is no daily multiple. Write it as 2 or -3")
    cells.check("fee", (fee < 0) | (fee > 0.1), "is no yearly fee. Write a fraction, such as 0.0095")
    cells.check("base", (bases == "") & ~is_index, "names no base. Give the plain ETF or stock that the fund follows")
    cells.check("multiplier", multiplier <= 0, "is no multiplier. Write the dollars for a point, such as 100")
    columns = {"leverage": leverage, "base": bases, "fee": fee, "index": is_index, "multiplier": multiplier}
    where = [f"{table.name}, row {row}" for row in cells.rows]
    return pd.DataFrame({"symbol": owners(table, cells), "where": where} | columns)


def _fund(row: dict[str, Any]) -> Fund:
    """What the row leaves out is as built in. A new fund is margined as broad-based if its base is."""
    known = known_fund(row["symbol"]) or Fund(broad=(known_fund(row["base"]) or Fund()).broad)
    given = {name: row[name] for name in _NUMBERS if not np.isnan(row[name])}
    return replace(known, base=row["base"] or None, index=known.index or row["index"], **given)


def read_funds(source: Source | None, options: ReadSettings) -> dict[str, Fund]:
    """By symbol."""
    if source is None:
        return {}
    rows = read_side(source, knows(_HEADERS), options, partial(_rows, options=options))
    rows = rows.drop_duplicates(list(_HEADERS))
    if len(twice := rows[rows.duplicated("symbol", keep=False)].sort_values("symbol", kind="stable")):
        first, second = twice["where"].iloc[:2]
        raise InputError(f"{first} and {second} disagree about {twice['symbol'].iloc[0]}. Keep one row.")
    return {row["symbol"]: _fund(row) for row in rows.to_dict("records")}
