"""A spot that its own calls and puts contradict."""

import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import ChainFeed, InputError
from letfarb.market.dates import to_day
from letfarb.market.facts.actions import Action
from tests.helpers import DAYS, history_of, play, priced, priced_days

SPOTS = [100, 101, 99, 100.5, 102, 101]
MARKET = priced_days(SPOTS, expiries=("2024-03-14", "2024-04-19"))


def misstated(times, days):
    return MARKET.assign(spot=MARKET["spot"].mask(MARKET["date"].isin(days), MARKET["spot"] * times))


@pytest.mark.parametrize("times", [0.97, 1.03, 10])
def test_shares_trade_at_the_spot_that_the_quotes_imply(times):
    s = play(misstated(times, [DAYS[2]]), {2: lambda s: s.buy(size=1)})
    assert s.fills[0][3] == pytest.approx(99, abs=0.02)
    assert any("disagrees with its own calls and puts on 1 day" in note for note in letfarb.report(s).caveats)


def test_without_cleaning_the_stated_spot_is_believed():
    s = play(misstated(0.97, DAYS), {2: lambda s: s.buy(size=1)}, feed={"clean": False})
    assert s.fills[0][3] == pytest.approx(99 * 0.97)


@pytest.mark.parametrize(("times", "days"), [(0.97, DAYS), (1.03, DAYS[:5]), (0.5, DAYS)])
def test_a_lasting_offset_stops_the_run_and_the_closes_mend_it(times, days):
    table = misstated(times, days)
    with pytest.raises(InputError, match="adjusted for a split"):
        ChainFeed(table)
    assert letfarb.inspect(table)["symbols"]["XYZ"]["problems"]
    s = play(table, {}, feed={"prices": pd.DataFrame({"date": DAYS[:6], "close": SPOTS})})
    assert list(s.data.close.get(size=6)) == SPOTS


def test_a_store_has_the_same_spot_as_its_files(tmp_path):
    class Buyer(letfarb.OptionStrategy):
        def next(self):
            self.buy(size=1)

    table = misstated(1.03, [DAYS[2]])
    letfarb.ingest(table, out=tmp_path / "store")
    for source in (table, tmp_path / "store", tmp_path / "store"):
        prices = letfarb.backtest(source, base="XYZ", strategy=Buyer).fills["price"]
        assert prices.tolist() == pytest.approx(SPOTS, abs=0.02)


def one_day(growth, days=(7, 32, 88), **more):
    return priced(lambda t: 0.25, days=days, strikes=range(70, 131), growth=growth, **more)


def american(table):
    """With no call below what exercising it gives."""
    by_exercise = (100 - table["strike"]).where(table["right"] == "C", 0)
    return table.assign(bid=table["bid"].clip(lower=by_exercise), ask=table["ask"].clip(lower=by_exercise + 0.04))


@pytest.mark.parametrize("borrow", [0.1, 0.4, 0.9])
def test_a_cost_of_borrowing_is_no_contradiction(borrow):
    assert history_of(one_day(-borrow)).spots.tolist() == [100]
    assert history_of(american(one_day(-borrow, days=[32]))).spots.tolist() == [100]


def test_a_listed_dividend_is_no_contradiction():
    table = one_day(lambda years: np.log(0.96) + 0 * years)
    assert history_of(table, actions=[Action(to_day(DAYS[2]), "dividend", 4)]).spots.tolist() == [100]
    assert history_of(table).spots.tolist() == pytest.approx([96], abs=0.02)


def test_a_listed_dividend_that_will_be_cut_from_the_strikes_is_no_contradiction():
    assert history_of(one_day(0.0), actions=[Action(to_day(DAYS[2]), "dividend", 4)]).spots.tolist() == [100]


def test_a_dividend_that_the_deep_calls_show_is_no_contradiction():
    table = one_day(lambda years: np.log(0.96) + 0 * years)
    assert history_of(american(table)).spots.tolist() == [100]


def test_the_futures_of_vix_are_no_contradiction():
    table = one_day(lambda years: 0.2 + 0 * years, symbol="VIX")
    assert history_of(table, "VIX").spots.tolist() == [100]


def test_one_stale_expiry_does_not_move_the_spot():
    table = one_day(lambda years: np.where(years < 0.05, 0.04, 0))
    assert history_of(table).spots.tolist() == [100]


def test_quotes_copied_from_the_day_before_do_not_move_the_spot():
    first = MARKET[MARKET["date"] == DAYS[0]]
    assert history_of(pd.concat([first, first.assign(date=DAYS[1], spot=103)])).spots.tolist() == [100, 103]


def test_korus_spot_from_after_hours_is_replaced(shared):
    history = history_of(shared / "chains" / "ewy_koru_2026.parquet", "KORU")
    (index,) = np.flatnonzero(history.spots_by_quotes)
    assert history.days[index] == to_day("2026-08-19")
    assert history.spots[index] / history.stated_spots[index] == pytest.approx(0.971, abs=0.003)
