"""Confounding that one column passes on to the others.

Every estimate adjusts for the controls and the likely columns. If weak effects confound one of those, its coefficient
takes them up, and the bias reaches each column that is correlated with it. So each of their propensity scores Xu is a
random effect of the whole mixed model: D gains τ²uuᵀ, where τ² is zero unless the data show that effect.
"""

import numpy as np
from scipy import sparse

from pptest.methods.debiased.directions import score_variances
from pptest.methods.debiased.mixed_model import MixedModel
from pptest.methods.debiased.nodewise import propensities_for
from pptest.methods.design_cache import DesignCache
from pptest.posterior.draws import MOST_LIKELY


def with_confounders(model: MixedModel, cache: DesignCache) -> MixedModel:
    reduced = model.reduced
    controls = np.flatnonzero(~reduced.penalized & ~reduced.vanished)
    controls = controls[controls < len(cache.column_map.design.kept)]
    # Each control takes a Lasso of its own. Many are the dummies of some factor, and no treatments.
    places = np.union1d(model.posterior.likely, controls if len(controls) <= MOST_LIKELY else controls[:0])
    if not len(places):
        return model
    scores = propensities_for(cache, places)
    ratios = score_variances(model, model.unit_weights(places).T.tocsr(), scores) * scores.distinct
    if not ratios.any():
        return model
    effects = sparse.diags_array(np.sqrt(ratios.ravel())) @ sparse.vstack([scores.sparse_scores, scores.dense_scores])
    return model.beside(sparse.csr_array(effects)[np.flatnonzero(ratios)])
