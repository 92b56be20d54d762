"""What a reader should know before trusting a sweep's result."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from letfarb.jobs.sweep.judging.choice import Chosen
from letfarb.jobs.sweep.judging.head_start import head_start_caveats
from letfarb.jobs.sweep.judging.winner import Winner
from letfarb.jobs.sweep.plan import Plan
from letfarb.jobs.sweep.ranking import FEW_TRADES, IDLE, NO_MARGIN, WIPED_OUT
from letfarb.jobs.sweep.rows import Rows
from letfarb.market.dates import to_date, to_day
from letfarb.reasons.caveats import Caveat, Concern
from letfarb.reasons.weights import Noted, Notes, routine, weigh
from letfarb.reasons.whole_runs import Whole
from letfarb.reports.data_caveats import data_caveats, gap_caveats
from letfarb.reports.pages.sweep import setting_text
from letfarb.reports.stakes import gain_of
from letfarb.run.finished import market_warnings
from letfarb.run.scope import unused_notes, unused_preset
from letfarb.run.specification import Specification
from letfarb.words import counted, listing

_MOST_MATURITIES = 5  # that are named as lacking
# A sweep says these in its own words, for all of its settings.
_SAID_OF_ALL = {Concern.DATA_WARNING, Concern.MATURITY_LACKING, Concern.INTEREST_IS_NO_SKILL, Concern.AFTER_FINANCING}


def grid_notes(spec: Specification, grid: Mapping[str, Any], plan: Plan, samples: int | None) -> list[str]:
    """Sentences on what was asked for in vain: presets that do nothing, values that the grid displaces, and samples."""
    own = spec.choice.sweepable
    notes = []
    if "preset" in grid and "preset" not in own:
        for preset in sorted({plan.settings(run).preset for run in plan.runs}):
            notes += unused_notes(unused_preset(preset, spec.idle))
    displaced = [name for name in grid if _is_given_beside(spec, name)]
    if displaced:
        notes.append(f"The grid sets {listing(displaced)}, so what was given beside it had no effect.")
    if samples and len(plan.points) < samples:
        notes.append(f"The grid has only {counted(len(plan.points), 'point')}, of the {samples:,} samples asked for.")
    return notes


def _is_given_beside(spec: Specification, name: str) -> bool:
    """Whether a name of the grid was also given one value. An idle setting has a note of its own."""
    if name in spec.choice.sweepable:
        return f"params.{name}" in spec.given.typed
    return name in spec.given.typed and name not in spec.idle


def _sameness_caveats(rows: Rows, summary: Mapping[str, Any]) -> Iterator[Caveat]:
    """Which parameters changed nothing, which settings equal the best, and how many rows repeat others."""
    for name in summary["no_effect"]:
        values = dict.fromkeys(str(rows.points[run][name]) for run in rows.tries.index)
        yield Concern.NO_EFFECT.of(name=name, values=list(values))
    if summary["same_as_best"]:
        others = [f"({setting_text(point)})" for point in summary["same_as_best"]]
        yield Concern.SAME_AS_BEST.of(best=setting_text(summary["best"]), others=others)
    traded = rows.tries[rows.results["not_ranked"] != IDLE]
    if traded.duplicated().any():
        yield Concern.ONE_TRY.of(rows=len(traded), distinct=traded.nunique())


def _maturity_caveats(rows: Rows, shown_run: int) -> list[str]:
    """The maturities that the data lacks, beginning with that of the run which the page shows."""
    notes = [note for run in (shown_run, *rows.lacking) for note in rows.lacking[run]]
    named = list(dict.fromkeys(notes))[:_MOST_MATURITIES]
    unnamed = sum(not set(own) <= set(named) for own in rows.lacking.values())
    if unnamed:
        named.append(str(Concern.MORE_MATURITIES_LACKING.of(rows=unnamed)))
    return named


def _unranked_caveats(chosen: Chosen) -> Iterator[Noted]:
    """How many settings could not win, for each reason. Ruin leads, and so does any reason that most have."""
    reasons = {
        IDLE: "never traded",
        FEW_TRADES: f"closed fewer than {counted(chosen.rule.min_trades, 'trade')}",
        NO_MARGIN: "needed no margin",
    }
    counts = Counter(chosen.standing.not_ranked)
    if counts[WIPED_OUT]:
        yield f"Not ranked: {counted(counts[WIPED_OUT], 'setting')} whose account lost all of its equity."
    for reason, words in reasons.items():
        if counts[reason]:
            yield Concern.NOT_RANKED.of(rows=counts[reason], why=words).touching(counts[reason] / counts.total())


def forgotten_tries(count: int) -> list[Caveat]:
    """A caveat if the sweep's folder has tried so many settings that are not in today's grid."""
    return [Concern.FORGOTTEN_TRIES.of(rows=count)] if count else []


def _how_they_were_run(summary: Mapping[str, Any]) -> Iterator[Caveat]:
    """How many settings shared a pass, and why the others did not."""
    whole = summary["whole_runs"]
    if Whole.FAULT in whole:
        yield Concern.PASS_AT_FAULT.of()
    if summary["shared_runs"]:
        yield Concern.SHARED_A_PASS.of(rows=summary["shared_runs"])
    if whole:
        reasons = "; ".join(f"{count:,} because {reason}" for reason, count in whole.items())
        yield Concern.WHOLE_RUNS.of(rows=sum(whole.values()), reasons=reasons)


def _winner_caveats(winner: Winner, of_the_data: list[Caveat]) -> Notes:
    """The caveats of the best setting's run and of its audit, but for those that hold for every setting."""
    said = _SAID_OF_ALL | {caveat.concern for caveat in of_the_data}
    own = [caveat for caveat in [*winner.run.assumptions, *winner.audit_caveats] if caveat.concern not in said]
    return weigh(own, gain_of(winner.run.ledger)).reworded("Best setting: {}".format)


def result_caveats(
    spec: Specification, plan: Plan, rows: Rows, chosen: Chosen, winner: Winner | None, summary: Mapping[str, Any]
) -> list[Noted]:
    """The caveats of the data, of the search, and of the best run if there is one."""
    results = rows.results
    failed = (results["error"] != "").sum()
    rejected = (results["rejected_orders"] > 0).sum()
    dates = rows.gains.index
    shown_run = rows.gains.columns[0] if chosen.winner is None else chosen.winner
    histories = plan.market(plan.settings(shown_run)).histories
    of_the_data = [*data_caveats(histories), *gap_caveats(histories, to_day(dates[0]), to_day(dates[-1]))]

    caveats: list[Noted] = [*_how_they_were_run(summary), *_unranked_caveats(chosen)]
    if len(rows.gains.columns) > 1 and winner is not None and rows.gains.sum().max() <= 0:
        caveats.append(Concern.NONE_GAINED.of())
    if chosen.lacks_neighbours:
        caveats.append(Concern.NO_NEIGHBOURS.of().touching(1))
    caveats += head_start_caveats(plan, rows)
    caveats += _sameness_caveats(rows, summary)
    lacking = _maturity_caveats(rows, shown_run)
    caveats += [*lacking[:1], *map(routine, lacking[1:])]
    caveats += of_the_data
    caveats += market_warnings(histories, spec)
    if rows.has_interest:
        caveats.append(
            routine(
                "Interest is no skill, so the sweep leaves it out, and charges the day's rate on the money that "
                "positions hold. The pnl in the results is the account's own."
            )
        )
    if plan.ready:
        caveats.append(
            routine(f"No setting trades before {to_date(plan.ready)}, when the slowest indicator is first ready.")
        )
    if failed:
        first_error = next(filter(None, results["error"]))
        caveats.append(f"{counted(failed, 'setting')} failed, and so took no part. The first: {first_error}")
    if rejected:
        caveats.append(
            f"{counted(rejected, 'setting')} had orders rejected, which the results count. A backtest of one says why. "
            "If it is for want of margin, another setting may be best with more --cash."
        )
    if winner is not None:
        caveats.append(_winner_caveats(winner, of_the_data))
    return caveats
