"""Writes the command's files: whole or not at all, and never over an input."""

import os
import re
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from ._errors import fault

# Spreadsheets run a cell that starts so as a formula.
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Raise now, before the work, what writing would raise after it."""
    taken = [(path, "an input") for path in inputs if path is not None]
    for output in (path for path in outputs if path is not None):
        path = Path(os.path.realpath(output))
        for other, role in taken:
            if _same_file(path, other):
                raise fault(output, None, f"is also {role}; choose another name for the output")
        if path.is_dir():
            raise fault(output, None, "is a directory; name a file for the output")
        if not _is_device(output):
            if not path.parent.is_dir():
                raise fault(output, None, "cannot be written: its directory does not exist")
            if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
                raise fault(output, None, "cannot be written: permission denied")
        taken.append((output, "another output"))


def _same_file(path: Path, other: str) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(0) if other == "-" else Path(other).stat())
    except OSError:
        return path == Path(os.path.realpath(other))


def _is_device(path: str) -> bool:
    """A pipe or a device takes bytes, but must not be replaced by a file."""
    return Path(path).exists() and not Path(path).is_file()


def write_atomically(output: str, data: bytes) -> None:
    try:
        if _is_device(output):
            Path(output).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(output)), data)
    except OSError as error:
        raise fault(output, None, f"cannot be written: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".fpa-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_text_cell(text: str) -> str:
    """The text, led by an apostrophe if a spreadsheet would otherwise run it."""
    return "'" + text if _FORMULA.match(text) else text
