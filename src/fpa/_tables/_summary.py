"""The report of `fit`, as lines of text."""

import math

import fpa_ext
from fpa._tables._bands import listed_terms
from fpa._tables._settings import Settings, counted
from fpa._tables._target import label_text
from fpa._tables._tuning import Problem, Solution
from fpa.files._errors import printable
from fpa.files._model import INTERVAL_FIGURES, SCORE_TITLES, SavedModel

_NAME_WIDTH = 11
_BANDS_LISTED = 12  # Of a pair. A curve may have twice as many.
TOLD_OF_COVARIATES = "did not penalise the covariates"


def score_text(key: str, value: float | None) -> str:
    return (
        "undefined"
        if value is None or math.isnan(value)
        else format(value, ".1%" if key == "accuracy" else ".3f")
    )


def shown_scores(figures: dict[str, float]) -> dict[str, float]:
    """Beside R2, the deviance says nothing new."""
    return {"r2": figures["r2"]} if "r2" in figures else figures


def _describe_blend(cv: fpa_ext.CrossValidation) -> str:
    told = f"{cv.blend:.0%} of the penalised fit and {1 - cv.blend:.0%} of the refit on its features"
    if cv.relaxed_levels == len(cv.cs):
        return told
    level = cv.cs[cv.relaxed_levels]
    return f"{told}; from c = {level:.6g} down there is no refit, as with separated outcomes or too few rows"


def report_lines(
    saved: SavedModel,
    data: str,
    problem: Problem,
    solution: Solution,
    settings: Settings,
    more: list[tuple[str, str]],
) -> list[str]:
    """What stands above the decisions."""
    result, scores = solution.result, saved.scores
    parameters = ", ".join(f"{k} = {v:.4g}" for k, v in saved.loss_parameters.items() if isinstance(v, float))
    rows = [
        ("data", data),
        ("target", ", ".join(saved.outputs or [str(saved.target_name)])),
        ("loss", saved.loss + f", with {parameters}" * bool(parameters)),
    ]
    how = ""
    if solution.folds is not None and settings.c is None:
        how = f", by {len(solution.folds)}-fold cross-validation" + f" of {settings.score!r}" * bool(
            settings.score
        )
        how += " and the one-standard-error rule" * settings.one_se
    rows.append(("c", f"{result.c:.6g}{how}"))
    if settings.l1_ratios[1:]:
        rows.append(
            (
                "l1_ratio",
                f"{solution.l1_ratio:g}, of {', '.join(f'{ratio:g}' for ratio in settings.l1_ratios)}",
            )
        )
    if solution.cv is not None and settings.relax:
        rows.append(("relax", _describe_blend(solution.cv)))
    rival = "a constant model" if problem.covariates is None else "the covariates alone"
    for k, (key, value) in enumerate(shown_scores(scores.get("held_out", {})).items()):
        against = f"against {score_text(key, scores['baseline'].get(key))} for {rival}"
        rows.append(("" if k else "held out", f"{SCORE_TITLES[key]} {score_text(key, value)}, {against}"))
    if "nested" in scores:
        figures = ", ".join(
            f"{SCORE_TITLES[key]} {score_text(key, value)}"
            for key, value in shown_scores(scores["nested"]).items()
        )
        folds = counted(settings.nested or 0, "outer fold")
        rows.append(("nested", f"{figures or 'undefined'}, on {folds} that took no part in tuning"))
    has_gap = result.gap > 0 < result.objective
    gap = f", with a gap of {result.gap / result.objective:.2g} of the objective" if has_gap else ""
    if saved.blend is not None and saved.blend < 1:
        gap = ", for the penalised fit; a blend has no gap"
    rows.append(("status", result.status + gap))
    plain = len(result.x) - (0 if problem.binned is None else problem.binned.shape[1])
    pairs = sum(len(shape.bands) > 1 for shape in saved.shapes)
    shapes = f", {counted(len(saved.shapes) - pairs, 'curve')} and {counted(pairs, 'pair')}" * bool(
        saved.shapes
    )
    rows.append(("selected", f"{len(saved.features)} of {counted(plain, 'feature')}{shapes}"))
    return [f"{name:<{_NAME_WIDTH}} {text}" for name, text in rows + more]


def recorded_rows(saved: SavedModel) -> tuple[dict[str, list[str]], list[str]]:
    """The report, taken apart again: the lines of each named row, and the decisions."""
    end = saved.report.index("") if "" in saved.report else len(saved.report)
    rows: dict[str, list[str]] = {}
    name = ""
    for line in saved.report[:end]:
        name = line[:_NAME_WIDTH].strip() or name
        rows.setdefault(name, []).append(line[_NAME_WIDTH + 1 :])
    return rows, [line.removeprefix("- ") for line in saved.report[end + 1 :]]


def has_covariates(saved: SavedModel) -> bool:
    return any(line.startswith(TOLD_OF_COVARIATES) for line in recorded_rows(saved)[1])


def summary(saved: SavedModel, most: int | None) -> str:
    """The report, and the coefficients."""
    titles = [printable(label_text(output)) for output in saved.output_names or ["coefficient"]]
    widths = [max(13, len(title)) for title in titles]

    def line(size: str, cells: list[str], name: str) -> str:
        return f"{size:>10}  {'  '.join(map(str.rjust, cells, widths))}  {name}"

    lines = [*saved.report, ""] if saved.report else [f"{'loss':<{_NAME_WIDTH}} {saved.loss}", ""]
    lines.append(line("size", titles, "feature"))
    terms = listed_terms(saved)
    for shape, features in terms[:most]:
        if shape:
            is_long = len(features) > _BANDS_LISTED * (1 + (len(shape.bands) == 1))
            told = f"{shape.name}: {counted(len(features), 'band')}" + ", which table() lists" * is_long
            lines.append(line(f"{shape.size:.4g}", [""] * len(titles), told))
            features = [] if is_long else features
        for feature in features:
            size = "" if feature.size is None or shape else f"{feature.size:.4g}"
            values = [f"{value:.6g}" for value in feature.coefficient]
            lines.append(line(size, values, "  " * bool(shape) + feature.label))
    if (more := len(terms) - len(terms[:most])) > 0:
        lines.append(line("...", [""] * len(titles), f"and {more} more"))
    lines.append(line("", [f"{value:.6g}" for value in saved.intercept], "(intercept)"))
    lines.append("A size is the change in the score for one standard deviation of the feature.")
    lines += ["A band's coefficient is its effect beside the band that has 0."] * bool(saved.shapes)
    return "\n".join(map(printable, lines + _finding_lines(saved, most)))


def _finding_lines(saved: SavedModel, most: int | None) -> list[str]:
    """The intervals, least p-value first, and the features that most half-samples select."""
    shown = [
        f
        for f in saved.findings
        if f.cause or "estimate" in f.figures or f.figures.get("stability", 0) >= 0.5
    ]
    shown.sort(key=lambda f: (f.figures.get("p_value", 2), -f.figures.get("stability", 0)))
    keys = ["stability"] * bool(saved.stability) + [*INTERVAL_FIGURES] * saved.has_intervals
    lines = ["", "".join(f"{key:>11} " for key in keys) + " feature"] * bool(shown)
    for finding in shown[:most]:
        figures = {"stability": 0, **finding.figures}
        cells = (format(figures[key], ".4g") if key in figures else "" for key in keys)
        name = finding.feature.label + f": {finding.cause}" * bool(finding.cause)
        lines.append("".join(f"{cell:>11} " for cell in cells) + f" {name}")
    if (more := len(shown) - len(shown[:most])) > 0:
        lines.append(f"{'...':>{12 * len(keys) - 1}}  and {more} more")
    return lines
