"""The run whose last day's fills are tonight's orders."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import backtrader as bt
import pandas as pd

from letfarb.broker.sleeves.sleeve import said_of
from letfarb.errors import InputError
from letfarb.jobs.signal.own_positions import held_the_same
from letfarb.jobs.signal.parts import Part, parts_of
from letfarb.jobs.signal.plan_notes import event_notes
from letfarb.market.calendar import sessions_after
from letfarb.market.dates import to_date, to_day
from letfarb.readers.side_files.positions import Positions, read_positions
from letfarb.readers.sources import Source
from letfarb.reasons.events import Kind
from letfarb.run.engine import Setup
from letfarb.run.finished import Run
from letfarb.run.portfolio.strategy import Portfolio, side_by_side
from letfarb.run.prepare import Prepared
from letfarb.strategies.takeover import StatedEquity
from letfarb.words import listing, money


class Tonight(NamedTuple):
    """The run whose fills on ``day`` are the orders of the ``parts``. Each holds its positions in ``starts``."""

    run: Run
    day: int
    parts: list[Part]
    starts: dict[str, Positions]
    notes: list[str]


def strategy_of(part: Part, run: Run) -> bt.Strategy:
    """The strategy that took that part in a run."""
    return run.strategy.components[part.name] if part.name else run.strategy


def _last_day(parts: Sequence[Part], prepared: Prepared) -> int:
    """The number of the last day on which any strategy can act."""
    if not any(part.funds for part in parts):
        raise InputError("No strategy has the days of data that its window needs. Add data, or shorten the window.")
    day = max(part.last_day for part in parts)
    start = prepared.spec.settings.start
    if start and to_day(start) > day and not prepared.spec.choice.driver.offers_forecasts:
        raise InputError(f"The data ends on {to_date(day)}, before --start. Leave that out, or add data.")
    return day


def _together(prepared: Prepared, setups: Mapping[str, Setup]) -> Setup:
    """The setup of one run of all these, which are by the names of their strategies."""
    if "" in setups:
        return setups[""]
    entries = prepared.spec.choice.params["strategies"]
    return side_by_side(entries, setups, prepared.market.histories, prepared.spec.settings)


def _run(prepared: Prepared, setup: Setup) -> Run:
    return Run(setup.run(), prepared.spec, prepared.market)


def _backtest_that_held(
    prepared: Prepared, parts: Sequence[Part], starts: Mapping[str, Positions], day: int
) -> Run | None:
    """The whole backtest up to that day number, if it held these positions on the eve."""
    candidates = {part.name: part.backtests(starts[part.name], day) for part in parts}
    for attempt in range(max(map(len, candidates.values()))):
        setups = {name: own[min(attempt, len(own) - 1)] for name, own in candidates.items()}
        run = _run(prepared, _together(prepared, setups))
        if held_the_same(run, starts, day):
            return run
    return None


def _from_holdings(prepared: Prepared, parts: Sequence[Part], starts: Mapping[str, Positions], day: int) -> Run:
    """Run tonight alone, from the positions. It is repeated until no strategy wants another pass."""
    while True:
        setup = _together(prepared, {part.name: part.from_holdings(starts[part.name], day) for part in parts})
        if not prepared.spec.choice.driver.offers_forecasts:
            setup = replace(setup, analyzers=[*setup.analyzers, (StatedEquity, {"tonight": day})])
        run = _run(prepared, setup)
        wishes = [part.wants_another_pass(strategy_of(part, run)) for part in parts]
        if not any(wishes):
            return run


def _check_it_can_begin(run: Run, day: int) -> None:
    """Refuse a first evening of the arbitrage on which there is no forecast, or its trade would be rejected."""
    run.findings.check()
    events = run.ledger.events
    rejections = events.loc[events["kind"] == Kind.REJECTED, "detail"]
    if len(rejections):
        raise InputError(
            f"The trade of {to_date(day)} would be rejected: {rejections.iloc[0]}. "
            "Change the account or sizing settings."
        )


def _notes_on_the_account(run: Run, day: int) -> Iterator[str]:
    """Yield what a run from holdings has assumed of the days before that day number, and of the equity."""
    events = run.ledger.events
    yield from event_notes(events[(events["kind"] == Kind.HELD_BACK) & (events["date"] < pd.Timestamp(to_date(day)))])
    yield f"The account's equity is taken as {money(run.account.starting_cash)} (--cash)."
    if isinstance(run.strategy, Portfolio):
        each = [f"{sleeve.name} {money(sleeve.starting_cash)}" for sleeve in run.account.books.journal.sleeves]
        yield f"Each strategy sizes on its allocation of that, whatever it has gained or lost: {listing(each)}."


def _notes_on_the_date(day: int, end: dt.date | None) -> Iterator[str]:
    """Yield a sentence if the orders of that day number are not those of the last trading day by ``end``."""
    if end and sessions_after(day, to_day(end)):
        yield f"These are the orders of {to_date(day)}, since the data has no later day up to --end {end}."


def run_tonight(prepared: Prepared, positions: Source | None) -> Tonight:
    """Run a strategy, or those of a portfolio, for the last day, from these positions.

    If they are the backtest's own, the whole backtest is run, since only it knows all that a strategy remembers, and
    what each of a portfolio's has gained. The arbitrage by itself needs neither, and is spared its earlier forecasts.
    """
    is_the_arbitrage = prepared.spec.choice.driver.offers_forecasts
    all_parts = parts_of(prepared)
    day = _last_day(all_parts, prepared)
    parts = [part for part in all_parts if part.funds]
    starts = {part.name: Positions(day, [], []) for part in all_parts}
    notes: list[str] = []
    if positions is not None:
        claims = {part.name: part.claim for part in all_parts}
        starts, notes = read_positions(positions, claims, day, prepared.spec.settings)
    notes += _notes_on_the_date(day, prepared.spec.settings.end)
    for part in all_parts:
        part.check(starts[part.name])
        notes += [said_of(part.name, note) for note in starts[part.name].notes]

    run = None
    if all(start.of_a_run for start in starts.values()) and not is_the_arbitrage:
        run = _backtest_that_held(prepared, parts, starts, day)
    if run:
        notes.append("The positions are the backtest's, and so are these orders.")
    else:
        run = _from_holdings(prepared, parts, starts, day)
        for part in parts:
            own = part.notes_on_holdings(strategy_of(part, run), starts[part.name])
            notes += [said_of(part.name, note) for note in own]
        if not is_the_arbitrage:
            notes += _notes_on_the_account(run, day)
        elif positions is None:
            _check_it_can_begin(run, day)

    for part in all_parts:
        strategy = strategy_of(part, run) if part.funds else None
        notes += [said_of(part.name, note) for note in part.notes_on_the_day(strategy, day)]
    return Tonight(run, day, parts, starts, notes)
