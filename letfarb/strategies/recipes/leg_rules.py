"""A position that is described in data: a list of legs, each with what `ChainFeed.select` takes."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

from letfarb.errors import InputError, check_depth, check_number, suggest
from letfarb.feeds.selection import Wish
from letfarb.market.dates import to_day
from letfarb.words import listing

_PLACES = ("strike", "moneyness", "delta", "premium", "width")
_POSITIVE = ("strike", "moneyness", "delta", "premium")
_KEYS = ("quantity", "right", "days", "expiry", "leg", "shares", *_PLACES)
_RIGHTS = {"c": "C", "call": "C", "p": "P", "put": "P"} | dict.fromkeys(("share", "shares", "stock"), "")
_EXAMPLE = '[{quantity=-1, right="P", delta=0.3}, {quantity=1, right="P", width=5}]'


class LegRule(NamedTuple):
    """One leg of the list, checked.

    Attributes
    ----------
    right
        "C" or "P", or empty for shares.
    term, place
        The keywords of `ChainFeed.select` that choose its expiry, and its strike.
    beside
        The position in the list of the earlier leg that it is measured from, if any.
    """

    quantity: float
    right: str
    term: dict[str, Any]
    place: dict[str, Any]
    beside: int | None


def _beside(given: dict[str, Any], right: str, earlier: list[LegRule]) -> int | None:
    """The earlier leg that this one is measured from: the one that it names, or for a width, the last of its right."""
    options = [position for position, leg in enumerate(earlier) if leg.right]
    if "leg" in given:
        if not (isinstance(given["leg"], Integral) and given["leg"] in options):
            raise InputError(f"'leg' cannot be {given['leg']!r}: expected the place of an earlier option, from 0.")
        return int(given["leg"])
    if "width" not in given:
        return None
    if not options:
        raise InputError("'width' is measured from an earlier option, and there is none. Put that one first.")
    alike = [position for position in options if earlier[position].right == right]
    return (alike or options)[-1]


def _right_of(given: dict[str, Any]) -> str:
    """The leg's right, which is empty for shares. A leg with a quantity alone is shares."""
    default = "shares" if len(given) == 1 else ""
    right = _RIGHTS.get(str(given.get("right", default)).lower())
    chooses_among_shares = right == "" and given.keys() - {"quantity", "right"}
    if right is None or "shares" in given or chooses_among_shares:
        raise InputError('give \'right\' as "C" or "P". For shares, give only a quantity and right="shares".')
    return right


def _one_of(names: tuple[str, ...], given: dict[str, Any]) -> dict[str, Any]:
    """The one keyword among these that the leg gives, if any, once its value is checked."""
    chosen = {name: given[name] for name in names if name in given}
    if len(chosen) > 1:
        raise InputError(f"give one of {listing(chosen)}, not several.")
    for name, value in chosen.items():
        if name == "expiry":
            to_day(value)  # which raises for what is no date
        elif Wish.of(name, value).best <= 0 and name in _POSITIVE:
            raise InputError(f"'{name}' cannot be {value!r}: expected a number above 0.")
    return chosen


def _rule(given: Any, earlier: list[LegRule]) -> LegRule:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table, as in legs={_EXAMPLE}, not {given!r}.")
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if name not in _KEYS:
            raise InputError(f"a leg has no '{name}'. {suggest(str(name), _KEYS)}")
    if given.keys() == {"shares"}:
        given = {"quantity": given["shares"], "right": "shares"}
    right = _right_of(given)
    check_number("quantity", given.get("quantity", 0), "a whole number, negative if short", whole=True, zero=False)
    term = _one_of(("days", "expiry"), given)
    place = _one_of(_PLACES, given)
    return LegRule(given["quantity"], right, term, place, _beside(given, right, earlier))


def leg_rules(given: Any) -> list[LegRule]:
    """The rules for the parameter ``legs``. A mistake raises an `InputError` that names the leg."""
    check_depth({"legs": given})
    if isinstance(given, Mapping):
        given = [given]
    if not (isinstance(given, Sequence) and given) or isinstance(given, str):
        raise InputError(f"'legs' cannot be {given!r}: expected a list such as {_EXAMPLE}.")
    rules: list[LegRule] = []
    for place, leg in enumerate(given):
        try:
            rules.append(_rule(leg, rules))
        except InputError as error:
            raise InputError(f"legs[{place}], {leg!r}: {error}") from None
    if not any(rule.right for rule in rules):
        raise InputError("'legs' needs at least one option.")
    return rules


def paired_rights(rules: Sequence[LegRule]) -> str:
    """The rights "CP" if a call and a put are taken at the first option's delta, as in a strangle. Otherwise none."""
    first = next(rule for rule in rules if rule.right).place.get("delta")
    if not isinstance(first, Real):
        return ""
    rights = {rule.right for rule in rules if rule.place.get("delta") == first}
    return "CP" if rights == {"C", "P"} else ""
