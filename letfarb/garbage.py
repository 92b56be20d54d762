"""Sparing Python's garbage collector the objects that last.

Only the processes that are ours, the command's and its workers, collect seldom for good. The benchmark ``collector``
measures what that saves. In a caller's process, the quotes of finished runs would wait for a full collection, and
pile up.
"""

import atexit
import contextlib
import gc
from collections.abc import Iterator

_MOST_UNCOLLECTED = 500_000  # objects, which take about 100 MB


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


@contextlib.contextmanager
def collected_at_the_end() -> Iterator[None]:
    """Put off collecting until the end of this block. That suits a run which is dropped within it.

    The run's objects refer to one another and all last as long, so one collection frees them, and any earlier would
    only have gone through them in vain. It does not suit a user's code, whose garbage may be of any size.
    """
    young, *older = gc.get_threshold()
    if not (gc.isenabled() and 0 < young < _MOST_UNCOLLECTED):  # the caller or another thread has put it off already
        yield
        return
    gc.set_threshold(_MOST_UNCOLLECTED, *older)
    try:
        yield
    finally:
        gc.collect(0)
        gc.set_threshold(young, *older)
