"""The points of a sweep: a full grid, or a seeded random sample of one."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, get_args

import numpy as np

from letfarb.errors import InputError, suggest
from letfarb.run.settings_file import literal
from letfarb.run.strategy_choice import Choice
from letfarb.settings import Settings
from letfarb.strategies.trades.budget import CAPS
from letfarb.strategies.trades.rules import FRACTIONAL_LEVELS

MAX_POINTS = 1_000_000
_RANGE = re.compile(r"(-?\d*\.?\d+)\.\.(-?\d*\.?\d+)")
# The parameters of recipes and of their legs that take fractions, and have no default to show it.
_FRACTIONAL = frozenset(
    {*FRACTIONAL_LEVELS, *CAPS, "hedge_band"}
    | {"min_iv_rank", "max_iv_rank", "delta", "put_delta", "width", "strike", "moneyness"}
)
_BROKEN_LIST = re.compile(r"[\[{(](.*,|[^\]})]*$)")


def _values(text: str) -> list[Any]:
    """Split at the commas outside brackets."""
    parts: list[str] = []
    for part in text.split(","):
        if parts and sum(map(parts[-1].count, "[{")) > sum(map(parts[-1].count, "]}")):
            parts[-1] += f",{part}"
        else:
            parts.append(part)
    values = list(map(literal, parts))
    if bad := [value for value in values if isinstance(value, str) and _BROKEN_LIST.match(value)]:
        raise InputError(f"--grid cannot read '{bad[0]}'. Write lists as days=[20,40],[40,80].")
    return values


def parse_grid(specifications: Iterable[str]) -> dict[str, Any]:
    """From the command line's NAME=A,B,C, NAME=[A,B],[C,D] and NAME=LOW..HIGH."""
    grid: dict[str, Any] = {}
    for specification in specifications:
        name, _, values = specification.partition("=")
        name = name.strip().replace("-", "_")
        if not values.strip() or name in grid:
            raise InputError(f"--grid {specification}: expected each name once, as window=60,100 or maturity=0.3..0.9.")
        grid[name] = values.strip() if _RANGE.fullmatch(values.strip()) else _values(values)
    return grid


def settings_in(point: Mapping[str, Any], own: Collection[str]) -> dict[str, Any]:
    """The values of a point that are settings. A name among the strategy's ``own`` means its parameter."""
    return {name: value for name, value in point.items() if name not in own}


def takes_fractions(name: str, choice: Choice) -> bool:
    """Whether a setting, or a parameter of that strategy, is known to take numbers that are not whole."""
    if name not in choice.sweepable:
        annotation = Settings.model_fields[name].annotation
        kinds = [annotation, *get_args(annotation)]
        return any(kind is float or float in get_args(kind) for kind in kinds)
    default = choice.defaults.get(name)
    if default is None:
        return name.rpartition(".")[2] in _FRACTIONAL
    return isinstance(default, float)


class _Range(NamedTuple):
    low: Any
    high: Any
    is_whole: bool

    @classmethod
    def of(cls, text: str, is_fractional: bool) -> "_Range":
        low, high = sorted(map(literal, text.split("..")))
        return cls(low, high, isinstance(low, int) and isinstance(high, int) and not is_fractional)


def _draw(values: list[Any] | _Range, rng: np.random.Generator) -> Any:
    if isinstance(values, list):
        return values[rng.integers(len(values))]
    if values.is_whole:
        return int(rng.integers(values.low, values.high + 1))
    rounded = float(f"{rng.uniform(values.low, values.high):.4g}")
    return float(min(max(rounded, values.low), values.high))


def points(
    grid: Mapping[str, Any], known: Iterable[str], samples: int | None, seed: int, fractional: Collection[str] = ()
) -> list[dict[str, Any]]:
    """Every combination, or ``samples`` distinct random ones if the grid has so many.

    A range between whole numbers gives whole numbers, unless its name is among the ``fractional``.
    """
    names = list(known)
    axes: dict[str, list[Any] | _Range] = {}
    for name, values in grid.items():
        if name not in names:
            raise InputError(f"The grid names '{name}', which is no setting. {suggest(name, names)}")
        if isinstance(values, str) and _RANGE.fullmatch(values):
            if not samples:
                raise InputError(
                    f"The range {name}={values} is for a random search. Add --samples, or list the values."
                )
            axes[name] = _Range.of(values, name in fractional)
        else:
            listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else values
            axes[name] = [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in listed]
    if not (axes and all(axes.values())) or (samples is not None and samples < 1):
        raise InputError(
            "A sweep needs a grid with values, such as --grid window=60,100, and 1 or more --samples if any."
        )
    size = math.prod(len(values) if isinstance(values, list) else math.inf for values in axes.values())
    if min(size, samples or math.inf) > MAX_POINTS:
        raise InputError(f"That is more than {MAX_POINTS:,} runs. Shorten the grid, or draw from it with --samples.")
    if samples is None or samples >= size:
        return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    rng, found = np.random.default_rng(seed), {}
    for _ in range(100 * samples):
        point = {name: _draw(values, rng) for name, values in axes.items()}
        found[repr(point)] = point
        if len(found) == samples:
            break
    return list(found.values())
