"""The sparse fit: plausible models, debiased along approximate directions."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from pptest.arrays import Floats
from pptest.errors import ValidityWarning
from pptest.estimators import Problem
from pptest.estimators.plausible import plausible_models
from pptest.messages import quote_few
from pptest.methods.bootstrap import Resampled
from pptest.methods.debiased import corrections
from pptest.methods.debiased.directions import find_directions
from pptest.methods.debiased.expansion import linearized
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.saturation import far_stretch
from pptest.methods.debiased.sparse_uncertainty import SparseUncertainty
from pptest.methods.debiased.steps import Steps, is_exact, require_noise
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.methods.estimates import Estimates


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
    family, rows = problem.family, cache.column_map.column_rows
    uncertainty = SparseUncertainty(
        reduced, linear.response, center, dependence, family.dispersion, rows, plausible, family.reweigh is not None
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
