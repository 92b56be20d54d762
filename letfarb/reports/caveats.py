"""What a result assumes about its fills and its account, in plain sentences."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from letfarb.broker.carry import BORROW_FEE, ESTIMATED_DIVIDEND
from letfarb.feeds.quote import BY_EARLIER_VOL, BY_SMILE
from letfarb.market.calendar import TRADING_DAYS
from letfarb.market.carry.costs import borrow_on
from letfarb.market.dates import to_day
from letfarb.market.history import History
from letfarb.reasons.events import SUMMARIES, Kind
from letfarb.reports.ledger import Ledger
from letfarb.reports.stakes import EVERYTHING, a_trade, luck, worth
from letfarb.settings import AccountSettings
from letfarb.words import counted, listing, money

_FEW_PERIODS = 100
_A_SPREAD, _A_YIELD = 0.02, 0.02  # of a price, and of the margin a year: guesses that only put caveats in order


def fill_caveats(ledger: Ledger, account: AccountSettings) -> Iterator[str]:
    fills = ledger.option_trades.query("price > 0")
    quoted, shares = fills["quoted_half_spread"].notna(), fills["quantity"].abs() * fills["multiplier"]
    unpaid = (fills["quoted_half_spread"].fillna(_A_SPREAD * fills["price"]) * shares - fills["spread_cost"]).clip(0)
    least = f"{money(account.half_spread, 3)} a share"
    if not quoted.all():
        which = f"{counted(int((~quoted).sum()), 'option fill')} had" if quoted.any() else "this data has"
        if account.half_spread:
            note = f"Filled {least} from the mark, an assumption: {which} no bid or ask."
        elif account.half_spread is None and account.fill:
            assumed = money(fills.loc[~quoted, "spread_cost"].sum())
            note = f"Filled with the usual spread, an assumption that cost {assumed}: {which} no bid or ask."
        else:
            note = f"Filled at mid; {which} no bid or ask. Real fills cost more."
        yield worth(unpaid[~quoted].sum(), note)
    if quoted.any():
        where = {0.0: "at mid, which no one is sure to get", 1.0: "at the bid or ask"}.get(
            account.fill, f"{account.fill:.0%} of the way from mid to the bid or ask"
        )
        note = f"Options are filled {where}{f', and at least {least} from mid' if account.half_spread else ''}."
        yield worth(unpaid[quoted].sum(), note)


def _mark_caveats(ledger: Ledger) -> Iterator[str]:
    by_smile, by_earlier, summary = ledger.marks[BY_SMILE], ledger.marks[BY_EARLIER_VOL], ledger.summary
    if by_smile + by_earlier:
        yield worth(
            min(abs(summary["pnl_by_model"]), luck(ledger)) + summary["final_value_by_model"],
            f"A held contract had no sound quote and was marked by model {counted(by_smile + by_earlier, 'time')}: "
            f"{by_smile:,} from that day's smile and {by_earlier:,} from an earlier volatility. Those legs alone "
            f"moved by {money(summary['pnl_by_model'])} on those days, which other legs may have offset. A mark "
            f"changes no closed trade's gain; {money(summary['final_value_by_model'])} of the final positions rests on "
            "them.",
        )


def event_caveats(table: pd.DataFrame, each: float = 0.0) -> Iterator[str]:
    """``each`` is about what one event could move."""
    for kind, events in table.groupby("kind"):
        summary = SUMMARIES.get(Kind(kind))
        if summary is None:
            continue
        first = events.iloc[0]
        count = counted(len(events), summary.noun)
        note = f"{summary.headline}: {count}, first on {first['date']:%Y-%m-%d} ({first['detail']})."
        yield worth(EVERYTHING if summary.is_grave else each * math.sqrt(len(events)), note)


def _estimate_caveats(ledger: Ledger, account: AccountSettings) -> Iterator[str]:
    """The cash flows that rest on the quotes, and on no file or setting."""
    totals = ledger.flows.groupby("kind")["amount"].sum()
    if ESTIMATED_DIVIDEND in totals:
        amount = totals[ESTIMATED_DIVIDEND]
        yield worth(
            amount,
            f"The shares {'received' if amount >= 0 else 'paid'} {money(abs(amount))} of dividends that no file lists. "
            "They are estimated from the forwards, or without those from the fund's yield. --actions makes them exact.",
        )
    if BORROW_FEE in totals and account.borrow_fee is None:
        amount = totals[BORROW_FEE]
        yield worth(amount, f"Short shares paid {money(-amount)} to borrow, at the fee that the forwards imply.")


def _left_out(ledger: Ledger, account: AccountSettings, histories: Sequence[History]) -> list[str]:
    """The costs and limits that the run did without."""
    held = {one.symbol for one, _ in ledger.ever_held if not one.right}
    sold_short = {one.symbol for one, short in ledger.ever_held if short and not one.right}
    last = to_day(ledger.summary["end"])
    with_forwards = {h.symbol for h in histories if h.symbol in sold_short and borrow_on(h, last) is not None}
    with_dividends = {h.symbol for h in histories if h.underlying.actions_between(-1, last, "dividend")}
    with_dividends.update(ledger.flows.loc[ledger.flows["kind"] == ESTIMATED_DIVIDEND, "symbol"])
    if account.borrow_fee is None:
        borrowed_free = sold_short - with_forwards
    else:
        borrowed_free = set() if account.borrow_fee else sold_short
    is_absent = {
        "commission on options": not account.commission,
        "cost of trading shares": held and not (account.share_commission or account.slippage or account.min_commission),
        "borrow fee": borrowed_free,
        "interest": account.interest == 0,
        "interest on idle cash": account.interest is None,
        "dividends (none are listed)": held - with_dividends,
        "margin limit": not account.margin,
        "early assignment": not account.early_assignment,
        "limit by volume": not (account.volume_cap or account.open_interest_cap),
    }
    return [name for name, absent in is_absent.items() if absent]


def account_caveats(ledger: Ledger, account: AccountSettings, histories: Sequence[History]) -> Iterator[str]:
    yield from fill_caveats(ledger, account)
    yield from _estimate_caveats(ledger, account)
    if left_out := _left_out(ledger, account, histories):
        years = ledger.summary["days"] / TRADING_DAYS
        yield worth(_A_YIELD * years * ledger.summary["mean_margin"], f"Left out: {', '.join(left_out)}.")
    yield from _mark_caveats(ledger)
    yield from event_caveats(ledger.events, a_trade(ledger))
    at_risk = {one.symbol for one, short in ledger.ever_held if short or not one.right}
    if unknown := [h.symbol for h in histories if h.underlying.unknown and h.symbol in at_risk]:
        yield (
            f"Margin takes {listing(unknown)} for a plain stock with no leverage, as nothing is known of it. "
            "If it is a leveraged fund, list its leverage in the actions file."
        )
    if ledger.summary["open_at_end"]:
        note = "Positions are still open at the end. They count at their marks, without the cost of closing."
        yield worth(ledger.trips.loc[ledger.trips["closed"].isna(), "costs"].sum(), note)
    if day := ledger.summary["wiped_out"]:
        closed = "It was closed out, and traded no more."
        went_on = "A broker would have closed it, so later days mean nothing."
        yield worth(
            EVERYTHING, f"The account lost all of its equity on {day}. {closed if account.liquidate else went_on}"
        )
    if not len(ledger.fills):
        yield worth(EVERYTHING, "Nothing was traded.")
    elif (periods := ledger.summary["periods"]) < _FEW_PERIODS:
        note = f"With {counted(periods, 'closed trade')}, yearly figures such as the Sharpe ratio are rough."
        yield worth(luck(ledger), note)
