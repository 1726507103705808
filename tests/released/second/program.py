"""A user's program, written against the second release (4e9d297): its new names, keywords and flags.

Each part returns its results by name. results.json holds what the release returned. Do not edit either to
make a test pass: a program like this one would break too.
"""

import contextlib
import csv
import datetime
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from released.program import run_command

import fpa

_rng = np.random.RandomState(1)  # NumPy promises that this stream never changes.
N = 90
A = np.round(_rng.standard_normal((N, 6)) * np.arange(2, 8) / 4 + 0.5, 4)
U = A[:, :3] @ [1.2, -0.8, 0.5]
B = U + 3 + _rng.standard_normal(N) / 2
SEVERAL = np.column_stack([B, A[:, 3] - B + _rng.standard_normal(N)])
LABELS = np.where(U + _rng.logistic(size=N) > 0.5, "yes", "no")
THREE = np.array(["low", "mid", "top"])[np.digitize(B + _rng.standard_normal(N), [3, 4])]
EXPOSURE = np.round(_rng.uniform(0.5, 2, N), 2)
COUNTS = _rng.poisson(EXPOSURE * np.exp(U / 2)).astype(float)
AMOUNTS = _rng.gamma(4, np.exp(U / 2) / 4)
TIME = np.ceil(10 * _rng.exponential(np.exp(-U)))
EVENT = (_rng.uniform(size=N) < 0.75).astype(float)
SURVIVAL = np.column_stack([TIME, EVENT])
WEIGHTS = _rng.randint(1, 4, N).astype(float)
FOLDS = np.arange(N) % 3
GROUPS = np.arange(6) // 2
NAMES = list("abcdef")
TOWN = _rng.choice(["Ely", "Bath", "São Paulo", "York"], N)
DAYS = _rng.randint(0, 900, N)
CALLS = _rng.choice([0, 1, 2, np.nan], (N, 12), p=[0.4, 0.38, 0.2, 0.02])
HEIGHT = np.nan_to_num(CALLS[:, [2, 7]], nan=1) @ [1.5, -1] + A[:, 0] + _rng.standard_normal(N) / 2
EXACT = {"tol": 1e-11}


def _write_csv(name, columns, rows=slice(None)):
    with open(name, "w", encoding="utf-8", newline="") as file:
        cells = [np.asarray(column)[rows].tolist() for column in columns.values()]
        csv.writer(file, lineterminator="\n").writerows([columns, *zip(*cells, strict=True)])


def _write_bed(name, variants, swapped=()):
    calls = np.column_stack([2 - CALLS[:, j] if j in swapped else CALLS[:, j] for j in variants])
    codes = np.select([calls == 2, calls == 1, calls == 0], [0, 2, 3], 1).T
    packed = np.pad(codes, [(0, 0), (0, -N % 4)]).reshape(len(codes), -1, 4) @ [1, 4, 16, 64]
    Path(f"{name}.bed").write_bytes(b"\x6c\x1b\x01" + packed.astype(np.uint8).tobytes())
    lines = [f"1 rs{j} 0 {100 + j} {'G A' if j in swapped else 'A G'}\n" for j in variants]
    Path(f"{name}.bim").write_text("".join(lines))
    Path(f"{name}.fam").write_text("".join(f"f{i} p{i} 0 0 0 {1 + (HEIGHT[i] > 1)}\n" for i in range(N)))


def mixed_columns():
    """Numbers, levels and dates, each with gaps."""
    rows = np.arange(N)
    dates = [str(datetime.date(2020, 1, 1) + datetime.timedelta(int(days))) for days in DAYS]
    effects = 2 * (TOWN == "Ely") - (TOWN == "São Paulo") + DAYS / 300 + (FOLDS == 1) + (rows % 9 == 2)
    return {
        "id": [f"r{i}" for i in rows],
        "a": A[:, 0],
        "b": np.where(rows % 9 == 2, "", A[:, 1].astype(str)),
        "c": np.where(rows % 20 == 4, -999, A[:, 2]),
        "town": np.where(rows % 11 == 3, "", TOWN),
        "zone": 10 * FOLDS + 10,
        "new": np.where(EVENT, "true", "false"),
        "sold": np.where(rows % 15 == 1, "", dates),
        "w": WEIGHTS,
        "price": B + effects + EVENT,
    }


@contextlib.contextmanager
def among_files():
    """Works in a new folder, which holds the tables and the genotypes."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        features = dict(zip(NAMES, A.T, strict=True))
        targets = {
            "numbers": {"y": B},
            "several": {"y": SEVERAL[:, 0], "z": SEVERAL[:, 1]},
            "two": {"y": LABELS},
            "three": {"y": THREE},
            "counts": {"years": EXPOSURE, "y": COUNTS},
            "amounts": {"y": AMOUNTS},
            "claims": {"years": EXPOSURE, "y": COUNTS * AMOUNTS},
            "survival": {"dead": EVENT.astype(int), "y": TIME},
        }
        for name, columns in targets.items():
            _write_csv(f"{name}.csv", features | columns)
        mixed = mixed_columns()
        _write_csv("mixed.csv", mixed)
        unseen = {"town": ["Hull", *mixed["town"][1:]], "zone": [40, *mixed["zone"][1:]]}
        _write_csv("later.csv", dict(reversed((mixed | unseen).items())), slice(8))
        samples = {f"s{i}": row for i, row in enumerate(np.column_stack([A, B]))}
        _write_csv("genes.csv", {"gene": [*NAMES, "y"], **samples})
        people = {"FID": [f"f{i}" for i in range(N)], "IID": [f"p{i}" for i in range(N)]}
        _write_csv("people.csv", people | {"age": A[:, 0], "town": TOWN, "y": HEIGHT}, slice(None, None, -1))
        _write_bed("study", range(12))
        _write_bed("other", range(11, 0, -1), swapped=[2, 5])
        yield


def _fields(result):
    assert result.converged
    return {name: getattr(result, name) for name in ("x", "intercept", "c", "objective")}


def losses():
    every = {"fit_intercept": True, "standardize": True, "l1_ratio": 0.7, "sample_weight": WEIGHTS, **EXACT}
    offset = np.log(EXPOSURE)
    cox = fpa.Cox(ties="breslow", strata=FOLDS)
    solvers = {
        "squared": fpa.LinearSolver(A=A, b=B, c=20, loss="squared", groups=GROUPS, offset=offset, **every),
        "several": fpa.LinearSolver(A, SEVERAL, 40, **every),
        "apart": fpa.LinearSolver(sp.csr_array(A), SEVERAL, 40, grouped=False, **every),
        "logistic": fpa.LinearSolver(A, LABELS, 5, "logistic", **every),
        "hinge2": fpa.LinearSolver(A, LABELS, 5, "hinge2", **every),
        "multinomial": fpa.LinearSolver(A, THREE, 5, "multinomial", grouped=True, **every),
        "poisson": fpa.LinearSolver(A, COUNTS, 10, "poisson", offset=offset, **every),
        "gamma": fpa.LinearSolver(A, AMOUNTS, 10, "gamma", offset=offset, **every),
        "tweedie": fpa.LinearSolver(A, COUNTS * AMOUNTS, 10, fpa.Tweedie(p=1.4), offset=offset, **every),
        "huber": fpa.LinearSolver(A, B, 10, fpa.Huber(delta=0.5), **every),
        "cox": fpa.LinearSolver(A, SURVIVAL, 5, "cox", **EXACT),
        "strata": fpa.LinearSolver(A, np.column_stack([TIME / 4, SURVIVAL]), 5, cox, **EXACT),
        "mcp": fpa.LassoSolver(A, B, 20, penalty=fpa.MCP(gamma=8), **every | {"l1_ratio": 1}),
        "scad": fpa.LassoSolver(A, B, 20, penalty=fpa.SCAD(gamma=9), **every | {"l1_ratio": 1}),
        "bytes": fpa.LassoSolver(np.round(A * 10).astype(np.int8), B, 20, **every),
    }
    found = {name: _fields(solver.run()) | {"c_max": solver.c_max} for name, solver in solvers.items()}
    found["parameters"] = [fpa.Tweedie(1.4).p, fpa.Huber(2).delta, fpa.MCP().gamma, fpa.SCAD().gamma]
    found["ties"] = [fpa.Cox().ties, cox.ties, cox.strata[:4]]
    found["no c"] = [result.objective for result in fpa.LassoSolver(A, B, **EXACT).path([50, 10])]
    return found


def curve(cv):
    assert isinstance(cv, fpa.CrossValidation)
    found = {name: getattr(cv, name) for name in ("cs", "errors", "mean", "standard_error", "best", "one_se")}
    return found | {"path": [_fields(result) for result in cv.path]}


def cross_validated():
    solver = fpa.LinearSolver(A, B, fit_intercept=True, **EXACT)
    return solver.cross_validate(cs=[100, 30, 10, 3], folds=FOLDS, seed=0, score=None, fold_tol=1e-11)


def cross_validation():
    def mean(b, loss, **keywords):
        solver = fpa.LinearSolver(A, b, loss=loss, fit_intercept=loss != "cox", **EXACT)
        return solver.cross_validate([8, 2], **{"folds": FOLDS, "fold_tol": 1e-11} | keywords).mean

    pairs = [(np.arange(50), np.arange(50, 70)), (np.arange(70), np.arange(70, N))]
    return {
        "labels": curve(cross_validated()),
        "dealt": mean(B, "squared", folds=4, seed=3),
        "pairs": mean(B, "squared", folds=pairs),
        "mae": mean(B, "squared", score="mae"),
        "deviance": mean(LABELS, "logistic"),
        "error": mean(THREE, "multinomial", score="error"),
        "auc": mean(LABELS, "logistic", score="auc"),
        "cox": mean(SURVIVAL, "cox"),
        "concordance": mean(SURVIVAL, "cox", score="concordance"),
        "default levels": fpa.LassoSolver(A, B, fit_intercept=True).cross_validate().cs[:5],
    }


def genotypes():
    with among_files():
        G = fpa.read_bed(path="study.bed")
        both = fpa.hstack(matrices=[A[:, 0], sp.csc_array(A[:, 1:3]), G[:, 1:9]])
        solver = fpa.LinearSolver(both, HEIGHT, 20, standardize=True, fit_intercept=True, **EXACT)
        model = fpa.fit(G, "y", phenotypes="people.csv", covariates=["age"], c=20, folds=0, **EXACT)
        model.save_plink_weights(path="weights.txt")
        return {
            "ids": [G.people[:2], G.variants[:2], G.shape, both.shape],
            "products": [(G @ np.arange(12.0))[:8], (both @ np.arange(11.0))[:8]],
            "solve": _fields(solver.run()),
            "fit": describe_model(model, "other.bed", phenotypes="people.csv"),
            "weights": columns_of(Path("weights.txt").read_text(), "\t"),
        }


def describe_model(model, table, **keywords):
    assert isinstance(model, fpa.Model)
    found = {name: getattr(model, name) for name in ("loss", "c", "classes", "intercept", "coefficients")}
    kinds = ["prediction", "score"] + ["probability"] * (model.loss in ("logistic", "multinomial"))
    found |= {kind: model.predict(table, kind=kind, **keywords)[:8] for kind in kinds}
    if model.loss == "cox":
        found["survival"] = model.survival(table, times=[2, 10], **keywords)[:8]
    assert all(name in model.summary(most=None) for name in model.coefficients)
    return found


def fits():
    import pandas as pd

    fixed = {"c": 5.0, "folds": 0, **EXACT}
    reading = {"format": "csv", "encoding": "utf-8", "delimiter": ",", "decimal": "point", "header": 1}
    columns = {"weights": "w", "row_names": "id", "categorical": ["zone"], "keep": ["a"], "missing": [-999]}
    limits = {"method": "auto", "max_iter": 1000, "time_limit": 600, "n_threads": 1}
    with among_files():
        frame = pd.read_csv("mixed.csv", parse_dates=["sold"], na_values=[-999], dtype={"zone": "category"})
        calls = {
            "file": ("mixed.csv", {"target": "price", "l1_ratio": 0.5, **columns, **reading, **limits}),
            "frame": (frame, {"target": "price", "ignore": ["w"]}),
            "dict": (dict(zip(NAMES, A.T, strict=True)), {"target": B, "weights": WEIGHTS}),
            "sparse": (sp.csr_array(A), {"target": B, "standardize": False, "penalty": fpa.MCP(20)}),
            "transposed": ("genes.csv", {"target": "y"}),
            "several": ("several.csv", {"target": ["y", "z"], "grouped": False}),
            "two": ("two.csv", {"positive": "no"}),
            "three": ("three.csv", {"grouped": True}),
            "counts": ("counts.csv", {"loss": "poisson", "exposure": "years"}),
            "gamma": ("amounts.csv", {"loss": "gamma"}),
            "tweedie": ("claims.csv", {"loss": fpa.Tweedie(1.3), "ignore": "years"}),
            "huber": ("numbers.csv", {"loss": fpa.Huber(0.5)}),
            "cox": ("survival.csv", {"event": "dead"}),
        }
        found = {}
        for name, (table, keywords) in calls.items():
            turned = {"transpose": True} if name == "transposed" else {}
            fpa.fit(table=table, **keywords, **turned, **fixed).save(path="model.json")
            found[name] = describe_model(fpa.load(path="model.json"), table, **turned)
        return found


def tuned_model():
    return fpa.fit(dict(zip(NAMES, A.T, strict=True)), B, one_se=True, folds=5, seed=2)


def tuning():
    from matplotlib.figure import Figure

    model = tuned_model()
    solver = fpa.LinearSolver(A, SEVERAL)
    ax = fpa.plot.path(solver.path([100, 10]), output=1, chosen=10, ax=Figure().subplots())
    return {
        "largest": sorted(list(model.coefficients)[:3]),
        "level": [model.c == model.cv.cs[model.cv.one_se], len(model.cv.errors)],
        "plots": [len(model.plot(figure=Figure()).axes) >= 2, len(ax.lines) > 0],
        "curve": len(fpa.plot.cross_validation(model.cv, ax=Figure().subplots()).lines) > 0,
    }


def fit_estimator(model):
    name = type(model).__name__.removesuffix("CV")
    if name == "SparseGLM":
        return model.fit(A, COUNTS, sample_weight=WEIGHTS, offset=np.log(EXPOSURE))
    targets = {"SparseCox": SURVIVAL, "SparseLogisticRegression": THREE, "Lasso": B}
    return model.fit(A, targets.get(name, SEVERAL))


def fitted_estimators():
    """Each new estimator with every parameter, and the older ones with those that they gained."""
    from fpa import estimators as e

    limits = {"max_iter": None, "tol": 1e-11, "n_jobs": 1, "penalty_weight": [1, 2, 1, 1, 0.5, 1]}
    tasks = limits | {"fit_intercept": True, "copy_X": True, "random_state": 0, "selection": "cyclic"}
    grid = {"eps": 0.02, "alphas": 4, "cv": 3, "one_standard_error": False, "verbose": False}
    blocks = limits | {"l1_ratio": 0.8, "groups": GROUPS, "penalty_weight": [1, 2, 1], "positive": False}
    classes = {"multi_class": "multinomial", "tol": 1e-11}
    models = [
        e.MultiTaskLasso(alpha=0.1, warm_start=False, **tasks),
        e.MultiTaskElasticNet(0.1, l1_ratio=0.7, warm_start=False, **tasks),
        e.MultiTaskLassoCV(n_alphas=None, **grid, **tasks),
        e.MultiTaskElasticNetCV(l1_ratio=[0.3, 0.9], n_alphas=None, **grid, **tasks),
        e.SparseGLM(alpha=0.1, loss="poisson", fit_intercept=True, warm_start=False, **blocks),
        e.SparseGLMCV(loss=fpa.Tweedie(1.5), fit_intercept=True, **grid, **blocks),
        e.SparseCox(alpha=0.05, ties="breslow", warm_start=False, **blocks),
        e.SparseCoxCV(ties="efron", **grid, **blocks),
        e.SparseLogisticRegression(C=0.3, l1_ratio=0.8, **classes),
        e.SparseLogisticRegressionCV(Cs=[0.02, 0.5], l1_ratios=[0.8], cv=3, **classes),
        e.Lasso(0.1, **limits),
        e.LassoCV(n_alphas=4, eps=0.02, cv=3, **limits),
    ]
    return {type(model).__name__: fit_estimator(model) for model in models}


def describe(model):
    """A fitted estimator's public attributes and predictions. Counts, gaps and curves: only their shapes."""
    found = {name: value for name, value in vars(model).items() if name[-1] == "_" and name[0] != "_"}
    inexact = [name for name in found if name in ("n_iter_", "dual_gap_", "scores_") or "path" in name]
    found |= {name: np.shape(found[name]) for name in inexact}
    offset = {"offset": np.log(EXPOSURE[:3])} if hasattr(model, "loss") else {}
    for method in ("predict", "decision_function", "predict_proba"):
        if hasattr(model, method):
            found[method] = getattr(model, method)(A[:3], **offset)
    if hasattr(model, "predict_survival"):
        found["survival"] = model.predict_survival(A[:3], [2, 10])
        found["hazard"] = model.predict_cumulative_hazard(A[:3], [2, 10])
        found["score"] = model.score(A, SURVIVAL)
    elif offset:
        found["score"] = model.score(A, COUNTS, offset=np.log(EXPOSURE))
    return found


def estimators():
    from fpa.estimators import enet_path, lasso_path

    models = fitted_estimators()
    return {name: describe(model) for name, model in models.items()} | {
        "defaults": {name: type(model)().get_params() for name, model in models.items()},
        "lasso_path": lasso_path(A, B, eps=0.1, n_alphas=3, positive=True, tol=1e-11)[:2],
        "enet_path": enet_path(A, B, l1_ratio=0.6, alphas=[1, 0.1], sample_weight=WEIGHTS, tol=1e-11)[:2],
    }


def columns_of(text, delimiter=","):
    """The first rows of a table that was printed, by column."""
    rows = list(csv.DictReader(io.StringIO(text), delimiter=delimiter))[:8]
    words = {name: [row[name] for row in rows] for name in rows[0]}
    return {name: [v if v[0].isalpha() else float(v) for v in values] for name, values in words.items()}


# The command that saves each kind of model, and the arguments of `fpa predict` after the model.
MODEL_FILES = {
    "fit-mixed": (
        "fit mixed.csv --target price --weights w --row-names id --categorical zone --keep a --missing -999 "
        "--l1-ratio 0.9 --plot p.svg --cv 3 --seed 1",
        "later.csv",
    ),
    "fit-transposed": ("fit genes.csv --transpose --target y", "genes.csv --transpose"),
    "fit-several": ("fit several.csv --target y,z", "several.csv"),
    "fit-logistic": ("fit two.csv --positive no --ignore f", "two.csv"),
    "fit-hinge2": ("fit two.csv --loss hinge2", "two.csv"),
    "fit-multinomial": ("fit three.csv --l1-ratio 0.8", "three.csv"),
    "fit-poisson": ("fit counts.csv --loss poisson --exposure years", "counts.csv"),
    "fit-gamma": ("fit amounts.csv --loss gamma", "amounts.csv"),
    "fit-tweedie": ("fit claims.csv --loss tweedie --power 1.3 --exposure years", "claims.csv"),
    "fit-huber": ("fit numbers.csv --loss huber --delta 0.5", "numbers.csv"),
    "fit-cox": ("fit survival.csv --event dead --ties breslow", "survival.csv --times 2,10"),
    "fit-genotypes": (
        "fit study.bed --phenotypes people.csv --target y --covariates age,town --plink-weights w.txt",
        "other.bed --phenotypes people.csv",
    ),
    "fit-fam": ("fit study.bed", "other.bed"),
    "solve-scad": ("solve numbers.csv --standardize --penalty scad", "numbers.csv"),
    "solve-several": ("solve several.csv --target y,z", "several.csv"),
    "solve-logistic": ("solve two.csv --loss logistic --l1-ratio 0.5", "two.csv"),
    "solve-multinomial": ("solve three.csv --loss multinomial --l1-ratio 0.8", "three.csv"),
    "solve-tweedie": ("solve claims.csv --loss tweedie --power 1.7 --exposure years", "claims.csv"),
    "solve-cox": ("solve survival.csv --loss cox --event dead", "survival.csv --times 2,10"),
}


def predictions_of(name, path):
    return columns_of(run_command(f"predict {path} {MODEL_FILES[name][1]}", "."))


def save_model(name):
    """Writes model.json."""
    printed = run_command(f"{MODEL_FILES[name][0]} -c 4 --tol 1e-11 -o model.json --json", ".")
    assert json.loads(printed)["loss"] == fpa.load("model.json").loss


def loaded(name, path):
    """What Python makes of a model file."""
    table, *flags = MODEL_FILES[name][1].split()
    keywords = {"--transpose": {"transpose": True}, "--phenotypes": {"phenotypes": "people.csv"}}
    return describe_model(fpa.load(path), table, **keywords.get(flags[0] if flags else "", {}))


PARTS = [losses, cross_validation, genotypes, fits, tuning, estimators]
