"""The exact inverse of the Gram matrix, where p is small beside n."""

import numpy as np

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.precision.request import Request
from pptest.solvers.reduced import ReducedColumns

SMALLEST_PIVOT = 1e-6


def has_full_rank(reduced: ReducedColumns) -> bool:
    """Whether the columns that the controls do not absorb are independent, with rows to spare."""
    columns = reduced.lasso.columns[np.isfinite(reduced.lengths)]
    if len(columns) + reduced.basis.shape[1] > reduced.n - 2:
        return False
    try:
        pivots = np.diag(np.linalg.cholesky(columns @ columns.T / reduced.n))
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > SMALLEST_PIVOT).all())


def exact(request: Request) -> Floats:
    reduced = request.reduced
    if not has_full_rank(reduced):
        raise InputError(
            f'precision="exact" needs linearly independent columns, and more rows than columns; these '
            f'{len(reduced.penalized)} columns on {reduced.n} rows are not. Use precision="nodewise".'
        )
    present = np.isfinite(reduced.lengths)
    orthogonal, triangle = np.linalg.qr(reduced.lasso.columns[present].T)
    directions = np.zeros((len(present), reduced.n))
    directions[present] = reduced.n * np.linalg.solve(triangle, orthogonal.T)
    return directions[request.columns].T
