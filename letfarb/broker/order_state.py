"""What the account knows of an order, beyond what backtrader keeps."""

from dataclasses import dataclass, field
from enum import Enum, auto

import backtrader as bt

from letfarb.broker.journal import Trade
from letfarb.reasons.obstacles import Obstacle

STATE = "letfarb_state"  # the key in ``order.info``, and so the keyword by which ``buy`` and ``sell`` pass a state on


class Netting(Enum):
    """Whose opposite lots an order may close, among the trades of its own strategy."""

    OWN_TRADE = auto()  # only those under its own tradeid
    USUAL = auto()  # any, if it has no tradeid or only closes options
    ANY_TRADE = auto()


@dataclass(eq=False)
class Combo:
    """Orders that fill together or not at all. ``limit`` caps their net debit, in dollars before fees."""

    limit: float | None = None
    orders: list[bt.Order] = field(default_factory=list)


@dataclass(slots=True)
class OrderState:
    """How an order is to be filled, and how far the desk has got with it.

    Attributes
    ----------
    trade
        The trade that takes the whole fill, if the order names one.
    gives_up
        Whether an option without a bid may go for what exercising it gives.
    from_close
        Whether it came from a strategy's ``close``, which speaks of all of that strategy's trades.
    closing
        Whether it only reduces a position. That is None until the desk first tries it.
    placed, tried
        The day numbers on which it was placed, and last tried.
    waits_for
        What last kept it from filling.
    """

    trade: Trade | None = None
    combo: Combo | None = None
    netting: Netting = Netting.USUAL
    gives_up: bool = False
    from_close: bool = False
    closing: bool | None = None
    placed: int = -1
    tried: int | None = None
    waits_for: Obstacle | None = None


def state_of(order: bt.Order) -> OrderState:
    """The order's state, which starts as the plain one if the order was given none."""
    state = order.info.get(STATE)
    if state is None:
        state = order.info[STATE] = OrderState()
    return state
