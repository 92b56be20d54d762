"""The least and the most that a position can be worth, whatever its quotes say."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from letfarb.feeds.contract import Contract, feed_of, quote_of, terms_of

# A position in options on so many shares, negative if short; its sign, strike and expiry. Shares are calls struck at 0.
_Piece = tuple[float, float, float, int | None]


class Range(NamedTuple):
    """In dollars. An end is infinite where there is no bound."""

    low: float = -math.inf
    high: float = math.inf


def _piece(data: Any, size: float) -> _Piece:
    if not isinstance(data, Contract):
        return size, 1.0, 0.0, None
    terms = terms_of(data)
    return size * data.shares, terms.sign, terms.strike * data.multiplier / data.shares, terms.last_day


def _has_a_floor(pieces: Sequence[_Piece], side: int) -> bool:
    """With a ``side`` of -1, held in reverse. The short options must expire together, and no long one sooner."""
    options = [(side * shares, expiry) for shares, _, _, expiry in pieces if expiry is not None]
    due = {expiry for shares, expiry in options if shares < 0}
    calls = side * sum([shares for shares, sign, _, _ in pieces if sign > 0])
    return calls >= -1e-9 and (not due or due == {min([expiry for _, expiry in options])})


@functools.lru_cache(maxsize=4096)
def _range_of(*pieces: _Piece) -> Range:
    """A trade's legs are asked about again and again."""
    payoffs = [
        sum([shares * sign * (spot - strike) for shares, sign, strike, _ in pieces if sign * (spot - strike) > 0], 0.0)
        for spot in {0.0, *[strike for _, _, strike, _ in pieces]}
    ]
    return Range(
        min(payoffs) if _has_a_floor(pieces, 1) else -math.inf, max(payoffs) if _has_a_floor(pieces, -1) else math.inf
    )


def _is_option(data: Any) -> bool:
    return isinstance(data, Contract)


def _on_one_underlying(sizes: Mapping[Any, float]) -> bool:
    return len(set(map(feed_of, sizes))) == 1


def _payoff_range(sizes: Mapping[Any, float]) -> Range:
    return _range_of(*map(_piece, sizes, sizes.values())) if _on_one_underlying(sizes) else Range()


def _european_calendar(sizes: Mapping[Any, float]) -> bool:
    """Its later options cannot be exercised to meet the earlier ones."""
    options = [data for data in sizes if isinstance(data, Contract)]
    european = options and not quote_of(options[0]).underlying.american
    return bool(european) and len({contract.days for contract in options}) > 1


def outcome_range(sizes: Mapping[Any, float]) -> Range:
    """What options and shares can be worth when the first of the options expires."""
    return Range() if _european_calendar(sizes) else _payoff_range(sizes)


def price_range(sizes: Mapping[Contract, float]) -> Range:
    """What options can be worth today. Interest may take a payoff's worth toward zero, and so may its bounds."""
    low, high = _payoff_range(sizes)
    carried = 0.0
    if _european_calendar(sizes):
        carried = sum(size * contract.multiplier * quote_of(contract).least for contract, size in sizes.items())
    return Range(min(low, carried, 0.0), max(high, carried, 0.0))


def least_worth(sizes: Mapping[Any, float]) -> float:
    """The least that options and shares can come to be worth, for sizing a trade by what it can lose.

    This has a bound for more positions than `outcome_range` does, since it may hold each option to its own expiry.
    """
    together = outcome_range(sizes).low
    if together > -math.inf:
        return together
    if _european_calendar(sizes) and not quote_of(next(filter(_is_option, sizes))).underlying.on_futures:
        discounted = _range_of(*_discounted(sizes)).low if _on_one_underlying(sizes) else -math.inf
        if discounted > -math.inf:
            return discounted
    apart: dict[tuple[Any, int | None], dict[Any, float]] = defaultdict(dict)
    for data, size in sizes.items():
        apart[feed_of(data), _piece(data, size)[3]][data] = size
    return sum(_payoff_range(part).low for part in apart.values())


def _discounted(sizes: Mapping[Any, float]) -> Iterator[_Piece]:
    """The pieces at the first expiry. A later European put is then sure of its strike only after the interest."""
    first = min(quote_of(contract).years for contract in filter(_is_option, sizes))
    for data, size in sizes.items():
        shares, sign, strike, expiry = _piece(data, size)
        if sign < 0:
            quote = quote_of(data)
            strike *= math.exp(-max(quote.rate, 0.0) * (quote.years - first))
        yield shares, sign, strike, expiry
