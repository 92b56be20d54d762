"""What every job on a strategy starts with."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from letfarb.errors import DataWarning, InputError
from letfarb.output import Target
from letfarb.progress import Progress, quiet
from letfarb.readers.market import Market, MarketReader
from letfarb.run.benchmark import named_benchmark
from letfarb.run.engine import Setup
from letfarb.run.finished import Run, market_warnings
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification


@dataclass(frozen=True)
class Prepared:
    """A run whose settings are complete and whose data is read."""

    spec: Specification
    market: Market

    def setup(self) -> Setup:
        choice, settings = self.spec.choice, self.spec.settings
        return Setup.of(choice.driver.launch(self.market, settings), settings, choice.strategy.target, choice.params)

    def run(self, setup: Setup | None = None, progress: Progress = quiet) -> Run:
        run = Run((setup or self.setup()).run(progress), self.spec, self.market)
        run.findings.check()
        return run


def prepare(
    files: Files, out: Target | None, config: Config, settings: Mapping[str, Any], job: str = "backtest"
) -> Prepared:
    return prepare_spec(Specification.with_code(files, config, settings), out, job)


def prepare_forecasts(
    command: str, files: Files, out: Target | None, config: Config, settings: Mapping[str, Any]
) -> Prepared:
    """For a job that works on a strategy's forecasts."""
    spec = Specification.with_code(files, config, settings)
    if not spec.choice.driver.offers_forecasts:
        raise InputError(
            f"{command} is for the smile arbitrage, and these settings name {spec.choice.strategy.name}. "
            "Remove their strategy and params."
        )
    return prepare_spec(spec, out, command)


def completed(spec: Specification, reader: MarketReader) -> Specification:
    """With the settings that the data decides."""
    decided = spec.choice.driver.complete(spec.sources, spec.settings, reader)
    return spec.but(**decided) if decided else spec


def prepare_spec(spec: Specification, out: Target | None, job: str = "backtest") -> Prepared:
    driver, reader = spec.choice.driver, MarketReader()
    if out is not None:
        spec.check_folder(out, job)
    spec = completed(spec, reader).for_job(job)
    benchmark = named_benchmark(spec, reader)
    market = replace(
        driver.open(spec.sources, spec.settings, reader, driver.lookback(spec.settings)), benchmark=benchmark
    )
    for message in [*market_warnings(market.histories, spec), *driver.warnings(spec.settings)]:
        warnings.warn(message, DataWarning, stacklevel=4)
    return Prepared(spec, market)
