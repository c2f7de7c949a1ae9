"""Refusing a matrix that cannot be that of the z-scores, in any panel."""

import numpy as np
from scipy import special

from pptest.arrays import Floats, Mask
from pptest.errors import InputError
from pptest.methods.sumstats.mismatch import POOR_RIDGE, RELATED, Mismatch, disagreement, merit, strongest_block

# The log likelihood ratio at which another reading of the inputs is believed: other signs, or the entries' roots.
SIGNS_FIT, ROOTS_FIT = 5.0, 10.0
NEAR_ZERO = 0.01
# So many conflicts, and this share of the variants, are no longer a few swapped alleles.
MANY_CONFLICTS, LARGE_SHARE = 5, 0.15
# No panel swells the noise this many times more than its size allows.
EXCESS = 3.0


def require_signed(scores: Floats, correlation: Floats, n: int, people: float) -> None:
    """A sample's correlations that are near zero fall on both sides of it. Their squares pile up above it."""
    if correlation.min() < 0:
        return
    block = strongest_block(scores, correlation)
    own, scores = correlation[np.ix_(block, block)], scores[block]
    # A formula such as ρ^|i − j| has small entries too, but no more distinct ones than there are variants.
    is_piled = len(np.unique(own[own < NEAR_ZERO].round(10))) > max(len(correlation), 10)
    if is_piled or merit(scores, np.sqrt(own), n, people) > merit(scores, own, n, people) + ROOTS_FIT:
        raise InputError(
            "The matrix holds r², and not r: no entry is negative, and it does not look or fit like correlations. The "
            "signs are needed. Give r, as PLINK's --r and not --r2 writes."
        )


def _better_turned(scores: Floats, covariance: Floats, noise: float) -> Mask:
    """From the strongest down, whether the other sign is clearly nearer to what the stronger variants predict."""
    left = covariance + POOR_RIDGE * np.eye(len(scores))
    predicted, turned = np.zeros(len(scores)), np.zeros(len(scores), bool)
    for j in np.argsort(-np.abs(scores), kind="stable"):
        is_predicted = covariance[j, j] + POOR_RIDGE - left[j, j] > RELATED**2
        turned[j] = is_predicted and -2 * scores[j] * predicted[j] / (noise * left[j, j]) > 1
        slopes = left[j] / left[j, j]
        predicted += slopes * ((-scores[j] if turned[j] else scores[j]) - predicted[j])
        left = left - np.outer(slopes, left[j])
    return turned


def require_agreement(scores: Floats, covariance: Floats, n: int, people: float, found: Mismatch) -> None:
    """Several wrong signs hide each other, and pass for effects. So the signs are also tried together."""
    kept = np.setdiff1d(np.arange(len(scores)), found.conflicts)
    ranking = np.where(np.isin(np.arange(len(scores)), kept), scores, 0.0)
    block = np.intersect1d(strongest_block(ranking, covariance), kept)
    own, scores = covariance[np.ix_(block, block)], scores[block]
    turned = _better_turned(scores, own, 1 + np.max(scores**2) / people)
    # With any share of wrong signs as likely as another, this is the log prior of one pattern against none.
    prior = special.betaln(turned.sum() + 1, (~turned).sum() + 1) + np.log(len(block) + 1)
    if (
        len(found.conflicts) >= max(MANY_CONFLICTS, LARGE_SHARE * len(covariance))
        or (found.is_clear and found.ridge > POOR_RIDGE and found.excess > EXCESS)
        or merit(np.where(turned, -scores, scores), own, n, people) + prior > merit(scores, own, n, people) + SIGNS_FIT
    ):
        raise disagreement(covariance)
