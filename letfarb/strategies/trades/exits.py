"""How a spread is to be managed: its exits, its rolls, and its shares."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from letfarb.broker.orders.combination import ROUNDING
from letfarb.broker.payoff import Range
from letfarb.errors import InputError, check_number
from letfarb.feeds.contract import Contract, quote_of
from letfarb.lazy import lazy
from letfarb.strategies.trades.trade import Trade
from letfarb.words import money

Legs: TypeAlias = Mapping[Any, float] | Iterable[tuple[Any, float]] | None
# The fields of `Exits` that every recipe takes as they are.
RULES = ("target", "stop", "exit_days", "exit_after", "exit_delta", "hedge_band")
_A_PERCENTAGE = 10  # a multiple this large that cannot be reached was meant as one


@dataclass(frozen=True)
class Exits:
    """See `OptionStrategy.open_spread`."""

    target: float | None = None
    stop: float | None = None
    exit_days: int | None = None
    exit_after: int | None = None
    exit_delta: float | None = None
    roll: Callable[[], Legs] | None = None
    max_rolls: int | None = None
    keep_shares: bool = False
    covered: bool = False
    shares: float = 0
    hedge: bool = False
    hedge_band: float | None = None

    def __post_init__(self) -> None:
        for name, value in (("target", self.target), ("stop", self.stop)):
            if value is not None and not (isinstance(value, Real) and float(value) > 0):
                raise InputError(
                    f"'{name}' cannot be {value!r}: expected a multiple of the premium, such as 0.5, or None."
                )
        if self.exit_days is not None and not (isinstance(self.exit_days, Real) and self.exit_days >= 0):
            raise InputError(f"'exit_days' cannot be {self.exit_days!r}: expected the days left to expiry, such as 21.")
        check_number("exit_after", self.exit_after, "the trading days to hold it, such as 10", low=1, whole=True)
        check_number("exit_delta", self.exit_delta, "a delta, such as 0.4", low=0, high=1, zero=False)
        check_number("hedge_band", self.hedge_band, "a delta for each spread, such as 0.1", low=0, high=1)
        check_number("max_rolls", self.max_rolls, "a whole number, 1 or more", low=1, whole=True)
        check_number("shares", self.shares, "the shares to hold for each spread, such as 100", low=0)
        if self.hedge_band and not self.hedge:
            raise InputError("'hedge_band' is the band of a hedge. Add hedge=true, or leave it out.")
        if self.hedge and (self.keep_shares or self.covered or self.shares):
            raise InputError("A hedged spread holds no shares but its hedge. Drop keep_shares, covered and shares.")

    @lazy
    def has_rules(self) -> bool:
        """Without any, it is held to expiry."""
        rules = self.target, self.stop, self.exit_days, self.exit_after, self.exit_delta, self.roll
        return any(rule is not None for rule in rules)

    def gain_wanted(self, premium: float) -> float:
        return math.inf if self.target is None else self.target * abs(premium) - ROUNDING

    def loss_borne(self, premium: float) -> float:
        return math.inf if self.stop is None else self.stop * abs(premium) - ROUNDING

    def by_time(self, days: int) -> str:
        """The reason to leave options with that many days left, or an empty string."""
        if self.roll and days <= (self.exit_days or 0):
            return "roll"
        return "exit_days" if self.exit_days is not None and days <= self.exit_days else ""

    def rolls(self, trade: Trade) -> bool:
        """Whether it is to go on into new legs, and not to end with these."""
        return bool(self.roll) and not (self.exit_after and trade.days_held >= self.exit_after)

    def due(self, trade: Trade) -> str:
        """The reason to leave that trade today, or an empty string.

        Every rule belongs here but the stop and the target, which `Spread` also holds against the day's prices.
        """
        reason = self.by_time(trade.days) if self.roll or self.exit_days is not None else ""
        if reason and (reason != "roll" or self.rolls(trade)):
            return reason
        if not (self.exit_after or self.exit_delta) or not trade.days:  # what expires tonight is left to settle
            return ""
        if self.exit_after and trade.days_held >= self.exit_after:
            return "exit_after"
        return "exit_delta" if self.past_its_delta(trade.legs) else ""

    def past_its_delta(self, legs: Mapping[Any, float]) -> bool:
        """Whether a short option has reached ``exit_delta``, or with none short, a long one."""
        options = {data: size for data, size in legs.items() if isinstance(data, Contract)}
        watched = [contract for contract, size in options.items() if size < 0] or options
        return bool(self.exit_delta) and any(abs(quote_of(c).sound_delta) >= (self.exit_delta or 0) for c in watched)

    def out_of_reach(self, premium: float, outcomes: Range, has_shares: bool) -> Iterator[str]:
        """The levels that a trade cannot reach. A target that no such trade could is an error."""
        if self.target is not None and self.gain_wanted(premium) > outcomes.high:
            only_its_premium = outcomes.high <= premium + ROUNDING and not has_shares
            if self.target >= _A_PERCENTAGE or (self.target > 1 and only_its_premium):
                meant = self.target / 100 if _A_PERCENTAGE <= self.target <= 100 else 0.5
                raise InputError(
                    f"'target' cannot be {self.target:g}: it is a multiple of the premium, and this trade can gain "
                    f"{outcomes.high / abs(premium):.3g} times its premium at most. "
                    f"For {meant:.0%} of it, say, give {meant:g}."
                )
            yield f"a target of {money(self.gain_wanted(premium))}, where it can gain {money(outcomes.high)}"
        if self.stop is not None and self.loss_borne(premium) > -outcomes.low:
            yield f"a stop at {money(self.loss_borne(premium))}, where it can lose {money(-outcomes.low)}"
