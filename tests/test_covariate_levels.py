"""A factor among the covariates of `fit`, with levels that are separated, or that a fold lacks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import fpa

FEATURES = ["x0", "x1", "x2"]


def panel(loss, stores=60, each=6, between=0.5):
    """Some stores have no count, no event or one class. The first is among them."""
    rng = np.random.default_rng(0)
    store = np.repeat(np.arange(stores), each)
    effect = rng.normal(size=stores)[store]
    table = pd.DataFrame(rng.normal(size=(len(store), 3)) + between * effect[:, None], columns=FEATURES)
    u = table.x0 + effect
    table["y"] = {
        "squared": u + rng.normal(size=len(u)),
        "poisson": rng.poisson(np.exp(u / 2 - 1)) * (store > 0),
        "logistic": (u + rng.logistic(size=len(u)) > 0) * (store > 0) * 1,
        "cox": rng.exponential(np.exp(-u / 2)),
    }[loss]
    if loss == "cox":
        table["dead"] = (rng.random(len(u)) < 0.3) & (store > 0)
    return table.assign(store=[f"s{k:04}" for k in store])


def fit(table, loss, **keywords):
    keywords |= {"event": "dead"} if loss == "cox" else {}
    return fpa.fit(table, "y", loss, **{"covariates": "store", **keywords})


@pytest.mark.parametrize("loss", ["poisson", "logistic", "cox"])
def test_separated_levels_leave_the_fit_of_the_other_rows(loss, tmp_path):
    table = panel(loss)
    outcomes = table.groupby("store")["dead" if loss == "cox" else "y"]
    separated = (outcomes.transform("max") == 0) | ((outcomes.transform("min") == 1) & (loss == "logistic"))
    model, rest = (fit(rows, loss, c=2, folds=0, tol=1e-10) for rows in (table, table[~separated]))
    assert_allclose(
        model.predict(table[~separated], "score"), rest.predict(table[~separated], "score"), atol=1e-4
    )
    assert f"their {separated.sum()} rows say nothing of the other features" in model.summary()
    assert "say nothing of the other" not in rest.summary()
    far = model.predict(table[separated], "score")
    assert (np.where((table.y[separated] > 0) & (loss == "logistic"), far, -far) > 12).all()

    # A new level is not dragged along by the infinite effects.
    model.save(tmp_path / "m.json")
    with pytest.warns(UserWarning, match="new levels"):
        new = fpa.load(tmp_path / "m.json").predict(table.assign(store="new"), "score")
    if loss == "cox":
        assert abs(new.mean()) < 1
    else:
        means = np.exp(new) if loss == "poisson" else 1 / (1 + np.exp(-new))
        assert means.sum() == pytest.approx(table.y.sum())


def test_one_factors_separated_rows_may_leave_another_with_one_class():
    table = panel("logistic")
    # Without the first store, which has only zeros, the shift "night" has only ones.
    table["shift"] = np.where((table.index < 3) | ((table.y == 1) & (table.index % 9 == 0)), "night", "day")
    model = fit(table, "logistic", covariates=["store", "shift"], c=2, folds=0)
    assert "column 'shift' has one class only at 1 level, 'night'" in model.summary()
    night = table[table["shift"] == "night"]
    assert_allclose(model.predict(night, "probability")[:, 1], night.y, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*new levels")
@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic"])
@pytest.mark.parametrize("whole", [False, True], ids=["rows", "whole stores"])
def test_held_out_predictions_are_those_of_a_fit_without_the_fold(loss, whole):
    table = panel(loss, each=4)
    folds = np.arange(len(table)) // 4 % 3 if whole else np.random.default_rng(1).integers(3, size=len(table))
    model = fit(table, loss, c=0, folds=folds, tol=1e-10)
    for fold in range(3):
        own = fit(table[folds != fold], loss, c=0, folds=0, tol=1e-10)
        kind = "probability" if loss == "logistic" else "prediction"
        expected = own.predict(table[folds == fold], kind).reshape((folds == fold).sum(), -1)[:, -1]
        assert_allclose(model.held_out_predictions[folds == fold], expected, rtol=0.05, atol=0.02)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_whole_levels_held_out_still_tune_the_slope_within_them(loss):
    """Between the stores, the slope has the other sign."""
    table = panel(loss, stores=150, each=10, between=-0.6).drop(columns=["x1", "x2"])
    table["x0"] -= 3 * table.groupby("store").y.transform("mean")
    model, plain = fit(table, loss, cluster="store"), fit(table, loss, c=0, folds=0)
    assert model.coefficients["x0"] == pytest.approx(plain.coefficients["x0"], rel=0.1)
    assert abs(model.scores["baseline"]["deviance_explained"]) < 0.05
    assert "100% of the held-out rows have a level of column 'store'" in model.summary()


@pytest.mark.parametrize("loss", ["logistic", "poisson", "probit"])
@pytest.mark.parametrize("covariate", ["site", "rare"])
def test_a_covariate_that_separates_inside_a_fold_costs_a_bounded_deviance(loss, covariate):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=400), "rare": 1.0 * (np.arange(400) < 4)})
    table["y"] = np.where(table.rare, np.arange(400) == 0, 2 * table.x + rng.logistic(size=400) > 0) * 1
    table["site"] = np.where(table.rare, "z", "a")
    model = fpa.fit(table[["x", covariate, "y"]], "y", loss, covariates=covariate, nested=5)
    usual = fpa.fit(table[4:], "y", loss, nested=5)
    null_deviance = 2 * 400 * (np.log(2) if loss != "poisson" else np.log(2) / 2)
    for key in ("held_out", "nested"):
        lost = usual.scores[key]["deviance_explained"] - model.scores[key]["deviance_explained"]
        assert lost * null_deviance < 2 * np.log(1e5) + 12


@pytest.mark.parametrize("loss", ["poisson", "logistic"])
def test_a_panel_with_separated_levels_stays_on_the_tall_engine(loss):
    model = fit(panel(loss, stores=400, each=10), loss)
    assert model.cv.path[-1].plan.startswith("lanes")
    assert all(own.gap <= 1e-6 * own.objective for own in model.cv.path)


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
@pytest.mark.parametrize("lacks_reference", [False, True])
def test_least_squares_folds_that_absorb_the_levels_give_the_exact_curve(l1_ratio, lacks_reference):
    rng, table = np.random.default_rng(0), panel("squared", stores=300, each=8)
    store, folds = np.arange(len(table)) // 8, rng.permuted(np.arange(len(table)).reshape(-1, 8) % 4, axis=1)
    folds[0] *= not lacks_reference
    dummies = sparse.csc_array((np.ones(len(store)), (table.index, store)))[:, 1:]
    constant_within = rng.normal(size=300)[store]
    A = sparse.hstack([sparse.csc_array(np.c_[table[FEATURES], constant_within]), dummies], format="csc")
    weights = rng.uniform(0.5, 2, len(store)) * np.where(store == 0, 1 - 0.9999 * lacks_reference, 1)
    keywords = {"standardize": True, "fit_intercept": True, "sample_weight": weights, "l1_ratio": l1_ratio}
    solver = fpa.LinearSolver(A, table.y, penalty_weight=1.0 * (np.arange(A.shape[1]) < 4), **keywords)
    cs = solver.c_max * np.geomspace(1, 1e-3, 12)
    found, exact = (
        solver.cross_validate(cs, folds.ravel(), fold_tol=tol, keep=True) for tol in (None, 1e-10)
    )
    assert_allclose(found.errors, exact.errors, rtol=1e-4)
    assert_allclose(found.held_out[8:], exact.held_out[8:], atol=1e-3)


def test_a_tweedie_amount_in_a_separated_level_costs_no_more_than_a_count():
    table = panel("poisson", stores=20, each=30)
    model, later = fit(table, "tweedie", c=2, folds=0), table.copy()
    later.loc[0, "y"] = 1
    assert model.evaluate(later)["deviance_explained"] > model.evaluate(table)["deviance_explained"] - 0.05


def test_a_numbered_covariate_has_levels_if_it_names_the_clusters_and_else_a_warning():
    table = panel("squared")
    numbered = table.assign(store=table.store.str[1:].astype(int) * 7 % 61)
    expected = fit(table, "squared", c=9, folds=0, tol=1e-10).predict(table)
    model = fit(numbered, "squared", c=9, cluster="store", tol=1e-10)
    assert_allclose(model.predict(numbered), expected, atol=1e-4)
    with pytest.warns(UserWarning, match="'store' is a covariate with a single slope; categorical="):
        fit(numbered, "squared")


def test_the_levels_of_a_panels_index_serve_as_columns():
    table = panel("squared").assign(year=np.arange(360) % 6)
    indexed = table.set_index(["store", "year"])
    plain, model = (fit(own, "squared", forward="year") for own in (table, indexed))
    assert model.scores == plain.scores
    assert_allclose(model.predict(indexed), plain.predict(table))
    assert list(indexed) == [*FEATURES, "y"]


def test_a_covariate_with_a_level_for_each_row_is_refused():
    with pytest.raises(ValueError, match="'store' has a level for each row"):
        fit(panel("squared", each=1), "squared")


def test_dummies_that_most_blocks_of_rows_lack_give_the_within_fit():
    table = panel("squared", stores=8000, each=2).sample(frac=1, random_state=0)
    model = fit(table, "squared", c=0, folds=2)
    within = table[[*FEATURES, "y"]] - table.groupby("store").transform("mean")
    expected = np.linalg.lstsq(within[FEATURES], within.y, rcond=None)[0]
    assert model.cv.path[0].plan.startswith("lanes")
    assert_allclose([model.coefficients[name] for name in FEATURES], expected, atol=1e-6)
