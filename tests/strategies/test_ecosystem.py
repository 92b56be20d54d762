"""The plugin among backtrader's own analyzers, observers, modes and tools."""

import contextlib
import runpy
import sys
from unittest import mock

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import letfarb
from letfarb import ChainFeed, InputError, OptionBroker, OptionStrategy, reports
from tests.conftest import ROOT
from tests.helpers import FAR, chain, play

CALL = (FAR, 100, "C")
TABLE = chain(*((day, 100 + day, {CALL: (bid, bid + 0.2)}) for day, bid in enumerate([2, 3, 1.5, 4])))
SCRIPT = {0: lambda s: s.buy(s.c(*CALL)), 1: lambda s: s.buy(s.c(*CALL)), 3: lambda s: s.close(s.c(*CALL))}
EQUITY = np.array([10_000, 9_990, 10_080, 9_780, 10_260])


def test_stock_analyzers_and_observers_see_contracts_on_the_right_day():
    stock = [
        bt.analyzers.TimeReturn,
        bt.analyzers.DrawDown,
        bt.analyzers.TradeAnalyzer,
        bt.analyzers.SQN,
        bt.analyzers.Returns,
    ]
    s = play(TABLE, SCRIPT, cash=10_000, analyzers=stock)
    assert list(s.analyzers.timereturn.get_analysis().values()) == pytest.approx(EQUITY[1:] / EQUITY[:-1] - 1)
    assert s.analyzers.drawdown.get_analysis().max.moneydown == pytest.approx(300)
    assert s.analyzers.tradeanalyzer.get_analysis().pnl.net.total == pytest.approx(260)
    assert list(s.observers.broker.value.get(size=4)) == pytest.approx(EQUITY[1:])
    assert s.observers.optiontrades.pnlplus[0] == pytest.approx(260)


def test_our_analyzers():
    s = play(TABLE, SCRIPT, cash=10_000, analyzers=[getattr(reports, name) for name in reports.__all__])
    found = {name: analyzer.get_analysis() for name, analyzer in s.analyzers.getitems()}
    assert next(iter(found["transactions"].values())) == [
        [1, pytest.approx(220), 0, "XYZ 2024-06-21 100 C", pytest.approx(-220)]
    ]
    assert np.ravel(list(found["positionsvalue"].values())) == pytest.approx([210, 620, 320, 0])
    assert found["fills"]["quantity"].tolist() == [1, 1, -2]
    assert found["roundtrips"][["pnl", "costs"]].to_numpy().ravel() == pytest.approx([260, 40])
    assert found["attribution"]["costs"].tolist() == pytest.approx([-10, -10, 0, -20])
    assert found["exposure"]["margin"].tolist() == pytest.approx([210, 620, 320, 0])
    returns, positions, transactions, leverage = s.analyzers.pyfolio.get_pf_items()
    assert positions.sum(axis=1).tolist() == pytest.approx(EQUITY[1:])
    assert (returns.iloc[0], transactions["value"].sum(), leverage.iloc[0]) == pytest.approx((-0.001, 260, 210 / 9990))


def test_an_order_placed_in_a_notification_fills_the_same_day():
    def place(s):
        s.notify_trade = lambda trade: trade.data is not s.data and s.buy(size=5)
        s.buy(s.c(*CALL))

    assert [(day, right) for day, right, *_ in play(TABLE, {0: place}).fills] == [(0, "C"), (0, "")]


class AboveAverage(OptionStrategy):
    params = (("period", 3),)

    def __init__(self):
        self.average = bt.ind.SMA(period=self.p.period)

    def next(self):
        if self.contracts and self.data[0] < self.average[0]:
            self.close(*self.contracts)
        elif not self.contracts and self.data[0] > self.average[0]:
            self.sell(self.data.select("P", days=60, delta=0.3))


def engine(market, **options):
    cerebro = bt.Cerebro(**options)
    cerebro.broker = OptionBroker()
    for symbol in ("SIMULATED", "SIMULATED2X"):
        cerebro.adddata(ChainFeed(market, symbol=symbol))
    cerebro.addanalyzer(bt.analyzers.SharpeRatio, timeframe=bt.TimeFrame.Days)
    cerebro.addanalyzer(reports.RoundTrips)
    return cerebro


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("options", [{}, {"runonce": False}, {"optreturn": False}])
@pytest.mark.slow
def test_optstrategy_on_two_processes_gives_the_single_runs(market, options):
    alone = []
    for period in (3, 8):
        cerebro = engine(market)
        cerebro.addstrategy(AboveAverage, period=period)
        alone.append(letfarb.report(cerebro.run()).pnl)
    cerebro = engine(market, maxcpus=2, **options)
    cerebro.optstrategy(AboveAverage, period=[3, 8])
    results = [run[0] for run in cerebro.run()]
    assert [r.analyzers.roundtrips.get_analysis()["pnl"].sum() for r in results] == pytest.approx(alone)
    assert alone[0] != alone[1]
    assert options.get("optreturn") is False or results[0].analyzers.sharperatio.timereturn.strategy is None


def test_cerebro_plots(market, monkeypatch):
    monkeypatch.setattr("matplotlib.use", lambda *_, **__: None)  # backtrader asks for a window
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    cerebro = engine(market)
    cerebro.addstrategy(AboveAverage)
    cerebro.run()
    (figure,) = cerebro.plot(iplot=False)[0]
    assert len(figure.axes) >= 4


def test_a_plain_strategy_and_a_plain_feed_work_with_next_day_fills():
    class Plain(bt.Strategy):
        def next(self):
            if len(self) == 1:
                self.buy(self.data.contract(*CALL))
                self.buy(self.data1, size=10)

    bars = pd.DataFrame(
        dict.fromkeys(["open", "high", "low", "close"], (5.0, 6.0, 7.0, 8.0)), pd.to_datetime(TABLE["date"])
    )
    cerebro = bt.Cerebro()
    cerebro.broker = OptionBroker(commission=0)
    cerebro.adddata(ChainFeed(TABLE))
    cerebro.adddata(bt.feeds.PandasData(dataname=bars), name="ABC")
    cerebro.addstrategy(Plain)
    result = letfarb.report(cerebro.run())
    assert sorted(result.fills["price"]) == [3.2, 6]
    assert result.pnl == pytest.approx(90 + 20)


def test_the_default_broker_is_refused():
    cerebro = bt.Cerebro()
    cerebro.adddata(ChainFeed(TABLE))
    cerebro.addstrategy(OptionStrategy)
    with pytest.raises(InputError, match="OptionBroker"):
        cerebro.run()


def run_example(name, folder, *arguments):
    script = ROOT / "examples" / f"{name}.py"
    assert len(script.read_text().splitlines()) < 50
    with contextlib.chdir(folder), mock.patch.object(sys, "argv", [name, *map(str, arguments)]):
        runpy.run_path(str(script), run_name="__main__")
    (out,) = folder.iterdir()
    assert (out / "tearsheet.html").exists()
    return pd.read_csv(out / "fills.csv")


EXAMPLES = {"covered_call": ["QQQ"], "short_straddle": ["TQQQ"], "smile_arbitrage": ["QQQ", "TQQQ"]}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_examples_on_a_simulated_market(name, tmp_path):
    assert len(run_example(name, tmp_path)) > 5


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_on_real_quotes(name, tmp_path, shared):
    fills = run_example(name, tmp_path, shared / "chains" / "qqq_tqqq_2025.csv.gz", *EXAMPLES[name])
    ends = {"close"} if name == "smile_arbitrage" else {"expiry", "exercise", "assignment"}
    assert ends & set(fills["reason"])
