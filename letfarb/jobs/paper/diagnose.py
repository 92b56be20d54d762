"""How well a model forecasts, and the choice of the DSFM's size: factors, VAR order, and tests of the residuals."""

import contextlib
import itertools
import warnings
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import FitError, InputError
from letfarb.jobs.paper.scorecard import scorecard
from letfarb.keywords import Keywords
from letfarb.market.dates import YEAR, to_dates
from letfarb.market.day import Day
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Floats
from letfarb.models.forecasts.var import CRITERIA, MAX_ORDER, days_needed, order_criteria
from letfarb.output import Target, write_json
from letfarb.progress import Progress, quiet
from letfarb.readers.request import Wanted
from letfarb.readers.reuse import reader_for
from letfarb.reasons.caveats import Caveat, Concern
from letfarb.reasons.weights import caveats_in, weigh
from letfarb.reports.csv import write_csv
from letfarb.reports.data_caveats import data_caveats
from letfarb.reports.pages.page import Page
from letfarb.reports.pages.paper import add_diagnostics, add_scorecard
from letfarb.run.prepare import Prepared, prepare_spec
from letfarb.run.results_folder import check_results_folder, results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.run.strategy_choice import Choice, strategy_named
from letfarb.settings import ModelSettings, Settings
from letfarb.strategies.arbitrage.common import Common
from letfarb.strategies.arbitrage.forecast import Forecaster, decision_limits
from letfarb.strategies.arbitrage.forecasting.scores import iv_on
from letfarb.strategies.base import OptionStrategy
from letfarb.strategies.parts.maturity import MaturityMatch
from letfarb.words import counted, listing

FORMAT = 1
_LAGS = 12  # of the tests of the residuals
_TIE = 0.05  # errors within this fraction of each other count as equal
_LEVEL_YEARS = 30 / YEAR  # the maturity of the level of volatility, which is VIX's


def _misses(forecaster: Forecaster, today: int, tomorrow: int) -> Floats:
    """Each forecast's errors (a row) on those of tomorrow's quotes (the columns) that all of them forecast."""
    fit = forecaster.fit(forecaster.window(today))
    if not fit.converged:
        raise FitError("the fit did not converge")
    history = forecaster.base
    later = forecaster.points(tomorrow)
    guesses = [
        fit.forecast(later.moneyness, later.years, order=forecaster.settings.var_order),
        fit.surface(later.moneyness, later.years),
        iv_on(history, history.on(tomorrow).index, history.on(today).index)[later.rows],
    ]
    return (guesses - later.iv)[:, np.isfinite(guesses).all(axis=0)]


def _rolling_errors(forecaster: Forecaster) -> Floats:
    """The mean daily RMSPE of the DSFM, of yesterday's surface and of yesterday's quote."""
    errors = []
    for today, tomorrow in itertools.pairwise(forecaster.days.tolist()):
        with contextlib.suppress(FitError):  # such a day has no forecast to judge
            misses = _misses(forecaster, today, tomorrow)
            if misses.size:
                errors.append(np.sqrt((misses**2).mean(axis=1)))
    if errors:
        return np.mean(errors, axis=0)
    return np.full(3, np.nan)


def _var_tests(loadings: Floats, order: int) -> tuple[list[float], pd.DataFrame]:
    """The moduli of the companion matrix's eigenvalues, and tests of the residuals if the sample allows any."""
    from statsmodels.api import OLS
    from statsmodels.stats.diagnostic import acorr_breusch_godfrey, acorr_ljungbox
    from statsmodels.tsa.api import VAR, AutoReg
    from statsmodels.tsa.tsatools import lagmat

    days, factors = loadings.shape
    # statsmodels fits no VAR to a single series.
    fit = VAR(loadings).fit(order) if factors > 1 else AutoReg(loadings[:, 0], order).fit()
    roots = sorted(1 / abs(fit.roots), reverse=True)
    columns = ["test", "statistic", "p_value"]
    # The tests take up half, at most, of the days that the VAR leaves free.
    lags = min(_LAGS, (days - days_needed(factors, order)) // 2)
    if lags <= order:
        return roots, pd.DataFrame(columns=columns)

    if factors > 1:
        whiteness = fit.test_whiteness(lags)
        portmanteau = whiteness.test_statistic, whiteness.pvalue
    else:
        portmanteau = tuple(acorr_ljungbox(fit.resid, [lags], model_df=order).iloc[0])
    rows: list[tuple[Any, ...]] = [(f"Portmanteau, {lags} lags", *portmanteau)]
    lagged = np.c_[np.ones(days - order), lagmat(loadings, order, trim="both")]
    for factor, series in enumerate(loadings[order:].T, start=1):
        statistic, p_value, *_ = acorr_breusch_godfrey(OLS(series, lagged).fit(), lags)
        rows.append((f"Breusch-Godfrey, factor {factor}", statistic, p_value))
    return roots, pd.DataFrame(rows, columns=columns)


def _order_table(loadings: Floats) -> pd.DataFrame:
    """The three criteria for each order of the VAR that the sample is long enough for."""
    days, factors = loadings.shape
    most = min(MAX_ORDER, (days - factors - 1) // (factors + 1))
    if most < 1:
        return pd.DataFrame(columns=["order", *CRITERIA])
    return pd.DataFrame({"order": np.arange(most) + 1} | order_criteria(loadings, most))


def stationarity(histories: list[History]) -> pd.DataFrame:
    """Run the PP, ADF and KPSS tests with a trend, at up to 10 lags, on the shared days' closes adjusted for splits."""
    from arch.unitroot import ADF, KPSS, PhillipsPerron

    days = shared_days(*histories)
    most_lags = min(10, (len(days) - 10) // 3)  # each lag costs a day and a parameter
    rows = []
    for history in histories:
        later_splits = [history.underlying.split_ratio(day, days[-1]) for day in days]
        closes = history.spots[history.days.searchsorted(days)] / later_splits
        for lags in range(1, most_lags + 1):
            statistics = [test(closes, lags=lags, trend="ct").stat for test in (PhillipsPerron, ADF, KPSS)]
            rows.append((history.symbol, lags, *statistics))
    return pd.DataFrame(rows, columns=["symbol", "lags", "PP", "ADF", "KPSS"])


def _level(day: Day) -> float:
    """The volatility at the money and at 30 days, or at the listed maturity that is nearest to that."""
    rows = day.out_of_the_money(np.flatnonzero(day.usable))
    rows = rows[np.argsort(day.strike[rows], kind="stable")]
    maturities = np.unique(day.years[rows])
    if not len(maturities):
        return np.nan
    smiles = [rows[day.years[rows] == years] for years in maturities]
    at_the_money = [np.interp(day.spot, day.strike[smile], day.iv[smile]) for smile in smiles]
    return float(np.interp(_LEVEL_YEARS, maturities, at_the_money))


def diagnostics(
    base: History, letf: History, settings: ModelSettings, progress: Progress = quiet, common: Common | None = None
) -> dict[str, Any]:
    """Return the tables on the DSFM's size. The base's surface is modelled on its own scale, over all its days.

    ``letf`` is the base again if there is no fund. The fits are shared with others through ``common``.
    """
    common = common or Common()
    unscaled = settings.model_copy(update={"scaling": "average", "model": "dsfm"})
    least_order = settings.var_order if isinstance(settings.var_order, int) else 1
    that_fit_the_window = [count for count in (2, 3, 4, 5) if days_needed(count, least_order) <= settings.window]
    counts = sorted({*that_fit_the_window, settings.factors})
    rows = []
    for factors in counts:
        forecaster = Forecaster(base, base, unscaled.model_copy(update={"factors": factors}), common=common)
        shared = forecaster.shared.tolist()
        days = [number for number in shared if len(forecaster.points(number).iv)] or shared
        fit = forecaster.fit(days)
        rows.append((factors, fit.explained_variance, fit.rmse, *_rolling_errors(forecaster)))
        progress("Choosing factors", len(rows), len(counts))
        if factors == settings.factors:
            loadings = fit.loadings

    orders = _order_table(loadings)
    order = least_order
    if isinstance(settings.var_order, str) and len(orders):
        order = 1 + int(orders[settings.var_order].argmin())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        roots, tests = _var_tests(loadings, order)
    level = np.array([_level(base.on(number)) for number in days])
    return {
        "symbol": base.symbol,
        "days": len(days),
        "window": settings.window,
        "factors": pd.DataFrame(
            rows, columns=["factors", "EV", "RMSE", "RMSPE", "yesterdays_surface", "yesterdays_iv"]
        ),
        "var_order": orders,
        "roots": roots,
        "residual_tests": tests,
        "stationarity": stationarity(list(dict.fromkeys([base, letf]))),
        "dates": pd.DatetimeIndex(to_dates(days)),
        "loadings": loadings,
        "level": level,
        "level_correlations": pd.DataFrame(np.column_stack([level, loadings])).corr()[0].tolist()[1:],
    }


def finding(table: pd.DataFrame, symbol: str) -> str:
    """Say which numbers of factors forecast best, and whether any beats doing nothing."""
    table = table.dropna(subset="RMSPE")
    if table.empty:
        return "No forecast could be judged: the window leaves no day to test on"
    tied = table.loc[table["RMSPE"] <= (1 + _TIE) * table["RMSPE"].min(), "factors"]
    counts = f"{listing(map(str, tied))} factors"
    if (table["yesterdays_iv"] <= table["RMSPE"]).all():
        fare = "tie" if len(tied) > 1 else "do least badly"
        return f"Yesterday's volatility forecasts {symbol} better than any number of factors; {counts} {fare}"
    fare = "tie" if len(tied) > 1 else "are best"
    return f"{counts} {fare} at forecasting {symbol}'s surface"


def _maturity_caveats(forecaster: Forecaster) -> list[Caveat]:
    """Whether the fund lacks the maturity that a backtest with these settings would ask for."""
    match = MaturityMatch(forecaster.letf, forecaster.settings.maturity)
    for number in forecaster.days.tolist():
        with contextlib.suppress(FitError):  # the fund has no usable quote on that day
            match.note(number, forecaster.target(number).rows)
    return match.caveats()


def _with_symbols(spec: Specification) -> Specification:
    """Name what is judged, if no fund is named: the only fund of the base that the files hold, or else a base alone."""
    settings = spec.settings
    if settings.letfs:
        return spec
    reader = reader_for(spec.sources, spec.digest_of)
    symbols = reader.symbols(spec.sources, settings, Wanted())
    bases = [settings.base] if settings.base else symbols
    facts = {symbol: reader.fund(symbol, spec.sources, settings) for symbol in symbols}
    funds = [symbol for symbol, fund in facts.items() if fund and fund.base != symbol and fund.base in bases]
    if len(funds) == 1:
        return spec.but(letf=funds[0])
    if len(bases) > 1:
        raise InputError(f"The files hold {listing(symbols)}. Name one with --base, and any fund of it with --letf.")
    return spec.but(base=bases[0])


def _prepared(asked: Specification, out: Target | None) -> Prepared:
    """Read a base and its fund, or one symbol alone."""
    if out is not None:
        check_results_folder(asked, out, "diagnose")
    # The DSFM is always among the models, so the data must fill its window.
    spec = _with_symbols(asked.but(model="dsfm"))
    if len(spec.settings.letfs) > 1 or spec.settings.offers:
        raise InputError("diagnose takes one fund at most, and a model's forecasts. Give one --letf, and --no-offers.")
    if not spec.settings.letfs:
        # The arbitrage would insist on a fund, so the data is read as for a plain strategy.
        spec = replace(spec, choice=Choice(strategy_named(OptionStrategy)))
    prepared = prepare_spec(spec, None, "diagnose")
    return Prepared(replace(prepared.spec, choice=asked.choice).but(model=asked.settings.model), prepared.market)


def _check_length(histories: list[History], settings: Settings) -> None:
    """Refuse a window that the data cannot fill."""
    days = len(shared_days(*histories))
    if days < settings.window:
        symbols = listing([history.symbol for history in histories])
        raise InputError(
            f"The data has {counted(days, 'usable day')} of {symbols}, fewer than the window of {settings.window}. "
            "Add data, or shorten --window to about half of the days, so that the rest can be forecast."
        )


def _page(title: str, found: dict[str, Any], files: list[str]) -> Page:
    lead = "Each forecast is of the next day's implied volatility, and is made from that day's window alone."
    page = Page(
        f"Diagnostics · {title}", found["finding"].partition(": ")[0], lead, links={name: name for name in files}
    )
    page.notes("Before you trust this", caveats_in(found))
    add_scorecard(page, f"Who forecasts {found['symbol']} best?", found)
    if "fund" in found:
        fund = found["fund"]
        add_scorecard(page, f"Who forecasts {fund['symbol']} best, from {found['symbol']}'s options?", fund)
    add_diagnostics(page, found)
    return page


def diagnose(
    files: Files = None,
    *,
    out: Target | None = None,
    config: Config = None,
    progress: Progress = quiet,
    **settings: Unpack[Keywords],
) -> dict[str, Any]:
    """Judge a model's next-day forecasts against naive ones, and compare sizes of the factor model.

    It needs one symbol, the ``base``. With a fund beside it, the forecasts of that fund are judged too.

    Parameters
    ----------
    files, out, config, progress, **settings
        As for `backtest`.

    Returns
    -------
    dict
        The content of diagnostics.json. ``finding`` says who won, and ``skill`` is the table of skill.csv.

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=30, noise=0.004)
    >>> found = letfarb.diagnose(chain, window=20, model="blend")
    >>> found["skill"]["forecast"].tolist()
    ['blend', 'dsfm', 'surface', 'unchanged', 'recent_mean']
    """
    prepared = _prepared(Specification.with_model(files, config, settings), out)
    spec = prepared.spec
    market = prepared.market
    base = market.histories[0]
    letf = market.histories[-1]
    _check_length(market.histories, spec.settings)
    unscaled = spec.settings.model_copy(update={"scaling": "average"})
    common = Common()
    own = Forecaster(base, base, unscaled, common=common)
    first_day, _ = decision_limits(spec.settings)
    card = scorecard(own, first_day, progress)
    found = diagnostics(base, letf, spec.settings, progress, common) | card.tables()
    found["factors_finding"] = finding(found["factors"], base.symbol)
    if card.has_another_model:
        found["models"] = card.mean_daily_errors()
    tables = {"skill.csv": found["skill"]}
    caveats = [Concern.MODEL_NOTE.of(model_note=note) for note in own.model.caveats()]
    caveats += data_caveats(market.histories)
    if letf is not base:
        pair = Forecaster(base, letf, unscaled)
        found["fund"] = {"symbol": letf.symbol} | scorecard(pair, first_day, progress).tables()
        tables["fund_skill.csv"] = found["fund"]["skill"]
        caveats = [*_maturity_caveats(pair), *caveats]
    found |= weigh(caveats).stored()
    if out is None:
        return found

    with results_folder(spec, out) as folder:
        write_json({"format": FORMAT} | found, folder / "diagnostics.json")
        for name, table in tables.items():
            write_csv(table, folder / name)
        _page(market.title, found, [*tables, "diagnostics.json"]).write(folder / "report.html")
    return found
