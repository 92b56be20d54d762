"""A position that is described in data: a list of legs, each with what `ChainFeed.select` takes."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

from letfarb.errors import InputError, check_depth, check_number, suggest
from letfarb.feeds.selection import Wish
from letfarb.market.dates import to_day
from letfarb.words import listing

_PLACES = ("strike", "moneyness", "delta", "premium", "width")
_KEYS = ("quantity", "right", "days", "expiry", "leg", "shares", *_PLACES)
_RIGHTS = {"c": "C", "call": "C", "p": "P", "put": "P"} | dict.fromkeys(("share", "shares", "stock"), "")
_EXAMPLE = '[{quantity=-1, right="P", delta=0.3}, {quantity=1, right="P", width=5}]'


class LegRule(NamedTuple):
    """``right`` is empty for shares. ``beside`` is the place of the earlier leg that it is measured from."""

    quantity: float
    right: str
    term: dict[str, Any]
    place: dict[str, Any]
    beside: int | None


def _beside(given: dict[str, Any], right: str, earlier: list[LegRule]) -> int | None:
    options = [place for place, leg in enumerate(earlier) if leg.right]
    if "leg" in given:
        if not (isinstance(given["leg"], Integral) and given["leg"] in options):
            raise InputError(f"'leg' cannot be {given['leg']!r}: expected the place of an earlier option, from 0.")
        return int(given["leg"])
    if "width" in given and not options:
        raise InputError("'width' is measured from an earlier option, and there is none. Put that one first.")
    alike = [place for place in options if earlier[place].right == right] or options
    return alike[-1] if "width" in given else None


def _rule(given: Any, earlier: list[LegRule]) -> LegRule:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table, as in legs={_EXAMPLE}, not {given!r}.")
    given = {name: value for name, value in given.items() if value is not None}
    if unknown := [name for name in given if name not in _KEYS]:
        raise InputError(f"a leg has no '{unknown[0]}'. {suggest(str(unknown[0]), _KEYS)}")
    if given.keys() == {"shares"}:
        given = {"quantity": given["shares"], "right": "shares"}
    right = _RIGHTS.get(str(given.get("right", "shares" if len(given) == 1 else "")).lower())
    if right is None or "shares" in given or (not right and given.keys() - {"quantity", "right"}):
        raise InputError('give \'right\' as "C" or "P". For shares, give only a quantity and right="shares".')
    check_number("quantity", given.get("quantity", 0), "a whole number, negative if short", whole=True, zero=False)
    term, place = ({name: given[name] for name in names if name in given} for names in (("days", "expiry"), _PLACES))
    if len(term) > 1 or len(place) > 1:
        raise InputError(f"give one of {listing(term if len(term) > 1 else place)}, not several.")
    for name, value in (term | place).items():
        if name == "expiry":
            to_day(value)
        elif Wish.of(name, value).best <= 0 and name in ("strike", "moneyness", "premium", "delta"):
            raise InputError(f"'{name}' cannot be {value!r}: expected a number above 0.")
    return LegRule(given["quantity"], right, term, place, _beside(given, right, earlier))


def leg_rules(given: Any) -> list[LegRule]:
    """Raises `InputError`, naming the leg."""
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
    """ "CP" if a call and a put are taken at one delta from one expiry, as in a strangle."""
    deltas = {(rule.right, rule.place.get("delta")) for rule in rules if isinstance(rule.place.get("delta"), Real)}
    first = next(rule for rule in rules if rule.right).place.get("delta")
    return "CP" if isinstance(first, Real) and {("C", first), ("P", first)} <= deltas else ""
