"""Many Lassos on one design, by working sets.

Each round solves every response exactly on a few candidate columns, then checks all the other columns for
all responses in one single-precision matrix product. A column that comes within that product's rounding
error of its bound joins the candidates, so optimality is always settled in double precision.
"""

from dataclasses import dataclass

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.solvers.active_set import dot, kernel, solve_on_gram, subtract

MAX_ROUNDS = 200
NEWCOMERS = 32
_RUNNING, _SOLVED, _FAILED = 0, 1, 2
_NO_GRAM = np.empty((0, 0))


@dataclass(frozen=True)
class LassoDesign:
    """Columns stored as rows, with what all their Lassos share."""

    columns: Floats
    single: Floats
    longest: float
    gram: Floats

    @classmethod
    def of(cls, matrix: Floats, *, with_gram: bool = False) -> "LassoDesign":
        columns = np.require(matrix.T, np.float64, ["C", "W"])
        n = columns.shape[1]
        longest = np.sqrt(np.einsum("ij,ij->i", columns, columns).max(initial=0.0) / n)
        gram = _NO_GRAM
        if with_gram:
            gram = columns @ columns.T
            gram /= n
        return cls(columns, columns.astype(np.float32), float(longest), gram)


@dataclass(frozen=True)
class LassoBatch:
    """One row for each response."""

    coef: Floats
    residuals: Floats
    penalties: Floats
    converged: Mask


@kernel
def candidates(scores: Floats, coef: Floats, bound: float, barred: int) -> Indices:
    """The support, then the other columns that come nearest to `bound` or pass it furthest."""
    chosen = np.empty(len(coef), np.int64)
    near = np.empty(len(coef), np.int64)
    size = count = 0
    for k in range(len(coef)):
        if coef[k] != 0.0:
            chosen[size] = k
            size += 1
        elif abs(scores[k]) > 0.75 * bound and k != barred:
            near[count] = k
            count += 1
    room = max(NEWCOMERS, size // 2)
    cut = 0.0
    if count > room:
        sizes = np.abs(scores[near[:count]])
        cut = np.partition(sizes, count - room)[count - room]
    for k in near[:count]:
        if abs(scores[k]) >= cut:
            chosen[size] = k
            size += 1
    return chosen[:size]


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
    coef: Floats,
    residuals: Floats,
    penalties: Floats,
    checked: Mask,
    status: Indices,
    first: bool,
) -> None:
    p, n = columns.shape
    for place, r in enumerate(running):
        score, residual, seen = scores[place], residuals[r], checked[r]
        size = np.sqrt(dot(residual, residual, n) / n)
        bound = max(rates[r] * size, floors[r]) * n
        if own[r] >= 0:
            score[own[r]] = 0.0
        if not first:
            doubtful = np.float32(bound - (n + 4) * 6e-8 * n * size * longest)
            suspects = 0
            for k in range(p):
                suspects += (abs(score[k]) >= doubtful) & ~seen[k]
            if 0 < suspects <= 4 or doubtful < 0.99 * bound:
                suspects = 0
                for k in range(p):
                    if abs(score[k]) >= doubtful and not seen[k] and k != own[r]:
                        exact = dot(columns[k], residual, n)
                        score[k] = exact
                        suspects += abs(exact) > bound * (1.0 + 1e-9) + 1e-13 * n * size
            if suspects == 0:
                status[r] = _SOLVED
                continue
        working = candidates(score, coef[r], bound, own[r])
        penalties[r], reached = _solve_on(
            columns, full_gram, working, responses[r], own[r], rates[r], floors[r], coef[r], residual
        )
        seen[:] = False
        seen[working] = True
        if not reached:
            status[r] = _FAILED


def solve_lassos(
    design: LassoDesign,
    responses: Floats,
    *,
    rate: float | Floats = 0.0,
    floor: float | Floats = 0.0,
    own: Indices | None = None,
    start: Floats | None = None,
) -> LassoBatch:
    """Minimise ‖y − Xγ‖²/2n + λ‖γ‖₁ for each row y of `responses`.

    λ is the larger of `floor` and `rate` × ‖y − Xγ‖/√n: the plain Lasso with `floor` alone, the scaled
    Lasso with `rate`. `own[r]` says that response r is that column of the design, which is then left out.
    """
    responses = np.require(np.atleast_2d(responses), np.float64, ["C", "W"])
    count, p = len(responses), len(design.columns)
    rates, floors = np.full(count, rate, float), np.full(count, floor, float)
    own = np.full(count, -1, np.int64) if own is None else np.array(own, np.int64)
    coef = np.zeros((count, p)) if start is None else np.array(np.atleast_2d(start), float, order="C")
    residuals = responses.copy() if start is None else responses - coef @ design.columns
    penalties, status = np.zeros(count), np.zeros(count, np.int64)
    checked = np.zeros((count, p), bool)
    running = np.arange(count)
    for number in range(MAX_ROUNDS):
        scores = residuals[running].astype(np.float32) @ design.single.T
        _round(
            design.columns, design.gram, design.longest, running, scores, responses, own,
            rates, floors, coef, residuals, penalties, checked, status, number == 0,
        )  # fmt: skip
        running = np.flatnonzero(status == _RUNNING)
        if not len(running):
            break
    return LassoBatch(coef, residuals, penalties, status == _SOLVED)
