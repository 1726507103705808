"""PLINK files: the reader, solves on the packed calls, and fits that are matched by id."""

import csv
import io
import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from genotypes import pack, write_companions
from numpy.testing import assert_allclose
from scipy import sparse

import fpa
from fpa.cli import main

RNG = np.random.default_rng(0)
PEOPLE, VARIANTS = 151, 60
CALLS = RNG.binomial(2, RNG.uniform(0.2, 0.6, VARIANTS), (PEOPLE, VARIANTS))
CALLS[RNG.random(CALLS.shape) < 0.03] = -1
CALLS[:, 7], CALLS[:, 8] = 2, -1
MEANS = np.ma.masked_less(CALLS, 0).mean(axis=0).filled(0)
DENSE = np.where(CALLS < 0, MEANS, CALLS)
AGE = RNG.normal(50, 10, PEOPLE)
Y = DENSE[:, [1, 20]] @ [1, -1] + AGE / 10 + RNG.normal(size=PEOPLE) / 3
TABLE = pd.DataFrame(
    {"IID": [f"p{i}" for i in range(PEOPLE)], "age": AGE, "site": RNG.choice(list("abc"), PEOPLE), "y": Y}
)


def write(stem, calls=CALLS):
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + pack(calls.T).tobytes())
    write_companions(Path(f"{stem}.bed"), *calls.shape)


@pytest.fixture(autouse=True)
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("g")

    def run(line, status=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return out if status == 0 else err

    return run


def test_the_matrix_counts_first_alleles_and_fills_with_means():
    G = fpa.read_bed("g.bed")
    assert (G.shape, G.people[1], G.variants[2]) == (DENSE.shape, "p1", "rs2")
    assert_allclose(pickle.loads(pickle.dumps(G)) @ np.eye(VARIANTS), DENSE)
    assert b"fpa._" not in pickle.dumps(fpa.hstack([G, G[:, 2:4]]))  # A private module may move.


def test_a_run_of_variants_is_a_matrix_too():
    part = pickle.loads(pickle.dumps(fpa.read_bed("g.bed")[:, 10:][:, 5:7]))
    assert part.variants == ["rs15", "rs16"]
    assert_allclose(part @ np.eye(2), DENSE[:, 15:17])
    with pytest.raises(TypeError, match="sample_weight"):
        part[:5]


def test_real_genotypes_match_bed_reader(data_dir):
    calls = pytest.importorskip("bed_reader").open_bed(data_dir / "raw" / "hapmap3.bed").read(dtype="float64")
    x = np.random.default_rng(0).normal(size=(calls.shape[1], 3))
    expected = np.where(np.isnan(calls), np.nanmean(calls, axis=0), calls) @ x
    assert_allclose(fpa.read_bed(data_dir / "raw" / "hapmap3") @ x, expected, atol=1e-9)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(
    ("loss", "b"),
    [
        *((loss, Y) for loss in ("squared", fpa.Huber(0.3))),
        *((loss, np.median(Y) < Y) for loss in ("logistic", "hinge2")),
        *((loss, np.exp(Y / 3)) for loss in ("poisson", "gamma", fpa.Tweedie(1.4))),
        ("squared", np.c_[Y, DENSE[:, 3] - Y]),
        ("multinomial", np.digitize(Y, [4.5, 5.5])),
        ("cox", np.c_[np.exp(-Y).round(3), AGE < 58]),
    ],
    ids=lambda value: "" if isinstance(value, np.ndarray) else str(value),
)
def test_packed_and_dense_data_give_the_same_objective(loss, b, standardize):
    G = fpa.read_bed("g.bed")
    keywords = {"standardize": standardize, "fit_intercept": loss != "cox", "tol": 1e-9}
    keywords["sample_weight"] = np.arange(PEOPLE) % 4
    beside = {"penalty_weight": np.append(0, np.ones(VARIANTS))}
    for packed, dense, more in ((G, DENSE, {}), (fpa.hstack([AGE, G]), np.c_[AGE, DENSE], beside)):
        solvers = [fpa.LinearSolver(A, b, loss=loss, **keywords, **more) for A in (packed, dense)]
        cs = solvers[1].c_max * np.array([0.9, 0.3, 0.1])
        for found, expected in zip(*(solver.path(cs) for solver in solvers), strict=True):
            assert found.converged and found.objective == pytest.approx(expected.objective, rel=1e-8)
            assert not found.x[-VARIANTS:][[7, 8]].any()


@pytest.mark.parametrize("loss", ["squared", "logistic", "hinge2"])
def test_screening_many_variants_misses_none(loss):
    rng = np.random.default_rng(1)
    calls = rng.binomial(2, np.geomspace(0.001, 0.9, 1500), (403, 1500))
    calls[rng.random(calls.shape) < np.linspace(0.3, 0, 1500)] = -1
    write("wide", calls)
    dense = np.where(calls < 0, np.ma.masked_less(calls, 0).mean(axis=0), calls)
    age, weights = rng.normal(50, 10, 403), np.arange(403) % 3
    b = np.sign(dense[:, ::100].sum(axis=1) + age / 10 + rng.normal(size=403) - 9)
    keywords = {"loss": loss, "standardize": True, "fit_intercept": True, "sample_weight": weights}
    solvers = [
        fpa.LinearSolver(A, b, penalty_weight=np.arange(1501) > 0, tol=1e-9, **keywords)
        for A in (fpa.hstack([age, fpa.read_bed("wide.bed")]), np.c_[age, dense])
    ]
    cs = solvers[1].c_max * np.geomspace(1, 0.1, 12)
    for found, expected in zip(*(solver.path(cs) for solver in solvers), strict=True):
        assert found.converged and found.objective == pytest.approx(expected.objective, rel=2e-9)


def test_hstack_takes_every_storage():
    parts = [
        sparse.csr_array(DENSE[:, :3]),
        fpa.hstack([AGE, fpa.read_bed("g.bed")]),
        CALLS[:, :2].astype(np.int8),
    ]
    dense = np.c_[DENSE[:, :3], AGE, DENSE, CALLS[:, :2]]
    assert_allclose(fpa.hstack(parts) @ np.eye(dense.shape[1]), dense)
    curves = (
        fpa.LinearSolver(A, Y, tol=1e-10).cross_validate([90, 9], 3, fold_tol=1e-10)
        for A in (fpa.hstack(parts), dense)
    )
    assert_allclose(*(curve.errors for curve in curves), rtol=1e-4)
    with pytest.raises(ValueError, match=r"matrices\[1\] has 3 rows, but matrices\[0\] has 151"):
        fpa.hstack([AGE, np.eye(3)])


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("g.bed", lambda data: b"chr" + data[3:], "g.bed: is not a PLINK .bed file"),
        ("g.bed", lambda data: data[:2] + b"\0" + data[3:], "g.bed: holds one person after another"),
        ("g.bed", lambda data: data[:-1], "g.bed: has 2282 bytes, but the 60 variants of g.bim"),
        ("g.fam", lambda data: data + data, "302 people of g.fam"),
        ("g.bim", lambda data: b"1 rs\n" + data, "g.bim, line 1: has 2 fields"),
        ("g.bim", lambda _: None, "g.bim: cannot be read"),
        ("g.fam", lambda _: b"", "g.fam: is empty"),
    ],
)
def test_a_bad_file_is_named(file, damage, message):
    data = damage(Path(file).read_bytes())
    Path(file).unlink() if data is None else Path(file).write_bytes(data)
    with pytest.raises(ValueError, match=message):
        fpa.read_bed("g.bed")


def test_people_are_matched_by_id_and_those_without_a_phenotype_left_out():
    table = TABLE.assign(y=np.r_[-9, np.nan, Y[2:]]).drop(index=[2, 3]).sample(frac=1, random_state=0)
    table = pd.concat([table, TABLE[:1].assign(IID="stranger")])
    model = fpa.fit("g.bed", "y", phenotypes=table, covariates="age", c=20, tol=1e-12)
    A, weights = np.c_[AGE, DENSE], np.append(0, np.ones(VARIANTS))
    expected = fpa.LinearSolver(
        A[4:], Y[4:], 20, fit_intercept=True, standardize=True, penalty_weight=weights, tol=1e-12
    ).run()
    assert_allclose(
        model.predict("g.bed", phenotypes=TABLE[::-1]), A @ expected.x + expected.intercept, rtol=1e-5
    )
    assert set(list(model.coefficients)[:3]) == {"age", "rs1", "rs20"}
    assert all(
        line in model.summary() for line in ("left out 2 of the 151 people", "left out 2 rows", "147 people")
    )


def test_the_fam_file_may_hold_the_phenotype(command):
    codes = np.r_[0, -9, 1 + (DENSE[2:, 5] > 0.9)]
    Path("g.fam").write_text("".join(f"f p{i} 0 0 1 {code}\n" for i, code in enumerate(codes)))
    report = command("fit g.bed")
    assert all(part in report for part in ("149 people", "logistic", "rs5"))


def test_predict_matches_variants_by_id_and_allele(command):
    model = fpa.fit("g.bed", Y, c=20, folds=0)
    expected = model.predict("g.bed")
    write("h", np.where(CALLS < 0, -1, 2 - CALLS)[:9, ::-1])
    lines = [f"1 rs{j} 0 {j + 1} G A\n" for j in range(VARIANTS)][::-1]
    Path("h.bim").write_text("".join(lines))
    assert_allclose(model.predict("h.bed"), expected[:9])
    Path("h.bim").write_text("".join(lines).replace("rs1 0 2 G A", "rs1 0 2 G T"))
    with pytest.warns(UserWarning, match="lacks 1 of the model's .* 'rs1'"):
        assert_allclose(
            model.predict("h.bed"), (expected - (DENSE[:, 1] - MEANS[1]) * model.coefficients["rs1"])[:9]
        )
    Path("h.bim").write_text("".join(lines).replace("rs", "snp"))
    with pytest.raises(ValueError, match=r"h\.bim: lacks"):
        model.predict("h.bed")


def test_the_command_fits_and_predicts_with_covariates(command):
    TABLE.assign(FID=TABLE.IID)[["FID", "IID", "age", "site", "y"]].rename(columns={"FID": "#FID"})[
        ::-1
    ].to_csv("p.txt", sep="\t", index=False)
    report = command("fit g.bed --phenotypes p.txt --target y --covariates age,site -o m.json")
    assert "R2 0.9" in report
    rows = list(csv.DictReader(io.StringIO(command("predict m.json g.bed --phenotypes p.txt"))))
    assert [row["row"] for row in rows] == TABLE.IID.tolist()
    assert np.std([float(row["prediction"]) for row in rows] - Y) < 0.4
    assert "--phenotypes gives" in command("predict m.json g.bed", status=1)
    assert "needs a .bed file" in command("predict m.json p.txt", status=1)
    assert "is also an input" in command("fit g.bed -o g.bim", status=1)
    pd.concat([TABLE, TABLE[:1]]).to_csv("p.csv", index=False)
    assert "line 153, column 'IID': 'p0' is listed twice" in command(
        "fit g.bed --phenotypes p.csv --target y", status=1
    )
    TABLE.assign(IID=range(PEOPLE)).to_csv("p.csv", index=False)
    assert "none of the ids of g.fam" in command("fit g.bed --phenotypes p.csv --target y", status=1)


@pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")
@pytest.mark.parametrize("real", [False, True])
def test_plink2_gives_the_same_scores(real, request):
    stem = request.getfixturevalue("data_dir") / "raw" / "hapmap3" if real else "g"
    G, rng = fpa.read_bed(stem), np.random.default_rng(0)
    y = G @ (np.arange(G.shape[1]) % 700 == 1) + rng.normal(size=G.shape[0]) / 3
    model = fpa.fit(G, y, folds=3)
    model.save_plink_weights("w.txt")
    score = ["--score", "w.txt", "1", "2", "3", "header", "cols=+scoresums"]
    subprocess.run(
        ["plink2", "--bfile", stem, "--threads", "1", "--memory", "640", *score],
        check=True,
        capture_output=True,
    )
    sums = pd.read_csv("plink2.sscore", sep="\t").SCORE1_SUM
    assert_allclose(sums + model.intercept, model.predict(G), atol=1e-4)


def test_a_covariate_gets_a_curve_beside_variants():
    table = TABLE.assign(y=Y + 3 * (abs(AGE - 50) > 8))[::-1]
    keywords = {"phenotypes": table.iloc[5:], "covariates": "age", "folds": 3}
    model, linear = fpa.fit("g.bed", "y", shapes=True, **keywords), fpa.fit("g.bed", "y", **keywords)
    assert model.scores["held_out"]["r2"] > 0.75 > linear.scores["held_out"]["r2"]
    assert np.std(model.contributions("g.bed", phenotypes=table).sum(axis=1).to_numpy() - table.y[::-1]) < 0.6


def test_variants_get_stability_and_intervals_beside_covariates():
    keywords = {"phenotypes": TABLE.iloc[5:], "covariates": ["age", "site"], "relax": True, "stability": 10}
    first = next(
        name for name in fpa.fit("g.bed", "y", **keywords).coefficients if name[:3] not in ("age", "sit")
    )
    model = fpa.fit("g.bed", "y", intervals=[first, "age", "site"], **keywords)
    model.save("model.json")
    table = fpa.load("model.json").table()
    assert table.stability[first] == 1
    assert abs(table.estimate[first]) == pytest.approx(1, abs=0.15)
    assert table.low["age"] < 0.1 < table.high["age"]
    assert table.estimate.notna().sum() == 4
