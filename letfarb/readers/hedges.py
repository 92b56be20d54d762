"""The data of a symbol whose shares hedge another's options. It may be a chain, or only closes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.checks.hedge_prices import stray_close
from letfarb.market.facts.actions import Action
from letfarb.market.facts.underlying import Underlying
from letfarb.market.history import History, follow_one_index
from letfarb.market.table import ClosesTable, Table
from letfarb.readers.request import Wanted
from letfarb.readers.side_files.closes import prices_of


def _lacking(symbol: str) -> InputError:
    return InputError(
        f"'hedge_with' names {symbol}, and the data has no price of it on the days that are traded. "
        "Add its chain, or pass its closes with --prices FILE, headed 'date,symbol,close'."
    )


def table_of_closes(symbol: str, prices: Mapping[str, pd.DataFrame], others: Iterable[Table]) -> Table:
    """The table of a hedge that has no chain, from what `read_prices` gave. It keeps to the days of the others."""
    if symbol not in prices:
        raise _lacking(symbol)
    # No options can show whether the closes were adjusted, so the splits and dividends that their file lists decide.
    as_traded = prices_of(prices[symbol].assign(close=prices[symbol]["restored"]))
    days = np.intersect1d(np.concatenate([table.days for table in others]), list(as_traded.closes)).astype(np.int64)
    if not len(days):
        raise _lacking(symbol)
    return ClosesTable(symbol, as_traded, days)


def with_listed_actions(underlying: Underlying, prices: pd.DataFrame) -> Underlying:
    """A hedge that has no chain, with the splits and dividends that its table of closes lists.

    Its closes are restored from those, so without them a short hedge would gain each fall of an ex-date for nothing.
    An actions file has the last word on each kind of action that it lists for the symbol.
    """
    actions = list(underlying.actions)
    for kind in {"split", "dividend"} - {action.kind for action in actions}:
        actions += [Action(day, kind, value) for day, value in prices[kind].dropna().to_dict().items()]
    return replace(underlying, actions=sorted(actions, key=lambda action: action.order))


def _check_closes(hedge: History, hedged: Iterable[History]) -> None:
    """Raise `InputError` for a close of a hedge without a chain, if a symbol that follows its index belies it."""
    if hedge.rows:
        return
    for history in hedged:
        message = stray_close(history, hedge) if follow_one_index(history, hedge) else None
        if message:
            raise InputError(message)


def fit_hedges(histories: list[History], wanted: Wanted) -> None:
    """Check the hedges, and keep those that are not traded themselves to the days of the symbols that they hedge."""
    by_symbol = {history.symbol: history for history in histories}
    traded = wanted.symbols or [history.symbol for history in histories if history.rows]
    for hedge in map(by_symbol.__getitem__, wanted.hedges):
        paired = [symbol for by, symbol in wanted.hedged if by == hedge.symbol]
        hedged = [by_symbol[symbol] for symbol in paired or traded if symbol in by_symbol]
        if hedge.symbol not in traded:
            hedge.serve_as_a_hedge(hedged)
        if not len(hedge.sessions):
            raise _lacking(hedge.symbol)
        _check_closes(hedge, hedged)
        strangers = [history.symbol for history in hedged if not follow_one_index(history, hedge)]
        if strangers:
            hedge.warnings.append(
                f"{hedge.symbol} is not known to follow the same index as {strangers[0]}. The hedge takes the two to "
                f"move together, with {hedge.symbol} at a leverage of {hedge.underlying.fund.leverage:g}. "
                "A --funds file can give its base and leverage."
            )
