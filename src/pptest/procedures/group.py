"""The test of a group of columns as a whole, and of all of them."""

from dataclasses import replace

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices
from pptest.methods.model import Model
from pptest.nulls import (
    Point,
    Sparsity,
    Zero,
    quote,
)
from pptest.precision.functional import residual_direction
from pptest.procedures.box import informative, max_evidence
from pptest.procedures.evidence import Evidence, from_pvalue
from pptest.procedures.registry import tests
from pptest.solvers.reduced import ReducedColumns

MOST_COMPONENTS = 3
# A component is used if it holds this share of the group's variance, and this many columns' worth.
LEAST_SHARE, LEAST_WORTH = 0.2, 1.3
SAMPLED_COLUMNS = 64
WORTH_A_NOTE = 0.025


def component_scores(model: Model, coordinates: Indices, fixed: Floats) -> tuple[Floats, Floats]:
    """Scores against `fixed`, and directions, for the leading principal components of a group.

    A component is adjusted for the columns outside the group alone. The group's own columns need no
    adjusting for, since the null fixes their coefficients; that is where the power comes from.
    """
    column_map, debiased, reduced = model.column_map, model.debiased, model.debiased.reduced
    nothing = np.empty(0), np.empty((reduced.n, 0))
    places = column_map.places[coordinates[coordinates < len(column_map.places)]]
    inside = np.zeros(len(column_map.penalized), bool)
    inside[: len(column_map.class_sizes)] = (
        np.bincount(places[places >= 0], minlength=len(column_map.class_sizes)) == column_map.class_sizes
    )
    inside &= column_map.penalized & (debiased.uncertainty.column_rows > 0)
    members = np.flatnonzero(inside)
    if len(members) < 2:
        return nothing
    sample = reduced.lasso.columns[reduced.places[members[:: -(-len(members) // SAMPLED_COLUMNS)]]]
    variances, loadings = np.linalg.eigh(sample @ sample.T / reduced.n)
    leading = np.flatnonzero(variances >= max(LEAST_SHARE * len(sample), LEAST_WORTH))[-MOST_COMPONENTS:]
    if not len(leading):
        return nothing
    others = ReducedColumns.of(reduced.matrix[:, ~inside], reduced.penalized[~inside], reduced.root)
    directions = residual_direction(others, loadings[:, leading].T @ sample, exact=debiased.exact).T
    weights = reduced.matrix.T @ (directions * reduced.root[:, None]) * inside[:, None]
    found = debiased.of_combinations(directions, weights)
    return np.abs(found.scores(model.units.to_model(fixed[: len(column_map.places)]) @ weights)), directions


def marginal_pvalue(model: Model) -> tuple[float, str]:
    """For "no penalised column matters": the best single column, unadjusted, under the union bound.

    With nothing left to adjust for, this sees a signal that correlated columns share and debiasing hides.
    """
    reduced, uncertainty = model.debiased.reduced, model.debiased.uncertainty
    residual = model.debiased.response
    columns, spare = reduced.lasso.columns.T, reduced.n - reduced.basis.shape[1] - 1
    slopes = residual @ columns / reduced.n
    errors = residual[:, None] - columns * slopes
    pooled = np.einsum("ij,ij->j", errors, errors) * reduced.n / spare
    terms = model.dependence.sums(columns * errors)
    spare = min(spare, len(terms) - 1)
    robust = np.einsum("ij,ij->j", terms, terms) * len(terms) / spare
    ratios = reduced.n * np.abs(slopes) / np.sqrt(np.maximum(np.maximum(robust, pooled), 1e-300))
    rows = np.minimum(uncertainty.column_rows[reduced.penalized], model.dependence.effective_units(columns**2))
    tails = np.where(rows > 0, special.stdtr(np.clip(rows**2, 1, spare), -ratios), 1.0)
    best = model.design.kept[np.flatnonzero(reduced.penalized)[tails.argmin()]]
    return float(2 * len(tails) * tails.min()), model.design.names[best]


@tests(Zero, Point)
def group_test(model: Model, null: Zero | Point) -> Evidence:
    """If the null says that nothing matters, half of α goes to the columns' unadjusted scores."""
    adjusted, counted = _box_and_components(model, null), model.columns.counted_indices
    if model.debiased.classical or null.values.any() or len(counted) < 2 or not np.array_equal(null.involved, counted):
        return adjusted
    pvalue, best = marginal_pvalue(model)
    if adjusted.pvalue <= pvalue:
        return from_pvalue("global", 2 * adjusted.pvalue, notes=adjusted.notes)
    note = f"The strongest evidence is that {quote(best)} follows the response, with no other column held fixed."
    return from_pvalue("global", 2 * pvalue, None, (note,) if pvalue < WORTH_A_NOTE else ())


def _box_and_components(model: Model, null: Zero | Point) -> Evidence:
    """The box, joined by the group's leading principal components where its columns are correlated."""
    found = model.coefficients.estimates(null)
    coordinates = informative(null, found)
    fixed = np.zeros(len(found.value))
    fixed[null.involved] = null.values
    score = float(np.abs(found.take(coordinates).scores(fixed[coordinates])).max(initial=0.0))
    resampled = model.coefficients.resampled(coordinates)[0]
    scores, directions = component_scores(model, null.involved, fixed)
    if not len(scores):
        return max_evidence(score, resampled)
    extra = model.debiased.multipliers.resample(model.debiased.influence(directions))
    joint = replace(resampled, count=resampled.count + len(scores), maxima=np.maximum(resampled.maxima, extra.maxima))
    evidence = max_evidence(max(score, float(scores.max())), joint, "group")
    if scores.max() <= score or evidence.pvalue > WORTH_A_NOTE:
        return evidence
    note = "The strongest evidence is for the group as a whole: its columns are too alike to say which of them."
    return replace(evidence, notes=(note,))


@tests(Sparsity, when=lambda null: null.s == 0)
def nothing_test(model: Model, null: Sparsity) -> Evidence:
    return group_test(model, Zero(null.involved).bind(model.columns))
