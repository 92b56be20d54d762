"""Each published number beside ours, with a note wherever they differ."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from letfarb.jobs.paper.bootstrap import Bootstrap
from letfarb.jobs.paper.study import published
from letfarb.jobs.paper.study.repair import Repaired
from letfarb.market.dates import to_day
from letfarb.market.facts.funds import known_eras
from letfarb.run.finished import Run

Entry = dict[str, Any]  # one published number beside ours


class _Note(NamedTuple):
    """Why our figure may differ. It is not ``comparable`` if the paper gives too little for its own to be checked."""

    text: str
    comparable: bool = True


_REPAIRS = _Note(
    "The paper's figure comes from files with SSO's early strikes halved and other expiries, and from an unpenalised"
    " fit. Other legs are picked."
)
_DELTA = _Note(
    "The paper's deltas are close to what comes of doubling SSO's volatility a second time. Ours are Black-Scholes at"
    " each contract's own."
)


def _not_comparable(text: str) -> _Note:
    return _Note(text, comparable=False)


def _entry(table: str, row: str, column: str, printed: str, ours: float, note: _Note) -> Entry:
    """Set one figure beside the paper's. They agree if they do to the last digit printed, or within 0.001."""
    decimals = len(printed.partition(".")[2])
    tolerance = max(0.5 * 10.0**-decimals, 0.001) + 1e-9
    agrees = bool(abs(ours - float(printed)) <= tolerance)
    if agrees:
        status = "agrees"
    elif note.comparable and not math.isnan(ours):
        status = "disagrees"
    else:
        status = "not comparable"
    return {
        "item": f"{table}: {row} {column}".strip(),
        "paper": float(printed),
        "ours": float(ours),
        "agrees": agrees,
        "note": "" if agrees else note.text,
        "status": status,
        "table": table,
        "row": row,
        "column": column,
        "printed": printed,
    }


def _grid(
    table: str, paper: pd.DataFrame, ours: ArrayLike, note: _Note, by_symbol: Mapping[str, _Note] | None = None
) -> list[Entry]:
    """Compare a table cell by cell. A row that begins with one of the symbols takes that note in place of ``note``."""
    entries = []
    for row, values in zip(paper.index, np.asarray(ours, dtype=float), strict=True):
        rows_note = (by_symbol or {}).get(row.split()[0], note)
        for column, value in zip(paper.columns, values, strict=True):
            entries.append(_entry(table, row, column, paper.loc[row, column], value, rows_note))
    return entries


def _list(
    table: str, paper: Mapping[str, str], ours: Mapping[str, float], note: _Note, by_name: Mapping[str, _Note]
) -> list[Entry]:
    """Compare named figures. Those in ``by_name`` take that note in place of ``note``."""
    return [
        _entry(table, name, "", printed, ours.get(name, math.nan), by_name.get(name, note))
        for name, printed in paper.items()
    ]


def _moments(series: pd.Series) -> tuple[float, ...]:
    """The columns of the paper's summary statistics."""
    kurtosis = stats.kurtosis(series, fisher=False)
    return series.min(), series.max(), series.mean(), series.std(), stats.skew(series), kurtosis


def data_entries(data: Repaired) -> list[Entry]:
    """Compare the funds' facts, and the summary statistics of the quotes."""
    funds = [known_eras(symbol)[-1].fund for symbol in published.FUNDS.index]
    facts = [(fund.leverage, 100 * fund.fee, 100 * fund.dividend_yield) for fund in funds]
    inputs = _grid("Funds", published.FUNDS, facts, _Note(""))
    for entry in inputs:
        entry["note"] = "An input taken from the paper, not a result."

    series = [table[column] for table in data.originals.values() for column in ("TTM", "LM", "IV")]
    for symbol in ("UPRO", "SDS"):
        quotes = data.tables["five_funds"].query(f"symbol == '{symbol}'")
        years = (quotes["expiry"] - quotes["date"]).dt.days / 360
        series += [years, np.log(quotes["strike"] / quotes["spot"]), quotes["iv"]]
    ours = [_moments(one) for one in series]
    original = _Note("From the original file less exact repeats.")
    other = _not_comparable("The sample behind the paper's figure is not published. Ours is of the one expiry that is.")
    return inputs + _grid("Summary statistics", published.SUMMARY, ours, original, {"UPRO": other, "SDS": other})


def model_entries(found: Mapping[str, Any]) -> list[Entry]:
    """Compare the tables on the choice of the model with those that `diagnostics` has ``found``."""
    sample = _not_comparable(
        "The paper does not state its sample. Ours is every SPY quote, with the vendor's volatility."
    )
    scale = _not_comparable(
        "These criteria shift with the scale of the loadings, which the paper does not state. Compare the order chosen."
    )
    closes = _not_comparable(
        "The paper does not say which SSO series it tested. Ours is the closes adjusted for the split."
    )
    return [
        *_grid("Model order", published.FACTORS, found["factors"][["EV", "RMSE", "RMSPE"]], sample),
        *_grid("VAR order", published.VAR_ORDER, found["var_order"][["aic", "hq", "sc"]], scale),
        *_grid(
            "Stationarity",
            published.STATIONARITY,
            found["stationarity"][["PP", "ADF", "KPSS"]],
            _Note("Differs in the last digit."),
            {"SSO": closes},
        ),
    ]


def _days_with_the_direction_right(run: Run) -> int:
    """On how many days the picks' volatilities then moved their way, on balance."""
    letf = run.histories[1]
    count = 0
    for signal in run.strategy.findings.made:
        today = letf.on(signal.smile.day)
        later = letf.day(today.index + 1).iv[letf.match(today.index, today.index + 1)]
        count += sum(side * (later[row] - today.iv[row]) for row, side in signal.picks) > 0
    return count


def strategy_entries(run: Run) -> list[Entry]:
    """Compare the paper's account of its strategy with a run of it."""
    fills = run.fills
    opened = run.ledger.trade_gains.set_index("trip")["opened"]
    opening = fills[fills["date"] == fills["trip"].map(opened)]
    value = (opening["quantity"] * opening["price"] * opening["multiplier"]).groupby(opening["trip"]).sum()
    sides = opening[opening["right"] != ""].groupby("trip")["quantity"].agg(["min", "max"])
    ours = {
        "periods": run.ledger.summary["periods"],
        "gain a share": run.ledger.summary["pnl"] / 100,
        "long-only portfolios": (sides["min"] > 0).sum(),
        "long and short portfolios": ((sides["min"] < 0) & (sides["max"] > 0)).sum(),
        "portfolios of negative value": (value < 0).sum(),
        "portfolios of positive value": (value > 0).sum(),
        "periods with the direction right": _days_with_the_direction_right(run),
    }
    direction = _not_comparable(
        "The paper does not define this. Ours counts periods in which the legs' volatilities moved, on balance, their"
        " way."
    )
    return _list("Strategy", published.STRATEGY, ours, _REPAIRS, {"periods with the direction right": direction})


def example_entries(run: Run) -> list[Entry]:
    """Compare the worked example on the paper's two contracts, whichever our own run picked that day."""
    forecaster = run.strategy.signals.forecaster
    letf = forecaster.letf
    number = to_day(published.EXAMPLE_DAY)
    smile = forecaster.smile(number)
    today = letf.on(number)
    tomorrow = letf.day(today.index + 1)

    # The paper buys the 40 call and sells the 85 call.
    target = forecaster.target(number).rows
    rows = target[today.strike[target].searchsorted([40, 85])]
    side = np.array([1, -1])
    gaps = side * pd.Series(smile.forecast - smile.iv, smile.rows).reindex(rows).to_numpy()
    prices = today.mark[rows]
    later = tomorrow.mark[letf.match(today.index, tomorrow.index)[rows]]
    deltas = today.greeks(rows).delta
    hedge = side @ deltas
    value = side @ prices - hedge * today.spot
    next_value = side @ later - hedge * tomorrow.spot
    ours = {
        "day of the sample": forecaster.shared.searchsorted(number) + 1,
        "quotes in the window": forecaster.fit(forecaster.window(number)).observations,
        "strikes compared": len(smile.rows),
        "portfolio delta": hedge,
        "spot": today.spot,
        "portfolio value": value,
        "next spot": tomorrow.spot,
        "next portfolio value": next_value,
        "loss on the hedge": hedge * (tomorrow.spot - today.spot),
        "gain": next_value - value,
    }
    for n, leg in enumerate(("long", "short")):
        ours |= {
            f"{leg} gap": gaps[n],
            f"{leg} price": prices[n],
            f"{leg} delta": deltas[n],
            f"next {leg} price": later[n],
        }
    window = "Our window has the repaired expiries, so other quotes fall within its limits, and the fit is penalised."
    notes = dict.fromkeys(["quotes in the window", "strikes compared", "long gap"], _Note(window))
    notes["short gap"] = _Note(
        "The 85 call lies beyond every scaled strike of our window, so we make no forecast for it."
    )
    notes["day of the sample"] = _Note("The paper's dates run one day late.")
    return _list("Worked example", published.EXAMPLE, ours, _DELTA, notes)


def bootstrap_entries(drawn: Bootstrap, days: int) -> list[Entry]:
    """Compare the bootstrap: its days, the period from which its lower limit stays above zero, and how many do."""
    fan = drawn.fan
    last_losing = max(fan.loc[fan["low"] <= 0, "period"], default=0)
    gains_from = last_losing + 1 if last_losing < len(fan) else math.nan
    figures = days, gains_from, (fan["low"] > 0).sum()
    note = _not_comparable("The paper resamples prices alone. Ours resamples whole days of both chains.")
    return _list("Bootstrap", published.BOOTSTRAP, dict(zip(published.BOOTSTRAP, figures, strict=True)), note, {})
