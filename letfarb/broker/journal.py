"""What the broker writes down. Every figure of a report derives from these records. Dates are day numbers."""

import bisect
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from operator import attrgetter
from typing import NamedTuple

import backtrader as bt

from letfarb.broker.extremes import Extremes
from letfarb.broker.payoff import Range
from letfarb.broker.sleeves.sleeve import Sleeve
from letfarb.feeds.contract import Contract, Listing
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument
from letfarb.feeds.quote import BY_QUOTE, Quote
from letfarb.lazy import lazy
from letfarb.market.history import History
from letfarb.reasons.events import Kind
from letfarb.reasons.obstacles import Why
from letfarb.reasons.plan_log import PlanLog

FORCED = ("expiry", "exercise", "assignment", "delist")  # the reasons of fills that are not made in the market
TRANSFER = "transfer"  # the reason of the two fills that move shares from one trade to another, at no cost
LIQUIDATION = "liquidation"  # the reason of a fill that the broker makes to meet a margin call, or after ruin
HEDGE = "hedge"  # the reason of a fill that hedges


class AtExpiry(Enum):
    """What becomes of a trade's shares once its last options have expired."""

    SELL = auto()  # at that close
    SET_ASIDE = auto()  # in a loose trade of their own, for a later one to take over
    STAY = auto()  # in the trade, which may go on into new options


class Fill(NamedTuple):
    """One row of fills.csv. ``trip`` is the number of its trade."""

    date: int
    symbol: str
    expiry: int | None
    strike: float | None
    right: str
    quantity: float
    price: float
    fees: float
    reason: str
    root: str
    multiplier: float
    mark: float
    spread_cost: float  # dollars paid beyond the mark
    quoted_half_spread: float
    trip: int


class Flow(NamedTuple):
    """Cash that comes from no fill: dividend, estimated dividend, interest, borrow fee or deposit."""

    date: int
    kind: str
    symbol: str
    amount: float
    trip: int | None


class Event(NamedTuple):
    """Something that happened other than a fill or a payment, such as a split or an order that had to wait."""

    date: int
    kind: Kind
    detail: str
    why: Why | None = None  # the code of the obstacle, if the event is one
    strategy: str = ""  # in a portfolio, the name of the strategy that it befell, if it befell just one


class Close(NamedTuple):
    """The account at the end of one day, in dollars."""

    date: int
    equity: float
    cash: float
    margin: float
    deposited: float  # in all, so far


class SleeveClose(NamedTuple):
    """One strategy of a portfolio at the end of one day. ``margin`` is what its positions would tie up alone."""

    date: int
    strategy: str
    margin: float


@dataclass(slots=True)
class Holding:
    """A position at a close. Its amounts are signed dollars for the whole position, which no split changes.

    The ``next_`` fields are the same position at the next close, before any trade.
    """

    date: int
    listing: Listing
    quantity: float
    mark: float
    marked_by: str
    value: float
    underlying: float
    opened: int  # the first day of the oldest trade that holds it
    open_price: float  # the average
    exercise: float = math.nan
    quote: Quote | None = None  # of an option. What needs its forward is worked out when a report asks
    next_value: float = math.nan
    next_underlying: float = math.nan
    next_by_model: bool = False
    next_quote: Quote | None = None

    @property
    def by_model(self) -> bool:
        """Whether its mark is a model's value, for want of a sound quote."""
        return self.marked_by != BY_QUOTE


class Lots(NamedTuple):
    """A trade's signed sizes and the average prices that they were opened at, in the order of its lots."""

    sizes: list[float]
    open_prices: list[float]


class Standing(NamedTuple):
    """How far a trade with a `Memory` had got at a close. The fields are those of `Trade`, but for these.

    Attributes
    ----------
    instruments
        What it held, in the order of its lots.
    cash
        What its fills and its dividends had brought in, before commission.
    fills
        How many it had made.
    """

    memory: "Memory"
    instruments: tuple[Instrument, ...]
    cash: float
    fills: int
    adjustments: int
    rolls: int
    exit_reason: str
    waited: int


class OpenTrade(NamedTuple):
    """A trade at a close: what its positions are worth, and the account's holding of each of its lots."""

    date: int
    trip: int
    value: float
    holdings: list[Holding]
    lots: Lots
    standing: Standing | None = None


class Memory(NamedTuple):
    """What a trade's conditions and rules need to know of its past. A figure that is unknown is NaN.

    Attributes
    ----------
    feed, rank_days
        Its underlying, and the period of ``iv_rank``.
    names
        The option that has or last had each name.
    premium
        The dollars received for its first options.
    best_gain, worst_gain
        The most and the least that it has gained at any close, by sound quotes. They are kept only if they are named.
    earlier_credit
        Its net credit, less that of its fills in this run. It is zero unless the trade was taken over.
    acted
        The place of the rule behind each of its adjustments so far.
    spreads
        How many it opened with.
    unknown
        For a trade that was taken over, the names of the figures that its holdings did not show, and the options
        whose opening prices they did not.
    """

    feed: ChainFeed
    rank_days: int
    names: Mapping[str, Contract]
    premium: float
    best_gain: float = math.nan
    worst_gain: float = math.nan
    earlier_credit: float = 0.0
    acted: tuple[int, ...] = ()
    spreads: float = math.nan
    unknown: frozenset[str | Contract] = frozenset()


def premium_of(fills: Iterable[Fill]) -> float:
    """The dollars that the fills of options among these have brought in, before commission."""
    return -sum(fill.quantity * fill.price * fill.multiplier for fill in fills if fill.right)


@dataclass(eq=False)
class Trade:
    """The record of the positions under one strategy's ``tradeid``, from the first fill until all of them are flat.

    Attributes
    ----------
    spent
        Whether it is only winding down, after an assignment or an exit that has to wait. A plain order for new options
        then begins another trade.
    loose
        Whether it is shares that an ended trade has left, which a later one may take over or deliver.
    hedged
        Whether any of its shares were traded as a hedge.
    cash, fees, income
        What its fills brought in before commission, that commission, and its dividends less borrow fees.
    struck
        The day of its first options.
    signal_day
        The day of the forecast that it was picked from, if any.
    outcomes
        What it could gain as it stood at the end of that day. It has no bounds once it is hedged, added to or legged
        out of.
    extremes
        Its least and greatest gain at any close, after costs.
    memory
        It has one only if it is managed by conditions or rules.
    waited
        The closes for which its exit has been held back.
    sleeve
        In a portfolio, its strategy's part of the account.
    """

    number: int
    opened: int
    owner: bt.Strategy
    tradeid: int
    spent: bool = False
    loose: bool = False
    exit_reason: str = ""  # as its strategy declared it
    closed: int | None = None
    open_value: float = 0.0  # of what is still held, at the latest close
    lots: dict[Instrument, bt.Position] = field(default_factory=dict)
    fills: list[Fill] = field(default_factory=list)
    at_expiry: AtExpiry = AtExpiry.STAY
    cash: float = 0.0
    fees: float = 0.0
    income: float = 0.0
    struck: int | None = None
    signal_day: int | None = None
    outcomes: Range = field(default_factory=Range)
    rolls: int = 0
    adjustments: int = 0
    extremes: Extremes = field(default_factory=Extremes)
    hedged: bool = False
    memory: Memory | None = None
    waited: int = 0
    sleeve: Sleeve | None = None

    @property
    def strategy(self) -> str:
        """The name of its strategy in a portfolio. It is empty outside one."""
        return self.sleeve.name if self.sleeve else ""

    def is_under(self, owner: bt.Strategy, tradeid: int) -> bool:
        """Whether it is that strategy's, and has that ``tradeid``."""
        return self.owner is owner and self.tradeid == tradeid

    @property
    def sizes(self) -> dict[Instrument, float]:
        """What it holds now, as signed sizes by contract or feed."""
        return {instrument: lot.size for instrument, lot in self.lots.items()}

    @property
    def gain(self) -> float:
        """Its gain after all costs, with what it still holds at the latest close. A scratch trade's is exactly zero."""
        return round(self.cash + self.income - self.fees + self.open_value, 8) + 0.0

    @property
    def costs(self) -> float:
        """The dollars that it has paid in commission, and beyond the marks."""
        return sum([fill.fees + fill.spread_cost for fill in self.fills])

    @property
    def premium_so_far(self) -> float:
        """The dollars that all its fills of options have brought in, before commission."""
        return premium_of(self.fills)

    @property
    def is_idle(self) -> bool:
        """Whether it only held shares between two trades, and so is no trade to win or lose."""
        if any(fill.right for fill in self.fills):
            return False
        return self.loose or any(fill.reason == TRANSFER for fill in self.fills)

    @lazy
    def options(self) -> dict[Contract, float]:
        """The options among what it holds. It is a new dict after each fill, so a loop over it may trade."""
        return {one: lot.size for one, lot in self.lots.items() if isinstance(one, Contract)}

    @lazy
    def lots_as_they_stand(self) -> Lots:
        """A record of its lots. Most closes find them unchanged, and share one."""
        return Lots([lot.size for lot in self.lots.values()], [lot.price for lot in self.lots.values()])

    def lots_changed(self) -> None:
        """Forget what was worked out from its lots."""
        self.__dict__.pop("options", None)
        self.__dict__.pop("lots_as_they_stand", None)


@dataclass
class Journal:
    """All that happened in one account.

    Attributes
    ----------
    combos
        For each fill of a strategy's own ``combo``, by its place among the fills, that combination.
    itemises
        Whether positions.csv is to list each trade's own positions, and not the account's net ones.
    offsetting
        Where trades hold opposite positions that leave the account flat, the holding of the first of them.
    histories
        The markets that it traded in, which say what its money could have earned.
    ruined_on
        The day on which it lost all of its equity, if it did.
    sleeves
        The parts of a portfolio's account, in the order of its list of strategies. Any other account has none.
    """

    fills: list[Fill] = field(default_factory=list)
    left_after: list[float] = field(default_factory=list)  # for each fill, its trade's position in that instrument
    quotes: list[Quote | None] = field(default_factory=list)  # and the quote, if it was of an option in the market
    combos: dict[int, object] = field(default_factory=dict)
    flows: list[Flow] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    closes: list[Close] = field(default_factory=list)
    holdings: list[Holding] = field(default_factory=list)
    offsetting: list[Holding] = field(default_factory=list)
    open_trades: list[OpenTrade] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)
    itemises: bool = False
    histories: list[History] = field(default_factory=list)
    ruined_on: int | None = None
    plan: PlanLog = field(default_factory=PlanLog)
    sleeves: list[Sleeve] = field(default_factory=list)
    sleeve_closes: list[SleeveClose] = field(default_factory=list)

    @property
    def strategies(self) -> list[str]:
        """The names of a portfolio's strategies, or else the one empty name."""
        return [sleeve.name for sleeve in self.sleeves] or [""]

    @property
    def follows_a_plan(self) -> bool:
        """Whether some condition or rule needs to know more of the positions than their sizes and prices."""
        return "basis" in self.plan.named or any(trade.memory for trade in self.trades)

    def held_on(self, day: int) -> list[Holding]:
        """The net positions at the close of that day number."""
        first = bisect.bisect_left(self.holdings, day, key=attrgetter("date"))
        end = bisect.bisect_right(self.holdings, day, key=attrgetter("date"))
        return self.holdings[first:end]

    def forget_close(self, day: int) -> None:
        """Take back the record of the last close if it is of that day number, so that it can be written again."""
        for records in (self.closes, self.sleeve_closes, self.holdings, self.offsetting, self.open_trades):
            while records and records[-1].date == day:
                records.pop()

    def add(self, fill: Fill, left: float, quote: Quote | None) -> None:
        """Write down a fill, with what its trade then holds of that instrument, and the quote behind it."""
        self.fills.append(fill)
        self.left_after.append(left)
        self.quotes.append(quote)
