"""The sparse fit's directions: generalised least squares under the mixed model, with a few fixed effects.

The column itself and its sparse and indirect propensity scores are fixed effects; so is the rest of its factor, for a
dummy. The dense score guards against weak confounders too, at a price in variance. A column pays it in full if the
user named it, or if it is a mix of many others. Any other pays only as far as the data show confounding: for it the
dense score is a random effect, whose variance is estimated by maximum likelihood.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.estimators.propensity import Propensities
from pptest.fitting.mixed_model import LARGEST_RATIO, MixedModel
from pptest.fitting.pooling import between_contrasts
from pptest.solvers.products import sparse_times, subtract_rows, used_columns

# A fixed effect is redundant if the earlier ones leave less than this share of its squared length.
REDUNDANT_EFFECT = 1e-9
# Estimates are taken in blocks that stay in the processor's cache.
BLOCK_CELLS, FEWEST_IN_BLOCK = 2**17, 32
# A score is shared by all columns once its coefficient passes this many standard errors.
CLEAR_SCORE = 2.0


class Guarded(NamedTuple):
    """A column of `directions` for each estimate, and the variance of the confounding that it leaves.

    The `unguarded` directions have no fixed effect but the column itself. The others add the `guard_variance`.
    """

    directions: Floats
    confounding_variance: Floats
    unguarded: Floats
    guard_variance: Floats

    @staticmethod
    def exactly(directions: Floats) -> "Guarded":
        nothing = np.zeros(directions.shape[1])
        return Guarded(directions, nothing, directions, nothing)


def confounding_share(gaps: Floats, variances: Floats) -> Floats:
    """max(0, 1 − 1/g²), with g the gap between two estimates over its standard error.

    The gap estimates the first one's bias. If that is N(0, τ²) and the gap has variance v, the likelihood is largest at
    τ² = max(0, gap² − v). The best predictor then removes this share s = τ² / (τ² + v) of the gap, and leaves a bias
    of variance (1 − s)² τ² = s (1 − s) v.
    """
    return np.maximum(1 - variances / np.maximum(gaps**2, 1e-300), 0.0)


def _dot(left: Floats, right: Floats) -> Floats:
    return (left[:, None] @ right[:, :, None])[:, 0, 0]


class FixedEffects:
    """Adds fixed effects to many estimates at once, by Gram–Schmidt in the inner product of the mixed model's P.

    A fixed effect is a vector Xu. The direction z of aᵀβ is unbiased for it once zᵀXu = aᵀu.
    Arrays have a row for each estimate, but for the `columns`, which are each x. `solved` turns u into PXu.
    """

    def __init__(self, weights: Any, directions: Floats, columns: Floats, solved: Callable[[Any], Floats]) -> None:
        self.weights = weights
        self.directions = directions
        self._columns, self._solved = columns, solved
        self._earlier: list[tuple[Floats, Floats, Floats]] = []

    def orthonormal(self, coef: Any) -> tuple[Floats, Floats, Floats, Floats]:
        """The effects X × `coef`, clear of the earlier ones and of unit length: Xu, PXu, aᵀu, and their old length."""
        wanted = coef.multiply(self.weights).sum(axis=1)
        return self._cleared(sparse_times(coef, self._columns), self._solved(coef), wanted)

    def _cleared(self, vector: Floats, solved: Floats, wanted: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        negligible = REDUNDANT_EFFECT * np.maximum(_dot(vector, solved), 1e3 * _dot(vector, vector) / LARGEST_RATIO)
        for earlier_vector, earlier_solved, earlier_wanted in self._earlier:
            overlap = _dot(vector, earlier_solved)
            subtract_rows(vector, overlap, earlier_vector)
            subtract_rows(solved, overlap, earlier_solved)
            wanted -= overlap * earlier_wanted
        information = _dot(vector, solved)
        length = np.sqrt(np.where(information > negligible, information, np.inf))
        vector *= 1 / length[:, None]
        solved *= 1 / length[:, None]
        wanted /= length
        self._earlier.append((vector, solved, wanted))
        return vector, solved, wanted, length

    def step(self, coef: Any) -> tuple[Floats, Floats]:
        """The change in z that the effects X × `coef` ask for: its size, and a vector whose variance is σ²."""
        vector, solved, wanted, _ = self.orthonormal(coef)
        return wanted - _dot(self.directions, vector), solved

    def add(self, coef: Any) -> Floats:
        """Take that step, and return its variance over σ²."""
        size, unit = self.step(coef)
        subtract_rows(self.directions, -size, unit)
        return size**2

    def add_nuisance(self, vector: Floats, solved: Floats) -> Floats:
        """The same for effects that are no combination of the columns, given with P times them."""
        vector, solved, wanted, _ = self._cleared(vector, solved, np.zeros(len(vector)))
        size = wanted - _dot(self.directions, vector)
        subtract_rows(self.directions, -size, solved)
        return size**2


def predicted_directions(model: MixedModel, weights: Any) -> Floats:
    """Those of the best linear unbiased predictor of aᵀβ, in which only the controls are fixed (Henderson 1975)."""
    on_controls = weights[:, np.flatnonzero(~model.reduced.penalized)].toarray()
    return model.total_directions(model.reduced.free_inverse @ on_controls.T, weights.T).T


def _effects(
    model: MixedModel, weights: Any, pivots: Any, scores: Propensities
) -> tuple[list[Any], Indices, Floats, Callable[[Any], Floats]]:
    """The effects in their order, on the columns that they use; their places and values; and u ↦ PXu."""
    reduced = model.reduced
    in_order = pivots, scores.sparse_scores, scores.indirect_scores, scores.dense_scores
    effects = [effect for effect in in_order if effect is not None]
    if reduced.sums is not None:
        # A dummy is compared with the first level, and not with all the other levels together.
        effects.insert(1, sparse.csr_array(pivots @ reduced.sums != 0) @ reduced.sums.T.tocsr())
    used = used_columns(weights, *effects)
    effects, columns = [effect[:, used] for effect in effects], np.ascontiguousarray(reduced.weighted(used).T)
    if len(effects) * weights.shape[0] < len(used):
        return effects, used, columns, lambda coef: np.ascontiguousarray(model.solve(sparse_times(coef, columns).T).T)
    solved_columns = np.ascontiguousarray(model.solve(columns.T).T)
    return effects, used, columns, partial(sparse_times, matrix=solved_columns)


def score_variances(model: MixedModel, pivots: Any, scores: Propensities) -> Floats:
    """τ² / σ² for each column's sparse score, and in a second row for its dense score.

    With c the score's coefficient beside the effects before it, τ² = max(0, c² − 4 var c). Maximum likelihood would
    take off var c, and a third of all scores would then count by chance, at a cost to every column.
    """
    effects, _, columns, solve = _effects(model, pivots, pivots, scores)
    fixed = FixedEffects(effects[0], np.empty(0), columns, solve)
    ratios = []
    for effect in effects:
        _, solved, _, length = fixed.orthonormal(effect)
        squared_scores = (solved @ model.centered_response) ** 2 / model.noise_variance
        ratios.append(np.maximum(squared_scores - CLEAR_SCORE**2, 0.0) / length**2)
    return np.array(ratios[-2:])


def guarded_directions(model: MixedModel, weights: Any, pivots: Any, scores: Propensities, named: Mask) -> Guarded:
    """A column z for each sparse row a of `weights`. Its row of `pivots` is a v with aᵀv = 1; for one column, v = a."""
    reduced = model.reduced
    effects, used, columns, solve = _effects(model, weights, pivots, scores)

    # For one penalised column, the diagonal of D adds only a multiple of Px, which its own fixed effect supplies.
    is_plain = (np.diff(weights.indptr) == 1) & (abs(weights) @ ~reduced.penalized == 0)
    directions = sparse_times((weights @ model.confounders.T).tocsr(), model.solve(model.confounder_columns).T)
    if not is_plain.all():
        directions[~is_plain] = predicted_directions(model, weights[np.flatnonzero(~is_plain)])

    confounding_variance, guard_variance = np.zeros((2, len(named)))
    unguarded, weights = np.empty(directions.shape), weights[:, used]
    height = max(BLOCK_CELLS // reduced.n, FEWEST_IN_BLOCK)
    for rows in (slice(start, start + height) for start in range(0, len(named), height)):
        own, *guards, dense_score = (effect[rows] for effect in effects)
        fixed = FixedEffects(weights[rows], directions[rows], columns, solve)
        fixed.add(own)
        unguarded[rows] = directions[rows]
        guard_variance[rows] = model.noise_variance * sum(map(fixed.add, guards))
        if model.has_dependent_rows:
            contrasts = between_contrasts(reduced, model.dependence, pivots[rows], scores.sparse_scores[rows])
            contrasts = np.ascontiguousarray(contrasts)
            solved = np.ascontiguousarray(model.solve(contrasts.T).T)
            guard_variance[rows] += model.noise_variance * fixed.add_nuisance(contrasts, solved)
        size, unit = fixed.step(dense_score)
        gap, gap_variance = size * (unit @ model.centered_response), model.noise_variance * size**2
        share = np.where((named | scores.mix)[rows], 1.0, confounding_share(gap, gap_variance))
        subtract_rows(directions[rows], -share * size, unit)
        confounding_variance[rows] = share * (1 - share) * gap_variance
        guard_variance[rows] += share**2 * gap_variance
        # A column that the controls determine is not reached.
        reached = np.abs(_dot(directions[rows], sparse_times(own, columns)) - 1) < 1e-3
        directions[rows][~(reached & scores.distinct[rows])] = 0.0
    return Guarded(directions.T, confounding_variance, unguarded.T, guard_variance)
