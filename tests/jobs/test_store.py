"""A store gives what its files give, whatever has happened to either."""

import errno
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import letfarb
from letfarb import InputError
from letfarb.jobs.ingest import origins
from letfarb.market.day import Day
from letfarb.readers.formats import containers, delimited
from letfarb.readers.store import months, parts, shelf
from letfarb.readers.store.manifest import Store
from letfarb.run.prepare import prepare
from letfarb.strategies.arbitrage.forecast import Forecaster
from tests.helpers import priced_days

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::letfarb.DataWarning")]
ARBITRAGE = {"window": 12, "factors": 1, "bias_days": 4}
STRANGLE = {"strategy": "strangle", "base": "SIMULATED", "params": {"days": 30, "target": 0.5, "stop": 2}}
TABLES = ("daily", "fills", "trades", "positions", "signals")


@pytest.fixture(scope="module")
def rough():
    """Three months with bad quotes, missing days, dividends and a split."""
    return letfarb.simulate(days=50, seed=5, rough=True, rate=0.04)


def save(chain, folder):
    """A file a week, and the actions."""
    folder.mkdir(exist_ok=True)
    for week, rows in chain.groupby(chain["date"].dt.strftime("%V")):
        rows.to_csv(folder / f"week{week}.csv", index=False)
    pd.DataFrame(chain.attrs["actions"]).to_csv(folder / "actions.csv", index=False)


@pytest.fixture(scope="module")
def original(rough, tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    save(rough, folder / "files")
    letfarb.ingest(folder / "files", out=folder / "store")
    return folder


@pytest.fixture
def places(original, tmp_path):
    """Copies of the files and the store, which has been told where the files have moved to."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    manifest = tmp_path / "store" / "letfarb-store.json"
    moved = (json.dumps(str(folder.resolve()))[1:-1] for folder in (original, tmp_path))
    manifest.write_text(manifest.read_text().replace(*moved))
    return tmp_path / "files", tmp_path / "store"


def agree(files, store, **settings):
    """The gain, once every table is found the same."""
    ours, theirs = (letfarb.backtest(source, **settings) for source in (store, files))
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), rtol=1e-9, atol=1e-9)
    for name in ("caveats", "flagged_quotes", "skipped", "reading"):
        assert ours.summary[name] == theirs.summary[name]
    assert len(ours.fills)
    return ours.pnl


def snapshot(folder, below=""):
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in (folder / below).rglob("*.*")}


def same_chain(one, other):
    pd.testing.assert_frame_equal(letfarb.read_chain(one), letfarb.read_chain(other))


@pytest.mark.parametrize(
    "settings",
    [
        ARBITRAGE,
        ARBITRAGE | {"start": "2021-02-10", "end": "2021-03-08", "hold": 3},
        ARBITRAGE | {"preset": "paper"},
        {"model": "surface", "vega_hedge": True},
        STRANGLE,
        STRANGLE | {"rates": 0.01, "forward": "assumed", "benchmark": "SIMULATED2X"},
    ],
)
def test_a_run_is_the_same(original, settings):
    for _ in range(2):  # the second from what the first has kept
        agree(original / "files", original / "store", **settings)


def test_every_other_door_is_the_same(original):
    files, store = original / "files", original / "store"
    same_chain(files, store)
    assert letfarb.inspect(files) == letfarb.inspect(store)
    assert letfarb.scan(files).summary == letfarb.scan(store).summary
    pd.testing.assert_frame_equal(*(letfarb.signal(one, **ARBITRAGE)["orders"] for one in (files, store)))
    feeds = [letfarb.ChainFeed(one, "SIMULATED2X")._cursor.history for one in (files, store)]
    for index in (0, 20, 44):
        pd.testing.assert_frame_equal(*(history.day(index).frame() for history in feeds), check_exact=True)


def test_pandas_reads_it(original, rough):
    quotes = pd.read_parquet(original / "store" / "quotes")
    assert (len(quotes), quotes["ask"].sum()) == (len(rough), pytest.approx(rough["ask"].sum()))


def test_a_second_run_values_and_fits_nothing(original, monkeypatch):
    first = letfarb.backtest(original / "store", **ARBITRAGE)
    for owner, name in ((Day, "_imply"), (Day, "_judge"), (Forecaster, "forecast"), (months.Month, "frame")):
        monkeypatch.setattr(owner, name, None)
    second = letfarb.backtest(original / "store", **ARBITRAGE, contracts=2, commission=0)
    assert second.summary["flagged_quotes"] == first.summary["flagged_quotes"]
    assert second.pnl == pytest.approx(2 * (first.pnl + first.summary["fees"]), rel=0.05)


def test_a_run_opens_only_the_months_and_symbols_that_it_needs(original, monkeypatch):
    """The weeks before its start show what shares and money cost."""
    settings, opened, real = STRANGLE | {"start": "2021-02-01", "end": "2021-02-26"}, set(), parts.locate
    letfarb.backtest(original / "store", **settings)
    monkeypatch.setattr(parts, "locate", lambda *given: (opened.add(given[1][:18]), real(*given))[1])
    letfarb.backtest(original / "store", **settings)
    assert opened == {"2021-01-SIMULATED-", "2021-02-SIMULATED-"}


def test_workers_are_sent_no_quotes(original, rough, tmp_path):
    prepared = prepare(original / "store", None, None, STRANGLE)
    prepared.spec.hashes()
    assert len(pickle.dumps(prepared.market)) < len(rough)
    stored, plain = (
        letfarb.sweep(original / name, grid={"hold": [1, 2]}, jobs=jobs, out=tmp_path / name, **ARBITRAGE).results
        for name, jobs in (("store", 2), ("files", 1))
    )
    pd.testing.assert_frame_equal(stored, plain)


def test_nothing_is_read_or_written_twice(places, monkeypatch):
    files, store = places
    before = snapshot(store)
    monkeypatch.setattr(origins, "each_table", None)
    assert (letfarb.ingest(files, out=store)["files_read"], snapshot(store)) == (0, before)
    moved = files.rename(files.with_name("moved"))
    (moved / "actions.csv").write_text((moved / "actions.csv").read_text().replace("2021-", "2022-"))
    found = letfarb.ingest(moved, out=store)
    assert (found["files_read"], found["side_rows"]["actions"]) == (0, len(pd.read_csv(moved / "actions.csv")))


def test_a_new_week_leaves_earlier_months_alone(places, tmp_path):
    files, _ = places
    *earlier, last = sorted(files.glob("week*"))
    letfarb.ingest(earlier, actions=files / "actions.csv", out=(store := tmp_path / "growing"))
    before = {
        path: time for path, time in snapshot(store).items() if "2021-0" in str(path) and "2021-03" not in str(path)
    }
    assert letfarb.ingest(last, out=store)["files_read"] == 1
    assert len(before) > 10 and before.items() <= snapshot(store).items()
    agree(files, store, **STRANGLE)


def test_a_corrected_file_replaces_what_it_gave_when_told_to(places):
    files, store = places
    before = agree(files, store, **ARBITRAGE)
    week = pd.read_csv(files / "week06.csv")
    bad_day = week["date"].min()
    week = week[week["date"] != bad_day].assign(ask=week["ask"] + 0.03)
    week.to_csv(files / "week06.csv", index=False)
    assert letfarb.ingest(files, out=store, replace=True, drop=bad_day)["files_read"] == 1
    assert agree(files, store, **ARBITRAGE) != before
    assert len(pd.read_parquet(store / "quotes")) == len(letfarb.read_chain(files))


def test_a_new_action_and_other_rates_are_taken_up(places):
    files, store = places
    settings = ARBITRAGE | {"forward": "assumed"}
    gains = [agree(files, store, **settings)]
    with (files / "actions.csv").open("a") as file:
        file.write("2021-02-09,SIMULATED2X,dividend,0.1\n")
    for rate in (None, 2, 7):
        if rate:
            (files / "rates.csv").write_text(f"date,1 Yr\n04/01/2021,{rate}\n")
        letfarb.ingest(files, out=store, date_order="dmy")
        gains.append(agree(files, store, **settings, date_order="dmy"))
    assert len(set(gains)) == 4
    shutil.rmtree(files)
    assert letfarb.backtest(store, **settings).pnl == gains[-1]


def test_what_other_code_kept_is_not_used(places, monkeypatch):
    files, store = places
    before = letfarb.backtest(store, **STRANGLE).summary["flagged_quotes"]
    monkeypatch.setattr(shelf, "code_hash", lambda: "0" * 12)
    monkeypatch.setattr("letfarb.market.smile.Smile.stale", property(lambda smile: smile._market_iv > 0.22))
    agree(files, store, **STRANGLE)
    assert letfarb.backtest(store, **STRANGLE).summary["flagged_quotes"] != before


def test_what_is_kept_may_be_damaged_or_unwritable(places, monkeypatch):
    files, store = places
    for path in sorted((store / "kept").rglob("*.*"))[::2]:
        path.write_bytes(path.read_bytes()[:50])
    before, real = snapshot(store), Path.mkdir

    def refuse(path, *given, **more):
        if path.is_relative_to(store.resolve()):
            raise OSError(errno.EROFS, "Read-only file system")
        return real(path, *given, **more)

    monkeypatch.setattr(Path, "mkdir", refuse)
    agree(files, store, **ARBITRAGE)
    assert snapshot(store) == before


def test_a_changed_byte_in_the_kept_quotes_changes_no_price(places):
    files, store = places
    kept = list((store / "kept").rglob("quotes-*.arrow"))
    for path in kept:
        data = path.read_bytes()
        path.write_bytes(data[: len(data) // 2] + bytes(64) + data[len(data) // 2 + 64 :])
    assert len(kept) >= 6
    agree(files, store, **STRANGLE)


def test_a_changed_part_is_refused_and_made_again(places):
    files, store = places
    part = next((store / "quotes").glob("2021-02-SIMULATED-*"))
    pd.read_parquet(part)[:100].to_parquet(part)
    with pytest.raises(InputError, match=r"has been changed.*ingest its files again"):
        letfarb.backtest(store, **STRANGLE)
    with pytest.raises(InputError, match=r"give the files that it came from.*week06\.csv"):
        letfarb.ingest(files / "week05.csv", out=store)
    letfarb.ingest(files, out=store)
    part.write_bytes(bytes(part.stat().st_size))
    letfarb.ingest(files, out=store)
    same_chain(files, store)


def test_a_run_that_began_before_an_ingest_ends_on_the_old_quotes(places):
    files, store = places
    expected, prepared = letfarb.backtest(store, **STRANGLE).pnl, prepare(store, None, None, STRANGLE)
    for _ in range(2):
        pd.read_csv(files / "week06.csv")[::2].to_csv(files / "week06.csv", index=False)
        letfarb.ingest(files, out=store, replace=True)
    assert prepared.run().ledger.summary["pnl"] == expected


@pytest.fixture
def small(tmp_path):
    """Writes some of four days to a file of that name."""
    chain = priced_days([100, 101, 102, 103])

    def write(name, days, **changes):
        rows = chain[(chain["spot"] - 100).isin(days)].assign(**changes)
        rows.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


def spots(store):
    return letfarb.read_chain(store)["spot"].unique().tolist()


def test_a_row_that_two_files_give_is_stored_once(small, tmp_path):
    files = [small("a.csv", [0, 1]), small("b.csv", [1, 2])]
    found = letfarb.ingest(files, out=tmp_path / "s")
    assert found["reading"] == letfarb.read_chain(files).attrs["counts"] == {"exact repeats dropped": 142}
    letfarb.ingest(small("a.csv", [0]), out=tmp_path / "s")
    same_chain(files, tmp_path / "s")


def test_a_contradiction_is_refused_unless_it_is_to_replace(small, tmp_path):
    letfarb.ingest(small("a.csv", [0, 1]), out=(store := tmp_path / "s"))
    before, other = snapshot(store), small("b.csv", [1], ask=50)
    with pytest.raises(InputError, match=r"the store's .*a\.csv and .*b\.csv, row 2 both quote.*--replace"):
        letfarb.ingest(other, out=store)
    assert snapshot(store) == before
    letfarb.ingest([tmp_path / "a.csv", other], out=store, replace=True)
    same_chain([small("first.csv", [0]), other], store)


@pytest.mark.parametrize(
    ("versions", "held"),
    [([[0], [1], [2]], [0, 1, 2]), ([[0, 1], [1, 2], [2, 3]], [0, 1, 2, 3]), ([[0, 1, 2], [1, 2]], [0, 1, 2])],
    ids=["each night's", "the last two days", "a day removed"],
)
def test_one_name_used_again(small, tmp_path, versions, held):
    for days in versions:
        found = letfarb.ingest(small("today.csv", days), out=tmp_path / "s")
    assert spots(tmp_path / "s") == [100 + day for day in held]
    assert any("stays in the store" in note for note in found["notes"])


def test_a_nightly_file_loses_no_symbols_days(small, tmp_path):
    def ingest(**days):
        parts = [pd.read_csv(small("part.csv", own, symbol=symbol)) for symbol, own in days.items()]
        pd.concat(parts).to_csv(tmp_path / "today.csv", index=False)
        found = letfarb.ingest(tmp_path / "today.csv", out=tmp_path / "s")
        return {symbol: own["days"] for symbol, own in found["symbols"].items()}, " ".join(found["notes"])

    ingest(A=[0], B=[0])
    assert ingest(A=[1], B=[0])[0] == {"A": 2, "B": 1}
    assert ingest(A=[2, 3])[0] == {"A": 4, "B": 1}
    days, notes = ingest(A=[2])
    assert days == {"A": 4, "B": 1} and "stays in the store" in notes
    left = letfarb.ingest(tmp_path / "s", drop=["a:2024-03-04"], out=tmp_path / "s")["symbols"]
    assert (left["A"]["first_date"], left["B"]["first_date"]) == ("2024-03-05", "2024-03-04")


def test_frames_keep_each_others_actions_and_a_store_follows_another(rough, tmp_path):
    halves = [
        rough[(rough["date"] < "2021-02-01") == early].assign(unused=lambda t: [[]] * len(t)) for early in (True, False)
    ]
    for half, date in zip(halves, ("2021-01-12", "2021-02-09"), strict=True):
        half.attrs = {"actions": [{"date": date, "symbol": "SIMULATED", "action": "dividend", "value": 0.1}]}
        letfarb.ingest(half, out=tmp_path / "a")
    assert len(list((tmp_path / "a" / "side").iterdir())) == 2
    letfarb.ingest(tmp_path / "a", out=tmp_path / "b")
    letfarb.ingest(halves[0].assign(ask=halves[0]["ask"] + 0.01), out=tmp_path / "a", replace=True)
    letfarb.ingest(tmp_path / "a", out=tmp_path / "b", replace=True)
    same_chain(tmp_path / "a", tmp_path / "b")


def test_closes_roots_and_renames(small, tmp_path):
    chain = priced_days([100, 101, 102, 103]).drop(columns="spot")
    closes = pd.DataFrame({"date": chain["date"].unique()[1:], "close": [101.1, 102.1, 103.1]})
    index = pd.concat([chain.assign(symbol="SPXW"), chain.assign(symbol="SPX", ask=chain["ask"] + 0.1)])
    letfarb.ingest(index, prices=closes, out=tmp_path / "index")
    for name in ("SPX", "SPXW"):
        ours = letfarb.backtest(tmp_path / "index", base=name, strategy="short-put")
        theirs = letfarb.backtest(index, prices=closes, base=name, strategy="short-put")
        pd.testing.assert_frame_equal(ours.positions, theirs.positions)
        assert (ours.caveats, len(ours.positions)) == (theirs.caveats, 4)
    files = [small("old.csv", [0, 1]), small("new.csv", [2, 3], symbol="NEW")]
    (rename := tmp_path / "rename.csv").write_text("date,symbol,action,value\n2024-03-06,XYZ,rename,NEW\n")
    letfarb.ingest(files, actions=rename, out=tmp_path / "renamed")
    agree(files, tmp_path / "renamed", actions=rename, base="NEW", strategy="short-put")


def test_side_files_join_and_one_that_cannot_be_read_changes_nothing(small, tmp_path):
    def listed(name, day, cash):
        (tmp_path / name).write_text(f"date,symbol,action,value\n2024-03-0{day},XYZ,dividend,{cash}\n")
        return tmp_path / name

    def paid():
        return [action.value for action in letfarb.ChainFeed(store)._cursor.history.underlying.actions]

    letfarb.ingest(small("a.csv", range(4)), actions=listed("one.csv", 5, 0.1), out=(store := tmp_path / "s"))
    letfarb.ingest(store, actions=listed("two.csv", 6, 0.2), out=store)
    with pytest.raises(InputError, match=r"two\.csv, row 2 and .*three\.csv, row 2 disagree.*--replace"):
        letfarb.ingest(store, actions=listed("three.csv", 6, 0.3), out=store)
    assert paid() == [0.1, 0.2]
    letfarb.ingest(store, actions=tmp_path / "three.csv", out=store, replace=True)
    assert paid() == [0.3]


@pytest.mark.parametrize("spelling", ["parquet", "plain", "European", "with text"])
def test_chunks_read_as_the_whole_file_does(spelling, tmp_path, monkeypatch):
    """The first week's dates could have the day or the month first."""
    chain = priced_days(list(range(100, 110)), expiries=["2024-04-05"])
    path, dates = tmp_path / "chain", {name: pd.to_datetime(chain[name]) for name in ("date", "expiry")}
    if spelling == "parquet":
        chain.sample(frac=1, random_state=0).to_parquet(path)
    elif spelling == "European":
        chain.assign(**dates).to_csv(path, index=False, sep=";", decimal=",", date_format="%d/%m/%Y")
    else:
        asks = (
            chain["ask"]
            .astype(object)
            .mask((chain.index > 900) & (spelling == "with text"), lambda a: "$" + a.astype(str))
        )
        chain.assign(ask=asks).to_csv(path, index=False)
    expected = letfarb.read_chain(chain)
    monkeypatch.setattr(delimited, "_BLOCK", 5000)
    monkeypatch.setattr(containers, "_CHUNK_ROWS", 100)
    letfarb.ingest(path, out=tmp_path / "s")
    for source in (path, tmp_path / "s"):
        pd.testing.assert_frame_equal(letfarb.read_chain(source), expected)


def test_a_folder_of_the_users_is_refused_and_a_store_among_files_is_passed_over(small, tmp_path, cli):
    small("a.csv", [0, 1])
    status, _, error = cli("ingest", "a.csv", "--out", ".")
    assert (status, [path.name for path in tmp_path.iterdir()]) == (2, ["a.csv"]) and "--out" in error
    assert "XYZ: 284 quotes on 2 days" in cli("ingest", ".", "--out", "store")[1]
    assert letfarb.read_chain(tmp_path).attrs["counts"] == {}
    (tmp_path / "bad.txt").write_text("no chain")
    assert (cli("ingest", "bad.txt", "--out", "other")[0], (tmp_path / "other").exists()) == (2, False)


def test_a_full_disk_at_any_step_leaves_the_store_before_or_after(small, tmp_path, monkeypatch):
    letfarb.ingest(small("a.csv", [0, 1]), out=tmp_path / "s")
    files, real, outcomes = [small("a.csv", [0, 1, 2]), small("b.csv", [2, 3])], os.replace, set()
    for allowed in range(12):
        store, steps = shutil.copytree(tmp_path / "s", tmp_path / f"s{allowed}"), iter(range(allowed))

        def replace(*paths, steps=steps):
            if next(steps, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            real(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", replace)
            try:
                letfarb.ingest(files, out=store)
            except InputError as error:
                assert "No space left" in str(error)
        outcomes.add(len(spots(store)))
        letfarb.ingest(files, out=store)
        same_chain(files, store)
        assert len(pd.read_parquet(store / "quotes")) == 4 * 142
    assert outcomes == {2, 4}


KILLED = """
import os, signal, sys, letfarb, letfarb.jobs.ingest.ingest
real, files = os.replace, sys.argv[1]
for allowed, store in enumerate(sys.argv[2:]):
    if not os.fork():
        steps = iter(range(2 * allowed))
        os.replace = lambda *paths: os.kill(os.getpid(), signal.SIGKILL) if next(steps, None) is None else real(*paths)
        letfarb.ingest(files, out=store, replace=True)
        os._exit(0)
    print(os.wait()[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_step(places, tmp_path):
    files, store = places
    gains = [letfarb.backtest(files, **STRANGLE).pnl]
    for path in sorted(files.glob("week*"))[2:7]:
        pd.read_csv(path).eval("ask = ask + 0.05").to_csv(path, index=False)
    gains.append(letfarb.backtest(files, **STRANGLE).pnl)
    stores = [shutil.copytree(store, tmp_path / f"killed{n}") for n in range(14)]
    done = subprocess.run([sys.executable, "-c", KILLED, files, *stores], capture_output=True, text=True, check=True)
    assert set(done.stdout.split()) == {"9"}
    assert {letfarb.backtest(one, **STRANGLE).pnl for one in stores} == set(gains)
    for one in stores:
        letfarb.ingest(files, out=one, replace=True)
        agree(files, one, **STRANGLE)
        assert not list(one.rglob(".letfarb-*"))


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ("gld_2026.parquet", {"strategy": "iron-condor", "params": {"target": 0.5, "days": 20}}),
        ("spxw_2018.csv.gz", {"strategy": "strangle", "params": {"stop": 2, "days": 20}}),
        ("spx_spy_2026.parquet", {"strategy": "short-put", "base": "SPXW"}),
        ("qqq_tqqq_2025.csv.gz", {"model": "surface", "letf": "TQQQ"}),
        ("ewy_koru_2026.parquet", {"model": "surface", "vega_hedge": True, "letf": "KORU"}),
    ],
)
def test_on_real_chains(shared, tmp_path, file, settings):
    letfarb.ingest(shared / "chains" / file, out=tmp_path / "s")
    agree(shared / "chains" / file, tmp_path / "s", **settings)


def test_a_day_that_was_replaced_or_dropped_stays_so_as_its_file_grows(small, tmp_path):
    letfarb.ingest(small("a.csv", [0, 1, 2]), out=(store := tmp_path / "s"))
    letfarb.ingest(fix := small("fix.csv", [1], ask=50), out=store, replace=True)
    letfarb.ingest(store, out=store, drop="2024-03-04")
    for replace in (False, True, True):
        found = letfarb.ingest([grown := small("a.csv", range(4)), fix], out=store, replace=replace)
        assert "replaced or dropped: XYZ on 2024-03-04 and 2024-03-05" in found["notes"][0]
        same_chain([fix, small("rest.csv", [2, 3])], store)
    letfarb.ingest(grown, out=store, replace=True)
    same_chain(grown, store)


def test_days_and_rates_change_without_naming_chains_and_each_change_is_told(small, tmp_path):
    letfarb.ingest(file := small("a.csv", [0, 1, 2]), rates=0.04, out=(store := tmp_path / "s"))
    notes = letfarb.ingest(out=store, drop="2024-03-04", rates="10%")["notes"]
    assert "The store's rates are now 10.00% throughout, in place of 4.00% throughout." in notes
    assert spots(store) == [101, 102]
    assert "dropped: XYZ on 2024-03-04. To undo that" in letfarb.ingest(file, out=store)["notes"][0]
    assert not any("rates are now" in note for note in letfarb.ingest(out=store, rates=0.1)["notes"])
    with pytest.raises(InputError, match="has no quotes on that day"):
        letfarb.ingest(out=store, drop="2024-03-04")
    with pytest.raises(InputError, match="new is no store"):
        letfarb.ingest(out=tmp_path / "new", rates=0.1)
    with pytest.raises(InputError, match=r"after 'end', XYZ has 1 day from 2024-03-05"):
        letfarb.backtest(store, strategy="short-put", start="2024-03-06", end="2024-03-05")
    for source in (file, store):
        with pytest.raises(InputError, match="on the dates asked for"):
            letfarb.backtest(source, strategy="short-put", end="2020-01-02")
    with pytest.raises(InputError, match=r"2 days from 2024-03-05 to 2024-03-06\. Check 'start'"):
        letfarb.backtest(store, strategy="short-put", start="2025-01-02")


@pytest.mark.parametrize(
    ("asked", "error"),
    [
        ({"drop": "2024-03-04:ABC"}, "expected 2024-01-31 or SPY:2024-01-31"),
        ({"drop": "2024-03-04,2024-03-05"}, "a --drop for each"),
        ({"drop": ["2024-03-04", "XYZ:2024-03-05"]}, "would leave the store empty"),
        ({}, "No input was given"),
        ({"rate_unit": "percent"}, "No input was given"),
        ({"files": [], "rates": 0.1}, "No input was given"),
    ],
)
def test_a_change_that_was_not_meant_is_refused(small, tmp_path, asked, error):
    letfarb.ingest(small("a.csv", [0, 1]), out=(store := tmp_path / "s"))
    with pytest.raises(InputError, match=error):
        letfarb.ingest(out=store, **asked)
    assert spots(store) == [100, 101]


def test_a_dropped_day_is_named_only_while_its_file_has_it(small, tmp_path):
    letfarb.ingest(small("a.csv", [0, 1, 2]), out=(store := tmp_path / "s"))
    letfarb.ingest(out=store, drop=pd.Timestamp("2024-03-05"))
    for days, named in (([0, 2], False), ([0, 2], False), ([0, 1, 2], True), ([0, 1, 2], True)):
        notes = letfarb.ingest(small("a.csv", days), out=store)["notes"]
        assert any("dropped: XYZ on 2024-03-05" in note for note in notes) == named
        assert spots(store) == [100, 102]


def test_a_day_is_dropped_though_its_file_has_just_grown(small, tmp_path):
    letfarb.ingest(small("a.csv", [0, 1]), out=(store := tmp_path / "s"))
    letfarb.ingest(small("a.csv", [0, 1, 2]), out=store, drop="2024-03-05")
    assert spots(store) == [100, 102]


def test_every_change_of_rates_is_told(small, tmp_path):
    def told(**settings):
        return " ".join(letfarb.ingest(out=store, **settings)["notes"])

    letfarb.ingest(small("a.csv", [0, 1]), out=(store := tmp_path / "s"))
    (file := tmp_path / "r.csv").write_text("date,rate\n2024-03-01,0.09\n")
    assert "now 4.00% throughout. It had none." in told(rates=0.04)
    assert "now 4.125% throughout, in place of 4.00% throughout" in told(rates=0.04125)
    assert "r.csv, in place of 4.125% throughout" in told(rates=file, rate_unit="percent")
    assert "r.csv with other settings" in told(rates=file, rate_unit="fraction")
    assert "rates" not in told(rates=file, rate_unit="fraction")


def test_a_side_table_whose_headers_change_is_stored_anew(small, tmp_path):
    for names in (["1 Mo", "1 Yr"], ["1 Yr", "1 Mo"]):
        rates = pd.DataFrame([["2024-03-01", 1.0, 5.0]], columns=["date", *names])
        letfarb.ingest(small("a.csv", [0]), rates=rates, rate_unit="percent", out=tmp_path / "s")
    (copy,) = Store.open(tmp_path / "s").side_files("rates")
    assert pd.read_csv(copy)["1 Mo"].tolist() == [5]


def test_volatilities_that_turn_to_percent_in_a_later_chunk_are_refused(tmp_path, monkeypatch):
    chain = priced_days(list(range(100, 118)), expiries=["2024-04-19", "2024-05-17", "2024-06-21"])
    chain.assign(iv=[0.25 if spot < 106 else 25 for spot in chain["spot"]]).to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr(delimited, "_BLOCK", 100_000)
    with pytest.raises(InputError, match="looks like percent"):
        letfarb.ingest(tmp_path / "a.csv", out=tmp_path / "s")


def test_a_table_made_of_a_store_says_what_it_leaves_out(original, tmp_path):
    for make in (letfarb.read_chain, lambda store: letfarb.convert(store, out=tmp_path / "chain.parquet")):
        with pytest.warns(letfarb.DataWarning, match="also holds actions, which a chain table leaves out"):
            make(original / "store")


def test_a_download_that_failed_is_named_and_loses_nothing(tmp_path):
    path, table = tmp_path / "today.csv", priced_days([100])
    table.to_csv(path, index=False)
    letfarb.ingest(path, out=tmp_path / "store")
    table[:0].to_csv(path, index=False)
    found = letfarb.ingest(path, out=tmp_path / "store")
    assert found["symbols"]["XYZ"]["rows"] == len(table)
    assert "today.csv holds no quotes" in found["notes"][0] and "other days" not in " ".join(found["notes"])


def test_a_valued_file_names_its_rates(tmp_path):
    letfarb.ingest(priced_days([100, 101]), out=tmp_path, rates=0.04)
    letfarb.backtest(tmp_path, strategy="short-put", rates=0.01)
    named = [
        json.loads(pq.read_schema(path).metadata[b"PANDAS_ATTRS"])
        for path in tmp_path.glob("kept/*/*/valued-*.parquet")
    ]
    assert sorted(attrs["rates"] for attrs in named) == ["1.00% throughout", "4.00% throughout"]
