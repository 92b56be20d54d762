"""The ``scan`` job: every leveraged fund in the files, on the last day that has one beside its base."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import FitError, InputError
from letfarb.jobs.scan.notes import common_notes, fund_notes
from letfarb.jobs.scan.record import COLUMNS as RECORD_COLUMNS
from letfarb.jobs.scan.record import RECORD_DAYS, in_all, record_of
from letfarb.jobs.scan.table import COLUMNS, describe, edges, quotes_table
from letfarb.keywords import Keywords
from letfarb.market.cleaning import REPEATED
from letfarb.market.dates import to_date
from letfarb.market.facts.funds import Fund
from letfarb.market.history import History
from letfarb.output import Target, plain_data, write_json
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.request import Wanted
from letfarb.reports.csv import write_csv
from letfarb.reports.data_caveats import data_caveats
from letfarb.reports.notebook import Brief, Shown
from letfarb.reports.pages.scan import headline, scan_page
from letfarb.run.finished import market_warnings
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.offers.pair import Gaps, Pair, best_rows
from letfarb.strategies.arbitrage.offers.ranges import MEMORY
from letfarb.strategies.arbitrage.offers.tickets import Ticket
from letfarb.words import counted, listing, money, percent

FORMAT = 1
_BEST = 10
_WORTHLESS = 0.1  # a delta. Such an option costs little to trade, and so always misses by little
_DAYS_READ = RECORD_DAYS + MEMORY + 7  # with some to spare for holidays and repeated days


@dataclass(frozen=True, repr=False)
class Scan(Shown):
    """What `scan` found.

    Attributes
    ----------
    quotes, record
        The tables of scan.csv and record.csv.
    summary
        The content of scan.json. Its ``tickets`` are the offers.

    Examples
    --------
    >>> import letfarb
    >>> found = letfarb.scan(letfarb.simulate(days=10))
    >>> {"fair_low", "fair_high", "net"} <= set(found.quotes)
    True
    """

    quotes: pd.DataFrame
    summary: dict[str, Any]
    record: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _brief(self) -> Brief:
        funds = [
            (fund["symbol"], counted(fund["offers"], "offer"), f"typical gap {percent(fund['gap'])}")
            for fund in self.summary["funds"]
        ]
        return Brief(headline(self.summary), funds, self.summary["caveats"])

    def _draw(self, axes: Any) -> None:
        for symbol, own in self.quotes[self.quotes["flag"] == ""].groupby("symbol"):
            axes.scatter(own["fair_iv"], own["iv"], s=6, label=symbol)
        axes.axline((0, 0), slope=1, color="grey", linewidth=0.5)
        axes.set(xlabel="Fair volatility", ylabel="Quoted volatility")


def _base_of(symbol: str, fund: Fund | None, settings: Settings) -> str | None:
    """None for what is no leveraged fund, or not one that was asked for."""
    usual = fund.base if fund and fund.base != symbol else None
    if not settings.letf:
        return usual if settings.base in (None, usual) else None
    if symbol not in settings.letfs:
        return None
    if fund is None and settings.leverage is None:
        raise InputError(
            f"The leverage of {symbol} is not built in. Give it with --leverage, such as 2 or -3, or in a --funds file."
        )
    return settings.base or usual


class _Data(NamedTuple):
    """The markets of the day to scan and of the months up to it, each fund's base, and all the symbols in the files."""

    day: int
    today: Market
    months: list[History]
    bases: dict[str, str]
    symbols: list[str]


def _open(spec: Specification) -> _Data:
    reader, settings, sources = MarketReader(), spec.settings, spec.sources
    dates = reader.days(sources, settings, Wanted.of(None, settings.start, settings.end))
    facts = {symbol: reader.fund(symbol, sources, settings) for symbol in dates}
    bases = {symbol: base for symbol in dates if (base := _base_of(symbol, facts[symbol], settings))}
    shared = [date for symbol, base in bases.items() for date in dates[symbol] & dates.get(base, set())]
    if not shared:
        lacking = "".join(f" {symbol} needs {base}." for symbol, base in list(bases.items())[:5])
        raise InputError(
            f"No leveraged fund has quotes on the same day as its base. The files hold {listing(dates)}.{lacking} "
            "Add the missing chain, name a pair with --base, --letf and --leverage, or list it in a --funds file."
        )
    day, months = max(shared), []
    today = reader.open(sources, settings, Wanted(None, day, day), partial=True)
    if min(shared) < day:
        first = sorted(set(shared))[-_DAYS_READ:][0]
        with contextlib.suppress(InputError):  # a fault of an earlier day costs the history, not the scan
            months = reader.open(
                sources, settings, Wanted(None, first, day), strict=False, check=False, partial=True
            ).histories
    leaders = {fund.base for fund in facts.values() if fund} | {*bases.values()}
    for histories in (today.histories, months):
        _share_one_rate([h for h in histories if h.symbol in leaders and h.symbol not in bases and day in h.days])
    return _Data(day, today, months, bases, list(dates))


def _share_one_rate(bases: list[History]) -> None:
    """That of the base with the most live quotes, in which it shows best. Each fund then takes its base's."""
    for base in bases:
        base.share_rate(max(bases, key=lambda one: one.quotes(len(one.days) - 1).two_sided.sum()))


def _pair(data: _Data, symbol: str) -> Pair:
    """With its earlier days, if those could be read and today is a sound one among them."""
    alone = Pair(_history(data.today, data.bases[symbol]), _history(data.today, symbol))
    months = {history.symbol: history for history in data.months}
    if {symbol, data.bases[symbol]} <= months.keys():
        pair = Pair(months[data.bases[symbol]], months[symbol])
        for history in (pair.base, pair.fund):
            if history.underlying.clean and data.day in history.days[history.day_flags == REPEATED]:
                raise FitError(f"{history.symbol}'s chain is a copy of the day before's. Save it again")
        return pair if data.day in pair.days else alone
    return alone


def _history(market: Market, symbol: str) -> History:
    for history in market.histories:
        if history.symbol == symbol:
            return history
    raise FitError(market.left_out.get(symbol, f"the files have no quotes of {symbol} on that day").rstrip("."))


def _unvalued(history: History, base: str) -> pd.DataFrame:
    return history.day(0).frame().assign(base=base).reindex(columns=COLUMNS)


def _caveats(spec: Specification, used: list[History], others: list[str], notes: list[str]) -> list[str]:
    notes = [
        "An offer is a quote beyond its usual range by more than it costs to get into and out of the option and its "
        f"hedge, at {money(spec.settings.commission, 2)} a contract. It gains only if the gap closes.",
        "Closing quotes are often stale, and the two chains may be of different moments. Check the live market first.",
        *notes,
        *map(str, data_caveats(used)),
        *market_warnings(used, spec),
    ]
    if (date := spec.settings.date) and any(to_date(history.days[-1]) != date for history in used):
        remedy = f"To scan {date}, give --end {date}."
        if all(to_date(history.days[-1]) < date for history in used) and (spec.settings.end or date) >= date:
            remedy = f"No fund and its base both have quotes on {date}, so an earlier day was scanned."
        notes.insert(0, f"--date only dates files that state no date. {remedy}")
    if unpriced := [history.symbol for history in used if not history.quotes(0).has_prices]:
        notes.append(f"The files give no prices for {listing(unpriced)}, so no offer can be found in them.")
    unquoted = [history.symbol for history in used if "ask" not in history.columns and history.symbol not in unpriced]
    if unquoted and not spec.settings.half_spread:
        spread = "the usual spread is assumed" if spec.settings.half_spread is None else "no spread is counted"
        notes.insert(
            1,
            f"The files give no bid or ask for {listing(unquoted)}, so {spread}, and an offer may be none. "
            "Give your own with --half-spread.",
        )
    if others and not (spec.settings.letf or spec.settings.base):
        notes.append(f"Not scanned, as neither a known leveraged fund nor the base of one here: {listing(others)}.")
    return notes


def _tickets(pair: Pair, gaps: Gaps, table: pd.DataFrame, settings: Settings) -> Iterator[dict[str, Any]]:
    """The best offers, or else the nearest miss: for choice, one that is beyond its range and not nearly worthless."""
    net = table["net"].to_numpy()
    missed = np.lexsort((-net, table["delta"].abs() < _WORTHLESS, ~(gaps.beyond > 0)))
    for row in best_rows(net, _BEST) or missed[np.isfinite(net[missed])][:1].tolist():
        figures = table.iloc[row][["iv", "fair_low", "fair_high", "net"]].to_dict()
        yield Ticket(pair, gaps, row, settings).described() | figures


def scan(
    files: Files = None, *, out: Target | None = None, config: Config = None, **settings: Unpack[Keywords]
) -> Scan:
    """Find the leveraged funds' options that are worth trading against their bases', on the last day in the data.

    Parameters
    ----------
    files, out, config
        As for `backtest`.
    **settings
        The data and cost settings. ``end`` chooses an earlier day, and ``base`` or ``letf`` fewer funds.

    Returns
    -------
    Scan

    Examples
    --------
    >>> import letfarb
    >>> found = letfarb.scan(letfarb.simulate(days=10))
    >>> found.summary["tickets"]  # no gap was planted
    []
    """
    spec = Specification.of(files, config, settings).for_job("scan")
    if out is not None:
        spec.check_folder(out, "scan")
    data, account = _open(spec), spec.settings
    tables, funds, tickets, earlier, notes, left_out = [], [], [], [], [], {}  # type: ignore[var-annotated]
    for symbol in sorted(data.bases, key=lambda symbol: (data.bases[symbol], symbol)):
        try:
            pair = _pair(data, symbol)
            rows, held = record_of(pair, data.day, account)
            gaps, today = pair.gaps(data.day), pair.valuation(data.day)
        except FitError as error:
            left_out[symbol] = str(error)
            continue
        assert isinstance(gaps, Gaps)
        tables.append(quotes_table(today, gaps, pair.net(gaps, account), account))
        funds.append(describe(tables[-1], today, gaps) | held)
        tickets += _tickets(pair, gaps, tables[-1], account)
        earlier += rows
        notes += fund_notes(pair, today)
    left_out |= {symbol: "the files have no quotes of it" for symbol in account.letfs if symbol not in data.symbols}
    notes += common_notes(funds)
    unvalued = [_unvalued(h, data.bases[h.symbol]) for h in data.today.histories if h.symbol in left_out]
    if not (tables or unvalued):
        raise InputError(f"No fund can be scanned. {'. '.join(f'{name}: {why}' for name, why in left_out.items())}.")
    table, record = pd.concat([*tables, *unvalued], ignore_index=True), pd.DataFrame(earlier, columns=RECORD_COLUMNS)
    named = {fund[role] for fund in funds for role in ("symbol", "base")}
    used = [history for history in data.today.histories if history.symbol in named]
    others = [symbol for symbol in data.symbols if symbol not in (*data.bases, *data.bases.values())]
    tickets.sort(key=lambda ticket: -ticket["net"])
    best_of = {ticket["symbol"]: ticket for ticket in reversed(tickets)}
    offers = [t for place, t in enumerate(tickets) if t["net"] > 0 and (place < _BEST or t is best_of[t["symbol"]])]
    misses = sorted(tickets, key=lambda ticket: ticket["fair_low"] <= ticket["iv"] <= ticket["fair_high"])
    summary = plain_data(
        {
            "format": FORMAT,
            "date": to_date(data.day),
            "offers": sum(fund["offers"] for fund in funds),
            "tickets": offers,
            "nearest_miss": None if offers else next(iter(misses), None),
            "record": in_all(pd.DataFrame(earlier)) if earlier else [],
            "edges": sum(fund["edges"] for fund in funds),
            "edges_in_doubt": (edges(table)["doubt"] != "").sum(),
            "best": edges(table).head(_BEST)[COLUMNS],
            "funds": funds,
            "not_valued": left_out,
            "reading": dict(data.today.log.counts),
            "caveats": _caveats(spec, used, others, list(dict.fromkeys(notes))),
        }
    )
    if out is not None:
        with spec.folder(out) as folder:
            write_csv(table[COLUMNS], folder / "scan.csv")
            write_csv(record, folder / "record.csv")
            write_json(summary, folder / "scan.json")
            scan_page(summary, table, record).write(folder / "report.html")
    return Scan(table[COLUMNS], summary, record)
