"""Sparse coefficient vectors that explain the data about equally well.

Their mean is the default initial estimate. Their spread shows how far any initial estimate may be from the
truth, and in which directions, which is what the bias left after debiasing depends on.
"""

import numpy as np

from pptest.arrays import Floats
from pptest.estimators.linearized import Linearized
from pptest.estimators.problem import Problem
from pptest.estimators.scaled_lasso import scaled_least_squares
from pptest.estimators.splits import cluster_sums
from pptest.solvers.reduced import ReducedDesign
from pptest.solvers.subsets import sample_models

CHAINS = 4
DRAWS_PER_CHAIN = 20
LARGEST_MODEL = 300


def largest_model(linear: Linearized) -> int:
    design = linear.design
    return max(min((design.n - design.basis.shape[1]) // 2, len(design.lengths), LARGEST_MODEL), 1)


def design_effect(problem: Problem, design: ReducedDesign, response: Floats) -> float:
    """How many times the variance of a column's score exceeds that under independent, equal noise.

    Left out, shared or uneven noise would pass for effects.
    """
    residual, effect = response, 1.0
    for step in range(3):
        if step:
            rate = 0.8 * design.universal_rate * np.sqrt(effect)
            residual = response - scaled_least_squares(problem, design, response, rate)[0] @ design.lasso.columns
        sums = cluster_sums(design.lasso.columns.T * residual[:, None], problem.clusters)
        ratios = np.einsum("ij,ij->j", sums, sums) / max(residual @ residual, 1e-300)
        effect = max(float(ratios.mean()), 1.0)
    return effect


def plausible_models(
    problem: Problem, linear: Linearized, rng: np.random.Generator, *, draws: int = DRAWS_PER_CHAIN
) -> Floats:
    """One coefficient vector a row, from chains that start at ever larger parts of a Lasso's support."""
    design, n = linear.design, problem.n
    lasso, dof = design.lasso, n - design.basis.shape[1]
    if not len(design.lengths):
        return design.expand(np.empty((1, 0)), linear.response)
    response = design.residualize(linear.response)
    inflation = 1.0
    if problem.clusters is not None:
        inflation = design_effect(problem, design, response)
    elif not (problem.family.location or problem.family.dispersion):
        # The weights may be wrong, as for overdispersed counts. The full effect would cost most of the power.
        inflation = design_effect(problem, design, response) ** 0.5
    rate = 0.6 * design.universal_rate * np.sqrt(inflation)
    pilot = np.abs(scaled_least_squares(problem, design, response, rate)[0])
    largest = largest_model(linear)
    ranked = np.argsort(-pilot, kind="stable")[: min(np.count_nonzero(pilot), largest)]
    order = design.visiting_order
    shared = (
        lasso.columns,
        lasso.gram,
        np.isfinite(design.lengths).astype(float),
        lasso.columns @ response / n,
        float(response @ response / n),
        dof,
        float(problem.family.dispersion or 0.0),
        inflation,
    )
    chains = [
        sample_models(*shared, ranked[: -(-len(ranked) * chain // CHAINS)], order, largest, draws, rng)
        for chain in range(1, CHAINS + 1)
    ]
    return design.expand(np.concatenate(chains), linear.response)
