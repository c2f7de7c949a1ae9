"""The exact inverse of the Gram matrix, where p is small beside n."""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.precision.request import Request
from pptest.solvers.reduced import ReducedColumns

SMALLEST_PIVOT = 1e-6


def has_full_rank(design: ReducedColumns) -> bool:
    """Whether the columns that the controls do not absorb are independent, with rows to spare."""
    columns = design.lasso.columns[np.isfinite(design.lengths)]
    if len(columns) + design.basis.shape[1] > design.n - 2:
        return False
    try:
        pivots = np.diag(np.linalg.cholesky(columns @ columns.T / design.n))
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > SMALLEST_PIVOT).all())


def exact(request: Request) -> Floats:
    design = request.design
    if not has_full_rank(design):
        raise InputError(
            f'precision="exact" needs linearly independent columns, and more rows than columns; these '
            f'{len(design.penalized)} columns on {design.n} rows are not. Use precision="nodewise".'
        )
    present = np.isfinite(design.lengths)
    orthogonal, triangle = np.linalg.qr(design.lasso.columns[present].T)
    directions = np.zeros((len(present), design.n))
    directions[present] = design.n * np.linalg.solve(triangle, orthogonal.T)
    return directions[request.columns].T
