"""Analyzers for backtrader, and the ledger, pages and tearsheet of a run."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from letfarb.reports.analyzers import (
        Attribution,
        Exposure,
        Fills,
        PositionsValue,
        PyFolio,
        RoundTrips,
        Transactions,
    )

__all__ = ["Attribution", "Exposure", "Fills", "PositionsValue", "PyFolio", "RoundTrips", "Transactions"]


def _find(name: str) -> Any:
    """Import an analyzer on first use, since the worker that draws a tearsheet needs none of what they import."""
    if name not in __all__:
        raise AttributeError(f"module 'letfarb.reports' has no attribute '{name}'")
    return getattr(importlib.import_module("letfarb.reports.analyzers"), name)


if not TYPE_CHECKING:
    __getattr__ = _find


def __dir__() -> list[str]:
    return __all__
