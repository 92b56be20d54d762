"""Prices from a file, and spots that later expiries contradict, at an expiry."""

import pandas as pd
import pytest

import letfarb
from tests.helpers import DAYS, FAR, chain, hold, play, priced_days

PUT = DAYS[1], 100, "P"
GAP = chain((0, 100, {PUT: (1, 1.1), (FAR, 100, "P"): (5, 6)}), (2, 101, {(FAR, 100, "P"): (5, 6)}))


def closing_at(price):
    return {"prices": pd.DataFrame({"date": [DAYS[1]], "symbol": "XYZ", "close": price})}


@pytest.mark.parametrize("price", [9.8, 980])
def test_a_mistyped_close_of_a_missing_day_is_refused(price):
    with pytest.raises(letfarb.InputError, match=f"given as {price:g}, between spots of 100 and 101"):
        play(GAP, {0: hold(PUT, 1)}, feed=closing_at(price))


def test_a_missing_close_that_decides_the_gain_stops_the_run_although_exercise_is_certain():
    deep = DAYS[1], 120, "P"
    table = chain((0, 100, {deep: (20, 20.1)}), (2, 97, {(FAR, 100, "P"): (5, 6)}))
    with pytest.raises(letfarb.InputError, match="decides whether the trade gained or lost"):
        play(table, {0: hold(deep, 1)}, early_assignment=False)


def test_a_file_may_hold_settlement_values_alone():
    call = "2024-03-15", 100, "C"
    table = chain((8, 100, {call: (1, 1.1)}), (9, 101, {(FAR, 100, "P"): (5, 6)}), symbol="SPX")
    values = pd.DataFrame({"date": ["2024-03-15"], "symbol": "SPX", "settlement": 103.0})
    assert play(table, {0: hold(call, 1)}, feed={"prices": values}).gains[-1] == pytest.approx(300 - 110)


def test_a_move_after_the_close_does_not_change_the_price_at_which_options_settle():
    """The later expiries are quoted at 98, but the stated spot and the expiring options say 100."""
    later = priced_days([100, 98], expiries=("2024-03-15", "2024-04-19")).assign(spot=100.0)
    table = pd.concat([later, priced_days([100, 100], expiries=(DAYS[1],))]).assign(symbol="XSP")
    done = play(table, {0: hold((DAYS[1], 99, "P"), 1)})
    assert done.data.close[0] == pytest.approx(98, abs=0.05)
    assert done.fills[-1] == (1, "P", -1, 0, "expiry")
