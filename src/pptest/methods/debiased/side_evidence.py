"""What a guard gives up, used to share out α among the table's rows.

A real effect of x_j also shows in the columns that predict x_j. The guarded estimate must ignore that, as it could
be their own effect. But it is independent of that estimate's error, so it may weigh the tests (Roeder and Wasserman
2009; Ignatiadis et al. 2016): most of α goes to the rows, and the signs, that it points to.
"""

from typing import Any

import numpy as np

from pptest.arrays import Floats
from pptest.methods.debiased.directions import Guarded
from pptest.methods.debiased.mixed_model import MixedModel

# The effect that the weights are made for, in errors of the unguarded estimate: about the least that can be found.
EFFECT = 4.0
# This share of α is spread evenly. The rest goes to about so many rows, or more.
EVEN_SHARE, FAVOURED = 0.25, 20
FEWEST_ROWS = 2 * FAVOURED


def _products(first: Floats, second: Floats) -> Floats:
    """For each pair of columns: the first's square, the second's, and their product."""
    return np.array([np.einsum("ij,ij->j", *pair) for pair in ((first, first), (second, second), (first, second))])


def _moments(model: MixedModel, guarded: Guarded, bias_variance: Floats) -> Floats:
    """The variances of the guarded and the unguarded estimates, and their covariance.

    The unguarded one is the best in the mixed model, so there its variance is also the covariance (Hausman 1978).
    """
    pair, noise = (guarded.directions, guarded.unguarded), model.noise_variance
    total = noise * np.einsum("ij,ij->j", guarded.directions, guarded.directions) + bias_variance
    moments = total - np.outer([0, 1, 1], guarded.guard_variance)
    if not model.dependence.independent:
        moments += noise * (_products(*map(model.noise.correlated, pair)) - _products(*pair))
    return moments


def _as_if_normal(model: MixedModel, directions: Floats, weights: Any, variances: Floats) -> Floats:
    """The estimates that would have these p-values under normal noise.

    Uncorrelated is not independent where the noise is skewed: one outlier would pass for both an effect and its side
    evidence.
    """
    errors = np.sqrt(variances)
    distances = model.values(directions, weights) / errors
    return errors * model.noise.even_scores(directions, variances, distances)


def side_evidence(model: MixedModel, guarded: Guarded, bias_variance: Floats, weights: Any) -> Floats:
    """For each estimate, the log likelihood ratios of an `EFFECT` upward and downward, from what the guard leaves out.

    That is the part of the unguarded estimate which is uncorrelated with the guarded one.
    """
    of_guarded, of_unguarded, covariance = _moments(model, guarded, bias_variance)
    of_guarded, of_unguarded = np.maximum([of_guarded, of_unguarded], 1e-290)
    slope = np.where(guarded.directions.any(axis=0), covariance / of_guarded, 1.0)
    unguarded = _as_if_normal(model, guarded.unguarded, weights, of_unguarded)
    left_out = unguarded - slope * _as_if_normal(model, guarded.directions, weights, of_guarded)
    left_variance = np.maximum(of_unguarded - slope * covariance, 1e-9 * of_unguarded)
    shift = EFFECT * np.sqrt(of_unguarded) * (1 - slope)
    return (np.outer(left_out, [1, -1]) - shift[:, None] / 2) * (shift / left_variance)[:, None]


def row_weights(evidence: Floats) -> Floats:
    """Each row's share of α for an effect upward and downward, from its `side_evidence`. They average 1."""
    if len(evidence) < FEWEST_ROWS:
        return np.ones(evidence.shape)
    ratios = np.exp(np.clip(evidence, -100.0, np.log(evidence.size / FAVOURED)))
    return EVEN_SHARE + (1 - EVEN_SHARE) * ratios / ratios.mean()
