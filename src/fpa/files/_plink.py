"""PLINK 1 genotypes: the calls in a .bed file, the variants in a .bim file and the people in a .fam file."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError, fault, quote
from ._source import read_bytes, to_utf8
from ._table import ReadOptions

_MAGIC = b"\x6c\x1b\x01"
# Four calls a byte, low bits first, as copies of the first allele.
_CALLS = np.array([2, np.nan, 1, 0])[(np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3]
_MISSING_CALL = 0b01
# A byte's copies in the low half, and its calls in the high half, so that one sum counts both.
_COUNTS = np.nansum(_CALLS, axis=1).astype(np.int64) | (~np.isnan(_CALLS)).sum(axis=1) << 32
_CHUNK = 1 << 20  # Calls that are unpacked at a time.
_ID = re.compile(rb"\s*\S+\s+(\S+)")
_CHROMOSOMES = {"23": "X", "24": "Y", "25": "XY", "PAR1": "XY", "PAR2": "XY", "26": "MT", "M": "MT"}


class Variant(NamedTuple):
    name: str
    position: str  # Such as "X:1200".
    alleles: list[str]


@dataclass(frozen=True)
class Plink:
    """One set of files, or several with the same people, whose variants then follow each other."""

    paths: list[str]  # Of the .bed files, as the user gave them.
    blocks: list[NDArray[np.uint8]]  # For each file a row for each variant, mapped from the file.
    families: list[str]
    people: list[str]
    phenotypes: list[str]
    _bim: bytes  # As text, since millions of variants are large as Python strings.
    _starts: NDArray[np.intp]
    location: str  # The first path, from any working directory.
    first: int = 0  # The place of the first variant in that file.

    @property
    def path(self) -> str:
        return self._named(self.paths[0])

    @property
    def bim(self) -> str:
        return self._named(companions(self.paths[0])[0])

    @property
    def fam(self) -> str:
        return companions(self.paths[0])[1]

    def _named(self, first: str) -> str:
        return first + f" (with {len(self.paths) - 1} more)" * (len(self.paths) > 1)

    @property
    def n_variants(self) -> int:
        return len(self._starts)

    @cached_property
    def repeats_ids(self) -> bool:
        return len(set(self.people)) < len(self.people)

    def variant(self, place: int) -> Variant:
        line = self._bim[self._starts[place] : self._bim.index(b"\n", self._starts[place])]
        chromosome, name, *_, position, first, second = (field.decode() for field in line.split()[:6])
        return Variant(name, f"{chromosome}:{position}", [first, second])

    def variant_ids(self) -> list[str]:
        return [
            found[1].decode() for start in self._starts.tolist() if (found := _ID.match(self._bim, start))
        ]

    def part(self, start: int, stop: int) -> "Plink":
        """Of one file."""
        (block,) = self.blocks
        return replace(
            self, blocks=[block[start:stop]], _starts=self._starts[start:stop], first=self.first + start
        )

    def rows(self, variants: NDArray[np.intp]) -> NDArray[np.uint8]:
        """A copy of their packed calls."""
        if len(self.blocks) == 1:
            return np.asarray(self.blocks[0][variants])
        rows, start = np.empty((len(variants), self.blocks[0].shape[1]), np.uint8), 0
        for block in self.blocks:
            inside = (start <= variants) & (variants < start + len(block))
            rows[inside] = block[variants[inside] - start]
            start += len(block)
        return rows

    def _chunks(self, variants: NDArray[np.intp]) -> Iterator[tuple[slice, NDArray[np.uint8]]]:
        step = max(1, _CHUNK // len(self.people))
        for part in (slice(start, start + step) for start in range(0, len(variants), step)):
            yield part, self.rows(variants[part])

    def unpack(self, variants: NDArray[np.intp]) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Some variants at a time: their part of `variants`, and their calls, with NaN for a missing one."""
        for part, packed in self._chunks(variants):
            yield part, _CALLS[packed].reshape(len(packed), -1)[:, : len(self.people)]

    def minor_allele_frequencies(
        self, variants: NDArray[np.intp], people: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        """Among the calls of these people; 0 without a call."""
        counted = np.zeros((self.blocks[0].shape[1], 4), bool)
        counted.ravel()[people] = True
        mask = (counted @ (0b11 << np.arange(0, 8, 2))).astype(np.uint8)
        others = (~counted @ (_MISSING_CALL << np.arange(0, 8, 2))).astype(np.uint8)
        counts = np.zeros(len(variants), np.int64)
        for part, packed in self._chunks(variants):
            counts[part] = _COUNTS.take(packed & mask | others).sum(axis=1)
        copies, alleles = counts & 0xFFFFFFFF, 2 * (counts >> 32)
        return np.asarray(np.minimum(copies, alleles - copies) / np.maximum(alleles, 1))


def locus(position: str) -> str:
    """One spelling for chrX:5, X:5 and 23:5."""
    chromosome, _, offset = position.upper().removeprefix("CHR").rpartition(":")
    return f"{_CHROMOSOMES.get(chromosome, chromosome.lstrip('0'))}:{offset}"


def tell_people_apart(families: list[str], people: list[str]) -> bool:
    """Where there are no families, PLINK writes 0 or the person's id."""
    return families != people and not set(families) <= {"0", ""}


def require_same_people(one: Plink, other: Plink) -> None:
    """In the same order."""
    lists: list[Sequence[object]] = [one.people, other.people]
    if all(tell_people_apart(plink.families, plink.people) for plink in (one, other)):
        lists = [list(map(" ".join, zip(p.families, p.people, strict=True))) for p in (one, other)]
    if lists[0] == lists[1]:
        return
    row = next((i for i, (a, b) in enumerate(zip(*lists, strict=False)) if a != b), None)
    cause = f"they have {len(one.people)} and {len(other.people)}"
    if row is not None:
        cause = f"person {row + 1} is {quote(lists[0][row])} in one and {quote(lists[1][row])} in the other"
    raise InputError(
        f"{one.fam} and {other.fam} must list the same people in the same order, but {cause}; "
        "plink2 --keep and --indiv-sort can align them"
    )


def join(parts: Sequence[Plink]) -> Plink:
    """Their variants in turn."""
    if len(parts) == 1:
        return parts[0]
    runs: dict[str, list[range]] = {}
    for part in parts:
        require_same_people(parts[0], part)
        own, others = range(part.first, part.first + part.n_variants), runs.setdefault(part.location, [])
        if any(own.start < other.stop and other.start < own.stop for other in others):
            raise fault(part.path, None, "is given twice")
        others.append(own)
    offsets = np.cumsum([0, *(len(part._bim) for part in parts[:-1])])
    return replace(
        parts[0],
        paths=[path for part in parts for path in part.paths],
        blocks=[block for part in parts for block in part.blocks],
        _bim=b"".join(part._bim for part in parts),
        _starts=np.concatenate([part._starts + offset for part, offset in zip(parts, offsets, strict=True)]),
    )


def read_variant_ids(path: str) -> list[str]:
    """A list as for plink2 --extract: ids with blanks or line ends between."""
    return to_utf8(path, read_bytes(path), ReadOptions()).decode().split()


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
    bim, starts = _read_lines(bim_path, 5)
    fam = [
        [field.decode() for field in fields[:6]]
        for line in _read_lines(fam_path, 6)[0].split(b"\n")
        if (fields := line.split())
    ]
    shape = len(starts), -(-len(fam) // 4)
    if size != (wanted := 3 + shape[0] * shape[1]):
        lists = f"the {len(starts)} variants of {bim_path} and the {len(fam)} people of {fam_path}"
        raise fault(path, None, f"has {size} bytes, but {lists} need {wanted}")
    families, people, *_, phenotypes = map(list, zip(*fam, strict=True))
    location = str(Path(path).parent.resolve() / Path(path).name)  # A link has its companions beside it.
    packed = np.memmap(path, np.uint8, "r", 3, shape)
    return Plink([path], [packed], families, people, phenotypes, bim, starts, location)


def _read_lines(path: str, fewest: int) -> tuple[bytes, NDArray[np.intp]]:
    """The text, and where each line that is not empty starts. Fields past the sixth must be on every line."""
    text = to_utf8(path, read_bytes(path), ReadOptions()) + b"\n"
    starts, start, most = [], 0, 0
    for number, line in enumerate(text.split(b"\n"), 1):
        if count := len(line.split()):
            most = most or max(6, count)
            if count != most and not (most == 6 and fewest <= count < most):
                raise fault(path, number, f"has {count} fields, and not {most}")
            starts.append(start)
        start += len(line) + 1
    if not starts:
        raise fault(path, None, "is empty")
    return text, np.array(starts)
