import cvxpy as cp
import numpy as np
import pytest

from tests.samples import problem


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "huber"])
@pytest.mark.parametrize("penalty", [0.1, 0.02])
def test_optimality_conditions_hold(family, penalty):
    case = problem(family)
    coef = case.lasso(penalty, case.null_fit())
    gradient = case.score(coef) @ case.matrix / case.n
    active = (coef != 0) & case.penalized
    assert active.any() and not case.warnings
    assert np.abs(gradient).max() <= penalty + 1e-7 and abs(gradient[-1]) < 1e-7
    np.testing.assert_allclose(gradient[active], -penalty * np.sign(coef[active]), atol=1e-7)


def test_logistic_lasso_agrees_with_cvxpy():
    case = problem("binomial")
    coef = cp.Variable(case.matrix.shape[1])
    loss = cp.sum(cp.logistic(case.matrix @ coef)) - case.y @ case.matrix @ coef
    cp.Problem(cp.Minimize(loss + 0.04 * case.n * cp.norm1(coef[:-1]))).solve(cp.CLARABEL, tol_gap_rel=1e-11)
    np.testing.assert_allclose(case.lasso(0.04, case.null_fit()), coef.value, atol=1e-5)
