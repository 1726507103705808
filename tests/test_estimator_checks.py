"""scikit-learn's own checks of its conventions, on each estimator."""

import numpy as np
import pytest
from sklearn.utils.estimator_checks import check_estimator

import fpa
from fpa import estimators

# Shorter grids, only to save time.
QUICK = {"alphas": 5, "Cs": [0.1, 10.0], "cv": 3}


def as_survival(y):
    """The checks know only targets of one column. Each becomes the time of an event."""
    if y is None or np.ndim(y := np.asarray(y)) != 1:
        return y
    return np.column_stack([abs(y.astype(float)) if y.dtype.kind != "c" else y, np.ones(len(y))])


class Uncensored:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_survival(y), sample_weight)

    def score(self, X, y):
        return super().score(X, as_survival(y))


class Cox(Uncensored, estimators.SparseCox):
    pass


class CoxCV(Uncensored, estimators.SparseCoxCV):
    pass


MODELS = [
    *(getattr(estimators, name)() for name in estimators.__all__ if name[0].isupper() and "Cox" not in name),
    estimators.ElasticNet(alpha=0.01),
    estimators.SparseLogisticRegression(multi_class="multinomial"),
    estimators.SparseLogisticRegressionCV(multi_class="multinomial"),
    estimators.SparseGLM(0.01, loss=fpa.Huber(1.0)),
    estimators.SparseGLM(0.01, loss=fpa.Quantile(0.6)),
    estimators.SparseGLM(0.01, loss=fpa.NegativeBinomial(3)),
    # Under Efron's ties a weight of two is not two tied samples.
    Cox(ties="breslow"),
    CoxCV(ties="breslow"),
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", MODELS, ids=repr)
def test_passes_check_estimator(estimator):
    estimator.set_params(**{key: QUICK[key] for key in QUICK.keys() & estimator.get_params()})
    outcomes = check_estimator(estimator, on_fail=None)
    assert len(outcomes) > 40
    assert {each["check_name"]: each["exception"] for each in outcomes if each["status"] == "failed"} == {}
