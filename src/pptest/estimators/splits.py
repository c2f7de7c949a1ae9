"""Rows in clusters, folds and halves. Clusters stay whole, and a binary response is spread evenly."""

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.estimators.problem import Problem


def cluster_sums(values: Floats, clusters: Indices | None) -> Floats:
    if clusters is None:
        return values
    rows = np.arange(len(clusters))
    return sparse.csr_array((np.ones(len(rows)), (clusters, rows))) @ values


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
