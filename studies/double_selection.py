"""Post-double-selection (Belloni, Chernozhukov and Hansen 2014), on scikit-learn and statsmodels."""

import numpy as np
import statsmodels.api as sm
from scipy import special
from sklearn.linear_model import Lasso

from pptest.arrays import Floats, Mask

FAMILIES = {"gaussian": sm.families.Gaussian, "binomial": sm.families.Binomial, "poisson": sm.families.Poisson}


def _selected(X: Floats, response: Floats) -> Mask:
    """The Lasso at their plug-in penalty, with loadings from the residuals of least squares on its support."""
    n, p = X.shape
    penalty = -1.1 * special.ndtri(0.1 / np.log(n) / (2 * p)) / np.sqrt(n)
    response = response - response.mean()
    chosen = np.argsort(np.argsort(-np.abs(response @ X))) < 5
    for _ in range(5):
        errors = response - X[:, chosen] @ np.linalg.lstsq(X[:, chosen], response, rcond=None)[0]
        loadings, before = np.sqrt(errors**2 @ X**2 / n), chosen
        chosen = Lasso(penalty, fit_intercept=False).fit(X / loadings, response).coef_ != 0
        if (chosen == before).all():
            break
    return chosen


def double_selection(X: Floats, y: Floats, family: str) -> tuple[float, float]:
    """The estimate and robust error for column 0. Both selections are linear, in every family."""
    others = (X[:, 1:] - X[:, 1:].mean(axis=0)) / X[:, 1:].std(axis=0)
    design = np.column_stack([X[:, 0], np.ones(len(y)), others[:, _selected(others, X[:, 0]) | _selected(others, y)]])
    found = sm.GLM(y, design, FAMILIES[family]()).fit(cov_type="HC0")
    return found.params[0], found.bse[0] * np.sqrt(len(y) / (len(y) - design.shape[1]))
