"""The sparse fit: plausible models, debiased along approximate directions."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from pptest.arrays import Floats
from pptest.errors import ValidityWarning
from pptest.estimators import Problem
from pptest.estimators.linearized import Linearized, linearize
from pptest.estimators.plausible import plausible_models
from pptest.families.huber import HUBER
from pptest.messages import quote_few
from pptest.methods.bootstrap import Resampled
from pptest.methods.debiased import corrections
from pptest.methods.debiased.directions import find_directions
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.saturation import far_stretch
from pptest.methods.debiased.sparse_uncertainty import SparseUncertainty
from pptest.methods.debiased.steps import Steps, is_exact, require_noise
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.methods.design_cache import DesignCache
from pptest.methods.estimates import Estimates
from pptest.methods.settings import Settings
from pptest.methods.standardizing import robust_scale

RELINEARIZATIONS = 2
# A step lowers a log mean by at most 1, so counts go on, within this many rounds, while some row falls this far.
MOST_FOR_COUNTS, STILL_FALLING = 7, 0.3
# In log hazards or odds, for one column in one step.
LONGEST_MOVE = 8.0


def _start(problem: Problem, cache: DesignCache, settings: Settings) -> tuple[Problem, Floats]:
    """A quantile's loss is curved only near the fit, so it starts from Huber's, moved to that quantile."""
    if problem.family.quantile is None:
        return robust_scale(problem, settings, 0.7)
    _, linear = linearized(replace(problem, family=HUBER), cache, settings)
    problem = problem.rescaled(linear.point)
    shifted = replace(problem, offset=problem.offset + problem.matrix @ linear.point)
    return problem, linear.point + shifted.null_fit()


def linearized(problem: Problem, cache: DesignCache, settings: Settings) -> tuple[Problem, Linearized]:
    """Expand the loss near the mean of the plausible models, which a Lasso's shrinkage would fall short of."""
    if problem.family.quadratic:
        return problem, linearize(problem, np.zeros(len(problem.penalized)), cache.unweighted)
    shared = cache.unweighted if problem.family.location else None
    if problem.family.reweigh is not None:
        problem = problem.reweighed(problem.null_fit(), 0)
    problem, coef = _start(problem, cache, settings)
    for number in range(RELINEARIZATIONS if problem.family.reweigh is None else MOST_FOR_COUNTS):
        linear = linearize(problem, coef, shared, with_gram=cache.with_gram)
        models = plausible_models(problem, linear, settings.generator("pilot", number), pilot=True)[0]
        coef = _damped(problem, coef, linear.reduced.completed(models.mean, linear.response))
        problem = problem.rescaled(coef).reweighed(coef, models.inclusion.sum())
        if number + 1 >= RELINEARIZATIONS and (problem.matrix @ (linear.point - coef)).max() < STILL_FALLING:
            break
    return problem, linearize(problem, coef, shared, with_gram=cache.with_gram)


def _damped(problem: Problem, start: Floats, goal: Floats) -> Floats:
    """Step toward `goal`, but not so far that the loss shows the expansion to have failed."""
    if problem.family.root is not None:
        # A partial likelihood grows only linearly, so it would not show that a rare column's rows had been thrown far.
        reach = LONGEST_MOVE / np.maximum(np.abs(problem.matrix).max(axis=0), 1.0)
        goal = np.clip(goal, start - reach, start + reach)
    score = problem.score(start)
    noise = problem.family.dispersion or score @ score / problem.loss.curvature(problem.matrix @ start).sum()
    # The Lasso fits noise, so a good sparse model may well have the larger loss: by up to about n/2 units.
    allowed = problem.loss.value(problem.matrix @ start).mean() + noise / 2
    for _ in range(30):
        if problem.loss.value(problem.matrix @ goal).mean() <= allowed:
            return goal
        goal = (start + goal) / 2
    return start


def _warn_of_confounding(problem: Problem, uncertainty: Uncertainty, gaps: Floats, steps: Steps) -> None:
    """`gaps` are the default directions less those that the user chose."""
    errors = np.sqrt(uncertainty.noise.dispersion * (uncertainty.noise.dependence.power(gaps, 0.5) ** 2).sum(axis=0))
    shifts = np.abs((uncertainty.response - uncertainty.reduced.fitted(uncertainty.mean)) @ gaps)
    if (confounded := shifts > -special.ndtri(0.025 / max(len(errors), 1)) * errors).any():
        design = steps.cache.column_map.design
        names = quote_few([design.names[j] for j in design.kept[steps.measured[confounded]]])
        advice = "This precision estimate does not adjust for that; leave out precision= and eta=."
        problem.warnings.append(ValidityWarning(f"Weak effects of other columns seem to confound {names}. {advice}"))


def _stretched(estimates: Estimates, stretch: Floats) -> Estimates:
    return replace(estimates, below=stretch * (estimates.value < 0), above=stretch * (estimates.value >= 0))


def _with_gap(chosen: Estimates, usual: Estimates, *, curved: bool) -> Estimates:
    """Directions that the user chose are not adjusted for confounders, so their gap to ours counts as error.

    Under any loss but least squares both estimates can fall short alike, and so the error is no less than ours.
    """
    gaps = np.where(np.isfinite(usual.stderr), chosen.value - usual.value, 0.0)
    if curved:
        far, dof = np.maximum(chosen.below + chosen.above, usual.below + usual.above), np.minimum(chosen.dof, usual.dof)
        chosen = _stretched(replace(chosen, stderr=np.maximum(chosen.stderr, usual.stderr), dof=dof), far)
    return replace(chosen, stderr=np.hypot(chosen.stderr, gaps))


def sparse_fit(problem: Problem, steps: Steps) -> Debiased:
    settings, cache, measured = steps.settings, steps.cache, steps.measured
    problem, linear = linearized(problem, cache, settings)
    reduced, (plausible, dependence) = linear.reduced, plausible_models(problem, linear, settings.generator("models"))
    center = steps.center(problem, reduced.completed(plausible.mean, linear.response))
    uncertainty = SparseUncertainty(
        reduced, linear.response, center, dependence, problem.family.dispersion, cache.column_map.column_rows, plausible
    )
    require_noise(uncertainty)
    found = cache.shared(problem, "directions", partial(find_directions, problem, linear, steps))
    weights = uncertainty.unit_weights(measured)

    def along(directions: Floats) -> Estimates:
        plain = uncertainty.along(directions, weights)
        if problem.family.quadratic or problem.family.quantile is not None:
            return plain
        if problem.family.location:
            curvatures = problem.weights(problem.matrix @ center) / problem.given_weights
            return replace(plain, stderr=plain.stderr / corrections.felt_curvature(directions, curvatures))
        return _stretched(plain, far_stretch(problem, linear, directions, measured, plain))

    directions = uncertainty.settled(found.pair, weights)
    estimates = along(directions)
    if found.chosen is not None:
        directions, usual, estimates = found.chosen, estimates, along(found.chosen)
        if not is_exact(settings.precision):
            _warn_of_confounding(problem, uncertainty, found.pair[1].T - found.chosen, steps)
            estimates = _with_gap(estimates, usual, curved=not problem.family.quadratic)
    # A control stays in the model whatever its value.
    estimates = replace(estimates, at_zero=np.where(reduced.penalized[measured], estimates.at_zero, 1.0))
    multipliers = steps.multipliers(problem)

    def resample() -> Resampled:
        usual = found.pair.mean(axis=0).T if found.chosen is None else found.chosen
        return multipliers.resample(uncertainty.noise.influence(usual), steps.workers)

    resampled = cache.shared(problem, "bootstrap", resample) if dependence.independent else resample()
    exact = is_exact(settings.precision)
    return Debiased(uncertainty, found.collinear, measured, directions, estimates, multipliers, resampled, exact)
