"""``fpa solve``."""

import argparse
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import fpa
from fpa._cross_validation import Curve
from fpa._tables._robust import settle_delta
from fpa._tables._saving import to_saved
from fpa._tables._validation import make_folds, warn_unconverged
from fpa.cli._arguments import DEFAULT_FOLDS
from fpa.cli._figures import new_figure, save_figure
from fpa.cli._inputs import read_file, read_options, solver_keywords
from fpa.cli._problem import Problem, make_problem
from fpa.cli._report import Fit, print_json, print_report
from fpa.cli._terminal import Activity, note
from fpa.files._errors import fault, printable
from fpa.files._model import Feature, SavedModel, dump_model
from fpa.files._write import check_outputs, write_atomically

_N_LEVELS = 100
_DEFAULT_TOL = 1e-6
_STILL_FALLING = 0.999  # A smaller fall from one level to the next is a curve that has levelled out.


def run(args: argparse.Namespace) -> None:
    check_outputs([args.output, args.plot], [args.file, args.target_file, args.groups])
    figure = None if args.plot is None else new_figure(args.plot)
    problem = make_problem(read_file(args.file, replace(read_options(args), codes=True)), args)
    try:
        fit = _fit(problem, args)
    except ValueError as error:
        cause = str(error).replace("fit_intercept", "an intercept (pass --no-intercept)")
        raise fault(problem.table.name, None, cause) from None
    model = _to_model(problem, fit, args)
    # Files come first: a reader of the report may close the pipe.
    if args.output is not None:
        write_atomically(args.output, dump_model(model))
    if figure is not None:
        _plot(figure, problem, fit)
        save_figure(figure, args.plot)
    (print_json if args.json else print_report)(problem, fit, model)


def _fit(problem: Problem, args: argparse.Namespace) -> Fit:
    response, start = problem.response, time.perf_counter()
    keywords = solver_keywords(args)
    keywords["fit_intercept"] = args.intercept and response.loss_name != "cox"
    settle_delta(problem.A, response, keywords, note)
    solver = fpa.LinearSolver(
        problem.A, response.b, args.c, response.loss, problem.groups, offset=response.offset, **keywords
    )
    solver._warn = False
    if args.c is not None:
        return Fit(_solve_at(solver, args.c), time.perf_counter() - start)
    rows, columns = problem.A.shape
    # With more columns than rows, a smaller c only interpolates.
    cs = (solver.c_max or 1.0) * np.geomspace(1, 1e-3 if rows > columns else 1e-2, _N_LEVELS)
    folds = make_folds(
        args.cv or min(DEFAULT_FOLDS, max(2, rows)), response.strata, np.ones(rows, bool), args.seed
    )
    found = solver._cross_validate_each(
        cs, folds, args.seed, None, _DEFAULT_TOL if args.tol is None else args.tol
    )[0]
    warn_unconverged(found)
    cv = Curve(found.cs, found.errors, "c", "loss")
    chosen = cv.best(args.one_se)
    if chosen == len(cs) - 1 and cv.mean[-1] < _STILL_FALLING * cv.mean[-2]:
        advice = "a smaller -c" if args.standardize else "--standardize, or a smaller -c,"
        note(f"the best c is the smallest that was tried; {advice} may predict better")
    return Fit(found.path[chosen], time.perf_counter() - start, cv, found.path, chosen)


def _solve_at(solver: fpa.LinearSolver, c: float) -> fpa.Result:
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


def _to_model(problem: Problem, fit: Fit, args: argparse.Namespace) -> SavedModel:
    table, columns = problem.table, problem.columns.tolist()
    with np.errstate(over="ignore"):
        x = fit.result.x.reshape(len(columns), -1) / problem.scales[:, None]
    selected = np.flatnonzero(x.any(axis=1))
    features = [Feature(columns[j], table.column_name(columns[j]), x[j].tolist()) for j in selected]
    model = to_saved(table, problem.A, problem.response, fit.result, features)
    return replace(model, fit=model.fit | {"standardize": args.standardize})


def _plot(figure: Any, problem: Problem, fit: Fit) -> None:
    from fpa import plot  # It needs the extra.

    if fit.cv is None:
        figure.set_size_inches(7, 4.2)
        plot.convergence(fit.result, ax=figure.subplots())
        return
    figure.set_size_inches(8, 8)
    above, below = figure.subplots(2)
    names = [printable(problem.table.column_name(column)) for column in problem.columns.tolist()]
    plot.cross_validation(fit.cv, ax=above)
    plot.path(fit.path, names=names, chosen=fit.result.c, ax=below)
    if np.any(problem.scales != 1):
        below.set_ylabel("coefficient of the standardised feature")
