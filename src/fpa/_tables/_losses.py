"""Losses as flags and as fields of a model file. All else about them is in libfpa's table of families."""

from collections.abc import Mapping
from typing import Any

import fpa_ext


def flag_of(parameter: str) -> str:
    return "power" if parameter == "p" else parameter


def parameters_of(loss: Any) -> dict[str, Any]:
    if isinstance(loss, str):
        return {}
    names = ["ties"] if isinstance(loss, fpa_ext.Cox) else [p.name for p in fpa_ext._family(loss).parameters]
    return {name: getattr(loss, name) for name in names}


def make_loss(name: str, parameters: Mapping[str, Any]) -> Any:
    """With the usual value of each parameter that is not given. Just the name, if one has none."""
    family = fpa_ext._family(name)
    if family.target == "survival" and "ties" in parameters:
        return fpa_ext.Cox(parameters["ties"])
    values = {p.name: parameters.get(p.name, p.usual) for p in family.parameters}
    if family.cls is None or any(values[p.name] is None and not p.optional for p in family.parameters):
        return name
    return family.cls(**values)


def has_classes(loss: Any) -> bool:
    return fpa_ext._family(loss).target in ("two_classes", "classes")
