"""Is the gain real? Delay, costs, placebos and forecast tests, and a verdict by a fixed rule."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np

from letfarb.background import background
from letfarb.errors import InputError, Limit, check_count
from letfarb.jobs.audit.evidence import RATE_ERROR, Evidence, Gain
from letfarb.jobs.audit.result import FORMAT, Audit, Origin
from letfarb.jobs.audit.rivals import Rivals, rivals_of, trades_refused
from letfarb.jobs.audit.subject import Subject, result_among, subject_from, subject_of
from letfarb.jobs.audit.verdict import RULE, Verdict, model_adds, too_small, verdict
from letfarb.keywords import Keywords
from letfarb.market.calendar import periods_a_year
from letfarb.market.carry.costs import HIGHEST_RATE
from letfarb.models.compiled import Floats
from letfarb.output import Target, plain_data
from letfarb.progress import Progress, quiet
from letfarb.reasons.caveats import Caveat
from letfarb.reasons.weights import weigh
from letfarb.reports.ledger import Ledger, returns_of
from letfarb.reports.pages.audit import audit_page
from letfarb.run.finished import Run
from letfarb.run.prepare import Prepared, prepare
from letfarb.run.result import Result
from letfarb.run.results_folder import results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files
from letfarb.settings import Settings


def _by_half_spread(ledger: Ledger) -> Floats:
    """Rows of a half-spread and what the same fills would have gained at it, from mid to beyond the break-even."""
    summary = ledger.summary
    widest = max(summary["break_even_half_spread"] or 0, summary["quoted_half_spread"] or 0, 0.05)
    half_spreads = np.linspace(0, 1.5 * widest, 16)
    gain_at_mid = summary["pnl"] - summary["interest"] + ledger.option_fills["spread_cost"].sum()
    return np.column_stack([half_spreads, gain_at_mid - half_spreads * ledger.shares_traded])


def _sources(run: Run) -> dict[str, float | None]:
    """How much of the gain rests on flagged quotes, and on a few days."""
    trades = run.ledger.trade_gains
    daily_gains = run.ledger.trading["pnl"]
    total = daily_gains.sum()
    flagged = trades.loc[trades["trip"].isin(run.flagged_fills["trip"]), "pnl"].sum()
    best_days = daily_gains.nlargest(3).sum()
    return {
        "pnl_flagged": flagged,
        "pnl_best_three_days": best_days,
        "share_flagged": flagged / total if total > 0 else None,
        "share_best_three_days": best_days / total if total > 0 else None,
    }


def _paid_a_spread(ledger: Ledger, settings: Settings) -> bool:
    """Whether every option fill paid a spread, either an assumed one or some of the quoted one."""
    if settings.half_spread:
        return True
    quoted = ledger.option_fills.query("price > 0")["quoted_half_spread"]
    return bool(settings.fill > 0 and quoted.notna().all() and quoted.any())


def _days_held(run: Run, settings: Settings) -> int:
    """The setting ``hold``, unless the strategy ignores it."""
    ignores_hold = run.spec is not None and "hold" in run.spec.idle
    return 1 if ignores_hold else settings.hold


def _evidence(run: Run, rivals: Rivals, settings: Settings) -> Evidence:
    """All that the verdict rests on."""
    ledger = run.ledger
    found = Evidence.of(
        rivals.daily,
        ledger.trades[~ledger.trades["idle"]],
        hold=_days_held(run, settings),
        spread_paid=_paid_a_spread(ledger, settings),
        rejected=trades_refused(ledger),
    )
    # A rate that the quotes imply may be far out, so an edge must not rest on it.
    has_rates = any(history.underlying.rates.given for history in run.histories)
    rate_error = RATE_ERROR if has_rates else HIGHEST_RATE
    return replace(
        found,
        random=rivals.random,
        forecasts=rivals.forecast_tests["forecasts"],
        rate_error=rate_error,
        by_rate_error=abs(float(ledger.overnight(ledger.money_held, rate_error).sum())),
        ruined_on=ledger.summary["wiped_out"],
    )


def _summary(run: Run, evidence: Evidence, rivals: Rivals) -> dict[str, Any]:
    """The content of audit.json."""
    found = verdict(evidence)
    adds, model_reason = model_adds(evidence)
    measures = ("periods", "days", "start", "end", "break_even_half_spread", "quoted_half_spread")
    # These two are None for a strategy without a model, and so are their figures.
    naive = evidence.naive
    surface = evidence.surface
    summary = {
        "format": FORMAT,
        "verdict": found.word,
        "reason": found.reason,
        "more_days": found.more_days,
        "rule": RULE,
        "model_adds": adds,
        "model_reason": model_reason,
        **{name: run.ledger.summary[name] for name in measures},
        "pnl": run.ledger.summary["pnl"] - run.ledger.summary["interest"],
        "pnl_after_financing": evidence.net.total,
        "pnl_one_day_late": evidence.late.total,
        "pnl_delta_alone": evidence.delta.total,
        "pnl_own_smile": naive and naive.total,
        "pnl_surface": surface and surface.total,
        "pnl_interval": evidence.net.interval,
        "pnl_one_day_late_interval": evidence.late.interval,
        "pnl_one_day_late_floor": evidence.late.floor,
        "pnl_lost_to_delay_interval": evidence.lost_to_delay.interval,
        "pnl_over_delta_interval": evidence.delta.lead.interval,
        "pnl_over_own_smile_interval": naive and naive.lead.interval,
        "pnl_over_surface_interval": surface and surface.lead.interval,
        "random_legs_p_value": evidence.random_p_value,
        **run.benchmark_figures,
        **_sources(run),
        **rivals.forecast_tests,
        "pnl_by_half_spread": _by_half_spread(run.ledger),
        "pnl_random_legs": evidence.random,
        **weigh([*run.assumptions, *rivals.caveats], evidence.net.total).stored(),
    }
    return plain_data(summary)


def audit(
    files: Files | Result = None,
    *,
    out: Target | None = None,
    config: Config = None,
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
    strategies: Sequence[Mapping[str, Any]] | None = None,
    placebos: int = 50,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> Audit:
    """Test whether a backtest's gain could have been traded.

    Parameters
    ----------
    files
        A `Result` or the folder that one was saved in, or else the data, as for `backtest`.
    out, config, strategy, params, strategies, progress, **settings
        As for `backtest`. Beside a result, they replace its own settings.
    placebos
        The arbitrage's number of runs with random legs.

    Returns
    -------
    Audit

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=20)
    >>> result = letfarb.backtest(chain, base="SIMULATED", strategy="short-put")
    >>> letfarb.audit(result).verdict
    'inconclusive'
    """
    if placebos < 0:
        raise InputError(f"Setting 'placebos' cannot be {placebos}: expected 0 or more.")
    check_count("Setting 'placebos' is too large", placebos, Limit.DRAWS)
    arguments = {**settings, "strategy": strategy, "params": params, "strategies": strategies}
    result = result_among(files, config)
    with background() as worker:
        if out is not None:
            worker.load_tearsheet()
        if result is None:
            subject = subject_of(prepare(cast(Files, files), out, config, arguments, "audit"), progress)
        else:
            subject = subject_from(result, arguments, out, progress)
        run = subject.run
        tearsheet = run.tearsheet
        measured = worker.later(tearsheet.measure)
        found = _audit_on(subject, placebos, progress)
        page = audit_page(run.title, found.summary, found.daily, run.spec.used if run.spec else run.settings)
        found = found._coming_from(Origin(run.inputs, page, tearsheet))
        if out is not None:
            with results_folder(run.spec, out) as stage:
                found._write(stage, measured())
    return found


def _audit_on(subject: Subject, draws: int | None, progress: Progress) -> Audit:
    """Audit a finished run. Unless ``draws`` is None, this also asks whether the strategy's model adds anything."""
    run, setup, settings = subject
    rivals = rivals_of(run, setup, draws, settings.seed, progress)
    summary = _summary(run, _evidence(run, rivals, settings), rivals)
    return Audit(summary, rivals.daily, returns_of(run.ledger.trading))


def verdict_on(subject: Subject) -> tuple[Verdict, list[Caveat]]:
    """The verdict that an audit would give a run that traded, and the caveats of its rivals.

    It costs one more run at most, and none if the gain as run already shows that there is no edge.
    """
    run, setup, settings = subject
    daily = run.ledger.trading
    small = too_small(Gain.of(daily["pnl"], _days_held(run, settings), periods_a_year(daily["date"])))
    if small:
        return small, []
    rivals = rivals_of(run, setup, None, settings.seed, quiet)
    return verdict(_evidence(run, rivals, settings)), rivals.caveats


def audit_of(
    prepared: Prepared, placebos: int, progress: Progress = quiet, *, with_model: bool = True
) -> tuple[Audit, Run]:
    """Make the run and audit it. ``with_model`` also asks whether the strategy's model adds anything."""
    subject = subject_of(prepared, progress)
    return _audit_on(subject, placebos if with_model else None, progress), subject.run
