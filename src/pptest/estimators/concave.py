"""SCAD and MCP, by a sequence of reweighted Lassos that starts from the scaled Lasso."""

from collections.abc import Callable

import numpy as np

from pptest.arrays import Floats
from pptest.errors import ConvergenceWarning
from pptest.estimators.problem import Problem
from pptest.estimators.scaled_lasso import root_mean_square, scaled_lasso

SCAD_CONCAVITY = 3.7
MCP_CONCAVITY = 3.0
# At the full universal rate, one of two correlated columns often takes the effect of both.
SHARE = 0.6


def _reweighted(problem: Problem, rng: np.random.Generator, slope: Callable[[Floats], Floats]) -> Floats:
    """`slope(t)` is the penalty's derivative over λ, at t = curvature × |β| / λ."""
    coef = scaled_lasso(problem, rng)
    penalty = SHARE * problem.universal_rate * root_mean_square(problem.score(coef))
    curvature = problem.loss.curvature(problem.matrix @ coef).mean()
    # With no penalty left, separable outcomes would send a coefficient to infinity.
    least = 0.0 if problem.family.location else 0.05
    shares = np.ones(len(coef))
    for _ in range(1000):
        shares, before = np.clip(slope(curvature * np.abs(coef) / penalty), least, 1.0), shares
        shares[shares < 1e-6] = 0.0
        if np.abs(shares - before).max() < 1e-6:
            return coef
        coef = problem.lasso(penalty * shares, coef)
    problem.warnings.append(ConvergenceWarning("The concave penalty's reweighting did not converge."))
    return coef


def scad(problem: Problem, rng: np.random.Generator) -> Floats:
    return _reweighted(problem, rng, lambda t: (SCAD_CONCAVITY - t) / (SCAD_CONCAVITY - 1))


def mcp(problem: Problem, rng: np.random.Generator) -> Floats:
    return _reweighted(problem, rng, lambda t: 1 - t / MCP_CONCAVITY)
