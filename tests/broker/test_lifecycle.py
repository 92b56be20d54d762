import pytest

from letfarb import report
from tests.helpers import DAYS, FAR, actions, chain, play

FILLER = {(FAR, 100, "C"): (1, 1)}


def held(terms, size):
    return {0: lambda s: (s.buy if size > 0 else s.sell)(s.c(*terms), size=abs(size))}


@pytest.mark.parametrize(
    ("right", "size", "spot", "after", "gain"),
    [
        ("C", 1, 104, [(4, "C", -1, 0, "exercise"), (4, "", 100, 100, "exercise")], 200),
        ("C", -1, 104, [(4, "C", 1, 0, "assignment"), (4, "", -100, 100, "assignment")], -200),
        ("P", 2, 95, [(4, "P", -2, 0, "exercise"), (4, "", -200, 100, "exercise")], 600),
        ("P", -1, 99.99, [(4, "P", 1, 0, "assignment"), (4, "", 100, 100, "assignment")], 199),
        ("P", -1, 100, [(4, "P", 1, 0, "expiry")], 200),
    ],
)
@pytest.mark.parametrize("expiry", ["2024-03-08", "2024-03-09"], ids=["Friday", "Saturday"])
def test_expiry(expiry, right, size, spot, after, gain):
    terms = (expiry, 100, right)
    s = play(chain((0, 100, {terms: (2, 2)}), (4, spot, FILLER)), held(terms, size))
    assert s.fills[1:] == after
    assert s.gains[-1] == pytest.approx(gain)
    assert len(s.trades) == 1


def test_index_options_settle_in_cash():
    terms = (DAYS[1], 100, "C")
    s = play(chain((0, 100, {terms: (2, 2)}), (1, 104.5, FILLER), symbol="SPX"), held(terms, 1))
    assert s.fills[1:] == [(1, "C", -1, 4.5, "expiry")]


@pytest.mark.parametrize(("mark", "assigned"), [(10.3, True), (10.7, False)])
def test_a_call_is_assigned_when_the_dividend_exceeds_its_time_value(mark, assigned):
    terms = (FAR, 90, "C")
    table = chain(*((day, 100, {terms: (mark, mark)}) for day in range(3)))
    s = play(table, held(terms, -1), actions((2, "dividend", 0.5)))
    assert s.fills[1:] == [(1, "C", 1, 0, "assignment"), (1, "", -100, 90, "assignment")] * assigned
    assert s.gains == ([0, 30, -20] if assigned else [0, 0, 0])


def test_a_put_without_time_value_is_assigned_unless_that_is_off():
    terms = (FAR, 120, "P")
    table = chain((0, 110, {terms: (11, 11)}), (1, 100, {terms: (19.9, 20.1)}))
    assert play(table, held(terms, -1)).position.size == 100
    assert play(table, held(terms, -1), early_assignment=False).position.size == 0


def test_a_dividend_offsets_the_drop_on_its_ex_date():
    table = chain((0, 100, FILLER), (1, 99, FILLER), (2, 99, FILLER))
    for size in (100, -100):
        s = play(
            table,
            {0: lambda s, n=size: s.order_target_size(target=n), 2: lambda s: s.close()},
            actions((1, "dividend", 1)),
        )
        assert s.gains == [0, 0, 0]
        assert report(s).trades["pnl"].tolist() == [0]


def test_interest_and_borrow_fees_accrue_by_calendar_day():
    table = chain((4, 100, FILLER), (5, 100, FILLER))
    s = play(table, {0: lambda s: s.sell(size=100)}, interest=0.0365, borrow_fee=0.073)
    assert s.gains == [0, pytest.approx(3 * (110_000 * 0.0001 - 10_000 * 0.0002))]


def test_a_deposit_is_no_gain():
    s = play(chain((0, 100, FILLER), (1, 101, FILLER)), {0: lambda s: s.broker.add_cash(500)})
    assert (s.gains, s.broker.getvalue()) == ([0, 0], 100_500)


def test_a_whole_split_multiplies_contracts_and_divides_strikes():
    table = chain(
        (0, 90, {(FAR, 100, "C"): (3, 3)}),
        (1, 30, {(FAR, 33.33, "C"): (1, 1), (FAR, 100, "C"): (0.01, 0.01)}),
        (2, 31, {(FAR, 33.33, "C"): (1.5, 1.5)}),
    )

    def start(s):
        s.call = s.c(FAR, 100, "C")
        s.buy(s.call, size=2)
        s.sell(size=10)
        s.buy(size=1, exectype=2, price=50)

    s = play(table, {0: start, 2: lambda s: (s.close(s.call), s.close())}, actions((1, "split", 3)))
    assert s.fills[2:] == [(2, "C", -6, 1.5, "close"), (2, "", 30, 31, "close")]
    assert s.gains == [0, 0, 270]
    assert [trade.pnl for trade in s.trades] == pytest.approx([300, -30])
    assert (1, "Canceled", "its price is out of date after a split") in s.orders


def test_after_a_reverse_split_the_position_follows_the_adjusted_contract():
    old, adjusted = (DAYS[3], 10, "C", "XYZ"), (DAYS[3], 10, "C", "XYZ1")
    table = chain((0, 11, {old: (1.2, 1.2)}), (1, 44, {old: (34, 34), adjusted: (1.2, 1.2)}), (3, 48, {old: (38, 38)}))

    def look(s):
        (contract,) = s.contracts
        s.seen = contract.root, contract.shares, s.data.quotes["flag"].tolist()[1], s.c(*old[:3]) is contract
        s.buy(contract)

    s = play(table, held(old[:3], 4) | {1: look}, actions((1, "split", 0.25)))
    assert s.seen == ("XYZ1", 25, "adjusted contract", False)
    assert "can only be closed" in s.orders[1][2]
    assert s.fills[-1] == (3, "", 100, 40, "exercise")
    assert s.gains == [0, 0, pytest.approx(100 * 8 - 480)]


def test_an_adjusted_contract_missing_from_the_data_never_takes_the_new_ones_price():
    terms = (FAR, 10, "C")
    s = play(
        chain((0, 11, {terms: (1.5, 1.5)}), (1, 44, {terms: (34, 34)})), held(terms, 1), actions((1, "split", 0.25))
    )
    assert -1 < s.gains[1] < 0  # one day of theta


@pytest.mark.parametrize(("strike", "price"), [(90, 6), (60, 4)], ids=["strike kept", "strike divided"])
def test_a_three_for_two_split_in_either_of_the_occs_forms(strike, price):
    table = chain((0, 90, {(FAR, 90, "P", "XYZ"): (6, 6)}), (1, 60, {(FAR, strike, "P", "XYZ1"): (price, price)}))
    s = play(table, held((FAR, 90, "P"), -1) | {1: lambda s: s.close(*s.contracts)}, actions((1, "split", 1.5)))
    assert (s.gains, s.fills[-1], s.trades[0].pnl) == ([0, 0], (1, "P", 1, price, "close"), 0)
