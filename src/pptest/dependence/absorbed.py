"""Fixed effects, removed without dummies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pptest.arrays import Floats, Indices
from pptest.errors import SolverError

# The normal equations are singular, so they get this ridge, whose effect the repeats then remove.
RIDGE, MOST_REPEATS = 1e-11, 20
MOST_LEVERAGE = 0.9
# Factorising fills in the levels outside the largest factor. Past so many, conjugate gradients are tried first. They
# converge fast where the levels are well connected, which is just where the fill is worst.
MOST_FACTORISED, MOST_STEPS, TOLERANCE = 300, 300, 1e-11


def _conjugate_gradients(gram: Any, targets: Floats) -> Floats | None:
    """A solution for each column of `targets`, with the diagonal as preconditioner; None if that takes too long."""

    def products(left: Floats, right: Floats) -> Floats:
        return np.einsum("ij,ij->j", left, right)

    inverse, solution, left = 1 / gram.diagonal()[:, None], np.zeros(targets.shape), targets.copy()
    direction = inverse * left
    sizes = products(left, direction)
    enough = TOLERANCE**2 * sizes
    for _ in range(MOST_STEPS):
        if not (going := sizes > enough).any():
            return solution
        image = gram @ direction
        steps = np.divide(sizes, products(direction, image), out=np.zeros(len(sizes)), where=going)
        solution += steps * direction
        left -= steps * image
        scaled = inverse * left
        before, sizes = sizes, products(left, scaled)
        direction = scaled + np.divide(sizes, before, out=np.zeros(len(sizes)), where=going) * direction
    return None


def _is_nested(codes: Indices, groups: Indices) -> bool:
    group_of = np.empty(codes.max() + 1, groups.dtype)
    group_of[codes] = groups
    return np.array_equal(group_of[codes], groups)


@dataclass(frozen=True, eq=False)
class Absorbed:
    """`codes` has a column for each factor, and `weights` are the rows'."""

    codes: Indices
    weights: Floats

    @cached_property
    def _dummies(self) -> Any:
        (n, count), levels = self.codes.shape, self.codes.max(axis=0) + 1
        places = (self.codes + np.cumsum(levels) - levels).ravel()
        return sparse.csr_array((np.ones(n * count), places, np.arange(n + 1) * count), (n, levels.sum()))

    @cached_property
    def _weighted_sums(self) -> Any:
        """A row for each level."""
        sums = self._dummies.T.tocsr()
        sums.data = self.weights[sums.indices].astype(float)
        return sums

    @cached_property
    def _gram(self) -> Any:
        return (self._weighted_sums @ self._dummies).tocsc()

    def removed(self, columns: Floats) -> Floats:
        """What weighted least squares on all the levels leaves of a vector, or of each column."""
        gram, weighted = self._gram, self._weighted_sums
        left, size = np.ascontiguousarray(columns), np.abs(columns).max(initial=0.0)
        if gram.shape[0] - self.codes.max() > MOST_FACTORISED:
            effects = _conjugate_gradients(gram.T, weighted @ left.reshape(len(left), -1))
            if effects is not None:
                return left - (self._dummies @ effects).reshape(left.shape)
        solve = sparse.linalg.splu(
            sparse.csc_matrix(gram + sparse.diags_array(RIDGE * gram.diagonal())), "MMD_AT_PLUS_A"
        ).solve
        for _ in range(MOST_REPEATS):
            means = self._dummies @ solve(weighted @ left)
            left = left - means
            if np.abs(means).max(initial=0.0) <= 1e-7 * size:
                return left
        raise SolverError("Removing the absorbed effects did not converge.")

    @cached_property
    def rank(self) -> int:
        """The effects beyond the intercept. It is exact for two factors, and may count too many for more."""
        levels, first = self.codes.max(axis=0) + 1, self.codes[:, 0]
        rank = levels[0] - 1
        for codes, count in zip(self.codes.T[1:], levels[1:], strict=True):
            links = sparse.coo_array((np.ones(len(codes)), (first, levels[0] + codes)), (levels[0] + count,) * 2)
            rank += count - sparse.csgraph.connected_components(links, directed=False)[0]
        return int(rank)

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns for the weighted effects beyond the intercept."""
        dummies = self._dummies.toarray()
        dummies -= np.average(dummies, axis=0, weights=self.weights)
        return linalg.orth(dummies * np.sqrt(self.weights)[:, None], 1e-10)

    def removes(self, groups: Indices) -> bool:
        """Whether some factor is nested in these groups, and so takes up whatever their rows share."""
        return any(_is_nested(codes, groups) for codes in self.codes.T)

    def leverage(self, outside: Indices | None = None) -> Floats:
        """Each row's, beyond the intercept's: exact for one factor. With `outside`, of the factors not nested in it."""
        total, whole = np.zeros(len(self.codes)), np.zeros(len(self.codes))
        for codes in self.codes.T:
            own = self.weights / np.bincount(codes, self.weights)[codes] - self.weights / self.weights.sum()
            whole += own
            if outside is None or not _is_nested(codes, outside):
                total += own
        return np.minimum(total * self.rank / max(whole.sum(), 1e-300), MOST_LEVERAGE)
