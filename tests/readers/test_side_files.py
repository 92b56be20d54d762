"""Entries, benchmarks, closes and actions, saved as people, pandas and spreadsheets save them."""

import pandas as pd
import pytest

import letfarb
from letfarb import DataWarning, InputError
from letfarb.market.dates import to_date, to_day
from letfarb.readers.side_files.actions import read_actions
from letfarb.readers.side_files.benchmark import read_benchmark
from letfarb.readers.side_files.closes import read_prices
from letfarb.readers.side_files.entries import read_entries
from letfarb.settings import ReadSettings
from tests.helpers import priced_days

A, B, C = "2024-03-04", "2024-03-05", "2024-03-06"
DATES = pd.to_datetime([A, B, C])


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


ENTRIES_ON_A_AND_C = {
    "a Series of booleans": pd.Series([True, False, True], DATES).to_csv(),
    "a named Series": pd.Series([1.0, 0.0, 1.0], DATES, name="go").to_csv(),
    "a Series with no header": pd.Series([1, 0, 1], DATES).to_csv(header=False),
    "a Series of dates": pd.Series(DATES[::2]).to_csv(),
    "a table with its row numbers": pd.DataFrame({"date": [A, C]}).to_csv(),
    "row numbers and a signal": pd.DataFrame({"date": DATES, "buy": [1, 0, 1]}).to_csv(),
    "row numbers saved twice": f",Unnamed: 0,date\n0,0,{A}\n1,1,{C}\n",
    "a signal with no header": f"date,\n{A},1\n{B},0\n{C},1\n",
    "a signal named entry": f",entry\n{A},1\n{B},0\n{C},1\n",
    "dates named entry": f"entry\n{A}\n{C}\n",
    "two decimals": f"date,signal\n{A},1.00\n{B},0.00\n{C},1.00\n",
    "decimal commas": f"date;signal\n{A};1,00\n{B};0,00\n{C};1,00\n",
    "exponents": f"date,signal\n{A},1.0E+00\n{B},0.0E+00\n{C},1.0E+00\n",
    "crosses": f"date,trade\n{A},x\n{B},\n{C},x\n",
    "closes beside the signal": f"date,close,signal\n{A},100.5,1\n{B},101,0\n{C},99,1\n",
    "an indicator beside the answer": f"date,rsi,oversold\n{A},21.5,TRUE\n{B},55,FALSE\n{C},29,TRUE\n",
    "remarks": f"date,note\n{A},before earnings\n{C},\n",
    "no header": f"{A}\n{C}\n",
    "no header, and a late remark": f"{A},\n{C},signal\n",
    "no header, under a title": f"My entries as of {C}\n\n{A},1\n{B},0\n{C},1\n",
    "no header, and semicolons": f"{A};1,00\n{B};0,00\n{C};1,00\n",
    "a header of one's own": f"When\n{A}\n{C}\n",
}


@pytest.mark.parametrize("form", ENTRIES_ON_A_AND_C)
def test_entries_read_the_same_however_they_are_saved(form, saved):
    rows = read_entries(saved(ENTRIES_ON_A_AND_C[form]))
    assert [str(to_date(day)) for day in rows["day"]] == [A, C]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"date,long,short\n{A},1,0\n{B},0,1\n", "'long' and 'short' could each be the signal"),
        (f"date,score\n{A},0.7\n{B},0.2\n", "row 2, column 'score': '0.7' is neither true nor false"),
        (f"date,side\n{A},1\n{B},-1\n", "row 3, column 'side': '-1' is neither"),
        (f"date,action\n{A},buy\n{B},hold\n", "'buy' is neither true nor false"),
        (f"from,to\n{A},{B}\n", "'from' and 'to' hold dates"),
        (f"{A}\nsoon\n{C}\n", "row 2, .*'soon' is not a date"),
        ("date\n04/03/2024\n", "could have the day or the month first"),
    ],
)
def test_entries_that_could_mean_two_things_are_refused_with_the_cause(text, message, saved):
    with pytest.raises(InputError, match=message):
        read_entries(saved(text))


def test_a_signal_that_is_never_given_has_no_entries(saved):
    assert read_entries(saved(f"date,buy\n{A},\n{B},\n")).empty


def test_a_column_of_entries_that_has_no_effect_is_named(saved):
    asked = {"files": priced_days([100] * 3), "strategy": "short-put"}
    file = saved(f"date,close,signal\n{A},100,1\n")
    assert "Of the entries, 'close' had no effect." in letfarb.backtest(**asked, params={"entries": file}).caveats
    with pytest.warns(DataWarning, match="'close' had no effect"):
        letfarb.backtest(**asked, params={"entries": pd.read_csv(file)})


@pytest.mark.parametrize("form", ["file", "list", "text"])
def test_entries_obey_the_order_of_day_and_month_that_is_given(form, saved, tmp_path):
    entries = {"file": saved("date\n05/03/2024\n"), "list": ["05/03/2024"], "text": "05/03/2024"}[form]
    asked = {"files": priced_days([100] * 3), "strategy": "short-put", "date_order": "dmy"}
    result = letfarb.backtest(**asked, params={"entries": entries})
    swept = letfarb.sweep(**asked, grid={"entries": [entries]}, out=tmp_path / "sweep")
    assert result.trades["opened"].tolist() == [pd.Timestamp(B)]
    assert swept.results["pnl"].tolist() == [pytest.approx(result.pnl)]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("DATE,PUT\n03/04/2024,10.5\n03/13/2024,11\n", "PUT"),
        (f"observation_date,SP500\n1957-03-04,44\n{A},10.5\n{B},.\n2024-03-13,11\n", "SP500"),
        (f",0\n{A},10.5\n2024-03-13,11\n", "The benchmark"),
        (f"{A},10.5\n2024-03-13,11\n", "The benchmark"),
        (f",date,level,note\n0,{A},10.5,first\n1,2024-03-13,11,\n", "The benchmark"),
        (f"date,4. close,5. adjusted close\n2024-03-13,22,11\n{A},21,10.5\n", "The benchmark"),
    ],
)
def test_a_benchmark_is_read_under_any_header(text, name, saved):
    found = read_benchmark(saved(text), ReadSettings())
    assert found.name == name
    assert dict(zip(map(to_day, found.index), found, strict=True)) == {to_day(A): 10.5, to_day("2024-03-13"): 11}


def test_a_benchmark_of_two_series_is_refused_by_their_names(saved):
    with pytest.raises(InputError, match="'PUT' and 'BXM' could each be the benchmark"):
        read_benchmark(saved(f"DATE,PUT,BXM\n{A},1,2\n"), ReadSettings())


@pytest.mark.parametrize(
    "text",
    [
        f"date,1. open,2. high,3. low,4. close,5. volume\n{B},1,9,1,101,7\n{A},1,9,1,100,7\n",
        f",1. open,2. high,3. low,4. close,5. volume\n{B},1,9,1,101,7\n{A},1,9,1,100,7\n",
        f",4. close,5. adjusted close\n{A},100,50\n{B},101,50.5\n",
        f"Date,ABC,XYZ\n{A},5,100\n{B},6,101\n",
        f",0\n{A},100\n{B},101\n",
        f"{A},100\n{B},101\n",
    ],
)
def test_closes_are_read_as_clients_and_pandas_save_them(text, saved):
    closes = read_prices(saved(text), ["XYZ"], ReadSettings())["XYZ"]["close"]
    assert closes.to_dict() == {to_day(A): 100, to_day(B): 101}


def test_adjusted_closes_alone_are_not_taken_for_those_that_traded(saved):
    with pytest.raises(InputError, match="no 'close' column"):
        read_prices(saved(f"Date,Adj Close\n{A},50\n"), ["XYZ"], ReadSettings())


@pytest.mark.parametrize(
    "text",
    [
        f"Date,Ex-Date,Symbol,Action,Value\n{C},{A},XYZ,dividend,0.5\n",
        f"Date,Symbol,Type,Amount,Ex-Dividend Date\n{C},XYZ,dividend,0.5,{A}\n",
        f",Symbol,Dividends\n{A},XYZ,0.5\n",
    ],
)
def test_an_action_falls_on_its_ex_date(text, saved):
    (dividend,) = read_actions(saved(text), ReadSettings())["XYZ"]
    assert (dividend.day, dividend.value) == (to_day(A), 0.5)


def test_option_symbols_in_an_unknown_spelling_are_called_that(saved):
    file = saved(f"date,Ticker,bid,ask\n{A},XYZ/Mar15/C/100,1,2\n")
    with pytest.raises(InputError, match=r"'XYZ/Mar15/C/100' is an option symbol in an unknown spelling") as error:
        letfarb.read_chain(file, column={"contract": "Ticker"})
    assert "--column" not in str(error.value)
