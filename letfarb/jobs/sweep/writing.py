"""Writing what a sweep found: its tables, its summary and its two pages."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from letfarb.jobs.sweep.result import Sweep, best_account
from letfarb.jobs.sweep.rows import Rows
from letfarb.output import write_json
from letfarb.reasons.weights import caveats_in
from letfarb.reports.csv import write_csv
from letfarb.reports.pages.audit import tone_of
from letfarb.reports.pages.sweep import financing_notes, headline, setting_text, sweep_page
from letfarb.reports.tearsheet import NAME, Lead, Tearsheet
from letfarb.run.benchmark import over
from letfarb.run.finished import Run
from letfarb.run.results_folder import write_settings
from letfarb.run.specification import Specification

_HINDSIGHT = "This is the best of many settings, chosen with hindsight. Expect it to do worse on other days."


def write_results(
    found: Sweep,
    rows: Rows,
    best_run: Run | None,
    title: str,
    spec: Specification,
    benchmark: pd.Series,
    stage: Path,
    out: Path,
) -> None:
    """Write the tables, the summary and the two pages. ``best_run`` is the winner's whole run, if one won."""
    summary = found.summary
    write_csv(found.results, stage / "results.csv")
    write_csv(found.walk_forward, stage / "walk_forward.csv")
    write_json(summary, stage / "summary.json")
    if best_run is not None and best_run.spec is not None:
        write_settings(best_run.spec.but(start=best_run.ledger.summary["start"]), stage, out, prefix="best-")

    best = best_account(rows, summary["best_run"])
    judged = found.results.assign(pnl=rows.gains.sum(), net_pnl=found.results["pnl"])
    page = sweep_page(title, summary, rows.points, judged, found.walk_forward, best, spec.used, found.reused)
    page.write(stage / "report.html")
    write_tearsheet(found, best_run, Tearsheet(title, best, over(benchmark, best["date"])), stage / NAME)


def write_tearsheet(found: Sweep, best_run: Run | None, flat: Tearsheet, path: Path) -> None:
    """Write the best run's tearsheet under the sweep's verdict, or the ``flat`` one if no run is best."""
    summary = found.summary
    if best_run is None:
        sheet = replace(flat, is_beyond_cash=True)
        text = "No setting is best, so the account below stays flat."
    else:
        sheet = replace(best_run.tearsheet, title=flat.title)
        financing = financing_notes(summary, found.results["pnl"])
        text = " ".join([f"The setting is {setting_text(summary['best'])}.", *financing, _HINDSIGHT])
    lead = Lead(headline(summary), f"{summary['reason']} {text}", tone_of(summary))
    replace(sheet, kind="the best of a sweep", lead=lead).write(path, caveats_in(summary))
