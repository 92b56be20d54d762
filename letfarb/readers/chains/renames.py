"""Joining what a symbol was called before a rename to what it is called after."""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from letfarb.market.dates import to_days
from letfarb.market.facts.actions import Action
from letfarb.readers.chains.chain import load_chain
from letfarb.readers.request import ReadLog, Wanted
from letfarb.settings import ReadSettings


class Rename(NamedTuple):
    day: int
    old: str
    new: str


def renames_into(actions: dict[str, list[Action]], symbols: Collection[str] | None) -> list[Rename]:
    """In order, those that lead to one of ``symbols``, or all."""
    listed = [Rename(a.day, old, a.new_symbol) for old, own in actions.items() for a in own if a.kind == "rename"]
    wanted, found = set(symbols or ()), []
    for rename in sorted(listed, reverse=True):
        if not symbols or (rename.new in wanted and rename.old not in symbols):
            found.append(rename)
            wanted.add(rename.old)
    return found[::-1]


def actions_of(symbol: str, actions: dict[str, list[Action]]) -> list[Action]:
    """With those of its earlier names."""
    inherited = [
        action
        for rename in renames_into(actions, [symbol])
        for action in actions[rename.old]
        if action.day <= rename.day and action.kind != "rename"
    ]
    return sorted({*inherited, *actions.get(symbol, [])}, key=lambda action: action.order)


def renamed_prices(prices: dict[str, pd.DataFrame], renames: list[Rename]) -> dict[str, pd.DataFrame]:
    """The prices by symbol, with those from before a rename under the later symbol."""
    prices = dict(prices)
    for day, old, new in renames:
        if old in prices:
            earlier = prices[old][prices[old].index < day]
            prices[new] = earlier.combine_first(prices.get(new, earlier))
    return prices


def renamed(chain: pd.DataFrame, renames: list[Rename], log: ReadLog) -> pd.DataFrame:
    """The chain with earlier rows under their later symbol and root."""
    chain = chain.astype({name: object for name in ("symbol", "root") if name in chain})
    for day, old, new in renames:
        before = to_days(chain["date"]) < day
        moved = before & (chain["symbol"] == old)
        reused = before & (chain["symbol"] == new) & moved.any()
        log.counts["rows of another underlying that had a renamed one's symbol"] += int(reused.sum())
        chain.loc[moved, "symbol"] = new
        if "root" in chain:
            roots = {root: new + root.removeprefix(old) for root in chain.loc[moved, "root"] if root.startswith(old)}
            chain.loc[moved, "root"] = chain.loc[moved, "root"].replace(roots)
        chain = chain[~reused].copy()
    return load_chain(chain, ReadSettings.of({"iv_unit": "fraction"}), Wanted())[0]
