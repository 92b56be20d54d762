"""The records of a JSON document, however deep they lie, as one flat table.

A record's own objects give columns such as ``details.strike_price``. What stands around the records, such as the
underlying's price, gives columns such as ``parent.quote.regularMarketPrice``.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from letfarb.errors import InputError
from letfarb.readers.formats.table import plain

Record = dict[str, Any]


def _flat(record: Record, prefix: str = "") -> Record:
    """A record's values under dotted keys, without its lists."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict) and "raw" in value:
            # Yahoo wraps a value as {"raw": 1.5, "fmt": "1.50"}.
            flat[prefix + key] = value["raw"]
        elif isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _lists(node: Any, around: Record, is_row: Callable[[Record], bool]) -> Iterator[tuple[list[Any], Record]]:
    """Each innermost list of rows, with what stands around it."""
    if isinstance(node, dict):
        around = around | _flat(node, "parent.")
        for value in node.values():
            yield from _lists(value, around, is_row)
    elif _is_records(node):
        if is_row(node[0]) and not any(_lists(node[0], {}, is_row)):
            yield node, around
        else:
            for item in node:
                yield from _lists(item, around, is_row)


def _parse(name: str, text: str) -> Any:
    """Parse one JSON document, or a list of those that stand one on a line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise InputError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}). Export it again.") from None
    return [json.loads(line) for line in text.splitlines() if line.strip()]


def json_records(name: str, text: str, known: Callable[[str], bool]) -> pd.DataFrame:
    """Rows are the objects with three or more ``known`` keys, or else those of the document's one list."""
    document = _parse(name, text.lstrip("\ufeff"))
    if isinstance(document, dict) and _is_records(document.get("data")):
        document = {key: value for key, value in document.items() if key == "data" or not _is_records(value)}
    lists = list(_lists(document, {}, lambda record: sum(known(plain(key)) for key in _flat(record)) >= 3))
    if not lists:
        lists = list(_lists(document, {}, lambda _: True)) or [([document] if isinstance(document, dict) else [], {})]
        if len(lists) > 1:
            raise InputError(f"{name}: holds several lists of records. Keep one, or put it under the key 'data'.")
    rows: list[Record] = []
    for records, around in lists:
        if not all(isinstance(record, dict) for record in records):
            raise InputError(f"{name}: expected a JSON list of records, one object a row.")
        nested = any(isinstance(value, dict) for record in records[:100] for value in record.values())
        context = {key: value for key, value in around.items() if known(plain(key))}
        rows += [_flat(record) | context for record in records] if nested or context else records
    return pd.DataFrame(rows, dtype=object)
