"""Each vendor's header, over rows written for this test. All describe the same call and put."""

import gzip
import json
import shlex
import zipfile

import pandas as pd
import pytest

from letfarb import InputError, read_chain

LAYOUTS = {
    "OptionMetrics": """secid,date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer,impl_volatility,ticker
7,20240117,XYZ 240216C47500,20240216,C,47500,2.1,2.3,0.25,XYZ
7,20240117,XYZ 240216P47500,20240216,P,47500,1.4,1.5,-99.99,XYZ""",
    "ORATS bulk": """ticker,stkPx,expirDate,yte,strike,cVolu,cOi,pVolu,pOi,cBidPx,cValue,cAskPx,pBidPx,pValue,pAskPx,cMidIv,trade_date
XYZ,48.2,2/16/2024,0.08,47.5,3,4,5,6,2.1,9,2.3,1.4,9,1.5,0.25,1/17/2024""",
    "ORATS API": """ticker,tradeDate,expirDate,strike,stockPrice,callBidPrice,callAskPrice,putBidPrice,putAskPrice,callMidIv
XYZ,2024-01-17,2024-02-16,47.5,48.2,2.1,2.3,1.4,1.5,0.25""",
    "Cboe DataShop": """underlying_symbol,quote_date,root,expiration,strike,option_type,close,bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod,underlying_bid_eod
^XYZ,2024-01-17,XYZ,2024-02-16,47.500,C,9,2.1,2.3,48.1,48.3,9,9,99
^XYZ,2024-01-17,XYZ,2024-02-16,47.500,P,9,1.4,1.5,48.1,48.3,9,9,99""",
    "OptionsDX": """[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [C_IV], [C_LAST], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK], [P_IV]
2024-01-17, 48.2, 2024-02-16, 0.25, 9, 2.1, 2.3, 47.5, 1.4, 1.5, -0.0004""",
    "DeltaNeutral": """UnderlyingSymbol,UnderlyingPrice,OptionSymbol,Type,Expiration, DataDate,Strike,Last,Bid,Ask,IV
XYZ,48.2,XYZ240216C00047500,call,02/16/2024,01/17/2024 16:00,47.5,9,2.1,2.3,0.25
XYZ,48.2,XYZ240216P00047500,put,02/16/2024,01/17/2024 16:00,47.5,9,1.4,1.5,0""",
    "DeltaNeutral ": """underlying,underlying_last,optionroot,type,expiration,quotedate,strike,last,bid,ask,impliedvol
XYZ,48.2,XYZ240216C00047500,call,02/16/2024,01/17/2024,47.5,9,2.1,2.3,0.25
XYZ,48.2,XYZ240216P00047500,put,02/16/2024,01/17/2024,47.5,9,1.4,1.5,0""",
    "IVolatility": """symbol,date,stock_price_close,option_symbol,option_expiration,strike,call/put,ask,bid,mean_price,iv,isinterpolated
XYZ,01/17/2024,48.2,XYZ   240217C00047500,02/16/2024,47.5,C,2.3,2.1,0,0.25,
XYZ,01/17/2024,48.2,XYZ   240217P00047500,02/16/2024,47.5,P,1.5,1.4,0,0.9,*""",
    "Alpha Vantage": """contractID,symbol,expiration,strike,type,last,mark,bid,ask,date,implied_volatility
XYZ240216C00047500,XYZ,2024-02-16,47.50,call,9,9,2.1,2.3,2024-01-17,0.25
XYZ240216P00047500,XYZ,2024-02-16,47.50,put,9,9,1.4,1.5,2024-01-17,""",
    "yfinance": """,contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,contractSize
0,XYZ240216C00047500,2024-01-09 15:00:00+00:00,47.5,9,2.1,2.3,0.25,REGULAR
1,XYZ240216P00047500,2024-01-10 15:00:00+00:00,47.5,9,1.4,1.5,,REGULAR""",
    "ThetaData": """symbol,expiration,strike,right,created,last_trade,close,volume,bid,ask
XYZ,2024-02-16,47.500,CALL,2024-01-17T17:15:00.123,2024-01-09T10:00:00,9,1,2.1,2.3
XYZ,2024-02-16,47.500,PUT,2024-01-17T17:15:00.123,2024-01-09T10:00:00,9,1,1.4,1.5""",
    "DoltHub": """date,act_symbol,expiration,strike,call_put,bid,ask,vol
2024-01-17,XYZ,2024-02-16,47.50,Call,2.1,2.3,0.25
2024-01-17,XYZ,2024-02-16,47.50,Put,1.4,1.5,""",
    "chain table": """Quote Date,Option Symbol,Bid Price,Offer,Underlying Price
2024-01-17,O:XYZ240216C00047500,2.1,2.3,48.2
2024-01-17,O:XYZ240216P00047500,1.4,1.5,48.2""",
}
OPTIONS = {"OptionsDX": ["--symbol", "xyz"], "yfinance": ["--date", "2024-01-17"]}


def check(table):
    assert table[["symbol", "strike", "right", "bid", "ask"]].to_numpy().tolist() == [
        ["XYZ", 47.5, "C", 2.1, 2.3],
        ["XYZ", 47.5, "P", 1.4, 1.5],
    ]
    assert {*table["date"].astype(str), *table["expiry"].astype(str)} == {"2024-01-17", "2024-02-16"}
    assert not {"price", "root"} & set(table)
    assert "spot" not in table or table["spot"].tolist() == pytest.approx([48.2, 48.2])
    assert "iv" not in table or table["iv"].fillna(-1).tolist() == [0.25, -1]


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("order", [1, -1])
def test_each_layout_is_recognised_in_any_column_order(name, order, cli, tmp_path):
    lines = [",".join(line.split(",")[::order]) for line in LAYOUTS[name].splitlines()]
    (tmp_path / "in.csv").write_text("\n".join(lines))
    assert cli("convert", "in.csv", *OPTIONS.get(name, []), "--out", "out.parquet")[0] == 0
    check(read_chain("out.parquet"))
    found = json.loads(cli("inspect", "in.csv", *OPTIONS.get(name, []), "--json")[1])
    assert list(found["layouts"].values()) == [name.strip()]


@pytest.mark.parametrize("kind", ["gz", "zip", "tsv", "parquet", "xlsx", "json", "jsonl", "nested", "frame", "folder"])
def test_every_container(kind, tmp_path):
    text = LAYOUTS["DoltHub"]
    (tmp_path / "plain.csv").write_text(text)
    frame, path = (pd.read_csv(tmp_path / "plain.csv", parse_dates=["date", "expiration"]), tmp_path / f"chain.{kind}")
    if kind == "gz":
        path.write_bytes(gzip.compress(text.encode()))
    elif kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("README.txt", "not data")
            archive.writestr("2024/a.csv", text)
    elif kind == "tsv":
        path.write_text(text.replace(",", "\t"))
    elif kind == "parquet":
        frame.astype({"strike": "float32", "bid": "float32"}).to_parquet(path)
    elif kind == "xlsx":
        frame.to_excel(path, index=False, startrow=2)
    elif kind in ("json", "jsonl"):
        frame.to_json(path, orient="records", lines=kind == "jsonl", date_format="iso")
    elif kind == "nested":
        path.write_text(f'{{"status": "ok", "data": {frame.to_json(orient="records", date_format="iso")}}}', "utf-16")
    elif kind == "folder":
        (path / "deep").mkdir(parents=True)
        frame[:1].to_csv(path / "deep" / "calls.CSV", index=False)
        frame[1:].to_parquet(path / "puts.parquet")
    check(read_chain(frame.set_index("date") if kind == "frame" else path))


def test_columns_can_be_named_by_hand(tmp_path):
    (tmp_path / "odd.csv").write_text(
        "T,U,E,K,W,B,A\n2024-01-17,XYZ,2024-02-16,47.5,C,2.1,2.3\n2024-01-17,XYZ,2024-02-16,47.5,P,1.4,1.5"
    )
    pairs = ["date=T", "symbol=U", "expiry=E", "strike=K", "right=W", "bid=B", "ask=A"]
    check(read_chain(tmp_path / "odd.csv", column=pairs))
    with pytest.raises(InputError, match=r"odd.csv: no 'strike' column.*--column strike=HEADER"):
        read_chain(tmp_path / "odd.csv", column=pairs[:3] + pairs[4:])
    with pytest.raises(InputError, match="Did you mean 'strike'"):
        read_chain(tmp_path / "odd.csv", column={"strik": "K"})


@pytest.mark.parametrize(("folder", "count"), [("vendors", 9), ("vendors/saved", 19)])
def test_real_files(shared, cli, folder, count):
    expected = pd.read_csv(shared / folder / "expected.csv").fillna("")
    assert len(expected) == count
    wrong = []
    for row in expected.itertuples():
        words = shared / folder / row.file, *shlex.split(row.arguments)
        status, _, error = cli("convert", *words, "--out", "out.csv", "--force")
        table = pd.read_csv("out.csv") if not status else pytest.fail(error)
        found = len(table), (table["right"] == "C").sum(), table["date"].min(), table["date"].max()
        sums = table.reindex(columns=["strike", "bid", "ask"]).sum().tolist()
        if (found, sums) != (
            (row.contracts, row.calls, row.first_date, row.last_date),
            pytest.approx([row.strike_sum, row.bid_sum, row.ask_sum]),
        ):
            wrong.append((row.file, found, sums))
    assert wrong == []
