"""Delimited text as people save it: any line end, separator and title rows. Streamed, never held whole."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from letfarb.errors import InputError
from letfarb.readers.formats.stamps import spells_a_date
from letfarb.readers.formats.table import (
    HEADER_ROWS,
    Request,
    Table,
    check_rows,
    check_size,
    end_to_end,
    header_row,
    plain,
)

MAX_LINE = 1 << 20
_BLOCK = 4 << 20
_MOST_SKIPPED = 200_000  # lines of a block
_EMPTY = ["", "NA", "N/A", "null", "NULL", "-", "--"]  # any other spelling has its block parsed as text
_NO_TABLE = "holds great numbers of blank lines or remarks. Remove them, or export it again."
_BLANK = re.compile(r"[\s,;|\"\x1a]*|\s*(```|#(?!N/A|[A-Z/0]+[!?])).*")  # but #REF! is a cell
_STRUCK_OUT = re.compile(r'^#(?: |\d{4}-\d\d-)[^"\n]*$', re.MULTILINE)  # it may have as many cells as a row
_PROSE = re.compile(r"[A-Za-z]{3}.* .* ")  # a footer, or the title of a section


def _blocks(name: str, text: IO[str], limit: int) -> Iterator[str]:
    """Runs of whole lines."""
    size = 0
    while chunk := text.read(_BLOCK):
        block = chunk + text.readline(MAX_LINE + 1)
        size += len(block)
        check_size(name, size, limit)
        starts = [*range(0, len(block) - MAX_LINE, MAX_LINE // 2), len(chunk)]
        if any(block.find("\n", start, start + MAX_LINE) < 0 for start in starts if len(block) - start > MAX_LINE):
            raise InputError(f"{name}: a line is longer than {MAX_LINE:,} characters, so this is not a table.")
        if len(block) > MAX_LINE and block.count("\n", -MAX_LINE) > MAX_LINE / 3:
            raise InputError(f"{name}: {_NO_TABLE}")
        yield block


def _whole_rows(block: str, separator: str) -> tuple[str, str]:
    """Those at its start, and the rest: from a row in which a quote opens, and does not close at the end of a cell."""
    if '"' not in block:
        return block, ""
    inside = f"[^{separator}\n]"
    in_a_line, over_lines = r'(?>(?:[^"\n]+|"")*)"', rf'(?>(?:[^"]+|"")*)"(?!{inside})'
    cells = rf'(?:[^"\n]+|(?<={inside})"|"(?>{in_a_line}|{over_lines}))*'
    found = re.match(rf"(?:(?>{cells})(?:\n|\Z))*", block)
    end = found.end() if found else 0
    return block[:end], block[end:]


def _without_padding(block: str, separator: str) -> str:
    """A spreadsheet pads a footer to the width of the table."""
    padding, footer = f"\n {separator}", ""
    for _ in range(HEADER_ROWS):
        last = (block.rstrip(padding) if block[-2:-1] in padding else block).rfind("\n", 0, -1) + 1
        line, end, rest = block[last:].partition("\n")
        if not (_PROSE.search(line) and len(_cells(line := line.rstrip(separator), separator)) == 1):
            break
        block, footer = block[:last], f"{line}{end}{rest}{footer}"
    return block + footer


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def text_table(name: str, stream: IO[bytes], limit: int, known: Callable[[str], bool], encoding: str) -> Table:
    """Find the separator and header. Bytes that do not decode are kept, and matter only in a used column."""
    text = io.TextIOWrapper(stream, encoding, "surrogateescape")
    blocks = _blocks(name, text, limit)
    first = next(blocks, "")
    if not first or first.isspace():
        raise InputError(f"{name}: the file is empty. Export it again.")
    lines = first.split("\n", HEADER_ROWS + 1)
    choices = []
    for separator in [",", *(other for other in ";\t|" if any(other in line for line in lines[:HEADER_ROWS]))]:
        rows = [_cells(line, separator) for line in lines[:HEADER_ROWS]]
        top = header_row(rows, known)
        named = sum(known(plain(cell)) for cell in rows[top])
        is_dated = any(map(spells_a_date, rows[top]))  # which settles it for a file with no header
        choices.append(((named, len(rows[top]), is_dated), separator, top, rows))
    _, separator, top, rows = max(choices, key=lambda choice: choice[0])
    header = rows[top]
    titles, tickers = lines[:top], []
    for start in range(max(top - 1, 0), top + 1):  # the three header rows that yfinance's download writes
        firsts = [plain(row[0]) for row in rows[start : start + 3] if row]
        if firsts in (["price", "ticker", "date"], ["ticker", "price", "date"]):
            header = ["date", *rows[start + firsts.index("price")][1:]]
            titles, tickers, top = [], ["", *rows[start + firsts.index("ticker")][1:]], start + 2
    sample = next((row for row in rows[top + 1 :] if "".join(row).strip()), header)
    if not "".join(sample[len(header) :] + header[len(sample) :]).strip():  # a trailing separator on one only
        header = (header + [""] * len(sample))[: len(sample)]
    body = "\n".join(lines[top + 1 :])
    remarks: list[str] = []

    def chunks(request: Request) -> Iterator[pd.DataFrame]:
        row, numbers, rest = top + 2, request.numbers if separator == "," else (), ""
        for more in itertools.chain([body], blocks):
            if len(rest) > MAX_LINE:
                break
            block, rest = _whole_rows(rest + more, separator)
            if rest and not block:
                continue
            parse = partial(_parse, name, block, separator, len(header), request.positions, row)
            try:
                part, row, prose = parse(numbers)
            except pa.ArrowInvalid:
                part, row, prose = parse(numbers := ())
            remarks.extend(prose)
            for position, test in request.only.items():
                part = part if (keep := test(part[position])).all() else part[keep]
            yield part
        if rest:
            line = rest.partition("\n")[0][-80:]
            raise InputError(f"{name}, row {row}: a quotation mark opens a cell and none closes it: {line!r}. Mend it.")

    def load(request: Request) -> pd.DataFrame:
        parts = []
        for part in chunks(request):
            parts.append(part)
            check_rows(name, sum(map(len, parts)))
        return end_to_end(parts)

    def grid() -> list[list[str]]:
        whole, rest = _whole_rows(first + "".join(blocks), separator)
        try:
            found = list(csv.reader(io.StringIO(whole), delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(str(error)) from error
        if rest:
            raise InputError(
                f"{name}, row {len(found) + 1}: a quotation mark opens a cell and none closes it. Mend it."
            )
        return found

    decimal = "point" if separator == "," else None
    return Table(name, header, load, decimal, titles, remarks, tickers, chunks=chunks, grid=grid)


def _parse(
    name: str, block: str, separator: str, width: int, positions: list[int], row: int, numbers: Collection[int]
) -> tuple[pd.DataFrame, int, list[str]]:
    """A block's cells as floats or as categories of text, the number of the row after it, and its lines of prose."""
    remarks: list[str] = []
    skipped: list[Any] = []
    ragged: list[Any] = []

    def odd_row(found: Any) -> str:
        prose = found.actual_columns == 1 and width > 2 and _PROSE.search(found.text)
        (skipped if prose or _BLANK.fullmatch(found.text) else ragged).append(found)
        if prose and not _BLANK.fullmatch(found.text):
            remarks.append(found.text)
        return "error" if ragged or len(skipped) > _MOST_SKIPPED else "skip"

    if width > 1 and "#" in block:
        block, struck = _STRUCK_OUT.subn("#", block)
        remarks += ["#"] * struck
    if width > 2:
        block = _without_padding(block, separator)
    words = pa.dictionary(pa.int32(), pa.string())
    types = {str(position): pa.float64() if position in numbers else words for position in positions}
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader((block or "\n").encode("utf-8", "backslashreplace")),
            arrow_csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=8 * _BLOCK),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values='"' in block,
                ignore_empty_lines=False,
                invalid_row_handler=odd_row,
            ),
            arrow_csv.ConvertOptions(include_columns=list(types), column_types=types, null_values=_EMPTY),
        )
    except pa.ArrowInvalid:
        if len(skipped) > _MOST_SKIPPED:
            raise InputError(f"{name}: {_NO_TABLE}") from None
        if not ragged:
            raise
        raise InputError(
            f"{name}, row {row + ragged[0].number - 1}: {ragged[0].actual_columns} fields where the header has "
            f"{width}: {ragged[0].text[:80]!r}. Mend or remove that row; a value that holds {separator!r} needs quotes."
        ) from None
    count = table.num_rows + len(skipped)
    rows = np.delete(np.arange(row, row + count), [found.number - 1 for found in skipped])
    columns = dict(zip(positions, map(_column, table.columns), strict=True))
    return pd.DataFrame(columns, index=rows, copy=False), row + count, remarks


def _column(cells: pa.ChunkedArray) -> Any:
    """Without Arrow's own way to pandas, which takes longer than parsing a small file."""
    if cells.type == pa.float64():
        return cells.to_numpy()
    words = cells.combine_chunks()
    kind = pd.CategoricalDtype(pd.Index(words.dictionary.to_numpy(zero_copy_only=False), dtype=object))
    return pd.Categorical.from_codes(words.indices.to_numpy(), dtype=kind, validate=False)
