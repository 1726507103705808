"""What the ...CV estimators share: scikit-learn's splitters, and how closely the folds are solved."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

import fpa_ext
from fpa.estimators._base import LinearEstimator, warn_of_convergence
from fpa.estimators._checks import Vector
from fpa.estimators._problem import Fold, Problem

DEFAULT_TOL = 1e-6
# Up to this size of X exact folds take only milliseconds, and the choice is then scikit-learn's own.
SMALL_ENTRIES = 10_000


class CrossValidated(LinearEstimator):
    """A subclass has the parameters cv and verbose."""

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how metadata is routed: what `fit` does not take itself goes to the splitter."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        mapping = MethodMapping().add(caller="fit", callee="split")
        return router.add(splitter=self.cv if hasattr(self.cv, "split") else None, method_mapping=mapping)

    def _for_splitter(self, weights: Vector | None, params: dict[str, Any]) -> dict[str, Any]:
        if not get_config()["enable_metadata_routing"]:
            if params:
                raise ValueError(
                    f"{type(self).__name__}.fit got {', '.join(params)}: passing more keywords, for the "
                    "splitter, is only supported if enable_metadata_routing=True in sklearn.set_config"
                )
            return {}
        if weights is not None and get_routing_for_object(self.cv).consumes("split", ["sample_weight"]):
            params = params | {"sample_weight": weights}
        return dict(process_routing(self, "fit", **params)["splitter"]["split"])

    def _folds(
        self, X: Any, y: NDArray[Any], weights: Vector | None, params: dict[str, Any], stratify: bool
    ) -> list[Fold]:
        rows = np.arange(len(y))  # Indexing with it turns masks and lists into row numbers.
        splits = check_cv(self.cv, y, classifier=stratify).split(X, y, **self._for_splitter(weights, params))
        try:
            folds = [(rows[train], rows[test]) for train, test in splits]
        except IndexError as error:
            raise ValueError(f"a fold of cv does not fit the {len(y)} samples of X: {error}") from None
        if not folds:
            raise ValueError("cv gave no folds: a generator serves only one fit, so pass a list")
        return folds

    def _cross_validate(
        self,
        problem: Problem,
        cs: Vector,
        l1_ratios: Vector,
        folds: list[Fold],
        score: Any = None,
        **how: Any,
    ) -> list[fpa_ext.CrossValidation]:
        small = math.prod(problem.X.shape) <= SMALL_ENTRIES
        fold_tol = self.tol if small or self.tol < DEFAULT_TOL else None
        progress = None if self.verbose is None else bool(self.verbose)
        return problem.cross_validate(cs, l1_ratios, folds, score, fold_tol, progress=progress, **how)

    def _warn_of_misses(self, studies: Sequence[Any]) -> None:
        """One warning for all the solves that missed tol."""
        statuses = [result.status for study in studies for result in study.path if not result.converged]
        if missed := len(statuses) + sum(study._unconverged for study in studies):
            total = sum(study.errors.size + len(study.path) for study in studies)
            reasons = ", ".join(sorted(set(statuses))) or "only in the folds"
            warn_of_convergence(
                f"{missed} of the {total} solves of the cross-validation did not reach tol ({reasons})"
            )
