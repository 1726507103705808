"""The LIBSVM, Matrix Market and NumPy readers, compression, and a sample of the fuzzer."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections import Counter

import fuzz_readers
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmread, mmwrite
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from fpa.files import _source
from fpa.files._errors import InputError
from fpa.files._read import parse_table
from fpa.files._table import ReadOptions

LIBSVM = b"1 1:0.5 3:-2\n-1 2:1e-3\n"
MATRIX = np.array([[0.5, 0, -2], [0, 1e-3, 0]])
BANNER = b"%%MatrixMarket matrix coordinate real general\n"


def read(data, **options):
    return parse_table("data", data, ReadOptions(**options))


def dense(table):
    return table.values.toarray() if sparse.issparse(table.values) else table.values


def saved(write, *args, **keywords):
    file = io.BytesIO()
    write(file, *args, **keywords)
    return file.getvalue()


def zipped(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("empty"))


@pytest.mark.parametrize(
    "name", ["a9a.t", "agaricus.txt.test", "heart_scale", "jgl009.mtx", "lund_a.mtx", "pores_1.mtx"]
)
def test_real_files_match_the_reference_readers(data_dir, name):
    path = data_dir / "raw" / name
    table = read(path.read_bytes())
    matrix, target = (mmread(path), None) if name.endswith(".mtx") else load_svmlight_file(path)
    assert_array_equal(dense(table), matrix.toarray())
    assert_array_equal(table.target, target)


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_matches_scikit_learn_bit_for_bit(zero_based):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 30)) * 10.0 ** rng.integers(-300, 300, (40, 30)) * (rng.random((40, 30)) < 0.3)
    file = io.BytesIO()
    dump_svmlight_file(X, rng.normal(size=40), file, zero_based=zero_based, comment="x", query_id=range(40))
    table = read(file.getvalue())
    matrix, target = load_svmlight_file(io.BytesIO(file.getvalue()))
    assert_array_equal(dense(table), matrix.toarray())
    assert_array_equal(table.target, target)
    assert table.index_base == (0 if zero_based else 1)


@pytest.mark.parametrize(
    "data",
    [
        LIBSVM.replace(b"\n", b"\r\n"),
        LIBSVM.replace(b"\n", b"\r"),
        LIBSVM.replace(b" ", b"\t"),
        LIBSVM.rstrip(),
        LIBSVM + b"\x1a",
        b"# a, b\n\n +1 qid:4 3:-2. 1:+.5 # 9:9\n\n-1.0 qid:4  2:1E-3 \n\n",
        LIBSVM.decode().replace(" ", "\xa0").replace("-1 ", "\u22121 ").encode(),
        *(LIBSVM.decode().encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        gzip.compress(LIBSVM, mtime=0),
        bz2.compress(LIBSVM),
        lzma.compress(LIBSVM),
        saved(zipped, {"a.svm": LIBSVM, "__MACOSX/._a.svm": b"x"}),
    ],
    ids=lambda _: "",
)
def test_libsvm_reads_the_same_however_it_was_saved(data):
    table = read(data)
    assert_array_equal(dense(table), MATRIX)
    assert_array_equal(table.target, [1, -1])


def test_a_given_index_base_overrules_the_guess():
    assert_array_equal(dense(read(LIBSVM, index_base=0))[:, 1:], MATRIX)
    with pytest.raises(InputError, match="line 2: '0:1' has index 0"):
        read(b"1 1:1\n1 0:1\n", index_base=1)


@pytest.mark.parametrize(
    "data",
    [
        saved(np.save, MATRIX),
        saved(np.save, np.asfortranarray(MATRIX).astype(">f8")),
        gzip.compress(saved(np.save, MATRIX)),
        saved(np.savez, MATRIX),
        saved(np.savez_compressed, A=MATRIX, other=[1]),
        *(saved(sparse.save_npz, sparse.coo_array(MATRIX).asformat(f)) for f in ("csr", "csc", "coo")),
        saved(np.savez, data=[0.5, 1e-3, -2], indices=[0, 1, 0], indptr=[0, 1, 2, 3], shape=[2, 3]),
        saved(mmwrite, MATRIX),
        saved(mmwrite, sparse.coo_array(MATRIX)).decode().replace("\n", "\r\n").encode("utf-16"),
        b"\n" + BANNER + b"% note\n\n2 3 4\n1 1 .25\n1 1 .25\n\n 1\t3 -2 \n2 2 +1E-3",
    ],
    ids=lambda _: "",
)
def test_matrix_formats_give_the_matrix(data):
    assert_array_equal(dense(read(data)), MATRIX)


@pytest.mark.parametrize("store", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("matrix", [[[1.0, 2], [2, 3]], [[0.0, -2], [2, 0]]])
def test_a_symmetric_matrix_is_filled_in(store, matrix):
    data = saved(mmwrite, store(np.array(matrix)))
    assert b"symmetric" in data
    assert_array_equal(dense(read(data)), matrix)


def test_libsvm_numbers_may_start_with_their_point():
    table = read(b".5 1:.5\n.25 1:2\n")
    assert (table.target.tolist(), dense(table).tolist()) == ([0.5, 0.25], [[0.5], [2]])


def test_npz_keeps_its_target_and_groups():
    table = read(saved(np.savez, X=MATRIX, y=[[b"no"], [b"yes"]], groups=[7, 7, 2]))
    assert table.target.tolist() == ["no", "yes"]
    assert table.groups.tolist() == [7, 7, 2]


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_a_value_that_is_not_finite_is_placed(store):
    matrix = store(np.array([[1, 2, 3], [4, 5, np.nan]]))
    table = read(saved(sparse.save_npz if sparse.issparse(matrix) else np.save, matrix))
    assert table.faults == {2: "data, row 2, column 3: the value is nan"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "data: is empty"),
        (b"1 1:1\n-1 99999999999:1\n", "line 2: the index in '99999999999:1' is above the limit"),
        (b"1 1:1\n-1 18446744073709551617:1\n", "line 2: .* above the limit"),
        (b"1 1:1\r\n\r\n1 2:\r\n", "line 3: the value in '2:' is missing"),
        (b"1 1:1\n1 2:nan\n", "line 2: the value in '2:nan'"),
        (b"1 1:1\n1 2:1e999\n", "line 2: the value in '2:1e999'"),
        (b"1 1:1\n1 2:0,5\n", "line 2: .*decimal points"),
        (b"1 1:1\n1 -2:1\n", "line 2: '-2:1' is not of the form index:value"),
        (b"1 1:1\n#\n1 4:1 2:1 4:2\n", "line 3: index 4 occurs twice"),
        (b"1,2 1:1\n", "line 1: the label '1,2'"),
        (b"1:1 2:1\n", "line 1: the line starts with '1:1' and not with a label"),
        (b"1 1:1\n1 \0", "line 2: holds a zero byte"),
        (BANNER + b"2 99999999999 1\n1 1 1\n", "line 2: 99999999999 columns are above the limit"),
        (BANNER + b"99999999999 2 1\n1 1 1\n", "line 2: 99999999999 rows for 1 entries"),
        (BANNER + b"2 2 99999999999\n1 1 1\n", "line 2: declares 99999999999 entries"),
        (BANNER.replace(b"coordinate", b"array") + b"90000 90000\n1\n", "more than the file can hold"),
        (BANNER + b"2 2 2\n1 1 1\n2 2 1,5\n", "line 4: '2 2 1,5' is not an entry"),
        (BANNER + b"2 2 1\n1 1 1.5D3\n", "line 3: '1 1 1.5D3' is not an entry"),
        (BANNER + b"2 2 1\n3 1 1\n", "Line 3|row index exceeds"),
        (BANNER + b"2 2 2\n1 1 1\n", "not valid Matrix Market"),
        (
            b"%%MatrixMarket matrix array real symmetric\n3 3\n1\n2\n3\n4\n",
            "has 6 values, but the file holds 4",
        ),
        (b"%%MatrixMarket matrix array real skew-symmetric\n2 2\n1\n2\n", "has 1 values"),
        (BANNER.replace(b"general", b"symmetric") + b"2 2 2\n2 1 5\n1 2 5\n", r"lists both \(2, 1\) and"),
        (BANNER.replace(b"general", b"skew-symmetric") + b"2 2 1\n1 1 5\n", "on its diagonal"),
        (saved(mmwrite, MATRIX * 1j), "complex"),
        (saved(np.save, MATRIX * 1j), "complex128"),
        (saved(np.save, np.array([{}])), "Python objects"),
        (saved(np.save, np.zeros((2, 2, 2))), "not a matrix"),
        (saved(np.save, np.zeros((0, 2))), "empty"),
        (saved(np.save, MATRIX)[:-3], "not a whole NumPy file"),
        (saved(np.save, MATRIX).replace(b"(2, 3), }" + b" " * 12, b"(2, 3000000000000), }"), "not a whole"),
        (saved(np.savez, X=MATRIX, y=[1, 2, 3]), "the target has shape"),
        (saved(np.savez, X=MATRIX, y=[1, np.inf]), "value 2 of the target is inf"),
        (saved(np.savez, p=MATRIX, q=MATRIX), "found 'p', 'q'"),
        (saved(np.savez, data=[1], indices=[9], indptr=[0, 1, 1], shape=[2, 3]), "not valid"),
        (saved(np.savez, data=[1], indices=[0], indptr=[0, 9, 0], shape=[2, 3]), "must not decrease"),
        (saved(np.savez, data=[1], indices=[0], indptr=[0, 1, 1], shape=[2, 2]), "csr or csc"),
        (gzip.compress(LIBSVM)[:-6], "damaged or cut short"),
        (saved(zipped, {"a": LIBSVM, "b": LIBSVM}), "holds 2 files"),
        (saved(zipped, {"[Content_Types].xml": b"", "xl/workbook.xml": b""}), "workbook"),
        (saved(tarred), "tar archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_an_archive_that_expands_without_measure_is_refused(monkeypatch):
    monkeypatch.setattr(_source, "FREE_EXPANSION", 1 << 20)
    with pytest.raises(InputError, match="above the limit of 1000 times"):
        read(bz2.compress(b"0" * (2 << 20)))


@pytest.mark.parametrize("target", fuzz_readers.TARGETS)
def test_fuzzed_files_are_read_soundly_or_refused(target):
    for module in ("openpyxl", "pyarrow", "pyreadstat", "python_calamine") if target == "formats" else ():
        pytest.importorskip(module)
    outcomes = Counter(fuzz_readers.run_case(target, seed) for seed in range(400))
    assert min(outcomes["read"], outcomes["refused"]) > 20


@pytest.mark.parametrize(
    ("target", "seed"), [("tables", 63637), ("model", 93343)], ids=["control character", "infinite record"]
)
def test_fuzzed_files_that_need_care(target, seed):
    assert fuzz_readers.run_case(target, seed) in ("read", "refused")
