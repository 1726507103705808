"""Reads a model file of any version, and checks every field."""

import itertools
import json
import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import fpa_ext

from ._errors import InputError, fault, quote
from ._model import (
    CHARTS,
    FORMAT,
    LOSSES_OF_VERSION_1,
    VERSION,
    Bands,
    Baseline,
    Chart,
    Column,
    Feature,
    Finding,
    SavedModel,
    Shape,
    needs_version_3,
)
from ._source import decompress, display_name, read_bytes, to_utf8
from ._table import MAX_COLUMNS, ReadOptions


def read_model(path: str) -> SavedModel:
    return parse_model(display_name(path), read_bytes(path))


class _Kind(NamedTuple):
    holds: Callable[[Any], bool]
    wanted: str

    def or_null(self) -> "_Kind":
        return _Kind(lambda value: value is None or self.holds(value), f"{self.wanted}, or null")

    def or_text(self) -> "_Kind":
        return _Kind(lambda value: _TEXT.holds(value) or self.holds(value), f"{self.wanted} or a string")

    def by_name(self) -> "_Kind":
        def holds(value: Any) -> bool:
            return isinstance(value, dict) and all(_TEXT.holds(k) and self.holds(v) for k, v in value.items())

        return _Kind(holds, f"an object, each value {self.wanted}")

    def several(self, size: int | None = None) -> "_Kind":
        def holds(value: Any) -> bool:
            return isinstance(value, list) and size in (None, len(value)) and all(map(self.holds, value))

        return _Kind(holds, f"a list{'' if size is None else f' of {size}'}, each {self.wanted}")


def _whole(least: int, most: float, wanted: str) -> _Kind:
    return _Kind(lambda value: type(value) is int and least <= value <= most, wanted)


def _one_of(*names: str) -> _Kind:
    return _Kind(lambda value: value in names, "one of " + ", ".join(names))


_NUMBER = _Kind(lambda v: type(v) in (int, float) and abs(v) <= sys.float_info.max, "a finite number")
# JSON can spell half a surrogate pair, which no file can then be given.
_TEXT = _Kind(lambda v: isinstance(v, str) and v.encode(errors="replace").decode() == v, "a string")
_TRUTH = _Kind(lambda v: isinstance(v, bool), "true or false")
_OBJECT = _Kind(lambda v: isinstance(v, dict), "an object")
_NULL = _Kind(lambda v: v is None, "null for this loss")
_SHARE = _Kind(lambda v: _NUMBER.holds(v) and 0 <= v <= 1, "a share from 0 to 1")
_LIMITS = _Kind(lambda v: _NUMBER.several(2).holds(v) and v[0] <= v[1], "two numbers, the lesser first")
_EDGES = _Kind(
    lambda v: _NUMBER.several().holds(v) and len(v) > 1 and all(a <= b for a, b in itertools.pairwise(v)),
    "two or more ascending numbers",
)
_REQUIRED = object()
_MOST_BANDS = 32_000


class _Fields:
    def __init__(self, name: str, source: dict[str, Any]) -> None:
        self.name, self.source = name, source

    def get(self, key: str, kind: _Kind, default: Any = _REQUIRED) -> Any:
        if key not in self.source:
            if default is _REQUIRED:
                raise fault(self.name, None, f"the field {key!r} is missing")
            return default
        if not kind.holds(value := self.source[key]):
            raise fault(self.name, None, f"the field {key!r} must be {kind.wanted}, not {quote(value)}")
        return value

    def number(self, key: str) -> float | None:
        value = self.get(key, _NUMBER.or_null(), None)
        return None if value is None else float(value)

    def per_output(self, key: str, outputs: int | None) -> list[float]:
        values = [self.get(key, _NUMBER)] if outputs is None else self.get(key, _NUMBER.several(outputs))
        return list(map(float, values))

    def one(self, key: str, read: Callable[["_Fields"], Any]) -> Any:
        entry = self.get(key, _OBJECT.or_null(), None)
        return None if entry is None else read(_Fields(self.name, entry))

    def each(self, key: str, read: Callable[["_Fields"], Any]) -> list[Any]:
        return [read(_Fields(self.name, entry)) for entry in self.get(key, _OBJECT.several())]


def parse_model(name: str, data: bytes) -> SavedModel:
    document = _parse_json(name, data)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise fault(name, None, "is not a model file; `fpa fit` and `fpa solve` write one with --output")
    fields = _Fields(name, document)
    get = fields.get
    version = get("version", _whole(1, math.inf, "a whole number from 1"))
    if version > VERSION:
        cause = f"has format version {version}, and this fpa reads up to {VERSION}; upgrade fpa"
        raise fault(name, None, cause)
    loss = get("loss", _one_of(*(fpa_ext._families if version > 1 else LOSSES_OF_VERSION_1)))
    family = fpa_ext._family(loss)
    many = family.target == "classes"
    classes = get("classes", _classes(many) if many or family.target == "two_classes" else _NULL)
    several = _Kind(lambda v: _TEXT.several().holds(v) and len(v) > 1, "two or more names").or_null()
    outputs = get("outputs", several if family.several else _NULL, None)
    n_outputs = len(classes) if many else outputs and len(outputs)
    width = get("n_columns", _whole(1, MAX_COLUMNS + 1, f"from 1 to {MAX_COLUMNS + 1}"))
    a_column = _whole(0, width - 1, f"a column from 0 to {width - 1}")
    genotypes = get("genotypes", _TRUTH, False)

    def read_column(entry: _Fields) -> Column:
        kind = entry.get("kind", _one_of("number", "date", "category", "text"))
        levels = entry.get("levels", _NUMBER.by_name()) if kind in ("category", "text") else None
        unit = entry.get("unit", _TEXT.or_null(), None)
        unseen = entry.get("unseen", _NUMBER.several(n_outputs or 1), None)
        column, title = entry.get("column", a_column), entry.get("name", _TEXT)
        limits = entry.get("limits", _LIMITS, None)
        return Column(column, title, kind, entry.number("fill"), unit, levels, unseen, limits)

    def read_feature(entry: _Fields) -> Feature:
        alleles = entry.get("alleles", _TEXT.several(2), None) if genotypes else None
        return Feature(
            entry.get("column", _whole(0, MAX_COLUMNS, "a variant's place") if alleles else a_column),
            entry.get("name", _TEXT),
            entry.per_output("coefficient", n_outputs),
            entry.get("level", _TEXT.or_null(), None),
            entry.number("size"),
            alleles,
            entry.get("position", _TEXT) if alleles else None,
            float(entry.get("mean", _NUMBER)) if alleles else None,
            shares=entry.get("shares", _one_of("id", "alleles"), None) if alleles else None,
        )

    def read_finding(entry: _Fields) -> Finding:
        feature = read_feature(_Fields(name, entry.get("feature", _OBJECT)))
        figures = entry.get("figures", _NUMBER.by_name(), {})
        return Finding(feature, figures, entry.get("cause", _TEXT, None), entry.number("spread"))

    model = SavedModel(
        loss=loss,
        intercept=fields.per_output("intercept", n_outputs),
        classes=classes,
        n_columns=width,
        named=get("named", _TRUTH),
        index_base=get("index_base", _whole(0, 1, "0 or 1").or_null()),
        target_column=get("target_column", a_column.or_null()),
        target_name=get("target_name", _TEXT.or_null()),
        features=fields.each("features", read_feature),
        # What JSON cannot spell, such as the value of 1e999, becomes null, so that the model can be saved.
        fit=json.loads(json.dumps(get("fit", _OBJECT)), parse_constant=lambda _: None),
        columns=fields.each("columns", read_column) if "columns" in document else None,
        outputs=outputs,
        other_targets=get("other_targets", a_column.several(), []),
        exposure=fields.one("exposure", read_column),
        row_names=fields.one("row_names", read_column),
        missing=get("missing", _TEXT.several(), []),
        baseline=fields.one("baseline", _read_baseline),
        genotypes=genotypes,
        report=get("report", _TEXT.several(), []),
        strata=fields.one("strata", read_column),
        baselines=fields.each("baselines", _read_baseline) if "baselines" in document else [],
        loss_parameters=get("loss_parameters", _NUMBER.or_text().by_name(), {}),
        l1_ratio=fields.number("l1_ratio"),
        penalty=get("penalty", _NUMBER.or_text().by_name().or_null(), None) or None,
        scores=get("scores", _NUMBER.by_name().by_name(), {}),
        roles=get("roles", _TEXT.by_name(), {}),
        event=get("event", _TEXT.or_null(), None),
        cautions=get("cautions", _TEXT.several(), []),
        charts=fields.one("charts", _read_charts) or {},
        blend=fields.number("blend"),
        stability=get("stability", _NUMBER.by_name(), {}),
        findings=fields.each("findings", read_finding) if "findings" in document else [],
    )
    if "shapes" in document:
        model = replace(model, shapes=fields.each("shapes", lambda entry: _read_shape(entry, model)))
    if version < 3 and needs_version_3(model):
        raise fault(name, None, f"has shapes or limits, which its format version {version} does not know")
    if len(model.baselines) != len(model.strata.levels or () if model.strata else ()):
        raise fault(name, None, "the field 'baselines' must have an entry for each level of 'strata'")
    _check_features(name, model)
    return model


def _classes(many: bool) -> _Kind:
    def holds(value: Any) -> bool:
        alike = any(kind.several().holds(value) for kind in (_TEXT, _NUMBER, _TRUTH))
        return alike and 2 <= len(set(value)) == len(value) and (len(value) == 2 or many)

    return _Kind(holds, f"two{' or more' * many} different numbers or strings")


def _read_baseline(entry: _Fields) -> Baseline:
    times = entry.get("times", _NUMBER.several())
    hazard = entry.get("hazard", _NUMBER.several(len(times)))
    return {"times": list(map(float, times)), "hazard": list(map(float, hazard))}


def _read_shape(entry: _Fields, model: SavedModel) -> Shape:
    rules, targets = model.rules, (model.target_column, *model.other_targets)
    described = _Kind(lambda v: type(v) is int and v in rules and v not in targets, "one of the 'columns'")

    def read_bands(own: _Fields) -> Bands:
        rule = rules[own.get("column", described)]
        flags = {key: own.get(key, _TRUTH, False) for key in ("whole", "ordered", "gap")}
        if rule.levels is None:
            edges = list(map(float, own.get("edges", _EDGES)))
            return Bands(rule.column, own.get("name", _TEXT), edges, **flags)
        levels = own.get("levels", _TEXT.several().several())
        if not levels or not all(levels) or sorted(itertools.chain(*levels)) != sorted(rule.levels):
            raise fault(
                entry.name, None, f"the bands of {quote(rule.name)} must have each of its levels once"
            )
        return Bands(rule.column, own.get("name", _TEXT), levels=levels, **flags)

    bands = entry.each("bands", read_bands)
    if not 0 < len({own.column for own in bands}) == len(bands) < 3 or max(map(len, bands)) > _MOST_BANDS:
        raise fault(
            entry.name, None, f"a shape must have one column or two, with up to {_MOST_BANDS} bands each"
        )
    cells = math.prod(map(len, bands))
    values = list(map(float, entry.get("values", _NUMBER.several(cells * len(model.intercept)))))
    shares = entry.get("shares", _SHARE.several(cells))
    return Shape(
        bands, values, shares, float(entry.get("size", _NUMBER)), entry.get("stability", _SHARE, None)
    )


def _read_charts(entry: _Fields) -> dict[str, Chart]:
    columns = _NUMBER.or_null().several().by_name()

    def chart(keys: tuple[str, ...]) -> _Kind:
        def holds(line: Any) -> bool:
            lengths = {len(line.get(key, ())) for key in keys} if columns.holds(line) else {0}
            return len(lengths) == 1 and 0 not in lengths

        return _Kind(holds, f"an object with lists of numbers of one length: {', '.join(keys)}").by_name()

    return {name: entry.get(name, chart(CHARTS[name])) for name in entry.source if name in CHARTS}


def _check_features(name: str, model: SavedModel) -> None:
    features = [feature for feature in model.features if feature.alleles is None]
    if len({(feature.column, feature.level) for feature in features}) < len(features):
        raise fault(name, None, "two features have the same column")
    levels = {column.column: column.levels for column in model.columns or []}
    for feature in features:
        known = levels.get(feature.column)
        if feature.column in (model.target_column, *model.other_targets):
            raise fault(name, None, f"the feature {quote(feature.name)} has the target's column")
        if (feature.level is not None) if known is None else (feature.level not in known):
            raise fault(name, None, f"the feature {quote(feature.label)} does not fit its column's levels")


def _parse_json(name: str, data: bytes) -> Any:
    data = decompress(name, data)
    try:
        text = to_utf8(name, data, ReadOptions())
    except InputError:  # Such as a workbook, where the two arguments of `fpa predict` were swapped.
        return None
    try:
        return json.loads(text.decode())
    except json.JSONDecodeError as error:
        if FORMAT.encode() not in text:
            return None
        raise fault(name, error.lineno, f"the model file is damaged or cut short ({error.msg})") from None
    except (RecursionError, ValueError):  # Nesting without end, or a number of thousands of digits.
        return None
