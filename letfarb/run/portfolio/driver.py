"""The driver of a portfolio, which answers a job by asking the driver of each of its strategies."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from letfarb.broker.sleeves.sleeve import about
from letfarb.errors import InputError
from letfarb.market.dates import to_date
from letfarb.readers.inputs import Sources
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.request import Wanted
from letfarb.run.engine import Setup
from letfarb.run.portfolio.component import Component
from letfarb.run.portfolio.market import Asked, Part, PartReader, PortfolioMarket
from letfarb.run.resolve import changed_settings
from letfarb.settings import Settings
from letfarb.strategies.driver import OPTIONAL_SETTINGS, Driver, Entry, Launch, Span, driver_of
from letfarb.strategies.loading import Reference
from letfarb.words import listing

Shared = dict[Hashable, Any]  # the work that a sweep's runs have in common, for each strategy that has some


def _key(component: Component) -> Hashable:
    """What is equal for a strategy in all the runs in which its settings name the same symbols."""
    own = component.own_settings
    return component.name, repr(own.get("base")), repr(own.get("letf"))


class _Driven(NamedTuple):
    """One strategy through several runs. It has one of its ``variants`` for each distinct set of its own settings."""

    driver: Driver
    variants: list[Component]

    @classmethod
    def of(cls, components: Sequence[Component]) -> "_Driven":
        choice = components[0].choice
        defaults = choice.defaults
        runs = [defaults | dict(one.choice.params) for one in components]
        variants = {repr(one.own_settings): one for one in components}
        return cls(driver_of(choice.strategy, runs), list(variants.values()))

    @property
    def name(self) -> str:
        return self.variants[0].name

    def lookback(self, portfolio: Settings) -> int:
        """The most trading days that it needs before its first decision."""
        runs = [one.settings_in(portfolio) for one in self.variants]
        with about(self.name):
            return max(map(self.driver.lookback, runs))

    def open(self, sources: Sources, portfolio: Settings, reader: MarketReader) -> Part:
        """Open its market, as it would for a run by itself."""
        settings = self.variants[0].settings_in(portfolio)
        lookback = self.lookback(portfolio)
        with about(self.name):
            decided = self.driver.complete(sources, settings, reader)
            market = self.driver.open(sources, changed_settings(settings, decided), reader, lookback)
        return Part(market, decided)


class _Placed(NamedTuple):
    """A strategy with what it would run on alone."""

    component: Component
    driver: Driver
    market: Market
    settings: Settings

    @property
    def sharing_key(self) -> Hashable:
        return _key(self.component), repr(self.driver.sharing_key(self.settings))

    def launch(self, shared: Shared | None) -> Launch:
        with about(self.component.name):
            return self.driver.launch(self.market, self.settings, None, (shared or {}).get(self.sharing_key))


class PortfolioDriver(Driver):
    """Its market has the portfolio's own ``base`` and ``letf`` first, and then each strategy's symbols."""

    def __init__(self, strategy: Reference, runs: Sequence[Mapping[str, Any]] = ()) -> None:
        super().__init__(strategy, runs)
        # The runs of a sweep share each entry that its grid leaves alone.
        entries = {id(entry): entry for run in runs for entry in run["strategies"]}
        alike = defaultdict(list)
        for component in map(Component.of, entries.values()):
            alike[_key(component)].append(component)
        self._driven = {key: _Driven.of(components) for key, components in alike.items()}
        self.shares_work = any(one.driver.shares_work for one in self._driven.values())
        self.fits_models = any(one.driver.fits_models for one in self._driven.values())

    def _variants(self) -> Iterator[tuple[Driver, Component]]:
        return ((one.driver, variant) for one in self._driven.values() for variant in one.variants)

    def placed(self, component: Component, market: Market, portfolio: Settings) -> _Placed:
        """The strategy with its driver, its part of the portfolio's market, and its complete settings."""
        assert isinstance(market, PortfolioMarket)
        part = market.parts[_key(component)]
        settings = component.settings_in(portfolio)
        if part.decided:
            settings = changed_settings(settings, part.decided)
        return _Placed(component, self._driven[_key(component)].driver, part.market, settings)

    def _all_placed(self, market: Market, portfolio: Settings) -> Iterator[_Placed]:
        return (self.placed(variant, market, portfolio) for _, variant in self._variants())

    def files(self, params: Mapping[str, Any]) -> list[Path]:
        files = []
        for name, value in params.items():
            if name == "strategies":
                choices = [Component.of(entry).choice for entry in value]
                files += [path for choice in choices for path in choice.driver.files(choice.params)]
            elif name.startswith("strategies."):  # a name in a sweep's grid
                own = {name.rpartition(".")[2]: value}
                files += [path for one in self._driven.values() for path in one.driver.files(own)]
        return files

    def idle(self, settings: Settings) -> set[str]:
        """The settings that each strategy either has no use for, or has a value of its own for."""
        idle = set(OPTIONAL_SETTINGS)
        for driver, variant in self._variants():
            idle &= driver.idle(variant.settings_in(settings)) | variant.own_settings.keys()
        return idle

    def code(self, settings: Settings) -> dict[str, Reference]:
        code: dict[str, Reference] = {}
        for driver, variant in self._variants():
            run = driver.code(variant.settings_in(settings))
            code |= {name: reference for name, reference in run.items() if name not in variant.own_settings}
        return code

    def lookback(self, settings: Settings) -> int:
        return max(one.lookback(settings) for one in self._driven.values())

    def entry_conditions(self, params: Mapping[str, Any], market: Market, settings: Settings) -> list[Entry]:
        entries = []
        for component in map(Component.of, params["strategies"]):
            one = self.placed(component, market, settings)
            own = component.choice.defaults | dict(component.choice.params)
            found = one.driver.entry_conditions(own, one.market, one.settings)
            entries += [entry._replace(strategy=component.name) for entry in found]
        return entries

    @property
    def hedges(self) -> list[str]:
        return list(dict.fromkeys(hedge for one in self._driven.values() for hedge in one.driver.hedges))

    def _requests(self, sources: Sources, settings: Settings, reader: PartReader) -> list[tuple[str, Wanted]]:
        """What the strategies would ask a reader for if they were alone, each after its name."""
        requests = []
        for one in self._driven.values():
            try:
                one.open(sources, settings, reader)
            except Asked as asked:
                requests.append((one.name, replace(Wanted.of(asked.symbols, end=settings.end), hedges=asked.hedges)))
        return requests

    def open(self, sources: Sources, settings: Settings, reader: MarketReader, lookback: int) -> Market:
        """Open each symbol once, so that the account sees one contract where two strategies trade it."""
        of_parts = PartReader(reader, settings)
        requests = self._requests(sources, settings, of_parts)
        symbols = dict.fromkeys([*settings.named, *(symbol for _, own in requests for symbol in own.symbols or ())])
        hedged = [pair for _, own in requests for pair in itertools.product(own.hedges, own.symbols or ())]
        wanted = replace(Wanted.of(symbols, end=settings.end), hedges=self.hedges, hedged=hedged)
        try:
            whole = of_parts.whole = reader.open(sources, settings, wanted)
        except InputError:
            _blame_any_without_data(requests, sources, settings, reader)
            raise
        parts = {key: one.open(sources, settings, of_parts) for key, one in self._driven.items()}
        return PortfolioMarket(**vars(whole), parts=parts)

    def warnings(self, settings: Settings) -> list[str]:
        messages = []
        for driver, variant in self._variants():
            own = variant.settings_in(settings)
            messages += driver.warnings(own)
            unused = sorted(driver.idle(own) & variant.own_settings.keys())
            if unused:
                messages.append(f"The strategy '{variant.name}' does not use {listing(unused)}, so that had no effect.")
        return list(dict.fromkeys(messages))

    def span(self, market: Market, settings: Settings) -> Span | None:
        """The days from the first on which some strategy can trade in every run, to the last on which any can."""
        spans = defaultdict(list)
        for one in self._all_placed(market, settings):
            with about(one.component.name):
                span = one.driver.span(one.market, one.settings)
            if span is None:
                return None
            spans[one.component.name].append(span)
        first = min(max(first for first, _ in own) for own in spans.values())
        last = max(last for own in spans.values() for _, last in own)
        return first, last

    def sharing_key(self, settings: Settings) -> Any:
        return [driver.sharing_key(variant.settings_in(settings)) for driver, variant in self._variants()]

    def shared_work(self, market: Market, runs: Sequence[Settings], span: Span | None) -> Shared:
        alike = defaultdict(list)
        for settings in {id(settings): settings for settings in runs}.values():
            for one in self._all_placed(market, settings):
                if one.driver.shares_work:
                    alike[one.sharing_key].append(one)
        shared = {}
        for key, (first, *others) in alike.items():
            with contextlib.suppress(InputError):  # the runs that it concerns will fail by themselves
                own_runs = [one.settings for one in (first, *others)]
                shared[key] = first.driver.shared_work(first.market, own_runs, None)
        return shared

    def _setup(self, market: Market, settings: Settings, shared: Shared | None, component: Component) -> Setup:
        """What a strategy would run with alone."""
        placed = self.placed(component, market, settings)
        choice = component.choice
        return Setup.of(placed.launch(shared), placed.settings, choice.strategy.target, choice.params)

    def launch(self, market: Market, settings: Settings, span: Span | None = None, shared: Any = None) -> Launch:
        span = span or self.span(market, settings)
        first, last = map(to_date, span) if span else (settings.start, settings.end)
        launches = [self.placed(one.variants[0], market, settings).launch(None) for one in self._driven.values()]
        since = min((launch.since for launch in launches if launch.since is not None), default=None)
        params = {"_setup_of": partial(self._setup, market, settings, shared)}
        return Launch(market.histories, params, first, last, since)


def _blame_any_without_data(
    requests: Sequence[tuple[str, Wanted]], sources: Sources, settings: Settings, reader: MarketReader
) -> None:
    """Raise an `InputError` that names the first strategy with a symbol that the files lack, if there is one."""
    held = reader.symbols(sources, settings, Wanted.of(None, end=settings.end))
    for name, wanted in requests:
        if not {*(wanted.symbols or ()), *wanted.hedges} <= set(held):
            with about(name):
                reader.open(sources, settings, wanted)
