"""Random orders and events, against a ledger that shares no code with the broker.

The ledger counts in shares of the first day, and adds special distributions back to the price. So neither a
split nor a cut of strikes is an event to its options at all.
"""

import random
from collections import Counter
from dataclasses import dataclass, field

import backtrader as bt
import pandas as pd
import pytest

from letfarb import report
from tests.helpers import DAYS, chain, play

MODES = [{}, {"runonce": False}, {"preload": False}, {"quicknotify": True, "tradehistory": True}]
SERIES = [(DAYS[last], strike, right) for last in (4, 9, 14, 18) for strike in (108, 120, 132) for right in "CP"]
SIGN = {"C": 1, "P": -1}


@dataclass
class World:
    """``level`` is a first-day share with its special distributions, ``paid``, added back."""

    rng: random.Random
    level: float = 120.0
    paid: float = 0.0
    shares_per_old: float = 1.0
    per_contract: int = 1
    adjusted: bool = False
    symbol: str = "OLD"
    cash: float = 100_000.0
    deposited: float = 0.0
    shares: float = 0.0
    options: Counter = field(default_factory=Counter)
    closing: set = field(default_factory=set)

    @property
    def price(self):
        return self.level - self.paid

    def worth(self, terms):
        return max((self.level - terms[1]) * SIGN[terms[2]], 0)

    def listed(self, terms, symbol):
        return terms[0], (terms[1] - self.paid) / self.per_contract, terms[2], symbol + "1" * self.adjusted

    def act(self, kind, value):
        if kind == "split":
            self.shares_per_old *= value
            self.per_contract *= value if value >= 2 else 1
            self.adjusted = value < 2
        elif kind in ("dividend", "special"):
            self.cash += self.shares * self.shares_per_old * value
            self.paid += self.shares_per_old * value * (kind == "special")
        elif kind == "rename":
            self.symbol = value

    def market(self, terms):
        """A bid and ask, with no bid for some that are out of the money, or no market at all."""
        luck = self.rng.random()
        if luck < 0.15 and not self.worth(terms):
            return 0, 0.04
        mid = round((self.worth(terms) + self.rng.uniform(1, 5)) / self.per_contract, 2)
        return None if luck > 0.9 else (mid - 0.05, mid + 0.05)

    def trade(self, terms, size, quote):
        price = quote[size > 0]
        self.options[terms] += size / self.per_contract
        self.cash -= size * 100 * price + abs(size) * 0.65 * (price > 0)

    def try_to_close(self, terms, quote):
        size = -round(self.options[terms] * self.per_contract)
        if size and quote:
            self.trade(terms, size, quote)
        if quote or not size:
            self.closing.discard(terms)

    def deliver(self, terms):
        delivered = self.options.pop(terms, 0) * 100 * SIGN[terms[2]]
        self.shares, self.cash = self.shares + delivered, self.cash - delivered * (terms[1] - self.paid)


def plan_events(rng):
    """By day. The special is a whole number of cents on any strike, and its day is no split's."""
    days = rng.sample(range(1, 9), 3)
    events = {days[0]: ("split", rng.choice([2, 3, 4])), days[1]: ("special", 1.2), days[2]: ("rename", "XYZ")}
    events[rng.randrange(9, 16)] = "split", rng.choice([0.25, 0.5, 1.5])
    events |= {day: ("leverage", 2) if day % 3 else ("dividend", 0.1) for day in range(1, 18) if day not in events}
    return events | ({17: ("delist", None)} if rng.random() < 0.5 else {})


def choose_orders(world, quotes):
    rng, orders = world.rng, []
    for terms in rng.sample([terms for terms in quotes if terms not in world.closing], 4):
        held, quote, listed = (
            round(world.options[terms] * world.per_contract),
            quotes[terms],
            world.listed(terms, "XYZ"),
        )
        size, luck = rng.choice([-3, -1, 1, 2]), rng.random()
        if held > 0 and luck < 0.2:
            orders.append(("exercise", listed, None))
            world.deliver(terms)
        elif held and luck < 0.7 and (quote or held < 0 or world.worth(terms)):
            orders += [("close", listed, None)] * rng.choice([1, 2, 3])
            world.closing.add(terms)
            world.try_to_close(terms, quote)
        elif quote and quote[0] and not world.adjusted:
            orders.append(("buy" if size > 0 else "sell", listed, abs(size)))
            world.trade(terms, size, quote)
    size = rng.uniform(-50, 50)
    world.shares += size / world.shares_per_old
    world.cash -= size * world.price / world.shares_per_old + abs(size) * 0.01
    if rng.random() < 0.2:
        orders.append(("deposit", None, amount := rng.uniform(-5000, 5000)))
        world.cash, world.deposited = world.cash + amount, world.deposited + amount
    return [*orders, ("buy" if size > 0 else "sell", None, abs(size))]


def scenario(seed):
    """The chain, actions and orders, each day's cash, and its equity where no mark comes from a model."""
    world = World(random.Random(seed))
    events, days, actions, orders, cash, equity = plan_events(world.rng), [], [], {}, [], []
    for n, date in enumerate(DAYS):
        world.level *= 1 + world.rng.gauss(0, 0.02)
        kind, value = events.get(n, ("", 0))
        value = world.price / world.shares_per_old if kind == "delist" else value
        actions += [(date, world.symbol, kind, value)] * bool(kind)
        world.act(kind, value)
        quotes = {terms: world.market(terms) for terms in SERIES if terms[0] >= date}
        rows = {world.listed(terms, world.symbol): quote or (0, 0) for terms, quote in quotes.items()}
        days.append(chain((n, world.price / world.shares_per_old, rows), symbol=world.symbol))
        if kind == "delist":
            world.cash += world.shares * world.price + sum(100 * k * world.worth(t) for t, k in world.options.items())
            return pd.concat(days), actions, orders, [*cash, world.cash], [*equity, world.cash], world
        for terms in [terms for terms in world.closing if terms in quotes]:
            if not quotes[terms] and world.options[terms] > 0 and not world.worth(terms):
                quotes[terms] = (0, 0.04)  # whether it is worthless would be a matter of the model
                days[-1].loc[list(quotes).index(terms), "ask"] = 0.04
            world.try_to_close(terms, quotes[terms])
        orders[n] = choose_orders(world, quotes)
        for terms in [terms for terms in world.options if terms[0] == date]:
            world.deliver(terms) if world.worth(terms) / world.per_contract >= 0.01 else world.options.pop(terms)
        held = {terms: count * world.per_contract for terms, count in world.options.items() if abs(count) > 1e-9}
        marked = sum(50 * count * sum(quotes[terms] or [float("nan")]) for terms, count in held.items())
        cash.append(world.cash)
        equity.append(world.cash + world.shares * world.price + marked)
    return pd.concat(days), actions, orders, cash, equity, world


@pytest.mark.parametrize("seed", range(32))
def test_the_account_agrees_to_the_cent_every_day(seed):
    table, actions, orders, cash, equity, world = scenario(seed)

    closes = []

    def note_close(order):
        if order.status == order.Completed and order.info.get("reason") == "close":
            closes.append((order.executed.size, order.executed.psize))

    def place(s):
        s.notify_order = note_close
        for verb, terms, size in orders[len(s) - 1]:
            data = s.c(*terms) if terms else s.data
            if verb == "deposit":
                s.broker.add_cash(size)
            elif verb == "exercise":
                s.exercise(data)
            else:
                getattr(s, verb)(data, size=size, tradeid=seed % 3 * (len(s) % 2), reason=verb)

    s = play(
        table, dict.fromkeys(orders, place), pd.DataFrame(actions, columns=["date", "symbol", "action", "value"]),
        symbols=["XYZ"], cerebro=bt.Cerebro(**MODES[seed % 4]),
        commission=0.65, share_commission=0.01, margin=False, early_assignment=False,
        feed={"clean": False}, interest=0, borrow_fee=0, estimate_dividends=False,  # its quotes are random numbers
    )  # fmt: skip
    result, known = report(s), pd.Series(equity).dropna()
    assert result.daily["cash"].tolist() == pytest.approx(cash, abs=0.005)
    assert result.daily["equity"][known.index].tolist() == pytest.approx(known.tolist(), abs=0.005)
    assert result.trades["pnl"].sum() == pytest.approx(result.pnl, abs=0.005)
    assert result.pnl == pytest.approx(equity[-1] - 100_000 - world.deposited, abs=0.005)
    assert closes
    assert all(after * size <= 0 for size, after in closes)  # none went past zero, or away from it
