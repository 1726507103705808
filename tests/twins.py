"""scikit-learn's logistic regression with an l1 share, on every version that fpa supports."""

from sklearn.linear_model import LogisticRegression


def saga(C, **params):
    model = LogisticRegression(solver="saga", tol=1e-9, max_iter=100_000, random_state=0, **params)
    known = model.get_params()
    if known.get("penalty") == "l2":  # Before 1.8, l1_ratio counts only under this penalty.
        model.set_params(penalty="elasticnet")
    return model.set_params(alpha=1 / C) if "alpha" in known else model.set_params(C=C)
