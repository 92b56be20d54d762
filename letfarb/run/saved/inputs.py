"""What a result was made from, so that it can be saved elsewhere, refitted or audited once its run is gone."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from letfarb.errors import InputError
from letfarb.readers.ownership import PICKLES, SOURCE_RECORDS, unchanged
from letfarb.readers.series.forms import with_paths
from letfarb.run.places import PATHS, path_located, path_seen_from
from letfarb.run.results_folder import results_folder
from letfarb.run.saved.folder import reading
from letfarb.run.saved.stated import as_data, keys_of, settings_of
from letfarb.run.scope import Given
from letfarb.run.settings_file import FORMAT, read_keys, write_keys
from letfarb.run.specification import Specification
from letfarb.run.stored.own_source import source_records
from letfarb.settings import CARRY_SETTINGS, ReadSettings
from letfarb.strategies.param_paths import with_each_strategy
from letfarb.version import __version__
from letfarb.words import listing

SETTINGS = "settings.toml"
_OF_THE_DATA = {"files", *PATHS, *ReadSettings.model_fields}  # the keys that change when a DataFrame is stored


class Inputs:
    """A result's data and settings."""

    def specification(self, changes: Mapping[str, Any]) -> Specification:
        """What makes the run again, with these changes. This loads the strategy and the model."""
        raise NotImplementedError

    def without_code(self) -> Specification:
        """What reads the run's data again. This loads none of the user's code."""
        raise NotImplementedError

    def keys(self, stage: Path, out: Path) -> dict[str, Any]:
        """The keys of a settings file in ``out``. The files that are stored beside it are put in ``stage``."""
        raise NotImplementedError

    def paths(self) -> list[Path]:
        """The files that a folder of results must leave alone."""
        raise NotImplementedError

    def described(self) -> dict[str, Any]:
        """The keys of its settings file, with the hashes of the data as a saved result has them."""
        with tempfile.TemporaryDirectory() as place:
            return self.keys(Path(place), Path(place))

    def write(self, stage: Path, out: Path) -> None:
        """Write the settings.toml that will lie in ``out``, and what is stored beside it."""
        write_keys(stage / SETTINGS, self.keys(stage, out), out / SETTINGS)


def check_data(spec: Specification) -> None:
    """Refuse to go on unless the data is still what the result was made from."""
    try:
        hashes = spec.hashes()
    except (InputError, OSError) as error:
        raise InputError(f"This needs the data that the result was made from, which is gone. {error}") from None
    changed = [Path(name).name for name, found in hashes.items() if spec.expected.get(name, found) != found]
    if changed:
        raise InputError(
            f"This needs the data that the result was made from, and {listing(changed)} changed since. "
            "Put the data back, or run the backtest again."
        )


@dataclass(frozen=True)
class SavedInputs(Inputs):
    """The inputs of a result in a ``folder``. ``stated`` has the keys of its settings file, as they stood."""

    folder: Path
    stated: dict[str, Any]

    @classmethod
    def of(cls, folder: Path) -> "SavedInputs | None":
        """None for a run in the user's own Cerebro, which stores no settings file."""
        if not (folder / SETTINGS).is_file():
            return None
        with reading(folder / SETTINGS):
            return cls(folder, read_keys(folder / SETTINGS))

    def _config(self) -> Path:
        """The settings file, which must still be this result's."""
        if SavedInputs.of(self.folder) != self:
            raise InputError(f"{self.folder} has gone or changed since this result was loaded from it. Load it again.")
        return self.folder / SETTINGS

    def specification(self, changes: Mapping[str, Any]) -> Specification:
        return Specification.with_code(None, self._config(), changes)

    def without_code(self) -> Specification:
        return Specification.of(None, self._config(), {})

    def described(self) -> dict[str, Any]:
        return dict(self.stated)

    def paths(self) -> list[Path]:
        named = [name for name in self.stated.get("sha256", {}) if Path(name).name != name]
        return [Path(path_located(name, self.folder)) for name in named]

    def _seen_from(self, out: Path, value: Any) -> Any:
        """A value with each path in it as a file in ``out`` writes it. A bare name is of a file that comes along."""
        if isinstance(value, list):
            return [self._seen_from(out, item) for item in value]
        if isinstance(value, str) and (value.startswith(("./", "../")) or Path(value).is_absolute()):
            return path_seen_from(self.folder / value, out)
        return value

    def keys(self, stage: Path, out: Path) -> dict[str, Any]:
        hashes = self.stated.get("sha256", {})
        for name, digest in hashes.items():
            is_stored = Path(name).name == name and name not in PICKLES
            if is_stored and unchanged(self.folder / name, [digest]):
                shutil.copyfile(self.folder / name, stage / name)
        for name in SOURCE_RECORDS:
            if (self.folder / name).is_file():
                shutil.copyfile(self.folder / name, stage / name)

        keys = with_each_strategy(self.stated, partial(self._keys_seen_from, out))
        keys["sha256"] = {self._seen_from(out, name): digest for name, digest in hashes.items()}
        if "series" in keys:
            keys["series"] = with_paths(self.stated["series"], partial(self._seen_from, out))
        return keys

    def _keys_seen_from(self, out: Path, stated: Mapping[str, Any]) -> dict[str, Any]:
        """The settings and parameters of the run, or of one of its strategies, as a file in ``out`` writes them."""
        keys = {name: self._seen_from(out, value) for name, value in stated.items()}
        if "path_params" in keys:
            keys["path_params"] = {name: self._seen_from(out, path) for name, path in keys["path_params"].items()}
        if isinstance(keys.get("params"), dict):
            # A plain parameter is a path only if the run read it.
            hashes = self.stated.get("sha256", {})
            read = {name: value for name, value in keys["params"].items() if isinstance(value, str) and value in hashes}
            keys["params"] = keys["params"] | {name: self._seen_from(out, path) for name, path in read.items()}
        return keys


@dataclass(frozen=True)
class GivenInputs(Inputs):
    """The inputs of a result that was made in memory. They can be pickled, and then hold no code and no secret.

    Attributes
    ----------
    hashes
        The hashes of the files of data and code, by path.
    records
        The source of each class that has no file, by the name under which it is saved.
    """

    files: list[Any]
    settings: dict[str, Any]
    hashes: dict[str, str]
    records: dict[str, str]

    @classmethod
    def of(cls, spec: Specification, hashes: Mapping[str, str]) -> "GivenInputs":
        """The inputs of a run whose data files had these hashes."""
        settings = settings_of(spec, with_idle=True)
        files = [path_located(source, Path()) for source in spec.files]
        return cls(files, settings, {**hashes, **spec.code_hashes()}, source_records(spec.code))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"settings": as_data(self.settings)}

    def specification(self, changes: Mapping[str, Any]) -> Specification:
        changes = {name: value for name, value in changes.items() if value is not None}
        if "preset" in changes:
            raise InputError("A result's own settings would beat the preset. Give the preset with the data instead.")
        settings = dict(self.settings)
        if changes.keys() & CARRY_SETTINGS:
            settings.pop("forward", None)  # or the fee or yield would be ignored
        params = {**settings.get("params", {}), **changes.get("params", {})}
        spec = Specification.with_code(self.files, None, settings | changes | {"params": params})
        return replace(spec, given=Given(frozenset(changes)).beside(spec.choice), expected=self.hashes)

    def without_code(self) -> Specification:
        return replace(Specification.of(self.files, None, self.settings), expected=self.hashes)

    def paths(self) -> list[Path]:
        return list(map(Path, self.hashes))

    def _store_frames(self, stage: Path, out: Path) -> dict[str, Any]:
        """Store what came as DataFrames in ``stage``, as a job does. Returns the keys of the settings that name it."""
        with tempfile.TemporaryDirectory() as place:
            with results_folder(self.without_code(), place):
                saved = Path(place)
            return SavedInputs(saved, read_keys(saved / SETTINGS)).keys(stage, out)

    def keys(self, stage: Path, out: Path) -> dict[str, Any]:
        for name, source in self.records.items():
            (stage / name).write_text(source, encoding="utf-8")
        hashes = {path_seen_from(name, out): digest for name, digest in self.hashes.items()}
        keys = {"format": FORMAT, "version": __version__, "files": [path_seen_from(one, out) for one in self.files]}
        keys |= dict(sorted(keys_of(self.settings, stage, out).items()))
        given = [*self.files, *self.settings.values()]
        if any(isinstance(value, pd.DataFrame) for value in given):
            stored = self._store_frames(stage, out)
            keys = {name: value for name, value in keys.items() if name not in _OF_THE_DATA}
            keys |= {name: value for name, value in stored.items() if name in _OF_THE_DATA}
            hashes = stored["sha256"] | hashes
        return keys | {"sha256": hashes}
