"""Closing positions by force: enough to meet a margin call, or all of them."""

import bisect
import math
from typing import Any

from letfarb.broker.books import DUST, Books, order_for
from letfarb.broker.margin import account_margin
from letfarb.broker.order_state import Netting, state_of
from letfarb.broker.orders.combination import to_close
from letfarb.broker.orders.desk import Desk
from letfarb.broker.orders.pricer import LegPrice
from letfarb.feeds.contract import feed_of
from letfarb.feeds.feed import ChainFeed
from letfarb.reasons.events import Kind

Closes = dict[Any, float]  # signed sizes by contract or feed


class Liquidation:
    """Closes positions at today's prices, and pays the usual costs."""

    def __init__(self, books: Books, desk: Desk) -> None:
        self._books, self._desk = books, desk

    def _offer(self, data: Any) -> LegPrice:
        side = -math.copysign(1, self._books.held(data))
        if isinstance(feed_of(data), ChainFeed):
            return self._desk.pricer.leg(data, side, closing=True)
        return LegPrice(self._desk.pricer.slipped(data.close[0], side))

    def _deficit(self, closes: Closes) -> float:
        """Maintenance margin less equity, after these closes."""
        after = {data: size + closes.get(data, 0) for data, size in self._books.holdings().items()}
        cost = sum(self._desk.pricer.cost(data, size, self._offer(data).price) for data, size in closes.items())
        return account_margin(after, initial=False) - self._books.broker.getvalue() + cost

    def _choices(self) -> list[Closes]:
        """Each position that can be closed today, and for spreads each underlying's together."""
        offers = {data: (size, self._offer(data)) for data, size in self._books.holdings().items()}
        free = {
            data: -math.copysign(min(abs(size), o.most), size) for data, (size, o) in offers.items() if not o.obstacle
        }
        by_feed: dict[Any, Closes] = {}
        for data, size in free.items():
            by_feed.setdefault(feed_of(data), {})[data] = size
        return [*({data: size} for data, size in free.items()), *(c for c in by_feed.values() if len(c) > 1)]

    def _least_of(self, closes: Closes, allowed: float) -> Closes:
        """The smallest part, in proportion and in whole units, that leaves the ``allowed`` deficit. Else all."""
        steps = math.ceil(max(map(abs, closes.values())))

        def part(count: int) -> Closes:
            return {
                data: math.copysign(min(math.ceil(abs(size) * count / steps - 1e-9), abs(size)), size)
                for data, size in closes.items()
            }

        def is_enough(count: int) -> bool:
            return self._deficit(part(count)) <= allowed

        return part(bisect.bisect_left(range(steps), True, lo=1, key=is_enough))

    def meet_the_call(self, allowed: float) -> None:
        """Close the position that helps most, and no more of it than brings the deficit down to ``allowed``."""
        while (deficit := self._deficit({})) > allowed and (choices := self._choices()):
            best = min(choices, key=lambda closes: (max(self._deficit(closes), allowed), len(closes)))
            if self._deficit(best) >= deficit and self._books.broker.getvalue() > 0:
                return
            self._close(self._least_of(best, allowed))

    def close_everything(self) -> None:
        """Close all that has a price today. An underlying's legs go together, so that they stay within their bounds."""
        while choices := self._choices():
            self._close(max(choices, key=len))

    def _close(self, closes: Closes) -> None:
        books = self._books
        prices = to_close(closes, {data: self._offer(data).price for data in closes}).prices
        for data, size in closes.items():
            books.note(Kind.LIQUIDATION, f"{size:+g} {data._name}")
            self._close_in_turn(data, size, prices[data])
        books.end_flat_trades()

    def _close_in_turn(self, data: Any, size: float, price: float) -> None:
        """Take that size from the strategies that hold it, the one with the oldest trade first."""
        books = self._books
        for lot in books.lots_in(data):
            owned = books.owned(lot.trade.owner, data)
            if lot.size * size < 0 and owned * size < -DUST:
                part = min(size, -owned, key=abs)
                order = order_for(lot.trade, data, part, "liquidation")
                state_of(order).netting = Netting.ANY_TRADE
                self._desk.book(order, part, price)
                size -= part
