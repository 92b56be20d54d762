"""When a recipe opens, which legs, how many, and how they are managed."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import InputError
from letfarb.market.calendar import is_monthly
from letfarb.market.dates import to_day
from letfarb.readers.side_files.entries import read_entries
from tests.helpers import DAYS, FAR, events_of, play, priced_days
from tests.laws.checker import broken_laws

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
APRIL, WEEKLY = "2024-04-19", "2024-04-26"
FLAT = priced_days([100] * 12, expiries=(APRIL, WEEKLY, "2024-05-17"))


def run(name="short-put", chain=FLAT, settings=None, **params):
    return letfarb.backtest(chain, strategy=name, params=params, **{"commission": 0} | (settings or {}))


def opened(result):
    return [DAYS.index(f"{date:%F}") for date in result.trades["opened"]]


@pytest.mark.parametrize(
    ("params", "days"),
    [
        ({}, [0]),
        ({"every": 5}, [0, 5, 10]),
        ({"every": 1, "max_open": 3}, [0, 1, 2]),
        ({"max_open": 2, "exit_after": 6}, [0, 1, 6, 7]),
        ({"weekdays": "tue,Friday"}, [1, 4, 6, 9, 11]),
        ({"entries": ["2024-03-01", "2024-03-06", "2024-03-09"]}, [2, 5]),
        ({"entries": pd.Series([False, True, True], pd.to_datetime(DAYS[2:5])), "weekdays": ["thu"]}, [3]),
        ({"entries": pd.Series(pd.to_datetime(["2024-03-05 15:00", "2024-03-06 18:00"]))}, [1, 3]),
    ],
)
def test_when(params, days):
    assert opened(run(**params)) == days


def test_a_missing_day_does_not_shift_the_schedule():
    assert opened(run(chain=FLAT[~FLAT["date"].isin([DAYS[1], DAYS[4]])], every=4)) == [0, 5, 8]


def test_an_entries_file_is_found_from_its_settings_and_watched(tmp_path, cli):
    FLAT.to_csv(tmp_path / "chain.csv", index=False)
    (tmp_path / "days.csv").write_text("date,signal\n2024-03-05,1\n2024-03-06,0\n2024-03-07,TRUE\n")
    assert cli("backtest", "chain.csv", "--strategy=short-put", "--param=entries=days.csv", "--out=run")[0] == 0
    assert pd.read_csv("run/trades.csv")["opened"].tolist() == [DAYS[1], DAYS[3]]
    (tmp_path / "days.csv").write_text("date\n2024-03-08\n")
    again = letfarb.backtest(config="run/settings.toml")
    assert opened(again) == [4] and any("days.csv has changed" in note for note in again.caveats)


def test_filters_follow_volatility_and_price():
    vols, spots = [0.2, 0.3, 0.24, 0.27, 0.2, 0.29, 0.3], [100, 101, 102, 100, 99, 103, 102]
    chain = priced_days(spots, vols=vols)
    window = pd.Series(vols).rolling(3)
    ranks, above = (vols - window.min()) / (window.max() - window.min()), spots - pd.Series(spots).rolling(3).mean()
    result = run(chain=chain, every=1, min_iv_rank=0.45, iv_rank_days=3)
    assert opened(result) == np.flatnonzero(ranks >= 0.45).tolist() == [3, 5, 6]
    assert result.trades["entry_iv_rank"].tolist() == pytest.approx(ranks[[3, 5, 6]].tolist(), abs=0.02)
    assert result.trades["entry_iv"].tolist() == pytest.approx([0.27, 0.29, 0.3], abs=0.002)
    for trend, days in (("up", above > 0), ("down", above < 0)):
        assert opened(run(chain=chain, every=1, trend=trend, trend_days=3)) == np.flatnonzero(days).tolist()
    late = run(chain=chain, settings={"start": DAYS[3]}, every=1, min_iv_rank=0.45, iv_rank_days=3)
    assert opened(late) == [3, 5, 6]


@pytest.mark.parametrize(
    ("expiry", "monthly"),
    [("2024-04-19", True), ("2024-04-26", False), ("2025-04-17", True), ("2024-04-18", False), ("2014-06-21", True)],
    ids=["third Friday", "fourth", "before Good Friday", "a Thursday", "a Saturday"],
)
def test_monthly_expiries(expiry, monthly):
    assert is_monthly(to_day(expiry)) == monthly
    assert is_monthly(to_day("2024-04-17"), of_vix=True) and not is_monthly(to_day("2024-04-19"), of_vix=True)


@pytest.mark.parametrize(
    ("name", "params", "legs"),
    [
        ("short-put", {"days": 53}, "-1 04-26 96 P"),
        ("short-put", {"days": 53, "expiries": "monthly"}, "-1 04-19 96 P"),
        ("collar", {}, "-1 04-19 107 C, 1 04-19 95 P, 100"),
        ("protective-put", {"contracts": 2}, "2 04-19 95 P, 200"),
        ("butterfly", {"width": 5}, "-2 04-19 100 C, 1 04-19 95 C, 1 04-19 105 C"),
        ("iron-butterfly", {"width": 8}, "-1 04-19 100 C, -1 04-19 100 P, 1 04-19 92 P, 1 04-19 108 C"),
        ("ratio", {"width": 4, "ratio": 3}, "1 04-19 96 P, -3 04-19 92 P"),
        ("diagonal", {"days": 45}, "-1 04-19 105 C, 1 05-17 101 C"),
        (
            "legs",
            {
                "legs": [
                    {"quantity": -1, "right": "P", "moneyness": 0.97},
                    {"quantity": 2, "right": "P", "width": 5},
                    {"quantity": 1, "right": "C", "leg": 0, "days": 70},
                    {"quantity": -50, "right": "shares"},
                ]
            },
            "-1 04-19 97 P, 2 04-19 92 P, 1 05-17 97 C, -50",
        ),
    ],
)
def test_which_legs(name, params, legs):
    """At 25% and 46 days, Black and Scholes put a delta of 0.25 at 94.6 and 106.6, and of 0.3 at 95.8 and 105.2."""
    fills = run(name, **params).fills.itertuples()
    assert legs == ", ".join(
        f"{f.quantity:g}" + (f" {f.expiry:%m-%d} {f.strike:g} {f.right}" if f.right else "") for f in fills
    )


def test_a_protective_put_keeps_its_shares_from_one_trade_to_the_next():
    fills = run("protective-put", exit_after=3).fills.query("right == ''")
    assert fills.loc[fills["reason"] != "transfer", "quantity"].tolist() == [100]


def test_legs_come_from_flags_and_any_of_their_numbers_can_be_swept(cli, tmp_path):
    FLAT.to_csv(tmp_path / "chain.csv", index=False)
    legs = '--param=legs=[{quantity=-1,right="P",delta=0.16},{quantity=-1,right="C",delta=0.16}]'
    assert cli("sweep", "chain.csv", "--strategy=legs", legs, "--grid=legs.0.delta=0.16,0.4", "--out=s")[0] == 0
    same, other = pd.read_csv("s/results.csv")["pnl"]
    assert same == pytest.approx(letfarb.backtest(FLAT, strategy="strangle").pnl) != other
    assert letfarb.backtest(config="s/settings.toml").pnl == pytest.approx(same)


def test_several_symbols_share_an_account_and_each_trades_as_it_would_alone():
    other = priced_days([90, 91, 93, 90, 89, 92]).assign(symbol="ABC").query("date > @DAYS[1]")
    asked = {"every": 2, "exit_after": 2}
    both = run("wheel", pd.concat([FLAT, other]), symbols="XYZ,ABC", **asked)
    gains = both.trades.groupby("symbol")["pnl"].sum()
    assert gains.to_dict() == pytest.approx({"XYZ": run("wheel", **asked).pnl, "ABC": run("wheel", other, **asked).pnl})


def test_how_many():
    """Cboe's rule for a short put: 20% of the shares, less what it is out of the money, beside its premium."""
    assert run(margin_share=0.25).fills["quantity"][0] == -(25_000 // (2000 - 400))
    vertical = run("vertical", width=5, risk_share=0.03)
    count, trade = -vertical.fills["quantity"][0], vertical.trades.iloc[0]
    assert count == 3000 // (500 - trade["premium"] / count)
    capped = run(every=1, contracts=4, max_margin=0.15)
    assert capped.fills["quantity"].tolist() == [-4, -4, -1]
    assert capped.trades["entry_margin"].tolist() == pytest.approx([6400, 6400, 1600])


def test_a_hedge_is_the_trades_own_and_keeps_to_its_band():
    chain = priced_days([100, 99.5, 99, 96, 96.2, 101])
    always, banded = (run(chain=chain, contracts=2, hedge=True, hedge_band=band) for band in (None, 0.1))
    assert (always.daily["dollar_delta"].abs() <= 0.5 * 101).all() and len(always.trades) == 1
    hedges = banded.fills.query("reason == 'hedge'")
    assert [f"{date:%F}" for date in hedges["date"]] == [DAYS[0], DAYS[3], DAYS[5]]
    assert (banded.daily["dollar_delta"].abs() <= 20 * 101).all()


def test_an_exit_by_delta_ignores_one_bad_quote():
    chain = priced_days([100, 100, 97, 92, 92])
    chain.loc[(chain["date"] == DAYS[1]) & (chain["strike"] == 96) & (chain["right"] == "P"), ["bid", "ask"]] = 14, 15
    first = run(chain=chain, exit_delta=0.36).trades.iloc[0]
    assert (first["exit_reason"], f"{first['closed']:%F}") == ("exit_delta", DAYS[2])


def test_rolls_stay_in_one_trade_up_to_their_limit():
    chain = priced_days([100] * 14, expiries=("2024-03-08", "2024-03-13", "2024-03-18", "2024-03-25", "2024-04-01"))
    for roll, rolls in ((True, [3]), (1, [1, 1])):
        assert run(chain=chain, days=5, exit_days=1, roll=roll).trades["rolls"].tolist() == rolls


def test_an_adjusted_trade_is_still_one():
    def move(s):
        (spread,) = s.spreads
        assert spread.adjust({s.c(FAR, 90, "P"): 1, s.c(FAR, 95, "P"): -1})
        assert not spread.adjust({s.c(FAR, 95, "P"): 1, s.c(FAR, 60, "P"): -1})  # which has no bid
        assert spread.adjust({s.c(FAR, 120, "C"): 1})

    opening = lambda s: s.open_spread({s.c(FAR, 90, "P"): -1, s.c(FAR, 110, "C"): -1}, exit_after=3)  # noqa: E731
    strategy = play(priced_days([100, 104, 104, 103], expiries=[FAR]), {0: opening, 1: move})
    result = letfarb.report(strategy)
    (trade,) = result.trades.itertuples()
    assert (trade.adjustments, trade.exit_reason, len(result.fills)) == (2, "exit_after", 8)
    assert np.isnan(trade.max_gain) and len(events_of(strategy, "rejected")) == 1
    assert broken_laws(result, params={"exit_after": 3}) == {}


def test_what_a_trade_met():
    chain = priced_days([100, 97, 103, 101])
    result = run(chain=chain, contracts=2)
    (trade,), puts = result.trades.itertuples(), chain.query("strike == 96 and right == 'P'")
    on_the_way = 200 * (puts["bid"].iloc[0] - (puts["bid"] + puts["ask"]) / 2)
    assert (trade.worst_gain, trade.best_gain) == pytest.approx((on_the_way.min(), on_the_way.max()))
    assert (trade.entry_days, trade.entry_delta) == (46, pytest.approx(200 * 0.307, abs=1))


def test_overlapping_trades_are_counted_as_fewer():
    result = run(every=1, exit_after=4)
    rows = [(row["exit_reason"], row["trades"], row["separate"]) for row in result.summary["breakdown"]["exit_reason"]]
    assert rows == [("exit_after", 8, 2), ("still open", 4, 1)]
    assert sum(row["pnl"] for row in result.summary["breakdown"]["iv_rank"]) == pytest.approx(result.pnl)
    assert any("At most 2 of the 8" in note for note in result.caveats)


def test_scenarios_are_black_and_scholes_again():
    result = run("protective-put", priced_days([100, 95, 100]))
    last, worst = (result.summary["scenarios"][name] for name in ("last", "worst"))
    gains = pd.DataFrame(last["gains"]).set_index(["move", "points"])["gain"]
    now, then = (letfarb.models.black_scholes(v, s, 95, 44 / 365, 0, 0, False) for v, s in ((0.25, 100), (0.35, 90)))
    assert (gains[0, 0], gains[-0.1, 10]) == (0, pytest.approx(100 * (then - now) - 1000, abs=3))
    assert (worst["date"], worst["next_date"]) == (DAYS[0], DAYS[1])


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("legs", {}, "'legs' cannot be None"),
        ("legs", {"legs": [{"quantity": -1, "right": "P", "detla": 0.3}]}, r"legs\[0\].*Did you mean 'delta'"),
        ("legs", {"legs": [{"quantity": 1, "right": "C"}, {"right": "P"}]}, r"legs\[1\].*'quantity'"),
        ("legs", {"legs": [{"quantity": 1, "right": "X"}]}, r"legs\[0\].*'right'"),
        ("legs", {"legs": [{"quantity": 1, "right": "C", "delta": 30}]}, r"legs\[0\].*fraction"),
        ("legs", {"legs": [{"quantity": 1, "right": "C", "width": 5}]}, r"legs\[0\].*earlier option"),
        ("strangle", {"every": 0}, "'every' cannot be 0"),
        ("strangle", {"min_iv_rank": 50}, "'min_iv_rank' cannot be 50.*0.5"),
        ("strangle", {"weekdays": "sun"}, "'weekdays'"),
        ("strangle", {"trend": 200}, "'trend'.*'trend_days'"),
        ("strangle", {"entries": "none.csv"}, "'entries'.*no such file"),
        ("strangle", {"expiries": "montly"}, "'expiries'"),
        ("strangle", {"margin_share": 25, "trend": "up"}, "'margin_share' cannot be 25"),
        ("strangle", {"margin_share": 0.2, "contracts": 3}, "'contracts'.*not as both"),
        ("strangle", {"risk_share": 0.1}, "'risk_share'.*has none"),
        ("strangle", {"hedge_band": 0.1}, "Add hedge=true"),
        ("strangle", {"symbols": "XYZ,XZY"}, "No options on 'XZY'"),
        ("ratio", {"ratio": 1.5}, "'ratio'"),
    ],
)
def test_a_bad_parameter_is_named(name, params, message):
    with pytest.raises(InputError, match=message):
        run(name, **params)


@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({"min_iv_rank": 0.5}, "on 12, IV rank lacked the 252 days that it needs (iv_rank_days)"),
        ({"trend": "up", "trend_days": 3}, "on 10, the trend was not up; on 2, the trend lacked"),
        ({"entries": [dt.date(2020, 1, 2)]}, "not among the entries"),
        ({"margin_share": 0.01}, "one needs $1,602, and margin_share allows $1,000"),
        ({"days": 5, "expiries": "monthly"}, "days=5, expiries=monthly"),
    ],
)
def test_a_study_that_never_trades_says_why_first(params, reason):
    assert reason in run(**params).caveats[0]


def test_daily_strangles_on_real_spy_gain_what_the_raw_quotes_give(shared):
    """Every price is read from the file. The first study's strikes and days are worked out here too."""
    file = shared / "chains" / "spx_spy_2026.parquet"
    raw = pd.read_parquet(file).query("symbol == 'SPY'").astype({"date": "M8[s]", "expiry": "M8[s]"})
    quotes, days = raw.set_index(["date", "expiry", "right", "strike"]).sort_index(), sorted(raw["date"].unique())
    expiry, expected = pd.Timestamp("2026-09-18"), 0.0
    for day in days:
        for right, moneyness in (("P", 0.95), ("C", 1.04)):
            listed = quotes.loc[day, expiry, right]
            strike = listed.index[abs(listed.index / listed["spot"].iloc[0] - moneyness).argmin()]
            due = [one for one in days if one >= day + pd.offsets.BDay(3)]  # the file lacks 2026-07-23
            later, closed = quotes.loc[(due or days[-1:])[0], expiry, right, strike], bool(due)
            paid = later["ask"] if closed else (later["bid"] + later["ask"]) / 2
            expected += 100 * (listed.loc[strike, "bid"] - paid) - 0.65 * (1 + closed)
    legs = [{"quantity": -1, "right": "P", "moneyness": 0.95}, {"quantity": -1, "right": "C", "moneyness": 1.04}]
    params = {"legs": legs, "days": 55, "expiries": "monthly", "every": 1, "exit_after": 3}
    result = letfarb.backtest(file, base="SPY", strategy="legs", params=params, cash=1e6)
    assert (len(result.trades), result.pnl) == (10, pytest.approx(expected, abs=0.005))

    by_delta = letfarb.backtest(file, base="SPY", strategy="strangle", params={"every": 1}, cash=1e6)
    sold = by_delta.fills[["date", "expiry", "right", "strike"]].astype({"right": str})
    first, last = (quotes.loc[pd.MultiIndex.from_frame(one)] for one in (sold, sold.assign(date=days[-1])))
    expected = 100 * (first["bid"].sum() - (last["bid"] + last["ask"]).sum() / 2) - 0.65 * 20
    assert (len(sold), by_delta.pnl) == (20, pytest.approx(expected, abs=0.005))


SIMULATED = letfarb.simulate(days=20).query("symbol == 'SIMULATED'").reset_index(drop=True)


@pytest.mark.parametrize("name", ["butterfly", "iron-butterfly", "iron-condor"])
@pytest.mark.parametrize("share", [0.1, 1])
def test_a_share_of_margin_bounds_the_loss_at_the_prices_paid(name, share):
    result = run(name, SIMULATED, {"commission": 0.65, "end": "2021-01-05"}, margin_share=share)
    trade = result.trades.iloc[0]
    assert len(result.trades) == 1 and trade["opened"] == SIMULATED["date"].min()
    assert trade["entry_margin"] == pytest.approx(trade["max_loss"])
    assert 0.9 * share * 100_000 < trade["max_loss"] + result.fills["fees"].sum() <= share * 100_000


def test_equity_is_known_on_the_day_after_an_expiry_that_the_data_lacks():
    chain = priced_days([100] * 8, expiries=(DAYS[3], APRIL))
    trades = run("vertical", chain[chain["date"] != DAYS[3]], days=(1, 3, 60), width=4, risk_share=0.02).trades
    assert len(trades) == 2 and (trades["max_loss"].between(1500, 2020)).all()


@pytest.mark.parametrize("name", ["short-put", "covered-call"])
def test_a_trade_rolls_though_its_expiry_is_missing_from_the_data(name):
    chain = priced_days([100] * 8, expiries=(DAYS[3], APRIL))
    assert run(name, chain[chain["date"] != DAYS[3]], days=(1, 3, 60), roll=True).trades["rolls"].tolist() == [1]


def test_a_trade_that_has_been_held_long_enough_does_not_roll():
    days_left = to_day(APRIL) - to_day(DAYS[3])
    trade = run(days=46, roll=True, exit_days=days_left, exit_after=3).trades.iloc[0]
    assert (trade["rolls"], trade["exit_reason"]) == (0, "exit_after")


@pytest.mark.parametrize("quote", [(0.5, 0.55), (30, 30.3)])
def test_one_bad_quote_moves_neither_a_hedge_nor_the_worst_and_best_gain(quote):
    asked = {"contracts": 10, "hedge": True, "hedge_band": 0.1}
    sound = run(chain=SIMULATED, **asked)
    put, chain = sound.fills.iloc[0], SIMULATED.copy()
    row = (chain[["expiry", "strike", "right"]] == put[["expiry", "strike", "right"]]).all(axis=1)
    chain.loc[row & (chain["date"] == chain["date"].unique()[3]), ["bid", "ask"]] = quote
    found, wanted = (
        one.trades.iloc[0][["pnl", "worst_gain", "best_gain"]] for one in (run(chain=chain, **asked), sound)
    )
    assert found.tolist() == pytest.approx(wanted.tolist(), abs=100)


def test_an_entry_after_a_half_days_close_waits():
    days = read_entries(pd.to_datetime(["2021-11-26 12:30", "2021-11-26 15:30", "2021-11-29 15:30"]))["day"]
    assert days.tolist() == [to_day(day) for day in ("2021-11-26", "2021-11-27", "2021-11-29")]


@pytest.mark.parametrize(
    "entries",
    [
        DAYS[2],
        f"{DAYS[2]} 10:00",
        {"date": [DAYS[2]]},
        {DAYS[1]: False, DAYS[2]: True},
        np.array([DAYS[2]], "datetime64[D]"),
        pd.DataFrame({"date": DAYS[1:3], "symbol": ["OTHER", "XYZ"]}),
    ],
)
@pytest.mark.slow
def test_entries_in_any_form_are_saved_with_the_run(entries, tmp_path, cli):
    FLAT.to_csv(tmp_path / "chain.csv", index=False)
    assert opened(run(chain=tmp_path / "chain.csv", settings={"out": tmp_path / "run"}, entries=entries)) == [2]
    assert opened(letfarb.backtest(config=tmp_path / "run/settings.toml")) == [2]


@pytest.mark.parametrize(
    ("name", "params", "said"),
    [
        ("short-put", {"entries": [DAYS[2], "2025-01-02"]}, "Of the entries, 1 fell outside"),
        ("short-put", {"days": 400}, "no expiry was from 200 to 800 days away"),
        ("iron-butterfly", {"width": 25}, "width 13 where 25 was asked"),
    ],
)
def test_what_was_not_done_as_asked_is_said(name, params, said):
    assert said in " ".join(run(name, FLAT[FLAT["strike"] <= 113], **params).summary["caveats"])


@pytest.mark.parametrize(
    ("name", "params", "said"),
    [("vertical", {"hedge": True, "risk_share": 0.1}, "risk_share"), ("ratio", {"ratio": None}, "'ratio'")],
)
def test_what_has_no_size_is_refused(name, params, said):
    with pytest.raises(InputError, match=said):
        run(name, **params)


@pytest.mark.parametrize("right", "CP")
def test_a_butterfly_with_its_wings_in_place_draws_no_complaint(right):
    assert "was asked" not in " ".join(run("butterfly", right=right).caveats)


def test_a_minimum_commission_is_paid_once_for_all_that_fit():
    costs = {"commission": 0.1, "min_commission": 20}
    trade = run("vertical", settings=costs, width=10, margin_share=0.5).trades.iloc[0]
    assert 50_000 - 1000 < trade["max_loss"] + 40 <= 50_000


def test_a_strategy_may_value_its_positions_in_a_loop_after_closing_one():
    class Looks(letfarb.OptionStrategy):
        def next(self):
            if len(self) == 1:
                self.sell(self.data.select("P", days=45, delta=0.3))
            elif len(self) == 2:
                self.close(next(iter(self.contracts)))
                self.hedge()
                values.extend(self.broker.getvalue([data]) for data in self.getpositions())

    values = []
    letfarb.backtest(FLAT, strategy=Looks)
    assert values and not any(values)


@pytest.mark.parametrize(("spot", "strike", "quote"), [(86, 84, (0, 0.01)), (96, 95, (0.3, 0.34))])
def test_a_quote_that_is_too_low_does_not_hide_the_worst_day(spot, strike, quote):
    sound = priced_days([100, 100, spot, 100, 100])
    bad, legs = sound.copy(), [{"quantity": -10, "right": "P", "strike": strike}]
    bad.loc[(bad["spot"] == spot) & (bad["strike"] == strike) & (bad["right"] == "P"), ["bid", "ask"]] = quote
    found, wanted = (run("legs", one, legs=legs).trades.iloc[0][["worst_gain", "best_gain"]] for one in (bad, sound))
    assert (found.tolist(), wanted["worst_gain"] < -1000) == (pytest.approx(wanted.tolist(), abs=10), True)


@pytest.mark.parametrize(("limits", "strike"), [((105, np.inf), 105), ((-np.inf, 95), 95), ((90, 99, np.inf), 99)])
def test_an_open_ended_limit_chooses_next_to_its_end(limits, strike):
    result = run("legs", legs=[{"quantity": 1, "right": "C", "strike": limits}])
    assert (result.fills["strike"][0], any("Far from" in note for note in result.caveats)) == (strike, False)


def test_a_signal_names_the_assignment_that_its_orders_count_on():
    table = priced_days([100, 95], expiries=(DAYS[1], APRIL))
    held = pd.DataFrame({"expiry": [DAYS[1]], "strike": 100, "right": "P", "quantity": -1})
    tonight = letfarb.signal(table, strategy="wheel", positions=held)
    assert tonight["orders"][["right", "quantity"]].to_numpy().tolist() == [["C", -1]]
    assert "by assignment at this close: +1 XYZ 2024-03-05 100 P, +100 XYZ shares" in tonight["caveats"][0]


@pytest.mark.parametrize("params", [{}, {"max_margin": 0.25}, {"margin_share": 0.5}])
def test_an_audit_does_not_take_want_of_margin_for_no_edge(params):
    asked = {"base": "SIMULATED", "strategy": "short-put", "params": params, "cash": 1000, "placebos": 0}
    found = letfarb.audit(letfarb.simulate(days=35), **asked)
    assert (found.verdict, "not opened (35)" in found.summary["reason"]) == ("inconclusive", True)


def test_a_benchmark_sees_nothing_after_the_end():
    table = priced_days([100, 101, 102, 50])
    table = table.assign(strike=table["strike"] / np.where(table["spot"] == 50, 2, 1))  # a split that is not listed
    result = run(chain=table, settings={"end": DAYS[2], "benchmark": "XYZ"})
    assert result.summary["benchmark_return"] == pytest.approx(0.02)
