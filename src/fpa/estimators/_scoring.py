"""A classifier's held-out scores along a path, where libfpa's own do not apply."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import check_scoring

from fpa.estimators._checks import Vector
from fpa.estimators._classifiers import CERTAIN

BLOCK_ENTRIES = 2**18  # Levels are scored together, as many as fit in the cache.


def check_scorer(classifier: Any, scoring: Any) -> Any:
    """`scoring`, if it is a callable or a name that scikit-learn knows."""
    if not (isinstance(scoring, str) or callable(scoring)):
        raise TypeError(f"scoring must be one name or one callable, not {scoring!r}")
    if scoring == "neg_log_loss" and not hasattr(classifier, "predict_proba"):
        raise ValueError(
            f"scoring='neg_log_loss' needs probabilities, which {type(classifier).__name__} lacks"
        )
    check_scoring(classifier, scoring)
    return scoring


class HeldOut:
    """One fold's held-out `rows`. `index` has every sample's place in the classifier's classes_."""

    def __init__(
        self,
        classifier: Any,
        scoring: Any,
        X: Any,
        index: NDArray[np.intp],
        weights: Vector | None,
        rows: NDArray[np.intp],
    ) -> None:
        self._classifier, self._scoring = classifier, scoring
        self._X, self._index = X[rows], index[rows]
        self._weights = None if weights is None else weights[rows]
        self._absent = np.setdiff1d(np.arange(len(classifier.classes_)), self._index)

    def scores(self, features: NDArray[np.intp], path: Iterator[tuple[Any, Any]]) -> Vector:
        """The score of each coef_ (on `features`) and intercept_ of the path."""
        if self._scoring in ("accuracy", "neg_log_loss"):
            return self._means(self._X[:, features], path)
        scorer = check_scoring(self._classifier, self._scoring)
        candidate = copy.copy(self._classifier)
        vars(candidate).pop("feature_names_in_", None)  # X is a bare array by now.
        scores = []
        for coef, candidate.intercept_ in path:
            candidate.coef_ = np.zeros((len(coef), self._X.shape[1]))
            candidate.coef_[:, features] = coef
            scores.append(self._score(scorer, candidate))
        return np.array(scores, dtype=np.float64)

    def _means(self, X: Any, path: Iterator[tuple[Any, Any]]) -> Vector:
        """The default scores, which are means over the samples and so need no call for each level."""
        n_samples, n_classes = len(self._index), len(self._classifier.classes_)
        means = []
        while block := list(islice(path, 1 + BLOCK_ENTRIES // (max(X.shape) * n_classes))):
            coefs, intercepts = zip(*block, strict=True)
            u = (X @ np.vstack(coefs).T).reshape(n_samples, len(block), -1) + np.array(intercepts)
            if self._scoring == "accuracy":
                terms = self._classifier._winners(u) == self._index[:, None]
            else:  # scikit-learn's log loss has this floor.
                terms = np.maximum(
                    self._classifier._log_proba(u)[np.arange(n_samples), :, self._index], -CERTAIN
                )
            means.append(np.average(terms, axis=0, weights=self._weights))
        return np.concatenate(means)

    def _score(self, scorer: Any, candidate: Any) -> float:
        X, index, classes = self._X, self._index, candidate.classes_
        weighted = {} if self._weights is None else {"sample_weight": self._weights}
        if not len(self._absent):
            return float(scorer(candidate, X, classes[index], **weighted))
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of the absent class.
            with suppress(ValueError):
                return float(scorer(candidate, X, classes[index], **weighted))
            # A scorer of probabilities needs to see each class, if only with no weight.
            padding = np.zeros(len(self._absent), dtype=np.intp)
            weights = np.append(np.ones(len(index)) if self._weights is None else self._weights, padding)
            X, labels = X[np.append(np.arange(len(index)), padding)], classes[np.append(index, self._absent)]
            with suppress(ValueError):
                return float(scorer(candidate, X, labels, sample_weight=weights))
        return np.nan
