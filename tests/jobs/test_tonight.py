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
    waits = result._ledger.events.query("kind == 'held back'")["date"]
    for day in result.daily["date"]:
        if typed and (day - waits).dt.days.between(1, 4).any():  # holdings do not show how long an exit has waited
            continue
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


def test_an_opening_price_for_a_whole_contract_is_pointed_out():
    found = letfarb.signal(FALLEN, positions=pd.DataFrame(PUT | {"open_price": 180}), strategy="short-put")
    assert "looks like the price of a contract" in " ".join(found["caveats"])


def test_a_trade_that_ends_sells_only_its_own_shares():
    legs = [{"quantity": -1, "right": "C", "delta": 0.3}, {"shares": 100}]
    calls = [{"expiry": expiry, "strike": 410, "right": "C", "quantity": -1} for expiry in ("2021-02-19", "2021-03-19")]
    held = pd.DataFrame([*calls, {"right": "", "quantity": 300}])
    orders = letfarb.signal(_simulated(7), strategy="legs", params={"legs": legs, "exit_days": 40}, positions=held)
    assert orders["orders"]["quantity"].tolist() == [1, -100]
