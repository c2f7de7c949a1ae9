"""The exact inverse of the Gram matrix, where there are more rows than columns."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from pptest.arrays import Floats
from pptest.errors import InputError
from pptest.precision.request import Request
from pptest.solvers.reduced import ReducedColumns


def exact_directions(reduced: ReducedColumns, weights: Any) -> Floats:
    """Least squares' direction for each sparse column of `weights`, if the data identify that combination."""
    if len(reduced.penalized) > reduced.n - 2:
        raise InputError(
            f'precision="exact" needs more rows than columns; these are {len(reduced.penalized)} columns on '
            f'{reduced.n} rows. Use precision="nodewise".'
        )
    places, orthogonal, triangle = reduced.factorized
    columns, weights = np.flatnonzero(reduced.penalized)[places], sparse.csr_array(weights)
    free, own = weights[np.flatnonzero(~reduced.penalized)].toarray(), weights[columns].toarray()
    own = (own - reduced.shifts(columns) @ free) / reduced.lengths[places, None]
    solved = linalg.solve_triangular(triangle, own, trans="T") if len(places) else own
    directions = solved.T @ orthogonal.T
    moved = np.flatnonzero(free.any(axis=0))
    directions[moved] += free[:, moved].T @ reduced.free_inverse.T
    return directions.T


def exact(request: Request) -> Floats:
    reduced = request.reduced
    chosen = np.flatnonzero(reduced.penalized)[request.columns]
    lengths = np.where(np.isfinite(reduced.lengths), reduced.lengths, 0.0)[request.columns]
    return (
        reduced.n
        * lengths
        * exact_directions(reduced, sparse.eye_array(len(reduced.penalized), format="csc")[:, chosen])
    )
