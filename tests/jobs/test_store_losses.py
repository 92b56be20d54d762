"""Quotes leave a store only by `replace` or `drop`, and a store that has been damaged gives no result."""

import errno
import itertools
import os
import pickle
import random
import shutil
import time

import pandas as pd
import pytest

import letfarb
from letfarb import InputError
from letfarb.feeds.feed import cursor_of
from letfarb.readers.store import parts
from tests.helpers import priced_days

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
DAYS = ["2024-02-27", "2024-02-28", "2024-02-29", "2024-03-01", "2024-03-04"]  # in two months, and so two parts


@pytest.fixture(autouse=True)
def nothing_valued_ahead(monkeypatch):
    monkeypatch.setattr("letfarb.jobs.ingest.ingest._value_all", lambda *_: [])


def quotes(days, rights="CP", ask=2.0, symbols=("XYZ",)):
    """The ask of each symbol, date and right."""
    return dict.fromkeys(itertools.product(symbols, [DAYS[day] for day in days], rights), ask)


def saved(path, asks):
    rows = pd.DataFrame([(*key, ask) for key, ask in asks.items()], columns=["symbol", "date", "right", "ask"])
    rows.assign(expiry="2024-04-19", strike=100, bid=1.0, spot=100).to_csv(path, index=False)
    return path


def held(store):
    rows = pd.read_parquet(store / "quotes").astype({"date": str})
    found = {(row.symbol, row.date, row.right): row.ask for row in rows.itertuples()}
    assert len(found) == len(rows)
    return found


@pytest.fixture
def export(tmp_path):
    """Saves quotes under one name, and ingests it. Returns the notes."""

    def ingest(asks, **options):
        found = letfarb.ingest(saved(tmp_path / "export.csv", asks), out=tmp_path / "store", **options)
        return " ".join(found["notes"])

    return ingest


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


def test_the_calls_stay_when_the_same_path_brings_the_puts(export, store):
    export(quotes(range(5), "C"))
    assert "stays in the store" in export(quotes(range(5), "P"))
    assert held(store) == quotes(range(5), "CP")


def test_one_corrected_day_needs_replace_and_leaves_the_others(export, store):
    export(quotes(range(5)))
    with pytest.raises(InputError, match=r"the store's \S*export.csv and \S*export.csv, row 2 both quote.*--replace"):
        export(quotes([2], ask=3.0))
    assert "2 stored quotes of XYZ replaced, on 2024-02-29" in export(quotes([2], ask=3.0), replace=True)
    assert held(store) == quotes(range(5)) | quotes([2], ask=3.0)


@pytest.mark.parametrize("replace", [False, True])
def test_an_earlier_stretch_that_shares_a_day_joins_the_later(export, store, replace):
    export(quotes([2, 3, 4]))
    export(quotes([0, 1, 2]), replace=replace)
    assert held(store) == quotes(range(5))


def test_a_file_that_grows_is_not_counted_as_repeating_itself(export, store):
    export(quotes(range(4)))
    february = list(store.glob("quotes/2024-02-*"))
    assert export(quotes(range(5))) == ""
    assert (list(store.glob("quotes/2024-02-*")), list(store.glob("repeats/*"))) == (february, [])


def test_correcting_the_calls_keeps_the_puts_that_are_given_beside_them(tmp_path, store):
    puts = saved(tmp_path / "puts.csv", quotes([0, 1], "P"))
    letfarb.ingest([saved(tmp_path / "calls.csv", quotes([0, 1], "C")), puts], out=store)
    letfarb.ingest([saved(tmp_path / "calls.csv", quotes([0, 1], "C", 3.0)), puts], out=store, replace=True)
    assert held(store) == quotes([0, 1], "P") | quotes([0, 1], "C", 3.0)


def test_a_file_that_is_read_in_another_way_renews_its_quotes_and_loses_none(tmp_path, store):
    path = tmp_path / "bare.csv"
    path.write_text("date,expiry,strike,right,bid,ask,other,spot\n2024-02-27,2024-04-19,100,C,1,2,3,100\n")
    letfarb.ingest(path, out=store, symbol="ABC")
    letfarb.ingest(path, out=store, symbol="ABC", column={"ask": "other"})
    notes = letfarb.ingest(path, out=store, symbol="XYZ")["notes"]
    assert held(store) == quotes([0], "C", 3.0, ["ABC"]) | quotes([0], "C", 2.0)
    assert "stays in the store: ABC from 2024-02-27" in notes[0]


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 30))])
def test_no_sequence_of_ingests_loses_a_quote_that_it_was_not_told_to(seed, tmp_path, store):
    rng, on_disk, given_up = random.Random(seed), {}, set()
    before = quotes([0], symbols=["KEEP"])  # so that the store is never empty
    letfarb.ingest(saved(tmp_path / "first.csv", before), out=store)
    for _ in range(12):
        names = rng.sample(["a.csv", "b.csv", "c.csv"], rng.choice([1, 1, 2]))
        for name in names:
            if name not in on_disk or rng.random() < 0.7:
                days, rights = rng.sample(range(5), rng.randint(1, 4)), rng.choice(["C", "P", "CP"])
                symbols = rng.choice([["XYZ"], ["ABC"], ["ABC", "XYZ"]])
                on_disk[name] = quotes(days, rights, rng.choice([2.0, 2.0, 2.0, 3.0]), symbols)
                saved(tmp_path / name, on_disk[name])
        given = [item for name in names for item in on_disk[name].items()]
        stored_days = sorted({key[:2] for key in before if key[0] != "KEEP"})
        dropped = rng.sample(stored_days, 1) if stored_days and rng.random() < 0.2 else []
        replace = rng.random() < 0.35
        try:
            paths = [tmp_path / name for name in names]
            letfarb.ingest(paths, out=store, replace=replace, drop=[":".join(day) for day in dropped])
        except InputError as error:
            rivals = given if replace else [*given, *before.items()]
            assert len(set(rivals)) > len(dict(rivals)), error  # some contract has two asks on one day
            assert held(store) == before
            continue
        after, told = held(store), {*dropped, *(key[:2] for key, _ in given if replace)}
        given_up |= told
        assert {key[:2] for key, _ in before.items() - after.items()} <= told
        assert {key[:2] for key, _ in set(given) - after.items()} <= given_up
        assert after.items() <= {*before.items(), *given}
        if replace and len(names) == 1 and not dropped:
            assert {(key, ask) for key, ask in after.items() if key[:2] in told} == set(given)
        before = after


def closes_in(store):
    return letfarb.read_chain(store).groupby("date")["spot"].first().tolist()


def test_closes_under_one_name_keep_the_days_that_the_new_ones_lack(tmp_path, store):
    def ingest(closes, name="closes.csv", **options):
        (tmp_path / name).write_text("date,close\n" + "".join(f"{dates[n]},{close}\n" for n, close in closes.items()))
        return letfarb.ingest(out=store, prices=tmp_path / name, **options)["side_rows"]["closes"]

    chain = priced_days([100, 101, 102, 103]).drop(columns="spot")
    dates = pd.to_datetime(chain["date"]).dt.strftime("%F").unique()
    letfarb.ingest(chain, out=store)
    assert [ingest({0: 100.1}), ingest({1: 101.1, 2: 102.1}), ingest({2: 102.2, 3: 103.2})] == [1, 3, 4]
    assert ingest({1: 101.3}, "fix.csv", replace=True) == 4
    assert closes_in(store) == [100.1, 101.3, 102.2, 103.2]


def test_actions_of_other_symbols_stay_and_those_that_leave_are_named(export, tmp_path, store):
    def ingest(row):
        (tmp_path / "actions.csv").write_text(f"date,symbol,action,value\n{row},dividend,0.1\n")
        return letfarb.ingest(out=store, actions=tmp_path / "actions.csv")

    export(quotes(range(5), symbols=["ABC", "XYZ"]))
    ingest("2024-02-28,ABC")
    assert ingest("2024-02-28,XYZ")["side_rows"]["actions"] == 2
    moved = ingest("2024-02-29,XYZ")
    assert moved["side_rows"]["actions"] == 2
    assert moved["notes"] == ["These actions have left the store: XYZ dividend of 2024-02-28."]


def flip_a_bit(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 1
    path.write_bytes(data)


def gain(store):
    return letfarb.backtest(store, strategy="short-put").pnl


@pytest.fixture
def used(store):
    """A store that a run has used, so that the next needs only what is kept."""
    chain = priced_days([100, 101, 99, 103])
    paid = pd.DataFrame({"date": ["2024-03-06"], "symbol": "XYZ", "action": "dividend", "value": 0.1})
    letfarb.ingest(chain, out=store, actions=paid, rates=0.04)
    assert gain(store)
    return store


@pytest.mark.parametrize("has_kept", [True, False])
def test_one_changed_bit_of_a_part_is_refused_at_every_door(used, tmp_path, has_kept):
    (part,) = used.glob("quotes/*")
    if not has_kept:
        shutil.rmtree(used / "kept")
    for place in random.Random(0).sample(range(part.stat().st_size), 16):
        flip_a_bit(part, place)
        for door in (gain, letfarb.read_chain, lambda store: letfarb.ingest(store, out=tmp_path / "other")):
            with pytest.raises(InputError, match=f"{part.name}.*has been changed"):
                door(used)
        flip_a_bit(part, place)


def test_a_part_that_decays_without_a_trace_in_its_times_is_never_used(used):
    expected, (part,) = gain(used), used.glob("quotes/*")
    flip_a_bit(part, 500)
    later = part.stat().st_mtime + 60
    os.utime(used / "letfarb-store.json", (later, later))
    assert gain(used) == expected
    shutil.rmtree(used / "kept")
    with pytest.raises(InputError, match=part.name):
        gain(used)


def test_a_second_run_hashes_no_part(used, monkeypatch):
    later = time.time() + 60  # the clock of the files may not have ticked between the part and the manifest
    os.utime(used / "letfarb-store.json", (later, later))
    monkeypatch.setattr(parts, "checked_bytes", None)
    assert gain(used)


def test_a_changed_side_file_or_manifest_is_refused(used):
    (copy,) = used.glob("side/*/actions.csv")
    original = copy.read_text()
    copy.write_text(original.replace("0.1", "0.3"))
    with pytest.raises(InputError, match=r"actions\.csv is missing or has been changed"):
        gain(used)
    copy.write_text(original)
    manifest = used / "letfarb-store.json"
    manifest.write_text(manifest.read_text().replace('"name": 0.04', '"name": 0.05'))
    with pytest.raises(InputError, match=r"letfarb-store\.json.*has been changed"):
        gain(used)


def test_kept_volatilities_that_have_changed_are_worked_out_again(used):
    def volatilities():
        return cursor_of(letfarb.ChainFeed(used)).history.day(0).iv

    expected = volatilities()
    for path in used.glob("kept/*/*/valued-*.parquet"):
        pd.read_parquet(path).eval("iv = 2 * iv").to_parquet(path)
    assert volatilities() == pytest.approx(expected, nan_ok=True)


def test_a_damaged_month_is_made_again_only_whole_or_dropped(export, store):
    export(quotes(range(4), "C"))
    export(quotes(range(4), "P"))
    flip_a_bit(next(store.glob("quotes/2024-03-*")), 100)
    with pytest.raises(InputError, match=r"missing or changed.*--drop.*XYZ on 2024-03-01"):
        export(quotes(range(4), "P"))
    letfarb.ingest(out=store, drop=DAYS[3])
    assert held(store) == quotes(range(3))


def test_a_disk_that_fills_while_a_file_is_read_is_not_blamed_on_the_file(export, store, monkeypatch):
    def disk_is_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    export(quotes([0]))
    monkeypatch.setattr(pickle, "dump", disk_is_full)
    with pytest.raises(InputError, match=r"store: cannot be written \(No space left on device\). Free some space"):
        export(quotes([1]))
    assert held(store) == quotes([0])
