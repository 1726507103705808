"""Seeded fuzzing of the readers: ``python bench/fuzz_readers.py libsvm --seconds 600``.

Each case is a valid file with a few random edits. A reader must return something sound or raise InputError.
The LIBSVM reader must also agree, in its verdict and in every value, with a plain Python reading.
"""

import argparse
import gzip
import io
import json
import math
import random
import re
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mmwrite

from fpa.files._errors import InputError
from fpa.files._libsvm import read_libsvm
from fpa.files._model import Feature, Model, dump_model, parse_model
from fpa.files._read import parse_table
from fpa.files._table import MAX_COLUMNS, ReadOptions

PIECES = [
    *(bytes([byte]) for byte in b' \t\n\r\v:#+-.,;eE019"{}[]\\_\0\xff'),
    *b"qid: qid:3 nan inf 1e999 1e-999 0x10 99999999999 2147483648 100000000 null true \\ud800".split(),
    b"\xef\xbb\xbf",
    b"9" * 400,
    b"[" * 3000,
]
JSON_VALUES = json.loads(
    r'[null, true, -1, 0, 1, 2, 0.5, NaN, Infinity, "", "\ud800", [], [1, "a"], [[]], {}]'
)
NUMBER = rb"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"


def mutate(rng: random.Random, data: bytes) -> bytes:
    for _ in range(rng.choice([0, 1, 1, 1, 2, 4])):
        start = rng.randint(0, len(data))
        end = start + rng.choice([0, 0, 1, 1, 5, len(data)])
        other = rng.randint(0, len(data))
        piece = rng.choice([b"", rng.choice(PIECES), rng.randbytes(1), data[other : other + 12]])
        data = data[:start] + piece + data[end:]
    return data


def random_number(rng: random.Random) -> str:
    extreme = rng.gauss(0, 1) * 10.0 ** rng.randint(-323, 307)
    value = rng.choice([rng.randint(-3, 12), rng.gauss(0, 1), extreme])
    return rng.choice(["{!r}", "{:g}", "{:+.3f}", "{:.25E}"]).format(value)


def plain_libsvm(text: bytes) -> list[tuple[float, dict[int, float]]] | None:
    """The label and the entries of each row, or None if the text breaks the format."""
    rows = []
    for line in text.split(b"\n"):
        tokens = re.findall(rb"[^ \t\v\f]+", re.split(rb"[#\0]", line)[0])
        if not tokens:
            continue
        label, *pairs = tokens
        if pairs and re.fullmatch(rb"qid:\d+", pairs[0]):
            del pairs[0]
        if not re.fullmatch(NUMBER, label) or not all(re.fullmatch(rb"\d+:" + NUMBER, p) for p in pairs):
            return None
        entries = {int(index): float(value) for index, value in (pair.split(b":") for pair in pairs)}
        if len(entries) < len(pairs) or max(entries, default=0) > MAX_COLUMNS:
            return None
        if not all(map(math.isfinite, [float(label), *entries.values()])):
            return None
        rows.append((float(label), entries))
    return rows or None


def fuzz_libsvm(rng: random.Random) -> None:
    lines = []
    for _ in range(rng.randint(1, 5)):
        indices = rng.sample(range(30), rng.randint(0, 6))
        pairs = [f"{i}:{random_number(rng)}" for i in (indices if rng.random() < 0.2 else sorted(indices))]
        query, comment = rng.choice(["", "qid:7"]), rng.choice(["", "# a:b"])
        lines.append(" ".join([random_number(rng), query, *pairs, comment]))
    text = mutate(rng, "\n".join(lines).encode())
    expected = plain_libsvm(text)
    try:
        table = read_libsvm("fuzz", text, ReadOptions())
    except InputError:
        assert expected is None, text
        raise
    matrix = table.values
    matrix.check_format(full_check=True)
    assert table.target is not None
    found = [
        (label, dict(zip(matrix.indices[a:b] + table.index_base, matrix.data[a:b], strict=True)))
        for label, a, b in zip(table.target, matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    ]
    assert found == expected, text


def fuzz_model(rng: random.Random) -> None:
    features = [Feature(j, f"x{j}", rng.gauss(0, 1)) for j in rng.sample(range(5), rng.randint(0, 3))]
    kinds: list[Any] = [("squared", None), ("logistic", ["no", "yes"]), ("hinge2", [-1.0, 1.0])]
    loss, classes = rng.choice(kinds)
    document = json.loads(dump_model(Model(loss, 0.5, classes, 6, True, None, 5, "y", features, {"c": 1})))
    if rng.random() < 0.5:
        place: dict[str, Any] = rng.choice([document, document, *document["features"]])
        key = rng.choice(list(place))
        place[key] = rng.choice([*JSON_VALUES, 10**400])
        if rng.random() < 0.1:
            del place[key]
    data = mutate(rng, json.dumps(document).encode())
    if rng.random() < 0.1:
        data = mutate(rng, gzip.compress(data, mtime=0))
    model = parse_model("fuzz", data)
    assert all(0 <= f.column < model.n_columns and math.isfinite(f.coefficient) for f in model.features), data
    assert math.isfinite(model.intercept) and (model.classes is None) == (model.loss == "squared"), data
    assert f"{model.classes}{model.target_name}{''.join(f.name for f in model.features)}".encode(), data


def fuzz_tables(rng: random.Random) -> None:
    """CSV, Matrix Market and NumPy files, through the detection of the format."""
    values = np.array([[rng.choice([0.0, 1.0, rng.gauss(0, 9)]) for _ in range(3)] for _ in range(4)])
    matrix, file = sparse.csr_array(values), io.BytesIO()
    writers: list[Callable[[], object]] = [
        lambda: np.savetxt(file, values, "%.4g", rng.choice(",;\t "), header=rng.choice(["", "a,b,c"])),
        lambda: np.savetxt(file, values, "r%.3f;%.3f;%g", header="name;a;b", comments=""),
        lambda: mmwrite(file, rng.choice([values, matrix])),
        lambda: np.save(file, values),
        lambda: sparse.save_npz(file, matrix.asformat(rng.choice(["csr", "csc", "coo"]))),
    ]
    rng.choice(writers)()
    data = mutate(rng, file.getvalue())
    table = parse_table("fuzz", data, ReadOptions())
    entries = sparse.coo_array(table.values)
    assert set(entries.col[~np.isfinite(entries.data)]) <= table.faults.keys(), data
    assert table.names is None or len(table.names) == table.values.shape[1], data


TARGETS = {"libsvm": fuzz_libsvm, "model": fuzz_model, "tables": fuzz_tables}


def run_case(target: str, seed: int) -> str:
    try:
        TARGETS[target](random.Random(seed))
    except InputError as error:
        assert str(error).startswith("fuzz"), f"seed {seed}: the message does not name the file: {error}"
        return "refused"
    except Exception as error:
        error.add_note(f"to repeat: python bench/fuzz_readers.py {target} --seed {seed}")
        raise
    return "read"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0, help="that of the first case")
    args = parser.parse_args()
    outcomes: Counter[str] = Counter()
    deadline = time.monotonic() + args.seconds
    while time.monotonic() < deadline:
        outcomes[run_case(args.target, args.seed + outcomes.total())] += 1
    print(f"{outcomes.total()} cases in {time.process_time():.0f} s of CPU, no fault: {dict(outcomes)}")


if __name__ == "__main__":
    main()
