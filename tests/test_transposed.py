"""A table with a column for each sample gives the model of the table with a row for each."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpa
from fpa.cli import main

N = 30
ENTREZ = [7157, 672, 1956, 4609]


def workbook(table, path):
    for module in ("python_calamine", "openpyxl"):
        pytest.importorskip(module)
    table.to_excel(path, engine="openpyxl")


WRITERS = {
    "csv": lambda table, path: table.to_csv(path),
    "write.table": lambda table, path: table.to_csv(path, sep=" ", index_label=False),
    "parquet": lambda table, path: pytest.importorskip("pyarrow") and table.to_parquet(path),
    "feather": lambda table, path: pytest.importorskip("pyarrow") and table.reset_index().to_feather(path),
    "xlsx": workbook,
}


def genes_by_samples(genes, title, samples="s{}", counts=False):
    rng = np.random.default_rng(0)
    values = rng.poisson(50, (4, N)) if counts else rng.normal(size=(4, N))
    table = pd.DataFrame(values, pd.Index(genes, name=title), [samples.format(7 * k % 31) for k in range(N)])
    return table, 2 * table.iloc[0] - 3 * table.iloc[2]


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    "shape",
    [
        (["TP53", "BRCA1", "EGFR", "MYC"], "gene"),
        (["TP53", "BRCA1", "EGFR", "MYC"], "gene", "0{}"),
        (ENTREZ, None),
        (ENTREZ, "locus"),
        (ENTREZ, "locus", "s{}", True),
        (ENTREZ, "GeneID", "1{}", True),
        (range(1, 5), None),
    ],
    ids=str,
)
def test_the_margins_name_the_features_and_the_samples(shape, form, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, y = genes_by_samples(*shape)
    WRITERS[form](table, tmp_path / "x.xlsx")  # pandas asks for this ending, and fpa does not go by it.
    y.rename("y")[::-1].to_csv("y.csv", index_label="id")
    for command in ("fit --cv 0", "solve"):
        assert (
            main(f"{command} x.xlsx --transpose --target-file y.csv -c 1e-4 --tol 1e-12 -o m.json".split())
            == 0
        )
        found = {name: x for name, x in fpa.load("m.json").coefficients.items() if abs(x) > 1e-3}
        assert found == pytest.approx({str(table.index[0]): 2, str(table.index[2]): -3}, rel=1e-3)
        assert main(["predict", "m.json", "x.xlsx", "--transpose", "-o", "p.csv"]) == 0
        predicted = pd.read_csv("p.csv", dtype={"row": str})
        assert list(predicted.row) == list(table.columns)
        assert_allclose(predicted.prediction, y, atol=1e-2)


@pytest.mark.parametrize("title", [None, "entrez"])
@pytest.mark.parametrize(
    "store", [lambda t: t, pd.DataFrame.reset_index, lambda t: t.reset_index().to_dict("list")]
)
def test_numbers_name_the_features_in_memory(title, store):
    table, y = genes_by_samples(ENTREZ, title)
    model = fpa.fit(store(table), y.to_numpy(), transpose=True, c=0.1, folds=0)
    assert model.coefficients == pytest.approx({"7157": 2, "1956": -3}, rel=1e-2)
    assert_allclose(model.predict(store(table[::-1]), transpose=True), y, atol=0.05)


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("counts", [False, True])
def test_a_first_sample_does_not_pass_for_names(form, counts, tmp_path, capsys):
    pytest.importorskip("pyarrow")
    table, y = genes_by_samples(ENTREZ, None, counts=counts)
    getattr(table, f"to_{form}")(tmp_path / "x", index=False)
    y[::-1].rename("y").to_csv(tmp_path / "y")
    line = f"solve {tmp_path}/x --transpose --target-file {tmp_path}/y -c 0 --json"
    assert main(line.split()) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["x"], [2, 0, -3, 0], atol=1e-4)


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
def test_a_row_of_text_may_stand_among_numbered_features(style, tmp_path):
    table, y = genes_by_samples(ENTREZ, "locus")
    table.to_csv(tmp_path / "x", **style)
    with (tmp_path / "x").open("a") as file:
        print("batch", *["a", "b"] * (N // 2), sep=style.get("sep", ","), file=file)
    model = fpa.fit(tmp_path / "x", y.to_numpy() + [0, 5] * (N // 2), transpose=True, c=0.1, folds=0)
    assert model.coefficients == pytest.approx({"7157": 2, "1956": -3, "batch=b": 5}, rel=1e-2)
