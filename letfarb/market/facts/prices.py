"""What a prices file says of an underlying, also on days that its chain lacks."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Prices:
    """Each is by day number, and as traded on that day.

    Attributes
    ----------
    closes, opens
        The underlying's closing and opening prices.
    settlements
        The exchange's values for options that settle at the open.
    """

    closes: Mapping[int, float] = field(default_factory=dict)
    opens: Mapping[int, float] = field(default_factory=dict)
    settlements: Mapping[int, float] = field(default_factory=dict)
