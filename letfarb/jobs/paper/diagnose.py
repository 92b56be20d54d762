"""Model choice for the base: factors, VAR order, residual tests, and stationarity of the closes."""

import contextlib
import warnings
from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import FitError, InputError
from letfarb.keywords import Keywords
from letfarb.market.dates import to_dates
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Floats
from letfarb.models.forecasts.var import order_criteria
from letfarb.output import Target, write_json
from letfarb.progress import Progress, quiet
from letfarb.reports.data_caveats import data_caveats
from letfarb.reports.pages.page import Page
from letfarb.reports.pages.paper import add_diagnostics
from letfarb.run.prepare import prepare_spec
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.settings import ModelSettings
from letfarb.strategies.arbitrage.driver import forecaster_of
from letfarb.strategies.arbitrage.forecast import Forecaster
from letfarb.words import listing

FORMAT = 1
_LAGS = 12
_TIE = 0.05
_FEWEST_DAYS = 40


def _rolling_errors(forecaster: Forecaster) -> Floats:
    """Mean daily RMSPE of the model, of yesterday's surface and of yesterday's quote, on the same contracts."""
    history, errors = forecaster.base, []
    for today, tomorrow in zip(forecaster.days[:-1].tolist(), forecaster.days[1:].tolist(), strict=True):
        with contextlib.suppress(FitError):  # such a day has no forecast to judge
            fit = forecaster.fit(forecaster.window(today))
            later, before = forecaster.points(tomorrow), history.on(today)
            if not fit.converged:
                continue
            rows = history.match(history.on(tomorrow).index, before.index)[later.rows]
            guesses = [
                fit.forecast(later.moneyness, later.years, order=forecaster.settings.var_order),
                fit.surface(later.moneyness, later.years),
                np.where((rows >= 0) & before.usable[rows], before.iv[rows], np.nan),
            ]
            misses = (guesses - later.iv)[:, np.isfinite(guesses).all(axis=0)]
            errors += [np.sqrt((misses**2).mean(axis=1))] if misses.size else []
    return np.mean(errors, axis=0) if errors else np.full(3, np.nan)


def _var_tests(loadings: Floats, order: int) -> tuple[list[float], pd.DataFrame]:
    """The moduli of the companion matrix's eigenvalues, and tests of the residuals."""
    from statsmodels.api import OLS
    from statsmodels.stats.diagnostic import acorr_breusch_godfrey, acorr_ljungbox
    from statsmodels.tsa.api import VAR, AutoReg
    from statsmodels.tsa.tsatools import lagmat

    if loadings.shape[1] > 1:
        fit = VAR(loadings).fit(order)
        whiteness = fit.test_whiteness(_LAGS)
        portmanteau = whiteness.test_statistic, whiteness.pvalue
    else:
        fit = AutoReg(loadings[:, 0], order).fit()
        portmanteau = tuple(acorr_ljungbox(fit.resid, [_LAGS], model_df=order).iloc[0])
    rows: list[tuple[Any, ...]] = [(f"Portmanteau, {_LAGS} lags", *portmanteau)]
    lagged = np.c_[np.ones(len(loadings) - order), lagmat(loadings, order, trim="both")]
    for n, series in enumerate(loadings[order:].T):
        rows.append((f"Breusch-Godfrey, factor {n + 1}", *acorr_breusch_godfrey(OLS(series, lagged).fit(), _LAGS)[:2]))
    return sorted(1 / abs(fit.roots), reverse=True), pd.DataFrame(rows, columns=["test", "statistic", "p_value"])


def stationarity(histories: list[History]) -> pd.DataFrame:
    """PP, ADF and KPSS with a trend at lags 1 to 10, on the shared days' closes adjusted for splits."""
    from arch.unitroot import ADF, KPSS, PhillipsPerron

    days, rows = shared_days(*histories), []
    for history in histories:
        later_splits = [history.underlying.split_ratio(day, days[-1]) for day in days]
        closes = history.spots[history.days.searchsorted(days)] / later_splits
        for lags in range(1, 11):
            statistics = [test(closes, lags=lags, trend="ct").stat for test in (PhillipsPerron, ADF, KPSS)]
            rows.append((history.symbol, lags, *statistics))
    return pd.DataFrame(rows, columns=["symbol", "lags", "PP", "ADF", "KPSS"])


def diagnostics(base: History, letf: History, settings: ModelSettings, progress: Progress = quiet) -> dict[str, Any]:
    """The base's surface is modelled on its own scale, over all of its days."""
    if len(shared_days(base, letf)) < _FEWEST_DAYS:
        raise InputError(f"Diagnostics need {_FEWEST_DAYS} or more days shared by both funds. Add data.")
    unscaled, rows = settings.model_copy(update={"scaling": "average", "model": "dsfm"}), []
    counts = sorted({2, 3, 4, 5, settings.factors})
    for factors in counts:
        forecaster = Forecaster(base, base, unscaled.model_copy(update={"factors": factors}))
        shared = forecaster.shared.tolist()
        days = [number for number in shared if len(forecaster.points(number).iv)] or shared
        fit = forecaster.fit(days)
        rows.append((factors, fit.explained_variance, fit.rmse, *_rolling_errors(forecaster)))
        progress("Choosing factors", len(rows), len(counts))
        if factors == settings.factors:
            loadings = fit.loadings
    criteria = order_criteria(loadings)
    order = settings.var_order
    if not isinstance(order, int):
        order = 1 + int(criteria[order].argmin())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        roots, tests = _var_tests(loadings, order)
    return {
        "symbol": base.symbol,
        "days": len(days),
        "window": settings.window,
        "factors": pd.DataFrame(
            rows, columns=["factors", "EV", "RMSE", "RMSPE", "yesterdays_surface", "yesterdays_iv"]
        ),
        "var_order": pd.DataFrame({"order": np.arange(len(criteria["aic"])) + 1} | criteria),
        "roots": roots,
        "residual_tests": tests,
        "stationarity": stationarity([base, letf]),
        "dates": pd.DatetimeIndex(to_dates(days)),
        "loadings": loadings,
    }


def finding(table: pd.DataFrame, symbol: str) -> str:
    """Which numbers of factors forecast best, and whether any beats doing nothing."""
    table = table.dropna(subset="RMSPE")
    if table.empty:
        return "No forecast could be judged: the window leaves no day to test on"
    tied = table.loc[table["RMSPE"] <= (1 + _TIE) * table["RMSPE"].min(), "factors"]
    counts = f"{listing(map(str, tied))} factors"
    if (table["yesterdays_iv"] <= table["RMSPE"]).all():
        among = f"{counts} tie" if len(tied) > 1 else f"{counts} do least badly"
        return f"Yesterday's volatility forecasts {symbol} better than any number of factors; {among}"
    return f"{counts} {'tie at forecasting' if len(tied) > 1 else 'are best at forecasting'} {symbol}'s surface"


def diagnose(
    files: Files = None, *, out: Target, config: Config = None, progress: Progress = quiet, **settings: Unpack[Keywords]
) -> dict[str, Any]:
    """Compare the factor model's numbers of factors and VAR orders, and test its residuals.

    Parameters
    ----------
    files, out, config, progress, **settings
        As for `backtest`.

    Returns
    -------
    dict
        The content of diagnostics.json.

    Examples
    --------
    >>> import tempfile, letfarb
    >>> chain = letfarb.simulate(days=60, noise=0.004)
    >>> found = letfarb.diagnose(chain, window=40, out=tempfile.mkdtemp())
    >>> found["factors"]["factors"].tolist()
    [2, 3, 4, 5]
    """
    prepared = prepare_spec(Specification.of(files, config, settings), out, "diagnose")
    spec, market = prepared.spec, prepared.market
    forecaster = forecaster_of(market, spec.settings, "diagnose")
    found = diagnostics(forecaster.base, forecaster.letf, spec.settings, progress)
    best = found["factors"].sort_values("RMSPE").iloc[0]
    found["finding"] = finding(found["factors"], forecaster.base.symbol)
    page = Page(
        f"Diagnostics · {market.title}",
        found["finding"],
        f"The least one-day error is {best['RMSPE']:.4f} in volatility. Carrying each contract's own volatility forward"
        f" gives {best['yesterdays_iv']:.4f}. Errors within {_TIE:.0%} of each other count as a tie.",
        links={"diagnostics.json": "diagnostics.json"},
    )
    page.notes("Before you trust this", data_caveats(market.histories))
    add_diagnostics(page, found)
    with spec.folder(out) as folder:
        write_json({"format": FORMAT} | found, folder / "diagnostics.json")
        page.write(folder / "report.html")
    return found
