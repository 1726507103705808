"""A level is the user's value, in every kind of table, from `fit` through the model file to `predict`."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpa
from fpa.cli import main

pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
pytestmark = pytest.mark.filterwarnings("ignore:.*gives the target away")

EXACT = {"c": 1e-6, "folds": 0, "tol": 1e-10}
CODES = ["042", "0042", "250.1", "250.10"]
REGIONS = ["NA", "null", "EU", "AS"]


def as_csv(column, path):
    pd.DataFrame({"k": column, "x": 1.5}).to_csv(path / "t.csv", index=False)
    return path / "t.csv"


def as_parquet(column, path):
    pd.DataFrame({"k": column}).to_parquet(path / "t.parquet")
    return path / "t.parquet"


STORES = {
    "list": lambda column, _: {"k": column},
    "numpy": lambda column, _: {"k": np.array(column)},
    "pandas": lambda column, _: pd.DataFrame({"k": column}),
    "categorical": lambda column, _: pd.DataFrame({"k": pd.Categorical(column)}),
    "polars": lambda column, _: pl.DataFrame({"k": column}),
    "polars categorical": lambda column, _: pl.DataFrame({"k": column}, schema={"k": pl.Categorical}),
    "arrow": lambda column, _: pa.table({"k": column}),
    "dictionary": lambda column, _: pa.table({"k": pa.array(column).dictionary_encode()}),
    "csv": as_csv,
    "parquet": as_parquet,
}


def effects(levels):
    return np.tile(np.arange(len(levels)) ** 2 * 10.0, 30)


def silently(model, table):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return model.predict(table)


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("levels", [CODES, REGIONS, ["02134", "10001", "94110"], ["V45", "250.1", "250.10"]])
def test_each_value_is_a_level_of_its_own_in_any_later_table(levels, store, tmp_path):
    fpa.fit(STORES[store](levels * 30, tmp_path), effects(levels), **EXACT).save(tmp_path / "m.json")
    model = fpa.load(tmp_path / "m.json")
    assert set(model.coefficients) <= {f"k={level}" for level in levels}
    for later in STORES.values():
        assert_allclose(silently(model, later(levels, tmp_path)), effects(levels)[: len(levels)], atol=1e-4)


@pytest.mark.parametrize("store", ["pandas", "categorical", "polars", "dictionary", "csv", "parquet"])
@pytest.mark.parametrize("labels", [CODES, REGIONS, ["NA", "null", "EU"]])
def test_each_value_of_a_target_is_a_class(labels, store, tmp_path):
    y, x = labels * 30, effects(labels) + np.linspace(0, 1, 30 * len(labels))
    if store in ("csv", "parquet"):
        getattr(pd.DataFrame({"x": x, "k": y}), f"to_{store}")(tmp_path / "t", index=False)
        model = fpa.fit(tmp_path / "t", "k", c=0.1, folds=0)
    else:
        model = fpa.fit({"x": x}, STORES[store](y, tmp_path)["k"], c=0.1, folds=0)
    assert model.classes == sorted(labels)
    assert model.predict({"x": x}).tolist() == y


@pytest.mark.parametrize(
    "levels", [["a", "a ", "A"], ["True", "true", "maybe"], ["?", "", "x"], ["nan", None, "x"]]
)
def test_texts_that_python_keeps_apart_stay_apart(levels):
    model = fpa.fit({"k": levels * 30}, effects(levels), **EXACT)
    assert_allclose(silently(model, {"k": levels}), [0, 10, 40], atol=1e-4)


def test_a_lone_na_in_a_file_is_a_gap_until_a_flag_says_otherwise(tmp_path):
    path = tmp_path / "t.csv"
    pd.DataFrame({"x": effects("abc") + np.linspace(0, 1, 90), "k": ["NA", "EU", "AS"] * 30}).to_csv(
        path, index=False
    )
    usual = fpa.fit(path, "k", c=1, folds=0)
    assert usual.classes == ["AS", "EU"]
    assert (
        "30 rows with no value in column 'k', such as 'NA'; categorical= makes that a class"
        in usual.summary()
    )
    assert fpa.fit(path, "k", categorical="k", c=1, folds=0).classes == ["AS", "EU", "NA"]
    assert "its 30 gaps, such as 'NA'; categorical= makes that a level" in fpa.fit(path, "x").summary()
    assert "k=NA" in fpa.fit(path, "x", categorical="k", l1_ratio=0.5).coefficients
    frame = pd.read_csv(path, keep_default_na=False)
    assert fpa.fit(frame, "k", missing="NA", c=1, folds=0).classes == ["AS", "EU"]


def test_declared_numerals_of_a_file_keep_their_spelling(tmp_path, capsys):
    levels = ["250.1", "250.10", "401.9"]
    path, saved = str(tmp_path / "t.csv"), str(tmp_path / "m.json")
    pd.DataFrame({"k": levels * 30, "y": effects(levels) + 0.5}).to_csv(path, index=False)
    assert main(["fit", path, "--categorical", "k", "-c", "1e-6", "--cv", "0", "-o", saved]) == 0
    capsys.readouterr()
    assert main(["predict", saved, path]) == 0
    assert_allclose(list(map(float, capsys.readouterr().out.split()[1:4])), [0.5, 10.5, 40.5], atol=1e-3)


def test_padded_numerals_are_numbers_when_kept_or_measured():
    months = {"k": [f"{month:02}" for month in range(1, 13)] * 10}
    y = np.tile(np.arange(1.0, 13), 10) * 2
    assert "for codes, as it has '01'; keep= reads it as numbers" in fpa.fit(months, y).summary()
    assert fpa.fit(months, y, keep="k", **EXACT).coefficients == pytest.approx({"k": 2})
    measured = np.random.default_rng(0).uniform(0, 50, 120).round(1)
    model = fpa.fit({"k": [f"{value:05.1f}" for value in measured]}, 3 * measured, **EXACT)
    assert model.coefficients == pytest.approx({"k": 3})


def test_codes_that_lost_their_zeros_are_found_unless_two_fit():
    model = fpa.fit({"k": ["02134", "10001", "042", "0042"] * 30}, effects("abcd"), **EXACT)
    assert_allclose(silently(model, {"k": [2134, 10001]}), [0, 10], atol=1e-4)
    for unseen in (42, "002134"):
        with pytest.warns(UserWarning, match=f"new levels in column 'k' get the mean effect: '{unseen}'"):
            assert_allclose(model.predict({"k": [unseen]}), 35, atol=1e-4)


@pytest.mark.parametrize("gap_in_fit", [False, True])
def test_bins_keep_their_value_beside_a_gap(gap_in_fit, tmp_path):
    x, edges = np.array([5.0, 15, 25] * 30 + [np.nan] * gap_in_fit), [0, 10, 20, 30]
    model = fpa.fit({"k": pd.cut(x, edges)}, np.nan_to_num(x) ** 2, **EXACT)
    later = pd.DataFrame({"k": pd.cut([5, 15, 25, np.nan], edges), "x": 1})
    later.to_csv(tmp_path / "t.csv", index=False)
    for table in (later, tmp_path / "t.csv", later.astype(object), pa.Table.from_pandas(later)):
        with warnings.catch_warnings(action="ignore"):
            assert_allclose(model.predict(table)[:3], [25, 225, 625], atol=1e-3)


@pytest.mark.parametrize(
    "store",
    [
        pd.Categorical,
        lambda codes: pa.array(codes).dictionary_encode(),
        lambda codes: pa.chunked_array(
            [pa.array(part).dictionary_encode() for part in (codes[:2], codes[2:])]
        ),
        lambda codes: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(codes).dictionary_encode())),
    ],
)
@pytest.mark.parametrize("base", [0, 2**60])
def test_categorical_whole_numbers_are_levels_and_their_nulls_gaps(store, base):
    levels = [base + 10, base + 20, None, base + 30]
    model = fpa.fit({"k": store(levels * 30)}, effects(levels), **EXACT)
    for later in (
        levels,
        store(levels),
        pl.Series(levels),
        pa.array(levels),
        pd.Series(levels, dtype="Int64"),
    ):
        assert_allclose(silently(model, {"k": later}), [0, 10, 40, 90], atol=1e-4)


@pytest.mark.parametrize(
    ("levels", "later"),
    [
        ([False, True], [0, 1]),
        (np.float32([0.1, 0.2]), ["0.1", "0.2"]),
        ([1, 2], ["1.0", "2.0"]),
        (pd.to_datetime(["2020-01-01", "2021-01-01"]), ["2020-01-01", "2021-01-01"]),
    ],
)
def test_one_value_is_one_level_however_it_is_stored(levels, later):
    model = fpa.fit({"k": pd.Categorical(np.tile(levels, 30))}, effects(later), **EXACT)
    assert_allclose(silently(model, {"k": later}), [0, 10], atol=1e-4)


@pytest.mark.parametrize(
    ("levels", "kind"), [(["a", "b", "1"], "category"), (CODES, "text"), (REGIONS, "text")]
)
def test_a_reader_that_would_merge_levels_cannot_open_their_model(levels, kind, tmp_path):
    fpa.fit({"k": levels * 30}, effects(levels), **EXACT).save(tmp_path / "m.json")
    saved = json.loads((tmp_path / "m.json").read_text())
    assert (saved["version"], saved["columns"][0]["kind"]) == (2, kind)


@pytest.mark.parametrize("store", [pl.DataFrame, pa.table, pd.DataFrame])
@pytest.mark.parametrize("cell", [{"a": 1, "b": 2}, [1, 2]])
def test_a_nested_column_is_named_unless_it_is_ignored(store, cell):
    x = np.arange(30.0) ** 0.5
    table = store({"nest": [cell] * 30, "x": x})
    with pytest.raises(ValueError, match="column 'nest' holds lists or records"):
        fpa.fit(table, 2 * x)
    assert fpa.fit(table, 2 * x, ignore="nest", **EXACT).coefficients == pytest.approx({"x": 2})


@pytest.mark.parametrize("store", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    "column", [pd.date_range("2020", periods=9), pd.to_timedelta(range(9), "D"), list("abcabcabc")]
)
def test_an_estimator_names_a_column_that_is_not_numbers(store, column):
    from fpa.estimators import Lasso

    with pytest.raises(ValueError, match="column 'when' of X"):
        Lasso().fit(store(pd.DataFrame({"x": np.arange(9.0), "when": column})), np.arange(9.0))


def test_declared_levels_and_folds_of_a_file_that_spell_one_number_stay_apart(tmp_path):
    wells, parts = ["1E2", "10E1", "100", "+100"], ["1.1", "1.10", "2.1"]
    rows = "".join(f"{wells[k % 4]},{parts[k % 3]},{k % 4 + k % 7 / 3}\n" for k in range(84))
    (tmp_path / "t.csv").write_text("well,part,y\n" + rows)
    model = fpa.fit(tmp_path / "t.csv", "y", categorical="well", folds="part")
    assert set(model.table().index) == {f"well={well}" for well in wells}
    assert len(model.cv.errors) == 3
