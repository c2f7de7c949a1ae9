"""Chains of the Gibbs sampler over sparse models, which can be run on for as long as is needed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.solvers.reduced import ReducedColumns
from pptest.solvers.subsets import sample_models

CHAINS = 4
LARGEST_MODEL = 300
FEWEST_MOVES = 6
SETTLING_ROUNDS, SETTLING_SWEEPS = 3, 10


@dataclass
class Chain:
    """Where a chain stands, and for each run so far, its draws and their mean."""

    support: Indices
    ridge: float
    draws: list[Any] = field(default_factory=list)
    means: list[Floats] = field(default_factory=list)


class Chains:
    """They start at ever larger parts of `ranked`, and settle. Coefficients are those on `reduced.lasso`."""

    def __init__(
        self,
        reduced: ReducedColumns,
        response: Floats,
        dispersion: float,
        dof: int,
        ranked: Indices,
        rng: np.random.Generator,
    ) -> None:
        lasso, n = reduced.lasso, reduced.n
        covariance, present = lasso.columns @ response / n, np.isfinite(reduced.lengths)
        self.width, self.rng = len(covariance), rng
        self.largest = max(min(dof // 2, self.width, LARGEST_MODEL), 1)
        energy = float(response @ response / n)
        self._data = lasso.columns, lasso.gram, 1.0 * present, covariance, energy, dof, dispersion
        # An order that follows from the values alone, and not from the order or the signs of rows and columns.
        self._order = np.argsort(-np.abs(covariance), kind="stable")
        ranked = ranked[: self.largest]
        self.chains = [Chain(ranked[: -(-len(ranked) * k // CHAINS)], 1e-3 / n) for k in range(1, CHAINS + 1)]
        for _ in range(SETTLING_ROUNDS):
            # The number of moves follows the size only while settling: later it would favour small models.
            self.moves = max(FEWEST_MOVES, 3 * sum(len(chain.support) for chain in self.chains) // (2 * CHAINS))
            self.run(SETTLING_SWEEPS)
        self.forget()

    def forget(self) -> None:
        self.chains = [Chain(chain.support, chain.ridge) for chain in self.chains]

    def run(self, sweeps: int) -> None:
        for chain in self.chains:
            ends, members, values, mean, chain.ridge = sample_models(
                *self._data, chain.support, chain.ridge, self._order, self.largest, self.moves, sweeps, self.rng
            )
            chain.support = members[ends[-2] :].copy()
            chain.draws.append(sparse.csr_array((values, members, ends), (sweeps, self.width), copy=True))
            chain.means.append(mean)

    @property
    def draws(self) -> Any:
        """One row a draw, chain after chain."""
        return sparse.vstack([part for chain in self.chains for part in chain.draws], format="csr")

    @property
    def means(self) -> Floats:
        """One row a chain."""
        lengths = [part.shape[0] for part in self.chains[0].draws]
        return np.array([np.average(chain.means, axis=0, weights=lengths) for chain in self.chains])
