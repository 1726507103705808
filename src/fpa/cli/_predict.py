"""``fpa predict``."""

import argparse
import csv
import io
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpa.cli._inputs import column_values, read_file, read_options
from fpa.cli._report import label_text
from fpa.cli._terminal import note
from fpa.files._errors import InputError, fault, quote
from fpa.files._model import Model, read_model
from fpa.files._row_names import take_row_names
from fpa.files._table import Table, take_columns
from fpa.files._write import as_text_cell, check_outputs, write_atomically

Match = tuple[list[int], int | None]  # The table's column for each feature, and for the target.


def run(args: argparse.Namespace) -> None:
    output = None if args.output == "-" else args.output
    check_outputs([output], [args.model, args.file])
    model = read_model(args.model)
    base = model.index_base if args.index_base is None else args.index_base
    options = replace(read_options(args), index_base=base)
    table = take_row_names(read_file(args.file, options), options)
    if table.index_base is not None:
        columns, target = _match_by_index(model, table, args.index_base)
    elif model.named and table.names:
        columns, target = _match_by_name(model, table, table.names)
    else:
        columns, target = _match_by_position(model, table)
    scores = _scores(model, table, columns)
    text = _to_csv(model, table, scores)
    if output is None:
        sys.stdout.write(text)
    else:
        write_atomically(output, text.encode())
    if target is None:
        _note_score(model, table.target, scores)
    elif table.labels(target) is not None and model.classes:
        _note_score(model, table.labels(target), scores)
    elif target not in table.faults:
        _note_score(model, column_values(table, target), scores)


def _without_target(model: Model) -> list[int]:
    target = model.n_columns if model.target_column is None else model.target_column
    return [feature.column - (feature.column > target) for feature in model.features]


def _match_by_index(model: Model, table: Table, given_base: int | None) -> Match:
    if model.index_base is not None:
        return [feature.column for feature in model.features], model.target_column
    if given_base is None:
        cause = "the model was not fitted to a LIBSVM file; pass --index-base 0 or 1 to match its columns"
        raise fault(table.name, None, cause)
    return _without_target(model), None


def _match_by_name(model: Model, table: Table, names: list[str]) -> Match:
    folded: dict[str, int | None] = {}
    for column, name in enumerate(names):
        folded[name.casefold()] = None if name.casefold() in folded else column
    exact = {name: column for column, name in enumerate(names)}
    # Another letter case will do, unless the model has its own use for that spelling.
    spelt = {exact[name] for name in (model.target_name, *(f.name for f in model.features)) if name in exact}

    def find(name: str) -> int | None:
        loose = folded.get(name.casefold())
        return exact.get(name, None if loose in spelt else loose)

    found = [find(feature.name) for feature in model.features]
    if missing := [f.name for f, column in zip(model.features, found, strict=True) if column is None]:
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise fault(
            table.name,
            None,
            f"lacks columns that the model needs: {', '.join(map(quote, missing[:5]))}{more}",
        )
    return [column for column in found if column is not None], find(model.target_name or "")


def _match_by_position(model: Model, table: Table) -> Match:
    width, has_target = table.values.shape[1], model.target_column is not None
    if width not in (model.n_columns, model.n_columns - has_target):
        wanted = (
            f"{model.n_columns - 1}, or {model.n_columns} with the target" if has_target else model.n_columns
        )
        raise fault(table.name, None, f"has {width} columns, but the model needs {wanted}")
    if model.named or table.names:
        note(
            f"{table.name}: matched by position, since the {'file' if model.named else 'model'} has no names"
        )
    if width == model.n_columns:
        return [feature.column for feature in model.features], model.target_column
    return _without_target(model), None


def _scores(model: Model, table: Table, columns: list[int]) -> NDArray[np.float64]:
    for column in sorted(table.faults.keys() & set(columns))[:1]:
        raise InputError(table.faults[column])
    # A LIBSVM file ends at its last nonzero, which may come before the model's last column.
    terms = sorted(
        (j, f.coefficient) for j, f in zip(columns, model.features, strict=True) if j < table.values.shape[1]
    )
    A = take_columns(table.values, np.array([column for column, _ in terms], dtype=np.intp))
    with np.errstate(over="ignore", invalid="ignore"):
        scores = np.asarray(A @ np.array([coefficient for _, coefficient in terms]) + model.intercept)
    if not np.isfinite(scores).all():
        raise fault(table.name, None, f"the prediction for row {np.isfinite(scores).argmin() + 1} overflows")
    return scores


def _to_csv(model: Model, table: Table, scores: NDArray[np.float64]) -> str:
    fields: dict[str, list[Any]] = {}
    if table.row_names:
        fields["row"] = [as_text_cell(name) for name in table.row_names]
    if model.classes is None:
        fields["prediction"] = scores.tolist()
    else:
        labels = [
            as_text_cell(label) if isinstance(label, str) else label_text(label) for label in model.classes
        ]
        fields["prediction"] = [labels[positive] for positive in (scores > 0).tolist()]
        fields["score"] = scores.tolist()
    if model.loss == "logistic":
        fields["probability"] = np.exp(-np.logaddexp(0, -scores)).tolist()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(fields)
    writer.writerows(zip(*fields.values(), strict=True))
    return text.getvalue()


def _note_score(model: Model, target: NDArray[Any] | None, scores: NDArray[np.float64]) -> None:
    if target is None:
        return
    if model.classes is None:
        if target.dtype.kind == "f":
            error = np.hypot.reduce(scores - target, initial=0) / np.sqrt(len(scores))
            note(f"root mean squared error {error:.6g} on {len(scores)} rows")
    elif set(target.tolist()) <= set(model.classes):
        right = np.count_nonzero((target == model.classes[1]) == (scores > 0))
        note(f"accuracy {right / len(scores):.2%} ({right} of {len(scores)} rows)")
    else:
        note("no accuracy is given, since the file has labels that are not the model's classes")
