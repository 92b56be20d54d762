"""Writing chain files as one chain table."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from letfarb.errors import DataWarning, InputError
from letfarb.keywords import Keywords
from letfarb.output import Target, place_of, staged_file
from letfarb.readers.chains.chain import write_parquet
from letfarb.readers.market import MarketReader
from letfarb.readers.request import ReadLog, Wanted
from letfarb.reports.csv import write_csv
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification


def chain_of(spec: Specification, reader: MarketReader) -> tuple[pd.DataFrame, ReadLog]:
    settings = spec.settings
    return reader.chain(spec.sources, settings, Wanted.of(settings.named, settings.start, settings.end))


def check_name(out: str) -> None:
    if not out.lower().endswith((".parquet", ".csv", ".csv.gz")):
        raise InputError(f"--out {out}: the name must end in .parquet, .csv or .csv.gz.")


def write_chain(chain: pd.DataFrame, out: str, inputs: Iterable[Any] = ()) -> None:
    with staged_file(out, inputs) as path:
        if out.lower().endswith(".parquet"):
            write_parquet(chain, path)
        else:
            write_csv(chain, path, "gzip" if out.lower().endswith(".gz") else None)


def convert(files: Files = None, *, out: Target, config: Config = None, **settings: Unpack[Keywords]) -> pd.DataFrame:
    """Write chain files as one chain table.

    Parameters
    ----------
    files, config
        As for `backtest`.
    out
        A name that ends in .parquet, .csv or .csv.gz.
    **settings
        Those of reading, and ``base``, ``letf``, ``prices``, ``start`` and ``end``.

    Returns
    -------
    pandas.DataFrame
        The table, as `read_chain` would give it.

    Examples
    --------
    >>> import tempfile, letfarb
    >>> path = tempfile.mkdtemp() + "/chain.parquet"
    >>> len(letfarb.convert(letfarb.simulate(days=3), out=path)) == len(letfarb.read_chain(path))
    True
    """
    spec = Specification.of(files, config, settings)
    check_name(str(out))
    chain, log = chain_of(spec, MarketReader())
    write_chain(chain, str(out), spec.paths())
    spec.sources.warn_of_stored_sides()
    folders = [Path(one).expanduser().resolve() for one in spec.files if not isinstance(one, pd.DataFrame)]
    if set(folders) & set(place_of(out).resolve().parents):
        warnings.warn(f"{out} lies among the files it was made of, whose quotes it repeats. Move it.", DataWarning, 2)
    chain.attrs |= {"counts": dict(log.counts), "notes": log.notes}
    return chain
