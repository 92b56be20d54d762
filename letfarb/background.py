"""One of joblib's worker processes, for what a job will need later. It is only ever a saving.

Threads would not do: compiling and importing hold Python's lock, and so does much of valuing a day.
"""

import contextlib
import gc
import importlib
import math
import os
import signal
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from letfarb.garbage import collect_seldom

_Result = TypeVar("_Result")
_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "MPLBACKEND": "Agg"}


@contextlib.contextmanager
def ctrl_c_put_off() -> Iterator[None]:
    """A Ctrl-C takes effect only when the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@contextlib.contextmanager
def starting_workers() -> Iterator[None]:
    """Processes that start in this block never hear Ctrl-C, and none is left half started. The job stops them.

    A terminal signals them all, and one that is still importing has no handler that could keep it quiet.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    with ctrl_c_put_off():
        resource_tracker.ensure_running()  # starting either would unblock the signal
        loky_tracker.ensure_running()
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # a new process inherits this
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(job: int) -> None:
    """A job that is killed cannot stop its worker, which therefore watches it."""
    from joblib.externals.loky import process_executor

    def watch() -> None:
        while os.getppid() == job:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGKILL)

    collect_seldom()
    vars(process_executor)["_MAX_MEMORY_LEAK_SIZE"] = math.inf  # or its imports pass for a leak, and it restarts
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _load_tearsheet() -> None:
    sys.modules.setdefault("yfinance", types.ModuleType("yfinance"))  # quantstats imports it for downloads alone
    importlib.import_module("letfarb.reports.drawing").load_libraries()
    gc.freeze()  # joblib collects garbage after a call, and would go through all that was imported


class Background:
    """Makes calls in the order given. Its process starts with the first. On one core, every call fails."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._futures: list[Future[Any]] = []

    @property
    def has_started(self) -> bool:
        return self._executor is not None

    def _start(self) -> None:
        from joblib.externals import loky

        embedded = "python" not in Path(sys.executable or "").name.lower()  # it would start the host program again
        if embedded or loky.cpu_count() < 2:
            raise OSError("there is no second core")
        self._executor = loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=_ENVIRONMENT)

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Future[_Result]:
        try:
            if not self.has_started:
                self._start()
            with starting_workers():
                future = self._executor.submit(function, *arguments)
        except Exception as error:  # whatever it is, the job does without
            future = Future()
            future.set_exception(error)
        self._futures.append(future)
        return future

    def load_tearsheet(self) -> None:
        """Its libraries take longer to import than it does to draw."""
        if not self.has_started and "quantstats" not in sys.modules:
            self.submit(_load_tearsheet)

    def later(self, call: Callable[[], _Result]) -> Callable[[], _Result]:
        """What is returned gives the call's result, or else makes the call here."""
        if not self.has_started:
            return call
        future = self.submit(call)
        return lambda: call() if future.exception() else future.result()

    def next_up(self, call: Callable[[], _Result]) -> Callable[[], _Result]:
        """As `later`, in the place of all that wait."""
        for waiting in self._futures:
            waiting.cancel()
        return self.later(call)

    def stop(self) -> None:
        if self.has_started:
            self._executor.shutdown(kill_workers=True)


_in_use: dict[int, Background] = {}  # by thread


@contextlib.contextmanager
def background() -> Iterator[Background]:
    """The process ends with the outermost such block."""
    if (thread := threading.get_ident()) in _in_use:
        yield _in_use[thread]
        return
    _in_use[thread] = Background()
    try:
        yield _in_use[thread]
    finally:
        _in_use.pop(thread).stop()
