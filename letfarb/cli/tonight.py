"""The reply of `letfarb.signal` in words. An order or a holding here is a row of its tables, from ``itertuples``."""

from typing import Any

import pandas as pd

from letfarb.market.facts.funds import INDEX_ROOTS
from letfarb.words import money

_TERMS = ["symbol", "expiry", "strike", "right"]
_LEAST_BIAS_SHOWN = 0.05  # volatility points


def _contract(row: Any) -> str:
    return f"{row.expiry:%Y-%m-%d} {row.strike:g} {row.right}"


def _with_its_forecast(words: str, leg: pd.Series) -> str:
    """An opening order's words, followed by the forecast that is the reason for it."""
    words += f": implied volatility {leg['iv']:.1%}, forecast {leg['forecast_iv']:.1%}"
    words += f", gap {100 * leg['gap']:+.1f} points"
    bias = 100 * (leg["forecast_iv"] - leg["iv"] - leg["gap"])
    if abs(bias) >= _LEAST_BIAS_SHOWN:
        words += f" after the usual {bias:+.1f} is taken off"
    return words


def _order_line(order: Any, legs: pd.DataFrame, with_root: bool) -> str:
    """An order and its purpose. ``legs`` are the contracts that the strategy chose to open."""
    verb = "Buy" if order.quantity > 0 else "Sell"
    words = f"{verb} {abs(order.quantity):g}"
    if with_root:
        words += f" {order.root or order.symbol}"
    if not order.right:
        if order.reason == "hedge":
            return f"{words} shares as the hedge"
        return f"{words} shares"

    words += f" {_contract(order)} at {order.price:.3f}"
    if order.reason in ("close", "adjust"):
        return f"{words} to {order.reason}"
    if order.reason != "open":
        return f"{words} to close ({order.reason})"

    terms = [getattr(order, name) for name in _TERMS]
    chosen = legs[(legs[_TERMS] == terms).all(axis=1)]
    if chosen.empty:
        return f"{words} as the vega hedge"
    leg = chosen.iloc[0]
    if pd.isna(leg["gap"]):
        return f"{words} to open"
    return _with_its_forecast(words, leg)


def _kept_line(kept: Any, with_root: bool) -> str:
    if with_root:
        return f"Keep {kept.quantity:+g} {kept.root} {_contract(kept)}"
    return f"Keep {kept.quantity:+g} {_contract(kept)}"


def _holding(held: Any) -> str:
    what = _contract(held) if held.right else "shares"
    words = f"{held.quantity:+g} {held.root or held.symbol} {what}"
    if not pd.isna(held.open_price):
        words += f" from {held.open_price:g}"
    return words


def signal_lines(reply: dict[str, Any], *, with_holdings: bool) -> list[str]:
    """The day, what was read as held if that is asked for, what to keep, and the orders."""
    symbols = ", ".join(reply["spots"])
    spots = ", ".join(f"{spot:g}" for spot in reply["spots"].values())
    lines = [f"{symbols} on {reply['date']}, spot {spots}, margin {money(reply['margin'])}:"]
    if with_holdings:
        holdings = "; ".join(map(_holding, reply["held"].itertuples()))
        lines.append(f"Read as held: {holdings or 'nothing'}.")

    # Roots are left out while all that is traded goes by the one symbol, and no other root could be meant.
    roots = {*reply["spots"], *reply["orders"]["root"], *reply["keep"]["root"]}
    with_root = bool(roots - {reply["symbol"], ""}) or reply["symbol"] in INDEX_ROOTS.values()
    lines += [_kept_line(kept, with_root) for kept in reply["keep"].itertuples()]
    orders = [_order_line(order, reply["legs"], with_root) for order in reply["orders"].itertuples()]
    return lines + (orders or ["No trade."])
