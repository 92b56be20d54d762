"""Pickling that can carry a strategy defined in a script or notebook to another process.

Results hold no pickles. Those of earlier releases did, and are read here when the user names one.
"""

import importlib
import io
import pickle
import types
from typing import Any

import cloudpickle
from backtrader.lineseries import Lines
from backtrader.metabase import AutoInfoClass

# A pickle names a class or function by the module that defined it then. A public name is now found in its package.
_PUBLIC_PACKAGES = ("letfarb", "letfarb.models", "letfarb.strategies", "letfarb.reports")
# These are the other names that an older folder's pickle may hold, with the module that has each now.
_MOVED = {
    # What rebuilds a strategy's parameters and lines.
    "_info": "letfarb.pickling",
    "_lines": "letfarb.pickling",
    # What public functions return, and its parts.
    "Band": "letfarb.models.inference.bands",
    "Greeks": "letfarb.models.pricing.european",
    "DSFMResult": "letfarb.models.forecasts.dsfm",
    "Marginal": "letfarb.models.forecasts.marginal",
    "TensorBasis": "letfarb.models.forecasts.splines",
}


def _info(name: str, pairs: dict[str, Any]) -> type:
    return AutoInfoClass._derive(name, pairs, [])


def _lines(name: str, aliases: tuple[str, ...], extra: int) -> type:
    return Lines._derive(name, aliases, extra, [])


class _Pickler(cloudpickle.Pickler):
    """Pickles by their content the classes that backtrader generates for a strategy's parameters and lines.

    backtrader registers them in its own modules. Pickled by name they would be missing in a worker, or worse, be there
    with no defaults.
    """

    def reducer_override(self, obj: Any) -> Any:
        is_a_class = issubclass(type(obj), type)
        if is_a_class and AutoInfoClass in obj.__mro__:
            return _info, ("Portable", obj._getpairs())
        if is_a_class and Lines in obj.__mro__:
            return _lines, ("Portable", obj._getlines(), obj._getlinesextra())
        return super().reducer_override(obj)


def dumps(value: Any) -> bytes:
    """Pickle a value for another process, which reads it with `pickle.loads`."""
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def _module_if_any(name: str) -> types.ModuleType | None:
    """Import a module, unless it is one of ours that is gone.

    cloudpickle also lists the modules whose names a function merely happens to use.
    """
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        if name.startswith("letfarb."):
            return None
        raise


def _home_of(name: str, old_module: str) -> str:
    """The module that now has one of our classes or functions."""
    if name in _MOVED:
        return _MOVED[name]
    for package in _PUBLIC_PACKAGES:
        if name in importlib.import_module(package).__all__:
            return package
    return old_module


class _OlderUnpickler(pickle.Unpickler):
    """Finds our names where they are now."""

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "subimport":
            return _module_if_any
        if module.startswith("letfarb."):
            outermost = name.partition(".")[0]  # a method is named as Class.method
            module = _home_of(outermost, module)
        return super().find_class(module, name)


def loads(data: bytes) -> Any:
    """Load what an earlier release stored. This runs the code in it, which only the same version of Python can do."""
    return _OlderUnpickler(io.BytesIO(data)).load()


class _DataUnpickler(pickle.Unpickler):
    """Finds only the classes of dates and times. A pickle can call nothing but what it is given here."""

    def find_class(self, module: str, name: str) -> Any:
        if module != "datetime" or name not in ("date", "datetime", "time", "timedelta"):
            raise pickle.UnpicklingError(f"{module}.{name} is code")
        return super().find_class(module, name)


def loads_data(data: bytes) -> Any:
    """Load numbers, text, dates and containers of them. A pickle that holds anything else is refused, and not run."""
    return _DataUnpickler(io.BytesIO(data)).load()
