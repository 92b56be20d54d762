"""The folder of a job's results, with the settings file and the tables that run the job again."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from letfarb.output import Target, place_of
from letfarb.readers.chains.chain import load_chain, write_parquet
from letfarb.readers.request import Wanted
from letfarb.readers.sources import digest
from letfarb.reports.csv import write_csv
from letfarb.reports.folder import check_folder, names_of, staged_folder
from letfarb.run.places import PATHS, path_seen_from, seen_from
from letfarb.run.portfolio.choice import PortfolioChoice
from letfarb.run.settings_file import code_key, write_config
from letfarb.run.specification import Specification
from letfarb.run.stored.own_source import source_records
from letfarb.run.stored.params import param_keys
from letfarb.run.strategy_choice import Choice

_STORED_CHAIN = "chain.parquet"


def _choice_keys(choice: Choice, out: Path) -> dict[str, Any]:
    """The keys that state a strategy and its parameters, or a portfolio, in a settings file in ``out``."""
    if not isinstance(choice, PortfolioChoice):
        return {"strategy": code_key(choice.strategy, out)} | param_keys(choice, out)
    entries = []
    for component in choice.components:
        keys = choice.keys_to_store(component) | _choice_keys(component.choice, out)
        if "model" in keys:
            keys["model"] = code_key(keys["model"], out)
        entries.append(keys)
    return {"strategies": entries}


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """A table with one row of headers and no index, as a CSV file has. yfinance's tables have more."""
    if "Ticker" in table.columns.names and table.columns.nlevels == 2:
        tickers = table.columns.get_level_values("Ticker").unique()
        table = pd.concat(table.xs(ticker, axis=1, level="Ticker").assign(symbol=ticker) for ticker in tickers)
    if table.index.name:
        return table.reset_index()
    if isinstance(table.index, pd.DatetimeIndex) and "date" not in table:
        return table.rename_axis("date").reset_index()
    return table


def _for_the_stored_chain(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings for reading the stored chain alone. It has its own headers, symbols, dates and units."""
    kept = {name: value for name, value in values.items() if name not in ("column", "symbol", "date")}
    if kept.get("iv_unit"):
        kept["iv_unit"] = "fraction"
    return kept


def check_results_folder(spec: Specification, out: Target, job: str) -> None:
    """Refuse a folder in which that kind of job could not write its results."""
    names = list(names_of(job))
    if not spec.choice.driver.fits_models:
        names = [name for name in names if name != "signals.csv"]
    names += [f"{name}.csv" for name in spec.side_tables()]
    if spec.frames:
        names.append(_STORED_CHAIN)
    names += [f"{what}-source.py" for what, code in spec.code if not code.findable]
    check_folder(out, names, spec.inputs(), spec.config)


@contextlib.contextmanager
def results_folder(spec: Specification | None, out: Target) -> Iterator[Path]:
    """A `staged_folder` for the results, which spares the inputs and holds what reruns them.

    A run on the user's own Cerebro has no specification, so nothing is known of either.
    """
    if spec is None:
        with staged_folder(out) as stage:
            yield stage
        return
    with staged_folder(out, spec.inputs(), spec.config) as stage:
        write_settings(spec, stage, place_of(out))
        yield stage


def _write_code(spec: Specification, stage: Path, out: Path) -> dict[str, Any]:
    """Record the source of any class that has no file. Returns the keys that name the code and its parameters."""
    for name, source in source_records(spec.code).items():
        (stage / name).write_text(source, encoding="utf-8")
    models = {what: code_key(code, out) for what, code in spec.choice.driver.code(spec.settings).items()}
    return _choice_keys(spec.choice, out) | models


def _stated_settings(spec: Specification, out: Path) -> dict[str, Any]:
    """The settings as a file in ``out`` states them, apart from the model."""
    left_out = spec.left_out - {"seed"}  # an audit that is given this file will use it
    values = spec.settings.model_dump(exclude_none=True, exclude={"model", *left_out})
    for name in PATHS:
        if name in values:
            values[name] = seen_from(name, values[name], out)
    return values


def write_settings(spec: Specification, stage: Path, out: Path, prefix: str = "") -> None:
    """Write the settings.toml that will lie in ``out``. What came as a DataFrame is stored beside it.

    With a ``prefix`` to its files' names, it lies beside the settings of another run on the same chains.
    """
    values = _stated_settings(spec, out) | _write_code(spec, stage, out)
    files = [path_seen_from(source, out) for source in spec.files if not isinstance(source, pd.DataFrame)]
    stored = []

    for name, table in spec.side_tables().items():
        path = stage / f"{prefix}{name}.csv"
        write_csv(flat(table), path)
        stored.append(path)
        values[name] = path.name

    frames = spec.frames
    if frames:
        path = stage / _STORED_CHAIN
        if not prefix:
            write_parquet(load_chain(frames, spec.settings, Wanted())[0], path)
        stored.append(path)
        if not files:
            values = _for_the_stored_chain(values)
        files.append(path.name)

    inputs = spec.hashes() | spec.code_hashes()
    hashes = {path_seen_from(name, out): found for name, found in inputs.items()}
    hashes |= {path.name: digest(path) for path in stored}
    name = f"{prefix}settings.toml"
    write_config(stage / name, files, values, hashes, out / name)
