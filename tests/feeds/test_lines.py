"""A chain feed's lines show no later bar, and follow splits."""

import math

import backtrader as bt
import numpy as np
import pytest

import letfarb
from letfarb import ChainFeed, InputError, OptionBroker, OptionStrategy
from tests.helpers import DAYS, FAR, actions, chain

MODES = [{}, {"runonce": False}, {"preload": False}, {"exactbars": -1}]
CLOSES = [100, 102, 101, 104, 103, 106, 108, 107, 110, 109, 112, 111, 115, 114]
SPLIT = actions((8, "split", 2))


def market(ratio=1, symbol="XYZ", days=None):
    """CLOSES, divided by the ratio from the ninth day on."""
    rows = []
    for day in days or range(len(CLOSES)):
        shares = ratio if day >= 8 else 1
        rows.append((day, CLOSES[day] / shares, {(FAR, 100 / shares, "C"): (15 / shares, 15 / shares)}))
    return chain(*rows, symbol=symbol)


def run(feeds, each_bar, prepare=lambda s: None, weekly=False, **mode):
    class Reader(OptionStrategy):
        def __init__(self):
            self.made = prepare(self)
            self.seen = []

        def next(self):
            self.seen.append(each_bar(self))

    cerebro = bt.Cerebro(stdstats=False, **mode)
    cerebro.broker = OptionBroker()
    for feed in feeds:
        cerebro.adddata(feed)
    if weekly:
        cerebro.resampledata(feeds[0], timeframe=bt.TimeFrame.Weeks)
    cerebro.addstrategy(Reader)
    return cerebro.run()[0].seen


@pytest.mark.parametrize("mode", [*MODES, {"exactbars": 1}], ids=str)
@pytest.mark.parametrize(
    "read",
    [
        lambda data: data.close[1],
        lambda data: data[1],
        lambda data: data.lines.open[np.int64(2)],
        lambda data: data.high.get(ago=1),
        lambda data: data.get(ago=1, size=2),
        lambda data: data.close.getzero(0, 5),
        lambda data: data.datetime.date(1),
        lambda data: data.close(1),
        lambda data: data(1),
    ],
)
def test_reading_a_later_bar_is_an_error(read, mode):
    with pytest.raises(InputError, match="must not look ahead"):
        run([ChainFeed(market())], lambda s: read(s.data), **mode)


def test_an_indicator_holds_no_later_value():
    with pytest.raises(IndexError):
        run([ChainFeed(market())], lambda s: s.made[1], lambda s: bt.ind.SMA(period=2))


def test_the_bar_before_the_first_is_not_the_last():
    (close, date), *_ = run([ChainFeed(market())], lambda s: (s.data.close[-1], s.data.datetime.date(-1)))
    assert math.isnan(close)
    assert str(date) == DAYS[0]


def test_ichimoku_may_draw_its_lagging_span():
    periods = {"tenkan": 2, "kijun": 2, "senkou": 2, "senkou_lead": 2, "chikou": 2}
    seen = run([ChainFeed(market())], lambda s: s.made.tenkan_sen[0], lambda s: bt.ind.Ichimoku(**periods))
    assert seen[-1] == (115 + 114) / 2


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_an_average_is_in_the_shares_of_each_day(mode):
    feed = ChainFeed(market(2), actions=SPLIT)
    seen = run([feed], lambda s: (s.made[0], s.data.close[-1]), lambda s: bt.ind.SMA(period=3), **mode)
    assert seen[7 - 2] == pytest.approx(((106 + 108 + 107) / 3, 108))
    assert seen[8 - 2] == pytest.approx(((108 + 107 + 110) / 3 / 2, 107 / 2))


@pytest.mark.parametrize("weekly", [False, True])
def test_a_split_changes_no_signal_of_any_indicator(weekly):
    def prepare(s):
        average = bt.ind.EMA(period=3)
        slow = bt.ind.SMA(s.datas[-1], period=1)() if weekly else bt.ind.SMA(s.data, period=4)
        other = bt.ind.SMA(s.datas[1], period=2)
        return average / s.data, slow / s.data, bt.ind.RSI(period=3), bt.ind.CrossOver(s.data, average), other

    def signals(table, events):
        feeds = [ChainFeed(table, actions=events), ChainFeed(market(symbol="ABC", days=[0, 1, 2, 5, 9, 13]))]
        return np.array(run(feeds, lambda s: [line[0] for line in s.made], prepare, weekly))

    assert signals(market(2), SPLIT) == pytest.approx(signals(market(), None))


def test_a_split_is_not_known_while_only_another_feed_has_a_bar():
    feeds = [ChainFeed(market(2, days=[0, 1, 9]), actions=SPLIT), ChainFeed(market(symbol="ABC"))]
    assert run(feeds, lambda s: s.data.close[0])[1:10] == [102] * 8 + [109 / 2]


def test_indicators_that_warm_up_across_a_split_are_in_new_shares():
    class Average(OptionStrategy):
        def __init__(self):
            self.average = bt.ind.SMA(period=5)

        def nextstart(self):
            seen.append(self.average[0])

    seen = []
    letfarb.backtest(market(2), base="XYZ", actions=SPLIT, strategy=Average, start=DAYS[10])
    assert seen == [pytest.approx((108 + 107 + 110 + 109 + 112) / 5 / 2)]


def test_a_cerebro_that_forgets_its_bars_stops_at_a_split():
    with pytest.raises(InputError, match="without exactbars"):
        run([ChainFeed(market(2), actions=SPLIT)], lambda s: None, lambda s: bt.ind.SMA(period=3), exactbars=1)
