"""One leveraged fund's options on one day, valued from its base's smile.

Of the fund itself only the forwards enter, never its volatilities.
"""

import numpy as np

from letfarb.lazy import lazy
from letfarb.market.day import Day
from letfarb.models.compiled import Floats
from letfarb.models.smile.scaling import scale_moneyness
from letfarb.strategies.arbitrage.offers.fitness import require_forwards, require_market


def multipliers(day: Day) -> Floats:
    return np.nan_to_num(day.column("multiplier"), nan=day.fund.multiplier)


class Valuation:
    """Arrays over the fund's rows. Raises `FitError` if the base is not fit to value from.

    Attributes
    ----------
    leverage
        The fund's, over its base's.
    on_base
        Where each strike lies on the base's smile, in the log of strike over forward.
    fair_iv
        NaN where the base's quotes do not reach.
    """

    def __init__(self, base: Day, fund: Day) -> None:
        require_market(base)
        require_forwards(fund)
        self.base, self.fund, self.leverage = base, fund, fund.fund.leverage / base.fund.leverage
        surface, ratio = base.smile.surface, self.leverage
        assert surface is not None
        rows = np.flatnonzero((fund.years > 0) & ~fund.adjusted)
        years, moneyness = fund.years[rows], fund.pricer.moneyness[rows]
        variance = (ratio * surface(np.zeros(len(rows)), years)[0]) ** 2 * years
        self.on_base, self.fair_iv = np.full((2, len(fund)), np.nan)
        self.on_base[rows] = scale_moneyness(moneyness, years, variance, leverage=1.0, base_leverage=ratio)
        iv, inside = surface(self.on_base[rows], years)
        self.fair_iv[rows[inside]] = abs(ratio) * iv[inside]

    @lazy
    def deviations(self) -> Floats:
        """How far each strike is from the forward, in standard deviations."""
        return self.fund.pricer.moneyness / (self.fair_iv * np.sqrt(np.maximum(self.fund.years, 1e-9)))

    def price(self, iv: Floats) -> Floats:
        """Of each row, at these volatilities."""
        return np.where(np.isnan(iv), np.nan, self.fund.pricer.prices(iv))

    def shares_for(self, base_shares: Floats | float) -> Floats | float:
        """The fund's shares that move as these of the base do."""
        return base_shares * self.base.spot / (self.leverage * self.fund.spot)
