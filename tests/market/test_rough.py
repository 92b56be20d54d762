"""The rough simulated market: its faults, its fairness, and the actions that it carries."""

import json
import shlex
from functools import cache

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import InputError
from letfarb.cli.main import main
from letfarb.market.simulation import rough
from letfarb.market.simulation.shocks import Shocks

BASE, FUND = "SIMULATED", "SIMULATED2X"
CONTRACT = ["root", "expiry", "right", "strike"]
WHOLE, REVERSE = 5, 37  # seeds whose base splits 2-for-1 and 1-for-4


@cache
def market(seed, **settings):
    return letfarb.simulate(**{"days": 60, "seed": seed, "rough": True} | settings)


def actions(chain, kind):
    return [row for row in chain.attrs["actions"] if (row["symbol"], row["action"]) == (BASE, kind)]


def covered_call(chain, **settings):
    return letfarb.backtest(chain, strategy="covered-call", base=BASE, **settings)


def parity_errors(quotes):
    """Each day's spot against that implied by the first expiry's three pairs nearest the money."""
    alive = quotes[(quotes["expiry"] > quotes["date"]) & ~quotes["root"].str.endswith("1")]
    mids = alive.assign(mid=(alive["bid"] + alive["ask"]) / 2).set_index(["date", "spot", *CONTRACT])["mid"]
    gap = (mids.xs("C", level="right") - mids.xs("P", level="right")).dropna().reset_index()
    gap = gap[gap["expiry"] == gap.groupby("date")["expiry"].transform("min")]
    gap = gap.sort_values("mid", key=abs).groupby("date").head(3)
    return ((gap["mid"] + gap["strike"]) / gap["spot"] - 1).groupby(gap["date"]).median().abs()


def frequencies(rows):
    """Of one symbol's faults, as in the table of docs/data.md."""
    (found,) = letfarb.inspect(rows)["symbols"].values()
    rows = rows.assign(
        root=rows.get("root", ""), spread=rows["ask"] - rows["bid"], day=rows["date"].rank(method="dense")
    )
    quotes = rows[(rows["bid"] > 0) & (rows["spread"] > 0)]
    smile = quotes.groupby(["date", *CONTRACT[:3]], observed=True)["spread"]
    change = rows.groupby(CONTRACT, observed=True)[["day", "bid", "ask"]].diff()
    counts = {
        "zero bid": ((rows["bid"] == 0) & (rows["ask"] > 0)).sum(),
        "empty": (rows["ask"] == 0).sum(),
        "blown out": (quotes["spread"] > np.maximum(4 * np.maximum(smile.shift(), smile.shift(-1)), 0.1)).sum(),
        "unchanged": ((change == [1, 0, 0]).all(axis=1) & (rows["bid"] >= 1)).sum(),
        "absent": (change["day"] - 1).sum(),
    } | {name: found["flags"].get(name, 0) for name in ("wide market", "stale", "outside arbitrage bounds")}
    missing = len(found["missing_days"])
    return {name: count / len(rows) for name, count in counts.items()} | {
        "spot off": (parity_errors(quotes) > 0.003).mean(),
        "missing day": missing / (missing + found["days"]),
    }


def by_symbol(chains):
    return pd.DataFrame(frequencies(rows) for chain in chains for _, rows in chain.groupby("symbol", observed=True))


def test_every_fault_occurs():
    assert (by_symbol(map(market, range(2))).mean() > 0).all()


@pytest.mark.slow
def test_faults_are_about_as_frequent_as_in_real_chains(shared):
    names = ("qqq_tqqq_2025.csv.gz", "ewy_koru_2026.parquet", "gld_2026.parquet", "spxw_2018.csv.gz")
    real = by_symbol(letfarb.read_chain(shared / "chains" / name) for name in names)
    ours = by_symbol(map(market, range(4))).mean()
    within = (real.min() <= ours) & (ours <= real.max())
    assert within.drop(["absent", "outside arbitrage bounds"]).all(), ours[~within]  # the docs say why not those


def test_a_seed_gives_one_market_with_its_first_and_last_day(monkeypatch):
    again, plain = letfarb.simulate(days=60, seed=WHOLE, rough=True), letfarb.simulate(days=5)
    pd.testing.assert_frame_equal(again, market(WHOLE))
    assert json.loads(json.dumps(again.attrs)) == market(WHOLE).attrs
    assert not plain.attrs
    monkeypatch.setattr(rough, "_LOST_BY_ALL", 1.0)
    for _, rows in letfarb.simulate(days=5, rough=True).groupby("symbol", observed=True):
        assert list(rows["date"].unique()) == [plain["date"].min(), plain["date"].max()]


def test_options_cost_what_they_pay_on_average():
    """Against paths drawn here from the documented model, to an expiry beyond the first dividend."""
    rng, paths, years, steps = np.random.default_rng(0), 100_000, 74 / 365, 74
    variance, logs, integral = np.full(paths, 0.035), np.zeros(paths), np.zeros(paths)
    for _ in range(steps):
        live, (shared, own) = np.maximum(variance, 0) * years / steps, rng.standard_normal((2, paths))
        logs += np.sqrt(live) * (-0.7 * shared + np.sqrt(0.51) * own)
        integral += live
        variance += 2.5 * (0.04 * years / steps - live) + 0.4 * np.sqrt(live) * shared
    jumps = rng.poisson(3 * years, paths)
    first = pd.concat(market(seed, days=1) for seed in range(15)).query("expiry == '2021-03-19'")
    for symbol, k, spot in ((BASE, 1, 400), (FUND, 2, 100)):
        ends = np.exp(k * logs - k * k * integral / 2) * (1 - 0.05 * k) ** jumps
        ends *= spot * 0.997 / ends.mean()
        rows = first[(first["symbol"] == symbol) & (abs(first["strike"] / spot - 1) < 0.051 * k)]
        mids = ((rows["bid"] + rows["ask"]) / 2).groupby([rows["right"], rows["strike"]], observed=True).median()
        paid = [np.maximum((ends - strike) * (1 if right == "C" else -1), 0).mean() for right, strike in mids.index]
        np.testing.assert_allclose(mids, paid, rtol=0.02)


def test_a_share_with_its_dividends_has_no_expected_gain():
    days = np.arange(19_000, 19_366)
    drawn = [Shocks.draw(days, days, np.random.default_rng(seed)) for seed in range(3000)]
    for leverage in (1, -2):
        closes = [np.exp(shocks.growth(leverage)) for shocks in drawn]
        worth = [path[-1] + sum(shocks.dividends(path).values()) for shocks, path in zip(drawn, closes, strict=True)]
        assert np.mean(worth) == pytest.approx(1, abs=0.004 * abs(leverage))


def test_spreads_widen_everywhere_on_a_jump_day():
    rows = market(7).query("symbol == @BASE")
    spreads = (rows["ask"] - rows["bid"]).groupby(rows["date"]).median()
    worst = rows.groupby("date")["spot"].first().pct_change().idxmin()
    assert spreads[worst] > 5 * spreads.median()


@pytest.mark.parametrize(("seed", "ratio"), [(WHOLE, 2), (REVERSE, 0.25)])
def test_a_split_changes_only_the_units(seed, ratio, monkeypatch):
    split, (row,) = market(seed), actions(market(seed), "split")
    monkeypatch.setattr(rough, "_SPLITS_A_DAY", 1e-12)
    whole = letfarb.simulate(days=60, seed=seed, rough=True)
    after, before = (chain[(chain["symbol"] == BASE) & (chain["date"] >= row["date"])] for chain in (split, whole))
    prices = ["strike", "bid", "ask", "spot"]
    assert row["value"] == ratio
    np.testing.assert_allclose(
        after.query("root == @BASE")[prices], before.query("root == @BASE")[prices] / ratio, atol=0.0101 / min(ratio, 1)
    )
    adjusted = after.query("root == 'SIMULATED1'")
    assert len(adjusted.merge(before, on=["date", "expiry", "right", *prices[:3]])) == len(adjusted)
    assert adjusted.empty == (ratio == 2)
    held = [letfarb.backtest(c, strategy="straddle", base=BASE, params={"days": 165}).pnl for c in (split, whole)]
    assert held[0] == pytest.approx(held[1], abs=4)  # a cent of rounding on each of four contracts


@pytest.mark.parametrize(
    "settings", [{"leverage": -3, "rate": 0.05, "borrow": 0.03}, {"leverage": 10}, {"mispricing": 0.03, "noise": 0.01}]
)
@pytest.mark.slow
def test_other_settings_make_markets_that_run(settings):
    chain = market(WHOLE, **settings)
    assert letfarb.backtest(chain, letf=chain["symbol"].iloc[-1], window=40).summary["periods"]


def test_jobs_and_feeds_use_the_actions_that_a_chain_carries(tmp_path):
    chain = market(WHOLE).query("symbol == @BASE").iloc[10:]
    bare = chain.copy()
    bare.attrs = {}
    with pytest.raises(InputError, match="as in a split"):
        covered_call(bare)
    given = covered_call(bare, actions=pd.DataFrame(chain.attrs["actions"]))
    assert covered_call(chain, out=tmp_path).pnl == given.pnl
    assert letfarb.backtest(config=tmp_path / "settings.toml").pnl == given.pnl
    assert letfarb.inspect(chain)["symbols"][BASE]["problems"] == []
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.adddata(letfarb.ChainFeed(chain))
    assert len(cerebro.run()[0]) == chain["date"].nunique()


def test_given_actions_replace_those_carried():
    with pytest.raises(InputError, match="as in a split"):
        covered_call(market(WHOLE), actions=pd.DataFrame(actions(market(WHOLE), "dividend")))


def test_carried_actions_must_be_records():
    chain = market(0, days=1).copy()
    chain.attrs["actions"] = "actions.csv"
    with pytest.raises(InputError, match="list of dicts"):
        letfarb.inspect(chain)


@pytest.mark.parametrize("days", [5, 60])
@pytest.mark.slow
def test_the_command_prints_one_that_works(days, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed in (0, WHOLE):  # the second replaces the first's files
        assert not main(["simulate", "--rough", f"--days={days}", f"--seed={seed}", "--out", "my market.csv.gz"])
    assert not main(shlex.split(capsys.readouterr().out.rpartition("Try: letfarb")[2]))
    expected = letfarb.backtest(market(WHOLE, days=days), strategy="short-put", base=BASE).pnl
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["pnl"] == pytest.approx(expected)


def test_the_command_spares_a_file_that_it_did_not_write(tmp_path, capsys):
    theirs, text = tmp_path / "market.actions.csv", "date,symbol,action,value\n2021-01-05,SIMULATED,split,2\n"
    theirs.write_text(text)
    assert main(["simulate", "--rough", "--days=2", "--out", str(tmp_path / "market.parquet")])
    assert "would be overwritten" in capsys.readouterr().err
    assert (list(tmp_path.iterdir()), theirs.read_text()) == ([theirs], text)
