"""Cases in which a row of the results could not have happened, or did not say what had."""

import backtrader as bt
import pandas as pd
import pytest

import letfarb
from letfarb import DataWarning, InputError, report
from letfarb.strategies import SpreadStrategy, Wheel
from tests.helpers import DAYS, FAR, actions, chain, events_of, hold, play, priced_days
from tests.laws.checker import broken_laws

FRIDAYS = [DAYS[4], DAYS[9], DAYS[14], "2024-04-05"]
APRIL = "2024-04-19"
FLAT = priced_days([100] * 3)


def run(table, name, settings=None, **params):
    return letfarb.backtest(table, strategy=name, params=params, commission=0, **settings or {})


def reverse_split(table, day):
    """A 1-for-4 split. The old contracts keep their strikes and prices, under the root XYZ1."""
    before, after = table[table["date"] < DAYS[day]], table[table["date"] >= DAYS[day]]
    new = after.assign(root="XYZ", **{name: 4 * after[name] for name in ("spot", "strike", "bid", "ask")})
    old = after.assign(root="XYZ1", spot=4 * after["spot"])
    return pd.concat([before.assign(root="XYZ"), new, old]), {"actions": actions((day, "split", 0.25))}


def test_a_reverse_split_leaves_a_hedged_put_its_gain():
    table = priced_days([100, 100, 100, 97, 104, 95])
    split, settings = reverse_split(table, 2)
    params = {"hedge": True, "contracts": 20}
    result = run(split, "short-put", settings, **params)
    # The hedge is in whole shares, so each of three nights may be out by half a new share on moves of up to $36.
    assert result.pnl == pytest.approx(run(table, "short-put", **params).pnl, abs=0.5 * (12 + 28 + 36))
    assert broken_laws(result, "short-put", params) == {}


def test_a_doubtful_quote_does_not_move_a_contracts_delta():
    stale = FLAT.eval("strike == 96 and right == 'P' and date == @DAYS[1]")
    table = FLAT.assign(bid=FLAT["bid"] + 9 * stale, ask=FLAT["ask"] + 9 * stale)
    seen = []
    play(table, dict.fromkeys((0, 1), lambda s: seen.append(s.c(APRIL, 96, "P").delta)))
    assert seen[1] == pytest.approx(seen[0], abs=0.005)


def test_one_covered_call_through_a_reverse_split_says_that_it_has_grown():
    table, settings = reverse_split(priced_days([100] * 7, expiries=FRIDAYS), 2)
    assert any("4 times the money" in note for note in run(table, "covered-call", settings, days=5).caveats)
    assert not any("times the money" in n for n in run(table, "covered-call", settings, days=5, contracts=4).caveats)


TWO_ROOTS = pd.concat([FLAT.query("strike % 5 == 0").assign(root="SPX"), FLAT.assign(root="SPXW")]).assign(symbol="SPX")


@pytest.mark.parametrize("name", ["iron-condor", "vertical", "strangle", "iron-butterfly", "butterfly", "ratio"])
@pytest.mark.parametrize(("root", "traded"), [(None, "SPX"), ("spxw", "SPXW")])
def test_a_recipe_keeps_to_one_root_and_names_it(name, root, traded):
    result = run(TWO_ROOTS, name, root=root)
    assert set(result.fills["root"]) == {traded}
    assert result.trades["legs"][0].count(f" {traded} ") == len(result.fills)


def test_legs_of_two_roots_are_no_spread_and_no_adjustment():
    def step(s):
        assert s.open_spread({s.c(APRIL, 100, "P", "SPX"): -1, s.c(APRIL, 95, "P", "SPXW"): 1}) is None
        assert not s.open_spread({s.c(APRIL, 100, "P", "SPX"): -1}).adjust({s.c(APRIL, 95, "P", "SPXW"): 1})

    s = play(TWO_ROOTS, {0: step})
    assert "SPX and SPXW" in events_of(s, "not opened")[0]
    assert "SPX and SPXW" in events_of(s, "not adjusted")[0]


def test_a_root_that_the_data_lacks_is_an_error():
    with pytest.raises(InputError, match="listed under SPX and SPXW"):
        run(TWO_ROOTS, "short-put", root="SPXQ")


def test_a_wheels_shares_keep_the_price_at_which_they_were_assigned():
    cerebro = bt.Cerebro()
    cerebro.addstrategy(Wheel, days=5)
    wheel = play(priced_days([100 - n for n in range(12)], expiries=FRIDAYS), {}, cerebro=cerebro)
    fills = report(wheel).fills
    assert (fills["reason"] == "transfer").sum() >= 4
    assert (wheel.position.size, wheel.position.price) == (100, fills["strike"][0])


def test_shares_that_are_idle_between_two_trades_count_in_the_gain_only():
    table = priced_days([100] * 5 + [99] * 5 + [98], expiries=FRIDAYS)
    result = run(table, "covered-call", days=4, weekdays="mon")
    assert result.trades["idle"].tolist() == [False, True, False, True, False]
    assert result.trades.query("idle")["pnl"].tolist() == pytest.approx([-100, -100])
    assert (result.periods, result.summary["periods"], result.summary["win_rate"]) == (2, 2, 1)
    assert result.trades["pnl"].sum() == pytest.approx(result.pnl)


def test_a_condor_whose_shorts_cross_too_far_to_gain_is_not_opened():
    """The shorts are 12 apart, and must pay out that much at any price. The wide market gives less."""
    wide = priced_days([100], expiries=[DAYS[1]], halves=[0.1])
    legs = [(106, "P", -1), (94, "C", -1), (90, "P", 1), (110, "C", 1)]
    s = play(wide, {0: lambda s: s.open_spread({s.c(DAYS[1], strike, right): n for strike, right, n in legs})})
    assert (s.fills, len(events_of(s, "not opened") + events_of(s, "rejected"))) == ([], 1)


def test_no_such_condor_opens_on_gld(shared):
    quotes = letfarb.read_chain(shared / "chains" / "gld_2026.parquet")
    closes = quotes.groupby("date")["spot"].first().asfreq("B").interpolate()  # made up, for the missing days
    settings = {"prices": closes.reset_index(name="close")}
    result = run(quotes, "iron-condor", settings, delta=0.7, days=1)
    assert (result.trades["max_gain"] > 0).all()
    assert result.summary["not_opened"] > 0


@pytest.mark.parametrize(("call_bid", "reason"), [(2.1, ""), (2.15, ""), (3.1, "stop")])
def test_a_stop_on_no_premium_is_no_level(call_bid, reason):
    put, call = (FAR, 95, "P"), (FAR, 105, "C")
    later = {put: (0.9, 1.0), call: (5.0, 5.1)}
    table = chain((0, 100, {put: (2.0, 2.1), call: (call_bid, call_bid + 0.1)}), (1, 104, later))
    s = play(table, {0: lambda s: s.open_spread({s.c(*put): 1, s.c(*call): -1}, stop=2)}, feed={"clean": False})
    assert report(s).trades["exit_reason"].tolist() == [reason]
    assert any("no level" in note for note in report(s).caveats) == (not reason)


@pytest.mark.parametrize("right", "PC")
def test_a_european_diagonal_is_sized_by_what_it_can_lose(right):
    """Its long option is deeper in the money and expires later, so at no interest it loses only what it cost."""
    index = priced_days([100], expiries=[APRIL, "2024-05-17"]).assign(symbol="SPX", root="SPXW")
    trade = run(index, "diagonal", {"rates": 0}, days=45, right=right, risk_share=0.05).trades.iloc[0]
    assert 4500 < -trade["premium"] <= 5000


def test_short_puts_of_two_expiries_are_sized_by_their_strikes():
    table = priced_days([100], expiries=[APRIL, "2024-05-17"])
    legs = [{"quantity": -1, "right": "P", "strike": 90, "days": days} for days in (46, 74)]
    assert run(table, "legs", legs=legs, risk_share=0.6).fills["quantity"].tolist() == [-3, -3]  # 60,000 / 18,000


def test_a_delisting_after_the_end_of_the_run_is_not_booked():
    table, events = priced_days([100] * 12), actions((13, "delist", 60))
    early, whole = (run(table, "short-put", {"actions": events} | end) for end in ({"end": DAYS[4]}, {}))
    assert early.daily["pnl"].tolist() == whole.daily["pnl"].tolist()[:5]
    assert "delist" in set(whole.fills["reason"])


def test_a_holiday_among_the_weekdays_is_named():
    week = priced_days([100] * 19)
    table = pd.concat([week, week.query("date == @DAYS[18]").assign(date="2024-04-01")])
    assert any("holiday" in n and "2024-03-29" in n for n in run(table, "short-put", weekdays="fri").caveats)
    assert not any("holiday" in note for note in run(table, "short-put", weekdays="thu").caveats)


def test_legs_of_none_are_the_strategys_own_choice():
    class Shy(SpreadStrategy):
        def legs(self):
            return None

    notes = " ".join(run(FLAT, Shy).caveats)
    assert ("on 3, the strategy declined" in notes, "sound quote" in notes) == (True, False)


def test_looking_at_a_contract_changes_no_result():
    """The put has no quote on the last two days, so its mark rests on the last volatility that the data shows."""
    put, other = (FAR, 100, "P"), {("2024-12-20", 50, "C"): (50, 52)}
    table = chain((0, 100, {put: (5, 5.1)}), (1, 100, {put: (9, 9.1)}), (2, 100, other), (3, 100, other))
    seen = []

    def note(s):
        seen.append(s.put.mark)

    def keep(s):
        s.put = s.c(*put)

    for looks in ({}, {1: lambda s: s.put.iv}):
        play(table, {0: keep, 3: note} | looks)
    assert seen[0] == seen[1] == pytest.approx(9.05, abs=0.1)


@pytest.mark.parametrize(
    ("name", "params"),
    [("vertical", {"width": -10}), ("iron-condor", {"width": (-10, 5)}), ("vertical", {"side": 2}),
     ("straddle", {"side": -3}), ("butterfly", {"width": -5})],
)  # fmt: skip
def test_a_parameter_that_would_make_another_position_is_an_error(name, params):
    with pytest.raises(InputError, match=f"'{next(iter(params))}' cannot be"):
        run(FLAT, name, **params)


def test_trend_days_without_a_trend_is_named():
    with pytest.warns(DataWarning, match="'trend_days' has no effect"):
        run(FLAT, "short-put", trend_days=20)


def test_one_strategy_does_not_see_anothers_position():
    cerebro = bt.Cerebro()
    cerebro.addstrategy(letfarb.strategies.CoveredCall)
    put, seen = (APRIL, 95, "P"), []
    play(FLAT, {0: hold(put, -1), 1: lambda s: seen.extend([s.position.size, len(s.contracts)])}, cerebro=cerebro)
    assert seen == [0, 1]
