"""Delimited text as people save it: the same table as a clean file, or a message with the cause."""

import unicodedata

import pytest

from fpa.files import _source
from fpa.files._errors import InputError
from fpa.files._read import parse_table, read_table
from fpa.files._row_names import take_row_names
from fpa.files._table import ReadOptions

HEADER = "größe,age,price\n"
BODY = "1.5,30,1200.25\n-0.25,41,980\n2,52,15000.5\n"
CLEAN = HEADER + BODY
NAMES = ["größe", "age", "price"]
VALUES = [[1.5, 30, 1200.25], [-0.25, 41, 980], [2, 52, 15000.5]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(text, **options):
    options = ReadOptions(**options)
    return take_row_names(
        parse_table("data.csv", text if isinstance(text, bytes) else text.encode(), options), options
    )


def led_by(*cells):
    return "".join(cell + line for cell, line in zip(cells, CLEAN.splitlines(keepends=True), strict=True))


SAME = {
    **{e: CLEAN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "stray byte": b"# \xe9\n" + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and blanks": EUROPEAN.replace(";", " "),
    "quoted decimal commas": HEADER + '"1,5",30,"1200,25"\n"-0,25",41,980\n2,52,"15000,5"\n',
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("15000", "15.000"),
    "thousands blanks": EUROPEAN.replace("1200", "1\u202f200").replace("15000", "15\xa0000"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "fenced": "```csv\n" + CLEAN + "```\n",
    "sep line": "sep=;\n" + EUROPEAN,
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n\n , ,\n"),
    "title": "Survey of 2024\nexported, by hand\n\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "title that is a number": "2024,,\n" + CLEAN,
    "title with a number": "Rows:,3\n" + CLEAN,
    "comments": "# a, b, c\n" * 100 + CLEAN + "# end\n",
    "savetxt header": "# " + CLEAN,
    "savetxt header and blanks": "# " + CLEAN.replace(",", " "),
    "units row": HEADER + "m,-,$\n" + BODY,
    "units that are dashes": HEADER + "-,-,-\n" + BODY,
    "repeated header": CLEAN.replace("2,52", HEADER + "2,52"),
    "footer": CLEAN + "\nSource: the survey\n",
    "totals": led_by("who,", "a,", "b,", "c,") + "Total,3.25,123,17180.75\n",
    **{
        f"a last row named {label!r}": led_by("who,", "a,", "b,", "c,") + f"{label},3.25,123,17180.75\n"
        for label in ("Gesamt", "Total (all)", "")
    },
    "totals first": led_by("who,", "All,3.25,123,17180.75\na,", "b,", "c,"),
    "a rounded average": led_by("who,", "a,", "b,", "c,") + "Moyenne,1.08,41,5726.92\n",
    "a total and a mean": led_by("who,", "a,", "b,", "c,") + "Σ,3.25,123,17180.75\nø,1.08,41,5726.92\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in the rows only": HEADER + BODY.replace("\n", ",\n"),
    "empty first column": led_by(",", ",", ",", ","),
    "pandas index": led_by(",", "0,", "1,", "2,"),
    "pandas index saved twice": led_by(",Unnamed: 0,", "0,0,", "1,1,", "2,2,"),
    "id column": led_by("ID,", "17,", "4,", "9,"),
    "row names": led_by("town,", '"Ås, Øst",', "Bø,", '"two\nlines",'),
    "rows of a subset in R": led_by("", "1,", "2,", "4,").replace(",", " "),
    "row names of R": led_by("", '"1",', '"2",', '"3",'),
    "times as row names": led_by("when,", "2024-01-01 10:00,", "2024-01-01 11:00,", "2024-01-01 12:00,"),
}


@pytest.mark.parametrize("form", SAME)
def test_a_saved_file_gives_the_clean_table(form):
    table = read(SAME[form])
    assert (table.names, table.values.tolist(), table.faults) == (NAMES, VALUES, {})


@pytest.mark.parametrize(
    "text", [BODY, "A title\n" + BODY, EUROPEAN.split("\n", 1)[1], BODY.replace(",", " ")]
)
def test_a_file_without_a_header_keeps_its_first_row(text):
    table = read(text)
    assert (table.names, table.values.tolist()) == (None, VALUES)


@pytest.mark.parametrize(
    ("text", "message", "options", "first_row"),
    [
        ("a;b\n1,234;2\n5;6\n", "line 2: '1,234' may be 1.234 or 1234", {"decimal": ","}, [1.234, 2]),
        ("a;b\n1,234;2\n5;6\n", "--decimal", {"decimal": "."}, [1234, 2]),
        ("y,19,20\n" + BODY, "line 1: holds both numbers and text", {"header": 1}, VALUES[0]),
        (
            "area;price\n50;950\n80;1.250\n120;1.900\n",
            "line 3: '1.250' may be 1250",
            {"decimal": ","},
            [50, 950],
        ),
        ("a\tb\n8\t1.250\n5\t950\n", "--decimal", {"decimal": ","}, [8, 1250]),
        ("850,852.5,857\n1,2,3\n2,1,4\n3,3,3.5\n", "unlike the rows below", {"header": 1}, [1, 2, 3]),
        ("0,1,2,3\n4,9,6,7\n", "line 1: counts 0, 1, 2", {"header": 0}, [0, 1, 2, 3]),
        ("land,19,20,21\na,1.5,2,3\nb,4,5,7\nc,0,0,1\n", "counts 19", {"header": 1}, [1.5, 2, 3]),
        (HEADER + "m,years,$\n" + BODY, "line 2: this line and line 1", {"header": 1}, VALUES[0]),
        ("p,q,r\n" + CLEAN, "--header 1 or --header 2", {"header": 2}, VALUES[0]),
    ],
)
def test_an_ambiguous_file_is_refused_until_a_flag_settles_it(text, message, options, first_row):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options).values[0].tolist() == first_row


@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "the value is missing"),
        ("NA", "the value is missing ('NA')"),
        ("#N/A", "the value is missing ('#N/A')"),
        ("nan", "the value is missing ('nan')"),
        ("inf", "'inf' is not a finite number"),
        ("1_0", "'1_0' is not a finite number"),
        ("#DIV/0!", "'#DIV/0!' is not a finite number"),
        ("about 3", "'about 3' is not a finite number"),
    ],
)
def test_a_bad_cell_is_placed_by_line_and_column(line, cell, cause):
    lines = CLEAN.splitlines()
    lines[line - 1] = cell + ",1,2"
    assert read("\n".join(lines)).faults == {0: f"data.csv, line {line}, column 'größe': {cause}"}


@pytest.mark.parametrize("row", ["NA,NA,NA\n", "?,,\n"])
def test_a_row_of_missing_values_is_never_skipped(row):
    assert "line 2" in read(HEADER + row + BODY).faults[1]
    assert "line 5" in read(CLEAN + row).faults[1]
    assert "line 1" in read(row + BODY).faults[1]


def test_mixed_decimal_marks_are_a_fault():
    assert (
        "line 4, column 'b': '2.5' does not fit the file's decimal comma"
        in read("a;b\n1;0,5\n\n1;2.5\n").faults[1]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "line 1: no rows of numbers follow"),
        (CLEAN + "1,2\n", "line 5: has 2 cells, but the other rows have 3"),
        (CLEAN + "1,2,3,4\n", "line 5: has 4 cells"),
        (HEADER + "1,2\n" + BODY, "line 2: has 2 cells"),
        ("1,2\n" + BODY, "line 1: has 2 cells"),
        (HEADER + "1,5,30,2\n3,5,41,3\n", "line 2: has 4 cells, but the header has 3"),
        (HEADER + "1,5,30,2,5\n2,5,41,3,5\n", "line 2: has 5 cells, but the header has 3"),
        (CLEAN + '1,"2,3\n' + BODY, "line 5: .*quote left open"),
        (CLEAN + "second part\n" + BODY, "line 5: has 1 cell,"),
    ],
)
def test_a_ragged_file_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_text_columns_keep_their_labels_and_truth_values_are_numbers():
    table = read("kind,smoker,x\nham,TRUE,1\nspam,false,2\nham,True,3\n")
    assert table.cells(0) == ["ham", "spam", "ham"]
    assert table.values[:, 1].tolist() == [1, 0, 1]
    assert list(table.faults) == [0]


def test_amounts_of_money_are_not_taken_for_row_names():
    assert "'$1.5' is not a finite number" in read(led_by("", "$", "$", "$")).faults[0]


def test_the_numbers_that_pandas_gives_to_columns_are_names():
    assert read(",0,1,2\n0,1.5,2,3\n1,4,5,7\n").names == ["0", "1", "2"]
    assert read("0,1,target\n" + BODY).names == ["0", "1", "target"]


def test_one_column_with_decimal_commas():
    assert read("y\n1,5\n7,25\n", decimal=",").values.tolist() == [[1.5], [7.25]]
    with pytest.raises(InputError, match="has 2 cells, but the header has 1"):
        read("y\n1,5\n7,25\n")


def test_an_empty_comment_is_no_header():
    assert read("#\n1\n2\n", delimiter=" ").names is None


def test_repeated_names_are_told_apart():
    assert read("a,a,a.1,a\n1,2,3,4\n").names == ["a", "a.2", "a.1", "a.3"]


def test_each_guess_and_each_skipped_line_is_told():
    notes = []
    read(("Survey\n" + led_by("id,", "1,", "2,", "3,") + "The end\n").encode("cp1252"), note=notes.append)
    expected = [
        "line 2: not UTF-8",
        "line 1: skipped 'Survey'",
        "line 6: skipped 'The end'",
        "'id' as row names",
    ]
    assert all(part in note for part, note in zip(expected, notes, strict=True))


def test_a_given_encoding_is_used_and_checked():
    assert read("цена,b\n1,2\n".encode("cp1251"), encoding="cp1251").names == ["цена", "b"]
    with pytest.raises(InputError, match="line 1: is not valid ascii"):
        read(CLEAN, encoding="ascii")
    with pytest.raises(InputError, match="not a known text encoding"):
        read(CLEAN, encoding="klingon")


@pytest.mark.parametrize("form", SAME)
def test_a_file_that_is_read_in_blocks_gives_the_same_table(form, tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", 7)
    text = SAME[form]
    (tmp_path / "data").write_bytes(text if isinstance(text, bytes) else text.encode())
    table = take_row_names(read_table(str(tmp_path / "data"), ReadOptions()), ReadOptions())
    assert (table.names, table.values.tolist()) == (NAMES, VALUES)


@pytest.mark.parametrize("years", ["1990,2000,2005", "2019,2020,2021", "2021,2011,2001"])
@pytest.mark.parametrize("title", ["", "Births\n"])
def test_years_are_a_header(years, title):
    table = read(f"{title}country,{years}\nA,1,2,3\nB,2,1,4\nC,5,3,1\n")
    assert (table.names, table.row_names) == (years.split(","), ["A", "B", "C"])


def test_rows_of_years_are_data():
    assert read("1990,2000,2005\n1991,1999,2007\n").values.shape == (2, 3)


def test_subtotals_are_skipped():
    text = "g,a,y\np,1,2\np,2,5\nSumme p,3,7\nq,4,1\nq,2,2\nq,1,9\nSumme q,7,12\nAlle,10,19\n"
    assert read(text).values[:, 1].tolist() == [1, 2, 4, 2, 1]


@pytest.mark.parametrize(
    "text",
    [
        "name,a,y\nA,1,2\nB,2,4\nC,3,6\n",
        "name,a,b\nA,0,1\nB,1,1\nC,1,0\nD,1,1\nE,0,1\nF,1,1\nG,1,1\n",
        "name,a,b\nA,0,1\nB,1,0\nC,0,0\nD,0,0\nE,0,0\nF,0,0\nG,1,1\n",
        "a,b\n-1,-1\n-1,1\n1,-1\n1,1\n0,0\n0,0\n",
    ],
)
def test_a_row_that_only_happens_to_add_up_is_kept(text):
    assert len(read(text).values) == text.count("\n") - 1


def test_a_stray_cell_in_the_first_row_is_a_fault():
    assert "line 2, column 'dose': '<0.1'" in read("dose,y\n<0.1,7\n2,8\n3,14\n4,9\n5,12\n").faults[0]
    assert "line 2, column 'w': '5 kg'" in read("w,y\n5 kg,7\n7 kg,8\n9 kg,14\n").faults[0]


def test_row_names_stay_as_typed():
    ids = ["00123", "1234567890123456789", "", "1234567890123456788", "12E3", "7"]
    assert read("id,a\n" + "".join(f"{name},{k * k}\n" for k, name in enumerate(ids))).row_names == ids


def test_three_decimals_throughout_are_no_thousands():
    assert read("a\tb\n1.250\t2\n950.000\t3\n").values[:, 0].tolist() == [1.25, 950]


def test_text_does_not_hide_the_delimiter():
    table = read('who,street,note\nA B,1 Main St,x; 2\nA B,22 Elm St,"a ""b"", c"\nC D,1 Main St,y\n')
    assert table.cells(2) == ["x; 2", 'a "b", c', "y"]


def test_a_table_of_text_without_a_header_keeps_its_first_row():
    assert read("p,x,s\ne,x,y\np,b,s\ne,b,y\n").names is None


def test_a_transposed_file_gives_the_table():
    table = read("Title\n,s1,s2,s3\nkind,a,b,a\ng1,1.5,2,NA\ng2,4,5,7\n", transpose=True)
    assert (table.names, table.row_names) == (["kind", "g1", "g2"], ["s1", "s2", "s3"])
    assert [table.cells(j) for j in range(3)] == [["a", "b", "a"], ["1.5", "2", "NA"], ["4", "5", "7"]]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("size", ['13"', '"big"', 'a", b', '5" x 7"', '"', "back\\slash"])
@pytest.mark.parametrize("first", [0, 58])
def test_the_quotes_of_write_table(delimiter, size, first, tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK", 100)
    sizes = ["plain"] * first + [size] * (60 - first)
    quoted = ['"' + cell.replace('"', '\\"') + '"' for cell in sizes]
    rows = [['"size"', '"y"'], *([f'"{k + 1}"', cell, str(k * k % 17)] for k, cell in enumerate(quoted))]
    (tmp_path / "t").write_text("".join(delimiter.join(row) + "\n" for row in rows))
    table = read_table(str(tmp_path / "t"), ReadOptions())
    assert (table.cells(1), table.numbers(2).tolist()) == (sizes, [k * k % 17 for k in range(60)])


@pytest.mark.parametrize("cell", ["C:\\dir\\", '{"a": "b\\"c"}', 'ends in \\"', 'a\\"\nb'])
def test_a_backslash_is_no_escape_where_quotes_are_doubled(cell):
    table = read("x,path,y\n" + ('1.5,"' + cell.replace('"', '""') + '",2\n') * 4)
    assert table.typed_cells(1) == [cell] * 4


@pytest.mark.parametrize(
    ("names", "value"),
    [
        ([1, 2, 4, 5], "7"),
        ([40, 2, 17], "7.5"),
        ([3, 3.1, 8], "7.5"),
        (range(3, 300, 20), "7"),
        ([7 * k % 13 for k in range(1, 13)], "7"),
    ],
)
def test_the_row_numbers_of_a_subset_in_r_with_commas(names, value):
    table = read("a,b\n" + "".join(f"{name},{k * k},{value}\n" for k, name in enumerate(names)))
    assert (table.names, table.row_names) == (["a", "b"], list(map(str, names)))


def test_row_numbers_that_may_be_split_decimals_need_a_flag():
    with pytest.raises(InputError, match="if '40' names the row, pass --decimal point"):
        read("a,b\n40,5,1\n2,25,3\n")
    assert read("a,b\n40,5,1\n2,25,3\n", decimal=".").row_names == ["40", "2"]
