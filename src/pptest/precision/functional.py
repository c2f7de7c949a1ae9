"""The nodewise direction of any linear combination aᵀβ.

Write Xβ = w·(aᵀβ) + (X − waᵀ)β with w = Xa/‖a‖². The combination is then the coefficient of the one column w,
and its direction is w's residual on the rest. For a = e_j this is the nodewise Lasso itself. It also serves
the controls and the intercept, which have no penalised column of their own.
"""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import SolverError
from pptest.precision.nodewise import adaptive_lassos
from pptest.solvers.reduced import ABSORBED, ReducedColumns


def residual_direction(others: ReducedColumns, vectors: Floats, *, exact: bool) -> Floats:
    """What is left of each row of `vectors` given the columns of `others`; zero if nothing is."""
    left = others.residualize(vectors)
    sizes = np.sqrt((left**2).mean(axis=1))
    left /= np.where(sizes > ABSORBED * np.sqrt((vectors**2).mean(axis=1)), sizes, np.inf)[:, None]
    columns = others.lasso.columns
    if not len(columns):
        return left
    if exact:
        return left - np.linalg.lstsq(columns.T, left.T, rcond=1e-9)[0].T @ columns
    fit = adaptive_lassos(others.lasso, left, None, others.universal_rate)
    if not fit.converged.all():
        raise SolverError("The Lasso for a combination of coefficients did not converge.")
    return fit.residuals


def functional_direction(reduced: ReducedColumns, weights: Floats, *, exact: bool) -> Floats:
    """z with zᵀ(√W X) close to `weights`, which has an entry for each column; zero if there is none."""
    matrix, free = reduced.matrix, ~reduced.penalized
    # An unpenalised pivot leaves the penalised columns to the Lasso with their own coefficients.
    along = weights * free if weights[free].any() else weights
    pivot = matrix @ along / (along @ weights)
    rest = matrix - np.outer(pivot, weights)
    rest[:, np.abs(rest).max(axis=0) <= ABSORBED * np.abs(matrix).max(axis=0)] = 0.0
    column = pivot * reduced.root
    others = ReducedColumns.of(rest, reduced.penalized, reduced.root)
    direction = residual_direction(others, column[None], exact=exact)[0]
    product = direction @ column
    return direction / product if product > 1e-14 * np.sqrt(reduced.n * column @ column) else 0.0 * direction
