import numpy as np
import pytest
from numba import njit

from pptest.solvers.triangle import without_row
from tests.samples import correlated


@njit
def remove(factor, place):
    without_row(factor, len(factor), place, np.empty((2, len(factor))))


@pytest.mark.parametrize("size", [1, 2, 5, 14])
def test_a_factor_without_a_row_is_that_of_the_smaller_matrix(size):
    X, _ = correlated(40, size, 0.8)
    for place in range(size):
        factor, rest = np.linalg.cholesky(X.T @ X), np.delete(X, place, axis=1)
        remove(factor, place)
        np.testing.assert_allclose(np.tril(factor[:-1, :-1]), np.linalg.cholesky(rest.T @ rest), atol=1e-12)
