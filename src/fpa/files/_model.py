"""The model file: versioned JSON, described in docs/command.md."""

import itertools
import json
import math
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fpa_ext

from ._errors import InputError, fault, quote
from ._source import decompress, display_name, read_bytes, to_utf8
from ._table import MAX_COLUMNS, ReadOptions

FORMAT = "fpa-model"
VERSION = 3
LOSSES_OF_VERSION_1 = ("squared", "logistic", "hinge2")
SCORE_TITLES = {
    "r2": "R2",
    "deviance_explained": "deviance explained",
    "accuracy": "accuracy",
    "auc": "AUC",
    "concordance": "concordance",
}
# Prediction does not use these, so they do not raise the version.
_RECORDS = {"loss_parameters", "l1_ratio", "penalty", "scores", "roles", "event", "cautions", "charts"}
_RECORDS |= {"blend", "stability", "findings"}
INTERVAL_FIGURES = ("estimate", "low", "high", "p_value", "p_adjusted")
# The columns that each line of a chart has.
_CHARTS = {
    "levels": ("c", "lambda", "alpha"),
    "curve": ("lambda", "mean", "error", "features"),
    "path": ("size",),
    "calibration": ("predicted", "observed", "low", "high"),
    "roc": ("false", "true"),
    "auc": ("area",),
    "survival": ("time", "survival"),
    "at_risk": ("time", "rows"),
    "density": ("at", "share"),
}

Baseline = dict[str, list[float]]  # Cox: times, and the cumulative hazard at a score of 0.
Chart = dict[str, dict[str, list[float | None]]]  # Its lines by name, each with columns of one length.


@dataclass(frozen=True)
class Feature:
    """A nonzero coefficient: of a column, of one level of it, or of a variant."""

    column: int  # From 0, among the columns of the file that the model was fitted to.
    name: str
    coefficient: list[float]  # One for each output, in the units of that file.
    level: str | None = None  # Empty for the level of the gaps.
    size: float | None = None  # The coefficient's norm times the feature's standard deviation.
    alleles: list[str] | None = None  # Of a variant: the one that is counted, and the other.
    position: str | None = None
    mean: float | None = None  # What a missing call counts as.
    # What another variant of the fitted file has too: "id"; or "alleles", swapped, with the id and position.
    shares: str | None = None
    band: str | None = None  # The label of a band or a step of the shape `name`. No file has such features.

    @property
    def label(self) -> str:
        return self.band or self.name + ("" if self.level is None else f"={self.level or '(missing)'}")


@dataclass(frozen=True)
class Finding:
    """A feature's stability or interval. Its coefficient may be zero."""

    feature: Feature
    figures: dict[str, float]  # "stability" unless that is 0, and the INTERVAL_FIGURES.
    cause: str | None = None  # Why its interval is empty.
    spread: float | None = None  # The feature's standard deviation.


@dataclass(frozen=True)
class Column:
    """How a column's cells become numbers."""

    column: int
    name: str
    kind: str = "number"  # Or "date"; "category"; or "text", for levels such as 042 whose spelling counts.
    fill: float | None = None
    unit: str | None = None  # Such as "$#".
    levels: dict[str, float] | None = None  # The share of the training rows that each has.
    unseen: list[float] | None = None  # A new level's effect on each output, unless that is the mean effect.
    limits: list[float] | None = None  # For its slope, a number beyond these two counts as the nearer.


@dataclass(frozen=True)
class Bands:
    """How a shape divides a column."""

    column: int
    name: str
    # Of numbers: the least, the first of each later band, and the greatest. The outer bands go on beyond.
    edges: list[float] = field(default_factory=list)
    levels: list[list[str]] | None = None  # Of a factor: those of each band.
    whole: bool = False  # Whether the numbers were.
    ordered: bool = False  # Whether the levels are.
    gap: bool = False  # Whether the gaps have a band, the last. Else numbers are filled.

    def __len__(self) -> int:
        return len(self.edges) - 1 + self.gap if self.levels is None else len(self.levels)


@dataclass(frozen=True)
class Shape:
    """A curve, which has an effect for each band of a column; or a pair, for each two bands of two."""

    bands: list[Bands]
    values: list[float]  # The output varies fastest, and then the last column's band.
    shares: list[float]  # Of the training rows, in the same order.
    size: float  # The standard deviation of its effect.
    stability: float | None = None

    @property
    def name(self) -> str:
        return ":".join(bands.name for bands in self.bands)

    @property
    def effects(self) -> NDArray[np.float64]:
        """With a dimension for each column, and one for the outputs."""
        return np.reshape(self.values, (*map(len, self.bands), -1))


@dataclass(frozen=True)
class SavedModel:
    loss: str
    intercept: list[float]
    classes: list[Any] | None  # With two, the label of -1 and then that of +1.
    n_columns: int
    named: bool  # Whether the names come from a header.
    index_base: int | None
    target_column: int | None
    target_name: str | None
    features: list[Feature]
    fit: dict[str, Any]  # A record of the solve, for people. Prediction does not use it.
    # From version 2 on:
    columns: list[Column] | None = None  # None for `fpa solve`, which takes numbers as they are.
    outputs: list[str] | None = None  # The names of several targets.
    other_targets: list[int] = field(default_factory=list)  # Their columns, or that of the event.
    exposure: Column | None = None
    row_names: Column | None = None
    missing: list[str] = field(default_factory=list)
    baseline: Baseline | None = None
    strata: Column | None = None
    baselines: list[Baseline] = field(default_factory=list)  # For each of its levels.
    genotypes: bool = False
    report: list[str] = field(default_factory=list)
    loss_parameters: dict[str, Any] = field(default_factory=dict)
    l1_ratio: float | None = None
    penalty: dict[str, Any] | None = None  # The name and gamma of a concave one.
    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)  # The names of the event, the weights and the like.
    event: str | None = None  # The value that marks one.
    cautions: list[str] = field(default_factory=list)  # Those of the report's decisions that are warnings.
    charts: dict[str, Chart] = field(default_factory=dict)  # What the HTML report draws.
    blend: float | None = None  # With relax: the penalised fit's share.
    stability: dict[str, float] = field(default_factory=dict)  # The cutoff, the bound and the like.
    findings: list[Finding] = field(default_factory=list)
    # From version 3 on, as are a column's limits:
    shapes: list[Shape] = field(default_factory=list)

    @property
    def rules(self) -> dict[int, Column]:
        return {rule.column: rule for rule in self.columns or []}

    def lines(self, chart: str) -> dict[str, dict[str, NDArray[np.float64]]]:
        """With NaN for null."""
        lines = self.charts.get(chart, {}).items()
        return {name: {key: np.array(own[key], float) for key in _CHARTS[chart]} for name, own in lines}

    @property
    def output_names(self) -> list[Any] | None:
        """If there are several."""
        return self.outputs or (self.classes if len(self.intercept) > 1 else None)

    @property
    def has_intervals(self) -> bool:
        return any(finding.cause or "estimate" in finding.figures for finding in self.findings)

    @property
    def recorded_scores(self) -> dict[str, dict[str, float]]:
        """An earlier release recorded just one."""
        record = self.fit.get("held_out")
        if self.scores or not isinstance(record, dict):
            return self.scores
        keys = [key for key, title in SCORE_TITLES.items() if title == record.get("score")]
        found = {"held_out": record.get("model"), "baseline": record.get("constant")}
        return {name: {key: value} for name, value in found.items() for key in keys if value is not None}


def dump_model(model: SavedModel) -> bytes:
    """In the earliest version that holds it."""

    def compact(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        always = keys[: keys.index("columns")] if "loss" in keys else []
        kept = {k: v for k, v in pairs if k in always or not (v is None or v is False or v in ([], {}))}
        single = {k: kept[k][0] for k in ("intercept", "coefficient") if len(kept.get(k, ())) == 1}
        return kept | single | ({"columns": []} if dict(pairs).get("columns") == [] else {})

    fields = asdict(replace(model, charts={}, shapes=[]), dict_factory=compact)
    needed = [key for key in fields if key not in _RECORDS]
    version = (
        1 if model.loss in LOSSES_OF_VERSION_1 and needed[-1] == "fit" and "columns" not in fields else 2
    )
    version = 3 if _needs_version_3(model) else version
    text = json.dumps({"format": FORMAT, "version": version, **fields}, indent=1, allow_nan=False)
    # On one line each, and not on one for each of thousands of numbers.
    tight = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    if model.shapes:
        shapes = ",\n  ".join(tight(asdict(shape, dict_factory=compact)) for shape in model.shapes)
        text = f'{text[:-2]},\n "shapes": [\n  {shapes}\n ]\n}}'
    if model.charts:
        text = f'{text[:-2]},\n "charts": {tight(model.charts)}\n}}'
    return f"{text}\n".encode()


def _needs_version_3(model: SavedModel) -> bool:
    return bool(model.shapes) or any(rule.limits for rule in model.columns or [])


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
    if version < 3 and _needs_version_3(model):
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

    return {name: entry.get(name, chart(_CHARTS[name])) for name in entry.source if name in _CHARTS}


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
