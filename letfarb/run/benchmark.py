"""The buy and hold that a run is set beside."""

from dataclasses import replace

import pandas as pd

from letfarb.errors import InputError
from letfarb.readers.market import MarketReader
from letfarb.readers.request import Wanted
from letfarb.readers.side_files.benchmark import held_from, read_benchmark
from letfarb.run.places import is_path
from letfarb.run.specification import Specification

_LONGEST_GAP = pd.Timedelta(days=7)  # for which a close stands in for later days


def named_benchmark(spec: Specification, reader: MarketReader) -> pd.Series | None:
    """The worth by date of the benchmark that the settings name, if any. The series carries its name.

    Ask before opening the run's market, so that one reading of the files serves both.
    """
    settings = spec.settings
    given = settings.benchmark
    if not given:
        return None
    if is_path("benchmark", given):
        return read_benchmark(given, settings)
    wanted = Wanted.of(given, end=settings.end)
    both = replace(Wanted.of(settings.named, end=settings.end), also=wanted.underlyings)
    reader.read_ahead(spec.sources, settings, both)
    try:
        history = reader.open(spec.sources, settings, wanted).histories[0]
        return held_from(history, settings.estimate_dividends)
    except InputError as error:
        raise InputError(f"--benchmark {given}: {error} Or give a file of date,close.") from None


def over(benchmark: pd.Series | None, dates: pd.Series) -> pd.Series | None:
    """The benchmark's growth from the first of these dates, or None if it does not cover them to within a week."""
    if benchmark is None:
        return None
    days = pd.DatetimeIndex(dates).as_unit("s")
    known = benchmark.set_axis(pd.DatetimeIndex(benchmark.index).as_unit("s"))
    worth = known.reindex(days, method="ffill", tolerance=_LONGEST_GAP)
    if pd.isna(worth.iloc[0]) or pd.isna(worth.iloc[-1]):
        return None
    return worth.ffill() / worth.iloc[0]
