"""The two things that can be traded, a contract and a feed's shares, and sets of positions in them."""

from collections.abc import Mapping
from typing import TypeAlias

import backtrader as bt

from letfarb.feeds.contract import Contract

Instrument: TypeAlias = Contract | bt.AbstractDataBase
Sizes: TypeAlias = Mapping[Instrument, float]  # signed: contracts or shares, negative if short or sold
Options: TypeAlias = Mapping[Contract, float]
Prices: TypeAlias = dict[Instrument, float]  # for one share


def options_in(sizes: Sizes) -> dict[Contract, float]:
    """The options among these positions."""
    return {instrument: size for instrument, size in sizes.items() if isinstance(instrument, Contract)}


def shares_in(sizes: Sizes) -> dict[bt.AbstractDataBase, float]:
    """The shares among these positions, by feed."""
    return {instrument: size for instrument, size in sizes.items() if not isinstance(instrument, Contract)}


def scaled(sizes: Sizes, times: float) -> dict[Instrument, float]:
    """So many times these positions. With -1, it is the order that closes them."""
    return {instrument: size * times for instrument, size in sizes.items()}


def added(sizes: Sizes, changes: Sizes) -> dict[Instrument, float]:
    """The positions after those changes, without any that are then flat."""
    total = dict(sizes)
    for instrument, change in changes.items():
        total[instrument] = total.get(instrument, 0.0) + change
    return {instrument: size for instrument, size in total.items() if size}


def name_of(instrument: Instrument) -> str:
    """The name under which backtrader knows a feed, or a contract's terms in words."""
    return instrument._name


def described(sizes: Sizes) -> str:
    """The positions in words, such as "-1 SPY 2024-04-19 500 P, +100 SPY"."""
    return ", ".join(f"{size:+g} {name_of(instrument)}" for instrument, size in sizes.items())
