"""What defines a run: its chain files and its settings."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from letfarb.errors import DataWarning, InputError, check_depth
from letfarb.keywords import Table
from letfarb.readers.inputs import SIDE_FILES, Sources
from letfarb.readers.ownership import is_store
from letfarb.readers.series.forms import files_of, holds_data
from letfarb.readers.series.table import read_series
from letfarb.readers.side_files.benchmark import benchmark_table
from letfarb.readers.sources import Source, digest, listed
from letfarb.readers.store.manifest import Store
from letfarb.run.portfolio.choice import take_choice_or_portfolio
from letfarb.run.resolve import changed_settings, with_paths_resolved
from letfarb.run.scope import Given, Idle, idle_settings, unused_notes
from letfarb.run.settings_file import Config, check_stored_model, read_config
from letfarb.run.stored.params import NamedPickle, StoredParams, named_pickle
from letfarb.run.strategy_choice import CHOICE_KEYS, Choice
from letfarb.settings import CARRY_SETTINGS, Settings
from letfarb.strategies.arbitrage.models import MODELS
from letfarb.strategies.loading import Reference
from letfarb.strategies.param_paths import with_strategies_flat

Files: TypeAlias = Source | Iterable[Source] | None


def _digest(path: Path) -> str:
    """The hash of a file or of a store."""
    return Store.open(path).digest if is_store(path) else digest(path)


def _is_closes(benchmark: object) -> bool:
    """Whether a benchmark is given as data, rather than by a symbol or a path."""
    return benchmark is not None and not isinstance(benchmark, str | os.PathLike)


def _without_code(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that are left when the strategy, its parameters and any model of the user's are taken out."""
    kept = {name: value for name, value in values.items() if name not in CHOICE_KEYS}
    if str(kept.get("model")) not in MODELS:
        kept.pop("model", None)
    return kept


def _names_in(values: Mapping[str, Any]) -> frozenset[str]:
    """The names that have a value, with "params.NAME" for each parameter."""
    names = {name for name, value in values.items() if value is not None and name != "params"}
    params = values.get("params")
    if isinstance(params, StoredParams):
        params = params.values
    elif isinstance(params, NamedPickle):
        params = params.beside
    if isinstance(params, Mapping) and params:
        names.add("params")
        names.update(f"params.{name}" for name in params)
    return frozenset(names)


def _given(stored: Mapping[str, Any], arguments: Mapping[str, Any]) -> Given:
    # Only a file that a job saved has hashes.
    return Given(_names_in(arguments), _names_in(stored), is_saved=bool(stored.get("sha256")))


def _stored_in(config: Config) -> dict[str, Any]:
    """The keys of a settings file, if there is one."""
    if not config:
        return {}
    return read_config(Path(config).expanduser())


@dataclass(frozen=True)
class Specification:
    """Chain files and validated settings.

    Attributes
    ----------
    tables
        Side inputs that were given as DataFrames, a benchmark that was given as closes, and the table of all the
        series if any was given as data.
    expected
        The hashes that a settings file states, by path.
    choice
        The strategy and its parameters.
    config
        That settings file.
    params_file
        The pickle that the user named for the parameters.
    given
        The names that the user gave.
    idle, unused
        The settings that have no effect on the job, and those of them that the user gave. `for_job` finds both.
    """

    files: list[Any]
    settings: Settings
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    expected: dict[str, str] = field(default_factory=dict)
    choice: Choice = field(default_factory=Choice)
    config: Path | None = None
    params_file: Path | None = None
    given: Given = field(default_factory=Given)
    idle: Idle = field(default_factory=dict)
    unused: Idle = field(default_factory=dict)
    _digests: dict[Path, str] = field(default_factory=dict)  # shared with the copies that `but` makes

    @classmethod
    def of(cls, files: Files, config: Config, given: Mapping[str, Any]) -> "Specification":
        """Specify a job that trades nothing. This loads none of the user's code, whatever the settings name."""
        stored = _stored_in(config)
        spec = cls._merged(files, config, _without_code(stored), _without_code(given))
        names = _given(stored, given)
        names_own_model = "model" in stored and "model" not in _without_code(stored)
        if names_own_model and not names.is_saved:
            # Its value is gone, so it would pass for the default and draw no warning.
            names = replace(names, typed=names.typed | {"model"})
        return replace(spec, given=names)

    @classmethod
    def with_model(cls, files: Files, config: Config, given: Mapping[str, Any]) -> "Specification":
        """Specify a job that only fits a model. This loads a model of the user's only if ``given`` names it."""
        spec = cls.of(files, config, given)
        if given.get("model") is not None:
            return spec.but(model=given["model"])
        stored = _stored_in(config).get("model")
        if stored is not None and stored not in MODELS:
            raise InputError(
                f"These settings name the model {stored}, and only a command that trades runs the code that its "
                f"settings name. To run it, give --model {stored}. For ours, give --model dsfm."
            )
        return spec

    @classmethod
    def with_code(cls, files: Files, config: Config, given: Mapping[str, Any]) -> "Specification":
        """Specify a job that trades, with the strategy and the model loaded."""
        stored = _stored_in(config)
        names = _given(stored, given)
        spec = cls._merged(files, config, stored, given)
        return replace(spec, given=names.beside(spec.choice))

    @classmethod
    def _merged(cls, files: Files, config: Config, stored: dict[str, Any], given: Mapping[str, Any]) -> "Specification":
        """Lay the arguments over the keys ``stored`` in the ``config`` file, and those over the preset."""
        check_depth(given)
        folder = Path()
        config_file = None
        if config:
            folder = Path(config).expanduser().parent
            config_file = Path(config).expanduser().resolve()
        expected = stored.pop("sha256", {})
        stored_files = stored.pop("files", [])
        tables = {name: given[name] for name in SIDE_FILES if isinstance(given.get(name), pd.DataFrame)}
        values = {name: value for name, value in given.items() if value is not None and name not in tables}
        closes = None
        if _is_closes(values.get("benchmark")):
            closes = values.pop("benchmark")
            stored.pop("benchmark", None)

        choice = take_choice_or_portfolio(stored, values, folder)
        if values.keys() & CARRY_SETTINGS:
            stored.pop("forward", None)  # or the fee or yield would be ignored
        check_stored_model(stored, values)
        values = stored | values
        series = values.pop("series") if holds_data(values.get("series")) else None
        settings = Settings.of(with_paths_resolved(values))
        if series is not None:
            tables["series"] = read_series(series, settings)

        pickle = named_pickle(given.get("params"))
        params_file = Path(pickle.path).expanduser().resolve() if pickle else None
        spec = cls(listed(files) or stored_files, settings, tables, expected, choice, config_file, params_file)
        return spec if closes is None else spec.with_benchmark(closes)

    def with_benchmark(self, benchmark: Table) -> "Specification":
        """A copy with another benchmark. Closes are read at once, and kept as the table that a folder stores."""
        tables = {name: table for name, table in self.tables.items() if name != "benchmark"}
        if not _is_closes(benchmark):
            return replace(self.but(benchmark=benchmark), tables=tables)
        tables["benchmark"] = benchmark_table(benchmark, self.settings)
        return replace(self.but(benchmark=None), tables=tables)

    def but(self, **changes: Any) -> "Specification":
        """A copy with some settings changed. A new preset counts only for settings that were never given."""
        tables = {name: table for name, table in self.tables.items() if name != "series" or name not in changes}
        return replace(self, settings=changed_settings(self.settings, changes), tables=tables)

    @property
    def used(self) -> dict[str, Any]:
        """The settings and parameters that bear on the result."""
        choice = self.choice
        left_out = self.left_out
        settings = {name: value for name, value in self.settings if name not in left_out}
        return with_strategies_flat(settings | {"strategy": choice.strategy} | choice.defaults | dict(choice.params))

    @property
    def left_out(self) -> set[str]:
        """The settings that the results do not state: those that the strategy lacks, and any given in vain."""
        lacked = self.idle.keys() & self.choice.driver.idle(self.settings)
        return lacked | self.unused.keys()

    def for_job(self, job: str, idle: Idle | None = None) -> "Specification":
        """A copy that knows which settings the job leaves ``idle``. This warns of each that the user gave.

        Only a job of several runs, whose settings differ, has to say which those are.
        """
        if idle is None:
            idle = idle_settings(job, self.choice, self.settings)
        if self.settings.rate_unit and self.files and self.sources.rates is None:
            idle = {"rate_unit": f"With no rates given, {job} does not use"} | idle
        spec = replace(self, idle=idle, unused=self.given.unused(job, self.settings, idle))
        for note in spec.unused_notes():
            warnings.warn(note, DataWarning, stacklevel=3)
        return spec

    def unused_notes(self) -> list[str]:
        """The sentences that name what the user gave to no effect."""
        return unused_notes(self.unused) + self.given.preset_notes(self.settings, self.idle)

    @property
    def code(self) -> list[tuple[str, Reference]]:
        """The classes that the job runs, each with the key that names it."""
        strategies = [("strategy", reference) for reference in self.choice.classes]
        return [*strategies, *self.choice.driver.code(self.settings).items()]

    def code_hashes(self) -> dict[str, str]:
        """The hashes of the strategies' and the model's files, by path."""
        files = [getattr(reference, "file", None) for reference in (*self.choice.classes, self.settings.model)]
        return {str(file): digest(file) for file in files if file and file.is_file()}

    def side(self, name: str) -> Any:
        """The side input of that kind that was given, if any."""
        return self.tables.get(name, getattr(self.settings, name))

    @property
    def sources(self) -> Sources:
        return Sources.of(self.files, *map(self.side, SIDE_FILES)).without(files_of(self.settings.series))

    @cached_property
    def series(self) -> pd.DataFrame | None:
        """The table of the user's series, if there are any."""
        if self.settings.series:
            return read_series(self.settings.series, self.settings)
        return self.tables.get("series")

    def as_it_stands(self) -> "Specification":
        """A copy whose DataFrames do not follow the user's later edits. pandas 3 copies the cells only upon an edit."""

        def kept(source: Any) -> Any:
            return source.copy(deep=False) if isinstance(source, pd.DataFrame) else source

        tables = {name: kept(table) for name, table in self.tables.items()}
        return replace(self, files=list(map(kept, self.files)), tables=tables)

    @property
    def frames(self) -> list[pd.DataFrame]:
        """The chains that were given as DataFrames."""
        return [source for source in self.files if isinstance(source, pd.DataFrame)]

    def side_tables(self) -> dict[str, pd.DataFrame]:
        """The side inputs that are DataFrames. Those include any actions in use that came attached to a chain."""
        tables = dict(self.tables)
        if self.frames:
            actions = self.sources.actions
            if isinstance(actions, pd.DataFrame):
                tables["actions"] = actions
        return tables

    def paths(self) -> list[Path]:
        """Every file that the run reads."""
        sources = self.sources
        chains = [source.resolve() for source in sources.chains if isinstance(source, Path)]
        return (
            chains
            + sources.side_paths()
            + files_of(self.settings.series)
            + self.choice.driver.files(self.choice.params)
        )

    def inputs(self) -> list[Path]:
        """Every file that the results must leave alone: those that the run reads, and those of its code."""
        code = [Path(name) for name in self.code_hashes()]
        if self.params_file:
            code.append(self.params_file)
        return self.paths() + code

    def hashes(self) -> dict[str, str]:
        """The hash of every file that the run reads, by path, as each was when first asked."""
        return {str(path): self.digest_of(path) for path in self.paths()}

    def digest_of(self, path: Path) -> str:
        """The hash of the file or store at this full path, as it was when first asked."""
        if path not in self._digests:
            self._digests[path] = _digest(path)
        return self._digests[path]

    def changed_files(self) -> list[str]:
        """A sentence for each file that is not what the settings file says."""
        hashes = self.hashes() | self.code_hashes()
        changed = [name for name, found in hashes.items() if self.expected.get(name, found) != found]
        return [f"{Path(name).name} has changed since these settings were saved." for name in changed]

    def fingerprint(self) -> list[str]:
        """The hashes of all the data, which stay the same wherever it lies."""
        sides = [table for name, table in self.side_tables().items() if name != "benchmark"]  # it changes no run
        frames = [*self.frames, *sides]
        if self.settings.series:  # the files' hashes do not tell which name each has
            frames.append(self.series)
        return sorted([*self.hashes().values(), *map(digest, frames)])
