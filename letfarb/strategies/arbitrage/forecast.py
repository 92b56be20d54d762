"""Tomorrow's smile of the leveraged fund, forecast from a window of the base's options.

A forecast is a pure function of its window and the model settings, so it is computed once and kept.
"""

import copy
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from letfarb.errors import FitError, InputError
from letfarb.market.dates import to_date, to_day
from letfarb.market.day import Day
from letfarb.market.history import History, recalled, shared_days
from letfarb.market.known import Record
from letfarb.market.terms import LAST_DAY
from letfarb.memo import bytes_in
from letfarb.models.compiled import Bools, Floats, Ints
from letfarb.settings import ModelSettings, TradeSettings
from letfarb.strategies.arbitrage.common import ALONE, Common
from letfarb.strategies.arbitrage.forecasting.tables import QuoteTables
from letfarb.strategies.arbitrage.models import model_of
from letfarb.strategies.arbitrage.points import Points, Target, base_rows, calibrated, expected_variance, scaled
from letfarb.strategies.arbitrage.window import Window
from letfarb.strategies.findings import Skip

_OF_POINTS = ("scaling", "fit_on", "min_maturity", "max_maturity", "min_moneyness", "max_moneyness")
_SPARE_DAYS = 40  # more than a month, by which funds that share a base may be apart


@dataclass(frozen=True)
class Smile:
    """The target expiry on one day. ``rows`` index the leveraged fund's day, and all have a forecast."""

    day: int
    rows: Ints
    iv: Floats
    forecast: Floats
    fitted: Floats | None  # of the DSFM: today's surface, without the VAR step
    outside: int  # quotes beyond the window's range, which get no forecast
    out_of_the_money: Bools | None = None  # for each of the rows, if that is known already


def unusable(number: int, base: History, letf: History) -> Skip:
    """The reason for skipping a day that one of the pair lacks."""
    return Skip(number, f"not a usable day of both {base.symbol} and {letf.symbol}")


def _variance_or_nan(base: History, day: Day, rows: Ints, scaling: str, seed: int) -> Floats:
    """The `expected_variance` of these rows, or NaN if the scaling's model cannot be calibrated to them."""
    try:
        model = None if scaling == "average" else calibrated(base, day, rows)
        return expected_variance(day, rows, scaling, seed, model)
    except FitError:
        return np.full(len(rows), np.nan)


class Forecaster:
    """It forecasts for one pair of funds with one model. ``smiles`` holds the forecasts so far, by day number.

    Funds of one base may share ``variances``, so that the base is calibrated once a day for all of them. A second
    process may put forecasts in ``made_ahead``. The forecasters of a sweep share their points and fits in ``common``.
    """

    def __init__(
        self,
        base: History,
        letf: History,
        settings: ModelSettings,
        variances: dict[int, Floats] | None = None,
        common: Common = ALONE,
    ) -> None:
        self._variances = {} if variances is None else variances
        self.common = common
        self.model = model_of(settings)
        self.base = base
        self.letf = letf
        self.settings = settings.model_copy(update={"model": self.model.reference})
        self._days_fitted = self.model.days_fitted
        letf.share_rate(base)
        self.shared = common.recall(("days", base, letf), lambda: shared_days(base, letf), bytes_in)
        self.days = self.shared[self._days_fitted - 1 :]  # those with a full window
        self.smiles: dict[int, Smile | Skip] = {}
        self.made_ahead: dict[int, Smile | Skip] = {}
        self._deciding = repr(deciding_settings(self.settings))
        self.key = (base, letf, self._deciding)  # forecasters with the same make the same forecasts
        self._points_key = (base, letf, _deciding_seed(settings), *(getattr(settings, name) for name in _OF_POINTS))
        self._points: dict[tuple[int, float], Points] = {}
        self._targets: dict[int, Target] = {}
        self._tables = QuoteTables(base), QuoteTables(letf)
        self._counts: dict[int, int] = {}  # of each day's points
        self._recalled: dict[int, Record] = {}  # the latest month that a store has kept, by the fund's index
        self.model.check()
        if settings.min_maturity >= settings.max_maturity or settings.min_moneyness >= settings.max_moneyness:
            raise InputError("min_maturity and min_moneyness must be below max_maturity and max_moneyness.")
        if not len(self.days):
            raise InputError(
                f"{base.symbol} ({base.span()}) and {letf.symbol} ({letf.span()}) share {len(self.shared)} usable "
                f"days, fewer than the window of {self._days_fitted}. Add data, shorten --window, or try "
                "--model surface."
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recalled": {}}

    def points(self, number: int, leverage: float | None = None) -> Points:
        """The base's quotes of a day, scaled with that day's data alone, and by default to the fund's leverage then.

        There are none if the scaling's model cannot be calibrated on that day.
        """
        leverage = leverage or self.letf.underlying.fund_on(number).leverage
        if (number, leverage) not in self._points:
            key = ("points", self._points_key, number, leverage)
            work = partial(self._scaled, number, leverage)
            self._points[number, leverage] = self.common.recall(key, work, size=bytes_in)
        return self._points[number, leverage]

    def _scaled(self, number: int, leverage: float) -> Points:
        day = self.base.on(number)
        rows = base_rows(day, self.settings)
        variance = self._expected_variance(number, day, rows)
        return scaled(day, rows, variance, self.letf.on(number), leverage)

    def _expected_variance(self, number: int, day: Day, rows: Ints) -> Floats:
        if number not in self._variances:
            scaling = self.settings.scaling
            seed = _deciding_seed(self.settings)
            what = ("variance", scaling, seed, hashlib.sha256(rows.tobytes()).digest())
            work = partial(_variance_or_nan, self.base, day, rows, scaling, seed)
            self._variances[number] = recalled(what, [self.base], day.number, day.number, work)
        return self._variances[number]

    def over(self, days: Sequence[int]) -> Window:
        """Return these days as a window, on the scale that the fund has on the last of them."""
        return Window(days, self.letf.underlying.fund_on(days[-1]).leverage, self.points, *self._tables)

    @property
    def quotes_used(self) -> int:
        """How many of the base's quotes lie in the windows of the forecasts so far, wherever those were made."""
        ends = self.shared.searchsorted(np.intersect1d(self.days, list(self.smiles)))
        used = np.unique(ends[:, None] - np.arange(self._days_fitted))
        return sum(map(self._count, self.shared[used].tolist()))

    def _count(self, number: int) -> int:
        """How many points a day has. The count outlasts points that were let go, or that a store spared making."""
        if number in self._counts:
            return self._counts[number]
        return len(self.points(number).iv)

    def window(self, number: int) -> list[int]:
        """The numbers of the days that the forecast of that day is fitted to."""
        end = int(self.shared.searchsorted(number, "right"))
        return self.shared[end - self._days_fitted : end].tolist()

    def fit(self, window: Sequence[int]) -> Any:
        """Fit the model to these days, taken in the order given."""
        if not len(self.points(window[-1]).iv):
            raise FitError(
                f"{self.base.symbol} has too few usable quotes within the fitted range",
                "see letfarb inspect, or widen --min-maturity, --max-maturity and the moneyness limits",
            )
        return self.model.shared_fit(self.over(window), self.common, self._points_key)

    def target(self, number: int) -> Target:
        """The fund's quotes on that day of the expiry nearest the wanted maturity."""
        if number not in self._targets:
            day = self.letf.on(number)
            rows = np.flatnonzero(day.usable & (day.mark > 0))
            if not len(rows):
                raise FitError(f"{self.letf.symbol} has no usable quote", "see letfarb inspect")
            nearest = rows[abs(day.years[rows] - self.settings.maturity).argmin()]
            rows = rows[day.expiry[rows] == day.expiry[nearest]]
            self._targets[number] = Target(rows, np.log(day.strike[rows] / day.spot), day.iv[rows], day.years[nearest])
        return self._targets[number]

    def forecast(self, window: Sequence[int]) -> Smile | Skip:
        """Make the forecast of the last day of ``window``, or say why there is none."""
        number = window[-1]
        try:
            target = self.target(number)
            fit = self.fit(window)
            forecast, fitted = self.model.forecast(fit, self.over(window), target)
            smile = self._smile(number, target, forecast, fitted)
            self.model.vet(fit, self.points(number), target, forecast, fitted, self.base.underlying.clean)
            return smile
        except (FitError, np.linalg.LinAlgError) as error:
            return Skip.of(number, error)

    def _smile(self, number: int, target: Target, forecast: Floats, fitted: Floats | None) -> Smile:
        """Keep the target's quotes that have a forecast, or raise `FitError` if none has."""
        known = forecast > 0
        if not known.any():
            raise FitError(
                "no strike lies inside the fitted range",
                "check --leverage, or widen --min-moneyness and --max-moneyness",
            )
        rows = target.rows[known]
        out_of_the_money = np.zeros(len(rows), dtype=bool)
        out_of_the_money[rows.searchsorted(self.letf.on(number).out_of_the_money(rows))] = True
        return Smile(
            day=number,
            rows=rows,
            iv=target.iv[known],
            forecast=forecast[known],
            fitted=None if fitted is None else fitted[known],
            outside=int((~known).sum()),
            out_of_the_money=out_of_the_money,
        )

    def smile(self, number: int) -> Smile | Skip:
        """The forecast made on a day from its own window."""
        if number not in self.smiles:
            if number not in self.days:
                self.smiles[number] = unusable(number, self.base, self.letf)
            elif not self.model.is_ours:  # a user's model may have changed since any earlier run
                self.smiles[number] = self._next(number)
            elif self.base.known.streams and self.letf.known.streams:
                self.smiles[number] = self._recall(number)
            else:
                self.smiles[number] = self._shared(number)
        return self.smiles[number]

    def _shared(self, number: int) -> Smile | Skip:
        """This run's own copy of a day's forecast, which an earlier run on the same data may have made."""
        first = self.window(number)[0]
        return copy.deepcopy(
            recalled(self._deciding, [self.base, self.letf], first, number, partial(self._next, number))
        )

    def _next(self, number: int) -> Smile | Skip:
        """Make a day's forecast. A history that streams may be too long to keep the points of all its days."""
        if number in self.made_ahead:
            return self.made_ahead[number]
        window = self.window(number)
        if self.base.known.streams and len(self._points) > len(window) + 2 * _SPARE_DAYS:
            self._let_go_of_days_before(window[0])
        return self.forecast(window)

    def _let_go_of_days_before(self, first: int) -> None:
        self._counts |= {day: len(points.iv) for (day, _), points in self._points.items()}
        self._points = {(day, scale): points for (day, scale), points in self._points.items() if day >= first}
        self._targets.clear()
        # Other funds share this dictionary, so it is changed in place.
        for day in [day for day in self._variances if day < first - _SPARE_DAYS]:
            del self._variances[day]

    def _records(self, indices: range) -> Iterator[dict[str, Any]]:
        """Make the forecasts of those days of the fund, as the records that a store keeps."""
        for number in self.letf.days[indices].tolist():
            if number not in self.days:
                yield {}
                continue
            smile = self._next(number)
            found = smile._asdict() if isinstance(smile, Skip) else vars(smile) | {"cause": ""}
            yield found | {"counts": list(map(self._count, self.window(number)))}

    def _rests_on(self, indices: range) -> tuple[object, ...]:
        """Everything that the forecasts of those days depend on. A store makes them again if any of it changes."""
        first, last = self.letf.days[[indices[0], indices[-1]]]
        start, end = self.shared.searchsorted([first, last + 1])
        days = self.shared[max(start - self._days_fitted + 1, 0) : end].tolist()
        earliest = min([*days, first])
        stamps = [history.known.stamp(history.indices(earliest, last)) for history in (self.base, self.letf)]
        return days, stamps, deciding_settings(self.settings)

    def _recall(self, number: int) -> Smile | Skip:
        """Return a day's forecast as a store has kept it. The store makes a month of them if it has none."""
        indices = self.letf.indices(number, number)
        if indices.start not in self._recalled:
            self._recalled = self.letf.known.records("forecasts", indices, self._records, self._rests_on)
        record = self._recalled[indices.start]
        self._counts.update(zip(self.window(number), record["counts"], strict=True))
        if record["cause"]:
            return Skip(number, record["cause"], record["remedy"])
        return Smile(*[record[name] for name in Smile.__dataclass_fields__])

    def span(self, start: int, end: int) -> tuple[int, int]:
        """The first day from ``start`` with a full window, and the last shared day, on which everything is closed."""
        last = int(self.shared[self.shared <= end].max(initial=0)) or end
        days = self.days[(self.days >= start) & (self.days < last)]
        if not len(days):
            shorten = "shorten --window, " if self._days_fitted > 1 else ""
            raise InputError(
                f"No day is left to trade on in {self.letf.symbol}: its first forecast is of {to_date(self.days[0])}, "
                f"and its run ends on {to_date(last)}. Add data, {shorten}or widen --start and --end."
            )
        return int(days[0]), last


def _deciding_seed(settings: ModelSettings) -> int:
    """The seed, which counts only for the scaling that draws paths."""
    return settings.seed if settings.scaling == "heston-mc" else 0


def deciding_settings(settings: ModelSettings) -> dict[str, Any]:
    """The settings that decide a forecast."""
    return settings.part(ModelSettings) | {"seed": _deciding_seed(settings)}


def decision_limits(settings: TradeSettings) -> tuple[int, int]:
    """Return the settings ``start`` and ``end`` as day numbers."""
    start = to_day(settings.start) if settings.start else 0
    end = to_day(settings.end) if settings.end else LAST_DAY
    return start, end
