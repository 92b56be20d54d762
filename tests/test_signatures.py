"""An editor and mypy know every setting, and help() shows a class's real arguments."""

import inspect
import os
import pydoc
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import letfarb
from letfarb import keywords, settings
from tests.helpers import FAR, chain, play

GROUPS = ["Read", "Data", "Model", "Trade", "Account", "Simulation", ""]
RIGHT = """
import datetime as dt
import pathlib

import pandas as pd

import letfarb

chain = letfarb.simulate(days=120, rough=True)
common: letfarb.Keywords = {"base": "SPY", "start": "2024-01-02", "end": dt.date(2024, 6, 28), "fill": 0.5}
result: letfarb.Result = letfarb.backtest(chain, strategy="vertical", params={"width": 5}, **common)
audit: letfarb.Audit = letfarb.audit("chains", preset="paper", rates=0.04, actions=pd.DataFrame(), var_order="aic")
sweep: letfarb.Sweep = letfarb.sweep([chain], grid={"hold": [1, 2]}, out="sweep", prices=pathlib.Path("closes.csv"))
scan: letfarb.Scan = letfarb.scan(chain, commission=1, letf=None, column={"strike": "K"})
letfarb.signal(chain, model=letfarb.models.DSFM, hedge="none")
letfarb.OptionBroker(cash=1e6, volume_cap=0.1, slip_perc=0.001)
letfarb.ChainFeed(chain, "SPY", fromdate=dt.datetime(2024, 1, 2), name="spy")
"""
WRONG = """letfarb.backtest(chain, windw=60)
letfarb.audit(chain, comission=1)
letfarb.sweep(chain, grid={}, out="sweep", windw=60)
letfarb.scan(chain, bse="SPY")
letfarb.signal(chain, hld=2)
letfarb.backtest(chain, window="long")
letfarb.backtest(chain, sides="lng")
letfarb.simulate(dys=10)
letfarb.OptionBroker(csh=1)
letfarb.ChainFeed(chain, symbl="SPY")
letfarb.bactest(chain)
letfarb.bands(chain, out="bands", bse="SPY")
letfarb.OptionStrategy().data.select("P", dleta=0.3)
"""


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return set(typing.get_args(annotation))
    return set().union(*map(choices, typing.get_args(annotation)))


@pytest.mark.parametrize("group", GROUPS)
def test_the_keywords_are_the_settings(group):
    typed = typing.get_type_hints(getattr(keywords, f"{group}Keywords"))
    fields = getattr(settings, f"{group}Settings").model_fields
    assert typed.keys() == fields.keys()
    for name, field in fields.items():
        allowed = set(settings.PRESETS) if name == "preset" else choices(field.annotation)
        assert choices(typed[name]) == allowed or name == "var_order"
        assert field.annotation not in (int, float, bool) or typed[name] == field.annotation | None


@pytest.mark.slow
def test_mypy_takes_a_right_script_and_names_each_misspelt_line(tmp_path):
    (tmp_path / "script.py").write_text(RIGHT + WRONG)
    command = [sys.executable, "-m", "mypy", "script.py", "--ignore-missing-imports", "--follow-imports=silent"]
    path = {"MYPYPATH": str(Path(letfarb.__file__).parent.parent)}
    said = subprocess.run(command, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True).stdout
    lines, first = {int(n) for n in re.findall(r"script.py:(\d+): error", said)}, RIGHT.count("\n") + 1
    assert lines == set(range(first, first + WRONG.count("\n"))), said


def test_help_shows_the_real_arguments():
    defaults = {name: one.default for name, one in inspect.signature(letfarb.OptionBroker).parameters.items()}
    assert defaults == dict(settings.AccountSettings()) | {"settings": inspect.Parameter.empty}
    assert list(inspect.signature(letfarb.ChainFeed).parameters)[:3] == ["chain", "symbol", "actions"]
    assert "OptionBroker(*, cash: float = 100000.0," in pydoc.plain(pydoc.render_doc(letfarb.OptionBroker))


def test_a_contract_has_its_underlyings_symbol():
    (contract,) = play(
        chain((0, 100, {(FAR, 100, "P", "SPXW"): (2, 2)}), symbol="SPX"), {0: lambda s: s.buy(s.c(FAR, 100, "P"))}
    ).contracts
    assert (contract.symbol, contract.root) == ("SPX", "SPXW")


def test_a_subclass_may_pass_arguments_up_and_has_its_own_signature():
    class Small(letfarb.OptionBroker):
        def __init__(self, thousands):
            super().__init__(cash=1000 * thousands)

    assert (Small(5).getcash(), list(inspect.signature(Small).parameters)) == (5000, ["thousands"])
