"""The sweep's page."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from letfarb.reasons.caveats import Concern
from letfarb.reasons.weights import caveats_in, routine
from letfarb.reports.pages.audit import interval_text, tone_of
from letfarb.reports.pages.page import Page, Tile
from letfarb.reports.pages.traces import DOLLARS, GREEN, GREY, RED, bars, dots, label, line
from letfarb.words import counted, listing, money, percent

_MOST_LEVELS = 15  # of a parameter that is charted level by level
_MOST_HEAT_MAPS = 6
_MOST_LABELS = 50  # in a heat map: more are hard to read, and slow to draw
_MOST_ROWS = 300  # of a table of settings
_MOST_DOTS = 1500
_MOST_VALUES = 6  # of a parameter that are listed
_CATEGORIES = {"type": "category"}  # an axis whose levels are evenly spaced
_CHECKS = {"best_sharpe": ".2f", "p_value": ".1%", "deflated_sharpe": ".1%", "walk_forward_pnl": "$"}
_SHOWN = ("pnl", "sharpe", "max_drawdown", "periods", "win_rate", "break_even_half_spread")
_STYLES = {"pnl": "$", "max_drawdown": "$", "sharpe": ".2f", "win_rate": ".0%", "break_even_half_spread": ".3f"}
# Each objective's name in a sentence, and the style of its scores.
_OBJECTIVES = {
    "sharpe": ("Sharpe ratio", ".2f"),
    "pnl": ("gain", "$"),
    "calmar": ("Calmar ratio", ".2f"),
    "return_on_margin": ("return on margin", ".1%"),
}


def _levels(values: pd.Series) -> pd.Series:
    """A parameter's values in a form that can be sorted and grouped: as text in the grid's order, if need be."""
    if values.dtype != object and values.notna().all():
        return values
    # The table holds None as NaN, which alone differs from itself.
    texts = [str(None if value != value else value) for value in values]
    return pd.Series(pd.Categorical(texts, list(dict.fromkeys(texts))), values.index)


def _add_heat_map(page: Page, results: pd.DataFrame, across: str, down: str) -> None:
    """Add the mean gain at each pair of levels of two parameters."""
    table = results.pivot_table("pnl", down, across, observed=True)
    trace = {
        "type": "heatmap",
        "x": list(map(label, table.columns)),
        "y": list(map(label, table.index)),
        "z": table.to_numpy(),
        "colorscale": [[0, RED], [0.5, "#f7f7f7"], [1, GREEN]],
        "zmid": 0,
        "xgap": 2,
        "ygap": 2,
        "name": "Gain",
    }
    if table.size <= _MOST_LABELS:
        trace |= {"texttemplate": "%{z:$,.0f}", "showscale": False}
    else:
        trace["colorbar"] = {"tickformat": DOLLARS["tickformat"], "thickness": 12, "outlinewidth": 0}
    title = f"Mean gain by {across} and {down}"
    page.chart(title, [trace], across, down, half=True, xaxis=_CATEGORIES, yaxis=_CATEGORIES)


def _add_scatter(page: Page, results: pd.DataFrame, name: str) -> None:
    """Add each run's gain against one parameter. Of very many runs, a random sample is drawn."""
    title = f"Gain by {name}"
    if len(results) > _MOST_DOTS:
        title += f" ({_MOST_DOTS:,} of {len(results):,} settings, at random)"
        results = results.sample(_MOST_DOTS, random_state=0).sort_index()
    values = results[name]
    if values.dtype.kind not in "fi":
        values = values.map(label)
    page.chart(title, [dots(values, results["pnl"], "Gain")], name, half=True, yaxis=DOLLARS)


def _add_bars(page: Page, results: pd.DataFrame, name: str) -> None:
    """Add the mean gain at each level of one parameter."""
    means = results.groupby(name, observed=True)["pnl"].mean()
    trace = bars(list(map(label, means.index)), means, "Gain")
    page.chart(f"Mean gain by {name}", [trace], name, half=True, xaxis=_CATEGORIES, yaxis=DOLLARS)


def _add_gain_by_parameter(page: Page, results: pd.DataFrame, names: list[str]) -> None:
    """Add heat maps of the parameters with few levels, or bars for a lone one, and a scatter of each other."""
    varied = [name for name in names if results[name].nunique() > 1]
    with_few_levels = [name for name in varied if results[name].nunique() <= _MOST_LEVELS]
    for across, down in itertools.islice(itertools.combinations(with_few_levels, 2), _MOST_HEAT_MAPS):
        _add_heat_map(page, results, across, down)
    for name in varied:
        if name not in with_few_levels:
            _add_scatter(page, results, name)
        elif len(with_few_levels) == 1:
            _add_bars(page, results, name)


def setting_text(point: Mapping[str, Any]) -> str:
    """A row's values of the grid, such as "window = 60, hold = 5"."""
    return ", ".join(f"{name} = {value}" for name, value in point.items())


def reuse_notes(reused: int, summary: Mapping[str, Any]) -> list[str]:
    """A sentence on the rows that a resumed sweep did not run, if there were any."""
    if not reused:
        return []
    return [str(Concern.ROWS_REUSED.of(reused=reused, rows=summary["runs"]))]


def in_order(results: pd.DataFrame) -> pd.DataFrame:
    """The rows with the highest score first, and any that are not ranked last."""
    by_score = results.sort_values("score", ascending=False, kind="stable")
    return by_score.sort_values("not_ranked", key=lambda why: why != "", kind="stable")


def headline(summary: Mapping[str, Any]) -> str:
    """The verdict and what the best setting made, in a line. An earlier release gave no verdict."""
    if "verdict" not in summary:
        return _outcome(summary)
    return f"{summary['verdict'].capitalize()}. {_outcome(summary)}"


def _outcome(summary: Mapping[str, Any]) -> str:
    """What the best setting made. The summary of an earlier release may lack scenarios and tries."""
    runs = summary["runs"] - summary["failed"]
    tries = summary.get("tries", runs)
    levels = len(summary.get("scenarios", ()))
    gain = money(summary["best_pnl"])
    if summary["best"] is None:
        where = " at the highest costs" if levels else ""
        return f"No setting is best{where}"
    if levels:
        return f"At the highest of {levels} levels of costs, the best setting made {gain}"
    if tries == runs:
        return f"The best of {counted(runs, 'setting')} made {gain}, with hindsight"
    if tries > 1:
        return f"The best of {tries:,} different tries, among {runs:,} settings, made {gain}, with hindsight"
    alike = 1 + len(summary["same_as_best"])
    if alike == runs:
        return f"All {runs:,} settings made the same trades, and {gain}"
    if alike > 1:
        return f"The {alike:,} settings that traded made the same trades, and {gain}"
    return f"The one setting of {runs:,} that traded made {gain}"


def _walk_forward_note(summary: Mapping[str, Any]) -> str:
    note = f"out of sample, over {counted(max(summary['days'] - summary['train_days'], 0), 'day')}"
    if summary.get("walk_forward_interval"):
        note += f"; {interval_text(summary['walk_forward_interval'])}"
    return note


def figures(summary: Mapping[str, Any]) -> list[Tile]:
    """The key figures, for the page and for a notebook. If the sample is too short, one tile says so instead."""
    if summary.get("too_short"):
        return [("Sharpe ratio and checks on the search", "left out", summary["too_short"])]
    sharpe = "n/a" if summary["best"] is None else f"{summary['best_sharpe']:z.2f}"
    tiles = [("Its Sharpe ratio", sharpe, "annualised, in sample")]
    if summary.get("audit_verdict") not in (None, "edge"):
        tiles.insert(0, ("Passes its audit", "no", "no check on the search can make up for that"))
    if "p_value" in summary:
        luck = "that the search finds as good a setting with no edge; an edge needs 5% or less"
        tiles.append(("Chance by luck", percent(summary["p_value"]), luck))
    overfitting = percent(summary["overfitting_probability"], 0)
    return [
        *tiles,
        ("Walk-forward gain", money(summary["walk_forward_pnl"]), _walk_forward_note(summary)),
        ("Probability of overfitting", overfitting, "50% means that choosing adds nothing"),
        (
            "Deflated Sharpe ratio",
            percent(summary["deflated_sharpe"]),
            "a cruder check, which takes days as independent",
        ),
    ]


def rule_text(summary: Mapping[str, Any]) -> str:
    """How the best setting is chosen, in words that begin with "by"."""
    text = f"by {_OBJECTIVES[summary['objective']][0]}"
    if summary["choose"] == "plateau":
        text = f"by the {_OBJECTIVES[summary['objective']][0]} of its neighbours as well as its own"
    if summary["min_trades"]:
        text += f", among those with {counted(summary['min_trades'], 'closed trade')} or more"
    return text


def financing_notes(summary: Mapping[str, Any], net_gains: pd.Series) -> list[str]:
    """A sentence on why the best setting's backtest shows another gain, if it does. ``net_gains`` are by run."""
    if summary["best_run"] is None:
        return []
    net = money(net_gains[summary["best_run"]])
    if net == money(summary["best_pnl"]):
        return []
    return [f"Gains here are after financing and without interest. Its own net gain is {net}."]


def _lead(summary: Mapping[str, Any], net_gains: pd.Series) -> str:
    days = f"Every setting had the same {summary['days']:,} days, from {summary['start']} to {summary['end']}."
    reason = " ".join([*financing_notes(summary, net_gains), summary["reason"]])
    if summary["best"] is None:
        return f"{reason} {days}"
    same = summary["same_as_best"]
    if same and summary["tries"] == 1:
        return f"So none is better than another, and they count as one try. {reason} {days}"
    chosen = f"It is {setting_text(summary['best']) or 'the only one'}, {rule_text(summary)}"
    if same:
        chosen += f", and {counted(len(same), 'other setting')} made the same trades"
    return f"{chosen}. {reason} {days}"


def _add_costs(page: Page, summary: Mapping[str, Any]) -> None:
    page.section("Costs", "Costs are scenarios, not choices. The verdict and the figures above are of the dearest.")
    winners = [one for one in summary["scenarios"] if one["best"] is not None]
    lines = []
    for one in winners:
        checks = {} if one["too_short"] else {key: one[key] for key in _CHECKS}
        lines.append(one["best"] | {"best_pnl": one["best_pnl"]} | checks)
    table = pd.DataFrame(lines)
    alike = [len(one["same_as_best"]) for one in winners]
    if any(alike):
        table["others_with_the_same_trades"] = alike
    page.table("The best setting at each level of costs", table, {"best_pnl": "$"} | _CHECKS)


def _values_text(values: list[Any]) -> str:
    """The distinct values of a parameter. Many numbers are given as their range."""
    distinct = list({repr(value): value for value in values}.values())
    if all(type(value) in (int, float) for value in distinct):
        distinct.sort()
        if len(distinct) > _MOST_VALUES:
            return f"{distinct[0]} to {distinct[-1]}"
    return listing(map(str, distinct), _MOST_VALUES)


def _like_best_text(summary: Mapping[str, Any]) -> str:
    """A sentence on the settings that cannot be told from the best."""
    if summary["too_short"]:
        return f"The settings cannot be told from the best, and what follows may be luck: {summary['too_short']}."
    others = len(summary["like_best"]) - 1
    apart = " Settings with lower costs are not compared with it." if summary["scenarios"] else ""
    if not others:
        return f"Every other setting that is ranked is worse than the best, with 95% confidence.{apart}"
    return (
        f"{counted(others, 'other setting')} cannot be told from the best, with 95% confidence. "
        f"The column like_best of the results marks them.{apart}"
    )


def _edge_text(summary: Mapping[str, Any], points: Sequence[Mapping[str, Any]]) -> str:
    """A sentence on the parameters in which the best setting has the first or last of several numbers, if any."""
    at_the_edge = []
    for name in summary["importance"]:
        values = [point[name] for point in points]
        are_several_numbers = all(type(value) in (int, float) for value in values) and len(set(values)) > 2
        if are_several_numbers and summary["best"][name] in (min(values), max(values)):
            at_the_edge.append(name)
    if not at_the_edge:
        return ""
    return f" The best setting is at the edge of the grid in {listing(at_the_edge)}."


def _add_parameters(page: Page, summary: Mapping[str, Any], points: Sequence[Mapping[str, Any]]) -> None:
    """Add how much each parameter matters, and the values that it has in the settings that are like the best."""
    objective = _OBJECTIVES[summary["objective"]][0]
    page.section(
        "Which parameters matter",
        f"{_like_best_text(summary)} A parameter's share is how much of the settings' order by {objective} it explains "
        f"alone. The rest comes from parameters acting together.{_edge_text(summary, points)}",
    )
    lines = []
    for name, share in summary["importance"].items():
        line_of_name = {"parameter": name, "share": share, "best": str(summary["best"][name])}
        if not summary["too_short"]:
            line_of_name["in_settings_like_the_best"] = _values_text(
                [points[run][name] for run in summary["like_best"]]
            )
        lines.append(line_of_name)
    page.table("Parameters, the weightiest first", pd.DataFrame(lines), {"share": ".0%"})


def _add_first_rows(page: Page, title: str, table: pd.DataFrame, styles: Mapping[str, str]) -> None:
    """Add a table of settings, cut short so that the page stays quick."""
    if len(table) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS:,} of {len(table):,}; results.csv has all)"
    page.table(title, table.head(_MOST_ROWS), styles)


def _add_results(page: Page, summary: Mapping[str, Any], results: pd.DataFrame, names: list[str]) -> None:
    """Add the tables of the settings that are ranked, of those that are not, and of those that failed."""
    page.section(
        "Every setting",
        "The chosen setting is first. Click a heading to sort by it. Here pnl is after financing and without interest, "
        "where results.csv has each account's own. The periods are closed trades.",
    )
    failed = results["error"] != ""
    unranked = results["not_ranked"] != ""
    columns = ["run", *names]
    if summary["objective"] not in _SHOWN:
        columns.append("score")
    columns = list(dict.fromkeys([*columns, *_SHOWN]))
    if results["same_as"].notna().any():
        columns.append("same_as")
    styles = _STYLES | {"score": _OBJECTIVES[summary["objective"]][1]}

    ranked = in_order(results[~failed & ~unranked])
    # A plateau need not have the highest score, and must not be cut off.
    ranked = ranked.iloc[(ranked.index != summary["best_run"]).argsort(kind="stable")]
    marks = [] if summary["too_short"] else ["like_best"]
    _add_first_rows(page, "Results", ranked[columns + marks], styles)
    _add_first_rows(page, "Not ranked", results.loc[unranked, [*columns, "not_ranked"]], styles)
    _add_first_rows(page, "Failed", results.loc[failed, ["run", *names, "error"]], {})


def _choices(walk: pd.DataFrame, points: Sequence[Mapping[str, Any]], results: pd.DataFrame) -> pd.DataFrame:
    """A row for each stretch of days that the walk-forward left to one setting."""
    tries = results["same_as"].fillna(results.index.to_series())
    runs = walk["run"].fillna(-1)
    lines = []
    for _, days in walk.groupby(runs.ne(runs.shift(fill_value=-1)).cumsum()):
        run = days["run"].iloc[0]
        setting = "none: no setting could be chosen"
        if pd.notna(run):
            setting = setting_text(points[run]) or "the only one"
            alike = int((tries == tries[run]).sum()) - 1
            if alike:
                setting += f" (or {counted(alike, 'other')} with the same trades)"
        lines.append((days["date"].iloc[0], days["date"].iloc[-1], setting, days["pnl"].sum()))
    return pd.DataFrame(lines, columns=["from", "to", "setting", "gain"])


def _add_walk_forward(page: Page, summary: Mapping[str, Any], walk: pd.DataFrame, best: pd.DataFrame) -> None:
    text = (
        f"After the first {summary['train_days']} days, the best setting so far trades the next "
        f"{summary['test_days']}, and so on. It is chosen {rule_text(summary)}. The stretches are stitched from the "
        "runs' daily gains, so a change of setting takes over that run's positions at their marks, without the cost of "
        "switching."
    )
    if summary["too_short"]:
        text += f" This is no finding: {summary['too_short']}."
    page.section("Walk-forward", text)
    hindsight = best["pnl"].iloc[-len(walk) :].cumsum()
    curves = [
        line(walk["date"], walk["pnl"].cumsum(), "Chosen on the past"),
        line(walk["date"], hindsight, "Best with hindsight", GREY, "dot"),
    ]
    page.chart("Cumulative gain out of sample", curves, yaxis=DOLLARS, hovermode="x unified")


def sweep_page(
    title: str,
    summary: Mapping[str, Any],
    points: Sequence[Mapping[str, Any]],
    results: pd.DataFrame,
    walk: pd.DataFrame,
    best: pd.DataFrame,
    settings: Mapping[str, Any],
    reused: int,
) -> Page:
    """The whole page. ``points`` has each run's values of the grid, and ``best`` the winner's daily gains.

    In the ``results``, "pnl" is the gain by which a run was judged, and "net_pnl" is its account's own.
    """
    names = list(points[0])
    results = results.assign(**{name: _levels(results[name]) for name in names})
    page = Page(
        f"Sweep · {title}",
        headline(summary),
        _lead(summary, results["net_pnl"]),
        tone=tone_of(summary),
        links={"Best setting's tearsheet": "tearsheet.html"}
        | {file: file for file in ("results.csv", "walk_forward.csv", "summary.json")},
    )
    page.tiles(*figures(summary))
    page.notes("Before you trust this", [caveats_in(summary), *map(routine, reuse_notes(reused, summary))])

    if summary["best"] is not None and summary["importance"]:
        _add_parameters(page, summary, points)
    if summary["scenarios"]:
        _add_costs(page, summary)
    if len(walk):
        _add_walk_forward(page, summary, walk, best)
        page.table("What was chosen", _choices(walk, points, results), {"gain": "$"})

    _add_results(page, summary, results, names)
    weightiest_first = list(dict.fromkeys([*summary["importance"], *names]))
    _add_gain_by_parameter(page, results[results["error"] == ""], weightiest_first)
    common = {name: value for name, value in settings.items() if name not in names}
    page.settings(common, "Settings common to all runs")
    return page
