"""Do the smiles of leveraged funds differ from their base's, once scaled?"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import FitError, InputError, Limit, check_count, suggest
from letfarb.keywords import Keywords
from letfarb.market.day import Day
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Ints
from letfarb.models.inference.bands import FEWEST_DAYS, MIN_POINTS, Smoothed
from letfarb.output import Target, plain_data, write_json
from letfarb.readers.market import MarketReader
from letfarb.readers.request import Wanted
from letfarb.reasons.weights import caveats_in, routine, weigh
from letfarb.reports.csv import write_csv
from letfarb.reports.data_caveats import data_caveats
from letfarb.reports.pages.page import Page
from letfarb.reports.pages.paper import add_bands
from letfarb.run.results_folder import check_results_folder, results_folder
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.settings import ModelSettings
from letfarb.strategies.arbitrage.points import Points, base_rows, calibrate, expected_variance, scaled
from letfarb.words import counted

FORMAT = 1
_FEWEST_BASE_QUOTES = 5  # on a day that is pooled
_TRIM = 0.02  # the bands stop short of this fraction of each sample's strikes, at either end
_GRID_POINTS = 60


class _Method(NamedTuple):
    """How the bands are drawn, as `bands` describes it."""

    tolerance: float
    resample: str
    draws: int
    level: float


def smile_rows(day: Day, maturity: float, tolerance: float) -> Ints:
    """The usable quotes out of the money of the expiry nearest ``maturity``, if it is within ``tolerance`` years."""
    rows = np.flatnonzero(day.usable & (abs(day.years - maturity) <= tolerance))
    if not len(rows):
        return rows
    nearest = rows[abs(day.years[rows] - maturity).argmin()]
    return day.out_of_the_money(rows[day.expiry[rows] == day.expiry[nearest]])


def onto_base(base: Day, fund: Day, rows: Ints, base_smile: Ints, settings: ModelSettings) -> Points:
    """Return a fund's quotes on its base's scale. The expected variance comes from the base's options alone."""
    ratio = fund.fund.leverage / base.fund.leverage
    if settings.scaling == "average":
        variance = (ratio * base.iv[base_smile].mean()) ** 2 * fund.years[rows]
    else:
        model = calibrate(base, np.union1d(base_rows(base, settings), base_smile)).leveraged(ratio)
        variance = expected_variance(fund, rows, settings.scaling, settings.seed, model)
    return scaled(fund, rows, variance, base)


def _pooled(
    base: History, fund: History, settings: ModelSettings, tolerance: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The base's sample and the fund's: day, log-moneyness and volatility on the base's scale, on the days of both."""
    of_the_base = []
    of_the_fund = []
    for number in shared_days(base, fund).tolist():
        base_day = base.on(number)
        fund_day = fund.on(number)
        rows = smile_rows(base_day, settings.maturity, tolerance)
        fund_rows = smile_rows(fund_day, settings.maturity, tolerance)
        strikes = base_day.strike[rows]
        spot = base_day.spot
        rows = rows[(strikes >= settings.min_moneyness * spot) & (strikes <= settings.max_moneyness * spot)]
        if len(rows) < _FEWEST_BASE_QUOTES or not len(fund_rows):
            continue
        points = onto_base(base_day, fund_day, fund_rows, rows, settings)
        moneyness = np.log(base_day.strike[rows] / spot)
        of_the_base.append(pd.DataFrame({"day": number, "x": moneyness, "iv": base_day.iv[rows]}))
        of_the_fund.append(pd.DataFrame({"day": number, "x": points.moneyness, "iv": points.iv}))
    if not of_the_base:
        raise FitError(
            f"it shares no day with {base.symbol} on which both have an expiry within {tolerance:g} years of"
            f" {settings.maturity:g}; change --maturity or --tolerance"
        )
    return pd.concat(of_the_base), pd.concat(of_the_fund)


def _stretches_apart(curve: pd.DataFrame) -> list[dict[str, Any]]:
    """The stretches of moneyness on which the band of the fund's gap to the base lies wholly above or below zero."""
    is_above = curve["gap_lower"] > 0
    is_below = curve["gap_upper"] < 0
    sides = np.select([is_above, is_below], ["above", "below"], "")
    stretches = []
    for side, places in itertools.groupby(range(len(curve)), key=lambda place: sides[place]):
        if not side:
            continue
        stretch = curve.iloc[list(places)]
        moneyness = stretch["log_moneyness"]
        gap = abs((stretch["iv"] - stretch["base_iv"]).mean())
        stretches.append({"side": str(side), "from": moneyness.iloc[0], "to": moneyness.iloc[-1], "gap": gap})
    return stretches


def _finding(symbol: str, base: str, stretches: list[dict[str, Any]]) -> str:
    if not stretches:
        return f"{symbol} cannot be told from {base}"
    text = ", ".join(
        f"{100 * one['gap']:.1f} points {one['side']} from {one['from']:.2f} to {one['to']:.2f}" for one in stretches
    )
    return f"{symbol} differs from {base}: {text}"


def _compare_one(
    base: History, fund: History, settings: ModelSettings, method: _Method
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return one fund's line of the summary and its rows of bands.csv, or raise `FitError`."""
    base_sample, fund_sample = _pooled(base, fund, settings, method.tolerance)
    for history, sample in ((base, base_sample), (fund, fund_sample)):
        points = sample["x"].nunique()
        if points < MIN_POINTS:
            raise FitError(
                f"{history.symbol}'s smile has {counted(points, 'point')} near that maturity, and a band needs"
                f" {MIN_POINTS}; add days, or widen --tolerance"
            )
    lows, highs = np.array([sample["x"].quantile([_TRIM, 1 - _TRIM]) for sample in (base_sample, fund_sample)]).T
    if lows.max() >= highs.min():
        raise FitError(f"its scaled strikes do not overlap those of {base.symbol}; check its leverage")
    grid = np.linspace(lows.max(), highs.min(), _GRID_POINTS)
    days = base_sample["day"].nunique()
    by_day = method.resample == "day" or (method.resample == "auto" and days >= FEWEST_DAYS)

    def smoothed(sample: pd.DataFrame) -> Smoothed:
        return Smoothed(sample["x"], sample["iv"], grid, sample["day"] if by_day else None)

    base_smile = smoothed(base_sample)
    fund_smile = smoothed(fund_sample)
    drawing = method.level, method.draws, settings.seed
    base_band = base_smile.band(*drawing)
    fund_band = fund_smile.band(*drawing)
    curve = pd.DataFrame({"symbol": fund.symbol, "log_moneyness": grid})
    for prefix, band in (("", fund_band), ("base_", base_band)):
        curve[[prefix + "iv", prefix + "lower", prefix + "upper"]] = np.c_[band.fit, band.lower, band.upper]

    if by_day:
        gap_band = fund_smile.band_of_gap(base_smile, *drawing)
        curve["gap_lower"] = gap_band.lower
        curve["gap_upper"] = gap_band.upper
        is_too_short = any(band.too_short for band in (base_band, fund_band, gap_band))
    else:
        # Single quotes cannot be paired, so the smiles differ only where their own bands do not overlap.
        curve["gap_lower"] = fund_band.lower - base_band.upper
        curve["gap_upper"] = fund_band.upper - base_band.lower
        is_too_short = days < FEWEST_DAYS
    stretches = _stretches_apart(curve)
    line = {
        "symbol": fund.symbol,
        "leverage": fund.underlying.fund.leverage,
        "days": days,
        "quotes": len(fund_sample),
        "resampled": "days" if by_day else "quotes",
        "block": fund_band.block,
        "effective_days": fund_band.effective_days,
        "too_short": is_too_short,
        "bandwidth": fund_band.bandwidth,
        "differs": bool(stretches),
        "where": stretches,
        "finding": _finding(fund.symbol, base.symbol, stretches),
    }
    return line, curve


def _doubts(line: dict[str, Any], level: float) -> Iterator[str]:
    """Yield a caveat if the bands of this line of the summary may hold less often than their level says."""
    days = counted(line["days"], "day")
    too_short = f"{line['symbol']}'s sample is too short for a {level:.0%} band"
    if line["resampled"] == "quotes" and line["too_short"]:
        yield f"{too_short}: with {days}, single quotes are resampled, and its bands say nothing of other days."
    elif line["resampled"] == "quotes":
        yield f"{line['symbol']}'s bands are too narrow if a day's quotes move together. Leave out --resample quote."
    elif line["too_short"]:
        yield (
            f"{too_short}: its {days} are too few, or too alike, so its bands may be too narrow. "
            "Add days, or widen --tolerance."
        )


def compare(
    base: History,
    funds: list[History],
    settings: ModelSettings,
    tolerance: float,
    resample: str,
    draws: int,
    level: float,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Set each fund's band beside the base's, and return the summary and the curves."""
    method = _Method(tolerance, resample, draws, level)
    lines = []
    curves = []
    notes = []
    for fund in funds:
        fund.share_rate(base)
        try:
            line, curve = _compare_one(base, fund, settings, method)
        except FitError as error:
            notes.append(f"{fund.symbol} is left out: {str(error).rstrip('.')}.")
            continue
        lines.append(line)
        curves.append(curve)
        notes += _doubts(line, level)
    if not lines:
        raise InputError(" ".join(notes))
    summary = {
        "format": FORMAT,
        "base": base.symbol,
        "maturity": settings.maturity,
        "scaling": settings.scaling,
        "level": level,
        "funds": lines,
        "caveats": notes,
    }
    return plain_data(summary), pd.concat(curves)


def _is_a_fund_of(history: History, base: History, named: tuple[str, ...]) -> bool:
    """Whether a history is of a leveraged fund that the user named, or that follows the same index as the base."""
    fund = history.underlying.fund
    follows_its_index = fund.base in (base.symbol, base.underlying.fund.base)
    return fund.leverage != 1 and (history.symbol in named or follows_its_index)


def bands(
    files: Files = None,
    *,
    out: Target | None = None,
    config: Config = None,
    tolerance: float = 0.05,
    resample: str = "auto",
    draws: int = 1000,
    level: float = 0.95,
    **given: Unpack[Keywords],
) -> dict[str, Any]:
    """Test whether the smiles of ``base`` and its funds differ, once they are on one scale.

    Parameters
    ----------
    files, out, config, **given
        As for `backtest`.
    tolerance
        Expiries within so many years of ``maturity`` are pooled.
    resample
        "day", for blocks of consecutive days, or "quote". "auto" takes days if there are ten.
    draws, level
        The number of bootstrap draws, and the bands' confidence.

    Returns
    -------
    dict
        The content of bands.json, and under ``curves`` the columns of bands.csv, which `pandas.DataFrame` takes.

    Examples
    --------
    >>> import letfarb
    >>> chain = letfarb.simulate(days=12, noise=0.004)
    >>> found = letfarb.bands(chain, base="SIMULATED", tolerance=0.2, draws=50)
    >>> [fund["symbol"] for fund in found["funds"]]
    ['SIMULATED2X']
    """
    check_count("Setting 'draws' is too large", draws, Limit.DRAWS)
    if resample not in ("auto", "day", "quote"):
        raise InputError(f"resample must be 'auto', 'day' or 'quote', not {resample!r}.")
    spec = Specification.of(files, config, given).for_job("bands")
    settings = spec.settings
    if out is not None:
        check_results_folder(spec, out, "bands")
    if not settings.base:
        raise InputError("Name the plain ETF with --base.")
    wanted = Wanted.of(settings.named if settings.letf else None, settings.start, settings.end)
    market = MarketReader().open(spec.sources, settings, wanted, check=False)
    histories = {history.symbol: history for history in market.histories}
    base = histories.pop(settings.base, None)
    if base is None:
        raise InputError(f"No options on '{settings.base}' in the files. {suggest(settings.base, histories)}")
    funds = [history for history in histories.values() if _is_a_fund_of(history, base, settings.letfs)]
    if not funds:
        raise InputError(
            f"The files hold no known leveraged fund of {settings.base}. Name one with --letf and --leverage."
        )
    summary, curves = compare(base, funds, settings, tolerance, resample, draws, level)
    unknown = [
        routine(f"{symbol} is left out: it is not a known leveraged fund of {settings.base}.")
        for symbol, history in histories.items()
        if history not in funds
    ]
    summary |= weigh([*summary["caveats"], *unknown, *data_caveats([base, *funds])]).stored()
    found = summary | {"curves": plain_data(curves.to_dict("list"))}
    if out is None:
        return found

    differing = sum(fund["differs"] for fund in summary["funds"])
    page = Page(
        f"Confidence bands · {settings.base}",
        f"{differing} of {len(summary['funds'])} scaled smiles differ from that of {settings.base}",
        f"At about {settings.maturity:g} years, with {settings.scaling} scaling. Each {level:.0%} band is meant to "
        "hold along its whole length. Two smiles differ where the band of the gap between them leaves out zero. Their "
        "own bands may overlap there, as a day of high volatility lifts both. "
        "Those stretches are shaded, and each gap is their mean, in volatility points on the base's scale.",
        links={name: name for name in ("bands.json", "bands.csv")},
    )
    page.notes("Before you trust this", caveats_in(summary))
    add_bands(page, summary, curves)
    samples = pd.DataFrame(summary["funds"]).drop(columns=["where", "finding"])
    page.table("Samples", samples, {"effective_days": ".1f"})
    with results_folder(spec, out) as folder:
        write_json(summary, folder / "bands.json")
        write_csv(curves, folder / "bands.csv")
        page.write(folder / "report.html")
    return found
