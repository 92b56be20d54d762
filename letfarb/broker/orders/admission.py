"""What of backtrader's the account cannot simulate, refused by name."""

import math

import backtrader as bt

from letfarb.broker.costs import require_supported
from letfarb.errors import InputError
from letfarb.feeds.contract import Contract
from letfarb.feeds.instruments import name_of

AT_THE_CLOSE = (bt.Order.Market, bt.Order.Limit, bt.Order.Close)


def check_broker(broker: bt.brokers.BackBroker) -> None:
    """Raise `InputError` for an option of backtrader's broker that would be ignored."""
    if broker.p.coc or broker.p.checksubmit or not broker.p.shortcash:
        raise InputError(
            "OptionBroker fills at the day's close and checks margin itself. "
            "Leave coc and checksubmit off, and shortcash on."
        )
    if broker.p.filler is not None:
        raise InputError("OptionBroker takes no filler. Give it volume_cap or open_interest_cap instead.")
    if getattr(broker, "_userhist", None) or getattr(broker, "_fundhist", None):
        raise InputError("OptionBroker makes its own fills and values. Drop add_order_history and set_fund_history.")


def _sized_as_shares(order: bt.Order) -> bool:
    """Whether backtrader's own percent sizer, which knows no multiplier, set the size."""
    owner = order.owner
    sizer = owner.getsizer()
    if not isinstance(sizer, bt.sizers.PercentSizer) or owner.getposition(order.data):
        return False
    return abs(order.size) == sizer.getsizing(order.data, order.isbuy()) == owner.getsizing(order.data, order.isbuy())


def check_order(order: bt.Order, scheme: bt.CommInfoBase) -> None:
    """Raise `InputError` for an order that the account could not fill as it was meant."""
    data = order.data
    require_supported(data, scheme)
    if not math.isfinite(order.size):
        raise InputError(f"{name_of(data)}: an order's size must be a number, not {order.size}.")
    if order.exectype == bt.Order.Limit and order.p.price is None:
        raise InputError(f"{name_of(data)}: a Limit order needs a price.")
    if not isinstance(data, Contract):
        return
    if order.exectype not in AT_THE_CLOSE:
        raise InputError(
            f"{data}: a {order.getordername()} order needs prices within the day, and a chain has closes "
            "only. Use a Market or Limit order, and test the condition in next()."
        )
    if _sized_as_shares(order):
        name = type(order.owner.getsizer()).__name__
        raise InputError(f"{data}: {name} sizes contracts only under an OptionStrategy. Use one, or give a size.")
    if order.size % 1:
        raise InputError(f"{data}: contracts trade in whole numbers, not {abs(order.size):g}. Round the size.")
