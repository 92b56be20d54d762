"""Option chains for backtrader, and an audited smile arbitrage between an ETF and its leveraged fund.

The public interface is the names in ``__all__`` here and in `letfarb.models`, `letfarb.strategies` and
`letfarb.reports`. They are imported on first use, which keeps the command line quick to start.
"""

import lazy_loader

# The names are listed once, in __init__.pyi, where editors and mypy read them too.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("__version__", "models", "reports", "strategies")]
