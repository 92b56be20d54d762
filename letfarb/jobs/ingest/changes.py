"""What an ingest took from a store or replaced in it, in sentences."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any

from letfarb.market.dates import to_date
from letfarb.market.facts.rates import Rates
from letfarb.readers.side_files.actions import read_actions
from letfarb.readers.store.manifest import Side, Store
from letfarb.settings import ReadSettings
from letfarb.words import listing


def _gone(before: Store, store: Store) -> Iterator[str]:
    earlier, now = (
        Counter({(part.symbol, day): n for part in one.parts for day, n in zip(part.days, part.rows, strict=True)})
        for one in (before, store)
    )
    for symbol, fewer in itertools.groupby((earlier - now).items(), lambda item: item[0][0]):
        days = {str(to_date(day)): count for (_, day), count in fewer}
        yield f"{symbol} now has {sum(days.values()):,} fewer quotes on {listing(days)}."


def _named(side: Side) -> str:
    return side.path if isinstance(side.name, str) else Rates.flat(side.name).name


def _replaced(before: Store, store: Store) -> Iterator[str]:
    """Yield a sentence for each change of rates or funds, which bear on every day."""
    for kind in ("rates", "funds"):
        old, new = (next((side for side in one.sides if side.kind == kind), None) for one in (before, store))
        if not (new and before.parts):
            continue
        if not old:
            yield f"The store's {kind} are now {_named(new)}. It had none."
        elif old.name != new.name:
            was = "its last version" if _named(old) == _named(new) else _named(old)
            yield f"The store's {kind} are now {_named(new)}, in place of {was}."
        elif old.reading != new.reading:
            yield f"The store's {kind} are now read from {_named(new)} with other settings."


def _actions(store: Store) -> set[tuple[str, int, str]]:
    """The symbol, day and kind of each of its actions."""
    files: Any = store.side_files("actions") or None
    listed = read_actions(files, ReadSettings.of(store.reading("actions")))
    return {(symbol, action.day, action.kind) for symbol, own in listed.items() for action in own}


def actions_gone(before: Store, store: Store) -> list[str]:
    """A sentence that names the actions which the store no longer has, if there are any."""
    gone = sorted(_actions(before) - _actions(store))
    names = [f"{symbol} {kind} of {to_date(day)}".strip() for symbol, day, kind in gone]
    return [f"These actions have left the store: {listing(names)}."] if names else []


def changes(before: Store, store: Store) -> list[str]:
    return [*_gone(before, store), *_replaced(before, store)]
