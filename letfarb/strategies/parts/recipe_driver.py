"""The driver of a `SpreadStrategy`, whose parameters may name symbols and a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from letfarb.errors import InputError
from letfarb.market.history import History
from letfarb.readers.inputs import Sources
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.request import Wanted
from letfarb.readers.side_files.entries import names_a_file, stored_entries
from letfarb.readers.sources import listed
from letfarb.settings import ReadSettings, Settings
from letfarb.strategies.driver import Driver, Entry
from letfarb.strategies.parts.when import conditions_on_the_market
from letfarb.strategies.trades.rules import LEVELS


def symbols_named(given: Any) -> list[str]:
    """From "SPY,QQQ" or a list. Empty for "all"."""
    names = given.split(",") if isinstance(given, str) else listed(given)
    if not (names and all(isinstance(name, str) and name.strip() for name in names)):
        raise InputError(f"'symbols' cannot be {given!r}: expected underlyings such as SPY,QQQ, or all.")
    return [] if given == "all" else list(dict.fromkeys(Wanted.of(names).symbols or ()))


def symbols_traded(given: Any, histories: Sequence[History]) -> list[str]:
    """The symbols that a recipe trades in these markets, with ``given`` as its parameter ``symbols``."""
    with_options = [history.symbol for history in histories if not history.only_hedges]
    if given is None:
        return with_options[:1]
    return symbols_named(given) or with_options


class RecipeDriver(Driver):
    @property
    def has_one_pass(self) -> bool:
        return self.shipped

    def stored(self, params: Mapping[str, Any], folder: Path, reading: ReadSettings) -> dict[str, Any]:
        stored = dict(params)
        for name in LEVELS:
            # A TOML file has no None, so an exit is switched off there with false, or with the word.
            if stored.get(name) is False or (isinstance(stored.get(name), str) and stored[name].lower() == "none"):
                stored[name] = None
        if stored.get("entries") is not None:
            stored["entries"] = stored_entries(stored["entries"], folder, reading)
        return stored

    def files(self, params: Mapping[str, Any]) -> list[Path]:
        entries = params.get("entries")
        return [Path(entries)] if names_a_file(entries) and Path(entries).is_file() else []

    def entry_conditions(self, params: Mapping[str, Any], market: Market, settings: Settings) -> list[Entry]:
        traded = symbols_traded(params.get("symbols"), market.histories)
        return [Entry(conditions_on_the_market(params), one) for one in market.histories if one.symbol in traded]

    def open(self, sources: Sources, settings: Settings, reader: MarketReader, lookback: int) -> Market:
        named = [symbols_named(params["symbols"]) for params in self.runs if params.get("symbols") is not None]
        if not named:
            return super().open(sources, settings, reader, lookback)
        symbols = dict.fromkeys([*settings.named, *(symbol for own in named for symbol in own)])
        wanted = Wanted.of(symbols if all(named) else None, end=settings.end)
        return reader.open(sources, settings, replace(wanted, hedges=self.hedges))
