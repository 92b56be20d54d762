"""What every job on a strategy starts with."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from letfarb.errors import DataWarning, InputError
from letfarb.readers.market import Market, MarketReader
from letfarb.reports.output import Target, check_folder
from letfarb.research.benchmark import named_benchmark
from letfarb.research.choice import Choice
from letfarb.research.config import Config
from letfarb.research.drivers.arbitrage import ArbitrageDriver
from letfarb.research.drivers.base import Driver
from letfarb.research.engine import Progress, Setup, quiet
from letfarb.research.job import Files, Job
from letfarb.research.run import Run, market_warnings
from letfarb.strategies.arbitrage.forecast import model_named
from letfarb.words import listing


def driver_for(job: Job) -> Driver:
    return (ArbitrageDriver if job.choice.is_arbitrage else Driver)(job.choice)


def unused_notes(job: Job, names: Collection[str]) -> list[str]:
    if not names:
        return []
    user = f"The model {model_named(job.settings.model).name}" if job.choice.is_arbitrage else job.choice.strategy.name
    return [f"{user} does not use {listing(sorted(names))}, so that had no effect."]


@dataclass(frozen=True)
class Prepared:
    """A job whose settings are complete and whose data is read."""

    job: Job
    market: Market
    driver: Driver

    def setup(self) -> Setup:
        return self.driver.setup(self.market, self.job.settings, {})

    def run(self, setup: Setup | None = None, progress: Progress = quiet) -> Run:
        run = Run((setup or self.setup()).run(progress), self.job, self.market)
        run.findings.check()
        return run


def prepare(files: Files, out: Target | None, config: Config, settings: Mapping[str, Any]) -> Prepared:
    return prepare_job(Job.of(files, config, settings), out)


def prepare_arbitrage(
    command: str, files: Files, out: Target | None, config: Config, settings: Mapping[str, Any]
) -> Prepared:
    job = Job.of(files, config, settings)
    if job.choice.strategy != Choice().strategy:
        raise InputError(
            f"{command} is for the smile arbitrage, and these settings name {job.choice.strategy.name}. "
            "Remove their strategy and params."
        )
    return prepare_job(job, out)


def prepare_job(job: Job, out: Target | None) -> Prepared:
    driver, reader = driver_for(job), MarketReader()
    if out is not None:
        check_folder(out)
    job = driver.complete(job, reader)
    benchmark = named_benchmark(job, reader)
    market = replace(driver.open(job, reader, driver.lookback(job.settings)), benchmark=benchmark)
    for message in [
        *market_warnings(market.histories, job),
        *driver.warnings(job.settings),
        *unused_notes(job, job.unused()),
    ]:
        warnings.warn(message, DataWarning, stacklevel=4)
    return Prepared(job, market, driver)
