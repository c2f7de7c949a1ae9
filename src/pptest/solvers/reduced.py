"""Weighted columns, with the unpenalised ones projected out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.solvers.lasso import LassoColumns

# A column that keeps less than this share of its length lies in the span of the unpenalised ones.
ABSORBED = 1e-8


def orthonormal_basis(columns: Floats) -> Floats:
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return np.empty((len(columns), 0))
    left, values, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return left[:, values > ABSORBED * values[0]]


@dataclass(frozen=True)
class ReducedColumns:
    """`matrix` with its rows times `root`, the square roots of the weights.

    `lasso` holds the penalised columns, less their part in `basis`, over their remaining `lengths`.
    An absorbed column is zero there, and its length infinite.
    """

    matrix: Floats
    penalized: Mask
    root: Floats
    basis: Floats
    lengths: Floats
    lasso: LassoColumns

    @classmethod
    def of(cls, matrix: Floats, penalized: Mask, root: Floats, *, with_gram: bool = False) -> "ReducedColumns":
        n = len(matrix)
        basis = orthonormal_basis(matrix[:, ~penalized] * root[:, None])
        columns = np.ascontiguousarray(matrix.T[penalized])
        columns *= root
        before = np.einsum("ij,ij->i", columns, columns)
        if basis.size:
            columns -= np.dot(columns @ basis, basis.T)
        after = np.einsum("ij,ij->i", columns, columns)
        lengths = np.where(after > ABSORBED**2 * before, np.sqrt(after / n), np.inf)
        columns /= lengths[:, None]
        return cls(matrix, penalized, root, basis, lengths, LassoColumns.of(columns.T, with_gram=with_gram))

    def rows(self, chosen: Mask) -> "ReducedColumns":
        with_gram = bool(self.lasso.gram.size)
        return ReducedColumns.of(self.matrix[chosen], self.penalized, self.root[chosen], with_gram=with_gram)

    @property
    def n(self) -> int:
        return len(self.root)

    @property
    def universal_rate(self) -> float:
        """λ0 = √(2 log p / n)."""
        return float(np.sqrt(2 * np.log(max(len(self.lengths), 2)) / self.n))

    @cached_property
    def places(self) -> Indices:
        """For each penalised column of `matrix`, its row in `lasso`."""
        return np.cumsum(self.penalized) - 1

    @cached_property
    def visiting_order(self) -> Indices:
        """An order of the rows of `lasso` that follows from their values, and not from their place or sign."""
        return np.argsort(np.abs(self.lasso.columns @ np.random.default_rng(0).standard_normal(self.n)))

    @cached_property
    def _free_inverse(self) -> Floats:
        return np.linalg.pinv(self.matrix[:, ~self.penalized] * self.root[:, None]).T

    def residualize(self, vectors: Floats) -> Floats:
        """Project the unpenalised columns out of a vector, or out of each row."""
        return vectors - (vectors @ self.basis) @ self.basis.T

    def fitted(self, coef: Floats) -> Floats:
        """The weighted fit of a sparse coefficient vector, or of each row."""
        used = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
        return (coef[..., used] @ self.matrix[:, used].T) * self.root

    def expand(self, reduced: Floats, response: Floats) -> Floats:
        """Coefficients on `matrix` from rows of those on `lasso`; the unpenalised ones by least squares."""
        coef = np.zeros((len(reduced), len(self.penalized)))
        used = np.flatnonzero(reduced.any(axis=0))
        places, values = np.flatnonzero(self.penalized)[used], reduced[:, used] / self.lengths[used]
        coef[:, places] = values
        if self.basis.size:
            shifts = (self.matrix[:, places].T * self.root) @ self._free_inverse
            coef[:, ~self.penalized] = response @ self._free_inverse - values @ shifts
        return coef
