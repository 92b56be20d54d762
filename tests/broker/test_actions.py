"""Special distributions, renames, closures, changes of leverage, exercise and settlement."""

import pandas as pd
import pytest

from letfarb import ChainFeed, DataWarning, InputError, read_chain, report
from letfarb.market.facts.actions import Action
from letfarb.market.facts.underlying import Underlying
from tests.helpers import DAYS, FAR, actions, chain, events_of, hold, outcome, play, priced

FILLER = {(FAR, 100, "C"): (1, 1)}


def close_all(s):
    for data in s.broker.holdings():
        s.close(data)


def cut_by(cash, right="P"):
    before, after = (DAYS[2], 85, right), (DAYS[2], round(85 - cash, 2), right)
    table = chain((0, 87, {before: (3.1, 3.1)}), (1, 87 - cash, {after: (3, 3)}), (2, 87 - cash, FILLER))
    return table, {0: hold(before, 1)}


@pytest.mark.parametrize("listed_as", ["special", "dividend"])
@pytest.mark.parametrize("cash", [11.5, 0.21584, 40])
def test_a_special_distribution_cuts_strikes(cash, listed_as):
    s = play(*cut_by(cash), actions((1, listed_as, cash)))
    assert s.gains == [0, -10, -310]


def test_it_pays_the_shares_and_a_call_is_exercised_at_the_cut_strike():
    table, script = cut_by(11.5, "C")
    s = play(table, {0: lambda s: (script[0](s), s.sell(size=100))}, actions((1, "special", 11.5)))
    assert s.fills[-1] == (2, "", 100, 73.5, "exercise")
    assert outcome(s) == (-110, [-110])


@pytest.mark.parametrize("listed", [None, actions((1, "dividend", 0.3))])
def test_a_cut_that_is_not_listed_stops_and_names_the_row(listed):
    with pytest.raises(InputError, match=r"2024-03-05,XYZ,special,11\.5'"):
        play(*cut_by(11.5), listed)
    today = priced(lambda t: 0.3)
    with pytest.raises(InputError, match=r"special,0\.22'"):
        ChainFeed(pd.concat([today, today.assign(date=DAYS[1], strike=today["strike"] - 0.22)]), actions=listed)


def test_a_special_that_leaves_the_strikes_is_a_dividend():
    table = chain((0, 100, FILLER), (1, 99.5, FILLER))
    with pytest.warns(DataWarning, match="counts as a dividend"):
        assert play(table, {0: hold((FAR, 100, "C"), 1)}, actions((1, "special", 0.5))).gains == [0, 0]


def test_a_contract_that_moves_to_another_root_is_named_even_if_no_split_is_declared():
    table = chain((0, 100, {(FAR, 100, "C", "XYZ"): (5, 5)}), (1, 90, {(FAR, 100, "C", "XYZ1"): (5, 5)}))
    s = play(table, {0: hold((FAR, 100, "C"), 1)}, actions((1, "split", 1)))
    assert "XYZ1 lists its terms" in " ".join(report(s).caveats)


@pytest.mark.parametrize(("days_ago", "expected"), [((8, 1), 0.02), ((15, 8, 1), 0.03), ((280, 190, 99, 8, 1), 0.02)])
def test_dividends_close_together_are_no_pace(days_ago, expected):
    paid = [Action(1000 - ago, "dividend", 0.5) for ago in days_ago]
    assert Underlying("XYZ", actions=paid).carry(1000, 100) == pytest.approx(expected)


@pytest.mark.parametrize("roots", [False, True])
def test_a_feed_of_the_new_symbol_covers_the_old(roots, tmp_path):
    call = (FAR, 100, "C")
    days = [chain((n, 100, {call: (5 + n, 5 + n)}), symbol=name) for n, name in enumerate(["OLD", "MID", "MID", "NEW"])]
    table = pd.concat([*days, chain((0, 7, FILLER), symbol="NEW")])
    table = table.assign(root=table["symbol"]) if roots else table
    rows = f"{DAYS[1]},OLD,rename,mid\n{DAYS[2]},MID,dividend,1\n{DAYS[3]},MID,rename,NEW"
    (tmp_path / "actions.csv").write_text("date,symbol,action,value\n" + rows)
    script = {0: lambda s: (hold(call, 1)(s), s.buy(size=10)), 3: close_all}
    s = play(table, script, tmp_path / "actions.csv", symbols=["NEW"])
    assert outcome(s) == (310, [310])
    assert ChainFeed(table, actions=tmp_path / "actions.csv").symbol == "NEW"


CLOSING = chain(
    (0, 20, {(FAR, 18, "C"): (3, 3), (FAR, 18, "P"): (1, 1)}), (1, 21, {(FAR, 18, "C"): (4, 4)}), symbol="ABC"
)
GOES_ON = chain(*((day, 100, FILLER) for day in range(5)))


def both_and_shares(s):
    s.combo({s.c(FAR, 18, "C"): 1, s.c(FAR, 18, "P"): -1, s.data: 10})


@pytest.mark.parametrize("others", [[], [GOES_ON]], ids=["alone", "beside a longer feed"])
@pytest.mark.parametrize(("cash", "gain"), [(22, 400 - 200 + 20), (0, -1800 - 200 - 200)])
def test_a_delisting_pays_out(others, cash, gain):
    s = play(pd.concat([CLOSING, *others]), {0: both_and_shares}, actions((3, "delist", cash), symbol="ABC"))
    assert outcome(s) == (gain, [gain])
    assert s.broker.get_margin() == 0


def test_data_that_ends_early_is_named():
    s = play(pd.concat([CLOSING, GOES_ON]), {0: both_and_shares})
    assert any("ABC has no quotes after 2024-03-05" in note for note in report(s).caveats)


def test_margin_follows_a_listed_change_of_leverage():
    put = (FAR, 100, "P")
    s = play(
        chain(*((day, 100, {put: (5, 5)}) for day in range(3))),
        {0: hold(put, -1)},
        actions((1, "leverage", -3), (2, "leverage", 2)),
    )
    assert report(s).daily["margin"].tolist() == pytest.approx([2000, 6000, 4000])


LOW, HIGH = (FAR, 80, "C"), (FAR, 90, "C")
DEEP = chain((0, 100, {LOW: (20.1, 20.1), HIGH: (10.1, 10.1)}), (1, 98, {LOW: (18.1, 18.1), HIGH: (8.1, 8.1)}))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_deep_spread_crosses_a_dividend_whole(sign):
    s = play(DEEP, {0: lambda s: s.combo({s.c(*LOW): sign, s.c(*HIGH): -sign})}, actions((1, "dividend", 2)))
    assert outcome(s) == (0, [0])


@pytest.mark.parametrize(
    ("calls", "shares", "exercised"), [(0, 100, True), (-1, 100, False), (-1, 200, True), (-1, 1, True)]
)
def test_a_put_does_not_deliver_the_shares_that_cover_a_call(calls, shares, exercised):
    put, call = (FAR, 95, "P"), (FAR, 105, "C")
    table = chain((0, 100, {put: (2, 2), call: (2, 2)}), (1, 70, {put: (25, 25), call: (0.05, 0.05)}))
    s = play(table, {0: lambda s: s.combo({s.c(*put): 1, s.c(*call): calls, s.data: shares})})
    assert any(reason == "exercise" for *_, reason in s.fills) is exercised


def test_exercise():
    s = play(DEEP, {0: lambda s: (hold(LOW, 3)(s), s.exercise(s.c(*LOW), 1)), 1: lambda s: s.exercise(s.c(*LOW))})
    assert [fill for fill in s.fills if not fill[1]] == [(0, "", 100, 80, "exercise"), (1, "", 200, 80, "exercise")]
    assert s.gains == [-10, -630]
    with pytest.raises(InputError, match="cannot exercise"):
        play(DEEP, {0: lambda s: (hold(LOW, -1)(s), s.exercise(s.c(*LOW)))})
    assert events_of(play(DEEP, {0: lambda s: (hold(LOW, 1)(s), s.exercise(s.c(*LOW)))}, cash=3000), "rejected")


def test_oex_is_american_and_settles_in_cash_and_spx_is_european():
    script = {0: hold(LOW, 1), 1: lambda s: s.exercise(s.c(*LOW))}
    assert play(DEEP.assign(symbol="OEX"), script).fills[1:] == [(1, "C", -1, 18, "exercise")]
    put = (FAR, 120, "P")
    table = chain((0, 110, {put: (11, 11)}), (1, 100, {put: (20, 20)}), symbol="$OEX")
    assert play(table, {0: hold(put, -1)}).fills[1:] == [(1, "P", 1, 20, "assignment")]
    with pytest.raises(InputError, match="European"):
        play(DEEP.assign(symbol="SPX"), script)


INDEX_PUT = (DAYS[1], 5100, "P")


@pytest.mark.parametrize("symbol", ["$SPX", "_SPX", "$SPX.X", "I:SPX", "^GSPC", "SOX", "XAU", "$NDX.X", "I:ANY"])
def test_an_index_settles_in_cash_under_any_spelling(symbol):
    table = chain((0, 5150, {INDEX_PUT: (2, 2)}), (1, 5050, {(FAR, 5000, "P"): (90, 90)}), symbol=symbol)
    assert outcome(play(table, {0: hold(INDEX_PUT, -1)})) == (-4800, [-4800])


@pytest.mark.parametrize(
    ("symbol", "last_fill"), [("SPX", (1, "P", 1, 20, "expiry")), ("XYZ", (1, "", 100, 5100, "assignment"))]
)
def test_the_spot_prices_and_the_close_settles(symbol, last_fill, tmp_path):
    table = chain((0, 5150, {INDEX_PUT: (10, 10)}), (1, 5101, {INDEX_PUT: (1, 1)}), symbol=symbol)
    closes = pd.DataFrame({"date": DAYS[:2], "symbol": symbol, "close": [5149, 5080]})
    read_chain(table, prices=closes).to_parquet(tmp_path / "chain.parquet")
    for source, feed in ((table, {"prices": closes}), (read_chain(tmp_path / "chain.parquet"), {})):
        s = play(source, {0: hold(INDEX_PUT, -1)}, feed=feed, cash=1e6)
        assert (s.fills[-1], s.data.close[0]) == (last_fill, 5101)


@pytest.mark.parametrize(("expiry", "last"), [("2014-04-19", "2014-04-17"), ("2025-07-04", "2025-07-03")])
def test_the_last_trading_day_follows_the_exchange(expiry, last):
    def look(s):
        contract = s.c(last, 100, "C")
        s.seen = contract.days, s.data.quotes["days"][0]
        s.buy(contract)

    s = play(chain((last, 99, {(expiry, 100, "C"): (0.1, 0.1)})), {0: look})
    assert (s.seen, outcome(s)) == ((0, 0), (-10, [-10]))


@pytest.mark.parametrize("spot", [100, 35])
def test_a_spot_that_was_adjusted_for_a_split_stops_a_feed_unless_cleaning_is_off(spot):
    table = priced(lambda t: 0.3).assign(spot=spot)
    table[["strike", "bid", "ask"]] *= 3.5
    with pytest.raises(InputError, match="adjusted for a split"):
        play(table, {})
    with pytest.warns(DataWarning, match="adjusted for a split"):
        s = play(table, {}, feed={"clean": False})
    assert any("adjusted for a split" in note for note in report(s).caveats)
