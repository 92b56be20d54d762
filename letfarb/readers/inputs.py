"""Sorting a job's inputs into chains and side files."""

import warnings
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from letfarb.errors import DataWarning
from letfarb.readers.ownership import is_store
from letfarb.readers.side_files.rates import is_a_rate
from letfarb.readers.sources import Source, carried_actions, expand, listed, side_files
from letfarb.readers.store.manifest import Store
from letfarb.settings import ReadSettings
from letfarb.words import listing

_Settings = TypeVar("_Settings", bound=ReadSettings)
SIDE_FILES = ("actions", "rates", "prices", "funds")


@dataclass(frozen=True)
class Sources:
    """Where a market's data lies. ``stores`` are those among the chains, opened."""

    chains: list[Source]
    actions: Any = None
    rates: Source | float | None = None
    prices: list[Source] = field(default_factory=list)
    funds: Source | None = None
    stores: list[Store] = field(default_factory=list)

    @classmethod
    def of(cls, files: Any, actions: Any = None, rates: Any = None, prices: Any = None, funds: Any = None) -> "Sources":
        """A folder of chains may hold the side files too. Those under their usual names need not be given.

        With none of a kind given or in a folder, a store's are used, or else the actions that DataFrames carry.
        """
        held, every = side_files(files), expand(files)
        stores = [Store.open(one) for one in every if is_store(one)]
        usual = {
            kind: [path for path in held if held[path] == kind] or [f for s in stores for f in s.side_files(kind)]
            for kind in SIDE_FILES
        }
        found = cls(
            [],
            usual["actions"] or carried_actions(files) if actions is None else actions,
            next(iter(usual["rates"]), None) if rates is None else rates,
            listed(prices) or list(usual["prices"]),
            next(iter(usual["funds"]), None) if funds is None else funds,
            stores,
        )
        sides = {*found.side_paths(), *(path.resolve() for path in held)}
        return replace(found, chains=[f for f in every if not (sides and isinstance(f, Path) and f.resolve() in sides)])

    def side_paths(self) -> list[Path]:
        rates = None if is_a_rate(self.rates) else self.rates
        given = [
            one
            for side in (self.actions, rates, self.prices, self.funds)
            for one in listed(side)
            if isinstance(one, str | PathLike)
        ]
        return [path.resolve() for path in expand(given)] if given else []

    def warn_of_stored_sides(self) -> None:
        """For one who makes a chain table, which has no place for them."""
        for store in self.stores:
            if kinds := [kind for kind in SIDE_FILES if kind != "prices" and store.side_files(kind)]:
                lost = f"{store.folder} also holds {listing(kinds)}, which a chain table leaves out."
                warnings.warn(f"{lost} Give a run the store itself, or give it those too.", DataWarning, stacklevel=3)

    def reading(self, kind: str, settings: _Settings) -> _Settings:
        """The settings to read that kind of side file with. A store's are read as they were when ingested."""
        own = [one for one in listed(getattr(self, kind)) if isinstance(one, Path | float)]
        stores = [store for store in self.stores if set(own) & set(store.side_files(kind))]
        for store in stores:
            store.check_sides(kind)
        stored = {name: value for store in stores for name, value in store.reading(kind).items()}
        return settings.model_copy(update=stored) if stored else settings
