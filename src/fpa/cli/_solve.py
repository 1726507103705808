"""``fpa solve``."""

import argparse
import io
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import fpa
from fpa import _cross_validation
from fpa._extras import require
from fpa.cli._arguments import DEFAULT_FOLDS
from fpa.cli._inputs import Design, make_design, read_file, read_options
from fpa.cli._report import Fit, figures, print_json, print_report
from fpa.cli._terminal import Activity, note, printable
from fpa.files._errors import InputError, fault
from fpa.files._model import Feature, Model, dump_model
from fpa.files._write import check_outputs, write_atomically


def run(args: argparse.Namespace) -> None:
    check_outputs([args.output, args.plot], [args.file, args.target_file, args.groups])
    figure = None if args.plot is None else _new_figure(args.plot)
    design = make_design(read_file(args.file, read_options(args)), args)
    fit = _fit(design, args)
    model = _to_model(design, fit, args)
    # Files come first: a reader of the report may close the pipe.
    if args.output is not None:
        write_atomically(args.output, dump_model(model))
    if figure is not None:
        _plot(figure, design, fit, args.plot)
    (print_json if args.json else print_report)(design, fit, model)


def _fit(design: Design, args: argparse.Namespace) -> Fit:
    given = {
        "groups": design.groups,
        "tol": args.tol,
        "max_iter": args.max_iter,
        "time_limit": args.time_limit,
    }
    options = {name: value for name, value in given.items() if value is not None}
    options.update(fit_intercept=args.intercept, method=args.method, n_threads=args.threads)
    start = time.perf_counter()
    try:
        if args.c is not None:
            return Fit(_solve_at(design, args.loss, args.c, options), time.perf_counter() - start)
        folds = args.cv or min(DEFAULT_FOLDS, max(2, len(design.b)))
        curve = _cross_validation.cross_validate(
            design.A, design.b, args.loss, folds=folds, seed=args.seed, **options
        )
    except ValueError as error:
        cause = str(error).replace("fit_intercept", "an intercept (pass --no-intercept)")
        raise fault(design.table.name, None, cause) from None
    chosen = curve.best(args.one_se)
    losses = curve.errors.mean(axis=0)
    if (
        chosen == len(losses) - 1 and losses[-1] < 0.999 * losses[-2]
    ):  # Still falling, and not just levelling out.
        advice = "a smaller -c" if args.standardize else "--standardize, or a smaller -c,"
        note(f"the best c is the smallest that was tried; {advice} may predict better")
    return Fit(curve.path[chosen], time.perf_counter() - start, curve, chosen)


def _solve_at(design: Design, loss: str, c: float, options: dict[str, Any]) -> fpa.Result:
    solver = _cross_validation.Model(loss, design.A, design.b, options=options).solver(c)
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


def _to_model(design: Design, fit: Fit, args: argparse.Namespace) -> Model:
    table, result, target = design.table, fit.result, design.target_column
    with np.errstate(over="ignore"):
        x = result.x / design.scales
    if not np.isfinite([*x[x != 0], result.intercept, result.objective]).all():
        raise fault(table.name, None, f"the solve overflowed ({result.status}); rescale the largest values")
    features = [
        Feature(int(design.columns[j]), table.column_name(int(design.columns[j])), float(x[j]))
        for j in np.flatnonzero(x)
    ]
    return Model(
        loss=args.loss,
        intercept=result.intercept,
        classes=design.classes,
        n_columns=table.values.shape[1],
        named=table.names is not None,
        index_base=table.index_base,
        target_column=target,
        target_name=None if target is None else table.column_name(target),
        features=features,
        fit={**figures(result), "standardize": args.standardize, "fpa_version": fpa.__version__},
    )


def _image_format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _new_figure(path: str) -> Any:
    try:
        figure = require("matplotlib.figure", "plot").Figure(layout="constrained", dpi=130)
    except ImportError as error:
        raise InputError(f"--plot: {error}") from None
    if _image_format(path) not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise fault(path, None, "the name of a plot must end in .png, .svg, .pdf or .jpg")
    return figure


def _plot(figure: Any, design: Design, fit: Fit, path: str) -> None:
    from fpa import plot  # It needs the extra.

    if fit.curve is None:
        figure.set_size_inches(7, 4.2)
        plot.convergence(fit.result, ax=figure.subplots())
    else:
        figure.set_size_inches(8, 8)
        above, below = figure.subplots(2)
        names = [printable(design.table.column_name(column)) for column in design.columns.tolist()]
        plot.cross_validation(fit.curve, ax=above)
        plot.path(fit.curve.path, names=names, ax=below)
        if np.any(design.scales != 1):
            below.set_ylabel("coefficient of the standardised feature")
    image = io.BytesIO()
    figure.savefig(image, format=_image_format(path))
    write_atomically(path, image.getvalue())
