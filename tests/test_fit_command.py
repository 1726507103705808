"""`fpa fit` and `fpa predict`, from files to files."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from houses import AREA, TOWN, raw_houses
from numpy.testing import assert_allclose

import fpa
from fpa.cli import main


@pytest.fixture
def houses():
    return raw_houses()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, houses):
    monkeypatch.chdir(tmp_path)
    houses.to_csv("houses.csv", index=False)

    def run(line, status=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return out if status == 0 else err

    return run


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_command_is_the_same_fit(command, houses):
    report = command("fit houses.csv --target price -o m.json --plot p.png")
    model = fpa.fit(houses, "price")
    assert report.split("size")[1:] == (model.summary() + "\n").split("size")[1:]
    assert "--keep uses it" in report
    rows = rows_of(command("predict m.json houses.csv"))
    assert_allclose([float(row["prediction"]) for row in rows], model.predict(houses))
    assert [row["row"] for row in rows] == list(map(str, houses.Order))
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(command("fit houses.csv --json"))["fit"]["held_out"]["score"] == "R2"


def test_the_command_answers_empty_rows_and_a_first_column_of_levels(command):
    command("fit houses.csv --target price --ignore noise -o m.json")
    Path("new.csv").write_text("town,area,age\nOslo,90,1\n,,\nBern,80,\nLyon,70,3\n,,\n")
    found = [float(row["prediction"]) for row in rows_of(command("predict m.json new.csv"))]
    assert len(found) == 5 and found[1] == found[4] and np.isfinite(found).all()
    for rows in (",,\nOslo,,\nBern,80,2\nNew York,,\n", "New York,,\n", "a,1,1\nb,2,4\nc,3,2\nd,6,7\n"):
        Path("new.csv").write_text("town,area,age\n" + rows)
        assert len(rows_of(command("predict m.json new.csv"))) == rows.count("\n")
    Path("new.csv").write_text("town,area,age\nOslo,big,1\nBern,80,old\nLyon,70,3\n")
    told = command("predict m.json new.csv", status=1)
    assert "line 2, column 'area'" in told and "line 3, column 'age'" in told


def test_the_command_takes_libsvm_classes_and_a_target_file(command, houses):
    labels = np.digitize(AREA, [85, 115]) * 3
    Path("t.svm").write_text("".join(f"{y} 2:{a}\n" for y, a in zip(labels, AREA, strict=True)))
    assert "multinomial" in command("fit t.svm -o m.json")
    assert (
        np.mean([int(row["prediction"]) for row in rows_of(command("predict m.json t.svm"))] == labels) > 0.9
    )
    houses.set_index("owner").drop(columns="price").to_csv("x.csv")
    houses.set_index("owner").price[::-1].to_csv("y.csv")
    assert "R2 0.99" in command("fit x.csv --target-file y.csv")


def test_text_stays_text_in_every_output(command):
    pd.DataFrame({"\x1b[2J": TOWN, "y": np.where(TOWN == "Oslo", "=1+1", "@x")}).to_csv("t.csv", index=False)
    assert "\x1b" not in command("fit t.csv -o m.json")
    assert {row["prediction"] for row in rows_of(command("predict m.json t.csv"))} == {"'=1+1", "'@x"}
