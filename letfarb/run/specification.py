"""What defines a run: its chain files and its settings."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from letfarb.output import Target
from letfarb.readers.chains.chain import load_chain, write_parquet
from letfarb.readers.inputs import SIDE_FILES, Sources
from letfarb.readers.ownership import is_store
from letfarb.readers.request import Wanted
from letfarb.readers.sources import Source, digest, listed
from letfarb.readers.store.manifest import Store
from letfarb.reports.csv import write_csv
from letfarb.reports.folder import check_folder, names_of, staged_folder
from letfarb.run.settings_file import Config, literal, located, read_config, store_code, write_config
from letfarb.run.strategy_choice import DEFAULT_STRATEGY, Choice, strategy_named
from letfarb.settings import CARRY_SETTINGS, Settings
from letfarb.strategies.arbitrage.models import model_named

Files: TypeAlias = Source | Iterable[Source] | None


def with_paths_resolved(values: Mapping[str, Any]) -> dict[str, Any]:
    """Side files get absolute paths, and a model is loaded."""
    files = (*SIDE_FILES, "benchmark")
    resolved = {name: located(name, value, Path()) if name in files else value for name, value in values.items()}
    return resolved | ({"model": model_named(values["model"])} if values.get("model") is not None else {})


def _digest(path: Path) -> str:
    return Store.open(path).digest if is_store(path) else digest(path)


def _is_default(name: str, value: Any) -> bool:
    return name in Settings.model_fields and value == Settings.model_fields[name].default


def _choose(stored: dict[str, Any], given: dict[str, Any], folder: Path) -> Choice:
    """Takes the strategy and its parameters out of both, and leaves the settings."""
    before, stored_params = stored.pop("strategy", None), stored.pop("params", {})
    strategy = strategy_named(given.pop("strategy", None) or before or DEFAULT_STRATEGY)
    same = before is None or str(before).rpartition(":")[2] == strategy.name
    plain, params = Choice(strategy), dict(stored_params) if same else {}
    params = plain.driver.stored(params, folder)
    for name in plain.claims([name for name in stored if not _is_default(name, stored[name])]):
        params[name] = stored.pop(name)
    for name in plain.claims(list(given)):
        value = given.pop(name)  # a flag's value is text until its setting reads it
        params[name] = literal(value) if isinstance(value, str) else value
    params |= given.pop("param", {}) | given.pop("params", {})
    if plain.driver.setting_params:
        given |= {name: params.pop(name) for name in list(params) if name in Settings.model_fields}
        stored |= {name: value for name, value in plain.default_settings.items() if name not in stored}
    return Choice(strategy, plain.driver.stored(params, Path()))


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """With one row of headers and no index, as a CSV file has. yfinance's tables have more."""
    if "Ticker" in table.columns.names and table.columns.nlevels == 2:
        tickers = table.columns.get_level_values("Ticker").unique()
        table = pd.concat(table.xs(ticker, axis=1, level="Ticker").assign(symbol=ticker) for ticker in tickers)
    dated = isinstance(table.index, pd.DatetimeIndex) and "date" not in table
    return table.rename_axis(table.index.name or "date").reset_index() if table.index.name or dated else table


@dataclass(frozen=True)
class Specification:
    """Chain files and validated settings.

    Attributes
    ----------
    tables
        Side inputs that were given as DataFrames.
    expected
        The hashes that a settings file states, by path.
    config
        That settings file.
    """

    files: list[Any]
    settings: Settings
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    expected: dict[str, str] = field(default_factory=dict)
    choice: Choice = field(default_factory=Choice)
    config: Path | None = None
    _digests: dict[Path, str] = field(default_factory=dict)  # shared with the copies that `but` makes

    @classmethod
    def of(cls, files: Files, config: Config, given: Mapping[str, Any]) -> "Specification":
        """Arguments beat the ``config`` file, which beats the preset."""
        config = Path(config).expanduser() if config else None
        stored = read_config(config) if config else {}
        expected, stored_files = stored.pop("sha256", {}), stored.pop("files", [])
        tables = {name: given[name] for name in SIDE_FILES if isinstance(given.get(name), pd.DataFrame)}
        values = {name: value for name, value in given.items() if value is not None and name not in tables}
        choice = _choose(stored, values, config.parent if config else Path())
        if values.keys() & CARRY_SETTINGS:
            stored.pop("forward", None)  # or the fee or yield would be ignored
        settings = Settings.of(with_paths_resolved(stored) | with_paths_resolved(values))
        return cls(
            listed(files) or stored_files, settings, tables, expected, choice, config.resolve() if config else None
        )

    def but(self, **changes: Any) -> "Specification":
        """With some settings changed. A new preset counts only for settings that were never given."""
        given = {name: getattr(self.settings, name) for name in self.settings.given}
        return replace(self, settings=Settings.of(given | with_paths_resolved(changes)))

    @property
    def used(self) -> dict[str, Any]:
        """The settings and parameters that bear on the result."""
        choice, idle = self.choice, self.choice.driver.idle(self.settings)
        settings = {name: value for name, value in self.settings if name not in idle}
        return settings | {"strategy": choice.strategy} | choice.defaults | dict(choice.params)

    def unused(self) -> set[str]:
        """The settings that were changed from their defaults, to no effect."""
        idle = self.choice.driver.idle(self.settings) & self.settings.given
        return {name for name in idle if not _is_default(name, getattr(self.settings, name))}

    def _code_hashes(self) -> dict[str, str]:
        files = (self.choice.strategy.file, getattr(self.settings.model, "file", None))
        return {str(file): digest(file) for file in files if file and file.is_file()}

    def side(self, name: str) -> Any:
        """The side input of that kind that was given, if any."""
        return self.tables.get(name, getattr(self.settings, name))

    @property
    def sources(self) -> Sources:
        return Sources.of(self.files, *map(self.side, SIDE_FILES))

    def side_tables(self) -> dict[str, pd.DataFrame]:
        """`tables`, with the actions that the chains carry if those are the ones in use."""
        carried = any(isinstance(source, pd.DataFrame) for source in self.files) and self.sources.actions
        return self.tables | ({"actions": carried} if isinstance(carried, pd.DataFrame) else {})

    def paths(self) -> list[Path]:
        """Every file that the run reads."""
        sources = self.sources
        chains = [one.resolve() for one in sources.chains if isinstance(one, Path)]
        return chains + sources.side_paths() + self.choice.driver.files(self.choice.params)

    def hashes(self) -> dict[str, str]:
        """By path, as each file was when first asked."""
        paths = self.paths()
        self._digests.update({path: _digest(path) for path in paths if path not in self._digests})
        return {str(path): self._digests[path] for path in paths}

    def changed_files(self) -> list[str]:
        """A sentence for each file that is not what the settings file says."""
        hashes = self.hashes() | self._code_hashes()
        changed = [name for name, found in hashes.items() if self.expected.get(name, found) != found]
        return [f"{name} has changed since these settings were saved." for name in changed]

    def fingerprint(self) -> list[str]:
        """Of all the data, wherever it lies."""
        frames = [one for one in (*self.files, *self.side_tables().values()) if isinstance(one, pd.DataFrame)]
        return sorted([*self.hashes().values(), *map(digest, frames)])

    def check_folder(self, out: Target, job: str) -> None:
        """Whether that kind of job could write its results there."""
        idle = () if self.choice.driver.fits_models else ("signals.csv",)
        stored = [f"{name}.csv" for name in self.side_tables()]
        stored += ["chain.parquet"] * any(isinstance(source, pd.DataFrame) for source in self.files)
        check_folder(out, [name for name in (*names_of(job), *stored) if name not in idle], self.paths(), self.config)

    @contextlib.contextmanager
    def folder(self, out: Target) -> Iterator[Path]:
        """A `staged_folder` for the results, which spares the inputs and holds what reruns them."""
        with staged_folder(out, self.paths(), self.config) as folder:
            self._write(folder)
            yield folder

    def _write(self, folder: Path) -> None:
        """settings.toml. What came as a DataFrame is stored beside it, so that it can always be rerun."""
        choice, stored = self.choice, []
        values = self.settings.model_dump(exclude_none=True, exclude={"model", *choice.driver.idle(self.settings)})
        values |= store_code(folder, choice, choice.driver.code(self.settings))
        for name, table in self.side_tables().items():
            stored.append(folder / f"{name}.csv")
            write_csv(flat(table), stored[-1])
            values[name] = stored[-1].name
        files = [located("", source, Path()) for source in self.files if not isinstance(source, pd.DataFrame)]
        if frames := [source for source in self.files if isinstance(source, pd.DataFrame)]:
            stored.append(folder / "chain.parquet")
            write_parquet(load_chain(frames, self.settings, Wanted())[0], stored[-1])
            if values.get("iv_unit") and not files:
                values["iv_unit"] = "fraction"
            files.append(stored[-1].name)
        hashes = self.hashes() | self._code_hashes() | {path.name: digest(path) for path in stored}
        write_config(folder / "settings.toml", files, values, hashes)
