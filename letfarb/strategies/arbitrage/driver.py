"""The driver of the smile arbitrage, which needs a pair of funds and shares forecasts between runs."""

import contextlib
import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

from letfarb.errors import InputError
from letfarb.market.checks.doubts import doubtful_leverage
from letfarb.market.dates import to_date, to_day
from letfarb.market.facts.funds import Fund
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Floats
from letfarb.readers.inputs import Sources
from letfarb.readers.market import Market, MarketReader
from letfarb.readers.request import Wanted
from letfarb.settings import AccountSettings, ModelSettings, Settings, StrategySettings
from letfarb.strategies.arbitrage.arbitrage_findings import idle_settings
from letfarb.strategies.arbitrage.forecast import Forecaster, Smile, decision_limits
from letfarb.strategies.arbitrage.models import model_named, model_of
from letfarb.strategies.arbitrage.offer_signal import OfferSignals
from letfarb.strategies.arbitrage.offers.ranges import MEMORY
from letfarb.strategies.arbitrage.signal import Signals
from letfarb.strategies.driver import Driver, Launch, Span, WorkAhead
from letfarb.strategies.findings import Skip
from letfarb.strategies.loading import Reference

PARAMS = ("base", "letf", "preset", *StrategySettings.model_fields, "_signals")
_HELPERS_PART = 6  # with one in this many forecasts, a helper ends about when the run needs them


def pairs_in(market: Market, settings: Settings) -> list[tuple[History, History]]:
    """Each fund, after its base."""
    histories = {history.symbol: history for history in market.histories}
    return [(histories[settings.base or str(histories[f].underlying.fund.base)], histories[f]) for f in settings.letfs]


def signals_for(
    pairs: Sequence[tuple[History, History]], settings: StrategySettings, account: AccountSettings
) -> list[Signals]:
    variances: dict[History, dict[int, Floats]] = defaultdict(dict)
    model = settings.model_copy(update={"model": "surface"}) if settings.offers else settings
    kind = OfferSignals if settings.offers else Signals
    return [kind(Forecaster(base, letf, model, variances[base]), settings, account) for base, letf in pairs]


def forecaster_of(market: Market, settings: Settings, command: str = "This") -> Forecaster:
    """For a job that takes one fund's forecasts."""
    if len(settings.letfs) > 1 or settings.offers:
        raise InputError(f"{command} takes one fund, and a model's forecasts. Give one --letf, and --no-offers.")
    return Forecaster(*pairs_in(market, settings)[0], settings)


def launch_on(signals: Sequence[Signals], settings: Settings, span: Span) -> Launch:
    """The arbitrage on forecasts that may have been made already."""
    pairs = [(one.forecaster.base, one.forecaster.letf) for one in signals]
    params = settings.part(StrategySettings) | {"_signals": list(signals), "base": settings.base, "letf": settings.letf}
    return Launch(
        list(dict.fromkeys(history for pair in pairs for history in pair)), params, to_date(span[0]), to_date(span[1])
    )


def _forecasts(settings: dict[str, Any], days: list[int], pair: list[History]) -> dict[int, Smile | Skip]:
    forecaster = Forecaster(pair[0], pair[1], ModelSettings(**settings))
    return {number: forecaster.smile(number) for number in days}


def _only_fund(facts: dict[str, Fund | None]) -> str:
    funds = [name for name, fund in facts.items() if fund and fund.base != name and fund.base in facts]
    if len(funds) != 1:
        raise InputError(f"Name the funds with --base and --letf. The files hold: {', '.join(list(facts)[:30])}.")
    return funds[0]


def _bases(sources: Sources, settings: Settings, reader: MarketReader, funds: Sequence[str]) -> list[str]:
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
    if letf.underlying.unknown:
        raise InputError(f"The leverage of {letf.symbol} is not built in. Give it with --leverage, such as 2 or -3.")
    if not {"ask", "price"} & {*letf.columns}:
        raise InputError(f"{letf.symbol}'s chain has no prices, so nothing can be traded. Add bid and ask, or price.")
    ours, theirs = letf.underlying.fund.base, base.underlying.fund.base
    if settings.leverage is None and ours and theirs and ours != theirs:
        letf.warnings.append(f"{letf.symbol} follows the index of {ours}, not that of {base.symbol}.")
    elif doubt := doubtful_leverage(base, letf):
        letf.warnings.append(doubt)


class ArbitrageDriver(Driver):
    """Its markets hold the bases, then the leveraged ones."""

    setting_params = frozenset(PARAMS)
    shares_work = fits_models = True

    @property
    def offers_forecasts(self) -> bool:
        return self.shipped  # a subclass may trade in another way

    def idle(self, settings: Settings) -> set[str]:
        return set(idle_settings(settings, model_of(settings)))

    def code(self, settings: Settings) -> dict[str, Reference]:
        return {} if settings.offers else {"model": model_named(settings.model)}

    def complete(self, sources: Sources, settings: Settings, reader: MarketReader) -> dict[str, Any]:
        """``base`` and ``letf``, from the fund's facts or the files if they leave no doubt."""
        symbols = [] if settings.letf else reader.symbols(sources, settings, Wanted())
        funds = settings.letfs or (_only_fund({name: reader.fund(name, sources, settings) for name in symbols}),)
        base, *others = _bases(sources, settings, reader, funds)
        return {"letf": funds} if others else {"base": base, "letf": funds}

    def lookback(self, settings: Settings) -> int:
        return (MEMORY + 1 if settings.offers else model_of(settings).days_fitted + settings.bias_days) + 1

    def open(self, sources: Sources, settings: Settings, reader: MarketReader, lookback: int) -> Market:
        """Reading only as far back as the first window needs, unless that stretch turns out to have gaps."""
        market = None
        symbols = [*_bases(sources, settings, reader, settings.letfs), *settings.letfs]
        start, end = settings.start, settings.end
        if start and end and start >= end:
            raise InputError(f"--start {start} must be before --end {end}.")
        if start:
            with contextlib.suppress(InputError):  # perhaps those dates are just empty: the full read will say
                recent = Wanted.of(symbols, start - dt.timedelta(2 * lookback + 10), end)
                market = reader.open(sources, settings, recent)
        early = (shared_days(*pair) < to_day(start) for pair in pairs_in(market, settings)) if market else ()
        if market is None or min(days.sum() for days in early) < lookback:
            market = reader.open(sources, settings, Wanted.of(symbols, end=end))
        for base, letf in pairs_in(market, settings):
            _check_pair(base, letf, settings)
        return market

    def warnings(self, settings: Settings) -> list[str]:
        return [] if settings.offers else model_of(settings).caveats()

    def span(self, market: Market, settings: Settings) -> Span:
        """Within it, each fund keeps to the days that it has."""
        signals = signals_for(pairs_in(market, settings), settings, settings)
        firsts, lasts = zip(*(one.forecaster.span(*decision_limits(settings)) for one in signals), strict=True)
        return min(firsts), max(lasts)

    def sharing_key(self, settings: Settings) -> Any:
        seed = settings.seed if settings.scaling == "heston-mc" else 0
        return "offers" if settings.offers else settings.part(ModelSettings) | {"seed": seed}

    def shared_work(self, market: Market, runs: Sequence[Settings], span: Span | None) -> list[dict[int, Any]]:
        """Each fund's forecasts or gaps, from as far back as any of the runs needs for its average gap."""
        work, bias_days = [], max(settings.bias_days for settings in runs)
        for signals in signals_for(pairs_in(market, runs[0]), runs[0], runs[0]):
            first, last = signals.forecaster.days.searchsorted(span or self.span(market, runs[0]))
            for number in signals.forecaster.days[max(first - bias_days, 0) : last].tolist():
                signals.prepare(number)
            work.append(signals.known)
        return work

    def work_ahead(self, params: dict[str, Any], first: dt.date | None, last: dt.date | None) -> WorkAhead | None:
        """The last forecasts, of a run on one fund. A user's model stays in the user's process."""
        forecaster: Forecaster = params["_signals"][0].forecaster
        days = forecaster.days[(forecaster.days >= to_day(first)) & (forecaster.days < to_day(last))]
        latest = days[len(days) - len(days) // _HELPERS_PART :].tolist()
        if not (forecaster.model.is_ours and latest and len(params["_signals"]) == 1):
            return None
        eve = forecaster.shared[forecaster.shared < forecaster.window(latest[0])[0]][-1]  # which flags look back to
        return WorkAhead(
            int(eve), partial(_forecasts, forecaster.settings.part(ModelSettings), latest), forecaster.smiles
        )

    def launch(self, market: Market, settings: Settings, span: Span | None = None, shared: Any = None) -> Launch:
        signals = signals_for(pairs_in(market, settings), settings, settings)
        for one, known in zip(signals, shared or (), strict=False):
            one.known.update(known)
        return launch_on(signals, settings, span or self.span(market, settings))
