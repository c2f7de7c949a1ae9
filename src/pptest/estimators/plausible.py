"""Sparse coefficient vectors that explain the data about equally well.

Their mean is the default initial estimate. Their spread shows how far any initial estimate may be from the
truth, and in which directions, which is what the bias left after debiasing depends on.
"""

import numpy as np

from pptest.arrays import Floats
from pptest.estimators.linearized import Linearized
from pptest.estimators.problem import Problem
from pptest.estimators.scaled_lasso import scaled_least_squares
from pptest.solvers.reduced import ReducedColumns
from pptest.solvers.subsets import sample_models

CHAINS = 4
DRAWS_PER_CHAIN = 20
LARGEST_MODEL = 300


def largest_model(linear: Linearized) -> int:
    reduced = linear.reduced
    return max(min((reduced.n - reduced.basis.shape[1]) // 2, len(reduced.lengths), LARGEST_MODEL), 1)


def design_effect(problem: Problem, reduced: ReducedColumns, response: Floats) -> float:
    """How many times over the sampler must count the noise, lest shared or uneven noise pass for effects.

    It is the variance of the columns' scores with clusters, over that without. Where the weights may be wrong,
    as for overdispersed counts, their effect enters too, by its square root: in full it costs most of the power.
    """
    uneven = not (problem.family.location or problem.family.dispersion)
    if problem.dependence.independent and not uneven:
        return 1.0
    columns, residual, effect = reduced.lasso.columns, response, 1.0
    for step in range(3):
        if step:
            rate = 0.8 * reduced.universal_rate * np.sqrt(effect)
            residual = response - scaled_least_squares(problem, reduced, response, rate)[0] @ columns
        terms = columns.T * residual[:, None]
        by_row, by_cluster = (float((values**2).sum()) for values in (terms, problem.dependence.sums(terms)))
        if not by_row:
            return 1.0
        shared, unequal = max(by_cluster / by_row, 1.0), max(by_row / len(columns) / float(residual @ residual), 1.0)
        effect = shared * (unequal if uneven else 1.0)
    return float(np.sqrt(shared * effect))


def plausible_models(
    problem: Problem, linear: Linearized, rng: np.random.Generator, *, draws: int = DRAWS_PER_CHAIN
) -> Floats:
    """One coefficient vector a row, from chains that start at ever larger parts of a Lasso's support."""
    reduced, n = linear.reduced, problem.n
    lasso, dof = reduced.lasso, n - reduced.basis.shape[1]
    if not len(reduced.lengths):
        return reduced.expand(np.empty((1, 0)), linear.response)
    response = reduced.residualize(linear.response)
    inflation = design_effect(problem, reduced, response)
    rate = 0.6 * reduced.universal_rate * np.sqrt(inflation)
    pilot = np.abs(scaled_least_squares(problem, reduced, response, rate)[0])
    largest = largest_model(linear)
    ranked = np.argsort(-pilot, kind="stable")[: min(np.count_nonzero(pilot), largest)]
    order = reduced.visiting_order
    shared = (
        lasso.columns,
        lasso.gram,
        np.isfinite(reduced.lengths).astype(float),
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
    return reduced.expand(np.concatenate(chains), linear.response)
