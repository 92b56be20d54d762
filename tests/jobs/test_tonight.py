"""The evening's orders of strategies other than the arbitrage."""

import json

import pandas as pd
import pytest

import letfarb
from tests.helpers import DAYS, priced_days

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
COLUMNS = ["expiry", "strike", "right", "quantity", "price"]
STUDIES = {
    "strangle": {"every": 2, "days": 30, "target": 0.2, "stop": 0.4, "exit_after": 7},
    "covered-call": {"weekdays": "mon,thu", "days": 20, "exit_days": 5, "target": 0.4},
    "straddle": {"every": 3, "days": 20, "hedge": True, "hedge_band": 0.05, "exit_delta": 0.75},
    "diagonal": {"every": 5, "days": 30, "roll": True, "exit_days": 19, "max_iv_rank": 0.9, "iv_rank_days": 4},
}


@pytest.fixture(scope="module")
def chain():
    return letfarb.simulate(days=22, seed=3, rough=True).query("symbol == 'SIMULATED'")


def net(orders):
    sums = orders.groupby(["right", "expiry", "strike", "price"], dropna=False)["quantity"].sum().round(6)
    return sums[sums != 0].reset_index().astype(str).to_numpy().tolist()


@pytest.mark.parametrize("typed", [False, True], ids=["the run's own file", "the same rows, typed"])
@pytest.mark.parametrize("name", ["strangle", *(pytest.param(n, marks=pytest.mark.slow) for n in list(STUDIES)[1:])])
@pytest.mark.slow
def test_each_day_matches_the_backtest(chain, name, typed):
    asked = {"strategy": name, "params": STUDIES[name], "cash": 1e6}
    result = letfarb.backtest(chain, **asked)
    fills = result.fills.query("reason not in ('expiry', 'exercise', 'assignment', 'transfer')")
    held = result.positions.drop(columns=["mark", "by_model", "value"] * typed)
    assert result.positions.groupby("date")["round_trip"].nunique().max() > 1 and fills["reason"].nunique() > 1
    for day in result.daily["date"]:
        tonight = letfarb.signal(chain, end=day, positions=held, **asked)
        assert net(tonight["orders"]) == net(fills[fills["date"] == day]), day
        assert any("are the backtest's" in note for note in tonight["caveats"]) != typed


FALLEN = priced_days([100, 100, 104])
PUT = {"expiry": ["2024-04-19"], "strike": 96, "right": "P", "quantity": -2}


def test_a_target_needs_the_opening_price():
    def orders(**more):
        asked = {"strategy": "short-put", "params": {"target": 0.3, "weekdays": "mon"}}
        found = letfarb.signal(FALLEN, positions=pd.DataFrame(PUT | more), **asked)
        return found["orders"][["quantity", "reason"]].to_numpy().tolist(), " ".join(found["caveats"])

    assert orders(open_price=1.8)[0] == [[2, "target"]]
    assert orders(open_price=0.9)[0] == []
    none, notes = orders()
    assert none == [] and "opening price of -2 XYZ 2024-04-19 96 P is unknown" in notes and "weekdays" in notes


def test_a_users_own_class_sees_the_holdings_and_the_command_prints_the_book(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import letfarb\n"
        "class Halve(letfarb.OptionStrategy):\n"
        "    def next(self):\n"
        "        for contract, size in self.contracts.items():\n"
        "            self.buy(contract, size=-size / 2)\n"
    )
    FALLEN.to_csv(tmp_path / "chain.csv", index=False)
    pd.DataFrame(PUT).to_csv(tmp_path / "held.csv", index=False)
    words = "signal", "chain.csv", "--strategy=own.py:Halve", "--positions=held.csv"
    status, text, _ = cli(*words)
    assert status == 0 and "Keep -1 2024-04-19 96 P" in text and "Buy 1 2024-04-19 96 P" in text and "vol +10" in text
    found = json.loads(cli(*words, "--json")[1])
    assert (found["date"], len(found["scenarios"]["gains"])) == (DAYS[2], 45)


def _simulated(days, split_on=None):
    chain = letfarb.simulate(days=days).query("symbol == 'SIMULATED'").reset_index(drop=True)
    if split_on:
        chain.loc[chain["date"] >= split_on, ["strike", "bid", "ask", "spot"]] /= 2
        chain.attrs = {"actions": [{"date": split_on, "symbol": "SIMULATED", "action": "split", "value": 2}]}
    return chain


ROLLED = {"roll": True, "exit_days": 21}


@pytest.mark.parametrize(
    ("name", "params", "split_on"),
    [
        ("legs", ROLLED | {"legs": [{"quantity": -2, "right": "P", "delta": 0.3}]}, None),
        ("short-put", ROLLED, "2021-01-15"),
        ("short-put", ROLLED, "2021-01-29"),
        ("vertical", {"entries": ["2021-01-29"], "width": 20}, "2021-01-15"),
        ("short-put", {"every": 7, "hedge": True, "contracts": 5}, None),
    ],
)
def test_typed_holdings_get_the_backtests_orders(name, params, split_on):
    chain, asked = _simulated(25, split_on), {"strategy": name, "params": params, "cash": 1e6}
    result = letfarb.backtest(chain, **asked)
    held = result.positions.loc[
        result.positions["date"] == "2021-01-28", ["date", "expiry", "strike", "right", "quantity", "opened"]
    ]
    shares = held["strike"].isna()
    held = pd.concat([held[~shares], held[shares][:1].assign(quantity=held["quantity"][shares].sum())])
    orders = letfarb.signal(chain, end="2021-01-29", positions=held if len(held) else None, **asked)["orders"]
    fills = result.fills[result.fills["date"] == "2021-01-29"]
    wanted = fills.groupby(["expiry", "strike"], dropna=False, sort=False)["quantity"].sum().tolist()
    assert wanted and orders["quantity"].tolist() == wanted


def test_spare_shares_do_not_stop_a_covered_call_out():
    call = {"expiry": "2021-02-19", "strike": 410, "right": "C", "quantity": -1, "open_price": 6.0}
    held = pd.DataFrame([call, {"right": "", "quantity": 500, "open_price": 400}])
    assert letfarb.signal(_simulated(7), strategy="covered-call", params={"stop": 1.5}, positions=held)["orders"].empty


def test_an_opening_price_for_a_whole_contract_fires_no_target_at_a_loss():
    # The put was sold at 1.00 and now costs about 1.80. At 100 a share, it would seem to have made 98%.
    held = pd.DataFrame(PUT | {"average_price": 100})
    found = letfarb.signal(priced_days([104, 100]), positions=held, strategy="short-put", params={"target": 0.5})
    assert (found["held"]["open_price"].tolist(), len(found["keep"]), len(found["orders"])) == ([1.0], 1, 0)


def test_a_price_in_a_doubtful_unit_is_asked_about_only_if_an_exit_depends_on_it():
    asked = {"positions": pd.DataFrame(PUT | {"average_price": 60}), "strategy": "short-put"}
    assert len(letfarb.signal(FALLEN, **asked)["keep"]) == 1
    with pytest.raises(letfarb.InputError, match="for a share, a contract or the whole position"):
        letfarb.signal(FALLEN, params={"target": 0.5}, **asked)


def test_a_list_dated_tonight_is_stopped_out_like_any_other():
    held = pd.DataFrame(PUT | {"as_of": DAYS[1], "open_price": 0.5})
    found = letfarb.signal(priced_days([104, 100]), positions=held, strategy="short-put", params={"stop": 1})
    assert found["orders"][["quantity", "reason"]].to_numpy().tolist()[0] == [2, "stop"]


@pytest.mark.parametrize("first", [0, 1], ids=["with the day before", "tonight's chain alone"])
def test_a_put_that_expires_tonight_is_assigned_though_the_chain_no_longer_lists_it(first):
    table = priced_days([100, 95], expiries=(DAYS[1], "2024-04-19"))
    table = table[(table["expiry"] != table["date"]) & (table["date"] >= DAYS[first])]
    found = letfarb.signal(table, strategy="wheel", positions=pd.DataFrame(PUT | {"expiry": [DAYS[1]]}))
    assert found["orders"][["right", "quantity"]].to_numpy().tolist() == [["C", -2]]


def test_a_put_that_expired_on_a_day_that_the_data_lacks_is_assigned():
    table = priced_days([90, 90, 90], expiries=(DAYS[1], "2024-04-19"))
    table = table[(table["date"] != DAYS[1]) & (table["expiry"] >= table["date"])]
    found = letfarb.signal(table, strategy="wheel", positions=pd.DataFrame(PUT | {"expiry": [DAYS[1]]}))
    assert found["orders"][["right", "quantity"]].to_numpy().tolist() == [["C", -2]]


def test_only_what_is_held_already_is_listed_to_keep():
    class Adjusts(letfarb.OptionStrategy):
        def next(self):
            (spread,) = self.spreads
            (put,) = spread.legs
            spread.adjust({put: -1, self.data.select("P", expiry=put.expiry, strike=90): 3})

    found = letfarb.signal(FALLEN, strategy=Adjusts, positions=pd.DataFrame(PUT))
    assert sorted(found["orders"]["quantity"]) == [-1, 3]
    assert found["keep"][["strike", "quantity"]].to_numpy().tolist() == [[96, -2]]


@pytest.mark.parametrize("prices", [[9.0, 90.0], [1.0, 120.0]])
def test_a_protective_put_is_closed_on_time_whatever_it_has_gained_or_lost(prices):
    held = pd.DataFrame([PUT | {"expiry": "2024-04-19", "quantity": 1}, {"right": "", "quantity": 100}])
    asked = {"strategy": "protective-put", "params": {"exit_days": 44, "days": 60}}
    found = letfarb.signal(FALLEN, positions=held.assign(open_price=prices), **asked)
    assert found["orders"][["quantity", "reason"]].to_numpy().tolist() == [[-1, "exit_days"]]


def test_a_covered_call_counts_its_shares_from_the_day_that_the_call_was_sold():
    call = {"expiry": "2024-04-19", "strike": 105, "right": "C", "quantity": -1, "open_price": 1.7, "opened": DAYS[0]}
    shares = {"right": "", "quantity": 100, "open_price": 40, "opened": "2020-01-02"}
    asked = {"positions": pd.DataFrame([call, shares]), "strategy": "covered-call", "params": {"target": 0.5}}
    assert letfarb.signal(priced_days([100, 100, 100]), **asked)["orders"].empty


def test_an_exit_that_the_user_did_not_take_is_still_ordered():
    held = pd.DataFrame(PUT | {"open_price": 1.8, "opened": DAYS[0]})
    asked = {"strategy": "short-put", "params": {"target": 0.3, "weekdays": "mon"}}
    found = letfarb.signal(priced_days([100, 104, 104, 104]), positions=held, **asked)
    assert found["orders"][["quantity", "reason"]].to_numpy().tolist() == [[2, "target"]]


def test_a_hedge_is_set_from_the_shares_that_are_listed_whatever_the_rules_would_have_held():
    def shares_after(listed):
        put = PUT | {"expiry": "2024-04-19", "open_price": 1.8, "opened": DAYS[0]}
        held = pd.DataFrame([put, {"right": "", "quantity": listed}])
        found = letfarb.signal(FALLEN, positions=held, strategy="short-put", params={"hedge": True})
        return listed + found["hedge_shares"]

    # At 104, the put has d1 = (ln(104 / 96) + 0.25 ** 2 / 2 * 44 / 365) / (0.25 * (44 / 365) ** 0.5) = 0.966.
    assert shares_after(-10) == shares_after(-90) == pytest.approx(-200 * 0.167, abs=1)


def test_a_trade_that_ends_sells_only_its_own_shares():
    legs = [{"quantity": -1, "right": "C", "delta": 0.3}, {"shares": 100}]
    calls = [{"expiry": expiry, "strike": 410, "right": "C", "quantity": -1} for expiry in ("2021-02-19", "2021-03-19")]
    held = pd.DataFrame([*calls, {"right": "", "quantity": 300}])
    orders = letfarb.signal(_simulated(7), strategy="legs", params={"legs": legs, "exit_days": 40}, positions=held)
    assert orders["orders"]["quantity"].tolist() == [1, -100]
