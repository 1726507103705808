"""What was written against release 0.1.0 gives the same results, and what it saved still opens."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from released import program
from sklearn.base import clone

import fpa

HERE = Path(__file__).parent
RESULTS = json.loads((HERE / "results.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def assert_holds(found, recorded, tolerance, place=""):
    """`found` may have gained keys, but has everything that was recorded."""
    if isinstance(recorded, dict):
        found = {str(key): value for key, value in found.items()}
        for key, value in recorded.items():
            assert key in found, f"{place} lacks {key}"
            assert_holds(found[key], value, tolerance, f"{place}/{key}")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), place
        for k, (item, value) in enumerate(zip(found, recorded, strict=True)):
            assert_holds(item, value, tolerance, f"{place}[{k}]")
    elif isinstance(recorded, float):
        assert np.ndim(found) == 0, place
        assert found == pytest.approx(recorded, rel=tolerance, abs=tolerance, nan_ok=True), place
    else:
        assert found == recorded, place


def load(name):
    return pickle.loads((HERE / "saved" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_a_program_gives_the_released_results(part):
    # An objective proved to 1e-10 fixes the coefficients to about its square root.
    assert_holds(part(), RESULTS[part.__name__], 1e-4)


@pytest.mark.parametrize("name", RESULTS["estimators"])
def test_a_pickled_estimator_predicts_plots_and_fits_again(name):
    model = load(name)
    assert type(model) is getattr(fpa.estimators, name)
    assert_holds(program.describe(model), RESULTS["estimators"][name], 1e-8)
    assert_holds(program.describe(pickle.loads(pickle.dumps(model))), RESULTS["estimators"][name], 1e-8)
    assert repr(model).startswith(name)
    if name.endswith("CV"):
        ax = fpa.plot.cross_validation(model, ax=Figure().subplots())
        levels = model.Cs_ if hasattr(model, "Cs_") else model.alphas_
        assert np.isin(ax.lines[0].get_xdata(), levels).all()
        assert len(ax.lines[0].get_xdata()) == np.shape(levels)[-1]
    for again in (clone(model), model):
        again.fit(program.A, program.target_of(name))
        assert_holds(program.describe(again), RESULTS["estimators"][name], 1e-4)


def test_a_pickled_result_has_every_field_and_plots():
    result, recorded = load("Result"), RESULTS["saved result"]
    assert isinstance(result, fpa.Result)
    assert_holds({name: getattr(result, name) for name in recorded}, recorded, 1e-8)
    assert result.converged and "converged" in result.summary()
    assert len(result.to_frame()) == result.n_iter + 1
    assert len(fpa.plot.convergence(result, ax=Figure().subplots()).lines) == 1


def test_a_pickled_path_plots():
    path = load("path")
    assert list(fpa.path_frame(path).index) == [100, 50, 20]
    assert list(fpa.plot.path(path, ax=Figure().subplots()).lines[0].get_xdata()) == [20, 50, 100]


def test_pickled_results_of_matrix_problems_hold_their_solutions():
    W, H = load("nmf").factors
    np.testing.assert_allclose(W @ H.T, [[3, 1], [6, 2]], rtol=1e-5)
    np.testing.assert_allclose(np.linalg.inv(load("graphical_lasso").precision)[0], [1, 0.25], rtol=1e-3)
    np.testing.assert_allclose(load("complete_matrix").matrix, np.diag([2.5, 0.5]), atol=1e-3)
    np.testing.assert_allclose(load("robust_pca").low_rank, np.diag([2.5, 0.5]), atol=1e-3)
    assert "converged" in load("nmf").summary()


def test_a_model_file_predicts(tmp_path):
    program.write_files(tmp_path)
    shutil.copy(HERE / "saved" / "model.json", tmp_path)
    printed = program.run_command("predict model.json table.csv", tmp_path)
    assert_holds(program.predictions(printed), RESULTS["saved model"], 1e-12)
