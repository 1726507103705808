"""A model's scores on new rows that have a target."""

from typing import Any

import fpa_ext
from fpa._tables._assessment import Figures, score_rows
from fpa._tables._encoding import Note
from fpa._tables._losses import make_loss
from fpa._tables._prediction import Scores, match_by_name
from fpa._tables._response import read_response, weigh_by_exposure
from fpa._tables._roles import find_roles
from fpa._tables._settings import Decisions, Settings, counted
from fpa._tables._summary import has_covariates
from fpa.files._errors import InputError, fault, quote

ROLES = ("event", "start", "strata", "weights", "exposure")


def evaluate(scores: Scores, target: Any, given: dict[str, Any], note: Note) -> Figures:
    """Unless given, the target and the `ROLES` are the columns of the names that they had in the fit."""
    model, table = scores.model, scores.table
    if table is None:
        raise InputError("--phenotypes must give the table that holds the target")
    named = {key: name for key, name in model.roles.items() if key in ROLES}
    named |= {"exposure": model.exposure.name} if model.exposure else {}
    names = (
        [table.column_name(column) for column in range(table.values.shape[1])]
        if named or model.outputs
        else []
    )

    def find(key: str, name: str) -> str:
        if not (found := match_by_name({0: name}, names)):
            raise fault(
                table.name, None, f"lacks the {key}, {quote(name)}; --{key} names its column, or gives it"
            )
        return names[found[0]]

    if target is None and model.outputs:
        target = [find("target", name) for name in model.outputs]
    elif target is None and scores.target_column is not None:
        target = table.column_name(scores.target_column)
    elif target is None and table.target is None:
        names = table.names or []
        target = find("target", str(model.target_name))
    if "weights" in named and "weights" not in given and not match_by_name({0: named["weights"]}, names):
        note(f"{table.name}: lacks the weights, {quote(named.pop('weights'))}, so all rows count the same")
    roles: dict[str, Any] = {key: find(key, name) for key, name in named.items() if key not in given} | given
    loss, family = make_loss(model.loss, model.loss_parameters), fpa_ext._family(model.loss)
    if family.parameters and not model.loss_parameters:  # An earlier release saved it.
        loss = "squared" if family.in_squares else loss
        note(f"the model does not record its loss's parameter, so the deviance is that of {loss!r}")
    settings, decisions = (
        Settings(target, loss, positive=model.event, missing=model.missing, **roles),
        Decisions(),
    )
    response = read_response(
        find_roles(table, settings, decisions), settings, decisions, classes=model.classes
    )
    weigh_by_exposure(response, decisions)
    if lost := len(scores.u) - len(response.rows):
        note(f"{table.name}: left out {counted(lost, 'row')} with no target or no weight")
    u = scores.u[response.rows]
    if response.offset is not None:  # It replaces the one that the prediction has.
        u = u + (response.offset - (scores.parts.offset[response.rows] if scores.parts else 0))[:, None]
    if response.b.ndim > 1 and response.family.several and response.b.shape[1] != u.shape[1]:
        raise InputError(f"the model has {u.shape[1]} targets, not {response.b.shape[1]}")
    return score_rows(response, u if u.shape[1] > 1 else u[:, 0], floored=has_covariates(model))
