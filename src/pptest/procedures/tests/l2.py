"""The test by a sum of squared scores, which `statistic="l2"` asks for."""

from dataclasses import replace

import numpy as np
from scipy import special

from pptest.methods.model import Model
from pptest.nulls import (
    BetaMin,
    Box,
    NonNegative,
    NonPositive,
    Null,
    Point,
    Sparsity,
    Zero,
)
from pptest.procedures.tests.box import box_score, informative
from pptest.procedures.tests.evidence import Evidence, sum_evidence
from pptest.procedures.tests.registry import tests
from pptest.variance.estimates import FARTHEST

# For these the ℓ1 projection moves each coordinate on its own, so it is the ℓ2 projection too.
_COORDINATEWISE = (Zero, Point, Sparsity, BetaMin, Box, NonNegative, NonPositive)


@tests(Null, statistics=("l2",))
def l2_test(model: Model, null: Null) -> Evidence:
    """The least sum of squared scores over the null set, or a lower bound on it."""
    found = model.coefficients.estimates(null)
    coordinates = informative(null, found)
    if isinstance(null, _COORDINATEWISE):
        # Errors depend on the value tested, so the member with the least scores may be either of these.
        members = null.project(found.value, found.stderr), null.project(*found.box(3.0))
        statistic = min(float((found.take(coordinates).scores(member[coordinates]) ** 2).sum()) for member in members)
    else:
        statistic = box_score(null, found) ** 2
        if null.certified and len(coordinates):
            # An ℓ2 distance is at least the ℓ1 distance over √k; margins at the bound keep it below the scores.
            scale = np.maximum(*found.reaches(6.0, FARTHEST)) / 6.0
            member = null.relaxed(found.value, scale).project(found.value, scale)
            moved = np.abs(member - found.value)[coordinates] / scale[coordinates]
            statistic = max(statistic, float(moved.sum() ** 2 / len(coordinates)))
    evidence = sum_evidence(statistic, model.coefficients.resampled(coordinates, robust=True)[0].sums, "l2")
    # Beyond the bootstrap's reach, the tail is at most that of identical scores (Székely and Bakirov 2003).
    bound = float(special.chdtrc(1, statistic / max(len(coordinates), 1)))
    is_beyond = statistic > evidence.reference.max()
    return replace(evidence, pvalue=min(evidence.pvalue, max(bound, 1e-300))) if is_beyond else evidence
