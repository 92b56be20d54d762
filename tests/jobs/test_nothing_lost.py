"""Writing where something is already loses neither data nor a user's edits."""

import shutil
import tomllib
from pathlib import Path

import pytest

import letfarb
from letfarb import DataWarning, InputError
from letfarb.run.stored.comments import with_comments_of
from tests.helpers import FAR, chain

STORED = Path(__file__).parents[1] / "stored"


def history(days, symbol="XYZ"):
    return chain(*((day, 100, {(FAR, 100, "C"): (5, 6)}) for day in days), symbol=symbol)


@pytest.mark.parametrize("name", ["all.parquet", "all.csv", "all.csv.gz"])
def test_convert_replaces_a_table_only_with_one_that_has_its_symbols_and_days(name, tmp_path):
    out = tmp_path / name
    letfarb.convert(history([0, 1]), out=out)
    letfarb.convert(history([0, 1, 2]), out=out)
    before = out.read_bytes()
    for fewer in (history([1, 2, 3]), history([0, 1, 2], "ABC")):
        with pytest.raises(InputError, match=r"the first of XYZ on 2024-03-04.*give --force"):
            letfarb.convert(fewer, out=out)
    assert out.read_bytes() == before
    letfarb.convert(history([3]), out=out, force=True)
    assert len(letfarb.read_chain(out)) == 1


@pytest.mark.parametrize(
    "text", ["my notes", "date,symbol,expiry,strike,right,bid,ask,my_signal\n2024-03-04,XYZ,2024-06-21,100,C,5,6,1\n"]
)
def test_convert_keeps_a_file_that_is_no_chain_table_or_is_more_than_one(text, tmp_path):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match="is no chain table"):
        letfarb.convert(history([0]), out=tmp_path / "mine.csv")
    assert (tmp_path / "mine.csv").read_text() == text


def test_force_never_replaces_an_input(tmp_path):
    letfarb.convert(history([0]), out=tmp_path / "a.csv")
    with pytest.raises(InputError, match="is an input"):
        letfarb.convert(tmp_path / "a.csv", out=tmp_path / "a.csv", force=True)


def test_simulate_replaces_simulated_data_but_real_data_only_by_force(cli):
    letfarb.convert(history([0]), out="m.csv")
    words = "simulate", "--out", "m.csv", "--days"
    assert (cli(*words, 3)[0], len(letfarb.read_chain("m.csv"))) == (2, 1)
    assert [cli(*words, 3, "--force")[0], cli(*words, 2, "--leverage", -3)[0]] == [0, 0]


def test_a_rerun_keeps_an_edited_page_and_the_comments_of_the_settings(tmp_path):
    asked = {"files": letfarb.simulate(days=5), "out": tmp_path}
    letfarb.scan(**asked)
    letfarb.scan(**asked)
    assert not (tmp_path / "earlier").exists()
    page, settings = tmp_path / "report.html", tmp_path / "settings.toml"
    edited = page.read_bytes().replace(b"<main>", b"<main>Ask Ann about this")
    page.write_bytes(edited)
    settings.write_text("# For Ann\n" + settings.read_text().replace("commission = 0.65", "commission = 0.65  # ours"))
    with pytest.warns(DataWarning, match="edited are kept"):
        letfarb.scan(**asked, commission=1)
    letfarb.scan(config=settings, out=tmp_path)
    assert [path.read_bytes() for path in tmp_path.glob("earlier/*/report.html")] == [edited]
    assert settings.read_text().startswith("# For Ann\nformat")
    assert settings.read_text().count("\ncommission = 1.0  # ours\n") == 1


def test_an_earlier_releases_page_is_kept_since_no_one_can_tell_whether_it_was_edited(tmp_path):
    folder = shutil.copytree(STORED / "version-3" / "study", tmp_path / "run")
    (folder / "report.html").write_text("Made by letfarb, and annotated by Ann")
    with pytest.warns(DataWarning, match="edited are kept"):
        letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy="short-put", out=folder)
    assert "Ann" in (folder / "earlier" / "pages" / "report.html").read_text()


def test_every_comment_is_kept_by_its_key_or_else_at_the_end():
    old = """\
files = [  # two years
    "a#1.csv",  # the first
]
# no longer used
lag = 1
note = '''
# text, and no comment
'''
[params]  # the strategy's
# far out
days = 45
# the end"""
    new = 'days = 3\nfiles = [\n    "b#2.csv",\n]\n\n[params]\ndays = 60\n'
    merged = with_comments_of(old, new)
    assert tomllib.loads(merged) == tomllib.loads(new)
    assert merged.splitlines() == [
        *("days = 3", "files = [  # two years  # the first", '    "b#2.csv",', "]", ""),
        *("[params]  # the strategy's", "# far out", "days = 60", "# no longer used", "# the end"),
    ]


def test_convert_does_not_replace_a_days_quotes_with_fewer(tmp_path):
    whole = letfarb.simulate(days=1).query("symbol == 'SIMULATED'").assign(symbol="XYZ")
    letfarb.convert(whole, out=tmp_path / "chain.parquet")
    with pytest.raises(letfarb.InputError, match="--force"):
        letfarb.convert(whole.head(19), out=tmp_path / "chain.parquet")
