"""The readers' speed against scikit-learn's and pandas', and their time and memory on ten times the file.

    python bench/readers.py [--data DIR]

Times are the best of three reads from the page cache. A CSV file is read in a process of its own, and its
memory is the growth of the peak resident size (Linux). At ten times the file, memory is tracemalloc's peak.
"""

import gzip
import io
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import store
from scipy import sparse
from scipy.io import mmwrite
from sklearn.datasets import dump_svmlight_file, load_svmlight_file
from tables import duration, markdown, number

from fpa.files._read import read_table
from fpa.files._table import ReadOptions


def read(path: Path) -> object:
    return read_table(str(path), ReadOptions())


def seconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=3))


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def write_file(path: Path, rows: int) -> Path:
    """Fifty entries a row, in the format that the name asks for."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(rows, 50))
    if path.suffix == ".csv":
        np.savetxt(path, values, "%.6g", ",", header=",".join(f"x{j}" for j in range(50)), comments="")
    elif path.suffix == ".npy":
        np.save(path, values)
    else:
        values = {"ones": np.ones_like(values), "short": values.round(4)}.get(path.stem, values)
        columns = rng.integers(1, 400, values.shape).cumsum(axis=1, dtype=np.int32)
        starts = np.arange(0, values.size + 1, 50, dtype=np.int32)
        matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts))
        if path.suffix == ".mtx":
            mmwrite(path, matrix)
        else:
            file = io.BytesIO()  # Writing is slow, so a long file repeats its first rows.
            dump_svmlight_file(matrix[:1000], rng.choice([-1, 1], 1000), file)
            text = file.getvalue() * (rows // 1000)
            path.write_bytes(gzip.compress(text, 1) if path.suffix == ".gz" else text)
    return path


def race_libsvm(files: dict[str, Path]) -> Iterator[list[str]]:
    for name, path in files.items():
        ours, theirs = seconds(partial(read, path)), seconds(partial(load_svmlight_file, path))
        size = number(path.stat().st_size / 1e6)
        yield [f"LIBSVM, {size} MB: {name}", duration(ours), "scikit-learn", duration(theirs), ""]


def scale(folder: Path) -> None:
    print("\n| format | MB | ms | peak MB | time at 10x | memory at 10x |\n|---|---|---|---|---|---|")
    for suffix in (".svm", ".svm.gz", ".csv", ".mtx", ".npy"):
        figures = []
        for rows in (2000, 20000):
            path = write_file(folder / f"scale{suffix}", rows)
            figures.append(
                (path.stat().st_size, seconds(partial(read, path)), peak_bytes(partial(read, path)))
            )
        (size, time, memory), (_, more_time, more_memory) = figures
        print(
            f"| {suffix} | {size / 1e6:.1f} | {1e3 * time:.1f} | {memory / 1e6:.1f} "
            f"| {more_time / time:.1f}x | {more_memory / memory:.1f}x |"
        )


_READERS = {
    "fpa": "from fpa.files._read import *; read = lambda path: read_table(path, ReadOptions())",
    "pandas": "from pandas import read_csv as read",
}
_MEASURE = """
import re, sys, time
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
before, start = peak(), time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - start, peak() - before)
"""


def write_large_csv(path: Path, megabytes: float, width: int, style: str, levels: int, end: str) -> None:
    """A column of text with so many levels, and then numbers, one in a hundred of them missing."""
    rng = np.random.default_rng(0)
    rows = [
        ",".join("NA" if rng.random() < 0.01 else style % v for v in row)
        for row in rng.normal(size=(2000, width))
    ]
    with path.open("w", newline=end) as file:
        print("town", *(f"x{j}" for j in range(width)), sep=",", file=file)
        while file.tell() < 1e6 * megabytes:
            file.writelines(
                f"town {k},{row}\n" for k, row in zip(rng.integers(levels, size=2000), rows, strict=True)
            )


def race_csv(path: Path, megabytes: float) -> Iterator[list[str]]:
    for name, shape in {
        "50 numbers of 6 digits, 20 levels": (50, "%.6g", 20, "\n"),
        "20 numbers of 17 digits, 20 levels, CRLF": (20, "%.17g", 20, "\r\n"),
        "10 numbers of 6 digits, distinct texts": (10, "%.6g", 10**9, "\n"),
    }.items():
        write_large_csv(path, megabytes, *shape)
        ours, theirs = (
            np.min([_measure(setup, path) for _ in range(3)], axis=0) for setup in _READERS.values()
        )
        what, memory = f"CSV, {megabytes:g} MB: {name}", f"{number(ours[1] / theirs[1])}x"
        yield [what, duration(ours[0]), "pandas", duration(theirs[0]), memory]


def _measure(setup: str, path: Path) -> list[float]:
    return list(map(float, subprocess.check_output([sys.executable, "-c", setup + _MEASURE, path]).split()))


def main() -> None:
    parser = store.parser(__doc__, with_cases=False)
    parser.add_argument("--data", type=Path, metavar="DIR", help="also race on DIR/raw/a9a.t")
    parser.add_argument("--megabytes", type=float, default=200, help="of the large CSV files")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        kinds = {"ones": "all values 1", "short": "4 decimals", "long": "16 digits"}
        files = {label: write_file(folder / f"{kind}.svm", 5000) for kind, label in kinds.items()}
        files |= {"a9a.t": args.data / "raw" / "a9a.t"} if args.data else {}
        lines = [*race_libsvm(files), *race_csv(folder / "large.csv", args.megabytes)]
        table = markdown(["file", "fpa", "peer", "its time", "our memory over its"], lines)
        store.save_block(args.cache, "readers", f"On {store.machine()}.\n\n{table}")
        print(table)
        scale(folder)


if __name__ == "__main__":
    main()
