"""The weighted least-squares problem that stands in for a loss near a given estimate."""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.estimators.problem import Problem
from pptest.families import Family
from pptest.solvers.nested_sets import Root
from pptest.solvers.overlapping_sets import CholeskyRoot
from pptest.solvers.reduced import ABSORBED, ReducedColumns


@dataclass(frozen=True)
class Linearized:
    """`response` is the working response, in the weighted space of `reduced`, of the expansion at `point`."""

    reduced: ReducedColumns
    response: Floats
    point: Floats


@dataclass(frozen=True, eq=False)
class SetScores:
    """For a loss that does not split by row, at the linear predictor `eta`: what each unit adds to a score."""

    family: Family
    eta: Floats

    @staticmethod
    def of(problem: Problem, point: Floats) -> "SetScores | None":
        family = problem.family
        return None if family.score_residuals is None else SetScores(family, problem.matrix @ point + problem.offset)

    def __call__(self, directions: Floats) -> Floats:
        assert self.family.root is not None and self.family.score_residuals is not None
        return self.family.score_residuals(self.eta, self.family.root(self.eta).preimage(directions))


def _coupled(problem: Problem, root: Root | CholeskyRoot, coef: Floats, with_gram: bool) -> Linearized:
    """Where the loss does not split by row, the root of its Hessian takes the place of the weights."""
    matrix = np.asfortranarray(root.times(problem.matrix))
    # The intercept, and any column that is constant within strata, must vanish exactly.
    matrix[:, (matrix**2).mean(axis=0) < ABSORBED**2] = 0.0
    reduced = ReducedColumns.of(
        matrix, problem.penalized, np.ones(problem.n), with_gram=with_gram, sums=problem.level_sums
    )
    return Linearized(reduced, matrix @ coef - root.solved(problem.score(coef)), coef)


def weighed_by(problem: Problem, coef: Floats, weights: Floats, with_gram: bool) -> Linearized:
    """Least squares under these positive row weights, with the loss's gradient at `coef`."""
    eta, root = problem.matrix @ coef, np.sqrt(weights)
    reduced = ReducedColumns.of(problem.matrix, problem.penalized, root, with_gram=with_gram, sums=problem.level_sums)
    return Linearized(reduced, root * eta - problem.loss.gradient(eta) / root, coef)


def linearize(problem: Problem, coef: Floats, shared: ReducedColumns | None, *, with_gram: bool = False) -> Linearized:
    """Expand the loss at `coef`. A location family has equal weights, and reuses the `shared` columns."""
    eta = problem.matrix @ coef
    curvature = problem.weights(eta)
    if not curvature.mean() > 0:
        raise InputError(f"The loss of the family {problem.family.name!r} has no curvature at the fit.")
    if shared is not None:
        return Linearized(
            shared, shared.root * eta - problem.loss.gradient(eta) / (shared.root * curvature.mean()), coef
        )
    if problem.family.root is not None:
        return _coupled(problem, problem.family.root(eta + problem.offset), coef, with_gram)
    return weighed_by(problem, coef, np.maximum(curvature, 1e-8 * curvature.mean()), with_gram)


def row_influences(problem: Problem, linear: Linearized, vectors: Floats) -> Floats:
    """For each column z in the expansion's weighted space, the change in the linear predictor that it stands for.

    That is also what carries each row's gradient into zᵀ(working response).
    """
    if problem.family.root is None:
        return vectors / linear.reduced.root[:, None]
    return problem.family.root(problem.matrix @ linear.point + problem.offset).preimage(vectors)
