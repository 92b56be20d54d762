"""The language of conditions: what each name comes to, and that no text can do more than give a value or an error."""

import builtins
import math
import sys

import backtrader as bt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import letfarb
from letfarb.feeds.cursor import cursor_of
from letfarb.market.dates import to_day
from letfarb.market.facts.series import Dates, Numbers
from letfarb.strategies.conditions.expression import read_condition, read_number
from letfarb.strategies.conditions.facts import Facts
from letfarb.strategies.conditions.vocabulary import Vocabulary

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
SERIES = {
    "vix": Numbers(np.array([to_day("2021-01-05"), to_day("2021-01-07")]), np.array([20.0, 40.0])),
    "earnings": Dates(np.array([to_day("2021-01-11"), to_day("2021-01-16")])),  # a Monday, and a Friday's evening
}
WORDS = Vocabulary.of({"limit": 30, "n": 3}, SERIES)


class Asks(letfarb.OptionStrategy):
    """Keeps what each text comes to on each day, and backtrader's own indicators beside them."""

    params = (("texts", ()),)

    def __init__(self):
        self.rows = {}
        self.theirs = bt.ind.RSI(period=5, safediv=True) if "rsi(5)" in self.p.texts else None

    def prenext(self):
        self.next()

    def next(self):
        cursor_of(self.data).history.series = SERIES
        self.facts = Facts(cursor_of(self.data))
        row = {text: read_number("text", text, WORDS).value(self.facts) for text in self.p.texts}
        if self.theirs is not None:
            row["theirs"] = self.theirs[0]
        self.rows[pd.Timestamp(self.data.datetime.date())] = row


def asked(chain, *texts):
    strategy = letfarb.backtest(chain, base="SIMULATED", strategy=Asks, params={"texts": texts})._run.strategy
    return pd.DataFrame.from_dict(strategy.rows, orient="index"), strategy.facts


@pytest.fixture(scope="module")
def chain():
    return letfarb.simulate(days=20, seed=2).query("symbol == 'SIMULATED'")


@pytest.fixture(scope="module")
def facts(chain):
    """Those of the last day, on which vix has no value."""
    return asked(chain)[1]


def test_the_measures_of_the_price_are_those_that_pandas_and_backtrader_give(chain):
    found, _ = asked(chain, "spot", "sma(4)", "change(n)", "hv(5)", "lag(spot, 2)", "weekday", "rsi(5)")
    spot = chain.groupby("date")["spot"].first()
    expected = {
        "spot": spot,
        "sma(4)": spot.rolling(4).mean(),
        "change(n)": spot.pct_change(3),
        "hv(5)": np.log(spot).diff().rolling(5).std() * math.sqrt(252),
        "lag(spot, 2)": spot.shift(2),
        "weekday": spot.index.weekday,
        "rsi(5)": found["theirs"],
    }
    for text, values in expected.items():
        np.testing.assert_allclose(found[text], values, rtol=1e-9, err_msg=text)


def test_the_lowest_and_highest_of_some_days_are_pandas_rolling_ones(chain):
    spot = chain.groupby("date")["spot"].first()
    expected = {
        "lowest(change(1), 5)": spot.pct_change().rolling(5).min(),
        "highest(spot, n)": spot.rolling(3).max(),
        "lag(highest(spot, 4), 1)": spot.rolling(4).max().shift(),
    }
    found, _ = asked(chain, *expected)
    for text, values in expected.items():
        np.testing.assert_allclose(found[text], values, rtol=1e-9, err_msg=text)


@pytest.mark.parametrize("enter", ["lowest(change(1), 5) > -2", "highest(abs(change(1)), 5) < 2"])
def test_a_move_that_is_written_in_percent_is_pointed_out_and_a_lacking_period_is_named_once(chain, enter):
    params = {"enter": enter}
    caveats = letfarb.backtest(chain, base="SIMULATED", strategy="short-put", params=params).caveats
    assert sum("2, which always comes out the same" in caveat for caveat in caveats) == 1
    assert not any("lag(" in caveat for caveat in caveats)


def test_a_split_inside_a_period_moves_no_measure_but_by_its_ratio(chain):
    after = chain["date"] >= "2021-01-19"
    halved = chain.assign(
        **{name: chain[name].mask(after, chain[name] / 2) for name in ("spot", "strike", "bid", "ask")}
    )
    halved.attrs["actions"] = [{"date": "2021-01-19", "symbol": "SIMULATED", "action": "split", "value": 2}]
    texts = "spot / sma(8)", "change(8)", "hv(8)", "rsi(8)", "spot / lag(spot, 8)", "spot / lag(sma(3), 4)"
    pd.testing.assert_frame_equal(asked(halved, *texts)[0], asked(chain, *texts)[0], rtol=1e-9)


def test_a_series_counts_from_its_date_and_for_five_days_after(chain):
    found, _ = asked(chain, "vix", "lag(vix, 1)")
    # January 4 to 8, and 11 to 13.
    np.testing.assert_array_equal(found["vix"][:8], [np.nan, 20, 20, 40, 40, 40, 40, np.nan])
    np.testing.assert_array_equal(found["lag(vix, 1)"][:5], [np.nan, np.nan, 20, 20, 40])


def test_events_are_counted_in_days_and_in_closes(chain):
    texts = "days_to(earnings)", "sessions_to(earnings)", "days_since(earnings)", "sessions_since(earnings)"
    found, _ = asked(chain, *texts)
    # January 18 is a holiday, so the first close that knows of Friday evening's event is that of the 19th.
    days = ["2021-01-08", "2021-01-11", "2021-01-15", "2021-01-19", "2021-01-20"]
    expected = [[3, 1, np.nan, np.nan], [0, 0, 0, 0], [1, 1, 4, 4], [np.nan, 0, 3, 0], [np.nan, np.nan, 4, 1]]
    np.testing.assert_array_equal(found.loc[days], expected)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("1 + 2 * 3 == 7 and -(2 - 5) / 2 == 1.5", True),
        ("0.1 + 0.2 == 0.3 and not 0.1 + 0.2 > 0.3", True),
        ("1 < 2 < limit <= 30", True),
        ("1 < 3 < 2", False),
        ("abs(-2) == max(1, min(2, 3))", True),
        ("weekday == mon\n  and month == 2", True),
        ("vix > 30", False),
        ("not vix > 30", False),
        ("vix != 1", False),
        ("vix > 30 or limit > 20", True),
        ("not (vix > 30 and limit < 20)", True),
        ("max(vix, 50) > 1", False),
        ("1 / 0 > 1 or 1 / 0 <= 1", False),
    ],
)
def test_what_rests_on_a_lacking_value_is_not_true_and_the_rest_is_as_in_python(facts, text, holds):
    assert read_condition("enter", text, WORDS).holds(facts) is holds


@pytest.mark.parametrize(
    ("text", "word", "advice"),
    [
        ("spot > 1 and iv_rnak > 0.3", "iv_rnak", "Did you mean 'iv_rank'"),
        ("VIX < 20", "VIX", "Did you mean 'vix'"),
        ("days_to(earning) > 3", "earning", "Did you mean 'earnings'"),
        ("smaa(3) > 1", "smaa(3)", "Did you mean 'sma'"),
        ("put.detla > 1", "put.detla", "Did you mean 'delta'"),
        ("putt.delta > 1", "putt.delta", "Did you mean 'put'"),
        ("earnings > 3", "earnings", r"days_to\(earnings\)"),
        ("sma > 1", "sma", r"sma\(20\)"),
        ("sma(2.5) > 1", "2.5", "whole number"),
        ("lowest(spot, 0) > 1", "0", "whole number"),
        ("lowest(highest(spot, 9), 5) > 1", "highest(spot, 9)", "inside one another"),
        ("lag(spot, -1) > 1", "-1", "whole number"),
        ("lag(gain, 1) > 1", "gain", "fact of the trade"),
        ("gain", "gain", "true or false"),
        ("(gain > 1) & (dte < 2)", "(gain > 1) & (dte < 2)", "in words"),
        ("spot ** 2 > 1", "spot ** 2", "cannot have this"),
        ("spot.__class__ > 1", "spot.__class__", "no leg 'spot'"),
        ("'é' > 1", "'é'", "cannot have this"),
    ],
)
def test_an_error_points_at_the_word_and_says_what_would_do(text, word, advice):
    with pytest.raises(letfarb.InputError, match=advice) as caught:
        read_condition("exit", text, WORDS.with_legs(["put"]))
    *_, shown, marks = str(caught.value).splitlines()
    assert shown[marks.index("^") : len(marks)] == word


PIECES = ["spot", "vix", "limit", "earnings", "sma(", "lag(", "abs(", "min(", "days_to(", "hv(", "iv(", "(", ")", ","]
PIECES += [
    " and ",
    " or ",
    "not ",
    "<",
    ">=",
    "==",
    "+",
    "-",
    "*",
    "/",
    "**",
    ".",
    "0",
    "3",
    "1e308",
    "1e999",
    "9" * 400,
]
PIECES += [
    "__import__(",
    "open(",
    "'os'",
    "__class__",
    "lambda:",
    "[",
    "]",
    " for ",
    " in ",
    ":=",
    "\n",
    "\0",
    "#",
    "f'",
]
TERMS = st.recursive(
    st.sampled_from(["spot", "vix", "limit", "0", "2.5", "1e299", "iv", "rsi(2)", "hv(n)", "days_to(earnings)"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/<>"), inner).map(lambda parts: f"({' '.join(parts)})"),
        st.tuples(inner, st.integers(0, 30)).map(lambda parts: f"lag({parts[0]}, {parts[1]})"),
        st.tuples(inner, inner).map(lambda parts: f"min({parts[0]}, {parts[1]})"),
    ),
)
TEXTS = st.text() | st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | TERMS.map("{} > 1".format)
WATCHED = []
sys.addaudithook(
    lambda event, _: WATCHED and event.startswith(("open", "exec", "os.", "subprocess")) and WATCHED.append(event)
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(TEXTS)
def test_any_text_gives_a_value_or_an_input_error_and_touches_no_file_or_attribute(facts, text):
    read_condition("enter", "iv > 0 and hv(3) > rsi(2) and lag(iv, 19) > 0", WORDS).value(facts)  # imports what is lazy
    asked_for = []
    real_getattr = builtins.getattr
    WATCHED.append("watching")
    builtins.getattr = lambda *given: asked_for.append(given[1]) or real_getattr(*given)
    try:
        value = read_condition("enter", text, WORDS).value(facts)
    except letfarb.InputError:
        value = 0.0
    finally:
        builtins.getattr = real_getattr
        events = WATCHED[1:]
        WATCHED.clear()
    assert isinstance(value, float)
    assert events == []
    assert "__class__" not in asked_for


@pytest.mark.parametrize(
    "text", ["(" * 400 + "1" + ")" * 400, "-" * 900 + "1", "1+" * 450 + "1", "not " * 240 + "1", "1<" * 50_000 + "1"]
)
def test_a_condition_that_is_too_long_or_too_deep_is_refused(text):
    with pytest.raises(letfarb.InputError, match="'enter'"):
        read_condition("enter", text, WORDS)


def test_a_name_that_means_two_things_is_refused():
    with pytest.raises(letfarb.InputError, match="both one of the values and a name of letfarb's"):
        read_condition("enter", "spot > 1", Vocabulary.of({"spot": 1}, {}))
