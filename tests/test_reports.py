"""Summaries, DataFrames and plots."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fpa
from fpa import estimators, plot

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(2)
A = RNG.normal(size=(40, 14))
A[:, 1] = 0
B = A[:, :5] @ [5, 0, 4, -3, 2] + RNG.normal(size=40)
NAMES = ["$x$", "empty", "_hidden", "$\\bad{$", "gap", *(f"noise {j}" for j in range(9))]


@pytest.fixture
def solver():
    return fpa.LassoSolver(A, B, 0.1, fit_intercept=True)


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_summary_gives_the_figures_of_the_run(solver):
    result = solver.run()
    rows = dict(line.split(maxsplit=1) for line in result.summary().splitlines())
    assert rows["status"] == "converged"
    assert float(rows["objective"]) == pytest.approx(result.objective, rel=1e-9)
    assert rows["nonzeros"] == f"{np.count_nonzero(result.x)} of 14"


def test_summary_of_a_zero_objective():
    assert "nan" not in fpa.LassoSolver(A, np.zeros(40), 1).run().summary()


def test_history_frame_has_a_row_per_iteration(solver):
    result = solver.run()
    frame = result.to_frame()
    assert list(frame.index) == list(range(result.n_iter + 1))
    assert list(frame) == list(result.history)
    assert_array_equal(frame["objective"], result.history["objective"])


def test_path_frame_keeps_features_apart_from_figures(solver):
    results = solver.path([1, 100, 10])
    frame = fpa.path_frame(results, names=NAMES)
    assert list(frame.index) == [1, 100, 10]
    assert_array_equal(frame["gap"], [result.gap for result in results])
    assert_array_equal(frame["x"]["gap"], [result.x[4] for result in results])
    assert_array_equal(frame["nonzeros"], [np.count_nonzero(result.x) for result in results])
    assert "empty" not in frame["x"]
    assert_array_equal(fpa.path_frame(results)["x"][4], frame["x"]["gap"])
    with pytest.raises(ValueError, match="names has 2 entries"):
        fpa.path_frame(results, names=["a", "b"])


def test_a_path_that_selects_nothing(solver, ax):
    results = solver.path([1e9])
    assert list(fpa.path_frame(results)["nonzeros"]) == [0]
    assert plot.path(results, ax=ax).get_legend() is None


def test_convergence_draws_each_run_under_its_name(solver, ax):
    runs = {"_auto": solver.run(), "$paper$": fpa.LassoSolver(A, B, 20, method="paper").run()}
    plot.convergence(runs, against="iteration", ax=ax)
    assert legend(ax) == list(runs)
    history = runs["$paper$"].history
    assert_allclose(ax.lines[1].get_ydata(), history["gap"] / history["objective"], atol=1e-15)


def test_convergence_to_a_known_optimum(solver, ax):
    result = solver.run()
    plot.convergence(result, optimum=result.objective / 2, ax=ax)
    assert_array_equal(ax.lines[0].get_xdata(), result.history["time"])
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(1)


def test_convergence_without_a_gap_shows_stationarity(solver, ax):
    plot.convergence([solver.run(), fpa.LassoSolver(A, B, 0).run()], ax=ax)
    assert ax.get_ylabel() == "stationarity"


def test_path_names_the_largest_coefficients_in_plain_text(solver, ax):
    plot.path(solver.path([100, 10, 1, 0]), names=NAMES, ax=ax)
    assert legend(ax)[:4] == ["$x$", "_hidden", "$\\bad{$", "gap"]
    assert len(legend(ax)) == 10
    assert not any(text.get_parse_math() for text in ax.get_legend().get_texts())
    assert ax.get_xlim()[0] <= 0


def test_path_marks_the_chosen_c_and_names_only_what_is_selected_there(solver, ax):
    results = solver.path([1000, 200, 10, 0.1])
    plot.path(results, names=NAMES, chosen=200, ax=ax)
    x = results[1].x
    selected = [NAMES[j] for j in np.argsort(-abs(x)) if x[j]]
    assert 0 < len(selected) < 5
    assert legend(ax) == [f"c = 200: {len(selected)} selected", *selected]
    assert list(ax.lines[-1].get_xdata()) == [200, 200]
    with pytest.raises(ValueError, match="chosen is -1"):
        plot.path(results, chosen=-1)


@pytest.fixture
def tasks():
    """A path with two outputs."""
    figures = {"objective": 1, "gap": 0, "stationarity": 0, "status": "converged", "n_iter": 1, "elapsed": 0}
    x = np.array([[3.0, 4.0], [0.0, 0.0], [0.0, -1.0]])
    return [SimpleNamespace(c=c, x=x / c, intercept=np.array([7.0, c]), **figures) for c in (2, 1)]


def test_summary_counts_the_features_of_several_outputs():
    result = fpa.LinearSolver(A, np.column_stack([B, -B]), 1, fit_intercept=True).run()
    assert "26 of 28, in 13 of 14 features and 2 outputs" in result.summary()
    assert f"{result.intercept[0]:.6g}, {result.intercept[1]:.6g}" in result.summary()


def test_path_frame_has_a_column_for_each_output(tasks):
    frame = fpa.path_frame(tasks, names=["a", "b", "gap"])
    assert_array_equal(frame["x"]["a"], [[1.5, 2], [3, 4]])
    assert_array_equal(frame["intercept"], [[7, 2], [7, 1]])
    assert list(frame["nonzeros"]) == [3, 3]
    assert list(frame["gap"]) == [0, 0]
    assert "b" not in frame["x"]


def test_path_draws_the_norm_over_the_outputs_or_one_output(tasks, ax):
    assert_allclose(plot.path(tasks, ax=ax).lines[0].get_ydata(), [5, 2.5])
    assert legend(ax) == ["x[0]", "x[2]"]
    assert legend(plot.path(tasks, output=0, ax=Figure().subplots())) == ["x[0]"]
    with pytest.raises(ValueError, match="from 0 to 1"):
        plot.path(tasks, output=2)


def test_cross_validation_marks_the_chosen_alpha(ax):
    model = estimators.LassoCV(alphas=10).fit(A, B)
    curve, best, _ = plot.cross_validation(model, ax=ax).lines
    assert_allclose(curve.get_ydata(), model.mse_path_.mean(axis=1))
    assert best.get_xdata()[0] == model.alpha_


def test_cross_validation_shows_a_classifiers_score(ax):
    model = estimators.SparseLinearSVCCV(Cs=[0.01, 0.1, 1], one_standard_error=True).fit(A, B > 0)
    curve, _, cautious = plot.cross_validation(model, ax=ax).lines
    assert_allclose(curve.get_ydata(), model.scores_.mean(axis=0)[0])
    assert cautious.get_xdata()[0] == model.C_


def test_cross_validation_takes_a_solvers_but_no_unfitted_estimator(solver, ax):
    cv = solver.cross_validate(score="mae")
    curve, best, cautious = plot.cross_validation(cv, ax=ax).lines
    assert_array_equal(curve.get_ydata(), cv.mean)
    assert [best.get_xdata()[0], cautious.get_xdata()[0]] == [cv.cs[cv.best], cv.cs[cv.one_se]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "held-out mae")
    with pytest.raises(TypeError, match="fitted"):
        plot.cross_validation(estimators.LassoCV())


def test_without_the_extras_the_base_works_and_the_rest_says_what_to_install():
    script = """
import sys
sys.modules.update(sklearn=None, matplotlib=None, pandas=None)
import fpa
result = fpa.LinearSolver([[1], [2], [3]], [1, 2, 3]).cross_validate(folds=3).path[-1]
result.summary()
for use in (result.to_frame, lambda: __import__("fpa.plot"), lambda: __import__("fpa.estimators")):
    try:
        use()
    except ImportError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    extras = [line.split('pip install ".[')[1].split("]")[0] for line in run.stdout.splitlines()]
    assert extras == ["plot", "plot", "sklearn"]
