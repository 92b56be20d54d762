"""Reading the parameter ``rules``: a list of conditions, each with one action."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from letfarb.errors import InputError, Limit, check_depth, check_number, suggest
from letfarb.feeds.selection import check_kind
from letfarb.reasons.plan_log import Declared
from letfarb.strategies.conditions.expression import Expression, read_condition, read_number
from letfarb.strategies.conditions.facts import BY_DELTA
from letfarb.strategies.conditions.vocabulary import Vocabulary
from letfarb.strategies.trades.adjusting.leg_rules import PLACES, TERMS, LegRule, leg_rules, one_of
from letfarb.words import listing

_ACTIONS = ("close", "roll", "add")
_LIMITS = ("min_strike", "max_strike")
_AMONG = ("expiries", "root")
_OF_A_ROLL = (*TERMS, *PLACES, *_LIMITS, *_AMONG)
_KEYS = ("when", *_ACTIONS, "times", "credit_only", *_OF_A_ROLL)
_EXAMPLE = '[{when = "put.delta > 0.4", roll = "put", delta = 0.3}]'


@dataclass(frozen=True)
class Close:
    """Close these legs."""

    legs: tuple[str, ...]

    def __str__(self) -> str:
        return f"close {listing(self.legs)}"


@dataclass(frozen=True)
class Roll:
    """Replace these legs.

    Attributes
    ----------
    term, place, among
        The keywords of `ChainFeed.select` that choose the expiry, the strike, and the kind of expiry and its root.
    limits
        ``min_strike`` and ``max_strike``, which are worked out on the day.
    call_floor
        The recipe's own ``min_strike``, which binds a call unless the rule gives another.
    """

    legs: tuple[str, ...]
    term: Mapping[str, Any]
    place: Mapping[str, Any]
    among: Mapping[str, Any]
    limits: Mapping[str, Expression]
    call_floor: Expression | None

    def limits_on(self, right: str) -> Mapping[str, Expression]:
        """The limits on the strike of a new option of that right."""
        if right == "C" and self.call_floor:
            return {"min_strike": self.call_floor, **self.limits}
        return self.limits

    def __str__(self) -> str:
        wishes = [f"{name} {value}" for name, value in {**self.term, **self.place, **self.limits}.items()]
        return f"roll {listing(self.legs)} to {', '.join(wishes)}"


@dataclass(frozen=True)
class Add:
    """Open these legs too, for each of the trade's spreads."""

    legs: tuple[LegRule, ...]
    among: Mapping[str, Any]

    def __str__(self) -> str:
        kinds = {"P": "put", "C": "call", "": "shares"}
        return "add " + listing(f"{leg.quantity:+g} {leg.name or kinds[leg.right]}" for leg in self.legs)


@dataclass(frozen=True)
class Adjustment:
    """One of the ``rules``. ``place`` is its position in that list, and ``times`` how often it may act on a trade."""

    place: int
    when: Expression
    action: Close | Roll | Add
    times: int | None = None
    credit_only: bool = False

    @property
    def declared(self) -> Declared:
        """The rule in words, for the report."""
        return Declared(self.place, self.when.text, str(self.action))

    @property
    def opens_legs(self) -> bool:
        """Whether it leaves a trade with legs that were opened on different days."""
        return not isinstance(self.action, Close)

    @property
    def names_an_expiry(self) -> bool:
        """Whether the legs that it opens may have another expiry than the trade's."""
        if isinstance(self.action, Add):
            return any(leg.term for leg in self.action.legs)
        return isinstance(self.action, Roll) and bool(self.action.term)

    @property
    def expressions(self) -> list[Expression]:
        """Its condition, and any limits on a strike."""
        limits = self.action.limits.values() if isinstance(self.action, Roll) else ()
        return [self.when, *limits]


def _leg_names(given: Any, action: str, vocabulary: Vocabulary) -> tuple[str, ...]:
    names = given if isinstance(given, list | tuple) else [given]
    known = [*(vocabulary.legs or ()), *BY_DELTA]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"'{action}' cannot be {given!r}: expected the name of a leg, or a list of them.")
    for name in names:
        if name not in known:
            raise InputError(f"there is no leg '{name}' to {action}. {suggest(name, known)}")
    return tuple(dict.fromkeys(names))


def _roll(given: dict[str, Any], vocabulary: Vocabulary, among: Mapping[str, Any]) -> Roll:
    legs = _leg_names(given["roll"], "roll", vocabulary)
    term = one_of(TERMS, given)
    place = one_of(PLACES, given)
    limits = {name: read_number(name, given[name], vocabulary) for name in _LIMITS if name in given}
    if not (term or place or limits):
        raise InputError(
            "a roll must move somewhere. Give it 'days', or a 'delta' or another way to choose its strike."
        )
    check_kind(given.get("expiries"))
    floor = None if among.get("min_strike") is None else read_number("min_strike", among["min_strike"], vocabulary)
    return Roll(legs, term, place, {name: given.get(name, among.get(name)) for name in _AMONG}, limits, floor)


def _action(given: dict[str, Any], vocabulary: Vocabulary, among: Mapping[str, Any]) -> Close | Roll | Add:
    actions = [name for name in _ACTIONS if name in given]
    if len(actions) != 1:
        raise InputError("give exactly one of 'close', 'roll' and 'add'. To leave the whole trade, use 'exit'.")
    if "roll" in given:
        return _roll(given, vocabulary, among)
    misplaced = [name for name in _OF_A_ROLL if name in given]
    if misplaced:
        raise InputError(f"'{misplaced[0]}' chooses the new leg of a roll, and this rule is to {actions[0]}.")
    if "close" in given:
        return Close(_leg_names(given["close"], "close", vocabulary))
    return Add(
        tuple(leg_rules(given["add"], "add", vocabulary.with_legs(BY_DELTA).legs)),
        {name: among.get(name) for name in _AMONG},
    )


def _adjustment(place: int, given: Any, vocabulary: Vocabulary, among: Mapping[str, Any]) -> Adjustment:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table, as in rules = {_EXAMPLE}, not {given!r}.")
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if name not in _KEYS:
            raise InputError(f"a rule has no '{name}'. {suggest(str(name), _KEYS)}")
    if "when" not in given:
        raise InputError("a rule needs 'when', the condition on which it acts.")
    check_number("times", given.get("times"), "a whole number, 0 or more", low=0, whole=True)
    credit_only = given.get("credit_only", False)
    if not isinstance(credit_only, bool):
        raise InputError(f"'credit_only' cannot be {credit_only!r}: expected true or false.")
    when = read_condition("when", given["when"], vocabulary)
    return Adjustment(place, when, _action(given, vocabulary, among), given.get("times"), credit_only)


def _as_a_list(given: Any) -> Sequence[Any]:
    check_depth({"rules": given})
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [given]
    if not isinstance(given, list | tuple):
        raise InputError(f"'rules' cannot be {given!r}: expected a list such as {_EXAMPLE}.")
    if len(given) > Limit.RULES:
        raise InputError(f"There are {len(given):,} 'rules', and a trade may have {Limit.RULES}. Give fewer.")
    return given


def names_added_by(given: Any) -> Iterator[str]:
    """The names of the legs that the parameter ``rules`` may add. Any mistake in it is left to `read_rules`."""
    for rule in _as_a_list(given):
        legs = rule.get("add") if isinstance(rule, Mapping) else None
        for leg in legs if isinstance(legs, list | tuple) else [legs]:
            if not isinstance(leg, Mapping):
                continue
            if isinstance(leg.get("name"), str):
                yield from (leg["name"], f"{leg['name']}_wing")
            if isinstance(leg.get("leg"), str) and "width" in leg:
                yield f"{leg['leg']}_wing"


def read_rules(given: Any, vocabulary: Vocabulary, among: Mapping[str, Any]) -> tuple[Adjustment, ...]:
    """The parameter ``rules``, checked. ``among`` has the recipe's own ``expiries``, ``root`` and ``min_strike``."""
    adjustments = []
    for place, rule in enumerate(_as_a_list(given)):
        try:
            adjustments.append(_adjustment(place, rule, vocabulary, among))
        except InputError as error:
            raise InputError(f"rules.{place}: {error}") from None
    return tuple(adjustments)
