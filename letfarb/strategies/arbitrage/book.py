"""The arbitrage's positions in one fund: opening its picks, hedging them, and closing them when they are due."""

import itertools
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from letfarb.broker.broker import account_of
from letfarb.errors import FitError
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.reasons.events import Kind
from letfarb.settings import StrategySettings
from letfarb.strategies.arbitrage.offers.hedges import hedges, lot, whole_hedge
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.basket import Basket
from letfarb.strategies.positions import delta_of
from letfarb.strategies.sizers import by_equity, by_vega

_LAST_DAYS = 3  # options on two underlyings are closed this near an expiry, which would leave one side bare


class View(NamedTuple):
    """A signal in terms of contracts, which stay right through a lag and a split."""

    picks: dict[Contract, int]
    gaps: dict[Contract, float]


@dataclass
class Leg:
    portfolio: Basket
    side: int
    age: int = 0
    closing: bool = False


def _hedge_ends(portfolio: Basket) -> str:
    """Why a leg and its vega hedge must close, or an empty string."""
    if len(portfolio.options) < 2:
        return "one side gone"
    return "near expiry" if portfolio.days <= _LAST_DAYS else ""


class Book:
    """It decides from day number ``first``, and closes everything on ``last``.

    The legs opened on one day form a portfolio. With ``vega_hedge``, each leg forms one with the base's options.
    """

    def __init__(
        self, strategy: Any, base: ChainFeed, letf: ChainFeed, signals: Signals, tradeids: "itertools.count[int]"
    ) -> None:
        self._strategy, self._account, self._tradeids = strategy, account_of(strategy.broker), tradeids
        self.base, self.letf, self.signals = base, letf, signals
        self._settings: StrategySettings = strategy.settings
        self.first = self.last = self._acted_on = 0
        self.legs: dict[Contract, Leg] = {}
        self.portfolios: list[Basket] = []
        if self._settings.vega_hedge:
            self._account.books.journal.itemises = True
        self._waiting: deque[View] = deque(View({}, {}) for _ in range(self._settings.lag))

    @property
    def leverage(self) -> float:
        """The fund's over its base's, today."""
        return cursor_of(self.letf).day.fund.leverage / cursor_of(self.base).day.fund.leverage

    def is_due(self, today: int) -> bool:
        """Feeds that tick at different times make a strategy look twice a day."""
        return self.first <= today != self._acted_on and cursor_of(self.letf).day.number == today

    def act(self, today: int, view: View) -> None:
        """On the view of ``lag`` days ago."""
        self._acted_on = today
        self._waiting.append(view)
        view = self._waiting.popleft()
        self._unwind(view, final=today >= self.last)
        if today < self.last:
            self._open(view)

    def _held(self, contract: Contract) -> dict[Contract, float]:
        """A leg's options, with its vega hedge. Another strategy may hold the same contracts."""
        options = self.legs[contract].portfolio.options
        return options if self._settings.vega_hedge else {c: size for c, size in options.items() if c is contract}

    def _unwind(self, view: View, final: bool) -> None:
        """Close the legs that are due, then set each portfolio's hedge to what is still held."""
        settings, desk = self._settings, self._account.desk
        due_in: dict[Basket, list[Contract]] = defaultdict(list)
        for contract, leg in self.legs.items():
            leg.age, held = leg.age + 1, self._held(contract)
            closed = leg.side * view.gaps.get(contract, leg.side) <= 0
            due = "gap closed" if closed else "time is up" if leg.age >= settings.hold else ""
            forced = _hedge_ends(leg.portfolio) if settings.vega_hedge else ""
            must = final or forced
            if settings.keep and due and not must and view.picks.get(contract) == leg.side:
                leg.age = 0
            elif (due or must) and not leg.closing and held:
                due_in[leg.portfolio].append(contract)
                if settings.vega_hedge:
                    leg.portfolio.name_exit(forced or due)
        for portfolio, contracts in due_in.items():
            order = {option: -size for contract in contracts for option, size in self._held(contract).items()}
            if portfolio.reduce(order, at_once=final, together=settings.vega_hedge):
                for contract in contracts:
                    self.legs[contract].closing = True  # without a quote, the order works until there is one
        desk.fill_orders()
        self.legs = {contract: leg for contract, leg in self.legs.items() if self._held(contract)}
        self.portfolios = [portfolio for portfolio in self.portfolios if portfolio.legs]
        for portfolio in self.portfolios:
            portfolio.hold_shares(self.letf, self._delta_hedge(portfolio.options))
            portfolio.hold_shares(self.base, 0)  # what an assigned vega hedge has left
        desk.fill_orders()

    def _delta_hedge(self, options: Mapping[Contract, float]) -> float:
        """In the fund's shares, for the base's options too."""
        if self._settings.hedge == "none":
            return 0.0
        shares = 0.0
        for contract, size in options.items():
            each = 1.0 if contract.feed is self.letf else self.base.close[0] / (self.leverage * self.letf.close[0])
            shares -= delta_of(contract, size) * each
        return round(shares) if self._settings.hedge == "whole" else shares

    def _size(self, contract: Contract) -> int:
        settings = self._settings
        if settings.vega:
            return by_vega(contract, settings.vega)
        if settings.equity_share:
            return max(by_equity(contract, settings.equity_share * self._strategy.broker.getvalue()), 0)
        return settings.contracts

    def _with_vega_hedge(self, contract: Contract, size: int) -> dict[Contract, float]:
        """Raises `FitError` if it cannot be hedged today. An offer is traded in lots, as the scan's ticket is."""
        settings, row, side = self._settings, quote_of(contract).row, 1 if size > 0 else -1
        today = self.signals.pair.valuation(self._account.books.today)
        found = hedges(today)
        if (theirs := int(found.row[row])) < 0:
            raise FitError(f"no option of {self.base.symbol} to hedge it with")
        if settings.offers and not (settings.vega or settings.equity_share):
            ours, count = lot(found.ratio[row])
            return {contract: size * ours, catalogue_of(self.base).at(theirs): -size * count}
        if not (whole := whole_hedge(today, row, abs(size), theirs)):
            raise FitError(f"no option of {self.base.symbol} small enough to hedge it with")
        return {contract: size, catalogue_of(self.base).at(whole[0]): -side * whole[1]}

    def _not_traded(self, contracts: list[Contract], why: str) -> None:
        self._account.books.note(
            Kind.PICK_NOT_TRADED, f"{', '.join(map(str, contracts))}: {why} on the day of the trade"
        )

    def _open(self, view: View) -> None:
        """Fill the free places on each side with the best picks, each portfolio as one order with its hedges."""
        sizes: dict[Contract, int] = {}
        for side in (1, -1):
            free = self._settings.best - sum(leg.side == side and not leg.closing for leg in self.legs.values())
            fresh = [c for c, wanted in view.picks.items() if wanted == side and c not in self.legs]
            tradable = [c for c in fresh if c.quoted and c.days > 0 and not quote_of(c).doubt]
            if len(tradable) < min(len(fresh), free):
                self._not_traded([c for c in fresh if c not in tradable], "no usable quote")
            sizes |= {c: side * size for c in tradable[: max(free, 0)] if (size := self._size(c))}
        if not self._settings.vega_hedge:
            self._open_portfolio(sizes, view)
            return
        for contract, size in sizes.items():
            try:
                self._open_portfolio(self._with_vega_hedge(contract, size), view)
            except FitError as error:
                self._not_traded([contract], str(error))

    def _open_portfolio(self, options: Mapping[Contract, float], view: View) -> None:
        if options:
            portfolio = Basket(self._strategy, next(self._tradeids))
            if portfolio.open(options, {self.letf: self._delta_hedge(options)}):
                self.legs |= {c: Leg(portfolio, view.picks[c]) for c in options if c.feed is self.letf}
                self.portfolios.append(portfolio)
