"""The demo: a planted gap that is found, traded and audited, beside quote noise that only looks like one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from letfarb.background import background
from letfarb.jobs.audit.audit import Audit, audit_of
from letfarb.jobs.backtest import run_backtest
from letfarb.keywords import Keywords
from letfarb.market.simulation.simulate import simulate
from letfarb.output import Target
from letfarb.progress import Progress, quiet
from letfarb.reports.pages.demo import Story, demo_page, story_lines
from letfarb.run.finished import Run
from letfarb.run.prepare import prepare, prepare_spec
from letfarb.run.result import Result, result_of
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.run.workers.ahead import compile_ahead
from letfarb.settings import AccountSettings, SimulationSettings
from letfarb.strategies.arbitrage.offers.tickets import Ticket

_GAP, _NOISE = 0.08, 0.03  # in volatility
_OFFERS = 5
_TASK, _STEPS = "Simulating, trading and auditing", 3


def _noise_audit(seed: int) -> Audit:
    """No gap, and large errors that last a day, traded at mid as the paper does."""
    market = simulate(days=120, seed=seed, noise=_NOISE)  # fewer days often leave the audit undecided
    return audit_of(prepare(market, None, None, {"model": "surface", "fill": 0, "cash": 1e6}), 0, with_model=False)[0]


def _specification(market: Files, config: Config, settings: Mapping[str, Any]) -> Specification:
    """That of a run on a simulated market. The seed has made the market, so the run need have no use for it."""
    spec = Specification.with_code(market, config, settings)
    return replace(spec, given=spec.given.without("seed"))


def _story(run: Run, real: Audit, noise: Callable[[], Audit]) -> Story:
    """Of the day on which the median trade opened."""
    closed = run.trades.dropna(subset="closed").sort_values("pnl")
    trip = closed["trip"].iloc[len(closed) // 2]
    pair, fill = run.strategy.signals.pair, run.account.books.journal.trades[trip - 1].fills[0]
    gaps, day = pair.gaps(fill.date), pair.fund.on(fill.date)
    ranges = {"low": gaps.range.low, "high": gaps.range.high, "net": pair.net(gaps, run.account.settings)}
    quotes = day.frame().assign(**ranges)
    best = quotes[quotes["net"] > 0].nlargest(_OFFERS, "net")
    tickets = [
        Ticket(pair, gaps, row, run.account.settings).described() | {"net": net} for row, net in best["net"].items()
    ]
    rows = day.out_of_the_money((day.usable & (day.expiry == fill.expiry)).nonzero()[0])
    smile, fills = quotes.iloc[rows].sort_values("strike"), run.fills[run.fills["trip"] == trip]
    return Story(_GAP, _NOISE, run.ledger.summary, smile, tickets, fills, real, noise())


def demo(
    *,
    out: Target | None = None,
    config: Config = None,
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> Result:
    """Find, trade and audit a gap between two smiles, on a simulated market in which one is planted.

    Parameters
    ----------
    out, progress
        As for `backtest`. The report begins with the story.
    config, strategy, params, **settings
        ``seed`` and the account's settings change the story's market and costs. With any other, the demo is a plain
        `backtest` of 250 simulated days with a small gap.

    Returns
    -------
    Result
        That of the hedged trades.

    Examples
    --------
    >>> import letfarb
    >>> letfarb.demo().pnl > 0
    True
    """
    return told(out, config, strategy, params, progress, settings)[0]


def told(
    out: Target | None, config: Config, strategy: Any, params: Any, progress: Progress, settings: Mapping[str, Any]
) -> tuple[Result, list[str]]:
    """The result, and the story in a few lines if there is one."""
    given = {name: value for name, value in settings.items() if value is not None}
    seed = SimulationSettings.of({"seed": given.get("seed")}).seed
    if config or strategy or params or given.keys() - {"seed", *AccountSettings.model_fields}:
        market = simulate(days=250, seed=seed, noise=0.004, mispricing=0.01)
        with background() as helper:
            spec = _specification(market, config, {**given, "strategy": strategy, "params": params})
            return run_backtest(spec, out, progress, helper), []
    with background() as helper:
        if out is not None:
            helper.load_tearsheet()
        compile_ahead(helper, models=False)
        noise = helper.later(partial(_noise_audit, seed))
        progress(_TASK, 0, _STEPS)
        market = simulate(days=150, seed=seed, noise=0.002, mispricing=_GAP)
        prepared = prepare_spec(_specification(market, None, {"preset": "hedged", "best": 2, "hold": 5} | given), out)
        progress(_TASK, 1, _STEPS)
        real, run = audit_of(prepared, 0, with_model=False)
        progress(_TASK, 2, _STEPS)
        story = _story(run, real, noise) if run.ledger.summary["periods"] else None  # costs may leave no trade
        if out is not None:
            run.save(out, helper, story and demo_page(story))
        progress(_TASK, _STEPS, _STEPS)
    return result_of(run), story_lines(story) if story else []
