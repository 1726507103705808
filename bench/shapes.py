"""Curves and pairs against boosting: ``python bench/shapes.py --data DIR [--run NAMES] [--folds K,K]``.

Each entrant is fitted at its defaults to four fifths of a table, and scored on the rest by the share of the
deviance that it explains. The cache keeps each table, fold and entrant, so the race can be run in parts.
The peers are run only where the cache lacks them. "ebm" needs the package interpret-core, and hours.
``--growth`` measures time and memory on a tenth of fremtpl2 and on all of it.
"""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fit_tables
import numpy as np
import pandas as pd
import peak_memory
import store
from scipy import sparse
from sklearn import ensemble, metrics
from sklearn.model_selection import KFold
from tables import markdown

import fpa

FOLDS = 5
OURS = {"linear": {}, "shapes": {"shapes": True, "interactions": 10}}
CLASSES = ("SAheart.data", "iris_multiclass.libsvm", "wdbc.data")
LARGE = ("california", "a9a", "blogfeedback", "bemtpl97", "fremtpl2")
TABLES = [*(name for name in fit_tables.TABLES if name != "Auto.data"), *LARGE]
CLEAR_LEAD = 0.005  # A share of a smaller distance, relative to the score, is noise.
_MOST_CATEGORIES = 255  # HistGradientBoosting's limit. It reads a factor with more as its codes.


@dataclass(frozen=True)
class Data:
    X: pd.DataFrame
    y: np.ndarray[Any, Any]
    kind: str = "squared"  # Or "classes", or "poisson".
    exposure: np.ndarray[Any, Any] | None = None

    def take(self, rows: Any) -> "Data":
        return Data(
            self.X.iloc[rows], self.y[rows], self.kind, None if self.exposure is None else self.exposure[rows]
        )


def read_claims(path: Path) -> Data:
    """With each run of dummies, named column_level, as one factor again."""
    saved = np.load(path)
    A = (
        saved["X"]
        if "X" in saved
        else sparse.csc_array((saved["data"], saved["indices"], saved["indptr"]), saved["shape"])
    )
    names, columns = np.char.partition(saved["columns"], "_"), {}
    for name in dict.fromkeys(names[:, 0].tolist()):
        own = np.flatnonzero(names[:, 0] == name)
        values = A[:, own] @ (np.arange(len(own)) if len(own) > 1 else np.ones(1))
        columns[name] = pd.Categorical.from_codes(values, names[own, 2]) if len(own) > 1 else values
    return Data(pd.DataFrame(columns), saved["y"].astype(float), "poisson", saved["exposure"])


def read(folder: Path, name: str) -> Data:
    if name in ("bemtpl97", "fremtpl2"):
        return read_claims(folder / f"{name}_freq.npz")
    if name == "a9a":
        A, y = fit_tables.load_svmlight_file(folder / "raw" / "a9a.t")
        return Data(pd.DataFrame(A.toarray()).add_prefix("x"), y, "classes")
    if name in LARGE:
        saved = np.load(folder / f"{name}.npz")
        return Data(pd.DataFrame(saved["X"]).add_prefix("x"), saved["y"].astype(float))
    target, ids, style = fit_tables.TABLES[name]
    table = fit_tables.read(folder / "tables" / name, style).dropna(subset=target)
    X = table.drop(columns=[target, *ids]).rename(columns=str)
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    return Data(X, table[target].to_numpy(), "classes" if name in CLASSES else "squared")


def fit_ours(data: Data, **keywords: Any) -> Callable[[pd.DataFrame], Any]:
    table = data.X.assign(target=data.y)
    if data.exposure is not None:
        table, keywords = table.assign(exposure=data.exposure), {**keywords, "exposure": "exposure"}
    model = fpa.fit(table, "target", None if data.kind == "classes" else data.kind, **keywords)
    return lambda X: model.predict(X.assign(exposure=1), "probability" if model.classes else "prediction")


def fit_peer(name: str, data: Data) -> Callable[[pd.DataFrame], Any]:
    """A rate is fitted with the exposure as its weight."""
    has_classes, is_poisson = data.kind == "classes", data.kind == "poisson"
    coded = []
    if name == "ebm":
        from interpret import glassbox

        objective = "poisson_deviance" if is_poisson else "rmse"
        model = (
            glassbox.ExplainableBoostingClassifier()
            if has_classes
            else glassbox.ExplainableBoostingRegressor(objective=objective)
        )
        model.set_params(n_jobs=store.cores())
    else:
        loss = "poisson" if is_poisson else "squared_error"
        model = (
            ensemble.HistGradientBoostingClassifier()
            if has_classes
            else ensemble.HistGradientBoostingRegressor(loss=loss)
        )
        model.set_params(random_state=0)
        factors = data.X.select_dtypes("category")
        coded = [key for key in factors if len(factors[key].cat.categories) > _MOST_CATEGORIES]

    def prepared(X: pd.DataFrame) -> pd.DataFrame:
        return X.assign(**{key: X[key].cat.codes for key in coded})

    model.fit(
        prepared(data.X),
        data.y if data.exposure is None else data.y / data.exposure,
        sample_weight=data.exposure,
    )
    return lambda X: (model.predict_proba if has_classes else model.predict)(prepared(X))


def deviance(data: Data, predicted: Any, classes: Any) -> float:
    if data.kind == "classes":
        return float(metrics.log_loss(data.y, predicted, labels=classes))
    if data.kind == "poisson":
        return float(metrics.mean_poisson_deviance(data.y, predicted * data.exposure))
    return float(metrics.mean_squared_error(data.y, predicted))


def race(entrant: str, train: Data, test: Data) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore"):  # Of filled gaps and new levels.
        start = time.perf_counter()
        predict = fit_ours(train, **OURS[entrant]) if entrant in OURS else fit_peer(entrant, train)
        seconds, predicted = time.perf_counter() - start, predict(test.X)
    classes, counts = np.unique(train.y, return_counts=True)
    mean = (
        counts / len(train.y)
        if train.kind == "classes"
        else train.y.sum() / (len(train.y) if train.exposure is None else train.exposure.sum())
    )
    constant = np.broadcast_to(mean, np.shape(predicted))
    return {
        "score": 1 - deviance(test, predicted, classes) / deviance(test, constant, classes),
        "seconds": seconds,
    }


def report(entries: dict[str, Any], names: list[str]) -> str:
    """A table's figures are of the folds that both of our entrants have, and only if a peer has them all."""
    lines, closed, leads, speedups = [], [], [], []
    for name in names:
        folds = [k for k in range(FOLDS) if all(f"{name}/{k}/{own}" in entries for own in OURS)]
        found = {
            entrant: pd.DataFrame([entries[f"{name}/{k}/{entrant}"] for k in folds]).mean()
            for entrant in (*OURS, "hgb", "ebm")
            if folds and all(f"{name}/{k}/{entrant}" in entries for k in folds)
        }
        if not found:
            continue
        linear, ours, share = found["linear"].score, found["shapes"].score, ""
        if "hgb" in found and found["hgb"].score - linear > CLEAR_LEAD * abs(linear):
            closed.append((ours - linear) / (found["hgb"].score - linear))
            share = f"{closed[-1]:.0%}"
        if "ebm" in found:
            leads.append(ours - found["ebm"].score)
            speedups.append(found["ebm"].seconds / found["shapes"].seconds)
        scores = [f"{found[key].score:.4f}" if key in found else "" for key in (*OURS, "hgb", "ebm")]
        seconds = [f"{found[key].seconds:.2g}" if key in found else "" for key in ("shapes", "ebm")]
        lines.append([name, str(len(folds)), *scores, share, *seconds])
    header = [
        "table",
        "folds",
        "linear",
        "curves and pairs",
        "boosting",
        "EBM",
        "distance closed",
        "our seconds",
        "EBM's",
    ]
    text = markdown(header, lines)
    if closed:
        text += f"\n\nWhere boosting is ahead, {np.mean(closed):.0%} of the distance is closed on average,"
        text += f" or {np.minimum(closed, 1).mean():.0%} if no table counts for more than all of it."
        text += f" The least is {min(closed):.0%}."
    if leads:
        text += (
            f" On the {len(leads)} tables with EBM, our score differs by {np.mean(leads):+.4f} on average,"
        )
        text += f" at {np.exp(np.mean(np.log(speedups))):.0f}x the speed in geometric mean."
    return text


def cost(folder: Path, every: int) -> list[float]:
    """Rows, seconds, the fit's own bytes, and those of the whole process."""
    data = read(folder, "fremtpl2").take(slice(None, None, every))
    before, start = peak_memory.reset(), time.perf_counter()
    fit_ours(data, **OURS["shapes"])
    return [len(data.y), time.perf_counter() - start, peak_memory.peak() - before, peak_memory.peak()]


def growth(folder: Path) -> str:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        small, large = pool.map(cost, [folder] * 2, [10, 1])
    lines = [
        [f"{rows:,}", f"{seconds:.3g}", *(f"{size / 1e6:.0f}" for size in sizes)]
        for rows, seconds, *sizes in (small, large)
    ]
    lines.append([f"{ratio:.1f}x" for ratio in np.divide(large, small)])
    return markdown(["rows of fremtpl2", "seconds", "MB of the fit", "MB of the process"], lines)


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument(
        "--run", default="linear,shapes,hgb", help="of linear, shapes, hgb and ebm; may be empty"
    )
    parser.add_argument("--folds", default="0,1,2,3,4", help="the outer folds to run")
    parser.add_argument("--growth", action="store_true")
    args = parser.parse_args()
    entrants = list(filter(None, args.run.split(",")))
    if args.data is None or not set(entrants) <= {*OURS, "hgb", "ebm"}:
        parser.error("it needs --data, and --run takes linear, shapes, hgb and ebm")
    if args.growth:
        print(text := growth(args.data))
        return store.save_block(args.cache, "shapes-growth", text)
    path, names = args.cache / "shapes.json", [name for name in TABLES if args.pattern.search(name)]
    for name in names if entrants else ():
        data = read(args.data, name)
        splits = list(KFold(FOLDS, shuffle=True, random_state=0).split(data.X))
        for k in map(int, args.folds.split(",")):
            for entrant in (
                own for own in entrants if own in OURS or f"{name}/{k}/{own}" not in store.read(path)
            ):
                found = race(entrant, *map(data.take, splits[k]))
                store.write(path, store.read(path) | {f"{name}/{k}/{entrant}": found})
    print(text := report(store.read(path), names))
    if names == TABLES:
        store.save_block(args.cache, "shapes", text)


if __name__ == "__main__":
    main()
