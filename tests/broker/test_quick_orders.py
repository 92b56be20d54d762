"""An order that is made the quick way is the one that backtrader would make."""

import datetime as dt

import backtrader as bt
import dateutil.tz
import pytest

from tests.helpers import play, priced_days

CALL = ("2024-04-19", 100, "C")


def contents(order):
    own = {name: getattr(order, name) for name in [*vars(STOCK), *bt.Order.params._getkeys()]}
    own |= {name: vars(own[name]) for name in ("created", "executed")}
    own |= {name: own[name]._getkwargs() for name in ("p", "params")}
    return own | {"ref": None, "dteos": order.dteos, "plimit": order.plimit, "alive": order.alive()}


STOCK = bt.BuyOrder(simulated=True, size=1, price=1)


@pytest.mark.parametrize(
    "feed", [{}, {"sessionend": dt.time(16)}, {"tz": "America/New_York", "sessionend": dt.time(16)}]
)
@pytest.mark.parametrize(("method", "kind"), [("buy", bt.BuyOrder), ("sell", bt.SellOrder)])
def test_a_market_order_has_all_that_a_stock_one_has(method, kind, feed, monkeypatch):
    pairs = []

    def place(s):
        monkeypatch.setattr(s.broker, "submit", lambda order, check: order)
        for data in (s.data, s.c(*CALL)):
            ours = getattr(s, method)(data, size=3, tradeid=7)
            pairs.append((ours, kind(owner=s, data=data, size=3, tradeid=7)))
            assert isinstance(ours, kind) and pairs[-1][1].ref == ours.ref + 1

    play(priced_days([100, 101]), {0: place}, feed=feed)
    assert len(pairs) == 2
    for ours, stock in pairs:
        assert contents(ours) == contents(stock)


def test_a_notice_keeps_the_order_as_it_then_was():
    class Notes(bt.Analyzer):
        def notify_order(self, order):
            seen.append(order)

    seen = []
    play(priced_days([100, 101]), {0: lambda s: s.buy(s.c(*CALL), size=2, note="mine")}, analyzers=[Notes])
    assert [(o.getstatusname(), o.executed.size, o.info.note) for o in seen] == [
        ("Accepted", 0, "mine"),
        ("Completed", 2, "mine"),
    ]


@pytest.mark.parametrize("zone", [None, "America/New_York", dateutil.tz.gettz("America/New_York")])
def test_a_position_is_stamped_in_its_feeds_time_zone(zone):
    stamps = []

    def look(s):
        stamps.extend([s.getposition(s.c(*CALL)).datetime, s.data.datetime.datetime(-1)])

    play(priced_days([100, 101]), {0: lambda s: s.buy(s.c(*CALL)), 1: look}, feed={"tz": zone})
    assert stamps[0] == stamps[1]
