"""What every strategy does with a set of positions: sum its greeks, and order by a signed size."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.broker.lots import DUST
from letfarb.broker.order_state import STATE, OrderState
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract
from letfarb.feeds.instruments import Instrument, Sizes, options_in


class BookGreeks(NamedTuple):
    """Delta in shares, gamma in shares per dollar, vega in dollars a point, theta in dollars a day."""

    delta: float
    gamma: float
    vega: float
    theta: float


def delta_of(instrument: Instrument, size: float) -> float:
    """A position's delta, in shares of its underlying. Every hedge goes by this."""
    if isinstance(instrument, Contract):
        return size * instrument.multiplier * instrument.delta
    return size


def book_greeks(sizes: Sizes) -> BookGreeks:
    """The greeks of positions on one underlying, added up."""
    options = [(contract, size * contract.multiplier) for contract, size in options_in(sizes).items()]
    delta = sum(delta_of(instrument, size) for instrument, size in sizes.items())
    gamma = sum(held * contract.gamma for contract, held in options)
    vega = sum(held * contract.vega for contract, held in options)
    theta = sum(held * contract.theta for contract, held in options)
    return BookGreeks(delta, gamma, vega, theta)


def check_whole(legs: Iterable[tuple[Instrument, float]]) -> None:
    """Raise `InputError` for a fraction of a contract, before any leg of the combination is placed."""
    if any(isinstance(instrument, Contract) and size % 1 for instrument, size in legs):
        raise InputError("Contracts trade in whole numbers. Round the combo's quantities and size.")


def place(
    strategy: bt.Strategy, instrument: Instrument, size: float, state: OrderState, **keywords: Any
) -> bt.Order | None:
    """Buy or sell by the sign of ``size``. The ``keywords`` are those of backtrader's ``buy``."""
    if abs(size) < DUST:
        return None
    order = strategy.buy if size > 0 else strategy.sell
    return order(instrument, size=abs(size), **keywords, **{STATE: state})
