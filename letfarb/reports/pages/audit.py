"""The audit's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from letfarb.reports.pages.backtest import break_even
from letfarb.reports.pages.page import Page, Tile
from letfarb.reports.pages.traces import AMBER, BLUE, DOLLARS, GREY, PALETTE, RED, dots, histogram, line
from letfarb.words import money, percent

RUNS = {
    "pnl": "As run",
    "pnl_one_day_late": "One day late",
    "pnl_delta_alone": "Its delta alone",
    "pnl_own_smile": "Own quadratic",
    "pnl_surface": "Today's surface",
}
_TITLES = {
    "edge": ("Edge: the gain survives costs and a day's delay", "good"),
    "no edge": ("No edge: little or nothing is left after costs and a day's delay", "bad"),
    "inconclusive": ("Inconclusive: this data cannot tell", ""),
}


def _interval(bounds: list[float]) -> str:
    return f"95% interval {money(bounds[0])} to {money(bounds[1])}"


def headline(summary: Mapping[str, Any]) -> str:
    return _TITLES[summary["verdict"]][0]


def figures(summary: Mapping[str, Any]) -> list[Tile]:
    judged = summary["pnl_after_financing"]
    name = "Net gain" if money(judged) == money(summary["pnl"]) else "Gain beyond interest"
    return [
        (name, money(judged), _interval(summary["pnl_interval"])),
        ("One day late", money(summary["pnl_one_day_late"]), _interval(summary["pnl_one_day_late_interval"])),
        ("Its delta alone", money(summary["pnl_delta_alone"]), "the same exposure held in shares, at no cost"),
        break_even(summary),
    ]


def _add_trading(page: Page, summary: Mapping[str, Any], daily: pd.DataFrame) -> None:
    page.section(
        "Could it have been traded?",
        "A quote that is wrong for one day looks like a bargain, and its return to normal looks like a gain. "
        "That gain is gone a day later. A real mispricing lasts.",
    )
    runs = [(column, name, colour) for (column, name), colour in zip(RUNS.items(), PALETTE, strict=False)]
    curves = [line(daily["date"], daily[column].cumsum(), *style) for column, *style in runs if column in daily]
    page.chart("Cumulative gain", curves, half=True, yaxis=DOLLARS, hovermode="x unified")
    half, gain = np.array(summary["pnl_by_half_spread"]).reshape(-1, 2).T
    traces = [line(half, gain, "Gain on the same fills")]
    marks = ("break_even_half_spread", "Break-even", RED), ("quoted_half_spread", "Mean quoted", AMBER)
    for key, name, colour in marks:
        if summary[key]:
            traces.append(dots([summary[key]], [np.interp(summary[key], half, gain)], name, colour, 11))
    page.chart("Gain against half-spread", traces, "Half-spread, dollars a share", half=True, yaxis=DOLLARS)


def _add_model(page: Page, summary: Mapping[str, Any]) -> None:
    page.section("Does the model add anything?", summary["model_reason"])
    picks = f"of {summary['hit_rate_legs']:,} picks' next move in volatility"
    tiles = [
        ("Without the model", money(summary["pnl_own_smile"]), "each smile against its own quadratic"),
        ("Direction right", percent(summary["hit_rate"], 0), picks),
    ]
    if summary["pnl_surface"] is not None:
        tiles.insert(1, ("Today's surface", money(summary["pnl_surface"]), "the base's smile, unchanged"))
    page.tiles(*tiles)
    if summary["pnl_random_legs"]:
        ends = dict.fromkeys(["x0", "x1"], summary["pnl_after_financing"]) | {"y0": 0, "y1": 1}
        page.chart(
            "Gain of random legs, with the strategy's as a line",
            [histogram(summary["pnl_random_legs"], "Random legs", GREY)],
            y="Runs",
            half=True,
            xaxis=DOLLARS,
            shapes=[ends | {"type": "line", "yref": "paper", "line": {"color": BLUE}}],
        )
    styles = {"rmse": ".4f", "statistic": ".2f", "p_value": ".3f"}
    page.table("Forecast error on the next day's volatilities", pd.DataFrame(summary["forecasts"]), styles, half=True)
    page.text("The statistic is Diebold and Mariano's. It is positive where the naive forecast beats the model.")


def _source(summary: Mapping[str, Any], name: str, key: str, note: str) -> Tile:
    share = summary[f"share_{key}"]
    return name, money(summary[f"pnl_{key}"]), note if share is None else f"{percent(share, 0)} of the gain, {note}"


def audit_page(title: str, summary: Mapping[str, Any], daily: pd.DataFrame, settings: Mapping[str, Any]) -> Page:
    heading, tone = _TITLES[summary["verdict"]]
    links = {name: name for name in ("audit.json", "audit.csv")}
    page = Page(f"Audit · {title}", heading, summary["reason"], tone=tone, links=links)
    page.tiles(*figures(summary))
    page.text(summary["rule"])
    page.notes("Before you trust this", summary["caveats"])
    _add_trading(page, summary, daily)
    if summary["model_reason"]:
        _add_model(page, summary)
    page.section("Where does the gain come from?")
    name = summary["benchmark"]
    page.tiles(
        _source(summary, "Flagged quotes", "flagged", "from trades that filled on a quote which cleaning flags"),
        _source(summary, "Best three days", "best_three_days", f"out of {len(daily):,} days"),
        *([(f"{name}, bought and held", percent(summary["benchmark_return"], 2), "on the same days")] if name else []),
    )
    page.settings(settings)
    return page
