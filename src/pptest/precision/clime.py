"""CLIME: pooled, as in equation (3.4) of the paper, or on each half of the rows."""

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import DataWarning
from pptest.precision.request import Request

# From η = 1 on, the solution is zero.
LARGEST_ETA = 0.9
WIDENING_MARGIN = 1.1


def default_eta(n: int, p: int) -> float:
    return min(2 * float(np.sqrt(np.log(max(p, 2)) / n)), LARGEST_ETA)


def default_mu(n: int, p: int) -> float:
    return 2 * float(np.sqrt(np.log(max(p, n))))


def _block(shared: tuple[Floats, Floats, int, float, float], columns: Indices) -> tuple[Floats, Mask]:
    from pptest.solvers.least_l1 import LeastL1

    left, matrix, n_grams, eta, mu = shared
    n, p = matrix.shape
    elastic = n_grams * p
    # Right at the edge of feasibility the solution is dense, slow to find and no better, so widen a little sooner.
    solver = LeastL1(left, matrix, elastic=elastic, widening_cost=max(100.0, 4 * mu**2))
    directions, widened = np.zeros((len(columns), n)), np.zeros(len(columns), bool)
    for place, column in enumerate(columns):
        if not matrix[:, column].any():
            continue
        target, bounds = np.zeros(len(left)), np.full(len(left), mu)
        target[column:elastic:p], bounds[:elastic] = 1.0, eta
        solution = solver.solve(target, bounds, columns[place : place + 1])
        if solution.widening > 1e-9:
            widened[place], least = True, eta + solution.widening
            bounds[:elastic] = min(WIDENING_MARGIN * least, (1 + least) / 2)
            solution = solver.solve(target, bounds, columns[place : place + 1])
        used = np.flatnonzero(solution.coef)
        directions[place] = matrix[:, used] @ solution.coef[used]
    return directions, widened


def _solve(request: Request, left: Floats, n_grams: int, eta: float, mu: float) -> Floats:
    """`left` times Xθ holds `n_grams` Gram matrices times θ, and then anything that is bounded by μ."""
    shared = left, request.reduced.lasso.columns.T, n_grams, eta, mu
    directions, widened = request.in_blocks(_block, shared, "CLIME")
    if widened:
        message = f"CLIME has no moderate solution at eta = {eta:.3g} for {widened} columns; eta was widened for those."
        request.warnings.append(DataWarning(message))
    return directions


def clime(request: Request) -> Floats:
    """For each column, the least ‖θ‖₁ that inverts both halves' Gram matrices to η, with ‖Xθ‖∞ ≤ μ."""
    columns, first = request.reduced.lasso.columns, request.first_half
    p, n = columns.shape
    left = np.vstack([columns * first / first.sum(), columns * ~first / (~first).sum(), np.eye(n)])
    return _solve(request, left, 2, request.eta or default_eta(n, p), request.mu or default_mu(n, p))


def clime_halves(request: Request) -> Floats:
    """Section 5's alternative to (5.6): on each half, the least ‖θ‖₁ that inverts its Gram matrix to η."""
    eta = request.eta or default_eta(request.reduced.n, len(request.reduced.lengths))
    return request.on_each_half(lambda half: _solve(half, half.reduced.lasso.columns / half.reduced.n, 1, eta, 0.0))
