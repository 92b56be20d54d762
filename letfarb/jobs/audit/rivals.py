"""The runs that an audit sets beside the real one."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from letfarb.garbage import collected_at_the_end
from letfarb.jobs.audit.late import Late
from letfarb.progress import Progress
from letfarb.reasons.caveats import Basis, Caveat, Concern
from letfarb.reasons.events import Kind
from letfarb.reports.ledger import Ledger
from letfarb.reports.stakes import beside_trades
from letfarb.run.engine import Setup, ledger_of
from letfarb.run.finished import Run
from letfarb.run.portfolio.strategy import with_each_setup
from letfarb.strategies.findings import Params, Placebos


def _no_forecast_tests() -> dict[str, Any]:
    return {"forecasts": [], "hit_rate": None, "hit_rate_legs": 0}


@dataclass
class Rivals:
    """What the other runs gained.

    Attributes
    ----------
    daily
        The run's gain, and a column for each rival that the strategy allows, all as `Ledger.trading` has them.
    random
        The total gain of each run on random legs.
    """

    daily: pd.DataFrame
    random: list[float] = field(default_factory=list)
    forecast_tests: dict[str, Any] = field(default_factory=_no_forecast_tests)
    caveats: list[Caveat] = field(default_factory=list)

    def add(self, column: str, ledger: Ledger) -> None:
        """Add another run's gains on the same days."""
        gains = ledger.trading.set_index("date")["pnl"]
        self.daily[column] = self.daily["date"].map(gains).fillna(0.0)


def trades_refused(ledger: Ledger) -> int:
    """The number of orders that were rejected, and of trades that were wanted but not opened."""
    return ledger.summary["rejected_orders"] + ledger.summary["not_opened"]


def a_day_late(run: Run, setup: Setup) -> Ledger:
    """The run made again a day late: by the strategy itself if it knows how, or else from its fills."""
    placebos = run.findings.placebos()
    if placebos:
        return ledger_of(setup.run(**placebos.late()))

    def replay(name: str, own: Setup) -> Setup:
        return replace(own, strategy=Late, params={"journal": run.account.books.journal, "name": name})

    return ledger_of(with_each_setup(setup, replay).run())


def _caveats(ledger: Ledger, late: Ledger) -> Iterator[Caveat]:
    """How the audit's gains differ from the backtest's, and what could not be done a day late."""
    interest = ledger.summary["interest"]
    if interest:
        yield Concern.INTEREST_IS_NO_SKILL.of(interest=interest)
    financing = ledger.summary["financing"]
    if abs(financing) >= 0.5:  # any less would show as $0
        yield Concern.AFTER_FINANCING.of(financing=financing).worth(financing, Basis.WHOLE_AMOUNT)
    trades = len(ledger.trade_gains)
    refused = trades_refused(late)
    if refused:
        yield Concern.NOT_FILLED_LATE.of(orders=refused).touching(beside_trades(refused, len(late.trade_gains)))
    on_time = late.event_counts[Kind.ON_TIME]
    if on_time:
        yield Concern.CANNOT_BE_LATE.of(orders=on_time).touching(beside_trades(on_time, trades))


def _total_gain(setup: Setup, changes: Params) -> float:
    """What the run gains beyond cash with these changes to its parameters."""
    with collected_at_the_end() if setup.unwatched else contextlib.nullcontext():
        return float(ledger_of(setup.run(**changes)).balances.trading_gains.sum())


def _add_placebos(rivals: Rivals, placebos: Placebos, setup: Setup, draws: int, seed: int, progress: Progress) -> None:
    """Add the runs without the model, on the simplest one, and on random legs."""
    rivals.add("pnl_own_smile", ledger_of(setup.run(**placebos.naive())))
    simplest = placebos.simplest()
    if simplest:
        rivals.add("pnl_surface", ledger_of(setup.run(**simplest)))
    for draw in range(draws):
        rivals.random.append(_total_gain(setup, placebos.random(seed, draw)))
        progress("Random legs", draw + 1, draws)
    rivals.forecast_tests = placebos.forecast_tests()


def rivals_of(run: Run, setup: Setup, draws: int | None, seed: int, progress: Progress) -> Rivals:
    """The run's trades made a day late, and its delta alone. Unless ``draws`` is None, any placebos are run too."""
    ledger = run.ledger
    rivals = Rivals(ledger.trading[["date", "pnl"]].copy())
    placebos = run.findings.placebos()
    setup = setup.without_a_report()
    late = a_day_late(run, setup)
    rivals.add("pnl_one_day_late", late)
    rivals.caveats += _caveats(ledger, late)
    if placebos and draws is not None:
        _add_placebos(rivals, placebos, setup, draws, seed, progress)
    # Shares with the same delta would have to be financed too.
    rivals.daily["pnl_delta_alone"] = ledger.daily["pnl_delta"] - ledger.overnight(ledger.daily["dollar_delta"])
    return rivals
