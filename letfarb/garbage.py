"""Python's garbage collector, in the processes that are ours: the command's and its workers.

The benchmark ``collector`` measures what this saves.
"""

import atexit
import gc


def collect_seldom() -> None:
    """Imports, compiling and backtrader all make many objects that last, and each collection goes through them."""
    gc.freeze()
    gc.set_threshold(50_000, 4, 4)
    gc.enable()
    atexit.register(gc.freeze)  # or the exit would go through them once more
