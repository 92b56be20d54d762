"""A sweep's folder: what it was asked to do, and each run as soon as it ends."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

from letfarb.errors import DataWarning, InputError, check_format
from letfarb.jobs.sweep.identity import placeless, same_files
from letfarb.jobs.sweep.source import UNKNOWN
from letfarb.output import Target, place_of, plain_data, staged_file, write_json
from letfarb.reports.folder import claim
from letfarb.settings import FORMAT_1, Settings
from letfarb.strategies.loading import Reference

FORMAT = 3
_ONCE_FIXED = FORMAT_1 | {"model": "dsfm", "params": {}}  # in a sweep stored before they could be chosen
_HASH = re.compile("[0-9a-f]{64}")
_WHAT = {"data": "data", "settings": "settings", "points": "grid", "strategy": "model's or strategy's code"}


def _read_manifest(out: Target) -> dict[str, Any] | None:
    path = place_of(out) / "sweep.json"
    if not path.is_file():
        return None
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, stored["format"], FORMAT)
        settings, points = placeless(_ONCE_FIXED | stored["settings"]), list(map(placeless, stored["points"]))
        return {key: stored[key] for key in ("format", *_WHAT)} | {"settings": settings, "points": points}
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged, so the sweep cannot be resumed. Choose another --out.") from None


def earlier_defaults(out: Target) -> dict[str, Any]:
    """Settings whose default has changed, as the sweep in a folder has them. It resumes as it began."""
    stored = _read_manifest(out)
    return {name: stored["settings"][name] for name in FORMAT_1} if stored else {}


class Store:
    """Opens the folder ``out`` for the sweep that ``plan`` describes, and refuses it for any other.

    ``own`` is the user's code in it. If no one can tell whether that has changed, the stored runs are dropped.
    """

    def __init__(self, out: Target, plan: dict[str, Any], own: list[Reference]) -> None:
        self._folder, self._plan = place_of(out), plain_data(plan)
        self._same_code: bool | None = True
        stored = _read_manifest(out)
        if stored is None:
            if any(self._folder.glob("runs/*.json")):
                raise InputError(f"{out} holds runs but no sweep.json to say what they are. Choose another --out.")
            return
        self._same_code = self._compare_code(stored, own)
        changed = [key for key in ("data", "settings", "points") if stored[key] != self._plan[key]]
        changed += ["strategy"] if self._same_code is False else []
        if "settings" in changed:  # a setting that the stored sweep does not know came later, and had its default
            before = plain_data(dict(Settings.of({"preset": stored["settings"].get("preset")}))) | stored["settings"]
            now = self._plan["settings"]
            names = [name for name in now | stored["settings"] if now.get(name) != before.get(name)]
            changed[changed.index("settings") : changed.index("settings") + 1] = names
        if changed:
            raise InputError(
                f"{out} holds a sweep that differs in: {', '.join(_WHAT.get(key, key) for key in changed)}. "
                "Restore that to resume it, or choose another --out."
            )

    def _compare_code(self, stored: dict[str, Any], own: list[Reference]) -> bool | None:
        before, now = stored["strategy"] or "", self._plan["strategy"] or ""
        if stored["format"] < 3:  # its hash was of another kind, and left out code that came as a parameter
            if _HASH.search(before):
                return same_files(self._folder, own)
            return not own and before == _HASH.sub("", now).strip()
        return None if UNKNOWN in f"{before} {now}".split() else before == now

    def begin(self, inputs: list[Path]) -> None:
        if self._same_code is None:
            doubt = (
                f"Nothing shows that the code of the sweep in {self._folder} is unchanged, so every row is run again."
            )
            warnings.warn(doubt, DataWarning, stacklevel=3)
            for run in range(len(self._plan["points"])):
                self._path(run).unlink(missing_ok=True)
        claim(self._folder, {"sweep.json": [], "runs": []}, inputs)
        with staged_file(self._folder / "sweep.json") as path:
            write_json({"format": FORMAT} | self._plan, path)

    def _path(self, run: int) -> Path:
        return self._folder / "runs" / f"{run:06d}.json"

    def save(self, run: int, record: dict[str, Any]) -> None:
        with staged_file(self._path(run)) as path:
            path.write_text(json.dumps(record), encoding="utf-8")

    def load(self, run: int) -> dict[str, Any] | None:
        """None if the run has not finished, or its file is damaged."""
        try:
            return json.loads(self._path(run).read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return None
