"""What a user holds before a day's orders, by a list of holdings."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.dates import to_date
from letfarb.market.facts.mornings import settles_at_the_open
from letfarb.market.history import History
from letfarb.market.terms import Terms
from letfarb.readers.formats.containers import read_tables
from letfarb.readers.formats.stamps import NO_DAY
from letfarb.readers.side_files.claims import Claim, Claims, by_strategy, symbol_of
from letfarb.readers.side_files.columns import knows
from letfarb.readers.side_files.holdings import Listed, holdings_in
from letfarb.readers.side_files.open_prices import Cost, open_prices
from letfarb.readers.side_files.pasts import Past
from letfarb.readers.side_files.statements import HEADERS
from letfarb.readers.sources import Source, expand
from letfarb.settings import ReadSettings
from letfarb.words import listing

_DAYS_SEARCHED = 5  # for a contract that tonight's chain lacks
DELIVERIES = ("assignment", "exercise")  # as a row's pending_exit, these mark what one of them has left
LEFT_BY = "left by"  # the label that such shares get, if they have none, begins with this


class Held(NamedTuple):
    """One position.

    Attributes
    ----------
    terms
        None for shares.
    trade
        Positions with the same label, if they have one, belong together.
    price
        What it was opened at, a share, or NaN.
    question
        What must be asked before the price that the file gives can be used, if anything.
    is_dated
        Whether the file says when it was opened. If not, ``opened`` is assumed.
    account
        Empty unless accounts hold opposite sides of one contract, and so must be kept apart.
    leg, past
        Its name in its trade, in lower case, and what its row says of that trade's past.
    where
        Its file and row.
    """

    terms: Terms | None
    quantity: float
    opened: int
    symbol: str
    trade: str = ""
    price: float = math.nan
    question: str = ""
    is_dated: bool = False
    account: str = ""
    leg: str = ""
    past: Past = Past()
    where: str = ""


class Positions(NamedTuple):
    """As they stood on ``day``, and what was assumed about them. ``of_a_run`` if the file may be a run's own."""

    day: int
    held: list[Held]
    notes: list[str]
    of_a_run: bool = False


def _run_covers(source: Source, day: int) -> bool:
    """Whether the daily.csv beside a run's positions shows that the run went on to this day."""
    daily = None if isinstance(source, pd.DataFrame) else Path(source).expanduser().with_name("daily.csv")
    return daily is not None and daily.is_file() and f"\n{to_date(day)},".encode() in daily.read_bytes()


def _first_held(rows: pd.DataFrame, row: Any, sessions: np.ndarray) -> int:
    """The first day of the unbroken stretch on which a contract was held, for a file that does not say."""
    same = (rows["symbol"] == row.symbol) & (rows["right"] == row.right) & (rows["quantity"] * row.quantity > 0)
    same &= rows["strategy"] == row.strategy
    if row.right:
        same &= (rows["expiry"] == row.expiry) & (rows["strike"] == row.strike)
    dates = set(rows.loc[same, "date"])
    place = min(int(sessions.searchsorted(row.date)), len(sessions) - 1)
    while place and sessions[place - 1] in dates:
        place -= 1
    return int(sessions[place])


def _read(source: Source, claims: Claims, today: int, options: ReadSettings) -> tuple[pd.DataFrame, list[str]]:
    """The rows in the strategies' underlyings, and notes on what else the file has."""
    histories = [history for claim in claims.values() for history in claim.histories]
    multipliers = {history.symbol: history.on(today).fund.multiplier for history in histories}
    use = partial(holdings_in, options=options, symbols=multipliers, today=today, in_a_portfolio="" not in claims)
    tables: list[Listed] = []
    for one in expand(source):
        for found in read_tables(one, knows(HEADERS), options.encoding, use):
            tables += found
    rows = pd.concat([table.rows for table in tables if len(table.rows)] or [tables[0].rows], ignore_index=True)
    is_unnamed = rows["symbol"] == ""
    rows.loc[is_unnamed, "symbol"] = [symbol_of(row, claims) for row in rows[is_unnamed].itertuples()]
    by_account = rows.groupby("account")["date"]
    if by_account.ngroups > 1 and not rows["of_a_run"].any() and (by_account.nunique() == 1).all():
        rows["date"] = rows["date"].max()  # accounts that were saved on different days are one list, and no record
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    # A symbol that only hedges has no options to manage.
    with_options = [symbol for claim in claims.values() for symbol in claim.symbols_with_options]
    is_foreign = ~rows["symbol"].isin(with_options) & (rows["right"] != "")
    foreign = {f"{symbol} options" for symbol in rows.loc[is_foreign, "symbol"]}
    if others := sorted({name for table in tables for name in table.others} | foreign):
        notes.append(f"The positions in {listing(others)} are left alone.")
    return rows[~is_foreign], notes


def _day_that_counts(rows: pd.DataFrame, source: Source, yesterday: int, today: int) -> int | None:
    """Which of a file's dates gives what is held before tonight's orders. None if it shows that nothing was."""
    dates = set(rows["date"].tolist())
    if len(dates) == 1 and not rows["of_a_run"].any() and not _run_covers(source, yesterday):
        return int(dates.pop())
    # In a daily record, tonight's rows may already have tonight's orders in them.
    for day in (max((date for date in dates if yesterday <= date < today), default=None), today):
        if day in dates:
            return day
    if not dates or max(dates) > today or _run_covers(source, yesterday):
        return None
    return int(max(dates))


def _current(rows: pd.DataFrame, day: int, today: int, notes: list[str]) -> pd.DataFrame:
    """The rows of that date, without those that were opened too late to count."""
    current = rows[rows["date"] == day]
    if NO_DAY < day < today:
        if len(late := current[current["opened"] > today]):
            where, opened = late.iloc[0][["where", "opened"]]
            raise InputError(f"{where}: it opens on {to_date(opened)}, after {to_date(today)}. Correct that.")
        return current
    is_record = rows["of_a_run"].any() or rows["date"].nunique() > 1
    if is_record:
        return current[current["opened"] < today]
    late = current["opened"] > today
    if late.any():
        notes.append(f"Left out, as opened after {to_date(today)}: {listing(current['where'][late])}.")
    return current[~late]


def _terms(row: Any, history: History, day: int, notes: list[str]) -> Terms | None:
    """The row's contract as the data lists it on that day, or shortly before. Otherwise a slip could pass for one."""
    if not row.right:
        return None
    stated = Terms(row.root or history.symbol, int(row.expiry), float(row.strike), row.right)
    if row.of_a_run:
        return stated
    # A list may say SPX of an option whose root is SPXW.
    roots = history.roots.standard if stated.root == history.symbol else [stated.root]
    candidates = [Terms(root, stated.expiry, stated.strike, stated.right) for root in roots]
    recent = history.sessions[history.sessions <= day][::-1][:_DAYS_SEARCHED]
    if row.root and any(history.on(int(session)).find(stated) >= 0 for session in recent):
        return stated
    for session in recent:
        listed = [terms for terms in candidates if history.on(int(session)).find(terms) >= 0]
        if len(listed) > 1 and not row.root:
            notes.append(f"{row.where} is taken as {listed[0]}. If it is {listed[1].root}, add a column 'root'.")
        if listed:
            return listed[0]
    # A chain may leave out what expires that day, and a record of an earlier day may outlast a gap in the data.
    if stated.last_day <= day or NO_DAY < row.date < history.sessions[-1]:
        return stated
    raise InputError(f"{row.where}: {stated} is not listed on {to_date(day)}. Correct it, or remove the row.")


def _was_restated(terms: Terms, history: History, yesterday: int, today: int) -> bool:
    """Whether a contract's terms are those from before a split or a cut in strikes since the last session."""
    underlying = history.on(today).underlying
    restated = underlying.split_ratio(yesterday, today) != 1 or underlying.strike_cut(yesterday, today) != 0
    return restated and history.on(today).find(terms) < 0


def _needs_the_night(terms: Terms, history: History, yesterday: int, today: int) -> bool:
    """Whether a contract has settled, or been restated, since the last session."""
    if terms.last_day < today:
        return True
    if terms.last_day == today and settles_at_the_open(history.symbol, terms.root, terms.expiry):
        return True
    return _was_restated(terms, history, yesterday, today)


def _with_prices(
    lots: list[Held], rows: pd.DataFrame, histories: Mapping[str, History], day: int, notes: list[str]
) -> list[Held]:
    """The lots with their opening prices a share. Each column's unit is settled for options and shares apart."""
    lots = list(lots)
    columns: dict[tuple[str, str, bool], dict[int, Cost]] = defaultdict(dict)
    for place, (lot, row) in enumerate(zip(lots, rows.itertuples(), strict=True)):
        cost = Cost(row.cost, lot.terms, lot.quantity, lot.opened if lot.is_dated else None, histories[lot.symbol])
        if cost.figure > 0 and not row.certain:
            columns[row.cost_header, row.unit, lot.terms is None][place] = cost
        elif cost.figure > 0 or row.of_a_run:
            lots[place] = lot._replace(price=cost.a_share(row.unit, day))
    for (header, unit, _), costs in columns.items():
        prices, remark = open_prices(list(costs.values()), unit, f"The column '{header}'", day)
        if remark:
            notes.append(remark)
        for place, price in zip(costs, prices, strict=True):
            lots[place] = lots[place]._replace(price=price, question=remark if math.isnan(price) else "")
    return lots


def _added(first: Held, later: Held) -> Held:
    """Two lots as one. A lot that reduces a position leaves its opening price as it was."""
    size = first.quantity + later.quantity
    if first.quantity * later.quantity <= 0:
        larger = first if abs(first.quantity) > abs(later.quantity) else later
        return larger._replace(quantity=size)
    price = (first.quantity * first.price + later.quantity * later.price) / size
    return first._replace(
        quantity=size, price=price, question=first.question or later.question, leg=first.leg or later.leg
    )


def _has_closing_lots(lots: list[Held]) -> bool:
    """Whether some options were traded to close earlier ones, and are no trade of their own.

    Overlapping trades may be on opposite sides of a contract too. But they have as many legs as each other, and the
    later one does not merely undo the earlier.
    """
    days: dict[int, list[Held]] = defaultdict(list)
    for lot in lots:
        if lot.terms and not lot.trade:
            days[lot.opened].append(lot)
    legs_beside: dict[Any, int] = {}  # for each side of a contract, the legs of the day that first had it
    for _, legs in sorted(days.items()):
        for leg in legs:
            legs_beside.setdefault((leg.terms, leg.account, leg.quantity > 0), len(legs))
        opposed = [legs_beside.get((leg.terms, leg.account, leg.quantity < 0)) for leg in legs]
        if all(opposed) or any(count not in (None, len(legs)) for count in opposed):
            return True
    return False


def _accounts_are_opposed(lots: list[Held], overlapping: bool, notes: list[str]) -> bool:
    """Whether accounts must be kept apart, as one is long what another is short. It notes the contracts they share."""
    sizes: dict[Terms, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for lot in lots:
        if lot.terms:
            sizes[lot.terms][lot.account] += lot.quantity
    opposed = overlapping and any(min(own.values()) < 0 < max(own.values()) for own in sizes.values())
    shared = [str(terms) for terms, own in sizes.items() if len(own) > 1]
    if shared:
        notes.append(
            f"Held in more than one account, and {'kept apart' if opposed else 'added up'}: {listing(shared)}."
        )
    return opposed


def _netted(lots: list[Held], overlapping: bool, notes: list[str]) -> list[Held]:
    """The lots of one contract as one position, as old as the first, unless they may be of different trades."""
    if not _accounts_are_opposed(lots, overlapping, notes):
        lots = [lot._replace(account="") for lot in lots]
    options_apart = overlapping and not _has_closing_lots(lots)
    sides_of_shares = {lot.quantity > 0 for lot in lots if not (lot.terms or lot.trade)}
    shares_apart = options_apart and len(sides_of_shares) < 2
    whole: dict[Any, Held] = {}
    for lot in sorted(lots, key=lambda lot: lot.opened):
        is_apart = options_apart if lot.terms else shares_apart
        key = lot.symbol, lot.terms, lot.trade, lot.account, lot.opened if is_apart else None
        whole[key] = _added(whole[key], lot) if key in whole else lot
    return [one for one in whole.values() if one.quantity]


def _session_before(claims: Iterable[Claim], today: int) -> int:
    """The number of those strategies' last session before ``today``. If the data has none, it is ``today``."""
    sessions = np.concatenate([claim.histories[0].sessions for claim in claims])
    return int(sessions[sessions < today].max(initial=min(today, sessions.min())))


def _label(row: Any, claim: Claim) -> str:
    """The label of a row's trade. Shares that are marked as delivered get one, to keep them from the user's others."""
    are_delivered_shares = not row.right and row.past.pending_exit in DELIVERIES
    if are_delivered_shares and claim.overlapping and not row.trade:
        return f"{LEFT_BY} {row.past.pending_exit}"
    return row.trade


def _positions(current: pd.DataFrame, rows: pd.DataFrame, claim: Claim, date: int, today: int) -> Positions:
    """One strategy's positions, from its ``current`` rows. Those are the file's ``rows`` of that ``date``."""
    by_symbol = {history.symbol: history for history in claim.histories}
    yesterday = _session_before([claim], today)
    is_tonights = not NO_DAY < date < today
    begins = int(claim.histories[0].sessions[0])  # which may be later than the date, if it holds nothing
    day = today if is_tonights else max(date, begins)
    notes: list[str] = []

    lots = []
    for row in current.itertuples():
        history = by_symbol[row.symbol]
        terms = _terms(row, history, day, notes)
        if terms and is_tonights and terms.last_day < today and terms.last_day <= yesterday:
            raise InputError(
                f"{row.where}: {terms} has expired. Remove the row, and list any shares that it delivered."
            )
        is_dated = row.opened != NO_DAY
        opened = row.opened
        if not is_dated:
            opened = yesterday if date == NO_DAY else min(_first_held(rows, row, history.sessions), yesterday)
        label = _label(row, claim)
        lot = Held(
            terms, float(row.quantity), int(opened), row.symbol, label, leg=row.leg, past=row.past, where=row.where
        )
        lots.append(lot._replace(is_dated=bool(is_dated), account=row.account))
    lots = _with_prices(lots, current, by_symbol, day, notes)

    options_held = [(lot.terms, by_symbol[lot.symbol]) for lot in lots if lot.terms]
    if is_tonights and any(_needs_the_night(terms, history, yesterday, today) for terms, history in options_held):
        day = yesterday
    if is_tonights and any(lot.terms and not lot.is_dated for lot in lots):
        notes.append("Options without a date in the column 'opened' count as opened on the last session.")
    return Positions(day, _netted(lots, claim.overlapping, notes), notes, bool(rows["of_a_run"].all()))


def _in_the_same_terms(starts: dict[str, Positions], claims: Claims, today: int) -> dict[str, Positions]:
    """The positions by strategy. Where one's options are from before a split, so are the others' in that symbol."""
    histories = {history.symbol: history for claim in claims.values() for history in claim.histories}
    eves = {name: _session_before([claim], today) for name, claim in claims.items()}
    restated = {
        held.symbol
        for name, start in starts.items()
        for held in start.held
        if held.terms and _was_restated(held.terms, histories[held.symbol], eves[name], today)
    }
    behind = [name for name, start in starts.items() if any(held.symbol in restated for held in start.held)]
    return starts | {name: starts[name]._replace(day=min(starts[name].day, eves[name])) for name in behind}


def read_positions(
    source: Source, claims: Claims, today: int, options: ReadSettings
) -> tuple[dict[str, Positions], list[str]]:
    """Each strategy's positions before the orders of ``today``, by its name, and the notes on the file as a whole."""
    rows, notes = _read(source, claims, today, options)
    of_a_run = bool(rows["of_a_run"].all())
    yesterday = _session_before(claims.values(), today)

    # One date holds for all, since a strategy without a row on it holds nothing.
    date = _day_that_counts(rows, source, yesterday, today)
    if date is None:
        if not of_a_run:
            notes.append(f"The list has no rows for {to_date(yesterday)} or {to_date(today)}, so nothing is held.")
        return {name: Positions(today, [], [], of_a_run) for name in claims}, notes
    if NO_DAY < date < yesterday:
        notes.append(f"The positions are those of {to_date(date)}, taken as untouched since.")
    if date > today:
        notes.append(f"The positions are those of {to_date(date)}, but the data ends on {to_date(today)}.")
    current = by_strategy(_current(rows, date, today, notes), claims, notes)
    holding = [claim.histories[0] for name, claim in claims.items() if len(current[name])]
    if any(NO_DAY < date < history.sessions[0] for history in holding):
        raise InputError(f"The positions are of {to_date(date)}, before the data begins. Give newer ones.")
    starts = {name: _positions(current[name], rows, claim, date, today) for name, claim in claims.items()}
    return _in_the_same_terms(starts, claims, today), notes
