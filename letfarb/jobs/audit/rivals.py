"""The runs that an audit sets beside the real one."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from letfarb.jobs.audit.late import Late
from letfarb.progress import Progress
from letfarb.reports.ledger import Ledger
from letfarb.run.engine import Setup, ledger_of
from letfarb.run.finished import Run
from letfarb.words import counted, money


@dataclass
class Rivals:
    """``daily`` has the run's gain and a column for each rival that the strategy allows, all as `Ledger.trading`."""

    daily: pd.DataFrame
    random: list[float] = field(default_factory=list)
    forecast_tests: dict[str, Any] = field(
        default_factory=lambda: {"forecasts": [], "hit_rate": None, "hit_rate_legs": 0}
    )
    caveats: list[str] = field(default_factory=list)

    def add(self, name: str, ledger: Ledger) -> None:
        self.daily[name] = self.daily["date"].map(ledger.trading.set_index("date")["pnl"]).fillna(0.0)


def a_day_late(run: Run, setup: Setup) -> Ledger:
    if placebos := run.findings.placebos():
        return ledger_of(setup.run(**placebos.late()))
    return ledger_of(replace(setup, strategy=Late, params={"journal": run.account.books.journal}).run())


def rivals_of(run: Run, setup: Setup, draws: int | None, seed: int, progress: Progress) -> Rivals:
    """Any strategy has its trades made a day late, and its delta alone. Unless ``draws`` is None, any placebos too."""
    rivals, placebos = Rivals(run.ledger.trading[["date", "pnl"]].copy()), run.findings.placebos()
    if interest := run.ledger.summary["interest"]:
        rivals.caveats.append(f"Interest is no skill, so the audit leaves it out. The run had {money(interest)} of it.")
    if abs(financing := run.ledger.summary["financing"]) >= 0.5:
        rivals.caveats.append(
            f"The audit judges gains after the day's rate on the money that the positions held: {money(financing)}."
        )
    late = a_day_late(run, setup)
    rivals.add("pnl_one_day_late", late)
    if missed := late.summary["rejected_orders"] + late.summary["not_opened"]:
        rivals.caveats.append(f"A day late, {counted(missed, 'order')} could not be filled.")
    if on_time := int((late.events["kind"] == "on time").sum()):
        rivals.caveats.append(
            f"An option that lives a day cannot be opened a day late, so {counted(on_time, 'order')} stayed on time. "
            "Nothing here tests whether those quotes could have been had."
        )
    if placebos and draws is not None:
        rivals.add("pnl_own_smile", ledger_of(setup.run(**placebos.naive())))
        if simplest := placebos.simplest():
            rivals.add("pnl_surface", ledger_of(setup.run(**simplest)))
        for draw in range(draws):
            rivals.random.append(float(ledger_of(setup.run(**placebos.random(seed, draw))).trading["pnl"].sum()))
            progress("Random legs", draw + 1, draws)
        rivals.forecast_tests = placebos.forecast_tests()
    daily = run.ledger.daily
    rivals.daily["pnl_delta_alone"] = daily["pnl_delta"] - run.ledger.overnight(daily["dollar_delta"])
    return rivals
