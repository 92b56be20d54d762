"""Which conditions and rules a list of holdings says too little for, and what it is assumed to mean."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from letfarb.feeds.instruments import described
from letfarb.strategies.conditions.expression import Expression
from letfarb.strategies.conditions.facts import BY_DELTA, TRADE_NAMES
from letfarb.strategies.parts.recall import Recall
from letfarb.strategies.trades.adjusting.rule import Add, Adjustment, Roll
from letfarb.strategies.trades.management import Management
from letfarb.words import listing

_NAMES = "each option's name, or 'unnamed', in a column leg"
_PRICES = "each leg's opening price in a column open_price"
_ACTED = "the rules that have acted in a column rules_acted"
_REMEDIES = {
    "gain": _PRICES,
    "basis": "what each share cost in a column open_price",
    "premium": "the dollars that it opened for in a column trade_premium",
    "credit": "its net credit so far, in dollars, in a column trade_credit",
    "best_gain": "its best gain so far, in dollars, in a column best_gain",
    "worst_gain": "its worst gain so far, in dollars, in a column worst_gain",
    "adjustments": "its number of adjustments in a column adjustments",
}


class _Wants:
    """Says what must be added to one trade's rows before a condition or an action can be trusted."""

    def __init__(self, recall: Recall) -> None:
        self._recall = recall
        self._unnamed = [held for _, held in recall.options if not held.leg]

    def _of_legs(self, names: Iterable[str]) -> Iterator[str]:
        """A name that no row has is that of a closed leg, unless some row has no name."""
        if self._unnamed and any(name not in self._recall.names and name not in BY_DELTA for name in names):
            yield _NAMES

    def _of_a_figure(self, name: str) -> Iterator[str]:
        recall = self._recall
        if name not in recall.unknown:
            return
        if name in ("premium", "credit") and not recall.was_adjusted:
            yield _PRICES
            return
        if name in ("best_gain", "worst_gain") and not recall.knows_gain:
            yield _PRICES
        if name not in recall.past.stated:
            yield _REMEDIES[name]

    def of(self, expression: Expression) -> Iterator[str]:
        """What an expression needs."""
        recall = self._recall
        for name in sorted(expression.names):
            leg, _, fact = name.rpartition(".")
            if not leg:
                yield from self._of_a_figure(name)
                continue
            yield from self._of_legs([leg])
            is_unpriced = recall.names[leg] in recall.unpriced if leg in recall.names else bool(recall.unpriced)
            if fact in ("gain", "premium") and is_unpriced:
                yield _PRICES

    def of_the_action(self, rule: Adjustment) -> Iterator[str]:
        """What a rule needs before it may act, whatever its condition says."""
        action = rule.action
        if rule.times is not None and self._recall.acted is None:
            yield _ACTED
        if isinstance(action, Add):
            yield from self._of_legs(
                name for leg in action.legs for name in (leg.name, leg.beside) if isinstance(name, str)
            )
            return
        yield from self._of_legs(action.legs)
        if isinstance(action, Roll):
            if any(held.quantity > 0 for held in self._unnamed):  # it may be a wing, which must go with its leg
                yield _NAMES
            for limit in action.limits.values():
                yield from self.of(limit)


def _assumptions(recall: Recall, management: Management, legs: str) -> Iterator[str]:
    """Yield a sentence for each thing that the conditions and rules take for granted."""
    past = recall.past
    rules = management.adjustments
    named = {name for expression in management.expressions for name in expression.names}
    rests_on_its_past = bool(named & {"gain", "premium", "credit"} - recall.unknown)
    counts_adjustments = "adjustments" in named or any(rule.times for rule in rules)
    if recall.was_adjusted:
        if "gain" in named and recall.knows_gain and math.isnan(past.trade_credit):
            yield f"The gain of {legs} leaves out what its closed legs have made. Give {_REMEDIES['credit']}."
    elif (rests_on_its_past or counts_adjustments) and math.isnan(past.trade_adjustments):
        yield (
            f"The trade in {legs} is taken as never adjusted. If it was, give its trade_premium, trade_credit and "
            "rules_acted in columns of those names."
        )
    if "gain" in named and management.shares.hedges and not recall.is_stated:
        yield f"The gain of {legs} may miss some of what earlier hedges have made. Give trade_credit and share_cash."
    if any(isinstance(rule.action, Add) for rule in rules) and math.isnan(past.opening_spreads):
        spreads = math.gcd(*(int(abs(held.quantity)) for _, held in recall.options))
        yield f"A rule adds legs to {legs} as to {spreads} of its spreads. If that is wrong, give opening_spreads."
    days = {held.opened for _, held in recall.options if not held.trade}
    if len(days) > 1:
        yield f"The options {legs} are taken as one trade. If they are not, tell them apart in a column trade."


def for_a_piece(management: Management) -> Management:
    """The management of what may be only a piece of a trade. It keeps the exits that rest on its expiry alone."""
    of_the_whole = set(TRADE_NAMES) - {"dte"}
    exits = [
        condition
        for condition in management.rules.exit or ()
        if not any(name in of_the_whole or "." in name for name in condition.names)
    ]
    rest = management.with_rules(target=None, stop=None, exit_after=None, exit_delta=None, exit=tuple(exits) or None)
    return replace(rest, adjustments=())


def check_what_is_known(recall: Recall, management: Management) -> tuple[Management, list[str]]:
    """The management without the rules that could act wrongly on this trade, and notes on all that is left unchecked.

    A condition stays, since a value that it lacks never makes it true.
    """
    legs = described({contract: held.quantity for contract, held in recall.options})
    if not management.expressions:
        has_names = any(held.leg for _, held in recall.options)
        return management, [
            f"No condition or rule applies to {legs}, so their names are not used."
        ] if has_names else []
    wants = _Wants(recall)
    needs = {f"the exit '{condition}'": list(wants.of(condition)) for condition in management.rules.exit or ()}
    kept = []
    for rule in management.adjustments:
        to_act = list(wants.of_the_action(rule))
        needs[f"the rule 'when {rule.when}, {rule.action}'"] = [*wants.of(rule.when), *to_act]
        if not to_act:
            kept.append(rule)
    notes = [
        f"For {legs}, {what} could not be checked. Give {listing(dict.fromkeys(wanted))}."
        for what, wanted in needs.items()
        if wanted
    ]
    return replace(management, adjustments=tuple(kept)), [*notes, *_assumptions(recall, management, legs)]
