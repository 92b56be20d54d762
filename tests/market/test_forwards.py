"""Forwards and rates from the quotes, against QuantLib's American prices and against real chains."""

import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest

import letfarb
from benchmarks.real_chains import call_put_gap
from letfarb import Fund
from letfarb.market.facts.rates import Rates
from tests.helpers import DAYS, SMALL, history_of, play, priced
from tests.peers import american_with_dividends

RATE, BORROW, VOL = 0.045, 0.015, 0.3
DIVIDENDS = {20: 0.5, 111: 0.5, 202: 0.5, 293: 0.5}


def true_forward(days):
    drift = RATE - BORROW
    paid = sum(cash * math.exp(-drift * day / 365) for day, cash in DIVIDENDS.items() if day <= days)
    return (100 - paid) * math.exp(drift * days / 365)


@cache
def price(vol, days, right, strike):
    return american_with_dividends(vol, 100, strike, days, RATE, BORROW, right == "C", DIVIDENDS)


def american_chain(stale_seed=None):
    table = pd.DataFrame(
        itertools.product((32, 88, 200, 382), "CP", range(70, 131, 4)), columns=["days", "right", "strike"]
    )
    vol = np.full(len(table), VOL)
    if stale_seed is not None:
        vol[np.random.default_rng(stale_seed).permutation(len(table))[: len(table) // 5]] *= 2.5
    mid = np.array([price(v, *row) for v, row in zip(vol, table.itertuples(index=False), strict=True)])
    expiry = pd.Timestamp(DAYS[0]) + pd.to_timedelta(table["days"], "D")
    quotes = {"bid": (mid - 0.03).clip(0).round(2), "ask": (mid + 0.03).round(2), "stale": vol > VOL}
    return table.assign(date=DAYS[0], symbol="XYZ", expiry=expiry, spot=100.0, **quotes)


@pytest.mark.parametrize("stale_seed", [None, 0, 1, 2])
@pytest.mark.parametrize("rates", [Rates.flat(RATE), Rates.none()], ids=["rate given", "rate implied"])
def test_american_chains_with_borrow_and_dividends(rates, stale_seed):
    table = american_chain(stale_seed)
    day = history_of(table, rates=rates).day(0)
    quotes, stale = day.frame(), table["stale"]
    otm = (quotes["right"] == "C") == (quotes["strike"] > quotes["forward"])
    near = otm & (abs(np.log(quotes["strike"] / 100)) < VOL * np.sqrt(quotes["days"] / 365))
    assert quotes["forward"].to_numpy() == pytest.approx(table["days"].map(true_forward).to_numpy(), rel=0.0025)
    assert day.curve.rate(1.0) == pytest.approx(RATE, abs=0.0101)
    assert quotes.loc[near & ~stale, "iv"].to_numpy() == pytest.approx(VOL, abs=0.004)
    assert quotes.loc[near, "smile_iv"].to_numpy() == pytest.approx(VOL, abs=0.004)
    assert (quotes.loc[near, "flag"] != "").tolist() == stale[near].tolist()


def test_a_thin_expiry_borrows_and_a_stale_one_is_outvoted():
    table = priced(lambda t: 0.3, days=(32, 60, 88, 130, 200), growth=0.03)
    table = table[(table["days"] != 60) | (table["right"] == "C")]
    old = priced(lambda t: 0.3, days=(130,), growth=lambda years: 0.1 + 0 * years)  # quoted at a spot of 110
    table = pd.concat([table[table["days"] != 130], old])
    quotes = history_of(table).day(0).frame()
    assert quotes["forward"].to_numpy() == pytest.approx(100 * np.exp(0.03 * quotes["days"] / 365), rel=0.003)


def test_the_forward_of_vix_is_its_future():
    table = priced(lambda t: 0.9, growth=lambda years: 0.35 * (1 - np.exp(-8 * years)), symbol="VIX")
    quotes = history_of(table, "VIX").day(0).frame()
    assert quotes["forward"].to_numpy() == pytest.approx(table["true_forward"].to_numpy(), rel=0.001)
    near = quotes.query("80 < strike < 130")
    until_the_open = near["days"] - 6.5 / 24  # while the table is priced for whole days
    assert (near["iv"] * np.sqrt(until_the_open / near["days"])).to_numpy() == pytest.approx(0.9, abs=0.004)
    assert set(quotes.query("bid > 0")["flag"]) == {""}


def test_contracts_and_hedges_use_the_forward():
    def look(s):
        call, put = (s.data.select(right, days=382, strike=100) for right in "CP")
        s.seen = call.iv, put.iv, call.delta - put.delta

    table = priced(lambda t: 0.3, growth=-0.08, symbol="SPX")
    assert play(table, {0: look}).seen == pytest.approx((0.3, 0.3, math.exp(-0.08 * 382 / 365)), abs=0.001)
    for feed in ({"forward": "assumed"}, {"fund": Fund(index=True, fee=0.001)}):
        call, put, _ = play(table, {0: look}, feed=feed).seen
        assert put - call > 0.15


@pytest.mark.parametrize(
    ("settings", "used"),
    [
        ({}, "implied"),
        ({"preset": "paper"}, "assumed"),
        ({"fee": 0.01}, "assumed"),
        ({"fee": 0, "forward": "implied"}, "implied"),
    ],
)
def test_which_forward_is_the_default(market, settings, used):
    result = letfarb.backtest(market, end="2021-02-19", **SMALL | settings)
    assert set(result.summary["forward"].values()) == {used}
    assert any(f"SIMULATED2X are {used}" in note for note in result.caveats)


def test_calls_alone_and_settings_of_format_1_are_assumed(market, tmp_path):
    short = SMALL | {"end": "2021-02-19"}
    assert letfarb.backtest(market.query("right == 'C'"), **short).summary["forward"]["SIMULATED"] == "assumed"
    for text, used in (("format = 1", "assumed"), ("format = 2", "implied"), ("", "implied")):
        (tmp_path / "s.toml").write_text(text)
        assert letfarb.backtest(market, config=tmp_path / "s.toml", **short).summary["forward"]["SIMULATED"] == used
    (tmp_path / "s.toml").write_text('forward = "implied"')
    result = letfarb.backtest(market, config=tmp_path / "s.toml", fee=0.01, **short)
    assert result.summary["forward"]["SIMULATED"] == "assumed"


def test_a_rate_and_a_borrow_cost_leave_no_gap_of_their_own():
    def gap(forward="implied", **market):
        signals = letfarb.backtest(letfarb.simulate(days=45, seed=2, **market), forward=forward, **SMALL).signals
        return signals["gap"].abs().mean()

    plain, costly = gap(), {"rate": 0.05, "borrow": 0.03}
    assert gap(**costly) < 1.05 * plain
    assert gap("assumed", **costly) > 2 * plain


@pytest.mark.parametrize(("name", "symbol"), [("qqq_tqqq_2025.csv.gz", "QQQ"), ("gld_2026.parquet", "GLD")])
def test_real_calls_and_puts_agree(shared, name, symbol):
    assert call_put_gap(shared / "chains" / name, symbol, "implied") < 0.3


def test_real_vix_calls_and_puts_agree(shared):
    table = letfarb.read_chain(shared / "vendors" / "cboe_datashop_eod.csv")
    quotes = history_of(table, "VIX").day(0).frame().query("strike == 15 and 30 < days < 60")
    assert np.ptp(quotes["iv"]) < 0.05
