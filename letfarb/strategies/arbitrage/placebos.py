"""The smile arbitrage with its skill taken away, and tests of its forecasts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from letfarb.models.compiled import Floats
from letfarb.models.inference.significance import diebold_mariano
from letfarb.strategies.arbitrage.forecast import Smile
from letfarb.strategies.arbitrage.signal import Signal, Signals
from letfarb.strategies.findings import Params, Skip

_FORECASTS = ("the model", "same contract, unchanged", "fitted surface, unchanged")


@dataclass(frozen=True)
class OneFund:
    """A fund's source of signals, and those that it ``made`` in a run."""

    signals: Signals
    made: list[Signal]

    def own_smile(self, number: int) -> Smile | Skip:
        """No base and no model: a quadratic through the day's own smile."""
        real = self.signals.forecaster.smile(number)
        if isinstance(real, Skip):
            return real
        target = self.signals.forecaster.target(number)
        whole = replace(real, rows=target.rows, iv=target.iv, out_of_the_money=None)
        among = self.signals.considered(whole)
        if len(np.unique(target.moneyness[among])) < 4:
            return Skip(number, "too few strikes for a quadratic")
        quadratic = np.polynomial.Polynomial.fit(target.moneyness[among], target.iv[among], 2)
        return replace(whole, forecast=quadratic(target.moneyness))

    def scores(self) -> tuple[dict[int, Floats], list[bool]]:
        """By day, the errors of its forecast and of naive ones on the next day; and whether each pick moved its way."""
        letf, losses, hits = self.signals.forecaster.letf, {}, []
        for signal in self.made:
            smile = signal.smile
            today, tomorrow = letf.on(smile.day), letf.on(letf.next_session(smile.day) or smile.day)
            rows = letf.match(today.index, tomorrow.index)
            later = np.where((rows >= 0) & tomorrow.usable[rows], tomorrow.iv[rows], np.nan)
            guesses = [guess for guess in (smile.forecast, smile.iv, smile.fitted) if guess is not None]
            errors = np.array(guesses)[:, signal.among] - later[signal.rows]
            if np.isfinite(errors).any():
                losses[smile.day] = np.nanmean(errors**2, axis=1)
            hits += [side * (later[row] - today.iv[row]) > 0 for row, side in signal.picks if later[row] > 0]
        return losses, hits


@dataclass(frozen=True)
class ArbitragePlacebos:
    """Of a finished run on these funds, which acted ``lag`` days after each signal."""

    funds: list[OneFund]
    lag: int

    def late(self) -> Params:
        return {"lag": self.lag + 1}

    def naive(self) -> Params:
        return {"_signals": [fund.signals.with_smiles(fund.own_smile) for fund in self.funds]}

    def simplest(self) -> Params | None:
        simpler = self.funds[0].signals.forecaster.model.simpler
        return {"_signals": [fund.signals.with_model(simpler) for fund in self.funds]} if simpler else None

    def random(self, seed: int, draw: int) -> Params:
        return {"_signals": [fund.signals.at_random(seed, draw) for fund in self.funds]}

    def forecast_tests(self) -> dict[str, Any]:
        """Several funds' errors are averaged on each day."""
        scores = [fund.scores() for fund in self.funds]
        days, hits = sorted({day for losses, _ in scores for day in losses}), [hit for _, own in scores for hit in own]
        daily = [np.mean([losses[day] for losses, _ in scores if day in losses], axis=0) for day in days]
        forecasts, by_forecast = [], np.array(daily).T
        for name, loss in zip(_FORECASTS, by_forecast, strict=False):
            statistic, p_value = diebold_mariano(by_forecast[0], loss)
            forecasts.append({"forecast": name, "rmse": loss.mean() ** 0.5, "statistic": statistic, "p_value": p_value})
        return {"forecasts": forecasts, "hit_rate": np.mean(hits) if hits else None, "hit_rate_legs": len(hits)}
