"""Each strategy's part in tonight's run. A strategy that runs alone is the only part, and has the empty name."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import backtrader as bt

from letfarb.broker.sleeves.sleeve import about
from letfarb.errors import InputError
from letfarb.jobs.signal.schedules import next_openings
from letfarb.market.dates import to_date
from letfarb.market.history import History, shared_days
from letfarb.readers.market import Market
from letfarb.readers.side_files.claims import Claim
from letfarb.readers.side_files.positions import Held, Positions
from letfarb.run.engine import Setup
from letfarb.run.portfolio.choice import PortfolioChoice
from letfarb.run.portfolio.driver import PortfolioDriver
from letfarb.run.prepare import Prepared
from letfarb.run.resolve import changed_settings
from letfarb.run.strategy_choice import Choice
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.driver import launch_on, pairs_in, signals_for
from letfarb.strategies.arbitrage.forecast import decision_limits
from letfarb.strategies.arbitrage.models import model_of
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.arbitrage.strategy import routine_of
from letfarb.strategies.arbitrage.trading.routine import Evening, OpenEnded, Routine
from letfarb.strategies.findings import own_findings
from letfarb.strategies.parts.recipe_driver import symbols_traded
from letfarb.strategies.spread_strategy import SpreadStrategy
from letfarb.strategies.takeover import TakeOver
from letfarb.words import listing


class Part(ABC):
    """How one strategy is brought to tonight, with the market and settings that it would have alone.

    Attributes
    ----------
    funds
        The markets in which it opens trades. Without any, it takes no part tonight.
    last_day
        The number of the last day on which it can act.
    claim
        The positions that it can take as its own.
    """

    funds: list[History]
    last_day: int
    claim: Claim

    def __init__(self, name: str, choice: Choice, market: Market, settings: Settings) -> None:
        self.name = name
        self._choice = choice
        self._market = market
        self._settings = settings

    def check(self, start: Positions) -> None:
        """Raise `InputError` if it has positions that it could not manage tonight."""
        return

    @abstractmethod
    def backtests(self, start: Positions, day: int) -> list[Setup]:
        """The setups of the whole backtests that may have left it with these positions, the likeliest first.

        Each goes on to that day number, and trades then as if more days were to come.
        """

    @abstractmethod
    def from_holdings(self, start: Positions, day: int) -> Setup:
        """The setup in which it takes these positions over, and trades on that day number alone."""

    def wants_another_pass(self, strategy: bt.Strategy) -> bool:
        """Whether its run `from_holdings`, which has just ended, has shown that a different one is needed."""
        return False

    @abstractmethod
    def notes_on_holdings(self, strategy: bt.Strategy, start: Positions) -> Iterator[str]:
        """Yield a sentence for each thing that its run `from_holdings` could not know."""

    def notes_on_the_day(self, strategy: bt.Strategy | None, day: int) -> Iterator[str]:
        """Yield a sentence for each thing that it lacked on that day number. Without ``funds``, it has not run."""
        yield from ()

    def exits(self, strategy: bt.Strategy) -> dict[int, list[str]]:
        """The rules that close its legs tonight, by the number of their trade, where the fills only say "close"."""
        return {}


class AnyStrategy(Part):
    """The part of a recipe, or of a class of the user's."""

    def __init__(self, name: str, choice: Choice, market: Market, settings: Settings) -> None:
        super().__init__(name, choice, market, settings)
        self.funds = market.histories
        self.last_day = max(int(history.sessions[-1]) for history in self.funds)
        self.claim = Claim(self.funds, self._traded_symbols(), overlapping=True, hedges=choice.driver.hedges)
        launch = choice.driver.launch(market, settings)
        self._setup = Setup.of(launch, settings, choice.strategy.target, choice.params)
        self._learnt: dict[str, Any] = {"replays": {}}  # the parameters of `TakeOver` that an earlier pass has found

    def _traded_symbols(self) -> list[str]:
        """A recipe trades its ``symbols``, or else its first feed. Any other class may trade all of its feeds."""
        named = "all"
        if issubclass(self._choice.strategy.target, SpreadStrategy):
            named = (self._choice.defaults | dict(self._choice.params))["symbols"]
        return symbols_traded(named, self.funds)

    def backtests(self, start: Positions, day: int) -> list[Setup]:
        return [self._setup]

    def from_holdings(self, start: Positions, day: int) -> Setup:
        bars = (int(bar) for history in self.funds for bar in history.sessions if bar >= self._setup.days.first)
        first = min(bars, default=self.last_day)
        given = {"held": start.held, "first": first, "entered": start.day, "tonight": day} | self._learnt
        since = min(first, start.day, *self._learnt["replays"].values())
        return replace(self._setup, first=to_date(day), since=since, analyzers=[(TakeOver, given)])

    def wants_another_pass(self, strategy: bt.Strategy) -> bool:
        """It is run again until it is settled which trades' days to replay."""
        takeover = strategy.analyzers.takeover
        replays = takeover.next_replays()
        if replays == self._learnt["replays"]:
            return False
        self._learnt = {"trades": takeover.trades, "replays": replays}
        return True

    def notes_on_holdings(self, strategy: bt.Strategy, start: Positions) -> Iterator[str]:
        yield from strategy.analyzers.takeover.notes
        if type(strategy).next is not SpreadStrategy.next:
            yield (
                f"{own_findings(strategy).name}.next ran tonight only, so it remembers no earlier day. Exits that it "
                "declares as it opens a spread are not applied to these positions."
            )

    def notes_on_the_day(self, strategy: bt.Strategy | None, day: int) -> Iterator[str]:
        if isinstance(strategy, SpreadStrategy):
            yield from next_openings(strategy, day)


def _described(held: list[Held]) -> str:
    return listing([f"{one.quantity:+g} {one.terms or one.symbol}" for one in held])


class Arbitrage(Part):
    """The part of the smile arbitrage, or of a subclass."""

    def __init__(self, name: str, choice: Choice, market: Market, settings: Settings) -> None:
        super().__init__(name, choice, market, settings)
        pairs = pairs_in(market, settings)
        # In a portfolio, the others trade while a fund waits for its first window.
        window = 1 if settings.offers else model_of(settings).days_fitted
        self._waiting = [letf.symbol for base, letf in pairs if name and len(shared_days(base, letf)) < window]
        self._pairs = [(base, letf) for base, letf in pairs if letf.symbol not in self._waiting]
        self.funds = [letf for _, letf in self._pairs]
        if self._waiting and self.funds:
            self._settings = changed_settings(settings, {"letf": [fund.symbol for fund in self.funds]})

        self._unlagged = changed_settings(self._settings, {"lag": 0})
        self._signals = signals_for(self._pairs, self._unlagged, self._unlagged)
        self.last_day = max((int(one.forecaster.days[-1]) for one in self._signals), default=0)
        bases = [base for base, _ in pairs if settings.vega_hedge]
        traded = list(dict.fromkeys([*(letf for _, letf in pairs), *bases]))
        self.claim = Claim(traded, [history.symbol for history in traded], overlapping=False)

    def check(self, start: Positions) -> None:
        for held in start.held:
            if held.symbol in self._waiting or not self.funds:
                raise InputError(
                    f"{held.where}: '{self.name}' cannot manage this, as {listing(self._waiting)} has fewer days of "
                    "data than its window. Add data, or shorten the window."
                )

    def _setup(
        self, signals: list[Signals], settings: Settings, span: tuple[int, int], routine: Callable[..., Routine]
    ) -> Setup:
        strategy = self._choice.strategy
        launch = launch_on(signals, settings, span, is_shipped=strategy.shipped)
        setup = Setup.of(launch, settings, strategy.target, self._choice.params)
        return replace(setup, params=setup.params | {"_routine": routine})

    def _first_decision(self, day: int) -> int:
        """The day number from which a backtest that reaches ``day`` would decide."""
        earliest = min(int(one.forecaster.days[0]) for one in self._signals)
        return min(max(earliest, decision_limits(self._settings)[0]), day)

    def _entered(self, start: Positions, day: int) -> int:
        """The day number on which the positions enter. Every feed must have a bar by then."""
        return min(start.day, *(history.on(day).number for history in self._market.histories))

    def backtests(self, start: Positions, day: int) -> list[Setup]:
        """It closes everything on a backtest's last day, so a fund in which it holds nothing may have had that day."""
        signals = signals_for(self._pairs, self._settings, self._settings)
        span = self._first_decision(day), day
        flat = {fund.symbol for fund in self.funds} - {one.symbol for one in start.held}
        routines = [partial(OpenEnded, tonight=day, wound_up=())]
        if flat:
            routines.append(partial(OpenEnded, tonight=day, wound_up=flat))
        return [self._setup(signals, self._settings, span, routine) for routine in routines]

    def from_holdings(self, start: Positions, day: int) -> Setup:
        entered = self._entered(start, day)
        # A subclass may pick by what it saw on earlier days, so it is shown each that a backtest would show it.
        rehearses_from = day if self._choice.strategy.shipped else self._first_decision(day)
        routine = partial(Evening, tonight=day, held=start.held, entered=entered, rehearses_from=rehearses_from)
        return self._setup(self._signals, self._unlagged, (min(entered, rehearses_from), day), routine)

    def notes_on_holdings(self, strategy: bt.Strategy, start: Positions) -> Iterator[str]:
        routine = routine_of(strategy)
        assert isinstance(routine, Evening) and routine.unmatched
        left_alone, bare = routine.unmatched
        for trader in routine.findings:
            if trader.early_exits:
                yield from trader.early_exits.notes
        if left_alone:
            yield f"Left alone, as the hedge of no leg: {_described(left_alone)}."
        if bare:
            yield f"To be closed, as the positions hold no vega hedge for it: {_described(bare)}."
        unpriced = [one for one in start.held if one.terms and (one.question or math.isnan(one.price))]
        if unpriced and not self._choice.strategy.shipped:
            yield (
                f"With no clear open_price, {self._choice.strategy.name} sees these as opened at their marks of "
                f"{to_date(routine.entered)}: {_described(unpriced)}."
            )

    def notes_on_the_day(self, strategy: bt.Strategy | None, day: int) -> Iterator[str]:
        for symbol in self._waiting:
            yield f"There is no forecast for {symbol} yet, as it has fewer days of data than the window."
        if strategy is not None:
            skips = own_findings(strategy).skips()
            yield from (f"There is no forecast today: {skip.reason}." for skip in skips if skip.day == day)

    def exits(self, strategy: bt.Strategy) -> dict[int, list[str]]:
        traders = routine_of(strategy).findings
        return {trade: reasons for trader in traders for trade, reasons in trader.exits.items()}


def _part(name: str, choice: Choice, market: Market, settings: Settings) -> Part:
    kind = Arbitrage if choice.driver.offers_forecasts else AnyStrategy
    return kind(name, choice, market, settings)


def parts_of(prepared: Prepared) -> list[Part]:
    """The part of each strategy, in the order in which they trade."""
    choice = prepared.spec.choice
    settings = prepared.spec.settings
    if not isinstance(choice, PortfolioChoice):
        return [_part("", choice, prepared.market, settings)]
    assert isinstance(choice.driver, PortfolioDriver)
    parts = []
    for component in choice.components:
        placed = choice.driver.placed(component, prepared.market, settings)
        with about(component.name):
            parts.append(_part(component.name, component.choice, placed.market, placed.settings))
    return parts
