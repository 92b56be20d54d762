"""Reading the day that was asked for, and writing its page and table."""

import warnings
from typing import Unpack

from letfarb.errors import DataWarning, InputError
from letfarb.jobs.surface.page import surface_page
from letfarb.jobs.surface.record import daily_figures
from letfarb.jobs.surface.result import Surface, brief_of
from letfarb.keywords import Keywords
from letfarb.market.checks.doubts import lasting_offset, misscaled_strikes
from letfarb.market.checks.splits import suspected_splits
from letfarb.market.dates import to_date, to_day
from letfarb.market.history import History
from letfarb.output import Target
from letfarb.progress import Progress, quiet
from letfarb.readers.chains.identity import DATE_UNUSED
from letfarb.readers.request import Wanted
from letfarb.readers.reuse import reader_for
from letfarb.reports.csv import write_csv
from letfarb.run.finished import market_warnings
from letfarb.run.results_folder import check_results_folder, results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.words import listing


def _up_to_the_date(spec: Specification) -> Specification:
    """The specification with ``date`` as its end, so that no later day is read."""
    settings = spec.settings
    if settings.date is None:
        return spec
    if not (settings.start or settings.date) <= settings.date <= (settings.end or settings.date):
        raise InputError(f"The date {settings.date} is not between the start and the end. Leave those out.")
    return spec.but(end=settings.date)


def _history_of(spec: Specification) -> History:
    """Read the base, or else the only symbol that the files have."""
    settings = spec.settings
    reader = reader_for(spec.sources, spec.digest_of)
    symbols = reader.symbols(spec.sources, settings, Wanted.of(settings.base, settings.start, settings.end))
    if len(symbols) > 1:
        raise InputError(f"The files have {listing(symbols)}. Name one as the base, as in --base {symbols[0]}.")
    wanted = Wanted.of(symbols, settings.start, settings.end)
    # Each day stands alone, so a fault between days is worth a warning and need not stop the job.
    (history,) = reader.open(spec.sources, settings, wanted, check=False).histories
    faults = [misscaled_strikes(history), lasting_offset(history)]
    faults += [suspect.message for suspect in suspected_splits(history)]
    history.warnings += filter(None, faults)
    # Here the date has a use even so: it chooses the day.
    history.notes = [note for note in history.notes if not note.startswith(DATE_UNUSED)]
    return history


def _day_of(history: History, spec: Specification) -> int:
    """The number of the day that was asked for, or else of the last trading day that has a surface."""
    date = spec.settings.date
    if date is None:
        latest_first = history.sessions[::-1].tolist()
        return next((number for number in latest_first if history.on(number).surface), latest_first[0])
    if to_day(date) != history.days[-1]:
        last = to_date(history.days[-1])
        raise InputError(f"{history.symbol} has no quotes on {date}. The last date before it that has some is {last}.")
    return to_day(date)


def _warnings(history: History, number: int, spec: Specification) -> list[str]:
    messages = market_warnings([history], spec)
    if number < history.sessions[-1]:
        messages.append(f"{history.symbol} has too few sound quotes after {to_date(number)}, so that day is taken.")
    if not history.underlying.implied_forwards and history.on(number).smile.pricer.curve.implied:
        messages.append(
            "surface takes its forwards from the calls and puts, so it does not use an assumed forward, fee or yield."
        )
    return messages


def surface(
    files: Files = None,
    *,
    out: Target | None = None,
    config: Config = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> Surface:
    """One day's volatility surface, from any chain. It rests on nothing of a later day.

    Parameters
    ----------
    files, config, progress
        As for `backtest`.
    out
        A folder for report.html, and for surface.csv with a row for each day up to any ``date``.
    **settings
        The data settings. ``base`` names the symbol, if the files have several. ``date`` chooses the day, which is
        otherwise the last that has quotes enough.

    Returns
    -------
    Surface

    Examples
    --------
    >>> import letfarb
    >>> surface = letfarb.surface(letfarb.simulate(days=3), base="SIMULATED")
    >>> 0.1 < surface.atm_iv(30) < surface.variance_swap(30) < 0.3
    True
    """
    spec = _up_to_the_date(Specification.of(files, config, settings).for_job("surface"))
    if out is not None:
        check_results_folder(spec, out, "surface")
    history = _history_of(spec)
    number = _day_of(history, spec)
    for message in _warnings(history, number, spec):
        warnings.warn(message, DataWarning, stacklevel=2)
    found = Surface(history, number)
    if out is not None:
        found.history = daily_figures(history, progress)
        page = surface_page(brief_of(found), found.quotes, found.expiries, found.history, found.iv)
        with results_folder(spec, out) as folder:
            write_csv(found.history, folder / "surface.csv")
            page.write(folder / "report.html")
    return found
