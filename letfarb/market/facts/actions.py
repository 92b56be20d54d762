"""Corporate actions."""

from typing import NamedTuple

KINDS = ("rename", "split", "leverage", "special", "dividend", "delist")  # in the order that they act on one day
SMALLEST_CUT = 0.125  # the OCC adjusts no option for a distribution below this much a share


class Action(NamedTuple):
    """What happens to an underlying before the open of ``day``.

    ``value`` is new shares per old for a split, the daily multiple for a change of leverage, and otherwise cash
    per share. A rename has ``new_symbol`` instead. A dividend ``is_adjusted`` if its source divides it by any later
    splits, and ``lacks_splits`` if nothing says whether there were some.
    """

    day: int
    kind: str
    value: float
    new_symbol: str = ""
    is_adjusted: bool = False
    lacks_splits: bool = False

    @property
    def order(self) -> tuple[int, int]:
        """The key by which actions are sorted into the order in which they act."""
        return self.day, KINDS.index(self.kind)

    @property
    def is_payment(self) -> bool:
        """Whether it pays cash to those who hold the shares: a dividend, or a special distribution."""
        return self.kind in ("dividend", "special")

    @property
    def cuts_strikes(self) -> bool:
        """Whether it is a payment that is taken off the strikes of the options."""
        return self.kind == "special" and self.value >= SMALLEST_CUT


def whole_split(ratio: float) -> bool:
    """Whether each old share becomes a whole number of new ones, so that the contracts stay standard."""
    return ratio >= 1 and abs(ratio - round(ratio)) < 1e-9
