"""The arbitrage's trading in one fund: opening its picks, hedging them, and closing them when they are due."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.errors import FitError
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, Options
from letfarb.reasons.events import Kind
from letfarb.settings import StrategySettings
from letfarb.strategies.arbitrage.offers.hedges import NO_HEDGE, hedges, lot, whole_hedge
from letfarb.strategies.arbitrage.signal import BUY, SELL, Signals
from letfarb.strategies.basket import Basket
from letfarb.strategies.positions import delta_of
from letfarb.strategies.sizers import by_equity, by_vega

_LAST_DAYS = 3  # options on two underlyings are closed this near an expiry, which would leave one side bare


class View(NamedTuple):
    """A day's signal in terms of contracts, which stay right through a lag and a split, as its rows would not.

    ``picks`` gives the side of each contract to trade, best first. ``gaps`` shows whether those held have converged.
    """

    picks: dict[Contract, int]
    gaps: dict[Contract, float]


NO_VIEW = View({}, {})


@dataclass
class Holding:
    """A pick that is held: the basket that it is in, its side, and the days since it was opened or last kept."""

    basket: Basket
    side: int
    age: int = 0
    is_closing: bool = False


def _is_tradable(contract: Contract) -> bool:
    return contract.quoted and contract.days > 0 and not quote_of(contract).doubt


class FundTrader:
    """It trades one fund against its base, from the day number ``first``, and closes everything on ``last``.

    The picks that are opened on one day form a basket, with the shares that hedge them. With ``vega_hedge``, each pick
    forms a basket of its own, with the base's options too.
    """

    def __init__(
        self, strategy: bt.Strategy, base: ChainFeed, letf: ChainFeed, signals: Signals, tradeids: Iterator[int]
    ) -> None:
        self.strategy = strategy
        self.settings: StrategySettings = strategy.settings
        self.base = base
        self.letf = letf
        self.signals = signals
        self.first = 0
        self.last = 0
        self.holdings: dict[Contract, Holding] = {}
        self._baskets: list[Basket] = []
        self._account = account_of(strategy.broker)
        self._tradeids = tradeids
        self._acted_on = 0
        self._waiting = deque([NO_VIEW] * self.settings.lag)
        if self.settings.vega_hedge:
            self._account.books.journal.itemises = True

    @property
    def leverage(self) -> float:
        """Today's leverage of the fund over that of its base."""
        return cursor_of(self.letf).day.fund.leverage / cursor_of(self.base).day.fund.leverage

    def is_due(self, today: int) -> bool:
        """Whether it has yet to act today. Feeds that tick at different times make a strategy look twice a day."""
        if today < self.first or today == self._acted_on:
            return False
        return cursor_of(self.letf).day.number == today

    def act(self, today: int, view: View) -> None:
        """Put today's view in the queue, and trade on that of ``lag`` days ago."""
        self._acted_on = today
        self._waiting.append(view)
        view = self._waiting.popleft()
        is_last_day = today >= self.last
        self._close_what_is_due(view, is_last_day)
        self._forget_what_is_closed()
        self._set_hedges()
        if not is_last_day:
            self._open_picks(view)

    def take_over(self, legs: list[tuple[Instrument, float]]) -> Basket:
        """Enter positions that the user already holds as one basket."""
        tradeid = next(self._tradeids)
        basket = Basket(self.strategy, tradeid)
        self._baskets.append(basket)
        for instrument, size in legs:
            self._account.books.take_over(self.strategy, tradeid, instrument, size)
        return basket

    def _options_of(self, pick: Contract) -> Options:
        """The sizes of a pick and of its vega hedge. They are its basket's, as another strategy may hold some too."""
        options = self.holdings[pick].basket.options
        if self.settings.vega_hedge:
            return options
        return {contract: size for contract, size in options.items() if contract is pick}

    def _ordinary_exit(self, pick: Contract, view: View) -> str | None:
        """The exit reason of a pick that has converged or been held long enough."""
        holding = self.holdings[pick]
        gap = view.gaps.get(pick)
        if gap is not None and holding.side * gap <= 0:
            return "gap closed"
        if holding.age >= self.settings.hold:
            return "time is up"
        return None

    def _forced_exit(self, basket: Basket) -> str | None:
        """The exit reason of a pick and its vega hedge, if they no longer hedge each other or soon will not."""
        if not self.settings.vega_hedge:
            return None
        if len(basket.options) < 2:
            return "one side gone"
        if basket.days <= _LAST_DAYS:
            return "near expiry"
        return None

    def _review(self, view: View, is_last_day: bool) -> dict[Basket, list[Contract]]:
        """Age each holding by a day, and return the picks that are to close, by basket."""
        due: dict[Basket, list[Contract]] = defaultdict(list)
        for pick, holding in self.holdings.items():
            holding.age += 1
            ordinary = self._ordinary_exit(pick, view)
            forced = self._forced_exit(holding.basket)
            must_close = is_last_day or forced
            if not (ordinary or must_close):
                continue
            is_picked_again = view.picks.get(pick) == holding.side
            if self.settings.keep and is_picked_again and not must_close:
                holding.age = 0
            elif not holding.is_closing and self._options_of(pick):
                due[holding.basket].append(pick)
                if self.settings.vega_hedge:
                    holding.basket.name_exit(forced or ordinary or "")
        return due

    def _close_what_is_due(self, view: View, is_last_day: bool) -> None:
        for basket, picks in self._review(view, is_last_day).items():
            order = {option: -size for pick in picks for option, size in self._options_of(pick).items()}
            if basket.reduce(order, at_once=is_last_day, together=self.settings.vega_hedge):
                # An order for an option without a quote keeps working, so it must not be placed again.
                for pick in picks:
                    self.holdings[pick].is_closing = True
        self._account.desk.fill_orders()

    def _forget_what_is_closed(self) -> None:
        self.holdings = {pick: holding for pick, holding in self.holdings.items() if self._options_of(pick)}
        self._baskets = [basket for basket in self._baskets if basket.legs]

    def _set_hedges(self) -> None:
        """Bring each basket's shares to those that hedge the options that it still holds."""
        for basket in self._baskets:
            basket.hold_shares(self.letf, self._delta_hedge(basket.options))
            # An assigned vega hedge leaves shares of the base.
            basket.hold_shares(self.base, 0)
        self._account.desk.fill_orders()

    def _delta_hedge(self, options: Options) -> float:
        """The fund's shares that offset the delta of these options, the base's included."""
        if self.settings.hedge == "none":
            return 0.0
        shares = 0.0
        for contract, size in options.items():
            delta = delta_of(contract, size)
            if contract.feed is not self.letf:
                delta *= self.base.close[0] / (self.leverage * self.letf.close[0])
            shares -= delta
        if self.settings.hedge == "whole":
            return round(shares)
        return shares

    def _contracts_of(self, pick: Contract) -> int:
        """How many contracts of a pick the settings ask for."""
        settings = self.settings
        if settings.vega:
            return by_vega(pick, settings.vega)
        if settings.equity_share:
            dollars = settings.equity_share * self.strategy.broker.getvalue()
            return max(by_equity(pick, dollars), 0)
        return settings.contracts

    def _with_vega_hedge(self, pick: Contract, size: int) -> Options:
        """The sizes of a pick and of the base's option that hedges it. It raises `FitError` if there is none today."""
        settings = self.settings
        row = quote_of(pick).row
        today = self.signals.pair.valuation(self._account.books.today)
        found = hedges(today)
        hedge_row = int(found.row[row])
        if hedge_row == NO_HEDGE:
            raise FitError(f"no option of {self.base.symbol} to hedge it with")
        if settings.offers and not (settings.vega or settings.equity_share):
            # An offer is traded in lots, as the scan's ticket is.
            of_the_fund, of_the_base = lot(found.ratio[row])
            return {pick: size * of_the_fund, catalogue_of(self.base).at(hedge_row): -size * of_the_base}
        whole = whole_hedge(today, row, abs(size), hedge_row)
        if whole is None:
            raise FitError(f"no option of {self.base.symbol} small enough to hedge it with")
        hedge_row, contracts = whole
        hedge_side = SELL if size > 0 else BUY
        return {pick: size, catalogue_of(self.base).at(hedge_row): hedge_side * contracts}

    def _note_not_traded(self, picks: list[Contract], why: str) -> None:
        names = ", ".join(map(str, picks))
        self._account.books.note(Kind.PICK_NOT_TRADED, f"{names}: {why} on the day of the trade")

    def _new_picks(self, view: View, side: int) -> list[Contract]:
        """The best picks that can be traded today, as many as that side has free places for."""
        taken = sum(holding.side == side and not holding.is_closing for holding in self.holdings.values())
        free = max(self.settings.best - taken, 0)
        fresh = [pick for pick, wanted in view.picks.items() if wanted == side and pick not in self.holdings]
        tradable = [pick for pick in fresh if _is_tradable(pick)]
        if len(tradable) < min(len(fresh), free):
            self._note_not_traded([pick for pick in fresh if pick not in tradable], "no usable quote")
        return tradable[:free]

    def _open_picks(self, view: View) -> None:
        """Fill the free places on each side with the best picks."""
        sizes: dict[Contract, int] = {}
        for side in (BUY, SELL):
            for pick in self._new_picks(view, side):
                contracts = self._contracts_of(pick)
                if contracts:
                    sizes[pick] = side * contracts
        if not self.settings.vega_hedge:
            self._open_basket(sizes, view)
            return
        for pick, size in sizes.items():
            try:
                self._open_basket(self._with_vega_hedge(pick, size), view)
            except FitError as error:
                self._note_not_traded([pick], str(error))

    def _open_basket(self, options: Options, view: View) -> None:
        """Open these options as one order with the shares that hedge them, whole or not at all."""
        if not options:
            return
        basket = Basket(self.strategy, next(self._tradeids))
        if not basket.open(options, {self.letf: self._delta_hedge(options)}):
            return
        self._baskets.append(basket)
        for contract in options:
            if contract.feed is self.letf:
                self.holdings[contract] = Holding(basket, view.picks[contract])
