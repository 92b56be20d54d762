"""The arbitrage's trading in one fund: opening its picks, hedging them, and closing them when they are due."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import backtrader as bt

from letfarb.broker.broker import account_of
from letfarb.broker.unwatched.wiring import UnwatchedBroker
from letfarb.errors import FitError, InputError
from letfarb.feeds.catalogue import catalogue_of
from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.feeds.instruments import Instrument, Options
from letfarb.memo import bytes_in
from letfarb.reasons.events import Kind
from letfarb.settings import StrategySettings
from letfarb.strategies.arbitrage.offers.hedges import NO_HEDGE, hedges, lot, whole_hedge
from letfarb.strategies.arbitrage.signal import BUY, SELL, Signals
from letfarb.strategies.arbitrage.trading.direct_basket import DirectBasket
from letfarb.strategies.arbitrage.trading.early_exits import EarlyExits
from letfarb.strategies.arbitrage.trading.steps import OpenLeg, Steps
from letfarb.strategies.basket import Basket
from letfarb.strategies.sizers import by_equity, by_vega

_LAST_DAYS = 3  # options on two underlyings are closed this near an expiry, which would leave one side bare


class View(NamedTuple):
    """A day's signal in terms of contracts, which stay right through a lag and a split, as its rows would not.

    ``day`` is the signal's number. ``picks`` gives the side of each contract to trade, best first. ``gaps`` shows
    whether those held have converged.
    """

    day: int
    picks: dict[Contract, int]
    gaps: dict[Contract, float]


Closes: TypeAlias = Callable[[OpenLeg, int], bool]  # whether a leg is to close, given the number of its signal's day


@dataclass
class Holding:
    """A pick that is held: the basket that it is in, its side, and the days since it was opened or last kept."""

    basket: Basket
    side: int
    age: int = 0
    is_closing: bool = False


def has_converged(leg: OpenLeg) -> bool:
    """Whether the leg's quote has reached its forecast. Without a forecast, it has not."""
    return leg.side * leg.gap <= 0


def leverage_today(base: ChainFeed, letf: ChainFeed) -> float:
    """The leverage of the fund over that of its base, on the feeds' present bars."""
    return cursor_of(letf).day.fund.leverage / cursor_of(base).day.fund.leverage


def in_tradable_shares(shares: float, settings: StrategySettings) -> float:
    """Round a hedge to whole shares, unless the settings allow fractions."""
    if settings.hedge == "whole" and math.isfinite(shares):
        return round(shares)
    return shares


def _is_tradable(contract: Contract) -> bool:
    return contract.quoted and contract.days > 0 and not quote_of(contract).doubt


class FundTrader:
    """It trades one fund against its base, from the day number ``first``, and closes everything on ``last``.

    The picks that are opened on one day form a basket, with the shares that hedge them. With ``vega_hedge``, each pick
    forms a basket of its own, with the base's options too.
    """

    def __init__(
        self,
        strategy: bt.Strategy,
        steps: Steps,
        base: ChainFeed,
        letf: ChainFeed,
        signals: Signals,
        tradeids: Iterator[int],
    ) -> None:
        self.strategy = strategy
        self.settings: StrategySettings = strategy.settings
        self.base = base
        self.letf = letf
        self.signals = signals
        self.first = 0
        self.last = 0
        self.looks_from: int | None = None  # the first day on which it is due, if that is before ``first``
        self.holdings: dict[Contract, Holding] = {}
        self.exits: dict[int, list[str]] = defaultdict(list)  # why picks close on its latest day, by trade number
        self.early_exits: EarlyExits | None = None
        self._leaving: dict[Basket, str] = {}  # those that a condition has ended, each with its exit reason
        self._baskets: list[Basket] = []
        self._account = account_of(strategy.broker)
        self._steps = steps
        self._tradeids = tradeids
        self._had_turn_on = 0
        self._waiting = deque([View(0, {}, {})] * self.settings.lag)
        if self.settings.vega_hedge:
            self._account.books.journal.itemises = True

    def takes_turn(self, today: int) -> bool:
        """Give it today's turn, if it has yet to have it. Feeds that tick at different times come round twice a day."""
        if today < (self.looks_from or self.first) or today == self._had_turn_on:
            return False
        if not len(self.letf) or cursor_of(self.letf).day.number != today:
            return False
        self._had_turn_on = today
        return True

    def act(self, view: View, closes: Closes) -> None:
        """Put today's view in the queue, and trade on that of ``lag`` days ago."""
        is_last_day = view.day >= self.last
        self._waiting.append(view)
        view = self._waiting.popleft()
        self._close_what_is_due(view, closes, is_last_day)
        self._forget_what_is_closed()
        self._set_hedges()
        if not is_last_day:
            self._open_picks(view)

    def _new_basket(self, tradeid: int) -> Basket:
        broker = self.strategy.broker
        if isinstance(broker, UnwatchedBroker):
            return DirectBasket(self.strategy, tradeid, broker.direct_line)
        return Basket(self.strategy, tradeid)

    def held_or_picked(self) -> list[Contract]:
        """The contracts that it may be holding when it comes to trade on today's view."""
        return [*self.holdings, *(pick for view in self._waiting for pick in view.picks)]

    def take_over(self, legs: list[tuple[Instrument, float, float]]) -> Basket:
        """Enter positions that the user already holds as one basket. Each has its size and its opening price."""
        tradeid = next(self._tradeids)
        basket = self._new_basket(tradeid)
        self._baskets.append(basket)
        books = self._account.books
        for instrument, size, price in legs:
            books.take_over(self.strategy, tradeid, instrument, size)
            books.state_open_price(basket.trade, instrument, price)
        return basket

    def end_early(self, basket: Basket, reason: str) -> None:
        """Have the whole of a trade closed, for that exit reason."""
        self._leaving[basket] = reason
        basket.name_exit(reason)

    def _options_of(self, pick: Contract) -> Options:
        """The sizes of a pick and of its vega hedge. They are its basket's, as another strategy may hold some too."""
        options = self.holdings[pick].basket.options
        if self.settings.vega_hedge:
            return options
        return {pick: options[pick]} if pick in options else {}

    def _is_still_held(self, pick: Contract, holding: Holding) -> bool:
        """Whether its basket has the pick, or else its vega hedge."""
        options = holding.basket.options
        return pick in options or (self.settings.vega_hedge and bool(options))

    def _ordinary_exit(self, pick: Contract, view: View, closes: Closes) -> str | None:
        """The exit reason of a pick that the strategy wants closed."""
        holding = self.holdings[pick]
        leg = OpenLeg(pick, holding.side, holding.age, view.gaps.get(pick, math.nan))
        if not closes(leg, view.day):
            return None
        # With a hold of one day, a leg would have closed whatever its gap.
        if has_converged(leg) and self.settings.hold > 1:
            return "gap closed"
        if holding.age == self.settings.hold or not self._steps.is_replaced("should_close"):
            return "time is up"
        return "should_close"

    def _forced_exit(self, basket: Basket) -> str | None:
        """The exit reason of a pick and its vega hedge, if they no longer hedge each other or soon will not."""
        if not self.settings.vega_hedge:
            return None
        if len(basket.options) < 2:
            return "one side gone"
        if basket.days <= _LAST_DAYS:
            return "near expiry"
        return None

    def _ask_the_conditions(self, view: View) -> None:
        """Find the trades that the user's conditions end today. One whose exit is then held back stays ended."""
        if self.early_exits is None:
            return
        held = {holding.basket: pick for pick, holding in self.holdings.items() if not holding.is_closing}
        for basket, pick in held.items():
            if basket in self._leaving or not basket.options:
                continue
            ask = partial(self.early_exits.reason_for, basket)
            reason = self._steps.early_exit(pick, self.holdings[pick].age, view.day, ask)
            if reason:
                self.end_early(basket, reason)

    def _review(self, view: View, closes: Closes, is_last_day: bool) -> dict[Basket, list[Contract]]:
        """Age each holding by a day, and return the picks that are to close, by basket."""
        due: dict[Basket, list[Contract]] = defaultdict(list)
        self.exits.clear()
        self._ask_the_conditions(view)
        for pick, holding in self.holdings.items():
            holding.age += 1
            if holding.is_closing or not self._is_still_held(pick, holding):
                continue
            forced = self._leaving.get(holding.basket) or self._forced_exit(holding.basket)
            reason = forced or self._ordinary_exit(pick, view, closes)
            must_close = is_last_day or forced
            if not (reason or must_close):
                continue
            is_picked_again = view.picks.get(pick) == holding.side
            if self.settings.keep and is_picked_again and not must_close:
                holding.age = 0
                continue
            due[holding.basket].append(pick)
            if reason:
                self.exits[holding.basket.trade.number].append(reason)
            if self.settings.vega_hedge:
                holding.basket.name_exit(reason or "")
        return due

    def _close_what_is_due(self, view: View, closes: Closes, is_last_day: bool) -> None:
        for basket, picks in self._review(view, closes, is_last_day).items():
            order = {option: -size for pick in picks for option, size in self._options_of(pick).items()}
            if basket.reduce(order, at_once=is_last_day, together=self.settings.vega_hedge):
                # An order for an option without a quote keeps working, so it must not be placed again.
                for pick in picks:
                    self.holdings[pick].is_closing = True
        self._account.desk.fill_orders()

    def _forget_what_is_closed(self) -> None:
        self.holdings = {pick: held for pick, held in self.holdings.items() if self._is_still_held(pick, held)}
        self._baskets = [basket for basket in self._baskets if basket.trade.lots]

    def _set_hedges(self) -> None:
        """Bring each basket's shares to those that hedge the options that it still holds."""
        for basket in self._baskets:
            basket.hold_shares(self.letf, self._hedge_of(basket.options))
            # An assigned vega hedge leaves shares of the base.
            if self.base in basket.trade.lots:
                basket.hold_shares(self.base, 0)
        self._account.desk.fill_orders()

    def _hedge_of(self, options: Options) -> float:
        """The fund's shares that the strategy holds against these options."""
        if self.settings.hedge == "none" or not options:
            return 0.0
        return in_tradable_shares(self._steps.hedge_shares(options), self.settings)

    @property
    def _has_fixed_sizer(self) -> bool:
        """Whether the strategy's sizer only multiplies the settings' size. That is so of backtrader's default one."""
        return type(self.strategy.getsizer()) is bt.sizers.FixedSize

    def _contracts_by_settings(self, pick: Contract) -> int:
        settings = self.settings
        if settings.vega:
            return by_vega(pick, settings.vega)
        if settings.equity_share:
            dollars = settings.equity_share * self.strategy.broker.getvalue()
            return max(by_equity(pick, dollars), 0)
        return settings.contracts

    def _contracts_of(self, pick: Contract, side: int) -> int:
        """How many contracts of a pick to trade, rounded down."""
        settings = self.settings
        if isinstance(self.strategy.broker, UnwatchedBroker):  # such a run has no sizer
            return self._contracts_by_settings(pick)
        if self._has_fixed_sizer:
            return int(self._steps.sizing(pick, side) * self._contracts_by_settings(pick))
        if settings.vega or settings.equity_share or settings.contracts != 1:
            raise InputError(
                f"The sizer {type(self.strategy.getsizer()).__name__} gives the size of each leg. Leave it out, or "
                "leave out 'contracts', 'vega' and 'equity_share'."
            )
        return int(self._steps.sizing(pick, side))

    def _with_vega_hedge(self, pick: Contract, size: int) -> Options:
        """The sizes of a pick and of the base's option that hedges it. It raises `FitError` if there is none today."""
        settings = self.settings
        row = quote_of(pick).row
        pair = self.signals.pair
        today = self._account.books.today
        common = self.signals.forecaster.common
        key = (pair.base, pair.fund, today)
        found = common.recall(("hedges", key), lambda: hedges(pair.valuation(today)), size=bytes_in)
        hedge_row = int(found.row[row])
        if hedge_row == NO_HEDGE:
            raise FitError(f"no option of {self.base.symbol} to hedge it with")
        if settings.offers and self._has_fixed_sizer and not (settings.vega or settings.equity_share):
            # An offer is traded in lots, as the scan's ticket is.
            of_the_fund, of_the_base = lot(found.ratio[row])
            return {pick: size * of_the_fund, catalogue_of(self.base).at(hedge_row): -size * of_the_base}
        contracts = abs(size)
        whole = common.recall(
            ("whole hedge", key, row, contracts), lambda: whole_hedge(pair.valuation(today), row, contracts, hedge_row)
        )
        if whole is None:
            raise FitError(f"no option of {self.base.symbol} small enough to hedge it with")
        base_row, base_contracts = whole
        hedge_side = SELL if size > 0 else BUY
        return {pick: size, catalogue_of(self.base).at(base_row): hedge_side * base_contracts}

    def _note_not_traded(self, picks: list[Contract], why: str) -> None:
        names = ", ".join(map(str, picks))
        self._account.books.note(Kind.PICK_NOT_TRADED, f"{names}: {why} on the day of the trade")

    def _new_picks(self, view: View, side: int) -> list[Contract]:
        """The best picks that can be traded today, as many as that side has free places for."""
        wanted = [pick for pick, its_side in view.picks.items() if its_side == side]
        if not wanted:
            return []
        taken = sum([holding.side == side and not holding.is_closing for holding in self.holdings.values()])
        # The shipped pick takes ``best`` at most. A strategy that picks more has a place for each.
        free = max(self.settings.best, len(wanted)) - taken
        if free <= 0:
            return []
        fresh = [pick for pick in wanted if pick not in self.holdings]
        tradable = [pick for pick in fresh if _is_tradable(pick)]
        if len(tradable) < min(len(fresh), free):
            self._note_not_traded([pick for pick in fresh if pick not in tradable], "no usable quote")
        return tradable[:free]

    def _open_picks(self, view: View) -> None:
        """Fill the free places on each side with the best picks."""
        sizes: dict[Contract, int] = {}
        for side in (BUY, SELL):
            for pick in self._new_picks(view, side):
                contracts = self._contracts_of(pick, side)
                if contracts:
                    sizes[pick] = side * contracts
                else:
                    self._note_not_traded([pick], "a size of less than one contract")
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
        basket = self._new_basket(next(self._tradeids))
        if not basket.open(options, {self.letf: self._hedge_of(options)}):
            return
        basket.trade.signal_day = view.day
        self._baskets.append(basket)
        if self.early_exits:
            self.early_exits.begin(basket)
        for contract in options:
            if contract.feed is self.letf:
                self.holdings[contract] = Holding(basket, view.picks[contract])
