"""The sparse fit's one formula: a linear mixed model, in which every other column has a random effect.

With m the posterior mean, D_k the posterior mean of β_k², and e = y − Xm, the effects are taken to be

    β_k ~ N(μ_k, D_k),    μ = m − D XᵀΩ⁻¹e / σ²,    so that    V = σ²Ω + X D Xᵀ.

This μ makes the mixed model's prediction of β equal m. It undoes what the posterior has already taken from y, as the
site means of expectation propagation do (Opper and Winther 2001; Minka 2001). Along any direction z, aᵀβ has

    the estimate  aᵀμ + zᵀ(y − Xμ)    and the variance  var(zᵀ noise) + (Xᵀz − a)ᵀD(Xᵀz − a).

`directions.py` finds the z with the least such variance: generalised least squares under V.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pptest.arrays import Floats, Indices
from pptest.dependence import Dependence, Independent
from pptest.dependence.whitening import whiten_and_project
from pptest.methods.debiased.regression import Regression
from pptest.posterior.draws import Posterior
from pptest.variance.noise import Noise

MOST_LEVERAGE = 0.9
# A random effect this many times its sampling variance acts as a fixed one. A larger one would only cost digits.
LARGEST_RATIO = 1e6


def at_most_square(loadings: Floats) -> Floats:
    """Another L with the same LLᵀ, and no more columns than rows."""
    return linalg.qr(loadings.T, mode="r")[0][: len(loadings)].T if loadings.shape[1] > len(loadings) else loadings


def hat_factor(controls: Floats, loadings: Floats) -> Floats:
    """An F with FFᵀ = I − P, by Woodbury's identity. The `loadings` are clear of the orthonormal `controls`."""
    if not loadings.size:
        return controls
    triangle = linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ loadings, lower=True)
    return np.hstack([controls, linalg.solve_triangular(triangle, loadings.T, lower=True).T])


@dataclass(frozen=True, eq=False)
class MixedModel(Regression):
    """Variances here are over σ²: `solve` inverts V / σ², and D / σ² = diag(`ratios`) + UᵀU.

    U has a sparse row for each of the `confounders`; see `confounders.py`.
    """

    posterior: Posterior
    confounders: Any

    @cached_property
    def working(self) -> Dependence:
        """The Ω that weighs the rows."""
        return self.dependence if self.dependence.weighs_rows else Independent(self.reduced.n)

    @cached_property
    def mean(self) -> Floats:
        """The controls' coefficients are those of generalised least squares, given the others' posterior mean."""
        coef = self.posterior.mean * self.reduced.penalized
        coef[~self.reduced.penalized] = (self.response - self.reduced.fitted(coef)) @ self.control_directions
        return coef

    @property
    def inclusion(self) -> Floats:
        return np.where(self.reduced.penalized, self.posterior.inclusion, 1.0)

    @cached_property
    def control_directions(self) -> Floats:
        """Ω⁻¹C (CᵀΩ⁻¹C)⁻¹, for the unpenalised columns C."""
        controls = self.reduced.weighted(np.flatnonzero(~self.reduced.penalized))
        return self.working.whiten(np.linalg.pinv(self.working.whiten(controls)).T)

    @cached_property
    def _random_columns(self) -> Floats:
        return self.reduced.weighted(self.posterior.support)

    @cached_property
    def confounder_columns(self) -> Floats:
        used = np.unique(self.confounders.indices)
        return self.reduced.weighted(used) @ self.confounders[:, used].T

    @cached_property
    def _white_residuals(self) -> Floats:
        return self.working.whiten(self.response - self.reduced.fitted(self.mean))

    @cached_property
    def noise_variance(self) -> float:
        """σ²: the family's, or the posterior mean of the residual variance."""
        if self.dispersion is not None:
            return self.dispersion
        controls, columns = whiten_and_project(self.working.whiten, self.reduced.basis, self._random_columns)
        squares = self._white_residuals**2 + self.posterior.variance_of_fit(columns)
        leverages = (controls**2).sum(axis=1) + self.dependence.absorbed_dof / self.reduced.n
        # Heavy rows carry the estimates, so their noise counts for more.
        weights = self.reduced.root**2
        return max(float(weights @ squares / (weights @ (1 - leverages))), 1e-300)

    @cached_property
    def ratios(self) -> Floats:
        support = self.posterior.support
        lengths = np.maximum(np.einsum("ij,ij->j", self._random_columns, self._random_columns), 1e-300)
        ratios = np.zeros(len(self.posterior.mean))
        ratios[support] = np.minimum(
            self.posterior.mean_squares[support] / self.noise_variance, LARGEST_RATIO / lengths
        )
        return ratios

    @cached_property
    def prior_mean(self) -> Floats:
        """μ."""
        support = self.posterior.support
        prior_mean = self.mean.copy()
        prior_mean[support] -= self.ratios[support] * (
            self.working.whiten(self._white_residuals) @ self._random_columns
        )
        return prior_mean

    @cached_property
    def centered_response(self) -> Floats:
        """y − Xμ."""
        return self.response - self.reduced.fitted(self.prior_mean)

    @cached_property
    def _loadings(self) -> Floats:
        """An L with LLᵀ = X D Xᵀ / σ²."""
        loadings = self._random_columns * np.sqrt(self.ratios[self.posterior.support])
        return at_most_square(np.hstack([loadings, self.confounder_columns]))

    @cached_property
    def _hat_factor(self) -> Floats:
        return hat_factor(*whiten_and_project(self.working.whiten, self.reduced.basis, self._loadings))

    def solve(self, vectors: Floats) -> Floats:
        """Pv for each column v, where P = V⁻¹ − V⁻¹C (CᵀV⁻¹C)⁻¹ CᵀV⁻¹ also projects out the controls C."""
        white = self.working.whiten(vectors)
        return self.working.whiten(white - self._hat_factor @ (self._hat_factor.T @ white))

    def _random_part(self, weights: Any) -> Floats:
        """X D a / σ², for each sparse column a."""
        support = self.posterior.support
        weights = sparse.csr_array(weights)
        of_columns = self._random_columns @ (sparse.diags_array(self.ratios[support]) @ weights[support])
        return of_columns + self.confounder_columns @ (self.confounders @ weights)

    def total_directions(self, directions: Floats, weights: Any) -> Floats:
        """aᵀm + zᵀe depends on y through m too. This is its whole direction: z + P X D (a − Xᵀz)."""
        imbalance = self._random_part(weights) - self._loadings @ (self._loadings.T @ directions)
        return directions + self.solve(imbalance)

    def values(self, directions: Floats, weights: Any) -> Floats:
        return self.one_step(self.prior_mean, directions, weights)

    def bias_variance(self, directions: Floats, weights: Any) -> Floats:
        """(Xᵀz − a)ᵀD(Xᵀz − a), expanded so that Xᵀz is never formed."""
        of_directions = ((self._loadings.T @ directions) ** 2).sum(axis=0)
        cross = np.einsum("ij,ij->j", directions, self._random_part(weights))
        of_weights = self.ratios @ weights.multiply(weights) + (self.confounders @ weights).power(2).sum(axis=0)
        return self.noise_variance * np.maximum(of_directions - 2 * cross + of_weights, 0.0)

    def paths(self, directions: Floats, places: Indices) -> Floats:
        """How the weighted fit moves for each unit by which a column's coefficient is held away: σ²Ωz / var(z)."""
        bias = self.bias_variance(directions, self.unit_weights(places)) / self.noise_variance
        paths = self.working.power(directions, 1.0)
        return paths / (np.einsum("ij,ij->j", paths, directions) + bias)

    @cached_property
    def noise(self) -> Noise:
        leverage = self.dependence.leverage(self._hat_factor, self._hat_factor).at_most(MOST_LEVERAGE)
        residuals = self.working.correlate(leverage.adjusted(self._white_residuals))
        return Noise(
            residuals=residuals,
            dispersion=self.noise_variance,
            known=self.dispersion is not None,
            residual_dof=self.reduced.n - self.dependence.absorbed_dof - float((self._hat_factor**2).sum()),
            dependence=self.dependence if self.dependence.weighs_rows else self.dependence.estimated(residuals),
            leverage=leverage,
            curvatures=self.curvatures,
        )
