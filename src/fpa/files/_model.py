"""The model file: versioned JSON, described in docs/command.md."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
CHARTS = {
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
        return {name: {key: np.array(own[key], float) for key in CHARTS[chart]} for name, own in lines}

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
    version = 3 if needs_version_3(model) else version
    text = json.dumps({"format": FORMAT, "version": version, **fields}, indent=1, allow_nan=False)
    # On one line each, and not on one for each of thousands of numbers.
    tight = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    if model.shapes:
        shapes = ",\n  ".join(tight(asdict(shape, dict_factory=compact)) for shape in model.shapes)
        text = f'{text[:-2]},\n "shapes": [\n  {shapes}\n ]\n}}'
    if model.charts:
        text = f'{text[:-2]},\n "charts": {tight(model.charts)}\n}}'
    return f"{text}\n".encode()


def needs_version_3(model: SavedModel) -> bool:
    return bool(model.shapes) or any(rule.limits for rule in model.columns or [])
