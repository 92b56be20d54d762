"""Files that could load and be wrong, and what free sources leave unsaid."""

import json
import math

import pandas as pd
import pytest

from letfarb import ChainFeed, InputError, read_chain
from letfarb.readers.formats import delimited
from letfarb.readers.side_files.actions import read_actions
from letfarb.readers.side_files.rates import read_rates
from letfarb.settings import ReadSettings

PAIR = """date,symbol,expiry,strike,right,bid,ask
2024-01-17,XYZ,2024-02-16,100,C,2.9,3.1
2024-01-17,XYZ,2024-02-16,100,P,1.9,2.1
"""
METRICS = "date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,ticker,ss_flag,root\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="chain.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def history(closes, **columns):
    dates = pd.date_range("2024-01-17", periods=len(closes), tz="America/New_York", name="Date")
    return pd.DataFrame({"Close": closes, "Dividends": 0.0, "Stock Splits": 0.0} | columns, dates)


def test_closes_adjusted_for_later_dividends_are_refused(file):
    with pytest.raises(InputError, match=r"is 85.00, but its options imply 10[01].*auto_adjust=False"):
        read_chain(file(PAIR), prices=history([85.0]))


@pytest.mark.parametrize(
    "table",
    [
        history([96.0, 96.0], Dividends=[0, 5.0]),
        history([50.5, 51.0], **{"Stock Splits": [0, 2.0], "Adj Close": 40.0}),
    ],
)
def test_closes_are_restored_from_the_adjustments_that_the_file_lists(file, table):
    assert read_chain(file(PAIR), prices=table)["spot"].tolist() == pytest.approx([101, 101])


def test_another_symbols_closes_are_refused(file):
    with pytest.raises(InputError, match="closes of ABC, and the chain is of XYZ"):
        read_chain(file(PAIR), prices=file(history([101.0]).to_csv(), "history_ABC.csv"))


def test_yahoos_dividends_are_restored_to_the_shares_of_their_day():
    table = history([1.0] * 3, Dividends=[0.25, 0, 0.3], **{"Stock Splits": [0, 4.0, 0]})
    download = pd.concat({"XYZ": table}, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)
    found = read_actions(download, ReadSettings())["XYZ"]
    assert [(action.kind, action.value) for action in found] == [("dividend", 1), ("split", 4), ("dividend", 0.3)]


def test_a_root_belongs_to_its_underlying(file):
    rows = ["SPX240216C04700000,90,91", "SPXW240216C04700000,92,93"]
    path = file("date,spot,contract,bid,ask\n" + "".join(f"2024-01-17,4740,{row}\n" for row in rows))
    assert read_chain(path, symbols=["SPX"])["root"].tolist() == ["SPX", "SPXW"]
    assert read_chain(path, symbols=["SPXW"])["bid"].tolist() == [92]
    assert ChainFeed(path, symbol="SPXW").symbol == "SPXW"


def test_the_contract_symbol_beats_an_expiry_that_disagrees_and_says_so(file):
    read = read_chain(file("date,contract,expiry,bid,ask\n2024-01-17,XYZ240216C00100000,2024-03-15,2.9,3.1\n"))
    assert read["expiry"].tolist() == [pd.Timestamp("2024-02-16")]
    assert "expiry" in str(read.attrs)


@pytest.mark.parametrize(
    "text",
    [
        "root,expiration,strike,right,ms_of_day,bid,ask,date\nXYZ,20240216,100000,C,57600000,2.9,3.1,20240117\n",
        METRICS + "20240117,,20240216,C,100,2.9,3.1,XYZ,0,\n20240117,,20240216,P,100,1.9,2.1,XYZ,0,\n",
        PAIR.replace(",100,", ",100000,"),
    ],
)
def test_the_unit_of_strikes_follows_the_prices(file, text):
    assert set(read_chain(file(text))["strike"]) == {100}


def test_a_contract_marked_nonstandard_is_adjusted(file):
    rows = "20240117,,20240216,C,100000,2.9,3.1,XYZ,0,\n20240117,,20240216,C,100000,7,8,XYZ,1,\n"
    assert read_chain(file(METRICS + rows))["root"].str[-1].str.isdigit().tolist() == [False, True]


def test_a_blank_root_is_the_contract_symbols(file):
    rows = "2024-01-17,XYZ,XYZ240216C00100000,XYZ,2.9,3.1\n2024-01-17,XYZ,XYZ1240216C00100000,,7,8\n"
    assert read_chain(file("date,symbol,contract,root,bid,ask\n" + rows))["root"].tolist() == ["XYZ", "XYZ1"]


def test_databento_gives_the_last_market_by_the_close(file):
    ticks = [("15:00", 2, 3), ("20:59", 29, 31), ("21:10", 5, 6)]
    rows = [
        f"2024-01-17T{at}:00Z,9000000000,{bid}00000000,{ask}00000000,XYZ   240216C00100000\n" for at, bid, ask in ticks
    ]
    read = read_chain(file("ts_recv,price,bid_px_00,ask_px_00,symbol\n" + "".join(rows)))
    assert read[["bid", "ask"]].to_numpy().ravel().tolist() == pytest.approx([2.9, 3.1])
    assert 2 in read.attrs["counts"].values()


def test_a_folder_of_daily_files_is_dated_by_their_names(file):
    for date in ("2024-01-18", "2024-01-20"):
        path = file("expiry,strike,right,bid,ask\n2024-02-16,100,C,2.9,3.1\n", f"days/XYZ_{date}.csv")
    read = read_chain(path.parent)
    assert read["date"].dt.day.tolist() == [18, 19]
    assert set(read["symbol"]) == {"XYZ"}
    assert str(path.parent) not in str(read.attrs["notes"])


def test_records_are_found_deep_in_json(file):
    option = {"option": "XYZ240216P00100000", "bid": 1.9, "ask": 2.1, "iv": 0.2}
    data = {"symbol": "XYZ", "current_price": 101, "options": [option]}
    read = read_chain(file(json.dumps({"timestamp": "2024-01-18 03:00:00", "data": data}), "reply.json"))
    assert read[["date", "spot", "bid"]].iloc[0].tolist() == [pd.Timestamp("2024-01-17"), 101, 1.9]


def test_freds_bill_rate_is_a_discount_and_may_start_before_1970(file):
    rates = read_rates(file("DATE,DTB3\n1954-01-04,1.33\n2024-01-15,.\n2024-01-16,5.2\n"), ReadSettings())
    assert rates.curves.tolist() == [[pytest.approx(-4 * math.log(1 - 0.052 * 91.25 / 360))]]


def test_a_garbled_contract_symbol_gives_no_nameless_underlying(file):
    rows = ["XYZ240216C00100000,2024-02-16,100,C", "oops,2024-02-16,105,C"]
    path = file("date,contract,expiry,strike,right,bid,ask\n" + "".join(f"2024-01-17,{row},1,2\n" for row in rows))
    with pytest.raises(InputError, match=r"row 3, column 'contract': 'oops' names no underlying"):
        read_chain(path)


def test_following_each_errors_advice_ends_in_a_load(file):
    path, options = file("K,until,kind,b,a\n100,2024-02-16,C,2.9,3.1\n"), {"column": {}}
    answers = {"strike": "K", "expiry": "until", "right": "kind"}
    steps = [(f"--column {role}=HEADER", {"column": {role: header}}) for role, header in answers.items()]
    steps += [("--date", {"date": "2024-01-17"}), ("--symbol", {"symbol": "XYZ"})]
    for advice, answer in [*steps, ("--column bid=HEADER", {"column": {"bid": "b", "ask": "a"}})]:
        with pytest.raises(InputError, match=advice):
            read_chain(path, **options)
        options |= answer | {"column": options["column"] | answer.get("column", {})}
    assert read_chain(path, **options)["ask"].tolist() == [3.1]


ROWS = [f"2024-01-17,XYZ,2024-02-16,{strike},C,2.9,3.1" for strike in range(100, 400)]
HEADER = PAIR.partition("\n")[0]


@pytest.fixture(params=[500, 1 << 20], ids=["in blocks", "whole"])
def blocks(request, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", request.param)


@pytest.mark.parametrize("stray", [[40], [40, 200]])
def test_a_quotation_mark_that_never_closes_loses_no_rows_in_silence(file, blocks, stray):
    rows = [row + (',"halted' if n in stray else ",fine") for n, row in enumerate(ROWS)]
    with pytest.raises(InputError, match="row 42: a quotation mark opens a cell"):
        read_chain(file("\n".join([f"{HEADER},note", *rows])))


@pytest.mark.parametrize("note", ['"a\nsaid ""halt""\nb"', '5" disk', '""', '"a, b"'])
def test_quotation_marks_that_are_in_order(file, blocks, note):
    rows = [f"{row},{note}" if n % 7 else f'{row},"two\nlines"' for n, row in enumerate(ROWS)]
    assert read_chain(file("\n".join([f"{HEADER},note", *rows])))["strike"].tolist() == list(range(100, 400))


def test_padded_footers_and_rows_that_are_struck_out_are_counted(file):
    footers = ["Data provided by some vendor,,,,,,", "All rights are reserved here,,,,,,"]
    table = read_chain(file("\n".join([HEADER, f"# {ROWS[0]}", *ROWS[1:], *footers])))
    assert (len(table), sum(table.attrs["counts"].values())) == (299, 3)
    with pytest.raises(InputError, match="row 2: 3 fields"):
        read_chain(file("\n".join([HEADER, "#N/A,XYZ,1", *ROWS])))


def test_closes_need_no_symbol_if_the_chain_holds_only_one(file):
    closes = pd.DataFrame({"date": ["2024-01-17"], "close": [101.0]})
    both = read_chain(file(PAIR + PAIR.partition("\n")[2].replace("XYZ", "ABC")))
    for source in (both[both["symbol"] == "XYZ"], file(PAIR + PAIR, "twice.csv")):
        assert read_chain(source, prices=closes, symbols="XYZ")["spot"].tolist() == [101, 101]
