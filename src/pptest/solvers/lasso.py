"""Many Lassos on the same columns, by working sets.

Each round solves every response exactly on a few candidate columns, then checks all the other columns for
all responses in one single-precision matrix product. A column that comes within that product's rounding
error of its bound is checked again, so optimality is always settled in double precision.
"""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.solvers.active_set import TOLERANCE, dot, kernel, solve_on_gram, subtract

MAX_ROUNDS = 200
NEWCOMERS = 32
CHUNK = 64
_RUNNING, _SOLVED, _FAILED = 0, 1, 2
_NO_GRAM = np.empty((0, 0))


@dataclass(frozen=True)
class LassoColumns:
    """Columns stored as rows, with what all their Lassos share."""

    columns: Floats
    single: Floats
    longest: float
    gram: Floats

    @classmethod
    def of(cls, matrix: Floats, *, with_gram: bool = False) -> "LassoColumns":
        columns = np.require(matrix.T, np.float64, ["C", "W"])
        n = columns.shape[1]
        longest = np.sqrt(np.einsum("ij,ij->i", columns, columns).max(initial=0.0) / n)
        gram = _NO_GRAM
        if with_gram:
            gram = columns @ columns.T
            gram /= n
        return cls(columns, columns.astype(np.float32).T, float(longest), gram)


@dataclass(frozen=True)
class LassoBatch:
    """One row for each response."""

    coef: Floats
    residuals: Floats
    penalties: Floats
    converged: Mask


@kernel
def _count(scores: Floats, level: float) -> int:
    bar, count = np.float32(level), np.int32(0)
    for k in range(len(scores)):
        count = np.int32(count + np.int32(abs(scores[k]) >= bar))
    return count  # type: ignore[return-value]


@kernel
def _reaching(scores: Floats, level: float, count: int) -> Indices:
    """The `count` places where the score reaches `level`. Chunks that hold none are passed over at once."""
    bar, places, size = np.float32(level), np.empty(count + 1, np.int64), 0
    for start in range(0, len(scores), CHUNK):
        chunk = scores[start : start + CHUNK]
        if _count(chunk, level):
            for k in range(len(chunk)):
                places[size] = start + k
                size += abs(chunk[k]) >= bar
    return places[:size]


@kernel
def candidates(scores: Floats, support: Indices, bound: float) -> Indices:
    """The support, then the other columns that come nearest to `bound` or pass it furthest.

    `scores` are in single precision; the support's are set to zero.
    """
    scores[support] = 0.0
    room, level = max(NEWCOMERS, len(support) // 2), max(0.75 * bound, 1e-30)
    count = _count(scores, level)
    while count > 4 * room and level < 1e30:
        fewer = _count(scores, 1.2 * level)
        if fewer < room:
            break
        level, count = 1.2 * level, fewer
    near = _reaching(scores, level, count)
    if count > room:
        sizes = np.abs(scores[near])
        near = near[sizes >= np.partition(sizes, count - room)[count - room]]
    return np.concatenate((support, near))


@kernel
def _solve_on(
    columns: Floats,
    full_gram: Floats,
    working: Indices,
    response: Floats,
    own: int,
    rate: float,
    floor: float,
    coef: Floats,
    residual: Floats,
) -> tuple[float, bool]:
    n, width = columns.shape[1], len(working)
    gram = np.empty((width, width))
    if len(full_gram):
        for a in range(width):
            row = full_gram[working[a]]
            for b in range(width):
                gram[a, b] = row[working[b]]
    elif width:
        block = np.empty((width, n))
        shrink = 1.0 / np.sqrt(n)
        for a in range(width):
            row = columns[working[a]]
            for i in range(n):
                block[a, i] = row[i] * shrink
        np.dot(block, block.T, gram)
    covariance = np.empty(width)
    for a in range(width):
        if own >= 0 and len(full_gram):
            covariance[a] = full_gram[own, working[a]]
        else:
            covariance[a] = dot(columns[working[a]], response, n) / n
    local = coef[working]
    penalty, reached = solve_on_gram(gram, covariance, dot(response, response, n) / n, rate, floor, local)
    for i in range(n):
        residual[i] = response[i]
    for a in range(width):
        coef[working[a]] = local[a]
        if local[a] != 0.0:
            subtract(residual, local[a], columns[working[a]], n)
    return penalty, reached


@kernel
def _is_optimal(
    columns: Floats, score: Floats, response: Floats, residual: Floats, bound: float, longest: float
) -> bool:
    """Whether no score passes `bound`. Those within rounding error of it are redone in double precision."""
    n = len(residual)
    size = np.sqrt(dot(residual, residual, n) / n)
    error = (n + 4) * 6e-8 * n * size * longest
    # Looser than the solver on the working set, whose sums round differently.
    allowed = bound * (1.0 + 4 * TOLERANCE) + 4e-13 * np.sqrt(n * dot(response, response, n))
    if _count(score, allowed + error + 1e-30):
        return False
    doubtful, optimal = max(bound - error, 1e-30), True
    for k in _reaching(score, doubtful, _count(score, doubtful)):
        exact = dot(columns[k], residual, n)
        score[k] = exact
        optimal &= abs(exact) <= allowed
    return optimal


@kernel
def _round(
    columns: Floats,
    full_gram: Floats,
    longest: float,
    running: Indices,
    scores: Floats,
    responses: Floats,
    own: Indices,
    rates: Floats,
    floors: Floats,
    largest_share: float,
    coef: Floats,
    supports: Indices,
    sizes: Indices,
    residuals: Floats,
    penalties: Floats,
    status: Indices,
    first: bool,
) -> None:
    n = columns.shape[1]
    for place, r in enumerate(running):
        score, residual, support = scores[place], residuals[r], supports[r, : sizes[r]]
        penalty = max(rates[r] * np.sqrt(dot(residual, residual, n) / n), floors[r]) if first else penalties[r]
        score[support] = 0.0
        if own[r] >= 0:
            score[own[r]] = 0.0
        if not first and _is_optimal(columns, score, responses[r], residual, penalty * n, longest):
            if largest_share == 0.0 or rates[r] == 0.0:
                status[r] = _SOLVED
                continue
            penalty *= min(penalty / rates[r], largest_share)
            rates[r], floors[r] = 0.0, penalty
        working = candidates(score, support, penalty * n)
        penalties[r], reached = _solve_on(
            columns, full_gram, working, responses[r], own[r], rates[r], floors[r], coef[r], residual
        )
        support = working[coef[r][working] != 0.0]
        if not reached or len(support) > supports.shape[1]:
            status[r] = _FAILED
            continue
        sizes[r] = len(support)
        supports[r, : len(support)] = support


def solve_lassos(
    lasso: LassoColumns,
    responses: Floats,
    *,
    rate: float | Floats = 0.0,
    floor: float | Floats = 0.0,
    largest_share: float = 0.0,
    own: Indices | None = None,
    start: Floats | None = None,
) -> LassoBatch:
    """Minimise ‖y − Xγ‖²/2n + λ‖γ‖₁ for each row y of `responses`.

    λ is the larger of `floor` and `rate` × ‖y − Xγ‖/√n: the plain Lasso with `floor` alone, the scaled
    Lasso with `rate`. With `largest_share`, the scaled Lasso is followed by a plain one whose penalty is
    λ × min(λ / rate, largest_share). `own[r]` says that response r is that column, which is then left out.
    """
    responses = np.require(np.atleast_2d(responses), np.float64, ["C", "W"])
    count, (p, n) = len(responses), lasso.columns.shape
    rates, floors = np.full(count, rate, float), np.full(count, floor, float)
    own = np.full(count, -1, np.int64) if own is None else np.array(own, np.int64)
    coef = np.zeros((count, p)) if start is None else np.array(np.atleast_2d(start), float, order="C")
    residuals = responses.copy() if start is None else responses - coef @ lasso.columns
    supports, sizes = np.empty((count, min(p, 2 * n + NEWCOMERS)), np.int64), np.zeros(count, np.int64)
    for r in range(0 if start is None else count):
        sizes[r] = np.count_nonzero(coef[r])
        supports[r, : sizes[r]] = np.flatnonzero(coef[r])
    penalties, status = np.zeros(count), np.zeros(count, np.int64)
    running, scores = np.arange(count), np.empty((count, p), np.float32)
    for number in range(MAX_ROUNDS):
        np.matmul(residuals[running].astype(np.float32), lasso.single, out=scores[: len(running)])
        _round(
            lasso.columns, lasso.gram, lasso.longest, running, scores, responses, own, rates, floors,
            largest_share, coef, supports, sizes, residuals, penalties, status, number == 0,
        )  # fmt: skip
        running = np.flatnonzero(status == _RUNNING)
        if not len(running):
            break
    return LassoBatch(coef, residuals, penalties, status == _SOLVED)
