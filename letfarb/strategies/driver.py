"""What a job asks of a strategy before running it: its settings, its data, its days, and work that runs can share."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import backtrader as bt

from letfarb.errors import InputError
from letfarb.market.history import History
from letfarb.readers.inputs import Sources
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.request import Wanted
from letfarb.settings import AccountSettings, ReadSettings, Settings, StrategySettings
from letfarb.strategies.loading import Reference
from letfarb.strategies.trades.hedging import hedge_named
from letfarb.words import listing

Span = tuple[int, int]  # the first decision day, and the last day
Wiring = Callable[[Sequence[History], AccountSettings], bt.Cerebro]
OPTIONAL_SETTINGS = StrategySettings.model_fields.keys() - {"start", "end", "seed"}  # for strategies that take them


class Launch(NamedTuple):
    """The feeds and parameters of one run. Without ``first`` or ``last`` it goes to that end of the data.

    The feeds begin on ``first``, or as much earlier as indicators need, unless ``since`` names a day number.
    ``unwatched`` makes a quicker Cerebro from its histories and account, if one will do for a run without a report.
    """

    histories: Sequence[History]
    params: dict[str, Any]
    first: dt.date | None
    last: dt.date | None
    since: int | None = None
    unwatched: Wiring | None = None


class Entry(NamedTuple):
    """The parameters of a `When` that ask the market, and the history that they ask. A portfolio names the strategy."""

    conditions: dict[str, Any]
    history: History
    strategy: str = ""


class WorkAhead(NamedTuple):
    """A part of a long run's work that the second process can do.

    ``work`` takes the histories from day number ``first_day`` on. What it gives, by day, is added to ``results``.
    """

    first_day: int
    work: Callable[[list[History]], dict[int, Any]]
    results: dict[int, Any]


class Driver:
    """The plain driver, which gives a strategy a feed for ``base`` and one for ``letf``.

    With neither, there is a feed for every symbol. A strategy that needs more names a subclass in its attribute
    ``_letfarb_driver``.

    Attributes
    ----------
    setting_params
        The strategy's parameters that come from the settings.
    reference, strategy, shipped
        How the strategy is named, its class, and whether it is one of ours.
    runs
        The strategy's own parameters, in each run that it is to drive.
    shares_work
        Whether `shared_work` gives anything.
    fits_models
        Whether a first run compiles the forecasting models.
    """

    setting_params: frozenset[str] = frozenset()
    shares_work = False
    fits_models = False

    def __init__(self, strategy: Reference, runs: Sequence[Mapping[str, Any]] = ()) -> None:
        self.reference = strategy
        self.strategy = strategy.target
        self.shipped = strategy.shipped
        self.runs = runs

    def stored(self, params: Mapping[str, Any], folder: Path, reading: ReadSettings) -> dict[str, Any]:
        """The parameters as a settings file can hold them. A relative path starts from ``folder``."""
        return dict(params)

    def files(self, params: Mapping[str, Any]) -> list[Path]:
        """The files that these parameters have the strategy read."""
        return []

    @property
    def offers_forecasts(self) -> bool:
        """Whether a job may make its forecasts and trade on them, without running the strategy's own class."""
        return False

    @property
    def has_one_pass(self) -> bool:
        """Whether it is a recipe known to choose its legs by the market alone, so that settings can share a pass."""
        return False

    def idle(self, settings: Settings) -> set[str]:
        """The settings that have no effect on the strategy."""
        return set(OPTIONAL_SETTINGS)

    def code(self, settings: Settings) -> dict[str, Reference]:
        """The other classes that the strategy runs, by the setting that names each."""
        return {}

    def complete(self, sources: Sources, settings: Settings, reader: MarketReader) -> dict[str, Any]:
        """The settings that the data decides."""
        return {}

    def lookback(self, settings: Settings) -> int:
        """The number of trading days that the strategy needs before the first decision."""
        return 0

    def entry_conditions(self, params: Mapping[str, Any], market: Market, settings: Settings) -> list[Entry]:
        """What a run with all these parameters asks of the market before it opens a trade."""
        return []

    @property
    def hedges(self) -> list[str]:
        """The symbols that its runs name in a parameter ``hedge_with``. Their data is read without more ado."""
        named = (hedge_named(params.get("hedge_with")) for params in self.runs)
        return list(dict.fromkeys(filter(None, named)))

    def open(self, sources: Sources, settings: Settings, reader: MarketReader, lookback: int) -> Market:
        """Read the market that the strategy trades, with at least ``lookback`` days before its first decision."""
        wanted = replace(Wanted.of(settings.named, end=settings.end), hedges=self.hedges)
        symbols = reader.symbols(sources, settings, wanted)
        others = [symbol for symbol in symbols if symbol not in self.hedges]
        if self.hedges and others:
            # A symbol that hedges is not also the one to trade, unless it is named as the base.
            symbols = [symbol for symbol in symbols if symbol in others or symbol == settings.base]
            wanted = replace(wanted, symbols=symbols)
        base_is_unclear = len(symbols) > 1 and not settings.named
        if base_is_unclear and self.shipped:
            raise InputError(
                f"The files hold {listing(symbols)}. "
                "Name the one to trade with --base, or several with the parameter 'symbols', as in symbols=A,B."
            )
        market = reader.open(sources, settings, wanted)
        if base_is_unclear:
            market.histories[0].warnings.append(
                f"The files hold {listing(symbols)}, and with no base named, the first is the strategy's main feed."
            )
        if len(symbols) > 1 and self.shipped:
            base, other = market.histories[:2]
            base.warnings.append(
                f"{self.reference.name} trades the base, {base.symbol}, alone. "
                f"To trade {other.symbol}, give --base {other.symbol} and no --letf."
            )
        return market

    def warnings(self, settings: Settings) -> list[str]:
        """What the user should be told of these settings before the run."""
        return []

    def span(self, market: Market, settings: Settings) -> Span | None:
        """The days that the strategy can trade, or None if the settings do not change them."""
        return None

    def sharing_key(self, settings: Settings) -> Any:
        """A value that is equal for runs on one market that can use the same `shared_work`."""
        return None

    def shared_work(self, market: Market, runs: Sequence[Settings], span: Span | None) -> Any:
        """Work out once what several runs all need, such as forecasts. `launch` gets it as ``shared``."""
        return None

    def work_ahead(self, params: dict[str, Any], first: dt.date | None, last: dt.date | None) -> WorkAhead | None:
        """What the second process can do for a long run that has been launched with these parameters and dates."""
        return None

    def launch(self, market: Market, settings: Settings, span: Span | None = None, shared: Any = None) -> Launch:
        """The feeds, parameters and dates of one run."""
        return Launch(market.histories, {}, settings.start, settings.end)


def driver_of(strategy: Reference, runs: Sequence[Mapping[str, Any]] = ()) -> Driver:
    """The driver that the strategy's class names, or else the plain one."""
    driver = getattr(strategy.target, "_letfarb_driver", Driver)
    return driver(strategy, runs)
