"""Seeded fuzzing of the readers: ``python bench/fuzz_readers.py libsvm --seconds 600``.

Each case is a valid file with a few random edits. A reader must return something sound or raise InputError.
The LIBSVM reader, the CSV scanner and the .bed reader must also agree with a plain Python reading.
"""

import argparse
import contextlib
import csv
import datetime
import functools
import gzip
import io
import json
import math
import random
import re
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import mmwrite

from fpa._tables._cells import judge, read_numbers
from fpa._tables._dates import to_days
from fpa._tables._levels import match_levels, read_levels
from fpa._tables._model import Model
from fpa._tables._prediction import score_table
from fpa.files._csv_scanner import Scanner
from fpa.files._errors import InputError
from fpa.files._libsvm import read_libsvm
from fpa.files._model import Column, Feature, SavedModel, dump_model
from fpa.files._model_reader import parse_model
from fpa.files._plink import open_plink
from fpa.files._read import parse_table
from fpa.files._row_names import take_row_names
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
    """A model that opens must also print, save and predict."""
    kinds: list[Any] = [
        ("squared", None),
        ("logistic", ["no", "yes"]),
        ("hinge2", [-1.0, 1.0]),
        ("poisson", None),
    ]
    loss, classes = rng.choice([*kinds, ("multinomial", [1, 2, 3]), ("cox", None)])
    outputs = 3 if loss == "multinomial" else 1
    features = [
        Feature(j, f"x{j}", [rng.gauss(0, 1)] * outputs) for j in rng.sample(range(4), rng.randint(0, 3))
    ]
    model = SavedModel(loss, [0.5] * outputs, classes, 6, True, None, 5, "y", features, {"c": 1})
    if rng.random() < 0.6:
        model = replace(
            model,
            features=[*features, Feature(4, "x4", [1.0] * outputs, "a", 0.5)],
            columns=[Column(0, "x0", fill=2.0), Column(4, "x4", "category", levels={"a": 0.5, "": 0.5})],
            exposure=Column(1, "x1", fill=1.0) if loss == "poisson" else None,
            baseline={"times": [1.0], "hazard": [0.5]} if loss == "cox" else None,
            row_names=Column(3, "x3"),
            missing=["-999"],
            report=["a line"],
        )
    document = json.loads(dump_model(model))
    if rng.random() < 0.5:
        place: dict[str, Any] = rng.choice(
            [document, document, *document["features"], *document.get("columns", [])]
        )
        key = rng.choice(list(place))
        place[key] = rng.choice([*JSON_VALUES, 10**400])
        if rng.random() < 0.1:
            del place[key]
    data = mutate(rng, json.dumps(document).encode())
    if rng.random() < 0.1:
        data = mutate(rng, gzip.compress(data, mtime=0))
    model = parse_model("fuzz", data)
    assert parse_model("fuzz", dump_model(model)) == model, data
    assert Model(model).summary().encode(), data
    rows = parse_table("fuzz", b"x0,x1,x2,x3,x4,y\n1,2,3,4,a,1\n5,1,0,2,b,0\n", ReadOptions())
    with contextlib.suppress(InputError):
        assert len(score_table(model, rows, ReadOptions()).predictions()) == 2, data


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


def fuzz_text(rng: random.Random) -> None:
    """Tables of text, dates, amounts and gaps, up to the numbers and levels that `fit` makes of them."""
    kinds = [["red", "a b", "None"], ["2024-01-31", "2023-12-01 10:00"], ["$1,200", "$3"], ["TRUE", "false"]]
    kinds += [["1.250", "950"], ["1,5", "2"], ["007", "12", "3.5"], ["5 kg", "<0.1", "7"]]
    kinds += [["18jun2009", "6/18/2009 1:05 PM"], ["01/02/2009", "18/06/2009", "1/2/09"], ["7157", "672"]]
    columns = [rng.choice(kinds) for _ in range(rng.randint(1, 4))]
    rows = [[rng.choice([*cells, *cells, "", "NA"]) for cells in columns] for _ in range(rng.randint(1, 8))]
    file = io.StringIO()
    csv.writer(file, delimiter=rng.choice(",;\t ")).writerows([["id", "a", "b", "c"][-len(columns) :], *rows])
    data = mutate(rng, file.getvalue().encode())
    options = ReadOptions(transpose=rng.random() < 0.2, every_row=rng.random() < 0.5, missing=["7"])
    table = parse_table("fuzz", data, options)
    assert len(take_row_names(table, options).row_names or table.values) == len(table.values), data
    for column in range(table.values.shape[1]):
        levels = read_levels(table, column)
        assert len(levels.codes) == len(table.values), data
        assert set(levels.codes) == set(range(len(levels.names))), data
        assert np.array_equal(match_levels(table, column, levels.names, False)[0], levels.codes), data
        if (reading := judge(table, column)).kind in ("number", "date"):
            assert not np.isinf(read_numbers(table, column, reading)).any(), data


def fuzz_quotes(rng: random.Random) -> None:
    """Text keeps its quotes, whether they are doubled, or escaped as R does."""
    escape, delimiter = rng.choice(['""', '\\"']), rng.choice(",;\t ")
    pieces = ['"', '"', "a", "13", ", ", " x"] + ["\\"] * (escape == '""')
    texts = ["".join(["t", *rng.choices(pieces, k=rng.randint(0, 4))]).strip() for _ in range(6)]
    rows = [
        [f'"{k}"', '"' + text.replace('"', escape) + '"', f"{k * k}.5"] for k, text in enumerate(texts, 1)
    ]
    data = "".join(delimiter.join(row) + "\n" for row in [['"text"', '"y"'], *rows]).encode()
    options = ReadOptions(delimiter=delimiter)
    assert parse_table("fuzz", data, options).typed_cells(1) == texts, data
    parse_table("fuzz", mutate(rng, data), options)


def fuzz_dates(rng: random.Random) -> None:
    """Against strftime."""
    when = datetime.datetime(1970, 1, 1) + datetime.timedelta(minutes=rng.randrange(50_000_000))
    order, day = rng.choice(
        [("dmy", "%d/%m/%y"), ("mdy", "%m-%d-%Y"), (None, "%d%b%Y"), (None, "%a, %B %d, %Y")]
    )
    text = when.strftime(day + rng.choice([" %H:%M", " %I:%M %p", ":%H:%M:%S", "T%H:%M:%S UTC"]))
    assert to_days(text, order) == (when - datetime.datetime(1970, 1, 1)) / datetime.timedelta(days=1), text
    if to_days(mutate(rng, text.encode()).decode(errors="replace"), order) is None:
        raise InputError("fuzz: no date")


@functools.cache
def valid_file(kind: str) -> bytes:
    import pandas as pd
    import pyreadstat

    table = pd.DataFrame({"x": [1.5, None, 4, 2], "code": [1, 2, 2, 1], "text": ["a", "é", "", "b"]})
    table["day"] = datetime.date(2020, 1, 31)
    labels = {"variable_value_labels": {"code": {1: "no", 2: "yes"}}} if kind in ("dta", "sav") else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "valid.xlsx")
        if kind in ("excel", "parquet", "feather"):
            getattr(table.set_index("text"), f"to_{kind}")(path)
        else:
            getattr(pyreadstat, f"write_{kind}")(table, path, **labels)
        return path.read_bytes()


def fuzz_formats(rng: random.Random) -> None:
    """The formats that libraries read."""
    data = valid_file(rng.choice(["excel", "parquet", "feather", "dta", "sav", "sas7bdat", "xport"]))
    place = rng.randrange(len(data))
    data = rng.choice([mutate(rng, data), data[:place] + rng.randbytes(1) + data[place + 1 :]])
    table = parse_table("fuzz", data, ReadOptions(transpose=rng.random() < 0.2))
    assert all(len(table.cells(j)) == len(table.values) for j in range(table.values.shape[1])), data


def fuzz_scanner(rng: random.Random) -> None:
    """Against the csv module and float()."""
    words = ["", "a", '"a,b"', '"a""b"', '"1.5"', '"x\ny"', " 2 ", '"a"b', "1e", "-", "1.2.3"]
    rows = [[rng.choice([random_number(rng), rng.choice(words)]) for _ in range(3)] for _ in range(4)]
    text = re.sub(rb"[^ -~\n]", b"", mutate(rng, "\n".join(map(",".join, rows)).encode())) + b"\n"
    scanner = Scanner(len(text), [False] * 3, 1, ord(","), ord("."), False, False)
    odd_rows, tail = scanner.join(scanner.scan(text))
    reader = csv.reader(io.StringIO(text[: len(text) - len(tail)].decode()), skipinitialspace=True)
    filled = [cells for row in reader if any(cells := [cell.strip(" ") for cell in row])]
    expected = [cells[:3] for cells in filled if len(cells) >= 3 and not any(cells[3:])]
    assert (scanner.rows, len(odd_rows)) == (len(expected), len(filled) - len(expected)), text
    for j in range(3):
        texts = scanner.take_vocabulary(j)[0].decode().split("\0")
        for i, cells in enumerate(expected):
            if math.isnan(value := scanner.values[i, j]):
                assert cells[j] == (texts[scanner.codes[j][i]] if j in scanner.codes else ""), text
            else:
                assert re.fullmatch(NUMBER, cells[j].encode()) and float(cells[j]) == value, text
    if tail or odd_rows:
        raise InputError("fuzz: the rows are ragged")


def fuzz_bed(rng: random.Random) -> None:
    people, variants = rng.randint(1, 9), rng.randint(1, 4)
    files = {
        "bed": b"\x6c\x1b\x01" + rng.randbytes(variants * -(-people // 4)),
        "bim": "".join(f"1\trs{j}\t0\t{j}\tA\tG\n" for j in range(variants)).encode(),
        "fam": "".join(f"f p{i} 0 0 1 -9\n" for i in range(people)).encode(),
    }
    damaged = rng.choice(list(files))
    files[damaged] = mutate(rng, files[damaged])
    with tempfile.TemporaryDirectory() as folder:
        for ending, data in files.items():
            Path(folder, f"fuzz.{ending}").write_bytes(data)
        plink = open_plink(f"{folder}/fuzz.bed")
        ids, people = plink.variant_ids(), len(plink.people)
        assert ids == [plink.variant(j)[0] for j in range(plink.n_variants)], files
        calls = np.vstack([calls for _, calls in plink.unpack(np.arange(len(ids)))])
    for (j, i), call in np.ndenumerate(calls):
        bits = files["bed"][3 + j * -(-people // 4) + i // 4] >> 2 * (i % 4) & 3
        assert math.isnan(call) if bits == 1 else call == {0: 2, 2: 1, 3: 0}[bits], files


TARGETS = {
    "bed": fuzz_bed,
    "dates": fuzz_dates,
    "formats": fuzz_formats,
    "libsvm": fuzz_libsvm,
    "model": fuzz_model,
    "quotes": fuzz_quotes,
    "scanner": fuzz_scanner,
    "tables": fuzz_tables,
    "text": fuzz_text,
}


def run_case(target: str, seed: int) -> str:
    try:
        TARGETS[target](random.Random(seed))
    except InputError as error:
        assert "fuzz" in str(error), f"seed {seed}: the message does not name the file: {error}"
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
