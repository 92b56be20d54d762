"""Whether strikes are in dollars or in thousandths, as the prices beside them show."""

from typing import Any

import numpy as np
import pandas as pd

_SAMPLE = 4000
_TOO_CHEAP = 0.0012  # a price as a fraction of its strike


def _sample(columns: dict[str, Any]) -> pd.DataFrame:
    """Some priced rows from the start, and from the middle, where a file with both rights in a row has its puts."""
    count = len(columns["strike"])
    rows = np.unique(np.r_[: min(_SAMPLE, count // 2 + 1), count // 2 : min(count // 2 + _SAMPLE, count)])
    table = pd.DataFrame({name: columns[name][rows] for name in ("date", "symbol", "expiry", "right", "strike")})
    return table.assign(price=columns["ask" if "ask" in columns else "price"][rows]).query("price > 0")


def _are_unlisted(strikes: np.ndarray) -> bool:
    """Whether many strikes are in neither whole cents nor eighths of a dollar, as no exchange lists them."""
    thousandths = np.rint(strikes * 1000)
    return bool(np.mean((thousandths % 10 > 0) & (thousandths % 125 > 0)) > 0.1)


def _are_too_dear(table: pd.DataFrame) -> bool:
    """Whether many options cost more than their strikes allow, so that the strikes were read too small."""
    fraction = table["price"] / table["strike"]
    too_dear = np.where(table["right"], fraction > 1.5, fraction > 30)
    return bool(len(table) and too_dear.mean() > 0.05)


def _are_too_cheap(table: pd.DataFrame, strikes: np.ndarray) -> bool:
    """Whether options cost next to nothing beside their strikes, so that the strikes were read too large."""
    fraction = table["price"] / table["strike"]
    pairs = fraction.groupby([table[name] for name in ("date", "symbol", "expiry", "strike")], observed=True)
    # Of a call and a put of one strike, one is always worth something.
    dearer = pairs.max()[pairs.size() > 1]
    if len(dearer):
        return bool(dearer.median() < _TOO_CHEAP)
    return bool(fraction.median() < _TOO_CHEAP and np.median(strikes) >= 50_000)


def strike_factor(columns: dict[str, Any], unit: float) -> float:
    """What the strikes, already read in the layout's ``unit``, must still be multiplied by: 1, 1000 or 0.001."""
    strikes = columns["strike"][:_SAMPLE]
    if "spot" in columns:
        to_spot = strikes / columns["spot"][:_SAMPLE]
        if np.isfinite(to_spot).any():
            # Strikes that are 200 times the spot, or a 200th of it, are in the wrong unit.
            steps = int(np.log10(np.nanmedian(to_spot)) / 2.3)
            return {-1: 1000.0, 1: 0.001}.get(steps, 1.0)
    has_prices = "ask" in columns or "price" in columns
    if unit != 1:
        # They were read as thousandths, and may have been dollars.
        if _are_unlisted(strikes) or (has_prices and _are_too_dear(_sample(columns))):
            return 1000.0
        return 1.0
    could_be_thousandths = strikes.min() >= 500 and not (strikes % 5).any()
    if has_prices and could_be_thousandths and _are_too_cheap(_sample(columns), strikes):
        return 0.001
    return 1.0
