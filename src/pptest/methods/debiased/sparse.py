"""The sparse fit: plausible models, debiased along approximate directions."""

from dataclasses import replace

import numpy as np

from pptest.arrays import Floats
from pptest.estimators import Problem
from pptest.estimators.linearized import Linearized, linearize
from pptest.estimators.plausible import plausible_models
from pptest.methods.debiased import corrections
from pptest.methods.debiased.record import Debiased, unit_influence
from pptest.methods.debiased.saturation import far_stretch, scale_variance
from pptest.methods.debiased.steps import Steps, is_exact
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.methods.design_cache import DesignCache
from pptest.methods.settings import Settings
from pptest.methods.standardizing import robust_scale

RELINEARIZATIONS = 2
PILOT_DRAWS = 8
MOST_LEVERAGE = 0.9


def _linearized(problem: Problem, cache: DesignCache, settings: Settings) -> tuple[Problem, Linearized]:
    """Expand the loss near the mean of the plausible models, which a Lasso's shrinkage would fall short of."""
    if problem.family.quadratic:
        return problem, linearize(problem, np.zeros(len(problem.penalized)), cache.unweighted)
    shared = cache.unweighted if problem.family.location else None
    problem, coef = robust_scale(problem, settings, 0.7)
    for number in range(RELINEARIZATIONS):
        linear = linearize(problem, coef, shared, with_gram=cache.with_gram)
        models = plausible_models(problem, linear, settings.generator("pilot", number), draws=PILOT_DRAWS)
        coef = _damped(problem, coef, models.mean(axis=0))
        problem = problem.rescaled(coef)
    return problem, linearize(problem, coef, shared, with_gram=cache.with_gram)


def _damped(problem: Problem, start: Floats, goal: Floats) -> Floats:
    """Step toward `goal`, but not so far that the loss shows the expansion to have failed."""
    score = problem.score(start)
    noise = problem.family.dispersion or score @ score / problem.loss.curvature(problem.matrix @ start).sum()
    # The Lasso fits noise, so a good sparse model may well have the larger loss: by up to about n/2 units.
    allowed = problem.loss.value(problem.matrix @ start).mean() + noise / 2
    for _ in range(30):
        if problem.loss.value(problem.matrix @ goal).mean() <= allowed:
            return goal
        goal = (start + goal) / 2
    return start


def _uncertainty(problem: Problem, linear: Linearized, models: Floats, steps: Steps) -> Uncertainty:
    """Read the noise, and the initial estimate's error, off the plausible `models`."""
    reduced, mean = linear.reduced, models.mean(axis=0)
    center, fits, inclusion = steps.center(problem, mean), reduced.fitted(models), (models != 0).mean(axis=0)
    errors, spread = linear.response - fits.mean(axis=0), fits.var(axis=0)
    weights, free = reduced.root**2, (reduced.basis**2).sum(axis=1)
    pooled = problem.family.dispersion or float(weights @ (errors**2 + spread) / (weights @ (1 - free)))
    support = np.flatnonzero((models - center).any(axis=0))
    return steps.uncertainty(
        problem,
        linear,
        center,
        mean,
        corrections.leverage_corrected(errors, np.minimum(free + spread / pooled, MOST_LEVERAGE)),
        dispersion=pooled,
        dof=float(reduced.n - reduced.basis.shape[1] - inclusion[reduced.penalized].sum()),
        support=support,
        gaps=(models - center)[:, support],
        fit_gaps=fits - reduced.fitted(center),
        inclusion=inclusion,
    )


def sparse_fit(problem: Problem, steps: Steps) -> Debiased:
    settings, measured = steps.settings, steps.cache.column_map.measured
    problem, linear = _linearized(problem, steps.cache, settings)
    reduced, models = linear.reduced, plausible_models(problem, linear, settings.generator("models"))
    uncertainty = _uncertainty(problem, linear, models, steps)
    choice = "nodewise" if settings.precision is None else settings.precision
    earlier = steps.reusable(problem, exact=is_exact(choice))
    if earlier is not None and not earlier.classical and problem.dependence.independent:
        return replace(earlier, reduced=reduced, uncertainty=uncertainty)
    directions, multipliers = steps.directions(problem, reduced, choice), steps.multipliers(problem)
    resampled = multipliers.resample(unit_influence(directions, uncertainty, False), steps.workers)
    stretch: Floats = np.zeros(len(measured))
    own = stretch
    if not problem.family.location:
        found = uncertainty.of_coordinates(directions, measured)
        stretch = far_stretch(problem, linear.point, directions / reduced.root[:, None], measured, found)
        own = uncertainty.dispersion * scale_variance(reduced, linear.point) * linear.point[measured] ** 2
    exact = is_exact(choice)
    return Debiased(reduced, uncertainty, measured, directions, multipliers, resampled, exact, False, stretch, own)
