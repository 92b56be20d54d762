"""The greeks of many recorded quotes at once."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from letfarb.feeds.quote import Quote
from letfarb.market.facts.underlying import Underlying
from letfarb.market.greeks import greeks_of, reference_price
from letfarb.models.compiled import Floats
from letfarb.models.pricing.dividends import escrow


class Exposures(NamedTuple):
    """Arrays over quotes. The greeks are for a dollar of the price that they are against.

    Attributes
    ----------
    basis
        That price over the spot, which is 1 unless the options follow a future.
    drift, owed
        The forward's yearly growth apart from cash dividends, and their fraction of the spot.
    implied
        1 if the forward comes from the quotes.
    """

    delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats
    basis: Floats
    drift: Floats
    owed: Floats
    iv: Floats
    years: Floats
    implied: Floats


_OF_SHARES = np.array([1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, np.nan, np.nan, 0.0])


def _alike(underlying: Underlying, dividends: Floats, columns: Floats) -> Floats:
    """The rows of `Exposures` for options that share their dividends, from the ``columns`` that `exposures` gathers."""
    iv, spot, strike, years, rate, carry, sign, implied, lacks_forward = columns
    # With no volatility ever known, an option has no time value.
    vol = np.where(lacks_forward > 0, np.nan, np.nan_to_num(iv))
    delta, gamma, vega, theta = greeks_of(
        underlying, dividends, np.array([vol, spot, strike, years, rate, carry, sign])
    )
    price = reference_price(underlying, spot, years, rate, carry)
    price = np.where(lacks_forward > 0, np.nan, price)
    owed = np.zeros(len(iv))
    steady = carry
    if len(dividends) and underlying.american_greeks:
        owed, steady = np.array([escrow(*terms, dividends) for terms in zip(spot, years, rate, carry, strict=True)]).T
    drift = np.zeros(len(iv)) if underlying.on_futures else rate - steady
    greeks = delta, gamma * price, vega / price, theta / price
    return np.array([*greeks, price / spot, drift, owed / spot, iv, years, implied])


def exposures(quotes: Sequence[Quote | None]) -> Exposures:
    """The exposures of these quotes, with None for shares. Give them in order of date: a store is slow to go back."""
    shared: dict[tuple[int, int], tuple[Underlying, Floats]] = {}
    groups: dict[tuple[int, int], list[tuple[float, ...]]] = defaultdict(list)
    for place, quote in enumerate(quotes):
        if quote is None:
            continue
        iv, rate, carry, implied, dividends, lacks_forward = quote.valuation()
        key = id(quote.underlying), id(dividends) if len(dividends) else 0
        if key not in shared:
            shared[key] = quote.underlying, dividends
        terms = quote.terms
        row = place, iv, quote.spot, terms.strike, quote.years, rate, carry, terms.sign, implied, lacks_forward
        groups[key].append(row)

    found = _OF_SHARES[:, None].repeat(len(quotes), axis=1)
    for key, rows in groups.items():
        table = np.array(rows, dtype=float).T
        _, _, spot, _, years, _, _, sign, _, _ = table
        by_smile = table[:, np.lexsort((sign, years, spot))]
        found[:, by_smile[0].astype(np.intp)] = _alike(*shared[key], np.ascontiguousarray(by_smile[1:]))
    return Exposures(*found)
