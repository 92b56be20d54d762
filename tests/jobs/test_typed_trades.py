"""Tonight's orders from holdings that were typed, with no label on their trades."""

import pandas as pd
import pytest

import letfarb
from tests.helpers import DAYS, priced_days

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
NEAR, FAR = "2024-03-15", "2024-04-19"
CHAIN = priced_days([100] * 5, expiries=(NEAR, FAR))
COLUMNS = ["expiry", "strike", "right", "quantity", "opened"]
NEVER = "tested.delta > 0.99"


def legs_of(reply):
    return [
        sorted((leg["expiry"] or "", leg["right"], leg["quantity"]) for leg in one["legs"]) for one in reply["tickets"]
    ]


@pytest.mark.parametrize("rolled_on", [0, 2], ids=["as opened", "after a roll of each put"])
def test_rules_that_keep_the_expiry_leave_each_expiry_a_trade_of_its_own(rolled_on):
    rows = [(NEAR, 105, "C", -1, DAYS[0]), (FAR, 105, "C", -1, DAYS[0])]
    rows += [(NEAR, 95, "P", -1, DAYS[rolled_on]), (FAR, 95, "P", -1, DAYS[rolled_on])]
    params = {"weekdays": "mon", "exit": "dte <= 10", "rules": [{"when": NEVER, "roll": "untested", "delta": 0.3}]}
    reply = letfarb.signal(CHAIN, strategy="strangle", params=params, positions=pd.DataFrame(rows, columns=COLUMNS))
    assert legs_of(reply) == [[(NEAR, "C", 1), (NEAR, "P", 1)]]


def test_where_a_rule_changes_the_expiry_labels_are_asked_for():
    rows = [(NEAR, 105, "C", -1, DAYS[0]), (FAR, 95, "P", -1, DAYS[2])]
    params = {"weekdays": "mon", "rules": [{"when": NEVER, "roll": "tested", "days": 45}]}
    reply = letfarb.signal(CHAIN, strategy="strangle", params=params, positions=pd.DataFrame(rows, columns=COLUMNS))
    assert any("one label in a column trade" in caveat for caveat in reply["leading_caveats"])


def test_two_puts_of_one_expiry_are_two_trades():
    rows = [(FAR, 95, "P", -1, DAYS[0]), (FAR, 100, "P", -1, DAYS[2])]
    params = {"weekdays": "mon", "exit_after": 4, "rules": [{"when": NEVER, "roll": "tested", "delta": 0.3}]}
    reply = letfarb.signal(CHAIN, strategy="short-put", params=params, positions=pd.DataFrame(rows, columns=COLUMNS))
    assert [leg["strike"] for ticket in reply["tickets"] for leg in ticket["legs"]] == [95]


@pytest.mark.parametrize(("opened", "tickets"), [(3, 1), (4, 0)])
def test_tonights_trade_is_not_ordered_again_once_it_is_held(opened, tickets):
    held = pd.DataFrame([(FAR, 95, "P", -1, DAYS[opened])], columns=COLUMNS)
    reply = letfarb.signal(CHAIN, strategy="short-put", params={"every": 1}, positions=held)
    assert len(reply["tickets"]) == tickets
    assert any("was opened today" in caveat for caveat in reply["caveats"]) == (not tickets)


def test_delivered_shares_go_in_one_ticket_with_the_call_that_covers_them():
    held = pd.DataFrame([(FAR, 105, "C", 1, DAYS[0]), (None, None, "", -100, DAYS[3])], columns=COLUMNS)
    held["pending_exit"] = "assignment"
    reply = letfarb.signal(CHAIN, strategy="iron-condor", params={"weekdays": "mon"}, positions=held)
    assert legs_of(reply) == [[("", "", 100), (FAR, "C", -1)]]


def test_a_covered_call_is_bought_back_by_an_account_that_could_keep_its_shares_but_not_buy_them():
    # The shares are worth $50,000, so they need $25,000 to buy and $12,500 to keep.
    held = pd.DataFrame([(FAR, 95, "C", -1, DAYS[0]), (None, None, "", 500, DAYS[0])], columns=COLUMNS)
    params = {"weekdays": "mon", "exit_after": 1}
    reply = letfarb.signal(CHAIN, strategy="strangle", params=params, positions=held, cash=20_000)
    assert legs_of(reply) == [[(FAR, "C", 1)]]


@pytest.mark.parametrize(("end", "is_named"), [("2024-03-10", False), ("2024-03-11", True)], ids=["Sunday", "Monday"])
def test_an_evening_that_the_data_lacks_is_named(end, is_named):
    reply = letfarb.signal(CHAIN, strategy="short-put", end=end)
    assert any("These are the orders of 2024-03-08" in caveat for caveat in reply["leading_caveats"]) == is_named


@pytest.mark.parametrize(("exit_when", "closed"), [("gain > -1000", 0), ("dte <= 60", 4)])
def test_pieces_of_two_rolled_strangles_leave_by_their_expiry_alone(exit_when, closed):
    rows = [(FAR, 105, "C", -1, DAYS[0]), (FAR, 110, "C", -1, DAYS[1])]
    rows += [(FAR, 95, "P", -1, DAYS[2]), (FAR, 90, "P", -1, DAYS[2])]
    held = pd.DataFrame(rows, columns=COLUMNS).assign(open_price=0.01)
    rules = [{"when": "tested.delta > 0.01", "roll": "tested", "delta": 0.05}]
    params = {"weekdays": "mon", "stop": 1, "exit": exit_when, "rules": rules}
    reply = letfarb.signal(CHAIN, strategy="strangle", params=params, positions=held)
    assert reply["orders"]["quantity"].tolist() == [1] * closed
    assert any("one label in a column trade" in caveat for caveat in reply["leading_caveats"])
