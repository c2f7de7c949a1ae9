"""The estimates of a few columns together.

Each column's own direction leaves a little bias, and over several columns that adds up. So the sparse fit estimates
them in one mixed model. All of them, and all their sparse scores, are fixed effects. Each dense score is a random
effect, as in `directions.py`, or a fixed one if its column was named.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.methods.debiased.directions import REDUNDANT_EFFECT, confounding_share, predicted_directions
from pptest.methods.debiased.mixed_model import LARGEST_RATIO, MixedModel
from pptest.methods.debiased.nodewise import propensities_for
from pptest.methods.debiased.pooling import between_contrasts
from pptest.methods.debiased.record import Debiased
from pptest.precision.propensity import Propensities
from pptest.variance.estimates import Estimates


@dataclass(frozen=True, eq=False)
class Joint:
    """For the model columns `places`. A combination a leaves confounding of the variance ‖`confounding` a‖²."""

    debiased: Debiased
    places: Indices
    directions: Floats
    confounding: Floats
    estimates: Estimates

    @property
    def correlations(self) -> Floats:
        influence = self.debiased.influence(self.directions).astype(float)
        return influence.T @ influence

    def combination(self, weights: Floats) -> Estimates:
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
    if not model.dependence.independent:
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
    shares = np.where(named, 1.0, confounding_share(gaps, model.noise_variance * left))
    kept = np.append(np.ones(len(lengths) - len(places), bool), shares > REDUNDANT_EFFECT**0.5)
    ridges = np.zeros(len(lengths))
    ridges[dense] = left * (1 - shares) / np.maximum(shares, 1e-300)

    start = predicted_directions(model, weights.T.tocsr()).T
    scales = 1 / np.sqrt(1 + ridges[kept, None])
    system = (information + np.diag(ridges))[np.ix_(kept, kept)] * scales * scales.T
    steps = scales * (inverse(system) @ (scales * (wanted - columns.T @ start)[kept]))
    return start + solved[:, kept] @ steps, np.sqrt(model.noise_variance * ridges[kept, None]) * steps


def joint_estimates(debiased: Debiased, places: Indices) -> Joint:
    """`places` are sorted, and each has a claim of its own. It may have none here."""
    model, slots = debiased.regression, np.searchsorted(debiased.measured, places)
    if debiased.exact or len(places) == 1 or not isinstance(model, MixedModel):
        return Joint(
            debiased, places, debiased.directions[:, slots], np.zeros((0, len(places))), debiased.estimates.take(slots)
        )
    scores, named = propensities_for(debiased.cache, places), debiased.named[places]
    directions, confounding = _guarded_together(model, places, scores, named)
    directions *= np.abs(np.einsum("ij,ij->j", directions, model.reduced.weighted(places)) - 1) < 1e-3
    estimates = debiased.of_combinations(directions, model.unit_weights(places).toarray(), (confounding**2).sum(axis=0))
    return Joint(debiased, places, directions, confounding, estimates)
