"""PLINK 1 genotypes: the calls in a .bed file, the variants in a .bim file and the people in a .fam file."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ._errors import fault
from ._source import read_bytes, to_utf8
from ._table import ReadOptions

_MAGIC = b"\x6c\x1b\x01"
# Four calls a byte, low bits first, as copies of the first allele.
_CALLS = np.array([2, np.nan, 1, 0])[(np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3]
_CHUNK = 1 << 20  # Calls that are unpacked at a time.


@dataclass(frozen=True)
class Plink:
    path: str
    packed: NDArray[np.uint8]  # A row for each variant, mapped from the file.
    families: list[str]
    people: list[str]
    phenotypes: list[str]
    _bim: bytes  # As text, since millions of variants are large as Python strings.
    _starts: NDArray[np.intp]
    first: int = 0  # The place of the first variant in the file.

    def variant(self, place: int) -> tuple[str, str, list[str]]:
        """Its id, its position, and its alleles."""
        line = self._bim[self._starts[place] : self._bim.index(b"\n", self._starts[place])]
        chromosome, name, *_, position, first, second = (field.decode() for field in line.split())
        return name, f"{chromosome}:{position}", [first, second]

    def variant_ids(self) -> list[str]:
        text = self._bim[self._starts[0] : self._bim.index(b"\n", self._starts[-1])]
        return [fields[1].decode() for line in text.split(b"\n") if (fields := line.split())]

    def part(self, start: int, stop: int) -> "Plink":
        return replace(
            self, packed=self.packed[start:stop], _starts=self._starts[start:stop], first=self.first + start
        )

    def unpack(self, variants: NDArray[np.intp]) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Some variants at a time: their part of `variants`, and their calls, with NaN for a missing one."""
        step = max(1, _CHUNK // len(self.people))
        for part in (slice(start, start + step) for start in range(0, len(variants), step)):
            packed = self.packed[variants[part]]
            yield part, _CALLS[packed].reshape(len(packed), -1)[:, : len(self.people)]


def is_bed(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith(".bed")


def companions(path: str) -> list[str]:
    return [path[:-4] + (ending.upper() if path.endswith(".BED") else ending) for ending in (".bim", ".fam")]


def open_plink(path: str) -> Plink:
    """`path` may lack its ending, as in PLINK's --bfile."""
    path = path if is_bed(path) else f"{path}.bed"
    try:
        with Path(path).open("rb") as file:
            magic, size = file.read(3), os.fstat(file.fileno()).st_size
    except OSError as error:
        raise fault(path, None, f"cannot be read: {error.strerror}") from None
    if magic == _MAGIC[:2] + b"\0":
        raise fault(path, None, "holds one person after another; rewrite it with plink --make-bed")
    if magic != _MAGIC:
        raise fault(
            path,
            None,
            f"is not a PLINK .bed file: it starts with {magic.hex(' ') or 'nothing'}, not 6c 1b 01",
        )
    bim_path, fam_path = companions(path)
    bim, starts = _read_lines(bim_path, (5, 6))
    fam = [
        [field.decode() for field in fields]
        for line in _read_lines(fam_path, (6,))[0].split(b"\n")
        if (fields := line.split())
    ]
    shape = len(starts), -(-len(fam) // 4)
    if size != (wanted := 3 + shape[0] * shape[1]):
        lists = f"the {len(starts)} variants of {bim_path} and the {len(fam)} people of {fam_path}"
        raise fault(path, None, f"has {size} bytes, but {lists} need {wanted}")
    families, people, *_, phenotypes = map(list, zip(*fam, strict=True))
    return Plink(path, np.memmap(path, np.uint8, "r", 3, shape), families, people, phenotypes, bim, starts)


def _read_lines(path: str, widths: tuple[int, ...]) -> tuple[bytes, NDArray[np.intp]]:
    """The text, and where each line that is not empty starts."""
    text = to_utf8(path, read_bytes(path), ReadOptions()) + b"\n"
    starts, start = [], 0
    for number, line in enumerate(text.split(b"\n"), 1):
        if count := len(line.split()):
            if count not in widths:
                raise fault(path, number, f"has {count} fields, and not {widths[-1]}")
            starts.append(start)
        start += len(line) + 1
    if not starts:
        raise fault(path, None, "is empty")
    return text, np.array(starts)
