"""Printing: results on standard output, and progress on standard error."""

import contextlib
import sys
import textwrap
from collections.abc import Iterable, Iterator
from functools import partial

from letfarb.models.compiled import when_compiling
from letfarb.output import place_of
from letfarb.progress import Progress, quiet

_COMPILING = "Compiling the numerical code, on the first run only"
_KERNELS_A_LINE = 40


def say(*lines: str, notes: Iterable[str] = (), out: str | None = None) -> None:
    """Print wrapped lines, then the ``notes`` as a list, and then where the report in the folder ``out`` is."""
    wrap = partial(textwrap.fill, width=100, break_long_words=False, break_on_hyphens=False)
    for line in lines:
        print(wrap(line, subsequent_indent="  "))
    for note in notes:
        print(wrap(note, initial_indent="  - ", subsequent_indent="    "))
    if out is not None:
        print(f"Open {place_of(out) / 'report.html'}")


@contextlib.contextmanager
def _bars() -> Iterator[Progress]:
    """Show a bar for reading, one for each task after that, and one for compiling if there is any."""
    from rich.console import Console
    from rich.progress import Progress as Bars
    from rich.progress import TaskID

    with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        reading = bars.add_task("Reading", total=None)
        tasks: dict[str, TaskID] = {}

        def show(name: str, done: int, total: int) -> None:
            if name not in tasks:
                bars.update(reading, total=1, completed=1)
                tasks[name] = bars.add_task(name)
            bars.update(tasks[name], completed=done, total=total)

        def show_compiling(count: int) -> None:
            if _COMPILING not in tasks:
                tasks[_COMPILING] = bars.add_task(_COMPILING, total=None)
            bars.update(tasks[_COMPILING], description=f"{_COMPILING}: {count}")

        with when_compiling(show_compiling):
            yield show


def _log_compiling(count: int) -> None:
    if count % _KERNELS_A_LINE == 1:
        print(f"{_COMPILING}: {count} so far.", file=sys.stderr)


@contextlib.contextmanager
def showing_progress(*, logged: bool = False) -> Iterator[Progress]:
    """Show bars on a terminal. A log gets nothing, or if ``logged``, a line now and then while kernels compile."""
    if sys.stderr.isatty():
        with _bars() as progress:
            yield progress
    elif logged:
        with when_compiling(_log_compiling):
            yield quiet
    else:
        yield quiet
