"""What a user holds before a day, by a list of holdings."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.dates import to_date
from letfarb.market.history import History
from letfarb.market.terms import Terms
from letfarb.readers.formats.stamps import NO_DAY
from letfarb.readers.side_files.columns import knows, read_side
from letfarb.readers.side_files.holdings import HEADERS, holding_rows
from letfarb.readers.sources import Source
from letfarb.settings import ReadSettings
from letfarb.words import listing


class Held(NamedTuple):
    """``terms`` are None for shares. Positions with the same ``trade``, if one is named, belong together.

    ``price`` is what one was opened at, a share, or NaN.
    """

    terms: Terms | None
    quantity: float
    opened: int
    symbol: str
    trade: str = ""
    price: float = math.nan


class Positions(NamedTuple):
    """As they stood on ``day``, and what was assumed about them. ``of_a_run`` if the file may be a run's own."""

    day: int
    held: list[Held]
    notes: list[str]
    of_a_run: bool = False


def _run_covers(source: Source, day: int) -> bool:
    """Whether the daily.csv beside a run's positions shows that the run went on to this day."""
    daily = None if isinstance(source, pd.DataFrame) else Path(source).expanduser().with_name("daily.csv")
    return daily is not None and daily.is_file() and f"\n{to_date(day)},".encode() in daily.read_bytes()


def _first_held(rows: pd.DataFrame, row: pd.Series, sessions: np.ndarray) -> int:
    """The first day of the unbroken stretch on which a contract was held, for a file that does not say."""
    contract = ["symbol", "expiry", "strike", "right"]
    same = rows[(rows[contract] == row[contract]).all(axis=1)]
    dates, place = set(same.loc[same["quantity"] * row["quantity"] > 0, "date"]), sessions.searchsorted(row["date"])
    while place and sessions[place - 1] in dates:
        place -= 1
    return int(sessions[place])


def _terms(row: pd.Series, history: History, day: int) -> Terms | None:
    """A dated file is trusted. A typed contract must be listed, or a slip would pass for a position."""
    if not row["right"]:
        return None
    terms = Terms(row["root"] or history.symbol, int(row["expiry"]), float(row["strike"]), row["right"])
    if row["date"] == NO_DAY and history.on(day).find(terms) < 0:
        raise InputError(f"{row['where']}: {terms} is not listed on {to_date(day)}. Correct it, or remove the row.")
    return terms


def _netted(lots: list[Held], by_day: bool) -> list[Held]:
    """The lots of one contract are one position, as old as the first. ``by_day``, only those opened together."""
    whole: dict[Held, Held] = {}
    for lot in sorted(lots, key=lambda lot: lot.opened):
        first = whole.get(key := lot._replace(quantity=0, opened=lot.opened * by_day, price=0))
        if first and (size := first.quantity + lot.quantity):
            lot = first._replace(quantity=size, price=(first.quantity * first.price + lot.quantity * lot.price) / size)
        elif first:
            lot = first._replace(quantity=0)
        whole[key] = lot
    return [one for one in whole.values() if one.quantity]


def read_positions(
    source: Source, histories: Sequence[History], today: int, options: ReadSettings, *, overlapping: bool = False
) -> Positions:
    """The positions in these underlyings before ``today``. A file with dates gives those of its last earlier day.

    If trades are ``overlapping``, lots of one side that were opened on different days stay apart.
    """
    history, by_symbol = histories[0], {one.symbol: one for one in histories}
    rows, notes = (
        read_side(source, knows(HEADERS), options, partial(holding_rows, options=options, symbols=by_symbol)),
        [],
    )
    of_a_run = bool(rows["of_a_run"].all())
    if len(histories) > 1 and len(unnamed := rows[rows["symbol"] == ""]):
        raise InputError(f"{unnamed['where'].iloc[0]}: is it in {' or '.join(by_symbol)}? Add a column 'symbol'.")
    rows["symbol"] = rows["symbol"].replace("", history.symbol)
    if others := sorted(set(rows["symbol"]) - by_symbol.keys()):
        notes.append(f"The positions in {listing(others)} are left alone.")
    rows, earlier = rows[~rows["symbol"].isin(others)], history.sessions[history.sessions < today]
    yesterday = int(earlier[-1]) if len(earlier) else today
    if (late := (rows["date"] == NO_DAY) & (rows["opened"] >= today)).any():
        notes.append(f"Left out, as opened on or after {to_date(today)}: {listing(rows['where'][late])}.")
        rows = rows[~late]
    day = int(rows.loc[rows["date"] < today, "date"].to_numpy().max(initial=NO_DAY))
    if day != NO_DAY and day < yesterday:
        if (rows["date"] >= today).any() or _run_covers(source, yesterday):
            return Positions(today, [], notes, of_a_run)
        if day < history.sessions[0]:
            raise InputError(f"The positions are of {to_date(day)}, before the data begins. Give newer ones.")
        notes.append(f"The positions are those of {to_date(day)}, taken as untouched since.")
    current, held = rows[rows["date"] == day], []
    for _, row in current.iterrows():
        opened, own = row["opened"], by_symbol[row["symbol"]]
        if opened > today:
            raise InputError(f"{row['where']}: it opens on {to_date(opened)}, after {to_date(today)}. Correct that.")
        if opened == NO_DAY:
            opened = yesterday if day == NO_DAY else _first_held(rows, row, own.sessions)
        position = _terms(row, own, today), float(row["quantity"]), int(opened), own.symbol
        held.append(Held(*position, row["trade"], float(row["price"])))
    if day == NO_DAY and ((current["opened"] == NO_DAY) & (current["right"] != "")).any():
        notes.append("Options without a date in the column 'opened' count as opened on the last session.")
    sides = {(one.terms, one.symbol, one.quantity > 0) for one in held if not one.trade}
    apart = overlapping and len(sides) == len(
        {side[:2] for side in sides}
    )  # or later lots may have closed earlier ones
    return Positions(today if day == NO_DAY else day, _netted(held, apart), notes, of_a_run)
