"""Why a set that the posterior is sure of may still hold no effect. Such a set is only a candidate.

The posterior trusts a prior of few effects, and a model of the noise. Each check here does without one of the two.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from pptest.arrays import Floats, Indices, Mask
from pptest.dependence.base import whiten_and_project
from pptest.estimators.linearized import Linearized
from pptest.estimators.precision import scaled_lassos
from pptest.estimators.propensity import DENSE_SHARE
from pptest.fitting.design_cache import propensities_for
from pptest.fitting.few_columns import named_directions
from pptest.fitting.mixed_model import MixedModel
from pptest.fitting.model import Model
from pptest.questions.marginal_fits import marginal_fits
from pptest.solvers.reduced import REDUNDANT, cleared, orthonormal_basis
from pptest.uncertainty.confidence import two_sided_pvalue

# In standard errors. An effect that stays this large beside its rival is real, whatever the rival adds.
CLEAR_EFFECT = 3.3
# With few spare rows, least squares nearly reproduces any column. So that rival must add this much to count.
CLEAR_RIVAL = 2.0
# A column is rare if it rests on less than this share of the rows. A normal one rests on a third.
RARE_SHARE = 0.2
# Two columns are alike from this correlation on.
ALIKE = 0.5
# By chance, or as its neighbours, a column seldom has this many clear predictors.
SEVERAL_PREDICTORS = 3


def _rivals(model: Model, effects: Floats, members: Mask) -> Iterator[tuple[Floats, float]]:
    """What the columns outside all sets predict of each set, as rows of coefficients; and the score that it needs.

    One is the dense propensity score. The classical fit, which assumes no sparsity, also has that of least squares.
    """
    reduced = model.cache.within_strata
    outside = np.flatnonzero(~members[reduced.penalized])
    lasso = reduced.lasso.without(members[reduced.penalized])
    # Each row of the pseudo-inverse is a multiple of what the other sets leave of that one.
    responses = reduced.standardized(np.linalg.pinv(reduced.residualize(reduced.fitted(effects)).T))

    def on_model_columns(slopes: Floats) -> Floats:
        coef = np.zeros(effects.shape)
        coef[:, reduced.penalized & ~members] = slopes / reduced.lengths[outside]
        return coef

    sparse_fit = scaled_lassos(lasso, responses, None, reduced.universal_rate)[0]
    yield on_model_columns(sparse_fit.at_penalties(DENSE_SHARE * sparse_fit.penalties).coef[:, outside].toarray()), 0.0
    if model.debiased.classical:
        gram, products = reduced.gram[np.ix_(outside, outside)], (lasso.columns @ responses.T)[outside] / reduced.n
        yield on_model_columns(linalg.lstsq(gram, products, REDUNDANT**2, lapack_driver="gelsy")[0].T), CLEAR_RIVAL


def _explained(response: Floats, columns: Floats) -> float:
    return float(((response @ orthonormal_basis(columns)) ** 2).sum())


def confounded(model: Model, linear: Linearized, effects: Floats, members: Mask) -> Mask:
    """For each row of `effects`, a set's coefficients: whether a rival fits the response better than the set does.

    Weak effects of the columns that predict a set add up along its propensity score. The prior pays for each of them,
    and would rather take the set. Here both are one term, beside the other sets. `members` marks the columns of all.
    """
    reduced, regression = linear.reduced, model.debiased.regression
    found = np.zeros(len(effects), bool)
    if members[reduced.penalized].all():
        return found
    dependence = regression.noise.dependence
    for scores, needed in _rivals(model, effects, members):
        controls, response, vectors, rivals = whiten_and_project(
            dependence.whiten, reduced.basis, linear.response, reduced.fitted(effects).T, reduced.fitted(scores).T
        )
        spare = max(reduced.n - controls.shape[1] - dependence.absorbed_dof - len(effects) - 1, 1)
        for k in range(len(effects)):
            others = orthonormal_basis(np.delete(vectors, k, axis=1))
            left, pair = cleared(response, others), cleared(np.column_stack([vectors[:, k], rivals[:, k]]), others)
            both = _explained(left, pair)
            noise = regression.dispersion or (left @ left - both) / spare
            set_adds, rival_adds = both - _explained(left, pair[:, 1:]), both - _explained(left, pair[:, :1])
            found[k] |= set_adds < CLEAR_EFFECT**2 * noise and rival_adds > max(set_adds, needed**2 * noise)
    return found


def guarded_score(model: Model, lead: int) -> float:
    """The column `lead`'s score when it is guarded in full, if several predict it but none is like it. Otherwise ∞.

    Many columns may each give a little to such a column. It then follows their weak effects better than any one of them
    does, so the posterior is sure of it. Where some column is like it, that one has competed.
    """
    regression, reduced = model.debiased.regression, model.cache.within_strata
    if not isinstance(regression, MixedModel):
        return np.inf
    columns = reduced.lasso.columns
    if (np.abs(columns @ columns[reduced.places[lead]]) > ALIKE * reduced.n).sum() > 1:
        return np.inf
    places = np.array([lead])
    scores = propensities_for(model.cache, places)
    if scores.sparse_scores.nnz < SEVERAL_PREDICTORS and not scores.mix[0]:
        return np.inf
    direction, weights = named_directions(regression, model.cache, places), regression.unit_weights(places).toarray()
    return float(model.debiased.along(direction, weights, 0.0, None).scores(0.0)[0])


def few_rows_pvalue(model: Model, lead: int, beside: Indices) -> float:
    """The p-value of the column `lead` by its own test `beside` others, if few rows may carry it. Otherwise 0.

    That test allows for noise that is skewed, or larger on those rows. They are a rare column's; or with dependent
    counts, whose weights are only a guess, those that have the large ones.
    """
    is_rare = model.column_map.column_rows[lead] < RARE_SHARE * model.design.n
    dependent_counts = model.settings.family.learns_weights and not model.dependence.independent
    if not (is_rare or dependent_counts) or not model.settings.family.has_code:
        return 0.0
    score = marginal_fits(model.problem, model.cache, beside=beside, tested=np.array([lead])).scores[0]
    return float(two_sided_pvalue(abs(score)))
