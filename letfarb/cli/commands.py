"""What each command of `flags` does: call the job, print its result. Progress goes to standard error."""

import contextlib
import shlex
import sys
import textwrap
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd

import letfarb
from letfarb.errors import InputError
from letfarb.jobs.convert import check_name
from letfarb.jobs.simulate import write_simulated
from letfarb.market.facts.funds import INDEX_ROOTS
from letfarb.models.compiled import when_compiling
from letfarb.output import place_of, to_json
from letfarb.progress import Progress, quiet
from letfarb.reports.pages.backtest import break_even, headline, trade_count
from letfarb.reports.scenarios import as_grid
from letfarb.run.settings_file import literal
from letfarb.settings import Settings
from letfarb.strategies.loading import PICKLE
from letfarb.words import counted, money, percent

_COMPILING = "Compiling the numerical code, on the first run only"


@contextlib.contextmanager
def _progress(*, logged: bool = False) -> Iterator[Progress]:
    """Bars on a terminal. A log gets a line now and then while kernels compile, if ``logged``, and nothing else."""
    if not sys.stderr.isatty():

        def log(count: int) -> None:
            if logged and count % 40 == 1:
                print(f"{_COMPILING}: {count} so far.", file=sys.stderr)

        with when_compiling(log):
            yield quiet
        return
    from rich.console import Console
    from rich.progress import Progress as Bars

    with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        tasks = {"": bars.add_task("Reading", total=None)}

        def show(name: str, done: int, total: int) -> None:
            if name not in tasks:
                bars.update(tasks[""], total=1, completed=1)
                tasks[name] = bars.add_task(name)
            bars.update(tasks[name], completed=done, total=total)

        def compiling(count: int) -> None:
            if _COMPILING not in tasks:
                tasks[_COMPILING] = bars.add_task(_COMPILING, total=None)
            bars.update(tasks[_COMPILING], description=f"{_COMPILING}: {count}")

        with when_compiling(compiling):
            yield show


def _say(*lines: str, notes: Iterable[str] = (), out: str | None = None) -> None:
    wrap = partial(textwrap.fill, width=100, break_long_words=False, break_on_hyphens=False)
    for line in lines:
        print(wrap(line, subsequent_indent="  "))
    for note in notes:
        print(wrap(note, initial_indent="  - ", subsequent_indent="    "))
    if out is not None:
        print(f"Open {place_of(out) / 'report.html'}")


def _params(pairs: list[str] | None) -> dict[str, Any]:
    """A job's arguments from each --param: KEY=VALUE, or the path of an earlier release's params.pickle.

    Commas make a list, as for the limits in days=30,60.
    """
    params: dict[str, Any] = {}
    pickle = None
    for pair in pairs or ():
        if pair.endswith(PICKLE) and "=" not in pair:
            pickle = pair
            continue
        name, equals, text = pair.partition("=")
        if not (equals and name.strip() and text.strip()):
            raise InputError(f"--param {pair}: expected KEY=VALUE, such as days=45.")
        several = literal(f"[{text}]") if "," in text and not text.startswith(("[", "{")) else None
        name = name.strip().replace("-", "_")
        value = several if isinstance(several, list) else literal(text)
        if params.setdefault(name, value) != value:
            raise InputError(f"--param {name} is given twice, as {params[name]} and as {value}. Keep one.")
    return {"params": pickle, "param": params}


def _say_result(summary: dict[str, Any], out: str) -> None:
    funds = [f"{row['symbol']} {money(row['pnl'])}" for row in summary["by_symbol"]]
    _say(
        f"{headline(summary)}, from {summary['start']} to {summary['end']}.",
        f"Return on margin {percent(summary['return_on_margin'])}, win rate {percent(summary['win_rate'], 0)}, "
        f"Sharpe ratio {summary['sharpe']:z.2f}.",
        "{} {} ({}).".format(*break_even(summary)),
        *([f"By fund: {', '.join(funds)}."] if len(funds) > 1 else []),
        notes=summary["caveats"],
        out=out,
    )


def demo(out: str, **settings: Any) -> None:
    from letfarb.jobs.demo import told

    print("Simulating a market with a planted gap, and trading it.", file=sys.stderr)
    with _progress(logged=True) as progress:
        result, story = told(out, None, None, None, progress, settings)
    if story:
        _say(*story, out=out)
    else:
        _say_result(result.summary, out)


def backtest(files: list[str], out: str, param: list[str] | None, **settings: Any) -> None:
    with _progress() as progress:
        result = letfarb.backtest(files, out=out, **_params(param), progress=progress, **settings)
    _say_result(result.summary, out)


def compare(runs: list[str], out: str) -> None:
    table = letfarb.compare(runs, out=out)
    gains = [f"{row['run']}: {money(row['pnl'])} in {trade_count(row)}." for row in table.to_dict("records")]
    _say(*gains, *table.attrs["findings"], notes=table.attrs["caveats"], out=out)


def download(symbols: list[str], out: str, **options: Any) -> int:
    with _progress() as bars:

        def progress(task: str, done: int, total: int) -> None:
            """A download is long and its cost matters, so a log gets the task and each tenth."""
            if not done:
                print(f"{task}.", file=sys.stderr)
            elif bars is quiet and 10 * done // total > 10 * (done - 1) // total:
                print(f"{done:,} of {total:,}", file=sys.stderr)
            bars("Downloading", done, total)

        given = {name: value for name, value in options.items() if value is not None}
        result = letfarb.download(symbols, out=out, progress=progress, **given)
    _say(*(f"{symbol}: {what}." for symbol, what in result.done.items()), notes=result.notes)
    for symbol, why in result.failed.items():
        print(f"error: {symbol}: {why}", file=sys.stderr)
    return int(bool(result.failed))


def ingest(files: list[str], out: str, **settings: Any) -> None:
    with _progress() as progress:
        found = letfarb.ingest(files or None, out=out, progress=progress, **settings)
    held = [
        f"{symbol}: {own['rows']:,} quotes on {counted(own['days'], 'day')}, {own['first_date']} to {own['last_date']}."
        for symbol, own in found["symbols"].items()
    ]
    _say(
        f"Read {counted(found['files_read'], 'file')}; {found['files_unchanged']:,} had not changed. The store holds:",
        *held[:30],
        *[f"And {len(held) - 30:,} more symbols."] * (len(held) > 30),
        "Side files: " + ", ".join(f"{kind} {count:,}" for kind, count in found["side_rows"].items()) + ".",
        notes=[*found["notes"], *(f"In all, {what}: {n:,}" for what, n in found["reading"].items())],
    )


def scan(files: list[str], out: str, **settings: Any) -> None:
    from letfarb.reports.pages import scan as page

    summary = letfarb.scan(files, out=out, **settings).summary
    notes = [*page.not_valued(summary), *page.record_lines(summary), *summary["caveats"]]
    print(f"{page.headline(summary)}. {page.nearest_miss(summary)}".rstrip())
    symbols = [ticket["symbol"] for ticket in summary["tickets"]]
    shown = [t for place, t in enumerate(summary["tickets"]) if place < 5 or place == symbols.index(t["symbol"])]
    _say(*map(page.ticket_line, shown), notes=notes, out=out)


def _order(order: Any, legs: pd.DataFrame, named: bool) -> str:
    trade = (
        f"{'Buy' if order.quantity > 0 else 'Sell'} {abs(order.quantity):g}" + f" {order.root or order.symbol}" * named
    )
    if not order.right:
        return f"{trade} shares" + " as the hedge" * (order.reason == "hedge")
    trade += f" {order.expiry:%Y-%m-%d} {order.strike:g} {order.right} at {order.price:.3f}"
    if order.reason != "open":
        return f"{trade} to " + {"close": "close", "adjust": "adjust"}.get(order.reason, f"close ({order.reason})")
    terms = ["symbol", "expiry", "strike", "right"]
    if (own := legs[(legs[terms] == [getattr(order, name) for name in terms]).all(axis=1)]).empty:
        return f"{trade} as the vega hedge"
    if pd.isna((leg := own.iloc[0])["gap"]):
        return f"{trade} to open"
    usual = 100 * (leg["forecast_iv"] - leg["iv"] - leg["gap"])
    trade += f": implied volatility {leg['iv']:.1%}, forecast {leg['forecast_iv']:.1%}"
    return f"{trade}, gap {100 * leg['gap']:+.1f} points" + (
        f" after the usual {usual:+.1f} is taken off" if abs(usual) >= 0.05 else ""
    )


def signal(files: list[str], json: bool, param: list[str] | None, **settings: Any) -> None:
    found = letfarb.signal(files, **_params(param), **settings)
    if json:
        print(to_json(found), end="")
        return
    named = bool({*found["spots"], *found["orders"]["root"], *found["keep"]["root"]} - {found["symbol"], ""})
    named = named or found["symbol"] in INDEX_ROOTS.values()  # another root may list the same terms
    orders = [_order(order, found["legs"], named) for order in found["orders"].itertuples()]
    kept = [
        f"Keep {k.quantity:+g}{f' {k.root}' * named} {k.expiry:%Y-%m-%d} {k.strike:g} {k.right}"
        for k in found["keep"].itertuples()
    ]
    held = "; ".join(
        f"{h.quantity:+g} {h.root or h.symbol} "
        + (f"{h.expiry:%Y-%m-%d} {h.strike:g} {h.right}" if h.right else "shares")
        + ("" if pd.isna(h.open_price) else f" from {h.open_price:g}")
        for h in found["held"].itertuples()
    )
    spots = ", ".join(f"{spot:g}" for spot in found["spots"].values())
    _say(
        f"{', '.join(found['spots'])} on {found['date']}, spot {spots}, margin {money(found['margin'])}:",
        *([f"Read as held: {held or 'nothing'}."] if settings.get("positions") else []),
        *kept,
        *(orders or ["No trade."]),
        notes=found["caveats"],
    )
    if book := found["scenarios"]:
        print("After those orders, the gain if the price and every implied volatility, in points, moved at once:")
        print(as_grid(book).to_string(index=False, float_format=money))


def audit(files: list[str], out: str, param: list[str] | None, **settings: Any) -> None:
    with _progress() as progress:
        summary = letfarb.audit(files, out=out, **_params(param), progress=progress, **settings).summary
    model = [f"Does the model add anything? {summary['model_reason']}"] if summary["model_reason"] else []
    _say(
        f"Verdict: {summary['verdict']}. {summary['reason']}",
        *model,
        f"Its delta alone would have made {money(summary['pnl_delta_alone'])}.",
        "{} {} ({}).".format(*break_even(summary)),
        notes=summary["caveats"],
        out=out,
    )


def _best(found: dict[str, Any], where: str) -> str:
    if found["best"] is None:
        return f"No setting is best{where}: each was wiped out or never traded."
    chosen = ", ".join(f"{name}={value}" for name, value in found["best"].items())
    return f"Best with hindsight{where}: {chosen or 'all alike'}, making {money(found['best_pnl'])}."


def sweep(files: list[str], out: str, grid: list[str], param: list[str] | None, **settings: Any) -> None:
    from letfarb.jobs.sweep.grid import parse_grid

    with _progress() as progress:
        summary = letfarb.sweep(
            files, out=out, grid=parse_grid(grid), **_params(param), progress=progress, **settings
        ).summary
    _say(
        f"{summary['runs']:,} settings, {summary['failed']:,} failed, all from {summary['start']} to {summary['end']}.",
        *(
            _best(one, " at these costs" if summary["scenarios"] else "")
            for one in summary["scenarios"][::-1] or [summary]
        ),
        f"Deflated Sharpe ratio {percent(summary['deflated_sharpe'])}, probability of overfitting "
        f"{percent(summary['overfitting_probability'], 0)}, walk-forward gain {money(summary['walk_forward_pnl'])}.",
        notes=summary["caveats"],
        out=out,
    )


def bootstrap(files: list[str], out: str, **settings: Any) -> None:
    with _progress() as progress:
        summary = letfarb.bootstrap(files, out=out, progress=progress, **settings).summary
    _say(
        f"{percent(summary['share_positive'], 0)} of {summary['draws']:,} draws gain, but all repeat any quote noise. "
        f"The median is {money(summary['pnl_median'])}, "
        f"and 95% lie between {money(summary['pnl_low'])} and {money(summary['pnl_high'])}.",
        notes=summary["caveats"],
        out=out,
    )


def bands(files: list[str], out: str, **settings: Any) -> None:
    summary = letfarb.bands(files, out=out, **settings)
    _say(*(fund["finding"] + "." for fund in summary["funds"]), notes=summary["caveats"], out=out)


def diagnose(files: list[str], out: str, **settings: Any) -> None:
    with _progress() as progress:
        found = letfarb.diagnose(files, out=out, progress=progress, **settings)
    print(found.get("models", found["factors"]).round(4).to_string(index=False))
    _say(found["finding"] + ".", notes=found["caveats"], out=out)


def study(out: str, **options: Any) -> None:
    with _progress() as progress:
        lines = letfarb.study(out, progress=progress, **options)
    _say(*lines, out=out)


def _inspection_notes(facts: dict[str, Any]) -> Iterator[str]:
    if facts.get("spot", "given") != "given":
        yield f"Spot {facts['spot']}"
    if "days_to_expiry" in facts:
        yield "Days to expiry: {:,} to {:,}. Expiries on a typical day: {:.0f}".format(
            *facts["days_to_expiry"], facts["expiries_a_day"]
        )
    if (half := facts["median_half_spread"]) is None:
        yield "No bid or ask"
    else:
        yield f"Median half-spread {money(half, 3)}, {percent(facts['median_half_spread_of_mid'])} of the mid"
    if len(facts["roots"]) > 1:
        yield f"Roots: {', '.join(facts['roots'])}"
    for title, key in (("Trading days missing", "missing_days"), ("Holidays and repeated days", "flagged_days")):
        if days := list(facts.get(key, ())):
            yield f"{title} ({len(days)}): {', '.join(days[:6])}{', ...' if len(days) > 6 else ''}"
    for reason, count in facts.get("flags", {}).items():
        yield f"Flagged, {reason}: {count:,} ({count / facts['rows']:.1%})"
    if facts.get("vendor_iv_fillers"):
        yield f"Fillers among the file's own volatilities: {facts['vendor_iv_fillers']:,}"
    for problem in facts["problems"]:
        yield f"PROBLEM: {problem}"


def inspect(files: list[str], json: bool, **settings: Any) -> None:
    found = letfarb.inspect(files, **settings)
    if json:
        print(to_json(found), end="")
        return
    layouts = pd.Series(found["layouts"]).value_counts()
    _say(
        f"Layout: {', '.join(f'{name} ({n})' for name, n in layouts.items())}",
        f"Columns: {', '.join(found['columns'])}",
    )
    _say(*(f"{what.capitalize()}: {n:,}" for what, n in found["reading"].items()), notes=found["inferred"])
    for symbol, facts in found["symbols"].items():
        print()
        _say(
            f"{symbol}: {facts['calls']:,} calls and {facts['puts']:,} puts of {facts['expiries']} expiries, on "
            f"{facts['days']:,} days from {facts['first_date']} to {facts['last_date']}",
            notes=_inspection_notes(facts),
        )


def convert(files: list[str], out: str, **settings: Any) -> None:
    chain = letfarb.convert(files, out=out, **settings)
    notes = [f"{what.capitalize()}: {n:,}" for what, n in chain.attrs["counts"].items()] + chain.attrs["notes"]
    if "spot" not in chain or chain["spot"].isna().any():
        notes.append("Some or all rows have no spot. Give --prices, or a run will infer it by put-call parity.")
    _say(f"Wrote {len(chain):,} quotes on {', '.join(chain['symbol'].cat.categories[:12])} to {out}", notes=notes)


def simulate(out: str, force: bool, **settings: Any) -> None:
    check_name(out)
    chain = letfarb.simulate(**settings)
    actions = write_simulated(chain, out, force=force)
    base, letf = chain["symbol"].cat.categories
    _say(f"Wrote {len(chain):,} simulated quotes to {out}")
    flags = ["--letf", letf]
    if actions:
        _say(f"Wrote its splits and dividends to {actions}")
        shared_days = (chain.groupby("date")["symbol"].nunique() == 2).sum()
        fills_window = shared_days > Settings.model_fields["window"].default + 1
        flags = [*(flags if fills_window else ["--strategy", "short-put"]), "--actions", str(actions)]
    print("Try:", shlex.join(["letfarb", "backtest", out, "--base", base, *flags, "--out", "run"]))  # on one line
