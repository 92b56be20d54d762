"""Cash dividends, in the escrowed model: the volatility is that of the spot less the dividends' present value.

``dividends`` has a row for each, in order: the years to its ex-date, and its cash a share. An option that expires on an
ex-date settles without that dividend. Elsewhere ``carry`` is the total that gives the forward, dividends included.
"""

import math

import numpy as np

from letfarb.models.compiled import Floats, kernel

NO_DIVIDENDS = np.zeros((0, 2))
_MOST = 0.9  # of the spot, so that a mistyped dividend leaves something to price


@kernel
def escrow(spot: float, years: float, rate: float, carry: float, dividends: Floats) -> tuple[float, float]:
    """Return the present value of the dividends until an expiry, and the steady carry that is left without them.

    They solve owed = Σ cash exp((steady - rate) time) and (spot - owed) exp(-steady T) = spot exp(-carry T).
    """
    owed = 0.0
    steady = carry
    if not len(dividends) or dividends[0, 0] > years:
        return owed, steady
    # Each depends on the other, but so little that three turns settle both.
    for _ in range(3):
        owed = 0.0
        for n in range(len(dividends)):
            if dividends[n, 0] <= years:
                owed += dividends[n, 1] * math.exp((steady - rate) * dividends[n, 0])
        owed = min(owed, _MOST * spot)
        steady = carry + math.log1p(-owed / spot) / years
    return owed, steady


@kernel
def drops(spot: float, years: Floats, dividends: Floats) -> Floats:
    """For each maturity, about what its dividends take off the log of its forward: -log(1 - Σ cash / spot)."""
    found = np.empty(len(years))
    for i in range(len(years)):
        owed = 0.0
        for n in range(len(dividends)):
            if dividends[n, 0] <= years[i]:
                owed += dividends[n, 1]
        found[i] = -math.log1p(-min(owed / spot, _MOST))
    return found
