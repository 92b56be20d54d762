"""What a user sees of early exercise, cash dividends, futures and settlement at the open."""

import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import InputError, report
from letfarb.market.dates import to_day
from letfarb.market.facts.actions import Action
from letfarb.market.facts.rates import Rates
from letfarb.models import black_scholes, greeks
from tests.helpers import DAYS, actions, history_of, hold, play
from tests.peers import american_option

TODAY = pd.Timestamp(DAYS[0])


def date_in(days):
    return str((TODAY + pd.Timedelta(days=days)).date())


def quoted(table, mid, half=0.02, **columns):
    return table.assign(date=DAYS[0], bid=np.maximum(mid - half, 0), ask=mid + half, **columns)


@cache
def american_chain(days, strikes, rate, dividends=(), vol=0.2, borrow=0.0, spot=100.0, steps=60):
    """QuantLib's prices, with its ``true_delta``. ``dividends`` are pairs of days from today and cash."""
    table = pd.DataFrame(itertools.product(days, "CP", strikes), columns=["days", "right", "strike"])
    peers = [
        american_option(vol, spot, strike, left, rate, borrow, right == "C", dict(dividends), (steps, 150))
        for left, right, strike in table.itertuples(index=False)
    ]
    mid, delta = np.array([(peer.NPV(), peer.delta()) for peer in peers]).T
    return quoted(table, mid, symbol="XYZ", spot=spot, expiry=table["days"].map(date_in), true_delta=delta)


def valued(table, rate, dividends=(), **facts):
    listed = [Action(to_day(date_in(days)), "dividend", cash) for days, cash in dividends]
    return history_of(table, rates=Rates.flat(rate), actions=listed, **facts).day(0)


def near_the_money(quotes, vol=0.2):
    return abs(np.log(quotes["strike"] / 100)) <= vol * np.sqrt(quotes["days"] / 365)


def long_puts():
    return american_chain((354,), tuple(range(80, 125, 4)), 0.055)


def test_a_deep_american_put_has_one_delta_everywhere():
    def open_and_hedge(strategy):
        put = strategy.data.select("P", delta=0.93)
        listed = strategy.data.quotes.query("right == 'P' and strike == 120")["delta"].item()
        strategy.seen = put.strike, put.delta, listed
        strategy.open_spread([(put, 1)], hedge=True)

    table = long_puts()
    true_delta = table.query("right == 'P' and strike == 120")["true_delta"].item()
    strategy = play(table, {0: open_and_hedge}, feed={"rates": 0.055})
    result = report(strategy)
    assert true_delta == pytest.approx(-0.94, abs=0.005)
    assert strategy.seen == pytest.approx((120, true_delta, true_delta), abs=0.01)
    assert strategy.position.size == 94
    assert result.daily["dollar_delta"].item() == pytest.approx(100 * (94 + 100 * strategy.seen[1]), abs=0.01)


class HoldsThePut(letfarb.OptionStrategy):
    def nextstart(self):
        self.buy(self.data.contract(date_in(354), 120, "P"))


@pytest.mark.parametrize(("settings", "shares"), [({}, -94), ({"greeks": "european"}, -71)])
def test_entry_delta_is_american_unless_european_greeks_are_asked_for(settings, shares):
    result = letfarb.backtest(long_puts(), strategy=HoldsThePut, rates=0.055, **settings)
    assert result.trades["entry_delta"].item() == pytest.approx(shares, abs=1)


def test_american_calls_at_a_negative_rate():
    quotes = valued(american_chain((354,), tuple(range(80, 125, 4)), -0.012), -0.012).frame()
    assert quotes["iv"].to_numpy() == pytest.approx(0.2, abs=0.002)


BEFORE_EXPIRY = ((16, 1.5),)


def short_chain():
    return american_chain((18,), tuple(range(85, 116)), 0.05, BEFORE_EXPIRY)


@pytest.mark.parametrize("implied_forwards", [True, False])
def test_a_listed_dividend_two_days_before_expiry_leaves_volatility_flat(implied_forwards):
    table = short_chain()
    quotes = valued(table, 0.05, BEFORE_EXPIRY, implied_forwards=implied_forwards).frame()
    near = near_the_money(quotes)
    assert quotes.loc[near, "iv"].to_numpy() == pytest.approx(0.2, abs=0.002)
    assert quotes.loc[near, "delta"].to_numpy() == pytest.approx(table.loc[near, "true_delta"].to_numpy(), abs=0.01)
    assert quotes["forward"][0] == pytest.approx(100 * math.exp(0.05 * 18 / 365) - 1.5, abs=0.01)
    assert "stale" not in set(quotes["flag"])


@pytest.mark.parametrize("ex_day", [18, 16, 9])
def test_a_dividend_that_is_not_listed_is_read_from_the_calls_and_puts(ex_day):
    table = american_chain((18, 46), tuple(range(85, 116)), 0.05, ((ex_day, 1.5),))
    day = valued(table, 0.05)
    quotes = day.frame()
    assert day.curve.dividends * [365, 1] == pytest.approx(np.array([[ex_day, 1.5]]), rel=0.12)
    assert quotes.loc[near_the_money(quotes), "iv"].to_numpy() == pytest.approx(0.2, abs=0.005)
    assert "stale" not in set(quotes["flag"])


@pytest.mark.parametrize(("borrow", "stated_spot"), [(0.3, 100.0), (0.0, 101.0)], ids=["borrow", "late spot"])
def test_other_reasons_for_a_low_forward_are_not_taken_for_a_dividend(borrow, stated_spot):
    table = american_chain((18, 46), tuple(range(94, 107)), 0.05, borrow=borrow)
    assert not len(valued(table.assign(spot=stated_spot), 0.05).curve.dividends)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 25))])
def test_whole_chains_with_listed_dividends_give_back_volatility_and_delta(seed):
    rng = np.random.default_rng(seed)
    vol = math.exp(rng.uniform(math.log(0.1), 0))
    rate, borrow = rng.uniform(0, 0.07), rng.choice([0, rng.uniform(0, 0.08)])
    ex_days = sorted(rng.choice(np.arange(1, 31), rng.integers(1, 4), replace=False).tolist())
    dividends = tuple((days, rng.uniform(0.1, 1.5)) for days in ex_days)
    tables = []
    for days in (4, 18, 32, 88, 354, 718):
        strikes = 100 * np.exp(np.linspace(-0.99, 0.99, 7) * vol * math.sqrt(days / 365))
        tables.append(american_chain((days,), tuple(strikes.round(2)), rate, dividends, vol, borrow, steps=200))
    table = pd.concat(tables, ignore_index=True)
    quotes = valued(table, rate, dividends).frame()
    intrinsic = np.maximum(np.where(quotes["right"] == "C", 1, -1) * (100 - quotes["strike"]), 0)
    # A price says little of volatility if the option is all but sure to be exercised, or to expire worthless.
    telling = (quotes["mark"] > intrinsic + 0.05) & table["true_delta"].abs().between(0.1, 0.85)
    assert telling.mean() > 0.5
    assert quotes.loc[telling, "iv"].to_numpy() == pytest.approx(vol, abs=0.005)
    assert quotes.loc[telling, "delta"].to_numpy() == pytest.approx(table["true_delta"][telling].to_numpy(), abs=0.02)
    assert "stale" not in set(quotes["flag"])


@pytest.mark.parametrize(("days", "known"), [(30, True), (31, False)])
def test_a_dividend_is_announced_thirty_days_ahead_and_no_earlier(days, known):
    table = long_puts()
    alone = valued(table, 0.055).frame()
    assert valued(table, 0.055, ((days, 1.5),)).frame().equals(alone) != known


def test_a_store_values_a_month_again_when_a_dividend_is_listed_for_the_next(tmp_path):
    class Look(letfarb.OptionStrategy):
        def next(self):
            seen.append(self.data.contract(date_in(32), 98, "C").iv)

    seen = []
    table = american_chain((32,), tuple(range(94, 107, 2)), 0.05, ((30, 1.5),))
    letfarb.ingest(table, out=tmp_path / "store")
    for cash in (0.1, 1.5):
        listed = pd.DataFrame({"date": [date_in(30)], "symbol": "XYZ", "action": "dividend", "value": cash})
        letfarb.backtest(tmp_path / "store", strategy=Look, rates=0.05, actions=listed)
    kept = list(tmp_path.glob("store/kept/**/valued-*.parquet"))
    by_age = [pd.read_parquet(file) for file in sorted(kept, key=lambda file: file.stat().st_mtime_ns)]
    assert by_age[-1]["iv"].to_numpy() == pytest.approx(0.2, abs=0.005)
    assert seen[1] == pytest.approx(0.2, abs=0.002)


def test_the_drop_on_an_ex_date_is_carry_and_leaves_no_remainder():
    strikes = tuple(range(92, 109, 2))
    eve = american_chain((18,), strikes, 0.05, ((1, 1.5),))
    after = american_chain((17,), strikes, 0.05, spot=98.5).assign(date=DAYS[1], expiry=date_in(18))
    script = {0: hold((date_in(18), 100, "P"), 1)}
    strategy = play(pd.concat([eve, after]), script, actions((1, "dividend", 1.5)), feed={"rates": 0.05})
    day = report(strategy).daily.iloc[1]
    delta = eve.query("right == 'P' and strike == 100")["true_delta"].item()
    assert day["pnl_delta"] == pytest.approx(100 * delta * -1.5, abs=1)
    assert day["pnl_carry"] == pytest.approx(100 * delta * 1.5, abs=1)
    assert abs(day["pnl_remainder"]) < 1


VIX_EXPIRY, VIX_YEARS = "2024-04-17", (44 - 6.5 / 24) / 365  # a Wednesday's open, 44 days on


def vix_chain(spot, future, years=VIX_YEARS):
    table = pd.DataFrame(itertools.product("CP", np.arange(10.0, 70)), columns=["right", "strike"])
    terms = 0.9, future, table["strike"], years, 0, 0, table["right"] == "C"
    true_delta = greeks(*terms).delta
    return quoted(table, black_scholes(*terms), symbol="VIX", spot=spot, expiry=VIX_EXPIRY, true_delta=true_delta)


@pytest.mark.parametrize(("spot", "future"), [(14, 18.5), (60, 37.5)])
def test_the_delta_of_vix_options_is_against_their_future(spot, future):
    def look(strategy):
        put = strategy.data.select("P", delta=0.3)
        strategy.seen = put.strike, put.delta
        strategy.quotes = strategy.data.quotes

    table = vix_chain(spot, future)
    strategy = play(table, {0: look}, feed={"rates": 0.0})
    puts = table.query("right == 'P'")
    nearest = puts.loc[(puts["true_delta"] + 0.3).abs().idxmin()]
    assert strategy.seen == pytest.approx((nearest["strike"], nearest["true_delta"]), abs=0.002)
    near = table["true_delta"].abs().between(0.05, 0.95)
    assert strategy.quotes["delta"][near].to_numpy() == pytest.approx(table["true_delta"][near].to_numpy(), abs=0.002)


def test_a_vix_option_gains_by_the_move_of_its_future_and_not_of_the_spot():
    today = vix_chain(14, 18.5)
    tomorrow = vix_chain(17, 19, VIX_YEARS - 1 / 365).assign(date=DAYS[1])
    strategy = play(pd.concat([today, tomorrow]), {0: hold((VIX_EXPIRY, 19, "C"), 1)}, feed={"rates": 0.0})
    daily = report(strategy).daily
    delta = today.query("right == 'C' and strike == 19")["true_delta"].item()
    assert daily["dollar_delta"][0] == pytest.approx(100 * delta * 18.5, rel=0.005)
    assert daily["pnl_delta"][1] == pytest.approx(100 * delta * (19 - 18.5), abs=0.3)
    assert abs(daily["pnl_remainder"][1]) < 0.3


def test_vix_puts_alone_stop_a_choice_by_delta_and_name_the_remedy():
    puts = vix_chain(60, 37.5).query("right == 'P'")
    with pytest.raises(InputError, match="Give a chain with both calls and puts"):
        letfarb.backtest(puts, strategy="short-put", params={"days": 44, "delta": 0.3})


def test_vix_puts_alone_can_be_traded_by_strike_without_greeks():
    class ByStrike(letfarb.OptionStrategy):
        def nextstart(self):
            self.sell(self.data.select("P", strike=18))

    # At 14, a put of 18 would be worth at least 4. On the future of 18.5 it costs 2.
    result = letfarb.backtest(vix_chain(14, 18.5).query("right == 'P'"), strategy=ByStrike)
    assert result.fills["strike"].tolist() == [18]
    assert math.isnan(result.trades["entry_delta"].item())


def test_the_time_of_options_that_settle_at_the_open_ends_then():
    def look(strategy):
        strategy.quotes = strategy.data.quotes
        call = strategy.data.contract("2024-03-15", 5000, "C", "SPX")
        strategy.seen = call.iv, call.days

    table = pd.DataFrame(
        itertools.product(["SPX", "SPXW"], "CP", np.arange(4950.0, 5051, 10)), columns=["root", "right", "strike"]
    )
    hours = np.where(table["root"] == "SPX", 17.5, 24)
    mid = black_scholes(0.2, 5000, table["strike"], hours / 24 / 365, 0, 0, table["right"] == "C")
    table = quoted(table, mid, symbol="SPX", spot=5000.0, expiry="2024-03-15").assign(date="2024-03-14")
    strategy = play(table, {0: look}, feed={"rates": 0.0})
    assert strategy.seen == pytest.approx((0.2, 1), abs=1e-4)
    assert strategy.quotes[["iv", "smile_iv"]].to_numpy() == pytest.approx(0.2, abs=1e-3)
    assert set(strategy.quotes["days"]) == {1}
