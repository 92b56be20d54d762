"""Splits and spin-offs that no actions file lists."""

import io
import re

import pandas as pd
import pytest

from letfarb import ChainFeed, InputError, report
from tests.helpers import DAYS, actions, hold, play, priced_days

MARKET = priced_days([100 + day % 3 for day in range(14)], expiries=(DAYS[13], "2024-04-19"))
PUT = (DAYS[13], 100, "P")


def restated(ratio, *, divided=True, root="XYZ", gap=False):
    """The market, with that many new shares for each old one from the eleventh day on."""
    table = MARKET.assign(root="XYZ")
    after = table["date"] >= DAYS[10]
    for column in ("spot", "strike", "bid", "ask") if divided else ("spot",):
        table.loc[after, column] = (table.loc[after, column] / ratio).round(2)
    table.loc[after, "root"] = root
    return table[after | (table["date"] <= DAYS[0])] if gap else table


@pytest.mark.parametrize(
    ("ratio", "how"),
    [
        (1.25, {}),
        (1.05, {}),
        (1.125, {}),
        (4 / 3, {"root": "XYZ1"}),
        (1.18, {"root": "XYZ1", "divided": False}),
        (2, {"gap": True}),
        (0.25, {"gap": True, "root": "XYZ1", "divided": False}),
    ],
)
def test_an_unlisted_action_stops_the_run_and_the_line_that_it_names_mends_it(ratio, how):
    table = restated(ratio, **how)
    with pytest.raises(InputError, match="Add the line") as stop:
        ChainFeed(table)
    line = re.search("'(2024.*?)'", str(stop.value))[1]
    listed = pd.read_csv(io.StringIO(f"date,symbol,action,value\n{line}"), dtype=str)
    assert float(listed["value"].item()) == pytest.approx(ratio, rel=0.001)
    premium = MARKET.set_index(["date", "expiry", "strike", "right"])["bid"][DAYS[0], *PUT]
    assert report(play(table, {0: hold(PUT, -1)}, listed)).pnl == pytest.approx(100 * premium)  # it ends at 101


@pytest.mark.parametrize("days", [[0, 1], [0, 12]], ids=["overnight", "in a gap"])
def test_a_fall_that_leaves_the_strikes_is_no_split(days):
    table = priced_days([100] + [80] * 12)
    assert len(play(table[table["date"].isin([DAYS[day] for day in days])], {})) == 2


def test_strikes_that_follow_the_spot_are_no_split():
    table = priced_days([101.37, 101.37])
    later = table["date"] == DAYS[1]
    table[["strike", "spot", "bid", "ask"]] *= 1.0137
    table.loc[later, ["strike", "spot", "bid", "ask"]] *= 0.95
    assert len(play(table, {})) == 2


def test_a_listed_payment_explains_a_new_root():
    table = restated(1, root="XYZ1")
    table.loc[table["root"] == "XYZ1", "spot"] -= 15
    s = play(table, {0: hold((DAYS[13], 105, "P"), -1)}, actions((10, "special", 15)), early_assignment=False)
    assert s.fills[-1] == (13, "", 100, 105 - 15, "assignment")
