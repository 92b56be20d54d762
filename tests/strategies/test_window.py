"""The sliding window beside plain concatenation."""

import numpy as np
import pytest

from letfarb.strategies.arbitrage.points import Points
from letfarb.strategies.arbitrage.window import SlidingWindow


@pytest.mark.parametrize("seed", range(8))
def test_it_holds_the_days_end_to_end_however_it_is_moved(seed):
    """Days repeat as in a bootstrap, some have no points, and now and then it jumps or the leverage changes."""
    rng, length = np.random.default_rng(seed), 1 + seed
    quotes = [rng.random((3, rng.choice([0, 1, 7, 30]))) for _ in range(6)]
    order, window, leverage, handed_out = rng.integers(0, 6, 200).tolist(), SlidingWindow(), 2.0, []

    def points_of(day, leverage):
        return Points(None, *leverage * quotes[day])

    for end in np.flatnonzero(rng.random(200) < 0.9)[length:]:
        days, leverage = order[end - length : end], leverage + (rng.random() < 0.05)
        handed_out.append((days, leverage, window.over(days, leverage, points_of)))
    for days, leverage, (labels, *columns) in handed_out:  # at the end, as no later move may change them
        assert np.array_equal(columns, leverage * np.hstack([quotes[day] for day in days]))
        sizes = [quotes[day].shape[1] for day in days if quotes[day].size]
        assert np.unique(labels, return_counts=True)[1].tolist() == sizes
        assert (np.diff(labels) >= 0).all()
