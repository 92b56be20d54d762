"""What a table says outside its rows: in its titles and footers, and in the names of its file and folders."""

import re
from collections.abc import Collection

from letfarb.market.facts.funds import known_fund, underlying_of
from letfarb.readers.formats.stamps import NO_TIME, YEAR_LAST, parse_stamp
from letfarb.readers.formats.table import Table

Stamp = tuple[int, int]  # a day number, and the seconds since midnight or `NO_TIME`
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_EXPIRY = r"exp(?:ir[a-z]*|date)?"
_DATE_IN_PROSE = re.compile(
    rf"\b(\d{{4}}-\d\d-\d\d|\d\d?[-/]\d\d?[-/](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d\d? {_MONTH} \d{{4}})"
    r"(?:(?: at| @)?[ t](\d\d?:\d\d[^,]*))?"
)
_DATE_IN_NAME = re.compile(
    rf"(?P<expiry>{_EXPIRY}[-_ =]?)?"
    r"(?<!\d)(?P<date>(?:19|20)\d\d([-_]?)\d\d\3\d\d|\d\d-\d\d-20\d\d)"
    r"(?:[-_t ](?P<hour>[0-2]\d)[-_:]?(?P<minute>[0-5]\d)(?:[-_:]?[0-5]\d)?)?(?!\d)"
)
_DATE_IN_PATH = re.compile(r"/((?:19|20)\d\d)/([01]\d)/([0-3]\d)(?=[/.])")
_EXPIRY_IN_PROSE = re.compile(rf"\b{_EXPIRY}(?: date)?\W+$")
_SYMBOL_IN_TITLE = re.compile(
    r"^\W*([A-Z][A-Z.]{0,5}) ?\(|(?:quote for|[Ss]ymbol:|[Tt]icker:) *[$^]?([A-Z][A-Z.]{0,5})\b"
)
_SPOT_IN_TITLE = re.compile(
    r'Last: *(\d+(?:,\d{3})*\.?\d*)|^\W*[A-Z.]+ ?\(.*\),([\d.]+),|^LAST,.*\n(?:"([\d,.]+)"|([\d.]+))', re.MULTILINE
)
_VENDORS_NAME = re.compile(r"([a-z]{1,5})[-_](?:options-exp|eod_\d|quotedata)")
_NO_SYMBOLS = {"EOD", "CSV", "TXT", "JSON", "DATA", "CHAIN", "CALLS", "PUTS", "CBOE", "OHLC", "USD", "US", "T", "L"}
_FOLDERS = 2  # above a file, whose names may speak of it


def _names(table: Table) -> list[str]:
    """The file's name without its endings, then its folders'."""
    if table.path is None:
        return []
    return [re.sub(r"(\.[a-z]\w*)+$", "", table.path.name), *table.path.absolute().parts[-2::-1][:_FOLDERS]]


def _dated_folders(table: Table) -> list[str]:
    """The last date that the path spells as YYYY/MM/DD, if any. Its last part may be a folder or the file."""
    if table.path is None:
        return []
    dates = _DATE_IN_PATH.findall(table.path.absolute().as_posix())
    return ["-".join(parts) for parts in dates[-1:]]


def _shown_order(date: str) -> str | None:
    """The order of day and month, if the date can be read in only one."""
    parts = YEAR_LAST.fullmatch(date)
    if parts and int(parts[1]) > 12:
        return "dmy"
    if parts and int(parts[2]) > 12:
        return "mdy"
    return None


def _stamp(date: str, clock: str | None, order: str | None) -> Stamp | None:
    return parse_stamp(f"{date} {clock}" if clock else date, order or _shown_order(date))


def _in_prose(table: Table, order: str | None, expiry: bool) -> Stamp | None:
    """The first date in the titles or the footer that is called an ``expiry``, or the first that is not."""
    for line in map(str.lower, [*table.titles, *table.remarks[-1:]]):
        for found in _DATE_IN_PROSE.finditer(line):
            is_expiry = bool(_EXPIRY_IN_PROSE.search(line[: found.start()]))
            stamp = _stamp(found[1], found[2], order)
            if stamp and is_expiry == expiry:
                return stamp
    return None


def _in_name(name: str, order: str | None, expiry: bool) -> set[Stamp]:
    """The dates in a name that are called an ``expiry``, or those that are not."""
    stamps = set()
    for found in _DATE_IN_NAME.finditer(name.lower()):
        clock = found["hour"] and f"{found['hour']}:{found['minute']}"
        stamp = _stamp(found["date"].replace("_", "-"), clock, order)
        if stamp and bool(found["expiry"]) == expiry:
            stamps.add(stamp)
    return stamps


def stated_day(
    table: Table, order: str | None, *, expiry: bool = False, other_than: Collection[int] = ()
) -> tuple[Stamp, str] | None:
    """The quotes' moment, or their ``expiry``, and where it stands. A name that has several dates says nothing.

    A name's date counts only if it is ``other_than`` those days, or has a time.
    """
    stamp = _in_prose(table, order, expiry)
    if stamp:
        return stamp, "a title or footer"
    for name in (*_names(table), *_dated_folders(table)):
        found = _in_name(name, order, expiry)
        stamps = [(day, seconds) for day, seconds in found if day not in other_than or seconds != NO_TIME]
        if len(stamps) == 1:
            return stamps[0], "a file's or folder's name"
    return None


def symbol_in_name(table: Table, candidates: Collection[str] = (), *, folders: bool = True) -> str | None:
    """The symbol that the file's name, or else that of one of its ``folders``, has only one of.

    It looks for one of the ``candidates``, then for any word in capitals, and then for a known fund in any case.
    """
    names = _names(table)
    if not folders:
        names = names[:1]
    for name in names:
        vendors_name = _VENDORS_NAME.match(name)
        if vendors_name:
            return vendors_name[1].upper()
        parts = [part for part in re.split(r"[^A-Za-z0-9]+", name) if part]
        named = {underlying_of(part.upper()) for part in parts}.intersection(candidates)
        capitals = {part for part in parts if re.fullmatch(r"[A-Z]{1,5}", part)} - _NO_SYMBOLS
        known = {part.upper() for part in parts if len(part) > 2 and known_fund(part.upper())} - _NO_SYMBOLS
        symbols = named or capitals or known
        if len(symbols) == 1:
            return underlying_of(symbols.pop())
    return None


def stated_symbol(table: Table) -> str | None:
    """The underlying that a title gives, or else a file's or folder's name."""
    for line in table.titles:
        found = _SYMBOL_IN_TITLE.search(line)
        if found:
            return found[1] or found[2]
    return symbol_in_name(table)


def stated_right(table: Table) -> str | None:
    """The word "call" or "put", if the file's name has one and not the other."""
    found = set(re.findall(r"(?<![a-z])(call|put)s?(?![a-z])", "".join(_names(table)[:1]).lower()))
    return found.pop() if len(found) == 1 else None


def stated_spot(table: Table) -> float | None:
    """The underlying's price that a title gives."""
    found = _SPOT_IN_TITLE.search("\n".join(table.titles))
    if not found:
        return None
    digits = next(filter(None, found.groups()))
    try:
        return float(digits.replace(",", "")) or None
    except ValueError:
        return None
