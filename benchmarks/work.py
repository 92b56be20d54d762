"""What is timed in both versions, so it uses only what 0.1.0 made public."""

import backtrader as bt
import numpy as np

import letfarb
from letfarb import models


def run(chain, rate, strategy, **params):
    """From the table to the final value, with reading and cleaning included."""
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = letfarb.OptionBroker(cash=1e7, commission=0, fill=0)
    cerebro.adddata(letfarb.ChainFeed(chain, rates=rate))
    cerebro.addstrategy(strategy, **params)
    cerebro.run()
    return cerebro.broker.getvalue()


class Rotate(letfarb.OptionStrategy):
    """Each day, close yesterday's contracts and buy that day's ``picks``."""

    params = (("picks", None),)

    def next(self):
        for contract in self.contracts:
            self.close(contract)
        for terms in self.p.picks[len(self) - 1]:
            self.buy(self.data.contract(*terms))


class ShortPuts(letfarb.OptionStrategy):
    def next(self):
        if self.position:
            self.close()
        if not self.contracts and (put := self.data.select("P", days=30, moneyness=0.95)) is not None:
            self.sell(put)


def refits(windows):
    return [((fit := models.DSFM(3).fit(*quotes)).objective, fit.forecast(*at)) for quotes, at in windows]


def implied_vol(*arguments):
    return models.implied_vol(*arguments)


def calibrate(*arguments):
    return models.Heston.calibrate(*arguments).price(*arguments[1:])


def band():
    x, noise = np.random.default_rng(0).random((2, 1000))
    models.uniform_band(x, np.sin(4 * x) + noise, draws=1000)
