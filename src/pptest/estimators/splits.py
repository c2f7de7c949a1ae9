"""Folds and halves: whole clusters stay together, and a binary response is spread evenly."""

import numpy as np

from pptest.arrays import Indices
from pptest.estimators.problem import Problem


def assign_folds(problem: Problem, count: int, rng: np.random.Generator) -> Indices:
    """A fold number for each row. There are fewer than `count` folds only if there are fewer clusters."""
    units = np.arange(problem.n) if problem.clusters is None else problem.clusters
    order = rng.permutation(units.max() + 1)
    if len(np.unique(problem.y)) == 2:
        share = np.bincount(units, problem.y) / np.bincount(units)
        order = order[np.argsort(share[order], kind="stable")]
    fold_of_unit = np.empty(len(order), int)
    fold_of_unit[order] = np.arange(len(order)) % count
    return fold_of_unit[units]
