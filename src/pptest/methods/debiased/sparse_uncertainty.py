"""The noise, and the initial estimate's error, as the plausible models show them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pptest.arrays import Floats
from pptest.estimators.plausible import Plausible
from pptest.methods.debiased import corrections
from pptest.methods.debiased.noise import SparseNoise
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.solvers.reduced import orthonormal_basis

MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class SparseUncertainty(Uncertainty):
    plausible: Plausible
    counts: bool

    @cached_property
    def mean(self) -> Floats:
        return self.reduced.completed(self.plausible.mean, self.response)

    @property
    def inclusion(self) -> Floats:
        return np.where(self.reduced.penalized, self.plausible.inclusion, 1.0)

    @cached_property
    def _columns(self) -> Floats:
        """Those that any model uses, clear of the controls."""
        return self.reduced.residualize(self.reduced.weighted(self.plausible.support).T).T

    @cached_property
    def _covariances(self) -> Floats:
        """Over the models, between each row's fit and each of those columns' coefficients."""
        return self.plausible.covariance_times(self._columns.T).T

    @cached_property
    def _between_rows(self) -> Floats:
        """The covariance of the rows' fits."""
        return self._covariances @ self._columns.T

    @cached_property
    def _errors(self) -> Floats:
        return self.response - self.reduced.fitted(self.mean)

    @cached_property
    def noise(self) -> SparseNoise:
        reduced, dependence, errors = self.reduced, self.dependence, self._errors
        weights, free = reduced.root**2, (reduced.basis**2).sum(axis=1) + dependence.lost_rows / reduced.n
        spread = np.einsum("ij,ij->i", self._covariances, self._columns)
        pooled = self.dispersion or float(weights @ (errors**2 + spread) / (weights @ (1 - free)))
        # The fit's covariance over the noise's plays the part of the hat matrix.
        basis = orthonormal_basis(dependence.power(reduced.basis, -0.5))
        left, right = (dependence.power(part, -0.5) for part in (self._covariances / pooled, self._columns))
        left, right = (np.hstack([basis, part - basis @ (basis.T @ part)]) for part in (left, right))
        leverage = dependence.leverage(left, right).at_most(MOST_LEVERAGE)
        errors = dependence.power(leverage.unshrunk(dependence.power(errors, -0.5)), 0.5)
        spare = float(reduced.n - self.inclusion.sum() - dependence.lost_rows)
        known, refitted = self.dispersion is not None, dependence.fitted(errors)
        return SparseNoise(errors, pooled, known, spare, refitted, leverage, self.counts)

    def _moments(self, directions: Floats, weights: Any) -> tuple[Any, Floats, Floats]:
        """The weights on the models' columns, and each row's covariance with the combinations and corrections."""
        weights, support = sparse.csr_array(weights), self.plausible.support
        free = weights[np.flatnonzero(~self.reduced.penalized)]
        weights = weights[support] - sparse.csr_array(self.reduced.shifts(support)) @ free
        n, used = self._columns.shape
        if n < 2 * used and n < 2 * directions.shape[1]:
            return weights, self._covariances @ weights, self._between_rows @ directions
        return weights, self._covariances @ weights, self._covariances @ (self._columns.T @ directions)

    def settled(self, pair: Floats, weights: Any) -> Floats:
        noise, steps = self.noise, (pair[1] - pair[0]).T
        variances = noise.dispersion * (noise.dependence.power(steps, 0.5) ** 2).sum(axis=0)
        directions = pair[0].T + steps * corrections.confounding_share(self._errors @ steps, variances)
        _, with_own, with_removed = self._moments(directions, weights)
        moved = self.reduced.residualize((self.reduced.matrix @ weights).T * self.reduced.root).T
        moved = self.dependence.power(moved, -1.0) / (noise.dispersion * np.maximum((weights**2).sum(axis=0), 1e-300))
        return directions / corrections.recovered_share(np.einsum("ij,ij->j", with_removed - with_own, moved))

    def _bias(self, directions: Floats, weights: Any) -> tuple[Floats, Floats]:
        gap = self.mean - self.center
        known = gap @ weights - self.reduced.fitted(gap) @ directions
        weights, with_own, with_removed = self._moments(directions, weights)
        cross, removed = (np.einsum("ij,ij->j", part, directions) for part in (with_own, with_removed))
        bias = corrections.remaining_bias(self.plausible.variances(weights), cross, removed)
        return bias + known**2, corrections.shared_error(cross, removed)
