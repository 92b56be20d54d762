"""What a sweep was asked to do, and what each of its rows is, so that a stored row is used only for its like.

This tells most changes apart before anything runs. `recheck` finds the others by their effect.
"""

import hashlib
import inspect
import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from letfarb.jobs.sweep.grid import Point, converted, settings_in, values_key
from letfarb.jobs.sweep.plan import Plan
from letfarb.output import plain_data
from letfarb.privacy import shown
from letfarb.readers.inputs import SIDE_FILES
from letfarb.readers.sources import digest
from letfarb.run.specification import Specification
from letfarb.run.stored.own_source import class_of, script_source
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.models import model_named
from letfarb.strategies.loading import Reference, is_importable

_KNOWN_BY_CONTENT = ("actions", "prices", "funds", "benchmark", "series")
_KEY_LENGTH = 24  # hexadecimal digits


def _code_hash(code: Reference) -> str:
    """A shipped class counts by its name, one made in a script by its own source, and any other by its file."""
    if code.shipped:
        return str(code)
    cls = class_of(code)
    if code.file:
        content = digest(code.file)
    elif is_importable(cls):
        content = digest(Path(inspect.getfile(cls)))
    else:
        content = script_source(code)
    return hashlib.sha256(f"{cls.__name__} {content}".encode()).hexdigest()


def placeless(values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings or a point as sweep.json has them: with no secret and no folder, and a model by its class alone."""
    if isinstance(values.get("model"), str):
        values = {**values, "model": values["model"].rpartition(":")[2]}
    return shown(values)


def _with_whole_numbers(value: Any) -> Any:
    """Plain data with 2.0 as 2, since a user may write the same value in either way."""
    if isinstance(value, dict):
        return {name: _with_whole_numbers(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_whole_numbers, value))
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _comparable(name: str, value: Any) -> Any:
    """A setting or parameter in the form in which it counts towards a row's key."""
    return _with_whole_numbers(plain_data(placeless({name: value})[name]))


def _all_comparable(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _comparable(name, value) for name, value in values.items()}


def _unusual(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The values that are not their defaults. So neither stating a default nor a later release's new name counts."""
    return {name: value for name, value in values.items() if value != defaults[name]}


def _numbered(texts: Iterable[str]) -> list[str]:
    """A different hash for each text. Equal ones, as of two secrets or two lambdas, are told apart by their order."""
    uses: Counter[bytes] = Counter()
    keys = []
    for text in texts:
        hashed = hashlib.sha256(text.encode()).digest()
        uses[hashed] += 1
        keys.append(hashlib.sha256(b"%d %b" % (uses[hashed], hashed)).hexdigest()[:_KEY_LENGTH])
    return keys


class Identity:
    """The data, code and settings of a plan's runs. Files count by what they hold, so that they may be moved."""

    def __init__(self, spec: Specification, plan: Plan) -> None:
        self._spec = spec
        self._plan = plan
        self._own = set(spec.choice.sweepable)
        self._fixed_data = spec.fingerprint()
        self._strategy = "+".join(map(_code_hash, spec.choice.classes))
        self._data = self._data_of_each()
        self._models = self._model_of_each()

    def _data_of_each(self) -> list[list[str]]:
        """For each run, the hashes of the files that it reads."""
        points = self._plan.points
        driver = self._plan.driver
        named_by_params = converted(points, lambda name, value: list(map(digest, driver.files({name: value}))))
        kinds = [kind for kind in (*SIDE_FILES, "series") if kind in points[0] and kind not in self._own]
        fingerprints = {values_key({}): self._fixed_data}
        data = []
        for point, named in zip(points, named_by_params, strict=True):
            side_files = {kind: point[kind] for kind in kinds}
            key = values_key(side_files)
            if key not in fingerprints:
                fingerprints[key] = self._spec.but(**side_files).fingerprint()
            data.append(sorted(set(fingerprints[key]).union(*named.values())))
        return data

    def _model_of_each(self) -> list[str]:
        """For each run, the hash of its model's code."""
        usual = self._spec.settings.model
        given = [{"model": settings_in(point, self._own).get("model", usual)} for point in self._plan.points]
        hashes = converted(given, lambda _, model: _code_hash(model_named(model)))
        return [one["model"] for one in hashes]

    def manifest(self) -> dict[str, Any]:
        """What sweep.json says of the sweep as a whole."""
        spec = self._spec
        settings = {name: value for name, value in sorted(spec.settings) if name not in _KNOWN_BY_CONTENT}
        if str(spec.settings.rates) in map(str, spec.paths()):
            settings["rates"] = "a file"
        settings["params"] = dict(spec.choice.params)
        data = set[str]().union(*self._data)
        return {
            "data": sorted(data),
            "data_of_the_grid": sorted(data.difference(self._fixed_data)),
            "settings": plain_data(placeless(settings)),
            "varied": list(self._plan.points[0]),
            "strategy": " ".join([self._strategy, *dict.fromkeys(self._models)]),
        }

    def _params_of_each(self) -> list[dict[str, Any]]:
        """For each run, its parameters that are not the defaults, whether the grid gives them or not."""
        choice = self._spec.choice
        defaults = _all_comparable(choice.defaults)
        comparable = replace(choice, params=defaults | _all_comparable(choice.params))
        runs = comparable.params_with_each(converted(self._plan.points, _comparable))
        return [_unusual(params, defaults) for params in runs]

    def _settings_texts(self) -> dict[int, str]:
        """By the id of each of the plan's settings, a text of those that are not the defaults, and of its feeds."""
        plan = self._plan
        distinct = plan.distinct_settings()
        defaults = vars(Settings())
        comparable_defaults = _all_comparable(defaults)
        stated: list[Point] = []
        for settings in distinct:
            values = _unusual(vars(settings), defaults)
            if isinstance(settings.rates, str | Path) and Path(settings.rates).is_file():
                del values["rates"]
            stated.append({name: value for name, value in values.items() if name not in _KNOWN_BY_CONTENT})

        texts = {}
        for settings, values in zip(distinct, converted(stated, _comparable), strict=True):
            # A grid of symbols gives every run the feeds of all, and so their days.
            symbols = sorted(history.symbol for history in plan.market(settings).histories)
            texts[id(settings)] = json.dumps([_unusual(values, comparable_defaults), symbols], sort_keys=True)
        return texts

    def keys(self) -> list[str]:
        """A key for each run of the plan, which must be prepared. It is the same in any grid that has the same row.

        It covers all that is known to decide the row, the days that the grid has in common included.
        """
        plan = self._plan
        settings_texts = self._settings_texts()
        span = plain_data(plan.span)
        texts = []
        for run, params in enumerate(self._params_of_each()):
            if run in plan.failed:
                texts.append(json.dumps(["refused", _all_comparable(plan.points[run])], sort_keys=True))
                continue
            settings = settings_texts[id(plan.settings(run))]
            row = [self._strategy, self._models[run], self._data[run], span, settings, params]
            texts.append(json.dumps(row, sort_keys=True))
        return _numbered(texts)
