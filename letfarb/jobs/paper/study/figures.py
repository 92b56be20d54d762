"""The data behind the paper's figures, and the test of which scaling predicts best."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from letfarb.jobs.paper.bands import onto_base, smile_rows
from letfarb.jobs.paper.study.published import EXAMPLE_DAY
from letfarb.market.dates import to_dates, to_day
from letfarb.market.day import Day
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Floats, Ints
from letfarb.models.forecasts.marginal import Marginal
from letfarb.models.heston.model import parameters_of
from letfarb.models.heston.montecarlo import binned_variance
from letfarb.run.finished import Run
from letfarb.settings import ModelSettings
from letfarb.strategies.arbitrage.points import base_rows, calibrated, expected_variance, scaled

SCALINGS = ("average", "heston", "heston-mc")
SMILE_DAY = "2015-06-22"  # 207 days before the expiry; the paper says June 23
_EXPIRY = "2016-01-15"  # the only one in the five funds' file
_FEWEST_QUOTES = 10


def scaled_smiles(base: History, funds: Sequence[History], settings: ModelSettings) -> pd.DataFrame:
    """One day's smiles, as quoted and on the base's scale."""
    base_day = base.on(to_day(SMILE_DAY))
    base_smile = smile_rows(base_day, settings.maturity, 1)
    frames = []
    for fund in (base, *funds):
        day = fund.on(base_day.number)
        points = onto_base(base_day, day, smile_rows(day, settings.maturity, 1), base_smile, settings)
        columns = {
            "symbol": fund.symbol,
            "scaled_x": points.moneyness,
            "scaled_iv": points.iv,
            "x": np.log(day.strike[points.rows] / day.spot),
            "iv": day.iv[points.rows],
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames)


def _errors_on(base: Day, rows: Ints, variances: list[Floats], fund: Day) -> pd.DataFrame:
    """How far the base's smile misses each of a fund's quotes, under each scaling, whose ``variances`` are given."""
    quotes = np.flatnonzero(fund.usable & (fund.expiry == to_day(_EXPIRY)))
    moneyness = np.log(fund.strike[quotes] / fund.spot)
    guesses = []
    for variance in variances:
        points = scaled(base, rows, variance, fund)
        order = np.argsort(points.moneyness)
        guesses.append(np.interp(moneyness, points.moneyness[order], points.iv[order], left=np.nan, right=np.nan))
    return pd.DataFrame(np.transpose(guesses) - fund.iv[quotes, None], columns=SCALINGS).dropna()


def scaling_errors(base: History, funds: Sequence[History]) -> pd.DataFrame:
    """The RMSE of each fund's clean smile against the base's scaled smile of the same day and expiry.

    Only quotes that every scaling reaches count, so that all are judged on the same ones.
    """
    settings = ModelSettings()
    errors: dict[str, list[pd.DataFrame]] = {fund.symbol: [] for fund in funds}
    for number in shared_days(base, *funds).tolist():
        day = base.on(number)
        every_expiry = base_rows(day, settings)
        rows = every_expiry[day.expiry[every_expiry] == to_day(_EXPIRY)]
        if len(rows) < _FEWEST_QUOTES:
            continue
        model = calibrated(base, day, every_expiry)
        variances = [expected_variance(day, rows, scaling, settings.seed, model) for scaling in SCALINGS]
        for fund in funds:
            errors[fund.symbol].append(_errors_on(day, rows, variances, fund.on(number)))
    squares = {symbol: pd.concat(parts) ** 2 for symbol, parts in errors.items()}
    squares["all"] = pd.concat(squares.values())
    return pd.DataFrame(
        [{"fund": name, "quotes": len(table)} | dict(table.mean() ** 0.5) for name, table in squares.items()]
    )


def variance_curves(base: History, settings: ModelSettings) -> dict[str, Any]:
    """The expected variance given the terminal price, under Heston's model as calibrated on the example's day."""
    day = base.on(to_day(EXAMPLE_DAY))
    model = calibrated(base, day, base_rows(day, settings))
    x, means, _ = binned_variance(parameters_of(model), settings.maturity, 200_000, settings.seed)
    curves = {
        method: model.conditional_variance(x, settings.maturity, method, seed=settings.seed)
        for method in ("monte-carlo", "fourier")
    }
    return {"model": model, "years": settings.maturity, "x": x, "bins": means} | curves


def transform_steps(run: Run) -> dict[str, Any]:
    """The example window's moneyness as quoted, scaled and transformed, and the target strikes' transform."""
    forecaster = run.strategy.signals.forecaster
    example = to_day(EXAMPLE_DAY)
    as_quoted = []
    as_scaled = []
    for number in forecaster.window(example):
        day = forecaster.base.on(number)
        points = forecaster.points(number)
        as_quoted.append(np.log(day.strike[points.rows] / day.spot))
        as_scaled.append(points.moneyness)
    moneyness = np.concatenate(as_scaled)
    transform = Marginal.of(moneyness)
    target = forecaster.target(example).moneyness
    return {
        "date": to_dates([example])[0],
        "quoted": np.concatenate(as_quoted).round(4),
        "scaled": moneyness.round(4),
        "transformed": transform(moneyness).round(4),
        "target": target,
        "target_transformed": transform(target),
    }
