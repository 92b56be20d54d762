"""Python's garbage collector, in the processes that are ours: the command's and its workers.

The benchmark ``collector`` measures what this saves. A caller's process is left alone, since there the quotes of
finished runs would wait for a full collection, and pile up.
"""

import atexit
import contextlib
import gc
from collections.abc import Iterator


def collect_seldom() -> None:
    """Collect garbage seldom from now on.

    Imports, compiling and backtrader all make many objects that last, and each collection goes through them.
    """
    gc.set_threshold(50_000, 4, 4)
    atexit.register(gc.freeze)  # or the exit would go through them once more


@contextlib.contextmanager
def never_collected() -> Iterator[None]:
    """Collect nothing in this block, and never go through what exists at its end. That suits imports."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
