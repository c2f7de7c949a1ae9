"""The standard error of an estimate b = zᵀy along any direction z, and what else its law needs.

    variance = max(sandwich, floor) + bias variance

The sandwich is HC2 (MacKinnon and White 1985), or CR2 for clusters (Bell and McCaffrey 2002). The floor is the
model-based variance σ² zᵀΩz, or a share of it, since a few residuals can all be small by chance. The bias variance
is the caller's: for the sparse fit, that of the other columns' random effects.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.dependence import Dependence
from pptest.dependence.base import Leverage
from pptest.uncertainty import dof
from pptest.uncertainty.law import Law, even_scores
from pptest.uncertainty.saddlepoint import ResidualLaw, Weights

# Directions are taken in blocks that stay in the processor's cache.
BLOCK_CELLS = 2**18
# No correction for curvature widens an error by more than one over this.
LEAST_CURVATURE = 0.1


def unit_columns(influence: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("ij,ij->j", influence, influence))
    return (influence / np.where(lengths > 0, lengths, 1.0)).astype(np.float32)


class _Parts(NamedTuple):
    """For a block of directions; see `Law`. `values` and `counts` hold the `Weights` of each of its sums."""

    variance: Floats
    dof: Floats
    sandwich: Floats
    model_based: Floats
    bias: Floats
    own_skew: Floats
    own_size: Floats
    explained: Floats
    values: Floats
    counts: Floats


@dataclass(frozen=True, eq=False)
class Noise:
    """What a fit's residuals show of the noise. This is the sparse fit's; `unpenalized.py` has the classical fit's.

    `residuals` are adjusted for their `leverage`. `dispersion` is σ², which is `known` if the family fixes it, and
    `dependence` holds the working correlation Ω. A robust loss has `curvatures`: each row's own, over their mean.
    In the working model each row's noise has one law, times its entry of `scales`. Rows count toward that law by their
    `weights`, as they do in the estimates. Where the loss does not split by row, `set_scores` gives the independent
    terms of each direction's score.
    """

    residuals: Floats
    dispersion: float
    known: bool
    residual_dof: float
    dependence: Dependence
    leverage: Leverage
    curvatures: Floats | None = None
    scales: Floats | float = field(default=1.0, kw_only=True)
    weights: Floats | float = field(default=1.0, kw_only=True)
    has_link: bool = field(default=False, kw_only=True)
    set_scores: Callable[[Floats], Floats] | None = field(default=None, kw_only=True)

    def law(self, directions: Floats, column_rows: Floats | float = np.inf, bias_variance: Floats | float = 0.0) -> Law:
        """That of each column of `directions`. No claim is made where `column_rows` is 0: see `ColumnMap`."""
        count = directions.shape[1]
        column_rows, bias_variance = np.broadcast_to(column_rows, count), np.broadcast_to(bias_variance, count)
        width = max(BLOCK_CELLS // len(directions), 1) if self.dependence.independent else max(count, 1)
        blocks = (slice(start, start + width) for start in range(0, max(count, 1), width))
        found = [self._parts(directions[:, at], column_rows[at], bias_variance[at]) for at in blocks]
        parts = _Parts(*map(np.concatenate, zip(*found, strict=True)))
        unit = np.maximum(parts.variance, 1e-200)[:, None]
        return Law(
            stderr=np.sqrt(parts.variance),
            dof=dof.rounded(parts.dof),
            sandwich=parts.sandwich[:, None] / unit,
            model_based=parts.model_based[:, None] / unit,
            bias=parts.bias[:, None] / unit,
            even_dof=self.even_dof,
            known=self.known,
            own_skew=parts.own_skew[:, None] / unit**1.5,
            own_size=parts.own_size[:, None],
            explained=parts.explained[:, None],
            sums=tuple(
                (law, Weights(parts.values[:, k].copy(), parts.counts[:, k].copy()))
                for k, law in enumerate(self.residual_laws)
            ),
        )

    def _parts(self, directions: Floats, column_rows: Floats, bias: Floats) -> _Parts:
        squares = self.correlated(directions) ** 2
        model_based = self.dispersions(directions) * squares.sum(axis=0)
        shared, shared_dof = self.dependence.overlooked(directions, self.residuals_for(directions))
        bias = bias + shared
        weights = self.as_sums(directions, squares.sum(axis=0), model_based / np.maximum(model_based + bias, 1e-300))
        binned = np.stack([one.values for one in weights], axis=1), np.stack([one.counts for one in weights], axis=1)
        if self.dependence.is_even:
            variance = np.where(directions.any(axis=0), model_based + bias, np.inf)
            dofs, zeros = np.full(len(bias), self.even_dof), np.zeros(len(bias))
            return _Parts(
                variance, dofs, model_based, model_based, bias, zeros, zeros + 1, zeros, binned[0], 0 * binned[1]
            )
        sandwich, sandwich_dof = self.sandwich(directions), np.maximum(self.sandwich_dof(directions, squares), 1e-3)
        laws = zip(self.residual_laws, weights, strict=True)
        kurtosis = np.max([np.maximum(law.excess_kurtosis, 0.0) * one.power_sums(4) for law, one in laws], axis=0)
        floor = model_based * self.floor_share(sandwich_dof, kurtosis)
        terms = self.dependence.unit_scores(directions, self.residuals_for(directions))
        variance = np.maximum(sandwich, floor) + bias
        is_independent = self.dependence.independent
        limits = (
            dof.welch(variance, sandwich - floor, sandwich_dof),
            dof.welch(variance, sandwich - model_based, dof.of_excess(squares) if is_independent else sandwich_dof),
            dof.welch(variance, shared, shared_dof),
            self.dependence.working_dof((directions.T * self.scales).T),
            self.curvature_dof(directions),
            self.between_dof(directions),
            self.even_dof,
        )
        widening = np.broadcast_to(self.relative_curvature(directions) ** -2, len(bias))
        return _Parts(
            variance=np.where(self.has_claim(directions) & (column_rows > 0), variance * widening, np.inf),
            dof=np.min(np.broadcast_arrays(*limits), axis=0),
            sandwich=(sandwich + self.hidden_excess(directions, sandwich - model_based)) * widening,
            model_based=model_based * widening,
            bias=bias * widening,
            own_skew=np.einsum("ij,ij,ij->j", terms, terms, terms) * widening**1.5,
            own_size=self.own_size(terms, squares, model_based),
            explained=self.explained(directions),
            values=binned[0],
            counts=binned[1],
        )

    @cached_property
    def even_dof(self) -> float:
        """Those of the model-based variance. Under a link, only the units that hold events show how effects vary."""
        if self.dependence.independent:
            return np.inf if self.known else max(self.dependence.dof(self.residual_dof), 1.0)
        sides = np.maximum(np.column_stack([self.residuals, -self.residuals]), 0.0)
        with_events = self.dependence.effective_units(sides).min() if self.has_link else np.inf
        return max(min(self.dependence.dof(self.residual_dof), float(with_events)), 1.0)

    @cached_property
    def _unit_spreads(self) -> Floats:
        """The standard deviation of each unit's total noise, in the working model."""
        variances = self.dependence.sums(self.dependence.power(np.ones(self.dependence.n), 1.0))
        return np.sqrt(np.maximum(variances, 1e-12))

    @cached_property
    def residual_laws(self) -> tuple[ResidualLaw, ...]:
        """That of a row's noise; and that of a unit's total, which rules a column that its rows share."""
        even, sums = self.residuals / self.scales, self.dependence.sums
        masses = np.broadcast_to(self.weights, len(even))
        of_rows = ResidualLaw.of(even, masses)
        if self.dependence.independent:
            return (of_rows,)
        return of_rows, ResidualLaw.of(sums(even) / self._unit_spreads, sums(masses))

    def as_sums(self, directions: Floats, variances: Floats, shares: Floats) -> list[Weights]:
        """For each of the `residual_laws`. `variances` are zᵀΩz, and `shares` the noise's part of each whole error."""
        scaled, shares = (directions.T * self.scales).T, np.maximum(shares, 1e-100)
        of_rows = Weights.of(scaled, np.einsum("ij,ij->j", scaled, scaled) / shares)
        if self.dependence.independent:
            return [of_rows]
        sums = self.dependence.sums
        totals = sums(scaled) * (self._unit_spreads / sums(np.ones(len(scaled))))[:, None]
        return [of_rows, Weights.of(totals, np.maximum(variances, (totals**2).sum(axis=0)) / shares)]

    def even_scores(self, directions: Floats, variances: Floats, distances: Floats) -> Floats:
        """Under even noise, the normal scores of errors that are `distances` times the roots of their `variances`."""
        if self.dependence.is_even:
            return distances
        lengths = (self.correlated(directions) ** 2).sum(axis=0)
        weights = self.as_sums(directions, lengths, np.minimum(self.dispersion * lengths / variances, 1.0))
        return even_scores(zip(self.residual_laws, weights, strict=True), distances[:, None])[:, 0]

    def dispersions(self, directions: Floats) -> Floats | float:
        """σ², for each direction."""
        return self.dispersion

    def explained(self, directions: Floats) -> Floats:
        """The share of the residuals' variance that each estimate accounts for."""
        return np.zeros(directions.shape[1])

    def correlated(self, directions: Floats) -> Floats:
        """Ω^(1/2) z."""
        return self.dependence.correlate((directions.T * self.scales).T)

    def residuals_for(self, directions: Floats) -> Floats:
        """A vector, or a column for each direction."""
        return self.residuals

    def sandwich(self, directions: Floats) -> Floats:
        dependence = self.dependence
        # Whitening suits the rows' noise, and not their scores.
        if self.set_scores is None or dependence.needs_whitening:
            return dependence.sandwich(directions, self.residuals_for(directions))
        terms = self.set_scores(directions)
        plain = (terms**2).sum(axis=0) if dependence.independent else dependence.sandwich(terms, np.ones(dependence.n))
        lengths = (self.leverage.adjusted(directions) ** 2).sum(axis=0), (directions**2).sum(axis=0)
        return plain * lengths[0] / np.maximum(lengths[1], 1e-300)

    def hidden_excess(self, directions: Floats, excess: Floats) -> Floats | float:
        """A residual with leverage h has a share h of the other rows' noise, which hides as much of the sandwich's
        `excess` over even noise (Cattaneo, Jansson and Newey 2018). This is the first-order term.
        """
        if not self.dependence.independent or self.set_scores is not None:
            return 0.0
        before, after = (np.einsum("ij,ij->j", z, z) for z in (directions, self.leverage.adjusted(directions)))
        return np.maximum(excess, 0.0) * np.maximum(1 - before / np.maximum(after, 1e-300), 0.0)

    def own_size(self, terms: Floats, working_squares: Floats, model_based: Floats) -> Floats:
        """No rows count as quiet: chosen columns can absorb noise unseen, above all where it is shared or skewed."""
        return np.ones(len(model_based))

    def floor_share(self, sandwich_dof: Floats, kurtosis: Floats) -> Floats | float:
        """Of the model-based variance. `kurtosis` is that of each estimate under even noise."""
        return 1.0

    def sandwich_dof(self, directions: Floats, working_squares: Floats) -> Floats:
        sums = self.dependence.sums
        before = sums(self.leverage.estimable(directions) ** 2)
        after = sums(self.leverage.adjusted(directions) ** 2)
        unit_leverages = np.where(after > 0, 1 - before / (after + 1e-300), 0.0)
        return dof.satterthwaite(sums(working_squares), unit_leverages)

    def relative_curvature(self, directions: Floats) -> Floats | float:
        """A robust loss's curvature on the rows that carry each direction, over its mean. Noisier rows have less.

        One row's is left out: where few noisy rows carry a direction, the fit draws one of them near itself.
        """
        if self.curvatures is None:
            return 1.0
        squares = directions**2 / np.maximum((directions**2).sum(axis=0), 1e-300)
        one_row = np.minimum((squares**2).sum(axis=0), 0.5)
        left = (self.curvatures @ squares - one_row * self.curvatures.max()) / (1 - one_row)
        return np.clip(left / self.curvatures.mean(), LEAST_CURVATURE, 1.0)

    def curvature_dof(self, directions: Floats) -> Floats | float:
        """The sparse fit's error rests on the mean curvature of all rows, which counts as known."""
        return np.inf

    def between_dof(self, directions: Floats) -> Floats | float:
        """Random effects do not use up the units."""
        return np.inf

    def has_claim(self, directions: Floats) -> Mask:
        """If one unit carries a direction alone, its noise cannot be told from an effect, unless its law is known."""
        if self.known and self.dependence.independent:
            return np.count_nonzero(directions, axis=0) > 0
        return self.dependence.effective_units(directions**2) > 0

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        """Unit columns with the estimates' correlations: the working model's, or if `robust` the residuals'."""
        return unit_columns(self._scores(directions, robust))

    def _scores(self, directions: Floats, robust: bool) -> Floats:
        if robust:
            return self.dependence.unit_scores(directions, self.residuals)
        return self.dependence.correlate(directions)
