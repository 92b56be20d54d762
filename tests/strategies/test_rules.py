"""The rules decide from facts alone, so they can be tested without a market."""

import random
from types import SimpleNamespace

import pytest

from letfarb.reasons.obstacles import Why
from letfarb.strategies.trades.reading import WayOut
from letfarb.strategies.trades.rules import LEVELS, Action, Levels, Rules, decide

DOUBT = Why.DOUBTFUL_QUOTES.of(quotes="the put: stale")


def reading(gain=0.0, fair_gain=None, **facts):
    """A put that was sold for $100, with 30 days left. It can be closed at its marks."""
    usual = {
        "premium": 100.0,
        "days": 30,
        "days_held": 5,
        "watched_delta": 0.3,
        "settles_tonight": False,
        "may_wait": True,
        "quoted_gains": (gain,),
        "fair_gain": gain if fair_gain is None else fair_gain,
        "doubts": DOUBT,
        "exit_order": {},
        "way_out_of_a_loss": WayOut({}, {}, None),
        "too_dear_for_a_stop": None,
        "gain_at": lambda _: gain,
        "exit_gains_less_than": lambda wanted: gain < wanted,
    }
    no_obstacles = dict.fromkeys(("beyond_its_bounds", "obstacle_to_closing", "unfair_to_close"), lambda _: None)
    return SimpleNamespace(**usual | no_obstacles | facts)


@pytest.mark.parametrize(
    ("facts", "rules", "action", "reason"),
    [
        (reading(-199), Rules(stop=2), Action.HOLD, ""),
        (reading(-200), Rules(stop=2), Action.LEAVE_NOW, "stop"),
        (reading(-500, fair_gain=-20), Rules(stop=2), Action.WAIT, "stop"),
        (reading(-500, fair_gain=-20), Rules(stop=2, exit_days=30), Action.LEAVE, "exit_days"),
        (reading(-250, too_dear_for_a_stop=DOUBT), Rules(stop=2), Action.WAIT, "stop"),
        (reading(-250, too_dear_for_a_stop=DOUBT, may_wait=False), Rules(stop=2), Action.LEAVE_NOW, "stop"),
        (reading(-500, settles_tonight=True, days=0), Rules(stop=2, exit_after=1), Action.HOLD, ""),
        (reading(50), Rules(target=0.5, exit_days=30), Action.LEAVE_NOW, "target"),
        (reading(), Rules(exit_days=30, rolls=True), Action.LEAVE, "roll"),
        (reading(), Rules(exit_days=30, rolls=True, exit_after=5), Action.LEAVE, "exit_after"),
        (reading(), Rules(exit_delta=0.3), Action.LEAVE, "exit_delta"),
    ],
)
def test_a_decision(facts, rules, action, reason):
    assert decide(facts, rules)[:2] == (action, reason)


def test_a_tighter_stop_leaves_whenever_a_looser_one_does():
    draw = random.Random(0)
    left = 0
    for _ in range(500):
        facts = reading(draw.uniform(-400, 100), fair_gain=draw.uniform(-400, 100))
        tight, loose = sorted(draw.uniform(0.1, 3) for _ in range(2))
        if decide(facts, Rules(stop=loose)).action is Action.LEAVE_NOW:
            left += 1
            assert decide(facts, Rules(stop=tight)).action is Action.LEAVE_NOW
    assert left > 50


def test_the_typed_keywords_are_the_levels():
    assert tuple(Levels.__annotations__) == LEVELS
