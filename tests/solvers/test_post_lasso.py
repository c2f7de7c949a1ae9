import numpy as np
import pytest
import statsmodels.api as sm

from pptest.solvers.lasso import LassoColumns, solve_lassos
from pptest.solvers.post_lasso import clear_residuals
from tests.samples import correlated, standardized


@pytest.mark.parametrize("with_gram", [False, True])
@pytest.mark.parametrize("penalty", [2.0, 0.3, 0.05, 0.01])
def test_it_is_least_squares_on_each_support(penalty, with_gram):
    X, own = standardized(correlated(90, 120, 0.8)[0]), np.arange(0, 120, 20)
    lasso, responses = LassoColumns.of(X, with_gram=with_gram), X.T[own].copy()
    fit = solve_lassos(lasso, responses, floor=penalty, own=own)
    supports, noises = fit.coef != 0, (fit.residuals**2).mean(axis=1)
    _, left, strong = clear_residuals(lasso.columns, lasso.gram, responses, fit.coef, fit.residuals, 2.0, own)
    for r, support in enumerate(supports):
        if not support.any():
            assert left[r] == pytest.approx(1) and not strong[r].any()
            continue
        theirs = sm.OLS(responses[r], X[:, support]).fit()
        scores = theirs.params / np.sqrt(noises[r] * np.diag(theirs.normalized_cov_params))
        np.testing.assert_allclose(fit.coef[r, support], theirs.params, atol=1e-9)
        assert left[r] == pytest.approx(theirs.ssr / 90)
        assert strong[r, support].tolist() == (np.abs(scores) > 2).tolist()
        np.testing.assert_allclose(fit.residuals[r] @ X[:, strong[r]], 0, atol=1e-9)
