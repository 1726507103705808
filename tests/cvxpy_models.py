"""A reference model in CVXPY: a second statement of each loss, and a second solver."""

import cvxpy as cp
import numpy as np
from scipy.special import log_ndtr
from scipy.stats import norm


def _cox(model, u):
    """One logarithm for each death."""
    b, w, family = model.b, model.w, model.family
    start, stop = b[:, 0] if b.shape[1] == 3 else -np.inf, b[:, -2]
    strata = np.zeros(len(b)) if family.strata is None else family.strata
    dead = (b[:, -1] > 0) & (w > 0)
    total = -(w * dead) @ u
    for stratum, time in set(zip(strata[dead], stop[dead], strict=True)):
        at_risk = (strata == stratum) & (start < time) & (time <= stop) & (w > 0)
        tied = at_risk & dead & (stop == time)
        for k in range(tied.sum()):
            shares = w * (1 - tied * k / tied.sum() * (family.parameter != "breslow"))
            total += w[tied].mean() * cp.log_sum_exp(u[at_risk] + np.log(shares[at_risk]))
    return total


def _loss(model, u):
    """Up to a constant."""
    name, p, b = model.family.name, model.family.parameter, model.b
    if name == "multinomial":
        return model.w @ (
            cp.log_sum_exp(u, axis=1) - cp.sum(cp.multiply(b[:, None] == np.unique(b), u), axis=1)
        )
    if name == "squared":
        return cp.sum(model.w @ cp.square(u - b.reshape(u.shape)))
    u = u[:, 0]
    if name == "cox":
        return _cox(model, u)
    terms = {
        "logistic": lambda: cp.logistic(-cp.multiply(b, u)),
        "hinge2": lambda: cp.square(cp.pos(1 - cp.multiply(b, u))),
        "huber": lambda: cp.huber(u - b, p),
        "poisson": lambda: cp.exp(u) - cp.multiply(b, u),
        "negative_binomial": lambda: cp.multiply(b + p, cp.logistic(u - np.log(p))) - cp.multiply(b, u),
        "gamma": lambda: cp.multiply(b, cp.exp(-u)) + u,
        "tweedie": lambda: cp.exp((2 - p) * u) / (2 - p) + cp.multiply(b / (p - 1), cp.exp((1 - p) * u)),
    }
    return model.w @ terms[name]()


def _taylor(model, at):
    """For the losses that CVXPY cannot state: their quadratic model at this predictor, from SciPy."""
    if model.family.name == "probit":
        hazard = np.exp(norm.logpdf(at) - log_ndtr(model.b * at))
        slope, curvature = -model.b * hazard, hazard * (hazard + model.b * at)
    else:
        q, width = model.family.parameter
        slope, curvature = norm.cdf(at, model.b, width) - q, norm.pdf(at, model.b, width) + 1e-4
    return lambda _, u: (
        model.w @ (cp.multiply(slope, u[:, 0]) + cp.multiply(curvature / 2, cp.square(u[:, 0] - at)))
    )


def solve_with_cvxpy(model):
    """A feasible point, very near the optimum."""
    if model.family.name not in ("probit", "quantile"):
        return _solve(model, _loss)
    point = np.clip(0, model.lower, model.upper), np.zeros(1)
    while True:
        before, goal = (
            model.objective(*point),
            _solve(model, _taylor(model, model.predictor(*point)[:, 0].astype(float))),
        )
        trials = [
            tuple(a + t * (b - a) for a, b in zip(point, goal, strict=True)) for t in 0.5 ** np.arange(12)
        ]
        point = min(trials, key=lambda trial: model.objective(*trial))
        if model.objective(*point) > (1 - 1e-8) * before:
            return goal


def _solve(model, loss):
    (m, n), K = model.A.shape, model.outputs
    x, intercept = cp.Variable(n * K), cp.Variable((1, K))
    u = model.A @ cp.reshape(x, (n, K), order="C") + np.ones((m, 1)) @ intercept + model.offset * np.ones(K)
    z = cp.multiply(model.scale, x)
    norms = cp.hstack([cp.norm2(z[model.block == i]) for i in range(len(model.level))])
    penalty = model.level @ norms + model.l1 * cp.norm1(z) + model.ridge @ cp.square(z)
    below, above = np.isfinite(model.lower), np.isfinite(model.upper)
    constraints = [] if model.fit_intercept else [intercept == 0]
    constraints += [x[below] >= model.lower[below]] if below.any() else []
    constraints += [x[above] <= model.upper[above]] if above.any() else []
    problem = cp.Problem(cp.Minimize(loss(model, u) + penalty), constraints)
    try:
        problem.solve(cp.CLARABEL, canon_backend="SCIPY")
    except cp.SolverError:  # Its exponential cones sometimes stall.
        problem.solve(cp.SCS, canon_backend="SCIPY", eps=1e-9)
    return np.clip(x.value, model.lower, model.upper), intercept.value[0] * model.fit_intercept
