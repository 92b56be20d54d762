"""The run whose last day's fills are tonight's orders."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from letfarb.broker.journal import Journal
from letfarb.errors import InputError
from letfarb.market.dates import to_date, to_day
from letfarb.market.history import History
from letfarb.readers.side_files.positions import Positions, read_positions
from letfarb.readers.sources import Source
from letfarb.reports.caveats import event_caveats
from letfarb.run.engine import Setup
from letfarb.run.finished import Run
from letfarb.run.prepare import Prepared
from letfarb.strategies.arbitrage.driver import launch_on, pairs_in, signals_for
from letfarb.strategies.arbitrage.evening import Evening
from letfarb.strategies.spread_strategy import SpreadStrategy
from letfarb.strategies.takeover import TakeOver
from letfarb.words import listing, money


class Tonight(NamedTuple):
    """``funds`` are the underlyings that it trades."""

    run: Run
    day: int
    funds: list[History]
    start: Positions
    notes: list[str]


def of_the_arbitrage(prepared: Prepared, positions: Source | None) -> Tonight:
    chosen = prepared.spec.but(lag=0).settings
    sources = signals_for(pairs_in(prepared.market, chosen), chosen, chosen)
    day, funds = max(int(one.forecaster.days[-1]) for one in sources), [one.forecaster.letf for one in sources]
    traded = list(dict.fromkeys([*funds, *(one.forecaster.base for one in sources if chosen.vega_hedge)]))
    start = Positions(day, [], []) if positions is None else read_positions(positions, traded, day, chosen)
    since = min(start.day, *(history.on(day).number for history in prepared.market.histories))
    setup = Setup.of(launch_on(sources, chosen, (since, day)), chosen, Evening, {"held": start.held})
    run = Run(setup.run(), prepared.spec, prepared.market)
    if positions is None:
        run.findings.check()
        if len(rejections := run.ledger.events.query("kind == 'rejected'")["detail"]):
            raise InputError(
                f"The trade of {to_date(day)} would be rejected: {rejections.iloc[0]}. "
                "Change the account or sizing settings."
            )
    spare, bare = (
        listing([f"{one.quantity:+g} {one.terms or one.symbol}" for one in held]) if held else ""
        for held in (run.strategy.left_alone, run.strategy.bare)
    )
    notes = [
        *([f"Left alone, as the hedge of no leg: {spare}."] if spare else []),
        *([f"To be closed, as the positions hold no vega hedge for it: {bare}."] if bare else []),
        *(f"There is no forecast today: {skip.reason}." for skip in run.findings.skips()),
    ]
    return Tonight(run, day, funds, start, notes)


def _held_the_same(journal: Journal, start: Positions, day: int) -> bool:
    """Whether a run held those positions at its close before ``day``, at any opening prices that they state."""
    eve = max((close.date for close in journal.closes if close.date < day), default=-1)
    rows = [holding for _, holding in journal.by_trade] if journal.itemises else journal.holdings
    held = [(holding.instrument, holding) for holding in rows if holding.date == eve]
    ours = [(one.symbol, one.expiry or 0, one.strike or 0, one.right, h.quantity, h.open_price) for one, h in held]
    theirs: list[Any] = [
        (one.symbol, *((t.expiry, t.strike, t.right) if (t := one.terms) else (0, 0, "")), one.quantity, one.price)
        for one in start.held
    ]
    return (
        len(ours) == len(theirs)
        and (start.day == eve or not theirs)
        and all(
            a[:4] == b[:4] and math.isclose(a[4], b[4]) and not abs(a[5] - b[5]) > 1e-6
            for a, b in zip(sorted(ours), sorted(theirs), strict=True)
        )
    )


def _from_holdings(prepared: Prepared, setup: Setup, start: Positions, first: int, day: int) -> Run:
    """Tonight alone. It is run again while there are trades whose earlier days are to be replayed, or no longer."""
    given = {"held": start.held, "first": first, "entered": start.day, "tonight": day}
    replays: dict[int, int] = {}
    while True:
        since = min(first, start.day, *replays.values())
        run = prepared.run(replace(setup, first=to_date(day), since=since, analyzers=[(TakeOver, given)]))
        takeover = run.strategy.analyzers.takeover
        wanted = takeover.next_replays()
        if wanted == replays:
            return run
        replays = wanted
        given = given | {"trades": takeover.trades, "replays": replays}


def of_any_strategy(prepared: Prepared, positions: Source | None) -> Tonight:
    """The backtest itself, if the positions are its own: only it knows all that its strategy remembers."""
    setup, settings, histories = prepared.setup(), prepared.spec.settings, prepared.market.histories
    day = max(int(history.sessions[-1]) for history in histories)
    bars = [int(bar) for history in histories for bar in history.sessions if bar >= to_day(setup.first or to_date(0))]
    if not bars:
        raise InputError(f"The data ends on {to_date(day)}, before --start. Leave that out, or add data.")
    start = (
        Positions(day, [], [])
        if positions is None
        else read_positions(positions, histories, day, settings, overlapping=True)
    )
    if start.of_a_run:
        run = prepared.run(setup)
        if _held_the_same(run.account.books.journal, start, day):
            return Tonight(run, day, histories, start, ["The positions are the backtest's, and so are these orders."])
    run = _from_holdings(prepared, setup, start, min(bars), day)
    events = run.ledger.events
    waiting = events[(events["kind"] == "held back") & (events["date"] < pd.Timestamp(to_date(day)))]
    notes = [
        *run.strategy.analyzers.takeover.notes,
        *event_caveats(waiting),
        f"The account's equity is taken as {money(settings.cash)} (--cash).",
    ]
    if type(run.strategy).next is not SpreadStrategy.next:
        notes.append(
            f"{run.findings.name}.next ran tonight only, so it remembers no earlier day. Exits that it declares as it "
            "opens a spread are not applied to these positions."
        )
    return Tonight(run, day, histories, start, notes)
