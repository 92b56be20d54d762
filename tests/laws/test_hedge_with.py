"""A hedge hedges in another symbol's shares too, and its trade owns those shares from first to last."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import letfarb
from letfarb import DataWarning, InputError
from letfarb.cli.main import main
from tests.helpers import DAYS, actions, priced_days
from tests.laws.checker import Case, broken_laws

PATH = [100, 102, 99, 97, 101, 103]
STRADDLE = {"strategy": "straddle", "cash": 1e7, "commission": 0, "estimate_dividends": False}
FAR = "2024-04-19"


def index(path=PATH, expiry=FAR, symbol="XSP"):
    """Options on an index, priced at a volatility of 25% and no interest."""
    return priced_days(path, expiries=(expiry,), halves=[0.005] * len(path)).assign(symbol=symbol)


def closes(prices, symbol="SPY", **more):
    return pd.DataFrame({"date": DAYS[: len(prices)], "symbol": symbol, "close": prices} | more).dropna(subset="close")


def following(path, first, leverage=1):
    """The closes of a fund with that daily leverage."""
    return list(first * np.cumprod([1, *(1 + leverage * (np.diff(path) / path[:-1]))]))


SPY = following(PATH, 40)


def hedged(chain, prices, job=letfarb.backtest, params=(), **settings):
    given = {"hedge_with": prices["symbol"].iloc[0], "contracts": 10, "days": (1, 60)} | dict(params)
    return job(chain, prices=prices, params=given, **STRADDLE | settings)


def shares(result, symbol="SPY"):
    """The shares at each close."""
    held = result.positions.query("symbol == @symbol and right == ''").groupby("date")["quantity"].sum()
    return held.reindex(result.daily["date"], fill_value=0).to_numpy()


def delta_of_ten_straddles(path, strike=100):
    """By Black-Scholes, in shares of their underlying. It is what a hedge of ten short ones must hold."""
    deviation = 0.25 * np.sqrt((pd.Timestamp(FAR) - pd.to_datetime(DAYS[: len(path)])).days.to_numpy() / 365)
    return 1000 * (2 * norm.cdf(np.log(np.array(path) / strike) / deviation + deviation / 2) - 1)


@pytest.mark.parametrize(
    ("symbol", "fund", "leverage"), [("XSP", "SPY", 1), ("SPX", "SSO", 2), ("SPX", "SDS", -2), ("NDX", "QQQ", 1)]
)
def test_the_shares_are_the_delta_by_that_days_two_prices_and_the_leverage(symbol, fund, leverage):
    prices = following(PATH, 40, leverage)
    result = hedged(index(symbol=symbol), closes(prices, fund))
    wanted = delta_of_ten_straddles(PATH) * PATH / prices / leverage
    assert shares(result, fund) == pytest.approx(wanted, abs=1.5)
    assert (result.daily["dollar_delta"].abs() <= 0.501 * abs(leverage) * np.array(prices)).all()
    assert set(result.fills["trip"]) == {1}
    # With the hedge, the payoff is steeper on one side of the strike than on the other by twice the delta.
    payoff = result.story(1).payoff
    slopes = np.diff(payoff) / np.diff(payoff.index)
    assert slopes.sum() / 2 == pytest.approx(delta_of_ten_straddles(PATH)[0], abs=1.5)
    assert result.trades["entry_margin"].item() == pytest.approx(result.daily["margin"].iloc[0], rel=0.01)


def test_the_band_and_the_delta_of_a_condition_are_in_the_options_own_underlying():
    path = [100, 101, 104]  # which moves the delta by about 0.09 and then 0.26 for each straddle
    result = hedged(index(path), closes(following(path, 10)), params={"hedge_band": 0.15, "exit": "delta < -500"})
    assert result.fills.query("symbol == 'SPY'")["date"].dt.day.tolist() == [4, 6]
    left = hedged(index(path), closes(following(path, 10)), params={"hedge_band": 0.15, "exit": "delta < -200"})
    assert left.trades["closed"].iloc[0] == pd.Timestamp(DAYS[2])


def test_the_trade_has_its_hedges_dividend_borrow_fee_and_commission():
    path = [100, 96, 96]
    prices = closes([40, 38.4, 37.9])
    paid = actions((2, "dividend", 0.5), symbol="SPY")
    result = hedged(index(path), prices, actions=paid, borrow_fee=0.0365, share_commission=0.01)
    short = shares(result)[1]
    flows = result.cash_flows.query("trip == 1").set_index("kind")["amount"]
    assert short < 0
    assert flows.to_dict() == pytest.approx({"dividend": short * 0.5, "borrow fee": short * 38.4 * 0.0365 / 365})
    assert result.fills["fees"].sum() == pytest.approx(0.01 * result.fills.query("right == ''")["quantity"].abs().sum())
    assert result.trades["pnl"].item() == pytest.approx(result.pnl)


def test_a_split_of_the_hedge_changes_no_dollar_beyond_whole_shares():
    whole = hedged(index(), closes(SPY))
    halves = closes([*SPY[:3], *np.divide(SPY[3:], 2)])
    split = hedged(index(), halves, actions=actions((3, "split", 2), symbol="SPY"))
    assert shares(split)[3:] == pytest.approx(2 * shares(whole)[3:], abs=1)
    assert split.pnl == pytest.approx(whole.pnl, abs=2)
    with pytest.raises(InputError, match=r"SPY's spot goes from .* as in a split"):
        hedged(index(), halves)


class Once(letfarb.OptionStrategy):
    params = (("hedge_with", "SPY"),)

    def nextstart(self):
        self.open_spread({self.data.select("C"): -10}, size=1, hedge_with=self.p.hedge_with)


@pytest.mark.parametrize(("at_expiry", "reasons"), [(40.5, []), (None, ["hedge estimated"])])
def test_the_hedge_goes_at_the_close_at_which_its_options_expire(at_expiry, reasons):
    path = [100, 100, 102, 90]
    chain = pd.concat([index(path, DAYS[2]), index(path)])
    result = letfarb.backtest(chain, prices=closes([40, 40, at_expiry, 36]), strategy=Once, cash=1e7)
    last = result.fills.iloc[-1]
    assert (last["date"], last["symbol"]) == (pd.Timestamp(DAYS[2]), "SPY")
    assert last["price"] == pytest.approx(at_expiry or 40 * 102 / 100)
    assert [kind for kind in result.events["kind"] if kind == "hedge estimated"] == reasons


@pytest.mark.parametrize(
    ("settlement", "opening", "price"),
    [(None, None, 40 - 0.3), (101, None, 40 * 1.01 - 0.3), (101, 40.2, 40.2)],
    ids=["last quotes", "settlement value", "both opens"],
)
def test_the_hedge_of_options_that_settle_in_the_morning_misses_the_rest_of_that_day(settlement, opening, price):
    path = [100] * 9 + [94]
    third_friday = DAYS[9]  # on which SPY goes ex-dividend too
    chain = pd.concat([index(path, third_friday, "SPX"), index(path, symbol="SPX")])
    prices = closes([40] * 9 + [37.3], open=[None] * 9 + [opening])
    of_spx = closes(path, "SPX", settlement=[None] * 9 + [settlement])
    paid = actions((9, "dividend", 0.3), symbol="SPY")
    result = letfarb.backtest(chain, prices=pd.concat([prices, of_spx]), actions=paid, strategy=Once, cash=1e7)
    last = result.fills.iloc[-1]
    assert (last["symbol"], last["price"]) == ("SPY", pytest.approx(price))
    assert result.trades["closed"].item() == pd.Timestamp(third_friday)
    assert result.daily["pnl_delta"].iloc[-1] == 0


def settled_in_the_morning(opens, settlement=101, close=94, fund="SPY", leverage=1):
    """SPX stands at 100 and its fund at 40 until the third Friday, which is the last of the ten days."""
    path = [100] * 9 + [close]
    chain = pd.concat([index(path, DAYS[9], "SPX"), index(path, symbol="SPX")])
    of_spx = closes(path, "SPX", settlement=[None] * 9 + [settlement])
    prices = pd.concat([closes(following(path, 40, leverage), fund, open=opens), of_spx])
    return letfarb.backtest(chain, prices=prices, strategy=Once, params={"hedge_with": fund}, cash=1e7)


@pytest.mark.parametrize("slip", [49.6, 36.9])
def test_a_mistyped_close_of_a_hedge_without_a_chain_is_refused(slip):
    with pytest.raises(InputError, match=f"close of {DAYS[2]} is given as {slip}, between closes of 40.8 and 38.8"):
        hedged(index(), closes([*SPY[:2], slip, *SPY[3:]]))


@pytest.mark.parametrize(("fund", "leverage"), [("SPY", 1), ("SPXU", -3)])
def test_a_hedges_close_may_leap_and_return_with_its_index(fund, leverage):
    path = [100, 100, 88, 100]
    prices = following(path, 40, leverage)
    assert hedged(index(path), closes(prices, fund)).fills["price"].iloc[-2] == pytest.approx(prices[2])


@pytest.mark.parametrize("opening", [4.04, 404, 4040])
def test_a_mistyped_open_of_the_hedge_is_refused(opening):
    with pytest.raises(InputError, match=f"SPY's open of {DAYS[9]} is given as {opening:g}, .* 40.40 .* 37.60"):
        settled_in_the_morning([None] * 9 + [opening])


@pytest.mark.parametrize(
    ("opening", "more"),
    [
        (36.2, {"settlement": 90, "close": 100}),
        (38.0, {"settlement": 101, "close": 94}),
        (37.0, {"settlement": 100, "close": 100, "fund": "SPXU", "leverage": -3}),
    ],
    ids=["a gap that the index had too", "on its way to its close", "a leveraged fund"],
)
def test_an_open_that_could_be_true_is_the_hedges_price_whatever_other_days_have(opening, more):
    assert settled_in_the_morning([400] * 9 + [opening], **more).fills["price"].iloc[-1] == opening


@pytest.mark.parametrize("has_a_chain", [False, True])
def test_the_hedge_goes_at_its_open_as_traded_whatever_yahoo_has_taken_off_since(has_a_chain):
    """SSO stands at 100 and opens at 101. Later it pays 1% and splits in two, so Yahoo shows 0.99 / 2 of each."""
    path = [100] * 10
    chain = [index(path, DAYS[9], "SPX"), index(path, symbol="SPX"), *[index(path, symbol="SSO")] * has_a_chain]
    yahoo = closes([49.5] * 12, "SSO", open=101 * 0.495, Dividends=[0] * 11 + [0.5], stock_splits=[0] * 10 + [2, 0])
    prices = pd.concat([yahoo, closes(path, "SPX", settlement=[None] * 9 + [100.5])])
    params = {"hedge_with": "SSO"}
    result = letfarb.backtest(pd.concat(chain), prices=prices, strategy=Once, params=params, cash=1e7)
    assert result.fills.query("symbol == 'SSO'")["price"].iloc[[0, -1]].tolist() == pytest.approx([100, 101])


def test_a_hedge_has_the_dividends_and_splits_that_its_table_of_closes_lists():
    """SPY stands at 40, pays 0.40 on the third day and splits in two on the fourth, while its index stays still."""
    yahoo = closes([19.8] * 5, Dividends=[0, 0, 0.2, 0, 0], stock_splits=[0, 0, 0, 2, 0])
    asked = {"strategy": "short-put", "params": {"hedge_band": 1}}
    result = hedged(index([100] * 5), yahoo, **asked)
    short = shares(result)[0]
    assert shares(result).tolist() == [short] * 3 + [2 * short] * 2
    assert result.cash_flows["amount"].tolist() == pytest.approx([0.4 * short])
    assert not any("yield is taken" in caveat for caveat in hedged(index(), closes(SPY)).caveats)
    corrected = hedged(index([100] * 5), yahoo, actions=actions((2, "dividend", 0.41), symbol="SPY"), **asked)
    assert corrected.cash_flows["amount"].tolist() == pytest.approx([0.41 * short])


def test_a_day_without_the_hedges_price_opens_nothing_and_ends_nothing():
    path = [100, 100, 110, 100]  # the options alone would be stopped on the third day
    prices = closes([40, 40, None, 40])
    result = hedged(index(path), prices, params={"stop": 0.2, "every": 2})
    assert pd.Timestamp(DAYS[2]) not in set(result.fills["date"])
    assert result.trades["closed"].isna().all()
    assert {"not hedged", "not opened"} <= set(result.events["kind"])


DEEP_PUTS = {"strategy": "short-put", "params": {"contracts": 2000, "delta": 0.8}}


def test_a_hedge_without_a_price_brings_no_margin_call():
    """The puts lose about $675,000 on the third day, and the hedge makes all but $42,000 of that good."""
    asked = {"cash": 600_000, "portfolio_margin": True} | DEEP_PUTS
    whole = hedged(index([100, 100, 96, 96]), closes([40, 40, 38.4, 38.4]), **asked)
    lacking = hedged(index([100, 100, 96, 96]), closes([40, 40, None, 38.4]), **asked)
    assert lacking.events["kind"].tolist() == ["not hedged"]
    assert lacking.pnl == pytest.approx(whole.pnl)
    assert lacking.trades["worst_gain"].item() == pytest.approx(whole.pnl)


def test_a_true_margin_call_on_such_a_day_is_no_ruin():
    """Equity shows as -$1,075,000, and the hedge has gained 398,785 x $2.80 = $1,116,598. That is short of margin."""
    result = hedged(
        index([100, 100, 93, 93]), closes([40, 40, None, 37.2]), cash=160_000, portfolio_margin=True, **DEEP_PUTS
    )
    assert result.events.query("kind == 'margin call'")["date"].iloc[0] == pd.Timestamp(DAYS[2])
    # The hedge has no price, and to close all the puts would bare it. So only some of them go.
    (bought,) = result.fills.loc[result.fills["date"] == DAYS[2], "quantity"]
    assert 0 < bought < 2000 / 2
    assert not any("lost all of its equity" in caveat for caveat in result.caveats)


@pytest.mark.parametrize("has_a_close", [False, True])
def test_a_day_that_only_a_neighbour_brings_changes_nothing_for_a_hedged_trade(has_a_close):
    path = [100, 100, 104, 100, 100]  # on the third day the hedge alone has lost $192
    chain = pd.concat([index(path).query("date != @DAYS[2]"), index(path, symbol="SPY")])
    data = {"prices": closes(path, "XSP")} if has_a_close else {}
    params = {"hedge_with": "SPY", "symbols": "XSP", "delta": 0.5, "exit": "gain < -100"}
    own = {"strategy": "short-put", "params": params}
    other = {"name": "puts", "strategy": "short-put", "params": {"symbols": "SPY"}, "allocation": 0.5}
    both = letfarb.backtest(chain, strategies=[other, own | {"name": "own", "allocation": 0.5}], cash=2e6, **data)
    alone = letfarb.backtest(chain, cash=1e6, **own, **data)
    assert both.fills.query("strategy == 'own'")["quantity"].tolist() == alone.fills["quantity"].tolist()
    assert both.trades.query("strategy == 'own'")["worst_gain"].item() > -100


def test_options_without_quotes_bring_no_margin_call_on_their_hedges_loss():
    path = [100, 100, 104, 100]  # the hedge loses 4% of $16 million, on a day when the puts' gain is not seen
    chain = pd.concat([index(path).query("date != @DAYS[2]"), index(path, symbol="SPY")])
    params = DEEP_PUTS["params"] | {"hedge_with": "SPY", "symbols": "XSP"}
    own = {"name": "own", "strategy": "short-put", "params": params, "allocation": 0.9}
    other = {"name": "puts", "strategy": "short-put", "params": {"symbols": "SPY"}, "allocation": 0.1}
    result = letfarb.backtest(chain, strategies=[own, other], cash=400_000, portfolio_margin=True)
    assert result.daily["equity"].iloc[2] < 0
    assert set(result.fills["reason"]) == {"open", "hedge"}


@pytest.mark.parametrize("portfolio_margin", [False, True])
def test_a_trades_own_margin_counts_a_leg_in_another_symbols_shares(portfolio_margin):
    class Protected(letfarb.OptionStrategy):
        def nextstart(self):
            self.open_spread({self.data.select("P"): 1, self.datas[1]: 100}, size=1)

    chain = pd.concat([index(), index(symbol="SPY")])
    asked = {"strategy": Protected, "cash": 1e6, "fill": 0, "portfolio_margin": portfolio_margin}
    result = letfarb.backtest(chain, base="XSP", letf="SPY", **asked)
    assert result.trades["entry_margin"].item() == pytest.approx(result.daily["margin"].iloc[0])


def test_a_hedge_with_more_days_than_the_options_adds_none():
    chain = pd.concat([index().query("date in @DAYS[1:4]"), index(symbol="SPY")])
    result = letfarb.backtest(chain, params={"hedge_with": "spy"}, **STRADDLE)
    assert result.daily["date"].tolist() == pd.to_datetime(DAYS[1:4]).tolist()
    assert set(result.fills.query("right != ''")["symbol"]) == {"XSP"}


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"hedge_with": "QQQ"}, "'hedge_with' names QQQ, and the data has no price"),
        ({"hedge_with": "SPX"}, "'hedge_with' needs shares, and SPX is an index.* give hedge_with=SPY"),
        ({"hedge_with": 1}, "'hedge_with' cannot be 1"),
        ({"hedge": True}, "XSP is an index.* give hedge_with=SPY"),
    ],
)
def test_a_hedge_that_cannot_be_had_is_refused_by_name(params, message):
    with pytest.raises(InputError, match=message):
        letfarb.backtest(index(), params=params, **STRADDLE)


def test_a_hedge_that_is_turned_off_or_follows_another_index_is_warned_of():
    with pytest.warns(DataWarning, match="nothing is hedged with SPY"):
        assert not shares(hedged(index(), closes(SPY), params={"hedge": False})).any()
    with pytest.warns(DataWarning, match="QQQ is not known to follow the same index as XSP"):
        hedged(index(), closes(SPY, "QQQ"))


@pytest.mark.parametrize("params", [{}, {"every": 2, "stop": 3}, {"exit_after": 5}, {"exit": "gain > 1e6"}])
def test_tonights_orders_from_a_list_of_holdings_are_the_backtests(params):
    prices = closes(following(PATH, 40, -2), "SDS")
    run = hedged(index(), prices, params=params)
    columns = ["symbol", "expiry", "strike", "right", "quantity", "open_price", "opened"]
    held = run.positions.loc[run.positions["date"] == DAYS[4]]
    held = held[[*columns, "round_trip"]].rename(columns={"round_trip": "trade"}) if "exit" in params else held[columns]
    tonight = hedged(index(), prices, letfarb.signal, params, positions=held)
    fills = run.fills[(run.fills["date"] == DAYS[5]) & (run.fills["symbol"] == "SDS")]
    (leg,) = tonight["tickets"][-1]["legs"]
    assert (leg["occ"], leg["quantity"]) == ("SDS", fills["quantity"].sum())
    assert tonight["hedge_shares"] == fills.query("reason == 'hedge'")["quantity"].sum()


@pytest.mark.parametrize("neighbour", ["XSP", "SPY"])
def test_a_hedged_strategy_trades_in_a_portfolio_as_it_does_alone(neighbour):
    chain = pd.concat([index(), index(symbol=neighbour)]).drop_duplicates()
    data = {"prices": closes(SPY)} if neighbour == "XSP" else {}
    own = {"strategy": "straddle", "params": {"hedge_with": "SPY", "symbols": "XSP"}}
    other = {"name": "puts", "strategy": "short-put", "params": {"symbols": neighbour}, "allocation": 0.5}
    both = letfarb.backtest(chain, strategies=[other, own | {"name": "own", "allocation": 0.5}], cash=2e6, **data)
    alone = letfarb.backtest(chain, cash=1e6, **own, **data)
    assert both.fills.query("strategy == 'own'")["quantity"].tolist() == alone.fills["quantity"].tolist()
    assert (alone.fills["symbol"] == "SPY").sum() == len(PATH)


def test_portfolio_margin_sets_the_hedge_against_its_options():
    trades = hedged(index(), closes(SPY), params={"contracts": 1}, strategy="short-put", portfolio_margin=True).trades
    bare = letfarb.backtest(index(), strategy="short-put", cash=1e7, portfolio_margin=True).trades
    assert trades["entry_margin"].item() < 0.6 * bare["entry_margin"].item()


def test_every_door_gives_the_same_hedged_run(tmp_path):
    chain = pd.concat([index(), index(symbol="SPY")])
    chain.to_csv(tmp_path / "chain.csv", index=False)
    run = letfarb.backtest(chain, params={"hedge_with": "SPY"}, **STRADDLE)
    flags = ["--strategy", "straddle", "--param", "hedge_with=SPY", "--cash", "1e7", "--commission", "0"]
    assert main(["backtest", str(tmp_path / "chain.csv"), *flags, "--out", str(tmp_path / "run")]) == 0
    assert letfarb.load(tmp_path / "run").story(1).payoff.equals(run.story(1).payoff)
    assert letfarb.backtest(config=tmp_path / "run" / "settings.toml").pnl == pytest.approx(run.pnl)
    cerebro = letfarb.cerebro(chain, base="XSP", cash=1e7, commission=0)
    cerebro.addstrategy(letfarb.strategies.Straddle, hedge_with="SPY")
    assert letfarb.report(cerebro.run()).pnl == pytest.approx(run.pnl)


@pytest.mark.slow
def test_a_sweep_an_audit_and_a_store_take_a_hedge_of_closes_alone(tmp_path):
    prices = closes(SPY)
    grid = {"hedge_with": [None, "SPY"], "contracts": [1, 2, 3]}
    table = letfarb.sweep(index(), grid=grid, prices=prices, **STRADDLE).results
    for row in table.itertuples():
        params = {"contracts": row.contracts, "hedge_with": "SPY" if row.hedge_with == "SPY" else None}
        alone = letfarb.backtest(index(), params=params, prices=prices if params["hedge_with"] else None, **STRADDLE)
        assert row.pnl == pytest.approx(alone.pnl)
    run = hedged(index(), prices, out=tmp_path / "run")
    assert letfarb.audit(run).daily["pnl_delta_alone"].abs().max() < 0.5 * 40 * 0.05  # half a share, on a move of 5%
    letfarb.ingest(index(), out=tmp_path / "store")
    assert hedged(tmp_path / "store", prices).pnl == pytest.approx(run.pnl)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "leverage"), [(0, 2), (1, -3)])
def test_the_laws_hold_on_a_rough_market_whichever_symbol_hedges_the_other(seed, leverage):
    chain = letfarb.simulate(days=150, seed=seed, leverage=leverage, rough=True)
    for base, fund in itertools.permutations(["SIMULATED", f"SIMULATED{leverage}X"]):
        params = {"hedge_with": fund, "days": 20, "contracts": 5} | ({"roll": True, "exit_days": 5} if seed else {})
        result = letfarb.backtest(chain, base=base, strategy="straddle", params=params, cash=1e7)
        assert not broken_laws(result, "straddle", params)
        assert set(result.fills.query("reason == 'hedge'")["symbol"]) == {fund}


@pytest.mark.slow
@pytest.mark.parametrize("days", [3, 45])
def test_a_hedged_spx_straddle_has_no_more_delta_than_one_spy_share(shared, days):
    path = shared / "chains" / "spx_spy_2026.parquet"
    result = letfarb.backtest(path, strategy="straddle", params={"hedge_with": "SPY", "days": days}, cash=1e6)
    spy = pd.read_parquet(path).query("symbol == 'SPY'").groupby("date")["spot"].median().to_numpy()
    assert len(spy) == 10
    assert (result.daily["dollar_delta"].abs() <= spy).all()
    assert not list(Case(result, "straddle", {}).one_owner())
