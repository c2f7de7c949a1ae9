import numpy as np
import pytest

from pptest.solvers.forward import forward_path
from pptest.solvers.lasso import LassoColumns
from tests.samples import standardized


def mean_square_left(X, y, members):
    return np.mean((y - X[:, members] @ np.linalg.lstsq(X[:, members], y, rcond=None)[0]) ** 2)


@pytest.mark.parametrize("with_gram", [True, False])
def test_each_step_takes_the_column_that_least_squares_gains_most_from(with_gram):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 45)) + rng.standard_normal((30, 1))
    X[:, 7] = X[:, 2] + X[:, 3]
    y = X[:, [0, 2, 3]] @ [9, 3, -2] + rng.standard_normal(30)
    path, gains = forward_path(LassoColumns.of(X, with_gram=with_gram), y, 8, barred=0)
    for step, chosen in enumerate(path):
        before = path[:step]
        expected = mean_square_left(X, y, before) - np.array([mean_square_left(X, y, [*before, k]) for k in range(45)])
        expected[[0, *before]] = -1.0
        np.testing.assert_allclose(gains[step], expected, atol=1e-9)
        assert expected[chosen] == pytest.approx(expected.max())


@pytest.mark.parametrize("seed", range(5))
def test_rounding_does_not_choose_between_tied_columns(seed):
    rng = np.random.default_rng(seed)
    X = standardized(1.0 * (rng.permuted(np.tile(np.arange(100), (120, 1)), axis=1).T < 3))
    paths = [
        forward_path(LassoColumns.of(X, with_gram=with_gram), scale * X[:, 0], 20, barred=0)[0]
        for with_gram in (False, True)
        for scale in (1.0, 0.7)
    ]
    assert all(path == paths[0] for path in paths)
