"""What a small model leaves: the other columns' scores against its residuals, one at a time and summed.

If the model holds every effect, these are pure noise, so nothing needs debiasing and no sparsity is assumed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices, blocks_of
from pptest.dependence import Dependence
from pptest.dependence.base import whiten_and_project
from pptest.solvers.reduced import REDUNDANT, cleared, orthonormal_basis
from pptest.uncertainty.sampling_weights import design_effect, noise_sizes
from pptest.uncertainty.unpenalized import OwnNoise

# Robust errors only lower a score, so they are worked out for this many of the largest.
LEADERS = 20
# The units' signs are not independent if shocks that they share add more than this to the scores' variance.
MOST_OVERLOOKED = 0.1
# With this many units and columns, single precision halves a long wait, and moves a moment by a millionth.
LARGE = 1000
# Columns are taken so many cells at a time, or two for each row if that is more.
WIDE_CELLS = 2**20
# Every χ² law has this much above its mean, and from this standard score on a heavier tail than the normal law.
CHI_SQUARE_ABOVE_MEAN, HEAVIER_FROM = 0.3, 1.5


def _traces(terms: Floats, own: Floats) -> Iterator[float]:
    """Those of the square and then the cube of the units' Gram matrix, less its diagonal `own`."""
    if 2 * terms.shape[1] < len(terms):
        gram = terms.T @ terms
        row_squares = np.einsum("ij,ij->i", terms @ gram, terms)
        yield float(row_squares.sum() - own @ own)
        yield float(((gram @ gram.T) * gram).sum() - 3 * own @ row_squares + 2 * (own**3).sum())
        return
    unit = float(own.max(initial=0.0)) or 1.0
    scaled = np.empty_like(terms, np.float32 if min(terms.shape) >= LARGE else float)
    np.divide(terms, np.sqrt(unit), out=scaled)
    gram = scaled @ scaled.T
    np.fill_diagonal(gram, 0.0)
    yield float(np.einsum("ij,ij->i", gram, gram).sum(dtype=float)) * unit**2
    yield float(np.einsum("ij,ij->i", gram @ gram.T, gram).sum(dtype=float)) * unit**3


def _with_same_products(first: Floats, second: Floats) -> Floats:
    """A square matrix whose rows have the products of those of both, side by side."""
    values, vectors = np.linalg.eigh(first @ first.T + second @ second.T)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def summed_pvalue(squares: float, terms: Floats, ceiling: float = 1.0) -> float:
    """See `Scores.summed`. `terms` has each unit's part of the scores, whose `squares` are summed."""
    own = np.einsum("ij,ij->i", terms, terms)
    excess, traces = float(squares - own.sum()), _traces(terms, own)
    if excess <= 0 and ceiling <= CHI_SQUARE_ABOVE_MEAN:
        return ceiling
    second = next(traces)
    if second <= 1e-12 * (own @ own) or special.ndtr(-max(excess / np.sqrt(2 * second), HEAVIER_FROM)) >= ceiling:
        return ceiling
    dof = 1 / max((max(next(traces), 0.0) / second**1.5) ** 2, 1e-6)
    return min(float(special.chdtrc(dof, max(dof + excess * np.sqrt(dof / second), 0.0))), ceiling)


@dataclass(frozen=True, eq=False)
class Scores:
    """`columns` has a row of unit size for each column under test; they and `response` are clear of `controls`.

    The model adds the rows of `members`. `dispersion` is the noise's variance if that is known, and
    `column_rows` counts each column's effective rows. With `exact_variance`, each row's follows from the model.
    `roots` are those of weights that may not follow the rows' precision. `likelihood_root` gives the root of the
    likelihood ratio for adding a column, which is nearer to normal than a large score.
    """

    columns: Floats
    response: Floats
    controls: Floats
    members: Floats
    dependence: Dependence
    dispersion: float | None
    column_rows: Floats
    exact_variance: bool = False
    roots: Floats | None = None
    likelihood_root: Callable[[int], float] | None = None

    @cached_property
    def _basis(self) -> Floats:
        return orthonormal_basis(self.members.T)

    @cached_property
    def _residual(self) -> Floats:
        return self.response - self._basis @ (self.response @ self._basis)

    @cached_property
    def _adjusted(self) -> Floats:
        basis = np.hstack([self.controls, self._basis])
        return self.dependence.leverage(basis, basis).adjusted(self._residual)

    def _left(self, places: Indices | slice = slice(None)) -> Floats:
        """These columns, clear of the model. One that a single row carries cannot be told from noise."""
        left = cleared(self.columns[places].T, self._basis).T
        left[~(self.column_rows[places] > 0)] = 0.0
        return left

    @property
    def _ready(self) -> "Scores":
        """Not kept: a cycle would hold the columns until the garbage collector came by."""
        return self if self.dependence.independent else self.for_independent_noise

    @cached_property
    def for_independent_noise(self) -> "Scores":
        """The same question about whitened data. Adjusting for leverage is exact only for independent noise."""
        return self._whitened(weigh_columns=True)

    def _whitened(self, *, weigh_columns: bool) -> "Scores":
        return self._evened(weigh_columns)._transformed(self._working.whiten, self._working.whitened())

    @cached_property
    def _working(self) -> Dependence:
        even = replace(self, columns=self.columns[:0])._evened(weigh_columns=True)
        return even.dependence.for_score_test(even._residual, np.hstack([even.controls, even._basis]))

    def _evened(self, weigh_columns: bool) -> "Scores":
        """Whitening would undo the removal of absorbed effects, and fail on noise whose size jumps with the weights."""
        if not self.dependence.needs_whitening or self.dependence.too_many_absorbed:
            return self
        controls, dependence = self.dependence.with_absorbed(self.controls), replace(self.dependence, absorbed=None)
        plain = replace(self, controls=controls, dependence=dependence)
        if self.roots is None:
            return plain
        sizes = noise_sizes(self.roots, self._residual, np.hstack([controls, self._basis]), 0)
        if not weigh_columns:
            plain = replace(plain, columns=self.columns * (sizes / self.roots))
        return plain._transformed(lambda part: (part.T / sizes).T, dependence)

    def _transformed(self, change: Callable[[Floats], Floats], dependence: Dependence) -> "Scores":
        controls, columns, response, members = whiten_and_project(
            change, self.controls, self.columns.T, self.response, self.members.T
        )
        columns /= np.maximum(np.sqrt((columns**2).mean(axis=0)), REDUNDANT)
        return replace(
            self,
            columns=columns.T,
            response=response,
            controls=controls,
            members=members.T,
            dependence=dependence,
            exact_variance=False,
        )

    def largest(self) -> tuple[float, int]:
        """The union bound on the best single column's p-value, and that column."""
        return self._ready._largest()

    def _largest(self) -> tuple[float, int]:
        n, dependence = len(self.response), self.dependence
        spare = n - dependence.absorbed_dof - self.controls.shape[1] - self._basis.shape[1] - 1
        along = np.vstack([self._residual, self._basis.T]) @ self.columns.T
        lengths = np.einsum("ij,ij->i", self.columns, self.columns) - np.einsum("ij,ij->j", along[1:], along[1:])
        lengths, products = lengths * (self.column_rows > 0), along[0] * (self.column_rows > 0)
        present = lengths > n * REDUNDANT**2
        if spare < 1 or not present.any():
            return 1.0, 0
        gains = products**2 / np.where(present, lengths, np.inf)
        leaders = np.argsort(-gains, kind="stable")[: min(LEADERS, present.sum())]
        basis = np.hstack([self.controls, self._basis])
        dispersion = self.dispersion or float(self._residual @ self._residual / spare)
        # A column can fit one heavy row away, and the pooled variance takes such rows for precise ones.
        inflation = 1.0 if self.roots is None else design_effect(dependence, self._left(), self._adjusted, dispersion)
        noise = OwnNoise(
            self._adjusted,
            dispersion,
            self.dispersion is not None,
            spare,
            dependence,
            dependence.leverage(basis, basis),
            left=self._residual,
            design_effect=inflation,
            is_exact=self.exact_variance and dependence.independent,
        )
        law = noise.law(self._left(leaders).T / lengths[leaders])
        scores = np.abs(law.scores(products[leaders] / lengths[leaders]))
        best = scores.argmax()
        if self.likelihood_root is not None and scores[best] > 0:
            scores[best] = self.likelihood_root(leaders[best])
        return float(2 * present.sum() * special.ndtr(-scores[best])), int(leaders[best])

    def summed(self, ceiling: float = 1.0) -> float:
        """The p-value of the sum of squared scores (Goeman, van de Geer and van Houwelingen 2006).

        Less each unit's own part, the sum is a quadratic form in the units' signs. Its first three moments under
        random signs hold for any variances, and a χ² law is matched to them. A p-value above the `ceiling` is cut
        down to that, which can spare the costly moments.
        """
        # Heavy rows hold more of a shared shock, and whitening leaves that part. Weighted columns would all follow it.
        has_shocks = self.roots is not None and self.dependence.needs_whitening
        ready = self._whitened(weigh_columns=False) if has_shocks else self._ready
        count, n = ready.columns.shape
        overlooked = variance = squares = 0.0
        terms: Floats = np.empty((0, 0))
        for block in blocks_of(count, n, max(WIDE_CELLS, 2 * n * n)):
            left = ready._left(block)
            overlooked += ready.dependence.overlooked(left.T, ready._adjusted)[0].sum()
            variance += np.einsum("ij,ij->j", left, left) @ ready._adjusted**2
            squares += ((left @ ready._residual) ** 2).sum()
            more = ready.dependence.unit_scores(left.T, ready._adjusted)
            terms = _with_same_products(terms, more) if block.start else more
        return ceiling if overlooked > MOST_OVERLOOKED * variance else summed_pvalue(squares, terms, ceiling)
