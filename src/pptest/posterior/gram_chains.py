"""Chains for least squares from a Gram matrix and scores alone, with a known variance."""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.posterior.chains import LARGEST_MODEL, Block, Chain, Sampler
from pptest.posterior.gibbs_blocks import FIRST_PRECISION, Moments, Slab, gibbs_block

# The prior's first guess at an effect is half a standard deviation of the noise. Larger studies look for smaller
# effects, so past this many rows it is the z-score that stays the same.
PRIOR_ROWS = 1000
# A score that the matrix cannot give would call for ever larger effects, which cancel. So each effect also has a
# normal prior, with this many times the largest score as its standard deviation.
WIDEST_EFFECT = 5.0


class GramChains(Sampler):
    """The `scores` are N(`gram` × effects, `noise` × `gram`)."""

    def __init__(
        self, gram: Floats, scores: Floats, noise: float, n: int, log_prior: Floats, rng: np.random.Generator
    ) -> None:
        super().__init__(scores, log_prior, max(min(n // 2, len(gram), LARGEST_MODEL), 1), rng)
        ridged, rows = gram.copy(), min(n, PRIOR_ROWS)
        ridged[np.diag_indices(len(gram))] += noise / (WIDEST_EFFECT * max(np.abs(scores).max(), 1.0)) ** 2
        self.noise, self.moments = noise, Moments(ridged, scores / np.sqrt(rows), 1.0, rows)

    def _first_state(self, support: Indices) -> Slab:
        return Slab(FIRST_PRECISION / self.moments.n)

    def _advance(self, chain: Chain, sweeps: int) -> Block:
        return gibbs_block(self, chain, sweeps, self.moments, None, dof=self.moments.n, dispersion=self.noise)
