"""What the smile arbitrage adds to a report: its signals, the days it skipped, and its last model."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import pandas as pd

from letfarb.errors import InputError
from letfarb.market.history import leverage_over
from letfarb.memo import bytes_in
from letfarb.reasons.caveats import Caveat, Clause, Concern
from letfarb.settings import ModelSettings, StrategySettings, TradeSettings
from letfarb.strategies.arbitrage.models import Model
from letfarb.strategies.arbitrage.placebos import ArbitragePlacebos, Exits, OneFund
from letfarb.strategies.arbitrage.signal import Signal, Signals
from letfarb.strategies.arbitrage.signal_table import Listed, signal_table
from letfarb.strategies.findings import Canvas, Findings, RowCount, Skip, Together
from letfarb.strategies.fits import Fit
from letfarb.strategies.parts.maturity import MaturityMatch
from letfarb.strategies.parts.when import When
from letfarb.words import counted

_OF_FORECASTS = frozenset(ModelSettings.model_fields.keys() - {"seed"} | {"compare", "rank", "hurdle", "bias_days"})


def idle_settings(settings: TradeSettings, model: Model) -> frozenset[str]:
    """The names of the settings that have no effect. Offers need no forecast, so none of its settings count."""
    return _OF_FORECASTS if settings.offers else model.idle


class ArbitrageFindings(Findings):
    """The findings for one fund.

    Attributes
    ----------
    decisions
        It grows by one for each day on which the strategy looks at the market.
    when
        The condition ``enter``, if there is one, which counts the days that it refused.
    given_in_vain
        The caveats about parameters that had no effect.
    """

    def __init__(self, name: str, settings: StrategySettings, signals: Signals, first_day: int, exits: Exits) -> None:
        model = signals.forecaster.model
        idle = idle_settings(settings, model)
        used = {key: value for key, value in settings if key not in idle}
        used["model"] = model.reference
        title = f"{name} with offers" if settings.offers else model.title(name)
        super().__init__(title, used, first_day)
        self.signals = signals
        self.decisions: list[Signal | Skip] = []
        self.exits = exits
        self.when: When | None = None
        self.given_in_vain: list[Caveat] = []
        self._settings = settings
        self._forecaster = signals.forecaster
        self._read_early: dict[int, Listed] = {}  # by day number
        self._maturity = MaturityMatch(signals.forecaster.letf, settings.maturity)

    @property
    def made(self) -> list[Signal]:
        """The signals of the days that had one."""
        return [decision for decision in self.decisions if isinstance(decision, Signal)]

    def skips(self) -> list[Skip]:
        return [decision for decision in self.decisions if isinstance(decision, Skip)]

    def _usual_skip(self) -> Skip:
        """The first day without a forecast for the most frequent cause."""
        skips = self.skips()
        causes = Counter(skip.cause for skip in skips)
        return max(skips, key=lambda skip: causes[skip.cause])

    def check(self) -> None:
        if self.decisions and not self.made:
            raise InputError(f"No day could be forecast: {self._usual_skip().reason}.")

    def add(self, decision: Signal | Skip) -> None:
        """Note a day's decision."""
        self.decisions.append(decision)
        if isinstance(decision, Signal) and not self._settings.offers:
            self._maturity.note(decision.smile.day, decision.smile.rows)
        # A store is slow to go back to an earlier day, so the table's rows are read while the day is at hand.
        if isinstance(decision, Signal) and self._forecaster.letf.known.streams:
            self._read_early[decision.smile.day] = self._listed(decision)

    def _listed(self, signal: Signal) -> Listed:
        """A signal's columns from the chain, which the runs of a sweep read once for all."""
        letf = self._forecaster.letf
        key = "listed", letf, signal.smile.day, signal.rows.tobytes(), signal.picks
        return self._forecaster.common.recall(key, partial(Listed.of, letf, signal), bytes_in)

    @cached_property
    def _table(self) -> pd.DataFrame:
        """The table of signals.csv."""
        made = self.made
        letf = self._forecaster.letf
        listed = [self._read_early.get(signal.smile.day) or Listed.of(letf, signal) for signal in made]
        self._read_early.clear()
        return signal_table(letf, made, listed)

    def tables(self) -> dict[str, pd.DataFrame]:
        if not self.made:
            return super().tables()
        return {"signals": self._table}

    def fit(self, day: int, symbol: str | None) -> Fit | None:
        forecaster = self._forecaster
        has_signal = symbol == forecaster.letf.symbol and any(signal.smile.day == day for signal in self.made)
        if self._settings.offers or not has_signal:
            return None
        return forecaster.model.fit_behind(forecaster, day)

    def row_counts(self) -> list[RowCount]:
        forecaster = self._forecaster
        considered = sum(len(signal.among) for signal in self.made)
        outside = sum(signal.smile.outside for signal in self.made)
        return [
            RowCount(
                forecaster.base.symbol, "quotes within the fitted range, on the days used", forecaster.quotes_used
            ),
            RowCount(forecaster.letf.symbol, "target expiry's quotes considered", considered),
            RowCount(forecaster.letf.symbol, "target expiry's quotes outside the window's range", outside),
        ]

    def _refusals(self) -> str:
        """Why ``enter`` allowed no picks, with the number of days for each reason. It is empty if it always did."""
        days = self.when.refusals.most_common() if self.when else []
        return "; ".join(Clause.DAYS_OF_AN_OBSTACLE.of(days=count, obstacle=words) for words, count in days)

    @property
    def _was_never_allowed(self) -> bool:
        return self.when is not None and 0 < self.when.refusals.total() == len(self.made)

    def why_idle(self) -> Caveat | None:
        return Concern.NEVER_OPENED.of(obstacles=self._refusals()) if self._was_never_allowed else None

    def caveats(self) -> list[Caveat]:
        caveats = [Concern.MODEL_NOTE.of(model_note=note) for note in self._forecaster.model.caveats()]
        caveats += self._maturity.caveats() + self.given_in_vain
        if self._refusals():
            symbol = self._forecaster.letf.symbol
            caveats.append(Concern.DAYS_WITHOUT_A_PICK.of(symbol=symbol, obstacles=self._refusals()))
        skips = self.skips()
        if skips:
            caveat = Concern.DAYS_WITHOUT_A_FORECAST.of(
                skipped=len(skips),
                days=len(self.decisions),
                symbol=self._forecaster.letf.symbol,
                obstacle=self._usual_skip().cause,
            )
            caveats.append(caveat.touching(len(skips) / len(self.decisions)))
        if self._settings.vega_hedge:
            caveats.append(Concern.MARGINED_APART.of())
        return caveats

    def tonight(self, day: int) -> list[Caveat]:
        latest = self.when.latest if self.when else {}
        refused = [
            Concern.NO_TRADE_TONIGHT.of(symbol=symbol, obstacle=obstacle)
            for symbol, (day_asked, obstacle) in latest.items()
            if obstacle and day_asked == day
        ]
        return self._maturity.caveats() + refused

    def unaudited_caveats(self) -> list[Caveat]:
        if self._settings.lag:
            return []
        return [Concern.FILLED_AT_THE_SIGNAL.of().touching(1)]

    def draw(self, page: Canvas) -> None:
        forecaster = self._forecaster
        made = self.made
        if self._settings.offers:
            days_with_offers = sum(bool(signal.picks) for signal in made)
            page.section(
                f"The offers in {forecaster.letf.symbol}",
                f"As the scan finds them. There was one on {days_with_offers:,} of {counted(len(made), 'day')}. "
                "The forecast in signals.csv is the middle of a quote's usual range.",
            )
            return
        last = forecaster.over(forecaster.window(made[-1].smile.day)) if made else None
        forecaster.model.draw(page, f"The model of {forecaster.letf.symbol}'s smile", last)

    def placebos(self) -> ArbitragePlacebos:
        return ArbitragePlacebos([OneFund(self.signals, self.made)], self._settings.lag, self.exits)

    def leverages(self) -> dict[str, Callable[[int], float]]:
        if not self._settings.vega_hedge:
            return {}
        letf = self._forecaster.letf
        return {letf.symbol: partial(leverage_over, self._forecaster.base, letf)}


class SeveralFunds(Together):
    """The findings of one strategy that traded several funds."""

    def __init__(self, parts: Sequence[ArbitrageFindings]) -> None:
        super().__init__(parts)
        self.settings = parts[0].settings
        self.exits = parts[0].exits  # they are the strategy's, so all funds have the same
        self._funds = parts

    def check(self) -> None:
        """One fund without a forecast does not cost the others their result."""
        if not any(part.made for part in self._funds):
            self._funds[0].check()

    def tonight(self, day: int) -> list[Caveat]:
        return [caveat for part in self._funds for caveat in part.tonight(day)]

    def placebos(self) -> ArbitragePlacebos:
        funds = [OneFund(part.signals, part.made) for part in self._funds]
        return ArbitragePlacebos(funds, self.settings["lag"], self.exits)
