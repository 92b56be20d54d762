import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import ChainFeed, InputError, OptionBroker
from letfarb.strategies import SmileArbitrage
from tests.helpers import SMALL, chain, play

VARIANTS = [
    {},
    {"preset": "paper"},
    {"preset": "tradable", "bias_days": 4, "lag": 1},
    {"scaling": "heston", "var_order": "aic"},
]


def run(market, **settings):
    return letfarb.backtest(market, **SMALL | settings)


def options(result):
    return result.fills.query("right != ''")


@pytest.fixture(scope="module")
def usual(market):
    return run(market)


def test_the_papers_worked_example_comes_to_2_962_a_share():
    long, short = ("2024-09-20", 40, "C"), ("2024-09-20", 85, "C")
    table = chain(
        (0, 66.96, {long: (27.375,) * 2, short: (2.74,) * 2}), (1, 68.3, {long: (28.45,) * 2, short: (0.32,) * 2})
    )

    def portfolio(s, sign):
        s.combo({s.c(*long): sign, s.c(*short): -sign, s.data: -39.8 * sign})

    result = letfarb.report(play(table, {0: lambda s: portfolio(s, 1), 1: lambda s: portfolio(s, -1)}))
    assert (result.periods, round(result.pnl / 100, 3)) == (1, 2.962)


def test_each_day_it_trades_the_widest_gaps_hedged_and_unwinds_the_next(usual):
    signals, opened = usual.signals, options(usual).query("reason == 'open'")
    gap = signals["forecast_iv"] - signals["iv"]
    for side in (1, -1):
        best = signals.loc[(side * gap)[side * gap > 0].groupby(signals["date"]).idxmax()]
        traded = opened[opened["quantity"] == side]
        assert (
            traded[["date", "strike", "right"]].to_numpy().tolist()
            == best[["date", "strike", "right"]].to_numpy().tolist()
        )
    assert usual.periods == 70 - 30
    assert usual.trades["closed"].tolist() == usual.daily["date"][1:].tolist()
    assert (usual.daily["dollar_delta"].abs() <= 0.5 * signals["spot"].max()).all()
    assert (usual.fills["quantity"] % 1 == 0).all()


def test_defaults_cross_the_spread_and_pay_commission(usual, market):
    fills = options(usual).merge(
        market.astype({"symbol": str, "right": str}), on=["date", "symbol", "expiry", "strike", "right"]
    )
    assert fills["price"].tolist() == pytest.approx(np.where(fills["quantity"] > 0, fills["ask"], fills["bid"]))
    assert (fills["fees"] == 0.65).all()


@pytest.mark.parametrize("settings", VARIANTS)
@pytest.mark.slow
def test_changing_data_after_a_day_changes_nothing_up_to_it(market, settings):
    day, changed = pd.Timestamp("2021-03-15"), market.copy()
    later = changed["date"] > day
    changed.loc[later, ["bid", "ask"]] *= np.random.default_rng(0).uniform(0.8, 1.2, (later.sum(), 1))
    changed.loc[later, "spot"] += 5
    changed.loc[later & (changed["right"] == "C"), ["bid", "ask"]] += 5  # or the run would stop at the spot's offset
    changed = changed[~later | (changed["strike"] % 4 != 0)]
    first, second = run(market, **settings), run(changed, **settings)
    for name in ("signals", "fills", "daily"):
        a, b = (getattr(result, name).query("date <= '2021-03-15'") for result in (first, second))
        assert len(a) > 5
        pd.testing.assert_frame_equal(a, b, check_exact=True)
    assert first.pnl != second.pnl


@pytest.mark.parametrize("settings", VARIANTS)
@pytest.mark.slow
def test_starting_later_gives_the_same_forecasts(market, settings):
    whole = run(market, **settings).signals.query("date >= '2021-04-01'").reset_index(drop=True)
    pd.testing.assert_frame_equal(run(market, start="2021-04-01", **settings).signals, whole, check_exact=True)
    pd.testing.assert_frame_equal(
        run(market.query("date > '2021-01-20'"), start="2021-04-01", **settings).signals, whole, check_exact=True
    )


def test_wired_by_hand_it_gives_the_same_result(market, usual):
    cerebro = bt.Cerebro(runonce=False)
    cerebro.broker = OptionBroker()
    for symbol in ("SIMULATED2X", "SIMULATED"):
        cerebro.adddata(ChainFeed(market, symbol=symbol))
    cerebro.addstrategy(SmileArbitrage, base="SIMULATED", letf="SIMULATED2X", **SMALL)
    assert letfarb.report(cerebro.run()).pnl == usual.pnl
    assert cerebro.broker.getvalue() == pytest.approx(100_000 + usual.pnl)


def test_a_lag_enters_the_same_legs_a_day_later(market):
    now, late = (
        options(run(market, clean=False, lag=lag, max_moneyness=1.1)).query("reason == 'open'") for lag in (0, 1)
    )
    next_day = dict(zip(now["date"].unique(), now["date"].unique()[1:], strict=False))
    expected = now.assign(date=now["date"].map(next_day)).dropna(subset="date")
    columns = ["date", "expiry", "strike", "right", "quantity"]
    assert late[columns].to_numpy().tolist() == expected[columns].to_numpy().tolist()


def test_sides_rights_and_best(market):
    opened = options(run(market, sides="short", rights="puts", best=3, contracts=2)).query("reason == 'open'")
    assert (set(opened["right"]), set(opened["quantity"]), opened.groupby("date").size().max()) == ({"P"}, {-2}, 3)


def test_sizing_by_vega_and_by_equity(market):
    vega = run(market, sides="long", vega=500, margin=False).daily["vega"]
    assert vega[vega > 0].between(460, 500).all()
    result = run(market, sides="long", equity_share=0.5)
    first = options(result).iloc[0]
    assert first["quantity"] == 50_000 // (100 * result.signals["spot"][0])


def test_keeping_a_leg_saves_its_costs_and_nothing_else(market):
    free = {"fill": 0, "commission": 0, "hedge": "fractional"}
    kept, reopened = run(market, keep=True, **free), run(market, **free)
    assert kept.daily["equity"].tolist() == pytest.approx(reopened.daily["equity"].tolist())
    assert len(options(kept)) < len(options(reopened))


def test_a_leg_is_held_until_its_gap_closes_or_its_days_run_out(market):
    result, ages = run(market, hold=4, sides="long"), set()
    days, gaps = (result.daily["date"].tolist(), result.signals.set_index(["date", "expiry", "strike", "right"])["gap"])
    for _, (opening, closing) in (
        options(result).groupby("trip")[["date", "expiry", "strike", "right"]].apply(lambda t: t.to_numpy()).items()
    ):
        *before, last = (
            gaps.get((day, *opening[1:]), 1) for day in days[days.index(opening[0]) + 1 : days.index(closing[0]) + 1]
        )
        assert all(gap > 0 for gap in before)
        assert last <= 0 or len(before) == 3 or closing[0] == days[-1]
        ages.add(len(before) + 1)
    assert max(ages) == 4 > min(ages)
    assert (result.daily["dollar_delta"].abs() <= 0.5 * result.signals["spot"].max()).all()


def test_the_touch_and_the_hurdle_keep_out_trades_that_cannot_pay(market):
    def picks(**settings):
        return run(market, half_spread=0.4, **settings).signals.query("side != 0")

    plain, touch, hurdle = picks(), picks(compare="touch"), picks(hurdle=1)
    assert len(plain) > len(touch) > len(hurdle) > 0
    terms = (
        touch["spot"],
        touch["strike"],
        (touch["expiry"] - touch["date"]).dt.days / 365,
        0,
        0,
        touch["right"] == "C",
    )
    assert (touch["side"] * (letfarb.models.black_scholes(touch["forecast_iv"], *terms) - touch["mark"]) > 0.4).all()


def test_a_lasting_gap_is_subtracted(market):
    dear = market.assign(iv=0.5 + 0.05 * (market["symbol"] == "SIMULATED2X") - 0.25 * (market["symbol"] == "SIMULATED"))
    settings = {"iv": "vendor", "clean": False, "start": "2021-03-15"}
    assert run(dear, **settings).signals["gap"].to_numpy() == pytest.approx(-0.05)
    assert run(dear, bias_days=5, **settings).signals["gap"].to_numpy() == pytest.approx(0, abs=1e-9)


def test_an_unquoted_leg_keeps_its_hedge_and_closes_at_its_next_quote(market, usual):
    leg, days = options(usual).iloc[0], usual.daily["date"]
    gone = (market["date"] == days[1]) & (market["strike"] == leg["strike"]) & (market["symbol"] == "SIMULATED2X")
    result = run(market[~gone])
    assert result.trades["closed"][0] == days[2]
    assert result.daily["marked_by_model"].sum() == 1
    assert abs(result.daily["dollar_delta"][1]) < 120
    assert any("marked by model" in note for note in result.caveats)


def test_a_day_that_cannot_be_forecast_is_skipped_and_counted(market):
    missing = (market["date"] == "2021-03-15") & (market["symbol"] == "SIMULATED")
    summary = run(market[~missing]).summary
    assert (summary["skipped_days"], summary["skipped"][0]["date"], summary["periods"]) == (1, "2021-03-15", 39)


def test_an_inverse_fund_and_closing_prices_only():
    table = letfarb.simulate(days=45, leverage=-3)
    result = run(table.assign(price=(table["bid"] + table["ask"]) / 2).drop(columns=["bid", "ask"]), half_spread=0)
    assert result.periods == 15
    assert result.signals["gap"].abs().median() < 0.03
    assert "Filled at mid; this data has no bid or ask" in " ".join(result.caveats)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 100}, "share 70 usable days, fewer than the window of 100"),
        ({"window": 70}, "No day is left to trade on"),
        ({"window": 4}, "too short for 2 factors"),
        ({"windw": 5}, "Did you mean 'window'"),
        ({"scaling": "hestn"}, "'average', 'heston' or 'heston-mc'"),
        ({"base": "SPY", "letf": "SIMULATED2X"}, "No options on 'SPY'"),
        ({"maturity": 0.02, "min_maturity": 0.5}, "No day could be forecast: the target expiry"),
        ({"min_moneyness": 4, "max_moneyness": 5}, "No day could be forecast: SIMULATED has too few"),
    ],
)
def test_bad_settings_name_cause_and_remedy(market, settings, message):
    with pytest.raises(InputError, match=message):
        run(market, **settings)


def test_an_unknown_fund_needs_its_leverage(market, usual):
    renamed = market.assign(symbol=market["symbol"].cat.rename_categories(["AAA", "BBB"]))
    with pytest.raises(InputError, match="--leverage"):
        run(renamed, base="AAA", letf="BBB")
    assert run(renamed, base="AAA", letf="BBB", leverage=2).pnl == usual.pnl


def test_a_forecast_far_from_todays_surface_is_not_traded(market, monkeypatch):
    wild = iter([0, 0.3, 0, 0, 0])
    monkeypatch.setattr("letfarb.strategies.arbitrage.models.var_forecast", lambda z, _: z[-1] + next(wild))
    result = run(market, end="2021-02-23")
    ((skipped, reason),) = (skip.values() for skip in result.summary["skipped"])
    assert (skipped, "far from today's surface" in reason) == ("2021-02-17", True)
    assert options(result).query("reason == 'open' and date == '2021-02-17'").empty


def test_a_window_across_a_change_of_leverage_is_scaled_to_todays():
    """TSLL went from 1.5 to 2 times on 2024-04-02."""
    table = letfarb.simulate(days=34)
    shift = pd.Timestamp("2024-04-02") - table["date"].unique()[28]
    table = table.assign(date=table["date"] + shift, expiry=table["expiry"] + shift)
    table = table.assign(symbol=table["symbol"].cat.rename_categories(["TSLA", "TSLL"]))
    result = run(table, clean=False)
    assert result.signals["gap"].abs().max() < 0.03
    assert "TSLL's leverage changes from 1.5 to 2 on 2024-04-02." in result.caveats
