"""Measure what the race of whole jobs leaves out.

python bench/job_checks.py --data DIR --parts folds,threads wheat    those parts, on the jobs that match

folds         the default curve against one whose folds are proved to 1e-9
estimator     StandardScaler and the CV estimator, against the solver
memory        of ten folds beyond the inputs, on dense data over 50 MB
fold_cost     ten folds of a tall GLM against its path alone, on one thread
ratios        five values of l1_ratio against one
grid          the default grid against all 100 of its levels
limit         how late a call ends after its time_limit
threads       one thread against all
default       our default grid beside cv.glmnet's, and the chosen models on rows that neither saw
coefficients  ours against glmnet's at a tight threshold, on small generated data of every loss
mcp           an MCP path against skglm
news20        a multinomial path on 20 newsgroups, of 100 levels down to c_max / 100
"""

from __future__ import annotations

import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import peak_memory
import scipy.sparse as sp
import store
import tables
from jobs import catalogue, ours, peers
from jobs.job import FOLDS, Fits, Job
from tables import Figure, duration, number

import fpa

_GAMMA = 3.0


@dataclass(frozen=True)
class Setting:
    names: list[str]
    data: Path | None
    cache: Path

    def jobs(self, cross_validated: bool = False) -> Iterator[tuple[str, Job]]:
        for name in self.names:
            job = catalogue.load(name, self.data)
            if job.cross_validated or not cross_validated:
                yield name, job


def _mean(what: str, values: dict[str, float]) -> list[Figure]:
    return (
        [Figure(f"{what}: geometric mean of {len(values)}", geometric_mean(values.values()))]
        if values
        else []
    )


def _most(what: str, values: dict[str, float], unit: str = "x") -> list[Figure]:
    name = max(values, key=lambda name: values[name], default=None)
    return [] if name is None else [Figure(f"{what}: the most, {name}", values[name], unit)]


def folds(setting: Setting) -> list[Figure]:
    shifts, regrets = {}, {}
    for name, job in setting.jobs(cross_validated=True):
        default, exact = (
            ours.solver(job).cross_validate(job.cs, job.folds, fold_tol=t) for t in (None, 1e-9)
        )
        shifts[name] = float(np.max(abs(default.mean - exact.mean) / exact.standard_error))
        regrets[name] = float(100 * (exact.mean[default.best] / exact.mean.min() - 1))
        print(
            f"{name}: {shifts[name]:.2g} standard errors; {regrets[name]:.2g}% at the chosen level",
            flush=True,
        )
    return _most("The default curve's distance from the exact one", shifts, " standard errors") + _most(
        "The exact error at the chosen level, above the least", regrets, "%"
    )


def _estimator(job: Job) -> Any:
    """None where the estimators take the job's response or offset in another form."""
    splits = [(np.flatnonzero(job.folds != k), np.flatnonzero(job.folds == k)) for k in range(FOLDS)]
    estimators: Any = fpa.estimators
    if job.loss == "squared":
        kind = estimators.ElasticNetCV if job.b.ndim == 1 else estimators.MultiTaskElasticNetCV
        return kind(l1_ratio=job.l1_ratio, alphas=job.lambdas, cv=splits)
    if job.loss in ("logistic", "multinomial"):
        scheme = "ovr" if job.loss == "logistic" else job.loss
        return estimators.SparseLogisticRegressionCV(
            Cs=1 / job.cs, l1_ratios=[job.l1_ratio], cv=splits, multi_class=scheme
        )
    return None


def estimator(setting: Setting) -> list[Figure]:
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    ratios, unscaled = {}, {}
    for name, job in setting.jobs(cross_validated=True):
        if (model := _estimator(job)) is not None:
            pipeline = make_pipeline(StandardScaler(with_mean=not sp.issparse(job.A)), model)
            whole, direct = (
                ours.timed(partial(pipeline.fit, job.A, job.b))[0],
                ours.timed(partial(ours.run, job))[0],
            )
            scaling = ours.timed(partial(pipeline[0].fit_transform, job.A))[0]
            ratios[name], unscaled[name] = whole / direct, (whole - scaling) / direct
            print(
                f"{name}: {duration(whole)} ({duration(scaling)} to scale); solver {duration(direct)}",
                flush=True,
            )
    what = "`StandardScaler` and the estimator, over the solver's time"
    return _mean(what, ratios) + _most(what, ratios) + _most("The same without the scaler's time", unscaled)


def _cost_here(job: Job) -> tuple[int, float, list[str]]:
    before, start = peak_memory.reset(), time.perf_counter()
    path = ours.run(job)
    return peak_memory.peak() - before, time.perf_counter() - start, ours.unproved(job, path)


def _cost(job: Job) -> tuple[int, float]:
    """The peak bytes beyond the inputs, and the seconds, in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        size, seconds, faults = pool.submit(_cost_here, job).result()
    if faults:
        raise SystemExit(faults[0])
    return size, seconds


def memory(setting: Setting) -> list[Figure]:
    shares: dict[str, dict[str, float]] = {"tall": {}, "wide": {}}
    for name, job in setting.jobs():
        if not sp.issparse(job.A) and job.A.nbytes > 5e7:
            share = _cost(replace(job, cross_validated=True))[0] / job.A.nbytes
            shares["tall" if job.A.shape[0] > job.A.shape[1] else "wide"][name] = share
            print(f"{name}: {number(share)} of the size of A", flush=True)
    what = "Memory of ten folds beyond the inputs, over the size of a {} dense `A` above 50 MB"
    return [figure for shape, found in shares.items() for figure in _most(what.format(shape), found)]


def _over(name: str, dearer: Callable[[], Any], cheaper: Callable[[], Any]) -> float:
    above, below = ours.timed(dearer)[0], ours.timed(cheaper)[0]
    print(f"{name}: {duration(above)} / {duration(below)} = {above / below:.2f}", flush=True)
    return above / below


def fold_cost(setting: Setting) -> list[Figure]:
    ratios = {}
    for name, job in setting.jobs(cross_validated=True):
        if job.loss in ("logistic", "poisson", "gamma") and job.A.shape[0] > 100 * job.A.shape[1]:
            both = (job, replace(job, cross_validated=False))
            ratios[name] = _over(name, *(partial(ours.run, each, n_threads=1) for each in both))
    what = "A tall GLM's ten folds and path over its path alone, on one thread"
    return _mean(what, ratios) + _most(what, ratios)


def _default_curve(job: Job, **options: Any) -> Any:
    return ours.solver(job).cross_validate(folds=job.folds, **options)


def ratios(_: Setting) -> list[Figure]:
    figures = []
    for name, job in catalogue.ratio_jobs().items():
        five, one = (partial(_default_curve, job, l1_ratios=r) for r in ([0.1, 0.3, 0.5, 0.8, 1], [0.5]))
        what = f"Five values of `l1_ratio` over one, on 40000 x 300 with {name} columns"
        figures.append(Figure(what, _over(name, five, one)))
    return figures


def _whole_curve(job: Job) -> Any:
    solver = ours.solver(job)
    depth = 1e-2 if job.A.shape[1] > job.A.shape[0] else 1e-4
    return solver.cross_validate(solver.c_max * np.geomspace(1, depth, 100), job.folds)


def grid(setting: Setting) -> list[Figure]:
    gains = {
        name: _over(name, partial(_whole_curve, job), partial(_default_curve, job))
        for name, job in setting.jobs(cross_validated=True)
        if not name.startswith("gen")
    }
    what = "All 100 levels' time over that of the default grid, on real data"
    return _mean(what, gains) + _most(what, gains)


def limit(_: Setting) -> list[Figure]:
    rng = np.random.default_rng(0)
    figures = []
    for rows, columns, count in ((200_000, 1000, 10), (20_000, 200, 1000)):
        A, b = rng.random((rows, columns)), rng.random(rows)
        solver = fpa.LinearSolver(A, b, fit_intercept=True, standardize=True, time_limit=0.2)
        with warnings.catch_warnings(action="ignore"):
            seconds = ours.timed(partial(solver.cross_validate, folds=count))[0]
        figures.append(Figure(f"{count} folds on {rows} x {columns}, with `time_limit=0.2`", seconds, " s"))
    return figures


def threads(setting: Setting) -> list[Figure]:
    gains = {}
    for name, job in setting.jobs():
        one, every = (ours.timed(partial(ours.run, job, n_threads=count))[0] for count in (1, None))
        gains[name] = one / every
        print(
            f"{name}: {duration(one)} on one thread, {duration(every)} on all; {gains[name]:.2f}x", flush=True
        )
    return _mean(f"A job's time on one thread over that on {store.cores()}", gains)


def _default_fit(job: Job) -> Fits:
    curve = _default_curve(job)
    return ours.fits_of([curve.path[curve.best]])


def default(setting: Setting) -> list[Figure]:
    gains, errors = {}, {}
    for name, job in setting.jobs(cross_validated=True):
        unseen = job.folds < 2
        training = replace(job.rows(~unseen), lambdas=np.empty(0), cross_validated=True)
        seconds, fit = ours.timed(partial(_default_fit, training))
        glmnet = peers.run("glmnet", training, setting.cache)
        if glmnet.fits is None:
            print(f"{name}: glmnet {glmnet.status}", flush=True)
            continue
        mine, theirs = (job.rows(unseen).losses(f)[0] / unseen.sum() for f in (fit, glmnet.fits))
        gains[name], errors[name] = glmnet.seconds / seconds, mine / theirs
        print(
            f"{name}: {duration(seconds)}, loss {mine:.4g}; glmnet {duration(glmnet.seconds)}, {theirs:.4g}",
            flush=True,
        )
    worse = {name: 100 * (ratio - 1) for name, ratio in errors.items()}
    what = "Each on its own grid, our model's loss on unseen rows above that of `cv.glmnet`'s"
    typical = [Figure(f"{what}: the median", float(np.median(list(worse.values()))), "%")] if worse else []
    return (
        _mean("Each on its own grid, `cv.glmnet`'s time over ours", gains) + typical + _most(what, worse, "%")
    )


def coefficients(setting: Setting) -> list[Figure]:
    distances = {}
    for name, job in catalogue.small_jobs().items():
        mine = ours.fits_of(ours.run(job, tol=1e-12)).coefficients
        theirs = peers.run("glmnet", job, setting.cache, peers.CAP, "1e-18").fits
        if theirs is None or theirs.coefficients.shape != mine.shape:
            raise SystemExit(f"glmnet did not finish {name}")
        distances[name] = 1e6 * abs(mine - theirs.coefficients).max() / abs(mine).max()
        print(f"{name}: {distances[name]:.2g} millionths of the largest coefficient", flush=True)
    return _most(
        "Our coefficients' distance from glmnet's, both tight", distances, " millionths of the largest"
    )


def _mcp_objectives(job: Job, fits: Fits) -> Any:
    levels = job.lambdas[:, None]
    size = np.minimum(abs(fits.coefficients.toarray()) * job.deviations(), _GAMMA * levels)
    return job.losses(fits) / (2 * len(job.b)) + (levels * size - size**2 / (2 * _GAMMA)).sum(axis=1)


def mcp(setting: Setting) -> list[Figure]:
    figures = []
    for data, name in (("mice", "cv-mice"), ("leukemia", "cv-logistic-leukemia")):
        if name not in setting.names:
            continue
        job = catalogue.load(name, setting.data)
        job = replace(job, b=job.b / job.b.std(), loss="squared", cross_validated=False)
        job = catalogue.with_levels(job, 0.05)  # ncvreg's range on wide data
        seconds, path = ours.timed(partial(ours.run, job, penalty=fpa.MCP(_GAMMA)))
        skglm = peers.run("skglm", job, setting.cache)
        if skglm.fits is None or not all(fit.converged for fit in path):
            raise SystemExit(
                f"MCP on {data}: skglm {skglm.status}, and we { ({fit.status for fit in path}) }"
            )
        excess = np.mean(_mcp_objectives(job, ours.fits_of(path)) / _mcp_objectives(job, skglm.fits) - 1)
        what = f"An MCP path on {data}"
        figures += [
            Figure(f"{what}: skglm's {duration(skglm.seconds)} over our time", skglm.seconds / seconds),
            Figure(f"{what}: our objective above skglm's, on average", float(100 * excess), "%"),
        ]
    return figures


def news20(setting: Setting) -> list[Figure]:
    if "multi-path-news20" not in setting.names:
        return []
    size, seconds = _cost(catalogue.with_levels(catalogue.load("multi-path-news20", setting.data), 0.01))
    what = "20 newsgroups, multinomial, 100 levels down to `c_max` / 100, all proved"
    return [Figure(f"{what}: time", seconds, " s"), Figure(f"{what}: memory", size / 1e9, " GB")]


_PARTS: dict[str, Callable[[Setting], list[Figure]]] = {
    part.__name__: part
    for part in (
        folds,
        estimator,
        memory,
        fold_cost,
        ratios,
        grid,
        limit,
        threads,
        default,
        coefficients,
        mcp,
        news20,
    )
}


def main() -> None:
    parser = store.parser(__doc__)
    parser.add_argument("--parts", default=",".join(_PARTS), help="with commas between; default: all")
    arguments = parser.parse_args()
    for unknown in set(arguments.parts.split(",")) - _PARTS.keys():
        parser.error(f"no part {unknown!r}; there are {', '.join(_PARTS)}")
    names = list(filter(arguments.pattern.search, catalogue.names(arguments.data)))
    file = arguments.cache / "job_checks.json"
    for part in arguments.parts.split(","):
        figures = _PARTS[part](Setting(names, arguments.data, arguments.cache))
        print(tables.figure_table(figures), flush=True)
        store.write(file, store.read(file) | {part: list(map(asdict, figures))})


if __name__ == "__main__":
    main()
