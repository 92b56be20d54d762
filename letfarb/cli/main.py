"""The ``letfarb`` command. Nothing slow is imported until a command needs it."""

import contextlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from letfarb.cli.flags import COMMANDS
from letfarb.cli.parser import parse
from letfarb.errors import DataWarning, InputError
from letfarb.garbage import collect_seldom, never_collected


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 2 for bad input or usage, and 1 for anything else."""
    if arguments is None:  # or else it runs in a caller's process
        collect_seldom()
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers and temporary files go too
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        name, options = parse(arguments)
        from letfarb.background import background

        with background() as helper, warnings.catch_warnings():
            with never_collected() if arguments is None else contextlib.nullcontext():
                if COMMANDS[name].draws_beside:
                    helper.load_tearsheet()  # while this process imports
                from letfarb.cli import commands
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            return getattr(commands, name)(**options) or 0
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped. Nothing is left half written, and a sweep or download resumes if run again.", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("LETFARB_DEBUG"):
            raise
        print(f"failed: {type(error).__name__}: {error}\nSet LETFARB_DEBUG=1 to see where.", file=sys.stderr)
        return 1
