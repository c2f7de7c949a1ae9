"""The scaled Lasso of Sun and Zhang: the penalty is a rate times the size of the residuals."""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import ConvergenceWarning
from pptest.estimators.problem import Problem
from pptest.solvers.lasso import solve_lassos
from pptest.solvers.reduced import ReducedColumns

# The noise is taken to be at least this share of the response, so that the fit never interpolates.
LEAST_NOISE = 1e-6


def root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def scaled_least_squares(problem: Problem, reduced: ReducedColumns, response: Floats, rate: float) -> Floats:
    """The exact scaled Lasso of `response`, on the reduced columns' own scale."""
    response = reduced.residualize(response)
    floor = rate * LEAST_NOISE * root_mean_square(response)
    fit = solve_lassos(reduced.lasso, response, rate=rate, floor=floor)
    if not fit.converged.all():
        problem.warnings.append(ConvergenceWarning("The scaled Lasso of the response did not converge."))
    return fit.coef.toarray()[0]


def scaled_lasso(problem: Problem, rng: np.random.Generator, *, share: float = 1.0) -> Floats:
    """At `share` of the universal rate λ0. For other losses the gradient plays the part of the residual."""
    rate = share * problem.universal_rate
    if problem.family.quadratic:
        reduced, response = (
            ReducedColumns.of(problem.matrix, problem.penalized, np.sqrt(problem.given_weights)),
            problem.y,
        )
        response = reduced.root * (response - problem.offset)
        return reduced.expand(scaled_least_squares(problem, reduced, response, rate), response)
    coef = problem.null_fit()
    size = root_mean_square(problem.score(coef))
    # Separable outcomes would drive the gradient, and with it the penalty, to zero.
    floor = size * (LEAST_NOISE if problem.family.dispersion is None else 0.5)
    for _ in range(200):
        coef = problem.lasso(rate * size, coef, tolerance=1e-6)
        size, before = max(root_mean_square(problem.score(coef)), floor), size
        if abs(size - before) <= 0.01 * size:
            return problem.lasso(rate * size, coef)
    problem.warnings.append(ConvergenceWarning("The scaled Lasso's noise level did not settle."))
    return coef
