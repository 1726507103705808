"""How a fault in the user's input is told. `fpa --help` loads this module, so it needs no NumPy."""

from collections.abc import Iterable, Sequence

_LISTED_FAULTS = 200


class InputError(ValueError):
    """A fault that the user can mend. The message names the file, the place and the cause."""


class FaultList(InputError):
    """Several faults, one on each line of the message."""


def fault(name: str, line: int | None, cause: str) -> InputError:
    return InputError(f"{name}: {cause}" if line is None else f"{name}, line {line}: {cause}")


def from_system(text: str) -> str:
    """An argument or a path. Bytes that the locale could not decode are taken for UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def quote(value: object) -> str:
    """A piece of the user's file, short and free of control characters, for a message."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def printable(text: str) -> str:
    """Control characters from a file must not reach the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quote_some(values: Sequence[object], most: int = 5) -> str:
    more = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(quote, values[:most])) + more


def raise_all(faults: Iterable[str], advice: str = "") -> None:
    """Raise one error for all the faults, a line for each, if there are any."""
    lines = list(faults)
    if len(lines) == 1:
        raise InputError(lines[0] + (f"; {advice}" if advice else ""))
    if lines:
        more = [f"and {len(lines) - _LISTED_FAULTS} more"] * (len(lines) > _LISTED_FAULTS)
        head = f"{len(lines)} columns cannot be used as they are" + (f"; {advice}" if advice else "")
        raise FaultList("\n".join([head, *lines[:_LISTED_FAULTS], *more]))
