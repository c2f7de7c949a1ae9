"""The noise where each direction is a regression of its own: one column, added to a small model."""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats
from pptest.variance.noise import Noise

MOST_OWN_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnNoise(Noise):
    """`left` is what the small model leaves of the response. These residuals of the null give the noise's law.

    The floor grows by the `design_effect` of any weights, since a column can fit one heavy row away. If the variance
    `is_exact`, no sandwich is needed.
    """

    left: Floats
    design_effect: float
    is_exact: bool = False

    def _slopes(self, directions: Floats) -> tuple[Floats, Floats]:
        lengths = np.maximum(np.einsum("ij,ij->j", directions, directions), 1e-300)
        return self.left @ directions / lengths, lengths

    def _own_residuals(self, directions: Floats) -> Floats:
        return self.left[:, None] - directions * self._slopes(directions)[0]

    def residuals_for(self, directions: Floats) -> Floats:
        if self.is_exact:
            return np.zeros(len(directions))
        leverages = (self.dependence.sums(directions**2) / self._slopes(directions)[1])[self.dependence.units]
        residuals = self.leverage.adjusted(self._own_residuals(directions))
        return residuals / np.sqrt(1 - np.minimum(leverages, MOST_OWN_LEVERAGE))

    def _own_dispersions(self, directions: Floats) -> Floats:
        slopes, lengths = self._slopes(directions)
        return np.maximum(self.left @ self.left - slopes**2 * lengths, 0.0) / self.residual_dof

    def explained(self, directions: Floats) -> Floats:
        if self.known:
            return super().explained(directions)
        return np.clip(1 - self._own_dispersions(directions) / max(self.dispersion, 1e-300), 0.0, 1 - 1e-12)

    def dispersions(self, directions: Floats) -> Floats | float:
        return self.design_effect * (self.dispersion if self.known else self._own_dispersions(directions))


@dataclass(frozen=True, eq=False, kw_only=True)
class RefittedNoise(OwnNoise):
    """For a family with a link, and one block of directions.

    A large effect changes the rows' variances, and the null's expansion would take that for noise. So the `pearson`
    residuals and the `own_dispersions` are those at each column's own fit.
    """

    pearson: Floats
    own_dispersions: Floats

    def _own_residuals(self, directions: Floats) -> Floats:
        return self.pearson

    def _own_dispersions(self, directions: Floats) -> Floats:
        return self.own_dispersions
