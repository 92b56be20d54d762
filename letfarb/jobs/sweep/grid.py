"""The points of a sweep: a full grid, or a seeded random sample of one."""

import itertools
import math
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from letfarb.errors import InputError, Limit, check_count, suggest
from letfarb.run.settings_file import literal
from letfarb.run.strategy_choice import Choice
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.forecasting.params import PREFIX, is_model_param
from letfarb.strategies.trades.budget import CAPS
from letfarb.strategies.trades.rules import FRACTIONAL_LEVELS

Point = dict[str, Any]  # a value for each name of the grid

_GIVE_A_RANGE = "Give a range such as 10..90, and draw from it with --samples."
_MOST_REPEATS = 10_000  # draws in a row that find nothing new, after which a random search has no more to find
_RANGE = re.compile(r"(-?\d*\.?\d+)\.\.(-?\d*\.?\d+)")
# The parameters of recipes and of their legs that take fractions, and have no default to show it.
_FRACTIONAL = frozenset(
    {*FRACTIONAL_LEVELS, *CAPS, "hedge_band"}
    | {"min_iv_rank", "max_iv_rank", "delta", "put_delta", "width", "strike", "moneyness", "min_strike", "max_strike"}
)
# A list that could not be read. A condition may begin with a round bracket too, but it compares something.
_BROKEN_LIST = re.compile(r"[\[{](.*,|[^\]})]*$)|\([^<>=]*(,[^<>=]*|[^<>=)])$")


def _brackets_opened(text: str) -> int:
    return sum(map(text.count, "([{")) - sum(map(text.count, ")]}"))


def _values(text: str) -> list[Any]:
    """The values that a text lists, split at the commas outside brackets."""
    parts: list[str] = []
    still_open = 0
    for part in text.split(","):
        if still_open:
            parts[-1] += f",{part}"
        else:
            parts.append(part)
        still_open = max(still_open + _brackets_opened(part), 0)
    values = list(map(literal, parts))
    for value in values:
        if isinstance(value, str) and _BROKEN_LIST.match(value):
            raise InputError(
                f"--grid cannot read '{value}'. Write lists as days=[20,40],[40,80], with any text in them in quotes."
            )
    return values


def parse_grid(specifications: Iterable[str]) -> dict[str, Any]:
    """Read a grid from the command line's NAME=A,B,C, NAME=[A,B],[C,D] and NAME=LOW..HIGH."""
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


def _value_key(value: Any) -> object:
    """What tells a value of the grid from the others. It holds only while the value is kept.

    A number or a text counts by itself. Anything else counts by its id, since its repr may leave things out.
    """
    if isinstance(value, str | int | float):
        return type(value), value
    return id(value)


def values_key(values: Mapping[str, Any]) -> Hashable:
    """What is equal for those of a grid's points, or for the same parts of them, that have the same values."""
    return tuple(map(_value_key, values.values()))


def converted(grid_points: Sequence[Point], convert: Callable[[str, Any], Any]) -> list[Point]:
    """The points with ``convert(name, value)`` for each value. It is called once, however many points have that."""
    known: dict[Hashable, Any] = {}

    def once(name: str, value: Any) -> Any:
        key = name, _value_key(value)
        if key not in known:
            known[key] = convert(name, value)
        return known[key]

    return [{name: once(name, value) for name, value in point.items()} for point in grid_points]


def takes_fractions(name: str, choice: Choice) -> bool:
    """Whether a setting, or a parameter of that strategy, is known to take numbers that are not whole."""
    if name not in choice.sweepable:
        annotation = Settings.model_fields[name].annotation
        kinds = [annotation, *get_args(annotation)]
        return any(kind is float or float in get_args(kind) for kind in kinds)
    usual = choice.usual(name)
    is_known_by_name = name.rpartition(".")[2] in _FRACTIONAL and not name.startswith("values.")
    # A leg's width=5 is no default, and so does not say that widths are whole.
    if is_known_by_name and (usual is None or name in choice.paths):
        return True
    return isinstance(usual, float)


class _Range(NamedTuple):
    """The numbers from ``low`` to ``high``, which a random search draws from."""

    low: float
    high: float
    is_whole: bool

    @classmethod
    def of(cls, text: str, is_fractional: bool) -> "_Range":
        low, high = sorted(map(literal, text.split("..")))
        return cls(low, high, isinstance(low, int) and isinstance(high, int) and not is_fractional)


_Axis = list[Any] | _Range


def as_list(values: Any) -> list[Any]:
    """One value or several, as a list of Python's own types. It stops at one more than a sweep may have."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    values = itertools.islice(values, Limit.RUNS + 1)
    return [value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values]


def _hint(name: str, known: list[str]) -> str:
    """What may have been meant by a name that a grid cannot vary."""
    if PREFIX + name in known:
        return f"For the model's parameter, write {PREFIX}{name}."
    if f"values.{name}" in known:
        return f"For the number that the conditions name, write values.{name}."
    if not is_model_param(name):
        return suggest(name.partition(".")[0], known)
    of_the_model = list(filter(is_model_param, known))
    if of_the_model:
        return suggest(name, of_the_model)
    return f"The model has no parameters of its own. Settings, such as factors, are named without '{PREFIX}'."


def _axes(grid: Mapping[str, Any], known: list[str], is_sampled: bool, fractional: Collection[str]) -> dict[str, _Axis]:
    """The values that each name of the grid may take."""
    axes: dict[str, _Axis] = {}
    for name, values in grid.items():
        if name not in known:
            nearest = _hint(str(name), known)
            raise InputError(f"The grid names '{name}', which is no setting. {nearest}")
        is_range = isinstance(values, str) and _RANGE.fullmatch(values)
        if not is_range:
            listed = axes[name] = as_list(values)
            check_count(f"The grid lists too many values of {name}", len(listed), Limit.RUNS, _GIVE_A_RANGE)
        elif is_sampled:
            axes[name] = _Range.of(values, name in fractional)
        else:
            raise InputError(f"The range {name}={values} is for a random search. Add --samples, or list the values.")
    return axes


def _draw(axis: _Axis, rng: np.random.Generator) -> Any:
    if isinstance(axis, list):
        return axis[rng.integers(len(axis))]
    if axis.is_whole:
        return int(rng.integers(int(axis.low), int(axis.high) + 1))
    # Four digits are easy to read and to type again, but rounding may step outside the range.
    rounded = float(f"{rng.uniform(axis.low, axis.high):.4g}")
    return float(min(max(rounded, axis.low), axis.high))


def _sample(axes: dict[str, _Axis], samples: int, seed: int) -> list[dict[str, Any]]:
    """Distinct random points. There are fewer than ``samples`` if the ranges are too narrow to give so many."""
    rng = np.random.default_rng(seed)
    found = {}
    repeats = 0
    for _ in range(100 * samples):
        point = {name: _draw(axis, rng) for name, axis in axes.items()}
        repeats = repeats + 1 if repr(point) in found else 0
        found[repr(point)] = point
        if len(found) == samples or repeats == _MOST_REPEATS:
            break
    return list(found.values())


def points(
    grid: Mapping[str, Any], known: Iterable[str], samples: int | None, seed: int, fractional: Collection[str] = ()
) -> list[dict[str, Any]]:
    """List every combination, or ``samples`` distinct random ones if the grid has so many.

    A range between whole numbers gives whole numbers, unless its name is among the ``fractional``.
    """
    axes = _axes(grid, list(known), bool(samples), fractional)
    has_values = axes and all(axes.values())
    if not has_values or (samples is not None and samples < 1):
        raise InputError(
            "A sweep needs a grid with values, such as --grid window=60,100, and 1 or more --samples if any."
        )
    size = math.prod(len(axis) if isinstance(axis, list) else math.inf for axis in axes.values())
    if min(size, samples or math.inf) > Limit.RUNS:
        raise InputError(f"That is more than {Limit.RUNS:,} runs. Shorten the grid, or draw from it with --samples.")
    if samples is not None and samples < size:
        return _sample(axes, samples, seed)
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
