"""The sparse fit: sample the posterior, then estimate each coefficient in the mixed model that it gives."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from pptest.arrays import Floats, Mask
from pptest.estimators import Problem
from pptest.estimators.linearized import SetScores
from pptest.methods.choices import first_half, precision_rows
from pptest.methods.debiased.confounders import with_confounders
from pptest.methods.debiased.directions import Guarded, guarded_directions
from pptest.methods.debiased.expansion import expanded_at_mean, linearized, row_curvatures
from pptest.methods.debiased.mixed_model import MixedModel
from pptest.methods.debiased.nodewise import measured_propensities
from pptest.methods.debiased.pooling import pooled
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.score_curves import score_curves
from pptest.methods.debiased.side_evidence import side_evidence
from pptest.methods.debiased.steps import Steps, require_noise
from pptest.posterior.sampling import sample_own_posterior, sample_posterior
from pptest.solvers.reduced import ReducedColumns


def _chosen_directions(problem: Problem, reduced: ReducedColumns, steps: Steps, claimed: Mask) -> Floats:
    """Those of the user's `precision` or `eta`: clear of the controls, and scaled to meet their own columns in 1."""
    settings = steps.settings
    measured = steps.measured
    choice = "nodewise" if settings.precision is None else settings.precision
    halves = first_half(problem, settings)
    warnings = steps.cache.warnings_for(problem)
    rows = precision_rows(
        choice, reduced, steps.cache.column_map, measured, halves, settings, steps.workers, warnings
    ).T
    penalized = reduced.penalized[measured]
    rows[penalized] = reduced.residualize(rows[penalized])
    products = np.einsum("ji,ij->j", rows, reduced.weighted(measured))
    return rows.T / np.where((products > 0) & claimed, products, np.inf)


def sparse_fit(problem: Problem, steps: Steps) -> Debiased:
    settings, cache, measured = steps.settings, steps.cache, steps.measured
    if (posterior := sample_own_posterior(problem, settings.generator("models"))) is not None:
        dependence = problem.dependence
        problem, linear = expanded_at_mean(problem, posterior)
    else:
        problem, linear = linearized(problem, cache, settings)
        posterior, dependence = sample_posterior(problem, linear, settings.generator("models"))
        posterior = pooled(posterior, linear, dependence)
    model = MixedModel(
        reduced=linear.reduced,
        response=linear.response,
        dependence=dependence,
        dispersion=problem.family.dispersion,
        column_rows=cache.column_map.column_rows,
        curvatures=row_curvatures(problem, linear.point),
        set_scores=SetScores.of(problem, linear.point),
        has_curves=not problem.family.location or problem.family.quantile is not None,
        weight_slopes=problem.weight_slopes(problem.matrix @ linear.point),
        posterior=posterior,
        confounders=csr_array((0, len(posterior.mean))),
    )
    require_noise(model)
    if not steps.exact:
        model = with_confounders(model, cache)
    scores, collinear = cache.kept("propensities", partial(measured_propensities, cache, steps.workers))
    weights = model.unit_weights(measured)
    if steps.exact:
        guarded = Guarded.exactly(_chosen_directions(problem, model.reduced, steps, scores.distinct))
    else:
        rows = weights.T.tocsr()
        guarded = guarded_directions(model, rows, rows, scores, cache.column_map.named[measured])
    directions = guarded.directions
    bias_variance = model.bias_variance(directions, weights)
    curves = partial(score_curves, problem, linear, model, directions, bias_variance, measured)
    estimates = model.along(directions, weights, bias_variance + guarded.confounding_variance, curves)
    initial = steps.initial(problem, model.mean)
    chosen = directions
    if steps.chose_precision:
        choose = partial(_chosen_directions, problem, model.reduced, steps, scores.distinct)
        chosen = cache.shared(problem, "chosen directions", choose)
        estimates = replace(estimates, stderr=np.where(chosen.any(axis=0), estimates.stderr, np.inf))
    evidence = None
    if steps.chose_precision or settings.initial is not None:
        estimates = estimates.moved_to(model.one_step(initial, chosen, weights))
    elif not steps.exact:
        evidence = side_evidence(model, guarded, bias_variance, weights)

    resampled = steps.multipliers.resample(model.noise.influence(directions), steps.workers)
    return Debiased(
        model, cache, initial, collinear, directions, estimates, steps.multipliers, resampled, steps.exact, evidence
    )
