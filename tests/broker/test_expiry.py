"""The price at which options settle: on days that the chain lacks, at the open, and in cash."""

import pandas as pd
import pytest

import letfarb
from letfarb import InputError, read_chain, report
from letfarb.market.dates import to_day
from letfarb.market.facts.mornings import settles_at_the_open
from tests.helpers import DAYS, FAR, actions, chain, events_of, hold, outcome, play, priced_days

FILLER = {(FAR, 100, "C"): (1, 1)}
LOW, HIGH = (DAYS[2], 101, "C"), (DAYS[2], 105, "C")
FIRST_DAY = (0, 100, {LOW: (1.5, 1.5), HIGH: (0.5, 0.5)})


def closes(*prices, symbol="XYZ", **columns):
    return pd.DataFrame({"date": DAYS[: len(prices)], "symbol": symbol, "close": prices} | columns)


def sell_the_spread(s):
    s.open_spread({s.c(*LOW): -1, s.c(*HIGH): 1}, size=10)


def without_the_expiry(before, after, symbol="XYZ"):
    return chain(FIRST_DAY, (1, before, FILLER), (3, after, FILLER), symbol=symbol)


@pytest.mark.parametrize(("close", "owed"), [(100, 0), (103, 103 - 101), (109, 105 - 101)])
def test_an_expiry_that_the_chain_lacks_settles_at_the_given_close(close, owed):
    s = play(without_the_expiry(100, 110), {0: sell_the_spread}, feed={"prices": closes(100, 100, close, 110)})
    assert report(s).pnl == pytest.approx(10 * 100 * (1.5 - 0.5 - owed))
    assert not events_of(s, "expiry without data")


def test_the_close_of_a_missing_expiry_is_in_the_shares_of_its_own_day():
    table = chain(FIRST_DAY, (3, 55, {(FAR, 50, "C"): (6, 6)}))
    s = play(table, {0: sell_the_spread}, actions((3, "split", 2)), feed={"prices": closes(100, 100, 103, 55)})
    assert report(s).pnl == pytest.approx(10 * 100 * (1.5 - 0.5 - (103 - 101)))


@pytest.mark.parametrize(("before", "after"), [(100, 110), (110, 100), (100.9, 100.9)])
def test_a_missing_close_that_decides_a_trade_stops_the_run(before, after):
    with pytest.raises(InputError, match=r"close of 2024-03-06 .* --prices FILE"):
        play(without_the_expiry(before, after), {0: sell_the_spread})


@pytest.mark.parametrize(
    ("before", "after", "owed"), [(95, 96, 0), (110, 112, 105 - 101), (104, 112, 105 - 101), (112, 104, 105 - 101)]
)
def test_a_missing_close_that_decides_no_trade_is_the_worse_of_its_neighbours(before, after, owed):
    s = play(without_the_expiry(before, after), {0: sell_the_spread})
    assert report(s).pnl == pytest.approx(10 * 100 * (1.5 - 0.5 - owed))
    assert any("Expiry without data" in note for note in report(s).caveats)


@pytest.mark.parametrize(("size", "close"), [(1, 110), (-1, 112)])
def test_cash_settlement_without_a_close_goes_against_the_holder(size, close):
    s = play(without_the_expiry(110, 112, "XSP"), {0: hold(LOW, size)})
    assert report(s).pnl == pytest.approx(size * 100 * (close - 101 - 1.5))


GOES_ON = chain(*((day, 100, FILLER) for day in range(5)), symbol="ABC")


@pytest.mark.parametrize(
    ("script", "gain"),
    [
        ({0: sell_the_spread}, 10 * 100 * (1.5 - 0.5 - (103 - 101))),
        ({0: lambda s: s.buy(size=10), 4: lambda s: s.close()}, 10 * (107 - 100 + 1)),
    ],
    ids=["options", "shares and their dividend"],
)
def test_what_is_held_follows_the_closes_after_its_chain_ends(script, gain):
    table = pd.concat([chain(FIRST_DAY), GOES_ON])
    s = play(table, script, actions((3, "dividend", 1)), feed={"prices": closes(100, 100, 103, 102, 107)})
    assert report(s).pnl == pytest.approx(gain)
    assert not s.broker.holdings()
    assert not events_of(s, "data ended")


def test_an_option_is_marked_at_the_close_after_its_chain_ends():
    put = ("2024-04-19", 100, "P")
    whole = priced_days([100, 100, 95, 90, 85])
    table = pd.concat([whole[whole["date"] <= DAYS[1]], GOES_ON])
    given = {"feed": {"prices": closes(100, 100, 95, 90, 85)}, "early_assignment": False}
    s = play(table, {0: hold(put, -1), 3: lambda s: s.data.select("P", delta=0.3)}, **given)
    assert s.gains == pytest.approx(play(whole, {0: hold(put, -1)}, **given).gains, abs=3)


def test_closes_do_not_lengthen_a_run():
    s = play(chain(FIRST_DAY), {0: sell_the_spread}, feed={"prices": closes(100, 100, 103)})
    assert len(s) == 1


def test_a_store_settles_at_the_closes_that_it_holds(tmp_path):
    class Seller(letfarb.OptionStrategy):
        def nextstart(self):
            self.sell(self.data.contract(*LOW))

    table = without_the_expiry(100, 110, "XSP")
    letfarb.ingest(table, out=tmp_path / "store", prices=closes(100, 100, 103, 110, symbol="XSP"))
    result = letfarb.backtest(tmp_path / "store", base="XSP", strategy=Seller, commission=0)
    assert result.pnl == pytest.approx(100 * (1.5 - (103 - 101)))


THIRD_FRIDAY = DAYS[9]


def expiry_week(root, symbol="SPX"):
    """The index stands at 5000 until Friday's open, and closes 2% lower."""
    put = (THIRD_FRIDAY, 4975, "P", root)
    far = (FAR, 5000, "P", root)
    days = [(7, 5000, {put: (40, 41)}), (8, 5000, {put: (4, 5)}), (9, 4900, {put: (74, 76), far: (150, 151)})]
    return chain(*days, symbol=symbol), put


def friday(**columns):
    return {"prices": pd.DataFrame({"Date": [THIRD_FRIDAY], "Close": [4900]} | columns)}


@pytest.mark.parametrize(
    ("root", "feed", "cost"),
    [
        ("SPX", friday(Open=[5000]), 0),
        ("SXZ", friday(Open=[4970]), 4975 - 4970),
        ("SPX", friday(Open=[5000], Settlement=[4960]), 4975 - 4960),
        ("SPX", friday(Open=[0]), 5 + 0.01),
        ("SPX", {}, 5 + 0.01),
        ("SPXW", friday(Open=[5000]), 4975 - 4900),
    ],
    ids=["open", "old root", "settlement value", "no open", "no prices", "settled at the close"],
)
def test_a_monthly_index_option_settles_at_the_open_or_is_closed_the_evening_before(root, feed, cost):
    table, put = expiry_week(root)
    s = play(table, {0: hold(put, -1)}, feed=feed, cash=1e6, commission=1)
    assert outcome(s) == (pytest.approx(100 * (40 - cost) - 1), [pytest.approx(100 * (40 - cost) - 1)])


def test_settlement_values_may_come_in_a_file_of_their_own():
    table, put = expiry_week("SPX")
    values = pd.DataFrame({"date": [THIRD_FRIDAY], "close": [None], "settlement": [4960]})
    s = play(table, {0: hold(put, -1)}, feed={"prices": [friday()["prices"], values]}, cash=1e6)
    assert report(s).pnl == 100 * (40 - (4975 - 4960))


def test_an_option_that_settled_this_morning_can_be_neither_chosen_nor_traded():
    def try_it(s):
        s.chosen = s.data.select("P", expiry=THIRD_FRIDAY)
        hold(put, -1)(s)

    table, put = expiry_week("SPX")
    s = play(table, {2: try_it}, cash=1e6)
    assert (s.chosen, s.fills) == (None, [])
    assert "has expired" in s.orders[-1][2]


def test_a_spread_that_settles_at_the_open_is_rolled_that_evening():
    def open_it(s):
        s.open_spread({s.c(*put): -1}, roll=lambda: {s.c(FAR, 5000, "P"): -1})

    table, put = expiry_week("SPX")
    s = play(table, {0: open_it}, feed=friday(Open=[5000]), cash=1e6)
    assert report(s).trades["rolls"].tolist() == [1]


@pytest.mark.parametrize(
    ("symbol", "root", "expiry", "expected"),
    [
        ("VIX", "VIXW", "2024-03-06", True),
        ("SPX", "SPQ", "2007-02-17", True),
        ("SPX", "JXA", "2010-12-03", True),
        ("SPX", "SPX", "2010-12-10", False),
        ("SPX", "SPX", "2009-09-30", False),
        ("SIXM", "SIXM", THIRD_FRIDAY, True),
        ("CBTX", "CBTXW", THIRD_FRIDAY, False),
        ("MXUSA", "MXUSA", THIRD_FRIDAY, False),
    ],
)
def test_which_options_settle_at_the_open(symbol, root, expiry, expected):
    assert settles_at_the_open(symbol, root, to_day(expiry)) is expected


def test_cboe_datashop_options_settle_at_the_end_of_day_spot():
    rows = pd.DataFrame({"quote_date": DAYS[:2], "underlying_bid_eod": [99, 96.9], "underlying_ask_eod": [99, 97.1]})
    table = rows.assign(underlying_symbol="^XSP", root="XSP", expiration=DAYS[1], strike=100, option_type="P")
    table = table.assign(bid_1545=2, ask_1545=2.1, underlying_bid_1545=99, underlying_ask_1545=99)
    s = play(read_chain(table), {0: hold((DAYS[1], 100, "P"), -1)})
    assert (report(s).pnl, s.data.close[0]) == (100 * (2 - (100 - 97)), 99)
    one_close = pd.DataFrame({"date": DAYS[:1], "close": [98.5]})
    assert read_chain(table, prices=one_close)["closing_spot"].tolist() == [98.5, 97]


PUT = (DAYS[1], 100, "P")


def falling(symbol):
    return chain((0, 100, {PUT: (2, 2)}), (1, 95, FILLER), symbol=symbol)


@pytest.mark.parametrize(
    ("symbol", "multiplier"), [("NANOS", 1), ("CBTX", 100), ("MBTX", 100), ("MXUSA", 100), ("^SIXM", 100)]
)
def test_cboes_indices_settle_in_cash(symbol, multiplier):
    s = play(falling(symbol), {0: hold(PUT, -1)})
    assert (report(s).pnl, s.broker.holdings()) == (multiplier * (2 - 5), {})


def test_a_funds_file_declares_an_index():
    class Seller(letfarb.OptionStrategy):
        def nextstart(self):
            self.sell(self.data.contract(*PUT))

    def run(**row):
        funds = pd.DataFrame([{"symbol": "NEWX"} | row])
        return letfarb.backtest(falling("NEWX"), base="NEWX", strategy=Seller, funds=funds, commission=0)

    result = run(index="yes", multiplier=10)
    assert (result.pnl, result.fills["reason"].tolist()) == (10 * (2 - 5), ["open", "expiry"])
    with pytest.raises(InputError, match="Write yes or no"):
        run(index="S&P 500")
    with pytest.raises(InputError, match="no 'leverage' column"):
        run(index="no")
