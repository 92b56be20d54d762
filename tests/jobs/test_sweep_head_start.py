"""A sweep names the first day on which the conditions of all its settings have their data."""

import pytest

import letfarb

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")


@pytest.fixture(scope="module")
def chain():
    return letfarb.simulate(days=40)


def head_starts(chain, grid, **more):
    found = letfarb.sweep(chain, base="SIMULATED", grid=grid, **more)
    leading = found.summary["leading_caveats"]
    return [caveat for caveat in leading if "head start" in caveat or "conditions of some" in caveat]


def day(chain, bars):
    return str(sorted(set(chain["date"]))[bars - 1].date())


@pytest.mark.parametrize(
    "condition",
    [
        "sma(n) > 0",
        "hv(n) > 0",
        "rsi(n) >= 0",
        "change(n) > -1",
        "iv_rank(n) >= 0",
        "lag(spot, n) > 0",
        "lag(sma(3), n) > 0 and lag(spot, 2) > 0",
        "highest(lag(hv(n), 2), 4) > 0",
    ],
)
def test_the_day_named_is_that_of_the_slowest_settings_first_trade(chain, condition):
    params = {"enter": condition, "values": {"n": 12}}
    slowest = letfarb.backtest(chain, base="SIMULATED", strategy="short-put", params=params)
    (caveat,) = head_starts(chain, {"values.n": [5, 12]}, strategy="short-put", params=params)
    assert f"{12 - 5} trading days" in caveat
    assert f"--start {slowest.trades['opened'].iloc[0].date()}" in caveat


@pytest.mark.parametrize(
    ("params", "grid"),
    [
        ({"trend": "up"}, {"trend_days": [5, 20]}),
        ({"trend_days": 20}, {"trend": [None, "up"]}),
        ({"iv_rank_days": 20}, {"min_iv_rank": [None, 0.1]}),
        ({"enter": "iv_rank > 0.1"}, {"iv_rank_days": [10, 20]}),
    ],
)
def test_from_the_day_named_no_setting_has_a_head_start(chain, params, grid):
    given = {"strategy": "short-put", "params": params}
    (caveat,) = head_starts(chain, grid, **given)
    assert f"--start {day(chain, 20)}" in caveat
    assert head_starts(chain, grid, start=day(chain, 19), **given)
    assert not head_starts(chain, grid, start=day(chain, 20), **given)


def test_settings_that_all_wait_alike_have_none(chain):
    assert not head_starts(chain, {"delta": [0.2, 0.3]}, strategy="short-put", params={"enter": "sma(20) > 0"})


def test_a_period_longer_than_the_data_is_named(chain):
    (caveat,) = head_starts(chain, {"trend_days": [5, 60]}, strategy="short-put", params={"trend": "up"})
    assert "lack data to the last day" in caveat


def test_a_slow_strategy_does_not_hide_the_head_start_of_another(chain):
    strategies = [
        {"name": "slow", "strategy": "short-put", "params": {"enter": "sma(30) > 0"}},
        {"name": "varied", "strategy": "strangle", "params": {"trend": "up"}},
    ]
    (caveat,) = head_starts(chain, {"strategies.varied.trend_days": [5, 20]}, strategies=strategies)
    assert f"--start {day(chain, 20)}" in caveat


def test_each_strategy_of_a_portfolio_is_compared_with_itself(chain):
    strategies = [{"name": name, "strategy": "short-put", "params": {"trend": "up"}} for name in ("quick", "slow")]
    grid = {"strategies.quick.trend_days": [5, 7], "strategies.slow.trend_days": [30, 32]}
    (caveat,) = head_starts(chain, grid, strategies=strategies)
    assert "up to 2 trading days" in caveat
    assert f"--start {day(chain, 32)}" in caveat


def test_a_condition_that_one_setting_switches_off_gives_it_a_head_start(chain):
    params = {"enter": "on == 0 or sma(30) > 0", "values": {"on": 1}}
    (caveat,) = head_starts(chain, {"values.on": [0, 1]}, strategy="short-put", params=params)
    assert f"--start {day(chain, 30)}" in caveat


@pytest.mark.parametrize(
    "asked",
    [
        {"strategy": "short-put", "params": {"symbols": "SIMULATED,SIMULATED2X"}},
        {"model": "surface", "params": {}},
    ],
)
def test_days_are_counted_on_the_symbol_that_the_condition_reads(chain, asked):
    late_fund = chain[(chain["symbol"] == "SIMULATED") | (chain["date"] >= day(chain, 11))]
    params = asked["params"] | {"enter": "sma(n) > 0", "values": {"n": 2}}
    (caveat,) = head_starts(late_fund, {"values.n": [2, 8]}, **asked | {"params": params})
    assert f"--start {day(chain, 10 + 8)}" in caveat


def test_a_subclass_that_completes_its_own_conditions_is_swept(chain):
    class Completing(letfarb.strategies.ShortPut):
        def __init__(self):
            self.p.values = {"n": 5}
            super().__init__()

    grid = {"enter": ["sma(n) > 0", "sma(n) > 1"]}
    found = letfarb.sweep(chain, base="SIMULATED", strategy=Completing, grid=grid)
    assert (found.results["fills"] > 0).all()


@pytest.mark.parametrize("condition", ["weekday != mon and sma(n) > 0", "weekday == mon or sma(n) > 0"])
def test_a_side_that_decides_the_first_day_hides_no_head_start(chain, condition):
    params = {"enter": condition, "values": {"n": 2}}
    (caveat,) = head_starts(chain, {"values.n": [2, 8]}, strategy="short-put", params=params)
    assert f"--start {day(chain, 8)}" in caveat
