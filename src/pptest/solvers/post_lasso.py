"""Least squares on the supports of many Lassos, and their residuals cleared of the columns that matter."""

import numpy as np

from pptest.arrays import Floats, Mask
from pptest.solvers.active_set import DEPENDENT, back_substitute, dot, extend, kernel, subtract


@kernel
def _orthonormalize(basis: Floats, size: int) -> int:
    """Make row `size` a unit vector at right angles to those above, unless it is in their span. Count the rows."""
    row, n = basis[size], basis.shape[1]
    before = dot(row, row, n)
    for k in range(size):
        subtract(row, dot(row, basis[k], n), basis[k], n)
    after = dot(row, row, n)
    if after <= DEPENDENT * before:
        return size
    for i in range(n):
        row[i] /= np.sqrt(after)
    return size + 1


@kernel
def clear_residuals(
    columns: Floats, full_gram: Floats, responses: Floats, coef: Floats, residuals: Floats, score: float
) -> tuple[Floats, Floats, Mask]:
    """For each response, replace its Lasso's `coef` by least squares on the same support.

    The strong columns are those whose t statistic there passes `score`. `residuals` are cleared of them.
    Returns the residuals cleared of the Lasso's whole fit too, the mean square that least squares leaves,
    and the strong columns.
    """
    count, n = responses.shape
    cleared, left, strong = np.empty((count, n)), np.empty(count), np.zeros(coef.shape, np.bool_)
    for r in range(count):
        support, residual = np.flatnonzero(coef[r]), residuals[r]
        size, places = len(support), np.arange(len(support))
        gram, factor, solved = np.empty((size, size)), np.empty((size, size)), np.empty(size)
        for a in range(size):
            for b in range(a + 1):
                j, k = support[a], support[b]
                gram[a, b] = full_gram[j, k] if len(full_gram) else dot(columns[j], columns[k], n) / n
            factor[a, a] = np.sqrt(max(extend(gram, factor, places, a, a), 0.01 * DEPENDENT))
            solved[a] = (dot(columns[support[a]], responses[r], n) / n - dot(factor[a], solved, a)) / factor[a, a]
        left[r] = dot(responses[r], responses[r], n) / n - dot(solved, solved, size)
        back_substitute(factor, solved, size)
        variances, unit = np.zeros(size), np.empty(size)
        for a in range(size):
            for b in range(a + 1):
                unit[b] = 1.0 * (a == b)
            back_substitute(factor, unit, a + 1)
            for b in range(a + 1):
                variances[b] += unit[b] * unit[b]

        basis, rank, noise = np.empty((size + 1, n)), 0, dot(residual, residual, n) / n
        for a in range(size):
            coef[r, support[a]] = solved[a]
            if n * solved[a] ** 2 > score**2 * variances[a] * noise:
                strong[r, support[a]] = True
                for i in range(n):
                    basis[rank, i] = columns[support[a], i]
                rank = _orthonormalize(basis, rank)
        for i in range(n):
            basis[rank, i] = responses[r, i] - residual[i] if size else 0.0
        whole = _orthonormalize(basis, rank)
        for k in range(rank):
            subtract(residual, dot(residual, basis[k], n), basis[k], n)
        for i in range(n):
            cleared[r, i] = residual[i]
        if whole > rank:
            subtract(cleared[r], dot(residual, basis[rank], n), basis[rank], n)
    return cleared, left, strong
