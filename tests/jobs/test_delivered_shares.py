"""Tonight's orders for the shares that an exercise or assignment has left."""

import pandas as pd
import pytest

import letfarb
from tests.helpers import DAYS, priced_days
from tests.jobs.test_tonight import net

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
# On the third day the puts have no time value left, and are exercised after its close.
CRASH = priced_days([100, 99, 75, 76], expiries=("2024-03-22",))
TYPED = ["expiry", "strike", "right", "quantity", "open_price"]
DELIVERED = {"symbol": "XYZ", "right": "", "quantity": 100, "pending_exit": "assignment"}
RECIPES = [
    ("short-put", {}),
    ("short-put", {"hedge": True, "hedge_band": 1}),
    ("strangle", {}),
    ("straddle", {"side": 1}),
    ("wheel", {}),
]


def asking(name, params=()):
    return {"strategy": name, "params": {"days": 18} | dict(params), "cash": 1e6}


def backtest_of(asked):
    """The backtest, with its orders of the last day and the reason of the delivery on the day before."""
    result = letfarb.backtest(CRASH, **asked)
    fills = result.fills
    (reason,) = set(fills["reason"][fills["date"] == DAYS[2]]) & {"assignment", "exercise"}
    return result, fills[(fills["date"] == DAYS[3]) & (fills["reason"] != "transfer")], reason


def held_on(result, day):
    return result.positions.loc[result.positions["date"] == day, TYPED]


def shares_ordered(reply):
    return reply["orders"].query("right == ''")["quantity"].tolist()


def notes_on_shares(reply):
    return [note for note in reply["caveats"] if "pending_exit" in note]


@pytest.mark.parametrize("label", ["", "a"])
@pytest.mark.parametrize(("name", "params"), RECIPES)
def test_what_is_marked_as_left_by_a_delivery_gets_the_backtests_orders(name, params, label):
    asked = asking(name, params)
    result, wanted, reason = backtest_of(asked)
    held = held_on(result, DAYS[2]).assign(pending_exit=reason, trade=label)
    tonight = letfarb.signal(CRASH, positions=held, **asked)
    assert net(tonight["orders"]) == net(wanted)
    assert not notes_on_shares(tonight)


@pytest.mark.parametrize(("name", "params"), RECIPES)
def test_a_list_from_before_the_delivery_gets_the_backtests_orders(name, params):
    asked = asking(name, params)
    result, wanted, _ = backtest_of(asked)
    tonight = letfarb.signal(CRASH, positions=held_on(result, DAYS[1]).assign(as_of=DAYS[1]), **asked)
    assert net(tonight["orders"]) == net(wanted)
    assert not notes_on_shares(tonight)


@pytest.mark.parametrize("label", ["", "core"])
def test_only_the_marked_shares_are_sold_and_the_others_are_named(label):
    own = {"symbol": "XYZ", "right": "", "quantity": 500, "trade": label}
    tonight = letfarb.signal(CRASH, positions=pd.DataFrame([own, DELIVERED]), **asking("short-put"))
    assert shares_ordered(tonight) == [-100]
    assert {ticket["reason"] for ticket in tonight["tickets"]} == {"assignment", "open"}
    (note,) = notes_on_shares(tonight)
    assert "+500 XYZ" in note


def test_shares_that_were_bought_at_a_strike_are_not_taken_for_delivered_ones():
    bought = {"symbol": "XYZ", "right": "", "quantity": 100, "open_price": 97, "opened": DAYS[2]}
    tonight = letfarb.signal(CRASH, positions=pd.DataFrame([bought]), **asking("short-put"))
    assert (shares_ordered(tonight), len(notes_on_shares(tonight))) == ([], 1)


def test_shares_in_a_trade_whose_recipe_holds_none_are_asked_about():
    result, _, _ = backtest_of(asking("strangle"))
    tonight = letfarb.signal(CRASH, positions=held_on(result, DAYS[2]).assign(trade="a"), **asking("strangle"))
    assert (len(tonight["orders"]), len(notes_on_shares(tonight))) == (0, 1)


def test_the_shares_of_a_recipe_that_keeps_them_need_no_mark():
    held = pd.DataFrame([DELIVERED]).drop(columns="pending_exit")
    assert not notes_on_shares(letfarb.signal(CRASH, positions=held, **asking("wheel")))


def test_a_hedge_in_another_symbol_goes_with_the_delivered_shares():
    prices = pd.DataFrame({"date": DAYS[:4], "symbol": "FUND", "close": [50, 49.5, 37.5, 38]})
    asked = asking("short-put", {"hedge_with": "FUND"}) | {"prices": prices}
    result, wanted, reason = backtest_of(asked)
    held = result.positions.loc[result.positions["date"] == DAYS[2], ["symbol", *TYPED]]
    tonight = letfarb.signal(CRASH, positions=held.assign(pending_exit=reason), **asked)
    assert set(held["symbol"]) == {"XYZ", "FUND"}
    assert net(tonight["orders"]) == net(wanted)


@pytest.mark.parametrize("spot", [95, 105], ids=["assigned", "worthless"])
def test_an_expiry_since_the_lists_date_has_no_shares_sold_tonight(spot):
    """Its own are taken as sold at the expiry, as a backtest sells them."""
    chain = priced_days([100, spot, spot + 1], expiries=(DAYS[1], "2024-04-19"))
    put = {"expiry": DAYS[1], "strike": 98, "right": "P", "quantity": -1}
    held = pd.DataFrame([put, {"right": "", "quantity": 500}]).assign(as_of=DAYS[0], opened=DAYS[0], trade="a")
    tonight = letfarb.signal(chain, positions=held, strategy="short-put", params={"weekdays": "mon"})
    assert shares_ordered(tonight) == []


def test_of_a_labels_shares_only_those_delivered_since_the_lists_date_are_sold():
    asked = asking("short-put")
    result, _, _ = backtest_of(asked)
    held = pd.concat([held_on(result, DAYS[1]), pd.DataFrame([{"right": "", "quantity": 500}])])
    tonight = letfarb.signal(CRASH, positions=held.assign(as_of=DAYS[1], trade="a"), **asked)
    assert shares_ordered(tonight) == [-100]
    assert "+500 XYZ" in notes_on_shares(tonight)[0]
