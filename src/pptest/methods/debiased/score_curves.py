"""Score tests of each coefficient, for a family whose information depends on the fit, and for a quantile.

A Wald test trusts the loss's expansion at the estimate. That collapses as a logistic effect grows (Hauck and Donner
1977), and bounds a coefficient that the data cannot. So the mixed model is fitted again with β_j held at b, by
penalised quasi-likelihood (Breslow and Clayton 1993). With U(b) the score there and I(b) its information,

    t(b) = min(|U(b)| / √I(b),  √(2 ∫ U)).

The second term is the signed root of the likelihood ratio, by the integral from b to the estimate. It is the
saddlepoint approximation to the score's law, and takes over where that is skewed, as with few events. Both are in units
of the estimate's own standard error, so they keep its sandwich and its bias variance.

To fit again, the linear predictor follows the path that the expansion gives, and Newton's method then corrects the
controls and the likeliest columns. The curve is tabulated at zero and at a few other values.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.estimators import Problem
from pptest.estimators.batches import BLOCK_CELLS, expanded_at_each
from pptest.estimators.linearized import Linearized, row_influences
from pptest.methods.debiased.mixed_model import MixedModel
from pptest.methods.debiased.quantile_scores import QuantileScores
from pptest.posterior.metropolis import CONTROL_PRECISION
from pptest.solvers.refits import minimize_each, ridge_solved
from pptest.variance.estimates import KNOTS, Estimates

# In standard errors from the estimate, on each side; and on the side of zero also in shares of the way there.
DISTANCES, SHARES = np.array([2.0, 4.0, 8.0]), np.array([1 / 3, 2 / 3, 1.0])
# Nearer to zero than this, the Wald test at zero is the score test.
NEAR = 1.0
# Past this statistic the curve goes on as a straight line.
SETTLED = 12.0
# A move of so many standard errors stands for one without end.
ENDLESS = 100.0


class _Refitter:
    """Holds a block of coefficients at new values. Each call starts from the last one's corrections."""

    def __init__(
        self, problem: Problem, linear: Linearized, model: MixedModel, directions: Floats, bias: Floats, places: Indices
    ) -> None:
        reduced, likely = model.reduced, model.posterior.likely
        # A faint effect may have lost its variance to thinning, and then stays where it is.
        likely = likely[model.ratios[likely] > 0]
        controls = np.flatnonzero(~reduced.penalized & ~reduced.vanished)
        refitted = np.append(controls, likely)
        ridges = np.append(np.full(len(controls), CONTROL_PRECISION * model.noise_variance), 1 / model.ratios[likely])
        self._ridges = np.where(refitted == places[:, None], 1e150, ridges)
        self._shared = problem.matrix[:, refitted]
        self._expand = partial(expanded_at_each, problem, self._shared)
        self._eta, self._start = problem.matrix @ linear.point, linear.point[places]
        self._dispersion = model.noise_variance

        self._bias = bias / model.noise_variance
        path = model.paths(directions, bias)
        self._paths = row_influences(problem, linear, path).T
        self._influences = row_influences(problem, linear, directions).T
        weighted = reduced.weighted(refitted)
        self._path_tilts = path.T @ weighted
        self._linear_slopes = np.column_stack([directions.T @ weighted, np.einsum("ij,ij->j", path, directions)])
        self._information = np.einsum("ij,ij->j", directions, directions) + self._bias
        gradient = problem.score(linear.point)
        self._gradient, self._own_gradients = gradient @ self._shared, self._influences @ gradient
        # Each refit starts from the last one on its side of the estimate.
        self._corrections = {side: np.zeros(self._ridges.shape) for side in (1.0, -1.0)}

    def at(self, chosen: Indices, values: Floats, side: float) -> tuple[Floats, Floats]:
        """What the score has beyond its expansion's, in the coefficient's units; and its information over that."""
        moves = values - self._start[chosen]
        etas, influences = self._eta + moves[:, None] * self._paths[chosen], self._influences[chosen]
        ridges = self._ridges[chosen]
        fits = minimize_each(
            lambda at, coef: self._expand(etas[at] + coef @ self._shared.T, influences[at]),
            ridges,
            self._gradient + moves[:, None] * self._path_tilts[chosen],
            self._corrections[side][chosen],
            self._dispersion,
        )
        self._corrections[side][chosen] = fits.coef
        slopes = self._linear_slopes[chosen]
        expected = (slopes * np.column_stack([fits.coef, moves])).sum(axis=1)
        remainders = expected - (fits.gradients[:, -1] - self._own_gradients[chosen])

        imbalance = fits.hessians[:, :-1, -1] - slopes[:, :-1]
        regained = (imbalance * ridge_solved(fits.hessians, ridges, np.arange(len(chosen)), imbalance)).sum(axis=1)
        ratios = (fits.hessians[:, -1, -1] + self._bias[chosen] - regained) / self._information[chosen]
        # A fit that has not converged claims nothing more.
        return np.where(fits.converged, remainders, 0.0), np.where(fits.converged, np.maximum(ratios, 1e-12), np.inf)


def _one_side(refitter: _Refitter | QuantileScores, estimates: Estimates, side: float) -> tuple[Floats, Floats]:
    """Distances and statistics for tested values below the estimates if `side` is 1, and above them if it is −1."""
    to_zero = side * estimates.value / estimates.stderr
    extra = np.where(to_zero[:, None] > NEAR, to_zero[:, None] * SHARES, DISTANCES[-1] * np.array([2.0, 3.0, 4.0]))
    distances = np.sort(np.column_stack([np.broadcast_to(DISTANCES, extra.shape), extra]), axis=1)
    statistics = np.zeros(distances.shape)
    last_distance, last_score, last_statistic, integral = np.zeros((4, len(to_zero)))
    slope = np.ones(len(to_zero))
    for knot, distance in enumerate(distances.T):
        step = distance - last_distance
        statistic = last_statistic + slope * step
        at = np.flatnonzero((distance <= np.maximum(to_zero, DISTANCES[-1])) & (last_statistic < SETTLED) & (step > 0))
        if len(at):
            stderr = estimates.stderr[at]
            remainders, ratios = refitter.at(at, estimates.value[at] - side * distance[at] * stderr, side)
            score = np.maximum(distance[at] + side * remainders / stderr, 0.0)
            integral[at] += step[at] * (score + last_score[at]) / 2
            statistic[at] = np.maximum(
                np.minimum(score / np.sqrt(ratios), np.sqrt(2 * integral[at])), last_statistic[at]
            )
            slope[at], last_score[at] = (statistic[at] - last_statistic[at]) / step[at], score
        statistics[:, knot] = last_statistic = statistic
        last_distance = distance
    return distances, statistics


def _probes(problem: Problem, places: Indices) -> Iterator[tuple[Indices, Floats]]:
    """Entries of `places`, and a row that moves each coefficient by 1. A dummy also moves if its first level falls."""
    yield np.arange(len(places)), problem.matrix.T[places]
    for weights in () if problem.level_sums is None else problem.level_sums.T.toarray():
        if len(at := np.flatnonzero(weights[places])):
            yield at, (problem.matrix @ weights) / weights[places[at], None]


def _ceilings(problem: Problem, point: Floats, places: Indices, moves: Floats, dispersion: float) -> Floats:
    """The root of the likelihood ratio if each coefficient makes its move alone. A refit could only lower it."""
    eta, ceilings = problem.matrix @ point, np.full(len(places), np.inf)
    for at, columns in _probes(problem, places):
        # About its middle value, a 0/1 column moves its rarer rows alone.
        columns = columns - np.partition(columns, problem.n // 2, axis=1)[:, [problem.n // 2]]
        losses = expanded_at_each(problem, np.empty((problem.n, 0)), eta + moves[at, None] * columns, columns)[0]
        rises = np.maximum(losses - problem.loss.value(eta).sum(), 0.0)
        ceilings[at] = np.minimum(ceilings[at], np.sqrt(2 * rises / dispersion))
    return ceilings


def with_score_curves(
    problem: Problem,
    linear: Linearized,
    model: MixedModel,
    directions: Floats,
    bias_variance: Floats,
    measured: Indices,
    estimates: Estimates,
) -> Estimates:
    is_quantile = problem.family.quantile is not None
    if problem.family.location and not is_quantile:
        return estimates
    distances, statistics = estimates.distances.copy(), estimates.statistics.copy()
    known, middle = np.flatnonzero(np.isfinite(estimates.stderr)), len(KNOTS) // 2
    height = max(BLOCK_CELLS // problem.n, 1)
    for block in (known[start : start + height] for start in range(0, len(known), height)):
        refitter = (QuantileScores if is_quantile else _Refitter)(
            problem, linear, model, directions[:, block], bias_variance[block], measured[block]
        )
        for side, knots in ((1.0, slice(middle + 1, None)), (-1.0, slice(middle - 1, None, -1))):
            reached, curves = _one_side(refitter, estimates.take(block), side)
            if is_quantile:
                # The other coefficients' errors blur a skewed noise and shift its quantile, which a steep score
                # would take for an effect. So it is at most the Wald statistic.
                limits = reached
            else:
                # Where a column separates the outcomes, the statistic levels off, and an interval may have no end.
                moves = -side * ENDLESS * estimates.stderr[block]
                ceilings = _ceilings(problem, linear.point, measured[block], moves, model.noise_variance)
                limits = np.where(ceilings < SETTLED, np.minimum(ceilings, curves[:, -2]), np.inf)[:, None]
            distances[block, knots], statistics[block, knots] = side * reached, side * np.minimum(curves, limits)
    return replace(estimates, distances=distances, statistics=statistics)
