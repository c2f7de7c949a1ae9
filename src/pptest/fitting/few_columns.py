"""The estimates of a few columns that a question singles out: each guarded in full, or all in one mixed model.

The table guards most columns against weak confounders only as far as the data show them, since most of its rows are
screened. A column that a question singles out is guarded in full.

Each column's own direction leaves a little bias, and over several columns that adds up. So the sparse fit estimates
them in one mixed model. All of them, and all their sparse scores, are fixed effects. Each dense score is a random
effect, as in `directions.py`, or a fixed one if its column was named or is a mix.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.estimators.propensity import Propensities
from pptest.fitting.debiased import Debiased
from pptest.fitting.design_cache import DesignCache, propensities_for, propensities_with_indirect
from pptest.fitting.directions import REDUNDANT_EFFECT, confounding_share, guarded_directions, predicted_directions
from pptest.fitting.mixed_model import LARGEST_RATIO, MixedModel
from pptest.fitting.pooling import between_contrasts
from pptest.fitting.regression import ScoreCurves
from pptest.uncertainty.confidence import ConfidenceCurves

# In a joint estimate, the sparse fit spends up to three degrees of freedom on each column.
ROWS_A_COLUMN = 5


def _moved_curves(table: ConfidenceCurves, named: ConfidenceCurves) -> ScoreCurves:
    """The loss is the same, so the table's score at each value still holds, but for the gap between the estimates."""
    # The full guard may leave no claim.
    errors = np.where(np.isfinite(named.stderr), named.stderr, table.stderr)[:, None]
    tested = named.value[:, None] - table.distances * errors
    scores = np.column_stack([table.t_statistics(values) for values in tested.T]) * table.stderr[:, None]
    roots = (scores + (named.value - table.value)[:, None]) / errors
    # An interval that had no end has none now.
    is_kept = (roots * table.distances > 0) & (table.statistics != 0)
    return ScoreCurves.of_roots(table.distances, np.where(is_kept, roots, 0.0))


def _each_guarded(model: MixedModel, cache: DesignCache, places: Indices) -> Floats:
    rows, scores = model.unit_weights(places).T.tocsr(), propensities_with_indirect(cache, places)
    return guarded_directions(model, rows, rows, scores, np.ones(len(places), bool)).directions


def naming(debiased: Debiased, places: Indices) -> Debiased:
    """`places` are sorted model columns, all of them measured."""
    model, named = debiased.regression, debiased.named.copy()
    slots = np.searchsorted(debiased.measured, places)
    slots = slots[np.isfinite(debiased.estimates.stderr[slots]) & ~named[places]]
    named[places], places = True, debiased.measured[slots]
    if not len(places) or not isinstance(model, MixedModel):
        return replace(debiased, asked=named)
    weights, own = model.unit_weights(places), _each_guarded(model, debiased.cache, places)
    curves = partial(_moved_curves, debiased.estimates.take(slots))
    found = model.along(own, weights, model.bias_variance(own, weights), curves)
    directions = debiased.directions.copy(order="K")
    directions[:, slots] = own
    return replace(
        debiased, directions=directions, estimates=debiased.estimates.with_entries(slots, found), asked=named
    )


@dataclass(frozen=True, eq=False)
class Joint:
    """For the model columns `places`. A combination a leaves confounding of the variance ‖`confounding` a‖²."""

    debiased: Debiased
    places: Indices
    directions: Floats
    confounding: Floats
    estimates: ConfidenceCurves

    def combination(self, weights: Floats) -> ConfidenceCurves:
        used = np.flatnonzero(weights)
        if len(used) == 1:
            return self.estimates.take(used).times(weights[used[0]])
        on_model = self.debiased.regression.unit_weights(self.places) @ weights[:, None]
        found = self.debiased.of_combinations(
            self.directions @ weights[:, None], on_model, np.sum((self.confounding @ weights) ** 2)
        )
        if self.debiased.classical:
            return found
        return self.debiased.no_surer_than(found, self.estimates.take(used), self.directions[:, used], weights[used])


def _guarded_together(model: MixedModel, places: Indices, scores: Propensities, named: Mask) -> tuple[Floats, Floats]:
    """z = z₀ + PXU (UᵀXᵀPXU + σ²Δ⁻¹)⁻¹ Uᵀ(a − Xᵀz₀), with z₀ the predictor's direction.

    The effects XU have the variances Δ, which are infinite for fixed ones.
    """
    reduced, weights = model.reduced, model.unit_weights(places)
    fixed = [weights.T, scores.sparse_scores]
    if reduced.sums is not None:
        fixed.append(reduced.sums.T.tocsr()[np.flatnonzero(abs(reduced.sums.T @ weights).sum(axis=1))])
    effects = sparse.vstack([*fixed, scores.dense_scores], format="csr")
    used = np.unique(effects.indices)
    columns = reduced.weighted(used) @ effects[:, used].T
    targets = (effects @ weights).toarray()
    if model.has_dependent_rows:
        contrasts = between_contrasts(reduced, model.dependence, weights.T.tocsr(), scores.sparse_scores)
        columns = np.hstack([contrasts.T, columns])
        targets = np.vstack([np.zeros((len(places), len(places))), targets])
    solved = model.solve(columns)
    own = np.einsum("ij,ij->j", columns, solved)
    lengths = np.sqrt(np.where(own > 1e3 * REDUNDANT_EFFECT / LARGEST_RATIO * (columns**2).sum(axis=0), own, np.inf))
    columns, solved, wanted = columns / lengths, solved / lengths, targets / lengths[:, None]
    information, dense = columns.T @ solved, slice(-len(places), None)

    def inverse(matrix: Floats) -> Floats:
        return np.linalg.pinv(matrix, REDUNDANT_EFFECT, hermitian=True)

    # Each dense score's variance is estimated as if it alone were added to the fixed effects.
    rest = slice(-len(places))
    beyond = solved[:, dense] - solved[:, rest] @ inverse(information[rest, rest]) @ information[rest, dense]
    left = np.maximum(np.einsum("ij,ij->j", beyond, columns[:, dense]), REDUNDANT_EFFECT)
    gaps = model.centered_response @ beyond
    shares = np.where(named | scores.mix, 1.0, confounding_share(gaps, model.noise_variance * left))
    kept = np.append(np.ones(len(lengths) - len(places), bool), shares > REDUNDANT_EFFECT**0.5)
    ridges = np.zeros(len(lengths))
    ridges[dense] = left * (1 - shares) / np.maximum(shares, 1e-300)

    start = predicted_directions(model, weights.T.tocsr()).T
    scales = 1 / np.sqrt(1 + ridges[kept, None])
    system = (information + np.diag(ridges))[np.ix_(kept, kept)] * scales * scales.T
    steps = scales * (inverse(system) @ (scales * (wanted - columns.T @ start)[kept]))
    directions = start + solved[:, kept] @ steps
    is_reached = np.abs(np.einsum("ij,ij->j", directions, reduced.weighted(places)) - 1) < 1e-3
    return directions * is_reached, np.sqrt(model.noise_variance * ridges[kept, None]) * steps


def named_directions(model: MixedModel, cache: DesignCache, places: Indices) -> Floats:
    """Those of a few sorted columns, together and guarded in full, whether or not they were measured."""
    if len(places) == 1:
        return _each_guarded(model, cache, places)
    return _guarded_together(model, places, propensities_for(cache, places), np.ones(len(places), bool))[0]


def joint_estimates(debiased: Debiased, places: Indices) -> Joint:
    """`places` are sorted, and each has a claim of its own. It may have none here."""
    model, slots = debiased.regression, np.searchsorted(debiased.measured, places)
    if debiased.exact or len(places) == 1 or not isinstance(model, MixedModel):
        return Joint(
            debiased, places, debiased.directions[:, slots], np.zeros((0, len(places))), debiased.estimates.take(slots)
        )
    scores, named = propensities_for(debiased.cache, places), debiased.named[places]
    directions, confounding = _guarded_together(model, places, scores, named)
    estimates = debiased.of_combinations(directions, model.unit_weights(places).toarray(), (confounding**2).sum(axis=0))
    return Joint(debiased, places, directions, confounding, estimates)
