"""Javanmard and Montanari's program: the least θᵀΣ̂θ with ‖Σ̂θ − e_j‖∞ ≤ η.

Its optimality conditions are those of the nodewise Lasso, at the penalty λ where λ / τ̂² = η / (1 − η) with
τ̂² the mean product of the residual and the column. τ̂² is concave and piecewise linear in λ, so secant
steps from above reach that penalty exactly.
"""

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import DataWarning
from pptest.precision.nodewise import normalized
from pptest.precision.request import Request
from pptest.solvers.lasso import LassoColumns, solve_lassos

LEAST_PENALTY = 1e-6


def default_eta(n: int, p: int) -> float:
    return min(float(np.sqrt(np.log(max(p, 2)) / n)), 0.5)


def _block(shared: tuple[LassoColumns, float], columns: Indices) -> tuple[Floats, Mask]:
    lasso, eta = shared
    ratio, responses = eta / (1 - eta), lasso.columns[columns]
    coef, residuals = np.zeros((len(columns), len(lasso.columns))), responses.copy()
    penalty = np.full(len(columns), ratio)
    last_penalty, last_gap = np.full(len(columns), 1 + ratio), np.ones(len(columns))
    running, unmet = np.flatnonzero(responses.any(axis=1)), np.zeros(len(columns), bool)
    for _ in range(100):
        now = penalty[running]
        start = sparse.csr_array(coef[running])
        fit = solve_lassos(lasso, responses[running], floor=now, own=columns[running], start=start)
        coef[running], residuals[running] = fit.coef.toarray(), fit.residuals
        gap = now - ratio * (fit.residuals * responses[running]).mean(axis=1)
        unmet[running] = (np.abs(gap) > 1e-7 * now) | ~fit.converged
        change = last_gap[running] - gap
        step = gap * (last_penalty[running] - now) / np.where(change > 0, change, np.inf)
        last_penalty[running], last_gap[running] = now, gap
        penalty[running] = np.maximum(now - np.maximum(step, gap), np.maximum(now / 4, LEAST_PENALTY))
        running = running[unmet[running] & (now > LEAST_PENALTY)]
        if not len(running):
            break
    return (1 - eta) * normalized(residuals, responses), unmet


def minimum_variance(request: Request) -> Floats:
    p, n = request.reduced.lasso.columns.shape
    eta = request.eta or default_eta(n, p)
    directions, unmet = request.in_blocks(_block, (request.reduced.lasso, eta), "Minimum-variance program")
    if unmet:
        message = (
            f"The minimum-variance program has no solution at eta = {eta:.3g} for {unmet} columns; "
            "those use the tightest bound that can be met."
        )
        request.warnings.append(DataWarning(message))
    return directions
