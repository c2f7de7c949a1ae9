"""The variance of an estimate b = zᵀy along any direction z, and its degrees of freedom.

    variance = max(sandwich, floor) + bias variance

The sandwich is HC2 (MacKinnon and White 1985), or CR2 for clusters (Bell and McCaffrey 2002). The floor is the
model-based variance σ² zᵀΩz, or a share of it, since a few residuals can all be small by chance. The bias variance
is the caller's: for the sparse fit, that of the other columns' random effects.
"""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.dependence import Dependence
from pptest.dependence.leverage import Leverage
from pptest.variance import dof

# Directions are taken in blocks that stay in the processor's cache.
BLOCK_CELLS = 2**18
# No correction for curvature widens an error by more than one over this.
LEAST_CURVATURE = 0.1


def unit_columns(influence: Floats) -> Floats:
    lengths = np.sqrt(np.einsum("ij,ij->j", influence, influence))
    return (influence / np.where(lengths > 0, lengths, 1.0)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Noise:
    """What a fit's residuals show of the noise. This is the sparse fit's; `classical.py` has the classical fit's.

    `residuals` are adjusted for their `leverage`. `dispersion` is σ², which is `known` if the family fixes it, and
    `dependence` holds the working correlation Ω. A robust loss has `curvatures`: each row's own, over their mean.
    """

    residuals: Floats
    dispersion: float
    known: bool
    residual_dof: float
    dependence: Dependence
    leverage: Leverage
    curvatures: Floats | None

    def along(
        self, directions: Floats, column_rows: Floats | float = np.inf, bias_variance: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """The variance and degrees of freedom for each column of `directions`.

        `column_rows` are the effective rows of the columns whose coefficients they estimate.
        """
        n, count = directions.shape
        column_rows = np.broadcast_to(column_rows, count)
        bias_variance = np.broadcast_to(bias_variance, count)
        width = max(BLOCK_CELLS // n, 1) if self.dependence.independent else max(count, 1)
        blocks = (slice(start, start + width) for start in range(0, max(count, 1), width))
        parts = [self._variance_and_dof(directions[:, at], column_rows[at], bias_variance[at]) for at in blocks]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _variance_and_dof(self, directions: Floats, column_rows: Floats, bias: Floats) -> tuple[Floats, Floats]:
        working_squares = self.correlated(directions) ** 2
        if self.dependence.is_even:
            variance = self.dispersion * working_squares.sum(axis=0) + bias
            dofs = np.full(len(variance), self.dependence.dof(self.residual_dof))
            return np.where(directions.any(axis=0), variance, np.inf), dof.rounded(dofs)
        units = np.clip(self.dependence.effective_units(working_squares), 1.0, np.maximum(column_rows, 1.0))
        floor = self.floor(self.dispersions(directions) * working_squares.sum(axis=0), units)
        noise_variance = np.maximum(self.sandwich(directions), floor)
        variance = noise_variance + bias

        sandwich_dof = dof.welch(variance, noise_variance - floor, self.sandwich_dof(directions, working_squares))
        dofs = np.minimum(sandwich_dof, dof.few_units(units))
        dofs = np.minimum(dofs, self.curvature_dof(directions))
        if not (self.known and self.dependence.independent):
            dofs = np.minimum(dofs, self.dependence.dof(self.residual_dof))

        variance = variance / self.relative_curvature(directions) ** 2
        return np.where(self.has_claim(directions) & (column_rows > 0), variance, np.inf), dof.rounded(dofs)

    def dispersions(self, directions: Floats) -> Floats | float:
        """σ², for each direction."""
        return self.dispersion

    def correlated(self, directions: Floats) -> Floats:
        """Ω^(1/2) z."""
        return self.dependence.correlate(directions)

    def sandwich(self, directions: Floats) -> Floats:
        return self.dependence.sandwich(directions, self.residuals)

    def floor(self, model_based: Floats, units: Floats) -> Floats:
        """In full: chosen columns can absorb noise unseen, above all where it is shared, skewed or binary."""
        return model_based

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

    def has_claim(self, directions: Floats) -> Mask:
        """If one unit carries a direction alone, its noise cannot be told from an effect."""
        return self.dependence.effective_units(directions**2) > 0

    def influence(self, directions: Floats, *, robust: bool = False) -> Floats:
        """Unit columns with the estimates' correlations: the working model's, or if `robust` the residuals'."""
        return unit_columns(self._scores(directions, robust))

    def _scores(self, directions: Floats, robust: bool) -> Floats:
        if robust:
            return self.dependence.unit_scores(directions, self.residuals)
        return self.dependence.correlate(directions)
