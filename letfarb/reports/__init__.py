"""Analyzers for backtrader, and the ledger, pages and tearsheet of a run."""

import lazy_loader

# The names in __init__.pyi are imported on first use: the worker that draws a tearsheet needs none of them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
