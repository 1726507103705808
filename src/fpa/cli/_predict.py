"""``fpa predict``."""

import argparse
import csv
import io
import sys
from typing import Any

import numpy as np

from fpa._tables._inputs import as_genotypes, as_phenotypes
from fpa._tables._levels import UNSEEN, are_told_by_value, match_levels
from fpa._tables._scores import Scores, options_for, score_genotypes, score_table
from fpa._tables._target import label_text
from fpa.cli._inputs import input_paths, read_file, read_options
from fpa.cli._terminal import note
from fpa.files._errors import InputError, printable
from fpa.files._frames import to_table
from fpa.files._model import read_model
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
    if model.loss in ("logistic", "hinge2", "cox"):
        fields["score"] = scores.u[:, 0]
    if model.loss == "logistic":
        fields["probability"] = scores.probabilities()[:, 1]
    elif model.loss == "multinomial":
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
    if scores.families:
        columns = {"family": list(map(as_text_cell, scores.families)), **columns}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue()


def _note_score(scores: Scores) -> None:
    """Over the rows that have a target."""
    model, table, column = scores.model, scores.table, scores.target_column
    if table is None or model.outputs or model.loss == "cox":
        return
    if column is None:
        if table.target is None or table.target.ndim > 1:
            return
        table, column = to_table({"target": table.target}, ReadOptions()), 0
    known = ~table.gaps(column) & ~np.isnan(scores.u[:, 0])
    if not (rows := int(known.sum())):
        return
    predictions = scores.predictions()[known]
    if model.classes is None:
        if not table.text_rows(column).any():
            error = np.hypot.reduce(predictions - table.numbers(column)[known], initial=0) / np.sqrt(rows)
            note(f"root mean squared error {error:.6g} on {rows} rows")
        return
    names = [str(label).lower() if isinstance(label, bool) else label_text(label) for label in model.classes]
    codes = match_levels(table, column, names, by_value=are_told_by_value(names))[0]
    known = (known | (codes != UNSEEN)) & ~np.isnan(scores.u[:, 0])
    if model.classes[0] == f"not {model.classes[1]}":  # One class was fitted against the rest.
        codes[codes == UNSEEN] = 0
    if (codes[known] == UNSEEN).any():
        note("no accuracy is given, since the file has labels that are not the model's classes")
        return
    rows, right = known.sum(), np.sum(np.array(model.classes)[codes[known]] == scores.predictions()[known])
    note(f"accuracy {right / rows:.2%} ({right} of {rows} rows)")
