"""Each column alone with the controls: its estimate, and a test at the fit of the controls."""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import ConvergenceWarning
from pptest.estimators import Problem
from pptest.estimators.batches import BLOCK_CELLS, expanded_at_each
from pptest.estimators.linearized import Linearized
from pptest.estimators.small_models import small_model
from pptest.methods.debiased.mixed_model import MOST_LEVERAGE
from pptest.methods.design_cache import DesignCache
from pptest.solvers.reduced import ReducedColumns
from pptest.solvers.refits import minimize_each
from pptest.variance.estimates import normal_scores
from pptest.variance.noise import Noise
from pptest.variance.sampling_weights import design_effect

# A token ridge keeps the estimate of a column that separates the outcomes finite.
TOKEN_RIDGE = 1e-6


class Marginal(NamedTuple):
    """An entry, or a column of `influence`, for each penalised column. `scores` are on the normal scale."""

    value: Floats
    stderr: Floats
    scores: Floats
    influence: Floats


@dataclass(frozen=True, eq=False)
class _OwnNoise(Noise):
    """Each direction has the residuals of its own regression. `left` is what the controls leave of the response.

    The floor grows by the `design_effect` of any weights, since a column can fit one heavy row away.
    """

    left: Floats
    design_effect: float

    def _explained(self, directions: Floats) -> tuple[Floats, Floats]:
        lengths = np.maximum(np.einsum("ij,ij->j", directions, directions), 1e-300)
        return self.left @ directions / lengths, lengths

    def sandwich(self, directions: Floats) -> Floats:
        slopes, lengths = self._explained(directions)
        residuals = self.leverage.adjusted(self.left[:, None] - directions * slopes)
        own_leverages = (self.dependence.sums(directions**2) / lengths)[self.dependence.units]
        return self.dependence.sandwich(directions, residuals / np.sqrt(1 - np.minimum(own_leverages, MOST_LEVERAGE)))

    def dispersions(self, directions: Floats) -> Floats | float:
        if self.known:
            return self.design_effect * self.dispersion
        slopes, lengths = self._explained(directions)
        return self.design_effect * np.maximum(self.left @ self.left - slopes**2 * lengths, 0.0) / self.residual_dof


def _own_fits(problem: Problem, linear: Linearized, dispersion: float) -> tuple[Floats, Floats, Floats]:
    """For each column with the controls: its coefficient, the information on that, and the fall in the loss."""
    controls = problem.matrix[:, ~problem.penalized & ~linear.reduced.vanished]
    eta, penalized = problem.matrix @ linear.point, np.flatnonzero(problem.penalized)
    height, parts = max(BLOCK_CELLS // problem.n, 1), []
    for start in range(0, len(penalized), height):
        own = problem.matrix.T[penalized[start : start + height]]

        def expand(at: Indices, coef: Floats, own: Floats = own) -> tuple[Floats, Floats, Floats]:
            return expanded_at_each(
                problem, controls, eta + coef[:, :-1] @ controls.T + coef[:, -1:] * own[at], own[at]
            )

        zeros = np.zeros((len(own), controls.shape[1] + 1))
        fits = minimize_each(expand, zeros + TOKEN_RIDGE * dispersion, zeros, zeros, 1e-6 * dispersion)
        if not fits.converged.all():
            warnings.warn(ConvergenceWarning("The marginal fits of some columns did not converge."), stacklevel=2)
        information = 1 / np.linalg.inv(fits.hessians + TOKEN_RIDGE * dispersion * np.eye(zeros.shape[1]))[:, -1, -1]
        fall = problem.loss.value(eta).sum() - expand(np.arange(len(own)), fits.coef)[0]
        parts.append((fits.coef[:, -1], information, np.maximum(fall, 0.0)))
    values, information, falls = map(np.concatenate, zip(*parts, strict=True))
    return values, information, falls


def _narrowed(problem: Problem, beside: Indices, tested: Indices) -> tuple[Problem, ReducedColumns]:
    """The problem of the `tested` columns alone, with those `beside` them among the controls."""
    places = np.concatenate([tested, beside, np.flatnonzero(~problem.penalized)])
    matrix, penalized = np.asfortranarray(problem.matrix[:, places]), np.arange(len(places)) < len(tested)
    narrow = replace(problem, matrix=matrix, penalized=penalized, level_sums=None)
    return narrow, ReducedColumns.of(matrix, penalized, np.sqrt(problem.given_weights))


def marginal_fits(
    problem: Problem, cache: DesignCache, *, beside: Indices | None = None, tested: Indices | None = None
) -> Marginal:
    """An entry for each of the penalised model columns `tested`, by default all. Those `beside` join the controls.

    The test divides the score by the larger of its sandwich and its model-based error, as the sparse fit's does.
    For least squares that is the t test. Where the information depends on the fit, the statistic is at most the signed
    root of the likelihood ratio, which allows for a skewed score.
    """
    unweighted = cache.unweighted
    if tested is None and beside is None:
        tested = np.flatnonzero(problem.penalized)
    else:
        beside = np.empty(0, int) if beside is None else beside[problem.penalized[beside]]
        tested = np.setdiff1d(np.flatnonzero(problem.penalized), beside) if tested is None else tested
        problem, unweighted = _narrowed(problem, beside, tested)
    problem, linear = small_model(problem, np.empty(0, int), unweighted)
    reduced, dependence, known = linear.reduced, problem.dependence, problem.family.dispersion
    left = reduced.residualize(linear.response)
    residual_dof = problem.n - reduced.basis.shape[1] - dependence.absorbed_dof - 1
    leverage = dependence.leverage(reduced.basis, reduced.basis)
    residuals, dispersion = leverage.adjusted(left), known or float(left @ left / residual_dof)
    is_weighted = problem.row_weights is not None
    noise = _OwnNoise(
        residuals=residuals,
        dispersion=dispersion,
        known=known is not None,
        residual_dof=residual_dof,
        dependence=dependence.estimated_given(left, reduced.basis),
        leverage=leverage,
        curvatures=None,
        left=left,
        design_effect=design_effect(dependence, reduced.lasso.columns, residuals, dispersion) if is_weighted else 1.0,
    )
    directions = reduced.lasso.columns.T / (problem.n * reduced.lengths)
    variances, dofs = noise.along(directions, cache.column_map.column_rows[tested])
    values: Floats = left @ directions
    stderr = np.sqrt(np.maximum(variances, 1e-300))
    statistics = np.abs(values) / stderr
    if not problem.family.quadratic:
        # What takes the place of σ² once the sandwich and the dependence are allowed for.
        dispersions = variances * problem.n * reduced.lengths**2
        values, information, falls = _own_fits(problem, linear, noise.dispersion)
        if not problem.family.location:
            statistics = np.minimum(statistics, np.sqrt(2 * falls / dispersions))
            stderr = np.sqrt(dispersions / information)
    return Marginal(values, stderr, normal_scores(statistics, dofs), noise.influence(directions))
