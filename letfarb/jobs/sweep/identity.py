"""What makes two sweeps the same, so that one may resume the other."""

import re
import tomllib
from pathlib import Path
from typing import Any

from letfarb.jobs.sweep.source import source_hash
from letfarb.readers.inputs import SIDE_FILES
from letfarb.readers.sources import digest
from letfarb.run.specification import Specification
from letfarb.strategies.arbitrage.models import model_named
from letfarb.strategies.loading import Reference


def _hash(code: Reference) -> str | None:
    return source_hash(code.target if isinstance(code.target, type) else type(code.target), code.file)


def _models(spec: Specification, points: list[dict[str, Any]]) -> list[Reference]:
    given = (point.get("model", spec.settings.model) for point in points)
    return list(map(model_named, {repr(model): model for model in given}.values()))


def own_code(spec: Specification, points: list[dict[str, Any]]) -> list[Reference]:
    """The strategy and the models, as far as they are the user's."""
    return list(filter(_hash, [spec.choice.strategy, *_models(spec, points)]))


def _code(spec: Specification, points: list[dict[str, Any]]) -> str | None:
    """None for the default strategy with one of our models."""
    ours = spec.choice.driver.stored_name
    values = (value for given in (spec.choice.params, *points) for name, value in given.items() if name != "model")
    passed = {id(value): value for value in values if callable(value)}.values()
    hashes = [_hash(spec.choice.strategy) or ours, *map(_hash, _models(spec, points)), *map(source_hash, passed)]
    return " ".join(filter(None, hashes)) or None


def placeless(values: dict[str, Any]) -> dict[str, Any]:
    """Settings or a point, with a model's class but not the path of its file."""
    model = values.get("model")
    return values | {"model": re.sub(r"^.*\.py:", "", model)} if isinstance(model, str) else values


def same_files(folder: Path, own: list[Reference]) -> bool | None:
    """Whether the code is that which a folder's settings.toml names and hashes. None if that cannot be told."""
    try:
        stored = tomllib.loads((folder / "settings.toml").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    named = (str(stored.get(what, "")).rpartition(":") for what in ("strategy", "model"))
    hashes = {name: stored.get("sha256", {}).get(place) for place, _, name in named}
    found = [digest(code.file) == hashes[code.name] if code.file and hashes.get(code.name) else None for code in own]
    if not own or False in found or (len(own) == 1 and own[0].name not in hashes and any(hashes.values())):
        return False
    return None if None in found else True


def identity(spec: Specification, points: list[dict[str, Any]]) -> dict[str, Any]:
    """The content of sweep.json. Files count by what they hold, so that they may be moved."""
    settings = {
        name: value for name, value in sorted(spec.settings) if name not in ("actions", "prices", "funds", "benchmark")
    }
    if str(spec.settings.rates) in map(str, spec.paths()):
        settings["rates"] = "a file"
    settings["params"] = dict(spec.choice.params)
    sides = [{name: point[name] for name in SIDE_FILES if name in point} for point in points]
    distinct = {repr(side): side for side in sides}.values()
    named = {path for point in points for path in spec.choice.driver.files(point)}
    data = sorted({*(one for side in distinct for one in spec.but(**side).fingerprint()), *map(digest, named)})
    code = _code(spec, points)
    return {"data": data, "settings": placeless(settings), "points": list(map(placeless, points)), "strategy": code}
