"""Reading a condition. Its text is parsed, and each allowed form becomes a function of the day's facts."""

import ast
import functools
import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from letfarb.errors import InputError, Limit, check_count, suggest
from letfarb.strategies.conditions import logic
from letfarb.strategies.conditions.facts import (
    BY_DELTA,
    LEG_NAMES,
    MARKET,
    OF_DATES,
    OF_THE_SURFACE,
    READ_AHEAD,
    TRADE_NAMES,
    WEEKDAYS,
    Facts,
)
from letfarb.strategies.conditions.units import is_out_of_range
from letfarb.strategies.conditions.vocabulary import Vocabulary

_SHOWN = 60  # characters on each side of a mistake
_OVER_DAYS = {"lowest": min, "highest": max}
_FUNCTIONS = ("lag", *_OVER_DAYS, "abs", "min", "max", *OF_DATES)
_FORMS = "numbers, names, + - * /, comparisons, and, or, not, and brackets"

# Takes the facts, and how many bars before today it is asked about.
_Part = Callable[[Facts, int], float]


@dataclass(frozen=True)
class Expression:
    """A condition, or a number that is worked out from the same names. Two are equal if they must give the same.

    Attributes
    ----------
    names
        All that it names. A leg's fact is there as "put.delta".
    values
        Those of the user's numbers that it names.
    read_ahead
        The lists of events whose next date it asks for.
    out_of_range
        A clause for each number that it sets beside a fraction, and that no such fraction can be.
    """

    text: str
    values: tuple[tuple[str, float], ...]
    names: frozenset[str] = field(compare=False)
    read_ahead: frozenset[str] = field(compare=False)
    out_of_range: frozenset[str] = field(compare=False)
    _part: _Part = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.text

    def value(self, facts: Facts) -> float:
        """What it comes to today. That is NaN if it rests on a value that is lacking."""
        return self._part(facts, 0)

    def holds(self, facts: Facts) -> bool:
        """Whether it is true today."""
        return logic.is_true(self._part(facts, 0))


def _on_a_day(label: str, measure: Callable[[Facts, int], float]) -> _Part:
    """The part that gives a measure of the facts and a day number, and notes its ``label`` if that is lacking."""

    def part(facts: Facts, back: int) -> float:
        day = facts.day(back)
        value = math.nan if day is None else measure(facts, day)
        if math.isnan(value):
            facts.lacking[f"lag({label}, {back})" if back else label] = None
        return value

    return part


def _joined(parts: list[_Part], *, decisive: bool) -> _Part:
    """The part for an ``or``, which a true side decides, or for an ``and``, which a false one does."""

    def part(facts: Facts, back: int) -> float:
        sides = (side(facts, back) for side in parts)
        return logic.joined(list(sides) if facts.asks_everything else sides, decisive)

    return part


def _pointing(where: str, text: str, start: int, end: int, problem: str) -> InputError:
    """An error that shows the text, with a mark under its characters from ``start`` to ``end``."""
    first = max(start - _SHOWN, 0)
    shown = "".join(one if one.isprintable() else "?" for one in text[first : start + _SHOWN])
    marks = " " * (start - first) + "^" * min(max(end - start, 1), _SHOWN)
    return InputError(f"'{where}': {problem}\n    {shown}\n    {marks}")


class _Reader:
    """Turns the nodes of one text into parts. Any form that it does not know is an error."""

    def __init__(self, where: str, text: str, vocabulary: Vocabulary) -> None:
        self._where = where
        self._text = text
        self._vocabulary = vocabulary
        self._values = dict(vocabulary.values)
        self._depth = 0
        self._looking_back: list[str] = []  # the functions around this node that ask it about earlier days
        self.names: set[str] = set()
        self.read_ahead: set[str] = set()
        self.out_of_range: set[str] = set()

    def _mistake(self, node: ast.expr, problem: str) -> InputError:
        encoded = self._text.encode()  # in which the nodes count their places
        start = len(encoded[: node.col_offset].decode())
        end = len(encoded[: node.end_col_offset].decode())
        return _pointing(self._where, self._text, start, end, problem)

    def _is_true_or_false(self, node: ast.expr) -> bool:
        """Whether a node may stand as a condition. A user's own name may, as a series of 1 and 0 does."""
        match node:
            case ast.Name(id=name):
                return name in self._values or name in self._vocabulary.numbers
            case ast.Call(func=ast.Name(id="lag"), args=[lagged, _]):
                return self._is_true_or_false(lagged)
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
                return True
        return False

    def truth(self, node: ast.expr) -> _Part:
        """The part for a node that must be true or false."""
        part = self.number(node)
        if not self._is_true_or_false(node):
            raise self._mistake(
                node, "this is a number, where something true or false is needed. Compare it with < or >."
            )
        return part

    def number(self, node: ast.expr) -> _Part:
        """The part for any node."""
        self._depth += 1
        if self._depth > Limit.CONDITION_DEPTH:
            raise self._mistake(node, f"it is nested over {Limit.CONDITION_DEPTH} levels deep. Make it simpler.")
        part = self._part_for(node)
        self._depth -= 1
        return part

    def _part_for(self, node: ast.expr) -> _Part:
        match node:
            case ast.Constant(value=int() | float() as number):
                return self._constant(node, number)
            case ast.Name(id=name):
                return self._name(node, name)
            case ast.Attribute(value=ast.Name(id=leg), attr=name):
                return self._of_a_leg(node, leg, name)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(node, name, arguments)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                inner = self.truth(operand)
                return lambda facts, back: logic.negated(inner(facts, back))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                inner = self.number(operand)
                factor = -1 if isinstance(sign, ast.USub) else 1
                return lambda facts, back: factor * inner(facts, back)
            case ast.BinOp(op=operation) if type(operation) in logic.ARITHMETIC:
                operate = logic.ARITHMETIC[type(operation)]
                left = self.number(node.left)
                right = self.number(node.right)
                return lambda facts, back: operate(left(facts, back), right(facts, back))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                raise self._mistake(node, "write 'and' and 'or' in words.")
            case ast.BoolOp(op=operation, values=operands):
                return _joined(list(map(self.truth, operands)), decisive=isinstance(operation, ast.Or))
            case ast.Compare(ops=tests) if all(type(test) in logic.COMPARISONS for test in tests):
                return self._comparison(node)
        raise self._mistake(node, f"a condition cannot have this. It is made of {_FORMS}.")

    def _constant(self, node: ast.expr, number: float) -> _Part:
        if not abs(number) < 1e300:
            raise self._mistake(node, "this number is too large.")
        value = float(number)
        return lambda facts, back: value

    def _comparison(self, node: ast.Compare) -> _Part:
        """One comparison, or a chain of them such as 20 < vix < 30."""
        sides = list(map(self.number, [node.left, *node.comparators]))
        tests = [logic.COMPARISONS[type(test)] for test in node.ops]
        for one, other in itertools.permutations([node.left, *node.comparators], 2):
            if is_out_of_range(one, other):
                self.out_of_range.add(f"{ast.unparse(one)} with {ast.unparse(other)}")

        def part(facts: Facts, back: int) -> float:
            values = [side(facts, back) for side in sides]
            return logic.joined(map(logic.compared, tests, values, values[1:]), decisive=False)

        return part

    def _name(self, node: ast.expr, name: str) -> _Part:
        vocabulary = self._vocabulary
        is_reserved = name in MARKET and name not in OF_THE_SURFACE
        meanings = {
            "one of the values": name in self._values,
            "a series": name in vocabulary.numbers or name in vocabulary.dates,
            "a name of letfarb's": is_reserved or name in TRADE_NAMES or name in WEEKDAYS,
        }
        found = [meaning for meaning, applies in meanings.items() if applies]
        if len(found) > 1:
            raise self._mistake(node, f"'{name}' is both {found[0]} and {found[1]}. Give yours another name.")
        self.names.add(name)
        if name in self._values or name in WEEKDAYS:
            value = float((WEEKDAYS | self._values)[name])
            return lambda facts, back: value
        if name in vocabulary.numbers:
            return _on_a_day(name, lambda facts, day: facts.series(name, day))
        if name in MARKET and name not in vocabulary.dates:
            return self._of_the_market(node, name, [])
        if name in TRADE_NAMES:
            self._need_a_trade(node, name)
            return lambda facts, back: facts.of_the_trade(name)
        if name in vocabulary.dates:
            raise self._mistake(node, f"'{name}' is a list of dates. Ask for days_to({name}) or days_since({name}).")
        if name in self._legs:
            raise self._mistake(node, f"'{name}' is a leg. Ask for one of its facts, as in {name}.delta.")
        raise self._unknown_name(node, name)

    def _unknown_name(self, node: ast.expr, name: str) -> InputError:
        vocabulary = self._vocabulary
        known = [*self._values, *vocabulary.numbers, *vocabulary.dates, *MARKET, *_FUNCTIONS]
        if vocabulary.legs is not None or vocabulary.has_shares:
            known += TRADE_NAMES
        nearest = suggest(name.lower(), known)
        own = f"If it is your own, give it in 'values', or as a series: --series {name}=FILE."
        return self._mistake(node, f"there is no '{name}'. {nearest} {own}")

    @property
    def _legs(self) -> list[str]:
        return [*(self._vocabulary.legs or ()), *BY_DELTA]

    def _need_a_trade(self, node: ast.expr, name: str) -> None:
        is_known_already = name == "basis" and self._vocabulary.has_shares
        if self._vocabulary.legs is None and not is_known_already:
            raise self._mistake(node, f"'{name}' is a fact of an open trade, and there is none yet. Use it in 'exit'.")
        if self._looking_back:
            function = self._looking_back[-1]
            raise self._mistake(
                node, f"{function}() looks back at the market and at series, and '{name}' is a fact of the trade."
            )

    def _of_a_leg(self, node: ast.expr, leg: str, name: str) -> _Part:
        self._need_a_trade(node, f"{leg}.{name}")
        if leg not in self._legs:
            raise self._mistake(node, f"there is no leg '{leg}'. {suggest(leg, self._legs)}")
        if name not in LEG_NAMES:
            raise self._mistake(node, f"a leg has no '{name}'. {suggest(name, LEG_NAMES)}")
        self.names.add(f"{leg}.{name}")
        return lambda facts, back: facts.of_a_leg(leg, name)

    def _whole_number(self, node: ast.expr, least: int) -> int:
        """A count of days, which is written out or is one of the user's values."""
        number = math.nan
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            number = node.value  # type: ignore[assignment]
        elif isinstance(node, ast.Name) and node.id in self._values:
            self.names.add(node.id)
            number = self._values[node.id]
        if not (least <= number <= Limit.DAYS and number % 1 == 0):
            raise self._mistake(
                node, f"expected a whole number of days from {least} to {Limit.DAYS:,}, or such a value."
            )
        return int(number)

    def _of_the_market(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> _Part:
        measure = MARKET[name]
        if arguments and measure.least is None:
            raise self._mistake(node, f"'{name}' takes no brackets.")
        if len(arguments) > 1 or (not arguments and measure.usual is None):
            raise self._mistake(node, f"'{name}' takes one number of days, as in {name}(20).")
        self.names.add(name)
        if not arguments:
            return _on_a_day(name, lambda facts, day: measure.on(facts, day, measure.usual or 0))
        days = self._whole_number(arguments[0], measure.least or 0)
        return _on_a_day(f"{name}({days})", lambda facts, day: measure.on(facts, day, days))

    def _of_dates(self, node: ast.expr, function: str, arguments: list[ast.expr]) -> _Part:
        dates = self._vocabulary.dates
        if len(arguments) != 1 or not isinstance(arguments[0], ast.Name):
            raise self._mistake(
                node, f"{function}() takes the name of a list of dates, without quotes: {function}(earnings)."
            )
        name = arguments[0].id
        if name in self._vocabulary.numbers:
            raise self._mistake(
                arguments[0], f"'{name}' is a series of numbers, and {function}() takes one of dates alone."
            )
        if name not in dates:
            hint = suggest(name, dates) if dates else f"Give it as a series: --series {name}=FILE."
            raise self._mistake(arguments[0], f"there is no list of dates '{name}'. {hint}")
        self.names.add(name)
        if function in READ_AHEAD:
            self.read_ahead.add(name)
        measure = OF_DATES[function]
        return _on_a_day(f"{function}({name})", lambda facts, day: measure(facts.dates(name), day))

    def _looked_back_at(self, node: ast.expr, function: str, arguments: list[ast.expr]) -> _Part:
        """The part for the first argument of a function that asks it about earlier days."""
        if len(arguments) != 2:
            raise self._mistake(
                node, f"{function}() takes what to look at and how many days back, as in {function}(spot, 5)."
            )
        self._looking_back.append(function)
        inner = self.number(arguments[0])
        self._looking_back.pop()
        return inner

    def _lag(self, node: ast.expr, arguments: list[ast.expr]) -> _Part:
        inner = self._looked_back_at(node, "lag", arguments)
        bars = self._whole_number(arguments[1], 0)
        return lambda facts, back: inner(facts, back + bars)

    def _over_days(self, node: ast.expr, function: str, arguments: list[ast.expr]) -> _Part:
        """The lowest or highest of some figure on the last few days, today included."""
        if _OVER_DAYS.keys() & self._looking_back:  # the work would be the product of their days
            raise self._mistake(node, "lowest() and highest() cannot stand inside one another.")
        inner = self._looked_back_at(node, function, arguments)
        bars = self._whole_number(arguments[1], 1)
        label = ast.unparse(node)
        choose = _OVER_DAYS[function]

        def part(facts: Facts, back: int) -> float:
            lacking = dict(facts.lacking)
            values = [math.nan]
            if facts.day(back + bars - 1) is not None:
                values = [inner(facts, back + bar) for bar in range(bars)]
            found = logic.extreme(choose, values)
            if math.isnan(found):
                # The whole is named as lacking, and not each of its days.
                facts.lacking.clear()
                facts.lacking.update(lacking | {label: None})
            return found

        return part

    def _call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> _Part:
        if name in MARKET:
            return self._of_the_market(node, name, arguments)
        if name in OF_DATES:
            return self._of_dates(node, name, arguments)
        if name == "lag":
            return self._lag(node, arguments)
        if name in _OVER_DAYS:
            return self._over_days(node, name, arguments)
        if name not in _FUNCTIONS:
            takers = [one for one, measure in MARKET.items() if measure.least]
            raise self._mistake(node, f"there is no function '{name}'. {suggest(name.lower(), [*takers, *_FUNCTIONS])}")
        parts = list(map(self.number, arguments))
        if name == "abs":
            if len(parts) != 1:
                raise self._mistake(node, "abs() takes one number.")
            return lambda facts, back: abs(parts[0](facts, back))
        if len(parts) < 2:
            raise self._mistake(node, f"{name}() takes two numbers or more.")
        choose = min if name == "min" else max
        return lambda facts, back: logic.extreme(choose, [part(facts, back) for part in parts])


def _tree(where: str, text: str) -> ast.expr:
    """The nodes of a text on one line. Parsing runs none of it."""
    if len(text) > Limit.CONDITION_LENGTH:
        raise InputError(
            f"'{where}' has {len(text):,} characters, and a condition may have {Limit.CONDITION_LENGTH:,}. Shorten it."
        )
    if "#" in text:  # Python would take the rest for a comment
        raise _pointing(where, text, text.index("#"), 0, f"a condition cannot have this. It is made of {_FORMS}.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        place = (getattr(error, "offset", None) or len(text) + 1) - 1
        hint = "Equality is ==, and there is no %: half of the credit is 0.5 * credit."
        problem = f"it cannot be read from here on. A condition is made of {_FORMS}. {hint}"
        raise _pointing(where, text, min(max(place, 0), len(text)), 0, problem) from None


@functools.lru_cache(maxsize=1024)
def _read(where: str, text: str, vocabulary: Vocabulary, is_a_condition: bool) -> Expression:
    reader = _Reader(where, text, vocabulary)
    tree = _tree(where, text)
    part = reader.truth(tree) if is_a_condition else reader.number(tree)
    values = tuple((name, value) for name, value in vocabulary.values if name in reader.names)
    return Expression(
        text, values, frozenset(reader.names), frozenset(reader.read_ahead), frozenset(reader.out_of_range), part
    )


def read_number(where: str, given: Any, vocabulary: Vocabulary) -> Expression:
    """A number, or a text that works one out, such as "basis + 1". ``where`` names the parameter in an error."""
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise InputError(f"'{where}' cannot be {given!r}: expected a number, or a text such as \"basis\".")
    return _read(where, " ".join(str(given).split()), vocabulary, is_a_condition=False)


def read_condition(where: str, given: Any, vocabulary: Vocabulary) -> Expression:
    """One condition. ``where`` names the parameter in an error."""
    if not isinstance(given, str | bool):
        raise InputError(f"'{where}' cannot be {given!r}: expected a condition as text, such as \"spot > sma(50)\".")
    return _read(where, " ".join(str(given).split()), vocabulary, is_a_condition=True)


def read_conditions(where: str, given: Any, vocabulary: Vocabulary) -> tuple[Expression, ...]:
    """A condition or a list of them. None is none."""
    if given is None:
        return ()
    listed = given if isinstance(given, list | tuple) else [given]
    check_count(f"'{where}' has too many conditions", len(listed), Limit.CONDITIONS)
    return tuple(read_condition(where, one, vocabulary) for one in listed)
