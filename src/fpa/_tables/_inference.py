"""Stability and intervals: what `fit` asks of the solver, and the words for what comes back."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpa._tables._bins import Binned, places_of
from fpa._tables._design import Design
from fpa._tables._settings import Decisions, Settings, counted, find_columns
from fpa._tables._tuning import Problem, Solution
from fpa._tables._widening import with_whole_terms
from fpa.files._errors import InputError, fault, quote, quote_some
from fpa.files._model import INTERVAL_FIGURES, Feature, Finding

Places = NDArray[np.intp]  # Columns of A.

_MOST_LEVELS = 100  # A covariate with more is there to be adjusted for, and gets intervals only by name.
_REFERENCE = "it is the reference level"
_CAUSES = {
    "excluded": "it is held at zero",
    "determined": "other columns determine it exactly, or it is constant",
    "separates": "the outcomes are separated, so its estimate is infinite",
    "one_cluster": "nearly all that is known of it comes from one cluster",
    "few_rows": "too few rows or clusters are left to estimate the noise",
    "unfinished": "the time or the steps ran out",
}


@dataclass
class Inference:
    """Figures and causes are by column of A."""

    figures: dict[int, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    causes: dict[int, str] = field(default_factory=dict)
    stability: dict[str, float] = field(default_factory=dict)
    shares: NDArray[np.float64] | None = None  # The stability of all columns, the binned ones too.
    rows: list[tuple[str, str]] = field(default_factory=list)  # Of the report: a title and a text.

    def tell(self, title: str, *lines: str) -> None:
        self.rows += [("" if k else title, line) for k, line in enumerate(lines)]

    def findings(self, describe: Callable[[Places], list[Feature]], x: NDArray[np.float64]) -> list[Finding]:
        places = np.array(sorted(self.figures.keys() | self.causes.keys()), np.intp)
        coefficients = x[places].tolist()
        return [
            Finding(
                replace(feature, coefficient=own, size=math.hypot(*own) * (feature.size or 0)),
                self.figures.get(place, {}),
                self.causes.get(place),
                feature.size,
            )
            for place, feature, own in zip(places.tolist(), describe(places), coefficients, strict=True)
        ]


def places_for_intervals(
    problem: Problem, design: Design, settings: Settings, decisions: Decisions
) -> Places:
    """It needs no fit, so that a wrong request fails at once."""
    if not settings.intervals:
        return np.empty(0, np.intp)
    response, sources = problem.response, design.encoding.sources
    if response.family.target == "classes" or len(response.names) > 1:
        several = f"{len(response.classes)} classes" if response.classes else f"{len(response.names)} columns"
        advice = "; --positive fits one class against the rest" * bool(response.classes)
        raise fault(problem.name, None, f"--intervals needs one output, but the target has {several}{advice}")
    if settings.intervals is not True:
        named = np.concatenate([_places_named(problem, design, key) for key in settings.intervals])
        return np.unique(named)
    weights = problem.keywords.get("penalty_weight", 1.0) if "groups" not in problem.keywords else 1.0
    wanted = np.isfinite(weights) & np.ones(problem.A.shape[1], bool)
    for column in find_columns(design.table, settings.covariates):
        if len(own := np.flatnonzero(sources == column)) > _MOST_LEVELS:
            wanted[own] = False
            decisions.add(f"gave the levels of {design.table.title(column)} no intervals; naming it does")
    return np.flatnonzero(wanted)


def _places_named(problem: Problem, design: Design, key: Any) -> Places:
    """Of a table's columns, or else of levels or variants by their labels."""
    try:
        columns = find_columns(design.table, [key])
    except InputError:
        labels = [problem.label(place) for place in range(problem.A.shape[1])]
        names = {key} if key in labels else {name.strip() for name in str(key).split(",")}
        if not names <= set(labels):
            raise
        return np.flatnonzero([label in names for label in labels])
    for column in (column for column in columns if column not in design.encoding.sources):
        cause = f"--intervals names {design.table.title(column)}, which is not a feature"
        raise fault(problem.name, None, cause)
    return np.flatnonzero(np.isin(design.encoding.sources, columns))


def infer(
    problem: Problem,
    design: Design,
    solution: Solution,
    asked: Places,
    settings: Settings,
    decisions: Decisions,
) -> Inference:
    inference = Inference()
    if settings.stability is not None:
        _add_stability(inference, problem, solution, settings)
    if problem.binned is not None and len(asked):
        asked = _without_shapes(asked, problem, problem.binned, design, decisions)
    if len(asked):
        _add_intervals(inference, problem, design, asked, decisions)
    return inference


def _without_shapes(
    asked: Places, problem: Problem, binned: Binned, design: Design, decisions: Decisions
) -> Places:
    """A column's slope says little beside its steps."""
    shaped, first = set(), problem.A.shape[1] - binned.shape[1]
    assert problem.excluded is not None
    for term, own in zip(binned.terms, places_of(binned.terms, first), strict=True):
        is_step = len(term) > 1 or term[0].signs != 0
        if (~problem.excluded[-1, own] & is_step).any():
            shaped |= {axis.column for axis in term}
    lost = np.intersect1d(asked, np.flatnonzero(np.isin(design.encoding.sources, list(shaped))))
    if names := [design.table.column_name(j) for j in np.unique(design.encoding.sources[lost]).tolist()]:
        told = f"gave no intervals where there may be a curve or a pair: {quote_some(names)}"
        decisions.add(f"{told}; a column that --intervals names stays a line")
    return np.setdiff1d(asked, lost)


def _add_stability(inference: Inference, problem: Problem, solution: Solution, settings: Settings) -> None:
    """A half-sample may select as much as the model of the one-standard-error rule does.

    A tuned c does not end its path: with relax, that is just where the last real feature enters.
    """
    plain = problem.A.shape[1]
    if problem.binned is not None:  # Neighbouring steps would share out their term's selections.
        plain -= problem.binned.shape[1]
        if not settings.whole_factors:
            problem = replace(problem, keywords=with_whole_terms(problem.keywords, problem.binned.terms))
    small = solution.result if solution.cv is None else solution.cv.path[solution.cv.one_se]
    blocks = np.flatnonzero(small.x.reshape(len(small.x), -1).any(axis=1))
    if "groups" in problem.keywords:
        blocks = np.unique(problem.keywords["groups"][blocks])
    weights, clusters = problem.keywords.get("penalty_weight"), problem.response.groupings.get("cluster")
    size = len(blocks) if weights is None else int(np.count_nonzero(weights[blocks]))
    # A ridge selects every feature, so the nearest ratio that was tried stands in for it.
    ratio = solution.l1_ratio or min(filter(None, settings.l1_ratios), default=0)
    tuned = problem.solver(settings.c, l1_ratio=ratio)
    found = tuned._stability(settings.stability or 0, settings.seed, clusters, size)
    shares = inference.shares = found.pop("shares")
    for place in np.flatnonzero(shares[:plain]).tolist():
        inference.figures[place]["stability"] = float(shares[place])
    inference.stability = found
    stable = counted(found["stable"], "term" if "groups" in problem.keywords else "feature")
    told = f"{stable} in at least {found['cutoff']:.0%} of {found['halves']} half-samples"
    told += f", at an l1_ratio of {ratio:g}" * (ratio != solution.l1_ratio)
    units = "rows" if clusters is None else "clusters"
    inference.tell(
        "stability",
        f"{told}; the bound on false selections is {found['bound']:.2f}",
        f"half of the {units} selected {found['mean_size']:.1f} of {found['candidates']} on average",
        "the bound, on their expected number, assumes that no noise is selected more often than average",
    )


def _references(design: Design) -> list[int]:
    """The commonest level of each factor that has a dummy for every level."""
    encoding = design.encoding
    dummies: dict[int, dict[str | None, int]] = defaultdict(dict)
    for place, (column, level) in enumerate(encoding.dummies, len(encoding.numeric)):
        dummies[column][level] = place
    shares = {column: encoding.rules[column].levels or {} for column in dummies}
    return [
        own[max(shares[column], key=shares[column].__getitem__)]
        for column, own in dummies.items()
        if len(own) == len(shares[column])
    ]


def _add_intervals(
    inference: Inference, problem: Problem, design: Design, asked: Places, decisions: Decisions
) -> None:
    references, clusters = _references(design), problem.response.groupings.get("cluster")
    upper = np.where(np.isin(np.arange(problem.A.shape[1]), references), 0, np.inf)
    found = problem.solver(None, lower=-upper, upper=upper)._intervals(asked, clusters)
    pairs = zip(problem.factors, problem.estimable.pulls, strict=True)
    separated = {place for factor, pull in pairs for place in factor.places[pull != 0].tolist()}
    empty: dict[str, list[str]] = defaultdict(list)
    for k, (place, cause) in enumerate(zip(asked.tolist(), found["causes"], strict=True)):
        if cause:
            cause = "separates" if place in separated else cause
            inference.causes[place] = _REFERENCE if upper[place] == 0 else _CAUSES[cause]
            empty[inference.causes[place]].append(problem.label(place))
        else:
            inference.figures[place] |= {key: float(found[key][k]) for key in INTERVAL_FIGURES}

    tested, low = found["causes"].count(""), int((found["p_adjusted"] < 0.05).sum())
    units = "rows" if clusters is None else f"{len(np.unique(clusters[problem.response.usable]))} clusters"
    inference.tell(
        "intervals",
        f"95%, for {counted(tested, 'feature')}; {low} with a p-value under 0.05 after Holm's adjustment",
        "by double selection, which assumes that few features matter much to both the target and the feature"
        if found["selected"]
        else "from the unpenalised fit of all features",
        f"they assume that the {units} are independent, and that the score is linear in the features",
    )
    if labels := empty.pop(_REFERENCE, None):
        decisions.add(f"a level's interval is for its difference from the commonest: {quote_some(labels)}")
    for cause, labels in empty.items():
        named = quote(labels[0]) if len(labels) == 1 else f"each of {quote_some(labels)}"
        decisions.add(f"the interval is empty for {named}: {cause}")
