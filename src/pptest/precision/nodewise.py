"""The nodewise Lasso, equations (5.6) and (5.7) of the paper: regress each column on the others."""

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.errors import ConvergenceWarning
from pptest.precision.request import Request
from pptest.solvers.lasso import LassoBatch, LassoColumns, solve_lassos

# With a smaller residual than this, a column counts as an exact combination of a few others.
LEAST_RESIDUAL = 1e-3


def scaled_lassos(lasso: LassoColumns, responses: Floats, own: Indices | None, rate: float) -> tuple[LassoBatch, Mask]:
    """Of unit-size responses: each one's penalty is `rate` times the size of its residual (Sun and Zhang 2012).

    Also which responses are distinct. If the columns reproduce one, sparse vectors that differ along it fit alike.
    """
    floor = rate * LEAST_RESIDUAL
    fit = solve_lassos(lasso, responses, rate=rate, floor=floor, own=own)
    return fit, fit.penalties > floor * (1 + 1e-9)


def normalized(residuals: Floats, responses: Floats) -> Floats:
    """Each residual over its mean product with its response, τ̂² in (5.7); zero for an absorbed column."""
    products = np.einsum("ij,ij->i", residuals, responses) / residuals.shape[1]
    return residuals / np.where(products > 0, products, np.inf)[:, None]


def _block(shared: tuple[LassoColumns, float, float | None], columns: Indices) -> tuple[Floats, Mask]:
    lasso, rate, eta = shared
    responses = lasso.columns[columns]
    if eta is None:
        fit, distinct = scaled_lassos(lasso, responses, columns, rate)
    else:
        fit, distinct = solve_lassos(lasso, responses, floor=eta, own=columns), np.ones(len(columns), bool)
    return normalized(fit.residuals * distinct[:, None], responses), ~fit.converged


def nodewise(request: Request) -> Floats:
    """On all rows at once, at the penalty `eta` or, by default, by scaled Lassos."""
    shared = (request.reduced.lasso, request.reduced.universal_rate, request.eta)
    directions, failed = request.in_blocks(_block, shared, "Nodewise Lasso")
    if failed:
        request.warnings.append(ConvergenceWarning(f"{failed} nodewise Lassos did not converge."))
    return directions


def nodewise_halves(request: Request) -> Floats:
    return request.on_each_half(nodewise)
