"""What defines a run: its chain files and its settings."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from letfarb.errors import DataWarning, InputError, check_depth
from letfarb.output import Target, place_of
from letfarb.readers.chains.chain import load_chain, write_parquet
from letfarb.readers.inputs import SIDE_FILES, Sources
from letfarb.readers.ownership import is_store
from letfarb.readers.request import Wanted
from letfarb.readers.sources import Source, digest, listed
from letfarb.readers.store.manifest import Store
from letfarb.reports.csv import write_csv
from letfarb.reports.folder import check_folder, names_of, staged_folder
from letfarb.run.own_source import source_record
from letfarb.run.places import located, seen_from
from letfarb.run.scope import Given, Idle, idle_settings, unused_notes
from letfarb.run.settings_file import Config, check_stored_code, code_key, literal, read_config, write_config
from letfarb.run.stored_params import StoredParams, param_keys, pickled_params
from letfarb.run.strategy_choice import DEFAULT_STRATEGY, Choice, strategy_named
from letfarb.settings import CARRY_SETTINGS, ReadSettings, Settings
from letfarb.strategies.arbitrage.models import MODELS, model_named
from letfarb.strategies.loading import Reference
from letfarb.words import listing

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


def _refuse_repeats(arguments: Mapping[str, Any], params: Mapping[str, Any]) -> None:
    """Refuse a name that has one value as a setting and another among the parameters."""
    for name in arguments.keys() & params.keys():
        value = arguments[name]
        if str(value) != str(params[name]) and literal(str(value)) != params[name]:
            raise InputError(f"'{name}' is given twice, as {value} and as the parameter {params[name]}. Keep one.")


def _choose(stored: dict[str, Any], given: dict[str, Any], folder: Path) -> Choice:
    """Takes the strategy and its parameters out of both, and leaves the settings."""
    before = stored.pop("strategy", None)
    named = given.pop("strategy", None)
    if not named:
        check_stored_code("strategy", before)
    strategy = strategy_named(named or before or DEFAULT_STRATEGY)
    plain = Choice(strategy)

    stored_params = stored.pop("params", StoredParams())
    if before is not None and str(before).rpartition(":")[2] != strategy.name:
        stored_params = StoredParams()  # they are another strategy's
    if isinstance(given.get("params"), str | os.PathLike):
        stored_params = StoredParams(pickled_params(given.pop("params")))
    reading = ReadSettings.of({name: given.get(name, stored.get(name)) for name in ReadSettings.model_fields})
    params = plain.driver.stored(stored_params.read(), folder, reading)

    for name in plain.claims([name for name in stored if not _is_default(name, stored[name])]):
        params[name] = stored.pop(name)
    given_params = given.pop("param", {}) | given.pop("params", {})
    same_thing = {*plain.claims(list(given)), *plain.driver.setting_params}
    _refuse_repeats({name: given[name] for name in given if name in same_thing}, given_params)
    for name in plain.claims(list(given)):
        value = given.pop(name)  # a flag's value is text until its setting reads it
        params[name] = literal(value) if isinstance(value, str) else value
    params |= given_params
    if lacking := [name for name in stored_params.withheld if name not in params]:
        raise InputError(
            f"These settings do not hold {listing(lacking)}, since results keep no secrets and no objects. "
            f"Give each again, as --param {lacking[0]}=VALUE, or in Python in params."
        )
    if plain.driver.setting_params:
        given |= {name: params.pop(name) for name in list(params) if name in Settings.model_fields}
        stored |= {name: value for name, value in plain.default_settings.items() if name not in stored}
    return Choice(strategy, plain.driver.stored(params, Path(), reading))


def _without_code(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that are left when the strategy, its parameters and any model of the user's are taken out."""
    kept = {name: value for name, value in values.items() if name not in ("strategy", "params")}
    if str(kept.get("model")) not in MODELS:
        kept.pop("model", None)
    return kept


def _names_in(values: Mapping[str, Any]) -> set[str]:
    """The names that have a value, with those of any parameters."""
    names = {name for name, value in values.items() if value is not None and name not in ("param", "params")}
    for params in (values.get("param"), values.get("params")):
        params = params.values if isinstance(params, StoredParams) else params
        if isinstance(params, Mapping) and params:
            names |= {"params", *(f"params.{name}" for name in params)}
    return names


def _given(stored: Mapping[str, Any], arguments: Mapping[str, Any]) -> Given:
    return Given(frozenset(_names_in(arguments)), frozenset(_names_in(stored)), is_saved=bool(stored.get("sha256")))


def _stored_in(config: Config) -> dict[str, Any]:
    return read_config(Path(config).expanduser()) if config else {}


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
    params_file
        The pickle that the user named for the parameters.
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
        """For a job that trades nothing. It loads none of the user's code, whatever the settings name."""
        stored = _stored_in(config)
        spec = cls._merged(files, config, _without_code(stored), _without_code(given))
        names = _given(stored, given)
        if "model" in stored and "model" not in _without_code(stored) and not names.is_saved:
            names = replace(names, typed=names.typed | {"model"})  # its value is gone, so it would pass for the default
        return replace(spec, given=names)

    @classmethod
    def with_model(cls, files: Files, config: Config, given: Mapping[str, Any]) -> "Specification":
        """For a job that fits a model and trades nothing. It loads a model of the user's only if ``given`` names it."""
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
        """For a job that trades, with the strategy and the model loaded."""
        stored = _stored_in(config)
        names = _given(stored, given)
        spec = cls._merged(files, config, stored, given)
        return replace(spec, given=names.beside(spec.choice))

    @classmethod
    def _merged(cls, files: Files, config: Config, stored: dict[str, Any], given: Mapping[str, Any]) -> "Specification":
        """Arguments beat the ``config`` file, which beats the preset."""
        check_depth(given)
        config = Path(config).expanduser() if config else None
        expected, stored_files = stored.pop("sha256", {}), stored.pop("files", [])
        tables = {name: given[name] for name in SIDE_FILES if isinstance(given.get(name), pd.DataFrame)}
        values = {name: value for name, value in given.items() if value is not None and name not in tables}
        choice = _choose(stored, values, config.parent if config else Path())
        if values.keys() & CARRY_SETTINGS:
            stored.pop("forward", None)  # or the fee or yield would be ignored
        if "model" not in values and isinstance(stored.get("model"), str):
            check_stored_code("model", stored["model"])
        settings = Settings.of(with_paths_resolved(stored | values))
        spec = cls(listed(files) or stored_files, settings, tables, expected, choice, config and config.resolve())
        if isinstance(given.get("params"), str | os.PathLike):
            return replace(spec, params_file=Path(given["params"]).expanduser().resolve())
        return spec

    def but(self, **changes: Any) -> "Specification":
        """With some settings changed. A new preset counts only for settings that were never given."""
        given = {name: getattr(self.settings, name) for name in self.settings.given}
        return replace(self, settings=Settings.of(given | with_paths_resolved(changes)))

    @property
    def used(self) -> dict[str, Any]:
        """The settings and parameters that bear on the result."""
        choice = self.choice
        settings = {name: value for name, value in self.settings if name not in self._left_out}
        return settings | {"strategy": choice.strategy} | choice.defaults | dict(choice.params)

    @property
    def _left_out(self) -> set[str]:
        """The settings that its results do not state: those that the strategy lacks, and any given in vain."""
        return (self.idle.keys() & self.choice.driver.idle(self.settings)) | self.unused.keys()

    def for_job(self, job: str, idle: Idle | None = None) -> "Specification":
        """Knowing which settings that job leaves ``idle``, with a warning of each that the user gave.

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
        return unused_notes(self.unused) + self.given.preset_notes(self.settings, self.idle)

    @property
    def _code(self) -> dict[str, Reference]:
        """The classes that it runs, by the key that names each."""
        return {"strategy": self.choice.strategy, **self.choice.driver.code(self.settings)}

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

    def inputs(self) -> list[Path]:
        """Every file that its results must leave alone: those that it reads, and those of its code."""
        code = [*map(Path, self._code_hashes()), *filter(None, [self.params_file])]
        return self.paths() + code

    def hashes(self) -> dict[str, str]:
        """By path, as each file was when first asked."""
        paths = self.paths()
        self._digests.update({path: _digest(path) for path in paths if path not in self._digests})
        return {str(path): self._digests[path] for path in paths}

    def changed_files(self) -> list[str]:
        """A sentence for each file that is not what the settings file says."""
        hashes = self.hashes() | self._code_hashes()
        changed = [name for name, found in hashes.items() if self.expected.get(name, found) != found]
        return [f"{Path(name).name} has changed since these settings were saved." for name in changed]

    def fingerprint(self) -> list[str]:
        """Of all the data, wherever it lies."""
        frames = [one for one in (*self.files, *self.side_tables().values()) if isinstance(one, pd.DataFrame)]
        return sorted([*self.hashes().values(), *map(digest, frames)])

    def check_folder(self, out: Target, job: str) -> None:
        """Whether that kind of job could write its results there."""
        idle = () if self.choice.driver.fits_models else ("signals.csv",)
        stored = [f"{name}.csv" for name in self.side_tables()]
        stored += ["chain.parquet"] * any(isinstance(source, pd.DataFrame) for source in self.files)
        stored += [f"{what}-source.py" for what, code in self._code.items() if not code.findable]
        check_folder(out, [name for name in (*names_of(job), *stored) if name not in idle], self.inputs(), self.config)

    @contextlib.contextmanager
    def folder(self, out: Target) -> Iterator[Path]:
        """A `staged_folder` for the results, which spares the inputs and holds what reruns them."""
        with staged_folder(out, self.inputs(), self.config) as stage:
            self._write(stage, place_of(out))
            yield stage

    def _write_code(self, stage: Path, out: Path) -> dict[str, Any]:
        """Record the source of any class that has no file. Returns the keys that name the code and its parameters."""
        keys = param_keys(self.choice, out)
        for what, code in self._code.items():
            keys[what] = code_key(code, out)
            source = "" if code.findable else source_record(code)
            if source:
                (stage / f"{what}-source.py").write_text(source, encoding="utf-8")
        return keys

    def _write(self, stage: Path, out: Path) -> None:
        """Write the settings.toml that will lie in ``out``. What came as a DataFrame is stored beside it."""
        stored = []
        left_out = self._left_out - {"seed"}  # an audit that is given this file will use it
        values = self.settings.model_dump(exclude_none=True, exclude={"model", *left_out})
        values |= {name: seen_from(name, values[name], out) for name in (*SIDE_FILES, "benchmark") if name in values}
        values |= self._write_code(stage, out)
        for name, table in self.side_tables().items():
            stored.append(stage / f"{name}.csv")
            write_csv(flat(table), stored[-1])
            values[name] = stored[-1].name
        files = [seen_from("", source, out) for source in self.files if not isinstance(source, pd.DataFrame)]
        if frames := [source for source in self.files if isinstance(source, pd.DataFrame)]:
            stored.append(stage / "chain.parquet")
            write_parquet(load_chain(frames, self.settings, Wanted())[0], stored[-1])
            if values.get("iv_unit") and not files:
                values["iv_unit"] = "fraction"
            if not files:  # the stored table has its own headers, symbols and dates
                values = {name: value for name, value in values.items() if name not in ("column", "symbol", "date")}
            files.append(stored[-1].name)
        hashes = {seen_from("", path, out): found for path, found in (self.hashes() | self._code_hashes()).items()}
        hashes |= {path.name: digest(path) for path in stored}
        write_config(stage / "settings.toml", files, values, hashes, out / "settings.toml")
