"""The scan's page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from letfarb.reports.pages.page import Page
from letfarb.reports.pages.traces import GREEN, GREY, RED, VOLATILITY, Trace, dots, line
from letfarb.words import counted, listing, money, percent

_FUND_COLUMNS = {
    "symbol": "fund",
    "base": "base",
    "leverage": "leverage",
    "gap": "gap",
    "half_spread": "half-spread",
    "bias": "market less fair",
    "carry": "carry",
    "rate": "rate",
    "quotes": "quotes",
    "flagged": "flagged",
    "valued": "valued",
    "edges": "edges",
}
_PERCENT = ("gap", "half-spread", "market less fair", "carry", "rate")


def headline(summary: Mapping[str, Any]) -> str:
    if not summary["funds"]:
        return f"No fund could be valued on {summary['date']}"
    valued = counted(sum(fund["valued"] for fund in summary["funds"]), "quote")
    found = f"{summary['edges']:,} of {valued}" if summary["edges"] else f"None of {valued}"
    return f"{found} showed an edge after spread and commission on {summary['date']}"


def not_valued(summary: Mapping[str, Any]) -> list[str]:
    """A sentence for each fund, and for each fund's expiries, that could not be valued."""
    funds = [f"{symbol} is not valued: {reason}." for symbol, reason in summary["not_valued"].items()]
    return funds + [
        f"{fund['symbol']} {listing(fund['expiries_not_valued'], 4)}: no sound quote within reach of {fund['base']}'s."
        for fund in summary["funds"]
        if fund["expiries_not_valued"]
    ]


def _markets(quotes: dict[str, np.ndarray], rows: np.ndarray, name: str, colour: str) -> Trace:
    """Each quote's mid, with a bar from its bid to its ask."""
    iv = quotes["iv"][rows]
    above, below = quotes["ask_iv"][rows] - iv, iv - np.nan_to_num(quotes["bid_iv"][rows])
    bar = {"array": above.round(4), "arrayminus": below.round(4), "thickness": 1, "width": 0, "color": colour}
    return dots(quotes["strike"][rows], iv.round(4), name, colour, 5) | {"error_y": bar}


def _smile(quotes: dict[str, np.ndarray], of_expiry: np.ndarray) -> list[Trace]:
    strike, iv, fair = quotes["strike"], quotes["iv"], quotes["fair_iv"]
    valued = of_expiry & np.isfinite(fair)
    strikes, first = np.unique(strike[valued], return_index=True)
    sound, has_edge = quotes["sound"], quotes["edge"] > 0
    shown = of_expiry & (quotes["out_of_the_money"].astype(bool) | has_edge) & np.isfinite(iv)
    flagged = shown & ~sound & (quotes["bid"] != 0)
    return [
        line(strikes, fair[valued][first].round(4), "Fair"),
        _markets(quotes, shown & sound & ~has_edge, "Bid to ask", GREY),
        _markets(quotes, shown & has_edge, "Has an edge", GREEN),
        dots(strike[flagged], iv[flagged].round(4), "Flagged", RED, 5) | {"visible": "legendonly"},
    ]


def _add_fund(page: Page, fund: Mapping[str, Any], quotes: pd.DataFrame) -> None:
    valued = quotes.groupby("expiry")["edge"].count().loc[lambda counts: counts > 0]
    if not len(valued):
        return
    title = (
        f"{fund['symbol']}, {fund['leverage']:g} × {fund['base']}, at {money(fund['spot'], 2)}: "
        f"gap {percent(fund['gap'])}, half-spread {percent(fund['half_spread'])}"
    )
    arrays = {name: column.to_numpy() for name, column in quotes.assign(sound=quotes["flag"] == "").items()}
    views = {
        f"{expiry:%Y-%m-%d}": _smile(arrays, arrays["expiry"] == expiry.to_datetime64()) for expiry in valued.index
    }
    page.choice(title, views, int(valued.argmax()), "Strike", "Implied volatility", yaxis=VOLATILITY)


def scan_page(summary: Mapping[str, Any], quotes: pd.DataFrame) -> Page:
    page = Page(
        f"Scan · {listing(dict.fromkeys(quotes['base']))}",
        headline(summary),
        "Each leveraged fund's options are valued from its base's smile of the same day, scaled by the leverage. "
        "The fund's own volatilities play no part.",
        links={name: name for name in ("scan.csv", "scan.json")},
    )
    page.notes("Before you trust this", summary["caveats"])
    if summary["best"]:
        page.section(
            "The best edges",
            f"In dollars a contract. {summary['edges_in_doubt']:,} look more like bad quotes, and come last.",
        )
        columns = ["side", "symbol", "expiry", "strike", "right", "bid", "ask", "fair_price", "iv", "fair_iv", "edge"]
        styles = {"edge": "$", "strike": "g", "iv": ".1%", "fair_iv": ".1%"}
        styles |= dict.fromkeys(["bid", "ask", "fair_price"], ".2f")
        page.table("Best first", pd.DataFrame(summary["best"])[[*columns, "doubt"]], styles)
    page.section(
        "The funds",
        "The gap is between a quote's mid and its fair value. It and the half-spread are in volatility, as medians "
        "over quotes out of the money with 30 to 400 days to run. Carry is how far half a year's forward grows "
        "slower than the rate: dividends, fees and the cost of borrowing the shares.",
    )
    funds = pd.DataFrame(summary["funds"], columns=list(_FUND_COLUMNS)).rename(columns=_FUND_COLUMNS)
    page.table("The typical gap beside the typical spread", funds, dict.fromkeys(_PERCENT, ".1%"))
    page.notes("Too thin to value", not_valued(summary))
    page.section("Markets against the fair smile", "Choose an expiry. Click Flagged to see the quotes left out.")
    for fund in summary["funds"]:
        _add_fund(page, fund, quotes[quotes["symbol"] == fund["symbol"]])
    return page
