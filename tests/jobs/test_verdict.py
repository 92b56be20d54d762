"""The verdict and its words, on gains whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from letfarb.jobs.audit.evidence import Evidence
from letfarb.jobs.audit.verdict import model_adds, verdict
from letfarb.jobs.paper.diagnose import finding

NOISE = np.random.default_rng(4).normal(size=400)
NOISE = 10 * (NOISE - NOISE.mean())


def evidence(net, late=None, **rivals):
    """A trade a day."""
    dates = pd.bdate_range("2020-01-01", periods=len(net))
    columns = {"date": dates, "pnl": net, "pnl_one_day_late": net if late is None else late, "pnl_delta_alone": 0.0}
    trades = pd.DataFrame({"closed": dates, "pnl": net})
    return Evidence.of(pd.DataFrame(columns | rivals), trades, hold=1, spread_paid=True)


@pytest.mark.parametrize(
    ("net", "late", "word"),
    [(3, 2, "edge"), (3, 0.7, "inconclusive"), (-0.3, -0.3, "inconclusive"), (-2, -2, "no edge"), (6, 0, "no edge")],
)
def test_no_edge_needs_evidence_as_an_edge_does(net, late, word):
    assert verdict(evidence(NOISE + net, NOISE + late)).word == word


def test_the_days_that_it_would_take_follow_the_square_root_law():
    found = [verdict(evidence(np.random.default_rng(seed).permutation(NOISE) + 0.5)) for seed in range(31)]
    assert 400 + np.median([one.more_days for one in found]) == pytest.approx((1.96 * 10 / 0.5) ** 2, rel=0.3)
    assert f"{found[0].more_days:,} more" in found[0].reason


def test_small_wins_with_no_loss_yet_are_no_proof():
    found = verdict(evidence(1 + abs(NOISE[:60])))
    assert found.word == "inconclusive"
    assert "0 of its 60 trades lost" in found.reason


def test_a_short_sample_still_says_that_delta_alone_makes_more():
    gains = 1 + abs(NOISE[:20])
    assert "delta alone" not in verdict(evidence(gains, pnl_delta_alone=gains / 2)).reason
    assert "its delta alone makes more ($2,000)" in verdict(evidence(gains, pnl_delta_alone=100.0)).reason


def test_a_gain_that_is_only_delta_is_not_an_edge():
    assert verdict(evidence(NOISE + 3, pnl_delta_alone=NOISE + 3)).word == "inconclusive"


@pytest.mark.parametrize(
    ("naive", "random", "adds", "words"),
    [
        (-3, [0] * 10, True, ["Yes.", "ahead by $2,400, which is more than luck", "beats 10 of 10", "too few"]),
        (-3, [9999] * 20, False, ["Only in part.", "beats 0 of 20", "p = 1.000"]),
        (9, [0] * 19, False, ["Not that", "behind by $2,400, which is more than luck", "p = 0.050"]),
    ],
)
def test_each_sentence_follows_from_its_figures(naive, random, adds, words):
    found = model_adds(replace(evidence(NOISE + 3, pnl_own_smile=NOISE[::-1] + naive), random=random))
    assert found[0] == adds
    assert [word for word in words if word not in found[1]] == []


@pytest.mark.parametrize(
    ("surface", "rival_rmse", "p_value", "start"),
    [
        (-3, 0.02, 0.01, "Yes."),
        (-3, 0.009, 0.4, "Yes."),
        (-3, 0.009, 0.01, "Only in part."),
        (3.1, 0.02, 0.01, "Not that this data shows."),
        (2.9, 0.02, 0.01, "Not that this data shows."),
    ],
)
def test_a_model_adds_nothing_unless_it_beats_todays_surface_and_holds_up_to_naive_forecasts(
    surface, rival_rmse, p_value, start
):
    gains = evidence(NOISE + 3, pnl_own_smile=NOISE[::-1] - 3, pnl_surface=NOISE[::-1] + surface)
    forecasts = [{"forecast": "the model", "rmse": 0.01}, {"forecast": "naive", "rmse": rival_rmse, "p_value": p_value}]
    adds, reason = model_adds(replace(gains, forecasts=forecasts))
    assert (adds, reason[: len(start)]) == (start == "Yes.", start)


def test_diagnose_owns_up_to_a_tie_and_to_being_beaten():
    table = pd.DataFrame({"factors": [2, 3, 4], "RMSPE": [0.02, 0.0101, 0.01], "yesterdays_iv": 0.008})
    assert (
        finding(table, "X")
        == "Yesterday's volatility forecasts X better than any number of factors; 3 and 4 factors tie"
    )
    assert finding(table[:2].assign(yesterdays_iv=1), "X") == "3 factors are best at forecasting X's surface"
