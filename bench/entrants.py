"""How the race calls each solver. A library is imported only in its own process.

An adapter takes a case and a thread count, puts the data in the layout that the library likes best, and
returns the timed call, from a tolerance to a solution.
Every iteration limit is lifted, but for LIBLINEAR's, which is fixed in its source.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from cases import Case
from proof import Vector

Call = Callable[[float], Vector]

_UNLIMITED = 10**8
_SHORT_PATH = 10  # glmnet and adelie are built for paths, and often reach one c sooner through a few.


@dataclass(frozen=True)
class Entrant:
    library: str
    variant: str
    adapter: Callable[[Case, int], Call]
    threaded: bool = False

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.library, self.variant, "threads" * self.threaded)))


def library_of(name: str) -> str:
    return name.partition(",")[0]


OURS = Entrant("fpa", "", lambda case, threads: partial(_fpa, case, threads), threaded=True)


def peers(case: Case) -> list[Entrant]:
    """Each way in which a peer can solve the case."""
    plain = case.groups is None
    found = []
    if case.loss != "hinge2":
        for variant, points in [("", 1), ("short path", _SHORT_PATH)]:
            found += [Entrant("adelie", variant, partial(_adelie, points), t) for t in (True, False)]
            if plain:
                found.append(Entrant("glmnet", variant, partial(_glmnet, points)))
        found.append(Entrant("skglm", "", partial(_skglm, False)))
        if case.loss == "logistic":
            found.append(Entrant("skglm", "Newton", partial(_skglm, True)))
        if plain or case.loss == "squared":
            found.append(Entrant("celer", "", _celer))
    if plain and case.loss == "squared":
        found.append(Entrant("scikit-learn", "", _sklearn_lasso))
    elif plain:
        found.append(Entrant("scikit-learn", "", _sklearn_classifier))
        found += [Entrant("LIBLINEAR", "", _liblinear, t) for t in (True, False)]
    return found


def fpa_solver(problem: Any, **options: Any) -> Any:
    import fpa

    data = (problem.A, problem.b, problem.c)
    if problem.loss != "squared":
        solver = fpa.LogisticSolver if problem.loss == "logistic" else fpa.SVMSolver
        return solver(*data, problem.groups, **options)
    if problem.groups is None:
        return fpa.LassoSolver(*data, **options)
    return fpa.GroupLassoSolver(*data, problem.groups, **options)


def _fpa(case: Case, threads: int, tol: float) -> Vector:
    return fpa_solver(case, tol=tol, n_threads=threads).run().x


def _alphas(case: Case, points: int = 1) -> Vector:
    """`points` values from below c_max down to c, in the scaling of a mean loss, halved if squared."""
    cs = np.geomspace(case.c_max(), case.c, points + 1)[1:] if points > 1 else np.array([case.c])
    return cs / (len(case.b) * (2 if case.loss == "squared" else 1))


def _sklearn_lasso(case: Case, _threads: int) -> Call:
    from sklearn.linear_model import lasso_path

    def call(tol: float) -> Vector:
        options = {"precompute": "auto", "copy_X": False, "tol": tol, "max_iter": _UNLIMITED}
        return lasso_path(case.A, case.b, alphas=_alphas(case), **options)[1][:, 0]

    return call


def _sklearn_classifier(case: Case, _threads: int) -> Call:
    from sklearn.linear_model import LogisticRegression
    from sklearn.svm import LinearSVC

    A = sp.csr_matrix(case.A) if sp.issparse(case.A) else np.ascontiguousarray(case.A)
    if case.loss == "logistic":
        model = partial(LogisticRegression, l1_ratio=1, solver="liblinear")
    else:
        model = partial(LinearSVC, penalty="l1", dual=False)
    model = partial(model, fit_intercept=False, max_iter=_UNLIMITED, random_state=0)
    return lambda tol: model(C=1 / case.c, tol=tol).fit(A, case.b).coef_[0]


def _liblinear(case: Case, threads: int) -> Call:
    from liblinear import liblinearutil

    A = sp.csr_matrix(case.A)
    options = f"-q -s {6 if case.loss == 'logistic' else 5}" + (f" -m {threads}" if threads > 1 else "")

    def call(tol: float) -> Vector:
        problem = liblinearutil.problem(case.b, A)
        model = liblinearutil.train(problem, f"{options} -c {1 / case.c:.17g} -e {tol}")
        return np.ctypeslib.as_array(model.w, (A.shape[1],)) * model.label[0]

    return call


def _celer(case: Case, _threads: int) -> Call:
    from celer import celer_path

    options: dict[str, Any] = {"pb": "lasso", "prune": True, "max_iter": 10**4, "max_epochs": 10**6}
    if case.loss == "logistic":
        options.update(pb="logreg", use_PN=True)
    elif case.groups is not None:
        options.update(pb="grouplasso", groups=np.bincount(case.groups).tolist())

    def call(tol: float) -> Vector:
        alphas = [case.c] if case.loss == "logistic" else _alphas(case)
        return celer_path(case.A, case.b, alphas=alphas, tol=tol, **options)[1][:, 0]

    return call


def _skglm(newton: bool, case: Case, _threads: int) -> Call:
    from skglm import datafits, penalties, solvers

    squared, (m, n) = case.loss == "squared", case.A.shape
    if case.groups is None:
        solver = solvers.ProxNewton if newton else solvers.AndersonCD
        datafit = datafits.Quadratic() if squared else datafits.Logistic()
        penalty = penalties.L1
    else:
        starts = np.concatenate([[0], np.cumsum(np.bincount(case.groups))]).astype(np.int32)
        layout = {"grp_ptr": starts, "grp_indices": np.arange(n, dtype=np.int32)}
        solver = solvers.GroupProxNewton if newton else solvers.GroupBCD
        datafit = (datafits.QuadraticGroup if squared else datafits.LogisticGroup)(**layout)
        penalty = partial(penalties.WeightedGroupL2, weights=np.ones(len(starts) - 1), **layout)

    def call(tol: float) -> Vector:
        method = solver(tol=tol, max_iter=_UNLIMITED, fit_intercept=False)
        return method.solve(case.A, case.b, datafit, penalty(_alphas(case)[0]), np.zeros(n), np.zeros(m))[0]

    return call


def _adelie(points: int, case: Case, threads: int) -> Call:
    import adelie

    n = case.A.shape[1]
    starts = np.arange(n) if case.groups is None else np.unique(case.groups, return_index=True)[1]
    wrap = adelie.matrix.sparse if sp.issparse(case.A) else adelie.matrix.dense
    alphas = _alphas(case, points)

    def call(tol: float) -> Vector:
        state = adelie.grpnet(
            wrap(case.A, method="naive", n_threads=threads),
            adelie.glm.gaussian(case.b) if case.loss == "squared" else adelie.glm.binomial((case.b + 1) / 2),
            groups=starts,
            penalty=np.ones(len(starts)),
            lmda_path=alphas,
            tol=tol,
            irls_tol=tol,
            max_iters=_UNLIMITED,
            intercept=False,
            early_exit=False,
            progress_bar=False,
            n_threads=threads,
        )
        return _last(state.betas.toarray(), points)

    return call


def _glmnet(points: int, case: Case, _threads: int) -> Call:
    from glmnet import ElasticNet, LogitNet

    alphas = _alphas(case, points)

    def call(tol: float) -> Vector:
        model = (ElasticNet if case.loss == "squared" else LogitNet)(
            lambda_path=alphas,
            standardize=False,
            fit_intercept=False,
            tol=tol,
            max_iter=_UNLIMITED,
        )
        # The public fit() would first turn CSC into CSR and back, which is no cost of glmnet's own.
        model._fit(case.A, case.b, np.ones(len(case.b)) if case.loss == "squared" else None, None)
        return _last(model.coef_path_.reshape(case.A.shape[1], -1).T, points)

    return call


def _last(path: Any, points: int) -> Vector:
    """NaN if the path ended early."""
    return path[-1] if len(path) == points else np.full(path.shape[1], np.nan)
