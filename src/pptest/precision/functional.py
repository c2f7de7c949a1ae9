"""The nodewise direction of any linear combination aᵀβ.

Write Xβ = w·(aᵀβ) + (X − waᵀ)β with w = Xa/‖a‖². The combination is then the coefficient of the one column w,
and its direction is w's residual on the rest. For a = e_j this is the nodewise Lasso itself. It also serves
the controls and the intercept, which have no penalised column of their own.
"""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import SolverError
from pptest.precision.adjusted import adjusted_residuals
from pptest.precision.exact import exact_directions
from pptest.solvers.reduced import ABSORBED, ReducedColumns


def residual_directions(others: ReducedColumns, vectors: Floats, *, exact: bool) -> Floats:
    """What is left of each row of `vectors` given the columns of `others`, as in `Adjusted.residuals`."""
    left = others.residualize(vectors)
    sizes = np.sqrt((left**2).mean(axis=1))
    left /= np.where(sizes > ABSORBED * np.sqrt((vectors**2).mean(axis=1)), sizes, np.inf)[:, None]
    if exact:
        left -= (left @ others.factorized[1]) @ others.factorized[1].T
    if exact or not len(others.lengths):
        return np.stack([left, left])
    found = adjusted_residuals(others, left)
    if found.failed:
        raise SolverError("The Lasso for a combination of coefficients did not converge.")
    return found.residuals


def functional_directions(reduced: ReducedColumns, weights: Floats, *, exact: bool) -> Floats:
    """Two rows z with zᵀ(√W X) close to `weights`, as in `Adjusted.residuals`; zero if there are none."""
    if exact:
        return np.tile(exact_directions(reduced, weights[:, None])[:, 0], (2, 1))
    matrix, free = reduced.matrix, ~reduced.penalized
    # An unpenalised pivot leaves the penalised columns to the Lasso with their own coefficients.
    along = weights * free if weights[free].any() else weights
    pivot = matrix @ along / (along @ weights)
    rest = matrix - np.outer(pivot, weights)
    rest[:, np.abs(rest).max(axis=0) <= ABSORBED * np.abs(matrix).max(axis=0)] = 0.0
    column = pivot * reduced.root
    others = ReducedColumns.of(rest, reduced.penalized, reduced.root, sums=reduced.sums)
    directions = residual_directions(others, column[None], exact=False)[:, 0]
    products = directions @ column
    return directions / np.where(products > 1e-14 * np.sqrt(reduced.n * column @ column), products, np.inf)[:, None]
