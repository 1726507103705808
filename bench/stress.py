"""Solve random awkward problems and check each answer in NumPy, in long double.

python bench/stress.py                 25000 problems; exits with 1 if any has a fault
python bench/stress.py --seed 123      that problem alone, with its iteration table

The seeds take turns at the routes of method="auto", each forced on a problem that it can solve.
"""

from __future__ import annotations

import argparse
import multiprocessing
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any

import numpy as np
import oracle
import store
from awkward import Draw, draw
from reference import Model
from threadpoolctl import threadpool_limits

import fpa

_TOL = 1e-6
_TIGHT_TOL = 1e-12
_FOLD_TOL = 1e-7
_UNPROVED_FOLD_TOL = 1e-3
# An objective within 1e-12 may leave a gradient of 1e-6 in each coordinate, and the NumPy bound adds them up.
_BOUND_TOL = 1e-4
# These problems take milliseconds. A run that meets the first limit crawls; the second, hangs.
_SLOW_SECONDS = 10
_HUNG_SECONDS = 90
# Entries of A from which a problem takes only one of the costlier runs, unless it is replayed alone.
_LARGE = 50_000
# A class that a fold does not train on is scored this far under the likeliest one.
_UNSEEN_CLASS = 11.5
# No probability is floored while the predictors are this near to zero and to each other.
_FLOORED_SPAN = 4

# Each route, and whether only paths and folds take it.
ROUTES = {
    "lanes": True,
    "exact": False,
    "sweeps": False,
    "sketch": False,
    "network": False,
    "gram": False,
    "reduced": True,
    "lockstep": True,
    "homotopy": True,
}
# These routes hold the Hessian of all columns, and no plan takes them for wide data.
_WIDEST = {"lanes": 100, "gram": 600, "reduced": 600}
# A seed whose problem cannot take its route tries the problems of seeds this far apart.
_SEED_STRIDE = 7919


def _solver(problem: Draw, route: str | None, **settings: Any) -> Any:
    solver = problem.model.solver(problem.stored, time_limit=_SLOW_SECONDS, **problem.settings, **settings)
    if route is not None and "method" not in settings:
        solver._force_route(route)
    return solver


def route_of(seed: int) -> str:
    return list(ROUTES)[seed % len(ROUTES)]


def _may_go_in_lockstep(model: Model) -> bool:
    """A guess: the plan names that route only once folds have taken it."""
    plain = model.concave is None and len(np.unique(model.block)) == len(model.block)
    return plain and model.b.ndim == 1 and model.family.name != "multinomial"


def _problem_for(seed: int, route: str | None, plain: bool) -> Draw:
    """The first problem, from this seed on, that takes the route when it is forced."""
    while True:
        problem = draw(seed, plain=plain)
        if route is None:
            return problem
        if problem.model.A.shape[1] > _WIDEST.get(route, np.inf):
            seed += _SEED_STRIDE
            continue
        with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning):
            solver = _solver(problem, route, max_iter=None if route in ("lanes", "homotopy") else 0)
            result = solver.path([problem.model.c])[0] if ROUTES[route] else solver.run()
        if result.plan.startswith(route) or (route == "lockstep" and _may_go_in_lockstep(problem.model)):
            break
        seed += _SEED_STRIDE
    rows = len(problem.model.A)
    if ROUTES[route] and problem.folds is None and rows >= 12:
        problem = replace(problem, folds=np.random.default_rng(seed).permutation(rows) % 3)
    return problem


def check(
    seed: int, route: str | None = None, *, plain: bool = False, verbose: bool = False
) -> tuple[str, list[str]]:
    """The default run's status, and the faults of it and of some other ways to run."""
    problem = _problem_for(seed, route, plain)
    model = problem.model

    def run(**settings: Any) -> Any:
        solver = _solver(problem, route, **settings)
        return solver.path([model.c])[0] if route and ROUTES[route] else solver.run(problem.x0)

    with warnings.catch_warnings(action="ignore", category=fpa.ConvergenceWarning), np.errstate(all="ignore"):
        costly = {
            "tight": lambda: run(tol=_TIGHT_TOL),
            "paper": lambda: run(method="paper", max_iter=30),
            "path": lambda: _solver(problem, route).path(model.c * np.geomspace(2, 1, 6))[-1],
        }
        runs = {"default": run(verbose=verbose), "early": run(max_iter=seed % 3)}
        for k, (name, call) in enumerate(costly.items()):
            if plain or verbose or model.A.size < _LARGE or k == seed % len(costly):
                runs[name] = call()
        faults: list[str] = []
        if problem.folds is not None and model.c > 0 and _has_folds(problem):
            runs["all rows"], faults = _cross_validated(problem, route)
        infeasible = [f"infeasible ({name})" for name, result in runs.items() if not model.feasible(result.x)]
        if infeasible:
            return runs["default"].status, infeasible
        best = np.nan
        if model.concave is None:
            points = [oracle.judged(model, result.x, result.intercept) for result in runs.values()]
            best = oracle.improved(model, min(points, key=lambda p: np.nan_to_num(p.value, nan=np.inf))).value
            faults += _shortfalls(model, runs["default"], runs.get("tight"))
        faults += [f"{fault} ({name})" for name, r in runs.items() for fault in _faults(model, r, best)]
    return runs["default"].status, faults


def _free(model: Model) -> bool:
    return bool((~model.penalised & (model.lower < model.upper)).any())


def _at_rest(model: Model) -> float:
    return model.objective(np.clip(0, model.lower, model.upper))


def _faults(model: Model, result: fpa.Result, best: float) -> Iterator[str]:
    """`best` is the objective of some feasible point, so it is at least V*."""
    point = result.x, result.intercept
    objective, slack = model.objective(*point), model.rounding(*point)
    if not abs(result.objective - objective) <= slack + 1e-10 * objective:
        yield f"wrong objective: {result.objective!r}, not {objective!r}"
    if result.status not in ("converged", "max_iter", "stalled"):
        yield f"status {result.status}: after {result.n_iter} iterations"
    if model.concave is not None:
        if not np.isnan(result.gap):
            yield f"a gap where there is none: {result.gap:.3g}"
        if result.converged:
            convex = model.linearised(result.x)
            better = oracle.improved(convex, oracle.judged(convex, *point), jointly=False)
            gain = convex.objective(*point) - better.value
            if gain > _TOL * _at_rest(model) + slack:
                yield f"not stationary: a step gains {gain:.3g} of {objective:.3g}"
        return
    error = objective - best - slack / 16
    if result.gap < 0 or result.gap + 1e-12 * objective < error:
        yield f"gap below the error: {result.gap:.3g} < {error:.3g} at objective {objective:.3g}"
    if not np.isnan(result.gap):
        if result.converged and result.gap > _TOL * result.objective:
            yield f"false convergence: gap {result.gap:.3g} at objective {objective:.3g}"
        return
    # A gap is promised unless nothing is penalised, or what is not fits the data exactly.
    if (model.penalised & (model.lower < model.upper)).any() and objective > _TOL * _at_rest(model) + slack:
        yield f"no gap: {result.status} at objective {objective:.3g}"
    if result.converged and error > _TOL * _at_rest(model):
        yield f"false convergence: a step gains {error:.3g} of {objective:.3g}"


def _shortfalls(model: Model, default: fpa.Result, tight: fpa.Result | None) -> Iterator[str]:
    best = default if tight is None else tight
    point = best.x, best.intercept
    objective, slack = model.objective(*point), model.rounding(*point)
    if tight is not None and tight.converged and tight.gap >= 0:
        # The bound is of the first order, so a stiff coordinate needs NumPy's own last step.
        nearer = oracle.improved(model, oracle.judged(model, *point))
        bounds = oracle.lower_bound(model, *point), oracle.lower_bound(model, *map(np.float64, nearer[1:]))
        doubt = objective - np.fmax(*bounds)
        if doubt > _BOUND_TOL * objective + np.sqrt(slack * objective):
            yield f"not optimal: NumPy's bound is {doubt:.3g} below {objective:.3g}"
    # With a block unpenalised the minimum may be 0, or not attained, and no relative gap can then be proved.
    if not default.converged and not _free(model) and slack < 1e-3 * _TOL * objective:
        yield f"gave up: {default.status} with gap {default.gap:.3g} at objective {default.objective:.3g}"


def _has_folds(problem: Draw) -> bool:
    """Whether every fold holds out some weight, and for Cox trains on a death."""
    model = problem.model
    deaths = model.w * model.b[:, -1] if model.family.name == "cox" else model.w
    return all(model.w[problem.folds == k].any() and deaths[problem.folds != k].any() for k in range(3))


def _cross_validated(problem: Draw, route: str | None) -> tuple[fpa.Result, list[str]]:
    """The fit to all rows at c, and the faults of one fold's fit and of its held-out error."""
    model, fold, faults = problem.model, 1, []
    cs = model.c * np.geomspace(3, 1, 4)
    # Folds in lockstep are not proved, and their predictors are in float32.
    tol, digits = (None, 1e-4) if route == "lockstep" else (_FOLD_TOL, 1e-6)
    curve = _solver(problem, route)._cross_validate_each(cs, problem.folds, 0, None, tol, keep_fits=True)[0]
    columns, values, intercepts = curve._fits[fold]
    x, intercept = np.zeros(len(model.block)), intercepts[-1]
    x[columns] = values[-1]
    held, kept = (model.w * (problem.folds == fold), model.w * (problem.folds != fold))
    share = kept.sum() / model.w.sum()
    options = {name: share * model.options.get(name, 0) for name in ("l1", "l2")} | {"sample_weight": kept}
    training = replace(model, c=share * model.c, options=model.options | options)
    if not training.feasible(x):
        return curve.path[-1], ["infeasible (fold)"]
    # Only a proof sees the way between unpenalised columns that are nearly dependent.
    if not curve._unconverged and model.concave is None and (tol or not _free(model)):
        objective, gain = training.objective(x, intercept), oracle.descent(training, x, intercept)
        allowed = (tol or _UNPROVED_FOLD_TOL) * max(
            objective, _at_rest(training) * (_free(model) or model.fit_intercept)
        )
        if gain > allowed + training.rounding(x, intercept):
            faults.append(f"fold not solved: a step gains {gain:.3g} of {objective:.3g}")
    if model.family.name != "cox":
        scored = replace(model, c=0.0, options=model.options | {"sample_weight": held})
        u = scored.predictor(x, intercept)
        if model.family.name == "multinomial" and model.fit_intercept:
            seen = np.isin(np.unique(model.b), model.b[kept > 0])
            u[:, ~seen] = u[:, seen].max(axis=1, keepdims=True) - _UNSEEN_CLASS
        error, slack = float(scored.smooth.value(u)) / held.sum(), scored.rounding(x, intercept) / held.sum()
        excess = curve.errors[fold, -1] - error
        # Beside unpenalised columns, a held-out row that is all but impossible counts as merely unlikely.
        floors = not (model.penalised.all() or model.family.in_units_of_b)
        floored = floors and np.ptp(np.append(u, 0)) > _FLOORED_SPAN
        if error < 1e100 and not (excess if floored else abs(excess)) <= digits * error + slack:
            faults.append(f"wrong held-out error: {curve.errors[fold, -1]!r}, not {error!r}")
    return curve.path[-1], faults


def _work(seeds: range, plain: bool, pipe: Connection) -> None:
    with threadpool_limits(1, "blas"):
        for seed in seeds:
            try:
                pipe.send(check(seed, route_of(seed), plain=plain))
            except Exception as error:
                pipe.send(("raised", [f"raised: {error!r}"]))


class _Worker:
    """A process that checks `seeds` in order."""

    def __init__(self, seeds: range, plain: bool) -> None:
        self.seeds, self.heard = seeds, time.monotonic()
        self.pipe, sender = multiprocessing.Pipe(duplex=False)
        self.process = multiprocessing.Process(target=_work, args=(seeds, plain, sender), daemon=True)
        self.process.start()
        sender.close()

    def outcome(self) -> tuple[str, list[str]] | None:
        """That of the first seed, once there is one."""
        if not self.pipe.poll():
            return ("hang", ["hang"]) if time.monotonic() > self.heard + _HUNG_SECONDS else None
        self.heard = time.monotonic()
        try:
            return self.pipe.recv()
        except EOFError:
            return "crash", ["crash"]


def _outcomes(seeds: range, plain: bool, processes: int) -> Iterator[tuple[int, str, list[str]]]:
    """check() of each seed, in processes that are replaced when they crash or hang."""
    workers = [_Worker(seeds[k::processes], plain) for k in range(min(processes, len(seeds)))]
    while workers:
        wait([worker.pipe for worker in workers], timeout=1)
        for worker in list(workers):
            if (outcome := worker.outcome()) is None:
                continue
            yield worker.seeds[0], *outcome
            worker.seeds = worker.seeds[1:]
            if outcome[0] in ("crash", "hang") or not worker.seeds:
                worker.process.kill()
                worker.process.join()
                workers.remove(worker)
                workers += [_Worker(worker.seeds, plain)] if worker.seeds else []


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=25000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seed", type=int, help="run this problem alone")
    parser.add_argument("--route", choices=ROUTES, help="only the seeds of this route")
    parser.add_argument("--plain", action="store_true", help="three losses and the commonest options")
    parser.add_argument("--processes", type=int, default=store.cores())
    arguments = parser.parse_args()

    def traits(seed: int) -> str:
        return ", ".join([route_of(seed), *_problem_for(seed, route_of(seed), arguments.plain).traits])

    if arguments.seed is not None:
        status, faults = check(arguments.seed, route_of(arguments.seed), plain=arguments.plain, verbose=True)
        print(traits(arguments.seed), status, *faults, sep="\n")
        return int(bool(faults))

    seeds = range(arguments.first, arguments.first + arguments.count)
    if arguments.route:
        seeds = seeds[(list(ROUTES).index(arguments.route) - seeds.start) % len(ROUTES) :: len(ROUTES)]
    statuses: Counter[str] = Counter()
    kinds: Counter[str] = Counter()
    for seed, status, faults in _outcomes(seeds, arguments.plain, arguments.processes):
        statuses[status] += 1
        kinds.update({fault.partition(":")[0] for fault in faults})
        if faults:
            print(f"seed {seed}: {'; '.join(faults)} [{traits(seed)}]", flush=True)
    print(f"Routes: {dict(Counter(map(route_of, seeds)))}.")
    print(f"{len(seeds)} problems. Default runs: {dict(statuses)}. Faults: {dict(kinds) or 'none'}.")
    return int(bool(kinds))


if __name__ == "__main__":
    sys.exit(main())
