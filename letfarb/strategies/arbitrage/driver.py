"""The driver of the smile arbitrage, which needs a pair of funds and shares forecasts between runs."""

import contextlib
import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from letfarb.broker.unwatched.wiring import unwatched
from letfarb.errors import InputError
from letfarb.market.checks.doubts import doubtful_leverage
from letfarb.market.dates import to_date, to_day
from letfarb.market.facts.funds import Fund
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Floats
from letfarb.readers.inputs import Sources
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.request import Wanted
from letfarb.settings import AccountSettings, ModelSettings, ReadSettings, Settings, StrategySettings
from letfarb.strategies.arbitrage.arbitrage_findings import idle_settings
from letfarb.strategies.arbitrage.common import ALONE, Common
from letfarb.strategies.arbitrage.declared import declared_in, refuse_rules
from letfarb.strategies.arbitrage.forecast import Forecaster, Smile, deciding_settings, decision_limits
from letfarb.strategies.arbitrage.models import model_named, model_of
from letfarb.strategies.arbitrage.offer_signal import OfferSignals
from letfarb.strategies.arbitrage.offers.ranges import MEMORY
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.driver import Driver, Entry, Launch, Span, WorkAhead
from letfarb.strategies.findings import Skip
from letfarb.strategies.loading import Reference
from letfarb.strategies.parts.when import conditions_on_the_market

PARAMS = ("base", "letf", "preset", *StrategySettings.model_fields)
_HELPERS_PART = 6  # with one in this many forecasts, a helper ends about when the run needs them


def pairs_in(market: Market, settings: Settings) -> list[tuple[History, History]]:
    """The histories of each fund that is traded, as pairs of its base and itself."""
    histories = {history.symbol: history for history in market.histories}
    funds = [histories[symbol] for symbol in settings.letfs]
    return [(histories[settings.base or str(fund.underlying.fund.base)], fund) for fund in funds]


def signals_for(
    pairs: Sequence[tuple[History, History]],
    settings: StrategySettings,
    account: AccountSettings,
    common: Common = ALONE,
) -> list[Signals]:
    """Make the source of signals for each pair. Funds of one base share its calibrations."""
    variances: dict[History, dict[int, Floats]] = defaultdict(dict)
    kind = Signals
    model = settings
    if settings.offers:
        kind = OfferSignals
        # Offers need no forecast. This model needs no window, so it holds no day back.
        model = settings.model_copy(update={"model": "surface"})
    return [kind(Forecaster(base, letf, model, variances[base], common), settings, account) for base, letf in pairs]


def forecaster_of(market: Market, settings: Settings, command: str = "This") -> Forecaster:
    """Return the forecaster for a job that takes one fund's forecasts, and refuse settings that ask for more."""
    if len(settings.letfs) > 1 or settings.offers:
        raise InputError(f"{command} takes one fund, and a model's forecasts. Give one --letf, and --no-offers.")
    return Forecaster(*pairs_in(market, settings)[0], settings)


def launch_on(signals: Sequence[Signals], settings: Settings, span: Span, *, is_shipped: bool) -> Launch:
    """Prepare a run of the arbitrage on these signals, whose forecasts may have been made already."""
    histories = dict.fromkeys(history for one in signals for history in (one.forecaster.base, one.forecaster.letf))
    params = settings.part(StrategySettings) | {"_signals": list(signals), "base": settings.base, "letf": settings.letf}
    first, last = span
    # A subclass's steps may read any earlier bar, so its feeds begin with the data.
    since = None if is_shipped else 0
    return Launch(list(histories), params, to_date(first), to_date(last), since)


def _forecasts(settings: dict[str, Any], days: list[int], pair: list[History]) -> dict[int, Smile | Skip]:
    """Make the forecasts of these days. It is the task of a second process."""
    forecaster = Forecaster(pair[0], pair[1], ModelSettings(**settings))
    return {number: forecaster.smile(number) for number in days}


def _only_fund(facts: dict[str, Fund | None]) -> str:
    """The symbol of the one leveraged fund whose base is also in the files."""
    funds = [name for name, fund in facts.items() if fund and fund.base != name and fund.base in facts]
    if len(funds) != 1:
        raise InputError(f"Name the funds with --base and --letf. The files hold: {', '.join(list(facts)[:30])}.")
    return funds[0]


def _bases(sources: Sources, settings: Settings, reader: MarketReader, funds: Sequence[str]) -> list[str]:
    """The symbols of these funds' bases, each once."""
    bases = []
    for letf in funds:
        base = settings.base or (reader.fund(letf, sources, settings) or Fund()).base
        if not base or base in funds:
            raise InputError(
                f"Name the plain ETF with --base and the leveraged fund with --letf; got {base or 'no base'} and "
                f"{letf}. A fund that is not built in can be listed in a --funds file."
            )
        bases.append(base)
    return list(dict.fromkeys(bases))


def _check_pair(base: History, letf: History, settings: Settings) -> None:
    """Refuse a fund that cannot be traded, and warn of one that does not seem to follow this base."""
    if letf.underlying.unknown:
        raise InputError(f"The leverage of {letf.symbol} is not built in. Give it with --leverage, such as 2 or -3.")
    if not {"ask", "price"} & {*letf.columns}:
        raise InputError(f"{letf.symbol}'s chain has no prices, so nothing can be traded. Add bid and ask, or price.")
    funds_index = letf.underlying.fund.base
    bases_index = base.underlying.fund.base
    if settings.leverage is None and funds_index and bases_index and funds_index != bases_index:
        letf.warnings.append(f"{letf.symbol} follows the index of {funds_index}, not that of {base.symbol}.")
    elif doubt := doubtful_leverage(base, letf):
        letf.warnings.append(doubt)


def _fewest_days_before(start: dt.date, market: Market, settings: Settings) -> int:
    """How many days before ``start`` every fund shares with its base."""
    return min((shared_days(*pair) < to_day(start)).sum() for pair in pairs_in(market, settings))


class ArbitrageDriver(Driver):
    """The markets that it opens hold the bases first, and then the leveraged funds."""

    setting_params = frozenset({*PARAMS, "_signals", "_routine", "_exits"})
    shares_work = True
    fits_models = True

    def __init__(self, strategy: Reference, runs: Sequence[Mapping[str, Any]] = ()) -> None:
        super().__init__(strategy, runs)
        self._common = Common()  # of the runs of a sweep

    @property
    def offers_forecasts(self) -> bool:
        return True

    def stored(self, params: Mapping[str, Any], folder: Path, reading: ReadSettings) -> dict[str, Any]:
        refuse_rules(params.keys() - self.strategy.params._getkeys())
        return dict(params)

    def idle(self, settings: Settings) -> set[str]:
        return set(idle_settings(settings, model_of(settings)))

    def code(self, settings: Settings) -> dict[str, Reference]:
        return {} if settings.offers else {"model": model_named(settings.model)}

    def complete(self, sources: Sources, settings: Settings, reader: MarketReader) -> dict[str, Any]:
        """Fill in ``base`` and ``letf``, from the fund's facts or from the files if they leave no doubt."""
        funds = settings.letfs
        if not funds:
            symbols = reader.symbols(sources, settings, Wanted())
            funds = (_only_fund({name: reader.fund(name, sources, settings) for name in symbols}),)
        bases = _bases(sources, settings, reader, funds)
        if len(bases) > 1:
            return {"letf": funds}
        return {"base": bases[0], "letf": funds}

    def lookback(self, settings: Settings) -> int:
        # The earliest day that is used needs the one before it for its flags.
        if settings.offers:
            return MEMORY + 2
        return model_of(settings).days_fitted + settings.bias_days + 1

    def entry_conditions(self, params: Mapping[str, Any], market: Market, settings: Settings) -> list[Entry]:
        conditions = conditions_on_the_market(declared_in(self.strategy, params))
        return [Entry(conditions, fund) for _, fund in pairs_in(market, settings)]

    def open(self, sources: Sources, settings: Settings, reader: MarketReader, lookback: int) -> Market:
        """Read only as far back as the first window needs, unless that stretch turns out to have gaps."""
        symbols = [*_bases(sources, settings, reader, settings.letfs), *settings.letfs]
        start = settings.start
        end = settings.end
        if start and end and start > end:  # they may be the same for tonight's orders
            raise InputError(f"--start {start} must be before --end {end}.")
        market = None
        # A subclass's indicators, or a condition's, may need earlier days still.
        if start and self.shipped and not any(declared_in(self.strategy, params) for params in self.runs):
            with contextlib.suppress(InputError):  # perhaps those dates are just empty: the full read will say
                recent = Wanted.of(symbols, start - dt.timedelta(2 * lookback + 10), end)
                market = reader.open(sources, settings, recent)
            if market and _fewest_days_before(start, market, settings) < lookback:
                market = None
        if market is None:
            market = reader.open(sources, settings, Wanted.of(symbols, end=end))
        for base, letf in pairs_in(market, settings):
            _check_pair(base, letf, settings)
        return market

    def warnings(self, settings: Settings) -> list[str]:
        return [] if settings.offers else model_of(settings).caveats()

    def span(self, market: Market, settings: Settings) -> Span:
        """The days from the first fund's start to the last one's end. Within them, each keeps to the days it has."""
        signals = signals_for(pairs_in(market, settings), settings, settings)
        firsts, lasts = zip(*(one.forecaster.span(*decision_limits(settings)) for one in signals), strict=True)
        return min(firsts), max(lasts)

    def sharing_key(self, settings: Settings) -> Any:
        if settings.offers:
            return "offers"
        return deciding_settings(settings)

    def _signals_in_a_sweep(self, market: Market, settings: Settings) -> list[Signals]:
        """Make each fund's signals, which share what they can with those of this driver's other runs."""
        self._common.make_room()
        return signals_for(pairs_in(market, settings), settings, settings, self._common)

    def shared_work(self, market: Market, runs: Sequence[Settings], span: Span | None) -> list[dict[int, Any]]:
        """Work out each fund's forecasts or gaps, from as far back as any of the runs needs for its average gap."""
        bias_days = max(run.bias_days for run in runs)
        settings = runs[0]
        work = []
        for signals in self._signals_in_a_sweep(market, settings):
            days = signals.forecaster.days
            first, last = days.searchsorted(span or self.span(market, settings))
            for number in days[max(first - bias_days, 0) : last].tolist():
                signals.prepare(number)
            work.append(signals.known)
        return work

    def work_ahead(self, params: dict[str, Any], first: dt.date | None, last: dt.date | None) -> WorkAhead | None:
        """Hand over the last forecasts of a run on one fund. A user's model stays in the user's process."""
        signals: list[Signals] = params["_signals"]
        forecaster = signals[0].forecaster
        days = forecaster.days[(forecaster.days >= to_day(first)) & (forecaster.days < to_day(last))]
        latest = days[len(days) - len(days) // _HELPERS_PART :].tolist()
        if len(signals) > 1 or not latest or not forecaster.model.is_ours:
            return None
        # The flags of the first window's first day look back to the day before.
        first_fitted = forecaster.window(latest[0])[0]
        eve = forecaster.shared[forecaster.shared < first_fitted][-1]
        task = partial(_forecasts, forecaster.settings.part(ModelSettings), latest)
        return WorkAhead(int(eve), task, forecaster.made_ahead)

    def launch(self, market: Market, settings: Settings, span: Span | None = None, shared: Any = None) -> Launch:
        span = span or self.span(market, settings)
        if shared is None:
            signals = signals_for(pairs_in(market, settings), settings, settings)
            common = Common()  # for an audit, which makes the same run many times
        else:
            signals = self._signals_in_a_sweep(market, settings)
            common = self._common
            for one, known in zip(signals, shared, strict=True):
                one.known.update(known)
        launch = launch_on(signals, settings, span, is_shipped=self.shipped)
        if not self.shipped:  # a subclass may watch its orders, or have indicators
            return launch
        return launch._replace(unwatched=partial(unwatched, recall=common.recall))
