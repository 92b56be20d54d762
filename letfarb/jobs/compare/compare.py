"""Runs side by side, and whether their gains differ by more than chance."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.compare.saved import Saved, read_saved
from letfarb.models.inference.significance import Total
from letfarb.output import Target, place_of, plain_data, write_json
from letfarb.readers.sources import listed
from letfarb.reports.csv import write_csv
from letfarb.reports.folder import check_folder, staged_folder
from letfarb.reports.pages.compare import compare_page
from letfarb.words import counted, listing, money

FORMAT = 1
_FILES = ("compare.json", "compare.csv", "report.html")
_CHANCE, _FEWEST_DAYS = 0.05, 20
_UNLIKE_SIZES = 1.5


def _names(runs: Sequence[Saved]) -> list[str]:
    """Each folder's own, or as much of its path as tells it from the others."""
    paths = [run.folder.resolve() for run in runs]
    names = [path.name for path in paths]
    if len(set(names)) < len(set(paths)):
        names = [path.relative_to(os.path.commonpath([one.parent for one in paths])).as_posix() for path in paths]
    return [f"{name} ({place + 1})" if name in names[:place] else name for place, name in enumerate(names)]


def _difference(run: Saved, first: Saved, chance: float) -> dict[str, Any]:
    """On the days that both have. A day that one lacks counts with the next that they share."""
    shared = run.gains.index.intersection(first.gains.index)
    if not len(shared):
        return {"shared_days": 0, "verdict": "no shared days"}
    ours, theirs = (one.gains[shared[0] :].cumsum()[shared] for one in (run, first))
    daily = (ours - theirs).diff().fillna(ours.iloc[0] - theirs.iloc[0])
    found = {"shared_days": len(shared), "difference": daily.sum()}
    if daily.abs().max() < 0.005:
        return found | {"verdict": "the same"}
    total = Total.of(daily)
    if len(shared) < _FEWEST_DAYS or not total.error > 0:
        return found | {"verdict": "too few days"}
    low, high = total.bound(chance / 2), total.bound(1 - chance / 2)
    verdict = "within chance" if low <= 0 <= high else "beyond chance"
    return found | {"difference_low": low, "difference_high": high, "p_value": total.p_value, "verdict": verdict}


def _finding(row: Any, first: str) -> str:
    if row.verdict == "no shared days":
        return (
            f"{row.run} and {first} cover different days, and have none in common, so their gains cannot be compared."
        )
    days = counted(int(row.shared_days), "shared day")
    if row.verdict == "the same":
        return f"{row.run} gained the same as {first} on each of {days}."
    made = (
        f"{row.run} made {money(abs(row.difference))} {'more' if row.difference > 0 else 'less'} than {first} on {days}"
    )
    if row.verdict == "too few days":
        return f"{made}, which are too few to tell that from chance."
    interval = f"{money(row.difference_low)} to {money(row.difference_high)}"
    shorter, longer = sorted((row.difference - row.difference_low, row.difference_high - row.difference))
    lopsided = " That range is lopsided because a few days made most of the difference." * (longer > 2 * shorter)
    return f"{made}. That is {row.verdict}: the true difference could be from {interval}.{lopsided}"


def _differing(runs: Sequence[Saved]) -> dict[str, list[str]]:
    known = [run.settings for run in runs if run.settings]
    names = sorted({name for own in known for name in own if any(other.get(name) != own[name] for other in known)})
    if "data" not in names:  # the same files may lie elsewhere
        names = [name for name in names if name not in ("files", "prices", "actions", "funds")]
    return {name: [str(run.settings.get(name, "")) for run in runs] for name in names if name != "data"}


def _caveats(runs: Sequence[Saved], names: Sequence[str]) -> Iterator[str]:
    if any(not run.gains.index.equals(runs[0].gains.index) for run in runs):
        spans = (
            f"{name} {run.summary['start']} to {run.summary['end']}, {counted(len(run.gains), 'day')}"
            for name, run in zip(names, runs, strict=True)
        )
        yield (
            f"The runs cover different days ({'; '.join(spans)}). The figures are each run's own, and only the test of "
            "the difference keeps to shared days."
        )
    if len({tuple(run.settings["data"]) for run in runs if "data" in run.settings}) > 1:
        yield "The runs did not all read the same files and code. A store's rates and actions are among its files."
    margins = [margin for run in runs if (margin := run.summary.get("mean_margin"))]
    if margins and max(margins) > _UNLIKE_SIZES * min(margins):
        yield (
            f"The runs differ in size: their mean margins go from {money(min(margins))} to {money(max(margins))}. A "
            "larger gain may be only a larger position, so see the return on margin."
        )
    if any(run.summary.get("open_at_end") for run in runs):
        yield "Trades that are still open count at their marks, without the cost of closing."
    if bare := [name for name, run in zip(names, runs, strict=True) if not run.settings]:
        yield f"The settings of {listing(bare)} are not known, as there is no settings.toml."
    yield (
        "Chance is judged from the daily gains without interest, at 95% for all of these comparisons together. That "
        "allows neither for other runs that you tried, nor for a crash that these days happen to lack."
    )


def _headline(table: pd.DataFrame) -> str:
    verdicts, first = table["verdict"][1:], table["run"][0]
    if len(beyond := table["run"][1:][verdicts == "beyond chance"]):
        return f"{listing(beyond)} {'differs' if len(beyond) == 1 else 'differ'} from {first} by more than chance"
    if (verdicts == "the same").all():
        return "The runs gained the same on their shared days"
    return (
        "No difference in gain is beyond chance"
        if (verdicts == "within chance").any()
        else "Too few shared days to tell"
    )


def compare(runs: Sequence[Target], *, out: Target | None = None) -> pd.DataFrame:
    """Set saved runs side by side, each against the first.

    Parameters
    ----------
    runs
        Folders that `backtest` or `Result.save` wrote, in this release or an earlier one.
    out
        A folder for report.html, compare.csv and compare.json.

    Returns
    -------
    pandas.DataFrame
        A row for each run, in order: its summary's figures, and its ``difference`` in gain from the first, with an
        interval and a ``verdict``. ``attrs`` has the ``findings`` and ``caveats`` in sentences, and the ``settings``
        that differ.

    Examples
    --------
    >>> import tempfile, letfarb
    >>> chain = letfarb.simulate(days=30)
    >>> runs = [tempfile.mkdtemp() for _ in range(2)]
    >>> for run in runs:
    ...     _ = letfarb.backtest(chain, base="SIMULATED", strategy="short-put", out=run)
    >>> letfarb.compare(runs)["verdict"][1]
    'the same'
    """
    if len(places := listed(runs)) < 2:
        raise InputError("compare needs two runs or more. Give the --out folders of the backtests.")
    saved = list(map(read_saved, places))
    if out is not None:
        if place_of(out).resolve() in [run.folder.resolve() for run in saved]:
            raise InputError(f"{out} is one of the runs, whose report would be overwritten. Choose another --out.")
        check_folder(out, _FILES)
    names, chance = _names(saved), _CHANCE / (len(saved) - 1)
    rows = [
        {"run": name}
        | {key: value for key, value in run.summary.items() if key != "format" and not isinstance(value, list | dict)}
        | (_difference(run, saved[0], chance) if place else {})
        for place, (name, run) in enumerate(zip(names, saved, strict=True))
    ]
    table = pd.DataFrame(rows)
    tested = ["shared_days", "difference", "difference_low", "difference_high", "p_value", "verdict"]
    table = table.reindex(columns=[*table.columns.drop(tested, errors="ignore"), *tested])
    summary = {
        "headline": _headline(table),
        "findings": [_finding(row, names[0]) for row in table[1:].itertuples()],
        "caveats": list(_caveats(saved, names)),
        "settings": _differing(saved),
    }
    if out is not None:
        gains = {name: run.gains for name, run in zip(names, saved, strict=True)}
        page = compare_page(summary, table, gains, [run.summary.get("caveats", []) for run in saved])
        with staged_folder(out) as folder:
            write_csv(table, folder / "compare.csv")
            write_json({"format": FORMAT} | summary | {"runs": table}, folder / "compare.json")
            page.write(folder / "report.html")
    table.attrs = plain_data(summary)
    return table
