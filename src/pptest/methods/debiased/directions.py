"""The sparse fit's directions: generalised least squares under the mixed model, with a few fixed effects.

The column itself and its sparse propensity score are fixed effects; so is the rest of its factor, for a dummy. The
dense score guards against weak confounders too, at a price in variance. A column that the user named pays it in full.
Any other pays only as far as the data show confounding: for it the dense score is a random effect, whose variance
is estimated by maximum likelihood.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.methods.debiased.mixed_model import LARGEST_RATIO, MixedModel
from pptest.precision.propensity import Propensities

# A fixed effect is redundant if the earlier ones leave less than this share of its squared length.
REDUNDANT_EFFECT = 1e-9
BLOCK_CELLS = 2**21
# A score is shared by all columns once its coefficient passes this many standard errors.
CLEAR_SCORE = 2.0


class Guarded(NamedTuple):
    """A column of `directions` for each estimate, and the variance of the confounding that it leaves.

    The `unguarded` directions have no fixed effect but the column itself.
    """

    directions: Floats
    confounding_variance: Floats
    unguarded: Floats

    @staticmethod
    def exactly(directions: Floats) -> "Guarded":
        return Guarded(directions, np.zeros(directions.shape[1]), directions)


def confounding_share(gaps: Floats, variances: Floats) -> Floats:
    """max(0, 1 − 1/g²), with g the gap between two estimates over its standard error.

    The gap estimates the first one's bias. If that is N(0, τ²) and the gap has variance v, the likelihood is largest at
    τ² = max(0, gap² − v). The best predictor then removes this share s = τ² / (τ² + v) of the gap, and leaves a bias
    of variance (1 − s)² τ² = s (1 − s) v.
    """
    return np.maximum(1 - variances / np.maximum(gaps**2, 1e-300), 0.0)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


class FixedEffects:
    """Adds fixed effects to many estimates at once, by Gram–Schmidt in the inner product of the mixed model's P.

    A fixed effect is a vector Xu. The direction z of aᵀβ is unbiased for it once zᵀXu = aᵀu.
    Arrays have a row for each estimate, but for the `columns`, which are each x and each Px.
    """

    def __init__(self, weights: Any, directions: Floats, columns: tuple[Floats, Floats]) -> None:
        self.weights = weights
        self.directions = directions
        self._columns, self._solved_columns = columns
        self._earlier: list[tuple[Floats, Floats, Floats]] = []

    def orthonormal(self, coef: Any) -> tuple[Floats, Floats, Floats, Floats]:
        """The effects X × `coef`, clear of the earlier ones and of unit length: Xu, PXu, aᵀu, and their old length."""
        vector = coef @ self._columns
        solved = coef @ self._solved_columns
        wanted = coef.multiply(self.weights).sum(axis=1)
        negligible = REDUNDANT_EFFECT * np.maximum(_dot(vector, solved), 1e3 * _dot(vector, vector) / LARGEST_RATIO)
        for earlier_vector, earlier_solved, earlier_wanted in self._earlier:
            overlap = _dot(vector, earlier_solved)
            vector -= overlap[:, None] * earlier_vector
            solved -= overlap[:, None] * earlier_solved
            wanted -= overlap * earlier_wanted
        information = _dot(vector, solved)
        length = np.sqrt(np.where(information > negligible, information, np.inf))
        vector /= length[:, None]
        solved /= length[:, None]
        wanted /= length
        self._earlier.append((vector, solved, wanted))
        return vector, solved, wanted, length

    def step(self, coef: Any) -> tuple[Floats, Floats]:
        """The change in z that the effects X × `coef` ask for, and its variance over σ²."""
        vector, solved, wanted, _ = self.orthonormal(coef)
        imbalance = wanted - _dot(self.directions, vector)
        return imbalance[:, None] * solved, imbalance**2

    def add(self, coef: Any) -> None:
        self.directions += self.step(coef)[0]


def predicted_directions(model: MixedModel, weights: Any) -> Floats:
    """Those of the best linear unbiased predictor of aᵀβ, in which only the controls are fixed (Henderson 1975)."""
    on_controls = weights[:, np.flatnonzero(~model.reduced.penalized)].toarray()
    return model.total_directions(model.control_directions @ on_controls.T, weights.T).T


def _effects(model: MixedModel, weights: Any, pivots: Any, scores: Propensities) -> tuple[list[Any], Indices, Any]:
    """The effects in their order; the columns that they use; and those columns x with their Px, as rows."""
    reduced = model.reduced
    effects = [pivots, scores.sparse_scores, scores.dense_scores]
    if reduced.sums is not None:
        # A dummy is compared with the first level, and not with all the other levels together.
        effects.insert(1, sparse.csr_array(pivots @ reduced.sums != 0) @ reduced.sums.T.tocsr())
    used = np.unique(np.concatenate([weights.indices, *(effect.indices for effect in effects)]))
    columns = reduced.weighted(used)
    return effects, used, (np.ascontiguousarray(columns.T), np.ascontiguousarray(model.solve(columns).T))


def score_variances(model: MixedModel, pivots: Any, scores: Propensities) -> Floats:
    """τ² / σ² for each column's sparse score, and in a second row for its dense score.

    With c the score's coefficient beside the effects before it, τ² = max(0, c² − 4 var c). Maximum likelihood would
    take off var c, and a third of all scores would then count by chance, at a cost to every column.
    """
    effects, used, both = _effects(model, pivots, pivots, scores)
    fixed = FixedEffects(pivots[:, used], np.empty(0), both)
    ratios = []
    for effect in effects:
        _, solved, _, length = fixed.orthonormal(effect[:, used])
        squared_scores = (solved @ model.centered_response) ** 2 / model.noise_variance
        ratios.append(np.maximum(squared_scores - CLEAR_SCORE**2, 0.0) / length**2)
    return np.array(ratios[-2:])


def guarded_directions(model: MixedModel, weights: Any, pivots: Any, scores: Propensities, named: Mask) -> Guarded:
    """A column z for each sparse row a of `weights`. Its row of `pivots` is a v with aᵀv = 1; for one column, v = a."""
    reduced = model.reduced
    effects, used, both = _effects(model, weights, pivots, scores)

    # For one penalised column, the diagonal of D adds only a multiple of Px, which its own fixed effect supplies.
    is_plain = (np.diff(weights.indptr) == 1) & (abs(weights) @ ~reduced.penalized == 0)
    directions = (weights @ model.confounders.T) @ model.solve(model.confounder_columns).T
    directions[~is_plain] = predicted_directions(model, weights[np.flatnonzero(~is_plain)])

    confounding_variance, unguarded = np.zeros(len(named)), np.empty(directions.shape)
    height = max(BLOCK_CELLS // reduced.n, 1)
    for rows in (slice(start, start + height) for start in range(0, len(named), height)):
        fixed = FixedEffects(weights[rows][:, used], directions[rows], both)
        fixed.add(pivots[rows][:, used])
        unguarded[rows] = directions[rows]
        for effect in effects[1:-1]:
            fixed.add(effect[rows][:, used])
        step, variance = fixed.step(effects[-1][rows][:, used])
        gap_variance = model.noise_variance * variance
        share = np.where(named[rows], 1.0, confounding_share(step @ model.centered_response, gap_variance))
        directions[rows] += step * share[:, None]
        confounding_variance[rows] = share * (1 - share) * gap_variance

    # A column that the controls determine is not reached.
    reached = np.abs(_dot(directions, pivots[:, used] @ both[0]) - 1) < 1e-3
    directions[~(reached & scores.distinct)] = 0.0
    return Guarded(directions.T, confounding_variance, unguarded.T)
