import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pptest.dependence import Absorbed


@pytest.mark.parametrize("is_a_chain", [False, True])
def test_many_crossed_levels_leave_the_residuals_of_least_squares(is_a_chain, monkeypatch):
    """In a chain, each worker links two neighbouring firms, and conjugate gradients give way to a factorisation."""
    rng, workers = np.random.default_rng(0), np.arange(8000) // 5
    firms = (workers // 4 + np.arange(8000) % 2) if is_a_chain else rng.permutation(8000) % 400
    weights, factorised, splu = rng.uniform(0.5, 2, 8000), [], sparse.linalg.splu
    monkeypatch.setattr(sparse.linalg, "splu", lambda *parts: factorised.append(1) or splu(*parts))
    columns = np.column_stack([rng.standard_normal(8000), np.sin(firms) + workers % 3, np.zeros(8000)])
    left = Absorbed(np.column_stack([workers, firms]), weights).removed(columns)
    dummies = sparse.hstack([sparse.eye_array(codes.max() + 1, format="csr")[codes] for codes in (workers, firms)])
    root = np.sqrt(weights)
    effects = lsqr(sparse.diags_array(root) @ dummies, root * columns[:, 0], atol=1e-13, btol=1e-13, conlim=0)[0]
    np.testing.assert_allclose(left[:, 0], columns[:, 0] - dummies @ effects, atol=1e-7)
    assert np.abs(left[:, 1:]).max() < 1e-7 and bool(factorised) == is_a_chain
