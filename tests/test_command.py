"""The fpa command, from files to what it prints and saves."""

import csv
import io
import json
import os
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import mmwrite
from scipy.special import expit, softmax
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import Lasso

import fpa
from fpa import _config
from fpa.cli import main

NAMES = ["a", "b", "c", "d", "e", "f"]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 6)) * [1, 10, 1, 0.1, 1, 1] * (RNG.random((40, 6)) < 0.7)
Y = X @ [2, 0.3, 0, -20, 0, 0] + 5 + 0.3 * RNG.normal(size=40)
KINDS = np.where(Y + RNG.normal(size=40) > 5, "spam", "ham")
MODEL_V1 = str(Path(__file__).parent / "data" / "model_v1.json")


def write_csv(path, header, *columns):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *zip(*columns, strict=True)])


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command in a directory that holds data.csv and kinds.csv."""
    monkeypatch.chdir(tmp_path)
    write_csv("data.csv", [*NAMES, "price"], *X.T, Y)
    write_csv("kinds.csv", ["kind", *NAMES], KINDS, *X.T)

    def run(line, *more, status=0):
        try:
            found = main([*line.split(), *more])
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def solve(command):
    return lambda line: json.loads(command(f"solve {line} --json").out, parse_constant=pytest.fail)


def column(text, name):
    return [row[name] for row in csv.DictReader(io.StringIO(text))]


def predictions(command, line):
    return np.array(column(command(f"predict {line}").out, "prediction"), dtype=float)


@pytest.mark.parametrize("intercept", [True, False])
def test_solve_matches_scikit_learn(solve, intercept):
    found = solve("data.csv -c 8 --tol 1e-12" + ("" if intercept else " --no-intercept"))
    peer = Lasso(8 / (2 * len(Y)), fit_intercept=intercept, tol=1e-13).fit(X, Y)
    assert_allclose([*found["x"], found["intercept"]], [*peer.coef_, peer.intercept_], atol=1e-4)
    assert found["objective"] == pytest.approx(
        np.sum((peer.predict(X) - Y) ** 2) + 8 * np.abs(peer.coef_).sum()
    )
    assert found["selected"] == {name: x for name, x in zip(NAMES, found["x"], strict=True) if x}
    assert (found["status"], found["converged"], found["c"]) == ("converged", True, 8)
    assert len(found["history"]["objective"]) == found["n_iter"] + 1


def test_every_format_gives_the_same_model_and_predictions(command, solve):
    dump_svmlight_file(X, Y, "data.svm", zero_based=False)
    np.save("data.npy", np.c_[X, Y])
    np.savez("data.npz", X=X, y=Y)
    sparse.save_npz("sparse.npz", sparse.csr_array(np.c_[Y, X]))
    mmwrite("data.mtx", sparse.coo_array(X))
    np.savetxt("y.txt", Y)
    expected = solve("data.csv -c 8 --tol 1e-12")
    for line in ("data.svm", "data.npy", "data.npz", "sparse.npz --target 1", "data.mtx --target-file y.txt"):
        assert_allclose(solve(f"{line} -c 8 --tol 1e-12 -o m.json")["x"], expected["x"], atol=1e-4)
        found = predictions(command, f"m.json {line.split()[0]}")
        assert_allclose(found, X @ expected["x"] + expected["intercept"], atol=1e-3)


def test_the_default_is_cross_validation(command, solve):
    found = solve("data.csv --standardize")
    curve = found["cv"]
    assert curve["folds"] == 5
    assert found["c"] == curve["cs"][np.argmin(curve["mean_loss"])]
    assert found["selected"].keys() >= {"a", "b", "d"}
    assert solve("data.csv --standardize --one-se")["c"] > found["c"]
    report = command("solve data.csv --cv 3").out
    assert all(word in report for word in ("3-fold", "objective", "gap", "time", "price", "  d\n"))


@pytest.mark.parametrize("file", ["wide.csv", "wide.svm"])
def test_standardising_reports_coefficients_in_the_files_units(solve, file):
    wide = np.c_[X * [1e200, 1, 1, 1, 1, 1], np.full(40, 0.1)]
    write_csv("wide.csv", [*NAMES, "constant", "y"], *wide.T, Y)
    dump_svmlight_file(wide, Y, "wide.svm")
    found = solve(f"{file} -c 8 --standardize --tol 1e-12")
    peer = Lasso(8 / (2 * len(Y)), tol=1e-13).fit(X / X.std(axis=0), Y)
    assert_allclose(np.multiply(found["x"], [1e200, *[1] * 6]), [*peer.coef_ / X.std(axis=0), 0], atol=1e-4)


def test_groups_come_from_runs_a_file_or_the_npz(solve):
    groups = [0, 0, 1, 1, 2, 2]
    expected = fpa.GroupLassoSolver(X, Y, 30, groups, fit_intercept=True, tol=1e-12).run().x
    np.savez("data.npz", X=X, y=Y, groups=groups)
    Path("lines.txt").write_text("p\np\nq\nq\nr\nr\n")
    Path("row.txt").write_text("p,p,q,q,r,r\n")
    Path("named.csv").write_text("feature,group\nf,r\na,p\nc,q\nb,p\ne,r\nd,q\n")
    Path("headed.txt").write_text("p\np\np\nq\nq\nr\nr\n")
    Path("pairs.csv").write_text("f,r\na,p\nc,q\nb,p\ne,r\nd,q\n")
    Path("numbers.txt").write_text("1 1 2 2 3 3\n")
    for source in (
        "2",
        "data.npz",
        "headed.txt",
        "pairs.csv",
        "numbers.txt",
        "lines.txt",
        "row.txt",
        "named.csv",
    ):
        assert_allclose(solve(f"data.csv -c 30 --tol 1e-12 --groups {source}")["x"], expected, atol=1e-5)


@pytest.mark.parametrize(("loss", "solver"), [("logistic", "LogisticSolver"), ("hinge2", "SVMSolver")])
def test_a_classifier_predicts_the_files_labels(command, solve, loss, solver):
    found = solve(f"kinds.csv --target kind --loss {loss} -c 1 -o m.json")
    expected = getattr(fpa, solver)(X, KINDS, 1, fit_intercept=True).run()
    assert found["objective"] == pytest.approx(expected.objective, rel=1e-5)
    scores = X @ found["x"] + found["intercept"]
    shown = command("predict m.json kinds.csv")
    labels = np.where(scores > 0, "spam", "ham")
    assert column(shown.out, "prediction") == labels.tolist()
    assert f"({np.sum(labels == KINDS)} of 40 rows)" in shown.err
    if loss == "logistic":
        assert_allclose(np.array(column(shown.out, "probability"), dtype=float), expit(scores))


def test_predict_matches_columns_by_name(command, solve):
    found = solve("data.csv --ignore c,5 -c 1 -o m.json")
    expected = X[:, [0, 1, 3, 5]] @ found["x"] + found["intercept"]
    write_csv("new.csv", ["F", "remark", "d", "b", "a", "price"], X[:, 5], KINDS, *X.T[[3, 1, 0]], [""] * 40)
    assert_allclose(predictions(command, "m.json new.csv"), expected)
    np.save("new.npy", X)
    assert_allclose(predictions(command, "m.json new.npy"), expected)
    np.save("new.npy", X[:, :4])
    assert "has 4 columns, but the model needs 6" in command("predict m.json new.npy", status=1).err
    write_csv("new.csv", ["a", "d", "f"], *X.T[:3])
    assert "needs: 'b'" in command("predict m.json new.csv", status=1).err


@pytest.mark.parametrize("base", [0, 1])
def test_predict_keeps_the_index_base_of_the_fit(command, solve, base):
    dump_svmlight_file(X, Y, "data.svm", zero_based=base == 0)
    found = solve("data.svm -c 1 -o m.json")
    expected = [found["intercept"] + 2 * found["x"][1]]
    for row in (f"0 {1 + base}:2", f"0 {1 + base}:2 99:1"):  # Narrower than the fit, and wider.
        Path("new.svm").write_text(row)
        assert_allclose(predictions(command, "m.json new.svm"), expected)
    Path("new.svm").write_text("0 0:0 1:2")
    command("predict m.json new.svm", status=base)
    assert_allclose(predictions(command, "m.json new.svm --index-base 0"), expected)


def test_a_huge_index_costs_no_memory(command):
    Path("far.svm").write_text("1 1:1\n5 99999999:4\n2 1:1\n")
    command("solve data.csv -c 1")  # So that imports are not counted.
    tracemalloc.start()
    report = command("solve far.svm -c 0.01 -o m.json").out
    found = predictions(command, "m.json far.svm")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "  99999999\n" in report
    assert_allclose(found, [1.5, 5, 1.5], atol=0.01)
    assert peak < 5e6


def test_x_has_a_place_for_each_column_of_a_wide_file(solve):
    Path("far.svm").write_text("1 3:1\n5 70000:4\n2 3:1\n0 70002:0")
    found = solve("far.svm -c 0.01")
    assert len(found["x"]) == 70002
    assert {str(j + 1): x for j, x in enumerate(found["x"]) if x} == found["selected"] != {}


def test_a_version_1_model_still_opens(command):
    Path("new.csv").write_text("b,d,a,c,e,f\n0,0,0,0,0,0\n-10,0,1,0,0,0\n")
    shown = command("predict", MODEL_V1, "new.csv").out
    model = json.loads(Path(MODEL_V1).read_text())
    x = {feature["name"]: feature["coefficient"] for feature in model["features"]}
    scores = np.array([0, x["a"] - 10 * x["b"]]) + model["intercept"]
    assert model["version"] == 1
    assert_allclose(np.array(column(shown, "score"), dtype=float), scores)
    assert column(shown, "prediction") == np.where(scores > 0, "spam", "ham").tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4', "upgrade fpa"),
        ('"fpa-model"', '"other"', "is not a model file"),
        ('"column": 1', '"column": -1', "'column' must be a column from 0 to 6"),
        ('"intercept": ', '"intercept": NaN, "old": ', "'intercept' must be a finite number"),
        ('"loss"', '"gain"', "'loss' is missing"),
        ("]", "", "damaged or cut short"),
    ],
)
def test_a_damaged_model_is_refused(command, old, new, message):
    Path("m.json").write_text(Path(MODEL_V1).read_text().replace(old, new))
    assert message in command("predict m.json data.csv", status=1).err


def test_names_from_the_file_stay_text(command):
    names = ["=1+1", "$x^$", "_c", "\x1b[2J", "e", "f"]
    write_csv("odd.csv", ["", *names, "y"], [f"@r{i}" for i in range(40)], *X.T, np.where(Y > 5, "=A1", "-"))
    report = command("solve odd.csv --loss logistic --standardize -o m.json --plot p.svg").out
    assert "\x1b" not in report
    assert "<!-- $x^$ -->" in Path("p.svg").read_text()  # As mathematics it would not parse.
    shown = command("predict m.json odd.csv").out
    assert column(shown, "row")[0] == "'@r0"
    assert set(column(shown, "prediction")) == {"'=A1", "'-"}


def test_no_output_replaces_an_input(command):
    command("solve data.csv -c 1 -o m.json")
    os.symlink("data.csv", "soft.png")
    os.link("data.csv", "hard")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for line in (
        "solve data.csv -o ./data.csv",
        "solve data.csv -o hard",
        "solve data.csv --plot soft.png",
        "solve kinds.csv --target-file data.csv -o data.csv",
        "solve data.csv -o same.png --plot same.png",
        "predict m.json data.csv -o m.json",
    ):
        assert "choose another name" in command(line, status=1).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_failed_write_keeps_the_old_model(command, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    Path("m.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    assert "m.json: cannot be written: No space" in command("solve data.csv -c 1 -o m.json", status=1).err
    assert Path("m.json").read_text() == "old"
    assert len(list(Path().iterdir())) == 3


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        ("config", 2, "--cflags"),
        ("solve data.csv -c -1", 2, "from 0 up"),
        ("solve data.csv -c nan", 2, "from 0 up"),
        ("solve data.csv -c 1 --cv 3", 2, "not allowed"),
        ("solve data.csv --cv 1", 2, "from 2"),
        ("solve data.csv --cv 41", 1, "40 rows into 41 folds"),
        ("solve nowhere.csv", 1, "nowhere.csv: cannot be read"),
        ("solve .", 1, "cannot be read"),
        ("solve data.csv --target prize", 1, "did you mean 'price'"),
        ("solve data.csv --target 8", 1, "numbered from 1 to 7"),
        ("solve data.csv --ignore a,b,c,d,e,f", 1, "no column left"),
        ("solve data.csv --loss logistic", 1, "40 different values"),
        ("solve data.csv --method best", 1, "best"),
        ("solve data.csv --method fista", 1, "--no-intercept"),
        ("solve data.csv --groups 0", 1, "--groups"),
        ("solve data.csv --groups kinds.csv", 1, "one column of 6"),
        ("solve data.csv -o nowhere/m.json", 1, "directory does not exist"),
        ("solve data.csv --plot p.doc", 1, "must end in .png"),
        ("solve kinds.csv", 1, "line 2, column 'kind'"),
        ("solve kinds.csv --target kind", 1, "pass --loss logistic"),
        ("predict data.csv data.csv", 1, "is not a model file"),
    ],
)
def test_a_mistake_gets_a_message(command, line, status, message):
    shown = command(line, status=status)
    assert message in shown.err
    assert not shown.out


def test_a_grid_that_ends_too_soon_is_told(command):
    np.save("scaled.npy", np.c_[X * [1, 100, 1, 1, 1, 1], Y])
    assert "--standardize" in command("solve scaled.npy").err
    assert not command("solve scaled.npy --standardize").err


def test_a_target_file_must_fit(command):
    Path("y.txt").write_text("y\n" + "1\n2\n" * 19 + "3\n")
    assert (
        "holds 39 values, but data.csv has 40" in command("solve data.csv --target-file y.txt", status=1).err
    )


@pytest.mark.parametrize("rows", ["D,40\nC,30\nB,20\nA,10\n", "D,40\nC,30\nE,0\nB,20\nA,10\n"])
def test_a_target_file_is_matched_by_row_name(command, solve, rows):
    Path("a.csv").write_text("id,a\nA,1\nB,2\nC,3\nD,4\n")
    Path("y.csv").write_text("id,y\n" + rows)
    assert solve("a.csv --target-file y.csv -c 0")["x"] == pytest.approx([10])
    Path("y.csv").write_text("id,y\n" + rows.replace("B", "Z"))
    assert "lacks rows that a.csv has: 'B'" in command("solve a.csv --target-file y.csv", status=1).err


@pytest.mark.parametrize(
    ("text", "flags", "told"),
    [
        ("X,a,y\n1,5,1\n2,3,2.2\n3,8,2.9\n4,1,4.4\n", "", "'X' looks like a counter"),
        ("id,a,y\n7,5,1\n2,3,2\n3,8,3\n", "--ignore id", "took column 'id' as row names"),
        ("1 1:1\n2 1:2\n3 1:4\n1 1:0\n", "", "--loss multinomial"),
        ("k,a,b,y\n9e5,1,2,1\n1e5,2,1,2.5\n4e5,3,4,3\n", "", "warning: column 'k' spans"),
    ],
)
def test_solve_tells_of_what_may_be_a_mistake(command, text, flags, told):
    Path("t.txt").write_text(text)
    assert told in command(f"solve t.txt {flags}").err


def test_all_bad_columns_are_named_at_once(command):
    Path("t.csv").write_text("a,b,c,y\n1,red,NA,1\n2,red,3,2\n?,blue,4,4\n")
    told = command("solve t.csv", status=1).err
    assert all(part in told for part in ("line 4, column 'a'", "line 2, column 'b'", "--ignore a,b,c"))


@pytest.mark.parametrize(
    ("flags", "loss"),
    [
        ("--loss poisson", "poisson"),
        ("--loss gamma", "gamma"),
        ("--loss tweedie --power 1.3", ("Tweedie", 1.3)),
        ("--loss huber --delta 0.5", ("Huber", 0.5)),
    ],
)
def test_solve_takes_each_loss_of_one_number(command, solve, flags, loss):
    b = np.exp(Y / 8)
    write_csv("t.csv", [*NAMES, "y"], *X.T, b)
    loss = loss if isinstance(loss, str) else getattr(fpa, loss[0])(loss[1])
    expected = fpa.LinearSolver(X, b, 1, loss, fit_intercept=True, tol=1e-10).run()
    assert solve(f"t.csv -c 1 --tol 1e-10 -o m.json {flags}")["objective"] == pytest.approx(
        expected.objective
    )
    u = X @ expected.x + expected.intercept
    assert_allclose(predictions(command, "m.json t.csv"), u if "huber" in flags else np.exp(u), rtol=1e-3)
    assert solve(f"t.csv {flags}")["cv"]["folds"] == 5


def test_solve_takes_several_classes(command, solve):
    labels = np.array(["low", "mid", "top"])[np.digitize(Y, [3, 7])]
    write_csv("t.csv", [*NAMES, "y"], *X.T, labels)
    found = solve("t.csv --loss multinomial -c 1 -o m.json")
    expected = fpa.LinearSolver(X, labels, 1, "multinomial", fit_intercept=True).run()
    assert found["objective"] == pytest.approx(expected.objective, rel=1e-5)
    chances = softmax(X @ found["x"] + found["intercept"], axis=1)
    shown = command("predict m.json t.csv").out
    assert column(shown, "prediction") == np.array(found["classes"])[chances.argmax(axis=1)].tolist()
    assert_allclose(np.array(column(shown, "probability_mid"), float), chances[:, 1])
    assert "low, mid, top" in command("solve t.csv --loss multinomial").out


def test_solve_takes_several_targets_and_survival_times(command, solve):
    found = solve("data.csv --target a,price -c 5 -o m.json")
    expected = X[:, 1:] @ found["x"] + found["intercept"]
    assert_allclose(
        np.array(column(command("predict m.json data.csv").out, "prediction_price"), float), expected[:, 1]
    )
    b = np.c_[np.exp(-Y / 4), KINDS == "spam"]
    write_csv("t.csv", [*NAMES, "time", "died"], *X.T, *b.T)
    found = solve("t.csv --target time --event died --ties breslow -c 2 -o m.json")
    assert found["objective"] == pytest.approx(
        fpa.LinearSolver(X, b, 2, fpa.Cox("breslow")).run().objective, rel=1e-5
    )
    u = X @ found["x"]
    assert_allclose(predictions(command, "m.json t.csv"), np.exp(u - u.mean()))


def test_predictions_line_up_with_the_rows_and_their_names(command):
    Path("t.csv").write_text("a,b,y\n1,5,1\n2,3,2\n3,8,4\n4,1,4\n")
    command("solve t.csv -c 0.01 -o m.json")
    assert json.loads(Path("m.json").read_text())["version"] == 1
    Path("new.csv").write_text("a,b\n1,5\n,\n2,3\n")
    assert list(map(bool, column(command("predict m.json new.csv").out, "prediction"))) == [True, False, True]
    Path("new.csv").write_text("id,a,b\n00123,1,5\n1234567890123456789,2,3\n,3,3\n")
    assert column(command("predict m.json new.csv").out, "row") == ["00123", "1234567890123456789", ""]


def test_an_unconverged_solve_warns_and_says_so(command):
    shown = command("solve data.csv -c 1 --method paper --max-iter 1 --json --plot p.png")
    assert "warning: stopped (max_iter)" in shown.err
    assert json.loads(shown.out)["converged"] is False
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_config_prints_both_sets_of_flags(command):
    assert command("config --cflags --libs").out == f"{_config.cflags()} {_config.libs()}\n"


def test_demo_reaches_the_known_optimum_and_solves_real_data(command):
    lines = command("demo").out.splitlines()
    (paper,) = (line.rstrip(")").split() for line in lines if line.startswith("objective"))
    assert float(paper[1]) == pytest.approx(float(paper[-1]), rel=1e-6)
    assert sum("converged" in line for line in lines) == 2
    assert any(re.match(r"held out +accuracy 9[5-9]", line) for line in lines)


def test_python_m_fpa_works_from_a_pipe_with_no_extras(command):
    script = (
        "import runpy, sys; sys.modules.update(sklearn=None, pandas=None, matplotlib=None);"
        "runpy.run_module('fpa', run_name='__main__')"
    )
    data = Path("data.csv").read_bytes().replace(b"price", "größe".encode())
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [sys.executable, "-c", script, "solve", "-"], input=data, capture_output=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    assert b"cross-validation" in done.stdout
    assert rb"gr\xf6\xdfe" in done.stdout


def test_a_plot_without_its_extra_names_the_install_command(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert 'pip install ".[plot]"' in command("solve data.csv --plot p.png", status=1).err
