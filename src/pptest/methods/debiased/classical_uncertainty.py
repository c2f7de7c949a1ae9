"""The noise of an unpenalised fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.methods.debiased.noise import ClassicalNoise
from pptest.methods.debiased.sampling_weights import sampling_model
from pptest.methods.debiased.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class ClassicalUncertainty(Uncertainty):
    """`scales` are the rows' noise sizes, up to a factor. `bends` are the slopes of the logs of their weights.

    `curvatures` are the rows' own, over their mean, where the expansion gave all of them that mean.
    """

    scales: Floats
    bends: Floats
    curvatures: Floats | None

    @cached_property
    def mean(self) -> Floats:
        return self.reduced.least_squares(self.response)

    @property
    def inclusion(self) -> Floats:
        return np.ones(len(self.center))

    @cached_property
    def _row_leverage(self) -> Floats:
        return (
            np.einsum("ij,ij->i", self.reduced.full_basis, self.reduced.full_basis)
            + self.dependence.lost_rows / self.reduced.n
        )

    @cached_property
    def noise(self) -> ClassicalNoise:
        basis, weights = self.reduced.full_basis, (self.reduced.root / self.scales) ** 2
        errors, leverage = self.response - self.reduced.fitted(self.mean), self.dependence.leverage(basis, basis)
        pooled = self.dispersion or float(weights @ (errors / self.scales) ** 2 / (weights @ (1 - self._row_leverage)))
        unshrunk, spare = leverage.unshrunk(errors), len(basis) - basis.shape[1] - self.dependence.lost_rows
        known, dependence = self.dispersion is not None, self.dependence.fitted_given(errors / self.scales, basis)
        tilt = (
            None
            if self.curvatures is None
            else np.linalg.pinv(basis.T @ (basis * self.curvatures[:, None]), hermitian=True)
        )
        # Without bends, the roots are those of the user's weights.
        sampling = None if self.bends.any() else sampling_model(self.reduced.root, errors, basis, self.dependence)
        return ClassicalNoise(unshrunk, pooled, known, spare, dependence, leverage, basis, self.scales, tilt, sampling)

    def _bias(self, directions: Floats, weights: Any) -> tuple[Floats, Floats]:
        """The square of Cox and Snell's first-order bias, which matters for large coefficients among many."""
        shifts = self.noise.dispersion * self.scales**2 * self._row_leverage * self.bends / (2 * self.reduced.root)
        return (shifts @ directions) ** 2, np.zeros(directions.shape[1])
