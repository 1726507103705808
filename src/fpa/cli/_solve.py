"""``fpa solve``."""

import argparse
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import fpa
from fpa._tables._saving import to_saved
from fpa._tables._settings import Settings
from fpa._tables._tuning import Problem, Search, solution_of, tune, with_huber_delta
from fpa.cli._arguments import DEFAULT_FOLDS
from fpa.cli._figures import new_figure, save_figure
from fpa.cli._inputs import read_file, read_options, solver_keywords
from fpa.cli._report import Fit, print_json, print_report
from fpa.cli._terminal import Activity, note
from fpa.cli._verbatim import Verbatim, read_verbatim
from fpa.files._errors import printable
from fpa.files._model import SavedModel, dump_model
from fpa.files._write import check_outputs, write_atomically

_DEFAULT_TOL = 1e-6
_STILL_FALLING = 0.999  # A smaller fall from one level to the next is a curve that has levelled out.


def run(args: argparse.Namespace) -> None:
    check_outputs([args.output, args.plot], [args.file, args.target_file, args.groups])
    figure = None if args.plot is None else new_figure(args.plot)
    data = read_verbatim(read_file(args.file, replace(read_options(args), codes=True)), args)
    design, keywords = data.design, solver_keywords(args)
    keywords |= {"fit_intercept": args.intercept, "groups": data.groups, "l1_ratio": args.l1_ratio}
    problem = Problem(design.table.name, design.A, data.response, keywords, lambda j: design.feature(j).label)
    with problem.faults():
        problem = with_huber_delta(problem, note)
        fit = _fit(problem, args)
    model = _to_model(data, problem, fit, args)
    # Files come first: a reader of the report may close the pipe.
    if args.output is not None:
        write_atomically(args.output, dump_model(model))
    if figure is not None:
        _plot(figure, data, fit)
        save_figure(figure, args.plot)
    (print_json if args.json else print_report)(data, fit, model)


def _fit(problem: Problem, args: argparse.Namespace) -> Fit:
    start = time.perf_counter()
    if args.c is not None:
        solution = solution_of(problem, _solve_at(problem.solver(args.c), args.c), l1_ratio=args.l1_ratio)
        return Fit(solution, time.perf_counter() - start)
    folds = args.cv or min(DEFAULT_FOLDS, max(2, problem.A.shape[0]))
    settings = Settings(one_se=args.one_se, l1_ratios=[args.l1_ratio], folds=folds, seed=args.seed)
    tol = _DEFAULT_TOL if args.tol is None else args.tol
    solution = tune(
        problem, settings, search=Search(whole_grid=True, fold_tol=tol, equal_folds=True, flag="--cv")
    )
    fit = Fit(solution, time.perf_counter() - start)
    if fit.cv and solution.level == len(mean := fit.cv.mean) - 1 and mean[-1] < _STILL_FALLING * mean[-2]:
        advice = "a smaller -c" if args.standardize else "--standardize, or a smaller -c,"
        note(f"the best c is the smallest that was tried; {advice} may predict better")
    return fit


def _solve_at(solver: fpa.LinearSolver, c: float) -> fpa.Result:
    solver._warn = False  # Its warning would speak of keywords.
    with Activity("solving") as activity:

        def show(step: fpa.Progress) -> None:
            activity.text = f"iteration {step.iteration}, objective {step.objective:.8g}, gap {step.gap:.2g}"

        result: fpa.Result = solver.run(callback=show if activity.shown else None)
    if not result.converged:
        message = f"stopped ({result.status}) before --tol was reached; the gap is {result.gap:.3g}"
        warnings.warn(message, fpa.ConvergenceWarning, stacklevel=1)
    elif not result.x.any() and c >= (c_max := solver.c_max) > 0:
        note(f"no feature is selected; the first enters below c = {c_max:.6g}")
    return result


def _to_model(data: Verbatim, problem: Problem, fit: Fit, args: argparse.Namespace) -> SavedModel:
    with np.errstate(over="ignore"):
        x = fit.result.x.reshape(len(data.scales), -1) / data.scales[:, None]
    selected = np.flatnonzero(x.any(axis=1)).tolist()
    features = [replace(data.design.feature(j), coefficient=x[j].tolist()) for j in selected]
    model = to_saved(data.design.table, problem, fit.solution, features)
    return replace(model, fit=model.fit | {"standardize": args.standardize})


def _plot(figure: Any, data: Verbatim, fit: Fit) -> None:
    from fpa import plot  # It needs the extra.

    if fit.cv is None or fit.solution.cv is None:
        figure.set_size_inches(7, 4.2)
        plot.convergence(fit.result, ax=figure.subplots())
        return
    figure.set_size_inches(8, 8)
    above, below = figure.subplots(2)
    names = [printable(data.design.feature(j).label) for j in range(len(data.scales))]
    plot.cross_validation(fit.cv, ax=above)
    plot.path(fit.solution.cv.path, names=names, chosen=fit.result.c, ax=below)
    if np.any(data.scales != 1):
        below.set_ylabel("coefficient of the standardised feature")
