"""The rows of several tables as one: sorted, and with one row for each contract and day."""

from typing import Any

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.dates import to_date
from letfarb.market.terms import pack
from letfarb.readers.formats.cells import words
from letfarb.readers.formats.stamps import CLOSE
from letfarb.readers.request import ReadLog
from letfarb.readers.vendors import COLUMNS


def joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The parts end to end. Every row gets a root if any row's differs from its symbol."""
    rooted = any("root" in part for part in parts)
    for part in parts if rooted else []:
        symbol, root = part["symbol"], part.get("root", part["symbol"])
        codes = np.where(root == "", symbol.codes.astype(np.int32) + len(root.categories), root.codes)
        part["root"] = words(codes, [*root.categories, *symbol.categories])
    columns, sized = {}, [(part, len(part["row"])) for part in parts]
    for role in {role for part in parts for role in part}:
        pieces = [part.pop(role) if role in part else np.full(size, np.nan) for part, size in sized]
        if role in ("symbol", "root"):
            union = pd.api.types.union_categoricals(pieces, sort_categories=True)
            used = np.bincount(union.codes, minlength=len(union.categories)) > 0
            columns[role] = union if used.all() else union.set_categories(union.categories[used])
        else:
            columns[role] = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    if rooted and columns["root"].equals(columns["symbol"]):
        del columns["root"]
    return columns


def _at_the_close(group: np.ndarray, key: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """Of each contract's sorted rows in a day, those of the last moment by the close, or else the first after it."""
    first = np.concatenate([[True], (group[1:] != group[:-1]) | (key[1:] != key[:-1])])
    if first.all():
        return first
    late = np.nan_to_num(moment, nan=CLOSE) - CLOSE
    distance = np.where(late < 60, 60 - late, 1e6 + late)
    return distance == np.minimum.reduceat(distance, np.flatnonzero(first))[np.cumsum(first) - 1]


def _order(group: np.ndarray, key: np.ndarray) -> np.ndarray | None:
    """By group and then key, or None if the rows are in order. Files mostly hold each group as one sorted run."""
    same = group[1:] == group[:-1]
    runs = group[:-1][~same]
    if (same & (key[1:] < key[:-1])).any() or len(np.unique(np.append(runs, group[-1]))) <= len(runs):
        return np.lexsort((key, group))
    return group.argsort(kind="stable") if (group[1:] < group[:-1]).any() else None


def _where(name: str, row: int) -> str:
    """A store keeps no row numbers."""
    return f"{name}, row {row}" if row else name


def sorted_without_repeats(columns: dict[str, Any], names: Any, log: ReadLog) -> dict[str, Any]:
    """Order by symbol, date, root, expiry, right and strike. Rows that share all of those must agree.

    ``names`` gives the name for each number in the column ``file``.
    """
    group = np.left_shift(columns["symbol"].codes, 16, dtype=np.int64)
    group |= columns["date"]
    group <<= 24
    if "root" in columns:
        group |= columns["root"].codes
    key = pack(columns["expiry"], columns["right"], columns["strike"])
    if (order := _order(group, key)) is not None:
        group = group[order]  # one at a time, so that each is freed before the next is made
        key = key[order]
        for role in columns:
            columns[role] = columns[role][order]
    if "moment" in columns and not (keep := _at_the_close(group, key, columns["moment"])).all():
        log.counts["rows of a day's other snapshots, dropped"] += int((~keep).sum())
        group, key, columns = group[keep], key[keep], {role: values[keep] for role, values in columns.items()}
    again = np.flatnonzero((group[1:] == group[:-1]) & (key[1:] == key[:-1])) + 1
    for role in (role for role in COLUMNS[5:] if role in columns and role != "root"):
        before, after = columns[role][again - 1], columns[role][again]
        if (differ := (before != after) & ~(np.isnan(before) & np.isnan(after))).any():
            n = again[differ.argmax()]
            first, second = (_where(names[columns["file"][i]], columns["row"][i]) for i in (n - 1, n))
            one, other = ("none" if np.isnan(value) else f"{value:g}" for value in columns[role][n - 1 : n + 1])
            root = columns["root"][n] if "root" in columns else ""
            raise InputError(
                f"{first} and {second} both quote the {root or columns['symbol'][n]} {to_date(columns['expiry'][n])} "
                f"{columns['strike'][n]:g} {'CP'[columns['right'][n]]} on {to_date(columns['date'][n])}, but "
                f"with {role} {one} and {other}. Leave one of them out, or if "
                "they are different contracts, name the column that tells them apart with --column root=HEADER."
            )
    log.counts["exact repeats dropped"] += len(again)
    if len(again):
        keep = np.delete(np.arange(len(key)), again)
        for role in columns:
            columns[role] = columns[role][keep]
    return columns
