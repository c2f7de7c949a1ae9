import numpy as np
import pytest
from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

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


def test_logistic_lasso_agrees_with_skglm():
    case = problem("binomial")
    theirs = GeneralizedLinearEstimator(datafits.Logistic(), penalties.L1(0.04), solvers.ProxNewton(tol=1e-10))
    theirs.fit(case.matrix[:, :-1], case.y)
    expected = np.append(theirs.coef_, theirs.intercept_)
    np.testing.assert_allclose(case.lasso(0.04, case.null_fit()), expected, atol=1e-5)
