import numpy as np
import pytest

from pptest.solvers.reduced import ReducedColumns


@pytest.mark.parametrize("gap", [1.0, 0.03, 0.01, 1e-4])
def test_the_basis_is_orthonormal_however_alike_two_columns_are(gap):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((400, 12)), rng.standard_normal(400)
    X[:, 3] = X[:, 2] + gap * X[:, 3]
    reduced = ReducedColumns.of(X, np.arange(12) > 0, np.ones(400))
    np.testing.assert_allclose(reduced.full_basis.T @ reduced.full_basis, np.eye(12), atol=1e-11)
    np.testing.assert_allclose(reduced.least_squares(y), np.linalg.lstsq(X, y, rcond=None)[0], rtol=1e-8)
