"""What the smile arbitrage adds to a report: its signals, the days it skipped, and its last model."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market import terms
from letfarb.market.dates import to_dates
from letfarb.market.history import leverage_over
from letfarb.settings import ModelSettings, StrategySettings, TradeSettings
from letfarb.strategies.arbitrage.models import Model
from letfarb.strategies.arbitrage.placebos import ArbitragePlacebos, OneFund
from letfarb.strategies.arbitrage.signal import Signal, Signals
from letfarb.strategies.findings import Canvas, Findings, RowCount, Skip, Together
from letfarb.words import counted

_OF_FORECASTS = frozenset(ModelSettings.model_fields.keys() - {"seed"} | {"compare", "rank", "hurdle", "bias_days"})


def idle_settings(settings: TradeSettings, model: Model) -> frozenset[str]:
    """Those that have no effect. Offers need no forecast."""
    return _OF_FORECASTS if settings.offers else model.idle


class ArbitrageFindings(Findings):
    """``decisions`` grows by one for each day on which the strategy looks at the market."""

    def __init__(self, name: str, settings: StrategySettings, signals: Signals, first_day: int) -> None:
        model = signals.forecaster.model
        used = {key: value for key, value in settings if key not in idle_settings(settings, model)} | {
            "model": model.reference
        }
        super().__init__(f"{name} with offers" if settings.offers else model.title(name), used, first_day)
        self._settings, self.signals, self._forecaster = settings, signals, signals.forecaster
        self.decisions: list[Signal | Skip] = []
        self._columns: dict[int, tuple[np.ndarray, ...]] = {}

    @property
    def made(self) -> list[Signal]:
        return [decision for decision in self.decisions if isinstance(decision, Signal)]

    def skips(self) -> list[Skip]:
        return [decision for decision in self.decisions if isinstance(decision, Skip)]

    def _usual_reason(self) -> str:
        return Counter(skip.reason for skip in self.skips()).most_common(1)[0][0]

    def check(self) -> None:
        if not self.made:
            raise InputError(f"No day could be forecast: {self._usual_reason()}.")

    def add(self, decision: Signal | Skip) -> None:
        """If its day will be slow to come back to, its rows of the table are made now."""
        self.decisions.append(decision)
        if isinstance(decision, Signal) and self._forecaster.letf.known.streams:
            self._columns[decision.smile.day] = self._from_the_day(decision)

    def _from_the_day(self, signal: Signal) -> tuple[np.ndarray, ...]:
        day, rows = self._forecaster.letf.on(signal.smile.day), signal.rows
        side, span = np.zeros(len(day), dtype=np.int8), slice(rows[0], rows[-1] + 1)
        for row, sign in signal.picks:
            side[row] = sign
        keys, own = day.key[rows], rows - span.start
        strike, mark = day.part("strike", span)[own], day.markets_of(span).mark[own]
        return terms.expiries(keys).astype(np.int32), strike, terms.calls(keys), side[rows], mark

    @cached_property
    def _table(self) -> pd.DataFrame:
        made, letf = self.made, self._forecaster.letf
        by_day = (self._columns.pop(signal.smile.day, ()) or self._from_the_day(signal) for signal in made)
        expiry, strike, is_call, side, mark = map(np.concatenate, zip(*by_day, strict=True))
        days = np.repeat([signal.smile.day for signal in made], [len(signal.among) for signal in made])
        columns = {
            "date": to_dates(days),
            "expiry": to_dates(expiry),
            "strike": strike,
            "right": pd.Series(["P", "C"]).array.take(is_call.astype(np.intp)),
            "iv": np.concatenate([signal.smile.iv[signal.among] for signal in made]),
            "forecast_iv": np.concatenate([signal.smile.forecast[signal.among] for signal in made]),
            "gap": np.concatenate([signal.gap for signal in made]),
            "side": side.astype(np.int64),
            "mark": mark,
            "spot": letf.spots[letf.days.searchsorted(days)],
            "symbol": letf.symbol,
        }
        return pd.DataFrame(columns, copy=False)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"signals": self._table} if self.made else super().tables()

    def row_counts(self) -> list[RowCount]:
        base, letf, made = self._forecaster.base.symbol, self._forecaster.letf.symbol, self.made
        return [
            RowCount(base, "quotes within the fitted range, on the days used", self._forecaster.quotes_used),
            RowCount(letf, "target expiry's quotes considered", sum(len(signal.among) for signal in made)),
            RowCount(letf, "target expiry's quotes outside the window's range", sum(s.smile.outside for s in made)),
        ]

    def caveats(self) -> list[str]:
        notes = self._forecaster.model.caveats()
        if skips := self.skips():
            notes.append(
                f"{len(skips):,} of {counted(len(self.decisions), 'day')} had no forecast for "
                f"{self._forecaster.letf.symbol}, most often because {self._usual_reason().partition(';')[0]}."
            )
        if self._settings.vega_hedge:
            notes.append(
                "The base's options are margined apart from the fund's, as strategy-based margin requires. Exposures "
                "are net, in the base's terms: a fund's count times its leverage."
            )
        return notes

    def unaudited_caveats(self) -> list[str]:
        if self._settings.lag:
            return []
        return ["Each trade fills at the close that its signal came from. An audit tests a day's delay."]

    def draw(self, page: Canvas) -> None:
        forecaster, made = self._forecaster, self.made
        if self._settings.offers:
            page.section(
                f"The offers in {forecaster.letf.symbol}",
                f"As the scan finds them. There was one on {sum(bool(signal.picks) for signal in made):,} of "
                f"{counted(len(made), 'day')}. The forecast in signals.csv is the middle of a quote's usual range.",
            )
            return
        last = forecaster.over(forecaster.window(made[-1].smile.day)) if made else None
        forecaster.model.draw(page, f"The model of {forecaster.letf.symbol}'s smile", last)

    def placebos(self) -> ArbitragePlacebos:
        return ArbitragePlacebos([OneFund(self.signals, self.made)], self._settings.lag)

    def leverages(self) -> dict[str, Callable[[int], float]]:
        base, letf = self._forecaster.base, self._forecaster.letf
        return {letf.symbol: partial(leverage_over, base, letf)} if self._settings.vega_hedge else {}


class SeveralFunds(Together):
    """Of one strategy that traded them all."""

    def __init__(self, parts: Sequence[ArbitrageFindings]) -> None:
        super().__init__(parts)
        self.settings, self._funds = parts[0].settings, parts

    def check(self) -> None:
        """One fund without a forecast does not cost the others their result."""
        if not any(part.made for part in self._funds):
            self._funds[0].check()

    def placebos(self) -> ArbitragePlacebos:
        return ArbitragePlacebos([OneFund(part.signals, part.made) for part in self._funds], self.settings["lag"])
