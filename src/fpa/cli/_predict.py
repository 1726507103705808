"""``fpa predict``."""

import argparse
import csv
import io
import sys
from typing import Any

import numpy as np

import fpa_ext
from fpa._tables._inputs import as_genotypes, as_phenotypes
from fpa._tables._levels import UNSEEN
from fpa._tables._prediction import Scores, options_for, score_genotypes, score_table, tell_of_rates
from fpa._tables._target import Source, label_text, match_classes
from fpa.cli._inputs import input_paths, read_file, read_options
from fpa.cli._terminal import note
from fpa.files._errors import InputError, printable
from fpa.files._frames import to_table
from fpa.files._model_reader import read_model
from fpa.files._table import ReadOptions
from fpa.files._write import as_text_cell, check_outputs, write_atomically


def run(args: argparse.Namespace) -> None:
    output = None if args.output == "-" else args.output
    check_outputs([output], [args.model, *input_paths(args)])
    model = read_model(args.model)
    options = options_for(model, read_options(args))
    if (genotypes := as_genotypes(args.files)) is not None:
        covariates = as_phenotypes(args.phenotypes, options, genotypes)
        scores = score_genotypes(model, genotypes, covariates, options)
    elif args.phenotypes is not None:
        raise InputError("--phenotypes goes with a .bed file of genotypes")
    else:
        scores = score_table(model, read_file(args.file, options), options)
    tell_of_rates(model, note)
    text = _to_csv(scores, args.times)
    if output is None:
        sys.stdout.write("\n".join(map(printable, text.split("\n"))) if sys.stdout.isatty() else text)
    else:
        write_atomically(output, text.encode())
    _note_score(scores)


def _to_csv(scores: Scores, times: list[float] | None) -> str:
    model, predictions = scores.model, scores.predictions()
    fields: dict[str, Any] = {}
    if model.outputs:
        fields = {
            f"prediction_{name}": column for name, column in zip(model.outputs, predictions.T, strict=True)
        }
    elif model.classes:
        cells = {
            label: as_text_cell(label) if isinstance(label, str) else label_text(label)
            for label in model.classes
        }
        fields["prediction"] = np.array([cells[label] for label in predictions.tolist()], object)
    else:
        fields["prediction"] = predictions
    family = fpa_ext._family(model.loss)
    if family.target in ("two_classes", "survival"):
        fields["score"] = scores.u[:, 0]
    if family.probabilities and family.target == "two_classes":
        fields["probability"] = scores.probabilities()[:, 1]
    elif family.probabilities:
        titles = (f"probability_{label_text(label)}" for label in model.classes or [])
        fields |= dict(zip(titles, scores.probabilities().T, strict=True))
    if times is not None:
        fields |= dict(
            zip((f"survival_{label_text(time)}" for time in times), scores.survival(times).T, strict=True)
        )
    empty = np.isnan(scores.u[:, 0])
    columns = {name: np.where(empty, "", values.astype(object)).tolist() for name, values in fields.items()}
    if scores.row_names:
        columns = {"row": list(map(as_text_cell, scores.row_names)), **columns}
    if scores.genotypes is not None and scores.genotypes.repeats_ids:
        columns = {"family": list(map(as_text_cell, scores.genotypes.families)), **columns}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue()


def _note_score(scores: Scores) -> None:
    """Over the rows that have a target."""
    model, table, column = scores.model, scores.table, scores.target_column
    if table is None or model.outputs or fpa_ext._family(model.loss).target == "survival":
        return
    if column is None:
        if table.target is None or table.target.ndim > 1:
            return
        table, column = to_table({"target": table.target}, ReadOptions()), 0
    u, b = scores.u, table.numbers(column)
    if model.classes:
        b = match_classes(Source(table, column), model.classes).astype(float)
        if ((b == UNSEEN) & ~table.gaps(column)).any():
            note("no accuracy is given, since the file has labels that are not the model's classes")
            return
        b[b == UNSEEN] = np.nan
    elif table.text_rows(column).any():
        return
    known = ~np.isnan(b) & ~np.isnan(u[:, 0])
    if not (rows := int(known.sum())):
        return
    if model.classes:
        accuracy = 1 - fpa_ext._mean_loss(model.loss, b[known], u[known], score="error")
        note(f"accuracy {accuracy:.2%} ({round(accuracy * rows)} of {rows} rows)")
    else:
        error = np.hypot.reduce((scores.predictions() - b)[known], initial=0) / np.sqrt(rows)
        note(f"root mean squared error {error:.6g} on {rows} rows")
