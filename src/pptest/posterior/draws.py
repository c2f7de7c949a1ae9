"""Draws from the posterior of the penalised coefficients, and their moments."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.solvers.products import sparse_times

# The likely columns: at most so many, each with at least this probability.
MOST_LIKELY, LIKELY = 20, 0.1
BLOCK_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Posterior:
    """`draws` has a sparse row for each draw.

    `mean` averages the coefficients' expectations given each draw's support. That has less Monte Carlo error than the
    mean of the draws (Rao–Blackwellisation; Gelfand and Smith 1990).
    """

    draws: Any
    mean: Floats

    @cached_property
    def inclusion(self) -> Floats:
        """The share of the draws that use each column."""
        return np.bincount(self.draws.indices, minlength=len(self.mean)) / self.draws.shape[0]

    @cached_property
    def support(self) -> Indices:
        """The columns that any draw uses."""
        return np.flatnonzero(self.inclusion)

    @cached_property
    def likely(self) -> Indices:
        """The likeliest comes first."""
        likeliest = np.argsort(-self.inclusion, kind="stable")[:MOST_LIKELY]
        return likeliest[self.inclusion[likeliest] >= LIKELY]

    @cached_property
    def mean_squares(self) -> Floats:
        return np.bincount(self.draws.indices, self.draws.data**2, len(self.mean)) / self.draws.shape[0]

    @property
    def variances(self) -> Floats:
        return np.maximum(self.mean_squares - self.draws.mean(axis=0) ** 2, 0.0)

    def variance_of_fit(self, columns: Floats) -> Floats:
        """For each row, the variance of its fitted value over the draws. `columns` are those of `support`."""
        draws, columns = self.draws[:, self.support], np.ascontiguousarray(columns.T)
        count = draws.shape[0]
        mean_fit = np.bincount(draws.indices, draws.data, len(columns)) @ columns / count
        squares, height = np.zeros(len(mean_fit)), max(BLOCK_CELLS // len(mean_fit), 1)
        for start in range(0, count, height):
            deviations = sparse_times(draws, columns, slice(start, start + height))
            deviations -= mean_fit
            squares += np.einsum("ij,ij->j", deviations, deviations)
        return squares / count
