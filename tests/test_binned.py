"""Binned columns give what the same columns give when they are written out."""

import numpy as np
import pytest
from scipy import sparse

import fpa
import fpa_ext
from fpa._matrices import Stacked, times

RNG = np.random.default_rng(0)
ROWS = 600
# Steps up and down from a median, and a gap; steps one way; and a factor.
PARENTS = [[-1, 0, 1, -1, 3, -1], [-1, 0, 1], [-1, -1, -1]]
BINS = [RNG.integers(-1, len(own), ROWS).astype(np.int16) for own in PARENTS]
TERMS = [[0], [1], [0, 1], [2, 1]]
NUMBERS = RNG.normal(size=(ROWS, 2))
SIGNAL = (BINS[0] == 2) + 1.0 * (BINS[1] >= 1) * (BINS[2] == 0) - (BINS[0] == 4) + NUMBERS[:, 0] / 2
NOISY = SIGNAL + RNG.normal(size=ROWS)
TARGETS = {
    "squared": NOISY,
    "logistic": NOISY > 0.3,
    "poisson": RNG.poisson(np.exp(SIGNAL / 2)),
    "gamma": RNG.gamma(2, np.exp(SIGNAL / 2)),
    "hinge2": NOISY > 0.3,
    "multinomial": np.digitize(NOISY, [-0.5, 1]),
    "cox": np.column_stack([RNG.exponential(np.exp(-SIGNAL)), RNG.random(ROWS) < 0.7]),
}


def axis_columns(bins, parents):
    columns = np.zeros((len(bins), len(parents)))
    for row, own in enumerate(bins):
        while own >= 0:
            columns[row, own], own = 1, parents[own]
    return columns


AXES = list(map(axis_columns, BINS, PARENTS))
STEPS = np.hstack(
    [AXES[a] if not b else np.einsum("ia,ib->iab", AXES[a], AXES[b[0]]).reshape(ROWS, -1) for a, *b in TERMS]
)
WRITTEN = np.hstack([NUMBERS, STEPS])


def binned(bins=BINS, parents=PARENTS):
    return fpa_ext._Binned(
        [(own, np.array(p, np.int32)) for own, p in zip(bins, parents, strict=True)], TERMS
    )


def solver(A, loss, route=None, **keywords):
    made = fpa.LinearSolver(
        A, TARGETS[loss], loss=loss, fit_intercept=loss != "cox", standardize=True, tol=1e-9, **keywords
    )
    if route:
        made._force_route(route)
    return made


def test_products_are_those_of_the_written_columns():
    x = RNG.normal(size=(STEPS.shape[1], 2))
    np.testing.assert_allclose(times(binned(), x), STEPS @ x, atol=1e-12)


@pytest.mark.parametrize(
    ("loss", "route"),
    [(loss, "sweeps") for loss in TARGETS]
    + [(loss, "lanes") for loss in ("squared", "logistic", "poisson", "gamma", "multinomial", "cox")]
    + [("squared", "reduced"), ("cox", "gram")],
)
def test_objective_and_curve_are_those_of_the_written_columns(loss, route):
    weights, folds = RNG.integers(0, 3, ROWS), np.arange(ROWS) % 3
    written = solver(WRITTEN, loss, "sweeps", sample_weight=weights)
    cs = written.c_max * np.array([0.5, 0.2, 0.1, 0.05])
    expected = written.cross_validate(cs, folds, fold_tol=1e-9, keep=True)
    own = solver(Stacked([NUMBERS, binned()]), loss, route, sample_weight=weights)
    found = own.cross_validate(cs, folds, fold_tol=1e-9, keep=True)
    assert found.path[-1].plan.startswith(route)
    np.testing.assert_allclose(own.c_max, written.c_max, rtol=1e-7)
    for ours, theirs in zip(found.path, expected.path, strict=True):
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-8)
        assert ours.gap <= 1e-9 * ours.objective
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-4)
    np.testing.assert_allclose(found.held_out[weights > 0], expected.held_out[weights > 0], atol=5e-3)


def test_a_large_factor_is_set_apart_on_either_side_of_binned_columns():
    dummies = sparse.csc_array((np.ones(ROWS), (np.arange(ROWS), RNG.integers(0, 200, ROWS))))
    written = solver(np.hstack([STEPS, dummies.toarray()]), "poisson", "sweeps")
    cs = written.c_max * np.array([0.5, 0.2])
    expected = written.path(cs)[-1].objective
    for parts in ([dummies, binned()], [binned(), dummies]):
        found = solver(Stacked(parts), "poisson", "lanes").path(cs)[-1]
        assert found.plan.startswith("lanes")
        assert found.objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("route", ["lanes", "sweeps"])
@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_each_fold_holds_its_own_columns_at_zero(loss, route):
    folds, excluded = np.arange(ROWS) % 2, [np.arange(2, 8), np.array([0]), np.arange(11, 29)]
    screened = solver(Stacked([NUMBERS, binned()]), loss, route)
    screened._screen(excluded, brisk=False)
    cs = screened.c_max * np.array([0.3, 0.1])
    found = screened.cross_validate(cs, folds, fold_tol=1e-9)
    without = [
        solver(np.delete(WRITTEN, own, axis=1), loss).cross_validate(cs, folds, fold_tol=1e-9)
        for own in excluded
    ]
    np.testing.assert_allclose(found.errors, [without[0].errors[0], without[1].errors[1]], rtol=1e-4)
    assert found.path[-1].objective == pytest.approx(without[2].path[-1].objective, rel=1e-8)


def test_cell_sums_are_histograms_by_set():
    values, sets = RNG.normal(size=(ROWS, 2)), RNG.integers(0, 3, ROWS)
    cells = times(binned(parents=[[-1] * len(own) for own in PARENTS]), np.eye(STEPS.shape[1]))
    expected = np.einsum("ij,is,ik->jsk", cells, np.eye(3)[sets], values)
    np.testing.assert_allclose(binned().cell_sums(values, sets, 3), expected, atol=1e-12)


@pytest.mark.parametrize("route", ["lanes", "sweeps"])
def test_bins_and_parents_out_of_range_are_errors(route):
    with pytest.raises(ValueError, match="bin 1 has the parent 1"):
        binned(parents=[PARENTS[0], [-1, 1, 1], PARENTS[2]])
    with pytest.raises(ValueError, match="a row in the bin 3 of an axis of 3 bins"):
        solver(binned([BINS[0], BINS[1] + np.int16(1), BINS[2]]), "squared", route).path([1.0, 0.5])
