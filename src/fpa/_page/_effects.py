"""The coefficients: their table, and the figures of their sizes, intervals and stability."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fpa_ext
from fpa._page._axes import COLOURS, GREY, Axes, Scale, figure, legend, shortened
from fpa._page._markup import Markup, joined, note, number, section, table, tag
from fpa._tables._settings import counted
from fpa._tables._summary import has_covariates, recorded_rows
from fpa._tables._target import label_text
from fpa._tables._terms import coefficient_columns, identity
from fpa.files._errors import printable
from fpa.files._model import SavedModel

_DRAWN = 20
_PRINTED = 30  # Rows of the table. The others are folded away,
_LISTED = 5000  # up to this many in all: a factor may have 100,000 levels.
_OUTPUTS_LISTED = 10
_ROW = 21  # Its height in a figure.
_LONGEST_NAME = 34
_LINKED = {"odds": "log odds", "rate": "log rate", "hazard": "log hazard"}


def predictor_name(model: SavedModel) -> str:
    family = fpa_ext._family(model.loss)
    plain = "the prediction" if family.target == "location" else "the linear predictor"
    return plain if model.output_names else _LINKED.get(family.ratio, plain)


class Coefficients:
    """The rows of `Model.table()`."""

    def __init__(self, model: SavedModel) -> None:
        self.model, self.ratio = model, "" if model.output_names else fpa_ext._family(model.loss).ratio
        curves = [shape for shape in model.shapes if len(shape.bands) == 1]  # A pair has too many bands.
        features, self.columns = coefficient_columns(replace(model, shapes=curves))
        self.labels, self.features = list(features), list(features.values())
        self.x = np.reshape([f.coefficient for f in self.features], (-1, len(model.intercept)))
        self.norms = np.hypot.reduce(self.x, axis=1, initial=0)
        findings = {identity(finding.feature): finding for finding in model.findings}
        self.findings = [findings.get(identity(feature)) for feature in self.features]

    def column(self, title: str) -> NDArray[np.float64]:
        return np.asarray(self.columns.get(title, np.full(len(self.labels), np.nan)), float)

    @property
    def spreads(self) -> NDArray[np.float64]:
        """The features' standard deviations, where the model records them."""
        recorded = np.array([finding and finding.spread for finding in self.findings], float)
        with np.errstate(all="ignore"):
            return np.where(self.norms > 0, self.column("size") / self.norms, recorded)

    def foremost(self, most: int, among: NDArray[np.bool_] | None = None) -> NDArray[np.intp]:
        """By size, but with room for those that have the least p-values, and in the table's order."""
        p, sizes = self.column("p_value"), self.column("size") if "size" in self.columns else self.norms
        is_tested = np.zeros(len(p), bool)
        is_tested[np.argsort(p)[: most // 2]] = True
        order = np.lexsort((p, -np.nan_to_num(self.column("stability")), -sizes, ~(is_tested & (p >= 0))))
        return np.sort((order if among is None else order[among[order]])[:most])

    def interval(self, row: int) -> str:
        """As a ratio, where the link has one."""
        ends = np.array([self.column(title)[row] for title in ("estimate", "low", "high")])
        with np.errstate(over="ignore"):
            estimate, low, high = map(self._ratio_text, np.exp(ends)) if self.ratio else map(number, ends)
        return (
            f"{estimate} ({low} to {high})"
            if estimate
            else "none" * bool((own := self.findings[row]) and own.cause)
        )

    @staticmethod
    def _ratio_text(ratio: float) -> str:
        """With at least a digit of its distance from 1."""
        if not 0.01 <= ratio < 10:
            return number(ratio)
        return f"{ratio:.{int(np.clip(-np.floor(np.log10(abs(ratio - 1) or 1)), 3, 8))}f}"

    def table(self, rows: NDArray[np.intp], with_intercept: bool = True) -> Markup:
        model, names = self.model, (self.model.output_names or ["coefficient"])[:_OUTPUTS_LISTED]
        cells: list[tuple[str, Any]] = [
            (label_text(name), lambda row, k=k: number(self.x[row, k], 4)) for k, name in enumerate(names)
        ]

        def add(title: str, key: str, text: Any = number) -> None:
            if key in self.columns:
                cells.append((title, lambda row: text(self.columns[key][row])))

        if model.genotypes:
            cells.insert(0, ("allele", lambda row: (self.features[row].alleles or [""])[0]))
        add("size", "size")
        add(f"{self.ratio} ratio", "ratio", self._ratio_text)
        add("stability", "stability", lambda share: f"{share:.2f}" if share >= 0 else "")
        if "estimate" in self.columns:
            cells.append((f"debiased {'ratio' if self.ratio else 'estimate'} (95% interval)", self.interval))
        add("p", "p_value", _p_text)
        add("adjusted p", "p_adjusted", _p_text)
        lines = [[self.labels[row], *(text(row) for _, text in cells)] for row in rows.tolist()]
        if with_intercept:
            own = [""] * model.genotypes + [number(value, 4) for value in model.intercept[:_OUTPUTS_LISTED]]
            lines.append(["(intercept)", *own, *[""] * (len(cells) - len(own))])
        return table(["feature", *(title for title, _ in cells)], lines)


def _p_text(p: float) -> str:
    return "< 1e−15" if p < 1e-15 else number(p, 2)


def coefficients_section(model: SavedModel) -> Markup:
    found = Coefficients(model)
    first, count = found.foremost(_PRINTED), len(found.labels)
    told = ["Coefficients are for one unit of the table's column, or for a level against those at 0."]
    if model.shapes:
        told.append(
            "A band's is its effect beside the median's band. Model.table() also has those of the pairs."
        )
    if "size" in found.columns:
        told.append("A size is the change in the linear predictor for one standard deviation of the feature.")
    shrunk = "towards 0" + ", and its ratio towards 1" * bool(found.ratio)
    told.append(f"A penalised coefficient is shrunk {shrunk}.")
    told.append("Of correlated features any may be selected, so one that is left out may still matter.")
    if len(model.intercept) > _OUTPUTS_LISTED:
        told.append(f"Only the first {_OUTPUTS_LISTED} of {len(model.intercept)} outputs are listed.")
    rest = None
    if count > len(first):
        others = np.setdiff1d(found.foremost(_LISTED), first)
        part = f"The next {len(others)} of the other" if count > _LISTED else "The other"
        title = tag("summary", f"{part} {counted(count - len(first), 'row')}")
        rest = joined(
            tag("details", title, found.table(others, with_intercept=False)),
            note(f"These are {len(first)} of {count} rows. ", tag("code", "Model.table()"), " has them all."),
        )
    return section("coefficients", "Coefficients", note(" ".join(told)), found.table(first), rest)


def effects_section(model: SavedModel) -> Markup:
    found = Coefficients(model)
    return section("effects", "Effects", _effects(found), _stability(found))


def _row_axes(labels: list[str], x: Scale, title: str, room: float = 0) -> Axes:
    """Row k is at the height k, from the top. There is `room` for a column of text on the right."""
    names = [shortened(printable(label), _LONGEST_NAME) for label in labels]
    left = max(110, 14 + 7.6 * max(map(len, names)))
    axes = Axes(x, Scale(len(names) - 0.4, -0.6), 880, _ROW * (len(names) + 0.2), left)
    axes.right -= room
    axes.x_axis(title)
    for row, name in enumerate(names):
        axes.text([name, tag("title", labels[row])], left - 8, float(axes.down(row)), "end", class_="name")
    return axes


def _effects(found: Coefficients) -> Markup | None:
    model, spreads = found.model, found.spreads
    known = (spreads > 0) & ((found.norms > 0) | np.isfinite(found.column("estimate")))
    known &= np.array([not feature.band for feature in found.features], bool)
    rows = found.foremost(_DRAWN, known)
    if not len(rows):
        return None
    sizes = (found.x * spreads[:, None])[rows, : len(COLOURS)]
    estimate, low, high = ((found.column(title) * spreads)[rows] for title in ("estimate", "low", "high"))
    has_intervals = bool(np.isfinite(estimate).any())
    what = predictor_name(model)
    labels, x = [found.labels[row] for row in rows], Scale.over([0], sizes, low, high)
    axes = _row_axes(labels, x, f"change in {what} for one standard deviation", 200 * has_intervals)
    axes.upright(0)
    outputs = list(map(label_text, model.output_names or []))
    colours = COLOURS[: sizes.shape[1]] if outputs else (GREY if has_intervals else COLOURS[0],)
    for k, row in enumerate(rows.tolist()):
        for size, colour in zip(sizes[k], colours, strict=True):
            if not outputs and np.isnan(estimate[k]):
                axes.line([0, size], [k, k], colour)
            axes.dots(size, k + 0.18 * np.isfinite(estimate[k]), colour, labels[k])
        if np.isfinite(estimate[k]):
            axes.line([low[k], high[k]], [k - 0.14] * 2, COLOURS[0], f"{labels[k]}: 95% interval")
            axes.dots(estimate[k], k - 0.14, COLOURS[0], f"{labels[k]}: debiased")
            axes.text(found.interval(row), axes.right + 10, float(axes.down(k)), "start")
    caption = f"{len(rows)} of {known.sum()} features. " * bool(len(rows) < known.sum())
    key = legend(zip(outputs, colours, strict=False)) if outputs else None
    if has_intervals:
        axes.above = 16
        title = f"{found.ratio} ratio" if found.ratio else "estimate"
        axes.text(f"{title} for one unit", axes.right + 10, axes.top - 10, "start", class_="title")
        key = legend([("the model's, penalised", GREY), ("debiased, with its 95% interval", COLOURS[0])])
        caption += f"The intervals are {_assumed(model, 'intervals')}"
    else:
        caption += "These were selected and shrunk on these rows, so they are no tests and have no intervals."
    return figure("effects", "Sizes of the effects", axes, caption, key)


def _stability(found: Coefficients) -> Markup | None:
    shares = found.column("stability")
    rows = np.argsort(-shares, kind="stable")[:_DRAWN]
    rows = rows[shares[rows] > 0]
    if not len(rows):
        return None
    labels = [found.labels[row] for row in rows]
    axes = _row_axes(labels, Scale(0, 1.02), "share of the half-samples that select it")
    for k, share in enumerate(shares[rows]):
        axes.line([0, share], [k, k], COLOURS[0], labels[k], width=9)
    caption = _assumed(found.model, "stability")
    if "cutoff" in found.model.stability:
        axes.upright(found.model.stability["cutoff"], "cutoff")
        caption += " The dashed line is the cutoff."
    caption += " Covariates are always selected." * has_covariates(found.model)
    return figure("stability", "Stability", axes, caption)


def _assumed(model: SavedModel, name: str) -> str:
    """What the report's row of this name says, as sentences."""
    lines = recorded_rows(model)[0].get(name, [])
    return " ".join(f"{line[:1].upper()}{line[1:].rstrip('.')}." for line in lines)
