"""The `download` job: which service, which symbols and which days."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from letfarb.errors import InputError, suggest
from letfarb.jobs.download.folder import Folder
from letfarb.jobs.download.history import Backfill
from letfarb.jobs.download.result import Download
from letfarb.market.calendar import closing_time, is_open, last_trading_day
from letfarb.market.dates import to_date, to_day
from letfarb.output import Target
from letfarb.progress import Progress, quiet
from letfarb.readers.formats.cells import tidy_symbol
from letfarb.readers.formats.stamps import now
from letfarb.readers.services.alphavantage import AlphaVantage
from letfarb.readers.services.service import Service
from letfarb.readers.services.thetadata import ThetaData
from letfarb.readers.services.yahoo import Yahoo
from letfarb.reports.folder import alone_in, check_folder

SOURCES: dict[str, Callable[[str | None, float | None], Service]] = {
    "yahoo": Yahoo,
    "alphavantage": AlphaVantage,
    "thetadata": ThetaData,
}
_EARLIEST = to_day("2000-01-01")  # well before any service's chains
_SYMBOL = re.compile(r"\^?[A-Z][A-Z0-9.-]{0,9}")


def _symbols(given: str | Iterable[str]) -> list[str]:
    """The symbols in capitals, each once."""
    if isinstance(given, str):
        given = [given]
    names = list(dict.fromkeys(name.strip().upper() for name in given))
    for name in names or [""]:
        if not _SYMBOL.fullmatch(name):
            raise InputError(f"'{name}' is no symbol. Write them apart, as in: letfarb download SPY SSO --out chains")
    return names


def _last_day(end: dt.date | str | None) -> int:
    """The last day to ask for. Without an ``end``, today's chain is left for tomorrow, when it is published."""
    today, seconds = now()
    if end is None:
        return today - 1
    has_closed = seconds >= closing_time(last_trading_day(today))
    return min(to_day(end), today if has_closed else today - 1)


def _days(start: dt.date | str | None, end: dt.date | str | None) -> list[int]:
    """The sessions from ``start`` to ``end`` that have closed. Without a ``start``, only the last of them."""
    last = _last_day(end)
    asked = [last] if start is None else [to_day(start), last]
    if min(asked) < _EARLIEST:
        raise InputError(f"No service has chains from before {to_date(_EARLIEST)}. Check --start and --end.")
    first = last_trading_day(last) if start is None else to_day(start)
    every = np.arange(first, last + 1)
    if not (len(every) and is_open(every).any()):
        raise InputError(f"No session from {to_date(first)} to {to_date(last)} has closed. Check --start and --end.")
    return every[is_open(every)].tolist()


def _add_latest(service: Service, folder: Folder, symbol: str, result: Download) -> None:
    """Add a symbol's latest chain and its tables to the folder, and say so in ``result``."""
    # The chain comes first, as only that cannot be had tomorrow.
    today, _ = now()
    snapshot = service.chain(symbol, today)
    assert snapshot is not None
    date = to_date(snapshot.day)
    if folder.add_chain(symbol, snapshot):
        result.done[symbol] = f"{len(snapshot.chain):,} quotes of {date}"
        if not snapshot.closed:
            result.done[symbol] += ", taken before the close"
        if snapshot.lacks:
            result.failed[symbol] = snapshot.lacks
    else:
        result.done[symbol] = f"kept the quotes of {date} already there, which are better"
    last_close = snapshot.day if snapshot.closed else snapshot.day - 1
    for part in service.parts(symbol, 0, last_close):
        rows = service.rows(part)
        if part.kind == "closes":
            rows = rows[rows["date"] <= part.last]
        dispute = folder.add_rows(part, rows)
        if dispute:
            result.done[symbol] += f". {dispute}"


def _download_latest(service: Service, folder: Folder, symbols: list[str], progress: Progress) -> Download:
    """Download from a service that has no history. A symbol that fails does not stop the others."""
    result = Download()
    for number, symbol in enumerate(symbols):
        progress("Downloading", number, len(symbols))
        try:
            _add_latest(service, folder, symbol, result)
        except InputError as error:
            result.failed[symbol] = str(error)
    return result


def download(
    symbols: str | Iterable[str],
    *,
    out: Target,
    source: str = "yahoo",
    start: Any = None,
    end: Any = None,
    url: str | None = None,
    per_minute: float | None = None,
    progress: Progress = quiet,
) -> Download:
    """Add option chains, with closes, splits and dividends, to a folder that every command reads.

    What has come is kept whatever goes wrong, and the same call later fetches only the rest.

    Parameters
    ----------
    symbols
        The underlyings, such as ``["SPY", "SSO"]``.
    out
        The folder.
    source
        "yahoo" has the latest session only. "alphavantage" and "thetadata" have history.
    start, end
        The first and last day. ``end`` is yesterday unless given, and without ``start`` one session is fetched.
    url
        The service's root, for a proxy or a terminal at another address.
    per_minute
        The requests a minute that your plan allows, if not those of the free one.
    progress
        As for `backtest`.

    Returns
    -------
    Download
        Its ``failed`` is empty if nothing is left to fetch.

    Examples
    --------
    >>> import tempfile, letfarb
    >>> letfarb.download(["SPY", "SSO"], source="thetadata", start="2026-01-02", out="chains")  # doctest: +SKIP
    >>> letfarb.download(["SPY"], source="nowhere", out=tempfile.mkdtemp())  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    letfarb.errors.InputError: ...
    """
    names = _symbols(symbols)
    if source not in SOURCES:
        raise InputError(f"There is no source '{source}'. {suggest(source, SOURCES)}")
    service = SOURCES[source](url, per_minute)
    if not service.has_history and (start is not None or end is not None):
        raise InputError(f"{service.name} has only the latest chains. Give --source alphavantage or thetadata.")
    days = _days(start, end) if service.has_history else []
    check_folder(out)
    with alone_in(out) as path:
        folder = Folder(path, service.name, names)
        if service.has_history:
            tidied = list(dict.fromkeys(map(tidy_symbol, names)))
            result = Backfill(service, folder, tidied, days).run(progress)
        else:
            result = _download_latest(service, folder, names, progress)
    result.notes = list(dict.fromkeys([*service.notes, *result.notes]))
    return result
