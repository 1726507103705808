"""scikit-learn's logistic regression with an l1 share, on every version that fpa supports."""

from sklearn.linear_model import LogisticRegression


def saga(**params):
    model = LogisticRegression(solver="saga", tol=1e-9, max_iter=100_000, random_state=0, **params)
    # Before 1.8, l1_ratio counts only under this penalty.
    return model.set_params(penalty="elasticnet") if getattr(model, "penalty", None) == "l2" else model
