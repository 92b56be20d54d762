"""One trade owns all that is in it, and the recipes do what their names say."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import InputError, report
from letfarb.strategies import EquitySizer, VegaSizer
from letfarb.strategies.recipes import RECIPES
from tests.helpers import DAYS, actions, chain, events_of, hold, play, priced_days

FRIDAYS = [DAYS[4], DAYS[9], DAYS[14], "2024-04-05"]
MONTHS = ["2024-04-19", "2024-05-17"]
FALLING = priced_days([100 - n for n in range(15)], expiries=FRIDAYS)
FLAT = priced_days([100] * 3, expiries=MONTHS)


def run(table, name, settings=None, **params):
    return letfarb.backtest(table, strategy=name, params=params, commission=0, **settings or {})


def cash_of(fills):
    return -(fills["quantity"] * fills["price"] * fills["multiplier"]).sum()


@pytest.mark.parametrize(
    ("name", "params", "legs"),
    [
        ("short-put", {}, "-1 04-19 96 P"),
        ("covered-call", {}, "-1 04-19 105 C, +100"),
        ("wheel", {}, "-1 04-19 96 P"),
        ("vertical", {"width": 5}, "-1 04-19 96 P, +1 04-19 91 P"),
        ("vertical", {"width": 5, "right": "C", "side": 1}, "+1 04-19 105 C, -1 04-19 110 C"),
        ("straddle", {}, "-1 04-19 100 C, -1 04-19 100 P"),
        ("straddle", {"side": 1}, "+1 04-19 100 C, +1 04-19 100 P"),
        ("strangle", {}, "-1 04-19 92 P, -1 04-19 110 C"),
        ("iron-condor", {"width": 5}, "-1 04-19 92 P, -1 04-19 110 C, +1 04-19 87 P, +1 04-19 115 C"),
        ("calendar", {}, "-1 04-19 100 C, +1 05-17 100 C"),
    ],
)
def test_a_recipe_opens_the_legs_that_its_name_promises(name, params, legs):
    """At 25% and 46 days, Black and Scholes put deltas of 0.3 at 95.8 and 105.2, and of 0.16 at 91.9 and 109.7."""
    fills = run(FLAT, name, **params).fills.itertuples()
    named = [f"{f.quantity:+g}" + (f" {f.expiry:%m-%d} {f.strike:g} {f.right}" if f.right else "") for f in fills]
    assert ", ".join(named) == legs


def test_a_covered_call_without_cash_for_its_shares_sells_no_call():
    result = run(FLAT, "covered-call", {"cash": 3000})
    assert (len(result.fills), result.summary["rejected_orders"]) == (0, 3)


def test_each_covered_call_holds_its_weeks_loss_on_the_shares():
    result = run(FALLING, "covered-call", {"share_commission": 0.01}, days=7)
    weeks = result.trades.dropna(subset="closed")
    assert (weeks["pnl"] - weeks["premium"]).tolist() == pytest.approx([-401, -500, -500])
    assert (result.summary["win_rate"], result.summary["fees"]) == (0, 1)


def test_so_does_one_that_is_written_with_plain_orders():
    def step(s):
        if not s.contracts:
            s.combo({s.data: 100 - s.position.size, s.data.select("C", days=(1, 9), delta=0.3): -1})

    weeks = report(play(FALLING, dict.fromkeys(range(15), step))).trades.dropna(subset="closed")
    assert (weeks["pnl"] - weeks["premium"]).tolist() == pytest.approx([-500, -500])


def test_a_covered_call_holds_its_dividend():
    result = run(
        priced_days([100] * 6, expiries=FRIDAYS), "covered-call", {"actions": actions((2, "dividend", 0.5))}, days=7
    )
    assert result.trades["pnl"][0] == pytest.approx(result.trades["premium"][0] + 50)


def test_the_wheels_put_holds_the_loss_that_its_assignment_leaves():
    result = run(FALLING, "wheel", {"early_assignment": False}, days=7)
    put, call = result.trades.iloc[0], result.trades.iloc[1]
    assert put["pnl"] == pytest.approx(put["premium"] + 100 * (96 - result.fills["strike"][0]))
    assert (call["opened"], call["pnl"]) == (put["closed"], pytest.approx(call["premium"] - 500))


def test_a_covered_call_follows_a_split():
    before = priced_days([100] * 10, expiries=FRIDAYS)
    halved = before.assign(**{name: before[name] / 2 for name in ("spot", "strike", "bid", "ask")})
    table = before.where(before["date"] < DAYS[2], halved)
    result = run(table, "covered-call", {"actions": actions((2, "split", 2))}, days=7)
    assert sorted(result.positions.set_index("date").loc[DAYS[7], "quantity"]) == [-2, 200]


@pytest.mark.parametrize("how", ["spreads", "combos", "overlapping"])
def test_each_hedged_straddle_owns_its_hedge(how):
    spots = [100, 103, 101, 105, 99, 96, 100, 102]
    table, held = priced_days(spots), {}
    spans = [(0, 5), (2, 7)] if how == "overlapping" else [(0, 3), (3, 7)]
    deltas = [{}, {}]

    def step(s):
        day = len(s) - 1
        for n, (first, last) in enumerate(spans):
            if day == last:
                s.combo(dict.fromkeys(held.pop(n), 1)) if how == "combos" else s.spreads[0].close()
                held.pop(n, None)
            if day == first:
                held[n] = [s.data.select(right, strike=100 + n) for right in "CP"]
                (s.combo if how == "combos" else s.open_spread)(dict.fromkeys(held[n], -1))
        for n, legs in held.items():
            deltas[n][day] = 100 * sum(leg.delta for leg in legs)
        s.hedge(whole=False)

    result = report(play(table, dict.fromkeys(range(8), step)))
    options = [cash_of(result.fills.query(f"strike == {100 + n}")) for n in range(2)]
    hedges = [sum(shares * (spots[day + 1] - spots[day]) for day, shares in own.items()) for own in deltas]
    assert result.trades["pnl"].tolist() == pytest.approx(np.add(options, hedges))
    assert result.trades["max_gain"].isna().all()


def test_a_hedge_left_by_an_expiry_passes_to_the_next_straddle():
    def step(s):
        if not s.contracts:
            s.combo({s.data.select(right, days=(1, 9)): -1 for right in "CP"})
        s.hedge(delta=20)

    trades = report(play(FALLING, dict.fromkeys(range(15), step), early_assignment=False)).trades
    assert trades["closed"].tolist()[:2] == trades["opened"].tolist()[1:] == list(pd.to_datetime([DAYS[5], DAYS[10]]))


def test_a_roll_that_has_nowhere_to_go_ends_the_trade_and_says_so():
    def legs(s):
        return {s.data.select("P", days=20): -1}

    table = priced_days([100] * 12, expiries=["2024-03-22", "2024-05-17"])
    result = report(play(table, {0: lambda s: s.open_spread(legs(s), exit_days=14, roll=lambda: legs(s))}))
    assert result.trades[["exit_reason", "rolls"]].to_numpy().tolist() == [["not rolled", 0]]
    assert any("roll had nowhere to go" in note for note in result.caveats)


def test_expiries_within_the_exit_days_are_not_opened():
    table = priced_days([100] * 10, expiries=["2024-04-12", "2024-04-26"])
    assert run(table, "short-put", days=(20, 60), exit_days=45).trades["legs"].str[8:18].tolist() == ["2024-04-26"]
    s = play(table, {0: lambda s: s.open_spread({s.data.select("P", days=40): -1}, exit_days=45)})
    assert (s.fills, len(events_of(s, "not opened"))) == ([], 1)


@pytest.mark.parametrize(
    ("name", "params"),
    [("short-put", {"target": 50}), ("strangle", {"target": 1.5}), ("vertical", {"target": 50, "side": 1})],
)
def test_a_target_in_percent_is_an_error(name, params):
    with pytest.raises(InputError, match=r"give 0\.5"):
        run(FLAT, name, **params)


def test_a_stop_beyond_the_maximum_loss_is_named():
    assert any("cannot reach" in note for note in run(FLAT, "vertical", stop=200).caveats)
    assert not any("cannot reach" in note for note in run(FLAT, "straddle", side=1, target=3, stop=0.5).caveats)


def test_spreads_can_be_closed_in_a_loop():
    script = {
        0: lambda s: [s.open_spread({s.data.select("P", strike=strike): -1}) for strike in range(95, 99)],
        1: lambda s: [spread.close() for spread in s.spreads],
    }
    assert report(play(FLAT, script)).periods == 4


def test_a_calendars_far_leg_is_sold_and_its_cost_counted():
    result = run(FALLING, "calendar", days=5, gap=7, exit_days=None)
    sale = result.fills.query("trip == 1").iloc[-1]
    assert (sale["reason"], sale["date"], result.trades["exit_reason"][0]) == ("close", pd.Timestamp(DAYS[4]), "expiry")
    assert sale["spread_cost"] == pytest.approx(100 * sale["quoted_half_spread"]) != 0


@pytest.mark.parametrize("missing", [[], [DAYS[4]]])
def test_shares_that_an_expiry_delivers_are_sold_at_its_close(missing):
    given = {"prices": pd.DataFrame({"date": [DAYS[4]], "close": [97]})}
    table = priced_days([100, 100, 100, 97, 97, 80], expiries=FRIDAYS).query("date not in @missing")
    script = {0: lambda s: s.open_spread({s.c(DAYS[4], 100, "P"): -1, s.c(DAYS[4], 95, "P"): 1})}
    trade = report(play(table, script, feed=given, early_assignment=False)).trades.iloc[0]
    assert trade["pnl"] == pytest.approx(trade["premium"] - 300)


@pytest.mark.parametrize(
    ("sizer", "params", "size"),
    [
        (bt.sizers.FixedSize, {"stake": 7}, 7),
        (VegaSizer, {"vega": 100}, 3),  # each leg has a vega of 100 × 0.399 × √(46 / 365) = $14.1
        (EquitySizer, {"share": 0.5}, 5),
        (bt.sizers.PercentSizer, {"percents": 3}, 4),  # the straddle is worth 0.8 × 25% × √(46 / 365) × $10,000
    ],
)
@pytest.mark.parametrize("recipe", [True, False])
def test_a_sizer_sizes_a_spread(sizer, params, size, recipe):
    cerebro = bt.Cerebro()
    cerebro.addsizer(sizer, **params)
    if recipe:
        cerebro.addstrategy(RECIPES["straddle"])
    script = {} if recipe else {0: lambda s: s.open_spread({s.data.select(right): -1 for right in "CP"})}
    assert report(play(FLAT, script, cerebro=cerebro)).fills["quantity"].tolist() == [-size] * 2


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_reopens_on_the_day_of_an_expiry(name):
    params = {"gap": 7, "exit_days": None} if name in ("calendar", "diagonal") else {}
    params |= {"legs": [{"quantity": -1, "right": "P"}]} if name == "legs" else {}
    trades = run(priced_days([100.3] * 7, expiries=FRIDAYS), name, days=5, **params).trades
    assert trades["closed"][0] == trades["opened"][1] == pd.Timestamp(DAYS[4])


def test_a_recipe_is_not_unwound_at_its_end_as_the_help_says(cli, capsys):
    assert run(FLAT, "short-put", {"end": DAYS[1]}).summary["open_at_end"] == 1
    with pytest.raises(SystemExit):
        cli("backtest", "--help")
    assert "other strategies stay open" in " ".join(capsys.readouterr().out.split())


def test_an_expiry_whose_strikes_stop_short_of_the_delta_is_passed_over():
    table = FLAT.query("expiry > '2024-05' or strike <= 103")
    assert run(table, "strangle").trades["legs"][0].count("2024-05-17") == 2
    assert any("where 0.16 was asked" in note for note in run(table.query("expiry < '2024-05'"), "strangle").caveats)


def test_a_short_vix_option_takes_a_fifth_of_the_index():
    """Cboe's specification of VIX options: the proceeds, and 20% of the index less the amount out of the money."""
    terms = (DAYS[7], 21, "C")
    s = play(chain((0, 20, {terms: (2, 2)}), symbol="VIX"), {0: hold(terms, -1)})
    assert s.broker.get_margin() == pytest.approx(400 - 100)


def test_an_index_has_no_shares():
    index = FLAT.assign(symbol="SPX")
    assert run(index, "covered-call").fills.empty
    s = play(index, {0: lambda s: (s.buy(), s.buy(exectype=bt.Order.Stop, price=99))})
    assert [why for *_, why in s.orders] == ["SPX is an index, which has no shares"] * 2


def test_a_roll_that_its_expiry_overtakes_goes_on_in_its_trade():
    def legs(s):
        return {s.data.select("P", days=(3, 12), strike=95): -1}

    table = priced_days([100] * 7, expiries=FRIDAYS).query("not (date == expiry and strike == 95)")
    s = play(table, {0: lambda s: s.open_spread(legs(s), roll=lambda: legs(s))})
    assert (report(s).trades["rolls"].tolist(), s.spreads[0].legs) == ([1], s.contracts)


def test_a_spread_on_kept_shares_does_not_inherit_their_loss():
    def sell(right, **more):
        return lambda s: s.open_spread({s.data.select(right, days=(1, 9)): -1}, keep_shares=True, **more)

    s = play(priced_days([100] * 4 + [99, 90, 90, 90], expiries=FRIDAYS), {0: sell("P"), 6: sell("C", stop=2)})
    trades = report(s).trades
    assert (trades["pnl"][1], trades["exit_reason"][2], s.spreads[0].legs[s.data]) == (pytest.approx(-900), "", 100)


def test_a_hedge_that_is_refused_moves_no_shares():
    def step(s):
        for strike in (100, 101):
            s.open_spread({s.data.select("C", strike=strike): 3})
        s.hedge()

    result = report(play(FLAT, {0: step}, cash=3000))
    assert (result.summary["rejected_orders"], set(result.fills["right"])) == (1, {"C"})


def test_a_spread_that_is_legged_out_of_has_no_maximum_loss():
    script = {
        0: lambda s: s.open_spread({s.c(MONTHS[0], 100, "P"): -1, s.c(MONTHS[0], 95, "P"): 1}),
        1: lambda s: s.close(s.c(MONTHS[0], 95, "P")),
    }
    assert report(play(FLAT, script)).trades["max_loss"].isna().all()


def test_a_recipe_leaves_another_strategy_its_turn_on_the_day_of_expiry():
    cerebro, put = bt.Cerebro(), (DAYS[4], 99, "P")
    cerebro.addstrategy(RECIPES["short-put"], days=5)
    table = priced_days([100, 100, 100, 100, 97], expiries=FRIDAYS)
    fills = report(play(table, {0: hold(put, -1), 4: hold(put, 1)}, cerebro=cerebro)).fills
    assert fills.query("strike == 99")["reason"].tolist() == ["open", "open", "assignment", "close"]


def test_shares_that_change_trade_cost_nothing_a_day_late_either():
    table, settings = priced_days([100] * 15, expiries=FRIDAYS), {"strategy": "covered-call", "params": {"days": 7}}
    free, dear = (letfarb.audit(table, slippage=slippage, **settings).summary for slippage in (0, 0.002))
    assert [free[gain] - dear[gain] for gain in ("pnl", "pnl_one_day_late")] == pytest.approx([20, 20])
