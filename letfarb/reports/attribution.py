"""What the holdings' greeks say: where each day's gain came from, and what the account is exposed to at each close."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from letfarb.broker.journal import Holding
from letfarb.market.dates import YEAR
from letfarb.reports.records import table_of_exposures

SOURCES = ("delta", "gamma", "vega", "theta", "costs", "carry", "remainder")
Leverages = Mapping[str, Callable[[int], float]]  # by symbol, its leverage on a day number


class Greeks:
    """The greeks of every holding, summed for each of the ``dates``. ``table`` is the table of those ``holdings``."""

    def __init__(self, holdings: Sequence[Holding], table: pd.DataFrame, dates: pd.Series) -> None:
        self._holdings = holdings
        self._dates = dates
        held = table.join(table_of_exposures(holdings))
        self._held = held
        # The table's greeks are those of one long dollar of the underlying, so each is scaled to its position.
        side = np.sign(held["quantity"])
        self._size = held["underlying"].abs() * held["basis"]
        self._delta = side * held["delta"]
        self._gamma = side * held["gamma"] / self._size
        self._vega = side * held["vega"] * self._size
        self._theta = side * held["theta"] * self._size

    def _sum_on_each_date(self, amounts: pd.Series, when: pd.Series) -> np.ndarray:
        """For each date, the sum of the amounts that fall on it. Those of other days, and unknown ones, are dropped."""
        places = pd.Index(self._dates).get_indexer(when) + 1  # 0 for any other day
        known = np.nan_to_num(np.asarray(amounts, dtype=float))
        return np.bincount(places, known, len(self._dates) + 1)[1:]

    def gains_by_source(self, equity: pd.DataFrame, flows: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each day's gain in the parts that `SOURCES` names, by the greeks of the close before."""
        held = self._held
        date_after = pd.Series(self._dates.shift(-1).to_numpy(), self._dates)
        next_date = held["date"].map(date_after).astype("datetime64[s]")

        def on_the_next_day(gains: pd.Series) -> np.ndarray:
            return self._sum_on_each_date(gains, next_date)

        move = held["next_underlying"].abs() * held["next_basis"] - self._size
        move_of_the_forward = move + self._size * held["forward_shift"]
        days_passed = (next_date - held["date"]).dt.days
        income = self._sum_on_each_date(flows["amount"].where(flows["kind"] != "deposit"), flows["date"])
        parts = {
            "delta": on_the_next_day(self._delta * move),
            "gamma": on_the_next_day(self._gamma * move_of_the_forward**2 / 2),
            "vega": on_the_next_day(self._vega * (held["next_iv"] - held["iv"])),
            "theta": on_the_next_day(self._theta * days_passed / YEAR),
            "costs": equity["pnl_costs"].to_numpy(),
            "carry": income + on_the_next_day(self._delta * self._size * held["forward_shift"]),
        }
        parts["remainder"] = equity["pnl"].to_numpy() - sum(parts.values())
        return parts

    def exposures(self, leverages: Leverages) -> dict[str, np.ndarray]:
        """The columns of daily.csv that describe the positions at each close."""
        held = self._held
        leverage = np.ones(len(held))
        for symbol, leverage_on in leverages.items():
            rows = np.flatnonzero(held["symbol"] == symbol)
            leverage[rows] = [leverage_on(self._holdings[row].date) for row in rows.tolist()]

        def at_the_close(amounts: pd.Series) -> np.ndarray:
            return self._sum_on_each_date(amounts, held["date"])

        # Gamma is for a move of 1%, vega for a point of volatility, and theta for a day.
        return {
            "dollar_delta": at_the_close(self._delta * self._size * leverage),
            "dollar_gamma": at_the_close(self._gamma * (self._size * leverage) ** 2 / 100),
            "vega": at_the_close(self._vega * abs(leverage) / 100),
            "theta": at_the_close(self._theta / YEAR),
            "gross_value": at_the_close(held["value"].abs()),
            "marked_by_model": at_the_close(held["by_model"]).astype(int),
        }
