"""The story that the demo's report begins with."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import pandas as pd

from letfarb.reports.pages.page import Page
from letfarb.reports.pages.scan import ticket_legs
from letfarb.reports.pages.traces import AMBER, BLUE, DOLLARS, RED, VOLATILITY, dots, line, ribbon
from letfarb.words import counted, money


class Audited(Protocol):
    """What the story needs of an audit."""

    @property
    def summary(self) -> Mapping[str, Any]: ...

    @property
    def daily(self) -> pd.DataFrame: ...


class Story(NamedTuple):
    """What the demo found. ``smile`` is one day and expiry of the fund, and ``fills`` the trade opened there."""

    gap: float
    noise: float
    summary: Mapping[str, Any]
    smile: pd.DataFrame
    tickets: list[dict[str, Any]]
    fills: pd.DataFrame
    real_audit: Audited
    noise_audit: Audited


def _headline(story: Story) -> str:
    gain = story.summary["pnl"]
    trades = counted(story.summary["periods"], "hedged trade")
    verb = "gained" if gain >= 0 else "lost"
    return f"A planted gap, found and traded: {trades} {verb} {money(abs(gain))} after costs"


def _lead(story: Story) -> str:
    return (
        f"The market is simulated, with a gap of about {100 * story.gap:.0f} volatility points planted between an "
        "ETF's options and its 2x fund's. That is large enough to survive the default costs on any seed, and far "
        "larger than real chains have shown."
    )


def _verdict(audit: Audited) -> str:
    found = audit.summary
    return (
        f"{money(found['pnl'])} as run, and {money(found['pnl_one_day_late'])} a day late. Verdict: {found['verdict']}."
    )


def story_lines(story: Story) -> list[str]:
    """The story in brief, for the terminal."""
    return [
        f"{_headline(story)}.",
        _lead(story),
        f"Audit of those trades: {_verdict(story.real_audit)}",
        f"Audit of a market with quote noise and no gap: {_verdict(story.noise_audit)}",
    ]


def _add_gap(page: Page, smile: pd.DataFrame) -> None:
    first = smile.iloc[0]
    offers = smile[smile["net"] > 0]
    page.section(
        "1. A gap between the smiles",
        "A smile is implied volatility by strike. A 2x fund's should follow from its ETF's, stretched and doubled, and "
        "the band is where it usually lies. On this day the fund's quotes have left the band.",
    )
    ranged = smile.dropna(subset="low")
    traces = [
        ribbon(ranged["strike"], ranged["low"], ranged["high"], "Usual range, from the ETF"),
        dots(smile["strike"], smile["iv"], "The fund's quotes", AMBER, 8),
        dots(offers["strike"], offers["iv"], "Offers", RED, 11),
    ]
    title = f"{first['symbol']} on {first['date']:%Y-%m-%d}, expiring {first['expiry']:%Y-%m-%d}"
    page.chart(title, traces, "Strike", "Implied volatility", yaxis=VOLATILITY)


def _add_trade(page: Page, story: Story) -> None:
    page.section(
        "2. The offers",
        "An offer is a quote so far outside its range that something is left after all costs. letfarb scan lists them, "
        "each with the ETF's options that offset its vega and the shares that offset its delta.",
    )
    rows = [[*ticket_legs(ticket), ticket["net"]] for ticket in story.tickets]
    columns = ["the fund's option", "vega hedge", "delta hedge", "left after costs, a contract"]
    page.table("The best of that day", pd.DataFrame(rows, columns=columns), {columns[-1]: "$"})
    fills = story.fills
    gain = -(fills["quantity"] * fills["price"] * fills["multiplier"] + fills["fees"]).sum()
    page.section(
        "3. The hedged trade",
        f"This is the median trade of the run, opened that day. It made {money(gain)} after costs. "
        "The shares are set anew at each close, and it ends when the gap has closed or its time is up.",
    )
    shown = ["date", "symbol", "expiry", "strike", "right", "quantity", "price", "fees", "reason"]
    page.table("Every fill of it", fills[shown], {"price": "$", "fees": "$"})


def _add_audits(page: Page, story: Story) -> None:
    page.section(
        "4. The audit: a real gap, or noise?",
        "A quote that is wrong for one day also looks like a bargain, though no one could have traded it. So letfarb "
        "audit makes every trade again a day late. A real gap is still there. The second market has no gap, only "
        f"{100 * story.noise:.0f} points of daily noise, traded at mid.",
    )
    for name, audit in (("The planted gap", story.real_audit), ("Noise alone", story.noise_audit)):
        daily = audit.daily
        dates = daily["date"]
        curves = [
            line(dates, daily["pnl"].cumsum(), "As run", BLUE),
            line(dates, daily["pnl_one_day_late"].cumsum(), "A day late", RED),
        ]
        page.chart(f"{name}: {audit.summary['verdict']}", curves, half=True, yaxis=DOLLARS, hovermode="x unified")
    page.text(f"The planted gap. {story.real_audit.summary['reason']}")
    page.text(f"Noise alone. {story.noise_audit.summary['reason']}")


def demo_page(story: Story) -> Page:
    """The story's sections, which the run's usual report is to follow."""
    page = Page("Demo · a simulated market", _headline(story), _lead(story))
    _add_gap(page, story.smile)
    _add_trade(page, story)
    _add_audits(page, story)
    page.section("The usual report", "Every backtest writes what follows. This one is of the hedged trades above.")
    return page
