"""One backtest."""

from collections.abc import Mapping
from typing import Any

from letfarb.market.simulate import simulate
from letfarb.reports.output import Target
from letfarb.research.config import Config
from letfarb.research.drivers.prepare import prepare_job
from letfarb.research.engine import Progress, quiet
from letfarb.research.job import Files, Job
from letfarb.research.parallel.ahead import value_ahead, warm_up
from letfarb.research.parallel.helper import Helper
from letfarb.research.result import Result, result_of


def backtest(
    files: Files = None,
    *,
    out: Target | None = None,
    config: Config = None,
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
    progress: Progress = quiet,
    **settings: Any,
) -> Result:
    """Run a strategy once.

    Parameters
    ----------
    files
        Chain files, folders or DataFrames. May be left to ``config``.
    out
        A folder to save the result in.
    config
        A TOML file of settings, such as the ``settings.toml`` of an earlier run.
    strategy, params
        An `OptionStrategy` class, the name of one of ours such as "iron-condor", or "FILE.py:Class"; and its
        parameters. By default the smile arbitrage. Any other gets a feed for ``base`` and one for ``letf``, or
        with neither, for every symbol in alphabetical order.
    progress
        Called with a task's name, the steps done and the steps in all.
    **settings
        ``base``, ``letf``, ``preset`` and any other setting. They beat ``config``, which beats the preset.
    """
    with Helper() as helper:
        return _run(Job.of(files, config, settings | {"strategy": strategy, "params": params}), out, progress, helper)


def _run(job: Job, out: Target | None, progress: Progress, helper: Helper) -> Result:
    warm_up(helper, job.paths(), fits=job.choice.is_arbitrage)
    prepared = prepare_job(job, out)
    setup = prepared.setup()
    value_ahead(helper, setup.histories, prepared.driver.helpers_share(setup))
    run = prepared.run(setup, progress)
    if out is not None:
        progress("Writing the report", 0, 1)
        run.save(out, helper)
        progress("Writing the report", 1, 1)
    return result_of(run)


def demo(*, out: Target | None = None, **settings: Any) -> Result:
    """`backtest` on a simulated market with quote noise and a planted mispricing."""
    config, progress = settings.pop("config", None), settings.pop("progress", quiet)
    with Helper() as helper:
        warm_up(helper, [], fits=True)
        market = simulate(days=250, seed=settings.get("seed") or 0, noise=0.004, mispricing=0.01)
        return _run(Job.of(market, config, settings), out, progress, helper)
