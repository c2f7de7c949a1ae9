"""Least squares on the supports of many Lassos, and their residuals cleared of the columns that matter."""

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.solvers.active_set import DEPENDENT
from pptest.solvers.kernels import dot, inner, kernel, subtract
from pptest.solvers.triangle import GROUP, back_substitute, forward_group, forward_substitute


@inner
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


@inner
def _factorize(factor: Floats, size: int) -> None:
    """Turn the lower triangle of a Gram matrix into its Cholesky factor."""
    for a in range(size):
        done, row = a - a % GROUP, factor[a]
        if a == done:
            forward_group(factor, factor[a:], a)
        forward_substitute(factor, row, done, a)
        row[a] = np.sqrt(max(row[a] - dot(row, row, a), 0.01 * DEPENDENT))


@inner
def _variance_is_below(factor: Floats, size: int, place: int, bound: float, column: Floats) -> bool:
    """The variance is the squared length of a column of L⁻¹. A weak predictor's passes `bound` in a few entries."""
    variance = 0.0
    for i in range(size - place):
        column[i] = ((i == 0) - dot(factor[place + i][place:], column, i)) / factor[place + i, place + i]
        variance += column[i] * column[i]
        if variance >= bound:
            return False
    return True


@kernel
def _clear(
    columns: Floats,
    gram: Floats,
    response: Floats,
    covariance: Floats,
    support: Indices,
    score: float,
    coef: Floats,
    residual: Floats,
    cleared: Floats,
    strong: Mask,
) -> float:
    size, n = len(support), len(response)
    factor, vectors, basis = np.empty((size + GROUP, size)), np.empty((2, size)), np.empty((size + 1, n))
    solved = vectors[0]
    for a in range(size + GROUP):
        for b in range(min(a + 1, size)):
            j, k = support[min(a, size - 1)], support[b]
            factor[a, b] = gram[j, k] if len(gram) else dot(columns[j], columns[k], n) / n
    _factorize(factor, size)
    for a in range(size):
        known = covariance[support[a]] if len(covariance) else dot(columns[support[a]], response, n) / n
        solved[a] = (known - dot(factor[a], solved, a)) / factor[a, a]
    left = dot(response, response, n) / n - dot(solved, solved, size)
    back_substitute(factor, solved, size)

    count, noise = 0, dot(residual, residual, n) / n
    for a in range(size):
        coef[support[a]] = solved[a]
        if solved[a] and _variance_is_below(
            factor, size, a, n * solved[a] * solved[a] / (score * score * noise), vectors[1]
        ):
            strong[support[a]] = True
            for i in range(n):
                basis[count, i] = columns[support[a], i]
            count = _orthonormalize(basis, count)
    for i in range(n):
        basis[count, i] = response[i] - residual[i] if size else 0.0
    whole = _orthonormalize(basis, count)
    for k in range(count):
        subtract(residual, dot(residual, basis[k], n), basis[k], n)
    for i in range(n):
        cleared[i] = residual[i]
    if whole > count:
        subtract(cleared, dot(residual, basis[count], n), basis[count], n)
    return left


def clear_residuals(
    columns: Floats,
    gram: Floats,
    responses: Floats,
    coef: Floats,
    residuals: Floats,
    score: float,
    own: Indices | None = None,
) -> tuple[Floats, Floats, Mask]:
    """For each response, replace its Lasso's `coef` by least squares on the same support.

    The strong columns are those whose t statistic there passes `score`. `residuals` are cleared of them.
    Returns the residuals cleared of the Lasso's whole fit too, the mean square that least squares leaves,
    and the strong columns. `own` says which of the columns the responses are.
    """
    cleared, left, strong = np.empty(responses.shape), np.empty(len(responses)), np.zeros(coef.shape, bool)
    for r, chosen in enumerate(coef != 0):
        support, covariance = np.flatnonzero(chosen), gram[own[r]] if own is not None and len(gram) else np.empty(0)
        left[r] = _clear(
            columns, gram, responses[r], covariance, support, score, coef[r], residuals[r], cleared[r], strong[r]
        )
    return cleared, left, strong
