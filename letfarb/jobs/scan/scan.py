"""The ``scan`` job: every leveraged fund in the files, on the last day that has one beside its base."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import FitError, InputError
from letfarb.jobs.scan.markets import Markets, open_markets
from letfarb.jobs.scan.notes import common_notes, date_note, fund_notes, spread_note
from letfarb.jobs.scan.record import COLUMNS as RECORD_COLUMNS
from letfarb.jobs.scan.record import in_all, record_of
from letfarb.jobs.scan.sheet import BORROW_COLUMNS, RELATIVE_COLUMNS, borrow_table, relative_table
from letfarb.jobs.scan.table import COLUMNS, describe, edges, quotes_table
from letfarb.keywords import Keywords
from letfarb.market.dates import to_date
from letfarb.output import Target, plain_data, write_json
from letfarb.reasons.weights import Noted, Notes, caveats_in, routine, weigh
from letfarb.reports.csv import write_csv
from letfarb.reports.data_caveats import data_caveats
from letfarb.reports.notebook import Brief, Shown
from letfarb.reports.pages.scan import headline, scan_page
from letfarb.run.finished import market_warnings
from letfarb.run.results_folder import check_results_folder, results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.settings import Settings
from letfarb.strategies.arbitrage.offers.pair import Gaps, Pair, best_rows
from letfarb.strategies.arbitrage.offers.tickets import Ticket
from letfarb.words import counted, listing, money, percent

FORMAT = 1
_BEST = 10
_WORTHLESS = 0.1  # a delta. Such an option costs little to trade, and so always misses by little


@dataclass(frozen=True, repr=False)
class Scan(Shown):
    """What `scan` found.

    Attributes
    ----------
    quotes, record, relative, borrow
        The tables of scan.csv, record.csv, relative.csv and borrow.csv.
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
    relative: pd.DataFrame = field(default_factory=pd.DataFrame)
    borrow: pd.DataFrame = field(default_factory=pd.DataFrame)

    def _brief(self) -> Brief:
        funds = [
            (fund["symbol"], counted(fund["offers"], "offer"), f"typical gap {percent(fund['gap'])}")
            for fund in self.summary["funds"]
        ]
        return Brief(headline(self.summary), funds, caveats_in(self.summary))

    def _draw(self, axes: Any) -> None:
        for symbol, own in self.quotes[self.quotes["flag"] == ""].groupby("symbol"):
            axes.scatter(own["fair_iv"], own["iv"], s=6, label=symbol)
        axes.axline((0, 0), slope=1, color="grey", linewidth=0.5)
        axes.set(xlabel="Fair volatility", ylabel="Quoted volatility")


class _FundScan(NamedTuple):
    """What was found in one fund: its rows of each table, and its line of the summary."""

    quotes: pd.DataFrame
    line: dict[str, Any]
    tickets: list[dict[str, Any]]
    earlier_offers: list[dict[str, Any]]
    notes: list[str]
    relative: pd.DataFrame
    borrow: pd.DataFrame


def _nearest_miss(gaps: Gaps, quotes: pd.DataFrame) -> list[int]:
    """The row that is nearest to being an offer, if any could be one.

    A quote beyond its range comes first, and then one that is not nearly worthless.
    """
    net = quotes["net"].to_numpy()
    is_within_range = ~(gaps.beyond > 0)
    is_worthless = quotes["delta"].abs() < _WORTHLESS
    rows = np.lexsort((-net, is_worthless, is_within_range))
    return rows[np.isfinite(net[rows])][:1].tolist()


def _tickets(pair: Pair, gaps: Gaps, quotes: pd.DataFrame, settings: Settings) -> list[dict[str, Any]]:
    """The tickets of a fund's best offers, or else of its nearest miss."""
    tickets = []
    for row in best_rows(quotes["net"].to_numpy(), _BEST) or _nearest_miss(gaps, quotes):
        figures = {name: quotes[name].iloc[row] for name in ("iv", "fair_low", "fair_high", "net")}
        tickets.append(Ticket(pair, gaps, row, settings).described() | figures)
    return tickets


def _scan_fund(markets: Markets, symbol: str, settings: Settings) -> _FundScan:
    """Scan one fund, or raise `FitError` if it cannot be valued."""
    pair = markets.pair(symbol)
    day = markets.day
    earlier_offers, range_record = record_of(pair, day, settings)
    gaps = pair.gaps(day)
    today = pair.valuation(day)
    assert isinstance(gaps, Gaps)
    quotes = quotes_table(pair, gaps, settings)
    line = describe(quotes, today, gaps) | range_record
    tickets = _tickets(pair, gaps, quotes, settings)
    notes = list(fund_notes(pair, today))
    relative = relative_table(pair, markets.since)
    line |= {name: relative[name].iloc[-1] for name in ("implied_leverage", "realised_leverage")}
    return _FundScan(quotes, line, tickets, earlier_offers, notes, relative, borrow_table(pair, markets.since))


def _scan_funds(markets: Markets, settings: Settings) -> tuple[list[_FundScan], dict[str, str]]:
    """Scan each fund, in the order of their bases. Return too, by symbol, why any was left out."""
    funds = []
    left_out = {}
    for symbol in sorted(markets.bases, key=lambda symbol: (markets.bases[symbol], symbol)):
        try:
            funds.append(_scan_fund(markets, symbol, settings))
        except FitError as error:
            left_out[symbol] = str(error)
    for symbol in settings.letfs:
        if symbol not in markets.symbols:
            left_out[symbol] = "the files have no quotes of it"
    return funds, left_out


def _all_quotes(markets: Markets, funds: list[_FundScan], left_out: dict[str, str]) -> pd.DataFrame:
    """The table of scan.csv. The quotes of a fund that was left out are listed too, with no values."""
    tables = [fund.quotes for fund in funds]
    for history in markets.today.histories:
        if history.symbol in left_out:
            quotes = history.day(0).frame().assign(base=markets.bases[history.symbol])
            tables.append(quotes.reindex(columns=COLUMNS))
    if not tables:
        reasons = ". ".join(f"{symbol}: {why}" for symbol, why in left_out.items())
        raise InputError(f"No fund can be scanned. {reasons}.")
    return pd.concat(tables, ignore_index=True)


def _joined(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The funds' tables as one, which has these columns even if it has no rows."""
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)


def _offers_to_show(tickets: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Of these tickets, which come best first, the best offers of all and each fund's best."""
    offers = []
    funds_shown = set()
    for place, ticket in enumerate(tickets):
        if ticket["net"] > 0 and (place < _BEST or ticket["symbol"] not in funds_shown):
            offers.append(ticket)
            funds_shown.add(ticket["symbol"])
    return offers


def _is_within_range(ticket: dict[str, Any]) -> bool:
    return ticket["fair_low"] <= ticket["iv"] <= ticket["fair_high"]


def _caveats(spec: Specification, markets: Markets, funds: list[_FundScan]) -> Notes:
    """What a trader should know before trusting this scan."""
    settings = spec.settings
    lines = [fund.line for fund in funds]
    scanned = {line[role] for line in lines for role in ("symbol", "base")}
    used = [history for history in markets.today.histories if history.symbol in scanned]
    own_notes = [note for fund in funds for note in fund.notes]
    notes: list[Noted] = [
        routine(
            "An offer is a quote beyond its usual range by more than it costs to get into and out of the option and "
            f"its hedge, at {money(settings.commission, 2)} a contract. It gains only if the gap closes."
        ),
        "Closing quotes are often stale, and the two chains may be of different moments. Check the live market first.",
        *dict.fromkeys([*own_notes, *common_notes(lines)]),
        *data_caveats(used),
        *market_warnings(used, spec),
    ]
    on_the_date = date_note(used, settings)
    if on_the_date:
        notes.insert(0, on_the_date)
    priced = [history for history in used if history.quotes(0).has_prices]
    on_the_spread = spread_note(priced, settings)
    if on_the_spread:
        notes.insert(1, on_the_spread)
    unpriced = [history.symbol for history in used if history not in priced]
    if unpriced:
        notes.append(f"The files give no prices for {listing(unpriced)}, so no offer can be found in them.")
    others = [symbol for symbol in markets.symbols if symbol not in (*markets.bases, *markets.bases.values())]
    if others and not (settings.letf or settings.base):
        unknown = f"Not scanned, as neither a known leveraged fund nor the base of one here: {listing(others)}."
        notes.append(routine(unknown))
    return weigh(notes)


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
        check_results_folder(spec, out, "scan")
    markets = open_markets(spec)
    funds, left_out = _scan_funds(markets, spec.settings)
    quotes = _all_quotes(markets, funds, left_out)
    earlier_offers = [offer for fund in funds for offer in fund.earlier_offers]
    record = pd.DataFrame(earlier_offers, columns=RECORD_COLUMNS)
    relative = _joined([fund.relative for fund in funds], RELATIVE_COLUMNS)
    borrow = _joined([fund.borrow for fund in funds], BORROW_COLUMNS)
    tickets = sorted((ticket for fund in funds for ticket in fund.tickets), key=lambda ticket: -ticket["net"])
    offers = _offers_to_show(tickets)
    with_an_edge = edges(quotes)
    summary = plain_data(
        {
            "format": FORMAT,
            "date": to_date(markets.day),
            "offers": sum(fund.line["offers"] for fund in funds),
            "tickets": offers,
            "nearest_miss": None if offers else min(tickets, key=_is_within_range, default=None),
            "record": in_all(pd.DataFrame(earlier_offers)) if earlier_offers else [],
            "edges": sum(fund.line["edges"] for fund in funds),
            "edges_in_doubt": (with_an_edge["doubt"] != "").sum(),
            "best": with_an_edge.head(_BEST)[COLUMNS],
            "funds": [fund.line for fund in funds],
            "not_valued": left_out,
            "reading": dict(markets.today.log.counts),
            **_caveats(spec, markets, funds).stored(),
        }
    )
    if out is not None:
        with results_folder(spec, out) as folder:
            write_csv(quotes[COLUMNS], folder / "scan.csv")
            write_csv(record, folder / "record.csv")
            write_csv(relative, folder / "relative.csv")
            write_csv(borrow, folder / "borrow.csv")
            write_json(summary, folder / "scan.json")
            scan_page(summary, quotes, record, relative, borrow).write(folder / "report.html")
    return Scan(quotes[COLUMNS], summary, record, relative, borrow)
