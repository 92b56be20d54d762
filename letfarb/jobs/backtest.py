"""One backtest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from letfarb.background import Background, background
from letfarb.keywords import Keywords
from letfarb.output import Target
from letfarb.progress import Progress, quiet
from letfarb.run.engine import Setup, own_copy
from letfarb.run.prepare import Prepared, prepare_spec
from letfarb.run.result import Result, result_of
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.run.workers.ahead import compile_ahead, value_ahead, warm_up


def backtest(
    files: Files = None,
    *,
    out: Target | None = None,
    config: Config = None,
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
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
        ``base``, ``letf``, ``preset`` and any other in docs/settings.md. They beat ``config``, which beats the preset.

    Returns
    -------
    Result

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=60)
    >>> result = letfarb.backtest(chain, base="SIMULATED", strategy="strangle", params={"every": 20})
    >>> len(result.trades), len(result.daily)
    (3, 60)
    """
    with background() as helper:
        return run_backtest(
            Specification.with_code(files, config, {**settings, "strategy": strategy, "params": params}),
            out,
            progress,
            helper,
        )


def _on_callers_objects(prepared: Prepared) -> tuple[Prepared, Setup]:
    """A single run may fill a list for its caller, as in backtrader. Its settings keep the list as it was given."""
    setup, choice = prepared.setup(), prepared.spec.choice
    setup = replace(setup, copied=set(setup.copied) - choice.params.keys())
    containers = {name: value for name, value in choice.params.items() if isinstance(value, list | dict | set)}
    as_given = {**choice.params, **{name: own_copy(value) for name, value in containers.items()}}
    spec = replace(prepared.spec, choice=replace(choice, params=as_given))
    return replace(prepared, spec=spec), setup


def run_backtest(spec: Specification, out: Target | None, progress: Progress, helper: Background) -> Result:
    if out is not None:
        helper.load_tearsheet()
    if spec.choice.driver.fits_models:
        compile_ahead(helper)
    warm_up(helper, spec.sources)
    prepared, setup = _on_callers_objects(prepare_spec(spec, out))
    value_ahead(helper, setup.histories, spec.choice.driver.helpers_share(setup.params, setup.first, setup.last))
    run = prepared.run(setup, progress)
    if out is not None:
        progress("Writing the report", 0, 1)
        run.save(out, helper)
        progress("Writing the report", 1, 1)
    return result_of(run)
