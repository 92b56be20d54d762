"""When a recipe that opens nothing tonight may next open a trade."""

from collections import defaultdict
from collections.abc import Iterator

from letfarb.broker.broker import account_of
from letfarb.market.dates import to_date
from letfarb.strategies.parts.when import YEARS_AHEAD, When
from letfarb.strategies.spread_strategy import SpreadStrategy, traded_feeds
from letfarb.words import listing


def _symbols_opened(strategy: SpreadStrategy, day: int) -> set[str]:
    """The symbols in which it has begun a trade on that day number. A roll begins none."""
    trades = account_of(strategy.broker).books.journal.trades
    fills = (fill for trade in trades if trade.owner is strategy and trade.opened == day for fill in trade.fills)
    return {fill.symbol for fill in fills if fill.reason == "open" and fill.right}


def next_openings(strategy: SpreadStrategy, day: int) -> Iterator[str]:
    """Yield a sentence with the next day of its schedule, for the symbols in which it opens nothing on this one."""
    when: When | None = vars(strategy).get("_when")  # a subclass whose ``next`` is its own never asks for it
    if when is None or when.first_day is None or not when.is_scheduled:
        return
    opened = _symbols_opened(strategy, day)
    symbols_by_day = defaultdict(list)
    for feed in traded_feeds(strategy):
        if feed.symbol not in opened:
            symbols_by_day[when.next_opening(feed, day)].append(feed.symbol)

    counted = f", which counts from {to_date(when.first_day)}" if when.every else ""
    for opening, symbols in symbols_by_day.items():
        if opening is None:
            yield f"The schedule has no opening in {listing(symbols)} in the next {YEARS_AHEAD} years."
        else:
            yield f"By the schedule{counted}, the next opening in {listing(symbols)} is {to_date(opening):%A %Y-%m-%d}."
