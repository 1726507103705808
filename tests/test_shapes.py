"""`fit` with curves, pairs and monotone effects."""

import json
import pickle
import re
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import fpa
from fpa.cli import main

GRADES = ["poor", "fair", "good", "fine", "best"]


def policies(rows=1500, seed=0):
    """The young have 1 more, and again 1 more in the north. Income acts as a line, and noise not at all."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 60, rows),
            "income": rng.normal(size=rows),
            "noise": rng.normal(size=rows),
            "region": rng.choice(["east", "north", "south"], rows),
        }
    )
    young = table.age < 25
    signal = 1.0 * young + young * (table.region == "north") + table.income / 2
    return table.assign(y=signal + rng.normal(size=rows) / 4), signal.to_numpy()


TABLE, SIGNAL = policies()
NEW, NEW_SIGNAL = policies(seed=1)


@pytest.fixture(scope="module")
def model():
    return fpa.fit(TABLE, "y", shapes=True, interactions=3, folds=4)


def error_of(scores, truth=NEW_SIGNAL):
    return np.std(scores - truth)


def along(model, column, values, **fixed):
    return model.predict(pd.DataFrame({**TABLE.iloc[0], **fixed, column: values}), "score")


def test_a_step_and_a_pair_are_found(model):
    assert error_of(model.predict(NEW)) < 0.06 < 0.2 < error_of(fpa.fit(TABLE, "y", folds=4).predict(NEW))
    assert "age:region" in set(model.table().term)


def test_a_line_stays_a_line(model):
    assert model.table().query("term == 'income'").index.tolist() == ["income"]
    assert np.diff(along(model, "income", [-2, -1, 0, 1, 2])) == pytest.approx([0.5] * 4, abs=0.03)


def test_effects_are_flat_beyond_the_range(model):
    for column in ("age", "income"):
        ends = along(model, column, [TABLE[column].min(), TABLE[column].max()])
        assert along(model, column, [-1e300, 1e300]) == pytest.approx(ends)


def test_contributions_sum_to_the_score_and_are_the_bands_of_the_table(model):
    parts, bands = model.contributions(NEW), model.table().query("term == 'age'").coefficient
    np.testing.assert_allclose(parts.sum(axis=1), model.predict(NEW, "score"), atol=1e-12)
    assert np.diff(bands).all()
    ages = []
    for label, value in bands.items():
        ends = list(map(int, re.findall(r"\d+", label)))
        ages += range(ends[0], ends[-1] + 1)
        assert set(parts.age[NEW.age.between(ends[0], ends[-1])]) == {value}
    assert ages == list(range(18, 60))
    assert set(model.coefficients) == set(model.table().query("coefficient != 0").index)


def test_a_tariff_has_the_ratio_of_a_band():
    rng = np.random.default_rng(0)
    age, years = rng.integers(18, 80, 20_000), rng.uniform(0.2, 1, 20_000)
    table = {"age": age, "years": years, "claims": rng.poisson(years * np.where(age < 25, 2, 1))}
    found = fpa.fit(table, "claims", exposure="years", shapes=True, c=400, folds=0).table()
    assert found.index.tolist() == ["age 18 to 24", "age 25 to 79"]
    assert found.ratio.tolist() == pytest.approx([2, 1], rel=0.1)


def test_objective_is_that_of_explicit_steps_and_products():
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, 5, (2, 400))
    y = (a - 2) ** 2 + (a > 2) * (b > 2) + 2 * (b == 1) + rng.normal(size=400) / 3
    found = fpa.fit({"a": a, "b": b, "y": y}, "y", shapes=True, interactions=[("a", "b")], c=20, folds=0)
    first, second = (np.column_stack([x <= 0, x <= 1, x >= 3, x >= 4]) for x in (a, b))
    A = np.hstack([first, second, np.einsum("ia,ib->iab", first, second).reshape(400, -1)])
    weights = np.sqrt(1 + 25 / A.sum(axis=0))
    explicit = fpa.LinearSolver(A, y, 20, fit_intercept=True, standardize=True, penalty_weight=weights).run()
    assert found._saved.fit["objective"] == pytest.approx(explicit.objective, rel=1e-6)
    np.testing.assert_allclose(found.predict({"a": a, "b": b}), explicit.predict(A), atol=1e-3)


RNG = np.random.default_rng(2)
RATE, DRAW = np.exp(SIGNAL), RNG.random(len(SIGNAL))
LOSSES = {
    "logistic": RATE / (1 + RATE) > DRAW,
    "probit": RATE / (1 + RATE) > DRAW,
    "hinge2": TABLE.y > 0.5,
    "multinomial": np.digitize(TABLE.y, [0, 1]),
    "poisson": RNG.poisson(RATE),
    fpa.NegativeBinomial(5): RNG.poisson(RATE),
    fpa.Tweedie(1.5): RNG.poisson(RATE),
    "gamma": RNG.gamma(3, RATE),
    "huber": TABLE.y,
    fpa.Quantile(0.7): TABLE.y,
    "cox": RNG.exponential(1 / RATE),
    "squared": np.column_stack([TABLE.y, -TABLE.y]),
}


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_every_loss_gains_on_its_linear_model(loss):
    keywords = {"event": DRAW < 0.8} if loss == "cox" else {}
    table = TABLE.drop(columns="y")
    linear = fpa.fit(table, LOSSES[loss], loss, folds=3, **keywords)
    shaped = fpa.fit(table, LOSSES[loss], loss, folds=3, shapes=True, interactions=2, **keywords)
    errors = [own.cv.mean.min() for own in (shaped, linear)]
    assert errors[0] < errors[1]
    assert "age 25" in " ".join(shaped.table().index)
    scores = shaped.predict(NEW, "score")
    parts = shaped.contributions(NEW).to_numpy().reshape(len(NEW), scores[0].size, -1)
    np.testing.assert_allclose(parts.sum(axis=2).reshape(scores.shape), scores, atol=1e-10)


@pytest.mark.parametrize(
    "keywords",
    [
        {"relax": True},
        {"l1_ratio": [0.5, 1]},
        {"whole_factors": True},
        {"covariates": "income"},
        {"cluster": np.arange(1500) // 5},
        {"forward": np.arange(1500)},
        {"weights": 1 + np.arange(1500) % 3},
        {"penalty": fpa.MCP()},
        {"score": "mae", "one_se": True},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_the_keywords_of_a_study_combine_with_shapes(keywords):
    found = fpa.fit(TABLE, "y", shapes=True, interactions=1, folds=3, **keywords)
    assert error_of(found.predict(NEW)) < 0.1
    unseen = 1 - np.mean((found.predict(NEW) - NEW.y) ** 2) / NEW.y.var()
    assert found.scores["held_out"]["r2"] == pytest.approx(unseen, abs=0.03)


def test_nested_scores_stability_and_intervals():
    found = fpa.fit(
        TABLE, "y", shapes=True, interactions=1, folds=3, nested=3, stability=10, intervals="income"
    )
    table = found.table()
    assert found.scores["nested"]["r2"] == pytest.approx(found.evaluate(NEW)["r2"], abs=0.03)
    assert (table.query("term == 'age'").stability == 1).all()
    assert table.low["income"] < 0.5 < table.high["income"] < table.low["income"] + 0.04
    every = fpa.fit(TABLE, "y", shapes=True, folds=3, intervals=True).table()
    assert every.estimate.notna().groupby(every.term).any()[["age", "income"]].tolist() == [False, True]


def test_pairs_found_in_noise_do_not_flatter_the_held_out_score():
    """A true curve lets weak pairs in. Picked on all rows, they would seem to predict the noise."""
    rng, likeness = np.random.default_rng(0), []
    for _ in range(6):
        A, noise = rng.normal(size=(200, 25)), rng.normal(size=200)
        signal = 5.0 * (abs(A[:, 0]) > 1)
        found = fpa.fit(A, signal + noise, shapes=[0], interactions=10, folds=5, c=20)
        assert any(":" in term for term in found.table().term)
        likeness.append(np.corrcoef(found.held_out_predictions - signal, noise)[0, 1])
    assert np.mean(likeness) < 0.05


def test_noise_and_lines_give_the_linear_model():
    rng = np.random.default_rng(0)
    A, noise = rng.normal(size=(500, 8)), rng.normal(size=500)
    for y in (noise, noise + A[:, 0] - A[:, 1]):
        found, linear = fpa.fit(A, y, shapes=True, interactions=10), fpa.fit(A, y)
        assert found.coefficients == pytest.approx(linear.coefficients)
        assert found.scores["held_out"] == pytest.approx(linear.scores["held_out"])


def test_a_signal_that_two_columns_mask_is_found_beside_a_curve():
    rng = np.random.default_rng(0)
    shared, hidden, bent, noise = rng.normal(size=(4, 500))
    A = np.column_stack([shared, shared + hidden / 300, bent])
    assert fpa.fit(A, hidden + bent**2 / 2 + noise / 5, shapes=True, folds=3).scores["held_out"]["r2"] > 0.85


def test_bands_of_dates_are_named_by_dates():
    table = TABLE.assign(age=pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE.age, "D"))
    found = fpa.fit(table, "y", shapes="age", c=200, folds=0).table().query("term == 'age'")
    assert found.index.tolist() == ["age 2020-01-19 to 2020-01-25", "age 2020-01-26 to 2020-02-29"]


@pytest.mark.parametrize(("way", "change"), [("increasing", 1), ("decreasing", 0)])
def test_a_truth_value_is_monotone_in_its_pair(way, change):
    table = TABLE.assign(region=TABLE.region == "north")
    found = fpa.fit(table, "y", shapes="age", interactions=[("age", "region")], folds=3, **{way: "region"})
    assert np.diff(along(found, "region", [False, True], age=20)) == pytest.approx(change, abs=0.15)


def test_pairs_of_numbers_and_of_factors_need_no_main_effect():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(2000, 4)), columns=list("abcd"))
    table = table.assign(f=rng.choice(list("xyz"), 2000), g=rng.choice(list("uv"), 2000))
    table["y"] = (
        table.a * table.b + np.where((table.f == "x") == (table.g == "u"), 1, -1) + rng.normal(size=2000) / 3
    )
    found = fpa.fit(table, "y", interactions=2, folds=3)
    assert {"a:b", "f:g"} <= set(found.contributions(table))
    assert found.scores["held_out"]["r2"] > 0.8
    seen = found.predict(table.iloc[[0] * 3].assign(f=list("xyz")))
    with pytest.warns(UserWarning, match="new levels"):
        unseen = found.predict(table.iloc[:1].assign(f="w"))
    assert unseen == pytest.approx(seen @ table.f.value_counts(normalize=True).sort_index())


@pytest.mark.parametrize(
    "keywords", [{}, {"shapes": True}, {"shapes": True, "relax": True}, {"interactions": 2}]
)
def test_a_monotone_effect_is_monotone_with_all_its_pairs(keywords):
    wavy = TABLE.assign(y=TABLE.y + np.sin(3 * TABLE.income) * (1 + TABLE.noise) + (TABLE.age > 50) / 2)
    found = fpa.fit(wavy, "y", increasing="income", decreasing=["age"], folds=3, **keywords)
    for region, noise in [("north", -2), ("east", 0), ("south", 2)]:
        rises = np.diff(along(found, "income", np.linspace(-4, 4, 200), region=region, noise=noise))
        falls = np.diff(along(found, "age", np.arange(10, 70), region=region, noise=noise))
        assert rises.min() >= -1e-12 < 0 < rises.max() and falls.max() <= 1e-12
        assert falls.min() < 0


def test_gaps_have_their_own_effect():
    table = TABLE.assign(y=TABLE.y + 2 * (DRAW < 0.1) - 3 * (DRAW > 0.9))
    table = table.assign(age=table.age.mask(DRAW < 0.1), income=table.income.mask(DRAW > 0.9))
    found = fpa.fit(table, "y", shapes=True, folds=3)
    assert np.diff(along(found, "age", [40, np.nan])) == pytest.approx(2.2, abs=0.2)
    assert np.diff(along(found, "income", [0, np.nan])) == pytest.approx(-3, abs=0.2)
    assert {"age=(missing)", "income=(missing)", "income"} <= set(found.coefficients)


def test_a_gap_that_the_fit_never_saw_counts_as_the_median(model):
    with pytest.warns(UserWarning, match="filled 1 gap"):
        assert np.diff(along(model, "age", [TABLE.age.median(), np.nan])) == 0


@pytest.mark.parametrize("library", ["pandas", "arrow", "polars"])
def test_an_ordered_factor_is_fused(library):
    ranks = np.arange(1500) % 5
    grades = pd.Categorical.from_codes(np.where(DRAW < 0.1, -1, ranks), GRADES, ordered=True)
    y = np.where(DRAW < 0.1, -2, ranks >= 3) + np.random.default_rng(0).normal(size=1500) / 10
    table = pd.DataFrame({"grade": grades, "y": y})
    if library != "pandas":
        table = pa.table(table)
    if library == "polars":
        table = pl.from_arrow(table).with_columns(pl.col("grade").cast(pl.String).cast(pl.Enum(GRADES)))
    found = fpa.fit(table, "y", increasing="grade", c=100, folds=0)
    assert found.table().index.tolist() == ["grade poor to good", "grade fine to best", "grade=(missing)"]
    assert found.predict({"grade": ["fair", "best", None]}) == pytest.approx([0, 1, -2], abs=0.12)


def test_two_values_heavy_ties_and_a_huge_outlier():
    rng = np.random.default_rng(0)
    flag, spike, wild = rng.random(800) < 0.3, rng.random(800) * (rng.random(800) < 0.1), rng.normal(size=800)
    y = flag + 2.0 * (spike > 0) + wild + rng.normal(size=800) / 5
    table = {"flag": 1.0 * flag, "spike": spike, "wild": np.append(1e15, wild[1:]), "y": y}
    assert fpa.fit(table, "y", shapes=True, interactions=2, folds=4).scores["held_out"]["r2"] > 0.9


def test_a_sparse_table_and_the_callers_array():
    rng = np.random.default_rng(0)
    A = rng.random((600, 5)) * (rng.random((600, 5)) < 0.5)
    y = 1.0 * (A[:, 0] > 0.5) * (A[:, 1] > 0) + A[:, 2] + rng.normal(size=600) / 10
    A[0, 2] = 1e6
    before = A.copy()
    dense, compressed = (
        fpa.fit(own, y, shapes=True, interactions=1, folds=3) for own in (A, sparse.csr_array(A))
    )
    np.testing.assert_array_equal(A, before)
    assert "0:1" in dense.contributions(A)
    np.testing.assert_allclose(compressed.predict(sparse.csr_array(A)), dense.predict(A), atol=0.02)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"increasing": "region"}, "names column 'region', an unordered factor"),
        ({"shapes": ["region"]}, "names column 'region', an unordered factor"),
        ({"increasing": "age", "decreasing": "age"}, "cannot be both increasing and decreasing"),
        ({"decreasing": "y"}, "names column 'y', which is the target"),
        ({"interactions": [("age", "y")]}, "names column 'y', which is the target"),
        ({"interactions": [("age", "height")]}, "has no column 'height'"),
        ({"interactions": [("age", "age")]}, "with itself"),
        ({"interactions": [("age", "noise")], "ignore": "noise"}, "'noise', which is not a feature"),
        ({"interactions": ["age", "noise"]}, "or pairs such as a:b"),
        ({"interactions": [("age", "noise", "income")]}, "is no pair"),
        ({"interactions": True}, "is no pair"),
        ({"interactions": -1}, "must be >= 0"),
        (
            {"interactions": "income:noise", "categorical": ["income", "noise"]},
            "1500 x 1500 cells, above the limit",
        ),
        ({"shapes": "age", "intervals": "age"}, "has no single coefficient"),
    ],
)
def test_bad_requests_are_errors_that_say_why(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fpa.fit(TABLE, "y", **keywords)


def test_several_classes_have_no_monotone_effect():
    with pytest.raises(ValueError, match="no meaning for several classes"):
        fpa.fit(TABLE, "region", increasing="age")


def test_only_models_with_shapes_are_of_version_3(model, tmp_path):
    model.save(path := tmp_path / "model.json")
    assert json.loads(path.read_text())["version"] == 3
    for again in (fpa.load(path), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(again.predict(NEW), model.predict(NEW))
        assert (again.summary(), again._repr_html_()) == (model.summary(), model._repr_html_())
    fpa.fit(TABLE, "y", increasing="income", folds=3).save(path)
    assert json.loads(path.read_text())["version"] == 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file, pair: pair["values"].pop(), "'values' must be a list of"),
        (lambda file, pair: pair["shares"].append(0), "'shares' must be a list of"),
        (lambda file, pair: pair["bands"][0]["edges"].reverse(), "ascending numbers"),
        (lambda file, pair: pair["bands"][1]["levels"].pop(), "each of its levels once"),
        (lambda file, pair: pair["bands"][0].update(column=4), "one of the 'columns'"),
        (lambda file, pair: pair["bands"].clear(), "one column or two"),
        (lambda file, pair: file["columns"][0].update(limits=[2, 1]), "the lesser first"),
        (lambda file, pair: file.update(version=2), "version 2 does not know"),
    ],
)
def test_a_damaged_shape_is_refused(model, tmp_path, damage, message):
    model.save(path := tmp_path / "model.json")
    file = json.loads(path.read_text())
    damage(
        file, next(own for own in file["shapes"] if [b["name"] for b in own["bands"]] == ["age", "region"])
    )
    path.write_text(json.dumps(file))
    with pytest.raises(ValueError, match=message):
        fpa.load(path)


def test_the_command_fits_reports_and_predicts(tmp_path, capsys):
    data, saved, page = (str(tmp_path / name) for name in ("data.csv", "model.json", "page.html"))
    TABLE.to_csv(data, index=False)
    flags = ["--shapes", "--interactions", "age:region", "--increasing", "income", "--folds", "3"]
    assert not main(["fit", data, "--target", "y", *flags, "-o", saved, "--report", page])
    assert "age:region" in capsys.readouterr().out
    expected = fpa.fit(
        TABLE, "y", shapes=True, interactions=[("age", "region")], increasing="income", folds=3
    )
    assert not main(["predict", saved, data, "-o", str(tmp_path / "out.csv")])
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out.csv").iloc[:, -1], expected.predict(TABLE), atol=1e-4
    )
    section = ET.fromstring(
        re.search('<section id="shapes">.*?</section>', (tmp_path / "page.html").read_text(), re.S)[0]
    )
    figures = {own.find("svg").get("aria-label"): own for own in section.iter("figure")}
    assert len(figures["age"].findall("svg/svg/rect")) == 42  # A bar for each age.
    assert figures["age"].findall("svg/svg/polyline") and figures["age:region"].findall("svg/svg/rect")
