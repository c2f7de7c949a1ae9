"""Lassos on columns that are too many for a Gram matrix.

Each round solves every response exactly on a few candidate columns, then checks all the other columns for
all responses in one single-precision matrix product. A column that comes within that product's rounding
error of its bound is checked again, so optimality is always settled in double precision.
"""

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.solvers.active_set import TOLERANCE, solve_on_gram_inline
from pptest.solvers.kernels import allocating_inner, dot, inner, kernel, remainder

NEWCOMERS = 32
# Score k is in lane k mod `LANES`. One pass finds each lane's peak, and few lanes need a second look.
LANES = 512
RUNNING, SOLVED, FAILED = 0, 1, 2


@inner
def _find_peaks(scores: Floats, peaks: Floats) -> None:
    for lane in range(LANES):
        peaks[lane] = 0.0
    for start in range(0, len(scores), LANES):
        stretch = scores[start : start + LANES]
        for lane in range(len(stretch)):
            peaks[lane] = max(peaks[lane], abs(stretch[lane]))


@inner
def _ranked_in(values: Floats, k: int, ranking: Indices, count: int, most: int) -> int:
    """Insert k among the `count` places of the largest `values`, of which `most` are kept. Return their new count."""
    if count == most and abs(values[k]) <= abs(values[ranking[count - 1]]):
        return count
    place = count = min(count + 1, most)
    while place > 1 and abs(values[ranking[place - 2]]) < abs(values[k]):
        ranking[place - 1] = ranking[place - 2]
        place -= 1
    ranking[place - 1] = k
    return count


@inner
def _candidates(scores: Floats, peaks: Floats, lanes: Indices, working: Indices, size: int, bound: float) -> int:
    """After the `size` members of `working`, whose scores are zero, list those nearest to `bound` or furthest past."""
    most, level, count = max(NEWCOMERS, size // 2), max(0.75 * bound, 1e-30), 0
    for lane in range(LANES):
        if peaks[lane] >= level:
            count = _ranked_in(peaks, lane, lanes, count, most)
    if count == most:
        level = peaks[lanes[count - 1]]
    leading, near, count = lanes[:count], working[size:], 0
    for lane in leading:
        for k in range(lane, len(scores), LANES):
            if abs(scores[k]) >= level:
                count = _ranked_in(scores, k, near, count, most)
    return size + count


@allocating_inner
def _solve_on(
    columns: Floats, working: Indices, response: Floats, rate: float, floor: float, coef: Floats, variances: Floats
) -> tuple[float, bool]:
    n, width = columns.shape[1], len(working)
    gram, block, vectors = np.empty((width, width)), np.empty((width, n)), np.empty((2, width))
    covariance, local, shrink = vectors[0], vectors[1], 1.0 / np.sqrt(n)
    for a in range(width):
        row = columns[working[a]]
        for i in range(n):
            block[a, i] = row[i] * shrink
        covariance[a], local[a] = dot(row, response, n) / n, coef[working[a]]
    if width:
        np.dot(block, block.T, gram)
    energy = dot(response, response, n) / n
    found = solve_on_gram_inline(gram, covariance, energy, rate, floor, local, np.int64(-1), variances)
    for a in range(width):
        coef[working[a]] = local[a]
    return found


@inner
def _is_optimal(
    columns: Floats, scores: Floats, peaks: Floats, response: Floats, residual: Floats, bound: float, longest: float
) -> bool:
    """Whether no score passes `bound`. Those within rounding error of it are redone in double precision."""
    n = len(residual)
    error = (n + 4) * 6e-8 * np.sqrt(n * dot(residual, residual, n)) * longest
    # Looser than the solver on the working set, whose sums round differently.
    allowed = bound * (1.0 + 4 * TOLERANCE) + 4e-13 * np.sqrt(n * dot(response, response, n))
    for peak in peaks:
        if peak > allowed + error:
            return False
    optimal, doubtful = True, max(bound - error, 1e-30)
    for lane in range(LANES):
        if peaks[lane] >= doubtful:
            peaks[lane] = 0.0
            for k in range(lane, len(scores), LANES):
                if abs(scores[k]) >= doubtful:
                    scores[k] = exact = dot(columns[k], residual, n)
                    optimal &= abs(exact) <= allowed
                peaks[lane] = max(peaks[lane], abs(scores[k]))
    return optimal


@kernel
def one_round(
    columns: Floats,
    longest: float,
    running: Indices,
    scores: Floats,
    responses: Floats,
    own: Indices,
    rates: Floats,
    floors: Floats,
    supports: Indices,
    values: Floats,
    sizes: Indices,
    residuals: Floats,
    penalties: Floats,
    variances: Floats,
    status: Indices,
    first: bool,
) -> None:
    """Check the `running` responses by their `scores`, and solve those that fail on a new working set.

    Response r has the coefficients `values[r]` on the first `sizes[r]` of its `supports[r]`.
    """
    width, n = columns.shape
    # `coef` is zero between responses.
    coef, working = np.empty(width), np.empty(width, np.int64)
    peaks, lanes = np.empty(LANES, np.float32), np.empty(LANES, np.int64)
    for k in range(width):
        coef[k] = 0.0
    for r in running:
        score, response, residual, support, size = scores[r], responses[r], residuals[r], supports[r], sizes[r]
        penalty = max(rates[r] * np.sqrt(dot(residual, residual, n) / n), floors[r]) if first else penalties[r]
        for i in range(size):
            score[support[i]] = 0.0
        if own[r] >= 0:
            score[own[r]] = 0.0
        _find_peaks(score, peaks)
        if not first and _is_optimal(columns, score, peaks, response, residual, penalty * n, longest):
            status[r] = SOLVED
            continue
        for i in range(size):
            working[i], coef[support[i]] = support[i], values[r, i]
        count = _candidates(score, peaks, lanes, working, size, penalty * n)
        penalties[r], reached = _solve_on(columns, working[:count], response, rates[r], floors[r], coef, variances[r])
        size = 0
        for i in range(count):
            if coef[working[i]] != 0.0:
                working[size] = working[i]
                size += 1
        remainder(residual, response, columns, working, coef, size)
        if not reached or size > len(support):
            status[r] = FAILED
        # An empty support that stays empty has kept its scores, and needs no further product.
        elif size == sizes[r] == 0 and _is_optimal(columns, score, peaks, response, residual, penalty * n, longest):
            status[r] = SOLVED
        sizes[r] = min(size, len(support))
        for i in range(sizes[r]):
            support[i], values[r, i] = working[i], coef[working[i]]
        for i in range(size):
            coef[working[i]] = 0.0
