"""What is kept for speed is never out of date."""

import pickle

import backtrader as bt
import pytest

import letfarb
from tests.helpers import chain, events_of, history_of, hold, play, priced_days

CALL = ("2024-04-19", 100, "C")


def test_cheating_on_open_gets_no_price_of_yesterday():
    class Early(letfarb.OptionStrategy):
        def nextstart(self):
            self.open_spread({self.data.contract(*CALL): 1})

        def next_open(self):
            if len(self.data) == 2:
                self.open_spread({self.data.contract(*CALL): 1}, size=10)

    cerebro = bt.Cerebro(cheat_on_open=True)
    cerebro.broker = letfarb.OptionBroker()
    cerebro.adddata(letfarb.ChainFeed(priced_days([100, 110, 110])))
    cerebro.addstrategy(Early)
    (strategy,) = cerebro.run()
    assert (list(strategy.contracts.values()), len(events_of(strategy, "rejected"))) == ([1], 1)


def test_the_value_of_some_positions_leaves_the_accounts_alone():
    seen = []

    def look(s):
        asked = [s.data, s.c(*CALL)]
        seen.extend([s.broker.getvalue(asked[:1]), s.broker.getvalue(asked), s.broker.getvalue()])

    table = chain(*((day, 100, {CALL: (3, 3), ("2024-04-19", 90, "C"): (11, 11)}) for day in range(2)))
    play(table, {0: lambda s: (s.buy(size=10), hold(CALL, 1)(s), hold(("2024-04-19", 90, "C"), 1)(s)), 1: look})
    assert seen == [1000, 100_000 - 1100, 100_000]


def test_the_next_trade_is_sized_on_the_equity_after_an_expiry():
    expiring, seen = ("2024-03-05", 100, "C"), []

    class Again(letfarb.strategies.SpreadStrategy):
        def legs(self):
            seen.append(self.broker.getvalue())
            return [(self.data.contract(*expiring), 1)] if len(self) == 1 else None

    table = chain((0, 100, {expiring: (1, 1.1)}), (1, 100, {expiring: (0.9, 1)}))
    letfarb.backtest(table, strategy=Again, params={"contracts": 100}, commission=0)
    assert seen == pytest.approx([100_000, 89_000])


@pytest.mark.parametrize("mode", [{}, {"runonce": False}, {"preload": False}])
def test_a_contract_has_each_days_quote_in_every_mode(mode):
    table, seen = chain(*((day, 100, {CALL: (day + 1, day + 1)}) for day in range(4))), []
    play(table, dict.fromkeys(range(4), lambda s: seen.append(s.c(*CALL).mark)), cerebro=bt.Cerebro(**mode))
    assert seen == [1, 2, 3, 4]


@pytest.mark.parametrize("cash", [4000, 100_000])
def test_each_closes_margin_is_that_of_what_is_then_held(cash):
    class Measure(bt.Analyzer):
        def next(self):
            measured.append(self.strategy.broker.get_margin())

    measured, cerebro = [], bt.Cerebro(stdstats=False)
    cerebro.broker = letfarb.OptionBroker(cash=cash)
    cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=30, seed=1), "SIMULATED"))
    cerebro.addstrategy(letfarb.strategies.IronCondor, every=1, days=20, target=0.3)
    cerebro.addanalyzer(Measure)
    daily = letfarb.report(cerebro.run()).daily
    assert daily["margin"].tolist() == pytest.approx(measured) and len(set(measured)) > 10


def test_a_history_may_come_back_from_any_buffers():
    buffers, history = [], history_of(priced_days([100, 101]))
    expected, sent = history.day(1).expiries, pickle.dumps(history, 5, buffer_callback=buffers.append)
    unaligned = [memoryview(bytearray(b" " + bytes(buffer)))[1:] for buffer in buffers]
    assert pickle.loads(sent, buffers=unaligned).day(1).expiries == expected
    assert pickle.loads(pickle.dumps(history.day(1))).expiries == expected
