"""The page's sections in their order, and its short form for a notebook."""

from collections.abc import Callable
from importlib import resources

import fpa
import fpa_ext
from fpa._page._checks import checks_section
from fpa._page._effects import Coefficients, coefficients_section, effects_section
from fpa._page._markup import Content, Markup, joined, note, number, section, table, tag
from fpa._page._shapes import shapes_section
from fpa._page._tuning import tuning_section
from fpa._tables._summary import has_covariates, recorded_rows, score_text, shown_scores
from fpa.files._model import SCORE_TITLES, SavedModel

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)
_MEANINGS = {
    "r2": "R² is 1 less the squared error over that of the rows' mean.",
    "deviance_explained": "Deviance explained is 1 less the deviance over that of the best constant.",
    "accuracy": "Accuracy is the share of rows whose likeliest class is the right one.",
    "auc": "AUC is the chance that a positive row ranks above a negative one.",
    "concordance": "Concordance is Harrell's C, within strata, averaged over the folds.",
}
_IN_A_NOTEBOOK = 10  # Coefficients.
_DECISIONS_SHOWN = 40


def _title(model: SavedModel) -> str:
    target = ", ".join(model.outputs or filter(None, [model.target_name]))
    return "A sparse model" + f" of {'column ' * target.isdecimal()}{target}" * bool(target)


def _pairs(pairs: dict[str, list[str]]) -> Markup:
    return tag(
        "dl", ((tag("dt", name), [tag("dd", text) for text in texts]) for name, texts in pairs.items())
    )


def _facts(model: SavedModel) -> Markup:
    rows = recorded_rows(model)[0]
    if not rows:
        c = model.fit.get("c")
        rows = {"loss": [model.loss]} | ({"c": [number(c, 6)]} if isinstance(c, float) else {})
        rows |= {"status": [str(model.fit["status"])]} if "status" in model.fit else {}
        rows["selected"] = [str(len(model.features))]
    rows |= {
        name: rows[name][:1] for name in rows.keys() & {"stability", "intervals"}
    }  # Figures tell the rest.
    return _pairs({name: texts for name, texts in rows.items() if name not in ("held out", "nested")})


def _cautions(model: SavedModel) -> Content:
    return [tag("p", tag("b", "Caution: "), f"{line}.", class_="caution") for line in model.cautions]


def _score_table(model: SavedModel) -> Content:
    scores = model.recorded_scores
    keys = list(shown_scores({key: 0.0 for own in scores.values() for key in own}))
    titles = [SCORE_TITLES.get(key, key).replace("R2", "R²") for key in keys]
    rows = [
        [name.replace("_", " "), *(score_text(key, scores[name].get(key)) for key in keys)]
        for name in ("held_out", "nested", "baseline")
        if name in scores
    ]
    return table(["", *titles], rows) if keys else None


def _scores_section(model: SavedModel) -> Markup:
    scores, rows = model.recorded_scores, recorded_rows(model)[0]
    if not (figures := _score_table(model)):
        return Markup()
    roles = model.roles
    if "forward" in roles:
        like = (
            f"New rows are taken to come later in {roles['forward']}, and to differ as the past periods did."
        )
    elif grouping := roles.get("cluster") or roles.get("folds"):
        like = f"New rows are taken to come from new values of {grouping}, which are independent and alike."
    else:
        like = "The rows are taken to be independent, and new rows to be like them."
    is_tuned = "cross-validation" in "".join(rows.get("c", ())) or bool(rows.keys() & {"l1_ratio", "relax"})
    bias = "The same folds tuned the model, and gaps" if is_tuned else "Gaps"
    assumed = {
        "held out": f"Each row is scored by a fit to other rows. {like} {bias} were filled from all rows, "
        f"so this is {'optimistic' if is_tuned else 'slightly optimistic'}."
        + " The keyword nested measures by how much."
        * ("nested" not in scores),
        "nested": "Filling, scaling and tuning were repeated without each outer fold, which then scored the "
        "result. This is the score to quote, though its fits had fewer rows than the model."
        + " It may be of other periods than the baseline."
        * ("forward" in roles),
        "baseline": "The covariates alone, on the same folds. The other features earn only the difference."
        if has_covariates(model)
        else "A model with no features, on the same rows.",
    }
    meanings = " ".join(_MEANINGS.get(key, "") for key in shown_scores(scores.get("held_out", {})))
    notes = _pairs({name: [text] for name, text in assumed.items() if name.replace(" ", "_") in scores})
    return section(
        "scores", "Scores", figures, tag("div", notes, class_="note"), note(meanings, " More is better.")
    )


def _decisions_section(model: SavedModel) -> Markup:
    items = [tag("li", line) for line in recorded_rows(model)[1] if line not in model.cautions]
    first, rest = items[:_DECISIONS_SHOWN], items[_DECISIONS_SHOWN:]
    folded = rest and tag("details", tag("summary", f"The other {len(rest)} lines"), tag("ul", rest))
    return section("decisions", "What the fit decided", first and tag("ul", first), folded)


def _lacking_section(model: SavedModel) -> Markup:
    curves = {"survival": ", survival curves", "two_classes": ", ROC curve", "classes": ", ROC curves"}
    figures = (
        f"cross-validation curve, path{curves.get(fpa_ext._family(model.loss).target, '')} or calibration"
    )
    if model.columns is None:
        told = f"fpa solve saved this model. It records no scores, decisions, sizes, {figures}; fpa fit does."
    elif not model.charts:
        told = (
            f"An earlier release made this model. It recorded at most one score, and no {figures}. "
            "Fit it again to get them."
        )
    elif not model.scores:
        told = f"No rows were held out, so there are no scores, and no {figures}."
    elif not tuning_section(model):
        told = "Only one penalty level was fitted, so there is no cross-validation curve and no path."
    else:
        return Markup()
    return section("lacking", "What this page lacks", tag("p", told))


# Each gives nothing where it does not apply.
SECTIONS: list[Callable[[SavedModel], Markup]] = [
    _scores_section,
    checks_section,
    shapes_section,
    effects_section,
    coefficients_section,
    tuning_section,
    _decisions_section,
    _lacking_section,
]


def _style() -> Markup:
    return tag("style", Markup(resources.files("fpa._page").joinpath("page.css").read_text("utf-8")))


def page(model: SavedModel) -> bytes:
    fitted_by = model.fit.get("fpa_version")
    footer = f"Fitted by fpa {fitted_by}. " * bool(fitted_by) + f"This page is by fpa {fpa.__version__}."
    head = tag("head", _HEAD, tag("title", _title(model)), _style())
    parts = [tag("h1", _title(model)), _facts(model), _cautions(model), (make(model) for make in SECTIONS)]
    body = tag("body", tag("main", parts, tag("footer", footer), class_="fpa page"))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n".encode()


def short_form(model: SavedModel) -> str:
    """It takes the notebook's own colours and font."""
    found = Coefficients(model)
    rows = found.foremost(_IN_A_NOTEBOOK)
    told = f"{len(rows)} of {len(found.labels)} rows. " * (len(rows) < len(found.labels))
    more = note(told, tag("code", "report(path)"), " writes the whole page, with what each score assumes.")
    parts = joined(_facts(model), _cautions(model), _score_table(model), found.table(rows), more)
    return str(tag("div", _style(), tag("b", _title(model)), parts, class_="fpa"))
