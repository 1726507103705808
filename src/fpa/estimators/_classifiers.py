"""Sparse linear classifiers at one C, which is 1 / c."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

import fpa_ext
from fpa.estimators._base import LinearEstimator, by_output, warn_if_unconverged
from fpa.estimators._checks import Vector, check_number, check_weights
from fpa.estimators._problem import Problem

# The best score for a class without weight is minus infinity. At this margin its probability is rounding.
CERTAIN = -np.log(np.finfo(np.float64).eps)

Part = tuple[NDArray[np.intp], Problem]  # A problem, and the rows of coef_ that it gives.


class Classifier(ClassifierMixin, LinearEstimator):
    """The models and the attributes of the classifiers, with or without cross-validation."""

    _loss: str
    _softmax = False
    multi_class = "ovr"
    penalty_weight: Any = None

    def decision_function(self, X: Any) -> NDArray[Any]:
        """Return `X @ coef_.T + intercept_`; with two classes, one value per sample, for `classes_[1]`."""
        scores = self._predictor(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the class of highest score for each sample."""
        winners = self._winners(self._predictor(X))
        return np.asarray(self.classes_[winners])

    def _winners(self, scores: NDArray[Any]) -> NDArray[np.intp]:
        """The place in classes_ of each prediction. The last axis of `scores` is over the rows of coef_."""
        loss = self._loss if scores.shape[-1] == 1 else "multinomial"
        places = fpa_ext._predict(loss, scores.reshape(-1, scores.shape[-1]))
        return np.nan_to_num(places).astype(np.intp).reshape(scores.shape[:-1])

    def _encode(self, y: NDArray[Any]) -> NDArray[np.intp]:
        """Set classes_, and return each sample's place in it."""
        check_classification_targets(y)
        if self.multi_class not in ("ovr", "multinomial"):
            raise ValueError(f"multi_class must be 'ovr' or 'multinomial', not {self.multi_class!r}")
        self.classes_, index = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"y holds only one class, {self.classes_[0]}: a classifier needs at least two")
        self._softmax = self.multi_class == "multinomial" and len(self.classes_) > 2
        return index

    def _class_factors(self, index: NDArray[np.intp], weights: Vector | None) -> Vector:
        """Each class's factor from class_weight, or 0 if none of its samples has weight."""
        present = np.bincount(index, weights) > 0
        factors = present.astype(np.float64)
        if self.class_weight is not None:
            counted = present if self.class_weight == "balanced" else np.ones_like(present)
            rows = counted[index]
            factors[counted] *= compute_class_weight(
                self.class_weight,
                classes=self.classes_[counted],
                y=self.classes_[index[rows]],
                sample_weight=None if weights is None else weights[rows],
            )
            for label, factor in zip(self.classes_.tolist(), factors, strict=True):
                check_number(factor, f"class_weight[{label!r}]", 0, np.inf, "left")
            if not factors.any():
                raise ValueError("class_weight is zero for every class")
        return factors

    @staticmethod
    def _fixed_scores(present: NDArray[np.bool_]) -> Vector:
        """For each row of coef_, 0 if it needs a fit; else the intercept of an absent or only class."""
        scores = np.where(present, CERTAIN if present.sum() == 1 else 0.0, -CERTAIN)
        return scores[1:] if len(present) == 2 else scores

    def _parts(self, X: Any, index: NDArray[np.intp], weights: Vector | None, factors: Vector) -> list[Part]:
        """One problem for all the classes, or one for each against the rest."""

        def problem(labels: NDArray[Any], loss: str, factors: Vector) -> Problem:
            weighted = weights
            if self.class_weight is not None:
                weighted = factors[index] * (1 if weights is None else weights)
            options = self._options() | {"penalty_weight": self.penalty_weight}
            return Problem(type(self).__name__, X, labels, loss, weighted, options)

        rows = np.flatnonzero(self._fixed_scores(factors > 0) == 0)
        if self._softmax and len(rows):  # Samples without weight may take any label.
            return [(rows, problem(np.where(np.isin(index, rows), index, rows[0]), "multinomial", factors))]
        classes = (rows + (len(factors) == 2)).tolist()
        return [
            (row, problem(np.where(index == k, 1.0, -1.0), self._loss, self._against_rest(factors, k)))
            for row, k in zip(rows[:, None], classes, strict=True)
        ]

    def _against_rest(self, factors: Vector, k: int) -> Vector:
        """The weight of each class in the model of class k."""
        return factors

    def _assemble(self, fixed: Vector, width: int, fits: Sequence[tuple[Any, Any, Any]]) -> tuple[Any, Any]:
        """coef_ and intercept_, from each part's rows, coefficients and intercepts."""
        coef, intercept = np.zeros((len(fixed), width)), fixed.copy()
        for rows, values, intercepts in fits:
            if self._softmax:  # Only differences count, so an absent class stays below the others' mean.
                coef[:], intercept[:] = values.mean(axis=0), fixed + np.mean(intercepts)
            coef[rows], intercept[rows] = values, intercepts
        return coef, intercept

    def _keep(
        self, X: Any, factors: Vector, parts: Sequence[Part], results: Sequence[fpa_ext.Result]
    ) -> None:
        fixed, solved = self._fixed_scores(factors > 0), list(zip(parts, results, strict=True))
        fits = [(rows, by_output(result), result.intercept) for (rows, _), result in solved]
        self.coef_, self.intercept_ = (
            each.astype(X.dtype) for each in self._assemble(fixed, X.shape[1], fits)
        )
        self.n_iter_ = np.zeros(len(fixed), dtype=int)
        for (rows, _), result in solved:
            self.n_iter_[rows] = result.n_iter


class Logistic(Classifier):
    """The logistic and multinomial losses, and their probabilities."""

    _loss = "logistic"

    def predict_log_proba(self, X: Any) -> NDArray[Any]:
        """Return the logarithm of `predict_proba`, which does not underflow."""
        return self._log_proba(self._predictor(X))

    def predict_proba(self, X: Any) -> NDArray[Any]:
        """Return each class's probability. One against the rest, they are scaled to add up to one."""
        return np.asarray(np.exp(self.predict_log_proba(X)))

    def _log_proba(self, scores: NDArray[Any]) -> NDArray[Any]:
        if scores.shape[-1] == 1:
            return np.asarray(log_expit(np.concatenate([-scores, scores], axis=-1)))
        return np.asarray(log_softmax(scores if self._softmax else log_expit(scores), axis=-1))


class SquaredHinge(Classifier):
    """The squared hinge loss."""

    _loss = "hinge2"

    def _against_rest(self, factors: Vector, k: int) -> Vector:
        # As in LinearSVC, "the rest" keeps the weight 1.
        return factors if len(factors) == 2 else np.where(np.arange(len(factors)) == k, factors, 1.0)


class _AtOneC(Classifier):
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model."""
        c = 1 / check_number(self.C, "C", 0, np.inf, "right")
        l1_ratio = check_number(self.l1_ratio, "l1_ratio", 0, 1)
        X, labels = self._training_data(X, y)
        index, weights = self._encode(labels), check_weights(sample_weight, len(labels))
        factors = self._class_factors(index, weights)
        parts = self._parts(X, index, weights, factors)
        last = self._last_coef(1 if len(factors) == 2 else len(factors))
        results = []
        for rows, problem in parts:
            start = None if last is None else last[rows].T if self._softmax else last[rows[0]]
            results.append(problem.solve(c, l1_ratio, start, verbose=bool(self.verbose)))
        self._keep(X, factors, parts, results)
        warn_if_unconverged(type(self).__name__, results, self.tol)
        return self


class SparseLogisticRegression(Logistic, _AtOneC):
    """Logistic regression with an l1 penalty, as `LogisticRegression(l1_ratio=1)`. With y = ±1, minimises

        C * sum(log(1 + exp(-y * (Xw + intercept)))) + l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2

    Parameters
    ----------
    C : float, default=1.0
        The inverse of the penalty's strength.
    l1_ratio : float, default=1.0
        The share of the l1 penalty, from 0 to 1.
    multi_class : "ovr" or "multinomial", default="ovr"
        Three or more classes are fitted one against the rest, or by one softmax model as in scikit-learn.
    penalty_weight : array-like of shape (n_features,), default=None
        A factor on each feature's penalty, for every class. 0 frees it, and infinity leaves it out.
    class_weight : dict or "balanced", default=None
        A factor on the weights of each class's samples.
    verbose : int, default=0
        Print the solver's iteration table.

    The other parameters are those of `ElasticNet`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_, n_iter_ : ndarray of shape (1,) or (n_classes,)
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        l1_ratio: float = 1.0,
        multi_class: str = "ovr",
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._store(locals())


class SparseLinearSVC(SquaredHinge, _AtOneC):
    """A support vector machine with an l1 penalty, as `LinearSVC(penalty="l1")`. With y = ±1, minimises

        C * sum(max(0, 1 - y * (Xw + intercept))^2) + l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2

    Unlike `LinearSVC`, it does not penalise the intercept. The parameters and attributes are those of
    `SparseLogisticRegression`, without `multi_class`.
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        l1_ratio: float = 1.0,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        max_iter: int | None = None,
        tol: float = 1e-4,
        warm_start: bool = False,
        verbose: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._store(locals())
