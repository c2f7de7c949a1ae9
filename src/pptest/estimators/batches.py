"""A problem's loss, expanded at many linear predictors at once."""

import numpy as np

from pptest.arrays import Floats
from pptest.estimators.problem import Problem
from pptest.solvers.likelihoods import expansions

# So many cells of linear predictors are taken at a time.
BLOCK_CELLS = 2**17


def _beside(shared: Floats, own: Floats) -> Floats:
    return np.concatenate([np.broadcast_to(shared.T, (len(own), *shared.T.shape)), own[:, None]], axis=1)


def expanded_at_each(problem: Problem, shared: Floats, etas: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row of `etas`: the loss, and its gradient and Hessian in the `shared` columns and that row of `own`."""
    losses: Floats
    gradients: Floats
    hessians: Floats
    # The compiled likelihood of counts only approximates their loss.
    if problem.family.splits_by_row and (problem.family.likelihood is None or problem.family.is_count):
        family, y, flat = problem.family, np.tile(problem.y, len(etas)), (etas + problem.offset).ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            row_losses, gradients, weights = (
                problem.given_weights * np.clip(np.nan_to_num(part(y, flat)), -1e100, 1e100).reshape(etas.shape)
                for part in (family.loss, family.gradient, family.information or family.curvature)
            )
        columns = _beside(shared, own)
        losses, hessians = row_losses.sum(axis=1), (columns * weights[:, None]) @ columns.transpose(0, 2, 1)
    elif problem.family.expansions is not None:
        losses, gradients, hessians = problem.family.expansions(etas + problem.offset, _beside(shared, own))
    else:
        order = problem.likelihood.order
        shared, own = shared[order], own.take(order, axis=1)
        arrays = map(np.ascontiguousarray, ((etas + problem.offset).take(order, axis=1), shared.T, own))
        losses, gradients, hessians = expansions(problem.likelihood, *arrays)
    return losses, np.column_stack([gradients @ shared, np.einsum("ij,ij->i", gradients, own)]), hessians
