"""The shares of the noise's variance that belong to several groupings of the rows, estimated together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pptest.arrays import Floats


def _expected(first: Any, second: Any, first_sums: Floats, second_sums: Floats) -> float:
    """What unit variance in the groups `second` adds to the squared sums of the residuals over `first`."""
    overlap = first @ second.T
    removed = ((first_sums.T @ first_sums) * (second_sums.T @ second_sums)).sum()
    return float((overlap.data**2).sum() - 2 * (first_sums * (overlap @ second_sums)).sum() + removed)


def joint_shares(groupings: Sequence[Any], residuals: Floats, basis: Floats) -> Floats:
    """By the method of moments, from residuals that are clear of `basis`.

    Each grouping is a sparse matrix of groups × rows. The first is the rows themselves, and its share is left out
    of the result. One whose variance comes out negative gets none, and the others are estimated again.
    """
    parts = [(members, members @ basis) for members in groupings]
    expected = np.array([[_expected(a, b, of_a, of_b) for b, of_b in parts] for a, of_a in parts])
    observed = np.array([((members @ residuals) ** 2).sum() for members in groupings])
    kept = np.diag(expected) > 1e-8 * len(residuals)
    while True:
        variances = np.zeros(len(groupings))
        variances[kept] = np.linalg.lstsq(expected[np.ix_(kept, kept)], observed[kept], rcond=1e-10)[0]
        if variances[1:].min() >= 0:
            return variances[1:] / (variances.clip(0).sum() or 1.0)
        kept[1 + variances[1:].argmin()] = False
