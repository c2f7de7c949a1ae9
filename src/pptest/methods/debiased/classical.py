"""The classical fit: no penalty, the exact inverse and robust errors. It assumes no sparsity."""

import numpy as np

from pptest.arrays import Floats
from pptest.estimators import Problem
from pptest.estimators.linearized import linearize
from pptest.methods.debiased import corrections
from pptest.methods.debiased.record import Debiased, unit_influence
from pptest.methods.debiased.steps import Steps
from pptest.methods.design_cache import DesignCache
from pptest.precision.exact import has_full_rank
from pptest.solvers.newton import minimize_penalized
from pptest.solvers.reduced import orthonormal_basis

# The unpenalised fit is used from this many rows a column: least squares is exact, other losses are not.
ROWS_PER_COLUMN = {True: 2, False: 20}


def unpenalized_fit(problem: Problem, cache: DesignCache) -> tuple[Problem, Floats] | None:
    """The plain M-estimate, if p is small enough beside n and it exists."""
    n, p = problem.matrix.shape
    rows = min(problem.y.sum(), n - problem.y.sum()) * 2 if problem.family.dispersion else n
    if p * ROWS_PER_COLUMN[problem.family.quadratic] > rows or not has_full_rank(cache.unweighted):
        return None
    coef: Floats
    if problem.family.location:
        coef = np.linalg.lstsq(problem.matrix, problem.y - problem.offset, rcond=None)[0]
    else:
        coef = problem.null_fit()
    if problem.family.quadratic:
        return problem, coef
    for _ in range(100):
        problem, before = problem.rescaled(coef), coef
        fit = minimize_penalized(problem.matrix, problem.loss, np.zeros(p), coef, tolerance=1e-10)
        coef = fit.coef
        if problem.family.rescale is None or np.abs(coef - before).max() < 1e-9:
            # Where the estimate runs off to infinity, some combination of columns loses all its curvature.
            weighted = problem.matrix * np.sqrt(problem.loss.curvature(problem.matrix @ coef))[:, None]
            kept = np.linalg.svd(weighted @ np.linalg.pinv(np.linalg.qr(problem.matrix, mode="r")), compute_uv=False)
            exists = problem.family.location or kept.min() > 1e-3
            return (problem, coef) if fit.converged and exists else None
    return None


def classical_fit(problem: Problem, coef: Floats, steps: Steps) -> Debiased:
    """`problem` and `coef` are those of `unpenalized_fit`."""
    linear = linearize(problem, coef, steps.cache.unweighted if problem.family.location else None)
    reduced, measured = linear.reduced, steps.cache.column_map.measured
    leverage = (orthonormal_basis(problem.matrix * reduced.root[:, None]) ** 2).sum(axis=1)
    errors, weights = linear.response - reduced.fitted(coef), reduced.root**2
    uncertainty = steps.uncertainty(
        problem,
        linear,
        steps.center(problem, coef),
        coef,
        corrections.leverage_corrected(errors, leverage),
        dispersion=problem.family.dispersion or float(weights @ errors**2 / (weights @ (1 - leverage))),
        dof=float(reduced.n - leverage.sum()),
        support=np.empty(0, int),
        gaps=np.empty((0, 0)),
        fit_gaps=np.empty((0, reduced.n)),
        inclusion=1.0 * (coef != 0),
    )
    directions, multipliers = steps.directions(problem, reduced, "exact"), steps.multipliers(problem)
    resampled = multipliers.resample(unit_influence(directions, uncertainty, True), steps.workers)
    nothing = np.zeros(len(measured))
    return Debiased(reduced, uncertainty, measured, directions, multipliers, resampled, True, True, nothing, nothing)
