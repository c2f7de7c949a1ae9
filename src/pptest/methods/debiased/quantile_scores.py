"""A quantile's score at other values of a coefficient, for `score_curves.py`.

A Wald test leans on the density at the quantile, which few rows give, and on one step from a shrunken estimate. The
score at the tested value needs neither, and its variance is the same everywhere (Gutenbrunner et al. 1993).
"""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.estimators import Problem
from pptest.estimators.linearized import Linearized
from pptest.methods.debiased.mixed_model import MixedModel


def _quantile_of_each(rows: Floats, weights: Floats, level: float) -> Floats:
    order = np.argsort(rows, axis=1)
    reached = (np.cumsum(weights[order], axis=1) < level * weights.sum()).sum(axis=1, keepdims=True)
    return np.take_along_axis(rows, np.take_along_axis(order, reached, axis=1), axis=1)


class QuantileScores:
    """Moves the fit along the mixed model's path for each coefficient, and then fits any intercept again."""

    def __init__(
        self, problem: Problem, linear: Linearized, model: MixedModel, directions: Floats, bias: Floats, places: Indices
    ) -> None:
        root, eta = model.reduced.root, problem.matrix @ linear.point
        self._problem, self._start = problem, linear.point[places]
        self._residuals = problem.y - problem.offset - eta
        self._has_intercept = bool((problem.matrix[:, -1] == 1).all())
        paths = model.paths(directions, bias)
        self._paths, self._slopes = paths.T / root, np.einsum("ij,ij->j", paths, directions)
        # The working residuals are the gradients over a density, whose value then cancels from the statistic.
        working, gradients = linear.response - root * eta, problem.loss.gradient(eta) / root
        self._scores = working @ directions
        self._influences = directions.T / root * (working @ gradients) / (gradients @ gradients)

    def at(self, chosen: Indices, values: Floats, _side: float) -> tuple[Floats, Floats]:
        """What the score has beyond its expansion's, in the coefficient's units; and its information over that."""
        problem, moves = self._problem, values - self._start[chosen]
        weights = np.broadcast_to(problem.given_weights, problem.n)
        residuals = self._residuals - moves[:, None] * self._paths[chosen]
        if self._has_intercept:
            residuals -= _quantile_of_each(residuals, weights, problem.family.quantile or 0.5)
        gradients = weights * problem.family.gradient(residuals, np.zeros(problem.n))
        expected = self._scores[chosen] - moves * self._slopes[chosen]
        return np.einsum("ij,ij->i", self._influences[chosen], gradients) - expected, np.ones(len(chosen))
