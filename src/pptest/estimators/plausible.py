"""Sparse coefficient vectors that explain the data about equally well.

Their mean is the default initial estimate. Their spread shows how far any initial estimate may be from the
truth, and in which directions, which is what the bias left after debiasing depends on.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.dependence import Dependence
from pptest.estimators.chains import Chains
from pptest.estimators.linearized import Linearized
from pptest.estimators.problem import Problem
from pptest.estimators.whitening import Whitened, design_effect, selected, whitened

# Each chain makes this many moves. Then its length is doubled, at most `DOUBLINGS` times, until the draws are
# worth `WANTED_DRAWS` independent ones. A score's Monte Carlo error is then about 0.03.
MOVES, DOUBLINGS, WANTED_DRAWS = 2000, 3, 1000
PILOT_MOVES = 300
FEWEST_SWEEPS = 20
# The chains start from a Lasso at this share of the universal rate, whose support errs on the large side.
STARTING_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Plausible:
    """`draws` has a sparse row of penalised coefficients for each model, and `mean` is their expectation."""

    draws: Any
    mean: Floats

    @cached_property
    def inclusion(self) -> Floats:
        """The share of the models that use each column."""
        return np.bincount(self.draws.indices, minlength=len(self.mean)) / self.draws.shape[0]

    @cached_property
    def support(self) -> Indices:
        return np.flatnonzero(self.inclusion)

    @cached_property
    def _moments(self) -> tuple[Any, Floats]:
        # The usual columns are centred first, lest large coefficients round their own variance away.
        count, pivot = self.draws.shape[0], (self.mean * (self.inclusion > 0.5))[None, self.support]
        gaps = self.draws[:, self.support] - sparse.csr_array(np.ones((count, 1))) @ sparse.csr_array(pivot)
        return (gaps.T @ gaps / count).tocsr(), gaps.mean(axis=0)

    def covariance_times(self, columns: Floats) -> Floats:
        """`columns` has a row for each member of `support`."""
        second, first = self._moments
        return second @ columns - np.outer(first, first @ columns)

    def variances(self, weights: Any) -> Floats:
        """That of each combination in the sparse `weights`, which has a row for each member of `support`."""
        second, first = self._moments
        return np.maximum((second @ weights).multiply(weights).sum(axis=0) - (first @ weights) ** 2, 0.0)


def start_chains(problem: Problem, found: Whitened, dispersion: float | None, rng: np.random.Generator) -> Chains:
    effect = design_effect(problem, found, dispersion)
    ranked = selected(problem, found.reduced, found.response, STARTING_SHARE * np.sqrt(effect))
    dof = problem.n - found.reduced.basis.shape[1] - problem.dependence.lost_rows
    return Chains(found.reduced, found.response, effect * (dispersion or 0.0), max(round(dof / effect), 1), ranked, rng)


def _worth(chains: Chains, found: Whitened) -> float:
    """How many independent draws would make the chains' fits agree as well as they do."""
    columns, draws, means = found.reduced.lasso.columns, chains.draws, chains.means
    fits, some = means @ columns, draws[:: max(draws.shape[0] // 100, 1)] @ columns
    between = fits.var(axis=0, ddof=1).sum() / len(fits)
    return float(((some - fits.mean(axis=0)) ** 2).sum(axis=1).mean() / between) if between > 0 else np.inf


def plausible_models(
    problem: Problem, linear: Linearized, rng: np.random.Generator, *, pilot: bool = False
) -> tuple[Plausible, Dependence]:
    """The models, and the dependence that they were drawn under. A `pilot` is short."""
    found, count = whitened(problem, linear), len(problem.penalized)
    if not len(linear.reduced.lengths):
        return Plausible(sparse.csr_array((1, count)), np.zeros(count)), found.dependence
    chains = start_chains(problem, found, problem.family.dispersion, rng)
    sweeps = max((PILOT_MOVES if pilot else MOVES) // chains.moves, FEWEST_SWEEPS)
    chains.run(sweeps)
    for doubling in range(0 if pilot else DOUBLINGS):
        if _worth(chains, found) >= WANTED_DRAWS:
            break
        chains.run(sweeps << doubling)
    return Plausible(chains.draws @ found.to_model, chains.means.mean(axis=0) @ found.to_model), found.dependence
