"""Fills where the data has no market, or a doubtful one."""

import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb.broker.costs import usual_half_spread
from tests.helpers import DAYS, FAR, chain, hold, play, priced_days

CALL = FAR, 100, "C"
MARKS = chain((0, 100, {CALL: (0, 0)})).drop(columns=["bid", "ask"]).assign(price=4.0)
PUT = "2024-04-19", 95, "P"


@pytest.mark.parametrize(
    ("account", "price"),
    [({}, 4.18), ({"fill": 0.5}, 4.09), ({"fill": 0}, 4), ({"half_spread": 0}, 4), ({"half_spread": 0.05}, 4.05)],
)
def test_a_closing_mark_is_given_the_usual_spread_unless_one_is_named(account, price):
    """The usual one is 0.08 * 4 ** 0.57, or 18 cents."""
    assert play(MARKS, {0: hold(CALL, 1)}, **account).fills == [(0, "C", 1, price, "open")]


@pytest.mark.slow
def test_the_usual_spread_is_that_of_the_real_chains(shared):
    files = [file for file in (shared / "chains").glob("*_*") if "overnight" not in file.name]
    quotes = pd.concat(letfarb.read_chain(file) for file in files).query("0 < bid < ask")
    quotes = quotes[(quotes["expiry"] - quotes["date"]).dt.days.between(1, 365)]
    line = np.polyfit(np.log(quotes.eval("(bid + ask) / 2")), np.log(quotes.eval("(ask - bid) / 2")), 1)
    prices = np.array([1, 5, 50])
    assert usual_half_spread(prices) == pytest.approx(np.exp(np.polyval(line, np.log(prices))), rel=0.05)


@pytest.mark.slow
def test_daily_condors_on_glds_mids_cost_about_what_its_quotes_do(shared):
    quotes = letfarb.read_chain(shared / "chains" / "gld_2026.parquet")
    mids = quotes.assign(price=quotes.eval("(bid + ask) / 2")).drop(columns=["bid", "ask"])
    asked = {"strategy": "iron-condor", "params": {"every": 1, "exit_after": 1}}
    assert letfarb.backtest(mids, **asked).pnl == pytest.approx(letfarb.backtest(quotes, **asked).pnl, rel=0.25)
    assert letfarb.audit(mids, **asked).verdict != "edge"


def stale_on(day, change):
    table = priced_days([100, 100])
    table.loc[(table["date"] == DAYS[day]) & table.eval("strike == 95 and right == 'P'"), ["bid", "ask"]] += change
    return table


@pytest.mark.parametrize(("change", "size", "opens"), [(3, -1, False), (3, 1, True), (-1, 1, False), (-1, -1, True)])
def test_no_order_opens_at_a_doubtful_price_that_favours_it(change, size, opens):
    assert bool(play(stale_on(0, change), {0: hold(PUT, size)}).fills) == opens


def test_a_close_gets_no_more_than_the_other_quotes_bear_out():
    script = {0: hold(PUT, 1), 1: lambda s: s.close(s.c(*PUT))}
    sound, stale = (play(stale_on(1, change), script).fills[1][3] for change in (0, 3))
    assert stale == pytest.approx(sound, abs=0.03)


class Seeker(letfarb.OptionStrategy):
    """Sells whatever is flagged stale, and buys it back the next day."""

    def next(self):
        for contract in self.contracts:
            self.close(contract)
        for row in self.data.quotes.query("flag != '' and iv > 1.5 * smile_iv").itertuples():
            self.sell(self.data.contract(row.expiry, row.strike, row.right))


def test_seeking_stale_quotes_gains_nothing():
    asked = {"base": "SIMULATED", "strategy": Seeker, "cash": 1e7}
    result = letfarb.backtest(letfarb.simulate(days=30, stale=0.05), **asked)
    assert (result.pnl <= 0, result.summary["rejected_orders"] > 20) == (True, True)
