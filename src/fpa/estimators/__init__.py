"""Estimators with scikit-learn's scaling, argument names and attributes."""

from fpa._extras import require as _require

_require("sklearn", "sklearn")

from fpa.estimators._classifiers import SparseLinearSVC, SparseLogisticRegression  # noqa: E402
from fpa.estimators._classifiers_cv import SparseLinearSVCCV, SparseLogisticRegressionCV  # noqa: E402
from fpa.estimators._cox import SparseCox, SparseCoxCV  # noqa: E402
from fpa.estimators._glm import SparseGLM, SparseGLMCV  # noqa: E402
from fpa.estimators._multi_task import (  # noqa: E402
    MultiTaskElasticNet,
    MultiTaskElasticNetCV,
    MultiTaskLasso,
    MultiTaskLassoCV,
)
from fpa.estimators._paths import enet_path, lasso_path  # noqa: E402
from fpa.estimators._regressors import ElasticNet, GroupLasso, Lasso  # noqa: E402
from fpa.estimators._regressors_cv import ElasticNetCV, GroupLassoCV, LassoCV  # noqa: E402

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "GroupLassoCV",
    "Lasso",
    "LassoCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "SparseCox",
    "SparseCoxCV",
    "SparseGLM",
    "SparseGLMCV",
    "SparseLinearSVC",
    "SparseLinearSVCCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "enet_path",
    "lasso_path",
]

# Pickles then name this module, and survive a move of the private ones.
for _name in __all__:
    globals()[_name].__module__ = __name__
