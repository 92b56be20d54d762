"""backtrader's orders, made quicker to read and to copy: most of a busy run's time goes to them."""

from typing import Any

import backtrader as bt

_WORKING = frozenset({bt.Order.Created, bt.Order.Submitted, bt.Order.Accepted, bt.Order.Partial})


class _Quick(bt.Order):
    def __init__(self, **_: Any) -> None:
        self.__dict__.update(self.p.__dict__)  # or each would be found among the params only after a failed search
        super().__init__()

    def alive(self) -> bool:
        return self.status in _WORKING


class Buy(_Quick, bt.BuyOrder):
    pass


class Sell(_Quick, bt.SellOrder):
    pass


def _copy(original: Any) -> Any:
    twin = object.__new__(type(original))
    twin.__dict__ = original.__dict__.copy()
    return twin


def snapshot(order: bt.Order) -> bt.Order:
    """As its ``clone``."""
    order.executed.markpending()
    twin = _copy(order)
    twin.executed = _copy(order.executed)
    return twin
