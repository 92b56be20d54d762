"""Planning a sweep, so that data is loaded once and runs with work in common are found."""

from collections import defaultdict
from collections.abc import Container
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

NO_COMMON_DAYS = "The settings have no trading days in common. Narrow the grid's windows or dates."


def _common_span(spans: list[Span]) -> Span | None:
    """The days that lie in all the spans, or None if no span is known."""
    if not spans:
        return None
    first = max(first for first, _ in spans)
    last = min(last for _, last in spans)
    if first >= last:
        raise InputError(NO_COMMON_DAYS)
    return first, last


def _data_key(settings: Settings) -> str:
    """A key that is the same for all the settings that trade on the same market."""
    return repr((settings.part(MarketSettings), settings.start, settings.end))


@dataclass
class Plan:
    """A sweep's runs, with all that a worker needs to do any of them. A run is known by its place in ``points``.

    Attributes
    ----------
    span
        The days that every run trades, if the driver knows them.
    ready
        The day number by which every run's indicators are ready, as far as is known. No run trades before it.
    punctual
        Whether a run whose indicators are not ready on its first day stops, and says when they will be.
    groups
        The runs that can start, grouped by the work that they have in common.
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
        """The secrets that the strategy holds or is given, which its errors may repeat."""
        return secrets_of(self.spec.choice.strategy) | secrets_in([self.spec.choice.params, *self.points])

    def params(self, run: int) -> dict[str, Any]:
        return self.spec.choice.params_with(self.points[run])

    def _spec(self, run: int) -> Specification:
        return self.spec.but(**settings_in(self.points[run], self.spec.choice.sweepable))

    def settings(self, run: int) -> Settings:
        return self._spec(run).settings

    @property
    def runs(self) -> list[int]:
        """The runs that can start, group by group."""
        return [run for group in self.groups for run in group]

    def groups_of(self, runs: Container[int]) -> list[list[int]]:
        """These runs alone, grouped as all are."""
        groups = [[run for run in group if run in runs] for group in self.groups]
        return [group for group in groups if group]

    def idle(self) -> Idle:
        """The settings that no run uses."""
        own = self.spec.choice.sweepable
        distinct = {repr(settings_in(self.points[run], own)): run for run in self.runs}
        return in_every_run(idle_settings("sweep", self.spec.choice, self.settings(run)) for run in distinct.values())

    def market(self, settings: Settings) -> Market:
        """The market that was loaded for these settings. If it could not be, its error is raised again."""
        market = self._markets[_data_key(settings)]
        if isinstance(market, InputError):
            raise market
        return market

    def setup(self, run: int, common_work: Any = None) -> Setup:
        """How to start a run. ``common_work`` is what the driver has worked out for the run's group."""
        settings = self.settings(run)
        launch = self.driver.launch(self.market(settings), settings, self.span, common_work)
        setup = Setup.of(launch, settings, self.driver.strategy, self.params(run))
        first = setup.first
        if self.ready and (first is None or first < to_date(self.ready)):
            first = to_date(self.ready)
        return replace(setup, first=first, punctual=self.punctual)

    def _load(self, spec: Specification, reader: MarketReader, lookback: int) -> None:
        key = _data_key(spec.settings)
        if key not in self._markets:
            try:
                self._markets[key] = self.driver.open(spec.sources, spec.settings, reader, lookback)
            except InputError as error:
                self._markets[key] = error

    def _lookbacks(self) -> dict[int, int]:
        """How much earlier data each run needs. A run whose settings are refused goes to `failed` instead."""
        lookbacks = {}
        for run in range(len(self.points)):
            try:
                lookbacks[run] = self.driver.lookback(self.settings(run))
            except InputError as error:
                self.failed[run] = error
        return lookbacks

    def prepare(self, reader: MarketReader) -> None:
        """Load the data, group the runs and settle the common days."""
        lookbacks = self._lookbacks()
        longest = max(lookbacks.values(), default=0)
        groups = defaultdict(list)
        spans = {}
        for run in lookbacks:
            spec = self._spec(run)
            self._load(spec, reader, longest)
            group = repr((_data_key(spec.settings), self.driver.sharing_key(spec.settings)))
            try:
                if group not in spans:
                    spans[group] = self.driver.span(self.market(spec.settings), spec.settings)
                groups[group].append(run)
            except InputError as error:
                self.failed[run] = error
        self.span = _common_span([span for span in spans.values() if span])
        self.groups = list(groups.values())
        # The markets hold the data from here on, so the files need not be sent to the workers.
        self.spec = Specification([], self.spec.settings, choice=self.spec.choice)
