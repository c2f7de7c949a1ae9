"""Sample the posterior under the spike-and-slab prior of `gibbs.py`, until the chains have converged."""

import numpy as np
from scipy import sparse

from pptest.dependence import Dependence
from pptest.estimators.linearized import Linearized
from pptest.estimators.problem import Problem
from pptest.posterior.calibration import calibration, least_dispersion
from pptest.posterior.chains import Chains
from pptest.posterior.draws import Posterior
from pptest.posterior.likelihood_chains import own_chains
from pptest.posterior.normal_chains import NormalChains
from pptest.posterior.whitening import whitened

# Each chain makes this many moves. Then its length is doubled, at most `DOUBLINGS` times, until the effective
# sample size is `WANTED_DRAWS`. "The seed" in docs/validity.md has the Monte Carlo error that is left.
MOVES, DOUBLINGS, WANTED_DRAWS = 2000, 3, 1000
# A move under a family's own likelihood costs ten times as much. The error is then about 0.1.
LIKELIHOOD_MOVES, LIKELIHOOD_DRAWS = 500, 100
PILOT_MOVES = 300
# Fitted values can agree while the models' size still drifts, and every column's probability with it. With
# `WANTED_DRAWS`, its mean is known to this share of itself, or of `USUAL_SIZE` if that is more.
SIZE_ERROR, USUAL_SIZE = 0.02, 10


def _has_settled(chains: Chains, wanted_draws: int) -> bool:
    size, error = chains.mean_size()
    allowed = SIZE_ERROR * max(size, USUAL_SIZE) * np.sqrt(WANTED_DRAWS / wanted_draws)
    return bool(error <= allowed and chains.effective_sample_size() >= wanted_draws)


def _converged(chains: Chains, moves: int, wanted_draws: int) -> Posterior:
    to_model = chains.data.to_model
    for _ in chains.doubling(chains.sweeps_for(moves), DOUBLINGS):
        if not wanted_draws or _has_settled(chains, wanted_draws):
            break
    return Posterior(chains.draws @ to_model, chains.means.mean(axis=0) @ to_model)


def sample_posterior(
    problem: Problem, linear: Linearized, rng: np.random.Generator, *, pilot: bool = False
) -> tuple[Posterior, Dependence]:
    """That of least squares or of an expansion, and its working covariance. A `pilot` is short."""
    data = whitened(problem, linear)
    if not problem.penalized.any():
        width = len(problem.penalized)
        return Posterior(sparse.csr_array((1, width)), np.zeros(width)), data.dependence
    log_discounts, held = calibration(data, least_dispersion(problem))
    chains = NormalChains(problem, data, problem.family.dispersion or held, log_discounts, rng)
    chains.burn_in()
    return _converged(chains, *((PILOT_MOVES, 0) if pilot else (MOVES, WANTED_DRAWS))), data.dependence


def sample_own_posterior(problem: Problem, rng: np.random.Generator) -> Posterior | None:
    """That of the family's own likelihood, where it can be sampled."""
    chains = own_chains(problem, None, rng)
    return None if chains is None else _converged(chains, LIKELIHOOD_MOVES, LIKELIHOOD_DRAWS)
