"""What a sweep says to a user who is about to misread it, or who has mistyped."""

import pytest

import letfarb
from letfarb import InputError

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
PUTS = {"base": "SIMULATED", "strategy": "short-put"}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Puts are sold each day in a fair market. With a commission so high, the fewest contracts lose least."""
    out = tmp_path_factory.mktemp("sweep")
    asked = PUTS | {"params": {"every": 1, "exit_after": 1}, "commission": 50, "objective": "pnl"}
    return letfarb.sweep(letfarb.simulate(days=35), **asked, grid={"contracts": [1, 2, 3]}, out=out), out


def test_the_page_says_that_the_best_setting_is_at_the_edge_of_the_grid(swept):
    found, out = swept
    assert found.summary["best"] == {"contracts": 1}
    assert "at the edge of the grid in contracts" in (out / "report.html").read_text()


def test_the_audit_stands_among_the_figures_when_it_is_what_denies_an_edge(swept):
    found, _ = swept
    assert found.summary["audit_verdict"] == "no edge"
    assert "no check on the search can make up for that" in found._repr_html_()


def test_an_audit_of_the_folder_names_the_best_settings(swept):
    with pytest.raises(InputError, match=r"--config .*best-settings\.toml"):
        letfarb.audit(swept[1])


def test_a_number_of_the_conditions_is_offered_under_its_full_name():
    params = {"enter": "spot > sma(n)", "values": {"n": 3}}
    with pytest.raises(InputError, match=r"write values\.n"):
        letfarb.sweep(letfarb.simulate(days=5), **PUTS, params=params, grid={"n": [3, 5]})


def test_a_list_of_settings_is_no_grid():
    with pytest.raises(InputError, match="values by name"):
        letfarb.sweep(letfarb.simulate(days=5), **PUTS, grid=[{"delta": 0.2}, {"delta": 0.3}])
