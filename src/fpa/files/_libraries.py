"""Calls to the libraries that read other programs' files. Any fault in them becomes a message."""

import contextlib
import faulthandler
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from fpa._extras import require

from ._errors import InputError, fault


def library_for(name: str, what: str, module: str, extra: str) -> ModuleType:
    """The module that reads the file `name`, which is a `what`."""
    try:
        return require(module, extra)
    except ImportError as error:
        raise fault(name, None, f"is a{'n' * what.startswith('A')} {what}, and {error}") from None


@contextlib.contextmanager
def faults_of_library(name: str, what: str, advice: str = "") -> Iterator[None]:
    """On a damaged file a library may raise anything, and a panic in Rust is not even an Exception."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise fault(name, None, f"is a damaged {what}, or too large for the memory") from None
    except BaseException as error:
        raise fault(name, None, f"is not a whole {what} ({error}){advice}") from None


def read_apart(read: Callable[[], Any], name: str, what: str, advice: str) -> Any:
    """What `read` returns, from a child process: a damaged file can crash ReadStat and calamine."""
    source, sink = os.pipe()
    with warnings.catch_warnings(action="ignore"):  # Of other threads, whose locks the child does not need.
        child = os.fork()
    if not child:
        try:
            faulthandler.disable()
            os.close(source)
            try:
                with faults_of_library(name, what, advice):
                    found = read()
            except InputError as error:
                found = error
            with open(sink, "wb") as pipe:
                pickle.dump(found, pipe)
        finally:
            os._exit(0)
    os.close(sink)
    try:
        with open(source, "rb") as pipe:
            found = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise fault(name, None, f"is a damaged {what}, or too large for the memory{advice}") from None
    finally:
        with contextlib.suppress(ProcessLookupError, ChildProcessError):  # Where SIGCHLD is ignored.
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
    if isinstance(found, InputError):
        raise found
    return found
