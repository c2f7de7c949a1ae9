"""The Dantzig selector, equation (2.1) of the paper."""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.estimators.problem import Problem
from pptest.estimators.scaled_lasso import root_mean_square, scaled_lasso
from pptest.solvers.reduced import ReducedColumns


def dantzig(problem: Problem, rng: np.random.Generator) -> Floats:
    """The least ‖β‖₁ with ‖Xᵀ(y − Xβ)/n‖∞ ≤ λ0 σ̂, where σ̂ comes from the scaled Lasso."""
    from pptest.solvers.least_l1 import LeastL1

    if not problem.family.quadratic:
        raise InputError(f'The Dantzig selector is for family="gaussian", not {problem.family.name!r}.')
    reduced = ReducedColumns.of(problem.matrix, problem.penalized, np.sqrt(problem.given_weights))
    response, columns = reduced.root * (problem.y - problem.offset), reduced.lasso.columns
    noise = root_mean_square(problem.score(scaled_lasso(problem, rng)))
    target = columns @ response / problem.n
    bounds = np.full(len(target), problem.universal_rate * noise)
    solver = LeastL1(columns / problem.n, columns.T, elastic=len(target))
    coef = solver.solve(target, bounds, np.argsort(-np.abs(target))[:1]).coef
    return reduced.expand(coef, response)
