"""Every kind of DataFrame column gives the answer of its numbers, at every entry point."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fpa.problems import complete_matrix, graphical_lasso, nmf, ntf, robust_pca

# Symmetric and positive definite. The first column can be held as booleans.
M = np.array([[1.0, 0, 1], [0, 3, 2], [1, 2, 7]])
SOLVERS = {
    "completion": lambda data: complete_matrix(data, 0.5),
    "robust": lambda data: robust_pca(data, 1, 0.7),
    "graphical": lambda data: graphical_lasso(data, 0.1),
    "nmf": lambda data: nmf(data, 2),
    "ntf": lambda data: ntf(data, 2),
}
FIRST_COLUMNS = ["bool", "boolean", "Sparse[bool]", "uint8", "Int8", "Float32", "category", "object"]
OTHER_COLUMNS = ["float64", "Int64", "Sparse[int]", pd.SparseDtype(float, 2.0), "category"]


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_any_mixture_of_columns_gives_the_answer_of_its_numbers(solve):
    expected = solve(M).x
    for first in FIRST_COLUMNS:
        for other in OTHER_COLUMNS:
            frame = pd.DataFrame(M).astype({0: first, 1: other, 2: other}).set_axis(list("aab"), axis=1)
            assert_array_equal(solve(frame).x, expected)
    assert_array_equal(solve(pd.DataFrame(M).map(Decimal)).x, expected)


@pytest.mark.parametrize("kind", ["Int64", "Float64", "Sparse[float]", "category", "object"])
def test_what_a_frame_lacks_is_missing(kind):
    holed = np.where(M == 3, np.nan, M)
    frame = pd.DataFrame(holed).astype("Float64" if kind == "object" else "float64").astype(kind)
    assert_array_equal(complete_matrix(frame, 0.5).x, complete_matrix(holed, 0.5).x)
    for mask in (frame.notna(), pd.DataFrame(M != 3).astype("boolean")):
        assert_array_equal(nmf(frame, 1, mask=mask).x, nmf(M, 1, mask=M != 3).x)
    with pytest.raises(ValueError, match=r"M\[1, 1\] is nan"):
        robust_pca(frame, 1, 1)


@pytest.mark.parametrize(
    "column",
    [list("123"), pd.Categorical(list("xyz")), pd.date_range("2020", periods=3), [1j, 2, 3]],
    ids=["text", "categories", "dates", "complex"],
)
@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_a_column_of_no_numbers_is_named(solve, column):
    with pytest.raises(TypeError, match="real numbers, but its column 'odd'"):
        solve(pd.DataFrame(M[:, :2]).assign(odd=column))
