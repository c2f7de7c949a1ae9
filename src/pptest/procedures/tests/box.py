"""The test for any closed set: reject when the simultaneous confidence box misses it."""

from functools import cache

import numpy as np
import scipy

from pptest.arrays import Floats, Indices
from pptest.methods.bootstrap import Resampled
from pptest.methods.model import Model
from pptest.nulls import Null
from pptest.procedures.tests.evidence import Evidence
from pptest.variance.estimates import FARTHEST, Estimates, normal_scores


def informative(null: Null, found: Estimates) -> Indices:
    return null.involved[np.isfinite(found.stderr[null.involved])]


def _farthest(null: Null, found: Estimates) -> float | Floats:
    """How many margins stand for an end that has no bound: enough to pass the null's nearest member."""
    if found.is_symmetric or not null.has_projection:
        return FARTHEST
    moves = np.abs(null.project(found.value, found.stderr) - found.value)
    return np.maximum(FARTHEST, 2 * moves / found.stderr)


def box_score(null: Null, found: Estimates) -> float:
    """The size, on the normal scale, of the smallest box that touches the null set."""
    coordinates = informative(null, found)
    distance = null.distance(found.value, found.stderr) if len(coordinates) else 0.0
    if distance <= 0:
        return 0.0
    dofs = found.dof[coordinates]
    statistics = np.abs([found.statistics_at(side * distance)[coordinates] for side in (1, -1)])
    low, high = normal_scores(np.array([statistics.min(), statistics.max()]), np.array([dofs.min(), dofs.max()]))
    most = _farthest(null, found)

    # Coordinates differ in df and in their score curves, so the box changes shape as it grows.
    @cache
    def excess(score: float) -> float:
        return float(np.log(max(null.distance(*found.box(score, most)), 1e-300)))

    if high - low < 1e-9 or excess(high) >= -1e-9:
        return float(high)
    return float(low if excess(low) <= 0 else scipy.optimize.brentq(excess, low, high, xtol=1e-8))


def max_evidence(score: float, resampled: Resampled, procedure: str = "box") -> Evidence:
    return Evidence(procedure, score, float(resampled.tail(score)), resampled.critical_score, resampled.maxima)


def box_test(model: Model, null: Null) -> Evidence:
    found = model.coefficients.estimates(null)
    return max_evidence(box_score(null, found), model.coefficients.resampled(informative(null, found))[0])
