"""The solver's errors, in a front end's own terms."""

from collections.abc import Callable
from typing import Protocol


class Mention(Protocol):
    """An argument in an error's message: `b`, `b[3]`, `A[2, 3]`, or with no row, `A's column 3`."""

    text: str  # It begins with the argument.
    argument: str
    row: int | None
    column: int | None
    value: float | None


def reworded(error: Exception, rename: Callable[[Mention], str | None]) -> str:
    """The message, with `rename`'s text for each mention for which it has one."""
    parts: list[Mention] = getattr(error, "parts", [])
    return "".join((part.argument and rename(part)) or part.text for part in parts) or str(error)
