"""Planning a sweep, so that data is loaded once and runs with work in common are found."""

from collections import defaultdict
from collections.abc import Container, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

from letfarb.errors import InputError
from letfarb.jobs.sweep.grid import Point, settings_in, values_key
from letfarb.market.dates import to_date
from letfarb.privacy import secrets_in
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.series.attach import attach_series
from letfarb.run.engine import Setup
from letfarb.run.resolve import changed_settings
from letfarb.run.scope import Idle, idle_in_every_run
from letfarb.run.specification import Specification
from letfarb.run.stored.own_source import secrets_of
from letfarb.settings import MarketSettings, Settings
from letfarb.strategies.driver import Driver, Span

NO_COMMON_DAYS = "The settings have no trading days in common. Narrow the grid's windows or dates."
_of_the_market = attrgetter(*MarketSettings.model_fields, "start", "end", "series")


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
    return repr(_of_the_market(settings))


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
    is_at_fault
        Whether a row has differed from its own backtest, so that no run may take a short cut any more.
    groups
        The runs that can start, grouped by the work that they have in common.
    failed
        The runs that cannot, with the reason.
    """

    spec: Specification
    points: list[Point]
    driver: Driver
    span: Span | None = None
    ready: int = 0
    punctual: bool = True
    is_at_fault: bool = False
    groups: list[list[int]] = field(default_factory=list)
    failed: dict[int, InputError] = field(default_factory=dict)
    _markets: dict[str, Market | InputError] = field(default_factory=dict)
    _params: list[dict[str, Any]] = field(default_factory=list)
    _settings: dict[int, Settings] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Specification, points: list[Point]) -> "Plan":
        """The plan of these points, with no data loaded yet."""
        choice = spec.choice
        plan = cls(spec, points, choice.driver_for(points), _params=choice.params_with_each(points))
        own = set(choice.sweepable)
        alike = defaultdict(list)
        for run, point in enumerate(points):
            alike[values_key(settings_in(point, own))].append(run)
        for runs in alike.values():
            try:
                settings = changed_settings(spec.settings, settings_in(points[runs[0]], own))
            except InputError as error:
                plan.failed |= dict.fromkeys(runs, error)
            else:
                plan._settings |= dict.fromkeys(runs, settings)
        return plan

    @cached_property
    def secrets(self) -> set[str]:
        """The secrets that the strategy holds or is given, which its errors may repeat."""
        choice = self.spec.choice
        return secrets_in([choice.params, *self.points]).union(*map(secrets_of, choice.classes))

    def params(self, run: int) -> dict[str, Any]:
        """The strategy's parameters that were given for a run. The caller must not change them."""
        return self._params[run]

    def all_params(self, runs: list[int]) -> list[dict[str, Any]]:
        """The parameters of each of these runs, with the strategy's defaults for those that were not given."""
        defaults = self.spec.choice.defaults
        return [defaults | self.params(run) for run in runs]

    def is_ours(self, run: int) -> bool:
        """Whether a run has no code of the user's in it."""
        return self.driver.shipped and all(one.shipped for one in self.driver.code(self.settings(run)).values())

    def settings(self, run: int) -> Settings:
        """The settings of a run that can start. Runs that differ only in their parameters have the same object."""
        return self._settings[run]

    def distinct_settings(self) -> list[Settings]:
        """The settings of the runs that can start, each once."""
        return list({id(settings): settings for settings in map(self.settings, self.runs)}.values())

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
        return idle_in_every_run("sweep", self.spec.choice, self.distinct_settings())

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
        unwatched = None if self.is_at_fault else setup.unwatched
        return replace(setup, first=first, punctual=self.punctual, unwatched=unwatched)

    def _runs_by_settings(self) -> list[list[int]]:
        alike = defaultdict(list)
        for run, settings in self._settings.items():
            alike[id(settings)].append(run)
        return list(alike.values())

    def _longest_lookback(self) -> int:
        """The most earlier data that any run needs. A run whose settings the driver refuses goes to `failed`."""
        longest = 0
        for runs in self._runs_by_settings():
            try:
                longest = max(longest, self.driver.lookback(self.settings(runs[0])))
            except InputError as error:
                self.failed |= dict.fromkeys(runs, error)
        return longest

    def _load(self, settings: Settings, reader: MarketReader, lookback: int) -> str:
        """Load the market of these settings, unless that has been done, and return its key."""
        key = _data_key(settings)
        if key not in self._markets:
            spec = replace(self.spec, settings=settings)
            sources = spec.sources
            series = spec.series
            try:
                market = self.driver.open(sources, settings, reader, lookback)
                attach_series(market.histories, series)
                self._markets[key] = market
            except InputError as error:
                self._markets[key] = error
        return key

    def prepare(self, reader: MarketReader) -> None:
        """Load the data, group the runs and settle the common days."""
        lookback = self._longest_lookback()
        groups: dict[Hashable, list[int]] = defaultdict(list)
        spans = {}
        for runs in self._runs_by_settings():
            if runs[0] in self.failed:
                continue
            settings = self.settings(runs[0])
            group = self._load(settings, reader, lookback), repr(self.driver.sharing_key(settings))
            try:
                if group not in spans:
                    spans[group] = self.driver.span(self.market(settings), settings)
                groups[group] += runs
            except InputError as error:
                self.failed |= dict.fromkeys(runs, error)
        self.span = _common_span([span for span in spans.values() if span])
        self.groups = list(map(sorted, groups.values()))
        # The markets hold the data from here on, so the files need not be sent to the workers.
        self.spec = Specification([], self.spec.settings, choice=self.spec.choice)
