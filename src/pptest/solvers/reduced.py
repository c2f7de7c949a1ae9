"""Weighted columns, with the unpenalised ones projected out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from pptest.arrays import Floats, Indices, Mask, blocks_of
from pptest.solvers.lasso import LARGE_CELLS, LassoColumns

# A column that keeps less than this share of its length lies in the span of the unpenalised ones.
ABSORBED = 1e-8
# The same, for a column given other penalised ones. It allows for files with seven digits.
REDUNDANT = 1e-5
# The least ratio of a Gram matrix's eigenvalues at which working from it keeps twelve digits.
WELL_CONDITIONED = 1e-4
# Past this many columns, a Gram matrix is worth making only for the Lassos of many targets.
SMALL_GRAM = 5000


def orthonormal_basis(columns: Floats) -> Floats:
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return np.empty((len(columns), 0))
    left, values, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return left[:, values > ABSORBED * values[0]]


def cleared(vectors: Floats, basis: Floats, *, in_place: bool = False) -> Floats:
    """A vector, or each column, less its part along an orthonormal `basis`. No large temporary is made."""
    if vectors.ndim == 1 or not (vectors.size and basis.size):
        return vectors - basis @ (basis.T @ vectors)
    parts = basis.T @ vectors
    if vectors.flags.f_contiguous:
        return linalg.blas.dgemm(-1.0, basis, parts, 1.0, vectors, overwrite_c=in_place)
    return linalg.blas.dgemm(-1.0, parts.T, basis.T, 1.0, vectors.T, overwrite_c=in_place).T


def weighted_gram(columns: Floats, roots: Floats) -> Floats:
    """That of the columns with their rows times `roots`. No large temporary is made."""
    gram = np.zeros((columns.shape[1],) * 2)
    for rows in blocks_of(len(columns), len(gram), max(2**17, gram.size)):
        block = columns[rows] * roots[rows, None]
        gram += block.T @ block
    return gram


def _as_they_are(matrix: Floats, penalized: Mask, root: Floats, basis: Floats) -> Floats | None:
    """The penalised columns as rows, without a copy, if they are reduced already, as beside an intercept alone."""
    count = int(penalized.sum())
    columns = matrix.T[:count]
    if not (penalized[:count].all() and columns.flags.c_contiguous and basis.shape[1] <= 1 and (root == 1).all()):
        return None
    sizes = np.einsum("ij,ij->i", columns, columns) / len(matrix)
    gaps = np.append(sizes - 1, columns @ basis / np.sqrt(len(matrix)))
    return columns if (np.abs(gaps) < 1e-12).all() else None


def independent_rows(vectors: Floats) -> tuple[Indices, Indices, Floats]:
    """Of unit-size rows: a largest independent set, the others, and each of those in terms of the first."""
    return _independent(vectors @ vectors.T / vectors.shape[1])


def _independent(gram: Floats) -> tuple[Indices, Indices, Floats]:
    if not len(gram):
        return np.empty(0, int), np.empty(0, int), np.empty((0, 0))
    factor, order, rank, _ = linalg.lapack.dpstrf(gram, tol=REDUNDANT**2)
    rank = rank if gram.any() else 0
    weights = factor[:rank, rank:]
    weights = linalg.solve_triangular(factor[:rank, :rank], weights) if weights.size else weights
    return order[:rank] - 1, order[rank:] - 1, weights.T


def _factorize(columns: Floats, products: Floats, orthogonal: Floats) -> Floats:
    """Write Q and return R. Cholesky's way is ten times as fast as Householder's, but squares the condition number."""
    values = np.linalg.eigvalsh(products)
    if not len(values) or values[0] < WELL_CONDITIONED * values[-1]:
        orthogonal[:], triangle = np.linalg.qr(columns)
        return triangle
    triangle = linalg.cholesky(products)
    np.matmul(linalg.lapack.dtrtri(triangle)[0].T, columns.T, out=orthogonal.T)
    return triangle


@dataclass(frozen=True)
class ReducedColumns:
    """`matrix` with its rows times `root`, the square roots of the weights.

    `lasso` holds the penalised columns, less their part in `basis`, over their remaining `lengths`.
    An absorbed column is zero there, and its length infinite. Each sparse column of `sums` adds up columns of
    `matrix` that belong together. The `ignored` unpenalised column is no part of the `basis`. Absorbed effects and
    strata have already taken `lost_dof` dimensions from `matrix`.
    """

    make_matrix: Callable[[], Floats]
    penalized: Mask
    root: Floats
    with_gram: bool
    sums: Any = None
    ignored: int | None = None
    lost_dof: int = 0

    @classmethod
    def of(
        cls, matrix: Floats, penalized: Mask, root: Floats, *, with_gram: bool = False, sums: Any = None
    ) -> "ReducedColumns":
        return cls(partial(np.asarray, matrix), penalized, root, with_gram, sums)

    def __post_init__(self) -> None:
        # Now, lest each of many threads make its own copy.
        _ = self.lengths

    @cached_property
    def matrix(self) -> Floats:
        return self.make_matrix()

    @cached_property
    def basis(self) -> Floats:
        controls = [j for j in np.flatnonzero(~self.penalized) if j != self.ignored]
        return orthonormal_basis(self.matrix[:, controls] * self.root[:, None])

    @cached_property
    def _scaled(self) -> tuple[Floats, LassoColumns]:
        matrix, penalized, root, basis = self.matrix, self.penalized, self.root, self.basis
        if (columns := _as_they_are(matrix, penalized, root, basis)) is not None:
            return np.ones(len(columns)), LassoColumns.of(columns.T, with_gram=self.with_gram)
        columns = np.ascontiguousarray(matrix.T[penalized])
        if (root != 1).any():
            columns *= root
        before = np.einsum("ij,ij->i", columns, columns)
        if basis.size:
            columns = cleared(columns.T, basis, in_place=True).T
        after = np.einsum("ij,ij->i", columns, columns)
        lengths = np.where(after > ABSORBED**2 * before, np.sqrt(after / self.n), np.inf)
        columns /= lengths[:, None]
        return lengths, LassoColumns.of(columns.T, with_gram=self.with_gram)

    @cached_property
    def lengths(self) -> Floats:
        return self._scaled[0]

    @property
    def lasso(self) -> LassoColumns:
        return self._scaled[1]

    def release(self, *, keep_lasso: bool = False) -> None:
        """Free `matrix` and `lasso` if they are large, and quick to make again when they are needed."""
        if self.n * len(self.penalized) >= LARGE_CELLS and not self.with_gram:
            for name in ("matrix",) if keep_lasso else ("matrix", "_scaled"):
                vars(self).pop(name, None)

    def ignoring(self, control: int, *, with_gram: bool) -> "ReducedColumns":
        """With the same `matrix`, and no copy of it."""
        return replace(self, make_matrix=partial(np.asarray, self.matrix), with_gram=with_gram, ignored=control)

    def rows(self, chosen: Mask) -> "ReducedColumns":
        return ReducedColumns.of(self.matrix[chosen], self.penalized, self.root[chosen], with_gram=self.with_gram)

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
    def vanished(self) -> Mask:
        """The columns of `matrix` that are all zero, such as those that absorbed effects determine."""
        return np.logical_not(self.matrix.any(axis=0))

    @cached_property
    def free_inverse(self) -> Floats:
        return np.linalg.pinv(self.matrix[:, ~self.penalized] * self.root[:, None]).T

    @cached_property
    def independent(self) -> tuple[Indices, Indices, Floats]:
        """`independent_rows` of `lasso`."""
        return _independent(self.gram)

    def independent_among(self, places: Indices) -> tuple[Indices, Indices, Floats]:
        if self.with_gram:
            return _independent(self.gram[places].take(places, axis=1))
        return independent_rows(self.lasso.columns[places])

    @cached_property
    def gram(self) -> Floats:
        """That of `lasso`, even if its solver keeps none."""
        return (self.lasso if self.with_gram else LassoColumns(self.lasso.columns, with_gram=True)).gram

    @cached_property
    def _factors(self) -> tuple[Indices, Floats, Floats]:
        places, controls = np.sort(self.independent[0]), self.basis.shape[1]
        columns = self.lasso.columns if len(places) == len(self.lengths) else self.lasso.columns[places]
        whole = np.empty((self.n, controls + len(places)), order="F")
        whole[:, :controls] = self.basis
        return places, whole, _factorize(columns.T, self.n * self.gram[np.ix_(places, places)], whole[:, controls:])

    @property
    def factorized(self) -> tuple[Indices, Floats, Floats]:
        """Independent rows of `lasso`, and Q and R for them."""
        places, whole, triangle = self._factors
        return places, whole[:, self.basis.shape[1] :], triangle

    @property
    def full_basis(self) -> Floats:
        """An orthonormal basis of all the columns."""
        return self._factors[1]

    def least_squares(self, response: Floats) -> Floats:
        """Coefficients on `matrix`; 0 for the redundant columns."""
        places, orthogonal, triangle = self.factorized
        coef = np.zeros(len(self.lengths))
        coef[places] = np.linalg.solve(triangle, self.residualize(response) @ orthogonal)
        return self.expand(coef, response)

    def residualize(self, vectors: Floats) -> Floats:
        """Project the unpenalised columns out of a vector, or out of each row."""
        return vectors - (vectors @ self.basis) @ self.basis.T

    def standardized(self, vectors: Floats) -> Floats:
        """Each row, clear of the unpenalised columns and of unit size; zero if those determine it."""
        left = self.residualize(vectors)
        sizes = np.sqrt((left**2).mean(axis=1))
        return left / np.where(sizes > ABSORBED * np.sqrt((vectors**2).mean(axis=1)), sizes, np.inf)[:, None]

    def fitted(self, coef: Floats) -> Floats:
        """The weighted fit of a sparse coefficient vector, or of each row."""
        used = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
        if 10 * len(used) > len(self.penalized):
            return (coef @ self.matrix.T) * self.root
        return (coef[..., used] @ self.matrix[:, used].T) * self.root

    def weighted(self, columns: Indices) -> Floats:
        found = self.matrix[:, columns]
        if (self.root != 1).any():
            found *= self.root[:, None]
        return found

    def shifts(self, columns: Indices) -> Floats:
        """For each of these columns, its regression on the unpenalised ones."""
        return self._shifts[columns]

    @cached_property
    def _shifts(self) -> Floats:
        return self.matrix.T @ (self.free_inverse * self.root[:, None])

    def completed(self, slopes: Floats, response: Floats) -> Floats:
        """Coefficients on `matrix`: the penalised ones of `slopes`, and the others by least squares."""
        coef = slopes * self.penalized
        coef[~self.penalized] = (response - self.fitted(coef)) @ self.free_inverse
        return coef

    def expand(self, reduced: Floats, response: Floats) -> Floats:
        """The same, from coefficients on `lasso`."""
        slopes = np.zeros(len(self.penalized))
        slopes[self.penalized] = reduced / self.lengths
        return self.completed(slopes, response)
