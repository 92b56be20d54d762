"""What every job on a strategy starts with."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from letfarb.errors import DataWarning, InputError
from letfarb.output import Target
from letfarb.progress import Progress, quiet
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.reuse import reader_for
from letfarb.readers.series.attach import attach_series
from letfarb.run.benchmark import named_benchmark
from letfarb.run.engine import Setup
from letfarb.run.finished import Run, market_warnings
from letfarb.run.results_folder import check_results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification


@dataclass(frozen=True)
class Prepared:
    """A run whose settings are complete and whose data is read."""

    spec: Specification
    market: Market

    def setup(self) -> Setup:
        """What the engine needs for a pass with these settings."""
        choice = self.spec.choice
        launch = choice.driver.launch(self.market, self.spec.settings)
        return Setup.of(launch, self.spec.settings, choice.strategy.target, choice.params)

    def run(self, setup: Setup | None = None, progress: Progress = quiet) -> Run:
        """Run the strategy, by default on its own `setup`, and check what it found."""
        setup = setup or self.setup()
        run = Run(setup.run(progress), self.spec, self.market)
        run.findings.check()
        return run


def prepare(
    files: Files, out: Target | None, config: Config, settings: Mapping[str, Any], job: str = "backtest"
) -> Prepared:
    """Prepare a run from a job's own arguments."""
    return prepare_spec(Specification.with_code(files, config, settings), out, job)


def prepare_forecasts(
    command: str, files: Files, out: Target | None, config: Config, settings: Mapping[str, Any]
) -> Prepared:
    """Prepare a run for a job that works on forecasts, and refuse a strategy that makes none."""
    spec = Specification.with_code(files, config, settings)
    if not spec.choice.driver.offers_forecasts:
        raise InputError(
            f"{command} is for the smile arbitrage, and these settings name {spec.choice.strategy.name}. "
            "Remove their strategy and params."
        )
    return prepare_spec(spec, out, command)


def completed(spec: Specification, reader: MarketReader) -> Specification:
    """The specification with the settings that the data decides, such as a fund's base."""
    decided = spec.choice.driver.complete(spec.sources, spec.settings, reader)
    return spec.but(**decided) if decided else spec


def prepare_spec(spec: Specification, out: Target | None, job: str = "backtest") -> Prepared:
    """Complete the settings, read the data, and warn of what is amiss with either.

    The folder ``out`` is checked first, so that no work is done for results that could not be written. What an
    earlier call has read of the same data, or worked out from it, is reused.
    """
    driver = spec.choice.driver
    if out is not None:
        check_results_folder(spec, out, job)
    reader = reader_for(spec.sources, spec.digest_of)
    spec = completed(spec, reader).for_job(job)
    benchmark = named_benchmark(spec, reader)
    market = driver.open(spec.sources, spec.settings, reader, driver.lookback(spec.settings))
    if "series" not in spec.idle:
        attach_series(market.histories, spec.series)
    market = replace(market, benchmark=benchmark)
    for message in [*market_warnings(market.histories, spec), *driver.warnings(spec.settings)]:
        warnings.warn(message, DataWarning, stacklevel=4)
    return Prepared(spec, market)
