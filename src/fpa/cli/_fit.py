"""``fpa fit``."""

import argparse
import sys
from dataclasses import fields, replace
from typing import Any

from fpa._page._page import page
from fpa._tables._fitting import fit_genotypes, fit_table
from fpa._tables._genotypes import plink_weights
from fpa._tables._inputs import as_genotypes, as_phenotypes
from fpa._tables._model import Model
from fpa._tables._people import ID_COLUMNS
from fpa._tables._settings import Decisions, Settings
from fpa.cli._figures import new_figure, save_figure
from fpa.cli._inputs import input_paths, loss_of, read_file, read_options, read_target_file, solver_keywords
from fpa.cli._report import LISTED_ON_TERMINAL
from fpa.cli._terminal import note
from fpa.files._errors import InputError
from fpa.files._model import dump_model
from fpa.files._write import check_outputs, write_atomically


def run(args: argparse.Namespace) -> None:
    check_outputs(
        [args.output, args.plot, args.report, args.plink_weights],
        [*input_paths(args), args.target_file, args.variants],
    )
    figure = None if args.plot is None else new_figure(args.plot)
    decisions = Decisions()
    try:
        model = _fit(args, decisions)
    except InputError:
        for line in decisions.lines(""):  # A wrong guess may be the cause.
            note(line)
        raise
    # Files come first: a reader of the report may close the pipe.
    if args.output is not None:
        write_atomically(args.output, dump_model(model._saved))
    if args.plink_weights is not None:
        write_atomically(args.plink_weights, plink_weights(model._saved))
    if args.report is not None:
        write_atomically(args.report, page(model._saved))
    if figure is not None:
        figure.set_size_inches(8, 8)
        save_figure(model.plot(figure), args.plot)
    if args.json:
        sys.stdout.write(dump_model(model._saved).decode())
    else:
        print(model.summary(LISTED_ON_TERMINAL if sys.stdout.isatty() else None))


def _fit(args: argparse.Namespace, decisions: Decisions) -> Model:
    options = replace(read_options(args), note=decisions.add)
    flags: dict[str, Any] = dict(vars(args), loss=loss_of(args), folds=args.cv, solver=solver_keywords(args))
    flags["l1_ratios"] = list(dict.fromkeys(args.l1_ratio))
    flags["intervals"] = None in args.intervals or args.intervals
    flags["shapes"] = None in args.shapes or args.shapes
    pairs = [
        pair for text in args.interactions for pair in (text.split(",") if text.count(":") > 1 else [text])
    ]
    flags["interactions"] = int(pairs[0]) if len(pairs) == 1 and pairs[0].isdecimal() else pairs
    settings = Settings(**{field.name: flags[field.name] for field in fields(Settings)})
    if (genotypes := as_genotypes(args.files)) is not None:
        if args.target_file is not None:
            raise InputError("for genotypes, --phenotypes gives the table and --target its column")
        options = replace(options, as_typed=[*ID_COLUMNS, *settings.as_typed])
        table = as_phenotypes(args.phenotypes, options, genotypes)
        return fit_genotypes(genotypes, table, settings, decisions)
    if args.phenotypes or args.plink_weights:
        raise InputError("--phenotypes and --plink-weights go with a .bed file of genotypes")
    table = read_file(args.file, replace(options, as_typed=settings.as_typed))
    if args.target_file is not None:
        settings = replace(settings, target=read_target_file(table, args, decisions.add))
    return fit_table(table, settings, decisions)
