"""backtrader's orders, made quicker to create, read and copy: most of a busy run's time goes to them."""

import datetime as dt
from typing import Any

import backtrader as bt
from backtrader.order import OrderData
from backtrader.utils import AutoOrderedDict

from letfarb.feeds.instruments import Instrument
from letfarb.lazy import lazy

_WORKING = frozenset({bt.Order.Created, bt.Order.Submitted, bt.Order.Accepted, bt.Order.Partial})


class _Quick(bt.Order):
    """The class has what every new market order has, so that a `market_order` has little to set or to copy."""

    exectype = bt.Order.Market
    status = bt.Order.Created
    position = 0
    _limitoffset = 0.0
    price = pricelimit = _plimit = valid = oco = trailamount = trailpercent = parent = broker = comminfo = None
    transmit = _active = True
    simulated = histnotify = triggered = False

    def __init__(self, **_: Any) -> None:
        self.__dict__.update(self.p.__dict__)  # or each would be found among the params only after a failed search
        super().__init__()

    def alive(self) -> bool:
        return self.status in _WORKING

    @lazy
    def dteos(self) -> float:
        """The end of the session in which it was made."""
        made = self.data.num2date(self.created.dt)
        end = dt.datetime.combine(made, self.data.p.sessionend)
        return self.data.date2num(end + dt.timedelta(days=end < made))


class Buy(_Quick, bt.BuyOrder):
    """An order to buy."""


class Sell(_Quick, bt.SellOrder):
    """An order to sell."""


def market_order(kind: Any, owner: bt.Strategy, data: Instrument, size: float, tradeid: int) -> bt.Order:
    """What ``kind(owner=owner, data=data, size=size, tradeid=tradeid)`` gives, without backtrader's metaclass."""
    params = kind.params()
    params.owner = owner
    params.data = data
    params.size = size
    params.tradeid = tradeid
    close = data.close[0]
    if kind is Sell:
        size = -size
    order = object.__new__(kind)
    order.__dict__ = {
        **params.__dict__,
        "p": params,
        "params": params,
        "ref": next(kind.refbasis),
        "size": size,
        "info": AutoOrderedDict(),
        "created": OrderData(data.datetime[0], size, close, None, 0, close, None, None),
        "executed": OrderData(remsize=size),
    }
    return order


def snapshot(order: bt.Order) -> bt.Order:
    """A copy of the order as it stands, for a notification. It is what the order's own ``clone`` gives."""
    order.executed.markpending()
    executed = object.__new__(OrderData)
    executed.__dict__ = order.executed.__dict__.copy()
    twin = object.__new__(type(order))
    twin.__dict__ = order.__dict__ | {"executed": executed}
    return twin
