"""Workbooks, Feather, Stata, SPSS and SAS give the model of the same table in memory. Others are named."""

import csv
import datetime
import gzip
import io
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpa
from fpa.cli import main
from fpa.files import _source

N = 40
EXACT = {"c": 1e-3, "folds": 0, "tol": 1e-12}
TOWNS = {1: "Bern", 2: "Lyon", 3: "Oslo"}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return out if status == 0 else err

    return command


@pytest.fixture
def sales():
    rng = np.random.default_rng(0)
    days, town = rng.integers(0, 900, N), rng.choice(list(TOWNS.values()), N)
    table = pd.DataFrame({"area": rng.normal(100, 30, N).round(3), "town": town})
    table["sold"] = [datetime.date(2020, 1, 1) + datetime.timedelta(int(day)) for day in days]
    table["price"] = 3 * table.area + 40 * (town == "Oslo") + 0.5 * days
    table.loc[3, "area"] = table.loc[5, "town"] = None
    return table


def column(text, name):
    return [row[name] for row in csv.DictReader(io.StringIO(text))]


def readstat():
    pytest.importorskip("pyarrow")
    return pytest.importorskip("pyreadstat")


def workbook(path, **sheets):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()  # Its first sheet stays empty.
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def rows_of(table):
    return [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]


def arrow_stream(table, path):
    arrow = pytest.importorskip("pyarrow")
    columns = arrow.Table.from_pandas(table)
    with arrow.ipc.new_stream(path, columns.schema) as stream:
        stream.write_table(columns)


def old_stata(table, path):
    readstat()
    table = table.assign(sold=pd.to_datetime(table.sold), town=table.town.astype("category"))
    table.to_stata(path, version=114, write_index=False, convert_dates={"sold": "td"})


WRITERS = {
    "xlsx": lambda table, path: workbook(path, sales=rows_of(table)),
    "xlsx with a cover": lambda table, path: workbook(
        path, about=[["Sales"], ["of", 2020]], t=rows_of(table)
    ),
    "xlsx with a title": lambda table, path: workbook(
        path, sales=[["Sales, 2020"], [], *([None, *row] for row in rows_of(table))]
    ),
    "feather": lambda table, path: pytest.importorskip("pyarrow") and table.to_feather(path),
    "arrow stream": arrow_stream,
    "dta": lambda table, path: readstat().write_dta(table, path),
    "dta 114": old_stata,
    "dta with its own date style": lambda table, path: readstat().write_dta(
        table, path, variable_format={"sold": "%tdnn/dd/CCYY"}
    ),
    "sav": lambda table, path: readstat().write_sav(table, path),
    "zsav": lambda table, path: readstat().write_sav(table, path, compress=True),
    "por": lambda table, path: readstat().write_por(table, path),
    "sas7bdat": lambda table, path: readstat().write_sas7bdat(table, path),
    "xpt": lambda table, path: readstat().write_xport(table, path),
    "xpt 5": lambda table, path: readstat().write_xport(table, path, file_format_version=5),
}


@pytest.mark.filterwarnings("ignore:.*filled 1 gap")
@pytest.mark.parametrize("form", WRITERS)
def test_a_file_gives_the_model_of_its_table(sales, form, run, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", 500)  # So that it counts as a large file.
    WRITERS[form](sales, "data")
    expected = fpa.fit(sales, "price", **EXACT).predict(sales)
    assert_allclose(fpa.fit("data", "price", **EXACT).predict(sales), expected, rtol=1e-6)
    run("fit data --target price -c 1e-3 --cv 0 --tol 1e-12 -o m.json")
    assert "data: is not a model file" in run("predict data m.json", status=1)
    Path("data.gz").write_bytes(gzip.compress(Path("data").read_bytes()))
    assert_allclose(np.array(column(run("predict m.json data.gz"), "prediction"), float), expected, rtol=1e-6)


@pytest.mark.parametrize("form", ["xlsx", "feather", "dta", "sav", "sas7bdat"])
def test_a_file_that_is_cut_short_is_refused(sales, form, run):
    WRITERS[form](sales, "data")
    Path("data").write_bytes(Path("data").read_bytes()[:700])
    told = run("fit data", status=1)
    assert "is not a whole" in told or "cut short" in told


def test_a_library_that_crashes_leaves_a_message(sales, run, monkeypatch):
    WRITERS["sav"](sales, "data")
    monkeypatch.setattr(readstat(), "read_sav", lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL))
    assert "data: is a damaged SPSS file" in run("fit data", status=1)


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("xlsx", "python_calamine", "formats"),
        ("dta", "pyreadstat", "formats"),
        ("feather", "pyarrow", "parquet"),
    ],
)
def test_a_missing_library_gives_the_command_that_installs_it(sales, form, module, extra, run, monkeypatch):
    WRITERS[form](sales, "data")
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in run("solve data", status=1)


@pytest.mark.filterwarnings("ignore:.*gives the target away")
def test_a_sheet_is_chosen_and_a_cell_is_placed_by_its_row(run):
    x = np.random.default_rng(0).normal(size=N).round(3).tolist()
    bad = [[], ["Title"], ["x", "y"], *([v, v] for v in x), ["about 3", 1.0], [2.0, 2.0]]
    workbook("b.xlsx", up=[["x", "y"], *([v, 2 * v] for v in x)], bad=bad)
    model = fpa.fit("b.xlsx", c=0, folds=0)
    assert model.coefficients == pytest.approx({"x": 2})
    assert "read the sheet 'up'; sheet= names another: 'bad'" in model.summary()
    for sheet in ("bad", 3):
        assert f"line {N + 4}, column 'x': 'about 3'" in run(f"solve b.xlsx --sheet {sheet}", status=1)
    assert "its sheets are 'Sheet', 'up', 'bad'" in run("fit b.xlsx --sheet down", status=1)


def test_a_workbook_keeps_numbers_apart_from_numbers_stored_as_text(tmp_path):
    x, path = [1.234, 1.25, 950, 7.5], tmp_path / "b.xlsx"
    workbook(path, one=[["x", "y"], *([v, str(2 * v).replace(".", ",")] for v in x)])
    assert fpa.fit(path, c=0, folds=0).coefficients == pytest.approx({"x": 2})
    workbook(path, one=[["x", "y"], [1.5, "1,500"], [3, 3], [4, 4]])
    with pytest.raises(ValueError, match=r"line 2: the text '1,500' may be 1\.5 or 1500"):
        fpa.fit(path)
    assert fpa.fit(path, decimal="comma", c=0, folds=0).coefficients == pytest.approx({"x": 1})


def test_a_merged_cell_holds_for_its_rows(tmp_path):
    rows = [["site", "y"], ["a", 1], [None, 1], [None, 1], ["b", 5], [None, 5], ["c", 2], ["c", 2]]
    book = workbook(tmp_path / "b.xlsx", one=rows)
    for span in ("A2:A4", "A5:A6"):
        book["one"].merge_cells(span)
    book.save(tmp_path / "b.xlsx")
    model = fpa.fit(tmp_path / "b.xlsx", loss="squared", **EXACT)
    assert_allclose(model.predict({"site": ["a", "b", "c"]}), [1, 5, 2], atol=1e-2)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_are_levels_whichever_codes_a_later_file_has(kind, run):
    write = getattr(readstat(), f"write_{kind}")
    town, age = np.arange(N) % 3 + 1, np.arange(N) * 7 % 23 + 20
    table = pd.DataFrame({"town": town, "age": age, "y": 10.0 * (town == 2) + 0.5 * age})
    labels = {"town": TOWNS, "age": {20: "twenty"}}
    write(table, "data", variable_value_labels=labels)
    model = fpa.fit("data", "y", **EXACT)
    assert_allclose(model.predict({"town": ["Lyon", "Oslo"], "age": [30, 30]}), [25, 15], atol=1e-2)
    assert "kept the codes of column 'age'" in model.summary()
    model.save("m.json")
    write(pd.DataFrame({"town": [2, 1, 9], "age": [20] * 3}), "new", variable_value_labels=labels)
    assert_allclose(np.array(column(run("predict m.json new"), "prediction")[:2], float), [20, 10], atol=1e-2)

    assert set(fpa.fit("data", "y", codes=True, **EXACT).coefficients) == {"town", "age"}
    run("solve data -c 0 --tol 1e-12 -o m.json")
    A = np.column_stack([town, age, np.ones(N)])
    found = np.array(column(run("predict m.json data"), "prediction"), float)
    assert_allclose(found, A @ np.linalg.lstsq(A, table.y, rcond=None)[0], rtol=1e-5)


@pytest.mark.parametrize("form", ["xlsx", "feather", "dta", "sav", "sas7bdat"])
def test_text_that_looks_like_numbers_stays_text(form, tmp_path):
    codes = ["02134", "2134", "10115", "02139"]
    table = pd.DataFrame({"x": np.arange(N) % 7, "zip": codes * (N // 4), "y": [1.5, 9, 2, 5] * (N // 4)})
    WRITERS[form](table.assign(y=table.y + table.x), tmp_path / "t")
    model = fpa.fit(tmp_path / "t", "y", **EXACT)
    assert_allclose(model.predict({"x": [0] * 4, "zip": codes}), [1.5, 9, 2, 5], atol=1e-2)


def test_two_codes_with_one_label_stay_apart(tmp_path):
    table = pd.DataFrame({"x": np.arange(N) % 7, "y": np.arange(N) % 3})
    labels = {"y": {0: "other", 1: "other", 2: "NA"}}
    readstat().write_sav(table, tmp_path / "t", variable_value_labels=labels)
    assert fpa.fit(tmp_path / "t", "y", c=1, folds=0).classes == ["NA", "other (0)", "other (1)"]


def test_declared_missing_values_are_gaps(tmp_path):
    x = np.arange(N) * 7.0 % 23
    expected = fpa.fit({"x": [None, *x[1:]], "y": x}, **EXACT).coefficients
    readstat().write_sav(
        pd.DataFrame({"x": [99, *x[1:]], "y": x}), tmp_path / "s", missing_ranges={"x": [99]}
    )
    tagged = pd.DataFrame({"x": ["a", *x[1:].tolist()], "y": x})
    readstat().write_dta(tagged, tmp_path / "d", missing_user_values={"x": ["a"]})
    for file in "sd":
        assert fpa.fit(tmp_path / file, **EXACT).coefficients == pytest.approx(expected)


@pytest.mark.parametrize("write", ["to_parquet", "to_feather"])
@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(N)[::-1] * 1.5),
        pd.Index(np.arange(N) ** 2, name="customer"),
        pd.RangeIndex(100, 100 + N),
        pd.MultiIndex.from_product([["a", "b"], range(N // 2)], names=["site", "visit"]),
    ],
    ids=["floats", "named", "range", "two levels"],
)
def test_an_index_of_pandas_is_no_feature(index, write, run):
    arrow = pytest.importorskip("pyarrow")
    x = np.random.default_rng(0).normal(size=N)
    table = pd.DataFrame({"x": x, "y": x + np.arange(N)}, index)
    getattr(table, write)("data")
    for source in ("data", arrow.Table.from_pandas(table)):
        assert list(fpa.fit(source, "y", **EXACT).coefficients) == ["x"]
    for command in ("fit", "solve"):
        run(f"{command} data -c 1e-3 -o m.json")
        assert list(fpa.load("m.json").coefficients) == ["x"]
        if index.nlevels == 1:
            assert list(map(float, column(run("predict m.json data"), "row"))) == list(index)


VCF = (
    b"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ts1\n"
    + b"1\t5\trs1\tA\tG\t.\t.\t.\tGT\t0/1\n" * 99
)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\2\2\0\3\5\0"), "readRDS"),
        (b"A\n3\n262658\n197888\n5\nUTF-8\n", "readRDS"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), ".RData file; convert it in R"),
        (b"\x6c\x1b\x10\5\0\0\0", "plink2 --pfile PREFIX --make-bed"),
        (b"##fileformat=VCFv4.2\n" + VCF, "plink2 --vcf FILE --make-bed"),
        (gzip.compress(b"##fileformat=VCFv4.2\n" + VCF), "a VCF file"),
        (VCF, "a VCF file"),
        (b"#CHROM\tPOS\tID\tREF\tALT\n1\t5\trs1\tA\tG\n", ".pvar file"),
        (gzip.compress(b"BCF\2\2\0\0"), "plink2 --bcf"),
        (b"\x14\0\0\0\x14\0\0\0\5\0\0\0\3\0\0\0bgen", "plink2 --bgen"),
        (b'[{"x": 1, "y": 2},\n {"x": 2, "y": 3}]', "read_json(FILE)"),
        ("[\n [1, 2],\n [2, 3]\n]".encode("utf-8-sig"), "read_json(FILE)"),
        (b'{"x": [1, 2], "y": [2, 3]}', "read_json(FILE)"),
        (b'{"x": 1, "y": 2}\n' * 99, "lines=True"),
        (b"% iris\n@RELATION iris\n@attribute x real\n@data\n1\n2\n", "an ARFF file"),
        (b"<!DOCTYPE html>\n<p>1,2</p>", "is HTML"),
        (pickle.dumps({"x": [1.0, 2.0]}), "a Python pickle, which is never loaded"),
        (b"SQLite format 3\0", "sqlite3 -csv"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_with_a_way_to_convert_it(data, message, run, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", 500)
    Path("data").write_bytes(data)
    fpa.fit({"x": [1, 2, 4], "y": [1, 2, 5]}, c=0, folds=0).save("m.json")
    for command in ("fit", "solve", "predict m.json"):
        assert message in run(f"{command} data", status=1)
    with pytest.raises(ValueError) as error:
        fpa.fit("data")
    assert message in str(error.value)


@pytest.mark.parametrize("header", ["[mm],[kg]", "A,B", "ORC,BCF", "<5,>5"])
def test_a_header_does_not_pass_for_another_format(header, tmp_path):
    (tmp_path / "t").write_text(f"{header}\n1,2\n2,4\n4,8\n")
    assert list(fpa.fit(tmp_path / "t", c=0, folds=0).coefficients.values()) == pytest.approx([2])


@pytest.mark.parametrize("command", ["fit", "solve"])
def test_row_names_keep_their_blanks(command, run):
    names = ["Smith,  J", "Smith, J", "Lee\tK", "Roe   A"]
    pd.DataFrame({"who": names, "x": [1, 2, 4, 8]}).to_csv("x.csv", index=False)
    pd.DataFrame({"who": names, "y": [2, 4, 8, 16]})[::-1].to_csv("y.csv", index=False)
    run(f"{command} x.csv --target-file y.csv -c 0 {'--cv 0' * (command == 'fit')} -o m.json")
    shown = run("predict m.json x.csv")
    assert column(shown, "row") == names
    assert_allclose(np.array(column(shown, "prediction"), float), [2, 4, 8, 16], rtol=1e-5)


def test_an_ascii_locale_changes_no_text(tmp_path):
    def piped(line):
        locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
        command = [sys.executable, "-m", "fpa", *line.encode().split()]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | locale).decode()

    (tmp_path / "año.csv").write_text("¿sí?,x\n" + "Sí,1\nNo,-1\nSí,2\nNo,-3\n" * 3, encoding="utf-8")
    assert "año.csv" in piped("fit año.csv --target ¿sí? --positive Sí -c 0.1 --cv 0 -o m.json")
    assert column(piped("predict m.json año.csv"), "prediction")[:2] == ["Sí", "No"]
