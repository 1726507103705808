"""The ``fpa`` command."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from fpa.cli._arguments import parse_arguments
from fpa.cli._terminal import tell
from fpa.files._errors import FaultList, InputError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. A wrong command line raises SystemExit(2)."""
    args = parse_arguments(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe gets UTF-8, as a file does. A report may be asked for in another encoding, and names that do
        # not fit it, or a terminal's, are escaped.
        own = sys.stdout.isatty() or (args.command != "predict" and "PYTHONIOENCODING" in os.environ)
        sys.stdout.reconfigure(encoding=None if own else "utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: tell("warning", str(message))
            # Each subcommand loads only what it needs.
            importlib.import_module(f"fpa.cli._{args.command}").run(args)
        sys.stdout.flush()
    except FaultList as error:
        for line in str(error).split("\n"):
            tell("error", line)
        return 1
    except InputError as error:
        tell("error", str(error))
        return 1
    except MemoryError:
        tell("error", "out of memory")
        return 1
    except KeyboardInterrupt:
        tell("error", "interrupted")
        return 130
    except OSError as error:
        closed = isinstance(error, BrokenPipeError)  # As under `| head`, which is no fault.
        if not closed:
            tell("error", str(error))
        # Or Python reports the fault again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141 if closed else 1
    return 0
