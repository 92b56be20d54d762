"""Keeping the kernels' machine code on disk, under a key that covers all the source that went into it."""

import contextlib
import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

from letfarb.version import __version__

KERNEL_FOLDERS = ("models", "market")


@cache
def source_key() -> str:
    """A hash of the folders that hold kernels.

    numba's own key covers only the kernel's file. Yet its machine code also holds the kernels that it calls and the
    constants that it reads, and pip leaves that code in place when it upgrades a package.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(__version__.encode())
    for folder in KERNEL_FOLDERS:
        for path in sorted((package / folder).rglob("[!.]*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _OptionalCache(FunctionCache):
    """numba's cache, except that a run goes on without it if the disk is full or a file is damaged."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle may raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # saving reads the index, which may be damaged too
            self._remove_outdated()
            super().save_overload(sig, data)

    def _remove_outdated(self) -> None:
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if source_key() not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()


def keep_on_disk(kernel: Any) -> None:
    """Do what numba's ``cache=True`` does, with the `source_key` in the names of the files."""
    function = kernel.py_func
    function.__qualname__ = f"{source_key()}.{function.__qualname__}"  # numba names the files after it
    with contextlib.suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        kernel._cache = _OptionalCache(function)  # numba has no public way to choose a cache


def awaits_compiling(kernel: Any) -> bool:
    """Whether a kernel is not yet on disk, although it could be."""
    folder = kernel.stats.cache_path
    if kernel.signatures or not folder:
        return False
    return not any(Path(folder).glob(f"*.{source_key()}*.{kernel.__name__}-*.nbi"))
