"""From a forecast smile to the contracts to buy and to sell."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from letfarb.broker.costs import half_spread_paid
from letfarb.market.day import Day
from letfarb.models.compiled import Floats, Ints
from letfarb.settings import AccountSettings, TradeSettings
from letfarb.strategies.arbitrage.forecast import Forecaster, Smile
from letfarb.strategies.arbitrage.offers.pair import Pair
from letfarb.strategies.findings import Skip

_ENOUGH_FOR_AN_AVERAGE = 10  # days


@dataclass(frozen=True)
class Signal:
    """The contracts considered on a day, and the picks among them as (row, 1 to buy or -1 to sell)."""

    smile: Smile
    among: Ints  # positions in the smile
    gap: Floats  # forecast less observed volatility, less the usual gap
    picks: tuple[tuple[int, int], ...]

    @property
    def rows(self) -> Ints:
        return self.smile.rows[self.among]


class Signals:
    """Each day's signal. ``smile`` replaces the forecaster's smiles, as a placebo does."""

    def __init__(
        self,
        forecaster: Forecaster,
        trade: TradeSettings,
        account: AccountSettings,
        smile: Callable[[int], Smile | Skip] | None = None,
    ) -> None:
        self.forecaster, self._trade, self._account = forecaster, trade, account
        self.pair = Pair(forecaster.base, forecaster.letf)
        self._smile = smile or forecaster.smile
        self._curves: dict[int, tuple[Floats, Floats] | None] = {}

    def with_smiles(self, smile: Callable[[int], Smile | Skip]) -> "Signals":
        other = Signals(self.forecaster, self._trade, self._account, smile)
        other.pair = self.pair
        return other

    def with_model(self, model: str) -> "Signals":
        own = self.forecaster
        other = Forecaster(own.base, own.letf, own.settings.model_copy(update={"model": model}))
        return Signals(other, self._trade, self._account)

    @property
    def known(self) -> dict[int, Any]:
        """By day, the slow work that runs with other trading settings can share."""
        return self.forecaster.smiles

    def prepare(self, number: int) -> None:
        """Add a day to what is `known`."""
        self.forecaster.smile(number)

    def at_random(self, seed: int, draw: int) -> "Signals":
        """The same trading, on random picks."""
        return self.with_smiles(partial(self._shuffled, seed, draw))

    def _shuffled(self, seed: int, draw: int, number: int) -> Smile | Skip:
        """The day's gaps, dealt out to other contracts and with a random sign."""
        real = self.forecaster.smile(number)
        if isinstance(real, Skip):
            return real
        among, forecast = self.considered(real), real.forecast.copy()
        rng = np.random.default_rng([seed, draw, number])
        forecast[among] = real.iv[among] + rng.choice([-1, 1]) * rng.permutation((real.forecast - real.iv)[among])
        return replace(real, forecast=forecast)

    @property
    def sides(self) -> tuple[int, ...]:
        return {"both": (1, -1), "long": (1,), "short": (-1,)}[self._trade.sides]

    def watched(self, signal: Signal) -> tuple[Ints, Floats]:
        """The rows whose gap says whether a held leg has closed, and those gaps."""
        return signal.rows, signal.gap

    def considered(self, smile: Smile) -> Ints:
        """Positions in the smile of the rights that may be traded."""
        day, rights = self.forecaster.letf.on(smile.day), self._trade.rights
        if rights == "both" and smile.out_of_the_money is not None:
            return smile.out_of_the_money.nonzero()[0]
        if rights == "both":
            return smile.rows.searchsorted(day.out_of_the_money(smile.rows))
        return np.flatnonzero(day.is_call[smile.rows] == (rights == "calls"))

    def gap_curve(self, smile: Smile | Skip) -> tuple[Floats, Floats] | None:
        """Strike over spot, rising, and the gap to the model there."""
        if isinstance(smile, Skip) or not len(among := self.considered(smile)):
            return None
        day = self.forecaster.letf.on(smile.day)
        among = among[np.argsort(day.strike[smile.rows[among]], kind="stable")]
        return day.strike[smile.rows[among]] / day.spot, smile.forecast[among] - smile.iv[among]

    def on(self, number: int) -> Signal | Skip:
        days = self.forecaster.days
        end = int(days.searchsorted(number))
        earlier = days[max(end - self._trade.bias_days, 0) : end].tolist()
        self._curves = {n: self._curves[n] if n in self._curves else self.gap_curve(self._smile(n)) for n in earlier}
        return self.choose(self._smile(number), list(self._curves.values()))

    def choose(self, smile: Smile | Skip, earlier: Sequence[tuple[Floats, Floats] | None] = ()) -> Signal | Skip:
        """The signal of a smile, given the `gap_curve` of each of the days before it."""
        if isinstance(smile, Skip):
            return smile
        trade, day, among = self._trade, self.forecaster.letf.on(smile.day), self.considered(smile)
        if not len(among):
            return Skip(smile.day, f"the target expiry has no usable {trade.rights}; change --rights")
        rows, gap = smile.rows[among], smile.forecast[among] - smile.iv[among]
        if trade.bias_days:
            curves = [curve for curve in earlier if curve is not None]
            if len(curves) < min(trade.bias_days / 2, _ENOUGH_FOR_AN_AVERAGE):
                return Skip(smile.day, "too few earlier forecasts for the average gap; add data or lower --bias-days")
            gap = gap - np.mean([np.interp(day.strike[rows] / day.spot, *curve) for curve in curves], axis=0)
        picks: list[tuple[int, int]] = []
        span = slice(rows[0], rows[-1] + 1)  # one expiry's, which spares valuing the whole day's markets
        markets, own = day.markets_of(span), rows - span.start
        prices = (
            markets.mark[own],
            half_spread_paid(self._account, markets.mark[own], day.part("ask", span)[own]),
            day.part("bid", span)[own],
        )
        for side in self.sides:
            edge = self._edge(day, rows, prices, gap, side)
            ranked = rows[(-edge).argsort(kind="stable")[: np.count_nonzero(edge > 0)]].tolist()
            picks += itertools.islice(((row, side) for row in ranked if not day.blown_out(row)), trade.best)
        return Signal(smile, among, gap, tuple(picks))

    def _edge(self, day: Day, rows: Ints, prices: tuple[Floats, Floats, Floats], gap: Floats, side: int) -> Floats:
        """What a trade on this side stands to gain; not positive where it should not be made."""
        trade, account, (mark, half, bid) = self._trade, self._account, prices
        edge, allowed = side * gap, (side > 0) | ((mark > half) & (bid != 0))
        if trade.compare == "touch":
            edge = edge - abs(day.pricer.vols(mark + side * half, rows) - day.pricer.vols(mark, rows))
        if trade.hurdle or trade.rank == "dollars":
            worth = day.greeks(rows).vega * side * gap
            round_trip = 2 * half + 2 * max(account.commission, account.min_commission / trade.contracts) / 100
            allowed &= (edge > 0) & (worth > trade.hurdle * round_trip)
            edge = worth - round_trip if trade.rank == "dollars" else edge
        return np.where(allowed & ~np.isnan(edge), edge, 0.0)
