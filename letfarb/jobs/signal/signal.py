"""A strategy's orders for the last day in the data."""

from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from letfarb.broker.journal import FORCED, TRANSFER
from letfarb.errors import InputError
from letfarb.jobs.signal.evenings import of_any_strategy, of_the_arbitrage
from letfarb.keywords import Keywords
from letfarb.market.dates import to_date
from letfarb.readers.side_files.positions import Held
from letfarb.readers.sources import Source
from letfarb.reports.caveats import event_caveats, fill_caveats
from letfarb.reports.data_caveats import data_caveats
from letfarb.reports.scenarios import scenarios
from letfarb.run.finished import Run
from letfarb.run.prepare import prepare_spec
from letfarb.run.settings_file import Config
from letfarb.run.specification import Files, Specification

FORMAT = 1
_CONTRACT = ["expiry", "strike", "right"]
_ORDER = [*_CONTRACT, "quantity", "reason", "price", "symbol", "root"]


def _orders(fills: pd.DataFrame, hedging: bool) -> pd.DataFrame:
    """The trades' orders in each fund's shares are netted into one. If only ``hedging`` holds any, it is a hedge."""
    shares = fills[fills["right"] == ""]
    net = shares.groupby("symbol")["quantity"].transform("sum").round(9)
    netted = shares.assign(quantity=net, **{"reason": "hedge"} if hedging else {})[net != 0]
    return pd.concat([fills[fills["right"] != ""], netted.drop_duplicates("symbol", keep="last")], ignore_index=True)[
        _ORDER
    ]


def _kept(run: Run, fills: pd.DataFrame, today: pd.Timestamp) -> pd.DataFrame:
    """The options that were held before tonight's ``fills``, and still are at the close."""
    key = ["symbol", "root", *_CONTRACT]

    def sizes(table: pd.DataFrame) -> pd.Series:
        return table[table["right"] != ""].groupby(key, sort=False)["quantity"].sum()

    after = sizes(run.positions[run.positions["date"] == today])
    before = after - sizes(fills).reindex(after.index, fill_value=0)
    not_reopened = after - sizes(fills[fills["reason"] == "open"]).reindex(after.index, fill_value=0)
    side = np.sign(after)
    least = pd.concat([after * side, before * side, not_reopened * side], axis=1).min(axis=1)
    kept = (least * side)[least > 0].rename("quantity").reset_index()
    return kept[[*_CONTRACT, "quantity", "symbol", "root"]]


def _settled(fills: pd.DataFrame) -> Iterator[str]:
    """What happens tonight without an order, which the orders count on."""
    for reason, own in fills[fills["reason"].isin(FORCED)].groupby("reason"):
        changes = (
            f"{f.quantity:+g} {f.root or f.symbol} "
            + (f"{f.expiry:%Y-%m-%d} {f.strike:g} {f.right}" if f.right else "shares")
            for f in own.itertuples()
        )
        yield f"With no order, by {reason} at this close: {', '.join(changes)}. The orders allow for that."


def _held(held: list[Held]) -> pd.DataFrame:
    """What was read from the user's positions."""
    terms = [(to_date(t.expiry), t.strike, t.right) if (t := one.terms) else (None, None, "") for one in held]
    rows = [
        (*own, one.quantity, one.symbol, one.price, one.terms.root if one.terms else "")
        for own, one in zip(terms, held, strict=True)
    ]
    table = pd.DataFrame(rows, columns=[*_CONTRACT, "quantity", "symbol", "open_price", "root"])
    return table.astype({"expiry": "M8[s]", "strike": float, "open_price": float})


def signal(
    files: Files = None,
    *,
    positions: Source | None = None,
    config: Config = None,
    strategy: type | str | None = None,
    params: Mapping[str, Any] | None = None,
    **settings: Unpack[Keywords],
) -> dict[str, Any]:
    """What a strategy would do on the last day in the data, as the broker would fill it.

    Parameters
    ----------
    positions
        What is held: a run's positions.csv, a broker's export, or a table of ``expiry,strike,right,quantity``, with
        ``open_price`` for a target or stop. By default nothing.
    files, config, strategy, params, **settings
        As for `backtest`.

    Returns
    -------
    dict
        The tables ``held``, ``orders``, ``keep`` and, for what is opened, ``legs``; the ``scenarios`` of the book
        after those orders; and the ``caveats``. ``symbol``, ``spot`` and ``hedge_shares`` are of the first fund.

    Examples
    --------
    >>> import letfarb
    >>> tonight = letfarb.signal(letfarb.simulate(days=5), base="SIMULATED", strategy="short-put")
    >>> tonight["orders"][["right", "quantity", "reason"]].to_numpy().tolist()
    [['P', -1.0, 'open']]
    """
    spec = Specification.with_code(files, config, {**settings, "strategy": strategy, "params": params})
    arbitrage = spec.choice.driver.offers_forecasts
    if spec.choice.driver.fits_models and not arbitrage:
        raise InputError(
            f"signal cannot run {spec.choice.strategy.name}, which would only unwind on the last day. Remove its "
            "strategy and params, and give its settings to the smile arbitrage itself."
        )
    prepared = prepare_spec(spec, None, "signal")
    run, day, funds, start, notes = (of_the_arbitrage if arbitrage else of_any_strategy)(prepared, positions)
    today, first = pd.Timestamp(to_date(day)), funds[0]
    fills = run.fills[(run.fills["date"] == today) & ~run.fills["reason"].isin([*FORCED, TRANSFER, "held"])]
    opened, signals = fills[(fills["reason"] == "open") & (fills["right"] != "")], run.findings.tables()["signals"]
    legs, gaps = opened[[*_CONTRACT, "quantity", "price", "symbol", "root"]], ["iv", "forecast_iv", "gap"]
    forecast = len(legs) and arbitrage
    legs = legs.merge(signals[["symbol", *_CONTRACT, *gaps]]) if forecast else legs.assign(**dict.fromkeys(gaps))
    shares = fills[(fills["right"] == "") & (fills["symbol"] == first.symbol)]
    events = run.ledger.events
    return {
        "format": FORMAT,
        "date": to_date(day),
        "symbol": first.symbol,
        "spot": first.on(day).spot,
        "spots": {fund.symbol: fund.on(day).spot for fund in funds},
        "held": _held(start.held),
        "orders": _orders(fills, arbitrage),
        "keep": _kept(run, fills, today),
        "legs": legs[[*_CONTRACT, "quantity", "price", *gaps, "symbol", "root"]],
        "hedge_shares": float(shares.loc[arbitrage | (shares["reason"] == "hedge"), "quantity"].sum()),
        "margin": run.ledger.summary["peak_margin"] if arbitrage else float(run.ledger.equity["margin"].iloc[-1]),
        "scenarios": scenarios(run.account.books.journal, run.histories, day),
        "caveats": [
            *_settled(run.fills[run.fills["date"] == today]),
            *start.notes,
            *notes,
            *run.findings.tonight(day),
            *(f"{fund.symbol} has no quotes on that day." for fund in funds if fund.on(day).number != day),
            *event_caveats(events if arbitrage else events[events["date"] == today]),
            *data_caveats(run.histories),
            *fill_caveats(run.ledger, prepared.spec.settings),
        ],
    }
