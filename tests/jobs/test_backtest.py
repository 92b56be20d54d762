"""The run folder, and the paper's real data."""

import csv
import json
import shutil
from collections import Counter, defaultdict

import pandas as pd
import pytest

import letfarb
from letfarb import DataWarning, InputError
from letfarb.run.settings_file import read_config
from tests.helpers import SMALL, priced_days


def rebuilt_equity(run, chain_file, symbol, splits):
    """Daily equity from fills.csv and the raw marks, in plain Python."""
    marks, spots, fills = {}, {}, defaultdict(list)
    with chain_file.open() as file:
        for row in csv.DictReader(file):
            if row["symbol"] == symbol:
                mark = float(row["price"]) if "price" in row else (float(row["bid"]) + float(row["ask"])) / 2
                marks[row["date"], row["expiry"], float(row["strike"]), row["right"]] = mark
                spots[row["date"]] = float(row["spot"])
    with (run / "fills.csv").open() as file:
        for row in csv.DictReader(file):
            fills[row["date"]].append(row)
    cash, shares, held, equity = 100_000.0, 0.0, Counter(), []
    for date in pd.read_csv(run / "daily.csv")["date"]:
        if ratio := splits.get(date):
            assert any(held.values())
            shares, held = (shares * ratio, Counter({(e, k / ratio, r): n * ratio for (e, k, r), n in held.items()}))
        for fill in fills[date]:
            quantity = float(fill["quantity"])
            cash -= quantity * float(fill["price"]) * (100 if fill["right"] else 1) + float(fill["fees"])
            if fill["right"]:
                held[fill["expiry"], float(fill["strike"]), fill["right"]] += quantity
            else:
                shares += quantity
        equity.append(
            cash + shares * spots[date] + sum(100 * n * marks[date, *terms] for terms, n in held.items() if n)
        )
    return equity


@pytest.fixture(scope="module")
def split_market(market, tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("split"), market.copy()
    table.loc[
        (table["symbol"] == "SIMULATED2X") & (table["date"] >= "2021-03-15"), ["strike", "bid", "ask", "spot"]
    ] /= 2
    table.to_csv(folder / "chain.csv", index=False)
    (folder / "actions.csv").write_text("date,symbol,action,value\n2021-03-15,SIMULATED2X,split,2\n")
    letfarb.backtest(folder / "chain.csv", actions=folder / "actions.csv", out=folder / "run", borrow_fee=0, **SMALL)
    return folder


def test_equity_is_rebuilt_from_the_fills_across_a_split(split_market):
    expected = rebuilt_equity(split_market / "run", split_market / "chain.csv", "SIMULATED2X", {"2021-03-15": 2})
    daily = pd.read_csv(split_market / "run" / "daily.csv")
    assert daily["equity"].tolist() == pytest.approx(expected, abs=0.005)
    assert json.loads((split_market / "run" / "summary.json").read_text())["pnl"] == pytest.approx(
        expected[-1] - 100_000
    )


def test_the_greeks_explain_the_gain_across_a_split(split_market):
    daily = pd.read_csv(split_market / "run" / "daily.csv")
    assert daily["pnl_remainder"].abs().sum() < 0.1 * daily["pnl_vega"].abs().sum()
    assert daily["pnl_remainder"].abs().max() < 10


def test_an_unlisted_split_stops_the_run(split_market):
    with pytest.raises(InputError, match=r"2021-03-15,SIMULATED2X,split,2.*--actions"):
        letfarb.backtest(split_market / "chain.csv", **SMALL)


def test_a_folder_of_chains_may_hold_the_actions_file(split_market, tmp_path):
    for name in ("chain.csv", "actions.csv"):
        shutil.copy(split_market / name, tmp_path)
    assert letfarb.backtest(tmp_path, actions=tmp_path / "actions.csv", **SMALL).periods == 40


def test_saved_settings_rerun_it_and_a_flag_beats_them(split_market, cli, tmp_path):
    config = split_market / "run" / "settings.toml"
    assert cli("backtest", "--config", config, "--out", "again")[0] == 0
    for name in ("fills.csv", "daily.csv", "signals.csv", "summary.json"):
        assert (tmp_path / "again" / name).read_bytes() == (split_market / "run" / name).read_bytes()
    assert read_config(tmp_path / "again" / "settings.toml") == read_config(config)
    assert letfarb.backtest(config=config, commission=0).summary["fees"] == 0


def test_a_file_beats_the_preset_and_a_changed_input_is_reported(market_file, tmp_path):
    text = (
        f"preset = 'paper'\nWindow = 30\ncommission = 1\nfiles = ['{market_file}']\n[sha256]\n'{market_file}' = 'old'"
    )
    (tmp_path / "s.toml").write_text(text, "utf-16")
    with pytest.warns(DataWarning, match="has changed"):
        result = letfarb.backtest(config=tmp_path / "s.toml")
    assert (set(result.fills["right"]), set(result.fills["fees"])) == ({"C", ""}, {0, 1})


def test_the_papers_strategy_on_its_own_data(study_inputs, tmp_path):
    """The ranges are an independent implementation's."""
    result = letfarb.backtest(preset="paper", out=tmp_path, **study_inputs)
    assert result.periods == 55
    assert 2400 <= result.pnl <= 3150
    assert [str(result.signals["date"].agg(end).date()) for end in ("min", "max")] == ["2015-04-13", "2015-06-29"]
    expected = rebuilt_equity(tmp_path, study_inputs["files"][1], "SSO", {"2015-05-20": 2})
    assert result.daily["equity"].tolist() == pytest.approx(expected, abs=0.005)


def test_by_default_the_studys_bad_quotes_are_not_traded(study_inputs):
    result = letfarb.backtest(**study_inputs)
    day = result.signals[result.signals["date"] == "2015-06-17"]
    assert day["strike"].max() == 77.5
    assert set(result.fills.query("reason == 'open'")["flag"]) == {""}
    assert result.summary["flagged_quotes"]["SSO"]["holiday"] == 87


def test_a_short_window_on_real_bids_and_asks(shared, cli):
    file = shared / "chains" / "qqq_tqqq_2025.csv.gz"
    status, out, err = cli(
        "backtest", file, "--base", "QQQ", "--letf", "TQQQ", "--window", 5, "--factors", 1, "--out", "run"
    )
    assert (status, "in 4 trades" in out, "window of 5 days is short" in err) == (0, True, True)


def test_caveats_come_in_order_of_the_dollars_at_stake():
    """Filling at mid is a large assumption where spreads are wide, and a small one where there are none."""

    def comes_before_what_is_left_out(half):
        chain = priced_days([100] * 6, halves=[half] * 6)
        found = letfarb.backtest(chain, strategy="straddle", params={"exit_after": 1}, fill=0).caveats
        places = [next(n for n, text in enumerate(found) if words in text) for words in ("at mid", "Left out")]
        return places[0] < places[1]

    assert comes_before_what_is_left_out(0.3) and not comes_before_what_is_left_out(0.0)
