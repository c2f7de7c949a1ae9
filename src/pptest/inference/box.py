"""The test for any closed set: reject when the simultaneous confidence box misses it."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from pptest.arrays import Floats, Indices
from pptest.inference.bootstrap import Resampled, resampled_quantile, resampled_tail
from pptest.inference.evidence import Evidence, from_pvalue
from pptest.inference.groups import component_scores, marginal_pvalue
from pptest.inference.uncertainty import FARTHEST, Estimates, normal_scores
from pptest.inference.view import View
from pptest.nulls import BetaMin, Box, NonNegative, NonPositive, Null, Point, Sparsity, Zero, quote

WORTH_A_NOTE = 0.025
# For these the ℓ1 projection moves each coordinate on its own, so it is the ℓ2 projection too.
_COORDINATEWISE = (Zero, Point, Sparsity, BetaMin, Box, NonNegative, NonPositive)


def informative(null: Null, found: Estimates) -> Indices:
    return null.involved[np.isfinite(found.stderr[null.involved])]


def box_score(null: Null, found: Estimates) -> float:
    """The size, on the normal scale, of the smallest box that touches the null set."""
    coordinates = informative(null, found)
    distance = null.distance(found.value, found.stderr) if len(coordinates) else 0.0
    if distance <= 0:
        return 0.0
    dofs = found.dof[coordinates]
    stretch = max(found.below[coordinates].max(), found.above[coordinates].max())
    ratios = np.array([distance / (1 + stretch * distance), distance / found.at_zero[coordinates].min()])
    low, high = normal_scores(ratios, np.array([dofs.min(), dofs.max()]))

    # Coordinates differ in df and stretch, so the box changes shape as it grows.
    @cache
    def excess(score: float) -> float:
        return float(np.log(max(null.distance(*found.box(score)), 1e-300)))

    if high - low < 1e-9 or excess(high) >= -1e-9:
        return float(high)
    return float(low if excess(low) <= 0 else optimize.brentq(excess, low, high, xtol=1e-8))


def max_evidence(score: float, resampled: Resampled, procedure: str = "box") -> Evidence:
    return Evidence(procedure, score, float(resampled.tail(score)), resampled.critical_score, resampled.maxima)


def box_test(view: View, null: Null) -> Evidence:
    found = view.estimates(null)
    return max_evidence(box_score(null, found), view.resampled(informative(null, found))[0])


def group_test(view: View, null: Zero | Point) -> Evidence:
    """If the null says that nothing matters, half of α goes to the columns' unadjusted scores."""
    adjusted, counted = _box_and_components(view, null), view.layout.columns.counted_indices
    if view.state.classical or null.values.any() or len(counted) < 2 or not np.array_equal(null.involved, counted):
        return adjusted
    pvalue, best = marginal_pvalue(view)
    if adjusted.pvalue <= pvalue:
        return from_pvalue("global", 2 * adjusted.pvalue, notes=adjusted.notes)
    note = f"The strongest evidence is that {quote(best)} follows the response, with no other column held fixed."
    return from_pvalue("global", 2 * pvalue, None, (note,) if pvalue < WORTH_A_NOTE else ())


def _box_and_components(view: View, null: Zero | Point) -> Evidence:
    """The box, joined by the group's leading principal components where its columns are correlated."""
    found = view.estimates(null)
    coordinates = informative(null, found)
    fixed = np.zeros(len(found.value))
    fixed[null.involved] = null.values
    score = float(np.abs(found.take(coordinates).scores(fixed[coordinates])).max(initial=0.0))
    resampled = view.resampled(coordinates)[0]
    scores, directions = component_scores(view, null.involved, fixed)
    if not len(scores):
        return max_evidence(score, resampled)
    extra = view.state.multipliers.resample(view.state.influence(directions))
    joint = replace(resampled, count=resampled.count + len(scores), maxima=np.maximum(resampled.maxima, extra.maxima))
    evidence = max_evidence(max(score, float(scores.max())), joint, "group")
    if scores.max() <= score or evidence.pvalue > WORTH_A_NOTE:
        return evidence
    note = "The strongest evidence is for the group as a whole: its columns are too alike to say which of them."
    return replace(evidence, notes=(note,))


def sum_evidence(statistic: float, draws: Floats, procedure: str) -> Evidence:
    ascending = np.sort(draws)
    pvalue = float(resampled_tail(ascending, statistic))
    return Evidence(procedure, statistic, pvalue, lambda alpha: resampled_quantile(ascending, alpha), draws)


def l2_test(view: View, null: Null) -> Evidence:
    """The least sum of squared scores over the null set, or a lower bound on it."""
    found = view.estimates(null)
    coordinates = informative(null, found)
    if isinstance(null, _COORDINATEWISE):
        nearest = null.project(*found.box(3.0))
        statistic = float((found.take(coordinates).scores(nearest[coordinates]) ** 2).sum())
    else:
        statistic = box_score(null, found) ** 2
        if null.certified and len(coordinates):
            # An ℓ2 distance is at least the ℓ1 distance over √k; margins at the bound keep it below the scores.
            scale = np.maximum(*found.reaches(6.0, FARTHEST)) / 6.0
            moved = np.abs(null.project(found.value, scale) - found.value)[coordinates] / scale[coordinates]
            statistic = max(statistic, float(moved.sum() ** 2 / len(coordinates)))
    return sum_evidence(statistic, view.resampled(coordinates, robust=True)[0].sums, "l2")
