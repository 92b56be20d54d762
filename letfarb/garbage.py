"""Python's garbage collector. Imports, compiling and a run make many objects that last, and it goes through them all.

The benchmark ``collector`` measures what this saves.
"""

import atexit
import contextlib
import gc
from collections.abc import Iterator

_SELDOM = 50_000, 4, 4


def collect_seldom() -> None:
    """For good, in a process that is ours: the command's, or a worker."""
    gc.set_threshold(*_SELDOM)
    atexit.register(gc.freeze)  # or the exit would go through them once more


@contextlib.contextmanager
def seldom_collected() -> Iterator[None]:
    """For a while, in a process that may be a caller's. One that collects more seldom still is left alone."""
    before = gc.get_threshold()
    if not 0 < before[0] < _SELDOM[0]:
        yield
        return
    gc.set_threshold(*_SELDOM)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextlib.contextmanager
def never_collected() -> Iterator[None]:
    """For imports: what exists by the end is never gone through."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
