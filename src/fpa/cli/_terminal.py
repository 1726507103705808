"""Messages and the progress line, all on standard error."""

import shutil
import sys
import threading
import time
from typing import Self

from fpa.files._errors import printable

_REDRAW_SECONDS = 0.25  # Also the delay before the first line, so quick work prints nothing.
_ERASE_LINE = "\r\x1b[K"


def tell(kind: str, message: str) -> None:
    erase = _ERASE_LINE if sys.stderr.isatty() else ""
    print(f"{erase}fpa: {kind}: {printable(message)}", file=sys.stderr)


def note(message: str) -> None:
    tell("note", message)


class Activity:
    """While it is entered, a terminal shows `text` and the seconds so far."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.shown = sys.stderr.isatty()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)

    def __enter__(self) -> Self:
        if self.shown:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self.shown:
            self._thread.join()

    def _draw(self) -> None:
        start, line = time.monotonic(), ""
        while not self._done.wait(_REDRAW_SECONDS):
            line = f"{time.monotonic() - start:.0f} s  {printable(self.text)}"
            width = shutil.get_terminal_size().columns - 1
            print(_ERASE_LINE + line[:width], end="", file=sys.stderr, flush=True)
        if line:
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)
