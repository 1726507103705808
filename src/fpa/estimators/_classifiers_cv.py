"""Sparse linear classifiers, with C chosen by cross-validation."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fpa._cross_validation import Curve, best_ratio
from fpa.estimators._checks import Vector, check_grid, check_numbers, check_weights
from fpa.estimators._classifiers import Classifier, Logistic, Part, SquaredHinge
from fpa.estimators._folds import DEFAULT_TOL, CrossValidated
from fpa.estimators._problem import Fold
from fpa.estimators._scoring import HeldOut, check_scorer

# Each of these scores of scikit-learn's is a constant minus one of libfpa's: its name, and the constant.
OWN_SCORES = {"neg_log_loss": (None, 0.0), "accuracy": ("error", 1.0), "roc_auc": ("auc", 1.0)}


class _ClassifierCV(Classifier, CrossValidated):
    _default_scoring: str

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any) -> Self:
        """Choose one C for all the classes, and keep the fit to all the samples at that C.

        With metadata routing enabled, `params` go to the splitter.
        """
        grid, l1_ratios = self._grid(), check_numbers(self.l1_ratios, "l1_ratios", 0, 1)
        order = np.argsort(grid)
        one_standard_error = self._flag("one_standard_error")
        scoring = check_scorer(self, self._default_scoring if self.scoring is None else self.scoring)
        X, labels = self._training_data(X, y)
        index, weights = self._encode(labels), check_weights(sample_weight, len(labels))
        factors = self._class_factors(index, weights)
        parts = self._parts(X, index, weights, factors)
        folds = self._folds(X, labels, weights, params, stratify=True)
        own = self._own_score(scoring, index, weights, folds) if factors.all() else None
        # As in scikit-learn, C multiplies the sum over a fold's own samples.
        how = {"score": OWN_SCORES[own][0] if own else None, "rescale": False, "keep_fits": not own}
        by_part = [
            self._cross_validate(problem, 1 / grid[order], l1_ratios, folds, **how) for _, problem in parts
        ]
        studies = [[each[ratio] for each in by_part] for ratio in range(len(l1_ratios))]
        if own:
            scores = OWN_SCORES[own][1] - np.array([study.errors for (study,) in studies])
        else:
            scores = np.full((len(l1_ratios), len(folds), len(grid)), np.nan)
            by_rows = X.tocsr() if sparse.issparse(X) else X
            counted = np.ones(len(index), dtype=bool) if weights is None else weights > 0
            for k, (train, test) in enumerate(folds):
                if counted[test].any():
                    held_out = HeldOut(self, scoring, by_rows, index, weights, test)
                    trained = np.bincount(index[train], counted[train], len(factors)) > 0
                    for ratio, per_part in enumerate(studies):
                        path = self._fold_path(parts, per_part, k, len(grid), factors, trained)
                        scores[ratio, k] = held_out.scores(*path)

        ratio = best_ratio(-scores)
        name = scoring if isinstance(scoring, str) else "score"
        self._curve = Curve.of(grid[order], -scores[ratio], "C", name, negated=True)
        level = self._curve.best(one_standard_error)
        self.Cs_, self.l1_ratios_ = grid, l1_ratios
        self.scores_ = scores.transpose(1, 0, 2)[:, :, np.argsort(order)]
        self.C_, self.l1_ratio_ = grid[order[level]], l1_ratios[ratio]
        self._keep(X, factors, parts, [study.path[level] for study in studies[ratio]])
        self._warn_of_misses([study for per_part in studies for study in per_part])
        return self

    def _grid(self) -> Vector:
        Cs = check_grid(self.Cs, "Cs", "right")
        return np.logspace(-4, 4, Cs) if isinstance(Cs, int) else Cs

    def _own_score(
        self, scoring: Any, index: NDArray[np.intp], weights: Vector | None, folds: Sequence[Fold]
    ) -> str | None:
        """`scoring`, if libfpa can give it: it judges one problem at a time, with the weights of the fit."""
        binary = len(self.classes_) == 2
        if scoring == "roc_auc":  # A class's factor cancels.
            counted = index if weights is None else np.where(weights > 0, index, 2)
            applies = binary and all(np.bincount(counted[test], minlength=2)[:2].all() for _, test in folds)
        else:
            applies = self.class_weight is None and (binary or self._softmax)
        return scoring if applies and isinstance(scoring, str) and scoring in OWN_SCORES else None

    def _fold_path(
        self,
        parts: Sequence[Part],
        studies: Sequence[Any],
        fold: int,
        n_levels: int,
        factors: Vector,
        trained: NDArray[np.bool_],
    ) -> tuple[NDArray[np.intp], Iterator[tuple[Any, Any]]]:
        """The features that a fold's path uses; and at each level their coef_, and intercept_."""
        fixed = self._fixed_scores((factors > 0) & (trained | self._softmax))
        fits = [
            (rows, *study._fits[fold])
            for (rows, _), study in zip(parts, studies, strict=True)
            if not fixed[rows].any()
        ]
        used = [np.asarray(columns) // len(rows) for rows, columns, _, _ in fits]
        features = np.unique(np.concatenate([np.empty(0, np.intp), *used]))
        places = [np.searchsorted(features, each) for each in used]

        def at(level: int) -> tuple[Any, Any]:
            points = []
            for (rows, columns, values, intercepts), place in zip(fits, places, strict=True):
                coef = np.zeros((len(rows), len(features)))
                coef[columns % len(rows), place] = values[level]
                points.append((rows, coef, intercepts[level]))
            return self._assemble(fixed, len(features), points)

        return features, map(at, range(n_levels))


class SparseLogisticRegressionCV(Logistic, _ClassifierCV):
    """`SparseLogisticRegression` with C and l1_ratio cross-validated, as `LogisticRegressionCV`.

    Parameters
    ----------
    Cs : int or array-like, default=10
        The values to try, or how many: on a log scale from 1e-4 to 1e4.
    l1_ratios : array-like, default=(1.0,)
        The values to try.
    cv : int, splitter or iterable of (train, test), default=None
        None is five stratified folds, not shuffled.
    scoring : str or callable, default=None
        What the folds are judged by. None is "neg_log_loss". The method `score` is always the accuracy.
    one_standard_error : bool, default=False
        Choose the least C whose score is within one standard error of the best.
    tol : float, default=1e-6
        For the fits to all the samples. The folds are solved as far as the curve of scores needs, or to
        `tol` if it is under the default or X has at most 10,000 entries.
    verbose : bool, default=None
        Show progress on standard error. None shows it if that is a terminal.

    The other parameters are those of `SparseLogisticRegression`.

    Attributes
    ----------
    C_, l1_ratio_ : float
        The values chosen, for all the classes.
    Cs_, l1_ratios_ : ndarray
    scores_ : ndarray of shape (n_folds, n_l1_ratios, n_Cs)
        A fold that has no score, such as the AUC of one class, holds NaN and has no part in the choice.
    classes_, coef_, intercept_, n_iter_
        Of the fit to all the samples, which starts from the fit at the C before it.
    """

    _default_scoring = "neg_log_loss"

    def __init__(
        self,
        *,
        Cs: ArrayLike = 10,
        l1_ratios: ArrayLike = (1.0,),
        multi_class: str = "ovr",
        cv: Any = None,
        scoring: Any = None,
        one_standard_error: bool = False,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        verbose: bool | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._store(locals())


class SparseLinearSVCCV(SquaredHinge, _ClassifierCV):
    """`SparseLinearSVC` with C and l1_ratio cross-validated.

    The parameters and attributes are those of `SparseLogisticRegressionCV`, but `scoring=None` is "accuracy".
    """

    _default_scoring = "accuracy"

    def __init__(
        self,
        *,
        Cs: ArrayLike = 10,
        l1_ratios: ArrayLike = (1.0,),
        cv: Any = None,
        scoring: Any = None,
        one_standard_error: bool = False,
        penalty_weight: ArrayLike | None = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        max_iter: int | None = None,
        tol: float = DEFAULT_TOL,
        verbose: bool | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._store(locals())
