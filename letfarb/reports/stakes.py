"""The order of caveats, and rough measures of the dollars that one could move."""

import math
from collections.abc import Iterable

import numpy as np

from letfarb.reasons.caveats import Caveat
from letfarb.reports.ledger import Ledger


def ranked(caveats: Iterable[Caveat]) -> list[str]:
    """The caveats in words, with the most dollars at stake first. Equal ones keep their order."""
    return [str(caveat) for caveat in sorted(caveats, key=lambda caveat: -caveat.dollars)]


def a_day(ledger: Ledger) -> float:
    """The size of a typical day's gain."""
    return float(np.sqrt(np.mean(ledger.trading["pnl"] ** 2)))


def a_trade(ledger: Ledger) -> float:
    """The size of a typical trade's gain."""
    return float(ledger.trade_gains["pnl"].abs().mean())


def luck(ledger: Ledger) -> float:
    """The standard deviation of the whole gain."""
    return a_day(ledger) * math.sqrt(len(ledger.trading))
