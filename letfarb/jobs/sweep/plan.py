"""Planning a sweep, so that data is loaded once and runs that can share work are found."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from letfarb.errors import InputError
from letfarb.jobs.sweep.grid import settings_in
from letfarb.market.dates import to_date
from letfarb.privacy import secrets_in
from letfarb.readers.market import Market, MarketReader
from letfarb.run.engine import Setup
from letfarb.run.own_source import secrets_of
from letfarb.run.scope import Idle, idle_settings, in_every_run
from letfarb.run.specification import Specification
from letfarb.settings import MarketSettings, Settings
from letfarb.strategies.driver import Driver, Span


def _data_key(settings: Settings) -> str:
    return repr((settings.part(MarketSettings), settings.start, settings.end))


@dataclass
class Plan:
    """All that a worker needs.

    Attributes
    ----------
    span
        The days that every run trades, if the driver knows them.
    ready
        The day number by which every run's indicators are ready, as far as is known. No run trades before it.
    punctual
        Whether a run that would have to wait for its indicators only says so.
    groups
        The runs that can start, grouped by the work that they share.
    failed
        The runs that cannot, with the reason.
    """

    spec: Specification
    points: list[dict[str, Any]]
    driver: Driver
    span: Span | None = None
    ready: int = 0
    punctual: bool = True
    groups: list[list[int]] = field(default_factory=list)
    failed: dict[int, InputError] = field(default_factory=dict)
    _markets: dict[str, Market | InputError] = field(default_factory=dict)

    @cached_property
    def secrets(self) -> set[str]:
        """Those that the strategy holds or is given, which its errors may repeat."""
        return secrets_of(self.spec.choice.strategy) | secrets_in([self.spec.choice.params, *self.points])

    def params(self, run: int) -> dict[str, Any]:
        return self.spec.choice.params_with(self.points[run])

    def _spec(self, run: int) -> Specification:
        return self.spec.but(**settings_in(self.points[run], self.spec.choice.sweepable))

    def settings(self, run: int) -> Settings:
        return self._spec(run).settings

    def idle(self) -> Idle:
        """The settings that no run uses."""
        own = self.spec.choice.sweepable
        runs = (run for group in self.groups for run in group)
        distinct = {repr(settings_in(self.points[run], own)): run for run in runs}
        return in_every_run(idle_settings("sweep", self.spec.choice, self.settings(run)) for run in distinct.values())

    def market(self, settings: Settings) -> Market:
        market = self._markets[_data_key(settings)]
        if isinstance(market, InputError):
            raise market
        return market

    def setup(self, run: int, shared: Any = None) -> Setup:
        settings = self.settings(run)
        launch = self.driver.launch(self.market(settings), settings, self.span, shared)
        setup = Setup.of(launch, settings, self.driver.strategy, self.params(run))
        first = max(filter(None, [setup.first, to_date(self.ready) if self.ready else None]), default=None)
        return replace(setup, first=first, punctual=self.punctual)

    def _load(self, spec: Specification, reader: MarketReader, lookback: int) -> None:
        key = _data_key(spec.settings)
        if key not in self._markets:
            try:
                self._markets[key] = self.driver.open(spec.sources, spec.settings, reader, lookback)
            except InputError as error:
                self._markets[key] = error

    def prepare(self, reader: MarketReader) -> None:
        """Load the data, group the runs and settle the common days."""
        lookbacks = {}
        for run in range(len(self.points)):
            try:
                lookbacks[run] = self.driver.lookback(self.settings(run))
            except InputError as error:
                self.failed[run] = error
        lookback, groups, spans = max(lookbacks.values(), default=0), defaultdict(list), {}
        for run in lookbacks:
            spec = self._spec(run)
            self._load(spec, reader, lookback)
            group = repr((_data_key(spec.settings), self.driver.sharing_key(spec.settings)))
            try:
                if group not in spans:
                    spans[group] = self.driver.span(self.market(spec.settings), spec.settings)
                groups[group].append(run)
            except InputError as error:
                self.failed[run] = error
        if known := list(filter(None, spans.values())):
            self.span = max(first for first, _ in known), min(last for _, last in known)
            if self.span[0] >= self.span[1]:
                raise InputError("The settings have no trading days in common. Narrow the grid's windows or dates.")
        self.groups = list(groups.values())
        self.spec = Specification(
            [], self.spec.settings, choice=self.spec.choice
        )  # the markets hold the data from here on
