"""The runs of a sweep of the arbitrage share their work, and each still gives what its own backtest does."""

import pickle
import random

import pandas as pd
import pytest

import letfarb
from letfarb.broker.broker import finished_account
from letfarb.broker.unwatched.wiring import UnwatchedBroker
from letfarb.memo import forget_all
from letfarb.readers.market import MarketReader
from letfarb.run.engine import Setup
from letfarb.run.specification import Specification
from letfarb.strategies import SmileArbitrage
from letfarb.strategies.arbitrage import models
from letfarb.strategies.arbitrage.common import Common

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")

CHOICES = {
    "lag": [0, 1, 2],
    "sides": ["both", "long", "short"],
    "best": [1, 2, 4],
    "min_gap": [0, 0.005, 0.02],
    "compare": ["mid", "touch"],
    "rank": ["gap", "dollars"],
    "hurdle": [0, 0.5],
    "bias_days": [0, 4],
    "hold": [1, 2, 7],
    "keep": [False, True],
    "contracts": [1, 3, 40],
    "hedge": ["whole", "fractional", "none"],
    "cash": [100_000, 6_000, 1_500],
    "fill": [0, 0.5, 1],
    "half_spread": [0, 0.03, 0.3],
    "commission": [0, 0.65, 9],
    "share_commission": [0, 0.01],
    "min_commission": [0, 2],
    "slippage": [0, 0.002],
    "interest": [0, 0.05],
    "borrow_fee": [0, 0.2],
    "margin": [True, False],
    "liquidate": [True, False],
    "early_assignment": [True, False],
    "maturity": [0.05, 0.2, 0.6],
    "factors": [1, 2],
    "var_order": [1, 2],
    "penalty": [0.01, 0.3],
}
# These need both calls and puts, which the study's data lacks.
OF_BOTH_RIGHTS = {"rights": ["both", "calls", "puts"], "vega_hedge": [False, True]}
SMALL = {"base": "SIMULATED", "letf": "SIMULATED2X", "window": 12, "factors": 2, "min_maturity": 0}


def drawn(rng, choices, count):
    return {name: rng.choice(choices[name]) for name in rng.sample(sorted(choices), count)}


def rough_market(seed, days):
    return letfarb.simulate(days=days, seed=seed, rough=True, noise=0.01, mispricing=0.03, rate=0.03, borrow=0.04)


def assert_rows_equal_their_backtests(grid, **settings):
    found = letfarb.sweep(grid=grid, **settings).results
    assert found["fills"].sum() > 0
    for row in found.to_dict("records"):
        forget_all()
        alone = letfarb.backtest(**settings | {name: row[name] for name in grid}).summary
        figures = [name for name in row if name in alone and name not in grid]
        assert {"pnl", "sharpe", "peak_margin", "fees", "orders_waited", "skipped_days"} <= set(figures)
        for name in figures:
            if pd.isna(alone[name]):
                assert pd.isna(row[name]), (name, row)
            elif isinstance(alone[name], str):
                assert pd.Timestamp(row[name]) == pd.Timestamp(alone[name]), (name, row)
            else:
                assert row[name] == pytest.approx(alone[name], rel=1e-12, abs=1e-9), (name, row)


def random_grid(rng, choices):
    return {name: rng.sample(choices[name], 2) for name in rng.sample(sorted(choices), 3)}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_every_figure_of_a_row_equals_its_backtests_on_a_rough_market(seed):
    rng = random.Random(seed)
    choices = CHOICES | OF_BOTH_RIGHTS
    grid = random_grid(rng, choices)
    fixed = {name: value for name, value in (SMALL | drawn(rng, choices, 6)).items() if name not in grid}
    assert_rows_equal_their_backtests(grid, files=rough_market(seed, 45), **fixed)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "default"])
def test_every_figure_of_a_row_equals_its_backtests_on_the_studys_data(preset, study_inputs):
    grid = random_grid(random.Random(preset), CHOICES | {"maturity": [0.3, 0.6]})
    assert_rows_equal_their_backtests(grid, preset=preset, **study_inputs)


@pytest.mark.slow
def test_runs_that_share_their_work_keep_to_their_own_kind_of_margin():
    grid = {"portfolio_margin": [False, True], "cash": [1e6, 30_000]}
    assert_rows_equal_their_backtests(grid, files=rough_market(0, 30), vega_hedge=True, contracts=5, hold=5, **SMALL)


def records_of(driver, market, settings, shared):
    """All that a summary reads of a run's journal. Each record is text, so that a NaN equals another."""
    launch = driver.launch(market, settings, None, shared)
    setup = Setup.of(launch, settings, driver.strategy, {})
    finished = (setup if shared is None else setup.without_a_report()).run()
    assert isinstance(finished.broker, UnwatchedBroker) == (shared is not None)
    journal = finished_account(finished).books.journal
    holdings = [(one.date, one.listing, one.quantity, one.mark) for one in journal.holdings]
    # Only a report asks for the next value of shares, so a run in a sweep has none.
    holdings += [(one.next_value, one.next_by_model) for one in journal.holdings if one.quote]
    trades = [(one.opened, one.closed, one.exit_reason, one.signal_day, one.outcomes) for one in journal.trades]
    records = [*journal.fills, *journal.flows, *journal.events, *journal.closes, *holdings, *trades]
    return list(map(repr, records))


def assert_journals_agree(variants, files, **common):
    """Run each variant after the others with all that they have shared, and then alone."""
    spec = Specification.with_code(files, None, common)
    driver = spec.choice.driver
    market = driver.open(spec.sources, spec.settings, MarketReader(), 200)
    for variant in variants:
        settings = spec.but(**variant).settings
        shared = driver.shared_work(market, [settings], None)
        assert records_of(driver, market, settings, shared) == records_of(driver, market, settings, None), variant


def neighbours(rng, choices, count):
    """Settings that each differ from the one before in one or two values, so that a key which lacks one shows."""
    variant = drawn(rng, choices, 8)
    for _ in range(count):
        variant = variant | drawn(rng, choices, 2)
        yield variant


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_a_run_in_a_sweep_writes_the_journal_of_a_backtest_on_a_rough_market(seed):
    variants = neighbours(random.Random(seed), CHOICES | OF_BOTH_RIGHTS, 25 if seed else 8)
    assert_journals_agree(variants, rough_market(seed, 70 if seed else 30), **SMALL)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "default"])
def test_a_run_in_a_sweep_writes_the_journal_of_a_backtest_through_the_studys_split(preset, study_inputs):
    variants = neighbours(random.Random(preset), CHOICES, 15)
    assert_journals_agree(variants, preset=preset, **study_inputs)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "tradable", "hedged"])
def test_a_change_of_any_one_setting_is_not_hidden_by_what_earlier_runs_shared(preset):
    choices = CHOICES | OF_BOTH_RIGHTS | {"vega": [50], "equity_share": [0.5], "fit_on": ["calls"]}
    variants = [{name: values[-1]} for name, values in choices.items()]
    days = 12 if preset == "hedged" else 30  # offers need no window, and are slow to find
    assert_journals_agree([{}, *variants], rough_market(7, days), preset=preset, **SMALL, bias_days=2)


def test_models_that_differ_in_factors_or_the_var_sum_each_window_once(market, monkeypatch):
    calls = {"summed": 0, "solved": 0}

    def counting(name):
        real = getattr(models, name)

        def counted(*arguments):
            calls[name] += 1
            return real(*arguments)

        return counted

    for name in calls:
        monkeypatch.setattr(models, name, counting(name))
    spec = Specification.with_code(market, None, SMALL | {"window": 66})
    driver = spec.choice.driver
    opened = driver.open(spec.sources, spec.settings, MarketReader(), 70)
    for changes in ({"factors": 1}, {"factors": 2}, {"var_order": 2}, {"maturity": 0.3}):
        driver.shared_work(opened, [spec.but(**changes).settings], None)
    # Days 66 to 69 of the 70 have a forecast. Two numbers of factors are fitted on each.
    assert calls == {"summed": 4, "solved": 4 * 2}


@pytest.mark.slow
def test_a_subclass_is_told_of_its_orders_in_a_sweep(market):
    filled = []

    class Listener(SmileArbitrage):
        def notify_order(self, order):
            filled.append(order.status == order.Completed)

    found = letfarb.sweep(market, strategy=Listener, grid={"hold": [1, 2]}, **SMALL | {"window": 66})
    assert sum(filled) >= found.results["fills"].sum() > 0


def test_common_work_that_is_full_keeps_its_first_answers_until_room_is_made():
    common = Common(room=4 * 2000)
    for number in range(6):
        common.recall(number, lambda: "first")
    assert [common.recall(number, lambda: "again") for number in range(6)] == 4 * ["first"] + 2 * ["again"]
    common.make_room()
    assert [common.recall(number, lambda: "again") for number in range(4)] == 2 * ["again"] + 2 * ["first"]


def test_common_work_does_not_go_along_to_another_process():
    common = Common()
    common.recall("key", lambda: "here")
    assert pickle.loads(pickle.dumps(common)).recall("key", lambda: "there") == "there"


@pytest.mark.slow
def test_rows_equal_their_backtests_from_a_store_of_two_funds_with_different_days(tmp_path):
    chain = letfarb.simulate(days=40, seed=3, noise=0.01, mispricing=0.03)
    dates = chain["date"].unique()
    fund = chain[chain["symbol"] == "SIMULATED2X"]
    late = fund[(fund["date"] > dates[5]) & (fund["date"] != dates[25])].assign(symbol="LATE")
    both = pd.concat([chain, late]).drop(columns="root", errors="ignore")
    letfarb.ingest(both, out=tmp_path / "store")
    funds = tmp_path / "funds.csv"
    funds.write_text("symbol,leverage,base,fee\nLATE,2,SIMULATED,0\n")
    settings = SMALL | {"letf": ["SIMULATED2X", "LATE"], "funds": str(funds), "files": tmp_path / "store"}
    assert_rows_equal_their_backtests({"hold": [1, 3], "lag": [0, 1]}, **settings)
