"""Do the smiles of leveraged funds differ from their base's, once scaled?"""

import itertools
from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.errors import FitError, InputError, suggest
from letfarb.keywords import Keywords
from letfarb.market.day import Day
from letfarb.market.history import History, shared_days
from letfarb.models.compiled import Ints
from letfarb.models.inference.bands import uniform_band
from letfarb.output import Target, plain_data, write_json
from letfarb.readers.market import MarketReader
from letfarb.readers.request import Wanted
from letfarb.reports.csv import write_csv
from letfarb.reports.data_caveats import data_caveats
from letfarb.reports.pages.page import Page
from letfarb.reports.pages.paper import add_bands
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification
from letfarb.settings import ModelSettings
from letfarb.strategies.arbitrage.points import Points, base_rows, calibrate, expected_variance, scaled

FORMAT = 1
_FEWEST_DAYS_TO_RESAMPLE = 10


def smile_rows(day: Day, maturity: float, tolerance: float) -> Ints:
    """Usable quotes of the expiry nearest ``maturity``, if that is within ``tolerance`` years of it."""
    rows = np.flatnonzero(day.usable & (abs(day.years - maturity) <= tolerance))
    if not len(rows):
        return rows
    return day.out_of_the_money(rows[day.expiry[rows] == day.expiry[rows][abs(day.years[rows] - maturity).argmin()]])


def onto_base(base: Day, fund: Day, rows: Ints, base_smile: Ints, settings: ModelSettings) -> Points:
    """A fund's quotes on its base's scale. The expected variance comes from the base's options alone."""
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
    """Day, log-moneyness and volatility of both funds on the base's scale, on the dates that both have."""
    ours, theirs = [], []
    for number in shared_days(base, fund).tolist():
        day, other = base.on(number), fund.on(number)
        rows, other_rows = (smile_rows(one, settings.maturity, tolerance) for one in (day, other))
        rows = rows[
            (day.strike[rows] >= settings.min_moneyness * day.spot)
            & (day.strike[rows] <= settings.max_moneyness * day.spot)
        ]
        if len(rows) >= 5 and len(other_rows):
            points = onto_base(day, other, other_rows, rows, settings)
            ours.append(pd.DataFrame({"day": number, "x": np.log(day.strike[rows] / day.spot), "iv": day.iv[rows]}))
            theirs.append(pd.DataFrame({"day": number, "x": points.moneyness, "iv": points.iv}))
    if not ours:
        raise FitError(
            f"it shares no day with {base.symbol} on which both have an expiry within {tolerance:g} years of"
            f" {settings.maturity:g}; change --maturity or --tolerance"
        )
    return pd.concat(ours), pd.concat(theirs)


def _finding(symbol: str, base: str, curve: pd.DataFrame) -> tuple[str, list[dict[str, Any]]]:
    side = np.select(
        [curve["lower"] > curve["base_upper"], curve["upper"] < curve["base_lower"]], ["above", "below"], ""
    )
    spans, gaps = [], curve["iv"] - curve["base_iv"]
    for where, run in itertools.groupby(range(len(curve)), side.__getitem__):
        if where:
            rows = list(run)
            x = curve["log_moneyness"].iloc[rows]
            spans.append({"side": str(where), "from": x.iloc[0], "to": x.iloc[-1], "gap": abs(gaps.iloc[rows].mean())})
    text = ", ".join(
        f"{100 * span['gap']:.1f} points {span['side']} from {span['from']:.2f} to {span['to']:.2f}" for span in spans
    )
    return f"{symbol} differs from {base}: {text}" if spans else f"{symbol} cannot be told from {base}", spans


def compare(
    base: History,
    funds: list[History],
    settings: ModelSettings,
    tolerance: float,
    resample: str,
    draws: int,
    level: float,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Each fund's band beside the base's. They differ where the bands do not overlap."""
    found, curves, notes = [], [], []
    for fund in funds:
        fund.share_rate(base)
        try:
            samples = _pooled(base, fund, settings, tolerance)
            low, high = np.array([sample["x"].quantile([0.02, 0.98]) for sample in samples]).T
            if low.max() >= high.min():
                raise FitError(f"its scaled strikes do not overlap those of {base.symbol}; check its leverage")
            grid, days = np.linspace(low.max(), high.min(), 60), samples[0]["day"].nunique()
            by_day = resample == "day" or (resample == "auto" and days >= _FEWEST_DAYS_TO_RESAMPLE)
            ours, theirs = (
                uniform_band(
                    q["x"],
                    q["iv"],
                    grid=grid,
                    day=q["day"] if by_day else None,
                    level=level,
                    draws=draws,
                    seed=settings.seed,
                )
                for q in samples
            )
        except FitError as error:
            notes.append(f"{fund.symbol} is left out: {str(error).rstrip('.')}.")
            continue
        curve = pd.DataFrame({"symbol": fund.symbol, "log_moneyness": grid})
        for prefix, band in (("", theirs), ("base_", ours)):
            curve[[prefix + "iv", prefix + "lower", prefix + "upper"]] = np.c_[band.fit, band.lower, band.upper]
        finding, spans = _finding(fund.symbol, base.symbol, curve)
        curves.append(curve)
        found.append(
            {
                "symbol": fund.symbol,
                "leverage": fund.underlying.fund.leverage,
                "days": days,
                "quotes": len(samples[1]),
                "resampled": "days" if by_day else "quotes",
                "bandwidth": theirs.bandwidth,
                "differs": bool(spans),
                "where": spans,
                "finding": finding,
            }
        )
    if not found:
        raise InputError(" ".join(notes))
    summary = {
        "format": FORMAT,
        "base": base.symbol,
        "maturity": settings.maturity,
        "scaling": settings.scaling,
        "level": level,
        "funds": found,
        "caveats": notes,
    }
    return plain_data(summary), pd.concat(curves)


def bands(
    files: Files = None,
    *,
    out: Target,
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
        "day" or "quote". "auto" takes days if there are ten.
    draws, level
        The number of bootstrap draws, and the bands' confidence.

    Returns
    -------
    dict
        The content of bands.json.

    Examples
    --------
    >>> import tempfile, letfarb
    >>> chain = letfarb.simulate(days=12, noise=0.004)
    >>> found = letfarb.bands(chain, base="SIMULATED", tolerance=0.2, draws=50, out=tempfile.mkdtemp())
    >>> [fund["symbol"] for fund in found["funds"]]
    ['SIMULATED2X']
    """
    spec = Specification.of(files, config, given).for_job("bands")
    settings = spec.settings
    spec.check_folder(out, "bands")
    if not settings.base:
        raise InputError("Name the plain ETF with --base.")
    wanted = Wanted.of(settings.named if settings.letf else None, settings.start, settings.end)
    market = MarketReader().open(spec.sources, settings, wanted, check=False)
    histories = {history.symbol: history for history in market.histories}
    if (base := histories.pop(settings.base, None)) is None:
        raise InputError(f"No options on '{settings.base}' in the files. {suggest(settings.base, histories)}")
    funds = [
        h
        for h in histories.values()
        if h.underlying.fund.leverage != 1
        and (h.symbol in settings.letfs or h.underlying.fund.base in (base.symbol, base.underlying.fund.base))
    ]
    if not funds:
        raise InputError(
            f"The files hold no known leveraged fund of {settings.base}. Name one with --letf and --leverage."
        )
    summary, curves = compare(base, funds, settings, tolerance, resample, draws, level)
    summary["caveats"] += [
        f"{h.symbol} is left out: it is not a known leveraged fund of {settings.base}."
        for h in histories.values()
        if h not in funds
    ]
    summary["caveats"] += map(str, data_caveats([base, *funds]))
    differing = sum(fund["differs"] for fund in summary["funds"])
    page = Page(
        f"Confidence bands · {settings.base}",
        f"{differing} of {len(summary['funds'])} scaled smiles differ from that of {settings.base}",
        f"At about {settings.maturity:g} years, with {settings.scaling} scaling. Each {level:.0%} band is meant to "
        "hold along its whole length. Two smiles differ where their bands do not overlap, which is a cautious test. "
        "Those stretches are shaded, and each gap is their mean, in volatility points on the base's scale.",
        links={name: name for name in ("bands.json", "bands.csv")},
    )
    page.notes("Before you trust this", summary["caveats"])
    add_bands(page, summary, curves)
    page.table("Samples", pd.DataFrame(summary["funds"]).drop(columns=["where", "finding"]))
    with spec.folder(out) as folder:
        write_json(summary, folder / "bands.json")
        write_csv(curves, folder / "bands.csv")
        page.write(folder / "report.html")
    return summary
