"""Holdings as people have them."""

import pytest

import letfarb
from letfarb import InputError
from tests.helpers import DAYS
from tests.jobs.test_offers import pair

HEADER = "expiry,strike,right,quantity"
SCHWAB = """"Positions for account Individual ...000 as of 04:30 PM ET, 2024/03/06","",""

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type"
"AAPL","APPLE INC","1,200","$170.00","$204,000.00","Equity"
"SSO 06/21/2024 95.00 P","PUT PROSHARES ULTRA S&P500 $95 EXP 06/21/24","-2","$6.10","-$1,220.00","Option"
"Cash & Cash Investments","--","--","--","$900.00","Cash and Money Market"
"Account Total","--","--","--","$203,680.00","--"
"""
TASTYTRADE = """Account,Symbol,Type,Quantity,Exp Date,DTE,Strike Price,Call/Put,Trade Price
5WX00000,SSO   240621P00095000,OPTION,-2,"Jun 21, 2024",107d,95,Put,6.10
5WX00000,AAPL,STOCK,50,,,,,170
5WX00000,/ESM4,FUTURES,1,,,,,5100
"""
SHORT_TWO = {
    "side": f"{HEADER},side\n2024-06-21,95,P,2,short\n",
    "side and sign": f"{HEADER},side\n2024-06-21,95,P,-2,Sell\n",
    "a side by any name": f"{HEADER},position\n2024-06-21,95,P,2,Short\n",
    "a letter": f"{HEADER},L/S\n2024-06-21,95,P,2,S\n",
    "a side under trade": f"{HEADER},trade\n2024-06-21,95,P,2,Sell\n",
    "an instruction": f"{HEADER},Instruction\n2024-06-21,95,P,2,SELL_TO_OPEN\n",
    "a label beside a sign": f"{HEADER},Strategy\n2024-06-21,95,P,-2,Short Put\n",
    "two symbols": "Symbol,Option Symbol,Quantity\nSSO,SSO240621P00095000,-2\n",
    "a symbol by any name": f"what,{HEADER}\nSSO,2024-06-21,95,P,-2\nAAPL,,,,100\n",
    "lots": f"date,{HEADER}\n{DAYS[0]},2024-06-21,95,P,-1\n{DAYS[1]},2024-06-21,95,P,-1\n",
    "lots that offset": f"{HEADER},action\n2024-06-21,95,P,3,sell\n2024-06-21,95,P,1,buy\n",
    "a daily record": f"as_of,{HEADER}\n{DAYS[0]},2024-06-21,95,P,-5\n{DAYS[1]},2024-06-21,95,P,-2\n",
    "semicolons": "Expiry;Strike;Type;Qty;Multiplier\n21.06.2024;95,0;Put;-2;100\n",
    "schwab": SCHWAB,
    "tastytrade": TASTYTRADE,
}


def signal_on(text, tmp_path):
    (tmp_path / "held.csv").write_text(text)
    return letfarb.signal(pair(0.4, 0.4, 0.4), positions=tmp_path / "held.csv", offers=True)


@pytest.mark.parametrize("form", SHORT_TWO)
def test_two_short_puts_are_bought_back_however_they_are_listed(form, tmp_path):
    found = signal_on(SHORT_TWO[form], tmp_path)
    assert found["held"][["strike", "right", "quantity"]].to_numpy().tolist() == [[95, "P", -2]]
    assert found["orders"][["strike", "right", "quantity"]].to_numpy().tolist() == [[95, "P", 2]]
    assert any("AAPL" in note for note in found["caveats"]) == ("AAPL" in SHORT_TWO[form])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"{HEADER},side\n2024-06-21,95,P,-2,long\n", "column 'side'.*disagrees"),
        (f"as_of,{HEADER},opened\n{DAYS[1]},2024-06-21,95,P,-2,2024-05-01\n", "row 2: it opens on 2024-05-01, after"),
        (f"{HEADER},side\n2024-06-21,95,P,2,bid\n", "column 'side'.*is no side"),
        (f"{HEADER},status\n2024-06-21,95,P,2,closed\n", "'status' could change"),
        (f"{HEADER},how\n2024-06-21,95,P,2,sell\n2024-06-21,96,P,2,rolled\n", "'how' could change"),
        (f"{HEADER},multiplier\n2024-06-21,95,P,2,10\n", "column 'multiplier'"),
        (f"{HEADER},short\n2024-06-21,95,P,2,yes\n", "'short' could change"),
        (f"{HEADER},Pos\n2024-06-21,95,P,2,S\n", "'Pos' could change"),
        (f"{HEADER},Strategy\n2024-06-21,95,P,2,Short Put\n", "'Strategy' could change"),
        (f"{HEADER},Quantity Remaining\n2024-06-21,95,P,-2,1\n", "'Quantity Remaining' could change"),
        ("Symbol,Description,Quantity\nSSO,Jun 2024 95 Put,-2\n", "speaks of an option"),
        ("Symbol,Type,Quantity\nSSO,Put,-2\n", "speaks of an option"),
        ("symbol,quantity\nSSO JUN24 95 P,-2\n", "is no option's symbol"),
    ],
)
def test_what_could_change_a_sign_or_size_is_refused_by_name(text, named, tmp_path):
    with pytest.raises(InputError, match=named):
        signal_on(text, tmp_path)


def test_the_command_prints_what_it_read(cli, tmp_path):
    pair(0.4, 0.4, 0.4).to_csv("chain.csv")
    (tmp_path / "held.csv").write_text(SCHWAB)
    said = cli("signal", "chain.csv", "--offers", "--positions", "held.csv")[1]
    assert "Read as held: -2 SSO 2024-06-21 95 P." in said


def test_the_arbitrage_keeps_a_leg_that_was_opened_today(tmp_path):
    held = tmp_path / "held.csv"
    held.write_text(f"{HEADER},opened\n2024-06-21,120,C,1,{DAYS[2]}\n")
    asked = {"positions": held, "model": "surface", "hold": 1, "sides": "short"}
    assert letfarb.signal(pair(0.4, 0.4, 0.4), **asked)["keep"]["strike"].tolist() == [120]
