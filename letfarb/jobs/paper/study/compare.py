"""Each published number beside ours, with a note wherever they differ."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from letfarb.jobs.paper.bootstrap import Bootstrap
from letfarb.jobs.paper.study import published
from letfarb.jobs.paper.study.repair import Repaired
from letfarb.market.dates import to_day
from letfarb.market.facts.funds import known_eras
from letfarb.run.finished import Run

_REPAIRS = (
    "The paper's figure comes from files with SSO's early strikes halved and other expiries, and from an unpenalised"
    " fit. Other legs are picked."
)
_DELTA = (
    "The paper's deltas are close to what comes of doubling SSO's volatility a second time. Ours are Black-Scholes at"
    " each contract's own."
)


class _NotComparable(str):
    """A note which says that the paper gives too little for its figure to be checked."""


def _entry(table: str, row: str, column: str, paper: str, ours: float, note: str) -> dict[str, Any]:
    """Agreement is to the last digit printed, or within 0.001."""
    decimals = len(paper.partition(".")[2])
    agrees = bool(abs(ours - float(paper)) <= max(0.5 * 10.0**-decimals, 0.001) + 1e-9)
    item = f"{table}: {row} {column}".strip()
    entry = {"item": item, "paper": float(paper), "ours": float(ours), "agrees": agrees, "note": "" if agrees else note}
    other = "not comparable" if isinstance(note, _NotComparable) or math.isnan(ours) else "disagrees"
    return entry | {
        "status": "agrees" if agrees else other,
        "table": table,
        "row": row,
        "column": column,
        "printed": paper,
    }


def _grid(table: str, paper: pd.DataFrame, ours: Any, notes: Mapping[str, str]) -> list[dict[str, Any]]:
    """``notes`` is by the first word of a row, with "" for the rest."""
    return [
        _entry(table, row, column, paper.loc[row, column], value, notes.get(row.split()[0], notes[""]))
        for row, values in zip(paper.index, np.asarray(ours, dtype=float), strict=True)
        for column, value in zip(paper.columns, values, strict=True)
    ]


def _list(
    table: str, paper: Mapping[str, str], ours: Mapping[str, float], note: str, notes: Mapping[str, str]
) -> list[dict[str, Any]]:
    return [
        _entry(table, name, "", printed, ours.get(name, math.nan), notes.get(name, note))
        for name, printed in paper.items()
    ]


def data_entries(data: Repaired) -> list[dict[str, Any]]:
    funds = [known_eras(symbol)[-1].fund for symbol in published.FUNDS.index]
    facts = [(f.leverage, 100 * f.fee, 100 * f.dividend_yield) for f in funds]
    inputs = _grid("Funds", published.FUNDS, facts, {"": ""})
    for entry in inputs:
        entry["note"] = "An input taken from the paper, not a result."
    series = [table[column] for table in data.originals.values() for column in ("TTM", "LM", "IV")]
    for symbol in ("UPRO", "SDS"):
        q = data.tables["five_funds"].query(f"symbol == '{symbol}'")
        series += [(q["expiry"] - q["date"]).dt.days / 360, np.log(q["strike"] / q["spot"]), q["iv"]]
    ours = [(x.min(), x.max(), x.mean(), x.std(), stats.skew(x), stats.kurtosis(x, fisher=False)) for x in series]
    other = _NotComparable("The sample behind the paper's figure is not published. Ours is of the one expiry that is.")
    return inputs + _grid(
        "Summary statistics",
        published.SUMMARY,
        ours,
        {"UPRO": other, "SDS": other, "": "From the original file less exact repeats."},
    )


def model_entries(found: Mapping[str, Any]) -> list[dict[str, Any]]:
    sample = _NotComparable(
        "The paper does not state its sample. Ours is every SPY quote, with the vendor's volatility."
    )
    scale = _NotComparable(
        "These criteria shift with the scale of the loadings, which the paper does not state. Compare the order chosen."
    )
    closes = _NotComparable(
        "The paper does not say which SSO series it tested. Ours is the closes adjusted for the split."
    )
    return [
        *_grid("Model order", published.FACTORS, found["factors"][["EV", "RMSE", "RMSPE"]], {"": sample}),
        *_grid("VAR order", published.VAR_ORDER, found["var_order"][["aic", "hq", "sc"]], {"": scale}),
        *_grid(
            "Stationarity",
            published.STATIONARITY,
            found["stationarity"][["PP", "ADF", "KPSS"]],
            {"SSO": closes, "": "Differs in the last digit."},
        ),
    ]


def strategy_entries(run: Run) -> list[dict[str, Any]]:
    fills, letf = run.fills, run.histories[1]
    opening = fills[fills["date"] == fills["trip"].map(run.ledger.trade_gains.set_index("trip")["opened"])]
    value = (opening["quantity"] * opening["price"] * opening["multiplier"]).groupby(opening["trip"]).sum()
    sides = opening[opening["right"] != ""].groupby("trip")["quantity"].agg(["min", "max"])
    right = 0
    for signal in run.strategy.findings.made:
        today = letf.on(signal.smile.day)
        later = letf.day(today.index + 1).iv[letf.match(today.index, today.index + 1)]
        right += sum(side * (later[row] - today.iv[row]) for row, side in signal.picks) > 0
    ours = {
        "periods": run.ledger.summary["periods"],
        "gain a share": run.ledger.summary["pnl"] / 100,
        "long-only portfolios": (sides["min"] > 0).sum(),
        "long and short portfolios": ((sides["min"] < 0) & (sides["max"] > 0)).sum(),
        "portfolios of negative value": (value < 0).sum(),
        "portfolios of positive value": (value > 0).sum(),
        "periods with the direction right": right,
    }
    direction = _NotComparable(
        "The paper does not define this. Ours counts periods in which the legs' volatilities moved, on balance, their"
        " way."
    )
    return _list("Strategy", published.STRATEGY, ours, _REPAIRS, {"periods with the direction right": direction})


def example_entries(run: Run) -> list[dict[str, Any]]:
    """The paper's two contracts, the 40 and 85 calls, whichever our own run picked that day."""
    forecaster, number = run.strategy.signals.forecaster, to_day(published.EXAMPLE_DAY)
    smile, letf = forecaster.smile(number), forecaster.letf
    today = letf.on(number)
    target, tomorrow, side = forecaster.target(number).rows, letf.day(today.index + 1), np.array([1, -1])
    rows = target[today.strike[target].searchsorted([40, 85])]
    gaps = side * pd.Series(smile.forecast - smile.iv, smile.rows).reindex(rows).to_numpy()
    prices, later = today.mark[rows], tomorrow.mark[letf.match(today.index, tomorrow.index)[rows]]
    deltas = today.greeks(rows).delta
    hedge = side @ deltas
    value, next_value = side @ prices - hedge * today.spot, side @ later - hedge * tomorrow.spot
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
    notes = dict.fromkeys(["quotes in the window", "strikes compared", "long gap"], window)
    notes["short gap"] = "The 85 call lies beyond every scaled strike of our window, so we make no forecast for it."
    return _list(
        "Worked example",
        published.EXAMPLE,
        ours,
        _DELTA,
        notes | {"day of the sample": "The paper's dates run one day late."},
    )


def bootstrap_entries(drawn: Bootstrap, days: int) -> list[dict[str, Any]]:
    losing = drawn.fan.loc[drawn.fan["low"] <= 0, "period"]
    first = losing.max() + 1 if len(losing) else 1
    figures = days, first if first <= len(drawn.fan) else math.nan, (drawn.fan["low"] > 0).sum()
    note = _NotComparable("The paper resamples prices alone. Ours resamples whole days of both chains.")
    return _list("Bootstrap", published.BOOTSTRAP, dict(zip(published.BOOTSTRAP, figures, strict=True)), note, {})
