"""Each row of a sweep is a run of its own, with the values that the grid gave it."""

import sys

import pytest

import letfarb
from letfarb import InputError
from letfarb.jobs.sweep.grid import points, takes_fractions
from letfarb.run.strategy_choice import Choice, strategy_named
from tests.helpers import priced_days

CHAIN = priced_days([100, 101, 102])


class Buyer(letfarb.OptionStrategy):
    """Buys `size` shares on the first day. Each gains 102 - 100 = 2 dollars."""

    def next(self):
        if len(self) == 1:
            self.buy(size=self.size())


@pytest.mark.parametrize("name", ["model", "rates", "prices", "letf", "benchmark", "cash"])
@pytest.mark.slow
def test_a_key_of_the_grid_means_the_strategys_parameter_before_a_setting(name, tmp_path):
    class Named(Buyer):
        params = ((name, "slow"),)

        def size(self):
            return {"slow": 1, "fast": 5}[getattr(self.p, name)]

    found = letfarb.sweep(CHAIN, strategy=Named, grid={name: ["slow", "fast"]}, out=tmp_path)
    assert found.results[[name, "pnl"]].to_numpy().tolist() == [["slow", 2 * 1], ["fast", 2 * 5]]


class Appender(Buyer):
    params = (("seen", []), ("row", 0))

    def size(self):
        self.p.seen.append("today")
        return len(self.p.seen)


@pytest.mark.parametrize("params", [{}, {"seen": []}], ids=["the class's list", "the caller's list"])
def test_no_run_sees_what_another_added_to_a_list(params, tmp_path):
    found = letfarb.sweep(CHAIN, strategy=Appender, params=params, grid={"row": [1, 2, 3]}, out=tmp_path)
    audits = [letfarb.audit(CHAIN, strategy=Appender, params=params) for _ in range(2)]
    assert found.results["pnl"].tolist() == [2, 2, 2]
    assert [audit.summary["pnl"] for audit in audits] == [2, 2]


def test_a_backtest_fills_its_callers_list_and_saves_it_as_it_was_given(tmp_path):
    seen = ["before"]
    letfarb.backtest(CHAIN, strategy=Appender, params={"seen": seen}, out=tmp_path)
    assert seen == ["before", "today"]
    assert letfarb.backtest(config=tmp_path / "settings.toml", strategy=Appender).pnl == 2 * 2


class Quitter(Buyer):
    params = (("row", 2),)

    def size(self):
        return sys.exit() if self.p.row == 2 else 1


def test_a_row_that_calls_sys_exit_fails_and_the_others_go_on(tmp_path):
    found = letfarb.sweep(CHAIN, strategy=Quitter, grid={"row": [1, 2, 3]}, out=tmp_path)
    assert found.results["error"].str.contains("called sys.exit").tolist() == [False, True, False]
    assert (tmp_path / "results.csv").is_file()


def test_a_backtest_that_calls_sys_exit_is_an_error():
    with pytest.raises(InputError, match=r"Quitter called sys\.exit"):
        letfarb.backtest(CHAIN, strategy=Quitter)


@pytest.mark.parametrize(
    ("name", "count"),
    [("stop", 10), ("width", 10), ("commission", 10), ("half_spread", 10), ("leverage", 10), ("rates", 10)]
    + [(whole, 3) for whole in ("days", "exit_days", "contracts", "hold", "var_order")],
)
def test_a_range_gives_whole_numbers_only_where_no_others_will_do(name, count):
    fractional = [name] if takes_fractions(name, Choice(strategy_named("vertical"))) else []
    drawn = [point[name] for point in points({name: "1..3"}, [name], 10, 0, fractional)]
    assert len(set(drawn)) == count
    assert 1 <= min(drawn) < max(drawn) <= 3


def test_ten_samples_of_a_stop_from_one_to_three_are_ten_runs(tmp_path):
    found = letfarb.sweep(CHAIN, strategy="short-put", grid={"stop": "1..3"}, samples=10, out=tmp_path)
    assert found.results["stop"].nunique() == 10


def test_a_sweep_says_when_its_grid_has_fewer_points_than_were_asked_for(tmp_path):
    with pytest.warns(letfarb.DataWarning, match="only 2 points, of the 5 samples"):
        letfarb.sweep(CHAIN, strategy="short-put", grid={"contracts": "1..2"}, samples=5, out=tmp_path)
