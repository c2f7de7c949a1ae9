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
CHUNK = 64
RUNNING, SOLVED, FAILED = 0, 1, 2


@inner
def _count(scores: Floats, level: float) -> int:
    bar, reached = np.float32(level), np.int32(0)
    for k in range(len(scores)):
        reached = np.int32(reached + np.int32(abs(scores[k]) >= bar))
    return reached  # type: ignore[return-value]


@inner
def _reaching(scores: Floats, level: float, places: Indices) -> int:
    """List the places where the score reaches `level`, and count them. Chunks that hold none are passed over."""
    bar, size = np.float32(level), 0
    for start in range(0, len(scores), CHUNK):
        chunk = scores[start : start + CHUNK]
        if _count(chunk, level):
            for k in range(len(chunk)):
                if abs(chunk[k]) >= bar:
                    places[size] = start + k
                    size += 1
    return size


@inner
def _candidates(scores: Floats, working: Indices, size: int, bound: float) -> int:
    """After the `size` members of `working`, whose scores are zero, list those nearest to `bound` or furthest past."""
    room, level = max(NEWCOMERS, size // 2), max(0.75 * bound, 1e-30)
    count = _count(scores, level)
    while count > 4 * room and level < 1e30:
        fewer = _count(scores, 1.2 * level)
        if fewer < room:
            break
        level, count = 1.2 * level, fewer
    near, count = working[size:], 0
    for k in near[: _reaching(scores, level, near)]:
        if count < room or abs(scores[k]) > abs(scores[near[count - 1]]):
            place = count = min(count + 1, room)
            while place > 1 and abs(scores[near[place - 2]]) < abs(scores[k]):
                near[place - 1] = near[place - 2]
                place -= 1
            near[place - 1] = k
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
    columns: Floats, score: Floats, response: Floats, residual: Floats, bound: float, longest: float, room: Indices
) -> bool:
    """Whether no score passes `bound`. Those within rounding error of it are redone in double precision."""
    n = len(residual)
    error = (n + 4) * 6e-8 * np.sqrt(n * dot(residual, residual, n)) * longest
    # Looser than the solver on the working set, whose sums round differently.
    allowed = bound * (1.0 + 4 * TOLERANCE) + 4e-13 * np.sqrt(n * dot(response, response, n))
    if _count(score, allowed + error + 1e-30):
        return False
    optimal = True
    for k in room[: _reaching(score, max(bound - error, 1e-30), room)]:
        exact = dot(columns[k], residual, n)
        score[k] = exact
        optimal &= abs(exact) <= allowed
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
    coef: Floats,
    supports: Indices,
    sizes: Indices,
    residuals: Floats,
    penalties: Floats,
    variances: Floats,
    status: Indices,
    working: Indices,
    first: bool,
) -> None:
    """Check the `running` responses by their `scores`, and solve those that fail on a new working set."""
    n = columns.shape[1]
    for r in running:
        score, residual, support, size = scores[r], residuals[r], supports[r], sizes[r]
        penalty = max(rates[r] * np.sqrt(dot(residual, residual, n) / n), floors[r]) if first else penalties[r]
        for i in range(size):
            score[support[i]] = 0.0
        if own[r] >= 0:
            score[own[r]] = 0.0
        if not first and _is_optimal(columns, score, responses[r], residual, penalty * n, longest, working):
            status[r] = SOLVED
            continue
        for i in range(size):
            working[i] = support[i]
        count = _candidates(score, working, size, penalty * n)
        penalties[r], reached = _solve_on(
            columns, working[:count], responses[r], rates[r], floors[r], coef[r], variances[r]
        )
        size = 0
        for i in range(count):
            if coef[r, working[i]] != 0.0:
                working[size] = working[i]
                size += 1
        remainder(residual, responses[r], columns, working, coef[r], size)
        if not reached or size > len(support):
            status[r] = FAILED
            continue
        # An empty support that stays empty has kept its scores, and needs no further product.
        if size == sizes[r] == 0 and _is_optimal(columns, score, responses[r], residual, penalty * n, longest, working):
            status[r] = SOLVED
        sizes[r] = size
        for i in range(size):
            support[i] = working[i]
