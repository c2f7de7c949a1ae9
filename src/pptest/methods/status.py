"""Why no claim is made about a column."""

import numpy as np
from numpy.typing import NDArray

from pptest.methods.debiased.coefficients import Coefficients

TESTED, CONSTANT, COPY, COLLINEAR, LONE, UNASKED = (
    "",
    "constant",
    "copy",
    "collinear",
    "one row or cluster",
    "not a target",
)
ABSORBED = "absorbed"


def statuses(coefficients: Coefficients) -> NDArray[np.object_]:
    """One for each name of the design; empty where there is a claim."""
    column_map = coefficients.column_map
    places = column_map.places
    reasons = {
        TESTED: np.isfinite(coefficients.estimates().stderr[: len(places)]),
        CONSTANT: places < 0,
        COPY: column_map.class_sizes[places] > 1,
        ABSORBED: coefficients.debiased.reduced.vanished[places],
        COLLINEAR: coefficients.debiased.collinear.members[places],
        UNASKED: ~column_map.wanted,
    }
    return np.select(list(reasons.values()), list(reasons), LONE).astype(object)
