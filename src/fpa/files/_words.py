"""The cells of a column that are not plain numbers: text, marks of a gap, and numbers in other spellings."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ._numbers import MISSING, MISSING_AMONG_NUMBERS, to_number

_TRUTH = {"true": 1.0, "false": 0.0}
_NUMERAL = re.compile(r"[-+–－.,\d][-+.,．，\d eE'’]*+")
_PADDED = re.compile(r"0\d+")
_SPECIAL = MISSING | MISSING_AMONG_NUMBERS | _TRUTH.keys()
_MANY = 1000  # Words, from which on it pays to sift them with NumPy.


class Vocabulary:
    """Texts in one buffer, each followed by a zero byte, as there may be millions. The first is empty."""

    def __init__(self, letters: bytes, starts: NDArray[np.int64]) -> None:
        self.letters, self.starts = letters, starts

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Vocabulary":
        letters = b"".join(
            text.replace("\0", "\\0").encode(errors="backslashreplace") + b"\0" for text in texts
        )
        return cls(letters, np.append(0, np.flatnonzero(np.frombuffer(letters, np.uint8) == 0) + 1))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, place: int) -> str:
        return clean_name(self.typed(place))

    def typed(self, place: int) -> str:
        return self.letters[self.starts[place] : self.starts[place + 1] - 1].decode(errors="replace")

    @cached_property
    def all(self) -> list[str]:
        return list(map(clean_name, self.letters.decode(errors="replace").split("\0")[:-1]))

    def starting_with(self, initials: str, longest: int = 1 << 30) -> Iterator[tuple[int, str]]:
        """Places and texts: at least those with such an initial and at most so many bytes."""
        if len(self) < _MANY:
            return enumerate(self.all)
        wanted = np.zeros(256, bool)
        wanted[[initial.encode()[0] for initial in initials]] = True
        places = np.flatnonzero(wanted[np.frombuffer(self.letters, np.uint8)[self.starts[:-1]]])
        places = places[self.starts[places + 1] - self.starts[places] <= longest + 1]
        return ((place, self[place]) for place in places.tolist())

    def find(self, text: str) -> list[int]:
        found = self.starting_with(text[:1], 2 * len(text.encode()))
        return [place for place, other in found if other == text]

    def padded(self) -> list[int]:
        """The places of whole numbers with a leading zero."""
        return [place for place, text in self.starting_with("0") if _PADDED.fullmatch(text)]

    def numerals(self) -> Iterator[tuple[int, str]]:
        """Places and texts that may be numbers."""
        if len(self) < _MANY:
            found: Iterable[tuple[int, str]] = enumerate(self.all)
        else:
            foreign = bytes(
                byte < 128 and not _NUMERAL.fullmatch(f"0{byte:c}") and byte > 0 for byte in range(256)
            )
            has_foreign = np.logical_or.reduceat(
                np.frombuffer(self.letters.translate(foreign), bool), self.starts[:-1]
            )
            found = ((place, self[place]) for place in np.flatnonzero(~has_foreign).tolist())
        return ((place, text) for place, text in found if _NUMERAL.fullmatch(text))


@dataclass(frozen=True)
class Words:
    texts: Vocabulary  # The first stands for any cell that is a plain number or empty. Some may be unused.
    codes: NDArray[np.int32]  # Each row's place in `texts`.
    is_text: NDArray[np.bool_]  # For each of `texts`: that it is neither a number nor missing.

    def take(self, rows: NDArray[np.intp] | slice) -> "Words":
        return Words(self.texts, self.codes[rows], self.is_text)

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """Of each text, the rows that hold it."""
        return np.bincount(self.codes, minlength=len(self.texts))

    @cached_property
    def n_text(self) -> int:
        """The rows that hold text."""
        return int(self.counts[self.is_text].sum()) if self.is_text.any() else 0

    def some_text(self, most: int) -> list[str]:
        return [self.texts[place] for place in np.flatnonzero(self.is_text & (self.counts > 0))[:most]]

    def are_truth_values(self) -> bool:
        return not self.n_text and any(text.lower() in _TRUTH for _, text in self.texts.starting_with("tTfF"))


def clean_name(cell: str) -> str:
    return unicodedata.normalize("NFC", " ".join(cell.replace("\N{ZERO WIDTH SPACE}", "").split()))


def interpret(
    texts: Vocabulary,
    codes: NDArray[np.int32],
    column: NDArray[np.float64],
    decimal: str,
    missing: Collection[str],
) -> Words:
    """Tell text from gaps and numbers, and write those numbers into the column."""
    numbers = {k: number for k, text in texts.numerals() if (number := to_number(text, decimal)) is not None}
    initials = "".join(text[:1] + text[:1].upper() for text in _SPECIAL)
    short = texts.starting_with(initials, max(map(len, _SPECIAL)))
    special = {k: text.lower() for k, text in short if text.lower() in _SPECIAL}
    given = [k for text in missing for k in texts.find(text)]
    is_text = np.ones(len(texts), bool)
    is_text[[0, *numbers, *special, *given]] = False
    either = [k for k, text in special.items() if text not in MISSING and k not in given]
    if either and is_text[codes].sum() > np.isfinite(column).sum() + np.isin(codes, list(numbers)).sum():
        is_text[either] = True
    else:
        numbers |= {k: _TRUTH[text] for k, text in special.items() if text in _TRUTH}
    if numbers:
        values = np.full(len(texts), np.nan)
        values[list(numbers)] = list(numbers.values())
        values[given] = np.nan
        np.copyto(column, values[codes], where=codes > 0)
    return Words(texts, codes, is_text)
