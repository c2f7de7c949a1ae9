"""Confounding that one column passes on to the others.

Every estimate adjusts for the controls and the likely columns. If weak effects confound one of those, its coefficient
takes them up, and the bias reaches each column that is correlated with it. So each of their propensity scores Xu is a
random effect of the whole mixed model: D gains τ²uuᵀ, where τ² is zero unless the data show that effect.

A score counts gradually as its column grows likely, lest the seed decide a borderline case. With v the variance of its
coefficient, and g the column's probability as a share of the way from `LIKELY` to `ADJUSTED_FOR`, it gets the τ′² with
1 + τ′² / v = (1 + τ² / v)^g. A share of τ² itself would not do: among columns that are nearly collinear, τ² is so far
above v that any share of it acts as the whole.
"""

import numpy as np
from scipy import sparse

from pptest.methods.debiased.directions import score_variances
from pptest.methods.debiased.mixed_model import MixedModel
from pptest.methods.debiased.nodewise import propensities_for
from pptest.methods.design_cache import DesignCache
from pptest.posterior.draws import LIKELY, MOST_LIKELY

# The scores of a column with this probability count in full.
ADJUSTED_FOR = 0.5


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
    shown = np.flatnonzero(ratios)
    effects = sparse.vstack([scores.sparse_scores, scores.dense_scores], format="csr")[shown]
    vectors = model.beside(effects).confounder_columns
    information = np.einsum("ij,ij->j", vectors, model.solve(vectors))
    shares = np.tile(np.interp(model.inclusion[places], [LIKELY, ADJUSTED_FOR], [0.0, 1.0]), 2)[shown]
    eased = np.expm1(shares * np.log1p(ratios.ravel()[shown] * information)) / information
    return model.beside(sparse.csr_array(sparse.diags_array(np.sqrt(eased)) @ effects))
