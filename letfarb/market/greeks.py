"""The one place where an option's greeks are worked out, by the model that suits its underlying."""

import numpy as np

from letfarb.market.facts.underlying import Underlying
from letfarb.models.compiled import Floats
from letfarb.models.pricing.american import american_greeks
from letfarb.models.pricing.european import Greeks, european_rows


def reference_price(underlying: Underlying, spot: Floats, years: Floats, rate: Floats, carry: Floats) -> Floats:
    """The price that delta and gamma are against: the spot, or for VIX the future of each expiry."""
    if underlying.on_futures:
        return spot * np.exp((rate - carry) * np.maximum(years, 0))
    return spot


def greeks_of(underlying: Underlying, dividends: Floats, inputs: Floats) -> Greeks:
    """The greeks of one share's worth of each option.

    ``inputs`` has a column for each, and the rows of volatility, spot, strike, years, rate, carry and sign.
    """
    vol, spot, strike, years, rate, carry, sign = inputs
    if underlying.on_futures:
        # A future costs nothing to hold, so it does not grow.
        future = reference_price(underlying, spot, years, rate, carry)
        return Greeks(*european_rows(future, strike, years, rate, rate, vol, sign)[1:])
    if underlying.american and underlying.american_greeks:
        return Greeks(*american_greeks(vol, spot, strike, years, rate, carry, sign, dividends))
    return Greeks(*european_rows(spot, strike, years, rate, carry, vol, sign)[1:])
