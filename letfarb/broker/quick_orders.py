"""backtrader's orders, made quicker to create, read and copy: most of a busy run's time goes to them."""

import datetime as dt
from typing import Any

import backtrader as bt
from backtrader.order import OrderData
from backtrader.utils import AutoOrderedDict

from letfarb.lazy import lazy

_WORKING = frozenset({bt.Order.Created, bt.Order.Submitted, bt.Order.Accepted, bt.Order.Partial})


class _Quick(bt.Order):
    """The class has what every new market order has, so that a `market_order` has little to set or to copy."""

    exectype, status, position, _limitoffset = bt.Order.Market, bt.Order.Created, 0, 0.0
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
    pass


class Sell(_Quick, bt.SellOrder):
    pass


def market_order(kind: Any, owner: bt.Strategy, data: Any, size: float, tradeid: Any) -> bt.Order:
    """What ``kind(owner=owner, data=data, size=size, tradeid=tradeid)`` gives, without backtrader's metaclass."""
    order, params, close = object.__new__(kind), kind.params(), data.close[0]
    params.owner, params.data, params.size, params.tradeid = owner, data, size, tradeid
    size = size if kind is Buy else -size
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
    """As its ``clone``."""
    order.executed.markpending()
    twin, executed = object.__new__(type(order)), object.__new__(OrderData)
    executed.__dict__ = order.executed.__dict__.copy()
    twin.__dict__ = order.__dict__ | {"executed": executed}
    return twin
