"""The classical fit: no penalty, the exact inverse and sandwich errors. It assumes no sparsity."""

from functools import partial

import numpy as np

from pptest.arrays import Floats
from pptest.estimators import Problem
from pptest.estimators.linearized import SetScores, linearize
from pptest.estimators.quantile_fit import quantile_fit
from pptest.methods.collinear import all_collinear
from pptest.methods.debiased.expansion import row_curvatures, with_left_out_density
from pptest.methods.debiased.least_squares import LeastSquares
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.score_curves import score_curves
from pptest.methods.debiased.steps import Steps, require_noise
from pptest.methods.design_cache import DesignCache
from pptest.precision.exact import exact_directions
from pptest.solvers.newton import minimize_penalized
from pptest.solvers.reduced import ReducedColumns


def _at_zero(problem: Problem, cache: DesignCache) -> ReducedColumns:
    """The columns as the loss sees them before any fit."""
    if problem.family.splits_by_row:
        return cache.unweighted
    return linearize(problem, np.zeros(len(problem.penalized)), None).reduced


def _is_finite(problem: Problem, coef: Floats, start: ReducedColumns) -> bool:
    """Where the estimate runs off to infinity, some combination of columns loses all its curvature."""
    eta = problem.matrix @ coef
    weighted: Floats
    if problem.loss.root is None:
        weighted = start.full_basis * (np.sqrt(problem.loss.curvature(eta)) / start.root)[:, None]
    else:
        combinations = np.linalg.lstsq(start.matrix, start.full_basis, rcond=None)[0]
        weighted = problem.loss.root(eta, problem.matrix @ combinations)
    return bool(np.linalg.eigvalsh(weighted.T @ weighted).min(initial=1.0) > 1e-6)


def unpenalized_fit(problem: Problem, cache: DesignCache) -> tuple[Problem, Floats] | None:
    """The plain M-estimate, if it exists, with the problem at its scale. Redundant columns get 0."""
    start = _at_zero(problem, cache)
    family = problem.family
    coef = start.least_squares(start.root * (problem.y - problem.offset)) if family.location else problem.null_fit()
    if family.quadratic:
        return problem, coef
    used = ~problem.penalized
    used[np.flatnonzero(problem.penalized)[start.factorized[0]]] = True
    if family.quantile is not None:
        return quantile_fit(problem, family.quantile, used, coef)
    matrix = problem.matrix[:, used]
    for _ in range(100):
        before = coef.copy()
        problem = problem.rescaled(coef)
        if family.always_reweighs:
            problem = problem.reweighed(coef, problem.penalized.sum())
        fit = minimize_penalized(matrix, problem.loss, np.zeros(used.sum()), coef[used], tolerance=1e-10)
        coef[used] = fit.coef
        if not (family.rescale or family.always_reweighs) or np.abs(coef - before).max() < 1e-9:
            exists = fit.converged and (family.location or _is_finite(problem, coef, start))
            return (problem, coef) if exists else None
    return None


def _scales(problem: Problem, coef: Floats) -> Floats:
    """See `LeastSquares`. Overdispersed counts are noisier where their mean is larger."""
    if not problem.family.is_count:
        return np.ones(problem.n)
    eta = problem.matrix @ coef
    reweighed = np.maximum(problem.reweighed(coef, problem.penalized.sum()).weights(eta), 1e-300)
    return np.sqrt(np.maximum(problem.weights(eta), 1e-300) / reweighed)


def classical_fit(problem: Problem, coef: Floats, steps: Steps) -> Debiased:
    """`problem` and `coef` are those of `unpenalized_fit`."""
    cache, measured, family = steps.cache, steps.measured, problem.family
    linear = with_left_out_density(
        problem, linearize(problem, coef, cache.unweighted if family.location else None), len(coef)
    )
    model = LeastSquares(
        reduced=linear.reduced,
        response=linear.response,
        dependence=problem.dependence,
        dispersion=family.dispersion,
        column_rows=cache.column_map.column_rows,
        curvatures=row_curvatures(problem, coef),
        set_scores=SetScores.of(problem, coef),
        has_curves=not family.location,
        scales=_scales(problem, coef),
        weight_slopes=problem.weight_slopes(problem.matrix @ coef),
    )
    require_noise(model)
    collinear = all_collinear(_at_zero(problem, cache))
    weights = model.unit_weights(measured)
    identified = ~collinear.members[measured]
    directions = cache.shared(problem, "exact", lambda: exact_directions(linear.reduced, weights) * identified)
    bias_variance = model.bias_variance(directions, weights)
    curves = partial(score_curves, problem, linear, None, directions, bias_variance, measured)
    estimates = model.along(directions, weights, bias_variance, curves)
    resampled = steps.multipliers.resample(model.noise.influence(directions), steps.workers)
    initial = steps.initial(problem, coef)
    return Debiased(model, cache, initial, collinear, directions, estimates, steps.multipliers, resampled, exact=True)
