"""How hot loops are compiled, and the array types and helpers that go with them."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import ArrayLike, NDArray

from letfarb.models.machine_code import keep_on_disk

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    if not options.get("no_cpython_wrapper"):
        keep_on_disk(compiled)
    return cast(_Function, compiled)


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on first use and keep the machine code on disk."""
    return _compile(function)


def simd_kernel(function: _Function) -> _Function:
    """Compile as `kernel` does, but let sums be reordered so that they vectorise. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inlined(function: _Function) -> _Function:
    """Compile a `part` that is always pasted into its caller, so that the caller's loop can vectorise."""
    return _compile(function, forceinline=True, fastmath={"contract"}, no_cpython_wrapper=True)


def part(function: _Function) -> _Function:
    """Compile a function that only kernels call. Python cannot call it, and so it compiles sooner."""
    return _compile(function, no_cpython_wrapper=True)


@contextlib.contextmanager
def when_compiling(tell: Callable[[int], None]) -> Iterator[None]:
    """``tell`` gets the count so far, each time that something has to be compiled rather than read from disk."""
    counts = itertools.count(1)

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            tell(next(counts))

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def floats(values: ArrayLike) -> Floats:
    """A flat, writable float array: the one array type that kernels are compiled for."""
    array = np.ascontiguousarray(values, dtype=np.float64).reshape(-1)
    return array if array.flags.writeable else array.copy()


def broadcast(*arguments: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    """The arguments' common shape, and each of them spread to it and flattened."""
    arrays = [np.asarray(argument, dtype=np.float64) for argument in arguments]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return shape, [floats(a if a.shape == shape else np.broadcast_to(a, shape)) for a in arrays]


def run_starts(values: np.ndarray) -> Ints:
    """Return where each run of equal values begins, and last the number of values."""
    changes = np.ones(len(values) + 1, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:-1])
    return changes.nonzero()[0]


def median(values: Floats) -> float:
    """Return the median of values without NaN. It is NumPy's, without its overhead."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
