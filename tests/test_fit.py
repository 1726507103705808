"""fpa.fit: a raw table gives the model that the solver gives on a design made by hand."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from houses import AGE, AREA, NOISE, PRICE, RNG, TOWN, N, raw_houses
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import mean_poisson_deviance

import fpa
from fpa._tables import _encoding

EXACT = {"c": 30, "folds": 0, "tol": 1e-12}


@pytest.fixture
def houses():
    return raw_houses()


def by_hand(table):
    known = table.dropna(subset="price")
    dummies = pd.get_dummies(table.town.fillna("(missing)"), prefix="town", prefix_sep="=", dtype=float)
    design = pd.concat([table[["area", "age", "noise"]].fillna(known.age.median()), dummies], axis=1)
    solver = fpa.LinearSolver(
        design.loc[known.index].to_numpy(), known.price, 30, standardize=True, fit_intercept=True, tol=1e-12
    )
    return design, solver.run()


def test_a_raw_table_gives_the_model_of_the_design_made_by_hand(houses):
    before = houses.copy()
    model = fpa.fit(houses, "price", **EXACT)
    design, expected = by_hand(houses)
    assert_allclose(model.predict(houses), design @ expected.x + expected.intercept, rtol=1e-6)
    assert list(model.coefficients)[:3] == ["area", "age", "town=Oslo"]
    assert model.coefficients["area"] == pytest.approx(expected.x[0])
    assert houses.equals(before)


def test_each_decision_is_a_line_of_the_report(houses):
    report = fpa.fit(houses, "price").summary()
    for line in (
        "left out 2 rows with no value in column 'price'",
        "chose the squared loss",
        "left out column 'Order', which looks like a counter; keep= uses it",
        "left out column 'country', which is constant",
        "left out column 'owner'",
        "filled 2 gaps in column 'age' with its median",
        "turned column 'town' into dummies: 4 levels, one of them for its 3 gaps",
        "standardised",
    ):
        assert f"\n- {line}" in report


def test_the_held_out_score_is_that_of_the_cross_validation(houses):
    model = fpa.fit(houses, "price", folds=2)
    explained = 1 - model.cv.mean[model.cv.best] / houses.price.var(ddof=0)
    assert f"R2 {explained:.3f}, against -0.0" in model.summary()
    assert model.c == model.cv.cs[model.cv.best] < fpa.fit(houses, "price", one_se=True).c


def as_polars(table, _):
    return pytest.importorskip("polars").DataFrame(
        table.astype(object).where(table.notna(), None).to_dict("list")
    )


def as_parquet(table, path):
    pytest.importorskip("pyarrow")
    table.set_index("owner").to_parquet(path)
    return path


def as_text(**style):
    return lambda table, path: table.to_csv(path, **style) or path


@pytest.mark.parametrize(
    "store",
    [
        as_polars,
        as_parquet,
        as_text(na_rep="?"),
        as_text(sep=";", decimal=",", encoding="utf-16", na_rep="NA", index=False),
        as_text(sep=" ", na_rep=".", index=False),
        lambda table, _: table.convert_dtypes(),
        lambda table, _: table.astype(object),
        lambda table, _: table.astype({"town": "category", "area": pd.SparseDtype(float)}),
        lambda table, _: table.to_dict("list"),
        lambda table, _: table.to_dict("records"),
        lambda table, _: table.assign(area=table.area.map("${:,.1f}".format)),
    ],
)
def test_every_form_of_a_table_gives_the_same_model(houses, store, tmp_path):
    stored = store(houses, tmp_path / "table")
    expected = fpa.fit(houses, "price", **EXACT).predict(houses)
    assert_allclose(fpa.fit(stored, "price", **EXACT).predict(stored), expected, rtol=1e-6)


def test_a_table_may_have_its_samples_in_columns(houses, tmp_path):
    turned = houses.set_index("owner").T
    turned.to_csv(tmp_path / "t.csv")
    expected = fpa.fit(houses, "price", **EXACT).predict(houses)
    for table in (turned, tmp_path / "t.csv"):
        assert_allclose(
            fpa.fit(table, "price", transpose=True, **EXACT).predict(table, transpose=True), expected
        )


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array, np.ndarray.tolist])
def test_arrays_take_a_target_beside_them_or_by_number(store):
    X = np.c_[AREA, AGE, NOISE]
    expected = fpa.LinearSolver(X, PRICE, 30, standardize=True, fit_intercept=True, tol=1e-12).run()
    for table, target in ((X, PRICE), (X, PRICE.tolist()), (np.c_[X, PRICE], 3), (np.c_[X, PRICE], -1)):
        assert_allclose(
            fpa.fit(store(table), target, **EXACT).predict(store(X)), X @ expected.x + expected.intercept
        )


def test_gaps_in_an_array_are_filled_in_a_copy():
    X = np.c_[AREA, np.where(AGE > 70, np.nan, AGE)]
    assert np.isfinite(fpa.fit(X, PRICE).predict(X)).all()
    assert np.isnan(X).any()


def test_new_rows_are_all_answered_in_order(houses):
    model = fpa.fit(houses, "price", **EXACT)
    new = {
        "TOWN": ["Oslo", "Paris", None, "oslo"],
        "age": [1, None, "?", 1],
        "area": [90, 90, None, 90],
        "noise": [0] * 4,
    }
    known, x = houses.dropna(subset="price"), model.coefficients
    effects = known.town.fillna("(missing)").map(lambda town: x.get(f"town={town}", 0))
    age, oslo = known.age.median() * x["age"], 90 * x["area"] + x["age"] + x["town=Oslo"]
    gaps = known.area.median() * x["area"] + age + x.get("town=(missing)", 0)
    assert_allclose(
        model.predict(new) - model.intercept, [oslo, 90 * x["area"] + age + effects.mean(), gaps, oslo]
    )


@pytest.mark.parametrize(
    ("labels", "loss"),
    [
        (["no", "yes"], "logistic"),
        ([False, True], "logistic"),
        ([1, 2], "logistic"),
        (["01", "02"], "logistic"),
    ]
    + [(labels, "multinomial") for labels in (["a", "None", "c"], [0, 1, 2], [1, 2, 3, 4])],
)
def test_classes_come_back_as_they_were_given(labels, loss, tmp_path):
    y = np.array(labels)[np.argsort(np.argsort(AREA)) * len(labels) // N]
    table = pd.DataFrame({"area": AREA, "noise": NOISE, "y": y})
    fpa.fit(table, "y").save(tmp_path / "m.json")
    model = fpa.load(tmp_path / "m.json")
    assert (model.loss, model.classes) == (loss, sorted(labels))
    assert model.predict(table).dtype == y.dtype and np.mean(model.predict(table) == y) > 0.9
    assert_array_equal(
        np.array(model.classes)[model.predict(table, "probability").argmax(axis=1)], model.predict(table)
    )
    assert "accuracy 9" in model.summary() or "accuracy 100" in model.summary()


def test_ratings_are_numbers_unless_declared():
    table = {"area": AREA, "rating": (AREA / 20).round()}
    assert fpa.fit(table, "rating").loss == "squared"
    assert fpa.fit(table, "rating", categorical="rating", c=1, folds=0).loss == "multinomial"


def test_the_positive_class_turns_the_signs():
    table = {"area": AREA, "big": np.where(AREA + 20 * NOISE > 100, "yes", "no"), "town": TOWN}
    usual, turned = (fpa.fit(table, "big", positive=label, c=1, folds=0) for label in (None, "no"))
    assert turned.coefficients["area"] == pytest.approx(-usual.coefficients["area"], rel=1e-3)
    assert fpa.fit(table, "town", positive="Bern").classes == ["not Bern", "Bern"]


def test_weights_count_as_repeated_rows():
    table = pd.DataFrame({"area": AREA, "town": TOWN, "w": np.arange(N) % 3, "price": PRICE})
    repeated = fpa.fit(table.loc[table.index.repeat(table.w)], "price", ignore="w", **EXACT)
    assert_allclose(
        fpa.fit(table, "price", weights="w", **EXACT).predict(table), repeated.predict(table), rtol=1e-6
    )


def test_an_exposure_gives_a_poisson_model_of_rates():
    years = AGE / 40 + 0.1
    table = {
        "area": AREA,
        "years": years,
        "claims": np.random.default_rng(1).poisson(years * np.exp(AREA / 50)),
    }
    model = fpa.fit(table, "claims", exposure="years")
    assert model.coefficients == pytest.approx({"area": 1 / 50}, rel=0.1)
    assert model.predict(table).sum() == pytest.approx(table["claims"].sum(), rel=1e-3)
    assert_allclose(model.predict({**table, "years": 2 * years}), 2 * model.predict(table))
    claims = table["claims"]
    constant = mean_poisson_deviance(claims, years * claims.sum() / years.sum()) / 2
    assert f"deviance explained {1 - model.cv.mean[model.cv.best] / constant:.3f}" in model.summary()


def test_a_time_and_an_event_give_survival_curves():
    time = np.random.default_rng(1).exponential(np.exp(-AREA / 30))
    table = {"area": AREA + 1e6, "time": time, "status": np.where(NOISE < 1, "dead", "alive")}
    model = fpa.fit(table, "time", event="status")
    assert model.coefficients == pytest.approx({"area": 1 / 30}, rel=0.3)
    assert "concordance 0.7" in model.summary()
    risk, middle = model.predict(table), np.median(time)
    hazard = sum(1 / risk[time >= t].sum() for t in time[(NOISE < 1) & (time <= middle)])
    assert_allclose(model.survival(table, [0, middle]), np.exp(-np.outer(risk, [0, hazard])))


def test_several_targets_share_their_features():
    table = {"area": AREA, "age": AGE, "price": PRICE, "tax": PRICE / 2 + NOISE}
    model = fpa.fit(table, ["price", "tax"])
    assert_allclose(model.coefficients["area"], [3, 1.5], rtol=0.05)
    assert model.predict(table).shape == (N, 2)


@pytest.mark.parametrize("dense_cells", [0, 10**6])
def test_many_levels_and_declared_levels_become_dummies(dense_cells, monkeypatch):
    monkeypatch.setattr(_encoding, "_FEW_CELLS", dense_cells)
    code = np.arange(600) * 7 % 100
    y = 5.0 * (code == 21) + np.random.default_rng(1).normal(size=600) / 10
    for table, declared in (({"zip": code}, "zip"), ({"zip": pd.Categorical(code)}, ())):
        assert next(iter(fpa.fit(table, y, categorical=declared).coefficients)) == "zip=21"


def test_dates_are_days():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(AGE, "D")
    spellings = ["%Y-%m-%d", "%Y/%m/%d %H:%M", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%d %B %Y"]
    unclear = {"noise": NOISE, "sold": ["01/02/2024", "03/02/2024"] * (N // 2)}
    assert "'sold', whose dates can be read in two ways" in fpa.fit(unclear, AGE).summary()
    for column in (days, *map(days.strftime, spellings)):
        model = fpa.fit(pd.DataFrame({"noise": NOISE, "sold": column}), 2 * AGE, c=0, folds=0)
        assert model.coefficients["sold"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "values", "is_id"),
    [
        ("X", np.arange(1, N + 1), True),
        ("Order", RNG.permutation(N) + 1, True),
        ("customerId", RNG.permutation(N) * 17, True),
        ("0", RNG.integers(10**5, 10**7, N), True),
        ("year", np.arange(1900, 1900 + N), False),
        ("population", RNG.integers(10**5, 10**7, N), False),
        ("acid", RNG.permutation(N) * 17, False),
    ],
)
def test_ids_are_told_from_features(name, values, is_id):
    table = {name: values, "area": AREA, "y": values / values.std() + NOISE / 9}
    assert (name not in fpa.fit(table, "y").coefficients) == is_id
    assert name in fpa.fit(table, "y", keep=name).coefficients


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_a_size_is_the_coefficient_times_the_weighted_spread(store):
    X, weights = np.c_[AREA, AGE * (AGE > 50)], 1 + np.arange(N) % 3
    model = fpa.fit(store(X), PRICE, weights=weights)
    for name, spread in zip("01", np.repeat(X, weights, axis=0).std(axis=0), strict=True):
        x = model.coefficients[name]
        assert f"{abs(x) * spread:.4g} {x:.6g} {name}" in " ".join(model.summary().split())


def test_a_model_of_nothing_or_of_several_classes_plots():
    assert fpa.fit({"area": AREA}, PRICE, c=1e9).plot(Figure()).axes[1].get_legend().get_texts()[1:] == []
    legend = fpa.fit({"price": PRICE - 3 * AREA + AGE}, TOWN).plot(Figure()).axes[1].get_legend()
    assert legend.get_texts()[1].get_text() == "price"


def test_a_saved_or_pickled_model_predicts_the_same(houses, tmp_path):
    model = fpa.fit(houses, "price", l1_ratio=0.5)
    model.save(tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["version"] == 2
    for copy in (fpa.load(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.predict(houses), model.predict(houses))
        assert copy.summary() == model.summary()
    assert b"fpa._" not in pickle.dumps(model)  # A private module may move.


def test_a_dict_of_values_is_one_row():
    model = fpa.fit({"area": AREA, "town": TOWN}, PRICE)
    assert_array_equal(
        model.predict({"area": None, "town": "Oslo"}), model.predict({"area": [None], "town": ["Oslo"]})
    )


@pytest.mark.parametrize(
    "keyword", [{"seed": -1}, {"seed": None}, {"folds": 2.5}, {"folds": [([0], [1])]}, {"nested": 1}]
)
def test_folds_and_seed_are_whole_numbers(keyword):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(keyword))} "):
        fpa.fit({"area": AREA}, PRICE, **keyword)


def test_a_version_1_model_loads():
    model = fpa.load(Path(__file__).parent / "data" / "model_v1.json")
    assert model.predict({"a": [1, -1], "b": [0, 0]}).tolist() == ["spam", "ham"]


def test_the_plot_names_what_is_selected(houses):
    model = fpa.fit(houses, "price", one_se=True)
    legend = model.plot(Figure()).axes[1].get_legend()
    assert {text.get_text() for text in legend.get_texts()[1:]} == model.coefficients.keys()


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"area": ["<0.1", *AREA[1:]]}, {}, "row 1, column 'area': '<0.1' is not a finite number; missing="),
        ({"area": [*AREA[1:], np.inf]}, {}, "row 120, column 'area'"),
        ({"area": [f"{a} kg" for a in AREA]}, {}, "column 'area': '.* kg'"),
        (
            {"area": ["x", *AREA[1:]], "age": [*AGE[1:], "y"]},
            {},
            r"(?s)2 columns.*'area'.*row 120, column 'age'",
        ),
        ({"price": [*PRICE[1:], "ask"]}, {}, "row 120, column 'price': 'ask'"),
        ({"age": AGE * 1e200}, {}, "the feature 'age' is too large"),
        ({"price": 1}, {}, "is '1' in every row"),
        ({"price": np.nan}, {}, "0 rows with a target"),
        ({"price": -AGE}, {"loss": "poisson"}, "row 1, column 'price': '-.*too small for the poisson loss"),
        ({}, {"weights": "noise"}, "column 'noise': '-.*not a number from 0 up"),
        ({}, {"weights": [1.0] * 30}, "has 30 rows, but the table has 120"),
        ({}, {"target": "owner"}, "mostly distinct texts"),
        ({}, {"target": "prize"}, "did you mean 'price'"),
        ({}, {"target": "town", "positive": "Rome"}, "has no value 'Rome'"),
        ({}, {"event": "town"}, "positive= names the value"),
        ({}, {"loss": "cox"}, "event="),
        ({}, {"loss": "best"}, "must be one of"),
        ({}, {"l1_ratio": 2}, "l1_ratio"),
        ({}, {"folds": 500}, "118 rows into 500 folds"),
        ({}, {"ignore": ["area", "age", "town", "noise", "Order"]}, "no column left"),
    ],
)
def test_bad_input_is_named(houses, change, keywords, message):
    with pytest.raises(ValueError, match=message):
        fpa.fit(houses.assign(**change), **{"target": "price", **keywords})


def test_a_flag_settles_a_stray_cell():
    table = {"dose": ["<0.1", -999, *AREA[2:]], "y": PRICE}
    model = fpa.fit(table, "y", missing=["<0.1", -999])
    assert "filled 2 gaps in column 'dose'" in model.summary()
    assert len(set(model.predict({"dose": ["<0.1", -999, None]}))) == 1


def test_a_count_with_an_open_end_is_a_category():
    assert (
        "children=3+" in fpa.fit({"children": ["0", "1", "2", "3+"] * 30}, [0.1, 1, 2, 9] * 30).coefficients
    )


def test_too_many_levels_are_refused():
    with pytest.raises(ValueError, match="10001 levels, above the limit of 10000"):
        fpa.fit({"word": [f"w{k}" for k in range(10001)] * 3}, np.arange(30003.0))


@pytest.mark.parametrize(
    ("file", "target", "least"),
    [
        ("wdbc.data", 2, 0.96),
        ("Auto.data", "mpg", 0.8),
        ("SAheart.data", "chd", 0.7),
        ("iris_multiclass.libsvm", None, 0.94),
    ],
)
def test_real_tables_get_their_usual_scores(data_dir, tmp_path, file, target, least):
    fpa.fit(data_dir / "tables" / file, target).save(tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["fit"]["held_out"]["model"] > least
