"""What an ingest took from a store or replaced in it, in sentences."""

import itertools
from collections import Counter
from collections.abc import Iterator

from letfarb.market.dates import to_date
from letfarb.market.facts.rates import Rates
from letfarb.readers.store.manifest import Side, Store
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
    """Of the side files that bear on every day."""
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


def changes(before: Store, store: Store) -> list[str]:
    return [*_gone(before, store), *_replaced(before, store)]
