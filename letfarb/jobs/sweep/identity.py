"""What a sweep was asked to do, so that only the same sweep resumes it.

This tells most changes apart before anything runs. `recheck` finds the others by their effect.
"""

import hashlib
import inspect
from pathlib import Path
from typing import Any

from letfarb.jobs.sweep.grid import settings_in
from letfarb.privacy import shown
from letfarb.readers.inputs import SIDE_FILES
from letfarb.readers.sources import digest
from letfarb.run.own_source import class_of, script_source
from letfarb.run.specification import Specification
from letfarb.strategies.arbitrage.models import model_named
from letfarb.strategies.loading import Reference, is_importable

_KNOWN_BY_CONTENT = ("actions", "prices", "funds", "benchmark")


def _code_hash(code: Reference) -> str:
    """Our name for a class, or else a hash of its file. One that was made in a script counts by its own source."""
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


def _code(spec: Specification, points: list[dict[str, Any]]) -> str:
    own = spec.choice.sweepable
    given = (settings_in(point, own).get("model", spec.settings.model) for point in points)
    models = map(model_named, {repr(model): model for model in given}.values())
    return " ".join(map(_code_hash, [spec.choice.strategy, *models]))


def _data(spec: Specification, points: list[dict[str, Any]]) -> list[str]:
    kinds = [kind for kind in SIDE_FILES if kind not in spec.choice.sweepable]
    sides = [{name: point[name] for name in kinds if name in point} for point in points]
    distinct = {repr(side): side for side in sides}.values()
    named = {path for point in points for path in spec.choice.driver.files(point)}
    return sorted({*(one for side in distinct for one in spec.but(**side).fingerprint()), *map(digest, named)})


def placeless(values: dict[str, Any]) -> dict[str, Any]:
    """Settings or a point as sweep.json has them: with no secret and no folder, and a model by its class alone."""
    if isinstance(values.get("model"), str):
        values = values | {"model": values["model"].rpartition(":")[2]}
    return shown(values)


def identity(spec: Specification, points: list[dict[str, Any]]) -> dict[str, Any]:
    """The content of sweep.json. Files count by what they hold, so that they may be moved."""
    settings = {name: value for name, value in sorted(spec.settings) if name not in _KNOWN_BY_CONTENT}
    if str(spec.settings.rates) in map(str, spec.paths()):
        settings["rates"] = "a file"
    settings["params"] = dict(spec.choice.params)
    return {
        "data": _data(spec, points),
        "settings": placeless(settings),
        "points": list(map(placeless, points)),
        "strategy": _code(spec, points),
    }
