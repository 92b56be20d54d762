"""Calls on the same data reuse one another's work, and give what a new process would."""

import gc
import os
import pickle
import random
import warnings
import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import memo
from letfarb.background import Background
from letfarb.market import day, history
from letfarb.memo import Memo, forget_all
from letfarb.readers import market as reading
from letfarb.readers.content import content_hash
from letfarb.readers.inputs import Sources
from letfarb.readers.ownership import file_digest
from letfarb.run.workers import ahead
from letfarb.strategies.arbitrage import forecast, points
from letfarb.strategies.arbitrage.offers import pair

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.errors.DataWarning")
SMALL = {"base": "SIMULATED", "letf": "SIMULATED2X", "window": 10, "factors": 1}
PUTS = {"base": "SIMULATED", "strategy": "short-put"}


@pytest.fixture(scope="module")
def simulated():
    return letfarb.simulate(days=18, seed=2, noise=0.004, mispricing=0.02, rate=0.03)


@pytest.fixture
def chain(simulated):
    return simulated.copy()


@pytest.fixture
def work(monkeypatch):
    """How often each slow step has been taken."""
    counts = Counter()

    def count(name, owner, attribute):
        original = getattr(owner, attribute)

        def counted(*arguments):
            counts[name] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, attribute, counted)

    count("readings", reading, "load_chain")
    count("curves", history, "implied_curve")
    count("volatilities", day.Day, "_imply")
    count("flags", day.Day, "_judge")
    count("variances", forecast, "expected_variance")
    count("calibrations", points, "calibrate")
    count("fits", forecast.Forecaster, "fit")
    count("offers", pair, "fair_range")
    return counts


def everything_in(result):
    tables = (result.daily, result.fills, result.trades, result.positions, result.signals)
    return [repr(result.summary), *(table.to_csv() for table in tables)]


def afresh(data, **settings):
    forget_all()
    return everything_in(letfarb.backtest(data, **settings))


class Subclass(letfarb.strategies.SmileArbitrage):
    pass


@pytest.mark.parametrize("change", [{"hold": 3, "best": 2}, {"fill": 0.5, "cash": 5e4}, {"strategy": Subclass}])
def test_other_trading_settings_repeat_no_slow_work(chain, work, change):
    everything_in(letfarb.backtest(chain, **SMALL))
    assert work["fits"] == 18 - 10  # from the first full window to the last day but one
    work.clear()
    everything_in(letfarb.backtest(chain.copy(), **SMALL | change))
    assert not work


def test_other_dates_are_read_again_but_not_valued_or_forecast_again(chain, work):
    everything_in(letfarb.backtest(chain, **SMALL))
    work.clear()
    dates = chain["date"].unique()
    letfarb.backtest(chain, **SMALL, start=dates[11], end=dates[15])
    assert work == {"readings": 1}


def test_another_model_setting_repeats_only_the_fits(chain, work):
    letfarb.backtest(chain, **SMALL)
    work.clear()
    letfarb.backtest(chain, **SMALL, penalty=0.1)
    assert work == {"fits": 18 - 10}


def test_both_heston_scalings_share_a_days_calibration(chain, work):
    settings = {"model": "surface", "end": chain["date"].unique()[2]}
    letfarb.backtest(chain, **settings, scaling="heston")
    assert work["calibrations"] == 2  # nothing is forecast on the last of the three days
    work.clear()
    shared = letfarb.backtest(chain, **settings, scaling="heston-mc")
    assert (work["variances"], work["calibrations"]) == (2, 0)
    assert everything_in(shared) == afresh(chain, **settings, scaling="heston-mc")


@pytest.mark.parametrize("first, change", [(PUTS, {"params": {"delta": 0.2}}), ({"offers": True}, {"hold": 3})])
def test_a_recipe_and_the_offers_reuse_their_work_on_a_list_of_tables_with_rates(chain, work, first, change):
    tables = [rows for _, rows in chain.groupby("symbol", observed=True)]
    rates = pd.DataFrame({"date": [chain["date"].min()], "1 Yr": [3.0]})
    everything_in(letfarb.backtest(tables, rates=rates, **first))
    work.clear()
    letfarb.backtest(tables, rates=rates, **first | change)
    assert not work


def test_a_second_call_starts_no_worker(chain, monkeypatch):
    tasks = []
    submit = Background.submit
    monkeypatch.setattr("joblib.externals.loky.cpu_count", lambda: 1)
    monkeypatch.setattr(Background, "submit", lambda *given: tasks.append(given) or submit(*given))
    monkeypatch.setattr(ahead, "_MANY_ROWS", 0)
    monkeypatch.setattr(ahead, "_PORTION", 1000)
    letfarb.backtest(chain, **SMALL)
    assert tasks
    tasks.clear()
    letfarb.backtest(chain, **SMALL, hold=2)
    assert not tasks


def _edit_a_cell(table):
    table.loc[5, "bid"] += 0.01


def _edit_a_word(table):
    table.loc[5, "note"] = "b"


def _edit_a_date(table):
    table.loc[5, "day"] = table["day"].max()


def _swap_two_headers(table):
    table.columns = table.rename(columns={"bid": "ask", "ask": "bid"}).columns


CHANGES = {
    "a number": _edit_a_cell,
    "a word": _edit_a_word,
    "a date": _edit_a_date,
    "two headers": _swap_two_headers,
    "the order of columns": lambda table: table.insert(0, "bid", table.pop("bid")),
    "a type, with the same bytes": lambda table: table.__setitem__("bid", table["bid"].to_numpy().view(np.int64)),
    "the categories": lambda table: table.__setitem__("right", table["right"].cat.rename_categories(["P", "C"])),
    "the index": lambda table: setattr(table, "index", table.index + 1),
    "the index's name": lambda table: setattr(table, "index", table.index.rename("strike")),
    "attrs": lambda table: table.attrs.update(source="another"),
}


@pytest.mark.parametrize(
    ("dtype", "one", "other"),
    [(object, "a", "b"), ("string", "a", "b"), (float, 0.0, -0.0), ("M8[s]", "2024-01-02", "2024-01-03")],
)
def test_columns_that_differ_only_in_where_a_value_changes_have_different_hashes(dtype, one, other):
    def hash_of(first_rows):
        column = pd.Series([one] * first_rows + [other] * (100 - first_rows), dtype=dtype)
        return content_hash(Sources.of(pd.DataFrame({"note": column})), file_digest)

    assert hash_of(40) == hash_of(40) is not None
    assert len({hash_of(0), hash_of(40), hash_of(41), hash_of(100)}) == 4


def test_the_same_moment_on_another_zones_day_changes_the_hash_of_a_column_of_dates():
    evening = pd.Timestamp("2024-01-02 20:00", tz="America/New_York")

    def hash_of(last):
        column = pd.Series([evening.date()] * 50 + [evening] * 50 + [last], dtype=object)
        return content_hash(Sources.of(pd.DataFrame({"date": column})), file_digest)

    assert hash_of(evening) != hash_of(evening.tz_convert("UTC"))


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_in_place_changes_the_hash_and_a_copy_does_not(chain, change):
    chain["note"] = pd.Series("a", chain.index, dtype=object)
    chain["day"] = chain["date"].dt.date
    before = content_hash(Sources.of(chain), file_digest)
    assert before == content_hash(Sources.of(chain.copy()), file_digest) is not None
    CHANGES[change](chain)
    assert content_hash(Sources.of(chain), file_digest) not in (before, None)


def test_an_edit_in_place_reaches_the_next_call_and_not_what_is_kept_of_the_old_table(chain):
    chain = chain[chain["symbol"] == "SIMULATED"].reset_index(drop=True)
    original = chain.copy()
    first = letfarb.backtest(chain, **PUTS)
    chain.loc[:, "bid"] *= 0.99
    assert letfarb.backtest(chain, **PUTS).pnl < first.pnl
    assert everything_in(letfarb.backtest(original, **PUTS)) == everything_in(first) == afresh(original, **PUTS)


def test_an_edited_side_table_is_read_again(chain):
    actions = pd.DataFrame({"date": [chain["date"].max()], "symbol": "SIMULATED", "action": "dividend", "value": 1.0})
    settings = {"base": "SIMULATED", "strategy": "covered-call", "actions": actions, "estimate_dividends": False}
    first = letfarb.backtest(chain, **settings)
    actions.loc[0, "value"] = 0.5
    second = everything_in(letfarb.backtest(chain, **settings))
    assert everything_in(first) != second == afresh(chain, **settings)


def test_a_file_is_read_again_only_once_changed_even_with_its_size_and_time_kept(chain, tmp_path, work):
    path = tmp_path / "rates.csv"
    path.write_text("Date,1 Yr\n2000-01-03,3.00\n")
    for _ in range(2):
        letfarb.backtest(chain, rates=path, **PUTS)
    assert work["readings"] == 1
    written = path.stat()
    path.write_text("Date,1 Yr\n2000-01-03,5.00\n")
    os.utime(path, ns=(written.st_atime_ns, written.st_mtime_ns))
    letfarb.backtest(chain, rates=path, **PUTS)
    assert work["readings"] == 2


def test_a_table_that_cannot_be_hashed_is_read_each_time(chain, work):
    chain.attrs["loader"] = lambda: None
    assert letfarb.backtest(chain, **PUTS).pnl == letfarb.backtest(chain, **PUTS).pnl
    assert work["readings"] == 2


def test_a_users_model_is_fitted_again_since_it_may_have_changed(chain):
    class Flat:
        level = 0.3

        def fit(self, day, moneyness, years, iv):
            return self

        def forecast(self, moneyness, years):
            return self.level

    for level in (0.3, 0.5):
        Flat.level = level
        assert set(letfarb.backtest(chain, model=Flat, window=10).signals["forecast_iv"]) == {level}


def test_what_a_strategy_does_to_its_forecasts_does_not_reach_the_next_call(chain):
    class Vandal(letfarb.strategies.SmileArbitrage):
        def stop(self):
            for smile in self.signals.forecaster.smiles.values():
                smile.forecast[:] = 9.0

    letfarb.backtest(chain, **SMALL, strategy=Vandal)
    assert everything_in(letfarb.backtest(chain, **SMALL)) == afresh(chain, **SMALL)


def random_settings(rng, dates):
    """Settings that often leave the data, the valuation or the model as an earlier call had it."""
    choices = {
        "fill": [0.0],
        "start": dates[-12:-6:3],
        "end": dates[-4:-1:2],
        "clean": [False],
        "forward": ["assumed"],
        "rates": [0.02],
        "benchmark": ["SIMULATED2X"],
    }
    if rng.random() < 0.3:
        usual = PUTS | {"params": {"delta": rng.choice([0.2, 0.4])}}
        choices |= {"letf": ["SIMULATED2X"], "base": ["SIMULATED2X"]}
    else:
        usual = {"window": 8, "factors": 1}
        choices |= {"hold": [3], "bias_days": [2], "window": [9], "fit_on": ["calls"], "model": ["surface"]}
        choices |= {"offers": [True], "leverage": [3], "letf": ["SIMULATED2X"], "maturity": [0.3]}
    return usual | {name: rng.choice(choices[name]) for name in rng.sample(sorted(choices), rng.randint(0, 3))}


def call(chain, settings):
    """The result or the refusal, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = letfarb.backtest(chain, **settings)
        except letfarb.InputError as error:
            outcome = str(error)
    return outcome, [str(warning.message) for warning in caught]


def in_full(outcome, warned):
    if isinstance(outcome, str):
        return outcome, warned
    return everything_in(outcome), outcome._run._report()._row_counts().to_csv(), warned


@pytest.mark.parametrize("seed, days, calls", [(0, 16, 4), pytest.param(1, 40, 12, marks=pytest.mark.slow)])
def test_each_of_a_random_sequence_of_calls_gives_what_a_new_process_would(seed, days, calls):
    chain = letfarb.simulate(days=days, seed=seed, noise=0.01, mispricing=0.02, rate=0.03, rough=True)
    rng = random.Random(seed)
    sequence = [random_settings(rng, sorted(chain["date"].unique())) for _ in range(calls)]
    # No result is looked at until all the calls have been made.
    outcomes = [call(chain, settings) for settings in sequence]
    reused = [in_full(*outcome) for outcome in outcomes]
    assert sum(not isinstance(outcome, str) for outcome, _ in outcomes) > calls / 2
    for settings, found in zip(sequence, reused, strict=True):
        forget_all()
        assert found == in_full(*call(chain, settings)), settings


def test_a_call_that_reads_nothing_still_warns_of_actions_that_are_for_other_symbols(chain):
    chain = chain[chain["symbol"] == "SIMULATED"].assign(symbol="XYZ")
    actions = pd.DataFrame({"date": [chain["date"].max()], "symbol": "ABC", "action": "dividend", "value": 1.0})
    settings = {"strategy": "short-put", "actions": actions}
    first, second = (call(chain, settings)[1] for _ in range(2))
    assert first == second == ["The actions file lists nothing for XYZ."]


def test_calls_in_threads_give_what_each_gives_alone(chain):
    sequence = [SMALL, SMALL | {"hold": 3}, PUTS, SMALL | {"penalty": 0.1}]
    alone = [afresh(chain, **settings) for settings in sequence]
    forget_all()
    with ThreadPoolExecutor(4) as threads:
        together = threads.map(lambda settings: everything_in(letfarb.backtest(chain, **settings)), sequence)
    assert list(together) == alone


def test_a_history_that_is_sent_to_another_process_takes_nothing_that_is_kept(chain):
    (used,) = letfarb.backtest(chain, **PUTS)._run.histories
    size = len(pickle.dumps(used))
    used.memo.recall("more", lambda: np.zeros(1_000_000))
    assert len(pickle.dumps(used)) == size


def keep(name, owner, megabytes, key="item"):
    """Keep an array, and return a weak reference that says whether it is still kept."""
    Memo(name).open(owner)
    return weakref.ref(Memo(name).recall(key, lambda: np.empty(megabytes * 1_000_000, dtype=np.int8)))


def test_of_many_items_only_the_latest_that_fit_are_kept():
    table = pd.DataFrame()
    kept = [keep("data", table, 1, key) for key in range(100)]
    # There is room for 32 MB and three times the largest item, and each takes a little over 1 MB.
    assert [item() is not None for item in kept] == [False] * 66 + [True] * 34


@pytest.mark.parametrize("megabytes, expected", [(1, 8), (100, 1 + 256 // 100)])
def test_of_many_tables_only_the_latest_are_kept(megabytes, expected):
    tables = [pd.DataFrame() for _ in range(12)]
    kept = [keep(str(number), table, megabytes) for number, table in enumerate(tables)]
    assert [item() is not None for item in kept] == [False] * (12 - expected) + [True] * expected


def test_what_is_kept_of_a_large_table_goes_with_the_table(simulated, monkeypatch):
    monkeypatch.setattr(memo, "_FOR_DROPPED_SETS", 0)
    tables = [simulated.copy()]  # backtrader looks at its callers' variables, after which `del` would not free one
    rows = weakref.ref(letfarb.backtest(tables, **PUTS)._run.histories[0]._table)
    gc.collect()
    assert rows() is not None
    tables.clear()
    gc.collect()
    assert rows() is None
