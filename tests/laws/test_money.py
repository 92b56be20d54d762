"""No free money, and ruin is final: on simulated markets with rates, costs of borrowing and squeezes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb.jobs.audit.audit import audit_of
from letfarb.jobs.audit.evidence import Evidence
from letfarb.jobs.audit.verdict import verdict
from letfarb.run.prepare import prepare
from letfarb.run.result import result_of
from letfarb.strategies.recipes import RECIPES
from tests.laws.cases import LEGS, RISKLESS, Riskless, fair_market, run_on
from tests.laws.checker import Case, broken_laws

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
FUND = "SIMULATED2X"
SHORT_CALL = [{"quantity": -1, "right": "C", "moneyness": 0.95}]
AMPLE = {"cash": 1e7, "commission": 0, "fill": 0.1}


def slow(*seeds):
    return [pytest.param(seed, marks=pytest.mark.slow) for seed in seeds]


@pytest.mark.parametrize("seed", [0, *slow(1, 2, 3, 4, 5)])
def test_riskless_positions_make_no_free_money_and_never_get_edge(seed):
    chain, rate = fair_market(seed, days=90 if seed else 45)
    for symbol in ("SIMULATED", FUND) if seed else (FUND,):
        for kind in RISKLESS:
            asked = {"base": symbol, "strategy": Riskless, "params": {"kind": kind}} | AMPLE
            audit, run = audit_of(prepare(chain, None, None, asked), placebos=0)
            assert list(Case(result_of(run), "", {}).no_free_money(rate)) == [], (symbol, kind)
            assert audit.verdict != "edge", (symbol, kind)


@pytest.mark.parametrize("market", [{"borrow": 0.2}, {"squeeze": 0.02}], ids=["steady", "squeeze"])
def test_the_checker_sees_free_borrowing(market):
    chain = letfarb.simulate(days=40, seed=1, rate=0.03, **market)
    asked = {"base": FUND, "strategy": Riskless, "params": {"kind": "reversal"}, "start": "2021-02-02"} | AMPLE
    assert "No free money" not in broken_laws(letfarb.backtest(chain, **asked), fair_rate=0.03)
    assert "No free money" in broken_laws(letfarb.backtest(chain, borrow_fee=0, **asked), fair_rate=0.03)


@pytest.mark.slow
def test_reversals_on_a_fund_that_is_hard_to_borrow_lose_and_have_no_edge():
    chain = letfarb.simulate(days=260, rate=0.05, borrow=0.15, seed=1)
    asked = {"base": FUND, "strategy": Riskless, "params": {"kind": "reversal"}, "cash": 1e6}
    assert letfarb.backtest(chain, **asked).pnl < 0
    assert letfarb.audit(chain, **asked).verdict == "no edge"


@pytest.mark.parametrize("interest", [None, 0.05])
@pytest.mark.slow
def test_lending_at_the_going_rate_has_no_sharpe_ratio_and_no_edge(interest):
    chain = letfarb.simulate(days=60, rate=0.05, seed=1)
    asked = {"base": "SIMULATED", "strategy": Riskless, "cash": 1e7, "interest": interest}
    result = letfarb.backtest(chain, **asked)
    assert result.trades["pnl"].sum() > 0 > result.summary["sharpe"]
    assert letfarb.audit(chain, **asked).verdict != "edge"


def all_in(name):
    return {"margin_share": 1, "days": 30} | ({"legs": LEGS} if name == "legs" else {})


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_ruin_is_final_for_every_recipe_through_a_squeeze(seed):
    chain = letfarb.simulate(
        days=24, seed=seed, squeeze=0.28, rate=0.04, rough=seed % 2 > 0, leverage=(2, -2)[seed % 2]
    )
    run = run_on(chain, chain["symbol"].cat.categories[seed // 2 % 2])
    results = {name: run(name, all_in(name), {"cash": 2e5}) for name in RECIPES}
    broken = {name: broken_laws(result).get("Ruin is final") for name, result in results.items()}
    assert {name: rows for name, rows in broken.items() if rows} == {}
    assert any((result.fills["reason"] == "liquidation").any() for result in results.values())


def test_an_account_that_a_squeeze_ruins_does_not_recover_with_the_market():
    chain = letfarb.simulate(days=40, squeeze=0.3)
    asked = {"base": "SIMULATED", "strategy": "legs", "params": all_in("legs") | {"legs": SHORT_CALL}}
    closed, unchecked = (letfarb.backtest(chain, liquidate=liquidate, **asked) for liquidate in (True, False))
    squeezed = chain["date"].unique()[20]
    assert closed.summary["wiped_out"] == unchecked.summary["wiped_out"] == f"{squeezed:%F}"
    assert closed.pnl < -100_000 < unchecked.pnl
    assert closed.fills["date"].max() == squeezed
    assert not closed.daily.loc[closed.daily["date"] > squeezed, "pnl"].any()
    assert "Ruin is final" in broken_laws(unchecked)
    assert [letfarb.audit(chain, liquidate=one, **asked).verdict for one in (True, False)] == ["no edge"] * 2


def test_a_gain_that_a_wrong_rate_could_make_is_no_edge():
    dates = pd.bdate_range("2024-01-02", periods=100)
    gains = np.random.default_rng(0).normal(10, 10, 100)
    daily = pd.DataFrame({"date": dates, "pnl": gains, "pnl_one_day_late": gains, "pnl_delta_alone": 0.0})
    evidence = Evidence.of(daily, daily.rename(columns={"date": "closed"}), hold=1, spread_paid=True)
    assert verdict(evidence).word == "edge"
    doubted = verdict(replace(evidence, rate_error=0.08, by_rate_error=2 * evidence.net.total))
    assert (doubted.word, doubted.reason.endswith("Give it with --rates.")) == ("inconclusive", True)
