"""Sparse coefficient vectors that explain the data about equally well.

Their mean is the default initial estimate. Their spread shows how far any initial estimate may be from the
truth, and in which directions, which is what the bias left after debiasing depends on.
"""

import numpy as np

from pptest.arrays import Floats
from pptest.estimators.linearized import Linearized
from pptest.estimators.problem import Problem
from pptest.estimators.scaled_lasso import scaled_least_squares
from pptest.solvers.subsets import sample_models

CHAINS = 4
DRAWS_PER_CHAIN = 24
LARGEST_MODEL = 300


def largest_model(linear: Linearized) -> int:
    design = linear.design
    return max(min((design.n - design.basis.shape[1]) // 2, len(design.lengths), LARGEST_MODEL), 1)


def plausible_models(
    problem: Problem, linear: Linearized, rng: np.random.Generator, *, draws: int = DRAWS_PER_CHAIN
) -> Floats:
    """One coefficient vector a row, from chains that start at ever larger parts of a Lasso's support."""
    design, n = linear.design, problem.n
    lasso, dof = design.lasso, n - design.basis.shape[1]
    if not len(design.lengths):
        return design.expand(np.empty((1, 0)), linear.response)
    response = design.residualize(linear.response)
    pilot = np.abs(scaled_least_squares(problem, design, response, 0.6 * design.universal_rate)[0])
    largest = largest_model(linear)
    ranked = np.argsort(-pilot, kind="stable")[: min(np.count_nonzero(pilot), largest)]
    # Any order that follows from a column's values, and not from its place or sign, will do.
    order = np.argsort(np.abs(lasso.columns @ np.random.default_rng(0).standard_normal(n)))
    shared = (
        lasso.columns,
        lasso.gram,
        np.isfinite(design.lengths).astype(float),
        lasso.columns @ response / n,
        float(response @ response / n),
        dof,
        float(problem.family.dispersion or 0.0),
    )
    chains = [
        sample_models(*shared, ranked[: -(-len(ranked) * chain // CHAINS)], order, largest, draws, rng)
        for chain in range(1, CHAINS + 1)
    ]
    return design.expand(np.concatenate(chains), linear.response)
