"""The compiled forwards, volatilities, smile and flags against the same method in plain NumPy and SciPy."""

import backtrader as bt
import numpy as np
import pytest

import letfarb
from tests import twin_day


@pytest.mark.parametrize("seed", range(6))
def test_a_day_with_stale_blocks_and_a_borrow_cost(seed):
    chain = letfarb.simulate(days=2, seed=seed, noise=0.01, stale=0.1 * (seed % 3), rate=0.04, borrow=0.02 * seed)
    days = []

    class Look(bt.Strategy):
        def next(self):
            days.append(self.data.quotes)

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.adddata(letfarb.ChainFeed(chain, "SIMULATED2X", rates=0.04))
    cerebro.addstrategy(Look)
    cerebro.run()
    day = days[0]
    market = day["days"] / 365, day["strike"], np.where(day["right"] == "C", 1.0, -1.0), day["bid"], day["ask"]
    forward, iv, fitted, flags = twin_day.value(*map(np.array, market), day["spot"][0], 0.04)

    assert day["forward"].to_numpy() == pytest.approx(forward, rel=1e-7)
    assert day["iv"].to_numpy() == pytest.approx(iv, abs=1e-4, nan_ok=True)
    assert day["smile_iv"].to_numpy() == pytest.approx(fitted, rel=1e-4)
    assert day["flag"].tolist() == flags.tolist()
    assert seed % 3 == 0 or {"stale", "wrong order in strike"} <= set(flags)
