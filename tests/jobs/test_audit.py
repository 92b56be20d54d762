import itertools

import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import InputError
from letfarb.market.calendar import is_open
from letfarb.market.dates import to_days
from letfarb.models import black_scholes
from tests.helpers import SMALL

QUICK = SMALL | {"placebos": 0}


@pytest.fixture(scope="module")
def mispriced():
    return letfarb.simulate(days=300, seed=3, noise=0.002, mispricing=0.08)


@pytest.mark.slow
def test_quote_noise_is_no_edge_however_large_the_gain():
    noisy = letfarb.simulate(days=100, seed=2, noise=0.015)
    found = letfarb.audit(noisy, clean=False, **QUICK).summary
    assert found["pnl_interval"][0] > 1000
    assert (found["verdict"], found["model_adds"]) == ("no edge", False)


@pytest.mark.slow
def test_planted_mispricing_is_an_edge_that_todays_surface_finds_as_well(mispriced):
    found = letfarb.audit(mispriced, preset="tradable", **QUICK | {"placebos": 20}).summary
    assert (found["verdict"], found["model_adds"]) == ("edge", False)
    assert found["pnl_over_own_smile_interval"][0] > 0  # the base's options are needed, though the DSFM is not
    assert found["hit_rate"] > 0.5


@pytest.mark.slow
def test_no_edge_can_be_shown_without_a_spread(mispriced):
    marks = mispriced.assign(price=(mispriced["bid"] + mispriced["ask"]) / 2).drop(columns=["bid", "ask"])
    assert letfarb.audit(marks, preset="tradable", **QUICK).verdict == "inconclusive"
    assert letfarb.audit(mispriced, preset="tradable", fill=0, **QUICK).verdict == "inconclusive"
    assert letfarb.audit(marks, preset="tradable", half_spread=0.02, **QUICK).verdict == "edge"


def dear_options(lives, days=150):
    """At-the-money options at 40% implied volatility that live so many days, on a spot that moves at 15%."""
    dates = pd.bdate_range("2023-01-02", periods=2 * days)
    dates = dates[is_open(to_days(dates.to_series()))][: days + lives]
    spots = (100 * np.exp(np.random.default_rng(0).normal(0, 0.15 / 252**0.5, days).cumsum())).round(2)
    rows = [
        (dates[n], dates[n + ahead], round(spot) + step, right, spot, ahead / 252)
        for n, spot in enumerate(spots)
        for ahead, step, right in itertools.product(range(1, lives + 1), range(-7, 8), "CP")
    ]
    table = pd.DataFrame(rows, columns=["date", "expiry", "strike", "right", "spot", "years"])
    mid = black_scholes(0.4, table["spot"], table["strike"], table.pop("years"), 0, 0, table["right"] == "C")
    return table.assign(symbol="XYZ", bid=(mid - 0.03).clip(0).round(2), ask=(mid + 0.03).round(2))


def test_a_days_delay_is_no_test_of_an_option_that_lives_a_day():
    found = letfarb.audit(dear_options(1), strategy="straddle", params={"days": (1, 1, 5)}).summary
    assert (found["verdict"], found["pnl_one_day_late"]) == ("edge", pytest.approx(found["pnl"], rel=0.02))
    assert any("lives a day" in note for note in found["caveats"])


@pytest.mark.parametrize("no_bid", [0, np.nan])
@pytest.mark.slow
def test_buying_back_an_option_with_no_bid_pays_a_spread(no_bid):
    table, params = dear_options(3, days=600), {"days": (2, 3, 9), "delta": 0.25, "exit_days": 1}
    table["bid"] = table["bid"].where(table["ask"] > 0.4, no_bid)
    assert "no bid" in set(letfarb.backtest(table, strategy="strangle", params=params).fills["flag"])
    assert letfarb.audit(table, strategy="strangle", params=params).verdict == "edge"


def test_the_gain_is_zero_at_the_break_even_half_spread(market):
    settings = SMALL | {"fill": 0, "max_moneyness": 1.05, "min_moneyness": 0.9}
    half = letfarb.backtest(market, **settings).summary["break_even_half_spread"]
    assert half > 0
    assert letfarb.backtest(market, half_spread=half, **settings).pnl == pytest.approx(0, abs=0.005)


def test_the_studys_figures_are_those_of_an_independent_implementation(study_inputs):
    found = letfarb.audit(preset="paper", placebos=0, **study_inputs).summary
    assert found["verdict"] == "no edge"
    assert -70 <= found["pnl_one_day_late"] <= 600
    assert found["pnl_own_smile"] == pytest.approx(2600, abs=50)
    assert 0.12 <= found["break_even_half_spread"] <= 0.15


@pytest.mark.slow
def test_the_bootstrap_is_seeded_whatever_the_jobs(market):
    one, two, other = (
        letfarb.bootstrap(market, draws=8, jobs=jobs, seed=seed, **SMALL) for jobs, seed in ((1, 0), (2, 0), (1, 1))
    )
    assert np.array_equal(one.gains, two.gains)
    assert not np.array_equal(one.gains, other.gains)
    assert one.gains.shape == (8, 40)
    assert (one.fan["low"] <= one.fan["median"]).all()


@pytest.mark.parametrize("lag", [0, 1])
def test_one_block_of_all_days_is_the_backtest_itself(market, lag):
    settings = SMALL | {"lag": lag, "bias_days": 3, "max_moneyness": 1.1}
    drawn = letfarb.bootstrap(market, draws=1, block=69 - lag, **settings)
    assert drawn.gains[0][drawn.gains[0] != 0] == pytest.approx(
        letfarb.backtest(market, **settings).trades["pnl"].to_numpy()
    )


def test_a_resampled_trade_unwinds_on_its_real_next_day(market):
    """Across a seam the spot would jump, and a hedged one-day trade would gain or lose far more."""
    real = letfarb.backtest(market, **SMALL).trades["pnl"].abs().max()
    assert abs(letfarb.bootstrap(market, draws=10, block=1, **SMALL).gains).max() < 3 * real
    with pytest.raises(InputError, match="--hold 1"):
        letfarb.bootstrap(market, hold=2, **SMALL)


@pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
@pytest.mark.parametrize("settings", [{}, {"hold": 3, "keep": True, "cash": 9000}, {"vega_hedge": True, "lag": 1}])
def test_the_quick_runs_of_the_placebos_gain_what_a_subclass_does_in_the_whole_engine(settings):
    class Unchanged(letfarb.strategies.SmileArbitrage):
        pass

    chain = letfarb.simulate(days=SMALL["window"] + 10, mispricing=0.02, seed=5)
    quick, whole = (letfarb.audit(chain, strategy=one, placebos=3, **SMALL, **settings) for one in (None, Unchanged))
    assert any(quick.summary["pnl_random_legs"])
    assert quick.summary["pnl_random_legs"] == pytest.approx(whole.summary["pnl_random_legs"])
    pd.testing.assert_frame_equal(quick.daily, whole.daily)
