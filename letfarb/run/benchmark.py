"""The buy and hold that a run is set beside."""

from dataclasses import replace

import pandas as pd

from letfarb.errors import InputError
from letfarb.readers.market import MarketReader
from letfarb.readers.request import Wanted
from letfarb.readers.side_files.benchmark import held_from, read_benchmark
from letfarb.run.places import is_path
from letfarb.run.specification import Specification


def named_benchmark(spec: Specification, reader: MarketReader) -> pd.Series | None:
    """Its worth by date, under its name. Ask before opening the run's market, so that one reading serves both."""
    settings = spec.settings
    if not (given := settings.benchmark):
        return None
    if is_path("benchmark", given):
        return read_benchmark(given, settings)
    wanted = Wanted.of(given, end=settings.end)
    both = replace(Wanted.of(settings.named, end=settings.end), also=wanted.underlyings)
    reader.read_ahead(spec.sources, settings, both)
    try:
        return held_from(reader.open(spec.sources, settings, wanted).histories[0], settings.estimate_dividends)
    except InputError as error:
        raise InputError(f"--benchmark {given}: {error} Or give a file of date,close.") from None


def over(benchmark: pd.Series | None, dates: pd.Series) -> pd.Series | None:
    """Its growth from the first of these dates. None if it does not cover them, give or take a week."""
    if benchmark is None:
        return None
    days = pd.DatetimeIndex(dates).as_unit("s")
    known = benchmark.set_axis(pd.DatetimeIndex(benchmark.index).as_unit("s"))
    worth = known.reindex(days, method="ffill", tolerance=pd.Timedelta(days=7))
    return None if pd.isna(worth.iloc[[0, -1]]).any() else worth.ffill() / worth.iloc[0]
