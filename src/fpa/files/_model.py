"""The model file: versioned JSON, described in docs/command.md."""

import json
import math
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from typing import Any

from ._errors import fault, quote
from ._source import decompress, display_name, read_bytes, to_utf8
from ._table import MAX_COLUMNS, ReadOptions

FORMAT = "fpa-model"
VERSION = 1
LOSSES = ("squared", "logistic", "hinge2")


@dataclass(frozen=True)
class Feature:
    column: int  # From 0, among the columns of the file that the model was fitted to.
    name: str
    coefficient: float  # In the units of that file.


@dataclass(frozen=True)
class Model:
    loss: str
    intercept: float
    classes: list[str] | list[float] | None  # The label of -1, then that of +1.
    n_columns: int
    named: bool  # Whether the names come from a header.
    index_base: int | None
    target_column: int | None
    target_name: str | None
    features: list[Feature]  # Those whose coefficient is not zero.
    fit: dict[str, Any]  # A record of the solve, for people. Prediction does not use it.


def dump_model(model: Model) -> bytes:
    document = {"format": FORMAT, "version": VERSION, **asdict(model)}
    return json.dumps(document, indent=1, allow_nan=False).encode() + b"\n"


def read_model(path: str) -> Model:
    return parse_model(display_name(path), read_bytes(path))


def parse_model(name: str, data: bytes) -> Model:
    document = _parse_json(name, data)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise fault(name, None, "is not a model file; `fpa solve --output` writes one")

    def get(source: dict[str, Any], key: str, valid: Callable[[Any], bool], wanted: str) -> Any:
        if key not in source:
            raise fault(name, None, f"the field {key!r} is missing")
        if not valid(source[key]):
            raise fault(name, None, f"the field {key!r} must be {wanted}, not {quote(source[key])}")
        return source[key]

    version = get(document, "version", lambda v: _is_whole(v, 1, math.inf), "a whole number from 1")
    if version > VERSION:
        raise fault(
            name, None, f"has format version {version}, and this fpa reads up to {VERSION}; upgrade fpa"
        )
    if get(document, "loss", lambda v: v in LOSSES, "one of " + ", ".join(LOSSES)) == "squared":
        get(document, "classes", lambda v: v is None, "null for the squared loss")
    else:
        get(document, "classes", _are_classes, "two different numbers or two different strings")
    width = get(
        document, "n_columns", lambda v: _is_whole(v, 1, MAX_COLUMNS + 1), f"from 1 to {MAX_COLUMNS + 1}"
    )
    a_column = f"a column from 0 to {width - 1}"
    target = get(document, "target_column", lambda v: v is None or _is_whole(v, 0, width - 1), a_column)
    get(document, "target_name", lambda v: v is None or _is_text(v), "a string or null")
    get(document, "named", lambda v: isinstance(v, bool), "true or false")
    get(document, "index_base", lambda v: v is None or _is_whole(v, 0, 1), "0, 1 or null")
    get(document, "fit", lambda v: isinstance(v, dict), "an object")
    document["intercept"] = float(get(document, "intercept", _is_finite, "a finite number"))
    document["features"] = [
        Feature(
            get(
                entry,
                "column",
                lambda v: _is_whole(v, 0, width - 1) and v != target,
                f"{a_column}, not the target",
            ),
            get(entry, "name", _is_text, "a string"),
            float(get(entry, "coefficient", _is_finite, "a finite number")),
        )
        for entry in get(document, "features", _are_objects, "a list of objects")
    ]
    if len({feature.column for feature in document["features"]}) < len(document["features"]):
        raise fault(name, None, "two features have the same column")
    return Model(**{field.name: document[field.name] for field in fields(Model)})


def _parse_json(name: str, data: bytes) -> Any:
    text = to_utf8(name, decompress(name, data), ReadOptions())
    try:
        return json.loads(text.decode())
    except json.JSONDecodeError as error:
        if FORMAT.encode() not in text:
            return None
        raise fault(name, error.lineno, f"the model file is damaged or cut short ({error.msg})") from None
    except (RecursionError, ValueError):  # Nesting without end, or a number of thousands of digits.
        return None


def _is_whole(value: Any, least: int, most: float) -> bool:
    return type(value) is int and least <= value <= most


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _is_text(value: Any) -> bool:
    """JSON can spell half a surrogate pair, which no file can then be given."""
    return isinstance(value, str) and value.encode(errors="replace").decode() == value


def _are_objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)


def _are_classes(value: Any) -> bool:
    if not isinstance(value, list) or len(value) != 2 or value[0] == value[1]:
        return False
    return all(map(_is_text, value)) or all(map(_is_finite, value))
