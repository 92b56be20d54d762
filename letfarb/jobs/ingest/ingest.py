"""Reading and valuing chains once, into a store that every job takes in place of files."""

import contextlib
import copy
import dataclasses
import itertools
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Unpack

from letfarb.errors import InputError
from letfarb.jobs.ingest.changes import actions_gone, changes
from letfarb.jobs.ingest.folder import commit, opened, tidy
from letfarb.jobs.ingest.revision import Revision
from letfarb.jobs.ingest.sides import with_sides
from letfarb.keywords import Keywords
from letfarb.market.dates import to_date, to_day
from letfarb.market.facts.funds import underlying_of
from letfarb.market.history import History
from letfarb.output import Target, explained, place_of, plain_data
from letfarb.progress import Progress, quiet
from letfarb.readers.inputs import SIDE_FILES, Sources
from letfarb.readers.market import MarketReader
from letfarb.readers.ownership import is_store
from letfarb.readers.request import ReadLog, Wanted
from letfarb.readers.sources import listed
from letfarb.readers.store.manifest import Store
from letfarb.readers.store.parts import checked_bytes, locate
from letfarb.reports.folder import alone_in, check_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.run.workers.pool import workers
from letfarb.settings import Settings

FORMAT = 1
_DAYS_A_TASK = 126
_DROP = re.compile(r"(?:([A-Za-z][^:,]*):)?(\d{4}-\d\d-\d\d)(?:[ T]\d\d:[\d:.+-]+)?")  # a timestamp has a time


def _chains(sources: Sources, folder: Path) -> list[Any]:
    """The chains to read. Another store gives its parts. This one may be named too, to add side files alone."""
    others = [store for store in sources.stores if store.folder != folder.resolve()]
    files = [one for one in sources.chains if not is_store(one)]
    for file in files:
        if isinstance(file, Path) and file.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{file} lies in the store. Keep the files outside it, or choose another --out.")
    parts = [locate(store.folder, part.name) for store in others for part in store.parts]
    for path in parts:
        checked_bytes(path)
    return [*files, *parts]


def _side_rows(store: Store, settings: Settings) -> dict[str, int]:
    """Count the store's side rows by kind. This also refuses a side file that would stop every run."""
    for kind in SIDE_FILES:
        store.check_sides(kind)
    held = {kind: store.side_files(kind) for kind in SIDE_FILES}
    rates, funds = (next(iter(held[kind]), None) for kind in ("rates", "funds"))
    sources = Sources([], held["actions"] or None, rates, held["prices"], funds, [store])
    try:
        with store.naming_originals(store.sides):
            return MarketReader().side_rows(sources, settings, sorted({part.symbol for part in store.parts}))
    except InputError as error:
        remedy = " To have the new file count, add --replace." * (" disagree " in str(error))
        raise InputError(f"{error}{remedy}") from None


def _histories(folder: Path, settings: Settings, notes: list[str]) -> Iterator[History]:
    """Yield each symbol alone, and then each fund as the arbitrage sees it, on its base's rate."""
    reader = MarketReader()
    sources = Sources.of(folder)
    for paired in (False, True):
        try:
            market = reader.open(sources, settings, Wanted(), strict=False, partial=True)
        except InputError as error:
            notes.append(f"A run on this store will stop: {error}")
            return
        by_symbol = {history.symbol: history for history in market.histories}
        if not paired:
            notes += [f"A run on {symbol} will stop: {why}" for symbol, why in market.left_out.items()]
            notes += [warning for history in market.histories for warning in history.warnings]
        for history in market.histories:
            named = settings.base if history.symbol in settings.letfs else None
            base = by_symbol.get(named or history.underlying.fund.base or "")
            if paired and base:
                history.share_rate(base)
            if history.known.streams and (history.leader or not paired):
                yield history


def _value(histories: list[History], task: tuple[int, int]) -> None:
    """Value some days of one history. The ``task`` is its place in the list, and the index of the first day."""
    place, first = task
    history = histories[place]
    for index in history.indices()[first : first + _DAYS_A_TASK]:
        history.market_curve(index)
    history.let_go()


def _value_all(folder: Path, settings: Settings, jobs: int, progress: Progress) -> list[str]:
    """Value every day in the store, and return what a run would say of the data."""
    notes: list[str] = []
    histories = list(_histories(folder, settings, notes))
    tasks = [(n, first) for n, one in enumerate(histories) for first in range(0, len(one.days), _DAYS_A_TASK)]
    with workers(histories, jobs, None) as run:
        for done, _ in enumerate(run(_value, tasks), 1):
            progress("Valuing", done, len(tasks))
    return notes


def _days_named(drop: list[Any], store: Store) -> list[tuple[str, int]]:
    """The symbol and day number that each --drop names. The symbol is empty if it names none."""
    found = []
    for text in map(str, drop):
        named = _DROP.fullmatch(text.strip())
        if not named:
            raise InputError(f"--drop {text}: expected 2024-01-31 or SPY:2024-01-31, and a --drop for each.")
        symbol = underlying_of((named[1] or "").upper())
        day = to_day(named[2])
        found.append((symbol, day))
        if not any(symbol in ("", part.symbol) and day in part.days for part in store.parts):
            quotes = f"quotes of {symbol}" if symbol else "quotes"
            raise InputError(
                f"--drop {text}: the store has no {quotes} on that day. `letfarb inspect` shows what it holds."
            )
    return found


def _contents(store: Store) -> dict[str, dict[str, Any]]:
    found = {}
    for symbol, grouped in itertools.groupby(store.parts, lambda part: part.symbol):
        parts = list(grouped)
        found[symbol] = {
            "rows": sum(sum(part.rows) for part in parts),
            "days": sum(len(part.days) for part in parts),
            "first_date": to_date(parts[0].days[0]),
            "last_date": to_date(parts[-1].days[-1]),
        }
    return found


def ingest(
    files: Files = None,
    *,
    out: Target,
    replace: bool = False,
    drop: Any = (),
    jobs: int = 1,
    config: Config = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> dict[str, Any]:
    """Make or extend a store, which every function and `ChainFeed` then take in place of the files.

    Only files that are new or changed are read. Quotes leave the store only through ``replace`` and ``drop``.
    If it is stopped, the store is as it was before or after.

    Parameters
    ----------
    files
        Chain files, folders or DataFrames. None are needed to ``drop`` days from a store or give it side files.
    out
        The store's folder.
    replace
        Let the files displace all that the store has of their symbols and days. Otherwise a quote that contradicts
        a stored one is an error. Closes displace those of their days too, and actions all earlier actions.
    drop
        Days to take out of the store, each as "2024-01-31" or "SPY:2024-01-31".
    jobs
        Processes that value the days, or -1 for every core.
    **settings
        Those of reading and of market data. ``actions``, ``rates``, ``prices`` and ``funds`` are stored.
    config, progress
        As for `backtest`.

    Returns
    -------
    dict
        ``files_read`` and ``files_unchanged``; the ``symbols`` that the store holds, with their rows and days; its
        ``side_rows`` by kind; the rows that ``reading`` has dropped or changed; and ``notes``.

    Examples
    --------
    >>> import tempfile, letfarb
    >>> store = tempfile.mkdtemp()
    >>> letfarb.ingest(letfarb.simulate(days=10), out=store)["symbols"]["SIMULATED"]["days"]
    10
    >>> len(letfarb.backtest(store, base="SIMULATED", strategy="short-put").daily)
    10
    """
    spec = Specification.of(files, config, settings).for_job("ingest")
    drop = listed(drop)
    if files is None and not spec.files and (drop or any(listed(spec.side(kind)) for kind in SIDE_FILES)):
        if not is_store(place_of(out)):
            raise InputError(f"{out} is no store. Check --out, or name the chain files to make one from.")
        spec = dataclasses.replace(spec, files=[out])
    sources = spec.sources
    chains = _chains(sources, place_of(out))
    check_folder(out)
    with alone_in(out) as folder, contextlib.ExitStack() as ending:
        with explained(folder):
            before = opened(folder)
            ending.callback(tidy, folder)
            with tempfile.TemporaryFile(dir=folder, prefix=".letfarb-") as spill:
                store = copy.deepcopy(before)
                revision = Revision(store, spec.settings, spill, replace, _days_named(drop, before))
                revision.make(chains, progress)
        if not store.parts and drop:
            raise InputError("--drop would leave the store empty. Add other quotes first, or delete its folder.")
        if not store.parts:
            raise InputError("The files hold no quotes. Check the export.")
        store.sides = with_sides(store, sources, spec.settings, replace)
        side_rows = _side_rows(store, spec.settings)
        gone = []
        with contextlib.suppress(InputError):  # the earlier copies may be the damaged ones
            gone = actions_gone(before, store)
        commit(store, before)
        faults = _value_all(folder, spec.settings, jobs, progress)
    log = ReadLog()
    store.tell(log, sum(sum(part.rows) for part in store.parts))
    return plain_data(
        {
            "format": FORMAT,
            "files_read": revision.read,
            "files_unchanged": revision.unchanged,
            "symbols": _contents(store),
            "side_rows": side_rows,
            "reading": +log.counts,
            "notes": [*revision.notes, *changes(before, store), *gone, *log.notes, *faults],
        }
    )
