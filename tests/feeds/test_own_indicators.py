"""Indicators of the user's own, which are worked out bar by bar and again at a split."""

import backtrader as bt
import pytest

import letfarb
from tests.helpers import FAR, actions, chain

SPLIT = chain(
    (0, 110, {(FAR, 100, "C"): (12, 13)}), (1, 100, {(FAR, 100, "C"): (5, 6)}), (2, 51, {(FAR, 50, "C"): (3, 4)})
)


class Peak(bt.Indicator):
    lines = ("peak",)

    def __init__(self):
        self.closes = []

    def next(self):
        self.closes.append(self.data[0])
        self.lines.peak[0] = max(self.closes)


class AllAtOnce(bt.Indicator):
    lines = ("copy",)

    def once(self, start, end):
        self.lines.copy.array[start:end] = self.data.array[start:end]


def last_value(indicator):
    class Watcher(letfarb.OptionStrategy):
        def __init__(self):
            self.watched = indicator()

    cerebro = bt.Cerebro()
    cerebro.broker = letfarb.OptionBroker()
    cerebro.adddata(letfarb.ChainFeed(SPLIT, actions=actions((2, "split", 2))))
    cerebro.addstrategy(Watcher)
    return cerebro.run()[0].watched[0]


def test_what_an_indicator_keeps_in_attributes_follows_a_split():
    assert last_value(Peak) == 110 / 2


def test_an_indicator_that_cannot_go_bar_by_bar_is_refused():
    with pytest.raises(letfarb.InputError, match="AllAtOnce has once"):
        last_value(AllAtOnce)
