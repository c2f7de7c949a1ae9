"""Where the effects are, for several outcomes: sets that share their evidence, and the outcomes that each acts on."""

from dataclasses import replace
from functools import partial

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.estimators.linearized import Linearized
from pptest.families.location import Gaussian
from pptest.fitting.columns import ColumnMap
from pptest.fitting.design_cache import DesignCache
from pptest.fitting.model import Model, fit_model
from pptest.fitting.outcomes import Outcomes
from pptest.fitting.settings import Settings
from pptest.inference.joint import JointTests
from pptest.parallel import Workers
from pptest.questions.credible_sets import CredibleSet
from pptest.questions.doubts import confounded, guarded_score
from pptest.questions.joint_columns import terms_of
from pptest.questions.locate import (
    DENSE_BACKGROUND,
    Request,
    SetColumns,
    model_weights,
    screened,
    settled_sets,
    sorted_out,
    why_in_doubt,
)
from pptest.questions.marginal_fits import marginal_fits
from pptest.results.joint import SharedSignal, SharedSignals
from pptest.sampler.shared_noise import Responses, shared_model
from pptest.sampler.whitening import whitened_by

MOVES = 1000
# An outcome is tested beside the sets whose effect on it has a posterior mean of so many standard errors.
CLEAR_EFFECT = 2.0
UNCONFIRMED = "its own test, which allows for skewed and uneven noise, does not confirm it"


def _on_all_rows(outcomes: Outcomes) -> Model:
    """A model of the shared design. Only what it knows of the columns and the rows matters."""
    if whole := [model for model in outcomes.models if model.design.n == outcomes.design.n]:
        return whole[0]
    column_map = ColumnMap(replace(outcomes.design, targets=outcomes.design.kept[:0], offset=None, trials=None))
    y = outcomes.expanded(column_map).responses[:, 0] / np.sqrt(column_map.weights)
    return fit_model(DesignCache(column_map), y, "y", Settings(Gaussian()), Workers())[0]


def _beside_each_other(outcomes: Outcomes, leads: Indices, is_clear: Mask) -> JointTests:
    """Each of the names `leads`, on each outcome beside the others that are clear there."""
    scores = np.full(is_clear.shape, np.nan)
    directions: list[tuple[Floats, Indices, Floats | None]] = []
    for k, (model, problem) in enumerate(zip(outcomes.models, outcomes.plain_problems, strict=True)):
        places = model.column_map.places[leads]
        is_free = (places >= 0) & problem.penalized[places]
        clear = np.flatnonzero(is_free & is_clear[:, k])[: model.design.n // 3]
        for tested in (np.setdiff1d(np.flatnonzero(is_free), clear), *clear[:, None]):
            beside = np.unique(places[np.setdiff1d(clear, tested)])
            if len(tested := tested[~np.isin(places[tested], beside)]):
                found = marginal_fits(problem, model.cache, beside=beside, tested=places[tested])
                scores[tested, k] = np.where(np.isfinite(found.stderr), np.copysign(found.scores, found.value), np.nan)
        reduced = model.debiased.reduced
        directions.append((reduced.residualize(reduced.weighted(places).T).T, np.arange(len(leads)), None))
    names = [outcomes.design.names[j] for j in leads]
    return JointTests(
        names,
        outcomes.names,
        scores,
        partial(terms_of, outcomes, directions),
        outcomes.dof,
        redundant=outcomes.redundant,
    )


def _guarded_scores(outcomes: Outcomes, leads: Indices) -> Floats:
    """`guarded_score`, by name and outcome. NaN where an outcome's rows leave nothing of that column."""
    scores = np.full((len(leads), len(outcomes.models)), np.nan)
    for k, model in enumerate(outcomes.models):
        places = model.column_map.places[leads]
        is_free = (places >= 0) & model.column_map.penalized[places]
        scores[is_free, k] = [guarded_score(model, place) for place in places[is_free]]
    return scores


def _has_rival(model: Model, responses: Floats, mean: Floats, members: Mask) -> Mask:
    """`confounded`, for each set along the mix of the whitened `responses` that it acts on."""
    mixes = np.array([np.linalg.svd(mean[one], full_matrices=False)[2][0] for one in members])
    effects, every = members * (mixes @ mean.T), np.logical_or.reduce(members)
    linears = (Linearized(model.cache.unweighted, responses @ mix, mean @ mix) for mix in mixes)
    return np.array([confounded(model, linear, effects, every)[k] for k, linear in enumerate(linears)])


def _locate(outcomes: Outcomes, request: Request) -> SharedSignals:
    model, design = _on_all_rows(outcomes), outcomes.design
    names = design.names[: design.n_columns]
    nothing = SharedSignals(
        (), request.least_probability, (), names, np.zeros(len(names)), fdr=request.fdr, prior=request.prior
    )
    column_map, columns = model.column_map, SetColumns(model)
    if not column_map.penalized.any():
        return nothing
    expanded, axes, least_variances = outcomes.expanded(column_map)
    linear = Linearized(model.cache.unweighted, expanded[:, 0], np.zeros(len(column_map.penalized)))
    data = whitened_by(outcomes.dependence, model.problem, linear, with_gram=False)
    responses = data.reduced.residualize(outcomes.dependence.whiten(expanded).T).T
    weights = np.ones(len(linear.point)) if request.prior is None else model_weights(model, request.prior)
    rng, is_weighted = outcomes.settings.generator("locate"), design.weights is not None
    shared = shared_model(
        data, Responses(responses, axes, least_variances, outcomes.dof, is_weighted), data.log_prior(weights), rng
    )
    chains = shared.chains
    found, shortfalls = settled_sets(chains, MOVES, lambda: columns.uses(chains.draws @ data.to_model), request)

    draws, mean = chains.draws @ data.to_model, data.to_model.T @ (chains.mean * shared.scales[:, None])
    found.sort(key=lambda one: -np.linalg.norm(mean[columns.of(one)], axis=1).sum())
    acts_on: dict[bytes, tuple[str, ...]] = {}
    if found:
        members = columns.members(found)
        leads = design.kept[[columns.lead(one, draws) for one in found]]
        back = np.linalg.inv(shared.whitener)
        fits = [column_map.matrix[:, one] @ mean[one] @ back for one in members]
        sizes = np.linalg.norm(fits, axis=1) / np.linalg.norm(back, axis=0)
        tests = _beside_each_other(outcomes, leads, sizes > CLEAR_EFFECT)
        acts_on = {one.members.tobytes(): own for one, own in zip(found, tests.acts_on(request.error), strict=True)}
        has_rival = _has_rival(model, expanded @ shared.whitener, mean, members)
        guarded = replace(tests, scores=_guarded_scores(outcomes, leads), bias_share=outcomes.bias_share).pvalues
        ratios = tests.pvalues / columns.levels(members, request)
        reasons = screened(has_rival, guarded > request.error, ratios, UNCONFIRMED)
        found, shortfalls = sorted_out(found, shortfalls, reasons, request)

    inclusion = columns.inclusion(draws)

    def signal(one: CredibleSet) -> SharedSignal:
        plain = columns.signal(one, request.ranks(inclusion))
        return SharedSignal(**vars(plain), outcomes=acts_on.get(one.members.tobytes(), ()))

    candidates = tuple(map(signal, shortfalls))
    notes = ((DENSE_BACKGROUND,) if shared.has_background else ()) + why_in_doubt(candidates)
    return replace(nothing, signals=tuple(map(signal, found)), inclusion=inclusion, candidates=candidates, notes=notes)


def shared_sets(outcomes: Outcomes, request: Request) -> SharedSignals:
    return request.answered(outcomes, partial(_locate, outcomes))
