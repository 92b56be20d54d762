"""When a recipe with a schedule opens nothing tonight, the signal names the next day on which it may."""

import pandas as pd
import pytest

import letfarb
from tests.helpers import DAYS, priced_days

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
CHAIN = priced_days([100] * len(DAYS), expiries=("2024-05-17",))  # from Monday 4 March to the eve of Good Friday


def notes_on(day, params, chain=CHAIN, **more):
    tonight = letfarb.signal(chain, end=day, strategy="short-put", params=params, cash=1e6, **more)
    return [note for note in tonight["caveats"] if "schedule" in note]


@pytest.mark.parametrize(
    ("params", "day", "expected"),
    [
        ({"every": 5}, "2024-03-05", "Monday 2024-03-11"),
        ({"weekdays": "mon,thu"}, "2024-03-05", "Thursday 2024-03-07"),
        ({"every": 3, "weekdays": "fri"}, "2024-03-05", "Friday 2024-03-15"),  # the turns are 7, 12 and 15 March
        ({"entries": ["2024-03-09"]}, "2024-03-05", "Monday 2024-03-11"),
        ({"every": 19}, "2024-03-28", "Monday 2024-04-01"),
        ({"weekdays": "fri"}, "2024-03-28", "Friday 2024-04-05"),
        ({"every": 2, "trend": "up"}, "2024-03-06", "Friday 2024-03-08"),
        ({"every": 2, "days": 5}, "2024-03-06", "Friday 2024-03-08"),
    ],
    ids=["every", "weekdays", "both", "entries", "over a holiday", "on a holiday", "filtered out", "no legs"],
)
def test_the_next_opening_is_named(params, day, expected):
    (note,) = notes_on(day, params)
    assert f"XYZ is {expected}" in note


def test_the_named_day_is_the_one_on_which_a_backtest_from_the_same_start_opens():
    asked = {"start": DAYS[2], "strategy": "short-put", "params": {"every": 4}, "cash": 1e6}
    result = letfarb.backtest(CHAIN, **asked)
    second = result.trades["opened"].iloc[1]
    typed = result.positions[["date", "expiry", "strike", "right", "quantity"]]
    for held in (None, result.positions, typed):
        (note,) = notes_on(DAYS[4], {"every": 4}, start=DAYS[2], positions=held)
        assert f"is {second:%A %Y-%m-%d}" in note and f"from {DAYS[2]}" in note


def test_each_strategy_of_a_portfolio_has_its_own_next_opening():
    strategies = [
        {"name": day, "strategy": "short-put", "params": {"weekdays": day}, "allocation": 0.3}
        for day in ("mon", "tue", "wed")
    ]
    notes = [one for one in letfarb.signal(CHAIN, end=DAYS[1], strategies=strategies)["caveats"] if "schedule" in one]
    assert [pd.Timestamp(note[-11:-1]).day for note in notes] == [11, 6]


def test_a_schedule_that_has_run_out_says_so():
    (note,) = notes_on(DAYS[2], {"entries": [DAYS[0]]})
    assert "no opening" in note


@pytest.mark.parametrize("params", [{"every": 2}, {"trend": "up"}], ids=["it opens", "it has no schedule"])
def test_otherwise_no_day_is_named(params):
    assert notes_on(DAYS[2], params) == []
