"""All that is said of how a trade is to be managed, gathered from the keywords of `open_spread`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from letfarb.errors import InputError, check_number, suggest
from letfarb.strategies.trades.budget import CAPS, Budget
from letfarb.strategies.trades.plan import Legs
from letfarb.strategies.trades.rules import LEVELS, Rules
from letfarb.strategies.trades.shares import SharePolicy

_ON_SHARES = ("keep_shares", "covered", "shares", "hedge", "hedge_band")
_KEYWORDS = frozenset((*LEVELS, *CAPS, *_ON_SHARES))


@dataclass(frozen=True)
class Management:
    """When a trade is left, which shares it holds, how large it may be, and what it rolls into.

    ``next_legs`` is the function that gives the legs of a roll, which is called ``max_rolls`` times at most.
    """

    rules: Rules = field(default_factory=Rules)
    shares: SharePolicy = field(default_factory=SharePolicy)
    budget: Budget = field(default_factory=Budget)
    next_legs: Callable[[], Legs] | None = None
    max_rolls: int | None = None

    @classmethod
    def of(
        cls, *, roll: Callable[[], Legs] | None = None, max_rolls: int | None = None, **keywords: Any
    ) -> "Management":
        """The management that these keywords of `OptionStrategy.open_spread` describe, once they are checked."""
        for name in keywords.keys() - _KEYWORDS:
            raise InputError(f"open_spread() has no '{name}'. {suggest(name, [*_KEYWORDS, 'roll', 'max_rolls'])}")
        check_number("max_rolls", max_rolls, "a whole number, 1 or more", low=1, whole=True)
        if roll and not callable(roll):
            raise InputError(f"'roll' cannot be {roll!r}: open_spread() takes a function that gives the next legs.")

        def given(names: tuple[str, ...]) -> dict[str, Any]:
            return {name: keywords[name] for name in names if name in keywords}

        rules = Rules(**given(LEVELS), rolls=bool(roll))
        return cls(rules, SharePolicy.of(**given(_ON_SHARES)), Budget(**given(CAPS)), roll, max_rolls)

    def with_rules(self, **changes: Any) -> "Management":
        """The same management, with some of its rules changed."""
        return replace(self, rules=replace(self.rules, **changes))
