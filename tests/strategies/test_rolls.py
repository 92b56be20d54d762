"""A roll trades only the difference, and the caps of an opening bind rolls and adjustments too."""

import pandas as pd
import pytest

import letfarb
from letfarb import report
from tests.helpers import DAYS, events_of, play, priced_days

FRIDAYS = [DAYS[4], DAYS[9], DAYS[14], "2024-04-05"]
FLAT = priced_days([100] * 12, expiries=[*FRIDAYS, "2024-06-21"])
STORM = priced_days([100] * 6, expiries=FRIDAYS, vols=[0.2] * 3 + [0.6] * 3)


def rolled(legs, table=FLAT, **keywords):
    return play(table, {0: lambda s: s.open_spread(legs(s), roll=lambda: legs(s), exit_days=1, **keywords)})


def call(s):
    return s.data.select("C", days=(2, 9), strike=103)


@pytest.mark.parametrize("keep_shares", [True, False])
def test_shares_that_a_roll_gives_again_are_neither_added_nor_sold(keep_shares):
    s = rolled(lambda s: {s.data: 100, call(s): -1}, keep_shares=keep_shares)
    assert (report(s).trades["rolls"].tolist(), s.position.size) == ([2], 100)
    assert [(day, quantity) for day, right, quantity, *_ in s.fills if not right] == [(0, 100)]


def test_a_rolled_hedge_trades_only_the_change_in_delta():
    s = rolled(lambda s: {s.data.select("P", days=(2, 9), strike=100): -1}, hedge=True)
    on_the_roll = [quantity for day, right, quantity, *_ in s.fills if day == 3 and not right]
    assert sum(map(abs, on_the_roll)) <= 2  # both puts are at the money, with deltas of 0.49 to 0.50
    assert abs(s.spreads[0].greeks.delta) <= 0.5


def test_a_leg_that_the_roll_picks_again_is_not_traded():
    s = rolled(lambda s: {call(s): -1, s.c("2024-06-21", 100, "C"): 1})
    assert report(s).fills.query("strike == 100")["quantity"].tolist() == [1]
    assert report(s).trades["rolls"].tolist() == [2]


def test_nor_does_the_diagonal_recipe_trade_the_long_leg_that_it_holds():
    params = {"days": 5, "gap": 100, "roll": True}
    fills = letfarb.backtest(FLAT, strategy="diagonal", params=params).fills
    assert fills.query("expiry > '2024-06-01'")["quantity"].tolist() == [1]


def test_a_roll_that_cannot_open_closes_what_it_carried_over():
    table = FLAT.query("not (expiry == @FRIDAYS[1] and strike == 103 and right == 'C' and date == @DAYS[3])")

    def legs(s):
        return {s.c(FRIDAYS[len(s) > 1], 103, "C"): -1, s.c("2024-06-21", 100, "C"): 1}

    script = {0: lambda s: (s.c(FRIDAYS[1], 103, "C"), s.open_spread(legs(s), roll=lambda: legs(s), exit_days=1))}
    s = play(table, script)
    assert (report(s).trades["exit_reason"].tolist(), s.contracts) == (["not rolled"], {})


@pytest.mark.parametrize("cap", [{"risk_share": 0.05}, {"margin_share": 0.05}, {"max_margin": 0.05, "contracts": 99}])
def test_a_roll_into_wider_wings_stays_within_its_cap(cap):
    result = letfarb.backtest(STORM, strategy="vertical", params={"days": 4, "roll": True} | cap)
    short, wing = result.fills.query("reason == 'open' and date > '2024-03-04'").itertuples()
    at_risk = 100 * wing.quantity * (short.strike - wing.strike - (short.price - wing.price))
    equity = result.daily["equity"][3:5].max()
    assert 0.04 * equity < at_risk <= 0.05 * equity
    assert any("fewer contracts" in note for note in result.caveats)


def test_a_covered_call_that_rolls_into_fewer_calls_leaves_the_other_shares_idle():
    """Nine lots of $10,000 fit in 95% of the account. The calls give up the rise, so only eight of $12,000 do."""
    rising = priced_days([100, 100, 100, 120], expiries=FRIDAYS)
    params = {"days": 5, "exit_days": 1, "roll": True, "risk_share": 0.95}
    result = letfarb.backtest(rising, strategy="covered-call", params=params, early_assignment=False)
    assert result.fills.query("reason == 'open'")["quantity"].tolist() == [-9, 900, -8]
    assert result.fills.query("reason == 'transfer'")["quantity"].tolist() == [-100, 100]


@pytest.mark.parametrize("cap", [{"risk_share": 0.01}, {"margin_share": 0.01}, {"max_margin": 0.01, "size": 2}])
def test_an_adjustment_may_not_pass_a_cap_but_may_lower_the_risk(cap):
    def put(s, strike):
        return s.c("2024-06-21", strike, "P")

    def adjust(s):
        (spread,) = s.spreads
        size = spread.legs[put(s, 95)]
        s.done = [spread.adjust({put(s, 95): -size, put(s, wing): size}) for wing in (80, 97)]

    s = play(FLAT, {0: lambda s: s.open_spread({put(s, 100): -1, put(s, 95): 1}, **cap), 1: adjust})
    assert s.done == [False, True]
    assert next(iter(cap)) in events_of(s, "not adjusted")[0]


def test_a_capped_wheel_rolls_the_calls_on_all_its_shares_in_a_backtest_and_tonight():
    table = priced_days([100, 99, 97, 95, 93, 93, 94, 96, 99, 103], expiries=[*FRIDAYS, DAYS[18]])
    asked = {"strategy": "wheel", "params": {"roll": True, "days": 7, "margin_share": 0.2}}
    fills = letfarb.backtest(table, **asked).fills
    old, new = fills[(fills["date"] == DAYS[9]) & (fills["right"] == "C")].itertuples()
    held = pd.DataFrame({"symbol": ["XYZ", f"XYZ240315C{old.strike * 1000:08.0f}"], "quantity": [1000, -10]})
    orders = letfarb.signal(table, positions=held, **asked)["orders"]
    assert orders["quantity"].tolist() == [old.quantity, new.quantity] == [10, -10]


def test_a_cap_that_a_subclass_gives_binds_its_rolls_as_a_parameter_does():
    class Capped(letfarb.strategies.Vertical):
        def size_keywords(self):
            return {"risk_share": 0.05}

    params = {"days": 4, "roll": True}
    own = letfarb.backtest(STORM, strategy=Capped, params=params).fills
    given = letfarb.backtest(STORM, strategy="vertical", params=params | {"risk_share": 0.05}).fills
    assert own["quantity"].tolist() == given["quantity"].tolist()
