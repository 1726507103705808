"""A model's coefficients, and each row's score, as DataFrames by term: a column, a pair or a variant."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

import fpa_ext
from fpa._extras import require
from fpa._matrices import times
from fpa._tables._bands import listed_features, listed_terms
from fpa._tables._bins import Binned, places_of
from fpa._tables._genotypes import variant_calls
from fpa._tables._prediction import Scores
from fpa._tables._target import label_text
from fpa.files._model import INTERVAL_FIGURES, Feature, SavedModel

if TYPE_CHECKING:
    import pandas as pd


def by_label(features: Iterable[Feature]) -> dict[str, Feature]:
    found: dict[str, Feature] = {}
    for feature in features:
        label = feature.label
        while label in found:  # Variants may share an id.
            label += f" ({feature.position or feature.column})"
        found[label] = feature
    return found


def identity(feature: Feature) -> tuple[bool, int, str | None]:
    return bool(feature.alleles), feature.column, feature.band or feature.level


def coefficient_table(model: SavedModel) -> "pd.DataFrame":
    features, columns = coefficient_columns(model)
    pandas = require("pandas", "plot")
    return pandas.DataFrame(columns, index=pandas.Index(list(features), name="feature"))


def coefficient_columns(model: SavedModel) -> tuple[dict[str, Feature], dict[str, Any]]:
    """The terms in the order of their largest sizes, each factor with all of its levels."""
    outputs = len(model.intercept)
    findings = {identity(finding.feature): finding.figures for finding in model.findings}
    listed: dict[tuple[bool, int, str | None], Feature] = {}
    for shape, own in listed_terms(model):
        listed |= {identity(feature): feature for feature in own}
        if shape and shape.stability:
            findings |= {identity(feature): {"stability": shape.stability} for feature in own}
    with_dummies = {feature.column for feature in model.features if not feature.alleles}
    for finding in model.findings:
        listed.setdefault(identity(finding.feature), finding.feature)
    zeros = [
        Feature(rule.column, rule.name, [0.0] * outputs, level, 0.0)
        for rule in model.columns or []
        for level in rule.levels or ()
        if rule.column in with_dummies and (False, rule.column, level) not in listed
    ]
    features = by_label([*listed.values(), *zeros])
    terms = {label: label if feature.alleles else feature.name for label, feature in features.items()}
    ranks = {term: rank for rank, term in enumerate(dict.fromkeys(terms.values()))}
    labels = sorted(features, key=lambda label: ranks[terms[label]])
    x = np.reshape([features[label].coefficient for label in labels], (-1, outputs))
    titles = [f"coefficient_{label_text(name)}" for name in model.output_names or []] or ["coefficient"]
    columns: dict[str, Any] = {
        "term": [terms[label] for label in labels],
        **dict(zip(titles, x.T, strict=True)),
    }
    if model.columns is not None:
        columns["size"] = np.array([features[label].size for label in labels], float)
    if fpa_ext._family(model.loss).ratio and outputs == 1:
        with np.errstate(over="ignore"):
            columns["ratio"] = np.exp(x[:, 0])
    absent = {"stability": 0.0} if model.stability else {}
    absent |= dict.fromkeys(INTERVAL_FIGURES if model.has_intervals else (), np.nan)
    figures = [findings.get(identity(features[label]), {}) for label in labels]
    columns |= {
        key: np.array([own.get(key, value) for own in figures], float) for key, value in absent.items()
    }
    return {label: features[label] for label in labels}, columns


def contributions(scores: Scores, index: Any) -> "pd.DataFrame":
    """With several outputs, the columns have two levels: the output, and the term."""
    model, parts, rows = scores.model, scores.parts, len(scores.u)
    features = by_label(listed_features(model))
    terms = {}
    if scores.genotypes is not None:
        variants = {label: feature for label, feature in features.items() if feature.alleles}
        for label, calls in zip(variants, variant_calls(model, scores.genotypes), strict=True):
            terms[label] = np.outer(calls, variants[label].coefficient)
    if parts is not None:
        A, *binned = parts.A._parts if model.shapes else [parts.A]
        A = sparse.csc_array(A) if sparse.issparse(A) else A
        names = {feature.column: feature.name for feature in model.features if not feature.alleles}
        for column, name in names.items():
            places = np.flatnonzero(parts.encoding.sources == column)
            terms[name] = np.asarray(A[:, places] @ parts.x[places])
        own_places = places_of(parts.encoding.terms, A.shape[1])
        for shape, term, own in zip(model.shapes, parts.encoding.terms, own_places, strict=True):
            terms[shape.name] = terms.get(shape.name, 0) + times(Binned([term], binned[0].rows), parts.x[own])
    order = dict.fromkeys(label if feature.alleles else feature.name for label, feature in features.items())
    terms = {name: terms[name] for name in order}
    if parts is not None and model.exposure:
        terms[model.exposure.name] = parts.offset[:, None]
    if "intercept" in terms:
        terms["intercept (column)"] = terms.pop("intercept")
    terms["intercept"] = np.tile(model.intercept, (rows, 1))
    values = np.stack(list(terms.values()), axis=2)
    values[np.isnan(scores.u[:, 0])] = np.nan
    pandas = require("pandas", "plot")
    columns = (
        pandas.MultiIndex.from_product([model.output_names, terms]) if model.output_names else list(terms)
    )
    return pandas.DataFrame(values.reshape(rows, -1), index=index, columns=columns)
