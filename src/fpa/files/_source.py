"""From a path to bytes, and from bytes to UTF-8 text: the one place that decompresses and decodes."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ._csv_scanner import with_line_feeds
from ._errors import InputError, fault, from_system
from ._formats import HEAD, format_of
from ._quotes import may_have_escapes
from ._table import ReadOptions

# Text of numbers shrinks 3 to 30 times, and a table that is nearly all zeros some hundreds of times.
MAX_EXPANSION = 1000
FREE_EXPANSION = 256 << 20
BLOCK = 1 << 20
_HEAD_LINES = 300  # Enough for the rows that tell a table's layout, with empty lines between.

# What the standard library raises on a damaged or encrypted archive.
ARCHIVE_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class NotPlainError(Exception):
    """A file that was being read in blocks must be judged whole: it is not UTF-8, or has escapes."""


@dataclass(frozen=True)
class Text:
    """What `to_utf8` gives, in blocks of whole lines, so that a large file need not be held in memory."""

    open: Callable[[], IO[bytes]]
    size: int
    is_tidy: bool

    @classmethod
    def of(cls, text: bytes) -> "Text":
        return cls(lambda: io.BytesIO(text), len(text), True)

    def raw_blocks(self) -> Iterator[bytes]:
        with self.open() as file:
            while block := file.read(BLOCK):
                yield block + file.readline()

    def tidy(self, block: bytes) -> bytes:
        """A raw block as `to_utf8` gives it, with a line feed at its end."""
        if not self.is_tidy:
            try:
                block = to_utf8("", block, ReadOptions(encoding=None if block.isascii() else "utf-8"))
            except InputError:
                raise NotPlainError from None
            if may_have_escapes(block):
                raise NotPlainError
        return block if block.endswith(b"\n") else block + b"\n"

    def head(self, start: int) -> bytes:
        """Whole lines, to well past line `start` and past any comments."""
        blocks, wanted = [], start + _HEAD_LINES
        for block in map(self.tidy, self.raw_blocks()):
            blocks.append(block)
            wanted -= block.count(b"\n") - block.count(b"\n#")
            if wanted < 0:
                break
        return b"".join(blocks)


def text_on_disk(path: str, options: ReadOptions) -> Text | None:
    """The file, if it is large and starts as UTF-8 text."""
    try:
        if path == "-" or options.encoding or not Path(path).is_file() or Path(path).stat().st_size <= BLOCK:
            return None
        with Path(path).open("rb") as file:
            start = file.read(HEAD)
        if format_of(display_name(path), start):
            return None
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except (OSError, UnicodeError):
        return None
    return None if b"\0" in start else Text(lambda: Path(path).open("rb"), Path(path).stat().st_size, False)


def display_name(path: str) -> str:
    return "standard input" if path == "-" else from_system(path)


def read_bytes(path: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise fault(path, None, f"cannot be read: {error.strerror}") from None


def check_expansion(name: str, packed: int, unpacked: int) -> None:
    if unpacked > max(FREE_EXPANSION, MAX_EXPANSION * packed):
        raise fault(
            name, None, f"expands to above the limit of {MAX_EXPANSION} times its size; unpack it first"
        )


def decompress(name: str, data: bytes, check: Callable[[bytes], object] = len) -> bytes:
    """The contents of a gzip, bzip2, xz or one-file zip archive; any other data as it is.

    `check` is shown the first block, so that it can refuse a large file before the rest is unpacked.
    """
    try:
        stream = _open_archive(name, data)
        if stream is not None:
            unpacked = io.BytesIO()
            with stream:
                while chunk := stream.read(BLOCK):
                    if not unpacked.tell():
                        check(chunk)
                    unpacked.write(chunk)
                    check_expansion(name, len(data), unpacked.tell())
            data = unpacked.getvalue()
    except InputError:
        raise
    except ARCHIVE_ERRORS as error:
        raise fault(name, None, f"the archive is damaged or cut short ({error})") from None
    return data


def is_workbook(archive: bytes) -> bool:
    """Whether a zip archive is a document of Excel or LibreOffice."""
    try:
        members = zipfile.ZipFile(io.BytesIO(archive)).namelist()
    except ARCHIVE_ERRORS:
        return False
    return "[Content_Types].xml" in members or "content.xml" in members


def _open_archive(name: str, data: bytes) -> io.BufferedIOBase | IO[bytes] | None:
    packed = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=packed)
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", data):
        return bz2.BZ2File(packed)
    if data.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(packed)
    if not data.startswith(b"PK\3\4"):
        return None
    archive = zipfile.ZipFile(packed)
    members = [m for m in archive.namelist() if not m.endswith(("/", ".DS_Store")) and "__MACOSX/" not in m]
    if is_workbook(data) or (members and all(m.endswith(".npy") for m in members)):
        return None
    if len(members) != 1:
        raise fault(name, None, f"the archive holds {len(members)} files; unpack the one to read")
    return archive.open(members[0])


def to_utf8(name: str, data: bytes, options: ReadOptions) -> bytes:
    """The text in UTF-8, with line feeds, plain blanks and minus signs, and no byte-order mark."""
    encoding = next((e for mark, e in _MARKS if data.startswith(mark)), None)
    encoding = encoding or options.encoding or _unmarked_utf16(data)
    if encoding is not None or not data.isascii():
        text = _decode(name, data, encoding, options).replace("\N{NO-BREAK SPACE}", " ")
        # Files that were joined with cat have marks in the middle too.
        data = text.replace("\ufeff", "").replace("\N{MINUS SIGN}", "-").encode(errors="replace")
    if b"\r" in data:
        data = with_line_feeds(data)
    if (position := data.find(b"\0")) >= 0:
        raise fault(name, line_at(data, position), "holds a zero byte, so it is not text in a known encoding")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits in UTF-16 leave every other byte zero."""
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) * 4 <= len(head):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode(name: str, data: bytes, encoding: str | None, options: ReadOptions) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        line = line_at(data, getattr(error, "start", 0))
    if encoding is not None:
        raise fault(name, line, f"is not valid {encoding}")
    # Digits are the same in every code page, so a wrong guess can only misspell names. A code page seldom
    # spells valid UTF-8 by chance, so text with more of that than of stray bytes is damaged UTF-8.
    valid = data.decode(errors="ignore")
    damaged = len(valid) - len(valid.encode("ascii", "ignore")) > len(data) - len(valid.encode())
    if b"\0" not in data:
        guess = "kept the stray byte as an escape" if damaged else "read the file as Windows-1252"
        options.note(f"{name}, line {line}: not UTF-8, so {guess}; --encoding names another encoding")
    return data.decode("utf-8" if damaged else "cp1252", errors="backslashreplace")
