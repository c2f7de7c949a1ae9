"""The errors of Cox and matched models are the sandwich of each unit's influence."""

import numpy as np
import pytest
from scipy import optimize, special

import pptest as pp


def efron(beta, X, start, stop, event, weights):
    """The negative partial log likelihood, with a weight for each row."""
    eta, total = X @ beta, 0.0
    risks = weights * np.exp(eta)
    for time in np.unique(stop[event]):
        tied = event & (stop == time)
        sizes = risks[(start < time) & (time <= stop)].sum() - np.arange(tied.sum()) / tied.sum() * risks[tied].sum()
        total += weights[tied].mean() * np.log(sizes).sum() - weights[tied] @ eta[tied]
    return total


def sandwich_errors(loss, beta, units):
    """By differences: each unit's score is the derivative of the gradient in its weight."""

    def gradient(at, weights):
        return np.array([loss(at + step, weights) - loss(at - step, weights) for step in 1e-4 * np.eye(len(at))]) / 2e-4

    ones = np.ones(units)
    hessian = optimize.approx_fprime(beta, gradient, 1e-4, ones)
    influences = np.linalg.solve(hessian, optimize.approx_fprime(ones, lambda weights: gradient(beta, weights), 1e-3))
    return np.sqrt((influences**2).sum(axis=1))


@pytest.mark.parametrize("delayed", [False, True])
def test_cox_errors_are_lin_and_weis_where_the_model_is_wrong(delayed):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 2))
    start = rng.random(200) / 5 if delayed else np.zeros(200)
    stop = np.ceil(20 * (start + rng.exponential(np.exp(-1.5 * X[:, 0] ** 2 - 0.5 * X[:, 1])).clip(max=1))) / 20
    event = rng.random(200) < 0.8
    fit = pp.fit(X, np.column_stack([stop, event]), family="cox", entry=start if delayed else None)
    errors = sandwich_errors(lambda beta, weights: efron(beta, X, start, stop, event, weights), fit.coef, 200)
    # Leverage adds a little, and ties make the Hessian's root approximate.
    np.testing.assert_allclose(fit.stderr, errors, rtol=0.06)
    model_based = np.linalg.norm(fit.model.debiased.directions[:, 0]) * fit.model.units.factors[0]
    assert errors[0] > 1.15 * model_based


def test_matched_errors_are_clustered_by_set_in_any_order_of_the_rows():
    rng = np.random.default_rng(0)
    X, sets = rng.standard_normal((450, 2)), np.arange(450) // 3
    pull = (X[:, 0] + X[:, 1] ** 2 + rng.gumbel(size=450)).reshape(-1, 3)
    y = (pull == pull.max(axis=1, keepdims=True)).ravel()

    def loss(beta, weights):
        return weights @ (special.logsumexp((X @ beta).reshape(-1, 3), axis=1) - X[y] @ beta)

    fit, order = pp.fit(X, y, family="binomial", strata=sets), rng.permutation(450)
    np.testing.assert_allclose(fit.stderr, sandwich_errors(loss, fit.coef, 150), rtol=0.03)
    shuffled = pp.fit(X[order], y[order], family="binomial", strata=sets[order])
    np.testing.assert_allclose(shuffled.table()[["stderr", "pvalue"]], fit.table()[["stderr", "pvalue"]], rtol=1e-6)
