"""Stability and intervals."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy import stats
from studies import simulations

import fpa
from fpa.cli import main

FIGURES = ["estimate", "low", "high", "p_value", "p_adjusted"]


@pytest.fixture
def patients():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((300, 12)), columns=[f"g{j}" for j in range(12)])
    table["site"] = rng.choice(["a", "b", "c"], 300, p=[0.25, 0.5, 0.25])
    table["y"] = 2 * table.g0 - table.g1 + (table.site == "c") + rng.standard_normal(300)
    return table


@pytest.mark.parametrize("setting", simulations.SETTINGS, ids=str)
def test_intervals_cover_and_adjusted_p_values_hold_their_level(setting):
    shares = simulations.coverage(setting, repeats=25, asked=24)
    assert simulations.holds(shares), shares
    assert shares["found"].mean > 0.15


@pytest.mark.parametrize("setting", simulations.SETTINGS[::3], ids=str)
def test_false_selections_stay_within_their_bound(setting):
    false, bound, true = simulations.false_selections(setting, repeats=3, halves=30)
    assert false <= bound
    assert true >= 1


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_tall_intervals_are_the_wider_of_the_classical_and_the_sandwich(storage):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 4)) * [1, 10, 0.1, 1] + 3
    b = A[:, 0] + rng.standard_normal(60) * (0.3 + abs(A[:, 0] - 3))
    found = fpa.LinearSolver(storage(A), b, fit_intercept=True)._intervals()

    Z = np.linalg.pinv(np.column_stack([A, np.ones(60)]))
    estimate = Z @ b
    r, Z, estimate = b - A @ estimate[:4] - estimate[4], Z[:4], estimate[:4]
    leverage = Z**2 / (Z**2).sum(axis=1, keepdims=True)
    errors = np.sqrt(
        [(Z**2).sum(axis=1) * (r @ r) / 55, ((Z * r) ** 2 / (1 - leverage)).sum(axis=1) * 60 / 56]
    )
    freedom = np.array([np.full(4, 55), 1 / (leverage**2).sum(axis=1)])
    p = (2 * stats.t.sf(abs(estimate) / errors, freedom)).max(axis=0)
    np.testing.assert_allclose(found["estimate"], estimate, rtol=1e-8)
    np.testing.assert_allclose(
        found["high"] - estimate, (errors * stats.t.isf(0.025, freedom)).max(axis=0), rtol=1e-6
    )
    np.testing.assert_allclose(found["p_value"], p, rtol=1e-6)
    holm = np.minimum(np.maximum.accumulate(np.sort(p) * [4, 3, 2, 1]), 1)
    np.testing.assert_allclose(np.sort(found["p_adjusted"]), holm, rtol=1e-6)


@pytest.mark.parametrize(
    "loss", ["logistic", "probit", "hinge2", "gamma", fpa.Huber(1), fpa.Quantile(0.3), "cox"], ids=str
)
def test_copies_of_a_row_in_its_cluster_add_no_certainty(loss):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((400, 3))
    b = np.exp(A[:, 0] / 2 + rng.standard_normal(400))
    b = (
        np.column_stack([b, A[:, 2] < 1])
        if loss == "cox"
        else b > 1
        if loss in ("logistic", "probit", "hinge2")
        else b
    )
    model = {"loss": fpa.Cox("breslow") if loss == "cox" else loss, "fit_intercept": loss != "cox"}
    fit = fpa.LinearSolver(A, b, 0, tol=1e-12, **model).run()
    model["loss"] = model["loss"] if loss == "cox" else fit.loss
    once, rows = fpa.LinearSolver(A, b, **model)._intervals(), np.arange(1600) // 4
    copied = fpa.LinearSolver(A[rows], b[rows], **model)._intervals(None, rows)
    weighted = fpa.LinearSolver(A, b, sample_weight=np.full(400, 50), **model)._intervals()
    np.testing.assert_allclose(once["estimate"], fit.x, atol=1e-5)
    np.testing.assert_allclose(copied["high"] - copied["low"], once["high"] - once["low"], rtol=0.15)
    np.testing.assert_allclose(weighted["high"], once["high"], atol=1e-5)


def test_a_covariate_with_thousands_of_levels_gives_the_within_estimate():
    rng = np.random.default_rng(0)
    levels = np.arange(20_400) // 4
    effects = rng.standard_normal(5100)[levels]
    x = effects + rng.standard_normal(len(levels))
    y = x + 2 * effects + rng.standard_normal(len(levels))
    table = {"x": x, "y": y, "store": levels}
    model = fpa.fit(
        table, "y", covariates="store", categorical="store", cluster="store", intervals=True, c=1, folds=0
    )
    x, y = (v - v.reshape(-1, 4).mean(axis=1)[levels] for v in (x, y))
    row = model.table().loc["x"]
    assert row.estimate == pytest.approx(x @ y / (x @ x), rel=1e-6)
    assert 1.96 / np.sqrt(x @ x) * 0.95 < row.high - row.estimate < 1.96 / np.sqrt(x @ x) * 1.25


@pytest.mark.parametrize("extra", [0, 400])
def test_a_column_that_others_determine_has_an_empty_interval(patients, extra):
    noise = pd.DataFrame(np.random.default_rng(1).standard_normal((300, extra))).add_prefix("n")
    table = patients.assign(total=patients.g2 + 2 * patients.g3).join(noise)
    model = fpa.fit(table, "y", intervals=["total", "g0"], c=100, folds=0)
    assert model.table().loc["total", FIGURES].isna().all()
    assert model.table().low["g0"] < 2 < model.table().high["g0"]
    assert "total: other columns determine it" in model.summary()


def test_an_infinite_estimate_has_an_empty_interval(patients):
    table = patients[["g0", "g2"]].assign(y=patients.y > 0, rare=(patients.y > 0) & (patients.index < 12))
    model = fpa.fit(table.astype(float), "y", intervals=True)
    assert model.table().estimate.isna().to_dict() == {"g0": False, "g2": False, "rare": True}
    assert "rare: the outcomes are separated" in model.summary()


def test_one_treated_cluster_gives_no_interval(patients):
    table = patients.assign(ward=patients.index // 10, treated=1.0 * (patients.index < 10))
    model = fpa.fit(table, "y", cluster="ward", intervals="treated")
    assert "treated: nearly all that is known of it comes from one cluster" in model.summary()


@pytest.mark.parametrize("whole_factors", [False, True])
def test_levels_are_compared_with_the_commonest(patients, whole_factors):
    table = fpa.fit(patients, "y", intervals="site", whole_factors=whole_factors).table()
    B = np.column_stack([patients.site == "a", patients.site == "c", patients.iloc[:, :12], np.ones(300)])
    expected = np.linalg.lstsq(B.astype(float), patients.y, rcond=None)[0][:2]
    np.testing.assert_allclose(table.estimate[["site=a", "site=c"]], expected, rtol=1e-6)
    assert table.estimate.notna().sum() == 2


def test_wrong_requests_name_their_cause(patients):
    for keywords, cause in [
        ({"target": "site", "intervals": True}, "one output, but the target has 3 classes"),
        ({"target": ["y", "g0"], "intervals": True}, "one output, but the target has 2 columns"),
        ({"intervals": "g77"}, "g77"),
        ({"intervals": "g1", "ignore": "g1"}, "not a feature"),
        ({"stability": 1}, "stability is 1"),
        ({"stability": 10, "l1_ratio": 0}, "selects every feature"),
        ({"stability": 10, "cluster": "site", "folds": 3}, "4 or more clusters"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fpa.fit(patients, **{"target": "y", **keywords})


def test_half_samples_are_complementary_and_keep_clusters_whole():
    """Each column marks one cluster, and can be selected only by a half that holds some of it."""
    clusters = np.arange(400) // 10
    A = 1.0 * (clusters[:, None] == np.arange(4))
    found = fpa.LinearSolver(A, A @ [5, 6, 7, 8], 1)._stability(19, 0, clusters, 4)
    assert found["halves"] == 20
    np.testing.assert_array_equal(found["shares"], 0.5)
    assert found["bound"] == pytest.approx(2**2 / (4 * (2 * found["cutoff"] - 1)))


def test_half_samples_share_out_a_rare_class():
    b = 1.0 * (np.arange(100) < 2)
    A = np.column_stack([b, np.random.default_rng(0).standard_normal(100)])
    assert (
        fpa.LinearSolver(A, b, 0.1, "logistic", fit_intercept=True, standardize=True)._stability(40)[
            "shares"
        ][0]
        == 1
    )


def test_the_table_and_the_report_survive_saving(patients, tmp_path):
    model = fpa.fit(patients, "y", covariates="g11", stability=40, intervals=True, one_se=True)
    table = model.table()
    assert (table.stability[["g0", "g1", "g11"]] == 1).all()
    assert table.stability[[f"g{j}" for j in range(2, 11)]].max() < 0.7
    assert set(table.index[table.p_adjusted < 0.05]) == {"g0", "g1", "site=c"}
    assert table.estimate[table.coefficient == 0].notna().sum() >= 5
    assert "the bound on false selections is" in model.summary()
    model.save(tmp_path / "model.json")
    for copy in (fpa.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(copy.table(), table)
        assert copy.summary() == model.summary()


@pytest.mark.parametrize(("flags", "count"), [(["--intervals"], 14), (["--intervals", "g0,site=c"], 2)])
def test_the_command_has_the_three_flags(patients, tmp_path, capsys, flags, count):
    patients.to_csv(path := tmp_path / "patients.csv", index=False)
    main(["fit", str(path), "--target", "y", "--json", "--relax", "--stability", "10", *flags])
    saved = json.loads(capsys.readouterr().out)
    assert saved["blend"] < 1
    assert saved["stability"]["halves"] == 10
    assert sum("p_value" in finding.get("figures", {}) for finding in saved["findings"]) == count


def test_empty_columns_of_a_wide_sparse_matrix_have_empty_intervals():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((80, 100)) * (rng.random((80, 100)) < 0.5) * (np.arange(100) != 9)
    model = fpa.fit(sp.csr_array(A), 3 * A[:, 0] + rng.standard_normal(80), intervals=True, stability=4)
    assert model.table().estimate.isna().sum() == 1
    assert (model.table().p_adjusted < 0.05).sum() == 1


def test_strata_with_levels_of_their_own_leave_a_hazard_ratio_as_it_is():
    rng = np.random.default_rng(0)
    x, ward = rng.standard_normal(300), np.arange(300) % 3
    table = {"time": rng.exponential(np.exp(-x - ward)), "dead": rng.random(300) < 0.8, "ward": ward}
    keywords = {"event": "dead", "strata": "ward", "intervals": True, "relax": True, "stability": 4}
    plain, shifted = (fpa.fit({**table, "x": x + k * ward}, "time", **keywords).table() for k in (0, 20))
    assert plain.low["x"] < 1 < plain.high["x"]
    np.testing.assert_allclose(shifted[FIGURES[:3]], plain[FIGURES[:3]], rtol=1e-3)


@pytest.mark.parametrize("shape", [(600, 8), (200, 150)])
def test_a_rare_dummy_with_a_large_effect_is_covered_unless_it_is_named_as_separating(shape):
    covered = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=shape)
        A[:, 0] = np.arange(len(A)) < 12
        b = 2.5 * A[:, 0] + 0.7 * A[:, 1] + rng.logistic(size=len(A)) > 0
        found = fpa.LinearSolver(A, b, loss="logistic", fit_intercept=True, standardize=True)._intervals([0])
        assert found["causes"] == ["separates" if b[:12].all() else ""]
        covered += [found["low"][0] <= 2.5 <= found["high"][0]] * (not b[:12].all())
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize("strength", [1, 100])
def test_the_estimates_of_an_extreme_quantile_stay_near_the_truth(strength):
    errors = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, x = rng.normal(size=(150, 30)), np.array([strength, 0, -0.6 * strength, 0, 0.25])
        A[:, 1:] += A[:, :-1] / 2
        b = A[:, :5] @ x + rng.normal(size=150)
        solver = fpa.LinearSolver(A, b, loss=fpa.Quantile(0.9), fit_intercept=True, standardize=True)
        errors.append(solver._intervals(np.arange(5))["estimate"] - x)
    assert np.sqrt(np.mean(np.square(errors))) < 0.25


def test_stability_takes_the_next_ratio_where_a_ridge_wins():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 60))
    model = fpa.fit(A, A.sum(axis=1) / 8 + rng.normal(size=100), l1_ratio=[0, 1], stability=4)
    assert model.l1_ratio == 0 and "half-samples, at an l1_ratio of 1;" in model.summary()
