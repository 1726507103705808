import numpy as np
from numpy.typing import NDArray

def with_line_feeds(text: bytes) -> bytes: ...

class Scanned:
    text: bytes

class Scanner:
    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    codes: dict[int, NDArray[np.int32]]
    rows: int
    line: int
    saw_mark: bool
    def __init__(
        self,
        size: int,
        exact: list[bool],
        line: int,
        delimiter: int,
        decimal: int,
        wary: bool,
        keep_empty: bool,
    ) -> None: ...
    def scan(self, text: bytes) -> Scanned: ...
    def join(self, scanned: Scanned) -> tuple[list[tuple[int, bytes]], bytes]: ...
    def take_vocabulary(self, column: int) -> tuple[bytes, NDArray[np.int64]]: ...
