"""Sizers for contracts. Each rounds down, so an order too small for one contract is not placed."""

import backtrader as bt

from letfarb.feeds.contract import Contract
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, Sizes, options_in


def by_vega(contract: Contract, dollars: float) -> int:
    """The contracts that gain or lose so many dollars for each point of volatility."""
    vega = contract.vega * contract.multiplier
    return int(dollars / vega) if vega > 0 else 0


def by_equity(instrument: Instrument, dollars: float) -> int:
    """The contracts or shares that put so many dollars in the underlying."""
    if isinstance(instrument, Contract):
        return int(dollars / (instrument.shares * instrument.feed.close[0]))
    return int(dollars / instrument.close[0])


def split_since(feed: ChainFeed, day: int) -> float:
    """Today's shares for each one of that day number."""
    today = cursor_of(feed).day
    return today.underlying.split_ratio(day, today.number)


def after_splits(contracts: int, feed: ChainFeed, day: int) -> int:
    """The contracts that stand today for as many of that day number, rounded down but at least one."""
    ratio = split_since(feed, day)
    if ratio == 1:
        return contracts
    return max(int(contracts * ratio + 1e-9), 1)


class VegaSizer(bt.Sizer):
    """As many contracts as gain or lose ``vega`` dollars per volatility point. Shares need a size.

    Parameters
    ----------
    vega
        Dollars for each point of volatility. By default 100.

    Examples
    --------
    >>> import letfarb
    >>> class Mine(letfarb.OptionStrategy):
    ...     def nextstart(self):
    ...         self.setsizer(letfarb.strategies.VegaSizer(vega=500))
    ...         self.sell(self.data.select("P", days=45))
    >>> result = letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy=Mine)
    >>> result.fills["quantity"].tolist()
    [-8.0]
    """

    params = (("vega", 100.0),)

    def _getsizing(self, comminfo: bt.CommInfoBase, cash: float, data: Instrument, isbuy: bool) -> int:
        return by_vega(data, self.p.vega) if isinstance(data, Contract) else 0


class EquitySizer(bt.Sizer):
    """As many contracts or shares as put ``share`` of the account's value in the underlying.

    Parameters
    ----------
    share
        Of the account's value. By default 0.1.

    Examples
    --------
    >>> import letfarb
    >>> class Mine(letfarb.OptionStrategy):
    ...     def nextstart(self):
    ...         self.setsizer(letfarb.strategies.EquitySizer(share=0.9))
    ...         self.sell(self.data.select("P", days=45))
    >>> result = letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy=Mine)
    >>> result.fills["quantity"].tolist()
    [-2.0]
    """

    params = (("share", 0.1),)

    def _getsizing(self, comminfo: bt.CommInfoBase, cash: float, data: Instrument, isbuy: bool) -> int:
        return max(by_equity(data, self.p.share * self.broker.getvalue()), 0)


def spread_size(strategy: bt.Strategy, legs: Sizes) -> int:
    """How many spreads the strategy's sizer allows: by their net vega, their largest leg or their net premium.

    A sizer that is none of those three is asked about the first option.
    """
    sizer = strategy.getsizer()
    broker = strategy.broker
    options = options_in(legs)
    sizes_by = type(sizer)._getsizing  # a subclass that changes how it sizes counts as a sizer of the user's own
    if sizes_by is VegaSizer._getsizing:
        dollars = sizer.p.vega
        each = sum(quantity * option.multiplier * option.vega for option, quantity in options.items())
    elif sizes_by is EquitySizer._getsizing:
        dollars = sizer.p.share * broker.getvalue()
        each = max(abs(quantity) * option.shares * option.feed.close[0] for option, quantity in options.items())
    elif sizes_by is bt.sizers.PercentSizer._getsizing:
        dollars = broker.getcash() * sizer.p.percents / 100
        each = sum(broker.getcommissioninfo(leg).getvaluesize(size, leg.close[0]) for leg, size in legs.items())
    else:
        first, quantity = next(iter(options.items()))
        return abs(int(strategy.getsizing(first, isbuy=quantity > 0)))
    return max(int(dollars / abs(each)), 0) if abs(each) > 0 else 0
