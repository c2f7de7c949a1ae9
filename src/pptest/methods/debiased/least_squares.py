"""The classical fit as least squares: every column is a fixed effect."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pptest.arrays import Floats
from pptest.methods.debiased.regression import Regression
from pptest.variance.classical import ClassicalNoise
from pptest.variance.sampling_weights import sampling_model


@dataclass(frozen=True, eq=False)
class LeastSquares(Regression):
    """`scales` are the rows' noise sizes, up to a factor."""

    scales: Floats

    @cached_property
    def mean(self) -> Floats:
        return self.reduced.least_squares(self.response)

    @property
    def inclusion(self) -> Floats:
        return np.ones(len(self.reduced.penalized))

    @cached_property
    def _row_leverages(self) -> Floats:
        basis = self.reduced.full_basis
        return np.einsum("ij,ij->i", basis, basis) + self.dependence.absorbed_dof / self.reduced.n

    @cached_property
    def noise(self) -> ClassicalNoise:
        basis = self.reduced.full_basis
        residuals = self.residuals
        even_residuals = residuals / self.scales
        weights = (self.reduced.root / self.scales) ** 2
        pooled = float(weights @ even_residuals**2 / (weights @ (1 - self._row_leverages)))
        leverage = self.dependence.leverage(basis, basis)
        # Where the weights do not move with the fit, they are the user's.
        has_own_weights = not self.weight_slopes.any()
        sampling = sampling_model(self.reduced.root, residuals, basis, self.dependence) if has_own_weights else None
        if sampling is None:
            scales, dependence = self.scales, self.dependence.estimated_given(even_residuals, basis)
        else:
            sizes, dependence = sampling
            scales = sizes / np.sqrt(max(pooled, 1e-300))
        return ClassicalNoise(
            residuals=leverage.adjusted(residuals),
            dispersion=self.dispersion or pooled,
            known=self.dispersion is not None,
            residual_dof=len(basis) - basis.shape[1] - self.dependence.absorbed_dof,
            dependence=dependence,
            leverage=leverage,
            curvatures=self.curvatures,
            basis=basis,
            scales=scales,
            weights=self.reduced.root**2,
            has_link=not has_own_weights,
            set_scores=self.set_scores,
        )

    @property
    def fit_variances(self) -> Floats:
        return self.noise.dispersion * self.scales**2 * self._row_leverages
