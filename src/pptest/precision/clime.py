"""Pooled CLIME, equation (3.4) of the paper."""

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


def _block(shared: tuple[Floats, Floats, float, float], columns: Indices) -> tuple[Floats, Mask]:
    from pptest.solvers.least_l1 import LeastL1

    left, matrix, eta, mu = shared
    n, p = matrix.shape
    # Right at the edge of feasibility the solution is dense, slow to find and no better, so widen a little sooner.
    solver = LeastL1(left, matrix, elastic=2 * p, widening_cost=max(100.0, 4 * mu**2))
    directions, widened = np.zeros((len(columns), n)), np.zeros(len(columns), bool)
    for place, column in enumerate(columns):
        if not matrix[:, column].any():
            continue
        target = np.zeros(2 * p + n)
        target[[column, p + column]] = 1.0
        bounds = np.concatenate([np.full(2 * p, eta), np.full(n, mu)])
        solution = solver.solve(target, bounds, columns[place : place + 1])
        if solution.widening > 1e-9:
            widened[place], least = True, eta + solution.widening
            bounds[: 2 * p] = min(WIDENING_MARGIN * least, (1 + least) / 2)
            solution = solver.solve(target, bounds, columns[place : place + 1])
        used = np.flatnonzero(solution.coef)
        directions[place] = matrix[:, used] @ solution.coef[used]
    return directions, widened


def clime(request: Request) -> Floats:
    """For each column, the least ‖θ‖₁ that inverts both halves' Gram matrices to η, with ‖Xθ‖∞ ≤ μ."""
    columns, first = request.reduced.lasso.columns, request.first_half
    p, n = columns.shape
    eta, mu = request.eta or default_eta(n, p), request.mu or default_mu(n, p)
    left = np.vstack([columns * first / first.sum(), columns * ~first / (~first).sum(), np.eye(n)])
    directions, widened = request.in_blocks(_block, (left, columns.T, eta, mu), "CLIME")
    if widened:
        message = f"CLIME has no moderate solution at eta = {eta:.3g} for {widened} columns; eta was widened for those."
        request.warnings.append(DataWarning(message))
    return directions
