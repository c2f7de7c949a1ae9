"""Chains for least squares from a Gram matrix and scores alone, with a known variance."""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.posterior.chains import LARGEST_MODEL, Block, Chain, Sampler
from pptest.posterior.gibbs import sample_models
from pptest.posterior.normal_chains import FIRST_PRECISION

# The prior's first guess at an effect is half a standard deviation of the noise. Larger studies look for smaller
# effects, so past this many rows it is the z-score that stays the same.
PRIOR_ROWS = 1000
# A score that the matrix cannot give would call for ever larger effects, which cancel. So each effect also has a
# normal prior, with this many times the largest score as its standard deviation.
WIDEST_EFFECT = 5.0


class GramChains(Sampler):
    """The `scores` are N(`gram` × effects, `noise` × `gram`). A chain's state is its ridge."""

    def __init__(
        self, gram: Floats, scores: Floats, noise: float, n: int, log_prior: Floats, rng: np.random.Generator
    ) -> None:
        super().__init__(scores, log_prior, max(min(n // 2, len(gram), LARGEST_MODEL), 1), rng)
        self.gram, self.noise, self.rows = gram.copy(), noise, min(n, PRIOR_ROWS)
        self.gram[np.diag_indices(len(gram))] += noise / (WIDEST_EFFECT * max(np.abs(scores).max(), 1.0)) ** 2

    def _first_state(self, support: Indices) -> float:
        return FIRST_PRECISION / self.rows

    def _advance(self, chain: Chain, sweeps: int) -> Block:
        ends, members, values, mean, chain.state = sample_models(
            # With a Gram matrix, only the shape of the columns is read.
            columns=np.empty((len(self.gram), self.rows)),
            gram=self.gram,
            variances=np.diag(self.gram).copy(),
            covariance=self.covariances / np.sqrt(self.rows),
            energy=1.0,
            dof=self.rows,
            dispersion=self.noise,
            start=chain.support,
            ridge=chain.state,
            order=self.order,
            log_prior=self.log_prior,
            width=len(self.gram),
            largest=self.largest,
            moves=self.moves,
            count=sweeps,
            rng=self.rng,
        )
        chain.support = members[ends[-2] :].copy()
        return Block(np.diff(ends), members, values, sweeps * mean)
