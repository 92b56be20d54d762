"""The least and the most that a position can be worth, whatever its quotes say."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from letfarb.feeds.contract import Contract, feed_of, quote_of, terms_of
from letfarb.feeds.instruments import Instrument, Options, Sizes, options_in

# One leg of a payoff: the shares that it is on, negative if short; 1 for a call or -1 for a put; its strike for one
# share; and its last day. Shares are calls that are struck at zero and never expire. A plain tuple is quicker to make.
_Piece = tuple[float, float, float, int | None]


class Range(NamedTuple):
    """The lowest and highest of some amount, in dollars. An end is infinite where there is no bound."""

    low: float = -math.inf
    high: float = math.inf

    def plus(self, dollars: float) -> "Range":
        """The range with both ends moved by that much."""
        return Range(self.low + dollars, self.high + dollars)


def _piece(instrument: Instrument, size: float) -> _Piece:
    if not isinstance(instrument, Contract):
        return size, 1.0, 0.0, None
    terms = terms_of(instrument)
    strike = terms.strike * instrument.multiplier / instrument.shares
    return size * instrument.shares, terms.sign, strike, terms.last_day


def _has_a_floor(pieces: Sequence[_Piece], side: int) -> bool:
    """Whether the payoff has a lowest point, or with a ``side`` of -1, whether the opposite position's has.

    The calls must not be net short, the short options must expire together, and no long one may expire sooner.
    """
    net_calls = side * sum([shares for shares, sign, _, _ in pieces if sign > 0])
    if net_calls < -1e-9:
        return False
    options = [(side * shares, expiry) for shares, _, _, expiry in pieces if expiry is not None]
    short_expiries = {expiry for shares, expiry in options if shares < 0}
    return not short_expiries or short_expiries == {min([expiry for _, expiry in options])}


def _payoff(pieces: Sequence[_Piece], spot: float) -> float:
    return sum([shares * max(sign * (spot - strike), 0.0) for shares, sign, strike, _ in pieces], 0.0)


@functools.lru_cache(maxsize=4096)  # a trade's legs are asked about again and again
def _range_of(*pieces: _Piece) -> Range:
    """The range of a payoff. It is straight between strikes, so its extremes are at those, at zero, or unbounded."""
    payoffs = [_payoff(pieces, spot) for spot in {0.0, *[strike for _, _, strike, _ in pieces]}]
    low = min(payoffs) if _has_a_floor(pieces, 1) else -math.inf
    high = max(payoffs) if _has_a_floor(pieces, -1) else math.inf
    return Range(low, high)


def _on_one_underlying(sizes: Sizes) -> bool:
    return len(set(map(feed_of, sizes))) == 1


def _payoff_range(sizes: Sizes) -> Range:
    """The range of what the position gives if all its options are exercised at once."""
    if not _on_one_underlying(sizes):
        return Range()
    return _range_of(*map(_piece, sizes, sizes.values()))


def _is_a_european_calendar(options: Options) -> bool:
    """Whether it has later options that cannot be exercised to meet the earlier ones."""
    if not options or quote_of(next(iter(options))).underlying.american:
        return False
    return len({contract.days for contract in options}) > 1


def outcome_range(sizes: Sizes) -> Range:
    """What options and shares can be worth when the first of the options expires."""
    if _is_a_european_calendar(options_in(sizes)):
        return Range()
    return _payoff_range(sizes)


def price_range(options: Options) -> Range:
    """What options can be worth today. Interest may take a payoff's worth toward zero, and so may its bounds."""
    low, high = _payoff_range(options)
    without_volatility = 0.0
    if _is_a_european_calendar(options):
        without_volatility = sum(size * one.multiplier * quote_of(one).least for one, size in options.items())
    return Range(min(low, without_volatility, 0.0), max(high, without_volatility, 0.0))


def least_worth(sizes: Sizes) -> float:
    """The least that options and shares can come to be worth, for sizing a trade by what it can lose.

    This has a bound for more positions than `outcome_range` does, since it may hold each option to its own expiry.
    """
    least = outcome_range(sizes).low
    options = options_in(sizes)
    if _is_a_european_calendar(options) and _on_one_underlying(sizes):
        # Options on futures are left out, since each expiry has an underlying of its own.
        is_on_futures = quote_of(next(iter(options))).underlying.on_futures
        least = -math.inf if is_on_futures else _range_of(*_at_the_first_expiry(sizes)).low
    if least > -math.inf:
        return least
    by_expiry: dict[tuple[Instrument, int | None], dict[Instrument, float]] = defaultdict(dict)
    for instrument, size in sizes.items():
        _, _, _, expiry = _piece(instrument, size)
        by_expiry[feed_of(instrument), expiry][instrument] = size
    return sum(_payoff_range(part).low for part in by_expiry.values())


def _at_the_first_expiry(sizes: Sizes) -> Iterator[_Piece]:
    """The pieces of a European calendar then. A later put is sure only of its strike less interest."""
    first = min(quote_of(contract).years for contract in options_in(sizes))
    for instrument, size in sizes.items():
        shares, sign, strike, expiry = _piece(instrument, size)
        if sign < 0:
            quote = quote_of(instrument)
            strike *= math.exp(-max(quote.rate, 0.0) * (quote.years - first))
        yield shares, sign, strike, expiry
