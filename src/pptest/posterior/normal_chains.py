"""Chains for least squares with normal noise."""

import numpy as np

from pptest.arrays import Indices
from pptest.posterior.chains import Block, Chain, Chains, even_lengths
from pptest.posterior.gibbs_blocks import FIRST_PRECISION, Moments, Slab, gibbs_block
from pptest.posterior.shortlists import Shortlists
from pptest.solvers.reduced import SMALL_GRAM

SHORTLIST = 200
# A shortlist serves for so many moves. Drawing one costs in proportion to the rows, so long columns keep it longer.
FEWEST_MOVES, ROWS_PER_MOVE = 120, 5


class NormalChains(Chains):
    """They move among all columns if their Gram matrix is small, and else within shortlists."""

    _shortlists: Shortlists | None = None

    def _first_state(self, support: Indices) -> Slab:
        return Slab(FIRST_PRECISION / self.problem.n)

    def _adapt(self) -> bool:
        if len(self.columns) > SMALL_GRAM:
            self._shortlists = Shortlists(self, SHORTLIST)
        return True

    def _block_lengths(self, sweeps: int) -> list[int]:
        moves = max(FEWEST_MOVES, self.problem.n // ROWS_PER_MOVE)
        return even_lengths(sweeps, 1 if self._shortlists is None else -(-sweeps * self.moves // moves))

    def _advance(self, chain: Chain, sweeps: int) -> Block:
        if self._shortlists is None:
            shortlist, gram, covariances = None, self.data.reduced.gram, self.covariances
        else:
            shortlist = self._shortlists.draw(chain.support)
            gram, covariances = self._shortlists.gram(self.columns, shortlist), self.covariances[shortlist.listed]
        moments = Moments(gram, covariances, float(np.mean(self.data.response**2)), self.problem.n)
        dispersion = self.dispersion and self.design_effect * self.dispersion
        return gibbs_block(self, chain, sweeps, moments, shortlist, dof=self.dof, dispersion=dispersion)
