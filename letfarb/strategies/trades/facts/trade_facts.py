"""The facts of an open trade, as a condition names them."""

import math
from collections.abc import Callable

import backtrader as bt

from letfarb.broker.books import Books
from letfarb.broker.journal import Memory
from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.lazy import lazy
from letfarb.reasons.obstacles import Obstacle
from letfarb.strategies.conditions.expression import Expression
from letfarb.strategies.conditions.facts import BY_DELTA, Facts
from letfarb.strategies.trades.reading import Reading

_AT_THE_MARKS = {"gain", "price", "iv"}  # a doubtful quote moves these. Its greeks come from the other quotes


def basis_of(books: Books, strategy: bt.Strategy, feed: ChainFeed) -> float:
    """What each of the strategy's shares cost on average, or NaN if it is not long any."""
    position = books.position_of(strategy, feed)
    return position.price if position.size > 0 else math.nan


class TradeFacts(Facts):
    """One trade as it stands, which has a `Memory`.

    Its prices are today's marks. If it ``is_sound``, each doubtful one is replaced by what the day's other quotes say.
    """

    def __init__(self, reading: Reading, *, is_sound: bool = False) -> None:
        assert reading.trade.memory is not None
        self.memory: Memory = reading.trade.memory
        super().__init__(cursor_of(self.memory.feed), self.memory.rank_days)
        self.reading = reading
        self.trade = reading.trade
        self.is_sound = is_sound

    @lazy
    def _by_delta(self) -> dict[str, Contract]:
        """The tested option and the untested one. Neither is known if any short option's delta is not."""
        deltas = {one: abs(quote_of(one).sound_delta) for one, size in self.trade.options.items() if size < 0}
        if not deltas:
            return {}
        if any(map(math.isnan, deltas.values())):
            self.lacking["tested"] = None
            return {}
        by_delta = sorted(deltas, key=deltas.__getitem__)
        if len(by_delta) == 1:  # or a rule that has closed the untested side would go on to close the other
            return {"tested": by_delta[0]}
        return {"tested": by_delta[-1], "untested": by_delta[0]}

    def leg(self, name: str) -> Contract | None:
        """The option that has that name, or None if the trade does not hold one."""
        if name in BY_DELTA:
            return self._by_delta.get(name)
        contract = self.memory.names.get(name)
        return contract if contract in self.trade.options else None

    def of_the_trade(self, name: str) -> float:
        value = math.nan if name in self.memory.unknown else _OF_THE_TRADE[name](self)
        if math.isnan(value) and name != "basis":  # a trade without shares lacks no data
            self.lacking[name] = None
        return value

    def of_a_leg(self, leg: str, name: str) -> float:
        contract = self.leg(leg)
        if contract is None:
            return math.nan
        value = _OF_A_LEG[name](self, contract)
        if math.isnan(value):
            self.lacking[f"{leg}.{name}"] = None
        return value

    def doubt_about(self, condition: Expression) -> Obstacle | None:
        """What is wrong with the trade's quotes, if a condition that holds at the marks does so only by those."""
        rests_on_prices = any(name.rpartition(".")[2] in _AT_THE_MARKS and name != "iv" for name in condition.names)
        if not rests_on_prices or condition.holds(TradeFacts(self.reading, is_sound=True)):
            return None
        return self.reading.doubts


def _gain(facts: TradeFacts) -> float:
    return facts.reading.fair_gain if facts.is_sound else facts.reading.gain


_OF_THE_TRADE: dict[str, Callable[[TradeFacts], float]] = {
    "gain": _gain,
    "best_gain": lambda facts: facts.memory.best_gain,
    "worst_gain": lambda facts: facts.memory.worst_gain,
    "premium": lambda facts: facts.memory.premium,
    "credit": lambda facts: facts.memory.earlier_credit + facts.trade.premium_so_far,
    "basis": lambda facts: basis_of(facts.reading.books, facts.trade.owner, facts.memory.feed),
    "dte": lambda facts: facts.reading.days,
    "days_held": lambda facts: facts.reading.days_held,
    "adjustments": lambda facts: facts.trade.adjustments,
    "delta": lambda facts: facts.reading.greeks.delta,
    "gamma": lambda facts: facts.reading.greeks.gamma,
    "theta": lambda facts: facts.reading.greeks.theta,
    "vega": lambda facts: facts.reading.greeks.vega,
}


def _price(facts: TradeFacts, contract: Contract) -> float:
    quote = quote_of(contract)
    return quote.fair if facts.is_sound else quote.mark


def _iv(facts: TradeFacts, contract: Contract) -> float:
    quote = quote_of(contract)
    return math.nan if facts.is_sound and quote.doubt else quote.iv


def _premium(facts: TradeFacts, contract: Contract) -> float:
    if contract in facts.memory.unknown:
        return math.nan
    lot = facts.trade.lots[contract]
    return -lot.size * lot.price * contract.multiplier


def _leg_gain(facts: TradeFacts, contract: Contract) -> float:
    worth = facts.trade.options[contract] * _price(facts, contract) * contract.multiplier
    return _premium(facts, contract) + worth


_OF_A_LEG: dict[str, Callable[[TradeFacts, Contract], float]] = {
    "delta": lambda _, contract: abs(quote_of(contract).sound_delta),
    "dte": lambda _, contract: contract.days,
    "strike": lambda _, contract: contract.strike * contract.multiplier / contract.shares,  # for one of today's shares
    "moneyness": lambda _, contract: contract.strike / quote_of(contract).spot,
    "quantity": lambda facts, contract: facts.trade.options[contract],
    "price": _price,
    "iv": _iv,
    "gain": _leg_gain,
    "premium": _premium,
}


def facts_of(reading: Reading) -> TradeFacts:
    """The facts at the marks. Each reading has one set, which remembers what was lacking."""
    if not isinstance(reading.facts, TradeFacts):
        reading.facts = TradeFacts(reading)
    return reading.facts
