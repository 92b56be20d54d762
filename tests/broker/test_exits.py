"""A closing order gets out whenever a trader could, never overshoots, and leaves a trace if it cannot."""

import backtrader as bt
import pandas as pd
import pytest

import letfarb
from letfarb import ChainFeed, InputError, OptionBroker, OptionStrategy, report
from tests.helpers import DAYS, FAR, Scripted, chain, events_of, hold, outcome, play

FILLER = {(FAR, 100, "C"): (1, 1)}
SHORT, WING = (DAYS[4], 100, "P"), (DAYS[4], 90, "P")
PUT = (FAR, 100, "P")


def spread(sign, **more):
    return lambda s: s.combo({s.c(*SHORT): -sign, s.c(*WING): sign}, **more)


def market(short, wing):
    second = {SHORT: short} | ({WING: wing} if wing else {})
    return chain((0, 100, {SHORT: (2, 2.1), WING: (0.2, 0.25)}), (1, 106, second), (4, 92, FILLER))


@pytest.mark.parametrize("wing", [(0, 0.05), (0, 0), None], ids=["no bid", "no market", "no row"])
@pytest.mark.parametrize("how", ["combo", "combo with a limit", "leg by leg"])
def test_a_worthless_wing_is_given_up(wing, how):
    leave = {
        "combo": spread(-1),
        "combo with a limit": spread(-1, limit=0.2),
        "leg by leg": lambda s: [s.close(contract) for contract in s.contracts],
    }
    s = play(market((0.1, 0.15), wing), {0: spread(1), 1: leave[how]})
    assert outcome(s) == (160, [160])
    assert any("Given up for nothing" in note for note in report(s).caveats)


def test_a_wing_with_value_waits_for_a_bid_and_does_not_hold_up_the_short_leg():
    s = play(market((0.1, 0.15), (0, 1.5)), {0: spread(1), 1: spread(-1)})
    assert s.fills[2:] == [(1, "P", 1, 0.15, "close"), (4, "P", -1, 0, "close")]
    assert events_of(s, "waited") == ["+1 XYZ 2024-03-08 100 P, -1 XYZ 2024-03-08 90 P: XYZ 2024-03-08 90 P has no bid"]


@pytest.mark.parametrize("leave", [spread(-1, size=10), lambda s: [s.close(c) for c in s.contracts]])
def test_a_short_leg_without_an_ask_keeps_its_cover(leave):
    table = chain(
        (0, 100, {SHORT: (2, 2), WING: (0.25, 0.25)}),
        (1, 100, {WING: (0.2, 0.2)}),
        (2, 100, {SHORT: (1, 1), WING: (0.1, 0.1)}),
    )
    s = play(table, {0: spread(1, size=10), 1: leave}, cash=10_000)
    assert [day for day, *_ in s.fills] == [0, 0, 2, 2]
    assert outcome(s) == (850, [850])


def test_a_capped_exit_goes_out_in_parts():
    def day(n, volume):
        return n, 100, {SHORT: (2, 2, volume), WING: (0.25, 0.25, volume)}

    s = play(chain(day(0, 50), day(1, 30), day(2, 90)), {0: spread(1, size=5), 1: spread(-1, size=5)}, volume_cap=0.1)
    assert [(n, size) for n, _, size, *_ in s.fills[2:]] == [(1, 3), (2, 2), (2, -5)]


def test_orders_that_wait_or_never_fill_are_counted():
    def place(s):
        s.buy(s.c(*PUT), exectype=bt.Order.Limit, price=1)
        s.buy(s.c(*PUT), exectype=bt.Order.Limit, price=1, valid=bt.Order.DAY)
        s.buy(s.c(*PUT), exectype=bt.Order.Limit, price=3.5)
        s.buy(size=1, exectype=bt.Order.Stop, price=200)

    result = report(play(chain((0, 100, {PUT: (4, 4)}), (1, 100, {PUT: (3, 3)})), {0: place}))
    assert (result.summary["orders_waited"], result.summary["orders_never_filled"]) == (3, 3)
    assert any(note.startswith("Waited for a price: 3 orders") for note in result.caveats)
    assert any(note.startswith("Never filled: 3 orders") for note in result.caveats)


RISING = chain((0, 100, {PUT: (4, 4)}), (1, 95, {PUT: (9, 9)}), (2, 105, {PUT: (1.5, 1.5)}), (3, 105, {PUT: (1, 1)}))
REPEATS = {
    "twice": lambda s: (s.close(s.c(*PUT)), s.close(s.c(*PUT))),
    "too many": lambda s: s.close(s.c(*PUT), size=3),
    "after a target": lambda s: (s.order_target_size(s.c(*PUT), 0), s.close(s.c(*PUT))),
    "after a buy": lambda s: (s.buy(s.c(*PUT)), s.close(s.c(*PUT))),
}


@pytest.mark.parametrize("how", REPEATS)
def test_a_close_never_overshoots(how):
    assert outcome(play(RISING, {0: hold(PUT, -1), 1: REPEATS[how]})) == (-500, [-500])


@pytest.mark.parametrize("overridden", [False, True])
def test_nor_under_a_plain_strategy(overridden):
    class Plain(bt.Strategy):
        c = Scripted.c

        if overridden:

            def close(self, data):
                return super().close(data)

            def buy(self, data, size):
                return super().buy(data, size)

        def next(self):
            {1: hold(PUT, -1), 2: REPEATS["twice"]}.get(len(self), id)(self)

    cerebro = bt.Cerebro()
    cerebro.broker = OptionBroker(commission=0)
    cerebro.adddata(ChainFeed(RISING))
    cerebro.addstrategy(Plain)
    assert outcome(cerebro.run()[0]) == (750, [750])


ENDS_IN_THE_MONEY = chain((0, 100, {SHORT: (2, 2)}), (1, 99, {SHORT: (3, 3)}), (4, 92, FILLER))


@pytest.mark.parametrize(
    "leave", [lambda s: s.close(s.c(*SHORT)), hold(SHORT, 1), lambda s: s.close(s.c(*SHORT), tradeid=2)]
)
def test_closing_reduces_the_lot_that_exists_whatever_its_tradeid(leave):
    s = play(ENDS_IN_THE_MONEY, {0: hold(SHORT, -1, tradeid=1), 1: leave})
    assert outcome(s) == (-100, [-100])
    assert [(trade.tradeid, trade.pnl) for trade in s.trades] == [(1, -100)]
    assert [status for _, status, _ in s.orders] == ["Completed"] * 2


def test_a_close_leaves_another_strategys_lots_alone():
    cerebro = bt.Cerebro()
    cerebro.addstrategy(Scripted, script={0: hold(SHORT, -2)})
    first = play(ENDS_IN_THE_MONEY, {0: hold(SHORT, -1), 1: lambda s: s.close(s.c(*SHORT))}, cerebro=cerebro)
    assert [(quantity, reason) for day, right, quantity, _, reason in first.fills if day and right] == [
        (1, "close"),
        (2, "assignment"),
    ]


def test_portfolios_on_opposite_sides_of_a_contract_deliver_nothing():
    s = play(ENDS_IN_THE_MONEY, {0: hold(SHORT, -1, tradeid=1), 1: hold(SHORT, 1, tradeid=2, nets=False)})
    assert outcome(s) == (-100, [-600, 500])
    assert {right for _, right, *_ in s.fills} == {"P"}


@pytest.mark.parametrize("call", ["buy", "sell", "close", "order_target_size", "buy_bracket"])
def test_none_is_no_order_for_shares(call):
    with pytest.raises(InputError, match=rf"{call}\(\) was given None"):
        play(RISING, {0: lambda s: getattr(s, call)(data=s.data.select("C"))})
    assert play(RISING, {0: lambda s: s.sell()}).position.size == -1


def test_assigned_shares_do_not_merge_later_trades():
    table = chain(
        (0, 100, {SHORT: (2, 2)}),
        (4, 99, FILLER),
        *((day, 99, {PUT: (price, price)}) for day, price in enumerate([5, 4, 6, 3], 5)),
    )
    leave = {3: lambda s: s.close(s.c(*PUT)), 5: lambda s: (s.close(s.c(*PUT)), s.close())}
    assert outcome(play(table, {0: hold(SHORT, -1), 2: hold(PUT, -1), 4: hold(PUT, -1)} | leave)) == (
        500,
        [100, 100, 300],
    )


class Condor(OptionStrategy):
    def next(self):
        if not self.contracts:
            legs = [(self.data.select(r, days=45, delta=d), n) for r in "PC" for d, n in ((0.16, -1), (0.05, 1))]
            if all(leg is not None for leg, _ in legs) and len(dict(legs)) == 4 and legs[0][0].days > 21:
                self.combo(legs)
        elif any(size < 0 and contract.days <= 21 for contract, size in self.contracts.items()):
            self.combo({contract: -size for contract, size in self.contracts.items()})


def late_shorts(table):
    """The round trips of a condor with a 21-day exit, and the short legs held past it while they had an ask."""
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = OptionBroker()
    cerebro.adddata(ChainFeed(table))
    cerebro.addstrategy(Condor)
    result = report(cerebro.run())
    held = result.positions.merge(table.astype({"right": str}), on=["date", "expiry", "strike", "right"])
    assert len(held)
    late = held[(held["quantity"] < 0) & (held["expiry"] - held["date"] <= pd.Timedelta(days=21)) & (held["ask"] > 0)]
    return result.periods, len(late)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_a_condor_is_out_on_its_day(seed):
    trips, late = late_shorts(letfarb.simulate(days=60, seed=seed, spread=0.01).query("symbol == 'SIMULATED'"))
    assert (trips >= 1, late) == (True, 0)


@pytest.mark.slow
def test_a_condor_is_out_on_its_day_on_real_quotes(shared):
    trips, late = late_shorts(letfarb.read_chain(shared / "chains" / "gld_2026.parquet"))
    assert (trips >= 1, late) == (True, 0)
