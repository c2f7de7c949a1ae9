"""The classical fit: no penalty, the exact inverse and robust errors. It assumes no sparsity."""

import numpy as np

from pptest.arrays import Floats
from pptest.estimators import Problem
from pptest.estimators.linearized import linearize
from pptest.methods.collinear import all_collinear
from pptest.methods.debiased.classical_uncertainty import ClassicalUncertainty
from pptest.methods.debiased.expansion import with_unseen_density
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.steps import Steps, require_noise
from pptest.methods.design_cache import DesignCache
from pptest.precision.exact import exact_directions
from pptest.solvers.newton import minimize_penalized
from pptest.solvers.reduced import ReducedColumns


def _at_zero(problem: Problem, cache: DesignCache) -> ReducedColumns:
    """The columns as the loss sees them before any fit."""
    if problem.family.root is None:
        return cache.unweighted
    return linearize(problem, np.zeros(len(problem.penalized)), None).reduced


def _exists(problem: Problem, coef: Floats, start: ReducedColumns) -> bool:
    """Where the estimate runs off to infinity, some combination of columns loses all its curvature."""
    eta = problem.matrix @ coef
    weighted: Floats
    if problem.loss.root is None:
        weighted = start.full_basis * (np.sqrt(problem.loss.curvature(eta)) / start.root)[:, None]
    else:
        weighted = problem.loss.root(
            eta, problem.matrix @ np.linalg.lstsq(start.matrix, start.full_basis, rcond=None)[0]
        )
    return bool(np.linalg.eigvalsh(weighted.T @ weighted).min(initial=1.0) > 1e-6)


def unpenalized_fit(problem: Problem, cache: DesignCache) -> tuple[Problem, Floats] | None:
    """The plain M-estimate, if it exists, with the problem at its scale. Redundant columns get 0."""
    start, family = _at_zero(problem, cache), problem.family
    coef = start.least_squares(start.root * (problem.y - problem.offset)) if family.location else problem.null_fit()
    if family.quadratic:
        return problem, coef
    used = ~problem.penalized
    used[np.flatnonzero(problem.penalized)[start.factorized[0]]] = True
    matrix = problem.matrix[:, used]
    for _ in range(100):
        problem, before = problem.rescaled(coef), coef.copy()
        if family.always_reweighs:
            problem = problem.reweighed(coef, problem.penalized.sum())
        fit = minimize_penalized(matrix, problem.loss, np.zeros(used.sum()), coef[used], tolerance=1e-10)
        coef[used] = fit.coef
        if not (family.rescale or family.always_reweighs) or np.abs(coef - before).max() < 1e-9:
            return (problem, coef) if fit.converged and (family.location or _exists(problem, coef, start)) else None
    return None


def _curvatures(problem: Problem, coef: Floats) -> Floats | None:
    """A robust loss is curved only near the fit, so uneven noise makes its curvature differ by row."""
    if problem.family.quadratic or not problem.family.location:
        return None
    curvatures = problem.weights(problem.matrix @ coef)
    return curvatures / curvatures.mean() / problem.given_weights


def _scales_and_bends(problem: Problem, coef: Floats) -> tuple[Floats, Floats]:
    if problem.family.location or problem.family.root is not None:
        return np.ones(problem.n), np.zeros(problem.n)
    eta, step = problem.matrix @ coef, 1e-4
    below, at, above = (np.maximum(problem.weights(eta + shift), 1e-300) for shift in (-step, 0.0, step))
    reweighed = np.maximum(problem.reweighed(coef, problem.penalized.sum()).weights(eta), 1e-300)
    return np.sqrt(at / reweighed), np.log(above / below) / (2 * step)


def classical_fit(problem: Problem, coef: Floats, steps: Steps) -> Debiased:
    """`problem` and `coef` are those of `unpenalized_fit`."""
    cache, measured, family = steps.cache, steps.measured, problem.family
    linear = linearize(problem, coef, cache.unweighted if family.location else None)
    if family.quantile is not None:
        linear = with_unseen_density(problem, linear, len(coef))
    uncertainty = ClassicalUncertainty(
        linear.reduced,
        linear.response,
        steps.center(problem, coef),
        problem.dependence,
        family.dispersion,
        cache.column_map.column_rows,
        *_scales_and_bends(problem, coef),
        _curvatures(problem, coef),
    )
    require_noise(uncertainty)
    collinear, weights = all_collinear(_at_zero(problem, cache)), uncertainty.unit_weights(measured)
    identified = ~collinear.members[measured]
    directions = cache.shared(problem, "exact", lambda: exact_directions(linear.reduced, weights) * identified)
    multipliers, estimates = steps.multipliers(problem), uncertainty.along(directions, weights)
    resampled = multipliers.resample(uncertainty.noise.influence(directions), steps.workers)
    return Debiased(uncertainty, collinear, measured, directions, estimates, multipliers, resampled, exact=True)
