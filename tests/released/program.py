"""A user's program, written against release 0.1.0: its public names, keywords and flags.

Each part returns its results by name. results.json holds what the release returned. Do not edit either to
make a test pass: a program like this one would break too.
"""

import csv
import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

import fpa
import fpa_ext

_rng = np.random.RandomState(0)  # NumPy promises that this stream never changes.
A = _rng.standard_normal((60, 8)) * np.arange(1, 9) / 4 + 0.5
B = A[:, :3] @ [2.0, -1.5, 1.0] + 3 + _rng.standard_normal(60)
LABELS = np.where(B + _rng.standard_normal(60) > 3.5, "yes", "no")
THREE = np.digitize(B + _rng.standard_normal(60), [2.5, 4.5])
WEIGHTS = _rng.randint(0, 4, 60).astype(float)
GROUPS = np.arange(8) % 4
NAMES = list("abcdefgh")


def _fields(result):
    assert result.converged and result.n_iter >= 0 and result.elapsed >= 0
    return {name: getattr(result, name) for name in ("x", "intercept", "c", "objective", "status")}


def linear_solvers():
    every = {
        "fit_intercept": True,
        "sample_weight": WEIGHTS,
        "l1": 0.5,
        "l2": 0.25,
        "lower": -1,
        "upper": np.full(8, 1.5),
        "method": "auto",
        "tol": 1e-11,
        "max_iter": 1000,
        "time_limit": 600,
        "n_threads": 2,
        "verbose": False,
        "comm": None,
    }
    p = [1, 0, 2, np.inf]
    solvers = {
        "plain": fpa_ext.LassoSolver(A, B, 20.0, tol=1e-11),
        "lasso": fpa.LassoSolver(A=sp.csr_matrix(A), b=B, c=20, penalty_weight=p * 2, **every),
        "float32": fpa.LassoSolver(A.astype(np.float32), B[:, None], 20, tol=1e-11),
        "groups": fpa.GroupLassoSolver(A, B, 20, GROUPS, penalty_weight=p, **every),
        "logistic": fpa.LogisticSolver(sp.csc_array(A), LABELS, 3, groups=GROUPS, **every),
        "svm": fpa.SVMSolver(np.asfortranarray(A), LABELS == "yes", 3, None, **every),
    }
    found = {}
    for name, solver in solvers.items():
        result = solver.run(x0=np.zeros(8), callback=lambda progress: False)
        assert 0 <= result.gap <= 1e-11 * result.objective
        found[name] = _fields(result) | {"c_max": solver.c_max}
    found["path"] = [_fields(result) for result in solvers["lasso"].path(cs=[10, 80, 40], callback=None)]
    found["default levels"] = [result.c for result in solvers["plain"].path()][::11]
    return found


def methods():
    chosen = {name: name for name in ("paper", "fista", "fista-scaled", "grock", "gauss-seidel", "admm")}
    chosen["every choice"] = fpa.Method(
        approximation="linear",
        tau=fpa.tau.Increasing(first=None, factor=2.0),
        metric=[1.0] * 8,
        alpha1=0,
        alpha2=1,
        error_bound="projected_gradient",
        selection="best",
        rho=0.5,
        k=4,
        step="armijo",
        gamma=0.9,
        theta=1e-5,
    )
    chosen["own rules"] = fpa.Method(
        tau=fpa.tau.Paper(patience=10, max_halvings=100),
        selection=lambda iteration, errors: np.flatnonzero(errors >= 0.1 * errors.max()),
        step=lambda iteration, previous: 0.5,
    )
    return {name: fpa.LassoSolver(A, B, 20, method=m).run().objective for name, m in chosen.items()}


def reports():
    seen = []
    solver = fpa.LassoSolver(A, B, 20, fit_intercept=True)
    result = solver.run(callback=seen.append)
    figures = ("iteration", "time", "objective", "gap", "stationarity", "tau", "gamma", "selected", "work")
    frame = fpa.path_frame(solver.path([100, 20]), names=NAMES)
    return {
        "types": [isinstance(result, fpa.Result), isinstance(seen[0], fpa.Progress)],
        "progress": [name for name in figures if hasattr(seen[0], name)],
        "history": dict.fromkeys(result.history, True),
        "frame": dict.fromkeys(result.to_frame().columns, True),
        "summary": {line.split()[0]: True for line in result.summary().splitlines()},
        "path frame": dict.fromkeys(frame.columns.get_level_values(0), True),
        "selected": list(frame["x"].columns),
        "nonzeros": frame["nonzeros"].to_numpy(),
        "stopped": fpa.LassoSolver(A, B, 20, method="paper").run(callback=lambda progress: True).status,
        "warning": issubclass(fpa.ConvergenceWarning, UserWarning),
    }


def plots():
    from matplotlib.figure import Figure

    solver = fpa.LassoSolver(A, B, 20)
    model = fpa.estimators.LassoCV(alphas=5).fit(A, B)
    drawn = [
        fpa.plot.convergence({"a": solver.run()}, against="iteration", optimum=1.0, ax=Figure().subplots()),
        fpa.plot.path(results=solver.path(), names=NAMES, ax=Figure().subplots()),
        fpa.plot.cross_validation(estimator=model, ax=Figure().subplots()),
    ]
    return [[ax.get_xlabel(), ax.get_ylabel()] for ax in drawn]


def general_problems():
    def value(x):
        return np.sum((A @ x - B) ** 2)

    def gradient(x):
        return 2 * A.T @ (A @ x - B)

    limits = {"tol": 1e-8, "max_iter": 100000, "time_limit": 600, "n_threads": 1, "verbose": False}
    problem = SimpleNamespace(size=8, value=value, gradient=gradient, c=20.0)
    solver = fpa.Solver(problem, method="auto", **limits)
    sets = [fpa.Ball(radius=0.5, center=[0, 1]), fpa.Simplex(total=1.0), None, lambda x: np.maximum(x, 0)]
    instance = fpa.datasets.nesterov_lasso(10, 20, density=0.1, c=2.0, seed=1, comm=None)
    return {
        "solver": _fields(solver.run(x0=None, callback=None)),
        "c_max": solver.c_max,
        "path": [result.objective for result in solver.path([100, 50])],
        "box": fpa.minimize(value, np.zeros(8), jac=gradient, c=5, lower=0, upper=1, **limits).x,
        "sets": fpa.minimize(
            value, np.zeros(8), gradient, groups=GROUPS, sets=sets, convex_in_blocks=True, callback=None
        ).objective,
        "right gradient": fpa.check_gradient(value, gradient, np.ones(8)) < 1e-6,
        "instance": [isinstance(instance, fpa.datasets.LassoInstance), instance.A[0], instance.b, instance.x],
        "optimum": [instance.c, instance.objective],
    }


def matrix_problems():
    options = {"tol": 1e-7, "max_iter": 100000, "time_limit": 600, "verbose": False, "callback": None}
    M = A[:6, :4]
    positive = np.outer([1.0, 2, 3], [2.0, 1, 4, 1]) + np.eye(3, 4) / 4
    completed = fpa.problems.complete_matrix(M=np.where(M > 1.5, np.nan, M), c=1.0, **options)
    robust = fpa.problems.robust_pca(M, c_low_rank=1.0, c_sparse=0.5, **options)
    graph = fpa.problems.graphical_lasso(S=np.corrcoef(A[:, :4].T), c=0.05, **options)
    W, H = fpa.problems.nmf(M=positive, rank=1, mask=positive < 12, seed=3, **options).factors
    tensor = fpa.problems.ntf(T=np.stack([positive, positive + 1]), rank=1, mask=None, seed=0, **options)
    return {
        "completion": [completed.objective, completed.singular_values, completed.matrix[0]],
        "shapes": [completed.left.shape, completed.right.shape, robust.low_rank.shape, robust.sparse.shape],
        "robust": [robust.objective, robust.status],
        "graph": [graph.objective, graph.precision, graph.components, graph.x.size],
        "nmf": W @ H.T,
        "ntf": [tensor.objective, *tensor.factors],
    }


def target_of(estimator):
    several = {"Lasso": np.column_stack([B, -2 * B]), "SparseLogisticRegression": THREE}
    return several.get(estimator, LABELS if estimator.startswith("Sparse") else B)


def fitted_estimators():
    """Each estimator, given every parameter."""
    from fpa import estimators as e

    limits = {"fit_intercept": True, "max_iter": None, "tol": 1e-10, "n_jobs": 1}
    ignored = {"precompute": False, "copy_X": True, "random_state": 0, "selection": "cyclic"}
    single = limits | {"warm_start": False, "positive": False}
    folds = limits | {"cv": 3, "one_standard_error": False, "verbose": False}
    grid = folds | {"eps": 1e-2, "alphas": 6, "positive": False}
    groups = {"groups": GROUPS, "penalty_weight": [1, 2, 1, 2]}
    classifier = limits | {"class_weight": "balanced", "warm_start": False, "verbose": 0, "random_state": 0}
    classifier_cv = folds | {"Cs": [0.02, 0.1, 0.5], "class_weight": None, "random_state": 0}
    models = [
        e.Lasso(0.1, **single, **ignored),
        e.ElasticNet(alpha=0.1, l1_ratio=0.7, **single, **ignored),
        e.GroupLasso(0.1, **groups, **single),
        e.LassoCV(**grid | {"one_standard_error": True}, **ignored),
        e.ElasticNetCV(l1_ratio=[0.5, 0.9], **grid, **ignored),
        e.GroupLassoCV(**groups, **grid),
        e.SparseLogisticRegression(C=0.5, l1_ratio=0.8, **classifier),
        e.SparseLinearSVC(C=0.1, l1_ratio=1.0, **classifier),
        e.SparseLogisticRegressionCV(l1_ratios=(0.5, 1.0), scoring=None, **classifier_cv),
        e.SparseLinearSVCCV(l1_ratios=(1.0,), scoring="roc_auc", **classifier_cv),
    ]
    named = {type(model).__name__: model for model in models}
    return {name: model.fit(A, target_of(name), sample_weight=None) for name, model in named.items()}


def describe(model):
    """A fitted estimator's public attributes and predictions. Counts and gaps may move: only their shapes."""
    found = {name: value for name, value in vars(model).items() if name[-1] == "_" and name[0] != "_"}
    found |= {name: np.shape(found[name]) for name in ("n_iter_", "dual_gap_") if name in found}
    for method in ("predict", "decision_function", "predict_proba", "predict_log_proba"):
        if hasattr(model, method):
            found[method] = getattr(model, method)(A[:3])
    return found


def estimators():
    return {name: describe(model) for name, model in fitted_estimators().items()}


def defaults():
    """Those of the estimators' released parameters."""
    return {name: type(model)().get_params() for name, model in fitted_estimators().items()}


def run_command(line, folder):
    """What `fpa LINE` prints, among the files of `write_files`."""
    command = [sys.executable, "-m", "fpa", *line.split()]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_files(folder):
    def write(name, lines, encoding="utf-8"):
        Path(folder, name).write_text("\n".join(lines) + "\n", encoding=encoding)

    cells = [[f"{value:.6f}" for value in row] for row in np.column_stack([A, B])]
    rows = [",".join([f"r{j}", *row, LABELS[j]]) for j, row in enumerate(cells)]
    write("table.csv", [",".join(["id", *NAMES, "price", "sold"]), *rows])
    german = [";".join(row[:-1]).replace(".", ",") for row in cells]
    write("german.csv", ["Größen", ";".join(NAMES), *german], "cp1252")
    write("target.txt", [row[-1].replace(".", ",") for row in cells])
    pairs = [" ".join(f"{k + 1}:{cell}" for k, cell in enumerate(row[:-1])) for row in cells]
    write("train.svm", [f"{int(label == 'yes')} {text}" for label, text in zip(LABELS, pairs, strict=True)])


def predictions(text):
    """The first rows that `fpa predict` printed, by column."""
    rows = list(csv.DictReader(io.StringIO(text)))[:3]
    words = {name: [row[name] for row in rows] for name in rows[0]}
    return {name: [v if v[0].isalpha() else float(v) for v in values] for name, values in words.items()}


def command():
    solves = {
        "folds": "table.csv --target price --ignore sold --standardize --cv 4 --seed 3 --one-se --plot p.svg",
        "default": "table.csv --target 9 --ignore sold --standardise --intercept",
        "logistic": "table.csv --target sold --ignore price,h --loss logistic -c 2 -o model.json --threads 1",
        "libsvm": "train.svm --format libsvm --index-base 1 --loss hinge2 -c 3 --groups 2 --output svm.json",
        "german": "german.csv --format csv --encoding cp1252 --delimiter ; --decimal comma --header 2 "
        "--target-file target.txt -c 20 --no-intercept --method paper --max-iter 100000 --time-limit 600",
    }
    with tempfile.TemporaryDirectory() as folder:
        write_files(folder)
        found = {}
        for name, line in solves.items():
            report = json.loads(run_command(f"solve {line} --tol 1e-10 --json", folder))
            for key in ("gap", "stationarity", "n_iter", "elapsed", "history"):
                report[key] = report[key] is not None
            if cv := report["cv"]:
                report["cv"] = {key: cv[key][::20] for key in ("cs", "mean_loss", "standard_error")}
                report["cv"] |= {"folds": cv["folds"], "levels": len(cv["cs"]), "elapsed": cv["elapsed"] > 0}
            found[name] = report
        found["plot"] = "<svg" in Path(folder, "p.svg").read_text(encoding="utf-8")
        found["predict"] = predictions(run_command("predict model.json table.csv", folder))
        run_command("predict svm.json train.svm -o out.csv", folder)
        found["predict to a file"] = predictions(Path(folder, "out.csv").read_text())
        found["version"] = run_command("--version", folder).split()[0]
    return found


PARTS = [
    linear_solvers,
    methods,
    reports,
    plots,
    general_problems,
    matrix_problems,
    estimators,
    defaults,
    command,
]
