"""What was written against the second release gives the same results, and what it saved still opens."""

import json
import pickle
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from released.second import program
from released.test_released import assert_holds
from sklearn.base import clone

import fpa

HERE = Path(__file__).resolve().parent
RESULTS = json.loads((HERE / "results.json").read_text())
ESTIMATORS = list(RESULTS["estimators"]["defaults"])
SOLVED = 1e-4  # An objective proved to 1e-11 fixes the coefficients to about its square root.
REPLAYED = 1e-10

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def load(name):
    return pickle.loads((HERE / "saved" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_a_program_gives_the_released_results(part):
    assert_holds(part(), RESULTS[part.__name__], SOLVED)


# That release did not weight a Tweedie loss by the exposure, so only its saved model is pinned.
@pytest.mark.parametrize("name", [name for name in program.MODEL_FILES if name != "fit-tweedie"])
def test_a_command_fits_the_released_model(name):
    with program.among_files():
        program.save_model(name)
        assert_holds(program.loaded(name, "model.json"), RESULTS[name]["python"], SOLVED)


@pytest.mark.parametrize("name", program.MODEL_FILES)
def test_a_model_file_predicts_as_it_did_and_can_be_saved_again(name):
    with program.among_files():
        shutil.copy(HERE / "saved" / f"{name}.json", "model.json")
        assert_holds(program.predictions_of(name, "model.json"), RESULTS[name]["command"], REPLAYED)
        fpa.load("model.json").save("again.json")
        for path in ("model.json", "again.json"):
            assert_holds(program.loaded(name, path), RESULTS[name]["python"], REPLAYED)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickled_estimator_predicts_and_fits_again(name):
    model, recorded = load(name), RESULTS["estimators"][name]
    assert type(model) is getattr(fpa.estimators, name)
    assert_holds(program.describe(model), recorded, 1e-8)
    assert_holds(program.describe(pickle.loads(pickle.dumps(model))), recorded, 1e-8)
    if name.endswith("CV"):
        assert fpa.plot.cross_validation(model, ax=Figure().subplots()).lines
    for again in (clone(model), model):
        assert_holds(program.describe(program.fit_estimator(again)), recorded, SOLVED)


def test_a_pickled_model_predicts_and_plots():
    for model in (load("Model"), pickle.loads(pickle.dumps(load("Model")))):
        with program.among_files():
            found = program.describe_model(model, "numbers.csv") | {"mean": model.cv.mean}
        assert_holds(found, RESULTS["pickled model"], REPLAYED)
        assert all(ax.lines for ax in model.plot(Figure()).axes[:2])


def test_a_pickled_cross_validation_has_every_field_and_plots():
    for cv in (load("CrossValidation"), pickle.loads(pickle.dumps(load("CrossValidation")))):
        assert_holds(program.curve(cv), RESULTS["cross_validation"]["labels"], 1e-8)
        assert fpa.plot.cross_validation(cv, ax=Figure().subplots()).lines
